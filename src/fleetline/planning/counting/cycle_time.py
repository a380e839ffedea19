"""The paper's count, for a network from tables: a line takes its cycle time over its headway in
vehicles. Every limit is then a sum over the options, so one allocation is exact."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from fleetline.frequencies.allocation import allocate, minimum_service
from fleetline.frequencies.constraints import BUDGET, Constraints
from fleetline.frequencies.headways import line_options
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.outcome import Outcome
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, silent
from fleetline.model.resources import Resources, by_round_trips, minutes_in_service
from fleetline.model.scenario import Scenario
from fleetline.planning.counting.joint_plan import JointPlan
from fleetline.planning.counting.limits import Limits, Menu


class CountedByCycleTime(JointPlan):
    """Such a plan is its headways. It gets trips only to be followed or exported."""

    shares_vehicles = False

    def count(self, plans: Mapping[int, Plan]) -> dict[int, Resources]:
        return {k: by_round_trips(self.periods[k], plan) for k, plan in plans.items()}

    def menu(self, period: int, fleet: float, progress: Progress) -> Menu:
        options = line_options(self.periods[period], fleet)
        return Menu(period, options, options.costs)

    def limits(
        self, menus: Sequence[Menu], fleet: float | None = None, hours: float | None = None
    ) -> Limits:
        budget = self.budget_hours if hours is None else hours
        return _SummedLimits(self.periods, self.plans, menus, fleet, budget)

    def as_run(self, plans: Mapping[int, Plan]) -> list[Scenario]:
        return self.periods

    def timed(
        self,
        outcomes: Sequence[Outcome],
        assign: Callable[[int, Scenario], Outcome],
        progress: Progress,
    ) -> list[Outcome]:
        return list(outcomes)

    def service(self) -> None:
        return None


class _SummedLimits(Limits):
    @cached_property
    def constraints(self) -> Constraints:
        if self.budget == np.inf:
            return self._of_periods
        left = np.array([self.budget - self._hours_elsewhere])
        return self._of_periods.plus([BUDGET], "vehicle-hours", left, self._hours)

    def hours(self, choice: Ints) -> float:
        return self._hours_elsewhere + float(self._hours[choice].sum())

    def fleet_needed(self, choice: Ints) -> int:
        return int(self.constraints.used(choice)[0])

    def allocate(self, costs: Floats, progress: Progress = silent) -> Ints | None:
        return allocate(self.options, self.constraints, costs)

    def _least_service(self, needed: Bools) -> Ints:
        return minimum_service(self.options, self.constraints, needed)

    @cached_property
    def _hours(self) -> Floats:
        """Each option's vehicle-hours, for all of each line's span."""
        minutes = []
        for menu in self.menus:
            parts = menu.options.parts
            in_service = minutes_in_service(self.periods[menu.period])[parts.line]
            minutes.append(menu.options.summed(parts.services.vehicles * in_service))
        return np.concatenate(minutes) / 60

    @cached_property
    def _hours_elsewhere(self) -> float:
        """The vehicle-hours of the periods that have no menu here."""
        with_menus = {menu.period for menu in self.menus}
        return sum(
            float(plan.vehicles @ minutes_in_service(self.periods[k])) / 60
            for k, plan in enumerate(self.other_plans)
            if plan and k not in with_menus
        )
