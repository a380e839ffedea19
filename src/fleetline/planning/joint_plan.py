"""The plans of periods that share a budget or the blocks of one feed, and what they take together.

On a feed, a plan's trips follow from its headways alone, and they are made here. The count of
vehicles, the export and the followed passengers all start from those trips.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from fleetline.errors import InputError
from fleetline.model.outcome import Outcome, Timing
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, silent
from fleetline.model.resources import Resources, by_round_trips
from fleetline.model.scenario import Scenario
from fleetline.model.schedule import Retimings
from fleetline.passengers.strategies.assigner import Assigner
from fleetline.planning.evaluator import Evaluator
from fleetline.service.offsets import coordinate_offsets
from fleetline.service.scheduler import Scheduler
from fleetline.service.transitions import Transitions


class JointPlan:
    """`plans` holds each period's plan so far. A period that has none yet runs as published."""

    def __init__(self, periods: Sequence[Scenario], plans: Sequence[Plan | None] = ()) -> None:
        self.periods = list(periods)
        self.plans: list[Plan | None] = list(plans) or [None] * len(periods)
        self.scheduler = Scheduler(self.periods) if periods[0].published else None
        self.transitions = Transitions(self.scheduler) if self.scheduler else None
        self._coordinated: dict[Retimings, Retimings] = {}

    @classmethod
    def of_today(cls, periods: Sequence[Scenario]) -> "JointPlan":
        """Return the periods' baselines, each with today's service as its plan."""
        baselines = [period.baseline for period in periods]
        return cls(baselines, [baseline.given_plan for baseline in baselines])

    def with_period(self, period: int, scenario: Scenario) -> "JointPlan":
        """Return a copy in which one period has other lines, and so no plan yet."""
        periods, plans = list(self.periods), list(self.plans)
        periods[period] = scenario
        plans[period] = None
        return JointPlan(periods, plans)

    @property
    def todays_hours(self) -> float:
        """The vehicle-hours of today's service in all the periods."""
        return sum(map(todays_hours, self.periods))

    @property
    def budget_hours(self) -> float:
        """The vehicle-hours of all periods together; infinite where no budget is set."""
        budget = self.periods[0].settings.budget
        if budget.of_today:
            return budget.of_today * self.todays_hours
        return budget.vehicle_hours or math.inf

    def retimings(self, plans: Sequence[Plan | None]) -> list[Retimings]:
        """Say how the plans alter the feed's trips, with any offsets that `coordinate` chose."""
        return [self._coordinated.get(line, line) for line in self._anchored(plans)]

    def _anchored(self, plans: Sequence[Plan | None]) -> list[Retimings]:
        """The same, with each new series still anchored on one of today's departures."""
        assert self.scheduler
        assert self.transitions
        return self.transitions.with_margins(tuple(self.scheduler.retimings(plans)))

    def resources(self, period: int, plan: Plan) -> Resources:
        """Count what a plan takes in its period, with the other periods' plans as they are."""
        return self.count({period: plan})[period]

    def count(self, plans: Mapping[int, Plan]) -> dict[int, Resources]:
        """Count what plans for some of the periods take, with the others' as they are."""
        if not self.scheduler:
            return {k: by_round_trips(self.periods[k], plan) for k, plan in plans.items()}
        every = [plans.get(k, plan) for k, plan in enumerate(self.plans)]
        trips = self.scheduler.blocked_trips(self.retimings(every))
        return {k: self.scheduler.counter.resources(trips, k, plan) for k, plan in plans.items()}

    def evaluator(
        self, period: int, progress: Progress = silent, assigner: Assigner | None = None
    ) -> Evaluator:
        return Evaluator(self.periods[period], progress, assigner, partial(self.resources, period))

    def coordinate(self, outcomes: Sequence[Outcome], progress: Progress) -> None:
        """Time a feed's new trips to each other. From here on, they are counted at those times."""
        if self.scheduler and self.periods[0].settings.timetable.coordinate:
            anchored = self._anchored(self.plans)
            timed = coordinate_offsets(self.scheduler, anchored, outcomes, progress)
            self._coordinated = dict(zip(anchored, timed, strict=True))

    @property
    def timing(self) -> Timing | None:
        return Timing(self.periods, self.retimings(self.plans)) if self.scheduler else None


def todays_hours(period: Scenario) -> float:
    """Return the vehicle-hours of today's service in one period."""
    if period.todays_use:
        return period.todays_use.hours
    if period.todays_plan is None:
        raise InputError(
            "A share of today's hours, as in budget.of_today, needs every line's headway_min. Fill "
            "them in, or give budget.vehicle_hours."
        )
    return float(np.sum(period.todays_plan.vehicles)) * period.settings.period.minutes / 60
