"""Write a result's summary and tables as one formatted Excel workbook."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from fleetline.io.sheet_rows import fill_workbook
from fleetline.model.summary import FollowedSummary, SimulationSummary, Values
from fleetline.report.cells import Table
from fleetline.report.figures import BLOCK_TOTALS, FIGURES, TOTALS, TRIP_TOTALS, Display, Form
from fleetline.report.following import FOLLOWED_FIGURES
from fleetline.report.headline import about_the_objective
from fleetline.report.impacts import riders_estimate, riders_table
from fleetline.report.people import residents_table, shares_table
from fleetline.report.report import Report

_ROWS_A_SHEET = 1_048_575  # Excel's limit, less the header
_STYLES = {
    Form.PEOPLE: "#,##0",
    Form.WHOLE: "#,##0",
    Form.GAIN: "+#,##0;-#,##0;0",
    Form.SHARE: "0.0%",
}
# These columns of the tables count people, as some of `FIGURES` do.
_PEOPLE = {
    *("alightings", "left_behind", "refusals", "stranded", "arrived", "flow_per_hour", "load"),
    *("load_wanted", "load_carried", "limit", "capacity"),
}


def result_sheets(report: Report) -> dict[str, pl.DataFrame]:
    """Return the sheets that come before a result's tables."""
    summary, display = report.summary, report.display
    riders = riders_estimate(summary, display)
    keys = [*TOTALS, *TRIP_TOTALS, "mean_wait_min", "mean_perceived_min"]
    keys += display.shown("vehicle_miles", *(["yearly.running_cost"] if summary.yearly else []))
    keys += ["winners", "losers", "lost_paths", "riders_change"] if summary.compared_by else []
    keys += [
        key
        for key in (*BLOCK_TOTALS, "cost_per_boarding", "riders_gained", "riders_lost")
        if key in summary.values
    ]
    keys += [key for key in summary.values if key.startswith("people.")]
    said = [
        summary.verdict,
        summary.headline,
        riders and f"Riders: {riders}",
        about_the_objective(report.solutions),
        summary.status.message if summary.status else "",
    ]
    today = summary.todays_values if summary.today else {}
    sheets = {
        "summary": _figures(keys, summary.values, today, display),
        "notes": pl.DataFrame({"note": [*filter(None, said), *summary.warnings]}),
        "grid": pl.concat([report.grid.lines, report.grid.footer], how="diagonal_relaxed"),
    }
    if riders:
        sheets["riders"] = riders_table(summary, display)
    sheets["grid as shown"] = as_shown(report.grid_cells.table)
    if people := report.people:
        sheets["residents"] = as_shown(residents_table(summary, display))
        if shares := shares_table(people, display):
            sheets["equity"] = as_shown(shares)
    if summary.simulation:
        sheets["followed"] = _followed(summary.simulation)
    return sheets


def simulation_sheets(summary: SimulationSummary) -> dict[str, pl.DataFrame]:
    notes = pl.DataFrame({"note": [summary.verdict, *summary.warnings]})
    return {"summary": _followed(summary), "notes": notes}


def _followed(summary: FollowedSummary) -> pl.DataFrame:
    keys = [f"simulation.{key}" for key in (*FOLLOWED_FIGURES, "mean_journey_min")]
    table = _figures(keys, summary.values, summary.today.values if summary.today else {}, Display())
    return table.with_columns(pl.col("figure").str.strip_prefix("simulation."))


def _figures(keys: Sequence[str], now: Values, today: Values, display: Display) -> pl.DataFrame:
    """Return a row for each figure, with today's value if there is one, and its label."""
    services = ({"today": today} if today else {}) | {"result": now}
    columns = {
        title: pl.Series([values.get(key) for key in keys], dtype=pl.Float64)
        for title, values in services.items()
    }
    labels = [display.label(key) for key in keys]
    return pl.DataFrame({"figure": keys, **columns, "label": labels})


def as_shown(table: Table) -> pl.DataFrame:
    """Return a table of worded cells as text."""
    titles = [f"{title.label} {title.aside}".strip() for title in table.titles]
    rows = [[row.name, *map(str, row.cells)] for row in (*table.rows, *table.footer)]
    return pl.DataFrame(rows, dict.fromkeys([table.heading, *titles], pl.String), orient="row")


def write_workbook(sheets: Mapping[str, pl.DataFrame], path: Path) -> None:
    """Write each frame as a sheet. A long one takes several."""
    parts = {
        f"{name} {part + 1}" if part else name: frame.slice(start, _ROWS_A_SHEET)
        for name, frame in sheets.items()
        for part, start in enumerate(range(0, max(len(frame), 1), _ROWS_A_SHEET))
    }
    empty = io.BytesIO()
    with xlsxwriter.Workbook(empty, {"in_memory": True}) as book:
        styles = [_add_sheet(book, title, frame) for title, frame in parts.items()]
    fill_workbook(empty.getvalue(), list(zip(parts.values(), styles, strict=True)), path)


def _number_style(name: str) -> str:
    """Return the format in which a figure is shown. Its cell keeps the fraction, for sums."""
    key = name.removeprefix("today_").removeprefix("yearly_")
    if key in _PEOPLE:
        return _STYLES[Form.PEOPLE]
    return _STYLES.get(FIGURES[key].form if key in FIGURES else Form.AMOUNT, "#,##0.00")


def _add_sheet(book: Any, title: str, frame: pl.DataFrame) -> list[pl.Series]:
    """Add a sheet with a frame's titles and columns, but not its rows. Returns each column's
    styles, by their numbers: one for all of its cells, or one for each."""
    sheet = book.add_worksheet(title)
    header = book.add_format({"bold": True, "font_color": "white", "bg_color": "#1c3a52"})
    is_grid = title == "grid"
    if is_grid:  # Its many titles wrap, so that more of the day is in view.
        header.set_text_wrap()
        sheet.set_row(0, 32)

    def style_number(number_format: str) -> int:
        # XlsxWriter numbers a style when a cell first has it, and has no public way to ask.
        return int(book.add_format({"num_format": number_format})._get_xf_index())

    styles = []
    for column, series in enumerate(frame):
        width = max(9, *map(len, series.name.split()))
        if series.dtype.is_numeric():
            style = "#,##0" if series.dtype.is_integer() else _number_style(series.name)
            width = max(width, 13)
        elif series.dtype == pl.Boolean:
            style = "General"
        elif series.dtype == pl.Date:
            style = "yyyy-mm-dd"
        else:
            style = "@"
            width = max([width, *series.head(1_000).str.len_chars().drop_nulls()])
        column_format = book.add_format({"num_format": style})
        sheet.set_column(column, column, min(width + 3, 120), column_format)
        sheet.write_string(0, column, series.name, header)
        styles.append(pl.Series([style_number(style)]))
    if frame.columns[0] == "figure":
        styles = [pl.Series(map(style_number, map(_number_style, frame["figure"])))] * frame.width
    if is_grid:  # It has no filter, which would sort the total in among the lines.
        sheet.freeze_panes(1, 2)
    else:
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, len(frame), frame.width - 1)
    return styles
