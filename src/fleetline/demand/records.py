"""The common form into which every kind of demand file is read."""

from dataclasses import dataclass

import polars as pl

from fleetline.io.tables.table import Table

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


@dataclass(frozen=True, eq=False)
class Records:
    """Trips between places as the user names them, in a frame with the columns of `SCHEMA`.

    The frame may also have a `line` to which each row's passengers keep.
    """

    name: str
    frame: pl.DataFrame
    instants: bool = False  # each time is a moment, not the start of an interval
    estimated: bool = False  # from counts, so that the places are stops' ids
    titles: tuple[str, str] = ("origin", "destination")  # of those columns in the file
    other_dates: float = 0.0  # trips that were left out already
    counted_trips: Table | None = None  # the counts that they came from, if those are by trip

    @property
    def is_timed(self) -> bool:
        return self.frame["time"].count() > 0


def records_frame(columns: dict[str, pl.Series]) -> pl.DataFrame:
    """Build a frame of records, with null in each column of `SCHEMA` that is not given."""
    frame = pl.DataFrame(columns).with_columns(
        (pl.col(name) if name in columns else pl.lit(None)).cast(dtype).alias(name)
        for name, dtype in SCHEMA.items()
    )
    return frame.select(*SCHEMA, "line") if "line" in columns else frame.select(*SCHEMA)


@dataclass(frozen=True, eq=False)
class TotalRecords:
    """Totals by stop or by line. The stop or line is both the origin and the destination."""

    entries: Records
    exits: Records | None = None
    by_line: bool = False
    are_boardings: bool = False  # unlike entries, these count a passenger again at each transfer
