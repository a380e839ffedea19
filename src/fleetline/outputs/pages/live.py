"""Render the live page, and build the data that the server sends to it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fleetline.changes.page_edits import PageEdits
from fleetline.model.drawing import Drawing
from fleetline.model.network import NOT_RUN
from fleetline.model.scenario import Scenario
from fleetline.outputs.geography import Stations
from fleetline.outputs.pages.maps import Map, line_colours
from fleetline.outputs.pages.render import render
from fleetline.outputs.pages.report import answer, heading, most_affected
from fleetline.outputs.tables import Tables

_LINE_FIGURES = (
    *("line", "vehicles", "peak_load", "unserved", "limit", "load_cv", "over_limit"),
    *("today_vehicles", "today_headway_min", "today_peak_load", "today_unserved"),
    "today_over_limit",
)


def live_page(scenario: Scenario, name: str) -> str:
    types = [kind.name for kind in scenario.settings.vehicle_types]
    return render("live.html", name=name, types=types, **heading([scenario]))


def routes_data(scenario: Scenario, stations: Stations, route_map: Map) -> dict[str, Any]:
    """Return the map layout, stations and patterns, which change only when the routes do."""
    network = scenario.network
    served = {*scenario.baseline.network.served_stops.tolist(), *network.served_stops.tolist()}
    ids = network.places.id
    patterns: list[list[dict[str, Any]]] = [[] for _ in network.lines]
    for pattern in sorted(network.patterns, key=lambda p: -p.share * len(p.stops)):
        stops = [(ids[s], network.places.public_name[s]) for s in pattern.stops.tolist()]
        patterns[pattern.line].append({"id": pattern.id, "stops": stops})
    return {
        "layout": route_map.layout(),
        "stations": [
            {"name": name, "stops": [ids[place] for place in members if place in served]}
            for name, members in zip(stations.names, stations.members, strict=True)
        ],
        "patterns": patterns,
    }


def fields_data(
    scenario: Scenario, edits: PageEdits, fleet: float | None, drawing: Drawing
) -> dict[str, Any]:
    """Return the current values of the page's input fields."""
    network = scenario.network
    plan = scenario.given_plan
    colours = line_colours(network, drawing)
    cut = edits.named_by("remove_line")
    edited = {*cut, *edits.named_by("line")}
    return {
        "fleet": None if fleet in (None, np.inf) else fleet,
        "limit": scenario.settings.fleet.limit,
        "demand_percent": round(100 * next(iter(edits.named_by("scale_demand")), 1), 9),
        "closed": edits.named_by("close_stop"),
        "lines": [
            {
                "id": line.id,
                "name": network.public_names[i],
                "colour": colours[i],
                "vehicles": int(plan.vehicles[i]) if plan and not scenario.published else None,
                "headway_min": None if line.headway_min == NOT_RUN else line.headway_min,
                "vehicle_type": line.vehicle_type,
                "limit": line.limit,
                "fixed": line.fixed,
                "cut": line.id in cut,
                "locked": line.id in edits.locked,
                "edited": line.id in edited,
            }
            for i, line in enumerate(network.lines)
        ],
    }


def answer_data(
    tables: Tables, route_map: Map, summary: Mapping[str, Any], *, settled: bool
) -> dict[str, Any]:
    """Return a solution's figures and HTML. The HTML reuses the report's templates, which escape
    users' text."""
    solution = tables.services.solution
    affected = most_affected(tables.impacts_with_times) if solution.impacts else {}
    fullest = tables.segment_ids["pattern"].gather(tables.peaks[2])
    period = {"name": "", "summary": summary, "impacts": affected}
    return {
        "settled": settled,
        "summary": {k: v for k, v in summary.items() if isinstance(v, int | float)},
        "top": render("live_top.html", followed=summary.get("simulation"), **answer(summary)),
        "below": render("live_below.html", p=period),
        "lines": tables.lines.select(*_LINE_FIGURES, pattern=fullest).to_dicts(),
        "max_over_limit": solution.outcome.scenario.settings.fleet.max_over_limit,
        "map": route_map.figures(tables.services),
    }
