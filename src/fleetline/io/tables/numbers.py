"""Read numbers that are written with either decimal mark and any thousands separator."""

from typing import Literal, TypeAlias

import polars as pl

Mark: TypeAlias = Literal[".", ","]

BLANKS = ["na", "n/a", "nan", "null", "none", "#n/a"]

# 1.234 and 1,234 read as a number with either decimal mark.
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_FORM: dict[Mark, str] = {
    ".": r"^[+-]?(\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3})?(\.\d*)?([eE][+-]?\d+)?$",
    ",": r"^[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)?(,\d*)?([eE][+-]?\d+)?$",
}


def tidy(cells: pl.Series) -> pl.Series:
    """Drop spaces and apostrophes between thousands; a lone dash is a spreadsheet's zero."""
    for _ in range(2):  # Matches cannot overlap, so each pass takes every other group.
        cells = cells.str.replace_all(r"(\d)[\s'\u2019](\d{3})\b", "${1}${2}")
    return cells.str.replace(r"^[-\u2013\u2014]$", "0").str.replace("^\u2212", "-")


def decimal_marks(cells: pl.Series) -> set[Mark]:
    """Return the decimal marks that at least one cell shows beyond doubt."""
    point, comma = (cells.str.contains(_FORM[mark]) for mark in _FORM)
    shown: dict[Mark, pl.Series] = {".": point & ~comma, ",": comma & ~point}
    return {mark for mark, cell in shown.items() if cell.any()}


def ambiguous(cells: pl.Series) -> pl.Series:
    """Mark the cells, such as 1,234, whose mark may be decimal or separate thousands."""
    return cells.str.contains(_AMBIGUOUS).fill_null(False)


def marks_by_size(cells: pl.Series, high: float) -> set[Mark]:
    """Return the marks that must be decimal, since a number would otherwise exceed `high`.

    A latitude of 52,211, for example, can only be 52.211.
    """
    too_large = cells.filter(cells.str.replace(r"[.,]", "").cast(pl.Float64).abs() > high)
    return {mark for mark in _FORM if too_large.str.contains(mark, literal=True).any()}


def parse_numbers(cells: pl.Series, mark: Mark) -> pl.Series:
    """Parse numbers with this decimal mark. A cell that is no such number becomes null."""
    plain = cells.str.replace_all("," if mark == "." else ".", "", literal=True)
    numbers = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return pl.select(pl.when(cells.str.contains(_FORM[mark])).then(numbers)).to_series()
