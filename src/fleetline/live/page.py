"""Render the live page, and build the data that the server sends to it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from fleetline.live.edits import LinePeriod, PageEdits, cells_of
from fleetline.model.drawing import Drawing
from fleetline.model.network import NOT_RUN, Line
from fleetline.model.scenario import Scenario
from fleetline.model.study import Study
from fleetline.model.text import natural_order, people
from fleetline.report.colours import line_colours
from fleetline.report.following import WHAT_EACH_COUNTS
from fleetline.report.geography import Stations
from fleetline.report.grid import ServiceGrid
from fleetline.report.headline import Headline, headlines, who_is_affected
from fleetline.report.html.maps import Map
from fleetline.report.html.render import render
from fleetline.report.html.report import heading, most_affected
from fleetline.report.summary import day_totals, period_summaries
from fleetline.report.tables import Tables

# A cell steps through these headways where the scenario has no menu. Each repeats every two hours.
_CLOCK_FACE_MIN = (2, 3, 4, 5, 6, 7.5, 10, 12, 15, 20, 30, 40, 60, 120)
_CELL_FIGURES = (
    *("line", "vehicles", "departures", "peak_load", "unserved", "limit", "load_cv", "over_limit"),
    *("today_vehicles", "today_peak_load", "today_unserved", "today_over_limit"),
)
_ROW_FIGURES = ("first", "last", "vehicle_hours", "boardings")
_SHOWN_ELSEWHERE = ("Vehicle", "Trips that lose")  # The labels of headlines start with these.
_SHOWN_BY_THE_METER = re.compile("This service is over the (budget|fleet):")


def live_page(study: Study, name: str) -> str:
    return render(
        "live.html",
        __package__,
        name=name,
        types=[kind.name for kind in study.settings.vehicle_types],
        periods=[(period.name, period.settings.period) for period in study.periods],
        **heading(study.periods),
    )


def fields_data(study: Study, edits: PageEdits, drawings: Sequence[Drawing]) -> dict[str, Any]:
    """Return the current values of the page's input fields."""
    budget = study.settings.budget
    share = budget.of_today and f"{100 * budget.of_today:g}%"
    settings = [period.settings.fleet for period in study.periods]
    return {
        "budget": share or budget.vehicle_hours,
        "may_spend": edits.may_spend,
        "fleet": _if_all_alike([fleet.vehicles for fleet in settings]),
        "limit": _if_all_alike([fleet.limit for fleet in settings]),
        "demand_percent": round(100 * next(iter(edits.named_by("scale_demand")), 1), 9),
        "closed": edits.named_by("close_stop"),
        "steps": [sorted(fleet.headways_min or _CLOCK_FACE_MIN) for fleet in settings],
        "lines": _rows(study, edits, drawings),
    }


def _if_all_alike(values: Sequence[float | None]) -> float | None:
    return values[0] if len(set(values)) == 1 else None


def _rows(study: Study, edits: PageEdits, drawings: Sequence[Drawing]) -> list[dict[str, Any]]:
    """Return the grid's rows, in the natural order of their names."""
    rows: dict[str, dict[str, Any]] = {}
    for period, drawing in zip(study.periods, drawings, strict=True):
        network = period.network
        labels = zip(network.public_names, line_colours(network, drawing), strict=True)
        for line, (name, colour) in zip(network.lines, labels, strict=True):
            rows.setdefault(line.id, {"id": line.id, "name": name, "colour": colour})
    now, today = cells_of(study), cells_of(study.baseline)
    for line_id, row in rows.items():
        cells = [LinePeriod(line_id, period.name) for period in study.periods]
        row["cells"] = [
            _service(now.get(cell)) | {"today": _service(today.get(cell)), "cut": cell in edits.cut}
            for cell in cells
        ]
        row |= {end: edits.span_of(line_id).get(end) for end in ("first", "last")}
    order = {name: i for i, name in enumerate(natural_order([r["name"] for r in rows.values()]))}
    return sorted(rows.values(), key=lambda row: order[row["name"]])


def _service(line: Line | None) -> dict[str, Any]:
    """Describe a cell. A few or uneven trips have no headway that it would be true to show."""
    if line is None:
        return {"exists": False, "runs": False, "headway_min": None}
    runs = line.headway_min != NOT_RUN
    keeps_trips = line.keeps_trips(line.headway_min or NOT_RUN)
    is_unsteady = line.published and keeps_trips and not line.published.is_steady
    return {
        "exists": True,
        "runs": runs,
        "headway_min": line.headway_min if runs and not is_unsteady else None,
        "mean_headway_min": line.headway_min if runs else None,
        "vehicle_type": line.vehicle_type,
        "limit": line.limit,
        "fixed": line.fixed,
        "locked": line.locked,
    }


def answer_data(
    study: Study, tables: Sequence[Tables], summary: Mapping[str, Any], *, settled: bool
) -> dict[str, Any]:
    """Return a result's figures and HTML. The HTML comes from templates, which escape users'
    text."""
    todays = [period.get("today") for period in period_summaries(summary)]
    if all(todays):  # A day's own summary has these only once its winners and losers are known.
        summary = {"today": day_totals(list(filter(None, todays))), **summary}
    to_do, warnings = (
        [note for note in summary[kind] if not _SHOWN_BY_THE_METER.search(note)]
        for kind in ("to_do", "warnings")
    )
    cards = [card for card in headlines(summary) if not card.label.startswith(_SHOWN_ELSEWHERE)]
    columns = [prefix + name for name in _ROW_FIGURES for prefix in ("", "today_")]
    return {
        "settled": settled,
        "summary": {k: v for k, v in summary.items() if isinstance(v, int | float)},
        "top": render(
            "live_top.html",
            __package__,
            summary=summary,
            headlines=[*cards, Headline("Riders' trips", None, summary["trips"], people)],
            affected=who_is_affected(summary),
            followed=summary.get("simulation"),
            what_each_counts=WHAT_EACH_COUNTS if summary["spread"] else "",
            to_do=to_do,
        ),
        "warnings": [warning for warning in warnings if warning not in to_do],
        "lines": ServiceGrid(study, tables).lines.select("line", *columns).to_dicts(),
        "cells": [
            each.lines.select(
                *_CELL_FIGURES,
                "today_departures",
                each.segment_ids["pattern"].gather(each.peaks[2]),
            ).to_dicts()
            for each in tables
        ],
        "max_over_limit": study.settings.fleet.max_over_limit,
    }


class PeriodView:
    """The map of one period's routes, with its stations and patterns."""

    def __init__(self, scenario: Scenario, drawing: Drawing) -> None:
        self._scenario = scenario
        self._stations = Stations(scenario.network.places)
        self._map = Map(scenario, drawing, self._stations)

    def routes(self) -> dict[str, Any]:
        """Return what changes only when the routes do."""
        network, stations = self._scenario.network, self._stations
        served = {*self._scenario.baseline.network.served_stops, *network.served_stops}
        ids = network.places.id
        patterns: list[list[dict[str, Any]]] = [[] for _ in network.lines]
        for pattern in sorted(network.patterns, key=lambda p: -p.share * len(p.stops)):
            stops = [(ids[s], network.places.public_name[s]) for s in pattern.stops.tolist()]
            patterns[pattern.line].append({"id": pattern.id, "stops": stops})
        return {
            "layout": self._map.layout(),
            "stations": [
                {"name": name, "stops": [ids[place] for place in members if place in served]}
                for name, members in zip(stations.names, stations.members, strict=True)
            ],
            "lines": [line.id for line in network.lines],
            "patterns": patterns,
        }

    def figures(self, tables: Tables, summary: Mapping[str, Any]) -> dict[str, Any]:
        """Return the figures to draw on the map, and the HTML of the winners and losers."""
        is_compared = tables.services.solution.impacts
        affected = most_affected(tables.impacts_with_times) if is_compared else {}
        period = {"name": self._scenario.name or "", "summary": summary, "impacts": affected}
        return {
            "map": self._map.figures(tables.services),
            "below": render("live_below.html", __package__, p=period),
        }
