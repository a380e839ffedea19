"""Put an outcome into words: why anyone is left behind, and why a plan's objective is worse."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fleetline.frequencies.constraints import SLACK
from fleetline.model.demand import Trips
from fleetline.model.impacts import Impacts, Journeys
from fleetline.model.network import NOT_RUN
from fleetline.model.notes import distinct
from fleetline.model.outcome import (
    Allowance,
    Outcome,
    ServiceKind,
    Solution,
    Status,
    Verdict,
)
from fleetline.model.service import Service
from fleetline.model.spread import one_in
from fleetline.model.text import amount, counted, listed, percent, there_are
from fleetline.model.two_way import each_line_alone, two_way_lines
from fleetline.planning.counting.joint_plan import JointPlan
from fleetline.planning.counting.limits import SPAN, TRACKS
from fleetline.planning.holds import FIXED, RESPONSE, SHORTEST, UNSTEADY, Holds, what_holds
from fleetline.planning.impacts import against_today
from fleetline.planning.standard import lines_that_miss, standard_notes
from fleetline.planning.warnings import outcome_notes, plan_notes

_SAME_COST = 1e-6  # Two costs within this share of each other differ only by rounding.
# Where loads vary, the lines that make up this share of the refusals are named.
_MOST_REFUSALS = 0.8
_CAUSES = {
    FIXED: "today's headway is fixed",
    SHORTEST: "no shorter headway is allowed",
    UNSTEADY: "there is no steady service for a plan to change",
    TRACKS: "more trains could not be kept apart",
    SPAN: "the next headway does not fit the line's span",
    RESPONSE: "more vehicles were not found to help",
}


def explain(
    joint: JointPlan,
    period: int,
    kind: ServiceKind,
    outcome: Outcome,
    today: Outcome | None,
    services: tuple[Service | None, Service | None],
    status: Status | None = None,
    holds: Holds | None = None,
    compare: Callable[[Outcome, Outcome], tuple[Outcome, Impacts | None]] = against_today,
) -> Solution:
    """Make a solution of the outcome of one period's plan in `joint`. `services` are the result's
    and today's."""
    held_by, gain = holds or holds_of_given(joint, period, outcome)
    limits, choice = joint.limits_on(period, outcome.plan)
    allowances = limits.allowances(choice)
    impacts = None
    if today:
        outcome, impacts = compare(outcome, today)
    why_refused = missed_standard = why_dearer = ""
    if status and not outcome.refuses_nobody:
        reasons = _reasons(_refusing(outcome), outcome, held_by, allowances, "carry everyone")
        why_refused = f"{reasons[0].upper()}{reasons[1:]}."
    if status and lines_that_miss(outcome).any():
        missed_standard = _why_standard_is_missed(outcome, held_by, allowances)
    # A budget that cuts the hours asks for a plan that serves passengers worse.
    is_cut = joint.budget_hours < np.inf and today and joint.budget_hours < joint.todays_hours
    if status and today and not is_cut and outcome.cost > today.cost * (1 + _SAME_COST):
        why_dearer = _why_dearer(joint, period, outcome, today)
    refusals = _refusals(outcome, held_by, allowances, planned=status is not None)
    notes = outcome_notes(outcome) + plan_notes(outcome, today, allowances, status)
    notes += standard_notes(outcome)
    notes += limits.notes(choice)
    return Solution(
        kind=kind,
        outcome=outcome,
        today=today,
        status=status,
        held_by=held_by,
        gain=gain,
        allowances=allowances,
        verdict=Verdict(refusals, why_refused, missed_standard, why_dearer),
        notes=distinct(notes),
        impacts=impacts,
        service=services[0],
        todays_service=services[1],
    )


def holds_of_given(joint: JointPlan, period: int, outcome: Outcome) -> Holds:
    """Find what holds each line of a service that was given, and not planned."""
    lines = each_line_alone(outcome.scenario.network)
    return what_holds(joint, period, outcome, lines, planned=False)


def holds_of_plan(
    joint: JointPlan, period: int, outcome: Outcome, fleet: float | None = None
) -> Holds:
    """Find what holds each line of a plan, which gives both directions of a line one headway."""
    lines = two_way_lines(outcome.scenario.network)
    return what_holds(joint, period, outcome, lines, planned=True, fleet=fleet)


def with_journeys(solution: Solution, followed: Mapping[Trips, Sequence[Journeys]]) -> Solution:
    """Count the winners and losers again, from the journeys that were followed through today's
    timetable and through the solution's."""
    assert solution.today
    return replace(solution, impacts=against_today(solution.outcome, solution.today, followed)[1])


def why_any_fleet_refuses(joint: JointPlan, outcome: Outcome) -> str:
    """Say why a plan that had vehicles to spare still leaves passengers behind."""
    held_by, _ = holds_of_plan(joint, 0, outcome, np.inf)
    limits, choice = joint.limits_on(0, outcome.plan)
    return _refusals(outcome, held_by, limits.allowances(choice), planned=True)


def _why_dearer(joint: JointPlan, period: int, outcome: Outcome, today: Outcome) -> str:
    """Say why a plan's objective is above today's. Most often today's service is not allowed."""
    limits, choice = joint.today().limits_on(period, today.plan)
    broken = [
        f"the {allowance.name} ({amount(allowance.used)} against {amount(allowance.limit)})"
        for allowance in limits.allowances(choice)
        if allowance.used > allowance.limit + SLACK
    ]
    names = today.scenario.network.short_names
    broken += [
        f"{rule} on {_lines([names[i] for i in lines])}"
        for rule, lines in _rules_broken(today).items()
        if lines
    ]
    worse = (
        f"This plan's objective is {amount(outcome.cost)}, which is more than today's "
        f"{amount(today.cost)}"
    )
    if broken:
        return f"{worse}: today's service breaks {listed(broken)}."
    if len(joint.periods) > 1 and joint.budget_hours < np.inf:
        return f"{worse}, since its hours do more good in another period."
    if len(joint.periods) > 1 and joint.shares_vehicles and not outcome.scenario.is_changed:
        return f"{worse}, since it shares its blocks with a period that gains more."
    if outcome.scenario.settings.changes:
        return f"{worse}, with the changes."
    return f"{worse}; planning stopped early."


def _rules_broken(today: Outcome) -> dict[str, list[int]]:
    """For each rule on single lines, list those that break it today."""
    scenario = today.scenario
    menu = scenario.settings.fleet.headways_min
    rules = ("min_headway_min", "max_headway_min", "fleet.headways_min", "vehicle_types")
    broken: dict[str, list[int]] = {rule: [] for rule in (*rules, "one headway for both ways")}
    broken["fleet.max_over_limit"] = np.flatnonzero(lines_that_miss(today)).tolist()
    for alone, headway_min in zip(
        each_line_alone(scenario.network), today.plan.headway_min.tolist(), strict=True
    ):
        (line,), (number,) = alone.lines, alone.numbers
        if line.fixed or headway_min == NOT_RUN or alone.is_unsteady:
            continue
        if headway_min < line.min_headway_min - SLACK:
            broken["min_headway_min"].append(number)
        if headway_min > line.max_headway_min + SLACK:
            broken["max_headway_min"].append(number)
        if scenario.settings.vehicle_types and line.vehicle_type not in line.vehicle_types:
            broken["vehicle_types"].append(number)
        if line.published:
            continue  # Today's trips are an option whatever the menu and the return line.
        if menu and headway_min not in menu:
            broken["fleet.headways_min"].append(number)
        if line.return_line and headway_min != today.plan.headway_min[line.return_line.line]:
            broken["one headway for both ways"].append(number)
    return broken


def _refusing(outcome: Outcome) -> list[int]:
    """Return the lines that refuse boardings, starting with the worst."""
    unserved = outcome.unserved.sum(axis=0)
    refusing = [i for i in np.argsort(-unserved, kind="stable").tolist() if unserved[i] > 0]
    if outcome.scenario.network.loads_vary:
        # Every line is expected to refuse a little, so only those that add up to most are named.
        most = np.searchsorted(np.cumsum(unserved[refusing]), _MOST_REFUSALS * unserved.sum())
        return refusing[: most + 1]
    return refusing


def _refusals(
    outcome: Outcome, held_by: list[str], allowances: list[Allowance], *, planned: bool
) -> str:
    """Say in one sentence where any boardings are refused, and for a plan also why."""
    if outcome.refuses_nobody:
        return ""
    network, refusing = outcome.scenario.network, _refusing(outcome)
    unserved = float(outcome.unserved.sum())
    opening = f"{there_are(unserved, 'boarding', still=planned)} refused"
    if network.loads_vary:
        refused = counted(unserved, "boarding")
        how_often = one_in(outcome.trips_over_limit.sum() / outcome.vehicle_trips.sum())
        opening = (
            f"Passengers are left behind on {how_often}, with {refused} expected to be refused"
        )
    if planned:
        return f"{opening}: {_reasons(refusing, outcome, held_by, allowances, 'carry everyone')}."
    where = "most of them on" if network.loads_vary else "on"
    return f"{opening}, {where} {_lines([network.short_names[i] for i in refusing])}."


def _why_standard_is_missed(
    outcome: Outcome, held_by: list[str], allowances: list[Allowance]
) -> str:
    missing = np.flatnonzero(lines_that_miss(outcome)).tolist()
    most = percent(outcome.scenario.settings.fleet.max_over_limit or 0.0)
    reasons = _reasons(missing, outcome, held_by, allowances, "meet it")
    return (
        f"No plan was found in which at most {most} of each line's trips pass the limit: {reasons}."
    )


def _reasons(
    lines: list[int], outcome: Outcome, held_by: list[str], allowances: list[Allowance], aim: str
) -> str:
    """Say what keeps some lines from getting more service, with those of one cause together."""
    causes: dict[str, list[str]] = {}
    for i in lines:
        causes.setdefault(held_by[i], []).append(outcome.scenario.network.short_names[i])
    limits = {allowance.name: allowance.limit for allowance in allowances}
    return "; ".join(
        f"{_because(c, limits, aim)} on {_lines(names)}" for c, names in causes.items()
    )


def _because(cause: str, limits: dict[str, float], aim: str) -> str:
    if cause in limits:
        short = "low" if cause.startswith("ceiling") else "small"
        return f"the {cause} ({amount(limits[cause])}) is too {short} to {aim}"
    return _CAUSES.get(cause, "a vehicle costs more than it would save")


def _lines(names: list[str], most: int = 4) -> str:
    noun = "lines" if len(names) > 1 else "line"
    return f"{noun} {listed(names, most)}"
