"""Periods that are planned together, since they share a budget or the blocks of one feed."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fleetline.assignment.assigner import Assigner
from fleetline.errors import InputError
from fleetline.model.outcome import Outcome, Timing
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, silent
from fleetline.model.resources import Resources, by_round_trips
from fleetline.model.scenario import Scenario
from fleetline.model.schedule import Changes
from fleetline.planning.evaluator import Evaluator
from fleetline.timetabling.edges import Edges
from fleetline.timetabling.offsets import coordinated
from fleetline.timetabling.scheduler import Scheduler


class Study:
    """`plans` are those that the periods have so far. One that has none runs as published."""

    def __init__(self, periods: Sequence[Scenario], plans: Sequence[Plan | None] = ()) -> None:
        self.periods = list(periods)
        self.plans: list[Plan | None] = list(plans) or [None] * len(periods)
        self.scheduler = Scheduler(self.periods) if periods[0].published else None
        self.edges = Edges(self.scheduler) if self.scheduler else None
        self._coordinated: dict[Changes, Changes] = {}

    @classmethod
    def of_today(cls, periods: Sequence[Scenario]) -> "Study":
        """Before any changes."""
        baselines = [period.baseline for period in periods]
        return cls(baselines, [baseline.today for baseline in baselines])

    def with_period(self, period: int, scenario: Scenario) -> "Study":
        """With other lines in one period, which then has no plan."""
        periods = [*self.periods[:period], scenario, *self.periods[period + 1 :]]
        return Study(periods, self.with_plan(period, None))

    def with_plan(self, period: int, plan: Plan | None) -> list[Plan | None]:
        return [*self.plans[:period], plan, *self.plans[period + 1 :]]

    @property
    def budget(self) -> float:
        """In vehicle-hours; infinite where there is none."""
        budget = self.periods[0].settings.budget
        if budget.of_today:
            return budget.of_today * sum(map(_todays_hours, self.periods))
        return budget.vehicle_hours or math.inf

    def changes(self, plans: Sequence[Plan | None]) -> list[Changes]:
        return [self._coordinated.get(own, own) for own in self._anchored(plans)]

    def _anchored(self, plans: Sequence[Plan | None]) -> list[Changes]:
        assert self.scheduler
        assert self.edges
        return self.edges.eased(tuple(self.scheduler.changes(plans)))

    def resources(self, period: int, plan: Plan) -> Resources:
        """What a plan takes in its period, with the other periods' plans as they are."""
        if not self.scheduler:
            return by_round_trips(self.periods[period], plan)
        duties = self.scheduler.duties(self.changes(self.with_plan(period, plan)))
        return self.scheduler.count.resources(duties, period, plan)

    def evaluator(
        self, period: int, progress: Progress = silent, assigner: Assigner | None = None
    ) -> Evaluator:
        return Evaluator(self.periods[period], progress, assigner, partial(self.resources, period))

    def coordinate(self, outcomes: Sequence[Outcome]) -> None:
        """Time the new trips of a feed's plans to each other. They are counted so from here on."""
        if self.scheduler and self.periods[0].settings.timetable.coordinate:
            anchored = self._anchored(self.plans)
            timed = coordinated(self.scheduler, anchored, outcomes, self.budget)
            self._coordinated = dict(zip(anchored, timed, strict=True))

    @property
    def timing(self) -> Timing | None:
        return Timing(self.periods, self.changes(self.plans)) if self.scheduler else None


def _todays_hours(period: Scenario) -> float:
    if period.todays_use:
        return period.todays_use.hours
    if (today := period.baseline.today) is None:
        raise InputError(
            "budget.of_today needs today's hours, and not every line has a headway_min. Fill them "
            "in, or give budget.vehicle_hours."
        )
    return float(np.sum(today.vehicles)) * period.settings.period.minutes / 60
