"""Read GTFS-ride's ridership.txt, which has totals over spans of days by route, stop or trip."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from fleetline.errors import InputError
from fleetline.inputs.demand.records import Records, TotalRecords
from fleetline.inputs.demand.timing import refuse_days
from fleetline.inputs.demand.totals import counts_or_zero, total_records
from fleetline.inputs.gtfs.calendar import Calendar
from fleetline.inputs.gtfs.service import FeedService
from fleetline.inputs.gtfs.source import whole_day_service
from fleetline.inputs.tables.header import Layout
from fleetline.inputs.tables.table import Table
from fleetline.model.clock import DAY_MIN, WEEKDAYS
from fleetline.model.settings import Settings
from fleetline.model.text import counted

_PARTS = ("direction_id", "stop_id", "trip_id")
RIDERSHIP = Layout(
    "demand",
    ("total_boardings", "ridership_start_date", "ridership_end_date"),
    (
        *("total_alightings", "ridership_start_time", "ridership_end_time"),
        *("route_id", *_PARTS, "service_id", *WEEKDAYS),
    ),
    {"total_boardings": ("ridership_count",)},
)
# Days are counted one by one, so a span with an open end such as 9999 is cut at ten years.
_MAX_SPAN_DAYS = 3_660


def read_ridership(table: Table, settings: Settings) -> TotalRecords:
    """Read totals by route, or else by stop, as those of a mean day like the scenario's."""
    key = "route_id" if table.has("route_id") else "stop_id"
    if not table.has(key):
        raise InputError(f"{table.name} has totals for no route and no stop. Fill in route_id.")
    refuse_days(settings, f"{table.name} says itself how many days each total covers")
    service = whole_day_service(settings, table.findings)
    all_rows = len(table)
    table = table.filter(table.raw(key).is_not_null())
    table = table.filter(pl.Series([days > 0 for days in _day_counts(table, service, settings)]))
    timed = table.raw("ridership_start_time").is_not_null()
    table = table.filter(timed) if timed.any() else table
    # A total and its parts may both be given, so only the least detailed rows are kept.
    detail = pl.sum_horizontal(table.raw(part).is_not_null() for part in _PARTS)
    levels = pl.DataFrame({"key": table.raw(key)}).with_columns(detail=detail)
    table = table.filter(
        levels.select(pl.col("detail") == pl.min("detail").over("key")).to_series()
    )
    if not len(table):
        raise InputError(
            f"{table.name} has no totals for a day like the scenario's. Change the date."
        )
    days = pl.Series(_day_counts(table, service, settings))
    warning = f"{table.name}: each total is divided by its days ({days.min()!s} to {days.max()!s})."
    if len(table) < all_rows:
        warning += f" Left out: {counted(all_rows - len(table), 'row')} of other days or levels."
    table.findings.warn(warning)
    start = table.moment("ridership_start_time")[1]
    end = table.moment("ridership_end_time", required=bool(timed.any()))[1]
    when = {"time": start, "minutes": (end - start - 1e-9) % DAY_MIN + 1e-9}
    keys = {column: table.raw(column) for column in (key, *_PARTS)} | when
    rows = pl.DataFrame(keys | {"days": days, "service": table.raw("service_id")})
    # Services that run on the same days add up, and spans of days that follow each other do not.
    spans = rows.select((pl.sum("days") / pl.n_unique("service")).over(*keys)).to_series()

    def records(column: str) -> Records:
        values = counts_or_zero(table, column, settings, required=False) / spans
        totals = total_records(table, key, {**when, "trips": values}, table.text(key))
        if timed.any() or settings.demand.shares or settings.demand.days:
            return totals
        return _spread_over_trips(totals, service if key == "route_id" else None, settings, table)

    exits = (
        records("total_alightings") if key == "stop_id" and table.has("total_alightings") else None
    )
    return TotalRecords(records("total_boardings"), exits, key == "route_id", are_boardings=True)


def _day_counts(table: Table, service: FeedService | None, settings: Settings) -> Iterator[int]:
    """Yield how many days each row covers, or 0 if they are not like the scenario's date.

    The kinds of day are weekday, Saturday and Sunday.
    """
    date = settings.network.date
    calendars = [Calendar(feed) for feed in service.feeds] if service else []
    running: dict[dt.date, set[str]] = {}

    def runs(service_id: str | None, day: dt.date) -> bool:
        if service_id is not None and calendars and day not in running:
            running[day] = set().union(*(calendar.services_on(day) for calendar in calendars))
        return service_id is None or not calendars or service_id in running[day]

    first, last = (table.date(f"ridership_{end}_date", required=True) for end in ("start", "end"))
    table.report(last < first, "ridership_end_date", "comes before the start. Correct one.")
    table.findings.stop_on_problems()
    flags = pl.DataFrame([table.flag(day) for day in WEEKDAYS]).rows()
    if not date and len(set(flags)) > 1:
        raise InputError(
            f"{table.name} has totals for different days of the week. Set network.date."
        )
    routes = table.raw("route_id").n_unique()
    for start, end, service_id, weekdays in zip(
        first, last, table.raw("service_id"), flags, strict=True
    ):
        span = [start + dt.timedelta(n) for n in range(min((end - start).days + 1, _MAX_SPAN_DAYS))]
        days = [
            day
            for day in span
            if (weekdays[day.weekday()] or not any(weekdays)) and runs(service_id, day)
        ]
        alike = not date or any(max(day.weekday(), 4) == max(date.weekday(), 4) for day in days)
        # A route's only total is used for any date, unless it names a service or weekdays.
        is_general = not (service_id or any(weekdays) or len(table) > routes)
        yield len(days) if alike or is_general else 0


def _spread_over_trips(
    records: Records, service: FeedService | None, settings: Settings, table: Table
) -> Records:
    """Spread each route's total for a whole day evenly over its scheduled trips."""
    remedy = "demand.shares to the part of a day's boardings that each slice has"
    if not service:
        raise InputError(f"{table.name} has totals for whole days. Set {remedy}.")
    table.findings.warn(
        f"{table.name} has totals for whole days, so each trip of a route got an equal part. Peaks "
        f"are mostly fuller than that: set {remedy}."
    )
    trips = service.runs.filter("original", day=0).select(
        origin="route_id", middle=(pl.col("at_s") + pl.col("duration_s") / 2) / 60
    )
    rows = records.frame.join(trips, "origin", "left", maintain_order="left_right").with_columns(
        pl.col("trips") / pl.len().over("row"),
        time=pl.col("middle").fill_null(settings.period.start_min),
    )
    return replace(records, frame=rows.drop("middle"), instants=True)
