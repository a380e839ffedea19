"""Write a result's summary and tables as one formatted Excel workbook."""

import io
import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

_ROWS_A_SHEET = 1_048_575  # Excel's limit, less the header
# These columns and figures count people.
_PEOPLE = {
    *("trips", "boardings", "alightings", "unserved", "unreachable", "winners", "losers"),
    *("lost_paths", "left_behind", "refusals", "refused", "stranded", "arrived", "flow_per_hour"),
    *("load", "peak_load", "load_wanted", "load_carried", "limit", "capacity"),
    *("riders_change", "yearly_riders_change"),
}


def figures_table(summary: Mapping[str, Any], names: Sequence[str]) -> pl.DataFrame:
    """Return the named figures of a summary as a table, with today's beside them."""
    columns = {"figure": list(names)}
    for title, figures in (("today", summary.get("today")), ("result", summary)):
        if figures:
            columns[title] = [figures[name] for name in names]
    return pl.DataFrame(columns, strict=False)


def write_workbook(
    summary: Mapping[str, Any],
    figures: Sequence[str],
    tables: Mapping[str, pl.DataFrame],
    path: Path,
    notes: Sequence[str] = (),
) -> None:
    """Write sheets for the summary, the notes and each table. A long table takes several."""
    status = [summary["status"]["message"]] if "status" in summary else []
    sheets = {
        "summary": figures_table(summary, figures),
        "notes": pl.DataFrame(
            {"note": [summary["verdict"], *notes, *status, *summary["warnings"]]}
        ),
        **tables,
    }
    packed = io.BytesIO()
    # Rows wait in temporary files. Beside the workbook, they go when a failed write is cleared up.
    with TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as scratch:
        book = xlsxwriter.Workbook(packed, {"constant_memory": True, "tmpdir": scratch})
        for name, frame in sheets.items():
            for part, start in enumerate(range(0, max(len(frame), 1), _ROWS_A_SHEET)):
                title = f"{name} {part + 1}" if part else name
                _write_sheet(book, title, frame.slice(start, _ROWS_A_SHEET))
        try:
            book.close()
        except FileCreateError as error:
            cause = error.args[0]
            # Its zip is left open, and would complain aloud if it were freed after `packed`.
            traceback.clear_frames(cause.__traceback__)
            raise cause from None
    path.write_bytes(packed.getvalue())


def _number_style(name: str) -> str:
    """Return the format in which a figure is shown. Its cell keeps the fraction, for sums."""
    figure = name.removeprefix("today_")
    if figure == "over_limit":
        return "0.0%"
    return "#,##0" if figure in _PEOPLE else "#,##0.00"


def _write_sheet(book: Any, title: str, frame: pl.DataFrame) -> None:
    """Write a frame as a sheet, each cell by its type so that no text becomes a formula."""
    sheet = book.add_worksheet(title)
    header = book.add_format({"bold": True, "font_color": "white", "bg_color": "#1c3a52"})
    is_grid = title == "grid"
    if is_grid:  # Its many titles wrap, so that more of the day is in view.
        header.set_text_wrap()
        sheet.set_row(0, 32)
    writers = []
    for column, series in enumerate(frame):
        width = max(9, *map(len, series.name.split()))
        if series.dtype.is_numeric():
            style = "#,##0" if series.dtype.is_integer() else _number_style(series.name)
            write = sheet.write_number
            width = max(width, 13)
        elif series.dtype == pl.Date:
            style = "yyyy-mm-dd"
            write = sheet.write_datetime
        else:
            style = "@"
            write = sheet.write_string
            width = max([width, *series.head(1_000).str.len_chars().drop_nulls()])
        sheet.set_column(
            column, column, min(width + 3, 120), book.add_format({"num_format": style})
        )
        sheet.write_string(0, column, series.name, header)
        writers.append(write)
    has_figure_rows = frame.columns[0] == "figure"
    for row, values in enumerate(frame.iter_rows(), 1):
        row_format = None
        if has_figure_rows:
            row_format = book.add_format({"num_format": _number_style(values[0])})
        for column, (write, value) in enumerate(zip(writers, values, strict=True)):
            if value is not None:
                write(row, column, value, row_format)
    if is_grid:  # It has no filter, which would sort the total in among the lines.
        sheet.freeze_panes(1, 2)
    else:
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, len(frame), frame.width - 1)
