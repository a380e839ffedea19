"""One sheet of a workbook, in the form that the xlsx and ods readers share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from fleetline.errors import InputError
from fleetline.io.size_limits import MAX_CELLS, check_size
from fleetline.model.arrays import Bools, Ints

Cell: TypeAlias = tuple[int, int]  # row and column, from 0

# A sheet of up to this many cells is cheap to read, however empty it is.
_SMALL_AREA = 1_000_000
# A sheet with at most this many cells to each filled one is dense enough to read whole.
_MAX_SPARSITY = 20
# A cell that lies beyond so many empty rows or columns is a stray, and no part of the table.
_FAR_ROWS = 1_000
_FAR_COLUMNS = 100
# More strays than this are likely to be data, which must not be dropped.
_MAX_STRAYS = 1_000


@dataclass
class Sheet:
    """A sheet's values and merged ranges, and the names of the cells that need a warning."""

    rows: Sequence[Sequence[object]] = ()  # from A1 on, with "" where a cell is empty
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)  # first and last
    failed: list[str] = field(default_factory=list)  # cells that hold an error such as #REF!
    never_computed: list[str] = field(default_factory=list)  # formulas with no stored value
    strays: list[str] = field(default_factory=list)  # left out, far from the rest


def cell_name(row: int, column: int) -> str:
    """Name a cell as a spreadsheet does, such as C2."""
    letters = ""
    column += 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{row + 1}"


def find_strays(name: str, rows: Ints, columns: Ints) -> Bools:
    """Mark the filled cells that lie so far out that they would make a small sheet vast."""
    if _area(rows, columns) <= max(_SMALL_AREA, _MAX_SPARSITY * len(rows)):
        return np.zeros(len(rows), np.bool_)
    strays = _beyond_a_gap(rows, _FAR_ROWS) | _beyond_a_gap(columns, _FAR_COLUMNS)
    if strays.sum() > _MAX_STRAYS:
        first = int(strays.argmax())
        raise InputError(
            f"{name}: {strays.sum():,} cells from {cell_name(rows[first], columns[first])} on lie "
            "far from the rest. Move them up to the table, or delete them."
        )
    check_size(name, _area(rows[~strays], columns[~strays]), MAX_CELLS, "cells")
    return strays


def _area(rows: Ints, columns: Ints) -> int:
    return (int(rows.max(initial=0)) + 1) * (int(columns.max(initial=0)) + 1)


def _beyond_a_gap(positions: Ints, gap: int) -> Bools:
    """Mark the rows or columns that come after the first gap wider than `gap`."""
    used = np.unique(positions)
    after_gaps = used[np.diff(used, prepend=0) > gap]
    return positions >= (after_gaps[0] if len(after_gaps) else np.inf)
