"""What happens under a plan, and what planning has to say about it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import reduce
from operator import add
from typing import NamedTuple, TypeVar

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.flows import Flows
from fleetline.model.impacts import Impacts
from fleetline.model.moves import RankedMove
from fleetline.model.notes import Note
from fleetline.model.plan import Plan
from fleetline.model.resources import Resources, change_costs
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service
from fleetline.model.study import Study

Quantity = TypeVar("Quantity", float, Floats)

# Fewer refused boardings than this are rounding, and nobody is left behind.
NOBODY = 1e-6

NO_DEMAND = "There is no demand in the period, so nothing can be judged or recommended."


@dataclass(frozen=True, eq=False)
class Refusals:
    """Who is turned away in one slice. Quantities are for one hour."""

    share: Floats  # [group, leg], or a single row where all groups fare alike
    unserved: Floats  # [group, line]
    lost_revenue: Floats  # [group, line]
    vehicle_trips: Floats  # by line
    trips_over_limit: Floats  # those of them that pass the limit somewhere


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plan after passengers have responded. Totals are for the period, on a mean day."""

    scenario: Scenario
    plan: Plan
    resources: Resources
    flows: Sequence[Flows]  # for each slice
    refusals: Sequence[Refusals]
    hours: Sequence[float]  # the weight of each slice in a total
    # For each slice, the cost an hour of the trips that had a path today and have lost it.
    lost_paths: Sequence[float] = ()

    def holds_for(self, scenario: Scenario, plan: Plan) -> bool:
        """Whether a plan in a form of the same period offers passengers just what this one does."""
        return scenario.supply_key(plan) == self.scenario.supply_key(self.plan)

    def total(self, quantity: Callable[[Flows, Refusals], Quantity]) -> Quantity:
        """Add up an hourly quantity over the slices."""
        slices = zip(self.flows, self.refusals, self.hours, strict=True)
        return reduce(add, (quantity(flows, refusals) * hours for flows, refusals, hours in slices))

    @property
    def unserved(self) -> Floats:
        """Refused boardings by `[group, line]`."""
        return self.total(lambda _, refusals: refusals.unserved)

    @property
    def refuses_nobody(self) -> bool:
        """Where loads vary, some refusals are always expected, so under half a boarding is none."""
        return bool(self.unserved.sum() <= (0.5 if self.scenario.network.loads_vary else NOBODY))

    @property
    def vehicle_trips(self) -> Floats:
        return self.total(lambda _, refusals: refusals.vehicle_trips)

    @property
    def trips_over_limit(self) -> Floats:
        """Each line's vehicle trips that are expected to pass the limit somewhere."""
        return self.total(lambda _, refusals: refusals.trips_over_limit)

    @property
    def over_limit(self) -> Floats:
        """The share of each line's trips that pass the limit; NaN if it has no trips."""
        trips = self.vehicle_trips
        return self.trips_over_limit / np.where(trips > 0, trips, np.nan)

    @property
    def lost_revenue(self) -> Floats:
        return self.total(lambda _, refusals: refusals.lost_revenue)

    @property
    def perceived_minutes(self) -> float:
        return self.total(lambda flows, _: flows.perceived_minutes)

    @property
    def wait_minutes(self) -> float:
        return self.total(lambda flows, _: float(flows.line_wait_minutes.sum()))

    @property
    def unreachable(self) -> float:
        return self.total(lambda flows, _: flows.unreachable)

    @property
    def gap(self) -> float:
        return max(flows.gap for flows in self.flows)

    @property
    def cost_of_refusals(self) -> float:
        refusal = self.scenario.settings.costs.refusal
        return float(self.lost_revenue.sum() + refusal * self.unserved.sum())

    @property
    def cost_to_passengers(self) -> float:
        an_hour = self.scenario.settings.costs.passenger_hour
        return self.cost_of_refusals + an_hour * self.perceived_minutes / 60

    @property
    def cost_of_changes(self) -> float:
        lines = np.arange(len(self.plan.vehicles))
        return float(change_costs(self.scenario, lines, self.plan).sum())

    @property
    def cost_of_lost_paths(self) -> float:
        return sum(cost * hours for cost, hours in zip(self.lost_paths, self.hours, strict=False))

    @property
    def cost(self) -> float:
        """The objective: running the service, changing it, refusals and passengers' time."""
        service = self.resources.running_cost + self.cost_of_changes
        return float(service + self.cost_of_lost_paths + self.cost_to_passengers)


class Reason(StrEnum):
    """Why planning stopped."""

    OPTIMAL = "optimal"
    SETTLED = "settled"
    CYCLE = "cycle"
    STALLED = "stalled"
    ROUND_LIMIT = "round-limit"
    LOCAL_OPTIMUM = "local-optimum"
    DIMINISHING_RETURNS = "diminishing-returns"
    EVALUATION_LIMIT = "evaluation-limit"
    TIME_LIMIT = "time-limit"
    INTERRUPTED = "interrupted"
    NO_DEMAND = "no-demand"


@dataclass(frozen=True)
class Status:
    """How planning ended."""

    method: str
    reason: Reason
    proven: bool
    message: str
    costs: tuple[float, ...]  # of the best plan so far, after each evaluation
    periods: int = 1  # that were planned as one, and whose costs those are
    judged: int = 0  # the moves that were judged on the timetable, which have no such costs
    threshold_minutes: float | None = None  # what keeping within `people.threshold` cost


@dataclass(frozen=True, eq=False)
class Allowance:
    """A constraint, and how much of it a plan takes."""

    name: str
    used: float
    limit: float


class ServiceKind(StrEnum):
    """Which service an outcome is of."""

    TODAY = "Today"
    CHANGED = "Changed"  # the headways as given, after a scenario's changes
    PLAN = "Plan"

    @classmethod
    def as_given(cls, scenario: Scenario) -> "ServiceKind":
        return cls.CHANGED if scenario.is_changed else cls.TODAY


class Verdict(NamedTuple):
    """What planning has to say of one period. Each is a sentence, or empty if it does not apply."""

    refusals: str  # how many boardings are refused and where, and for a plan also why
    why_refused: str  # only the why, to go with another count of those left behind
    missed_standard: str  # why no plan was found that meets `fleet.max_over_limit`
    why_dearer: str  # why a plan's objective is worse than today's


@dataclass(frozen=True, eq=False)
class Solution:
    """One period's outcome, with its explanation."""

    kind: ServiceKind
    outcome: Outcome
    today: Outcome | None  # None where the outcome is today's, or there is no service today
    status: Status | None  # None where the plan was given
    held_by: Sequence[str]  # for each line
    gain: Floats  # the estimated fall in cost from one more vehicle; NaN where none can be added
    allowances: Sequence[Allowance]
    verdict: Verdict
    notes: Sequence[Note]
    impacts: Impacts | None  # against today
    # The trips and blocks that were counted, which the periods on one feed share. A network from
    # tables has neither, since its vehicles are counted from round trips.
    service: Service | None = None
    todays_service: Service | None = None  # `service` itself, where that is today's

    @property
    def todays_outcome(self) -> Outcome | None:
        """Today's service, whether it is the outcome itself or stands beside it."""
        if self.today is None and self.kind is ServiceKind.TODAY:
            return self.outcome
        return self.today


@dataclass(frozen=True, eq=False)
class Solutions:
    """A study's solutions, period after period."""

    by_period: Sequence[Solution]
    is_day: bool = False
    moves: Sequence[RankedMove] | None = None  # of a plan that was made on the timetable

    @property
    def kind(self) -> ServiceKind:
        """What the periods are together: a plan if any is, or else changed if any is."""
        kinds = {solution.kind for solution in self.by_period}
        return next(kind for kind in reversed(ServiceKind) if kind in kinds)

    @property
    def study(self) -> Study:
        """The periods as they were solved, with any short turns that planning added."""
        return Study(tuple(solution.outcome.scenario for solution in self.by_period), self.is_day)


@dataclass(frozen=True, eq=False)
class FrontierPoint:
    fleet: int
    plan: Plan
    resources: Resources
    cost: float
    unserved: float
    lost_revenue: float
    perceived_minutes: float
    refuses_nobody: bool


@dataclass(frozen=True, eq=False)
class FleetCurve:
    """The best plan found for each of several fleet sizes, from the smallest up."""

    scenario: Scenario
    points: Sequence[FrontierPoint]
    today: FrontierPoint | None
    enough: int | None  # the smallest fleet found that leaves nobody behind
    verdict: str
    evaluations: int
    notes: Sequence[Note]


@dataclass(frozen=True, eq=False)
class HoursPoint:
    """The best plan found within one budget."""

    budget: float  # in vehicle-hours
    share: float  # of today's hours
    outcomes: Sequence[Outcome]  # by period
    riders_change: float
    revenue_change: float


@dataclass(frozen=True, eq=False)
class HoursCurve:
    """The best plan found for each of several budgets, from the smallest up."""

    study: Study
    points: Sequence[HoursPoint]
    today: HoursPoint
    ending: Reason | None  # why it is incomplete, if it is
    evaluations: int
    notes: Sequence[Note]
