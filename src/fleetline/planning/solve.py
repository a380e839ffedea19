"""Evaluate given plans, or find them by the scenario's method."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from fleetline.assignment.assigner import WarmStart
from fleetline.errors import InfeasibleError, InputError
from fleetline.model.arrays import Ints
from fleetline.model.outcome import Outcome, Reason, Solution, Status
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, silent, under
from fleetline.model.scenario import Scenario, sharing_a_feed
from fleetline.model.text import listed
from fleetline.planning import exact
from fleetline.planning.alternate import alternate
from fleetline.planning.effort import effort_for
from fleetline.planning.estimates import estimate_costs
from fleetline.planning.explain import Holds, explain, what_holds
from fleetline.planning.fitting import Fitting
from fleetline.planning.judge import Judge
from fleetline.planning.limits import limits_on
from fleetline.planning.optional import choose_lines
from fleetline.planning.restarts import search_from
from fleetline.planning.short_turns import with_candidates, with_only
from fleetline.planning.stopping import Stop, StopCondition
from fleetline.planning.study import Study

_ENDINGS = {
    Reason.SETTLED: "Alternating settled on one plan.",
    Reason.CYCLE: "Alternating fell into a cycle; this is the best plan that it visited.",
    Reason.STALLED: "Alternating stopped improving; this is the best plan that it visited.",
    Reason.ROUND_LIMIT: "Alternating reached planning.max_rounds; this is the best plan visited.",
    Reason.LOCAL_OPTIMUM: "None of the nearby plans that were tried is better.",
    Reason.DIMINISHING_RETURNS: "The search stopped when it was gaining next to nothing; with "
    "planning.max_evaluations it goes on.",
    Reason.EVALUATION_LIMIT: "The search used up planning.max_evaluations; more may do better.",
    Reason.TIME_LIMIT: "The time limit was reached; this is the best plan so far.",
    Reason.INTERRUPTED: "Planning was interrupted; this is the best plan so far.",
    Reason.OPTIMAL: "Every feasible plan was evaluated or ruled out by a bound.",
}
_TODAY = "today's service"
_CUT_SHORT = (Reason.TIME_LIMIT, Reason.INTERRUPTED)
_OTHER_SETS = 3  # of optional lines, from which the search starts too


class _Found(NamedTuple):
    outcome: Outcome
    given: Outcome | None = None  # under the headways as given, where that came by the way
    status: Status | None = None
    holds: Holds | None = None


def evaluate_plans(
    periods: Mapping[str, Scenario], plans: Sequence[Plan], progress: Progress = silent
) -> dict[str, Solution]:
    """Each period's plan, or with none the service as given; beside today's if it differs."""
    given, solutions = dict(zip(periods, plans, strict=False)), dict[str, Solution]()
    for named in _studies(periods):
        study = Study([*named.values()], [given.get(n) or _as_given(p) for n, p in named.items()])
        found = []
        for k, (name, plan) in enumerate(zip(named, study.plans, strict=True)):
            assert plan
            what = (
                "the plan" if plans else "the changed service" if named[name].unchanged else _TODAY
            )
            outcome, _ = study.evaluator(k, under(name, progress)).afresh(plan, what)
            found.append(_Found(outcome, None if plans else outcome))
        solutions |= _concluded(study, [*named], found, progress)
    return solutions


def find_plans(
    periods: Mapping[str, Scenario],
    progress: Progress = silent,
    stopping: StopCondition | None = None,
) -> dict[str, Solution]:
    first, solutions = next(iter(periods.values())), dict[str, Solution]()
    stopping = stopping or StopCondition(first.settings.planning.time_limit_s)
    with stopping.catching_ctrl_c():
        for named in _studies(periods):
            study, found = _plan_study(named, progress, stopping)
            solutions |= _concluded(study, [*named], found, progress)
    return solutions


def todays_outcome(scenario: Scenario, progress: Progress) -> Outcome | None:
    """For a study of one period."""
    if (today := scenario.baseline.today) is None:
        return None
    return Study.of_today([scenario]).evaluator(0, progress).afresh(today, _TODAY)[0]


def _studies(periods: Mapping[str, Scenario]) -> list[dict[str, Scenario]]:
    studies = sharing_a_feed(periods)
    if len(studies) > 1 and any(period.settings.budget.is_set for period in periods.values()):
        raise InputError(
            "The periods use different feeds or dates, so they cannot share [budget]. "
            "Take them one at a time."
        )
    return studies


def _as_given(scenario: Scenario) -> Plan:
    if scenario.today is None:
        lines = listed(line.id for line in scenario.network.lines if line.headway_min is None)
        table = scenario.settings.network.lines or "The lines table"
        raise InputError(
            f"{table}, column headway_min: line {lines} has none, so there is no service to "
            "evaluate. Fill it in, or give a plan."
        )
    return scenario.today


def _concluded(
    study: Study, names: Sequence[str], found: Sequence[_Found], progress: Progress
) -> dict[str, Solution]:
    """Every period now has its plan, so the new trips can be timed and all can be counted."""
    is_today = [
        not own.status and own.given is own.outcome and not own.outcome.scenario.unchanged
        for own in found
    ]
    if not all(is_today):
        progress("Timing the new trips")
        study.coordinate([own.outcome for own in found])
    unchanged, solutions = study if all(is_today) else Study.of_today(study.periods), {}
    for k, (name, (outcome, given, status, holds)) in enumerate(zip(names, found, strict=True)):
        outcome, today = replace(outcome, resources=study.resources(k, outcome.plan)), None
        if (plan := unchanged.plans[k]) and not is_today[k]:
            if given and given.scenario is unchanged.periods[k]:
                today = replace(given, resources=unchanged.resources(k, plan))
            else:
                today, _ = unchanged.evaluator(k, under(name, progress)).afresh(plan, _TODAY)
        solutions[name] = explain(study, k, outcome, today, status, holds)
    return solutions


def _plan_study(
    periods: Mapping[str, Scenario], progress: Progress, stopping: StopCondition
) -> tuple[Study, list[_Found]]:
    """Periods that share a budget or blocks get plans that fit together. Each is then improved in
    turn, with the others as they are."""
    study, names = Study([*periods.values()]), list(periods)
    judges, todays, found = {}, {}, {}
    for k, (name, scenario) in enumerate(periods.items()):
        with _naming(name):
            if scenario.demand.trips:
                judge = judges[k] = Judge(study, k, under(name, progress), stopping)
                if scenario.settings.planning.method == "exact":
                    exact.refuse_if_too_many(judge)
                todays[k] = _as_it_runs(judge)
            else:
                found[k] = _without_demand(study, k, under(name, progress))
                study.plans[k] = found[k].outcome.plan
    is_shared = len(judges) > 1 and bool(study.scheduler or study.budget < np.inf)
    if is_shared:
        _share_out(study, judges, todays)
    for k, judge in judges.items():
        scenario, reporting = study.periods[k], under(names[k], progress)
        if len(periods) > 1:
            stopping.allow(scenario.settings.planning.time_limit_s)
        with _naming(names[k]):
            judge.limits = Fitting(study, [judge.menu])
            own = _plan_lines(judge, todays[k], None)
            assert own.status
            if scenario.settings.planning.short_turns and own.status.reason not in _CUT_SHORT:
                own = _with_short_turns(study, k, own, reporting, stopping)
        if own.outcome.scenario.network is not scenario.network:
            study = study.with_period(k, own.outcome.scenario)
        study.plans[k] = own.outcome.plan
        found[k] = _unproven(own) if is_shared else own
    return study, [found[k] for k in sorted(found)]


def _as_it_runs(judge: Judge) -> tuple[Outcome, WarmStart] | None:
    today = judge.scenario.today
    return judge.evaluate.afresh(today, _TODAY) if today else None


@contextmanager
def _naming(period: str) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        raise (InfeasibleError(f"Period {period}: {error}") if period else error) from None


def _share_out(
    study: Study,
    judges: Mapping[int, Judge],
    todays: Mapping[int, tuple[Outcome, WarmStart] | None],
) -> None:
    """Give the study a plan for each period: the best together, if passengers kept their legs."""
    together, costs = Fitting(study, [judge.menu for judge in judges.values()]), []
    for k, judge in judges.items():
        today, options = todays[k], judge.options
        own = estimate_costs(today[0], options) if today else options.costs
        costs.append(np.where(judge.needed[options.line] & ~options.services.running, np.inf, own))
    choice = together.allocate(np.concatenate(costs))
    given = [judge.scenario.today for judge in judges.values()]
    if choice is None and all(given):
        as_today = together.options.nearest(reduce(Plan.followed_by, filter(None, given)))
        choice = as_today if together.allow(as_today) else None
    if choice is None:
        choice = together.minimum(np.concatenate([judge.needed for judge in judges.values()]))
    study.plans = together.plans(choice)
    for judge, own_choice in zip(judges.values(), together.split(choice), strict=True):
        judge.feasible = own_choice


def _unproven(found: _Found) -> _Found:
    """The best plan for one period, with the others as they are, need not be best for the day."""
    assert found.status
    message = f"{_ENDINGS[found.status.reason]} It is not proven optimal."
    return found._replace(status=replace(found.status, proven=False, message=message))


def _plan_lines(
    judge: Judge, today: tuple[Outcome, WarmStart] | None, start: Plan | None
) -> _Found:
    study, period, paired = judge.limits.study, judge.menu.period, judge.menu.paired
    reported = paired.scenario is study.periods[period]
    outcome, status = _best_plan(judge, today, start and paired.together(start), reported=reported)
    holds = what_holds(study, period, outcome, planned=True, paired=paired).of(paired.unit)
    if reported:
        return _Found(outcome, today[0] if today else None, status, holds)
    evaluate = study.evaluator(period, judge.evaluate.progress)
    return _Found(evaluate.afresh(paired.apart(outcome.plan), "the plan")[0], None, status, holds)


def _with_short_turns(
    study: Study, period: int, plain: _Found, progress: Progress, stopping: StopCondition
) -> _Found:
    """Plan again among candidates, and keep only those that then run."""
    scenario = study.periods[period]
    candidates = with_candidates(scenario, plain.outcome)
    if not candidates.proposed:
        none = scenario.told("No line has a stretch that a short turn could relieve.")
        return plain._replace(outcome=replace(plain.outcome, scenario=none))
    start = plain.outcome.plan.extended_to(candidates.network, scenario.settings)
    if scenario.settings.planning.method == "exact":  # The candidates are a guess in any case.
        candidates = candidates.changing("planning", method="search")
    judge = Judge(study.with_period(period, candidates), period, progress, stopping)
    today = _as_it_runs(judge)
    found = _plan_lines(judge, today, start)
    assert plain.status
    assert found.status
    assert found.holds
    plan = found.outcome.plan
    kept = np.flatnonzero(
        plan.running | (np.arange(len(plan.vehicles)) < len(scenario.network.lines))
    )
    chosen = study.with_period(period, with_only(scenario, candidates, plan.running))
    outcome = chosen.evaluator(period, progress).afresh(plan.take(kept), "the plan")[0]
    costs = tuple(np.minimum.accumulate(plain.status.costs + found.status.costs).tolist())
    status = replace(found.status, method=plain.status.method, costs=costs)
    limits, choice = limits_on(chosen, period, outcome.plan)
    if outcome.cost > plain.outcome.cost or not limits.allow(choice):
        return plain._replace(status=status)
    return _Found(outcome, plain.given, status, found.holds.of(kept))


def _best_plan(
    judge: Judge, today: tuple[Outcome, WarmStart] | None, start: Plan | None, *, reported: bool
) -> tuple[Outcome, Status]:
    """By the scenario's method, from `start` or from `today`, which is the service as given. An
    outcome that is not to be `reported` needs no cold start."""
    evaluate, settings = judge.evaluate, judge.scenario.settings.planning
    feasible = judge.feasible
    finalists: list[Ints] = [judge.options.nearest(start)] if start else []
    if (
        today
        and settings.keep_mean_wait
        and judge.limits.allow(as_today := judge.options.nearest(today[0].plan))
    ):
        judge.today = today[0]
        finalists.append(as_today)
    widest_gap, alternated = 0.0, None
    try:
        if start:
            judge.keep_if_best(judge.trial(finalists[0], None, None))
        hasty = settings.method == "search" and effort_for(evaluate).hasty
        is_started = judge.best is not None
        if not is_started and (judge.scenario.published or len(judge.limits.study.periods) > 1):
            # Another plan must be better than this, and not only as good.
            judge.keep_if_best(judge.trial(feasible, None, today and today[1]))
        reason = Reason.SETTLED if is_started else alternate(judge, today, hasty=hasty)
        sets = choose_lines(judge)
        if settings.method == "search":
            alternated = judge.best
            reason = search_from(judge, sets[: 1 + _OTHER_SETS])
        elif settings.method == "exact":
            enumeration = exact.Enumeration(judge)
            reason, widest_gap = enumeration.run(), enumeration.widest_gap
    except Stop as stop:
        reason = stop.reason
    if alternated and judge.best and not judge.best.clearly_beats(alternated):
        finalists.append(alternated.choice)  # The report's assignment may rank them otherwise.
    before = today[0] if today else None
    best = judge.best.choice if judge.best else _first_guess(judge, before)
    distinct = {choice.tobytes(): choice for choice in (best, *finalists)}
    plans = (judge.options.services.take(choice) for choice in distinct.values())
    if judge.best and len(distinct) == 1 and not reported:
        outcome = evaluate(next(plans), start=judge.best.start)[0]
    else:
        outcome = min((evaluate.afresh(plan, "the plan")[0] for plan in plans), key=judge.cost)
    return outcome, _status(judge, reason, widest_gap)


def _without_demand(study: Study, period: int, progress: Progress) -> _Found:
    """An empty table is more likely a mistake than a reason to cut every line."""
    scenario = study.periods[period]
    plan, shown = scenario.today, _TODAY
    if plan is None:
        judge = Judge(study, period, silent, StopCondition())
        minimum = judge.options.services.take(judge.minimum)
        plan, shown = judge.menu.paired.apart(minimum), "minimum service"
    outcome, _ = study.evaluator(period, progress).afresh(plan, shown)
    message = f"Nothing was planned; the tables show {shown}."
    status = Status(scenario.settings.planning.method, Reason.NO_DEMAND, False, message, ())
    return _Found(outcome, None, status)


def _first_guess(judge: Judge, today: Outcome | None) -> Ints:
    """A feasible plan, for when planning was stopped before it had judged any."""
    running = judge.options.services.running
    stranding = np.where(running < running[judge.feasible][judge.options.line], np.inf, 0.0)
    choice = judge.allocate(estimate_costs(today, judge.options) + stranding) if today else None
    return judge.feasible if choice is None else choice


def _status(judge: Judge, reason: Reason, widest_gap: float) -> Status:
    settings = judge.scenario.settings
    crowding = settings.assignment.crowding
    # A queue may have several equilibria, and enumeration sees one of them for each plan.
    proven = (
        reason is Reason.OPTIMAL and crowding != "queue" and widest_gap <= settings.assignment.gap
    )
    claim = "It is not proven optimal."
    if proven:
        within = "" if crowding == "none" else f", for equilibria within a gap of {widest_gap:.0e}"
        claim = f"It is proven optimal{within}."
    message = f"{_ENDINGS[reason]} {claim}"
    costs = np.minimum.accumulate(judge.costs)
    return Status(settings.planning.method, reason, proven, message, tuple(costs.tolist()))
