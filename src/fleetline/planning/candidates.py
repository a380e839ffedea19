"""Plans for one or more periods, once their passengers have been assigned."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fleetline.frequencies.options import Options
from fleetline.model.arrays import Floats, Ints
from fleetline.model.outcome import Outcome
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress
from fleetline.model.resources import Resources
from fleetline.passengers.strategies.assigner import Assigner, WarmStart
from fleetline.planning.estimates import (
    estimate_costs,
    estimate_leaving,
    estimate_responses,
    refusals_nearby,
)
from fleetline.planning.standard import Standard


@dataclass(frozen=True, eq=False)
class AssignedPeriod:
    """One period's passengers under a plan, and what they suggest that its options would cost.

    Most moves change one period of a day, so the others' are kept from candidate to candidate.
    """

    outcome: Outcome
    start: WarmStart
    options: Options
    assigner: Assigner
    standard: Standard
    progress: Progress

    def serves(self, plan: Plan, gap: float) -> bool:
        """Whether it is already the equilibrium of a plan, to within a gap."""
        assigned = self.outcome.plan
        same_headways = np.array_equal(assigned.headway_min, plan.headway_min)
        same_vehicles = np.array_equal(assigned.vehicle_type, plan.vehicle_type)
        return same_headways and same_vehicles and self.outcome.gap <= gap

    @cached_property
    def costs(self) -> Floats:
        return estimate_costs(self.outcome, self.options) + self.standard.estimates(self.outcome)

    @cached_property
    def responses(self) -> Floats:
        """A queue's response has no slope, so nothing is added for one."""
        if self.outcome.scenario.settings.assignment.crowding == "queue":
            return np.zeros(len(self.options))
        return estimate_responses(
            self.outcome, self.options, self.assigner, self.start, self.progress
        )


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A plan for each period that is being planned. Its figures are totals over those."""

    periods: Sequence[AssignedPeriod]
    plans: Sequence[Plan]
    # On a feed, blocks run from one period into the next, so these change with any of the plans.
    resources: Sequence[Resources]

    @cached_property
    def outcomes(self) -> list[Outcome]:
        rows = zip(self.periods, self.plans, self.resources, strict=True)
        return [replace(p.outcome, plan=plan, resources=taken) for p, plan, taken in rows]

    @cached_property
    def cost(self) -> float:
        return sum(outcome.cost for outcome in self.outcomes)

    @cached_property
    def penalty(self) -> float:
        """What is charged for the lines that miss the standard on trips over the limit."""
        return sum(period.standard.penalty(period.outcome) for period in self.periods)

    @property
    def cost_of_refusals(self) -> float:
        return sum(outcome.cost_of_refusals for outcome in self.outcomes)

    @property
    def wait_minutes(self) -> float:
        return sum(outcome.wait_minutes for outcome in self.outcomes)

    @cached_property
    def gap(self) -> float:
        return max(outcome.gap for outcome in self.outcomes)

    def option_costs(self) -> Floats:
        """Estimate each option's cost, if passengers kept their legs."""
        return np.concatenate([period.costs for period in self.periods])

    def leaving(self) -> Floats:
        """Estimate what it adds that passengers leave the lines that are thinned."""
        return np.concatenate([estimate_leaving(p.outcome, p.options) for p in self.periods])

    def refusals_nearby(self) -> Floats:
        return np.concatenate([refusals_nearby(p.outcome, p.options) for p in self.periods])


@dataclass(frozen=True, eq=False)
class Candidate:
    """A choice of options that has been evaluated. Its cost includes any penalties."""

    choice: Ints
    cost: float
    evaluation: Evaluation
    asked_gap: float
    options: Options

    @property
    def gap(self) -> float:
        return self.evaluation.gap

    @cached_property
    def estimates(self) -> Floats:
        """The change in cost from switching to each option, if passengers kept their legs."""
        return self._as_changes(self.evaluation.option_costs())

    def gradients(self) -> Iterator[Floats]:
        """Yield the change in cost from each option: first with passengers' response, where that
        has a slope, and then without."""
        responses = np.concatenate([period.responses for period in self.evaluation.periods])
        if responses.any():
            yield self.estimates + self._as_changes(responses)
        yield self.estimates

    def beats(self, other: "Candidate") -> bool:
        return self.cost < other.cost - rounding(other.cost)

    def clearly_beats(self, other: "Candidate") -> bool:
        """Whether it is cheaper by more than the two equilibria can be off."""
        return self.cost + self._error < other.cost - other._error - rounding(other.cost)

    @property
    def _error(self) -> float:
        """Minutes are off by about the gap, and refusals by a few times its root."""
        return (
            self.gap * self.evaluation.cost
            + 10 * math.sqrt(self.gap) * self.evaluation.cost_of_refusals
        )

    def _as_changes(self, costs: Floats) -> Floats:
        return costs - costs[self.choice][self.options.line]


def rounding(cost: float) -> float:
    """Costs closer than this are the same cost."""
    return 1e-11 * cost + 1e-12
