"""Why a plan is as it is: what holds each line, and why anyone is left behind."""

from itertools import compress

import numpy as np

from fleetline.frequencies.constraints import SLACK, constraints_on
from fleetline.frequencies.options import Options, fewest_vehicles, next_up
from fleetline.model.arrays import Floats
from fleetline.model.network import Line
from fleetline.model.outcome import NOBODY, Allowance, Outcome, Solution, Status, nobody_refused
from fleetline.model.plan import Plan
from fleetline.model.text import amount, counted, listed
from fleetline.planning.estimates import estimate_costs

FIXED, SHORTEST, LONGEST, NO_GAIN = "fixed", "shortest headway", "longest headway", "no gain"
RESPONSE, NOTHING = "passengers' response", "nothing"


def explain(outcome: Outcome, today: Outcome | None, status: Status | None) -> Solution:
    held_by, gain, allowances = _what_holds(outcome, planned=status is not None)
    verdict = _verdict(outcome, held_by, allowances, planned=status is not None)
    warnings = outcome_warnings(outcome) + [
        f"This service is over the {a.name}: {amount(a.used)} against {amount(a.limit)}."
        for a in allowances
        if a.used > a.limit + SLACK
    ]
    ignores_time = status and not outcome.scenario.settings.costs.passenger_hour
    if ignores_time and today and outcome.wait_minutes > 1.05 * today.wait_minutes > 0:
        longer = outcome.wait_minutes / today.wait_minutes - 1
        warnings.append(
            f"Passengers wait {longer:.0%} longer than today, since their time has no cost here. "
            "To weigh it, set costs.passenger_hour."
        )
    return Solution(outcome, today, status, held_by, gain, allowances, verdict, warnings)


def why_any_fleet_refuses(outcome: Outcome) -> str:
    """The verdict on a plan that had vehicles to spare."""
    held_by, _, allowances = _what_holds(outcome, planned=True, fleet=np.inf)
    return _verdict(outcome, held_by, allowances, planned=True)


def _what_holds(
    outcome: Outcome, *, planned: bool, fleet: float | None = None
) -> tuple[list[str], Floats, list[Allowance]]:
    """Try each line one step up: what it would gain, and which constraint it would break."""
    scenario, options = outcome.scenario, _now_and_next(outcome)
    extra = np.diff(options.services.vehicles)[::2]
    saving = -np.diff(estimate_costs(outcome, options))[::2]
    gain: Floats = np.where(extra > 0, saving / np.maximum(extra, 1), np.nan)
    constraints = constraints_on(scenario, options.line, options.services)
    constraints = constraints if fleet is None else constraints.with_fleet(fleet)
    used, growth = constraints.used(options.line_start[:-1]), np.diff(constraints.usage)[:, ::2].T
    blocks = (constraints.broken(used + growth) & (growth > 0)).tolist()

    def holder(i: int, line: Line) -> str:
        if line.fixed or not extra[i]:
            return FIXED if line.fixed else SHORTEST
        if gain[i] <= 0:
            at_floor = outcome.plan.vehicles[i] <= fewest_vehicles(line, scenario.settings)
            return LONGEST if at_floor else NO_GAIN
        broken = list(compress(constraints.names, blocks[i]))  # The most specific comes last.
        return broken[-1] if broken else RESPONSE if planned else NOTHING

    allowances = [
        Allowance(name, float(own), float(limit))
        for name, own, limit in zip(constraints.names, used, constraints.limits, strict=True)
        if limit < np.inf
    ]
    return [holder(i, line) for i, line in enumerate(scenario.network.lines)], gain, allowances


def _now_and_next(outcome: Outcome) -> Options:
    """Two options for each line: as it runs, and one step up where there is one."""
    scenario, plan = outcome.scenario, outcome.plan
    both: Plan = plan.take(np.repeat(np.arange(len(plan.vehicles)), 2))
    for i, (line, vehicles) in enumerate(
        zip(scenario.network.lines, plan.vehicles.tolist(), strict=True)
    ):
        if not line.fixed and (step := next_up(line, scenario.settings, vehicles)):
            both.vehicles[2 * i + 1], both.headway_min[2 * i + 1] = step
    return Options(np.arange(0, len(both.vehicles) + 1, 2), both)


def _verdict(
    outcome: Outcome, held_by: list[str], allowances: list[Allowance], *, planned: bool
) -> str:
    unserved, lines = outcome.unserved.sum(axis=0), outcome.scenario.network.lines
    if unserved.sum() <= NOBODY:
        return nobody_refused(outcome.unreachable)
    causes: dict[str, list[str]] = {}
    refusing = [i for i in np.argsort(-unserved, kind="stable") if unserved[i] > 0]
    for i in refusing:
        causes.setdefault(held_by[i], []).append(lines[i].id)
    refused = f"{counted(float(unserved.sum()), 'boarding')} refused"
    if not planned:
        return f"There are {refused}, on {_lines([lines[i].id for i in refusing])}."
    limits = {allowance.name: allowance.limit for allowance in allowances}
    reasons = (f"{_because(cause, limits)} on {_lines(ids)}" for cause, ids in causes.items())
    return f"There are still {refused}: {'; '.join(reasons)}."


def _because(cause: str, limits: dict[str, float]) -> str:
    if cause in limits:
        short = "low" if cause.startswith("ceiling") else "small"
        return f"the {cause} ({amount(limits[cause])}) is too {short} to carry everyone"
    return {
        FIXED: "today's headway is fixed",
        SHORTEST: "no shorter headway is allowed",
        RESPONSE: "more vehicles were not found to help",
    }.get(cause, "a vehicle costs more than it would save")


def _lines(ids: list[str]) -> str:
    return f"line{'s' * (len(ids) > 1)} {listed(ids, 4)}"


def outcome_warnings(outcome: Outcome) -> list[str]:
    settings, warnings = outcome.scenario.settings.assignment, list(outcome.scenario.warnings)
    if unreachable := outcome.unreachable:
        warnings.append(f"No path: {counted(unreachable, 'trip')}, counted as unreachable.")
    if outcome.gap > settings.gap:
        warnings.append(
            f"The equilibrium stopped at a gap of {outcome.gap:.1e}, short of {settings.gap:g}. "
            "Raise assignment.max_passes to go on."
        )
    if stranded := outcome.total(lambda flows, _: flows.stranded):
        warnings.append(
            f"Demand exceeds all capacity for {counted(stranded, 'boarding')}. Their wait is cut "
            "off to keep it finite, so the minutes are a floor."
        )
    return warnings
