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
from fleetline.frequencies.options import Options
from fleetline.model.arrays import Floats, Ints, starts_of
from fleetline.model.clock import format_clock
from fleetline.model.outcome import Allowance
from fleetline.model.plan import Plan
from fleetline.model.text import amount, counted
from fleetline.planning.menus import Menu
from fleetline.planning.mirrors import Paired
from fleetline.planning.study import Study
from fleetline.vehicles.count import Usage

TRACKS, SPAN = "room on the tracks", "its span"
_HOURS_SLACK = 1e-6


class Limits:
    """For the options of some of a study's periods, with the other periods' plans as they are.

    On tables, every limit is a row of `constraints`. On a feed, vehicles and hours are those of a
    choice's blocks, and the rows for them have no limit.
    """

    def __init__(self, study: Study, menus: Sequence[Menu], fleet: float | None = None) -> None:
        """`fleet` takes the place of the scenario's."""
        self.study, self.menus, self._fleet = study, menus, fleet
        self.options = Options.together([menu.options for menu in menus])
        self._first_row = starts_of([len(menu.options) for menu in menus])
        self._first_line = starts_of([len(menu.options.line_start) - 1 for menu in menus])
        self._budget = study.budget
        self.constraints = self._constraints()

    def split(self, choice: Ints) -> list[Ints]:
        """As a choice from each of the menus."""
        parts = np.split(choice, self._first_line[1:-1])
        return [part - first for part, first in zip(parts, self._first_row, strict=False)]

    def plans(self, choice: Ints) -> list[Plan | None]:
        """For all of the study's periods."""
        plans = list(self.study.plans)
        for menu, own in zip(self.menus, self.split(choice), strict=True):
            plans[menu.period] = menu.paired.apart(menu.options.services.take(own))
        return plans

    def usage(self, plans: Sequence[Plan | None]) -> Usage:
        assert self.study.scheduler
        return self.study.scheduler.usage(self.study.changes(plans))

    def allow(self, choice: Ints) -> bool:
        return self.constraints.allow(choice) and max(self.excess(choice).values()) <= SLACK

    def excess(self, choice: Ints) -> dict[str, float]:
        """By how much it passes each limit, with the one that would tell a planner most last."""
        over = self.constraints.used(choice) - self.constraints.limits
        excess = dict.fromkeys((SPAN, TRACKS, BUDGET, *self.constraints.names), -np.inf)
        for name, own in zip(self.constraints.names, over.tolist(), strict=True):
            excess[name] = max(excess[name], own)
        if self.study.scheduler:
            usage = self.usage(self.plans(choice))
            excess |= zip(
                self._pools, (usage.vehicles - self.most).max(axis=1).tolist(), strict=True
            )
            excess[BUDGET] = usage.hours - self._budget - _HOURS_SLACK
            excess[SPAN] = usage.unclear - self._todays.unclear
            excess[TRACKS] = usage.conflicts - self._todays.conflicts
        return excess

    def allowances(self, choice: Ints) -> list[Allowance]:
        """The limits that are set, for a choice from one menu."""
        rules = self.constraints
        used: dict[str, float] = {}
        for name, own in zip(rules.names, rules.used(choice).tolist(), strict=True):
            used[name] = max(used.get(name, own), own)  # A ceiling has a row for each slice.
        limits = dict(zip(rules.names, rules.limits.tolist(), strict=True))
        used[BUDGET], limits[BUDGET] = used.get(BUDGET, 0.0) + self._hours_elsewhere, self._budget
        if scheduler := self.study.scheduler:
            usage, period = self.usage(self.plans(choice)), self.menus[0].period
            peaks = usage.vehicles[:, scheduler.count.minutes[period]].max(axis=1, initial=0)
            used |= zip(self._pools, map(float, peaks), strict=True)
            limits |= self._sizes(period)
            # What rounding adds to a sum of hours must not read as over the budget.
            is_at_limit = 0 < usage.hours - self._budget <= _HOURS_SLACK
            used[BUDGET] = self._budget if is_at_limit else usage.hours
        return [
            Allowance(n, used[n], float(limit)) for n, limit in limits.items() if limit < np.inf
        ]

    def fleet_needed(self, choice: Ints) -> int:
        """The smallest whole fleet that it fits."""
        if not (scheduler := self.study.scheduler):
            return int(self.constraints.used(choice)[0])
        out = self.usage(self.plans(choice)).vehicles[0]
        counts = out > self._todays.vehicles[0]
        counts[scheduler.count.minutes[self.menus[0].period]] = True
        return int(out[counts].max(initial=0))

    def at_the_edges(self, choice: Ints) -> list[str]:
        """A warning where it needs more vehicles just outside the periods than it may, and than it
        does within them."""
        if not (scheduler := self.study.scheduler):
            return []
        out = self.usage(self.plans(choice)).vehicles[0]
        within = out[np.r_[tuple(scheduler.count.minutes)]].max(initial=0)
        over = np.where(out > np.maximum(self.most[0], within), out, 0)
        if not over.any():
            return []
        minute = int(over.argmax())
        clock = format_clock(scheduler.count.clock_min(minute) % 1_440)
        return [
            f"At {clock}, while the service changes over, it needs "
            f"{counted(int(out[minute]), 'vehicle')}, against {amount(self.most[0, minute])} that "
            "there are then."
        ]

    @cached_property
    def most(self) -> Floats:
        """By `[pool, minute]`, the vehicles that may be out."""
        assert self.study.scheduler
        sizes = np.array([list(self._sizes(k).values()) for k in range(len(self.study.periods))])
        return self.study.scheduler.count.most(sizes.T, self._todays.vehicles)

    @cached_property
    def _todays(self) -> Usage:
        return self.usage([period.before for period in self.study.periods])

    @cached_property
    def _pools(self) -> list[str]:
        return list(pools(self.study.periods[0]))

    def _sizes(self, period: int) -> dict[str, float]:
        sizes = pools(self.study.periods[period])
        if self._fleet is not None:
            sizes[FLEET] = self._fleet
        return {name: sizes.get(name, np.inf) for name in self._pools}

    @cached_property
    def _hours_elsewhere(self) -> float:
        """By the paper's count, in the periods that have no menu here."""
        ours = {menu.period for menu in self.menus}
        return sum(
            int(plan.vehicles.sum()) * self.study.periods[k].settings.period.minutes / 60
            for k, plan in enumerate(self.study.plans)
            if plan and k not in ours
        )

    def _constraints(self) -> Constraints:
        """Each period's rows after the last one's, and then the budget's."""
        parts, hours = [], []
        for menu in self.menus:
            scenario, services = menu.paired.scenario, menu.options.services
            own = constraints_on(scenario, menu.options.line, services)
            parts.append(own if self._fleet is None else own.with_fleet(self._fleet))
            hours.append(services.vehicles * scenario.settings.period.minutes / 60)
        units = tuple(unit for part in parts for unit in part.units)
        limits = np.concatenate([part.limits for part in parts])
        if self.study.scheduler:
            limits[np.array(units) == "vehicles"] = np.inf
        names = tuple(name for part in parts for name in part.names)
        rules = Constraints(names, units, limits, block_diag(*(part.usage for part in parts)))
        if self.study.scheduler or self._budget == np.inf:
            return rules
        left = np.array([self._budget - self._hours_elsewhere])
        return rules.plus([BUDGET], "vehicle-hours", left, np.concatenate(hours))


def limits_on(study: Study, period: int, plan: Plan) -> tuple[Limits, Ints]:
    """With a period's plan as its only choice."""
    scenario, lines = study.periods[period], np.arange(len(plan.limit) + 1)
    options = Options.priced(scenario, lines, plan, np.zeros(len(plan.limit), np.bool_))
    return Limits(study, [Menu(period, Paired(scenario, joined=False), options)]), lines[:-1]
