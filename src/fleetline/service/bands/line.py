"""Which of a line's trips a band replaces, which ones stay, and what its new trips copy.

A line's patterns and branches are read from its trips over the band's own time. So a band's trips
do not depend on how the day is divided into periods.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.clock import DAY_S
from fleetline.model.network import Pattern
from fleetline.model.timetable import NEW
from fleetline.service.changes.patterns import without_closed
from fleetline.service.lines.summary import FeedLine, line_between
from fleetline.service.period_lines import PeriodLine
from fleetline.service.published_trips import PublishedTrips
from fleetline.service.series import TripSeries, series_of
from fleetline.service.vehicles.trip_table import TripTable, concatenated


class BandTimes(NamedTuple):
    """The time for which a band holds."""

    start_s: int
    end_s: int
    # A trip that starts from this time on belongs to the band if it still holds a vehicle when the
    # band starts. So a period that follows no other has its headway all along the line.
    earliest_s: float
    # Whether the line is to run through all of that time, also where it does not run today.
    fills: bool = False

    @property
    def span_s(self) -> tuple[int, int]:
        return self.start_s, self.end_s

    def select(self, trips: TripTable, rows: Ints) -> Ints:
        """Return those of `rows` that belong to the band."""
        start_s = trips["start_s"][rows]
        free_s = trips["end_s"][rows] + trips["layover_s"][rows]
        reaches = (start_s >= self.start_s) | (free_s > self.start_s)
        selected: Ints = rows[reaches & (self.earliest_s <= start_s) & (start_s < self.end_s)]
        return selected


class BandLine:
    """One line's published trips in one band, and the templates for its new ones.

    A line that `has_series` runs often enough to have regular trips, and only those are replaced.
    Unless the band fills its time, it also `keeps_span`: its first and last trips, and its breaks.
    """

    def __init__(self, published: PublishedTrips, source: PeriodLine, times: BandTimes) -> None:
        self.published = published
        self.times = times
        self.line = source.line
        self.number = source.number
        self._layover_s = source.layover_s
        self.patterns = source.patterns
        self.has_series = self.is_steady = False
        if source.line.published and (found := self._as_published()):
            self.patterns = without_closed(source.closed_stops, found.patterns)
            self.has_series = found.published.has_series
            self.is_steady = found.published.is_steady
        if times.fills:  # A direction with only an odd trip or two gets the band as well.
            regular = {p.direction for p in self.patterns if self._is_regular(p)}
            self.has_series &= regular == {pattern.direction for pattern in self.patterns}
        self.keeps_span = self.has_series and not times.fills

    def _as_published(self) -> FeedLine | None:
        """Read the line over the band's time. If the band is to fill that, and the line does not
        run both ways then, read it over as much more time as that takes."""
        timetable, patterns = self.published.timetable, self.published.patterns_of(self.number)
        start_s, end_s = self.times.span_s
        found = line_between(timetable, patterns, start_s, end_s)
        if self.times.fills:
            ways = _directions(line_between(timetable, patterns, 0, 2 * DAY_S))
            wider_s = 1_800
            while _directions(found) < ways and wider_s < 4 * DAY_S:
                wide_s = max(start_s - wider_s, 0), min(end_s + wider_s, 2 * DAY_S)
                found = line_between(timetable, patterns, *wide_s)
                wider_s *= 2
        return found

    @property
    def all_day(self) -> Ints:
        """The rows of all the line's published trips in service."""
        return self.published.rows_of_line[self.number]

    @cached_property
    def in_band(self) -> Ints:
        """The rows of the line's published trips that belong to the band."""
        return self.times.select(self.published.trips, self.all_day)

    def templates(self, pattern: Pattern, start_s: float = 0.0) -> TripTable:
        """Return a pattern's template trips, with the layovers that their copies must have."""
        templates = self.published.templates(pattern, self.number, start_s)
        as_read = self.line.published
        # A trip keeps the operator's shorter layover, unless the planner has asked for a longer.
        if as_read and pattern.published and self.line.layover_min <= as_read.layover_min + 0.01:
            templates["layover_s"] = np.minimum(templates["layover_s"], self._layover_s)
        else:
            templates["layover_s"] = self._layover_s
        # A row of frequencies.txt cannot be given a block, so its departures become new trips.
        by_frequency = np.append(~np.isnan(self.published.timetable.trips.headway_s), False)
        templates["published"][by_frequency[templates["template"]]] = NEW
        # The portions of a train share a trip of the feed, so none can be rewritten alone.
        if as_read and as_read.has_closed_stop and any(pattern.coupled):
            templates["published"] = NEW
        return templates

    @cached_property
    def at_published_times(self) -> TripTable:
        """The band's trips at their published times, with the scenario's stops and layover."""
        templates = concatenated([self.templates(p) for p in self.patterns if p.published])
        of_patterns = templates[np.isin(templates["template"], self.in_band)]
        # The others call nowhere in the band's time, or only at stops that are now closed.
        others = self.published.trips[np.setdiff1d(self.in_band, templates["template"])]
        if self.line.published and self.line.published.has_closed_stop:
            start_s, end_s = self.times.span_s
            others = others[(others["end_s"] <= start_s) | (others["start_s"] >= end_s)]
        return concatenated([of_patterns, others])

    def regular_series(self) -> list[TripSeries]:
        """Return the series that a headway applies to."""
        regular = [pattern for pattern in self.patterns if self._is_regular(pattern)]
        return list(series_of(self.published.timetable.places, regular))

    @cached_property
    def one_offs(self) -> Ints:
        """The rows of the published trips, such as a school run, that stay under any headway."""
        rows = [p.published.trips for p in self.patterns if p.published and not self._is_regular(p)]
        return np.concatenate([np.zeros(0, np.int64), *rows])

    def _is_regular(self, pattern: Pattern) -> bool:
        return not self.has_series or bool(pattern.published and pattern.published.headway_min)


def _directions(line: FeedLine | None) -> int:
    return len({pattern.direction for pattern in line.patterns}) if line else 0
