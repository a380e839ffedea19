"""Turn a study's plans into trips and blocks, and say what those use.

A line that runs as published keeps its trips. Any other is retimed: `revisions.py` makes its new
trips, `separation.py` keeps trains apart, and the result is blocked with the published trips.
Nothing here alters a headway. Planning asks what a plan uses, and keeps one that fits.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Ints
from fleetline.model.modes import ON_RAILS
from fleetline.model.network import NO_SERVICE, NOT_RUN
from fleetline.model.plan import NO_TYPE, Plan
from fleetline.model.scenario import Scenario
from fleetline.model.service import Retiming, Retimings
from fleetline.model.study import span_of
from fleetline.model.timetable import NEW
from fleetline.service import tuning
from fleetline.service.lines.as_run import PatternReader
from fleetline.service.lines.summary import lines_of, one_slice
from fleetline.service.merged_network import line_numbers, merged_timetable
from fleetline.service.published_trips import PublishedTrips
from fleetline.service.revisions import Reviser, Revision, combined, revised
from fleetline.service.separation import Separation
from fleetline.service.vehicles.blocks import BlockBuilder, BlockedTrips
from fleetline.service.vehicles.count import Usage, VehicleCounter
from fleetline.service.vehicles.interlining import Interlining
from fleetline.service.vehicles.trip_table import TripTable, concatenated, shifted_copies


class _Effect(NamedTuple):
    """What some retimings add to the published service."""

    trips: BlockedTrips
    usage: Usage


class Scheduler:
    """Schedules periods that share one feed, or have none. They are in the order of the clock.

    In its methods, `by_line` has the retimings of each two-way line that does not run as published.
    """

    def __init__(self, periods: Sequence[Scenario]) -> None:
        self.periods = periods
        self.span_s = span_of([period.settings for period in periods])
        feed = periods[0].published
        networks = [period.network for period in periods]
        timetable = merged_timetable(networks, feed.timetable if feed else None)
        line_count = len(timetable.lines)
        self._line_numbers = [
            line_numbers([line.id for line in network.lines], timetable.lines)
            for network in networks
        ]
        self.published = PublishedTrips(timetable)
        self.reviser = Reviser(periods, self.published)

        interlining = Interlining(periods, self._line_numbers, timetable)
        self.block_builder = BlockBuilder(
            timetable,
            self.published.trips,
            interlining.group,
            self.reviser.deadheads,
            known_blocks=feed.blocks if feed else None,
        )
        self.counter = VehicleCounter(periods, self._line_numbers, line_count)
        self._two_way_line = interlining.two_way_line
        self.independent_set = interlining.independent_sets(self.block_builder.published_blocks)
        self._on_rails = np.isin(timetable.modes, ON_RAILS)
        self._is_fixed = np.ones(line_count, np.bool_)
        for line in self.reviser.lines.values():
            if not line.line.fixed:
                self._is_fixed[line.number] = False
        self._effect = lru_cache(tuning.CACHED_PER_LINE * line_count)(self._find_effect)

    def both_ways(self, line: int) -> tuple[str, ...]:
        """Return the ids of a line and of any return line."""
        numbers = np.flatnonzero(self._two_way_line == self._two_way_line[line])
        return tuple(self.published.timetable.lines[number] for number in numbers.tolist())

    def retimings(self, plans: Sequence[Plan | None]) -> list[Retimings]:
        """Return each two-way line's retimings under a plan for each period.

        A period whose plan is None runs as published, less the lines that its tables have dropped.
        """
        retimings: list[Retiming] = []
        for period, plan in enumerate(plans):
            if plan is not None:
                retimings += self.retimings_in(period, range(len(plan.limit)), plan)
            dropped = line_numbers(
                sorted(self.periods[period].dropped), self.published.timetable.lines
            )
            retimings += [Retiming(period, line, NOT_RUN, NO_TYPE) for line in dropped.tolist()]
        by_line = defaultdict(list)
        for retiming in retimings:
            by_line[self._two_way_line[retiming.line]].append(retiming)
        return [tuple(by_line[line]) for line in sorted(by_line)]

    def retimings_in(self, period: int, lines: Iterable[int], services: Plan) -> Iterator[Retiming]:
        """Yield a retiming for each of a period's `lines` that would not run as published.

        `services` has a row for each of those lines, in the same order.
        """
        network = self.periods[period].network
        numbers = self._line_numbers[period].tolist()
        columns = services.headway_min.tolist(), services.vehicle_type.tolist()
        for line, headway_min, vehicle_type in zip(lines, *columns, strict=True):
            if network.lines[line].span == NO_SERVICE:
                continue  # Its trips have left the timetable already.
            source = self.reviser.lines[period, numbers[line]]
            if not source.line.keeps_trips(headway_min):
                yield Retiming(period, source.number, headway_min, vehicle_type)
            elif source.is_altered or vehicle_type != source.todays_type:
                yield Retiming(period, source.number, None, vehicle_type)

    @cached_property
    def published_usage(self) -> Usage:
        """What the published trips use."""
        return self.counter.usage(self.block_builder.as_published)

    def usage(self, by_line: Sequence[Retimings]) -> Usage:
        """Return what the whole service uses with these retimings."""
        return Usage.total([self.published_usage, *(e.usage for e in self._effects(by_line))])

    def with_and_without(
        self, change: Iterable[Retiming], by_line: Sequence[Retimings]
    ) -> tuple[Usage, Usage]:
        """Return the usage with some of one line's retimings and without them. Only the lines
        that these can affect are retimed in either."""
        undone = {(retiming.period, retiming.line) for retiming in change}
        (affected,) = {self.independent_set[line] for _, line in undone}
        near = [each for each in by_line if self.independent_set[each[0].line] == affected]
        others = (tuple(r for r in each if (r.period, r.line) not in undone) for each in near)
        return self.usage(near), self.usage(list(filter(None, others)))

    def blocked_trips(self, by_line: Sequence[Retimings]) -> BlockedTrips:
        """Return the whole service's trips with these retimings, in the form that is counted."""
        differences = [effect.trips for effect in self._effects(by_line)]
        return BlockedTrips.concatenate([self.block_builder.as_published, *differences])

    def implied_fleet(self, vehicles: Ints) -> Ints:
        """Return the fleet that a service has anyway, given its `vehicles` by `[pool, minute]`.

        At each minute that is its peak in the nearest period. Outside the periods, it is what the
        published trips use then, if that is more.
        """
        peaks = np.column_stack(
            [vehicles[:, minutes].max(axis=1) for minutes in self.counter.minutes]
        )
        return self.counter.limit_by_minute(peaks, self.published_usage.vehicles).astype(np.int64)

    def difference(self, retimings: Retimings) -> tuple[BlockedTrips, bool]:
        """Return what one line's retimings add to the published trips, with no train separation.

        The second value is whether the new trips show their headways.
        """
        revision = self.reviser.revision(retimings)
        trips = self.block_builder.difference(revision.withdrawn, revision.added)
        return trips, not revision.hidden_headways

    def vehicles_added(self, retimings: Retimings) -> Ints:
        """Return the vehicles, by `[pool, minute]`, that one line's retimings add by themselves."""
        return self.counter.usage(self.difference(retimings)[0]).vehicles

    def as_run(self, by_line: Sequence[Retimings]) -> list[Scenario]:
        """Return the periods as passengers meet them: with the departures of the new trips."""
        headways: dict[str, dict[int, float | None]] = defaultdict(dict)
        before = replace(self.published.timetable, calls=self.published.calls)
        for retiming in (r for retimings in by_line for r in retimings if r.headway_min):
            headways[before.lines[retiming.line]][retiming.period] = retiming.headway_min
        if not headways:
            return list(self.periods)
        # Trains count at their even times, since keeping them apart changes no frequency.
        withdrawn, added, _ = self._unseparated(by_line)
        copies = added[added["template"] != NEW]  # Other new trips run just as their lines say.
        trips = concatenated([np.delete(self.published.trips, withdrawn), copies])
        trips = trips[np.argsort(trips["start_s"], kind="stable")]
        after = revised(before, trips)
        return [
            PatternReader(period, before, after, trips["template"]).as_run(
                {line: by_period.get(k) for line, by_period in headways.items()}
            )
            for k, period in enumerate(self.periods)
        ]

    def combined_revision(self, by_line: Sequence[Retimings]) -> tuple[Revision, TripTable]:
        """Return all the retimings as one revision, and the trains that it cannot keep apart."""
        return self.separated(self._unseparated(by_line))

    def _unseparated(self, by_line: Sequence[Retimings]) -> Revision:
        return combined([self.reviser.revision(retimings) for retimings in by_line])

    def separated(self, revision: Revision) -> tuple[Revision, TripTable]:
        """Return a revision with its trains shifted apart, and those that are still too close."""
        withdrawn, added, hidden = revision
        if not added["leeway_s"][self._on_rails[added["line"]]].any():
            return revision, added[:0]
        withdrawn, added, too_close = self._separate_trains(withdrawn, added)
        return Revision(withdrawn, added, hidden), too_close

    @cached_property
    def separation(self) -> Separation:
        """The rules that keep trains apart, on every track that a published or new train uses."""
        trips = self.published.trips
        trains = trips[self._on_rails[trips["line"]] & trips["in_service"]]
        train_calls = set(trains["calls"].tolist())
        for period, number in self.reviser.lines:
            if self._on_rails[number]:
                line = self.reviser.banded_line(number, range(period, period + 1))
                train_calls.update(int(series.sample_trips["calls"][0]) for series in line.series)
        min_gap_min = self.periods[0].settings.timetable.min_gap_min
        return Separation(self.published.calls, train_calls, trains, min_gap_min)

    def _separate_trains(
        self, withdrawn: Ints, added: TripTable
    ) -> tuple[Ints, TripTable, TripTable]:
        """Shift trains apart. A published train that moves is withdrawn, and added as a new one.

        Returns the withdrawn trips, the added ones, and the trains that are still too close.
        """
        trips, blocks = self.block_builder.whole_service(withdrawn, added)
        is_train = self._on_rails[trips["line"]] & trips["in_service"]
        is_train &= self.is_near_periods(trips, tuning.NEAR_PERIODS_S)
        may_give_way = is_train & (trips["leeway_s"] == 0) & ~self._is_fixed[trips["line"]]
        may_give_way &= self.is_near_periods(trips, 0)
        trips["leeway_s"][may_give_way] = tuning.PUBLISHED_LEEWAY_S
        shifts_s, too_close = self.separation.shifts_s(trips, blocks, is_train)

        is_shifted = shifts_s != 0
        was_added = (trips["published"] == NEW) | np.isin(trips["published"], withdrawn)
        withdrawn = np.concatenate((withdrawn, trips["published"][is_shifted & ~was_added]))
        trips[is_shifted] = shifted_copies(trips[is_shifted], shifts_s[is_shifted])
        return withdrawn, trips[was_added | is_shifted], trips[too_close]

    def is_near_periods(self, trips: TripTable, within_s: float) -> Bools:
        """Whether each trip is under way within some time of the span of the periods."""
        start_s, end_s = self.span_s
        return (trips["end_s"] > start_s - within_s) & (trips["start_s"] < end_s + within_s)

    def _effects(self, by_line: Sequence[Retimings]) -> list[_Effect]:
        """Return the effect of each independent set of lines, which is often already cached."""
        by_set = defaultdict(list)
        for retimings in by_line:
            by_set[self.independent_set[retimings[0].line]].append(retimings)
        return [self._effect(tuple(in_set)) for in_set in by_set.values()]

    def _find_effect(self, by_line: tuple[Retimings, ...]) -> _Effect:
        revision, too_close = self.combined_revision(by_line)
        trips = self.block_builder.difference(revision.withdrawn, revision.added)
        usage = self.counter.usage(trips)
        return _Effect(
            trips, Usage(usage.vehicles, usage.hours, len(too_close), revision.hidden_headways)
        )


def with_todays_blocks(periods: Sequence[Scenario]) -> Iterator[Scenario]:
    """Give periods that share a feed its blocks, and today's vehicles and hours.

    Published trips that have no block are chained here once, so that later schedulers need not.
    """
    if not periods[0].published:
        yield from periods
        return
    published = periods[0].published
    if len(periods) > 1:
        first, last = periods[0].settings, periods[-1].settings
        whole = one_slice(first.period.span_s[0], last.period.span_s[1])
        lines = lines_of(published.timetable, whole, first.network.layover_min)
        layovers_min = {line: found.published.layover_min for line, found in lines.items()}
        published = replace(published, layovers_min=layovers_min)
    scheduler = Scheduler([replace(period, published=published) for period in periods])
    published = replace(published, blocks=scheduler.block_builder.published_blocks)
    trips = scheduler.blocked_trips(scheduler.retimings([period.given_plan for period in periods]))
    for number, period in enumerate(periods):
        settings = period.settings
        if settings.network.gtfs:
            vehicles = scheduler.counter.peak(scheduler.block_builder.as_published, number)
            settings = settings.changing("network", feed_vehicles=vehicles)
        use = scheduler.counter.todays_use(trips, number)
        yield replace(period, settings=settings, published=published, todays_use=use)
