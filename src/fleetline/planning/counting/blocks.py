"""The count on a feed: a plan's headways become bands of trips, and those are blocked.

The trips follow from the plan alone, so a stored plan gets the same ones again.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fleetline.errors import InfeasibleError
from fleetline.frequencies.headways import line_options
from fleetline.model.outcome import Outcome
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, Step
from fleetline.model.resources import Resources, change_costs
from fleetline.model.scenario import Scenario
from fleetline.model.service import Retimings, Service
from fleetline.model.two_way import two_way_lines
from fleetline.planning.counting.block_limits import BlockedMenu, BlockLimits
from fleetline.planning.counting.joint_plan import JointPlan
from fleetline.planning.counting.limits import Limits, Menu
from fleetline.service.changeovers import Changeovers
from fleetline.service.finishing import make_service
from fleetline.service.offsets import coordinate_offsets
from fleetline.service.scheduler import Scheduler


class CountedByBlocks(JointPlan):
    shares_vehicles = True

    def __init__(self, periods: Sequence[Scenario], plans: Sequence[Plan | None] = ()) -> None:
        super().__init__(periods, plans)
        self._scheduler = Scheduler(self.periods)
        self._changeovers = Changeovers(self._scheduler)
        self._coordinated: dict[Retimings, Retimings] = {}
        self._services: dict[tuple[Retimings, ...], Service] = {}

    def _retimings(self, plans: Sequence[Plan | None]) -> list[Retimings]:
        """Say how the plans alter the feed's trips, with any offsets that `timed` has chosen."""
        anchored = self._changeovers.with_margins(tuple(self._scheduler.retimings(plans)))
        return [self._coordinated.get(line, line) for line in anchored]

    def _retimings_with(self, plans: Mapping[int, Plan]) -> list[Retimings]:
        return self._retimings([plans.get(k, plan) for k, plan in enumerate(self.plans)])

    def count(self, plans: Mapping[int, Plan]) -> dict[int, Resources]:
        trips = self._scheduler.blocked_trips(self._retimings_with(plans))
        return {k: self._scheduler.counter.resources(trips, k, plan) for k, plan in plans.items()}

    def menu(self, period: int, fleet: float, progress: Progress) -> Menu:
        """Each option is made into trips and blocked. One whose trips would not show its headway is
        left out, as on a line whose span is too short for it."""
        scenario, scheduler, count = self.periods[period], self._scheduler, self._scheduler.counter
        options = line_options(scenario, fleet)
        vehicles = np.zeros((len(options), *scheduler.published_usage.vehicles.shape), np.int16)
        hours, km = np.zeros((2, len(options)))
        is_published, is_offered = np.ones((2, len(options)), np.bool_)
        for i, line in enumerate(two_way_lines(scenario.network)):
            progress(Step("Blocking each line's options", line.name, i / options.line_count))
            for option in options.of(i).tolist():
                numbers, services = options.parts_of(option)
                if retimings := tuple(scheduler.retimings_in(period, numbers.tolist(), services)):
                    difference, is_offered[option] = scheduler.difference(retimings)
                    usage = count.usage(difference)
                    vehicles[option] = self._changeovers.fewest_added(retimings, usage.vehicles)
                    hours[option] = usage.hours
                    km[option] = count.km(difference, period)
                    is_published[option] = False
            if not is_offered[options.of(i)].any():
                raise InfeasibleError(
                    f"No plan is feasible: line {line.name} may not keep today's headway, and its "
                    "span is too short for any other that it may have. Widen its bounds on the "
                    "headway."
                )
        # Only differences between a line's options matter, so its vehicles today may be rough.
        services, parts = options.services, options.parts
        todays = np.maximum.reduceat(services.vehicles * is_published, options.line_start[:-1])
        added = vehicles[:, 0, count.minutes[period]].mean(axis=1)
        costs = (todays[options.line] + added) * services.vehicle_cost
        changing = options.summed(change_costs(scenario, parts.line, parts.services))
        costs += scenario.settings.costs.vehicle_km * km + changing
        costs += scenario.settings.costs.vehicle_hour * hours
        return BlockedMenu(
            period,
            replace(options, costs=costs).only(is_offered),
            changing[is_offered],
            vehicles[is_offered],
            hours[is_offered],
            is_published[is_offered],
        )

    def limits(
        self, menus: Sequence[Menu], fleet: float | None = None, hours: float | None = None
    ) -> Limits:
        budget = self.budget_hours if hours is None else hours
        return BlockLimits(
            self.periods, self.plans, menus, fleet, budget, self._scheduler, self._retimings
        )

    def as_run(self, plans: Mapping[int, Plan]) -> list[Scenario]:
        return self._scheduler.as_run(self._retimings_with(plans))

    def timed(
        self,
        outcomes: Sequence[Outcome],
        assign: Callable[[int, Scenario], Outcome],
        progress: Progress,
    ) -> list[Outcome]:
        """From here on, the trips are counted at their new times."""
        if not self.periods[0].settings.timetable.coordinate:
            return list(outcomes)
        anchored = self._retimings(self.plans)
        timed = coordinate_offsets(self._scheduler, anchored, outcomes, progress)
        if timed == anchored:
            return list(outcomes)
        self._coordinated = dict(zip(anchored, timed, strict=True))
        return [assign(k, period) for k, period in enumerate(self.as_run({}))]

    def service(self) -> Service:
        retimings = tuple(self._retimings(self.plans))
        if retimings not in self._services:
            self._services[retimings] = make_service(self._scheduler, retimings)
        return self._services[retimings]
