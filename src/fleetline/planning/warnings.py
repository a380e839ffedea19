"""Warnings that only an assignment can give: where its figures may not mean what they seem to."""

from collections.abc import Iterator, Sequence

import numpy as np

from fleetline.frequencies.constraints import SLACK
from fleetline.model.arrays import Bools, sum_by
from fleetline.model.clock import DAY_MIN, format_clock
from fleetline.model.messages import Weight
from fleetline.model.notes import (
    FIX_UNCOUNTED,
    MATERIAL_SHARE,
    LikelyMistake,
    ToDo,
    note,
)
from fleetline.model.outcome import Allowance, Outcome, Status
from fleetline.model.scenario import Scenario
from fleetline.model.text import amount, counted, listed, people
from fleetline.planning.joint_plan import JointPlan

# A segment's modelled departures may differ from the timetable's by this share without a warning.
_DEPARTURES_AGREE = 0.25
# A line's end is suspect if it has no demand for so many minutes, or for this share of the pattern.
_FAR_MIN = 10.0
_FAR_PART = 0.25


def outcome_notes(outcome: Outcome) -> list[str]:
    """List the scenario's warnings, and those that come of assigning its passengers."""
    settings = outcome.scenario.settings.assignment
    warnings = list(outcome.scenario.notes)
    scenario = outcome.scenario
    if outcome.unreachable:
        # After a change, having no path may be its doing, and no fault of the input.
        matters = outcome.unreachable > MATERIAL_SHARE * scenario.demand.trips
        weight = Weight.TO_DO if matters and not scenario.is_changed else Weight.CAVEAT
        warnings.append(note("no-path", trips=outcome.unreachable, weight=weight))
    if outcome.gap > settings.gap:
        warnings.append(
            ToDo(
                f"The equilibrium stopped at a gap of {outcome.gap:.1e}, short of "
                f"{settings.gap:g}. Raise assignment.max_passes to go on."
            )
        )
    if stranded := outcome.total(lambda flows, _: flows.stranded):
        warnings.append(
            f"Demand exceeds all capacity for {counted(stranded, 'boarding')}. Their wait is cut "
            "off to keep it finite, so the minutes are a floor."
        )
    if outcome.scenario.baseline.observed and not outcome.scenario.todays_plan:
        warnings.append("observed.file is not used, since not every line has today's headway_min.")
    checks = (
        _assumed_spread,
        _walkers,
        _ends_without_demand,
        _against_the_timetable,
        _stated_vehicles,
    )
    return warnings + [warning for check in checks for warning in check(outcome)]


def plan_notes(
    outcome: Outcome, today: Outcome | None, allowances: Sequence[Allowance], status: Status | None
) -> list[str]:
    """Warn of limits that a service passes, and of waits that grow because time has no cost."""
    settings = outcome.scenario.settings
    warnings: list[str] = [
        note("over-limit", name=a.name, used=a.used, limit=a.limit)
        for a in allowances
        if a.used > a.limit + SLACK
    ]
    if today is None:
        return warnings
    ignores_time = status and not settings.costs.passenger_hour
    if ignores_time and outcome.wait_minutes > 1.05 * today.wait_minutes > 0:
        longer = outcome.wait_minutes / today.wait_minutes - 1
        warnings.append(
            ToDo(
                f"Passengers wait {longer:.0%} longer than today, since their time has no cost "
                "here. To weigh it, set costs.passenger_hour."
            )
        )
    return warnings


def _assumed_spread(outcome: Outcome) -> Iterator[str]:
    """Say so where the spread of loads was given, and not measured."""
    scenario = outcome.scenario
    varying = [line for line in scenario.network.lines if line.load_cv]
    lines = [line for line in varying if not scenario.has_measured_spread(line)]
    if lines:
        values = sorted({line.load_cv for line in lines})
        span = " to ".join(dict.fromkeys((f"{values[0]:g}", f"{values[-1]:g}")))
        where = (
            f" on line {scenario.network.named(line.id for line in lines)}"
            if len(lines) < len(varying)
            else ""
        )
        # Where next to nobody is refused, the spread changes no decision.
        matters = outcome.unserved.sum() > MATERIAL_SHARE * scenario.demand.trips
        yield (ToDo if matters else str)(
            f"How much loads vary from trip to trip is assumed{where} (load_cv {span}), and "
            "refusals depend on it. To measure it, give counts by trip in observed.trips."
        )


def _walkers(outcome: Outcome) -> Iterator[str]:
    """Warn if most trips never board, which is more often a fault in the walks than true."""
    travelling = outcome.scenario.demand.trips - outcome.unreachable
    walking = travelling - outcome.total(lambda flows, _: flows.riders)
    if walking > travelling / 2 + 1e-6:
        ways, to_check = "walks", "the walks"
        if outcome.scenario.network.zoned:
            ways, to_check = "walks and connectors", "the walks, the connectors and zones.radius_m"
        yield (
            LikelyMistake(
                f"Of {counted(travelling, 'trip')}, {people(walking)} only walk, since the {ways} "
                f"get them there sooner than any line does. If that is not so, check {to_check}."
            )
        )


def _ends_without_demand(outcome: Outcome) -> Iterator[str]:
    """Warn of lines whose ends have no demand: it may have been collected for a smaller area."""
    scenario, network = outcome.scenario, outcome.scenario.network
    if not scenario.demand.trips:
        return
    wanted = _near_demand(scenario)
    ridden = outcome.total(lambda flows, _: flows.segment) > 0
    wanted[network.segments.from_stop[ridden]] = wanted[network.segments.to_stop[ridden]] = True
    bare: dict[str, str] = {}
    for pattern in (p for p in network.patterns if outcome.plan.running[p.line]):
        for step in (1, -1):
            stops, minutes = pattern.stops[::step], pattern.minutes[::step]
            if wanted[stops[0]] or wanted[stops[1]]:
                continue
            count = int(np.append(wanted[stops], True).argmax())
            if minutes[:count].sum() >= min(_FAR_MIN, _FAR_PART * minutes.sum()):
                first, last = (network.places.public_name[stop] for stop in stops[[count - 1, 0]])
                line = network.short_names[pattern.line]
                bare.setdefault(line, f"line {line} from {first} to {last}")
    if bare:
        yield (
            ToDo(
                f"There is no demand at all at the stops of {listed(bare.values(), 4)}. If the "
                "demand does not cover them, those lines are fuller than they seem, and a plan may "
                f"cut them. {FIX_UNCOUNTED}"
            )
        )


def _near_demand(scenario: Scenario) -> Bools:
    """The places where trips start or end, and those that are one walk from them."""
    network = scenario.network
    ends = np.zeros(len(network.places), np.bool_)
    for trips in scenario.demand.hours_by_trips:
        ends[trips.origin] = ends[trips.destination] = True
    near, walks = ends.copy(), network.walks
    near[walks.end[ends[walks.start]]] = near[walks.start[ends[walks.end]]] = True
    return near


def _against_the_timetable(outcome: Outcome) -> Iterator[str]:
    """Warn of segments whose modelled departures are far from the feed's. One headway for a whole
    line cannot follow a sparse or changing timetable."""
    scenario, network = outcome.scenario, outcome.scenario.network
    segments = network.segments
    timetabled = np.concatenate([pattern.timetabled for pattern in network.patterns])
    if scenario.todays_plan is None or np.isnan(timetabled).all():
        return
    station = network.places.station_number
    keys = np.column_stack((segments.line, station[segments.from_stop], station[segments.to_stop]))
    _, first, link = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    hours = scenario.settings.period.minutes / 60
    parts = range(len(scenario.departures.published))
    departures = np.mean(
        [scenario.departures.boarded(scenario.todays_plan, n) for n in parts], axis=0
    )
    modelled = sum_by(link.ravel(), departures, len(first)) * hours
    riders = sum_by(link.ravel(), outcome.total(lambda flows, _: flows.segment), len(first))
    # A pattern that runs in only part of the period has the timetable's departures in each slice.
    riders[link.ravel()[np.ptp(scenario.departures.published, axis=0) > 0]] = 0
    actual = timetabled[first] * hours
    off = np.flatnonzero(
        (riders > 0) & (abs(modelled - actual) > _DEPARTURES_AGREE * actual + 1e-4)
    )
    if len(off):
        names = network.places.public_name
        off = off[np.argsort(-riders[off], kind="stable")]
        named = (
            f"line {network.short_names[line]} from {names[start]} to {names[end]} has "
            f"{amount(modelled[i])} against {amount(actual[i])}"
            for i, (line, start, end) in zip(off, keys[first[off]], strict=True)
        )
        yield (
            f"On {counted(len(off), 'loaded segment')}, the departures in the period differ from "
            f"the timetable's by over a quarter, so loads there are rough: {listed(named, 2)}."
        )


def _stated_vehicles(outcome: Outcome) -> Iterator[str]:
    """Warn where a plan file gives a feed's line other vehicles than its trips take."""
    stated = dict(outcome.scenario.stated_vehicles)
    lines = outcome.scenario.network.lines
    if differing := [
        f"line {line.name} has {stated[line.id]:,} and takes {count:,}"
        for line, count in zip(lines, outcome.resources.lines.vehicles.tolist(), strict=True)
        if stated.get(line.id, count) != count
    ]:
        yield (
            ToDo(
                f"The plan's vehicles are not those that its trips take: {listed(differing)}. The "
                "figures are for the trips. To let a headway follow the vehicles, empty "
                "headway_min."
            )
        )


def margin_notes(joint: JointPlan, period: int) -> list[str]:
    """Warn of new headways that also hold for a while outside the period."""
    if not joint.scheduler:
        return []
    widened = [
        retiming
        for of_a_line in joint.retimings(joint.plans)
        for retiming in of_a_line
        if retiming.period == period and (retiming.before_s or retiming.after_s)
    ]
    if not widened:
        return []
    start_s, end_s = joint.periods[period].settings.period.span_s
    first = format_clock((start_s - max(r.before_s for r in widened)) / 60 % DAY_MIN)
    last = format_clock((end_s + max(r.after_s for r in widened)) / 60 % DAY_MIN)
    timetable = joint.scheduler.published.timetable
    lines = "line " + listed(timetable.name_of(timetable.lines[r.line]) for r in widened)
    return [
        f"To change over on the vehicles that there are, the new headways of {lines} hold from "
        f"{first} until {last} at most. Passengers outside the period are not counted; widen it to "
        "count them."
    ]
