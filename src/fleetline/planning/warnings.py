"""Warnings that only an assignment can give: where its figures may not mean what they seem to."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.frequencies.constraints import BUDGET, SLACK
from fleetline.model.arrays import Bools, sum_by
from fleetline.model.messages import Weight
from fleetline.model.notes import MATERIAL_SHARE, Note, note
from fleetline.model.outcome import Allowance, Outcome, Reason, Solution, Status
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Costs

# A segment's modelled departures may differ from the timetable's by this share without a warning.
_DEPARTURES_AGREE = 0.25
# A line's end is suspect if it has no demand for so many minutes, or for this share of the pattern.
_FAR_MIN = 10.0
_FAR_PART = 0.25
# Steps between headways may leave this share of a budget unspent, and that needs no word.
_UNUSED_SHARE = 0.02


def outcome_notes(outcome: Outcome) -> list[Note]:
    """List the scenario's notes, and those that come of assigning its passengers."""
    settings = outcome.scenario.settings.assignment
    notes = list(outcome.scenario.notes)
    scenario = outcome.scenario
    if outcome.unreachable:
        # After a change, having no path may be its doing, and no fault of the input.
        matters = outcome.unreachable > MATERIAL_SHARE * scenario.demand.trips
        weight = Weight.TO_DO if matters and not scenario.is_changed else Weight.CAVEAT
        notes.append(note("no-path", trips=outcome.unreachable, weight=weight))
    if outcome.gap > settings.gap:
        notes.append(note("equilibrium-not-reached", gap=outcome.gap, wanted=settings.gap))
    if stranded := outcome.total(lambda flows, _: flows.stranded):
        notes.append(note("demand-exceeds-capacity", boardings=stranded))
    if outcome.scenario.baseline.observed and not outcome.scenario.todays_plan:
        notes.append(note("observed-counts-unused"))
    checks = (
        _assumed_spread,
        _walkers,
        _ends_without_demand,
        _against_the_timetable,
        _stated_vehicles,
        _replaced_values,
    )
    return notes + [each for check in checks for each in check(outcome)]


def plan_notes(
    outcome: Outcome, today: Outcome | None, allowances: Sequence[Allowance], status: Status | None
) -> list[Note]:
    """Warn of limits that a service passes, and of waits that grow because time has no cost."""
    settings = outcome.scenario.settings
    notes = [
        note("over-limit", name=a.name, used=a.used, limit=a.limit)
        for a in allowances
        if a.used > a.limit + SLACK
    ]
    if today is None:
        return notes
    ignores_time = status and not settings.costs.passenger_hour
    if ignores_time and outcome.wait_minutes > 1.05 * today.wait_minutes > 0:
        longer = outcome.wait_minutes / today.wait_minutes - 1
        notes.append(note("waits-have-no-cost", longer=longer))
    return notes


def unused_budget(solutions: Sequence[Solution], budget: float) -> Iterator[Note]:
    """Say so if some periods' plans leave much of their budget unspent, and give the reason."""
    hours = sum(solution.outcome.resources.vehicle_hours for solution in solutions)
    is_planned = any(s.status and s.status.reason is not Reason.NO_DEMAND for s in solutions)
    if not is_planned or not hours < (1 - _UNUSED_SHARE) * budget < np.inf:
        return
    costs = [solution.outcome.scenario.settings.costs for solution in solutions]
    priced = [
        f"costs.{name}"
        for name in ("vehicle_hour", "vehicle_km", "vehicle", "change")
        if any(getattr(each, name) > getattr(Costs(), name) for each in costs)
    ]
    holding = {cause for solution in solutions for cause in solution.held_by}
    limits = [each.name for solution in solutions for each in solution.allowances]
    yield note(
        "budget-unused",
        hours=hours,
        budget=budget,
        labels=priced,
        names=[name for name in dict.fromkeys(limits) if name in holding - {BUDGET}],
        has_no_value=not any(each.passenger_hour for each in costs),
    )


def _assumed_spread(outcome: Outcome) -> Iterator[Note]:
    """Say so where the spread of loads was given, and not measured."""
    scenario = outcome.scenario
    varying = [line for line in scenario.network.lines if line.load_cv]
    lines = [line for line in varying if not scenario.has_measured_spread(line)]
    if lines:
        # Where next to nobody is refused, the spread changes no decision.
        matters = outcome.unserved.sum() > MATERIAL_SHARE * scenario.demand.trips
        yield note(
            "spread-assumed",
            weight=Weight.TO_DO if matters else Weight.CAVEAT,
            lines=scenario.network.names_of(line.id for line in lines),
            load_cvs=sorted({line.load_cv for line in lines}),
            measured=[line.id for line in varying if scenario.has_measured_spread(line)],
        )


def _walkers(outcome: Outcome) -> Iterator[Note]:
    """Warn if most trips never board, which is more often a fault in the walks than true."""
    travelling = outcome.scenario.demand.trips - outcome.unreachable
    walking = travelling - outcome.total(lambda flows, _: flows.riders)
    if walking > travelling / 2 + 1e-6:
        yield note(
            "most-only-walk",
            trips=travelling,
            walking=walking,
            is_zoned=outcome.scenario.network.zoned,
        )


def _ends_without_demand(outcome: Outcome) -> Iterator[Note]:
    """Warn of lines whose ends have no demand: it may have been collected for a smaller area."""
    scenario, network = outcome.scenario, outcome.scenario.network
    if not scenario.demand.trips:
        return
    wanted = _near_demand(scenario)
    ridden = outcome.total(lambda flows, _: flows.segment) > 0
    wanted[network.segments.from_stop[ridden]] = wanted[network.segments.to_stop[ridden]] = True
    bare: dict[int, list[int]] = {}
    for pattern in (p for p in network.patterns if outcome.plan.running[p.line]):
        for step in (1, -1):
            stops, minutes = pattern.stops[::step], pattern.minutes[::step]
            if wanted[stops[0]] or wanted[stops[1]]:
                continue
            count = int(np.append(wanted[stops], True).argmax())
            if minutes[:count].sum() >= min(_FAR_MIN, _FAR_PART * minutes.sum()):
                bare.setdefault(pattern.line, stops[[count - 1, 0]].tolist())
    if bare:
        names = network.places.public_name
        yield note(
            "line-ends-without-demand",
            lines=network.names_at(bare),
            stops=network.places.names_at(stop for ends in bare.values() for stop in ends),
            stretches=[
                (network.short_names[line], names[a], names[b]) for line, (a, b) in bare.items()
            ],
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


class _Departures(NamedTuple):
    """The departures of one line between two stations, in the model and in the timetable."""

    ids: tuple[str, str, str]  # of the line and the stations, to count each once over a day
    line: str
    start: str
    end: str
    modelled: float
    timetabled: float
    riders: float


def _against_the_timetable(outcome: Outcome) -> Iterator[Note]:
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
    # A feed's line has the departures of its own trips, and any other those of today's headway.
    has_trips = [bool(line.published) for line in network.lines]
    headway_min = np.where(has_trips, outcome.plan.headway_min, scenario.todays_plan.headway_min)
    plan = replace(outcome.plan, headway_min=headway_min)
    departures = np.mean([scenario.departures.boarded(plan, n) for n in parts], axis=0)
    modelled = sum_by(link.ravel(), departures, len(first)) * hours
    riders = sum_by(link.ravel(), outcome.total(lambda flows, _: flows.segment), len(first))
    # A pattern that runs in only part of the period has the timetable's departures in each slice.
    riders[link.ravel()[np.ptp(scenario.departures.published, axis=0) > 0]] = 0
    riders[link.ravel()[scenario.departures.awaited.any(axis=0)]] = 0
    actual = timetabled[first] * hours
    off = np.flatnonzero(
        (riders > 0) & (abs(modelled - actual) > _DEPARTURES_AGREE * actual + 1e-4)
    )
    if len(off):
        names = network.places.public_name
        ids, lines, links = network.places.id, network.lines, keys[first[off]]
        differing = [
            _Departures(
                (lines[line].id, ids[a], ids[b]),
                network.short_names[line],
                names[a],
                names[b],
                modelled[i],
                actual[i],
                riders[i],
            )
            for i, (line, a, b) in zip(off, links, strict=True)
        ]
        yield note(
            "departures-differ",
            lines=network.names_at(links[:, 0]),
            stops=network.places.names_at(links[:, 1:].ravel()),
            segments=differing,
        )


def _stated_vehicles(outcome: Outcome) -> Iterator[Note]:
    """Warn where a plan file gives a feed's line other vehicles than its trips take."""
    stated = dict(outcome.scenario.stated_vehicles)
    lines = outcome.scenario.network.lines
    if differing := [
        (line, count)
        for line, count in zip(lines, outcome.resources.lines.vehicles.tolist(), strict=True)
        if stated.get(line.id, count) != count
    ]:
        yield note(
            "plan-vehicles-differ",
            lines=outcome.scenario.network.names_of(line.id for line, _ in differing),
            vehicles=[(line.name, stated[line.id], count) for line, count in differing],
        )


def _replaced_values(outcome: Outcome) -> Iterator[Note]:
    """Warn where a line does not run with the vehicles or the headway that a change gave it."""
    network = outcome.scenario.network
    running = {line.id: i for i, line in enumerate(network.lines) if not line.is_cut}
    runs = {"vehicles": outcome.resources.lines.vehicles, "headway_min": outcome.plan.headway_min}
    for line, key, asked in outcome.scenario.asked:
        if line in running and not np.isclose(has := runs[key][running[line]], asked):
            lines, runs_with = network.names_of([line]), float(has) if has < np.inf else None
            yield note("change-replaced", lines=lines, name=key, asked=asked, runs_with=runs_with)
