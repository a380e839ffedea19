"""Render the live page, and build the data that the server sends to it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fleetline.live.bands import bands_data
from fleetline.live.drawing import new_stops
from fleetline.live.edits import LinePeriod, PageEdits, cells_of
from fleetline.live.meter import Meter
from fleetline.model.clock import format_clock
from fleetline.model.network import NOT_RUN, Line
from fleetline.model.notes import Note, distinct, texts, to_do
from fleetline.model.scenario import Scenario
from fleetline.model.service import whole_day
from fleetline.model.source import Drawing
from fleetline.model.study import Study
from fleetline.model.text import natural_order
from fleetline.report.assumptions import spread_source
from fleetline.report.bands import headways_in
from fleetline.report.cells import Cell
from fleetline.report.colours import line_colours
from fleetline.report.figures import Display
from fleetline.report.following import WHAT_EACH_COUNTS, followed_table
from fleetline.report.grid import GridCells
from fleetline.report.html.maps import Map
from fleetline.report.html.parts import Card, cards, heading
from fleetline.report.html.people import areas_data, people_section
from fleetline.report.html.render import render
from fleetline.report.impacts import who_is_affected
from fleetline.report.report import Report
from fleetline.report.tables import Tables, passes_a_limit
from fleetline.service.bands.reading import read_bands

# A cell steps through these headways where the scenario has no menu. Each repeats every two hours.
_CLOCK_FACE_MIN = (2, 3, 4, 5, 6, 7.5, 10, 12, 15, 20, 30, 40, 60, 120)
_IN_ONE_PERIOD = ("vehicles", "peak_load", "over_limit", "unserved")
_UNCOUNTED = ("span-trips-uncounted", "edited-trips-uncounted")
_ON_THE_METER = ("vehicle_hours", "vehicles")
_METERED_HOURS = ("hours", "todays_hours", "budget_hours", "saved_hours", "plan_hours")
_METERED_VEHICLES = ("vehicles", "todays_vehicles", "fixed_vehicles", "fleet")


def live_page(study: Study, name: str, day_types: Sequence[str] = ()) -> str:
    return render(
        "live.html",
        __package__,
        name=name,
        day_types=day_types,
        day_type=study.settings.day_type,
        display=Display(loads_vary=spread_source(study.periods) is not None),
        is_on_a_feed=all(period.published for period in study.periods),
        types=[kind.name for kind in study.settings.vehicle_types],
        periods=[(period.name, period.settings.period) for period in study.periods],
        **heading(study.periods),
    )


def published_headways(study: Study) -> dict[LinePeriod, float]:
    """Return the headway of each cell in which the feed's own trips have just one."""
    headways: dict[LinePeriod, float] = {}
    for part in study.baseline.split_by_feed():
        if feed := part.periods[0].published:
            bands = read_bands(whole_day(feed.timetable, feed))
            for period in part.periods:
                for line, minutes in headways_in(bands, period.settings.period.span_s).items():
                    if len(minutes) == 1:
                        headways[LinePeriod(line, period.name)] = minutes[0]
    return headways


def fields_data(
    study: Study,
    edits: PageEdits,
    drawings: Sequence[Drawing],
    published: Mapping[LinePeriod, float],
) -> dict[str, Any]:
    """Return the current values of the page's input fields, given the `published_headways`.
    The grid's rows are in the natural order of their names."""
    rows: dict[str, dict[str, Any]] = {}
    for period, drawing in zip(study.periods, drawings, strict=True):
        network = period.network
        labels = zip(network.public_names, line_colours(network, drawing), strict=True)
        for line, (name, colour) in zip(network.lines, labels, strict=True):
            rows.setdefault(line.id, {"id": line.id, "name": name, "colour": colour})
    now = cells_of(study)
    spans, todays_spans = _spans(study), _spans(study.baseline)
    for line_id, row in rows.items():
        cells = [LinePeriod(line_id, period.name) for period in study.periods]
        row["cells"] = [
            _service(now.get(cell), published.get(cell)) | {"cut": cell in edits.cut}
            for cell in cells
        ]
        row |= {end: edits.span_of(line_id).get(end) for end in ("first", "last")}
        row |= {"span": spans.get(line_id), "todays_span": todays_spans.get(line_id)}
    order = {name: i for i, name in enumerate(natural_order([r["name"] for r in rows.values()]))}
    budget = study.settings.budget
    share = budget.of_today and f"{100 * budget.of_today:g}%"
    settings = [period.settings.fleet for period in study.periods]
    return {
        "budget": share or budget.vehicle_hours,
        "may_spend": edits.may_spend,
        "fleet": _if_all_alike([fleet.vehicles for fleet in settings]),
        "limit": _if_all_alike([fleet.limit for fleet in settings]),
        "demand_percent": round(100 * next(iter(edits.named_by("scale_demand")), 1), 9),
        "new_stops": new_stops(edits),
        "uncounted": texts(
            distinct(n for p in study.periods for n in p.notes if n.kind in _UNCOUNTED)
        ),
        "closed": edits.named_by("close_stop"),
        "steps": [sorted(fleet.headways_min or _CLOCK_FACE_MIN) for fleet in settings],
        "lines": sorted(rows.values(), key=lambda row: order[row["name"]]),
    }


def _spans(study: Study) -> dict[str, dict[str, str]]:
    """Return when each of a feed's lines has its first and last trip, in the periods or not."""
    if not (feed := study.periods[0].published) or len(study.split_by_feed()) > 1:
        return {}
    timetable = feed.timetable
    trips = timetable.trips.take(timetable.in_service & (timetable.trips.day == 0))
    starts_s = {timetable.lines[i]: trips.start_s[trips.line == i] for i in np.unique(trips.line)}
    return {
        line: {
            "first": format_clock(times_s.min() // 60),
            "last": format_clock(times_s.max() // 60),
        }
        for line, times_s in starts_s.items()
    }


def _if_all_alike(values: Sequence[float | None]) -> float | None:
    return values[0] if len(set(values)) == 1 else None


def _service(line: Line | None, published_min: float | None) -> dict[str, Any]:
    """Describe a cell. A feed's own trips have the headway of their bands, if that is just one."""
    if line is None:
        return {"exists": False, "runs": False, "headway_min": None}
    runs = line.headway_min != NOT_RUN
    given_min = line.headway_min if runs else None
    return {
        "exists": True,
        "runs": runs,
        "headway_min": published_min if line.keeps_trips(given_min or NOT_RUN) else given_min,
        "mean_headway_min": given_min,
        "vehicle_type": line.vehicle_type,
        "limit": line.limit,
        "fixed": line.fixed,
        "locked": line.locked,
    }


def meter_data(meter: Meter) -> dict[str, Any]:
    """Return the meter's figures, and under `text` the same as they are shown."""
    display = Display()
    over_hours = meter.hours - meter.budget_hours if meter.budget_hours is not None else 0.0
    figures = meter._asdict()
    text = {name: display.text("vehicle_hours", figures[name]) for name in _METERED_HOURS}
    # An excess is never shown as 0.
    margin_hours = max(over_hours, 0.1) if over_hours > 1e-6 else round(abs(over_hours), 1)
    text["margin_hours"] = display.text("vehicle_hours", margin_hours)
    text |= {name: display.text("vehicles", figures[name]) for name in _METERED_VEHICLES}
    return figures | {"text": text}


def answer_data(report: Report, edits: PageEdits, *, settled: bool) -> dict[str, Any]:
    """Return a result's figures, and its HTML from templates, which escape users' text."""
    summary, display, grid = report.summary, report.display, report.grid_cells
    notes = [note for note in report.notes if not _is_on_the_meter(note)]
    first = to_do(notes)
    service = report.tables[0].solution.service
    shown = [card for key, card in cards(report).items() if key not in _ON_THE_METER]
    journeys = Card(display.label("trips"), display.text("trips", summary.trips), "")
    return {
        "settled": settled,
        "summary": {k: v for k, v in summary.values.items() if k in summary.model_fields_set},
        "top": render(
            "live_top.html",
            __package__,
            cards=[*shown, journeys],
            affected=who_is_affected(summary, display),
            followed=summary.simulation
            and followed_table(summary.simulation, list(report.followed)[-1]),
            what_each_counts=WHAT_EACH_COUNTS if summary.spread else "",
            to_do=texts(first),
        ),
        "warnings": texts(note for note in notes if note not in first),
        # Each line's row of the service grid, as the report has it.
        "lines": {row.line: _by_column(row.cells, grid) for row in grid.table.rows},
        "bands": bands_data(service.bands, edits) if service else {},
        "cells": [_cells(tables, display) for tables in report.tables],
    }


def _by_column(row: Sequence[Cell], grid: GridCells) -> dict[str, Any]:
    cells = [cell._asdict() for cell in row]
    totals = zip(grid.keys, cells[grid.periods :], strict=True)
    return {"periods": cells[: grid.periods], **dict(totals)}


def _is_on_the_meter(note: Note) -> bool:
    is_limit = note.kind == "over-limit" and dict(note.values)["name"] in ("budget", "fleet")
    return is_limit or note.kind in _UNCOUNTED


def _cells(tables: Tables, display: Display) -> list[dict[str, Any]]:
    """Return each line's figures in one period, with its busiest pattern."""
    lines = tables.lines.with_columns(
        *passes_a_limit(tables.scenario.settings),
        tables.segment_ids["pattern"].gather(tables.peaks[2]),
    )
    return [
        {
            "line": line["line"],
            "pattern": line["pattern"],
            **{key: display.cell(key, line)._asdict() for key in _IN_ONE_PERIOD},
        }
        for line in lines.to_dicts()
    ]


class PeriodView:
    """The map of one period's routes, with its stations and patterns."""

    def __init__(self, scenario: Scenario, drawing: Drawing) -> None:
        self._scenario = scenario
        self._map = Map(scenario, drawing)

    def routes(self) -> dict[str, Any]:
        """Return what changes only when the routes do."""
        network, stations = self._scenario.network, self._map.stations
        served = {
            *self._scenario.baseline.network.served_stops,
            *network.served_stops,
            *network.added_stops,
        }
        ids = network.places.id
        patterns: list[list[dict[str, Any]]] = [[] for _ in network.lines]
        for pattern in sorted(network.patterns, key=lambda p: -p.share * len(p.stops)):
            stops = [(ids[s], network.places.public_name[s]) for s in pattern.stops.tolist()]
            patterns[pattern.line].append({"id": pattern.id, "stops": stops})
        return {
            "layout": self._map.layout(),
            "stations": [
                {
                    "id": ids[members[0]],
                    "name": name,
                    "stops": [ids[place] for place in members if place in served],
                }
                for name, members in zip(stations.names, stations.members, strict=True)
            ],
            "lines": [line.id for line in network.lines],
            "patterns": patterns,
        }

    def figures(self, report: Report, period: int) -> dict[str, Any]:
        """Return the figures to draw on the map, and the HTML of the winners and losers."""
        tables = report.tables[period]
        impacts = report.most_affected([tables])
        people = people_section(report)
        values = {"impacts": impacts, "period_name": self._scenario.name, "display": report.display}
        return {
            "map": self._map.figures(tables.services, list(report.followed.values())),
            "areas": areas_data(report.people),
            "below": (render("impacts.html", **values) if impacts else "")
            + (render("people.html", people=people) if people else ""),
        }
