"""Run the scenario's planning method, and then try short turns."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Ints
from fleetline.model.notes import note
from fleetline.model.outcome import Outcome, Reason, Status
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress
from fleetline.planning import tuning
from fleetline.planning.alternate import alternate
from fleetline.planning.candidates import Evaluation
from fleetline.planning.counting.joint_plan import JointPlan
from fleetline.planning.exact import BranchAndBound, lines_to_enumerate
from fleetline.planning.optional import choose_lines
from fleetline.planning.planner import Planner
from fleetline.planning.search import search_from
from fleetline.planning.short_turns import with_candidates, with_only
from fleetline.planning.stopping import Stop, StopCondition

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
    """Some periods' plans, evaluated from a cold start, and how planning ended."""

    outcomes: list[Outcome]
    status: Status
    given: Evaluation | None = None  # the service as the scenario gives it
    joint: JointPlan | None = None  # with the short turns that were added, if any were


class _Ending(NamedTuple):
    """How a method ended."""

    finalists: list[Ints]  # the best choice, and then any that a cold start may rank above it
    reason: Reason
    widest_gap: float  # of the equilibria on which a proof rests


def plan_lines(planner: Planner, start: Plan | None = None) -> Planned:
    """Run the method from one period's plan `start`, or else from the service as given."""
    settings = planner.settings.planning
    to_enumerate = lines_to_enumerate(planner) if settings.method == "exact" else []
    feasible = planner.feasible  # It raises now if nothing fits, before any search.
    given = planner.evaluate_as_given()
    first = planner.nearest([start]) if start else None
    to_beat = [] if first is None else [first]
    # A plan's own departures may serve passengers worse than the search expected.
    if given and (settings.keep_mean_wait or planner.joint.shares_vehicles):
        as_given = planner.nearest(given.plans)
        if planner.limits.allow(as_given):
            planner.wait_to_keep = given if settings.keep_mean_wait else None
            to_beat.append(as_given)
    (best, *others), reason, widest_gap = _run(planner, given, first, feasible, to_enumerate)
    planner.incumbent = None  # Its warm starts take much memory, and a report starts cold.
    distinct = {choice.tobytes(): planner.plans(choice) for choice in (best, *to_beat, *others)}
    final = min((planner.for_report(p, "the plan") for p in distinct.values()), key=planner.cost)
    is_best = final.plans is distinct[best.tobytes()]
    return Planned(
        final.outcomes, _status(planner, final, reason, widest_gap, is_best=is_best), given
    )


def _run(
    planner: Planner,
    given: Evaluation | None,
    first: Ints | None,
    feasible: Ints,
    to_enumerate: list[Bools],
) -> _Ending:
    """Alternate, unless there is a `first` choice, and then search or enumerate."""
    method = planner.settings.planning.method
    widest_gap = 0.0
    alternated = None
    try:
        if first is not None:
            planner.keep_if_best(planner.candidate(first, None, None))
        reason = Reason.SETTLED if planner.incumbent else _alternate(planner, given, feasible)
        best_of_each_set = choose_lines(planner)
        if method == "search":
            alternated = planner.best
            reason = search_from(planner, best_of_each_set[: tuning.SETS_SEARCHED])
        elif method == "exact":
            tree = BranchAndBound(planner)
            for lines in to_enumerate:
                tree.run(lines)
            reason = Reason.OPTIMAL if len(to_enumerate) == 1 else Reason.LOCAL_OPTIMUM
            widest_gap = tree.widest_gap
    except Stop as stop:
        reason = stop.reason
    finalists = [planner.best.choice if planner.incumbent else _first_guess(planner, given)]
    if alternated and not planner.best.clearly_beats(alternated):
        finalists.append(alternated.choice)
    return _Ending(finalists, reason, widest_gap)


def _alternate(planner: Planner, given: Evaluation | None, feasible: Ints) -> Reason:
    if planner.prefers_given:
        planner.keep_if_best(planner.candidate(feasible, None, given))
    is_search = planner.settings.planning.method == "search"
    return alternate(planner, given, inexact=is_search and planner.effort.inexact)


def with_short_turns(
    joint: JointPlan, period: int, plain: Planned, progress: Progress, stopping: StopCondition
) -> Planned:
    """Plan one period again with candidates for short turns, and keep only those that then run."""
    scenario, (outcome,) = joint.periods[period], plain.outcomes
    if not scenario.settings.planning.short_turns or plain.status.reason in _CUT_SHORT:
        return plain
    candidates = with_candidates(scenario, outcome)
    if not candidates.proposed:
        warned = outcome.scenario.with_notes(note("no-short-turn-helps"))
        return plain._replace(outcomes=[replace(outcome, scenario=warned)])
    start = outcome.plan.extended_to(candidates.network, scenario.settings)
    if scenario.settings.planning.method == "exact":  # The candidates are a guess in any case.
        candidates = candidates.changing("planning", method="search")
    planner = Planner(joint.with_period(period, candidates), [period], progress, stopping)
    found = plan_lines(planner, start)
    plan = found.outcomes[0].plan
    is_given_line = np.arange(len(plan.vehicles)) < len(scenario.network.lines)
    kept = plan.take(np.flatnonzero(plan.running | is_given_line))
    chosen = joint.with_period(period, with_only(scenario, candidates, plan.running))
    evaluate = chosen.evaluator(period, planner.progress).on(chosen.as_run({period: kept})[period])
    with_turns, _ = evaluate.from_cold_start(kept, "the plan")
    costs = plain.status.costs
    # The record is of all the periods that were planned together, and this one is only a part.
    others = 0.0 if plain.status.periods == 1 else costs[-1] - outcome.cost
    costs += tuple(cost + others for cost in found.status.costs)
    status = replace(
        found.status,
        method=plain.status.method,
        costs=tuple(np.minimum.accumulate(costs).tolist()),
        periods=plain.status.periods,
    )
    limits, choice = chosen.limits_on(period, kept)
    if with_turns.cost > outcome.cost or not limits.allow(choice):
        return plain._replace(status=status)
    return Planned([with_turns], status, joint=chosen)


def _first_guess(planner: Planner, given: Evaluation | None) -> Ints:
    """Return a feasible choice, for when planning was stopped before it had evaluated any."""
    if not given:
        return planner.feasible
    options, running = planner.options, planner.options.services.running
    ruled_out = np.where(running[planner.feasible][options.line] & ~running, np.inf, 0.0)
    choice = planner.allocate(given.option_costs() + ruled_out)
    return planner.feasible if choice is None else choice


def _status(
    planner: Planner, final: Evaluation, reason: Reason, widest_gap: float, *, is_best: bool
) -> Status:
    """`is_best` says whether the final plan is the one that the method ranked first."""
    assignments = [scenario.settings.assignment for scenario in planner.scenarios]
    crowding = {assignment.crowding for assignment in assignments}
    # A queue may have several equilibria, and enumeration sees one of them for each plan.
    proven = reason is Reason.OPTIMAL and "queue" not in crowding
    proven &= all(widest_gap <= assignment.gap for assignment in assignments)
    claim = "It is not proven optimal."
    if proven and crowding == {"none"}:
        claim = "It is proven optimal."
    elif proven:
        claim = f"It is proven optimal, for equilibria within a gap of {widest_gap:.0e}."
    if proven and planner.joint.shares_vehicles:
        proven = is_best
        claim = "It is not proven optimal."
        if is_best:
            claim = "It is proven optimal where today's departures are scaled to each headway."
    # Plans that leave trips with no path have no cost, so the record starts at the first that has.
    first = next(filter(math.isfinite, planner.costs), final.cost)
    costs = tuple(np.minimum.accumulate(np.minimum(planner.costs, first)).tolist())
    method = planner.settings.planning.method
    return Status(method, reason, proven, f"{_ENDINGS[reason]} {claim}", costs, len(assignments))
