"""The trips that take the place of a line's published ones, when a plan changes it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.network import NOT_RUN, Pattern
from fleetline.model.scenario import Scenario
from fleetline.model.schedule import Changes, LineChange
from fleetline.timetabling.departures import Ground, LineTimes, TimedSeries, Window
from fleetline.timetabling.ground import place_numbers
from fleetline.timetabling.phases import phases_of
from fleetline.timetabling.reading import Reader
from fleetline.timetabling.today import Today
from fleetline.vehicles.chaining import Deadheads
from fleetline.vehicles.sharing import LineDeadheads
from fleetline.vehicles.work import Work, joined

KEPT = 4  # times the number of lines: as many revisions are remembered


class Revision(NamedTuple):
    released: Ints  # the published trips that are taken out of their blocks
    trips: Work  # what runs in their place, which may be some of them again
    unclear: int = 0  # the changes whose trips do not show their headway, or leave a branch out


class Reviser:
    def __init__(self, periods: Sequence[Scenario], today: Today) -> None:
        self.periods, self.today = periods, today
        self.times: dict[tuple[int, int], LineTimes] = {}  # by period and line
        self._lay_out_lines()
        self._reader = Reader(today.calls)
        kept = KEPT * len(today.timetable.lines)
        self.revision = lru_cache(kept)(self._revise)
        self._phases = lru_cache(kept)(self._find_phases)

    @cached_property
    def deadheads(self) -> Deadheads:
        ways, paces = defaultdict[int, list[tuple[Ints, Floats]]](list), {}
        for times in self.times.values():
            ways[times.number] += times.ways
            paces[times.number] = times.pace
        return cache(
            LineDeadheads(self.today.timetable, self.today.termini, self.today.work, ways, paces)
        )

    def phases(self, changes: Changes) -> list[tuple[float, ...]]:
        """The ways to time one period's changes: in each, a phase for every series."""
        return self._phases(tuple(c._replace(phases=0, before_s=0, after_s=0) for c in changes))

    def going_on(self, changes: Sequence[Changes], after_s: float) -> Work:
        """Trips that carry each period's headways on until the next, and so long after the last."""
        spans_s = [period.settings.period.span_s for period in self.periods]
        trips = []
        for own in changes:
            for period, together in _by_period(own).items():
                later = spans_s[period + 1 :]
                until_s = later[0][0] if later else spans_s[period][1] + after_s
                for _, series, gap_s, phase_s in self._timed(together):
                    more = series.going_on(gap_s, phase_s, until_s)
                    free_s = more["end_s"] + more["layover_s"]
                    trips.append(more[free_s <= until_s] if later else more)
        return joined(trips)

    def _revise(self, changes: Changes) -> Revision:
        released, gone = [], []
        for change in changes:
            is_listed = (change.period, change.line) in self.times
            times = self._times_of(change) if is_listed else None
            if times is None:  # The tables have dropped the line.
                window, trips = self.windows[change.period], self.today.trips_of[change.line]
                released.append(window.trips(self.today.work, trips))
            else:
                released.append(times.released)
            if times is None or change.headway_min == NOT_RUN:
                gone.append(released[-1])
            elif self._is_retimed(change):
                gone.append(times.replaced)
        all_gone, unserved = np.concatenate([np.zeros(0, np.int64), *gone]), set()
        parts: list[Work] = []
        for together in _by_period(changes).values():
            earlier, by_line = joined(parts), defaultdict(list)
            for change, series, gap_s, phase_s in self._timed(together):
                before = earlier[earlier["line"] == change.line]
                trips, is_served = series.departures(gap_s, phase_s, all_gone, before)
                by_line[change.line].append(trips)
                if not is_served and self.is_chosen(change):
                    unserved.add(change)
            for change in (own for own in together if own.headway_min != NOT_RUN):
                times = self._times_of(change)
                stay = times.kept if self._is_retimed(change) else times.as_published
                parts.append(joined([stay, *by_line[change.line]]))
                parts[-1]["vehicle_type"] = change.vehicle_type
        every, trips = np.concatenate(released), joined(parts)
        return Revision(every, trips, len(unserved) + self.unclear(changes, every, trips))

    def unclear(self, changes: Iterable[LineChange], released: Ints, trips: Work) -> int:
        count = 0
        for change in filter(self.is_chosen, changes):
            staying = self.today.work[np.setdiff1d(self.today.trips_of[change.line], released)]
            running = joined([staying, trips[trips["line"] == change.line]])
            span_s = self.periods[change.period].settings.period.span_s
            count += not self._reader.sees(running, span_s, change.headway_min)
        return count

    def is_chosen(self, change: LineChange) -> bool:
        """Whether it gives a feed's series a headway that the scenario did not ask for."""
        if not self._is_retimed(change):
            return False
        times = self._times_of(change)
        return times.keeps_span and change.headway_min != times.line.headway_min

    def _is_retimed(self, change: LineChange) -> bool:
        if change.headway_min == NOT_RUN:
            return False
        return not self._times_of(change).line.keeps_trips(change.headway_min)

    def _series(self, changes: Changes) -> list[tuple[LineChange, TimedSeries, float]]:
        """Those that get new trips, each with its gap."""
        return [
            (change, series, series.gap_s(change.headway_min))
            for change in filter(self._is_retimed, changes)
            for series in self._times_of(change).series
        ]

    def _timed(self, changes: Changes) -> list[tuple[LineChange, TimedSeries, float, float]]:
        """For changes in one period, the same with each one's phase."""
        ways = self.phases(changes)
        return [
            (*own, at)
            for own, at in zip(self._series(changes), ways[changes[0].phases], strict=True)
        ]

    def _find_phases(self, changes: Changes) -> list[tuple[float, ...]]:
        if not (timed := self._series(changes)):
            return [()]
        _, series, gaps_s = zip(*timed, strict=True)
        times = self._times_of(timed[0][0])
        # A short turn's own number depends on which others are proposed, and its times must not.
        number = int(times.ways[0][0].sum()) if times.line.part_of else times.number
        return phases_of(series, gaps_s, self.today.connections, self.deadheads, number)

    @cached_property
    def windows(self) -> list[Window]:
        spans_s = [period.settings.period.span_s for period in self.periods]
        earliest_s = [-math.inf, *(end_s for _, end_s in spans_s)]
        return [Window(s, *span_s, span_s) for s, span_s in zip(earliest_s, spans_s, strict=False)]

    def _lay_out_lines(self) -> None:
        timetable = self.today.timetable
        lines = {line: number for number, line in enumerate(timetable.lines)}
        for k, network in enumerate(period.network for period in self.periods):
            ground = Ground(network.places, place_numbers(network.places, timetable.places), lines)
            patterns = defaultdict[int, list[Pattern]](list)
            for pattern in network.patterns:
                patterns[pattern.line].append(pattern)
            for i, line in enumerate(network.lines):
                times = LineTimes(self.today, ground, line, patterns[i], self.windows[k])
                self.times[k, times.number] = times

    def _times_of(self, change: LineChange) -> LineTimes:
        return self.times[change.period, change.line].widened(change.before_s, change.after_s)


def _by_period(changes: Changes) -> dict[int, Changes]:
    periods = dict.fromkeys(change.period for change in changes)
    return {period: tuple(c for c in changes if c.period == period) for period in periods}
