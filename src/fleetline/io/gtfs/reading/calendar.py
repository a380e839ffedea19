"""Read which services run on which dates, and pick a typical weekday."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice

import polars as pl

from fleetline.io.gtfs.reading.feed import Feed
from fleetline.model.clock import WEEKDAYS, dates_between, kind_of_day

# Some calendars run for decades, so only the latest years are searched for a typical day.
_YEARS_SEARCHED = 2
# Full service is that of the sixth busiest day, a fortnight of Tuesdays to Thursdays, so that a few
# days with special events do not set the standard.
_FULL_SERVICE_DAYS = 6
# A day with less than this share of the full service's trips is not typical. The first share
# applies if no route runs more trips than in the full service, and the second if the day has a
# timetable of its own.
_MIN_SHARE_IF_SUBSET = 0.45
_MIN_SHARE = 0.2


class Calendar:
    """A feed's calendar.txt and calendar_dates.txt, and the trips that each service has."""

    def __init__(self, feed: Feed) -> None:
        weekly, dated = feed.table("calendar"), feed.table("calendar_dates")
        self._weekly = pl.DataFrame(
            [
                weekly.raw("service_id"),
                *(weekly.date(column, required=True) for column in ("start_date", "end_date")),
                *(weekly.flag(day) for day in WEEKDAYS),
            ]
        )
        kinds = dated.number("exception_type", required=True, low=1, high=2)
        dates = dated.date("date", required=True)
        self._dated = pl.DataFrame([dated.raw("service_id"), dates, (kinds == 1).alias("added")])
        feed.findings.stop_on_problems()
        trips = feed.table("trips")
        self._trips: dict[str, Counter[str]] = defaultdict(Counter)
        for service, route in zip(trips.raw("service_id"), trips.raw("route_id"), strict=True):
            self._trips[service][route] += 1

    @property
    def service_ids(self) -> pl.Series:
        return pl.concat([self._weekly["service_id"], self._dated["service_id"]])

    def services_on(self, date: dt.date) -> frozenset[str]:
        """Return the ids of the services that run on a date."""
        weekly = self._weekly.filter(
            pl.col(WEEKDAYS[date.weekday()]),
            pl.col("start_date") <= date,
            pl.col("end_date") >= date,
        )
        dated = self._dated.filter(pl.col("date") == date)
        added, removed = (set(dated.filter(added=flag)["service_id"]) for flag in (True, False))
        return frozenset(weekly["service_id"]) - removed | added

    def dates_of(self, service: str) -> Iterator[dt.date]:
        """Yield the dates on which a service runs, in no order. There may be decades of them."""
        dated = self._dated.filter(service_id=service)
        yield from dated.filter("added")["date"]
        stated = set(dated["date"])
        for row in self._weekly.filter(service_id=service).iter_rows(named=True):
            dates = dates_between(row["start_date"], row["end_date"])
            yield from (d for d in dates if row[WEEKDAYS[d.weekday()]] and d not in stated)

    def trips_on(self, date: dt.date) -> Counter[str]:
        """How many trips each route runs on a date."""
        trips: Counter[str] = Counter()
        for service in self.services_on(date):
            trips.update(self._trips[service])
        return trips

    def span(self) -> tuple[dt.date, dt.date] | None:
        """Return the first and the last date of any service, or None if there is none."""
        weekly, added = self._weekly, self._dated.filter("added")
        days = [*weekly["start_date"], *weekly["end_date"], *added["date"]]
        return (min(days), max(days)) if days else None

    def days(self) -> list[dt.date]:
        """Return the dates on which to look for typical service: up to a year of each calendar."""
        spans = self._weekly.select("start_date", "end_date").unique().iter_rows()
        days = {day for span in spans for day in islice(dates_between(*span), 366)}
        return sorted(days | {*self._dated.filter("added")["date"]})[-366 * _YEARS_SEARCHED :]


def typical_day(calendars: list[Calendar], like: dt.date | None = None) -> dt.date | None:
    """Return the first date with the most common service, or None if nothing ever runs.

    Tuesday to Thursday are preferred, then Monday and Friday, then the weekend. With `like`, only
    days of that kind count. Of several feeds, as many as possible must run on the date.
    """
    days = sorted({day for calendar in calendars for day in calendar.days()})
    days = [day for day in days if not like or kind_of_day(day) == kind_of_day(like)]
    for weekdays in ((1, 2, 3), (0, 4), (5, 6)):
        trips = {day: _trips_by_route(calendars, day) for day in days if day.weekday() in weekdays}
        feeds_running = {day: len({feed for feed, _ in trips[day]}) for day in trips}
        if most := max(feeds_running.values(), default=0):
            return _most_typical({day: trips[day] for day in trips if feeds_running[day] == most})
    return None


def _trips_by_route(calendars: list[Calendar], date: dt.date) -> Counter[tuple[int, str]]:
    """Count a date's trips by the feed's number and the route."""
    return Counter(
        {
            (feed, route): trips
            for feed, calendar in enumerate(calendars)
            for route, trips in calendar.trips_on(date).items()
        }
    )


def _most_typical(trips: Mapping[dt.date, Counter[tuple[int, str]]]) -> dt.date:
    """Return the first date of the most common kind of day, given the trips by route on each.

    Days are of one kind if each route has as many trips. Of equally common kinds, the one with the
    median number of trips wins. Days with very few trips are ignored, since a few stray services
    may outlast the timetable by years.
    """
    fullest = sorted(trips.values(), key=Counter.total, reverse=True)
    full = fullest[min(_FULL_SERVICE_DAYS - 1, len(fullest) // 2)]
    kinds: dict[frozenset[object], list[dt.date]] = defaultdict(list)
    for day, by_route in trips.items():
        min_share = _MIN_SHARE_IF_SUBSET if by_route <= full else _MIN_SHARE
        if by_route.total() >= full.total() * min_share:
            kinds[frozenset(by_route.items())].append(day)
    most = max(map(len, kinds.values()))
    firsts = [days[0] for days in kinds.values() if len(days) == most]
    return sorted(firsts, key=lambda day: trips[day].total())[(len(firsts) - 1) // 2]
