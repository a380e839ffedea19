"""What all planning methods share for one period: its options and limits, the evaluation of a
choice after passengers have responded, and the incumbent, which is the best candidate so far."""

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
from fleetline.model.progress import Progress, Step
from fleetline.model.resources import change_costs
from fleetline.model.scenario import Scenario
from fleetline.planning import tuning
from fleetline.planning.allocator import Allocator
from fleetline.planning.estimates import estimate_costs, estimate_responses
from fleetline.planning.joint_plan import JointPlan
from fleetline.planning.menus import menu_of
from fleetline.planning.stopping import Stop, StopCondition
from fleetline.planning.stranding import lines_needed


@dataclass(frozen=True, eq=False)
class Candidate:
    """A choice that has been evaluated."""

    choice: Ints
    cost: float
    outcome: Outcome
    start: WarmStart
    asked_gap: float
    options: Options
    assigner: Assigner

    @cached_property
    def estimates(self) -> Floats:
        """The change in cost from switching to each option, if passengers kept their legs."""
        return self._as_changes(estimate_costs(self.outcome, self.options))

    @cached_property
    def _responses(self) -> Floats:
        return self._as_changes(
            estimate_responses(self.outcome, self.options, self.assigner, self.start)
        )

    def gradients(self) -> Iterator[Floats]:
        """Yield the change in cost from each option: first with passengers' response, and then
        without. A queue's response has no slope, so there is only the second."""
        if self.outcome.scenario.settings.assignment.crowding != "queue":
            yield self.estimates + self._responses
        yield self.estimates

    def beats(self, other: "Candidate") -> bool:
        return self.cost < other.cost - rounding(other.cost)

    def clearly_beats(self, other: "Candidate") -> bool:
        """Whether it is cheaper by more than the two equilibria can be off."""
        return self.cost + self._error < other.cost - other._error - rounding(other.cost)

    @property
    def _error(self) -> float:
        """Minutes are off by about the gap, and refusals by a few times its root."""
        gap = self.outcome.gap
        return gap * self.cost + 10 * math.sqrt(gap) * self.outcome.cost_of_refusals

    def _as_changes(self, costs: Floats) -> Floats:
        return costs - costs[self.choice][self.options.line]


class Planner:
    def __init__(
        self,
        joint: JointPlan,
        period: int,
        progress: Progress,
        stopping: StopCondition,
        fleet: float | None = None,
    ) -> None:
        """`fleet` takes the place of the scenario's."""
        self.scenario = joint.periods[period]
        self.stopping = stopping
        size = _known_fleet(self.scenario) if fleet is None else fleet
        self.menu = menu_of(joint, period, size, progress)
        self.options = self.menu.options
        self.evaluate = joint.evaluator(period, progress)
        self.limits = Allocator(joint, [self.menu], fleet)
        self.effort = tuning.effort_for(self.scenario.settings, self.evaluate.assigner.work)
        self._least_unreachable, self.needed = lines_needed(self.scenario, self.options)
        self.wait_to_keep: Outcome | None = None  # whose mean wait no plan may lengthen
        self.incumbent: Candidate | None = None
        self.costs: list[float] = []  # of the incumbent, after each evaluation
        self.stage = "Planning"  # as the progress names it
        self._first_evaluation = 0
        self._last_evaluation = math.inf

    @property
    def best(self) -> Candidate:
        """The incumbent, for use once there is one."""
        assert self.incumbent is not None
        return self.incumbent

    @cached_property
    def minimum(self) -> Ints:
        """Minimum service. Raises `InfeasibleError` if not even that fits."""
        return self.limits.minimum(self.needed)

    @cached_property
    def feasible(self) -> Ints:
        """A choice that is known to fit: on a feed the given service if it does, and otherwise
        minimum service."""
        given = self.scenario.given_plan
        if self.scenario.published and given:
            choice = self.options.nearest(given)
            if self.limits.allow(choice):
                return choice
        return self.minimum

    @cached_property
    def least_costs(self) -> Floats:
        """What each option costs at least. On a feed, what its trips cost is only an estimate."""
        if not self.scenario.published:
            return self.options.costs
        parts = self.options.parts
        return self.options.summed(change_costs(self.scenario, parts.line, parts.services))

    def join(self, joint: JointPlan, fleet: float | None = None) -> None:
        """Take the limits that follow from the other periods' plans as they now are."""
        self.limits = Allocator(joint, [self.menu], fleet)
        self.evaluate = joint.evaluator(
            self.menu.period, self.evaluate.progress, self.evaluate.assigner
        )

    def stop_after(self, evaluations: float) -> None:
        """Allow this many evaluations more."""
        self._first_evaluation = len(self.costs)
        self._last_evaluation = len(self.costs) + evaluations

    def allocate(self, costs: Floats) -> Ints | None:
        return self.limits.allocate(costs)

    def candidate(
        self, choice: Ints, gap: float | None, start: WarmStart | None, *, settle: bool = False
    ) -> Candidate:
        """Evaluate a choice. Raises `Stop` when the evaluations or the time are spent."""
        if len(self.costs) >= self._last_evaluation:
            raise Stop(Reason.EVALUATION_LIMIT)
        self.stopping.check()
        self._report_progress()
        outcome, end = self.evaluate(
            self.options.plan(choice), gap, start, lambda _gap: self.stopping.check(), settle=settle
        )
        cost = self.cost(outcome)
        self.costs.append(self.incumbent.cost if self.incumbent else cost)
        gap = gap or self.scenario.settings.assignment.gap
        return Candidate(choice, cost, outcome, end, gap, self.options, self.evaluate.assigner)

    def from_cold_start(self, candidate: Candidate, gap: float) -> Candidate:
        """Evaluate a candidate again with no warm start. Warm starts lag behind a run of small
        moves, and so show gains that are not there."""
        if not candidate.outcome.gap:
            return candidate
        return self.candidate(candidate.choice, gap, None, settle=True)

    def cost(self, outcome: Outcome) -> float:
        """Return an outcome's cost with its penalties. One that leaves trips without a path is
        ruled out, and one that lengthens a wait that is to be kept ranks behind today."""
        if outcome.unreachable > self._least_unreachable + NOBODY:
            return math.inf
        if today := self.wait_to_keep:
            longer = outcome.wait_minutes / (today.wait_minutes or 1) - 1
            if longer > 1e-6:
                return outcome.cost + today.cost * (1 + longer)
        return outcome.cost

    def set_incumbent(self, candidate: Candidate) -> None:
        self.incumbent = candidate
        self.costs[-1] = candidate.cost

    def keep_if_best(self, candidate: Candidate) -> bool:
        """Make a candidate the incumbent if it is cheaper, and return whether it was."""
        is_best = candidate.beats(self.incumbent) if self.incumbent else candidate.cost < math.inf
        if is_best:
            self.set_incumbent(candidate)
        return is_best

    def _report_progress(self) -> None:
        detail = f"plan {len(self.costs) + 1:,}"
        if self.incumbent:
            detail += f", best cost {self.incumbent.cost:,.6g}"
        allowed = self._last_evaluation - self._first_evaluation
        spent = (len(self.costs) - self._first_evaluation) / allowed
        self.evaluate.progress(Step(self.stage, detail, spent, at_most=True))


def rounding(cost: float) -> float:
    """Costs closer than this are the same cost."""
    return 1e-11 * cost + 1e-12


def _known_fleet(scenario: Scenario) -> float:
    """Return the size of the whole fleet. Raises if that, or a named fleet's, is unknown."""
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
