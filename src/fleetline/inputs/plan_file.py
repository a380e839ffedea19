"""A plan from a `lines.csv`: one that Fleetline wrote, or one that a planner edited."""

import math

import polars as pl

from fleetline.inputs.findings import Findings
from fleetline.inputs.tables.grid import Source, read_grid
from fleetline.inputs.tables.header import Layout, table_from
from fleetline.model.network import Line
from fleetline.model.plan import Plan, Service, headway_for, service, vehicles_for
from fleetline.model.scenario import Scenario
from fleetline.model.settings import MAX_MINUTES, MAX_VEHICLES, MIN_HEADWAY_MIN, Settings
from fleetline.model.text import counted, listed

PLAN = Layout("plan", ("line",), ("vehicles", "headway_min", "vehicle_type", "period"))


def read_plan(source: Source, scenario: Scenario, findings: Findings, period: str = "") -> Plan:
    """Lines that the table leaves out keep today's service. `period` picks a whole day's rows."""
    table = table_from(read_grid(source, "plan", findings, PLAN.score), PLAN, findings)
    if period and table.has("period"):
        table = table.filter(table.text("period") == period)
    lines, settings = {line.id: line for line in scenario.network.lines}, scenario.settings
    types = [kind.name for kind in settings.vehicle_types]
    table.key("line")
    rows = pl.DataFrame(
        [
            table.reference("line", lines, "the scenario's lines"),
            table.number("vehicles", low=1, high=MAX_VEHICLES),
            table.number("headway_min", low=MIN_HEADWAY_MIN, high=100 * MAX_MINUTES),
            table.reference("vehicle_type", types, "[[vehicle_types]]", required=False),
        ]
    )
    table.report(rows["vehicles"] % 1 != 0, "vehicles", "is not a whole number. Round it.")
    neither = rows["vehicles"].is_null() & rows["headway_min"].is_null()
    table.report(neither, "headway_min", "is empty, and so is vehicles. Fill in one of them.")
    findings.stop_on_problems()

    given = {line: _service(lines[line], settings, *rest) for line, *rest in rows.iter_rows()}
    needs = [vehicles_for(lines[i].round_trip_min, s.headway_min) for i, s in given.items()]
    table.report(
        rows["vehicles"] < pl.Series(needs, dtype=pl.Int64),
        "vehicles",
        "is too few for the row's headway_min. Empty one of the two, and it follows the other.",
    )
    if idle := [i for (i, s), need in zip(given.items(), needs, strict=True) if s.vehicles > need]:
        findings.warn(
            f"{table.name}: line {listed(idle)} has more vehicles than its headway_min needs. "
            "To run them all, empty headway_min."
        )
    missing = [line for line in lines.values() if line.id not in given]
    if unknown := [line.id for line in missing if line.headway_min is None]:
        findings.problem(f"{table.name}: line {listed(unknown)} has no row and no headway. Add it.")
    findings.stop_on_problems()
    if missing:
        findings.warn(
            f"{table.name} leaves out {counted(len(missing), 'line')}, kept as today: "
            f"{listed(line.id for line in missing)}."
        )
    return Plan.of(
        given.get(line.id) or _service(line, settings, None, line.headway_min, None)
        for line in lines.values()
    )


def _service(
    line: Line, settings: Settings, count: float | None, headway: float | None, kind: str | None
) -> Service:
    vehicles = int(count) if count else None
    if vehicles:
        full_use = headway_for(line, vehicles)
        # A spreadsheet that saves 14.33 for 86 / 6 means the headway that these vehicles run.
        if headway is None or (
            headway < full_use and math.isclose(headway, full_use, rel_tol=4e-3)
        ):
            headway = full_use
    return service(line, settings, headway or 0.0, kind or line.vehicle_type, vehicles)
