"""Lay out a table of worded cells in the terminal."""

from collections.abc import Iterator

from rich import box
from rich.console import Console, ConsoleOptions, JustifyMethod, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from fleetline.report.cells import DASH, LESS, MORE, Cell, Table, Title
from fleetline.report.terminal.text import text

_STYLES = {MORE: "bold blue", LESS: "bold yellow"}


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
