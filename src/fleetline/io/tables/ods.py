"""Read OpenDocument spreadsheets from their XML, as Calamine hides merged cells and errors."""

import datetime as dt
import re
import zipfile
from xml.etree import ElementTree

import numpy as np

from fleetline.io.size_limits import MAX_ROWS, check_size
from fleetline.io.tables.sheet import Cell, Sheet, cell_name, find_strays

_DURATION = re.compile(r"P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def read_sheets(book: zipfile.ZipFile, name: str) -> dict[str, Sheet]:
    """Read every sheet of a spreadsheet, by its title."""
    sheets: dict[str, Sheet] = {}
    sheet = Sheet()
    values: dict[Cell, object] = {}
    row = 0
    with book.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if element.tag.endswith("}table-row"):
                row += _read_row(element, row, sheet, values, name)
                element.clear()
            elif element.tag.endswith("}table"):
                title = _attributes(element).get("name", "")
                sheets[title] = _with_rows(sheet, values, f"{name}, sheet {title}")
                sheet, values, row = Sheet(), {}, 0
    return sheets


def _read_row(
    element: ElementTree.Element, row: int, sheet: Sheet, values: dict[Cell, object], name: str
) -> int:
    """Add a row's cells to `values`, and its merges and faults to `sheet`.

    Returns how many rows the element stands for, since equal rows are stored once.
    """
    height = int(_attributes(element).get("number-rows-repeated", 1))
    column = 0
    for cell in element:
        attributes = _attributes(cell)
        width = int(attributes.get("number-columns-repeated", 1))
        value = _value(cell, attributes)
        if "error" in (kind for key, kind in cell.items() if key.endswith("}value-type")):
            sheet.failed.append(cell_name(row, column))
        elif value != "":
            check_size(name, len(values) + height * width, MAX_ROWS // 10, "cells")
            values |= {(row + i, column + j): value for i in range(height) for j in range(width)}
        elif "formula" in attributes and not len(cell):
            sheet.never_computed.append(cell_name(row, column))
        down = int(attributes.get("number-rows-spanned", 1)) - 1
        across = int(attributes.get("number-columns-spanned", 1)) - 1
        if down or across:
            sheet.merged.append(((row, column), (row + down, column + across)))
        column += width
    return height


def _value(cell: ElementTree.Element, attributes: dict[str, str]) -> object:
    """Return a cell's number, duration or text, and "" if it is empty."""
    if "value" in attributes:
        return float(attributes["value"])
    if match := _DURATION.fullmatch(attributes.get("time-value", "")):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        return dt.timedelta(days, seconds, minutes=minutes, hours=hours)
    stated = attributes.get("date-value") or attributes.get("boolean-value")
    return stated or "\n".join(_text(paragraph) for paragraph in cell.iterfind("{*}p"))


def _text(element: ElementTree.Element) -> str:
    """Return an element's text. Runs of spaces, tabs and line breaks are child elements."""
    spaces = " " * min(int(_attributes(element).get("c", 1)), 100)
    blank = {"s": spaces, "tab": "\t", "line-break": "\n"}
    inner = "".join(_text(child) + (child.tail or "") for child in element)
    return blank.get(element.tag.rpartition("}")[2], "") + (element.text or "") + inner


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _with_rows(sheet: Sheet, values: dict[Cell, object], name: str) -> Sheet:
    """Fill in the sheet's rows from its filled cells, leaving out any strays."""
    cells = np.array(list(values), np.int64).reshape(-1, 2)
    strays = find_strays(name, *cells.T)
    sheet.strays = [cell_name(*cell) for cell in cells[strays].tolist()]
    height, width = (cells[~strays].max(axis=0, initial=-1) + 1).tolist()
    sheet.rows = [[values.get((i, j), "") for j in range(width)] for i in range(height)]
    return sheet
