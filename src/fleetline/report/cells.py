"""Tables of worded cells, which the terminal, the pages and the workbook lay out in their ways."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

DASH = "\u2013"
MORE, LESS, OVER = "more", "less", "over"


class Cell(NamedTuple):
    """A figure as it is shown. `today` is empty unless today's figure is known and differs."""

    now: str
    today: str = ""
    mark: str = ""  # MORE or LESS where service changes, and OVER where a limit is passed
    value: float | None = None  # by which a page sorts its column
    aside: str = ""  # a remark in small type, such as the difference from today

    def __str__(self) -> str:
        text = f"{self.today} → {self.now}" if self.today else self.now
        return f"{text} ({self.aside})" if self.aside else text


class Title(NamedTuple):
    """The heading of a column."""

    label: str
    aside: str = ""  # a second row in small type, such as a period's times
    is_text: bool = False  # A column of words aligns left.


class Row(NamedTuple):
    name: str
    cells: Sequence[Cell]
    line: str | None = None  # the id of the line whose page the name leads to


class Table(NamedTuple):
    """`heading` stands over the rows' names, and each of the `titles` over a column of cells."""

    heading: str
    titles: Sequence[Title]
    rows: Sequence[Row]
    footer: Sequence[Row] = ()

    def with_words(self, title: str, words: Iterable[str]) -> "Table":
        """Return the table with a further column, which has some words for each row."""
        pairs = zip(self.rows, words, strict=True)
        rows = [row._replace(cells=[*row.cells, Cell(text)]) for row, text in pairs]
        return self._replace(titles=[*self.titles, Title(title, is_text=True)], rows=rows)
