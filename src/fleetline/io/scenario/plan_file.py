"""A plan from a `lines.csv`: one that Fleetline wrote, or one that a planner edited."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
from pydantic import TypeAdapter, ValidationError

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.tables.grid import TableSource
from fleetline.io.tables.header import Layout, table_from
from fleetline.io.tables.sources import read_grid
from fleetline.io.tables.table import Table
from fleetline.model.change import Change, PlanEdit
from fleetline.model.network import NOT_RUN, SAME_HEADWAY, Line, Network
from fleetline.model.notes import note
from fleetline.model.plan import Plan, fleet_for, headway_for, service
from fleetline.model.scenario import Scenario
from fleetline.model.study import Study
from fleetline.model.text import listed
from fleetline.model.values import MAX_MINUTES, MAX_VEHICLES, MIN_HEADWAY_MIN
from fleetline.service.changes.apply import with_changes
from fleetline.service.changes.lookup import line_named, stops_named
from fleetline.service.changes.patterns import short_turn

PLAN = Layout(
    "plan",
    ("line",),
    (
        *("vehicles", "headway_min", "vehicle_type", "period", "round_trip_min"),
        *("along", "from", "to", "today_headway_min", "changes", "day_type"),
    ),
)


_CHANGES = TypeAdapter(list[Change])


class _PlanRow(NamedTuple):
    vehicles: float | None = None
    headway_min: float | None = None
    vehicle_type: str | None = None
    # This is true if the row's headway_min equals its today_headway_min.
    is_as_today: bool = False


def read_plan_edits(source: TableSource, study: Study, findings: Findings) -> list[PlanEdit]:
    """Read the edits of trips in a plan's column `changes`, in the rows of the study's periods."""
    ids = {line.id for period in study.periods for line in period.network.lines}
    table = table_from(read_grid(source, "plan", findings, PLAN.score), PLAN, findings, ids)
    table = _of_the_day(table, study.settings.day_type)
    if study.is_day and table.has("period"):
        table = table.filter(table.text("period").is_in(study.names).fill_null(False))
    table = table.filter(table.raw("changes").is_not_null()).with_leading_zeros("line", ids)
    cells = [_edits_in(cell) for cell in table.text("changes")]
    table.report(
        pl.Series([changes is None for changes in cells], dtype=pl.Boolean),
        "changes",
        "is no list of edits of trips. Empty it, or write it like "
        '[{"line": "5", "between": ["09:00", "15:00"], "headway_min": 30}].',
    )
    findings.stop_on_problems()
    rows = zip(table.text("line"), cells, strict=True)
    return [PlanEdit(line, change) for line, changes in rows for change in changes or ()]


def _of_the_day(table: Table, day_type: str | None) -> Table:
    if not (day_type and table.has("day_type")):
        return table
    return table.filter(table.text("day_type").eq_missing(day_type))


def _edits_in(cell: str) -> list[Change] | None:
    try:
        changes = _CHANGES.validate_json(cell)
    except ValidationError:
        return None
    return changes if all(change.edits_trips for change in changes) else None


def read_plan(source: TableSource, scenario: Scenario, findings: Findings) -> tuple[Scenario, Plan]:
    """Read a period's plan, and return it with the scenario that has its short turns.

    Lines that the table leaves out keep their service. A day's period takes its own rows.
    """
    ids = {line.id for line in scenario.network.lines} | scenario.network.idle_lines
    table = table_from(read_grid(source, "plan", findings, PLAN.score), PLAN, findings, ids)
    table = _of_the_day(table, scenario.settings.day_type)
    if scenario.name and table.has("period"):
        table = table.filter(table.text("period") == scenario.name)
    table = table.with_leading_zeros("line", ids)
    scenario = _with_short_turns(scenario, table)
    network, settings = scenario.network, scenario.settings
    table = _without_idle_lines(table, network)
    given = _read_rows(table, scenario)
    _check_missing_lines(table, network, [line for line in network.lines if line.id not in given])
    rows = [given.get(line.id, _PlanRow(headway_min=line.headway_min)) for line in network.lines]
    headways = _headways(network.lines, rows)
    needs = fleet_for(network, np.array(headways))
    plan = Plan.of(
        service(line, settings, h, row.vehicle_type or line.vehicle_type, int(row.vehicles or need))
        for line, row, h, need in zip(network.lines, rows, headways, needs, strict=True)
    )
    if not scenario.published:
        _check_vehicles(table, network, plan, needs)
        return scenario, plan
    # On a feed the blocks decide the vehicles, and the stated ones are only checked against them.
    stated = tuple((line, int(row.vehicles)) for line, row in given.items() if row.vehicles)
    return replace(scenario, stated_vehicles=stated), replace(plan, vehicles=np.array(needs))


def _with_short_turns(scenario: Scenario, table: Table) -> Scenario:
    """Add a line for each row that has `along`, unless the scenario has that line already."""
    network = scenario.network
    lines = {line.id: line for line in network.lines}
    turns = table.filter(table.raw("along").is_not_null()).with_leading_zeros("along", lines)
    for end in ("from", "to"):
        turns = turns.with_leading_zeros(end, network.places.id)
    columns = [turns.text(column, required=True) for column in ("line", "along", "from", "to")]
    table.findings.stop_on_problems()
    rows = list(zip(*columns, strict=True))
    is_moved = [
        name in lines and not _is_short_turn(network, lines[name], *route) for name, *route in rows
    ]
    turns.report(
        pl.Series(is_moved, dtype=pl.Boolean),
        "line",
        "has another route in the scenario than along, from and to give it here. Empty those, or "
        "give this short turn another id.",
    )
    table.findings.stop_on_problems()
    changes = [short_turn(network, *row) for row in rows if row[0] not in lines]
    return with_changes(scenario, changes, f"{table.name}: its short turns")


def _is_short_turn(network: Network, line: Line, along: str, start: str, end: str) -> bool:
    """Whether a line is the short turn along another between two stops, however those are named."""

    def resolved(along: str, *ends: str) -> tuple[int, set[str]]:
        stations = {
            network.places.station[s] for end in ends for s in stops_named(network.places, end)
        }
        return line_named(network, along), stations

    try:
        return line.part_of is not None and resolved(*line.part_of) == resolved(along, start, end)
    except InputError:  # A name that fits nothing is not the scenario's either.
        return False


def _check_missing_lines(table: Table, network: Network, missing: list[Line]) -> None:
    if unknown := [line.id for line in missing if line.headway_min is None]:
        table.findings.problem(
            f"{table.name}: line {listed(unknown)} has no row and no headway. Add it."
        )
    table.findings.stop_on_problems()
    if running := [line.id for line in missing if line.headway_min != NOT_RUN]:
        lines = network.names_of(running)
        table.findings.warn(note("plan-omits-lines", lines=lines, file=table.name, ids=running))


def _without_idle_lines(table: Table, network: Network) -> Table:
    idle = table.text("line").is_in(list(network.idle_lines)).fill_null(False)
    if ids := table.text("line").filter(idle).to_list():
        lines = network.names_of(ids)
        table.findings.warn(note("plan-rows-unused", lines=lines, file=table.name, ids=ids))
    return table.filter(~idle)


def _read_rows(table: Table, scenario: Scenario) -> dict[str, _PlanRow]:
    types = [kind.name for kind in scenario.settings.vehicle_types]
    table.key("line")
    # A line with no vehicles is cut, and a planner may well give that a headway of 0.
    vehicles = table.number("vehicles", high=MAX_VEHICLES)
    table.filter(vehicles.ne_missing(0)).number("headway_min", low=MIN_HEADWAY_MIN)
    rows = pl.DataFrame(
        [
            table.reference("line", [n.id for n in scenario.network.lines], "the scenario's lines"),
            vehicles,
            table.number("headway_min", high=100 * MAX_MINUTES),
            table.reference("vehicle_type", types, "[[vehicle_types]]", required=False),
        ]
    )
    table.report(rows["vehicles"] % 1 != 0, "vehicles", "is not a whole number. Round it.")
    table.findings.stop_on_problems()  # A cell that could not be read is not an empty one.
    neither = rows["vehicles"].is_null() & rows["headway_min"].is_null()
    table.report(neither, "headway_min", "is empty, and so is vehicles. Fill in one of them.")
    cut = [line.id for line in scenario.network.lines if line.is_cut]
    runs = rows["line"].is_in(cut) & rows["vehicles"].ne_missing(0)
    table.report(runs, "line", "is cut by [[changes]]. Give it 0 vehicles, or drop the change.")
    table.findings.stop_on_problems()
    as_today = (table.raw("headway_min") == table.raw("today_headway_min")).fill_null(False)
    rows = rows.with_columns(as_today=as_today)
    return {line: _PlanRow(*rest) for line, *rest in rows.iter_rows()}


def _headways(lines: Sequence[Line], rows: Sequence[_PlanRow]) -> list[float]:
    """Return each line's headway. A one-way line's depends on that of its return line, so it is
    worked out a second time once that is known."""
    alone = list(map(_headway, lines, rows))
    return [
        _headway(line, row, alone[line.return_line.line]) if line.return_line else headway_min
        for line, row, headway_min in zip(lines, rows, alone, strict=True)
    ]


def _headway(line: Line, row: _PlanRow, return_headway_min: float = 0.0) -> float:
    """Return a row's headway: the stated one, or else the shortest that its vehicles can run.

    If a one-way line runs more often than its return line, its extra vehicles deadhead back, which
    lengthens their cycle.
    """
    if line.published and row.headway_min and row.vehicles != 0:
        # Up to 0.2.0, today's headway was the period over the line's departures.
        is_counted = math.isclose(row.headway_min, line.published.counted_min, rel_tol=SAME_HEADWAY)
        return line.published.headway_min if row.is_as_today and is_counted else row.headway_min
    if not row.vehicles:
        return NOT_RUN if row.vehicles == 0 else row.headway_min or 0.0
    full_use = headway_for(line, int(row.vehicles))
    if line.return_line and full_use < return_headway_min:
        empty = line.return_line.empty_min
        full_use = max(
            full_use, (line.round_trip_min + empty) / (row.vehicles + empty / return_headway_min)
        )
    if row.headway_min is None or full_use * (1 - SAME_HEADWAY) <= row.headway_min < full_use:
        return full_use
    return row.headway_min


def _check_vehicles(table: Table, network: Network, plan: Plan, needs: list[int]) -> None:
    """Compare each row's vehicles with what its headway needs. Too few are refused, unless the
    round trip may have been shorter when the plan was made.
    """
    findings = table.findings
    index = {line.id: i for i, line in enumerate(network.lines)}
    numbers = [index[line] for line in table.text("line")]
    lines = [network.lines[number] for number in numbers]
    vehicles, headways = plan.vehicles[numbers], plan.headway_min[numbers]
    need = np.array(needs)[numbers]
    stated = table.raw("round_trip_min").str.replace(",", ".")
    stated_min = stated.cast(pl.Float64, strict=False).to_numpy()
    is_given_whole = np.array([line.empty_min is None for line in lines], np.bool_)
    never_enough = np.where(
        np.isnan(stated_min), is_given_whole, vehicles < stated_min * (1 - SAME_HEADWAY) / headways
    )
    table.report(
        pl.Series((vehicles < need) & never_enough),
        "vehicles",
        "is too few for the row's headway_min. Empty one of the two, and it follows the other.",
    )
    findings.stop_on_problems()
    if short := np.flatnonzero(vehicles < need).tolist():
        named = network.names_of(lines[i].id for i in short)
        lacks = [(lines[i].name, vehicles[i], need[i], headways[i]) for i in short]
        findings.warn(note("plan-short-of-vehicles", lines=named, file=table.name, needs=lacks))
    if idle := [lines[i] for i in np.flatnonzero(vehicles > need)]:
        named, names = network.names_of(line.id for line in idle), [line.name for line in idle]
        findings.warn(note("plan-has-idle-vehicles", lines=named, file=table.name, names=names))
