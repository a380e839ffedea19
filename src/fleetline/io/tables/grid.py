"""A table as a grid of text cells, before its header is known."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import polars as pl

TableSource: TypeAlias = Any  # a path, a Polars or pandas frame, or a grid
TableSources: TypeAlias = Mapping[str, TableSource]  # by role, such as "lines"
Row: TypeAlias = Sequence[str | None]
HeaderScore: TypeAlias = Callable[[Row], float]

# Titles and notes may stand above a header, but hardly more than a page of them.
HEADER_SEARCH_ROWS = 50
# The label of a row or column of totals, in English, Dutch, German or French.
TOTAL = r"(?i)^(grand |sub-?)?(totals?|totaal|totale|sum|summe|gesamt|som|somme)\s*:?$"
# The label of any row that sums others up, such as "Route 5 Total", "All stops" or "Std. Dev.:".
SUMMARY = (
    rf"{TOTAL}|^(sub-?)?totals?(:| (for|of|route|line)) |\b(sub-?)?totals?\s*:?$"
    r"|^(all|both)( (stops|stations|routes|lines|directions|trips|days|day|periods))?$"
    r"|^(average|avg|mean|median|min(imum)?|max(imum)?|count)[.:\s]*$"
    r"|^st(d|andard)?\.? ?dev(iation)?[.:\s]*$"
)
_PADDING = " \t\r\n\xa0\u2007\u202f\u200b\ufeff\u3000"


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of a file, sheet or frame as trimmed text, with null for an empty cell."""

    name: str
    cells: pl.DataFrame
    first_row: int = 1  # the number by which its user knows the first row
    delimiter: str = ""  # none for a workbook or a frame
    stored: pl.DataFrame | None = None  # which cells were stored as numbers, and not typed as text
    has_merges: bool = False
    exact: bool = False  # True for files that follow a standard, such as GTFS: no guessing

    def head(self) -> list[tuple[str | None, ...]]:
        """Return the first rows, among which the header must be."""
        return self.cells.head(HEADER_SEARCH_ROWS).rows()

    def score(self, header_score: HeaderScore) -> float:
        """Return the score of the row that looks most like a header."""
        return max(map(header_score, self.head()), default=-1)


def trimmed(cells: pl.DataFrame) -> pl.DataFrame:
    """Strip padding from cells, make empty ones null, and number the columns.

    Accents are composed too, since a Mac writes them apart from their letters.
    """
    text = pl.all().cast(pl.String).str.strip_chars(_PADDING).str.normalize("NFC")
    cells = cells.select(text).select(pl.when(pl.all() != "").then(pl.all()))
    return cells.rename({old: f"cell {i}" for i, old in enumerate(cells.columns)})
