"""A band is a two-way line's even service between two times. This makes its trips, as round trips.

Scenario changes, the live page and planning all give a line a new headway in this one way.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints, is_among
from fleetline.model.network import NOT_RUN
from fleetline.service.bands.anchoring import possible_offsets
from fleetline.service.bands.departures import BandSeries
from fleetline.service.bands.line import BandLine
from fleetline.service.tuning import SAME_DEPARTURE_S
from fleetline.service.vehicles.chaining import DeadheadTimes
from fleetline.service.vehicles.trip_table import TripTable, concatenated


class BandedLine(BandLine):
    """A line's trips in one band, with the series that can replace them."""

    @cached_property
    def series(self) -> list[BandSeries]:
        directions: set[int] = set()
        found = []
        for series in self.regular_series():
            found.append(BandSeries(self, series, is_main=series.direction not in directions))
            directions.add(series.direction)
        return found

    @cached_property
    def replaced(self) -> Ints:
        """The rows of the published trips that a headway replaces."""
        if not self.has_series:
            return self.in_band
        replaceable = np.concatenate([series.replaceable for series in self.series])
        return np.intersect1d(self.in_band, replaceable)

    @cached_property
    def kept(self) -> TripTable:
        """The band's trips that stay at their times under a headway."""
        if not self.has_series:
            return concatenated([])
        trips = self.at_published_times
        return trips[~is_among(trips["template"], self.replaced)]


class Running(NamedTuple):
    """How one line runs in a band."""

    line: BandedLine
    headway_min: float | None  # None keeps the times of its trips, and NOT_RUN takes them away.
    vehicle_type: int

    @property
    def gets_new_trips(self) -> bool:
        return self.headway_min not in (None, NOT_RUN)

    @property
    def replaced(self) -> Ints:
        """The rows of the published trips that lose their times."""
        if self.headway_min is None:
            return np.zeros(0, np.int64)
        return self.line.replaced if self.gets_new_trips else self.line.in_band


class SeriesTimes(NamedTuple):
    """When one series of a line departs, in a band and around it."""

    line: int
    gap_s: float
    times_s: Floats

    def shows_between(self, start_s: int, end_s: int) -> bool:
        """Whether most gaps are the band's. On a short span, the trips that stay at its two ends
        may outnumber the even ones between them."""
        gaps_s = np.diff(self.times_s[(start_s <= self.times_s) & (self.times_s < end_s)])
        if not len(gaps_s):
            return 2 * self.gap_s >= end_s - start_s
        return bool((np.abs(gaps_s - self.gap_s) <= SAME_DEPARTURE_S).mean() > 0.5)


class Band:
    """One line, or a line with its return line, between two times."""

    def __init__(self, lines: Sequence[Running], deadheads: DeadheadTimes) -> None:
        self.lines = lines
        self.times = lines[0].line.times
        self._deadheads = deadheads
        self._series = [
            (series, series.gap_s(each.headway_min or NOT_RUN))
            for each in lines
            if each.gets_new_trips
            for series in each.line.series
        ]

    @cached_property
    def offsets(self) -> list[tuple[float, ...]]:
        """The ways to time it, each with an offset for every series. The first keeps the most of
        today's departures and connections on the fewest vehicles."""
        if not self._series:
            return [()]
        series, gaps_s = zip(*self._series, strict=True)
        line = series[0].line
        # A short turn's number depends on which others are proposed, and its times must not.
        stagger_key = int(line.patterns[0].stops.sum()) if line.line.part_of else line.number
        connections = line.published.connections
        offsets = possible_offsets(series, gaps_s, connections, self._deadheads, stagger_key)
        # A line that runs evenly sets out at the very time that a change gives as first or last.
        ends_s = [s for s in line.line.span if self.times.start_s <= s < self.times.end_s]
        if ends_s and not (line.keeps_span or line.line.has_parents_span):
            outbound = next((i for i, each in enumerate(series) if each.is_outbound), 0)
            shift_s = ends_s[0] - offsets[0][outbound]
            return [tuple(offset_s + shift_s for offset_s in offsets[0])]
        return offsets

    def trips(
        self, offsets_s: Sequence[float], replaced: Ints, earlier: TripTable, *, is_last: bool
    ) -> tuple[TripTable, list[SeriesTimes]]:
        """Return all that runs in place of the band's published trips, and each series' times.

        `replaced` are the published trips that any band replaces, and `earlier` are the trips of
        the bands before. A band `is_last` unless another one's new trips follow straight on.
        """
        new: list[TripTable] = []
        departures = []
        for (series, gap_s), offset_s in zip(self._series, offsets_s, strict=True):
            trips, times_s = series.new_trips(
                gap_s, offset_s, replaced, earlier, concatenated(new), is_last=is_last
            )
            new.append(trips)
            departures.append(SeriesTimes(series.line.number, gap_s, times_s))
        made = concatenated(new)
        tables = []
        for each in (each for each in self.lines if each.headway_min != NOT_RUN):
            staying = each.line.kept if each.gets_new_trips else each.line.at_published_times
            tables.append(concatenated([staying, made[made["line"] == each.line.number]]))
            tables[-1]["vehicle_type"] = each.vehicle_type
        return concatenated(tables), departures

    def continuation(self, offsets_s: Sequence[float], until_s: float) -> TripTable:
        """Return the trips that carry the band's headway on from its end to `until_s`."""
        timed = zip(self._series, offsets_s, strict=True)
        return concatenated([s.continuation(gap_s, at_s, until_s) for (s, gap_s), at_s in timed])
