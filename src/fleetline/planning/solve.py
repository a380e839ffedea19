"""Evaluate a study's plans, or find them, and explain each beside today's service."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import starmap
from typing import NamedTuple

import numpy as np

from fleetline.errors import InputError
from fleetline.frequencies.constraints import with_one_fleet
from fleetline.model.impacts import Impacts
from fleetline.model.outcome import Outcome, Reason, ServiceKind, Solution, Solutions, Status
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, silent, with_heading
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service
from fleetline.model.study import Study
from fleetline.model.text import listed
from fleetline.planning.counting import joint_plan_of
from fleetline.planning.counting.joint_plan import JointPlan
from fleetline.planning.evaluator import Evaluator
from fleetline.planning.explain import explain, holds_of_plan
from fleetline.planning.impacts import against_today
from fleetline.planning.methods import Planned, plan_lines, with_short_turns
from fleetline.planning.planner import Planner
from fleetline.planning.stopping import StopCondition
from fleetline.planning.strategies_compared import with_lost_paths
from fleetline.planning.warnings import unused_budget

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

    @property
    def is_planned(self) -> bool:
        return self.status is not None and self.status.reason is not Reason.NO_DEMAND


def evaluate_plans(
    study: Study,
    plans: Sequence[Plan],
    progress: Progress = silent,
    *,
    followed_today: Service | None = None,
) -> Solutions:
    """Evaluate each period's plan, or with no plans the service as the scenario gives it.

    A caller that follows passengers through a feed passes today's service as `followed_today`, so
    that it is not made again. Its journeys will tell the winners and losers, so those are left out.
    """
    solutions: list[Solution] = []
    for part in parts_of(study):
        first = len(solutions)
        chosen = plans[first : first + len(part.periods)] or list(map(as_given, part.periods))
        joint = joint_plan_of(part.periods, chosen)
        found = []
        for k, period in enumerate(joint.as_run({})):
            kind = ServiceKind.PLAN if plans else ServiceKind.as_given(period)
            found.append(_Found(kind, _assigned(joint, k, period, kind, progress)))
        solutions += _explained(joint, found, followed_today, progress)
    return Solutions(solutions, study.is_day)


def find_headways(
    study: Study, progress: Progress, stopping: StopCondition, followed_today: Service | None = None
) -> Solutions:
    """Give every line a headway in each period, by one of the paper's methods."""
    solutions: list[Solution] = []
    for part in parts_of(study):
        joint, found = _plan_together(part.periods, progress, stopping)
        explained = _explained(joint, found, followed_today, progress)
        unused = tuple(unused_budget(explained, joint.budget_hours))
        solutions += [replace(each, notes=(*each.notes, *unused)) for each in explained]
    return Solutions(solutions, study.is_day)


def todays_outcome(scenario: Scenario, progress: Progress) -> Outcome | None:
    """Evaluate the baseline of a study of one period, if every line has a headway there."""
    return next(iter(todays_outcomes([scenario], progress)), None)


def todays_outcomes(periods: Sequence[Scenario], progress: Progress) -> list[Outcome]:
    """Evaluate the baseline of each period in which every line has a headway."""
    baselines = [period.baseline for period in periods]
    today = joint_plan_of(baselines, [baseline.given_plan for baseline in baselines])
    return [
        _assigned(today, k, period, ServiceKind.TODAY, progress)
        for k, period in enumerate(today.as_run({}))
        if period.given_plan
    ]


def _assigned(
    joint: JointPlan,
    period: int,
    as_run: Scenario,
    kind: ServiceKind,
    progress: Progress,
    known: Outcome | None = None,
) -> Outcome:
    """Return the outcome of one period's plan, as it is reported. It takes the passengers of one
    that is `known` if they meet the same service."""
    plan = joint.plans[period]
    assert plan
    resources = joint.resources(period, plan)
    if known and known.holds_for(as_run, plan):
        return replace(known, scenario=as_run, plan=plan, resources=resources)
    evaluate = Evaluator(as_run, _named(as_run, progress))
    return evaluate.from_cold_start(plan, _DESCRIBED[kind], resources)[0]


def parts_of(study: Study) -> list[Study]:
    """Split a study into the runs of periods that can be planned together."""
    parts = study.with_periods(with_one_fleet(study.periods)).split_by_feed()
    if len(parts) > 1 and study.settings.budget.is_set:
        raise InputError(
            "The periods use different feeds or dates, so they cannot share [budget]. "
            "Take them one at a time."
        )
    return parts


def as_given(scenario: Scenario) -> Plan:
    """Return a period's service as its scenario gives it, or raise `InputError`."""
    if scenario.given_plan is None:
        lines = listed(line.id for line in scenario.network.lines if line.headway_min is None)
        table = scenario.settings.network.lines or "The lines table"
        raise InputError(
            f"{table}, column headway_min: line {lines} has none, so there is no service to "
            "evaluate. Fill it in, or give a plan."
        )
    return scenario.given_plan


def _explained(
    joint: JointPlan, found: Sequence[_Found], followed_today: Service | None, progress: Progress
) -> list[Solution]:
    """Once every period has its plan, time the new trips, count all, and compare with today."""
    is_today = all(period.kind is ServiceKind.TODAY and not period.status for period in found)
    baseline = joint
    # What holds a planned line is judged as planning saw it, before its trips are timed.
    holds = {}
    for k, period in enumerate(found):
        if period.is_planned:
            _named(joint.periods[k], progress)("Finding what holds each line")
            holds[k] = holds_of_plan(joint, k, period.outcome)
    outcomes = [period.outcome for period in found]

    def assign(k: int, as_run: Scenario) -> Outcome:
        as_run = as_run.with_notes(*outcomes[k].scenario.notes)
        return _assigned(joint, k, as_run, found[k].kind, progress, outcomes[k])

    if not is_today:
        if any(period.status for period in found):  # Some were assigned before all had plans.
            outcomes = list(starmap(assign, enumerate(joint.as_run({}))))
        outcomes = joint.timed(outcomes, assign, progress)
        baseline = joint.today()
    todays_service = followed_today or baseline.service() if any(baseline.plans) else None
    services = todays_service if is_today else joint.service(), todays_service

    def compare(outcome: Outcome, today: Outcome) -> tuple[Outcome, Impacts | None]:
        if followed_today and outcome.scenario.demand.trips:
            return with_lost_paths(outcome, today), None
        return against_today(outcome, today)

    solutions = []
    for k, todays_period in enumerate(baseline.as_run({})):
        kind, _, today, status = found[k]
        outcome = replace(outcomes[k], resources=joint.resources(k, outcomes[k].plan))
        # A period's blocks may differ from today's even if only a period beside it does.
        if baseline.plans[k] and not is_today:
            today = _assigned(baseline, k, todays_period, ServiceKind.TODAY, progress, today)
            _named(joint.periods[k], progress)("Comparing with today")
        solutions.append(
            explain(joint, k, kind, outcome, today, services, status, holds.get(k), compare)
        )
    return solutions


def _plan_together(
    periods: Sequence[Scenario], progress: Progress, stopping: StopCondition
) -> tuple[JointPlan, list[_Found]]:
    """Plan periods that share a budget or blocks as one problem, and any others one by one."""
    joint = joint_plan_of(periods)
    found: dict[int, _Found] = {}
    for k, scenario in enumerate(periods):
        if not scenario.demand.trips:
            found[k] = _without_demand(joint, k, _named(scenario, progress))
            joint.plans[k] = found[k].outcome.plan
    to_plan = [k for k in range(len(periods)) if k not in found]
    is_shared = joint.shares_vehicles or joint.budget_hours < np.inf
    for group in [to_plan] if is_shared and to_plan else [[k] for k in to_plan]:
        if len(periods) > 1:
            stopping.allow(time_limit_s([periods[k] for k in group]))
        outcomes, status, given, _ = plan_lines(Planner(joint, group, progress, stopping))
        for k, outcome in zip(group, outcomes, strict=True):
            joint.plans[k] = outcome.plan
        for i, k in enumerate(group):
            planned = with_short_turns(joint, k, Planned([outcomes[i]], status), progress, stopping)
            (outcome,), status, *_ = planned
            joint = planned.joint or joint
            joint.plans[k] = outcome.plan
            today = given.outcomes[i] if given and not periods[k].is_changed else None
            found[k] = _Found(ServiceKind.PLAN, outcome, today)
        found |= {k: found[k]._replace(status=status) for k in group}
    return joint, [found[k] for k in sorted(found)]


def time_limit_s(periods: Sequence[Scenario]) -> float:
    """Return how long some periods may take together, since the setting is for each of them."""
    return sum(period.settings.planning.time_limit_s or np.inf for period in periods)


def _without_demand(joint: JointPlan, period: int, progress: Progress) -> _Found:
    """Leave a period with no trips as it is given. An empty table is more likely a mistake than a
    reason to cut every line."""
    scenario = joint.periods[period]
    if plan := scenario.given_plan:
        kind, shown = ServiceKind.as_given(scenario), "today's service"
    else:
        planner = Planner(joint, [period], silent, StopCondition())
        plan = planner.plans(planner.minimum)[0]
        kind, shown = ServiceKind.PLAN, "minimum service"
    outcome, _ = joint.evaluator(period, progress).from_cold_start(plan, shown)
    message = f"Nothing was planned; the tables show {shown}."
    status = Status(scenario.settings.planning.method, Reason.NO_DEMAND, False, message, ())
    return _Found(kind, outcome, status=status)


def _named(period: Scenario, progress: Progress) -> Progress:
    return with_heading(period.name or "", progress)
