"""Plan one period by the scenario's method, with the other periods' plans as they are."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.assignment.assigner import WarmStart
from fleetline.model.arrays import Ints
from fleetline.model.outcome import Outcome, Reason, Status
from fleetline.model.plan import Plan
from fleetline.model.two_way import two_way_lines
from fleetline.planning import tuning
from fleetline.planning.alternate import alternate
from fleetline.planning.estimates import estimate_costs
from fleetline.planning.exact import BranchAndBound
from fleetline.planning.holds import Holds, what_holds
from fleetline.planning.limits import limits_on
from fleetline.planning.optional import choose_lines
from fleetline.planning.planner import Planner
from fleetline.planning.restarts import search_from
from fleetline.planning.short_turns import with_candidates, with_only
from fleetline.planning.stopping import Stop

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
_CUT_SHORT = (Reason.TIME_LIMIT, Reason.INTERRUPTED)


class Planned(NamedTuple):
    """A period's plan, evaluated from a cold start, and how planning ended."""

    outcome: Outcome
    status: Status
    holds: Holds


def evaluate_as_given(planner: Planner) -> tuple[Outcome, WarmStart] | None:
    """Evaluate the headways that the scenario gives, if it gives every line one."""
    given = planner.scenario.given_plan
    return planner.evaluate.from_cold_start(given, "today's service") if given else None


def plan_period(planner: Planner, given: tuple[Outcome, WarmStart] | None) -> Planned:
    """Plan the period's own lines, starting from the `given` service. Then try short turns."""
    planned = _plan_lines(planner, given, None)
    if planner.scenario.settings.planning.short_turns and planned.status.reason not in _CUT_SHORT:
        return _with_short_turns(planner, planned)
    return planned


def unproven(status: Status) -> Status:
    """Withdraw a proof, for a period that is only one part of what was planned."""
    message = f"{_ENDINGS[status.reason]} It is not proven optimal."
    return replace(status, proven=False, message=message)


def _plan_lines(
    planner: Planner, given: tuple[Outcome, WarmStart] | None, start: Plan | None
) -> Planned:
    """Run the method from the plan `start`, or else from the `given` service."""
    options, settings = planner.options, planner.scenario.settings.planning
    feasible = planner.feasible  # It raises now if nothing fits, before any search.
    finalists: list[Ints] = [options.nearest(start)] if start else []
    if given and settings.keep_mean_wait:
        as_given = options.nearest(given[0].plan)
        if planner.limits.allow(as_given):
            planner.wait_to_keep = given[0]
            finalists.append(as_given)
    widest_gap = 0.0
    alternated = None
    try:
        if start:
            planner.keep_if_best(planner.candidate(finalists[0], None, None))
        reason = Reason.SETTLED if planner.incumbent else _alternate(planner, given, feasible)
        best_of_each_set = choose_lines(planner)
        if settings.method == "search":
            alternated = planner.best
            reason = search_from(planner, best_of_each_set[: tuning.SETS_SEARCHED])
        elif settings.method == "exact":
            tree = BranchAndBound(planner)
            reason = tree.run()
            widest_gap = tree.widest_gap
    except Stop as stop:
        reason = stop.reason
    if alternated and not planner.best.clearly_beats(alternated):
        finalists.append(alternated.choice)  # A cold start may rank the two otherwise.
    best = planner.best.choice if planner.incumbent else _first_guess(planner, given)
    distinct = {choice.tobytes(): options.plan(choice) for choice in (best, *finalists)}
    outcomes = (planner.evaluate.from_cold_start(p, "the plan")[0] for p in distinct.values())
    outcome = min(outcomes, key=planner.cost)
    lines = two_way_lines(planner.scenario.network)
    holds = what_holds(planner.limits.joint, planner.menu.period, outcome, lines, planned=True)
    return Planned(outcome, _status(planner, outcome, reason, widest_gap), holds)


def _alternate(planner: Planner, given: tuple[Outcome, WarmStart] | None, feasible: Ints) -> Reason:
    if planner.scenario.published or len(planner.limits.joint.periods) > 1:
        # This choice is today's service or the day's, so another must be better, not only as good.
        planner.keep_if_best(planner.candidate(feasible, None, given[1] if given else None))
    is_search = planner.scenario.settings.planning.method == "search"
    return alternate(planner, given, inexact=is_search and planner.effort.inexact)


def _with_short_turns(planner: Planner, plain: Planned) -> Planned:
    """Plan again with candidates for short turns, and keep only those that then run."""
    scenario, period, joint = planner.scenario, planner.menu.period, planner.limits.joint
    progress = planner.evaluate.progress
    candidates = with_candidates(scenario, plain.outcome)
    if not candidates.proposed:
        warned = scenario.with_warnings("No line has a stretch that a short turn could relieve.")
        return plain._replace(outcome=replace(plain.outcome, scenario=warned))
    start = plain.outcome.plan.extended_to(candidates.network, scenario.settings)
    if scenario.settings.planning.method == "exact":  # The candidates are a guess in any case.
        candidates = candidates.changing("planning", method="search")
    again = Planner(joint.with_period(period, candidates), period, progress, planner.stopping)
    found = _plan_lines(again, evaluate_as_given(again), start)
    plan = found.outcome.plan
    is_given_line = np.arange(len(plan.vehicles)) < len(scenario.network.lines)
    kept = np.flatnonzero(plan.running | is_given_line)
    chosen = joint.with_period(period, with_only(scenario, candidates, plan.running))
    outcome, _ = chosen.evaluator(period, progress).from_cold_start(plan.take(kept), "the plan")
    costs = tuple(np.minimum.accumulate(plain.status.costs + found.status.costs).tolist())
    status = replace(found.status, method=plain.status.method, costs=costs)
    limits, choice = limits_on(chosen, period, outcome.plan)
    if outcome.cost > plain.outcome.cost or not limits.allow(choice):
        return plain._replace(status=status)
    return Planned(outcome, status, found.holds.of(kept))


def _first_guess(planner: Planner, given: tuple[Outcome, WarmStart] | None) -> Ints:
    """Return a feasible choice, for when planning was stopped before it had evaluated any."""
    if not given:
        return planner.feasible
    options, running = planner.options, planner.options.services.running
    ruled_out = np.where(running[planner.feasible][options.line] & ~running, np.inf, 0.0)
    choice = planner.allocate(estimate_costs(given[0], options) + ruled_out)
    return planner.feasible if choice is None else choice


def _status(planner: Planner, outcome: Outcome, reason: Reason, widest_gap: float) -> Status:
    settings = planner.scenario.settings
    crowding = settings.assignment.crowding
    # A queue may have several equilibria, and enumeration sees one of them for each plan.
    proven = (
        reason is Reason.OPTIMAL and crowding != "queue" and widest_gap <= settings.assignment.gap
    )
    claim = "It is not proven optimal."
    if proven:
        within = "" if crowding == "none" else f", for equilibria within a gap of {widest_gap:.0e}"
        claim = f"It is proven optimal{within}."
    # Plans that leave trips with no path have no cost, so the record starts at the first that has.
    first = next(filter(math.isfinite, planner.costs), outcome.cost)
    costs = tuple(np.minimum.accumulate(np.minimum(planner.costs, first)).tolist())
    return Status(settings.planning.method, reason, proven, f"{_ENDINGS[reason]} {claim}", costs)
