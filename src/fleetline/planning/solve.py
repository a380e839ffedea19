"""Evaluate a study's plans, or find them, and explain each beside today's service."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from fleetline.assignment.assigner import WarmStart
from fleetline.errors import InfeasibleError, InputError
from fleetline.model.outcome import Outcome, Reason, ServiceKind, Solution, Solutions, Status
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, silent, with_heading
from fleetline.model.scenario import Scenario
from fleetline.model.study import Study
from fleetline.model.text import listed
from fleetline.planning.allocator import Allocator
from fleetline.planning.estimates import estimate_costs
from fleetline.planning.exact import refuse_if_too_many
from fleetline.planning.explain import explain
from fleetline.planning.holds import Holds
from fleetline.planning.joint_plan import JointPlan
from fleetline.planning.methods import evaluate_as_given, plan_period, unproven
from fleetline.planning.planner import Planner
from fleetline.planning.stopping import StopCondition

_DESCRIBED = {
    ServiceKind.TODAY: "today's service",
    ServiceKind.CHANGED: "the changed service",
    ServiceKind.PLAN: "the plan",
}


class _Found(NamedTuple):
    """A period's outcome before it has been explained."""

    kind: ServiceKind
    outcome: Outcome
    today: Outcome | None = None  # where that was evaluated on the way
    status: Status | None = None
    holds: Holds | None = None


def evaluate_plans(study: Study, plans: Sequence[Plan], progress: Progress = silent) -> Solutions:
    """Evaluate each period's plan, or with no plans the service as the scenario gives it."""
    solutions: list[Solution] = []
    for part in _parts(study):
        first = len(solutions)
        chosen = plans[first : first + len(part.periods)] or list(map(_as_given, part.periods))
        joint = JointPlan(part.periods, chosen)
        found = []
        for k, (period, plan) in enumerate(zip(part.periods, chosen, strict=True)):
            kind = ServiceKind.PLAN if plans else ServiceKind.as_given(period)
            evaluate = joint.evaluator(k, _named(period, progress))
            found.append(_Found(kind, evaluate.from_cold_start(plan, _DESCRIBED[kind])[0]))
        solutions += _explained(joint, found, progress)
    return Solutions(solutions, study.is_day)


def find_plans(
    study: Study, progress: Progress = silent, stopping: StopCondition | None = None
) -> Solutions:
    """Plan every period of a study by its method."""
    stopping = stopping or StopCondition(study.settings.planning.time_limit_s)
    solutions: list[Solution] = []
    with stopping.catching_ctrl_c():
        for part in _parts(study):
            joint, found = _plan_together(part.periods, progress, stopping)
            solutions += _explained(joint, found, progress)
    return Solutions(solutions, study.is_day)


def todays_outcome(scenario: Scenario, progress: Progress) -> Outcome | None:
    """Evaluate the baseline of a study of one period, if every line has a headway there."""
    return _todays_outcome(JointPlan.of_today([scenario]), 0, progress)


def _todays_outcome(today: JointPlan, period: int, progress: Progress) -> Outcome | None:
    if (plan := today.plans[period]) is None:
        return None
    return today.evaluator(period, progress).from_cold_start(plan, _DESCRIBED[ServiceKind.TODAY])[0]


def _parts(study: Study) -> list[Study]:
    """Split a study into the runs of periods that can be planned together."""
    parts = study.split_by_feed()
    if len(parts) > 1 and study.settings.budget.is_set:
        raise InputError(
            "The periods use different feeds or dates, so they cannot share [budget]. "
            "Take them one at a time."
        )
    return parts


def _as_given(scenario: Scenario) -> Plan:
    if scenario.given_plan is None:
        lines = listed(line.id for line in scenario.network.lines if line.headway_min is None)
        table = scenario.settings.network.lines or "The lines table"
        raise InputError(
            f"{table}, column headway_min: line {lines} has none, so there is no service to "
            "evaluate. Fill it in, or give a plan."
        )
    return scenario.given_plan


def _explained(joint: JointPlan, found: Sequence[_Found], progress: Progress) -> list[Solution]:
    """Once every period has its plan, time the new trips, count all, and compare with today."""
    is_today = [period.kind is ServiceKind.TODAY and not period.status for period in found]
    baseline = joint
    if not all(is_today):
        progress("Timing the new trips")
        joint.coordinate([period.outcome for period in found])
        baseline = JointPlan.of_today(joint.periods)
    solutions = []
    for k, (kind, outcome, today, status, holds) in enumerate(found):
        outcome = replace(outcome, resources=joint.resources(k, outcome.plan))
        if today:
            today = replace(today, resources=baseline.resources(k, today.plan))
        elif not is_today[k]:
            today = _todays_outcome(baseline, k, _named(joint.periods[k], progress))
        solutions.append(explain(joint, k, kind, outcome, today, status, holds))
    return solutions


def _plan_together(
    periods: Sequence[Scenario], progress: Progress, stopping: StopCondition
) -> tuple[JointPlan, list[_Found]]:
    """Give periods that share a budget or blocks plans that fit together. Then improve each in
    turn, with the others as they are."""
    joint = JointPlan(periods)
    planners, given, found = {}, {}, {}
    for k, scenario in enumerate(periods):
        with _naming_in_errors(scenario):
            if scenario.demand.trips:
                planners[k] = Planner(joint, k, _named(scenario, progress), stopping)
                if scenario.settings.planning.method == "exact":
                    refuse_if_too_many(planners[k])
                given[k] = evaluate_as_given(planners[k])
            else:
                found[k] = _without_demand(joint, k, _named(scenario, progress))
                joint.plans[k] = found[k].outcome.plan
    is_shared = len(planners) > 1 and bool(joint.scheduler or joint.budget_hours < np.inf)
    if is_shared:
        _share_out(joint, planners, given)
    for k, planner in planners.items():
        scenario = periods[k]
        if len(periods) > 1:
            stopping.allow(scenario.settings.planning.time_limit_s)
        with _naming_in_errors(scenario):
            planner.join(joint)
            outcome, status, holds = plan_period(planner, given[k])
        if len(outcome.scenario.network.lines) > len(scenario.network.lines):
            joint = joint.with_period(k, outcome.scenario)
        joint.plans[k] = outcome.plan
        as_given = given[k]
        today = as_given[0] if as_given and not scenario.is_changed else None
        # The best plan for one period, with the others as they are, need not be best for the day.
        status = unproven(status) if is_shared else status
        found[k] = _Found(ServiceKind.PLAN, outcome, today, status, holds)
    return joint, [found[k] for k in sorted(found)]


def _share_out(
    joint: JointPlan,
    planners: Mapping[int, Planner],
    given: Mapping[int, tuple[Outcome, WarmStart] | None],
) -> None:
    """Give each period a first plan: the best for all together, if passengers kept their legs."""
    together = Allocator(joint, [planner.menu for planner in planners.values()])
    costs = []
    for k, planner in planners.items():
        options, as_given = planner.options, given[k]
        estimates = estimate_costs(as_given[0], options) if as_given else options.costs
        strands = planner.needed[options.line] & ~options.services.running
        costs.append(np.where(strands, np.inf, estimates))
    choice = together.allocate(np.concatenate(costs))
    plans = [planner.scenario.given_plan for planner in planners.values()]
    if choice is None and all(plans):
        nearest = together.options.nearest(reduce(Plan.followed_by, filter(None, plans)))
        choice = nearest if together.allow(nearest) else None
    if choice is None:
        choice = together.minimum(np.concatenate([p.needed for p in planners.values()]))
    joint.plans = together.plans(choice)
    for planner, part in zip(planners.values(), together.split(choice), strict=True):
        planner.feasible = part


def _without_demand(joint: JointPlan, period: int, progress: Progress) -> _Found:
    """Leave a period with no trips as it is given. An empty table is more likely a mistake than a
    reason to cut every line."""
    scenario = joint.periods[period]
    if plan := scenario.given_plan:
        kind, shown = ServiceKind.as_given(scenario), "today's service"
    else:
        planner = Planner(joint, period, silent, StopCondition())
        plan = planner.options.plan(planner.minimum)
        kind, shown = ServiceKind.PLAN, "minimum service"
    outcome, _ = joint.evaluator(period, progress).from_cold_start(plan, shown)
    message = f"Nothing was planned; the tables show {shown}."
    status = Status(scenario.settings.planning.method, Reason.NO_DEMAND, False, message, ())
    return _Found(kind, outcome, status=status)


def _named(period: Scenario, progress: Progress) -> Progress:
    return with_heading(period.name or "", progress)


@contextmanager
def _naming_in_errors(period: Scenario) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        if period.name:
            raise InfeasibleError(f"Period {period.name}: {error}") from None
        raise
