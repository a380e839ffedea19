"""Lay out the service grid so that it fits the terminal, and no cell wraps."""

from collections.abc import Iterator

from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderableType
from rich.table import Table

from fleetline.report.grid import ROWS_AT_ONCE, SPAN, GridCells
from fleetline.report.terminal.tables import cell_text, text, title_text

_WIDEST = 100  # The eye loses its row on a longer line.
_LEAST_NAME_WIDTH = 16  # A long name is cut to make room, but to no fewer characters than these.
_GAP = 2  # between columns


class GridView:
    """The grid as one table or, if that is too wide, as several with the same rows."""

    def __init__(self, grid: GridCells) -> None:
        self._grid = grid
        lines = grid.table.rows
        ranked = sorted(range(len(lines)), key=lambda i: -grid.hours_moved[i])
        self._lines = [lines[i] for i in sorted(ranked[:ROWS_AT_ONCE])]
        self._first_total = grid.periods + sum(key in SPAN for key in grid.keys)
        rows = [*self._lines, *grid.table.footer]
        self._longest_name = max(cell_len(row.name) for row in rows)
        self._widths = [
            _GAP + max(map(cell_len, (title.label, title.aside, *(str(r.cells[i]) for r in rows))))
            for i, title in enumerate(grid.table.titles)
        ]

    def __rich_console__(
        self, console: Console, options: ConsoleOptions
    ) -> Iterator[RenderableType]:
        width = min(options.max_width, _WIDEST)
        room = width - _GAP
        for columns in self._columns_by_table(room - min(self._longest_name, _LEAST_NAME_WIDTH)):
            name_width = max(room - sum(self._widths[i] for i in columns), _LEAST_NAME_WIDTH)
            yield self._table(columns, name_width, options)
        notes = [self._grid.legend]
        if len(self._lines) < len(self._grid.table.rows):
            notes.append(
                f"These are {len(self._lines)} lines, chosen by their change in hours. The total "
                f"and the report have all {len(self._grid.table.rows):,}."
            )
        yield from text(" ".join(notes)).wrap(console, width)

    def _columns_by_table(self, room: int) -> list[list[int]]:
        """Share the columns out over tables that each fit in `room`. The span stays together, and
        so do the totals if they can."""
        periods = self._grid.periods
        groups = [[i] for i in range(periods)] + [list(range(periods, self._first_total))]
        totals = list(range(self._first_total, len(self._widths)))
        if sum(self._widths[self._first_total :]) <= room:
            groups.append(totals)
        else:
            groups += [[i] for i in totals]
        tables = [groups[0]]
        for group in filter(None, groups[1:]):
            if sum(self._widths[i] for i in tables[-1] + group) <= room:
                tables[-1] += group
            else:
                tables.append(group)
        return tables

    def _table(self, columns: list[int], name_width: int, options: ConsoleOptions) -> Table:
        shown = Table(box=box.SIMPLE, padding=(0, 0, 0, 1), pad_edge=False)
        shown.add_column("Line", no_wrap=True)
        for i in columns:
            shown.add_column(title_text(self._grid.table.titles[i]), justify="right", no_wrap=True)
        has_totals = columns[-1] >= self._first_total
        for rows in (self._lines, self._grid.table.footer if has_totals else []):
            for row in rows:
                name = text(row.name.replace("\n", " "))
                name.truncate(name_width, overflow="ellipsis")
                shown.add_row(name, *(cell_text(row.cells[i], options) for i in columns))
            shown.add_section()
        return shown
