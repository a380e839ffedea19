"""A plan from a `lines.csv`: one that Fleetline wrote, or one that a planner edited."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from fleetline.changes.apply import with_short_turns
from fleetline.inputs.findings import Findings
from fleetline.inputs.tables.grid import Source
from fleetline.inputs.tables.header import Layout, table_from
from fleetline.inputs.tables.sources import read_grid
from fleetline.inputs.tables.table import Table
from fleetline.model.network import NOT_RUN, SAME_HEADWAY, Line, Network
from fleetline.model.plan import Plan, fleet_for, headway_for, service
from fleetline.model.scenario import Scenario
from fleetline.model.settings import MAX_MINUTES, MAX_VEHICLES, MIN_HEADWAY_MIN
from fleetline.model.text import amount, counted, listed

PLAN = Layout(
    "plan",
    ("line",),
    (
        "vehicles",
        "headway_min",
        "vehicle_type",
        "period",
        "round_trip_min",
        "along",
        "from",
        "to",
        "today_headway_min",
    ),
)


class _Row(NamedTuple):
    vehicles: float | None = None
    headway_min: float | None = None
    vehicle_type: str | None = None
    is_as_today: bool = False  # by the table's own column for today


def read_plan(
    source: Source, scenario: Scenario, findings: Findings, period: str = ""
) -> tuple[Scenario, Plan]:
    """Lines that the table leaves out keep today's service. `period` picks a whole day's rows.

    The scenario comes back with the plan's short turns.
    """
    ids = {line.id for line in scenario.network.lines} | scenario.network.idle_lines
    table = table_from(read_grid(source, "plan", findings, PLAN.score), PLAN, findings, ids)
    if period and table.has("period"):
        table = table.filter(table.text("period") == period)
    scenario = _with_short_turns(scenario, table)
    network, settings = scenario.network, scenario.settings
    table = _without_idle_lines(table.with_zeros("line", ids), network)
    given = _read_rows(table, scenario)
    missing = [
        line for line in network.lines if line.id not in given and line.headway_min != NOT_RUN
    ]
    if unknown := [line.id for line in missing if line.headway_min is None]:
        findings.problem(f"{table.name}: line {listed(unknown)} has no row and no headway. Add it.")
    findings.stop_on_problems()
    if missing:
        findings.warn(
            f"{table.name} leaves out {counted(len(missing), 'line')}, kept as today: "
            f"{listed(line.id for line in missing)}."
        )

    rows = [given.get(line.id, _Row(headway_min=line.headway_min)) for line in network.lines]
    headways = [_headway(line, row) for line, row in zip(network.lines, rows, strict=True)]
    headways = [
        _headway(line, row, headways[line.mirror.line]) if line.mirror else own
        for line, row, own in zip(network.lines, rows, headways, strict=True)
    ]
    needs = fleet_for(network, np.array(headways))
    plan = Plan.of(
        service(line, settings, h, row.vehicle_type or line.vehicle_type, int(row.vehicles or need))
        for line, row, h, need in zip(network.lines, rows, headways, needs, strict=True)
    )
    if not scenario.published:
        _check_vehicles(table, network, plan, needs)
        return scenario, plan
    stated = tuple((line, int(row.vehicles)) for line, row in given.items() if row.vehicles)
    return replace(scenario, stated_vehicles=stated), replace(plan, vehicles=np.array(needs))


def _with_short_turns(scenario: Scenario, table: Table) -> Scenario:
    known = [line.id for line in scenario.network.lines]
    new = table.filter(
        table.raw("along").is_not_null() & ~table.text("line").is_in(known).fill_null(True)
    )
    columns = [new.text(column, required=True) for column in ("line", "along", "from", "to")]
    table.findings.stop_on_problems()
    return with_short_turns(
        scenario, list(zip(*columns, strict=True)), f"{table.name}: its short turns"
    )


def _without_idle_lines(table: Table, network: Network) -> Table:
    idle = table.text("line").is_in(list(network.idle_lines)).fill_null(False)
    if idle.any():
        table.findings.warn(
            f"{table.name}: the row for {listed(table.text('line').filter(idle))} is not used, "
            "since that route makes no line of its own in this period."
        )
    return table.filter(~idle)


def _read_rows(table: Table, scenario: Scenario) -> dict[str, _Row]:
    types = [kind.name for kind in scenario.settings.vehicle_types]
    table.key("line")
    rows = pl.DataFrame(
        [
            table.reference("line", [n.id for n in scenario.network.lines], "the scenario's lines"),
            table.number("vehicles", high=MAX_VEHICLES),
            table.number("headway_min", low=MIN_HEADWAY_MIN, high=100 * MAX_MINUTES),
            table.reference("vehicle_type", types, "[[vehicle_types]]", required=False),
        ]
    )
    table.report(rows["vehicles"] % 1 != 0, "vehicles", "is not a whole number. Round it.")
    table.findings.stop_on_problems()  # A cell that could not be read is not an empty one.
    neither = rows["vehicles"].is_null() & rows["headway_min"].is_null()
    table.report(neither, "headway_min", "is empty, and so is vehicles. Fill in one of them.")
    cut = [line.id for line in scenario.network.lines if line.is_cut]
    runs = rows["line"].is_in(cut or [""]) & rows["vehicles"].ne_missing(0)
    table.report(runs, "line", "is removed by [[changes]]. Give it 0 vehicles, or drop the change.")
    table.findings.stop_on_problems()
    as_today = (table.raw("headway_min") == table.raw("today_headway_min")).fill_null(False)
    return {line: _Row(*rest) for line, *rest in rows.with_columns(as_today=as_today).iter_rows()}


def _headway(line: Line, row: _Row, mirrors_min: float = 0.0) -> float:
    """As given, or as the vehicles run it. Those that a mirror has no trip for return empty."""
    if line.published and row.headway_min and row.vehicles != 0:
        # Up to 0.2.0, today's headway was the period over the line's departures.
        is_counted = math.isclose(row.headway_min, line.published.counted_min, rel_tol=SAME_HEADWAY)
        return line.published.headway_min if row.is_as_today and is_counted else row.headway_min
    if not row.vehicles:
        return NOT_RUN if row.vehicles == 0 else row.headway_min or 0.0
    full_use = headway_for(line, int(row.vehicles))
    if line.mirror and full_use < mirrors_min:
        empty = line.mirror.empty_min
        full_use = max(
            full_use, (line.round_trip_min + empty) / (row.vehicles + empty / mirrors_min)
        )
    if row.headway_min is None or full_use * (1 - SAME_HEADWAY) <= row.headway_min < full_use:
        return full_use
    return row.headway_min


def _check_vehicles(table: Table, network: Network, plan: Plan, needs: list[int]) -> None:
    """Too few are a mistake, unless the round trip may have been shorter when the plan was made."""
    index = {line.id: i for i, line in enumerate(network.lines)}
    own = [index[line] for line in table.text("line")]
    vehicles, headways, need = plan.vehicles[own], plan.headway_min[own], np.array(needs)[own]
    then = (
        table.raw("round_trip_min").str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    )
    given_whole = np.array([network.lines[i].empty_min is None for i in own], np.bool_)
    never_enough = np.where(
        np.isnan(then), given_whole, vehicles < then * (1 - SAME_HEADWAY) / headways
    )
    table.report(
        pl.Series((vehicles < need) & never_enough),
        "vehicles",
        "is too few for the row's headway_min. Empty one of the two, and it follows the other.",
    )
    table.findings.stop_on_problems()
    if short := [
        f"line {network.lines[own[i]].id} has {vehicles[i]:,} and needs {need[i]:,} to run every "
        f"{amount(headways[i])} minutes"
        for i in np.flatnonzero(vehicles < need)
    ]:
        table.findings.warn(
            f"{table.name} cannot be run, since its vehicles fall short of its headways: "
            f"{listed(short)}. The figures are for the headways. Empty vehicles or headway_min, "
            "and it follows the other."
        )
    if idle := [network.lines[own[i]].id for i in np.flatnonzero(vehicles > need)]:
        table.findings.warn(
            f"{table.name}: line {listed(idle)} has more vehicles than its headway_min needs. "
            "To run them all, empty headway_min."
        )
