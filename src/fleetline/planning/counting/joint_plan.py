"""The plans of periods that share a budget or one feed's blocks, and what they take together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar, Self

import numpy as np

from fleetline.frequencies.options import LineServices, Options
from fleetline.model.arrays import Ints
from fleetline.model.outcome import Outcome
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, silent
from fleetline.model.resources import Resources, budget_hours, todays_hours
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service
from fleetline.model.two_way import each_line_alone
from fleetline.passengers.strategies.assigner import Assigner
from fleetline.planning.counting.limits import Limits, Menu
from fleetline.planning.evaluator import Evaluator


class JointPlan(ABC):
    """`plans` holds each period's plan so far. A period that has none yet runs as published."""

    # Whether lines and periods share vehicles, so that what a plan takes is no sum over its lines.
    shares_vehicles: ClassVar[bool]

    def __init__(self, periods: Sequence[Scenario], plans: Sequence[Plan | None] = ()) -> None:
        self.periods = list(periods)
        self.plans: list[Plan | None] = list(plans) or [None] * len(periods)

    @abstractmethod
    def count(self, plans: Mapping[int, Plan]) -> dict[int, Resources]:
        """Count what plans for some of the periods take, with the others' as they are."""

    @abstractmethod
    def menu(self, period: int, fleet: float, progress: Progress) -> Menu:
        """List a period's options, with what each takes."""

    @abstractmethod
    def limits(
        self, menus: Sequence[Menu], fleet: float | None = None, hours: float | None = None
    ) -> Limits:
        """Return the limits on some menus. `fleet` and `hours` take the place of the scenario's."""

    @abstractmethod
    def as_run(self, plans: Mapping[int, Plan]) -> list[Scenario]:
        """Return every period with the departures that passengers meet under some plans."""

    @abstractmethod
    def timed(
        self,
        outcomes: Sequence[Outcome],
        assign: Callable[[int, Scenario], Outcome],
        progress: Progress,
    ) -> list[Outcome]:
        """Time the plans' trips for the passengers of their `outcomes`, and return the outcomes at
        those times. `assign` gives one for a period as it then runs."""

    @abstractmethod
    def service(self) -> Service | None:
        """Return the trips and blocks that are counted, if that is how the count is made."""

    def today(self) -> Self:
        """Return the periods' baselines, each with today's service as its plan."""
        baselines = [period.baseline for period in self.periods]
        return type(self)(baselines, [baseline.given_plan for baseline in baselines])

    def with_period(self, period: int, scenario: Scenario) -> Self:
        """Return a copy in which one period has other lines, and so no plan yet."""
        periods, plans = list(self.periods), list(self.plans)
        periods[period] = scenario
        plans[period] = None
        return type(self)(periods, plans)

    @property
    def todays_hours(self) -> float:
        return todays_hours(self.periods)

    @property
    def budget_hours(self) -> float:
        return budget_hours(self.periods)

    def resources(self, period: int, plan: Plan) -> Resources:
        """Count what a plan takes in its period, with the other periods' plans as they are."""
        return self.count({period: plan})[period]

    def limits_on(self, period: int, plan: Plan) -> tuple[Limits, Ints]:
        """Return the limits on a menu that has just one plan, and the choice that is that plan."""
        scenario, rows = self.periods[period], np.arange(len(plan.limit) + 1)
        lines = each_line_alone(scenario.network)
        options = Options.priced(scenario, lines, LineServices(rows, plan))
        return self.limits([Menu(period, options, options.costs)]), rows[:-1]

    def evaluator(
        self, period: int, progress: Progress = silent, assigner: Assigner | None = None
    ) -> Evaluator:
        return Evaluator(self.periods[period], progress, assigner, partial(self.resources, period))
