"""Put the service grid into words, cell by cell, for every output that shows it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fleetline.report.cells import DASH, LESS, MORE, Cell, Row, Table, Title
from fleetline.report.figures import Display
from fleetline.report.grid import ServiceGrid

ROWS_AT_ONCE = 40  # The terminal shows no more lines than these, and the report scrolls.
SPAN = ("first", "last")
TOTALS = ("vehicle_hours", "boardings", "boardings_per_hour", "hours_cost")


class GridCells(NamedTuple):
    """The grid as it is shown. Each row has a cell for each period, and then for each of `keys`."""

    table: Table
    periods: int
    keys: list[str]  # those of `SPAN` and `TOTALS` that some line has
    hours_moved: list[float]  # by line, gained or lost; they rank lines where not all can be shown
    legend: str


def grid_cells(grid: ServiceGrid, display: Display) -> GridCells:
    keys = [k for k in (*SPAN, *TOTALS) if k in grid.lines and grid.lines[k].is_not_null().any()]
    figures = grid.lines.to_dicts()

    def totals(row: Mapping[str, Any]) -> list[Cell]:
        return [_total(row, key, display) if key in row else Cell("") for key in keys]

    lines = [
        Row(
            line["line_name"],
            [*(service_cell(line, f"{period} ") for period in grid.periods), *totals(line)],
            line["line"],
        )
        for line in figures
    ]
    blanks = [Cell("")] * len(grid.periods)
    footer = [Row(row["line_name"], blanks + totals(row)) for row in grid.footer.to_dicts()]
    periods = (Title(name, "" if name == times else times) for name, times in grid.periods.items())
    table = Table("Line", [*periods, *display.titles(keys)], lines, footer)
    moved = [abs(line["vehicle_hours"] - (line["today_vehicle_hours"] or 0)) for line in figures]
    return GridCells(table, len(grid.periods), keys, moved, _legend(grid, table))


def _total(row: Mapping[str, Any], key: str, display: Display) -> Cell:
    """Word a total. Where today's service is known, a line that lacks the figure today is new."""
    cell = display.cell(key, row)
    is_new = row["today_vehicle_hours"] is not None and row[f"today_{key}"] is None
    return cell._replace(today=DASH) if is_new and row[key] is not None else cell


def service_cell(line: Mapping[str, Any], prefix: str = "") -> Cell:
    """Word a line's service in one period, and say whether it is more or less than today's.
    `prefix` starts the names of that period's columns."""
    now, today = (line[prefix + name] or DASH for name in ("service", "today_service"))
    trips, todays_trips = line[f"{prefix}departures"], line[f"{prefix}today_departures"]
    if todays_trips is None or today == now:
        return Cell(now)
    headway_min, todays_min = line[f"{prefix}headway_min"], line[f"{prefix}today_headway_min"]
    gain = todays_min - headway_min if headway_min and todays_min else trips - todays_trips
    return Cell(now, today, MORE if gain > 0 else LESS if gain < 0 else "")


def _legend(grid: ServiceGrid, table: Table) -> str:
    """Explain the grid, with a sentence only for what it holds."""
    sentences = ["A period's column has the headway in minutes."]
    if grid.has_several_headways:
        sentences.append("Where it varies, a cell has two in turn, or the range of more.")
    if grid.has_uneven_service:
        sentences.append("A line with no steady service shows its trips, in both directions.")
    if any(cell.today for row in table.rows for cell in row.cells):
        sentences.append("Where a figure changes, today's comes first.")
        sentences.append("Boardings do not include the estimate of riders gained or lost.")
    if len(table.footer) > 1:
        sentences.append("Other hours are those of lines in periods that do not include them.")
    return " ".join(sentences)
