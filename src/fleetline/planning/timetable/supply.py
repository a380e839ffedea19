"""Count the vehicles and hours of some lines' variants, and hold the vehicles against the fleet."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fleetline.frequencies.constraints import pools
from fleetline.model.arrays import Floats, Ints
from fleetline.model.resources import budget_hours, todays_hours
from fleetline.model.scenario import Scenario
from fleetline.model.text import amount
from fleetline.model.values import MAX_VEHICLES
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.lines import PlannedLine, Variant
from fleetline.service.revisions import combined
from fleetline.service.scheduler import Scheduler
from fleetline.service.vehicles.count import Hours


class Use(NamedTuple):
    vehicles: Ints  # by [pool, minute]
    hours: Floats  # in each of the ways that `Hours` names
    pull_outs: int
    conflicts: int  # trains that could not be kept apart from others

    def plus(self, other: "Use", sign: int = 1) -> "Use":
        return Use(
            self.vehicles + sign * other.vehicles,
            self.hours + sign * other.hours,
            self.pull_outs + sign * other.pull_outs,
            self.conflicts + sign * other.conflicts,
        )


def use_of(periods: Sequence[Scenario]) -> Use:
    """Count the service that some periods give, just as their result would."""
    scheduler = Scheduler(periods)
    retimings = scheduler.retimings([period.given_plan for period in periods])
    trips, counter = scheduler.blocked_trips(retimings), scheduler.counter
    return Use(
        scheduler.usage(retimings).vehicles, counter.hours(trips), counter.pull_outs(trips), 0
    )


class Supply:
    """`at_first` is the use of the service as given. With no budget, a plan has today's hours."""

    def __init__(self, periods: Sequence[Scenario], lines: Sequence[PlannedLine]) -> None:
        today = use_of([period.baseline for period in periods])
        self.at_first = use_of(periods)
        self.todays_hours = todays_hours(periods)
        is_set = periods[0].settings.budget.is_set
        self.budget = budget_hours(periods) if is_set else self.todays_hours
        self.todays = today.hours
        self.limits_pull_outs = False  # whether further ones count as a shortage
        self._usual_pull_outs = max(today.pull_outs, self.at_first.pull_outs)
        self.per_running_hour = self.todays_hours / max(float(today.hours[Hours.RUNNING]), 1e-9)
        self._pools = list(pools(periods[0]))
        sizes = np.array([[pools(period)[name] for name in self._pools] for period in periods])
        self._counter = Scheduler(periods).counter
        self._available = self._counter.limit_by_minute(sizes.T, today.vehicles)
        self._lines = lines
        self._sharing: dict[int, list[int]] = defaultdict(list)
        for number, line in enumerate(lines):
            self._sharing[line.independent_set].append(number)
        self._effect = lru_cache(2 * len(self._sharing) + tuning.CACHED_VARIANTS)(self._find_effect)

    def after(self, use: Use, variants: Sequence[Variant], number: int, new: Variant) -> Use:
        """Return the `use` of some variants once one line has a `new` one."""
        sharing = self._sharing[self._lines[number].independent_set]
        was = self._effect(tuple(variants[i] for i in sharing))
        now = self._effect(tuple(new if i == number else variants[i] for i in sharing))
        return use.plus(now).plus(was, -1)

    def _find_effect(self, variants: tuple[Variant, ...]) -> Use:
        """Block the new trips of lines that share vehicles or tracks."""
        scheduler = self._lines[0].editor.scheduler
        revision, too_close = scheduler.separated(combined([each.revision for each in variants]))
        trips = scheduler.block_builder.difference(revision.withdrawn, revision.added)
        counter = scheduler.counter
        return Use(
            counter.usage(trips).vehicles,
            counter.hours(trips),
            counter.pull_outs(trips),
            len(too_close),
        )

    def further_pull_outs(self, use: Use) -> int:
        """Return how many more pull-outs there are than today, or in the service as given."""
        return use.pull_outs - self._usual_pull_outs

    def shortage(self, use: Use) -> float:
        """Return the vehicle-minutes above the fleets, with the trains that are too close and any
        pull-outs above their limit."""
        others = max(use.conflicts, 0) + self.limits_pull_outs * max(self.further_pull_outs(use), 0)
        return float(np.maximum(use.vehicles - self._available, 0).sum() + others)

    def short_between_s(self, use: Use) -> tuple[float, float]:
        """Return when a shortage starts and ends. One of another kind than vehicles has no time."""
        minutes = np.flatnonzero((use.vehicles > self._available).any(axis=0)).tolist()
        if not minutes:
            return -np.inf, np.inf
        first, last = (self._counter.clock_min(minutes[i]) for i in (0, -1))
        return 60 * first, 60 * (last + 1)

    def excess(self, use: Use) -> Floats:
        """Return by how much each limit on vehicles is passed, or less than 0 if it is not."""
        return np.asarray(use.vehicles - np.minimum(self._available, MAX_VEHICLES), float).ravel()

    def shortfall(self, use: Use) -> str:
        """Say which fleet is too small for the least service that was found."""
        over = use.vehicles - self._available
        pool, minute = np.unravel_index(over.argmax(), over.shape)
        return (
            f"the {self._pools[pool]} allows {amount(self._available[pool, minute])} vehicles, but "
            f"the least service that was found needs {use.vehicles[pool, minute]:,}"
        )
