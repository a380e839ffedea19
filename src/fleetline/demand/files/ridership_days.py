"""Tell which days each row of GTFS-ride's ridership.txt covers, and if they suit the scenario."""

import datetime as dt
from collections import defaultdict
from functools import cache, lru_cache
from itertools import islice
from typing import NamedTuple

import polars as pl

from fleetline.errors import InputError
from fleetline.io.gtfs.reading.calendar import Calendar
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.tables.table import Table
from fleetline.model.clock import WEEKDAYS, dates_between, kind_of_day
from fleetline.model.notes import note

Days = frozenset[dt.date]
# Days are counted one by one, so a span with an open end such as 9999 is cut at ten years.
_MAX_SPAN_DAYS = 3_660
_WEEK = dt.timedelta(7)


class DateSpan(NamedTuple):
    """What decides the days of a row."""

    first: dt.date
    last: dt.date
    weekdays: int  # a bit for each, from Monday; 0 if the row names none
    service: str | None
    route: str | None
    trip_service: str | None


class Operations:
    """The routes, trips and services of the scenario's feeds, on all of their dates."""

    def __init__(self, service: FeedService | None) -> None:
        feeds = [service.feeds[number] for number in service.stop_ids] if service else []
        columns = ("trip_id", "route_id", "direction_id", "service_id")
        self.trips = pl.concat(
            [
                pl.DataFrame(schema=dict.fromkeys(columns, pl.String)),
                *(pl.DataFrame([feed.table("trips").raw(c) for c in columns]) for feed in feeds),
            ]
        )
        calendars = [Calendar(feed) for feed in feeds]
        self.services = {name for calendar in calendars for name in calendar.service_ids}
        self._of_route: dict[str | None, set[str]] = defaultdict(set)
        for route, name in self.trips.select("route_id", "service_id").unique().iter_rows():
            self._of_route[route].add(name)
        self._on = cache(lambda day: set().union(*(c.services_on(day) for c in calendars)))
        self._usual = _dates(service.date - _WEEK, service.date + _WEEK) if service else []

    def days(self, span: DateSpan) -> Days:
        """Return the days of a span on which its service, or else its trip or route, ran.

        Counts are often older than the feed. Beyond its calendar, only the day of the week decides.
        """
        days = _dates(span.first, span.last)
        days = [day for day in days if not span.weekdays or span.weekdays >> day.weekday() & 1]
        of_route = self._of_route.get(span.route, self.services)
        named = span.service if span.service in self.services else span.trip_service
        services = {named} if named else of_route
        if not days or not services:
            return frozenset(days)
        around = _dates(days[0] - _WEEK, days[-1] + _WEEK)
        known = [day for day in around if self._on(day) & (of_route | services)]
        usual = {day.weekday() for day in self._usual if self._on(day) & services}

        def ran(day: dt.date) -> bool:
            if known and known[0] <= day <= known[-1]:
                return bool(self._on(day) & services)
            return day.weekday() in usual

        running = frozenset(filter(ran, days))
        # Riders who were counted did ride, whatever the calendar says of their route.
        return running if running or named else frozenset(days)


def _dates(first: dt.date, last: dt.date) -> list[dt.date]:
    return list(islice(dates_between(first, last), _MAX_SPAN_DAYS))


def read_spans(table: Table, rows: pl.DataFrame, operations: Operations) -> list[DateSpan]:
    """Read the span of each row, given its `route`, `trip_service`, `time` and `minutes`."""
    first, last = (table.date(f"ridership_{end}_date", required=True) for end in ("start", "end"))
    table.report(last < first, "ridership_end_date", "comes before the start. Correct one.")
    flags = [table.flag(day).fill_null(False).cast(pl.Int64) for day in WEEKDAYS]
    rows = rows.with_columns(
        first=first,
        last=last,
        weekdays=pl.sum_horizontal(flag * 2**n for n, flag in enumerate(flags)),
        service=table.text("service_id"),
    )
    is_unknown = ~rows["service"].is_in(list(operations.services))
    table.report(
        is_unknown & (rows["weekdays"] == 0) & (first < last),
        "service_id",
        "is in no calendar of the scenario's feed. Mark its days in the columns monday to sunday.",
    )
    table.findings.stop_on_problems()
    # A band that ends at an earlier hour than it starts runs past midnight, so its end date is not
    # another day of counts. But if daytime bands have the same two dates, both dates are service
    # days.
    is_overnight = pl.col("ends_next_day").all().over("first", "last") & (first < last)
    rows = rows.with_columns(pl.col("last") - pl.duration(days=is_overnight.cast(pl.Int64)))
    return [DateSpan(*row) for row in rows.select(DateSpan._fields).iter_rows()]


def like_days(
    table: Table, spans: set[DateSpan], operations: Operations, date: dt.date | None
) -> dict[DateSpan, Days]:
    """Return the days of those spans that have a day like the scenario's date."""
    days = {span: of_span for span in spans if (of_span := operations.days(span))}
    if not date:
        if len({span.weekdays for span in spans}) > 1:
            raise InputError(
                f"{table.name} has totals for different days of the week. Set network.date."
            )
        return days
    alike = {span: of_span for span, of_span in days.items() if likeness(of_span, date)}
    # A service for other weekdays, such as Fridays only, gives way to one for the date's own.
    fitting = {s for s, of_span in alike.items() if date.weekday() in map(dt.date.weekday, of_span)}
    services = {(span.route, span.service) for span in fitting}
    routes = {route for route, name in services if name}
    alike = {
        span: of_span
        for span, of_span in alike.items()
        if not span.service or span.route not in routes or (span.route, span.service) in services
    }
    is_general = not any(span.service or span.weekdays for span in spans)
    if days and not alike and is_general and len({span.route for span in spans}) == len(spans):
        table.findings.warn(note("ridership-of-other-days", file=table.name, date=date))
        return days
    return alike


@lru_cache(4096)
def likeness(days: Days, date: dt.date | None) -> float:
    """Return the share of the days that are of the date's kind."""
    return sum(kind_of_day(day) == kind_of_day(date) for day in days) / len(days) if date else 1.0
