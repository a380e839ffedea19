"""Build the data of the report's page for each line. The browser lays out only the pages that are
read or printed, which keeps a city's report small."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from fleetline.model.bands import Band
from fleetline.model.drawing import Drawing
from fleetline.model.impacts import IMPACTS
from fleetline.model.text import counted
from fleetline.report.bands import worded_bands
from fleetline.report.cells import Cell, Row, Table
from fleetline.report.colours import line_colours
from fleetline.report.grid import service_cell
from fleetline.report.html.timetables import KEPT
from fleetline.report.impacts import by_how_much
from fleetline.report.report import Report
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
        rows = self._lines.filter((refused >= 0.5) | pl.col("over_limit_is_high"))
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

    def data(
        self, timetables: Mapping[str, Any], bands: Sequence[Sequence[Band]]
    ) -> dict[str, Any]:
        """Return the titles that all pages share, and each line's cells and timetable.

        `bands` has the result's bands if it has a timetable, after today's if those are known.
        """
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
        if total["winners"] >= 0.5:
            sentences.append(_by_minutes("Better off", total["winners"], total["minutes_gained"]))
        if (slower := total["losers"] - total["lost_paths"]) >= 0.5:
            sentences.append(_by_minutes("Worse off", slower, total["minutes_lost"]))
        if total["lost_paths"] >= 0.5:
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
