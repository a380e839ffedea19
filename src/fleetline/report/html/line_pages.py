"""Build the data of the report's page for each line, with its departures today and as planned. The
browser lays out only the pages that are read or printed, which keeps a city's report small."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fleetline.model.arrays import Ints
from fleetline.model.directions import direction_titles
from fleetline.model.impacts import IMPACTS
from fleetline.model.service import Published, Service, whole_day
from fleetline.model.source import Drawing
from fleetline.model.text import counted
from fleetline.model.timetable import Timetable
from fleetline.report.bands import worded_bands
from fleetline.report.cells import Cell, Row, Table
from fleetline.report.colours import line_colours
from fleetline.report.figures import HALF_A_PERSON
from fleetline.report.grid import service_cell
from fleetline.report.impacts import by_how_much
from fleetline.report.report import Report
from fleetline.report.schedule import Direction, Directions, served_stops
from fleetline.report.tables import Tables, passes_a_limit, with_names

_WHY_NOT_MORE = {
    "fleet": "no vehicle is spare",
    "budget": "no hours are spare",
    "no steady service": "it has no steady service",
    "fixed": "it is fixed",
    "shortest headway": "as often as allowed",
    "longest headway": "none needed",
    "no gain": "none needed",
    "passengers' response": "it would not help",
    "nothing": "more could be added",
    "not run": "it does not run",
}
_SERVICE = ("departures", "vehicles", "vehicle_hours", "boardings")
_LOADS = ("peak_load", "limit", "over_limit")
_IMPACTS = ("winners", "minutes_gained", "losers", "minutes_lost", "lost_paths")
KEPT, WITHDRAWN, ADDED = range(3)


class LinePages:
    """The pages of a study's lines, in the order of its service grid."""

    def __init__(self, report: Report, drawings: Sequence[Drawing]) -> None:
        self._report = report
        self._display = report.display
        numbers = range(len(drawings))
        frames = map(self._lines_of, numbers, report.grid.periods, report.tables, drawings)
        self._lines = pl.concat(frames, how="diagonal_relaxed")

    def _lines_of(self, period: int, name: str, tables: Tables, drawing: Drawing) -> pl.DataFrame:
        """Return a period's lines, with their names, colours, winners and losers."""
        scenario = tables.scenario
        lines = with_names(tables.lines, [scenario.network]).with_row_index()
        lines = lines.with_columns(
            passes_a_limit(scenario.settings),
            period=period,
            period_name=pl.lit(name),
            colour=pl.Series(line_colours(scenario.network, drawing)),
        )
        impacts = tables.impacts.filter(by="line").select(*IMPACTS[1:], line="id")
        return lines.join(impacts, on="line", how="left", maintain_order="left")

    def crowded(self) -> Table:
        """Return each line and period that refuses boardings now or today, with the worst first."""
        refused = pl.max_horizontal("unserved", "today_unserved")
        rows = self._lines.filter((refused >= HALF_A_PERSON) | pl.col("over_limit_is_high"))
        rows = rows.sort(
            "over_limit_is_high", "unserved", refused, descending=True, maintain_order=True
        )
        keys = self._display.shown(*_LOADS, "unserved")
        lines = [
            Row(row["line_name"], [self._display.cell(key, row) for key in keys], row["line"])
            for row in rows.to_dicts()
        ]
        table = Table("Line", self._display.titles(keys), lines)
        if self._report.study.is_day:
            table = table.with_words("Period", rows["period_name"])
        return table.with_words("Fullest between", map(_fullest, rows.to_dicts()))

    def data(self, today: Service | None, planned: Service | None) -> dict[str, Any]:
        """Return the titles that all pages share, and each line's cells, bands and timetable."""
        bands = [service.bands for service in (today, planned) if service]
        feed = self._report.study.periods[0].baseline.published
        timetables = _line_timetables(today, planned, feed) if planned else {}
        display, grid = self._display, self._report.grid
        keys = display.shown(*_SERVICE, *_LOADS, *(["unserved"] if self.crowded().rows else []))
        words = ["Fullest between", *(["Why not more"] if self._report.summary.status else [])]
        if self._lines["vehicle_type"].is_not_null().any():
            words.append("Vehicle")
        by_line = self._lines.partition_by("line", as_dict=True)
        band_rows = worded_bands(bands)
        services = ["Today", str(self._report.summary.service).capitalize()]
        pages = []
        for line in grid.lines.to_dicts():
            periods = by_line[line["line"],].to_dicts()
            service = [
                [
                    [row["period_name"]],
                    _compact(service_cell(line, f"{row['period_name']} ")),
                    *(_compact(display.cell(key, row)) for key in keys),
                    *([_words(row)[title]] for title in words),
                ]
                for row in periods
            ]
            directions = timetables.get(line["line"], [])
            is_retimed = any(state != KEPT for way in directions for _, state, _ in way["trips"])
            pages.append(
                {
                    "id": line["line"],
                    "name": line["line_name"],
                    "colour": periods[0]["colour"],
                    "numbers": [(row["period"], row["index"]) for row in periods],
                    "changes": is_retimed
                    or any(any(cell[1:2]) for row in service for cell in row[1:3]),
                    "service": service,
                    **self._impacts(periods),
                    "bands": band_rows.get(line["line"], []),
                    "directions": directions,
                }
            )
        return {
            "titles": ["Period", "Every, min", *map(display.label, keys), *words],
            "first_words": 2 + len(keys),
            "impact_titles": ["Period", *map(display.label, _IMPACTS)],
            "band_titles": ["Direction", *services[2 - len(bands) :]],
            "pages": pages,
        }

    def _impacts(self, periods: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """Say who gains and loses on a line, and give the same by period if it has several."""
        compared = [row for row in periods if row["winners"] is not None]
        if not compared:
            return {"affected": "", "impacts": []}
        total = {key: sum(row[key] for row in compared) for key in _IMPACTS}
        sentences = []
        if total["winners"] >= HALF_A_PERSON:
            sentences.append(_by_minutes("Better off", total["winners"], total["minutes_gained"]))
        if (slower := total["losers"] - total["lost_paths"]) >= HALF_A_PERSON:
            sentences.append(_by_minutes("Worse off", slower, total["minutes_lost"]))
        if total["lost_paths"] >= HALF_A_PERSON:
            sentences.append(f"Left with no path: {counted(total['lost_paths'], 'boarding')}.")
        rows = [
            [[row["period_name"]], *([self._display.text(key, row[key])] for key in _IMPACTS)]
            for row in compared
        ]
        return {
            "affected": " ".join(sentences) or "Hardly anybody on it is better or worse off.",
            "impacts": rows if sentences and len(rows) > 1 else [],
        }


def _compact(cell: Cell) -> list[str]:
    """Return what report.js needs of a cell, without any empty texts at the end."""
    return [cell.now, cell.today, cell.mark][: 3 if cell.mark else 2 if cell.today else 1]


def _fullest(line: Mapping[str, Any]) -> str:
    where = f"{line['busiest_from_name']} and {line['busiest_to_name']}, {line['busiest_time']}"
    return where if line["peak_load"] else ""


def _words(line: Mapping[str, Any]) -> dict[str, str]:
    return {
        "Fullest between": _fullest(line),
        "Why not more": _WHY_NOT_MORE.get(line["held_by"], line["held_by"]),
        "Vehicle": line["vehicle_type"] or "",
    }


def _by_minutes(how: str, boardings: float, minutes: float) -> str:
    return f"{how}: {counted(boardings, 'boarding')}{by_how_much(minutes, boardings)}."


def _line_timetables(
    today: Service | None, planned: Service, feed: Published | None
) -> dict[str, list[dict[str, Any]]]:
    """Return each line's directions, by its id, with all the trips of the service day.

    Without `today`, no trip is marked as changed.
    """
    timetable = _as_ridden(planned, feed)
    # With `today`, trips count as added or withdrawn until they are paired within their direction.
    state = np.full(len(timetable.trips), ADDED if today else KEPT)
    if today:
        todays = _as_ridden(today, feed)
        timetable = timetable.followed_by(todays)
        state = np.append(state, np.full(len(todays.trips), WITHDRAWN))
    directions = Directions(timetable)
    by_line = {}
    for number, line in enumerate(timetable.lines):
        of_line = directions.of(np.flatnonzero(timetable.trips.line == number))
        titles = direction_titles([_usual_stops(timetable, each) for each in of_line])
        by_line[line] = [
            {"title": title, **_direction(timetable, each, state)}
            for title, each in zip(titles, of_line, strict=True)
        ]
    return by_line


def _as_ridden(service: Service, feed: Published | None) -> Timetable:
    """Return the whole day's trips, each from its first pick-up to its last drop-off."""
    timetable = whole_day(service.timetable, feed)
    return replace(timetable, calls=[calls.in_service or calls for calls in timetable.calls])


def _usual_stops(timetable: Timetable, direction: Direction) -> list[str]:
    """Return the names of the stops that most of a direction's trips make."""
    uses = Counter[tuple[int, ...]]()
    for pattern, count in Counter(timetable.trips.calls[list(direction.minutes)].tolist()).items():
        uses[tuple(served_stops(timetable.calls[pattern]).tolist())] += count
    return [timetable.places.public_name[stop] for stop in max(uses, key=uses.__getitem__)]


def _direction(timetable: Timetable, direction: Direction, state: Ints) -> dict[str, Any]:
    """Return one direction's main stops and trips, in the compact form that the page reads.

    Each trip is a tuple of its departure minute, its state and an index into `runs`. A run is an
    index into `ends`, followed by the minutes to each main stop, so many trips share one. The first
    pair in `ends` is the termini in the title. A trip is `KEPT` if today has one with the same ends
    and departure minute.
    """
    names = timetable.places.public_name
    usual = _usual_stops(timetable, direction)
    ends = {(usual[0], usual[-1]): 0}
    departures = {}
    for trip in direction.minutes:
        calls = timetable.calls[timetable.trips.calls[trip]]
        start = int(timetable.trips.start_s[trip] + calls.departure_s[0]) // 60
        pair = ends.setdefault((names[calls.stops[0]], names[calls.stops[-1]]), len(ends))
        departures[trip] = start, pair
    added, withdrawn = (
        Counter(departure for trip, departure in departures.items() if state[trip] == wanted)
        for wanted in (ADDED, WITHDRAWN)
    )
    to_pair = {ADDED: added & withdrawn, WITHDRAWN: added & withdrawn}
    runs: dict[tuple[int | None, ...], int] = {}
    rows = []
    for trip, (start, pair) in departures.items():
        mark = int(state[trip])
        if mark != KEPT and to_pair[mark][start, pair]:
            to_pair[mark][start, pair] -= 1
            if mark == WITHDRAWN:
                continue
            mark = KEPT
        run = (pair, *(None if at is None else at - start for at in direction.minutes[trip]))
        rows.append((start, mark, runs.setdefault(run, len(runs))))
    return {
        "stops": direction.stops,
        "ends": list(ends),
        "runs": list(runs),
        "trips": rows,
        "is_exact": bool(timetable.trips.is_exact[list(departures)].all()),
    }
