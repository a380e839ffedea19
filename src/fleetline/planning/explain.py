"""Why a plan is as it is: what holds each line, and why anyone is left behind."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.frequencies.constraints import SLACK
from fleetline.frequencies.options import Options, fewest_vehicles, is_unsteady, next_up
from fleetline.model.arrays import Floats, Ints
from fleetline.model.clock import format_clock
from fleetline.model.demand import Trips
from fleetline.model.impacts import Journeys
from fleetline.model.network import NOT_RUN, Line
from fleetline.model.outcome import NOBODY, Allowance, Outcome, Solution, Status, nobody_refused
from fleetline.model.plan import Plan
from fleetline.model.text import amount, counted, listed
from fleetline.planning.doubts import outcome_warnings, plan_warnings
from fleetline.planning.estimates import estimate_costs
from fleetline.planning.impacts import against_today
from fleetline.planning.limits import SPAN, TRACKS, Limits, limits_on
from fleetline.planning.menus import Menu
from fleetline.planning.mirrors import Paired
from fleetline.planning.study import Study

FIXED, SHORTEST, LONGEST, NO_GAIN = "fixed", "shortest headway", "longest headway", "no gain"
RESPONSE, NOTHING, NOT_RUNNING = "passengers' response", "nothing", "not run"
UNSTEADY = "no steady service"
_WORSE = 1e-6


class Holds(NamedTuple):
    """What keeps each line from getting more, and what more would gain."""

    held_by: list[str]
    gain: Floats

    def of(self, lines: Ints) -> "Holds":
        return Holds([self.held_by[i] for i in lines], self.gain[lines])


def explain(
    study: Study,
    period: int,
    outcome: Outcome,
    today: Outcome | None,
    status: Status | None = None,
    holds: Holds | None = None,
) -> Solution:
    """`outcome` is that of the study's plan for the period."""
    held_by, gain = holds or what_holds(study, period, outcome, planned=False)
    limits, choice = limits_on(study, period, outcome.plan)
    allowances = limits.allowances(choice)
    outcome, impacts = against_today(outcome, today) if today else (outcome, None)
    verdict = _verdict(outcome, held_by, allowances, planned=status is not None)
    if impacts and (lost := impacts.totals["lost_paths"]) > NOBODY:
        verdict = verdict if outcome.unserved.sum() > NOBODY else "No boarding is refused."
        verdict = f"For {counted(lost, 'trip')} there is no path any more. {verdict}"
    if status and today and outcome.cost > today.cost * (1 + _WORSE):
        verdict += f" {_why_worse(study, period, outcome, today)}"
    warnings = outcome_warnings(outcome) + plan_warnings(outcome, today, allowances, status)
    warnings += limits.at_the_edges(choice) + _margins(study, period)
    return Solution(
        outcome, today, status, held_by, gain, allowances, verdict, warnings, impacts, study.timing
    )


def with_journeys(solution: Solution, followed: Mapping[Trips, Sequence[Journeys]]) -> Solution:
    """With its winners and losers by journeys that were followed, today's and its own."""
    assert solution.today
    return replace(solution, impacts=against_today(solution.outcome, solution.today, followed)[1])


def _why_worse(study: Study, period: int, outcome: Outcome, today: Outcome) -> str:
    settings = today.scenario.settings
    limits, choice = limits_on(Study.of_today(study.periods), period, today.plan)
    allowances = limits.allowances(choice)
    broken = [
        f"the {a.name} ({amount(a.used)} against {amount(a.limit)})"
        for a in allowances
        if a.used > a.limit + SLACK
    ]
    lines = [n for n in today.scenario.network.lines if not n.fixed and n.headway_min != NOT_RUN]
    lines = [line for line in lines if not is_unsteady(line)]
    # On a feed, today's trips are an option whatever the menu and the mirror.
    retimed = [] if today.scenario.published else lines
    menu, types = settings.fleet.headways_min, settings.vehicle_types
    for rule, breaking in {
        "min_headway_min": [n for n in lines if (n.headway_min or 0) < n.min_headway_min - SLACK],
        "max_headway_min": [n for n in lines if (n.headway_min or 0) > n.max_headway_min + SLACK],
        "fleet.headways_min": [n for n in retimed if menu and n.headway_min not in menu],
        "vehicle_types": [n for n in lines if types and n.vehicle_type not in n.vehicle_types],
        "one headway for both ways": [
            n
            for n in retimed
            if n.mirror and n.headway_min != today.plan.headway_min[n.mirror.line]
        ],
    }.items():
        broken += [f"{rule} on {_lines([n.id for n in breaking])}"] * bool(breaking)
    worse = (
        f"This plan costs {amount(outcome.cost)}, which is more than today's {amount(today.cost)}"
    )
    if broken:
        return f"{worse}: today's service breaks {listed(broken)}."
    if len(study.periods) > 1 and study.budget < np.inf:
        return f"{worse}, since its hours do more good in another period."
    return (
        f"{worse}, with the changes."
        if outcome.scenario.settings.changes
        else f"{worse}; planning stopped early."
    )


def why_any_fleet_refuses(study: Study, outcome: Outcome, paired: Paired) -> str:
    """The verdict on a plan for paired lines that had vehicles to spare."""
    held_by, _ = what_holds(study, 0, outcome, planned=True, paired=paired, fleet=np.inf)
    limits, choice = limits_on(study, 0, paired.apart(outcome.plan))
    return _verdict(outcome, held_by, limits.allowances(choice), planned=True)


def what_holds(
    study: Study,
    period: int,
    outcome: Outcome,
    *,
    planned: bool,
    paired: Paired | None = None,
    fleet: float | None = None,
) -> Holds:
    """Try each line one step up: what it would gain, and which limit it would break."""
    scenario, options = outcome.scenario, _now_and_next(outcome)
    has_step = np.diff(options.spacing_min)[::2] < 0
    extra = np.diff(options.services.vehicles)[::2]
    saving = -np.diff(estimate_costs(outcome, options))[::2]
    gain: Floats = np.where(has_step, saving / np.maximum(extra, 1), np.nan)
    menu = Menu(period, paired or Paired(scenario, joined=False), options)
    limits, now = Limits(study, [menu], fleet), options.line_start[:-1]
    excess = limits.excess(now)

    def holder(i: int, line: Line) -> str:
        if not outcome.plan.running[i]:
            return NOT_RUNNING
        if line.fixed or line.locked:
            return FIXED
        if is_unsteady(line) and line.keeps_trips(outcome.plan.headway_min[i]):
            return UNSTEADY
        if not has_step[i]:
            return SHORTEST
        if gain[i] <= 0:
            at_floor = outcome.plan.vehicles[i] <= fewest_vehicles(line, scenario.settings)
            return LONGEST if at_floor else NO_GAIN
        stepped = limits.excess(now + (np.arange(len(now)) == i))
        broken = [name for name, over in stepped.items() if over > max(excess[name], 0) + SLACK]
        return broken[-1] if broken else RESPONSE if planned else NOTHING

    return Holds([holder(i, line) for i, line in enumerate(scenario.network.lines)], gain)


def _now_and_next(outcome: Outcome) -> Options:
    """Two options for each line: as it runs, and one step up where there is one."""
    scenario, plan = outcome.scenario, outcome.plan
    both: Plan = plan.take(np.repeat(np.arange(len(plan.vehicles)), 2))
    for i, (line, vehicles) in enumerate(
        zip(scenario.network.lines, plan.vehicles.tolist(), strict=True)
    ):
        is_free = vehicles and not (line.fixed or line.locked or is_unsteady(line))
        if is_free and (step := next_up(line, scenario.settings, vehicles, plan.headway_min[i])):
            both.vehicles[2 * i + 1], both.headway_min[2 * i + 1] = step
    return Options.priced(
        scenario, np.arange(0, len(both.vehicles) + 1, 2), both, both.running & False
    )


def _verdict(
    outcome: Outcome, held_by: list[str], allowances: list[Allowance], *, planned: bool
) -> str:
    unserved, names = outcome.unserved.sum(axis=0), outcome.scenario.network.short_names
    if unserved.sum() <= NOBODY:
        return nobody_refused(outcome.scenario.demand.trips, outcome.unreachable)
    causes: dict[str, list[str]] = {}
    refusing = [i for i in np.argsort(-unserved, kind="stable") if unserved[i] > 0]
    for i in refusing:
        causes.setdefault(held_by[i], []).append(names[i])
    refused = f"{counted(float(unserved.sum()), 'boarding')} refused"
    if not planned:
        return f"There are {refused}, on {_lines([names[i] for i in refusing])}."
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
        UNSTEADY: "there is no steady service for a plan to change",
        TRACKS: "more trains could not be kept apart",
        SPAN: "the next headway does not fit the line's span",
        RESPONSE: "more vehicles were not found to help",
    }.get(cause, "a vehicle costs more than it would save")


def _lines(ids: list[str]) -> str:
    return f"line{'s' * (len(ids) > 1)} {listed(ids, 4)}"


def _margins(study: Study, period: int) -> list[str]:
    if not study.scheduler:
        return []
    changes = [change for own in study.changes(study.plans) for change in own]
    widened = [c for c in changes if c.period == period and (c.before_s or c.after_s)]
    if not widened:
        return []
    start_s, end_s = study.periods[period].settings.period.span_s
    first = format_clock((start_s - max(c.before_s for c in widened)) / 60 % 1_440)
    last = format_clock((end_s + max(c.after_s for c in widened)) / 60 % 1_440)
    names = [study.scheduler.today.timetable.lines[change.line] for change in widened]
    lines = f"line{'s' * (len(names) > 1)} {listed(names)}"
    return [
        f"To change over on the vehicles that there are, the new headways of {lines} hold from "
        f"{first} until {last} at most. Passengers outside the period are not counted; widen it to "
        "count them."
    ]
