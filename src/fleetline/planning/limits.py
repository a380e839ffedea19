"""Whether a choice of options is within the fleet, the budget and the other constraints."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from fleetline.frequencies.constraints import (
    BUDGET,
    FLEET,
    SLACK,
    Constraints,
    constraints_on,
    pools,
)
from fleetline.frequencies.options import LineServices, Options
from fleetline.model.arrays import Floats, Ints, starts_of
from fleetline.model.clock import DAY_MIN
from fleetline.model.notes import Note, note
from fleetline.model.outcome import Allowance
from fleetline.model.plan import Plan
from fleetline.model.resources import minutes_in_service
from fleetline.model.two_way import each_line_alone
from fleetline.planning.joint_plan import JointPlan
from fleetline.planning.menus import Menu
from fleetline.service.vehicles.count import Usage

TRACKS, SPAN = "room on the tracks", "its span"
_HOURS_SLACK = 1e-6  # Hours are sums of many fractions.


class Limits:
    """The limits on some periods' options, with the other periods' plans as they are.

    On tables, every limit is a row of `constraints`. On a feed, vehicles and hours are those of a
    choice's blocks, and the rows for them have no limit.
    """

    def __init__(
        self,
        joint: JointPlan,
        menus: Sequence[Menu],
        fleet: float | None = None,
        hours: float | None = None,
    ) -> None:
        """`fleet` and `hours` take the place of the scenario's fleet and budget."""
        self.joint = joint
        self.menus = menus
        self.options = Options.together([menu.options for menu in menus])
        self._fleet = fleet
        self._first_row = starts_of([len(menu.options) for menu in menus])
        self._first_line = starts_of([menu.options.line_count for menu in menus])
        self._budget = joint.budget_hours if hours is None else hours
        self.constraints = self._constraints()

    def split(self, choice: Ints) -> list[Ints]:
        """Split a choice from all the menus into one from each."""
        parts = np.split(choice, self._first_line[1:-1])
        return [part - first for part, first in zip(parts, self._first_row, strict=False)]

    def plans(self, choice: Ints) -> list[Plan | None]:
        """Return every period's plan, with the choice made in those that have a menu here."""
        plans = list(self.joint.plans)
        for menu, part in zip(self.menus, self.split(choice), strict=True):
            plans[menu.period] = menu.options.plan(part)
        return plans

    def usage(self, plans: Sequence[Plan | None]) -> Usage:
        """Block the plans' trips, and count their vehicles and hours."""
        assert self.joint.scheduler
        return self.joint.scheduler.usage(self.joint.retimings(plans))

    def hours(self, choice: Ints) -> float:
        """Return the vehicle-hours of all the periods under a choice."""
        if self.joint.scheduler:
            return self.usage(self.plans(choice)).hours
        return self._hours_elsewhere + float(self._paper_hours[choice].sum())

    def is_over_budget(self, choice: Ints) -> bool:
        return self.hours(choice) > self._budget + _HOURS_SLACK

    def allow(self, choice: Ints) -> bool:
        return self.constraints.allow(choice) and max(self.excess(choice).values()) <= SLACK

    def excess(self, choice: Ints) -> dict[str, float]:
        """Return by how much a choice passes each limit. The planner's own limits come last, since
        those are the ones to name first when several are passed."""
        over = self.constraints.used(choice) - self.constraints.limits
        excess = dict.fromkeys((SPAN, TRACKS, BUDGET, *self.constraints.names), -np.inf)
        for name, by in zip(self.constraints.names, over.tolist(), strict=True):
            excess[name] = max(excess[name], by)
        if self.joint.scheduler:
            usage = self.usage(self.plans(choice))
            worst = (usage.vehicles - self.available).max(axis=1).tolist()
            excess |= zip(self._pools, worst, strict=True)
            excess[BUDGET] = usage.hours - self._budget - _HOURS_SLACK
            excess[SPAN] = usage.hidden_headways - self._todays.hidden_headways
            excess[TRACKS] = usage.conflicts - self._todays.conflicts
        return excess

    def allowances(self, choice: Ints) -> list[Allowance]:
        """List the limits that are set, with what a choice from one menu takes of each."""
        rules = self.constraints
        used: dict[str, float] = {}
        for name, taken in zip(rules.names, rules.used(choice).tolist(), strict=True):
            used[name] = max(used.get(name, taken), taken)  # A ceiling has a row for each slice.
        used[BUDGET] = used.get(BUDGET, 0.0) + self._hours_elsewhere
        limits = dict(zip(rules.names, rules.limits.tolist(), strict=True))
        limits[BUDGET] = self._budget
        if scheduler := self.joint.scheduler:
            period = self.menus[0].period
            usage = self.usage(self.plans(choice))
            peaks = usage.vehicles[:, scheduler.counter.minutes[period]].max(axis=1, initial=0)
            used |= zip(self._pools, map(float, peaks), strict=True)
            limits |= self._pool_sizes(period)
            # What rounding adds to a sum of hours must not read as over the budget.
            is_at_limit = 0 < usage.hours - self._budget <= _HOURS_SLACK
            used[BUDGET] = self._budget if is_at_limit else usage.hours
        return [
            Allowance(n, used[n], float(limit)) for n, limit in limits.items() if limit < np.inf
        ]

    def fleet_needed(self, choice: Ints) -> int:
        """Return the smallest fleet that can run a choice. Outside its period, only the minutes in
        which it has more vehicles out than today count."""
        if not (scheduler := self.joint.scheduler):
            return int(self.constraints.used(choice)[0])
        out = self.usage(self.plans(choice)).vehicles[0]
        counts = out > self._todays.vehicles[0]
        counts[scheduler.counter.minutes[self.menus[0].period]] = True
        return int(out[counts].max(initial=0))

    def transition_notes(self, choice: Ints) -> list[Note]:
        """Warn if a choice needs more vehicles just outside the periods than there are then, and
        more than it needs within them."""
        if not (scheduler := self.joint.scheduler):
            return []
        out = self.usage(self.plans(choice)).vehicles[0]
        within = out[np.r_[tuple(scheduler.counter.minutes)]].max(initial=0)
        over = np.where(out > np.maximum(self.available[0], within), out, 0)
        if not over.any():
            return []
        minute = int(over.argmax())
        time_min = scheduler.counter.clock_min(minute) % DAY_MIN
        return [
            note(
                "changeover-short-of-vehicles",
                time_min=time_min,
                needed=int(out[minute]),
                available=self.available[0, minute],
            )
        ]

    @cached_property
    def available(self) -> Floats:
        """The vehicles that may be out, by `[pool, minute]`."""
        assert self.joint.scheduler
        periods = range(len(self.joint.periods))
        sizes = np.array([list(self._pool_sizes(period).values()) for period in periods])
        return self.joint.scheduler.counter.limit_by_minute(sizes.T, self._todays.vehicles)

    @cached_property
    def _todays(self) -> Usage:
        return self.usage([period.todays_plan for period in self.joint.periods])

    @cached_property
    def _pools(self) -> list[str]:
        return list(pools(self.joint.periods[0]))

    def _pool_sizes(self, period: int) -> dict[str, float]:
        sizes = pools(self.joint.periods[period])
        if self._fleet is not None:
            sizes[FLEET] = self._fleet
        return {name: sizes.get(name, np.inf) for name in self._pools}

    @cached_property
    def _paper_hours(self) -> Floats:
        """Each option's vehicle-hours by the paper's count, for all of each line's span."""
        minutes = []
        for menu in self.menus:
            parts = menu.options.parts
            in_service = minutes_in_service(self.joint.periods[menu.period])[parts.line]
            minutes.append(menu.options.summed(parts.services.vehicles * in_service))
        return np.concatenate(minutes) / 60

    @cached_property
    def _hours_elsewhere(self) -> float:
        """The vehicle-hours of the periods that have no menu here, by the paper's count."""
        with_menus = {menu.period for menu in self.menus}
        return sum(
            float(plan.vehicles @ minutes_in_service(self.joint.periods[k])) / 60
            for k, plan in enumerate(self.joint.plans)
            if plan and k not in with_menus
        )

    def _constraints(self) -> Constraints:
        """Stack each period's rows below the last one's, and the budget's below all."""
        parts = []
        for menu in self.menus:
            scenario = self.joint.periods[menu.period]
            rows = constraints_on(scenario, menu.options)
            parts.append(rows if self._fleet is None else rows.with_fleet(self._fleet))
        units = tuple(unit for part in parts for unit in part.units)
        limits = np.concatenate([part.limits for part in parts])
        if self.joint.scheduler:
            limits[np.array(units) == "vehicles"] = np.inf
        names = tuple(name for part in parts for name in part.names)
        rules = Constraints(names, units, limits, block_diag(*(part.usage for part in parts)))
        if self.joint.scheduler or self._budget == np.inf:
            return rules
        left = np.array([self._budget - self._hours_elsewhere])
        return rules.plus([BUDGET], "vehicle-hours", left, self._paper_hours)


def limits_on(joint: JointPlan, period: int, plan: Plan) -> tuple[Limits, Ints]:
    """Return the limits on a menu that holds just one plan, and the choice that is that plan."""
    scenario = joint.periods[period]
    rows = np.arange(len(plan.limit) + 1)
    options = Options.priced(scenario, each_line_alone(scenario.network), LineServices(rows, plan))
    return Limits(joint, [Menu(period, options)]), rows[:-1]
