"""Put the service grid into words, cell by cell, for the terminal and the report."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from fleetline.model.text import amount, counted, people
from fleetline.report.grid import ServiceGrid

DASH = "\u2013"
ROWS_AT_ONCE = 40  # The terminal shows no more lines than these, and the report scrolls.


class Cell(NamedTuple):
    """A figure as it is shown. `today` is empty unless today's figure is known and differs."""

    now: str
    today: str = ""
    trend: str = ""  # "more" or "less", where a line's service in a period changes

    def __str__(self) -> str:
        return f"{self.today} → {self.now}" if self.today else self.now


class Row(NamedTuple):
    name: str
    cells: list[Cell]
    hours_moved: float  # gained or lost, which ranks the lines where not all can be shown


class GridCells(NamedTuple):
    """The grid as it is shown. Each row has a cell for each period, then for each end of the
    span, and then for each total."""

    periods: list[str]
    span: list[str]
    totals: list[str]
    lines: list[Row]
    footer: list[Row]
    legend: str

    @property
    def titles(self) -> list[str]:
        return [*self.periods, *self.span, *self.totals]


def _money(number: float) -> str:
    return f"{number:,.0f}"


_SPAN = ("first", "last")
_TOTALS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "first": ("First", str),
    "last": ("Last", str),
    "vehicle_hours": ("Hours", amount),
    "boardings": ("Boardings", people),
    "boardings_per_hour": ("Per hour", amount),
    "hours_cost": ("Cost", _money),
}


def grid_cells(grid: ServiceGrid) -> GridCells:
    """Word every cell. A total that no line has, such as a span without a timetable, is omitted."""
    totals = [
        name for name in _TOTALS if name in grid.lines and grid.lines[name].is_not_null().any()
    ]
    lines = [
        _row(line, [service_cell(line, period) for period in grid.periods], totals)
        for line in grid.lines.to_dicts()
    ]
    blanks = [Cell("")] * len(grid.periods)
    footer = [_row(row, blanks, totals) for row in grid.footer.to_dicts()]
    span = [_TOTALS[name][0] for name in totals if name in _SPAN]
    sums = [_TOTALS[name][0] for name in totals if name not in _SPAN]
    return GridCells(grid.periods, span, sums, lines, footer, _legend(lines, footer))


def _row(figures: Mapping[str, Any], services: list[Cell], totals: list[str]) -> Row:
    hours, todays_hours = figures["vehicle_hours"], figures["today_vehicle_hours"]
    cells = [*services, *(_total(figures, name) for name in totals)]
    return Row(figures["line_name"], cells, abs(hours - (todays_hours or 0)))


def _total(figures: Mapping[str, Any], name: str) -> Cell:
    if name not in figures:
        return Cell("")
    text = _TOTALS[name][1]
    today, now = (
        DASH if value is None else text(value)
        for value in (figures[f"today_{name}"], figures[name])
    )
    if figures["today_vehicle_hours"] is None or today == now:
        return Cell(now)
    return Cell(now, today)


def service_cell(line: Mapping[str, Any], period: str) -> Cell:
    """Word a line's service in one period, and say whether it is more or less than today's."""
    headway_min, todays_min = line[f"{period} headway_min"], line[f"{period} today_headway_min"]
    trips, todays_trips = line[f"{period} departures"], line[f"{period} today_departures"]
    now = _headway_or_trips(headway_min, trips)
    if todays_trips is None or (today := _headway_or_trips(todays_min, todays_trips)) == now:
        return Cell(now)
    is_more = headway_min < todays_min if headway_min and todays_min else trips >= todays_trips
    return Cell(now, today, "more" if is_more else "less")


def _headway_or_trips(headway_min: float | None, trips: float) -> str:
    if headway_min:
        return amount(headway_min)
    return counted(trips, "trip") if trips else DASH


def _legend(lines: list[Row], footer: list[Row]) -> str:
    """Explain the grid, with a sentence only for what it holds."""
    cells = [cell for line in lines for cell in line.cells]
    sentences = ["A period's column has the headway in minutes."]
    if any("trip" in str(cell) for cell in cells):
        sentences.append("A line with no steady service shows its trips, in both directions.")
    if any(cell.today for cell in cells):
        sentences.append("Where a figure changes, today's comes first.")
        sentences.append("Boardings do not include the estimate of riders gained or lost.")
    sentences.append("Hours are vehicle-hours, and per hour are the boardings for each.")
    if len(footer) > 1:
        sentences.append("Other hours are those of lines in periods that do not include them.")
    return " ".join(sentences)
