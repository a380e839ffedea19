"""Whether a choice of options is within the fleet, the budget and the other constraints."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from fleetline.errors import InfeasibleError
from fleetline.frequencies.constraints import BUDGET, SLACK, Constraints, constraints_on
from fleetline.frequencies.headways import bounds_on_thinning
from fleetline.frequencies.options import Options
from fleetline.model.arrays import Bools, Floats, Ints, starts_of
from fleetline.model.notes import Note
from fleetline.model.outcome import Allowance
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, silent
from fleetline.model.resources import todays_hours
from fleetline.model.scenario import Scenario
from fleetline.model.text import amount, listed
from fleetline.model.two_way import two_way_lines

TRACKS, SPAN = "room on the tracks", "its span"
HOURS_SLACK = 1e-6  # Hours are sums of many fractions.


@dataclass(frozen=True, eq=False)
class Menu:
    period: int
    options: Options
    least_costs: Floats  # what each option costs at least, where its own cost is an estimate


@dataclass(eq=False)
class Limits(ABC):
    """The limits on some periods' options, with the `other_plans` as they are."""

    periods: Sequence[Scenario]
    other_plans: Sequence[Plan | None]  # by period; those of the menus' periods are not used
    menus: Sequence[Menu]
    fleet: float | None  # in place of the scenario's
    budget: float  # in vehicle-hours

    def __post_init__(self) -> None:
        self.options = Options.together([menu.options for menu in self.menus])
        self._first_row = starts_of([len(menu.options) for menu in self.menus])
        self._first_line = starts_of([menu.options.line_count for menu in self.menus])

    @property
    @abstractmethod
    def constraints(self) -> Constraints:
        """The limits that are sums over the options."""

    @property
    def estimates(self) -> Constraints:
        """The constraints, with linear rows that stand in for any other limits."""
        return self.constraints

    @abstractmethod
    def hours(self, choice: Ints) -> float:
        """Return the vehicle-hours of all the periods under a choice."""

    @abstractmethod
    def fleet_needed(self, choice: Ints) -> int:
        """Return the smallest fleet that can run a choice from one menu."""

    @abstractmethod
    def allocate(self, costs: Floats, progress: Progress = silent) -> Ints | None:
        """Return the cheapest choice that fits, or None. An infinite cost rules an option out."""

    @abstractmethod
    def _least_service(self, needed: Bools) -> Ints:
        """As `minimum`, where there is no budget."""

    def forget_charges(self) -> None:  # noqa: B027
        """Drop what was learned from the choices so far, before turning to quite different ones."""

    def notes(self, choice: Ints) -> list[Note]:
        """Say what it takes to change over to a choice from one menu, and back."""
        return []

    def split(self, choice: Ints) -> list[Ints]:
        """Split a choice from all the menus into one from each."""
        parts = np.split(choice, self._first_line[1:-1])
        return [part - first for part, first in zip(parts, self._first_row, strict=False)]

    def plans(self, choice: Ints) -> list[Plan | None]:
        """Return every period's plan, with the choice made in those that have a menu here."""
        plans = list(self.other_plans)
        for menu, part in zip(self.menus, self.split(choice), strict=True):
            plans[menu.period] = menu.options.plan(part)
        return plans

    def allow(self, choice: Ints) -> bool:
        return self.constraints.allow(choice) and max(self.excess(choice).values()) <= SLACK

    def excess(self, choice: Ints) -> dict[str, float]:
        """Return by how much a choice passes each limit. The planner's own limits come last, since
        those are the ones to name first when several are passed."""
        over = self.constraints.used(choice) - self.constraints.limits
        excess = dict.fromkeys((SPAN, TRACKS, BUDGET, *self.constraints.names), -np.inf)
        for name, by in zip(self.constraints.names, over.tolist(), strict=True):
            excess[name] = max(excess[name], by)
        return excess

    def allowances(self, choice: Ints) -> list[Allowance]:
        """List the limits that are set, with what a choice from one menu takes of each."""
        taken = self._allowances(choice).values()
        return [allowance for allowance in taken if allowance.limit < np.inf]

    def _allowances(self, choice: Ints) -> dict[str, Allowance]:
        rules, found = self.constraints, dict[str, Allowance]()
        rows = zip(rules.names, rules.used(choice).tolist(), rules.limits.tolist(), strict=True)
        for name, used, limit in rows:  # A ceiling has a row for each slice.
            found[name] = Allowance(
                name, max(used, found[name].used) if name in found else used, limit
            )
        hours = self.hours(choice)
        # What rounding adds to a sum of hours must not read as over the budget.
        hours = self.budget if 0 < hours - self.budget <= HOURS_SLACK else hours
        return found | {BUDGET: Allowance(BUDGET, hours, float(self.budget))}

    def minimum(self, needed: Bools) -> Ints:
        """Return minimum service: the least that runs the `needed` lines and fits. If there is
        none, the error says why."""
        if self.budget == np.inf:
            return self._least_service(needed)
        least = replace(self, budget=np.inf).minimum(needed)
        if self.hours(least) > self.budget + HOURS_SLACK:
            raise InfeasibleError(f"No plan is feasible: {self._budget_shortfall(least)}")
        return least

    def _budget_shortfall(self, least: Ints) -> str:
        """Name the fewest hours that the bounds on headways allow, and the bound to lift. That is
        the one which holds the lines that have most of those hours."""
        hours = self.hours(least)
        # The figures are rounded up, so that either can be given as the budget.
        needs = f"{math.ceil(10 * hours - 1e-6) / 10:,g}"
        if all(period.todays_plan for period in self.periods):
            share = math.ceil(1_000 * hours / todays_hours(self.periods) - 1e-6) / 1_000
            needs += f", or {share:g} of today's"
        held = Counter[tuple[str, ...]]()
        for menu, part in zip(self.menus, self.split(least), strict=True):
            scenario = self.periods[menu.period]
            vehicles = menu.options.services.vehicles[part].tolist()
            for line, count in zip(two_way_lines(scenario.network), vehicles, strict=True):
                if count and not (line.is_held or line.is_unsteady):
                    bounds = bounds_on_thinning(line, scenario.settings)
                    held[bounds] += count * round(scenario.settings.period.minutes)
        remedy = "Raise the budget, or remove lines or shorten their spans with [[changes]]."
        if bounds := next((bounds for bounds, _ in held.most_common() if bounds), ()):
            remedy = f"Raise the budget, or allow longer headways by raising {listed(bounds)}."
        return (
            f"the budget allows {amount(self.budget)} vehicle-hours, but minimum service needs "
            f"{needs}. {remedy}"
        )

    @cached_property
    def _of_periods(self) -> Constraints:
        """Each period's constraints, stacked below the last one's."""
        parts = [constraints_on(self.periods[menu.period], menu.options) for menu in self.menus]
        if self.fleet is not None:
            parts = [part.with_fleet(self.fleet) for part in parts]
        return Constraints(
            names=tuple(name for part in parts for name in part.names),
            units=tuple(unit for part in parts for unit in part.units),
            limits=np.concatenate([part.limits for part in parts]),
            usage=block_diag(*(part.usage for part in parts)),
        )
