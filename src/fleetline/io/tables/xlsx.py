"""Read Excel workbooks.

Calamine reads the values. An xlsx file's XML is searched for what Calamine does not report: errors,
formulas that were never computed, and stray cells.
"""

import io
import re
import zipfile
from xml.etree import ElementTree

import numpy as np
import polars as pl
from python_calamine import CalamineWorkbook

from fleetline.io.tables.sheet import Sheet, cell_name, find_strays
from fleetline.model.arrays import Ints

_BOOK, _RELATIONS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
_CELL_TAG = r'<(?:\w+:)?c\s[^>]*?\br="(\w+)"[^>]*?'
_FORMULA = r">\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)\s*"
_FILLED = re.compile(rf"{_CELL_TAG}(?<!/)>.*?</(?:\w+:)?c>".encode(), re.DOTALL)
_FAILED = re.compile(rb'<(?:\w+:)?c\s(?=[^>]*\bt="e")[^>]*?\br="(\w+)"')
_NO_VALUE = r"(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v></[^>]*>)?\s*</(?:\w+:)?c>"


def read_sheets(data: bytes, book: zipfile.ZipFile | None, name: str) -> dict[str, Sheet]:
    """Read every sheet of a workbook, by its title. `book` is `data` opened, if that is a zip."""
    sheets: dict[str, Sheet] = {}
    if book and _RELATIONS in book.namelist():
        data = _inspect(book, name, sheets) or data
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for title in workbook.sheet_names:
        page = workbook.get_sheet_by_name(title, load_merged_cells=True)
        sheet = sheets.setdefault(title, Sheet())
        sheet.rows = page.to_python(skip_empty_area=False)
        sheet.merged = page.merged_cell_ranges or []
    return sheets


def _inspect(book: zipfile.ZipFile, name: str, sheets: dict[str, Sheet]) -> bytes | None:
    """Note each sheet's errors, uncomputed formulas and stray cells in `sheets`.

    If there are strays, return a copy of the workbook without them, since Calamine would allocate
    every cell up to the furthest.
    """
    # Some programs store 0 for every formula, and leave the sums to whoever opens the file.
    zeros = re.search(rb'fullCalcOnLoad="(1|true)"', book.read(_BOOK))
    empty = _NO_VALUE + (r"|<(?:\w+:)?v>0</" if zeros else "")
    uncomputed = re.compile(rf"{_CELL_TAG}{_FORMULA}(?:{empty})".encode())
    changed = {}
    for title, part in _sheet_files(book).items():
        xml = book.read(part)
        sheet = sheets.setdefault(title, Sheet())
        if b't="e"' in xml:
            sheet.failed = [cell.decode() for cell in _FAILED.findall(xml)]
        if re.search(rb"[<:]f[ >]", xml):
            found = (match for match in uncomputed.finditer(xml) if b't="str"' not in match[0])
            sheet.never_computed = [match[1].decode() for match in found]
        rows, columns = _filled_cells(xml)
        strays = find_strays(f"{name}, sheet {title}", rows, columns)
        sheet.strays = list(map(cell_name, rows[strays], columns[strays]))
        if sheet.strays:
            changed[part] = _without_cells(xml, {cell.encode() for cell in sheet.strays})
    if not changed:
        return None
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as lighter:
        for part in book.namelist():
            lighter.writestr(part, changed.get(part) or book.read(part))
    return copy.getvalue()


def _sheet_files(book: zipfile.ZipFile) -> dict[str, str]:
    """Return the path in the archive of each sheet's XML, by the sheet's title."""
    index, relations = (ElementTree.fromstring(book.read(part)) for part in (_BOOK, _RELATIONS))
    targets = {link.get("Id"): link.get("Target", "").lstrip("/") for link in relations}
    return {
        entry.get("name", ""): part
        for entry in index.iterfind(".//{*}sheet")
        for key, value in entry.items()
        for part in book.namelist()
        if key.endswith("}id") and part in (targets.get(value), f"xl/{targets.get(value)}")
    }


def _filled_cells(xml: bytes) -> tuple[Ints, Ints]:
    """Return the row and the column of each cell that holds anything."""
    tags = pl.Series([xml.decode(errors="replace")]).str.extract_all(
        r'c\s[^<>]*\br="[A-Z]+\d+"([^<>]*[^/])?>'
    )
    cells = tags.explode().drop_nulls().str.extract_groups(r'\br="([A-Z]+)(\d+)"').struct.unnest()
    letters = cells["1"].unique().to_list()
    numbers = [sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(name))) for name in letters]
    columns = cells["1"].replace_strict(letters, numbers).cast(pl.Int64)
    return cells["2"].cast(pl.Int64).to_numpy() - 1, np.asarray(columns) - 1


def _without_cells(xml: bytes, cells: set[bytes]) -> bytes:
    kept = _FILLED.sub(lambda match: b"" if match[1] in cells else match[0], xml)
    return re.sub(rb"<(?:\w+:)?dimension [^>]*/>", b"", kept, count=1)
