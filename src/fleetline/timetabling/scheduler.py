"""A study's plans as trips and blocks, and what those take.

A line that runs as published keeps its trips. Any other gets new ones, which are blocked with
today's. Nothing here alters a headway: planning asks what a plan takes, and keeps one that fits.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.modes import ON_RAILS
from fleetline.model.network import NOT_RUN, Line, Pattern
from fleetline.model.plan import NO_TYPE, Plan
from fleetline.model.scenario import Scenario
from fleetline.model.schedule import Changes, LineChange
from fleetline.model.timetable import NEW
from fleetline.timetabling.departures import Ground, LineTimes, TimedSeries, Window
from fleetline.timetabling.ground import line_numbers, on_common_ground, place_numbers
from fleetline.timetabling.phases import phases_of
from fleetline.timetabling.reading import Reader
from fleetline.timetabling.separation import Separation
from fleetline.timetabling.today import Today
from fleetline.vehicles.blocks import Blocking, Duties
from fleetline.vehicles.chaining import Deadheads
from fleetline.vehicles.count import Count, Usage
from fleetline.vehicles.sharing import LineDeadheads, Sharing
from fleetline.vehicles.work import Work, copied, joined, operators_gaps_s

_KEPT = 4  # times the number of lines: as many revisions are remembered
_PUBLISHED_LEEWAY_S = 120  # by which a train that the plan leaves alone may move, to make room
_TRAINS_AROUND_S = 4 * 3_600  # No new train is under way further than this from the periods.


class Revision(NamedTuple):
    released: Ints  # the published trips that are taken out of their blocks
    trips: Work  # what runs in their place, which may be some of them again
    unclear: int = 0  # the changes whose trips do not show their headway, or leave a branch out


class Scheduler:
    """For periods in the order of the clock, which share one feed or have none."""

    def __init__(self, periods: Sequence[Scenario]) -> None:
        self.periods, published = periods, periods[0].published
        timetable = on_common_ground(
            [p.network for p in periods], published.timetable if published else None
        )
        self.today, count = Today(timetable), len(timetable.lines)
        self.numbers = [
            line_numbers([n.id for n in p.network.lines], timetable.lines) for p in periods
        ]
        self.span_s = periods[0].settings.period.span_s[0], periods[-1].settings.period.span_s[1]
        self._times: dict[tuple[int, int], LineTimes] = {}
        self._lay_out_lines()
        self._set_layovers_and_types()
        self._sharing = sharing = Sharing(periods, self.numbers, timetable)
        self.deadheads = self._deadheads()
        self.blocking = Blocking(
            timetable,
            self.today.work,
            sharing.group,
            self.deadheads,
            published.blocks if published else None,
        )
        self._tied = sharing.tied(self.blocking.blocks)
        self._on_rails = np.isin(timetable.modes, ON_RAILS)
        self._is_fixed = np.ones(count, np.bool_)
        self._is_fixed[[t.number for t in self._times.values() if not t.line.fixed]] = False
        self._reader = Reader(self.today.calls)
        self.count = Count(periods, self.numbers, count)
        self.revision = lru_cache(_KEPT * count)(self._revise)
        self.phases = lru_cache(_KEPT * count)(self._find_phases)
        self._effect = lru_cache(_KEPT * count)(self._find_effect)

    def changes(self, plans: Sequence[Plan | None]) -> list[Changes]:
        """`plans` are by period; None leaves a period as published."""
        by_pair = defaultdict(list)
        for period, plan in enumerate(plans):
            if plan is not None:
                for change in self.changes_in(period, range(len(plan.limit)), plan):
                    by_pair[self._sharing.pair[change.line]].append(change)
            for line in line_numbers(
                sorted(self.periods[period].dropped), self.today.timetable.lines
            ):
                by_pair[self._sharing.pair[line]].append(
                    LineChange(period, int(line), NOT_RUN, NO_TYPE)
                )
        return [tuple(by_pair[pair]) for pair in sorted(by_pair)]

    def changes_in(self, period: int, lines: Iterable[int], services: Plan) -> Iterator[LineChange]:
        """For some of a period's lines, each with the service in its place."""
        scenario, numbers = self.periods[period], self.numbers[period].tolist()
        columns = services.headway_min.tolist(), services.vehicle_type.tolist()
        for i, headway_min, kind in zip(lines, *columns, strict=True):
            line = scenario.network.lines[i]
            if not (line.keeps_trips(headway_min) and self._as_today[period][i] == kind):
                yield LineChange(period, numbers[i], headway_min, kind)

    @cached_property
    def published_usage(self) -> Usage:
        return self.count.usage(self.blocking.duties)

    def usage(self, changes: Sequence[Changes]) -> Usage:
        usage = self.published_usage
        for tied in self._tied_together(changes):
            usage = usage.plus(self._effect(tied)[1])
        return usage

    def duties(self, changes: Sequence[Changes]) -> Duties:
        differences = (self._effect(tied)[0] for tied in self._tied_together(changes))
        return Duties.together([self.blocking.duties, *differences])

    def difference(self, changes: Changes) -> tuple[Duties, bool]:
        """What one line's changes add to today's duties, and whether they show their headway."""
        revision = self._revise(changes)
        return self.blocking.difference(revision.released, revision.trips), not revision.unclear

    def revised(self, changes: Sequence[Changes]) -> tuple[Revision, Work]:
        """All the changes as one revision, with trains kept apart; and those that could not be."""
        revisions = [self.revision(own) for own in changes]
        released = np.concatenate([np.zeros(0, np.int64), *(own.released for own in revisions)])
        trips = joined([own.trips for own in revisions])
        unclear = sum(own.unclear for own in revisions)
        if not trips["leeway_s"][self._on_rails[trips["line"]]].any():
            return Revision(released, trips, unclear), trips[:0]
        work, blocks = self.blocking.after(released, trips)
        near_s = self.span_s[0] - _TRAINS_AROUND_S, self.span_s[1] + _TRAINS_AROUND_S
        is_train = self._on_rails[work["line"]] & work["in_service"]
        is_train &= (work["end_s"] > near_s[0]) & (work["start_s"] < near_s[1])
        may_move = is_train & (work["leeway_s"] == 0) & ~self._is_fixed[work["line"]]
        may_move &= (work["end_s"] > self.span_s[0]) & (work["start_s"] < self.span_s[1])
        work["leeway_s"][may_move] = _PUBLISHED_LEEWAY_S
        moves_s, stuck = self.separation.moves_s(work, blocks, is_train)
        is_revised = (work["published"] == NEW) | np.isin(work["published"], released)
        released = np.concatenate((released, work["published"][(moves_s != 0) & ~is_revised]))
        work[moves_s != 0] = copied(work[moves_s != 0], moves_s[moves_s != 0])
        trips = work[is_revised | (moves_s != 0)]
        unclear = max(unclear, self._unclear([c for own in changes for c in own], released, trips))
        return Revision(released, trips, unclear), work[stuck]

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

    @cached_property
    def separation(self) -> Separation:
        work, settings = self.today.work, self.periods[0].settings.timetable
        trains = work[self._on_rails[work["line"]] & work["in_service"]]
        kinds = set(trains["calls"].tolist())
        for times in self._times.values():
            if self._on_rails[times.number]:
                kinds.update(int(series.main["calls"][0]) for series in times.series)
        return Separation(self.today.calls, kinds, trains, settings.min_gap_min)

    def _find_effect(self, changes: tuple[Changes, ...]) -> tuple[Duties, Usage]:
        revision, stuck = self.revised(changes)
        difference = self.blocking.difference(revision.released, revision.trips)
        return difference, self.count.usage(difference)._replace(
            conflicts=len(stuck), unclear=revision.unclear
        )

    def _tied_together(self, changes: Sequence[Changes]) -> list[tuple[Changes, ...]]:
        by_tie = defaultdict(list)
        for own in changes:
            by_tie[self._tied[own[0].line]].append(own)
        return [tuple(own) for own in by_tie.values()]

    def _revise(self, changes: Changes) -> Revision:
        released, gone = [], []
        for change in changes:
            times = self._times.get((change.period, change.line))
            if times is None:  # The tables have dropped the line.
                window, trips = self._windows[change.period], self.today.trips_of[change.line]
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
                if not is_served and self._is_chosen(change):
                    unserved.add(change)
            for change in (own for own in together if own.headway_min != NOT_RUN):
                times = self._times[change.period, change.line]
                stay = times.kept if self._is_retimed(change) else times.as_published
                parts.append(joined([stay, *by_line[change.line]]))
                parts[-1]["vehicle_type"] = change.vehicle_type
        every, trips = np.concatenate(released), joined(parts)
        return Revision(every, trips, len(unserved) + self._unclear(changes, every, trips))

    def _unclear(self, changes: Iterable[LineChange], released: Ints, trips: Work) -> int:
        count = 0
        for change in filter(self._is_chosen, changes):
            staying = self.today.work[np.setdiff1d(self.today.trips_of[change.line], released)]
            running = joined([staying, trips[trips["line"] == change.line]])
            span_s = self.periods[change.period].settings.period.span_s
            count += not self._reader.sees(running, span_s, change.headway_min)
        return count

    def _is_chosen(self, change: LineChange) -> bool:
        """Whether it gives a feed's series a headway that the scenario did not ask for."""
        if not self._is_retimed(change):
            return False
        times = self._times[change.period, change.line]
        return times.keeps_span and change.headway_min != times.line.headway_min

    def _is_retimed(self, change: LineChange) -> bool:
        if change.headway_min == NOT_RUN:
            return False
        return not self._times[change.period, change.line].line.keeps_trips(change.headway_min)

    def _series(self, changes: Changes) -> list[tuple[LineChange, TimedSeries, float]]:
        """Those that get new trips, each with its gap."""
        return [
            (change, series, series.gap_s(change.headway_min))
            for change in filter(self._is_retimed, changes)
            for series in self._times[change.period, change.line].series
        ]

    def _timed(self, changes: Changes) -> list[tuple[LineChange, TimedSeries, float, float]]:
        """For changes in one period, the same with each one's phase."""
        ways = self.phases(tuple(change._replace(phases=0) for change in changes))
        return [
            (*own, at)
            for own, at in zip(self._series(changes), ways[changes[0].phases], strict=True)
        ]

    def _find_phases(self, changes: Changes) -> list[tuple[float, ...]]:
        if not (timed := self._series(changes)):
            return [()]
        _, series, gaps_s = zip(*timed, strict=True)
        return phases_of(series, gaps_s, self.today.connections, self.deadheads, changes[0].line)

    @cached_property
    def _windows(self) -> list[Window]:
        spans_s = [period.settings.period.span_s for period in self.periods]
        earliest_s = [-math.inf, *(end_s for _, end_s in spans_s)]
        return [Window(s, *span_s) for s, span_s in zip(earliest_s, spans_s, strict=False)]

    def _lay_out_lines(self) -> None:
        timetable = self.today.timetable
        lines = {line: number for number, line in enumerate(timetable.lines)}
        for k, network in enumerate(period.network for period in self.periods):
            ground = Ground(network.places, place_numbers(network.places, timetable.places), lines)
            patterns = defaultdict[int, list[Pattern]](list)
            for pattern in network.patterns:
                patterns[pattern.line].append(pattern)
            for i, line in enumerate(network.lines):
                times = LineTimes(self.today, ground, line, patterns[i], self._windows[k])
                self._times[k, times.number] = times

    def _set_layovers_and_types(self) -> None:
        """A published trip has its line's in the last period that starts before it ends, or else
        in the first. Where its block turns it sooner than that, so may any copy of it."""
        work, settings = self.today.work, self.periods[0].settings
        work["layover_s"] = math.floor(60 * settings.network.layover_min) * work["in_service"]
        seen: set[int] = set()
        for (period, number), times in self._times.items():
            trips = self.today.trips_of[number]
            if number in seen:
                trips = trips[work["start_s"][trips] >= self._windows[period].earliest_s]
            seen.add(number)
            work["layover_s"][trips] = times.layover_s
            work["vehicle_type"][trips] = self._todays_type(period, times.line)
        gaps_s = np.maximum(operators_gaps_s(self.today.timetable), 0)
        work["layover_s"] = np.fmin(work["layover_s"], gaps_s)

    def _todays_type(self, period: int, line: Line) -> int:
        baseline = self.periods[period].baseline
        names = [kind.name for kind in baseline.settings.vehicle_types]
        was = self._baseline_lines[period].get(line.id, line)
        return names.index(was.vehicle_type) if was.vehicle_type in names else NO_TYPE

    @cached_property
    def _baseline_lines(self) -> list[dict[str, Line]]:
        return [{line.id: line for line in p.baseline.network.lines} for p in self.periods]

    @cached_property
    def _as_today(self) -> list[list[int | None]]:
        """By period and line, the vehicle type on which its published trips stay in their blocks;
        None where a change to its stops or its round trip means that they cannot."""
        types: list[list[int | None]] = []
        for k, period in enumerate(self.periods):
            types.append([])
            for line in period.network.lines:
                was = self._baseline_lines[k].get(line.id, line)
                is_altered = (line.published, line.layover_min) != (was.published, was.layover_min)
                is_altered |= line.empty_min is None and line.round_trip_min != was.round_trip_min
                types[k].append(None if is_altered else self._todays_type(k, line))
        return types

    def _deadheads(self) -> Deadheads:
        ways, paces = defaultdict[int, list[tuple[Ints, Floats]]](list), {}
        for times in self._times.values():
            ways[times.number] += times.ways
            paces[times.number] = times.pace
        return cache(
            LineDeadheads(self.today.timetable, self.today.termini, self.today.work, ways, paces)
        )


def _by_period(changes: Changes) -> dict[int, Changes]:
    periods = dict.fromkeys(change.period for change in changes)
    return {period: tuple(c for c in changes if c.period == period) for period in periods}
