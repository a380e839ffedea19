"""The common form that every kind of demand file has once it is read, or its trips estimated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from fleetline.model.clock import DAY_MIN

# This joins a counted stop to a line that does not call there, making an unknown place to report.
ON_LINE = " on line "
SCHEMA = {
    "origin": pl.String,
    "destination": pl.String,
    "trips": pl.Float64,
    "time": pl.Float64,  # minutes after midnight
    "minutes": pl.Float64,  # that a band of time lasts
    "date": pl.Date,
    "group": pl.String,
    "row": pl.Int64,
}


class DaySpan(NamedTuple):
    """The hours of a day in which its riders were counted."""

    start_min: float
    minutes: float


WHOLE_DAY = DaySpan(0, DAY_MIN)


@dataclass(frozen=True, eq=False)
class Records:
    """Trips between places as the user names them, in a frame with the columns of `SCHEMA`.

    The frame may also have the id of a `line` to which each row's passengers keep.
    """

    name: str
    frame: pl.DataFrame
    instants: bool = False  # each time is a moment, not the start of an interval
    estimated: bool = False  # from counts, so that the places are stops' ids
    titles: tuple[str, str] = ("origin", "destination")  # of those columns in the file
    other_dates: float = 0.0  # trips that were left out already
    whole_days: DaySpan | None = None  # if the file says that a row with no time is a whole day's

    @property
    def is_timed(self) -> bool:
        return self.frame["time"].count() > 0


def with_schema(rows: pl.DataFrame, schema: Mapping[str, type[pl.DataType]]) -> pl.DataFrame:
    """Return just the columns of a schema, with null in each that the rows lack."""
    return rows.with_columns(
        (pl.col(name) if name in rows else pl.lit(None)).cast(dtype).alias(name)
        for name, dtype in schema.items()
    ).select(*schema)


def records_frame(columns: dict[str, pl.Series]) -> pl.DataFrame:
    return with_schema(pl.DataFrame(columns), SCHEMA)


@dataclass(frozen=True, eq=False)
class TotalRecords:
    """Totals by stop or by line. The stop or line is both the origin and the destination."""

    entries: Records
    exits: Records | None = None
    by_line: bool = False
    are_boardings: bool = False  # unlike entries, these count a passenger again at each transfer
