"""What all planning methods share: the options and their limits, the evaluation of a choice after
passengers have responded, and the incumbent, which is the best candidate so far.

Periods that share a budget or blocks are planned as one problem, with an option to choose for each
line in each period. So every method moves hours between periods as it does between lines.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import starmap

import numpy as np

from fleetline.errors import InfeasibleError, InputError
from fleetline.frequencies.constraints import fleet_size, todays_need
from fleetline.model.arrays import Floats, Ints
from fleetline.model.outcome import NOBODY, Outcome, Reason
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, Step, silent, with_heading
from fleetline.model.resources import Resources
from fleetline.model.scenario import Scenario
from fleetline.passengers.strategies.assigner import WarmStart
from fleetline.planning import tuning
from fleetline.planning.candidates import AssignedPeriod, Candidate, Evaluation
from fleetline.planning.counting.joint_plan import JointPlan
from fleetline.planning.counting.limits import Menu
from fleetline.planning.standard import Standard, dearest_plan
from fleetline.planning.stopping import Stop, StopCondition
from fleetline.planning.stranding import lines_needed


class Planner:
    """Plans some of the periods of a joint plan, with the others' plans as they are."""

    def __init__(
        self,
        joint: JointPlan,
        periods: Sequence[int],
        progress: Progress,
        stopping: StopCondition,
        fleet: float | None = None,
    ) -> None:
        """`fleet` takes the place of the scenario's."""
        self.joint = joint
        self.periods = periods
        self.scenarios = [joint.periods[k] for k in periods]
        self.settings = self.scenarios[0].settings  # for the method, which all the periods share
        self.stopping = stopping
        self.evaluators = [
            joint.evaluator(k, with_heading(joint.periods[k].name or "", progress)) for k in periods
        ]
        self.progress = progress if len(periods) > 1 else self.evaluators[0].progress
        self.menus = [self._menu(i, fleet) for i in range(len(periods))]
        self.limits = joint.limits(self.menus, fleet)
        self.options = self.limits.options
        self.effort = tuning.combined(
            [tuning.effort_for(e.scenario.settings, e.assigner.work) for e in self.evaluators]
        )
        self._is_large = sum(e.assigner.work for e in self.evaluators) > tuning.LARGE_WORK
        options = list(zip(self.scenarios, (menu.options for menu in self.menus), strict=True))
        charge = sum(starmap(dearest_plan, options))
        self._standards = [Standard(*period, charge) for period in options]
        needs = list(starmap(lines_needed, options))
        self._least_unreachable = [unreachable for unreachable, _ in needs]
        self.needed = np.concatenate([lines for _, lines in needs])
        self.wait_to_keep: Evaluation | None = None  # whose mean wait no plan may lengthen
        self.incumbent: Candidate | None = None
        self.costs: list[float] = []  # of the incumbent, after each evaluation
        self.stage = "Planning"  # as the progress names it
        self._as_given: Evaluation | None = None
        self._first_evaluation = 0
        self._last_evaluation = math.inf

    def _menu(self, i: int, fleet: float | None) -> Menu:
        scenario = self.scenarios[i]
        size = _known_fleet(scenario) if fleet is None else fleet
        try:
            return self.joint.menu(self.periods[i], size, self.evaluators[i].progress)
        except InfeasibleError as error:
            raise error.in_period(scenario.name) from None

    @property
    def best(self) -> Candidate:
        """The incumbent, for use once there is one."""
        assert self.incumbent is not None
        return self.incumbent

    @cached_property
    def minimum(self) -> Ints:
        """Minimum service. Raises `InfeasibleError` if not even that fits."""
        try:
            return self.limits.minimum(self.needed)
        except InfeasibleError as error:
            raise (self._placed(error) if self.scenarios[0].name else error) from None

    def _placed(self, error: InfeasibleError) -> InfeasibleError:
        """Name the period that has no feasible plan even by itself, with no budget, if any."""
        first_lines = np.cumsum([menu.options.line_count for menu in self.menus])[:-1]
        for menu, needed in zip(self.menus, np.split(self.needed, first_lines), strict=True):
            try:
                self.joint.limits([menu], hours=np.inf).minimum(needed)
            except InfeasibleError as alone:
                return alone.in_period(self.joint.periods[menu.period].name)
        return error

    @cached_property
    def feasible(self) -> Ints:
        """A choice that is known to fit. On a feed or in a day that is the given service if it
        does, and otherwise it is minimum service."""
        if self.given_plans and self.prefers_given:
            choice = self.nearest(self.given_plans)
            if self.limits.allow(choice):
                return choice
        return self.minimum

    @property
    def prefers_given(self) -> bool:
        """Whether a plan must be better than the given service, and not only as good."""
        return self.joint.shares_vehicles or len(self.joint.periods) > 1

    @cached_property
    def given_plans(self) -> list[Plan]:
        """Each period's headways as the scenario gives them; empty unless all have those."""
        plans = [scenario.given_plan for scenario in self.scenarios]
        return list(filter(None, plans)) if all(plans) else []

    @cached_property
    def least_costs(self) -> Floats:
        return np.concatenate([menu.least_costs for menu in self.menus])

    def plans(self, choice: Ints) -> list[Plan]:
        """Return a choice as a plan for each of the periods."""
        parts = zip(self.menus, self.limits.split(choice), strict=True)
        return [menu.options.plan(part) for menu, part in parts]

    def nearest(self, plans: Sequence[Plan]) -> Ints:
        """Return the choice that is most like a plan for each of the periods."""
        return self.options.nearest(reduce(Plan.followed_by, plans))

    def set_limits(self, *, fleet: float | None = None, hours: float | None = None) -> None:
        """Plan for another fleet or another budget from now on."""
        self.limits = self.joint.limits(self.menus, fleet, hours)

    def stop_after(self, evaluations: float) -> None:
        """Allow this many evaluations more."""
        self._first_evaluation = len(self.costs)
        self._last_evaluation = len(self.costs) + evaluations

    def allocate(self, costs: Floats) -> Ints | None:
        return self.limits.allocate(costs, self._report_step)

    def candidate(
        self, choice: Ints, gap: float | None, start: Evaluation | None, *, settle: bool = False
    ) -> Candidate:
        """Evaluate a choice, with a warm `start` from a nearby one if there is any. Raises `Stop`
        when the evaluations or the time are spent."""
        return self.counted(choice, gap, self.assign(choice, gap, start, settle=settle))

    def assign(
        self, choice: Ints, gap: float | None, start: Evaluation | None, *, settle: bool = False
    ) -> list[AssignedPeriod]:
        """Make the first half of an evaluation, in which passengers respond to a choice."""
        if len(self.costs) >= self._last_evaluation:
            raise Stop(Reason.EVALUATION_LIMIT)
        self.stopping.check()
        self._report_progress()
        plans = self.plans(choice)
        # Any count will do here, since an `Evaluation` puts its own into the outcomes.
        resources = start.resources if start else self._count(plans)
        periods = []
        for i, (evaluate, plan) in enumerate(zip(self.evaluators, plans, strict=True)):
            near = start.periods[i] if start else None
            if near and near.serves(plan, gap or evaluate.scenario.settings.assignment.gap):
                periods.append(near)
                continue
            warm = near.start if near else None
            outcome, end = evaluate(
                plan, gap, warm, self._after_pass, settle=settle, resources=resources[i]
            )
            periods.append(self._assigned(i, outcome, end))
        self.costs.append(self.incumbent.cost if self.incumbent else math.inf)
        return periods

    def counted(self, choice: Ints, gap: float | None, periods: list[AssignedPeriod]) -> Candidate:
        """Finish an evaluation by counting what the choice takes, from its blocks on a feed."""
        plans = self.plans(choice)
        evaluation = Evaluation(periods, plans, self._count(plans))
        cost = self.cost(evaluation)
        if not self.incumbent:
            self.costs[-1] = cost
        return Candidate(
            choice, cost, evaluation, gap or self.settings.assignment.gap, self.options
        )

    def from_cold_start(self, candidate: Candidate, gap: float) -> Candidate:
        """Evaluate a candidate again with no warm start. Warm starts lag behind a run of small
        moves, and so show gains that are not there."""
        if not candidate.gap:
            return candidate
        return self.candidate(candidate.choice, gap, None, settle=True)

    def for_report(self, plans: Sequence[Plan], what: str) -> Evaluation:
        """Evaluate plans as a report does: on their own departures, and from a cold start. This is
        not one of the method's evaluations, and so is never stopped. `what` names the plans."""
        as_run = self.joint.as_run(dict(zip(self.periods, plans, strict=True)))
        return self._from_cold_start([as_run[k] for k in self.periods], plans, what)

    def evaluate_as_given(self) -> Evaluation | None:
        """Evaluate the headways that the scenario gives, if it gives every line one."""
        if plans := self.given_plans:
            self._as_given = self._from_cold_start(self.scenarios, plans, "today's service")
        return self._as_given

    def _from_cold_start(
        self, scenarios: Sequence[Scenario], plans: Sequence[Plan], what: str
    ) -> Evaluation:
        resources = self._count(plans)
        periods = []
        for i, (scenario, plan) in enumerate(zip(scenarios, plans, strict=True)):
            given = self._as_given.periods[i] if self._as_given else None
            if given and given.outcome.holds_for(scenario, plan):
                periods.append(replace(given, outcome=replace(given.outcome, scenario=scenario)))
            else:
                evaluate = self.evaluators[i].on(scenario)
                periods.append(
                    self._assigned(i, *evaluate.from_cold_start(plan, what, resources[i]))
                )
        return Evaluation(periods, plans, resources)

    def cost(self, evaluation: Evaluation) -> float:
        """Return the cost with its penalties. A plan that leaves trips without a path is ruled out,
        and one that lengthens a wait that is to be kept ranks behind today."""
        for outcome, least in zip(evaluation.outcomes, self._least_unreachable, strict=True):
            if outcome.unreachable > least + NOBODY:
                return math.inf
        cost = evaluation.cost + evaluation.penalty
        if today := self.wait_to_keep:
            longer = evaluation.wait_minutes / (today.wait_minutes or 1) - 1
            if longer > 1e-6:
                return cost + today.cost * (1 + longer)
        return cost

    def _assigned(self, i: int, outcome: Outcome, end: WarmStart) -> AssignedPeriod:
        evaluator = self.evaluators[i]
        progress = evaluator.progress if self._is_large else silent
        return AssignedPeriod(
            outcome, end, self.menus[i].options, evaluator.assigner, self._standards[i], progress
        )

    def _count(self, plans: Sequence[Plan]) -> list[Resources]:
        return list(self.joint.count(dict(zip(self.periods, plans, strict=True))).values())

    def set_incumbent(self, candidate: Candidate) -> None:
        self.incumbent = candidate
        self.costs[-1] = candidate.cost

    def keep_if_best(self, candidate: Candidate) -> bool:
        """Make a candidate the incumbent if it is cheaper, and return whether it was."""
        is_best = candidate.beats(self.incumbent) if self.incumbent else candidate.cost < math.inf
        if is_best:
            self.set_incumbent(candidate)
        return is_best

    def _after_pass(self, gap: float) -> None:
        self.stopping.check()
        self._report_step(f"gap {gap:.1e}")

    def _report_step(self, step: str) -> None:
        """Report the steps within an evaluation, where one takes seconds."""
        if self._is_large:
            self._report_progress(step)

    def _report_progress(self, *steps: str) -> None:
        detail = f"plan {len(self.costs) + 1:,}"
        if self.incumbent:
            detail += f", best objective {self.incumbent.cost:,.6g}"
        allowed = self._last_evaluation - self._first_evaluation
        spent = (len(self.costs) - self._first_evaluation) / allowed
        self.progress(Step(self.stage, ", ".join((detail, *steps)), spent))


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
