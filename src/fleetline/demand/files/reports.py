"""Read reports that have a column for each month, or a row for each trip by its start time."""

import calendar
import datetime as dt
import re
from dataclasses import replace

import polars as pl

from fleetline.io.gtfs.reading.source import whole_day_service
from fleetline.io.tables.dates import MONTHS
from fleetline.io.tables.grid import Grid
from fleetline.io.tables.header import Layout, normalised
from fleetline.io.tables.table import Table
from fleetline.io.tables.times import read_times
from fleetline.model.clock import DAY_MIN
from fleetline.model.notes import note
from fleetline.model.settings import Settings

_YEAR = r"(?:19|20)\d\d"
_MONTH_TITLE = re.compile(
    rf"(?:{'|'.join(MONTHS)})(?:[a-z]*ber|r?uary|ch|il|[ety]|ust)?\.?(?:[-\s',]*(?:\d\d){{1,2}})?"
    rf"|{_YEAR}[-/]\d\d?(?:[-/]0?1(?: 00:00:00)?)?|\d\d?[-/]{_YEAR}|\d\d?/0?1/{_YEAR}",
    re.IGNORECASE,
)
_DAY_TITLE = re.compile(r"\d+[-/.]\d+[-/.]\d+")
YEAR_TITLE = re.compile(rf"(?:FY ?)?{_YEAR}|FY ?\d\d", re.IGNORECASE)


def with_months(layout: Layout, grid: Grid) -> Layout:
    """Let a layout's count stand in a column for each month, if no other column has it."""
    if "boardings" not in layout.required or "boardings" in layout.renamed:
        return layout
    header = layout.header(grid)[1]
    months = [title for title in header if title and _MONTH_TITLE.fullmatch(title)]
    has_days = any(_DAY_TITLE.match(title) for title in header if title and title not in months)
    if len(months) < 2 or has_days or "boardings" in layout.positions(header):
        return layout
    return layout.summing("boardings", months)


def days_of_months(table: Table) -> int | None:
    """Return the number of days in the months that a table's rows or counts name, if any do."""
    positions = {normalised(title): i for i, title in enumerate(table.header) if title}
    found = [positions[t] for t in ("month", "yearmonth", "monthyear") if t in positions]
    labels = [t for t in table.header if t and t not in table.unused and _MONTH_TITLE.fullmatch(t)]
    if found and not table.has("date") and "day" not in positions:
        month = pl.lit(table.as_titled(found[0]))
        year = table.as_titled(positions["year"]) if "year" in positions else pl.lit("")
        labels.extend(pl.select(pl.concat_str(month, year, separator=" ").unique()).to_series())
    months = {_year_and_month(label) for label in labels if label}
    return sum(calendar.monthrange(*month)[1] for month in months if month) or None


def _year_and_month(label: str) -> tuple[int, int] | None:
    """Read a month such as `October 2025`, `2025-10` or `202510`. The year may be missing."""
    year = re.search(_YEAR, label)
    rest = label.replace(year[0], " ", 1) if year else label
    named = [number for number, name in enumerate(MONTHS, 1) if name in rest.lower()]
    numbers = [*named, *map(int, re.findall(r"\d+", rest))]
    if not numbers or not 1 <= numbers[0] <= len(MONTHS):
        return None
    return int(year[0]) if year else dt.MINYEAR, numbers[0]


def timed_by_trip(table: Table, settings: Settings) -> Table:
    """Take a column `Trip` for the time, if it names each trip by its start.

    Numbers such as 1015 may as well be ids, so most must be starts of the feed's trips.
    """
    position = next((i for i, t in enumerate(table.header) if normalised(t) == "trip"), None)
    if position is None or table.has("time") or table.has("trip_id"):
        return table
    title, cells = str(table.header[position]), table.as_titled(position)
    names = cells.drop_nulls().unique(maintain_order=True).to_list()
    starts_min, lengths, _ = read_times(names)
    if cells.has_nulls() or None in starts_min or any(lengths):
        return table
    if not any(re.search(r":|^0\d{3}$", name) for name in names):
        service = whole_day_service(settings, table.findings)
        leaving = set(service.runs["at_s"] // 60 % DAY_MIN) if service else set()
        if 2 * sum((start or 0) % DAY_MIN in leaving for start in starts_min) <= len(names):
            return table
    unused = tuple(other for other in table.unused if other != title)
    table = replace(table, titles={**table.titles, "time": title}, unused=unused)
    return table.with_cells(cells.alias("time"))


def with_trips_pooled(table: Table, settings: Settings) -> Table:
    """Where the mean day is asked of rows by trip, a trip with no row on a date was not counted
    then. Weigh its other rows so that it gets their mean."""
    is_by_trip = normalised(table.titles.get("time")).startswith("trip")
    if not (is_by_trip and settings.demand.mean and table.has("date")):
        return table
    date = table.date("date")
    dates = settings.demand.chosen_dates or date.drop_nulls().unique().sort().to_list()
    trip = [table.raw(key) for key in ("line", "direction", "time")]
    seen = date.to_frame().select(
        pl.col("date").filter(pl.col("date").is_in(dates)).n_unique().over(trip)
    )["date"]
    if not (seen.is_between(1, len(dates) - 1)).any():
        return table
    table.findings.warn(
        note(
            "counted-days-pooled", file=table.name, days=len(dates), first=dates[0], last=dates[-1]
        )
    )
    weight = (len(dates) / seen).set(~date.is_in(dates), 1.0)
    for column in filter(table.has, ("boardings", "alightings")):
        table = table.with_numbers(column, table.count(column, settings.demand.suppressed) * weight)
    return table
