"""The one table into which every form of count is read.

Reports, taps, GTFS-ride and TIDES differ only in the columns that they fill. What a row names
then decides how its trips are estimated: along a vehicle trip, along a line, or from totals.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal, Self

import polars as pl

from fleetline.demand.files.rows import warn_of_repeats
from fleetline.demand.files.titles import AMOUNTS
from fleetline.demand.files.when import in_bands, read_date_and_time
from fleetline.demand.records import WHOLE_DAY, DaySpan, with_schema
from fleetline.io.tables.header import normalised
from fleetline.io.tables.table import Table
from fleetline.model.notes import note
from fleetline.model.settings import Settings

TotalsBy = Literal["stop", "line"] | None
COUNTS = ("boardings", "alightings")
SCHEMA = {
    **dict.fromkeys(("line", "direction", "trip_id", "stop"), pl.String),
    "date": pl.Date,
    "time": pl.Float64,  # minutes after midnight
    "minutes": pl.Float64,  # that a band of time lasts
    **dict.fromkeys(COUNTS, pl.Float64),  # null where nothing was counted
    "row": pl.Int64,  # in the file
    "sequence": pl.Float64,  # of the stop along its trip
    "relationship": pl.Int64,
}
# A band this long is a day of service, whose riders do not come evenly by the clock.
_SERVICE_DAY_MIN = 12 * 60
_SAME_COUNT = ("line", "direction", "stop", "time", "minutes")


class Relationship(IntEnum):
    """GTFS-ride's values of schedule_relationship.

    Each member also stands for the next value up, which is treated the same here.
    """

    SCHEDULED = 0
    CANCELLED_TRIP = 1
    CANCELLED_STOP = 3
    ADDED_TRIP = 5
    ADDED_STOP = 7

    @property
    def holds(self) -> pl.Expr:
        return pl.col("relationship").is_in((self.value, self.value + 1))


@dataclass(frozen=True, eq=False)
class Counts:
    """Boardings and alightings in a frame with the columns of `SCHEMA`, and their file.

    A null line, direction or stop stands for all of them. `direction` may also name a pattern.
    """

    table: Table
    frame: pl.DataFrame
    totals_by: TotalsBy = None  # None if the counts are to be fitted along their lines
    by_trip: bool = False  # whether a row's `trip_id` is to be found in the timetable
    whole_days: DaySpan | None = None  # when the rows with no time were counted, if a day each

    @classmethod
    def of(cls, table: Table, rows: pl.DataFrame, totals_by: TotalsBy, *, by_trip: bool) -> Self:
        """Make the counts of rows that have some of the columns."""
        defaults = pl.col("sequence").fill_null(pl.col("row")), pl.col("relationship").fill_null(0)
        frame = with_schema(rows, SCHEMA).with_columns(defaults)
        return cls(table, frame, totals_by, by_trip)

    def has(self, column: str) -> bool:
        return self.frame[column].count() > 0

    @property
    def shows_loads(self) -> bool:
        """Whether the rows tell how many were aboard single trips, at known times."""
        is_timed = self.by_trip or self.has("time")
        return is_timed and self.table.has("trip_id") and self.table.has("alightings")

    def with_rows(self, frame: pl.DataFrame) -> Self:
        return replace(self, frame=frame)

    def title(self, key: str) -> str:
        """Return the file's title for `line` or `stop`."""
        titles = self.table.titles
        return titles.get(key) or titles.get("route_id" if key == "line" else "stop_id", "id")

    def report(self, rows: pl.DataFrame, column: str, fault: str) -> None:
        """Report some of the frame's rows as problems in a column of the file."""
        self.table.report(self.table.rows.is_in(rows["row"].implode()), column, fault)

    def as_whole_days(self) -> Self:
        """Treat each row with no time, or with a band as long as a service day, as a daily total.

        Such totals are later spread in proportion to the departures, within the hours that the
        bands cover.
        """
        is_whole = pl.col("time").is_null() | (pl.col("minutes") >= _SERVICE_DAY_MIN)
        rows = self.frame.filter(is_whole)
        if rows.is_empty():
            return self
        span = WHOLE_DAY
        if not rows["time"].has_nulls():
            start_min, end_min = min(rows["time"]), max(rows["time"] + rows["minutes"])
            span = DaySpan(start_min, end_min - start_min)
        timed = pl.when(~is_whole.fill_null(False)).then(pl.col("time", "minutes"))
        return replace(self, frame=self.frame.with_columns(timed), whole_days=span)


def read_counts(
    table: Table, totals_by: TotalsBy, settings: Settings, *, are_events: bool = False
) -> Counts:
    """Read a table whose columns have the names in `titles.py`.

    With `are_events`, each row has a moment of its own, and is put in a band within one slice.
    """
    # With no column of lines, only the feed can tell the line of a trip.
    needs_feed = bool(settings.network.feeds) and not table.has("line")
    by_trip = table.has("trip_id") and (table.has("stop_sequence") or needs_feed)
    warn_of_repeats(table, AMOUNTS, f"{totals_by or 'stop'}s", settings)
    counts = read_rows(table, totals_by, settings, by_trip=by_trip)
    if table.has("trip_id"):  # Its blank counts are filled in later, from like trips.
        return counts
    if are_events:
        bands = in_bands(counts.frame["time"], settings.period)
        return counts.with_rows(counts.frame.with_columns(**bands))
    counts = _with_trips_pooled(_with_blanks_estimated(counts), settings)
    return counts.as_whole_days() if table.has("end_time") else counts


def read_rows(table: Table, totals_by: TotalsBy, settings: Settings, *, by_trip: bool) -> Counts:
    """Read the cells. A count is null where it is blank, or where record_use is 1."""
    has_no_counts = table.number("record_use", high=1).eq_missing(1)
    # A row that only cancels a trip need not name a stop.
    counted = table.filter(~has_no_counts)
    counted.text(totals_by or "stop", required=True)
    counted.number("stop_sequence", required=by_trip and table.has("stop_sequence"))
    rows = pl.DataFrame(
        {
            **{key: table.text(key) for key in ("line", "stop")},
            "direction": table.text("pattern" if table.has("pattern") else "direction"),
            "trip_id": table.text("trip_id", required=by_trip),
            **read_date_and_time(table, by_trip=by_trip),
            **{
                column: table.count(name, settings.demand.suppressed).set(has_no_counts, None)
                for column, name in names_of_counts(table).items()
            },
            "row": table.rows,
            "sequence": table.number("stop_sequence"),
            "relationship": table.number("schedule_relationship", high=8).cast(pl.Int64),
        }
    )
    table.findings.stop_on_problems()
    rows = rows.filter(Relationship.CANCELLED_TRIP.holds.fill_null(False) | ~has_no_counts)
    return Counts.of(table, rows, totals_by, by_trip=by_trip)


def names_of_counts(table: Table) -> dict[str, str]:
    """Return what a table calls its two counts. At fare gates they are entries and exits."""
    names = ("entries", "exits") if "entries" in table.titles else COUNTS
    return dict(zip(COUNTS, names, strict=True))


def _with_blanks_estimated(counts: Counts) -> Counts:
    """Give a blank count the mean of its row on the dates on which that was counted."""
    if not counts.has("date"):
        return counts
    table = counts.table
    frame = counts.frame.with_columns(
        pl.col(COUNTS).fill_null(pl.col(COUNTS).mean().over(_SAME_COUNT))
    )
    for column, name in names_of_counts(table).items():
        if filled := frame[column].count() - counts.frame[column].count():
            estimated = note("counts-from-other-dates", file=table.name, counts=filled, of=name)
            table.findings.warn(estimated)
    return counts.with_rows(frame)


def _with_trips_pooled(counts: Counts, settings: Settings) -> Counts:
    """Weight the counts of trips that were counted on only some dates, for `demand.mean`.

    This applies where the time column names each trip by its start. A trip with no row on a date
    was not counted then, so its mean must be over the dates on which it has rows.
    """
    table, date = counts.table, pl.col("date")
    if not (settings.demand.mean and normalised(table.titles.get("time")).startswith("trip")):
        return counts
    dates = settings.demand.chosen_dates or sorted(set(counts.frame["date"].drop_nulls()))
    seen = date.filter(date.is_in(dates)).n_unique().over("line", "direction", "time")
    if counts.frame.filter(seen.is_between(1, len(dates) - 1)).is_empty():
        return counts
    first, last = dates[0], dates[-1]
    pooled = note("counted-days-pooled", file=table.name, days=len(dates), first=first, last=last)
    table.findings.warn(pooled)
    weight = pl.when(date.is_in(dates)).then(len(dates) / seen).otherwise(1.0)
    return counts.with_rows(counts.frame.with_columns(pl.col(COUNTS) * weight))
