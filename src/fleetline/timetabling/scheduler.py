"""A study's plans as trips and blocks, and what those take.

A line that runs as published keeps its trips. Any other gets new ones, which are blocked with
today's. Nothing here alters a headway: planning asks what a plan takes, and keeps one that fits.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.modes import ON_RAILS
from fleetline.model.network import NOT_RUN, Line
from fleetline.model.plan import NO_TYPE, Plan
from fleetline.model.scenario import Scenario
from fleetline.model.schedule import Changes, LineChange
from fleetline.model.timetable import NEW
from fleetline.timetabling.ground import line_numbers, on_common_ground
from fleetline.timetabling.revisions import KEPT, Reviser, Revision
from fleetline.timetabling.separation import Separation
from fleetline.timetabling.today import Today
from fleetline.vehicles.blocks import Blocking, Duties
from fleetline.vehicles.count import Count, Usage
from fleetline.vehicles.sharing import Sharing
from fleetline.vehicles.work import Work, copied, joined, operators_gaps_s

_PUBLISHED_LEEWAY_S = 120  # by which a train that the plan leaves alone may move, to make room
_TRAINS_AROUND_S = 4 * 3_600  # No new train is under way further than this from the periods.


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
        self.reviser = Reviser(periods, self.today)
        self._set_layovers_and_types()
        self._sharing = sharing = Sharing(periods, self.numbers, timetable)
        self.blocking = Blocking(
            timetable,
            self.today.work,
            sharing.group,
            self.reviser.deadheads,
            published.blocks if published else None,
        )
        self._tied = sharing.tied(self.blocking.blocks)
        self._on_rails = np.isin(timetable.modes, ON_RAILS)
        self._is_fixed = np.ones(count, np.bool_)
        self._is_fixed[[t.number for t in self.reviser.times.values() if not t.line.fixed]] = False
        self.count = Count(periods, self.numbers, count)
        self._effect = lru_cache(KEPT * count)(self._find_effect)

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

    def own_most(self, vehicles: Ints) -> Ints:
        """By pool and minute, the nearest period's peak of `vehicles`, or outside the periods as
        many as today has out then."""
        peaks = np.column_stack([vehicles[:, own].max(axis=1) for own in self.count.minutes])
        return self.count.most(peaks, self.published_usage.vehicles).astype(np.int64)

    def duties(self, changes: Sequence[Changes]) -> Duties:
        differences = (self._effect(tied)[0] for tied in self._tied_together(changes))
        return Duties.together([self.blocking.duties, *differences])

    def difference(self, changes: Changes) -> tuple[Duties, bool]:
        """What one line's changes add to today's duties, and whether they show their headway."""
        revision = self.reviser.revision(changes)
        return self.blocking.difference(revision.released, revision.trips), not revision.unclear

    def vehicles_added(self, changes: Changes) -> Ints:
        """By pool and minute, by one line's changes with all other lines as published."""
        return self.count.usage(self.difference(changes)[0]).vehicles

    def revised(self, changes: Sequence[Changes]) -> tuple[Revision, Work]:
        """All the changes as one revision, with trains kept apart; and those that could not be."""
        revisions = [self.reviser.revision(own) for own in changes]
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
        unclear = max(
            unclear, self.reviser.unclear([c for own in changes for c in own], released, trips)
        )
        return Revision(released, trips, unclear), work[stuck]

    @cached_property
    def separation(self) -> Separation:
        work, settings = self.today.work, self.periods[0].settings.timetable
        trains = work[self._on_rails[work["line"]] & work["in_service"]]
        kinds = set(trains["calls"].tolist())
        for times in self.reviser.times.values():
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

    def _set_layovers_and_types(self) -> None:
        """A published trip takes its line's layover and vehicle type from the period in which it
        starts, or else the next, or else the last. Where its block turns it sooner than that
        layover, so may any copy of it."""
        work, settings = self.today.work, self.periods[0].settings
        work["layover_s"] = math.floor(60 * settings.network.layover_min) * work["in_service"]
        seen: set[int] = set()
        for (period, number), times in self.reviser.times.items():
            trips = self.today.trips_of[number]
            if number in seen:
                trips = trips[work["start_s"][trips] >= self.reviser.windows[period].earliest_s]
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
