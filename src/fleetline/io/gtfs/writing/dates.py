"""Find the dates on which a day's new timetable can take the place of the published one."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from fleetline.errors import InputError
from fleetline.model.clock import DAY_S, dates_between, kind_of_day
from fleetline.model.day_types import likeness
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service
from fleetline.model.source import Source
from fleetline.model.study import span_of
from fleetline.model.text import listed
from fleetline.model.timetable import NEW

_AROUND = dt.timedelta(731)  # Like days are looked for within two years of the scenario's date.
# A day on which lines have less than this share of their departures in common with the scenario's
# is of another type, such as a holiday, although the few trips that change may be the same.
_LEAST_LIKENESS = 0.5

Route: TypeAlias = tuple[int, str]  # a feed's number, and a route_id in it
Windows: TypeAlias = Mapping[Route, tuple[float, float]]  # of starts, on the scenario's clock


class RunningDates(NamedTuple):
    dates: list[dt.date]
    left_out: list[dt.date]  # of the same type, on which the changed lines run other trips


class DateFinder:
    """Compares other dates with the one that some periods were planned for."""

    def __init__(self, periods: Sequence[Scenario], source: Source) -> None:
        self._source, self._settings = source, periods[0].settings.timetable
        self._span_s = span_of([period.settings for period in periods])
        self._routes: dict[str, set[Route]] = defaultdict(set)  # by line
        route = {
            (run.feed, run.day, each.trip_id): each.route_id
            for run, each, _ in source.departures_around(source.date)
        }
        runs = source.runs.filter(pl.col("line").is_not_null())
        for line, feed, day, trip in runs.select("line", "feed", "day", "trip_id").iter_rows():
            self._routes[line].add((feed, route[feed, day, trip]))
        lines = {line.id for period in periods for line in period.network.lines if not line.fixed}
        self._planned = {route: self._span_s for line in lines for route in self._routes[line]}
        self._found: dict[object, frozenset[object]] = {}

    def check_stated_dates(self, changed: Windows | None = None) -> None:
        """Refuse any of `timetable.dates` on which the planned lines run other trips."""
        windows = self._planned, changed or {}
        dates = sorted(self._settings.dates)
        if others := [d for d in dates if not all(self._is_alike(d, each) for each in windows)]:
            raise InputError(
                f"timetable.dates: on {listed(map(str, others))} the planned lines do not run the "
                f"same services as on {self._source.date}. Leave that out, and plan it with "
                "network.date."
            )

    def changed(self, service: Service) -> Windows:
        """Return when the first and the last trip starts that each route loses or gains."""
        today, planned = self._source.timetable, service.timetable
        starts_s = defaultdict(list)
        for timetable, rows in (
            (today, service.replaced),
            (planned, np.flatnonzero(planned.trips.published == NEW)),
        ):
            for line, at_s in zip(
                timetable.trips.line[rows], timetable.trips.start_s[rows], strict=True
            ):
                for route in self._routes[timetable.lines[line]]:
                    starts_s[route].append(float(at_s))
        # A ride that was joined from several trips has parts that start later.
        parts = self._source.parts.filter(pl.col("trip").is_in(service.replaced.tolist()))
        for line, at_s in parts.select("line", "at_s").iter_rows():
            for route in self._routes[line]:
                starts_s[route].append(at_s)
        return {route: (min(times), max(times) + 1) for route, times in starts_s.items()}

    def dates(self, changed: Windows, of_type: Collection[dt.date] | None = None) -> RunningDates:
        """Return the dates of a timetable that changes some routes. `of_type` are the dates of its
        day type, where the scenario has several."""
        if self._settings.dates:
            self.check_stated_dates(changed)
            return RunningDates(sorted(set(self._settings.dates)), [])
        if not self._settings.days_alike:
            return RunningDates([self._source.date], [])
        if of_type is None:
            of_type = [date for date in near_dates(self._source) if self._is_of_type(date, changed)]
        dates = {date for date in of_type if self._is_alike(date, changed)} | {self._source.date}
        return RunningDates(sorted(dates), sorted(set(of_type) - dates))

    def _is_of_type(self, date: dt.date, changed: Windows) -> bool:
        """A weekday stands for weekdays, and for any day on which all its lines run as they do."""
        if kind_of_day(date) != kind_of_day(self._source.date):
            return self._is_alike(date, self._planned)
        windows = dict.fromkeys(changed or self._planned, self._span_s)
        both = (self._departures(each, windows) for each in (date, self._source.date))
        return likeness(*both) >= _LEAST_LIKENESS

    def _is_alike(self, date: dt.date, windows: Windows) -> bool:
        return self._departures(date, windows) == self._departures(self._source.date, windows)

    def _departures(self, date: dt.date, windows: Windows) -> frozenset[object]:
        """Return the departures that start in some windows of a date, of any service day."""
        key = services_around(self._source, date), tuple(windows.items())
        if key not in self._found:
            self._found[key] = frozenset(
                run
                for run, each, day_s in self._source.departures_around(date)
                if (window_s := windows.get((run.feed, each.route_id)))
                and window_s[0] <= day_s + each.start_s < window_s[1]
            )
        return self._found[key]


def near_dates(source: Source) -> Iterator[dt.date]:
    """Yield the dates that the feeds' calendars cover, as far as an export looks."""
    ends = [date for feed in source.feeds for date in feed.calendar.span() or (source.date,)]
    first, last = max(min(ends), source.date - _AROUND), min(max(ends), source.date + _AROUND)
    return dates_between(first, last)


def services_around(source: Source, date: dt.date) -> tuple[frozenset[str], ...]:
    """Return a key that is the same for dates with the same trips by day and by night."""
    return tuple(
        feed.calendar.services_on(date + dt.timedelta(day))
        for feed in source.feeds
        for day in feed.day_starts_s
    )


class Claims:
    """Sees that no night of a route is changed twice, by the day before and by the day after."""

    def __init__(self) -> None:
        self._taken: dict[dt.date, Windows] = {}

    def take(self, found: RunningDates, changed: Windows) -> RunningDates:
        """Leave out each date on which the changes would overlap some that were taken earlier."""
        for date in found.dates:
            if not any(self._overlaps(date, changed, day) for day in (-1, 0, 1)):
                self._taken[date] = changed
        dates = [date for date in found.dates if self._taken.get(date) is changed]
        return RunningDates(dates, sorted({*found.dates, *found.left_out} - {*dates}))

    def _overlaps(self, date: dt.date, changed: Windows, day: int) -> bool:
        taken = self._taken.get(date + dt.timedelta(day), {})
        return any(
            from_s < taken[route][1] + day * DAY_S and taken[route][0] + day * DAY_S < until_s
            for route, (from_s, until_s) in changed.items()
            if route in taken
        )
