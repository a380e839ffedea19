"""Turn the retimings of a two-way line into a revision: the trips to withdraw, and those to add.

All of a retimed line's trips in the period are withdrawn from their blocks. Those that keep their
times are then added again with the new ones, so that all can be blocked together.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints, is_among
from fleetline.model.network import NOT_RUN, Pattern
from fleetline.model.scenario import Scenario
from fleetline.model.schedule import Retiming, Retimings
from fleetline.service.anchoring import possible_offsets
from fleetline.service.even_series import EvenSeries, RetimableLine
from fleetline.service.headway_check import HeadwayCheck
from fleetline.service.line_trips import PeriodLine, RetimingWindow
from fleetline.service.merged_network import place_numbers
from fleetline.service.published_trips import PublishedTrips
from fleetline.service.tuning import CACHED_PER_LINE
from fleetline.service.vehicles.chaining import DeadheadTimes
from fleetline.service.vehicles.deadhead_rules import DeadheadRules
from fleetline.service.vehicles.trip_table import TripTable, concatenated


class Revision(NamedTuple):
    """How a plan's trips differ from the published ones."""

    withdrawn: Ints  # the rows of the published trips that are taken out of their blocks
    added: TripTable  # what runs in their place, which may include some of them again
    hidden_headways: int = 0  # retimings whose trips do not show their headway, or miss a branch


class _SeriesGap(NamedTuple):
    """A series that gets new trips, and the time between them."""

    retiming: Retiming
    series: EvenSeries
    gap_s: float


class Reviser:
    """Makes the revision for any retimings of one two-way line, and caches the latest ones."""

    def __init__(self, periods: Sequence[Scenario], published: PublishedTrips) -> None:
        self._published = published
        self._spans_s = [period.settings.period.span_s for period in periods]
        previous_ends_s = [-math.inf, *(end_s for _, end_s in self._spans_s[:-1])]
        self._windows = [
            RetimingWindow(earliest_s, *span_s, span_s)
            for earliest_s, span_s in zip(previous_ends_s, self._spans_s, strict=True)
        ]
        # By the period and the timetable's number of the line, and without margins.
        self.lines = {
            (period, source.number): RetimableLine(published, source, self._windows[period])
            for period, scenario in enumerate(periods)
            for source in _period_lines(scenario, published)
        }
        self._headway_check = HeadwayCheck(published.calls)
        cache_size = CACHED_PER_LINE * len(published.timetable.lines)
        self.revision = lru_cache(cache_size)(self._check)
        self.unchecked_revision = lru_cache(cache_size)(self._revise)
        self._offsets = lru_cache(cache_size)(self._find_offsets)
        self._widened_line = cache(self._widen_line)

    @cached_property
    def deadheads(self) -> DeadheadTimes:
        """Where vehicles may deadhead, given the patterns that each line has in any period."""
        patterns = defaultdict[int, list[tuple[Ints, Floats]]](list)
        factors = {}
        for line in self.lines.values():
            patterns[line.number] += [(line.stops_of(p), p.minutes) for p in line.source.patterns]
            factors[line.number] = line.deadhead_factor
        published = self._published
        rules = DeadheadRules(
            published.timetable, published.termini, published.trips, patterns, factors
        )
        return cache(rules.seconds_from)

    def offsets(self, retimings: Retimings) -> list[tuple[float, ...]]:
        """List the ways to time one period's retimings. An `offset_choice` indexes this list."""
        plain = tuple(r._replace(offset_choice=0, before_s=0, after_s=0) for r in retimings)
        return self._offsets(plain)

    def continuation(self, by_line: Sequence[Retimings], after_last_s: float) -> TripTable:
        """Return trips that carry each period's headways on to the next, and past the last one."""
        tables = []
        for retimings in by_line:
            for period, in_period in _by_period(retimings).items():
                is_last = period + 1 == len(self._spans_s)
                if is_last:
                    until_s = self._spans_s[period][1] + after_last_s
                else:
                    until_s = self._spans_s[period + 1][0]
                for (_, series, gap_s), offset_s in self._with_offsets(in_period):
                    trips = series.continuation(gap_s, offset_s, until_s)
                    if not is_last:  # A trip that is still out then belongs to the next period.
                        trips = trips[trips["end_s"] + trips["layover_s"] <= until_s]
                    tables.append(trips)
        return concatenated(tables)

    def count_hidden_headways(
        self, retimings: Iterable[Retiming], withdrawn: Ints, added: TripTable
    ) -> int:
        """Count the planned headways that the revised timetable does not show."""
        count = 0
        for retiming in filter(self.is_planned_headway, retimings):
            trips = self.trips_of(retiming.line, withdrawn, added)
            span_s = self._spans_s[retiming.period]
            if not self._headway_check.shows(trips, span_s, retiming.headway_min):
                count += 1
        return count

    def trips_of(self, line: int, withdrawn: Ints, added: TripTable) -> TripTable:
        """Return all of one line's trips in a revised timetable."""
        rows = self._published.rows_of_line[line]
        staying = self._published.trips[rows[~is_among(rows, withdrawn)]]
        return concatenated([staying, added[added["line"] == line]])

    def is_planned_headway(self, retiming: Retiming) -> bool:
        """Whether it gives a published series a new headway that the scenario did not ask for."""
        if not self._needs_new_trips(retiming):
            return False
        line = self._line_of(retiming)
        return line.keeps_span and retiming.headway_min != line.line.headway_min

    def _check(self, retimings: Retimings) -> Revision:
        withdrawn, added, missing_a_branch = self.unchecked_revision(retimings)
        hidden = missing_a_branch + self.count_hidden_headways(retimings, withdrawn, added)
        return Revision(withdrawn, added, hidden)

    def _revise(self, retimings: Retimings) -> Revision:
        """Make the trips period by period, so that each period's can join the previous one's.
        Whether they show their headways is not checked yet."""
        withdrawn, replaced = self._withdrawn_and_replaced(retimings)
        tables: list[TripTable] = []
        missing_a_branch = set()
        for in_period in _by_period(retimings).values():
            earlier = concatenated(tables)
            new_by_line = defaultdict(list)
            for (retiming, series, gap_s), offset_s in self._with_offsets(in_period):
                line_earlier = earlier[earlier["line"] == retiming.line]
                trips, serves_all = series.new_trips(gap_s, offset_s, replaced, line_earlier)
                new_by_line[retiming.line].append(trips)
                if not serves_all and self.is_planned_headway(retiming):
                    missing_a_branch.add(retiming)
            tables += [
                self._line_trips(retiming, new_by_line[retiming.line])
                for retiming in in_period
                if retiming.headway_min != NOT_RUN
            ]
        return Revision(withdrawn, concatenated(tables), len(missing_a_branch))

    def _withdrawn_and_replaced(self, retimings: Retimings) -> tuple[Ints, Ints]:
        """Return the published trips that leave their blocks, and those that lose their times."""
        withdrawn = []
        replaced: list[Ints] = [np.zeros(0, np.int64)]
        for retiming in retimings:
            if (retiming.period, retiming.line) in self.lines:
                rows = self._line_of(retiming).in_window
            else:  # The scenario's tables have dropped the line, so it does not run.
                all_day = self._published.rows_of_line[retiming.line]
                rows = self._windows[retiming.period].select(self._published.trips, all_day)
            withdrawn.append(rows)
            if retiming.headway_min == NOT_RUN:
                replaced.append(rows)
            elif self._needs_new_trips(retiming):
                replaced.append(self._line_of(retiming).replaced)
        return np.concatenate(withdrawn), np.concatenate(replaced)

    def _line_trips(self, retiming: Retiming, new_trips: Sequence[TripTable]) -> TripTable:
        """Return a line's new trips with those that keep their times, all on its vehicle type."""
        line = self._line_of(retiming)
        staying = line.kept if self._needs_new_trips(retiming) else line.at_published_times
        trips = concatenated([staying, *new_trips])
        trips["vehicle_type"] = retiming.vehicle_type
        return trips

    def _needs_new_trips(self, retiming: Retiming) -> bool:
        """Whether the line runs, and at another headway than the published one."""
        if retiming.headway_min == NOT_RUN:
            return False
        return not self._line_of(retiming).line.keeps_trips(retiming.headway_min)

    def _series_gaps(self, retimings: Retimings) -> list[_SeriesGap]:
        return [
            _SeriesGap(retiming, series, series.gap_s(retiming.headway_min))
            for retiming in filter(self._needs_new_trips, retimings)
            for series in self._line_of(retiming).series
        ]

    def _with_offsets(self, retimings: Retimings) -> list[tuple[_SeriesGap, float]]:
        """Return each series that one period's retimings give new trips, with its chosen offset."""
        offsets_s = self.offsets(retimings)[retimings[0].offset_choice]
        return list(zip(self._series_gaps(retimings), offsets_s, strict=True))

    def _find_offsets(self, retimings: Retimings) -> list[tuple[float, ...]]:
        if not (series_gaps := self._series_gaps(retimings)):
            return [()]
        _, series, gaps_s = zip(*series_gaps, strict=True)
        line = self._line_of(series_gaps[0].retiming)
        stagger_key = line.number
        if line.line.part_of:
            # A short turn's number depends on which others are proposed, and its times must not.
            stagger_key = int(line.stops_of(line.source.patterns[0]).sum())
        connections = self._published.connections
        offsets = possible_offsets(series, gaps_s, connections, self.deadheads, stagger_key)
        # A line that runs evenly sets out at the very time that a change gives as first or last.
        window = line.window
        ends_s = [end_s for end_s in line.line.span if window.start_s <= end_s < window.end_s]
        if ends_s and not line.keeps_span:
            outbound = next((i for i, each in enumerate(series) if each.is_outbound), 0)
            shift_s = ends_s[0] - offsets[0][outbound]
            return [tuple(offset_s + shift_s for offset_s in offsets[0])]
        return offsets

    def _line_of(self, retiming: Retiming) -> RetimableLine:
        """Return the retimed line, with a window that includes the retiming's margins."""
        line = self.lines[retiming.period, retiming.line]
        if retiming.before_s or retiming.after_s:
            return self._widened_line(line, retiming.before_s, retiming.after_s)
        return line

    def _widen_line(self, line: RetimableLine, before_s: int, after_s: int) -> RetimableLine:
        start_s, end_s = line.window.period_s
        window = line.window._replace(start_s=start_s - before_s, end_s=end_s + after_s)
        return RetimableLine(self._published, line.source, window)


def _period_lines(scenario: Scenario, published: PublishedTrips) -> list[PeriodLine]:
    """Locate each of a period's lines, and its stops, in the timetable of the published trips."""
    network, timetable = scenario.network, published.timetable
    numbers = {line: number for number, line in enumerate(timetable.lines)}
    stop_numbers = place_numbers(network.places, timetable.places)
    patterns = defaultdict[int, list[Pattern]](list)
    for pattern in network.patterns:
        patterns[pattern.line].append(pattern)
    return [
        PeriodLine(line, patterns[i], network.places, numbers[line.id], stop_numbers)
        for i, line in enumerate(network.lines)
    ]


def _by_period(retimings: Retimings) -> dict[int, Retimings]:
    periods = dict.fromkeys(retiming.period for retiming in retimings)
    return {period: tuple(r for r in retimings if r.period == period) for period in periods}
