"""Lay out text and tables of worded cells in the terminal. `--help` loads this, so it is light."""

import re
from collections.abc import Iterator

from rich import box
from rich.console import Console, ConsoleOptions, JustifyMethod, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from fleetline.report.cells import DASH, LESS, MORE, Cell, Table, Title

_STYLES = {MORE: "bold blue", LESS: "bold yellow"}


def text(words: object, style: str = "") -> Text:
    """Make a user's text safe to print: not markup, and with no control characters."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\ufffd", str(words)), style)


class TableView:
    def __init__(self, table: Table) -> None:
        self._table = table

    def __rich_console__(self, _: Console, options: ConsoleOptions) -> Iterator[RenderableType]:
        shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False)
        for title in (Title(self._table.heading, is_text=True), *self._table.titles):
            side: JustifyMethod = "left" if title.is_text else "right"
            longest_word = max(map(len, title.label.split()), default=0)
            shown.add_column(
                title_text(title), justify=side, overflow="fold", min_width=longest_word
            )
        for row in self._table.rows:
            shown.add_row(text(row.name), *(cell_text(cell, options) for cell in row.cells))
        yield shown


def title_text(title: Title) -> Text:
    return text(f"{title.label}\n{title.aside}".rstrip())


def cell_text(cell: Cell, options: ConsoleOptions) -> Text:
    words = str(cell)
    if options.ascii_only:
        words = words.replace("→", ">").replace(DASH, "-")
    return text(words, _STYLES.get(cell.mark, ""))
