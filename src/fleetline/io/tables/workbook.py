"""Find the sheet of a workbook that has the table, and read it into a grid."""

import datetime as dt
import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from xml.etree import ElementTree

import polars as pl

from fleetline.errors import InputError
from fleetline.io import size_limits
from fleetline.io.findings import Findings
from fleetline.io.tables.grid import HEADER_SEARCH_ROWS, TOTAL, Grid, HeaderScore, trimmed
from fleetline.io.tables.sheet import Sheet, cell_name
from fleetline.model.clock import format_clock
from fleetline.model.notes import note
from fleetline.model.text import suggest


def from_workbook(
    data: bytes, name: str, findings: Findings, score: HeaderScore, title: str | None
) -> Grid:
    """Read the sheet called `title`, or else the one with the best header `score`."""
    sheets = {unicodedata.normalize("NFC", tab): s for tab, s in _read_sheets(data, name).items()}
    if title is not None and title not in sheets:
        raise InputError(
            f"{name} has no sheet {title!r}. Set demand.sheet to one of {list(sheets)}."
            + suggest(title, sheets)
        )
    if title is None:
        scores = {
            tab: _grid(name, list(islice(sheet.rows, HEADER_SEARCH_ROWS))).score(score)
            for tab, sheet in sheets.items()
        }
        title = max(scores, key=scores.__getitem__)
        if list(scores.values()).count(scores[title]) > 1:
            findings.warn(note("sheet-guessed", file=name, sheet=title))
    name = f"{name}, sheet {title}"
    sheet = sheets[title]
    rows, merged_numbers = _unmerged(sheet)
    if sheet.failed:
        findings.warn(note("formulas-failed", file=name, cells=sheet.failed))
    if sheet.never_computed:
        findings.warn(note("formulas-not-computed", file=name, cells=sheet.never_computed))
    if sheet.strays:
        findings.warn(note("stray-cells", file=name, cells=sheet.strays))
    if merged_numbers:
        findings.warn(note("merged-numbers", file=name, cells=merged_numbers))
    return _grid(name, rows, has_merges=bool(sheet.merged))


def _read_sheets(data: bytes, name: str) -> dict[str, Sheet]:
    """Read every sheet of an xlsx, xls or ods file, by its title."""
    from python_calamine import CalamineError

    from fleetline.io.tables import ods, xlsx

    damage = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError)
    with suppress(*damage, KeyError, ValueError):
        book = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if book:
            size_limits.check_archive(name, book)
        if book and "content.xml" in book.namelist():
            sheets = ods.read_sheets(book, name)
        else:
            sheets = xlsx.read_sheets(data, book, name)
        if sheets:
            return sheets
    raise InputError(f"{name} is not a workbook that opens. Save it again as xlsx.")


def _unmerged(sheet: Sheet) -> tuple[Sequence[Sequence[object]], list[str]]:
    """Copy each merged cell's value to all the cells that it covers.

    Returns the rows, and the names of the merged cells that held numbers. A title or a note, which
    has its rows to itself, stays one cell, and so does the label of a total.
    """
    rows = list(sheet.rows)
    merged_numbers = []
    for (top, left), (bottom, right) in sheet.merged:
        if top >= len(rows) or left >= len(rows[top]) or (value := rows[top][left]) == "":
            continue
        covered = range(top, min(bottom + 1, len(rows)))
        alone = sum(cell != "" for row in covered for cell in sheet.rows[row]) == 1
        if not alone and not re.match(TOTAL, str(value)):
            for row in covered:
                old = rows[row]
                rows[row] = [value if left <= i <= right else cell for i, cell in enumerate(old)]
            if isinstance(value, int | float):
                merged_numbers.append(cell_name(top, left))
    return rows, merged_numbers


def _grid(name: str, rows: Sequence[Sequence[object]], *, has_merges: bool = False) -> Grid:
    """Turn a sheet's rows into a grid, and note which cells were stored as numbers."""
    cells, stored = {}, {}
    for i, column in enumerate(zip(*rows, strict=True)):
        cells[f"cell {i}"] = pl.Series(list(map(_text, column)), dtype=pl.String)
        stored[f"cell {i}"] = pl.Series([type(cell) is float for cell in column], dtype=pl.Boolean)
    text = trimmed(pl.DataFrame(cells))
    return Grid(name, text, stored=pl.DataFrame(stored), has_merges=has_merges)


def _text(cell: object) -> str:
    """Write a cell's value as it would stand in a CSV file."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return f"{cell:.15g}"  # as many digits as a spreadsheet shows
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(dt.date.min, cell) - dt.datetime.min
    if isinstance(cell, dt.timedelta):
        return format_clock(cell.total_seconds() / 60, seconds=True)
    if isinstance(cell, dt.datetime):
        return f"{cell + dt.timedelta(milliseconds=500):%Y-%m-%d %H:%M:%S}"
    return str(cell).lower() if isinstance(cell, bool) else str(cell)
