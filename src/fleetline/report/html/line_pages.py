"""Build the data of the report's page for each line. The browser lays out only the pages that are
read or printed, which keeps a city's report small."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import polars as pl

from fleetline.model.drawing import Drawing
from fleetline.model.impacts import IMPACTS
from fleetline.model.text import amount, counted, people, percent
from fleetline.report.colours import line_colours
from fleetline.report.grid import ServiceGrid
from fleetline.report.grid_cells import DASH, Cell, service_cell
from fleetline.report.headline import by_how_much
from fleetline.report.html.timetables import KEPT
from fleetline.report.spread import refused_title, rounded_table
from fleetline.report.tables import Tables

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
_IMPACT_TITLES = ["Better off", "Worse off", "No path", "Hours gained", "Hours lost"]


class LinePages:
    """The pages of a study's lines, in the order of its service grid."""

    def __init__(
        self, grid: ServiceGrid, tables: Sequence[Tables], drawings: Sequence[Drawing]
    ) -> None:
        self._grid = grid
        self._loads_vary = any(period.services.network.loads_vary for period in tables)
        self._is_plan = any(period.services.solution.status for period in tables)
        frames = map(self._lines_of, range(len(tables)), tables, drawings)
        pages = grid.lines.select("line").with_row_index("page")
        self._lines = pl.concat(frames, how="diagonal_relaxed").join(
            pages, on="line", maintain_order="left"
        )

    def _lines_of(self, period: int, tables: Tables, drawing: Drawing) -> pl.DataFrame:
        """Return a period's lines, with their names, colours, winners and losers."""
        scenario = tables.services.solution.outcome.scenario
        lines = rounded_table(tables.with_names(tables.lines), loads_vary=self._loads_vary)
        lines = lines.with_row_index().with_columns(
            period=period,
            period_name=pl.lit(self._grid.periods[period]),
            colour=pl.Series(line_colours(scenario.network, drawing)),
            standard=pl.lit(scenario.settings.fleet.max_over_limit, pl.Float64),
        )
        impacts = tables.impacts.filter(by="line").select(*IMPACTS[1:], line="id")
        return lines.join(impacts, on="line", how="left", maintain_order="left")

    def crowded(self) -> list[dict[str, Any]]:
        """Return each line and period that refuses boardings now or today, with the worst first."""
        refused = pl.max_horizontal("unserved", "today_unserved")
        misses = (pl.col("over_limit") > pl.col("standard") + 1e-9).fill_null(False)
        rows = self._lines.with_columns(misses=misses).filter((refused >= 0.5) | misses)
        ranked = rows.sort("misses", "unserved", refused, descending=True, maintain_order=True)
        return ranked.to_dicts()

    def data(self, timetables: Mapping[str, Any]) -> dict[str, Any]:
        """Return the titles that all pages share, and each line's cells and timetable."""
        figures = self._figures()
        words = ["Fullest between", *(["Why not more"] if self._is_plan else [])]
        if self._lines["vehicle_type"].is_not_null().any():
            words.append("Vehicle")
        by_page = self._lines.partition_by("page", as_dict=True)
        pages = []
        for page, line in enumerate(self._grid.lines.to_dicts()):
            periods = by_page[page,].to_dicts()
            service = [
                [
                    [row["period_name"]],
                    _compact(service_cell(line, row["period_name"])),
                    *(_compact(_figure(row, name, text)) for name, (_, text) in figures.items()),
                    *([_words(row)[title]] for title in words),
                ]
                for row in periods
            ]
            directions = timetables.get(line["line"], [])
            is_retimed = any(state != KEPT for way in directions for _, state, _ in way["trips"])
            pages.append(
                {
                    "name": line["line_name"],
                    "colour": periods[0]["colour"],
                    "numbers": [(row["period"], row["index"]) for row in periods],
                    "changes": is_retimed
                    or any(len(cell) > 1 for row in service for cell in row[1:3]),
                    "service": service,
                    **_impacts(periods),
                    "directions": directions,
                }
            )
        return {
            "titles": ["Period", "Every, min", *(title for title, _ in figures.values()), *words],
            "first_words": 2 + len(figures),
            "impact_titles": ["Period", *_IMPACT_TITLES],
            "pages": pages,
        }

    def _figures(self) -> dict[str, tuple[str, Callable[[float], str]]]:
        """Return the title and the format of each figure that matters in this study."""
        figures: dict[str, tuple[str, Callable[[float], str]]] = {
            "departures": ("Departures", people),
            "vehicles": ("Vehicles", amount),
            "vehicle_hours": ("Hours", amount),
            "boardings": ("Boardings", people),
            "peak_load": ("Peak load", people),
            "limit": ("Limit", amount),
        }
        if self._loads_vary:
            figures["over_limit"] = ("Over the limit", percent)
        if self.crowded():
            figures["unserved"] = (refused_title(loads_vary=self._loads_vary), people)
        return figures


def _figure(line: Mapping[str, Any], name: str, text: Callable[[float], str]) -> Cell:
    now = DASH if line[name] is None else text(line[name])
    today = line.get(f"today_{name}")
    return Cell(now) if today is None or text(today) == now else Cell(now, text(today))


def _compact(cell: Cell) -> list[str]:
    return [text for text in cell if text]


def _words(line: Mapping[str, Any]) -> dict[str, str]:
    fullest = f"{line['busiest_from_name']} and {line['busiest_to_name']}, {line['busiest_time']}"
    return {
        "Fullest between": fullest if line["peak_load"] else "",
        "Why not more": _WHY_NOT_MORE.get(line["held_by"], line["held_by"]),
        "Vehicle": line["vehicle_type"] or "",
    }


def _impacts(periods: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Say who gains and loses on a line, and give the same by period if it has several."""
    compared = [row for row in periods if row["winners"] is not None]
    if not compared:
        return {"affected": "", "impacts": []}
    total = {name: sum(row[name] for row in compared) for name in IMPACTS[1:]}
    sentences = []
    if total["winners"] >= 0.5:
        sentences.append(_by_minutes("Better off", total["winners"], total["minutes_gained"]))
    if (slower := total["losers"] - total["lost_paths"]) >= 0.5:
        sentences.append(_by_minutes("Worse off", slower, total["minutes_lost"]))
    if total["lost_paths"] >= 0.5:
        sentences.append(f"Left with no path: {counted(total['lost_paths'], 'boarding')}.")
    rows = [
        [
            [row["period_name"]],
            *([people(round(row[name]))] for name in ("winners", "losers", "lost_paths")),
            *([amount(round(row[name] / 60, 1))] for name in ("minutes_gained", "minutes_lost")),
        ]
        for row in compared
    ]
    return {
        "affected": " ".join(sentences) or "Hardly anybody on it is better or worse off.",
        "impacts": rows if sentences and len(rows) > 1 else [],
    }


def _by_minutes(how: str, boardings: float, minutes: float) -> str:
    return f"{how}: {counted(boardings, 'boarding')}{by_how_much(minutes, boardings)}."
