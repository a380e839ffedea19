"""Which of a line's published trips in one period a new headway replaces, and which ones stay.

A line with a published series keeps its span of service, the trips with which that starts and
ends, and its one-off trips. Any other line has all of its trips in the period replaced.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.network import Line, Pattern, Places
from fleetline.model.timetable import NEW
from fleetline.service.published_trips import PublishedTrips
from fleetline.service.series import TripSeries, series_of
from fleetline.service.vehicles.round_trips import between_trips
from fleetline.service.vehicles.trip_table import TripTable, concatenated


class RetimingWindow(NamedTuple):
    """The time for which a period's headways hold: the period itself, and any margins."""

    earliest_s: float  # A trip that starts before this belongs to the previous period.
    start_s: int
    end_s: int
    period_s: tuple[int, int]  # the start and the end without the margins

    def select(self, trips: TripTable, rows: Ints) -> Ints:
        """Return those of `rows` that start in the window, or hold a vehicle when it opens."""
        start_s = trips["start_s"][rows]
        free_s = trips["end_s"][rows] + trips["layover_s"][rows]
        reaches_window = (start_s >= self.start_s) | (free_s > self.start_s)
        selected: Ints = rows[
            reaches_window & (self.earliest_s <= start_s) & (start_s < self.end_s)
        ]
        return selected


class PeriodLine(NamedTuple):
    """A line as one period's network has it, and where it is in the merged timetable."""

    line: Line
    patterns: Sequence[Pattern]
    places: Places  # the period's own, which the patterns' stops index
    number: int  # of the line in the timetable
    stop_numbers: Ints  # of each of those places in the timetable


class LineTrips:
    """One line's published trips in one window, and the templates for its new ones."""

    def __init__(
        self, published: PublishedTrips, source: PeriodLine, window: RetimingWindow
    ) -> None:
        self.published = published
        self.source = source
        self.window = window
        self.line = source.line
        self.number = source.number
        self.layover_s, self.deadhead_factor = between_trips(
            source.places, self.line, source.patterns
        )
        self.keeps_span = bool(self.line.published and self.line.published.has_series)

    @property
    def all_day(self) -> Ints:
        """The rows of all the line's published trips in service."""
        return self.published.rows_of_line[self.number]

    @cached_property
    def in_window(self) -> Ints:
        """The rows of the line's published trips that belong to the window."""
        return self.window.select(self.published.trips, self.all_day)

    def stops_of(self, pattern: Pattern) -> Ints:
        """Return a pattern's stops as the timetable numbers them."""
        return self.source.stop_numbers[pattern.stops]

    def templates(self, pattern: Pattern, start_s: float = 0.0) -> TripTable:
        """Return a pattern's template trips, with the layovers that their copies must have."""
        templates = self.published.templates(pattern, self.stops_of(pattern), self.number, start_s)
        as_read = self.line.published
        # A trip keeps the operator's shorter layover, unless the planner has asked for a longer.
        if as_read and pattern.published and self.line.layover_min <= as_read.layover_min + 0.01:
            templates["layover_s"] = np.minimum(templates["layover_s"], self.layover_s)
        else:
            templates["layover_s"] = self.layover_s
        # A row of frequencies.txt cannot be given a block, so its departures become new trips.
        by_frequency = np.append(~np.isnan(self.published.timetable.trips.headway_s), False)
        templates["published"][by_frequency[templates["template"]]] = NEW
        # The portions of a train share a trip of the feed, so none can be rewritten alone.
        if as_read and as_read.has_closed_stop and any(pattern.coupled):
            templates["published"] = NEW
        return templates

    @cached_property
    def at_published_times(self) -> TripTable:
        """The window's trips at their published times, with the scenario's stops and layover."""
        templates = concatenated([self.templates(p) for p in self.source.patterns if p.published])
        of_patterns = templates[np.isin(templates["template"], self.in_window)]
        # The others call nowhere in the period, or only at stops that are now closed.
        others = self.published.trips[np.setdiff1d(self.in_window, templates["template"])]
        if self.line.published and self.line.published.has_closed_stop:
            start_s, end_s = self.window.period_s
            others = others[(others["end_s"] <= start_s) | (others["start_s"] >= end_s)]
        return concatenated([of_patterns, others])

    def regular_series(self) -> list[TripSeries]:
        """Return the series that a new headway applies to."""
        regular = [pattern for pattern in self.source.patterns if self._is_regular(pattern)]
        return list(series_of(self.source.places, regular))

    @cached_property
    def one_offs(self) -> Ints:
        """The rows of the published trips, such as a school run, that stay under any headway."""
        patterns = self.source.patterns
        rows = [p.published.trips for p in patterns if p.published and not self._is_regular(p)]
        return np.concatenate([np.zeros(0, np.int64), *rows])

    def _is_regular(self, pattern: Pattern) -> bool:
        return not self.keeps_span or bool(pattern.published and pattern.published.headway_min)
