"""Judges choices after passengers have responded, and keeps the best."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from fleetline.assignment.assigner import Assigner, WarmStart
from fleetline.errors import InputError
from fleetline.frequencies.constraints import fleet_size, todays_need
from fleetline.frequencies.options import Options
from fleetline.model.arrays import Floats, Ints
from fleetline.model.outcome import NOBODY, Outcome, Reason
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, Step
from fleetline.model.resources import Resources, by_round_trips, change_costs
from fleetline.model.scenario import Scenario
from fleetline.planning.estimates import estimate_costs, estimate_responses
from fleetline.planning.evaluator import Evaluator
from fleetline.planning.fitting import Fitting
from fleetline.planning.menus import menu_of
from fleetline.planning.stopping import Stop, StopCondition
from fleetline.planning.stranding import lines_needed
from fleetline.planning.study import Study


@dataclass(frozen=True, eq=False)
class Trial:
    choice: Ints
    cost: float
    outcome: Outcome
    start: WarmStart
    asked_gap: float
    options: Options
    assigner: Assigner

    @cached_property
    def estimates(self) -> Floats:
        """The change in cost from each option, if passengers kept their legs."""
        return self._as_changes(estimate_costs(self.outcome, self.options))

    @cached_property
    def _responses(self) -> Floats:
        return self._as_changes(
            estimate_responses(self.outcome, self.options, self.assigner, self.start)
        )

    def outlooks(self) -> Iterator[Floats]:
        """The estimates with passengers' response, where it has a slope, and then without."""
        if self.outcome.scenario.settings.assignment.crowding != "queue":
            yield self.estimates + self._responses
        yield self.estimates

    def beats(self, other: "Trial") -> bool:
        return self.cost < other.cost - rounding(other.cost)

    def clearly_beats(self, other: "Trial") -> bool:
        """Whether it is cheaper by more than the two equilibria can be off."""
        return self.cost + self._error < other.cost - other._error - rounding(other.cost)

    @property
    def _error(self) -> float:
        """Minutes are off by about the gap, and refusals by a few times its root."""
        gap = self.outcome.gap
        return gap * self.cost + 10 * math.sqrt(gap) * self.outcome.cost_of_refusals

    def _as_changes(self, costs: Floats) -> Floats:
        return costs - costs[self.choice][self.options.line]


class Judge:
    """Holds what the methods share: the options, the constraints, the budget and the best plan."""

    def __init__(
        self,
        study: Study,
        period: int,
        progress: Progress,
        stopping: StopCondition,
        fleet: float | None = None,
    ) -> None:
        """`fleet` takes the place of the scenario's."""
        size = _known_fleet(study.periods[period]) if fleet is None else fleet
        self.menu = menu = menu_of(study, period, size, progress)
        self.scenario, self.options, self.stopping = menu.paired.scenario, menu.options, stopping
        self.evaluate = Evaluator(self.scenario, progress, count=self._resources)
        self.limits = Fitting(study, [menu], fleet)
        self._no_path, self.needed = lines_needed(self.evaluate, self.options)
        self.today: Outcome | None = None  # whose mean wait is to be kept
        self.best: Trial | None = None
        self.costs: list[float] = []  # of the best plan so far, after each evaluation
        self._first, self._last = 0, math.inf  # the counts of evaluations that a budget spans
        self.stage = "Planning"

    def _resources(self, plan: Plan) -> Resources:
        if not self.limits.study.scheduler:
            return by_round_trips(self.scenario, plan)
        return self.limits.study.resources(self.menu.period, self.menu.paired.apart(plan))

    @cached_property
    def minimum(self) -> Ints:
        """Minimum service. Raises `InfeasibleError` if not even that fits."""
        return self.limits.minimum(self.needed)

    @cached_property
    def feasible(self) -> Ints:
        """A choice that is known to fit: on a feed today's if it does, and else minimum service."""
        today = self.scenario.today
        if (
            self.scenario.published
            and today
            and self.limits.allow(own := self.options.nearest(today))
        ):
            return own
        return self.minimum

    def allow(self, evaluations: float) -> None:
        """Stop after this many more."""
        self._first, self._last = len(self.costs), len(self.costs) + evaluations

    def allocate(self, costs: Floats) -> Ints | None:
        return self.limits.allocate(costs)

    def least_cost(self, rows: Ints) -> Floats:
        """What some options cost at least. On a feed, what their trips cost is only an estimate."""
        if not self.scenario.published:
            return self.options.costs[rows]
        return change_costs(
            self.scenario, self.options.line[rows], self.options.services.take(rows)
        )

    def trial(
        self, choice: Ints, gap: float | None, start: WarmStart | None, *, settle: bool = False
    ) -> Trial:
        """One evaluation. Raises `Stop` when the budget or the time is spent."""
        if len(self.costs) >= self._last:
            raise Stop(Reason.EVALUATION_LIMIT)
        self.stopping.check()
        best = f", best cost {self.best.cost:,.6g}" if self.best else ""
        spent = (len(self.costs) - self._first) / (self._last - self._first)
        detail = f"plan {len(self.costs) + 1:,}{best}"
        self.evaluate.progress(Step(self.stage, detail, spent, at_most=True))
        plan = self.options.services.take(choice)
        outcome, end = self.evaluate(
            plan, gap, start, lambda _gap: self.stopping.check(), settle=settle
        )
        cost = self.cost(outcome)
        self.costs.append(self.best.cost if self.best else cost)
        gap = gap or self.scenario.settings.assignment.gap
        return Trial(choice, cost, outcome, end, gap, self.options, self.evaluate.assigner)

    def afresh(self, trial: Trial, gap: float) -> Trial:
        """The same choice from a cold start. Warm starts lag behind a run of small moves, and so
        show gains that are not there."""
        return self.trial(trial.choice, gap, None, settle=True) if trial.outcome.gap else trial

    def cost(self, outcome: Outcome) -> float:
        """A plan that strands trips is ruled out, and one that lengthens the wait is behind
        today."""
        if outcome.unreachable > self._no_path + NOBODY:
            return math.inf
        if (
            self.today
            and (longer := outcome.wait_minutes / (self.today.wait_minutes or 1) - 1) > 1e-6
        ):
            return outcome.cost + self.today.cost * (1 + longer)
        return outcome.cost

    def set_best(self, trial: Trial) -> None:
        self.best = trial
        self.costs[-1] = trial.cost

    def keep_if_best(self, trial: Trial) -> bool:
        to_beat = self.best.cost - rounding(self.best.cost) if self.best else math.inf
        better = trial.cost < to_beat
        if better:
            self.set_best(trial)
        return better


def rounding(cost: float) -> float:
    """Costs closer than this are the same cost."""
    return 1e-11 * cost + 1e-12


def _known_fleet(scenario: Scenario) -> float:
    unsized = [
        f"[[fleets]] {fleet.name}: vehicles"
        for fleet in scenario.settings.fleets
        if fleet.vehicles is None and todays_need(scenario, fleet.name) is None
    ]
    if (size := fleet_size(scenario)) is None or unsized:
        raise InputError(
            f"{next(iter(unsized), 'fleet.vehicles')} is missing, and not every line has a "
            "headway_min to take it from. Set it."
        )
    return size
