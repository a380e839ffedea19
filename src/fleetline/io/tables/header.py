"""Find a grid's header, name its columns, and set aside the rows that hold no data."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache

import polars as pl

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.tables.grid import SUMMARY, TOTAL, Grid, Row, TableSource
from fleetline.io.tables.sources import read_grid
from fleetline.io.tables.table import Table
from fleetline.model.notes import note
from fleetline.model.text import close_names, listed


@lru_cache(4096)
def normalised(title: str | None) -> str:
    """Reduce a column title to lower-case letters and digits, so that spellings compare equal.

    `Headway (min)` and `headway_min` both become `headwaymin`.
    """
    return re.sub(r"[\W_]+", "", (title or "").casefold())


@lru_cache(4096)
def words_of(title: str | None) -> tuple[str, ...]:
    """Split a title into lower-case words and numbers: `AvgOns_2` gives avg, ons and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title or "")
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


@dataclass(frozen=True)
class Layout:
    """The columns that one kind of table must and may have, and the titles that they go by.

    A synonym counts only where the column's proper name is absent, and a title with `qualifiers`
    only where both are.
    """

    role: str  # what the table is for, such as "lines" or "demand"
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    synonyms: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)  # the user's titles for columns
    wide: bool = False  # whether columns that it does not name may hold data too
    # For some columns, a pattern of the words that may stand around the name, such as "total".
    qualifiers: Mapping[str, str] = field(default_factory=dict)

    def summing(self, column: str, titles: Sequence[str]) -> "Layout":
        """Return a layout in which a column stands under several titles. The reader adds up its
        `parts`."""
        others = {f"{column} {n}": title for n, title in enumerate(titles[1:], 2)}
        renamed = {**self.renamed, column: titles[0], **others}
        return replace(self, optional=(*self.optional, *others), renamed=renamed)

    def parts(self, column: str) -> list[str]:
        is_part = re.compile(rf"{re.escape(column)} \d+").fullmatch
        return [column, *filter(is_part, self.optional)]

    def positions(self, row: Row) -> dict[str, int]:
        """Return the position of each known column, if `row` is taken as the header."""
        names = [normalised(cell) for cell in row]
        found: dict[str, int] = {}
        for column, name in self._spellings:
            if name in names and names.index(name) not in found.values():
                found.setdefault(column, names.index(name))
        for column in (c for c in self.qualifiers if c not in found and c not in self.renamed):
            if qualified := [i for i in self.qualified(column, row) if i not in found.values()]:
                found[column] = qualified[0]
        return found

    @cached_property
    def _spellings(self) -> list[tuple[str, str]]:
        """Each column with each of its normalised titles. The user's own titles come first."""
        columns = (*self.required, *self.optional)
        titles = [(column, self.renamed[column]) for column in columns if column in self.renamed]
        for column in (column for column in columns if column not in self.renamed):
            titles += [(column, title) for title in (column, *self.synonyms.get(column, ()))]
        return [(column, normalised(title)) for column, title in titles]

    @cached_property
    def _knows(self) -> Callable[[str], bool]:
        """Tell whether a title names any column. A search for the header asks it of every cell."""
        return cache(lambda title: bool(self.positions([title])))

    def qualified(self, column: str, row: Row) -> list[int]:
        """Return the positions of the titles that name a column, with or without qualifiers."""
        spellings = _normalised_set(column, *self.synonyms.get(column, ()))
        qualifiers = self.qualifiers[column]
        return [i for i, cell in enumerate(row) if _without(qualifiers, cell) in spellings]

    def score(self, row: Row) -> float:
        """Rate a row as the header: 1 for each required column, and a little for each known one."""
        found = self.positions(row)
        return sum(column in found for column in self.required) + len(found) / 100

    def fits(self, grid: Grid) -> bool:
        """Whether the grid has all the required columns."""
        return self.score(self.header(grid)[1]) >= len(self.required)

    def header(self, grid: Grid) -> tuple[int, Row]:
        """Find the header, and return the index of its last row and its titles.

        The titles may be written over two rows. A third may stand between those, where the upper
        one tells repeated titles apart.
        """
        head: Sequence[Row] = grid.head() or [()]
        if grid.has_merges:
            head = [_without_merged_repeats(row) for row in head]
        at = max(range(len(head)), key=lambda i: (self.score(head[i]), any(head[i])))
        found = at, head[at]
        if grid.exact:
            return found
        pairs = [(upper, upper + 1) for upper in range(len(head) - 1)]
        repeats = any(cell and head[at].count(cell) > 1 for cell in head[at])
        for upper, lower in pairs + [(at - 2, at)] * (at > 1 and repeats):
            titles = self._two_row_titles(head[upper], head[lower])
            is_second_row = upper == at and self._is_continued(head[at], head[lower], grid)
            tells_apart = (
                lower == at
                and self._has_repeats(found[1])
                and not self._has_repeats(titles)
                and self.score(titles) == self.score(head[at])
            )
            if self.score(titles) > self.score(found[1]) or tells_apart or is_second_row:
                found = lower, titles
        return found

    def _is_continued(self, header: Row, below: Row, grid: Grid) -> bool:
        """Whether the row below a header is a second row of titles, and not data.

        Such a row is empty under the known columns, or repeats their titles where cells are merged
        down.
        """
        known = self.positions(header).values()
        if grid.has_merges and any(header[i] == below[i] for i in known):
            return True
        words = [cell for cell in below if cell and cell[0].isalpha()]
        return bool(known) and not any(below[i] for i in known) and len(words) > 1

    def _has_repeats(self, row: Row) -> bool:
        return any(row.count(row[i]) > 1 for i in self.positions(row).values())

    def _two_row_titles(self, upper: Row, lower: Row) -> Row:
        """Combine two header rows into one title for each column.

        An upper title spans the columns up to the next one. The cell below it may be a unit, the
        rest of the title, or a title in itself.
        """
        titles = []
        above = None
        for top, below, following in zip(upper, lower, [*upper[1:], "end"], strict=False):
            above = top or above
            alone = top if following or not below else None
            both = f"{above} {below}" if above and below else None
            name = both if both and lower.count(below) > 1 else below
            known = (title for title in (name, both, alone) if title and self._knows(title))
            titles.append(next(known, name or top))
        return titles


@cache
def _normalised_set(*titles: str) -> frozenset[str]:
    return frozenset(map(normalised, titles))


@lru_cache(4096)
def _without(qualifiers: str, title: str | None) -> str:
    return "".join(word for word in words_of(title) if not re.fullmatch(qualifiers, word))


def _without_merged_repeats(row: Row) -> Row:
    """Keep a title that is merged across several columns only over the first of them."""
    return [None if i and cell == row[i - 1] else cell for i, cell in enumerate(row)]


def read_table(
    source: TableSource, layout: Layout, findings: Findings, ids: Collection[str] = ()
) -> Table:
    """Read one of the user's tables, and warn of any column that goes unused."""
    grid = read_grid(source, layout.role, findings, layout.score)
    table = table_from(grid, layout, findings, ids)
    warn_of_unused(table, layout)
    return table


def warn_of_unused(table: Table, layout: Layout) -> None:
    """Warn of columns that the layout does not know, except one called `note`."""
    absent = [column for column in layout.optional if column not in table.titles]
    if unused := [title for title in table.unused if normalised(title) != "note"]:
        nearest = [close_names(title, absent) for title in unused]
        table.findings.warn(
            note("columns-unused", file=table.name, columns=unused, nearest=nearest)
        )


def table_from(grid: Grid, layout: Layout, findings: Findings, ids: Collection[str] = ()) -> Table:
    """Turn a grid into a table of named columns, without blank rows, totals and notes.

    A row that starts with one of `ids` is data, however much it looks like a total or a note.
    """
    if not any(any(row) for row in grid.head()):
        needed = listed(layout.required or layout.optional[:4])
        raise InputError(f"{grid.name} is empty. It needs the columns {needed}.")
    at, header = layout.header(grid)
    found = layout.positions(header)
    _check_header(f"{grid.name}, row {at + grid.first_row}", header, found, layout)

    body = grid.cells.slice(at + 1)
    unused = {i: title for i, title in enumerate(header) if title and i not in found.values()}
    kept = found | ({f"unused {i}": i for i in unused} if layout.wide else {})
    columns = [pl.nth(position).alias(column) for column, position in kept.items()]
    table = Table(
        grid,
        body.select(columns),
        pl.int_range(len(body), eager=True) + (at + 1 + grid.first_row),
        {column: header[position] or column for column, position in found.items()},
        findings,
        tuple(unused.values()),
        None if grid.stored is None else grid.stored.slice(at + 1).select(columns),
        header,
    )
    filled = body.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
    not_data = body.select(
        pl.all_horizontal(pl.nth(i).eq_missing(title) for i, title in enumerate(header) if title)
    ).to_series()
    if not grid.exact:
        not_data |= _totals_and_notes(body, filled, table, layout, ids)
    if not_data.any():
        findings.warn(note("rows-not-data", file=grid.name, rows=table.rows.filter(not_data)))
    is_data = (filled > 0) & ~not_data
    width = max(i for i, title in enumerate(header) if title) + 1
    if grid.delimiter and body.width > width:
        beyond = body[:, width:].select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        for row in table.rows.filter(beyond & is_data)[:3]:
            findings.problem(
                f"{grid.name}, row {row}: there are more cells than the header has. Put quotes "
                f"around a value with {grid.delimiter!r} in it, or name the extra column."
            )
    if not grid.exact:
        titles = header[:width] if grid.delimiter else header
        _warn_of_untitled(body, is_data, titles, grid.name, at + grid.first_row, findings)
    return table.filter(is_data)


def _warn_of_untitled(
    body: pl.DataFrame, data: pl.Series, header: Row, file: str, row: int, findings: Findings
) -> None:
    """Warn of filled columns with no title, except the row numbers that pandas and R write."""
    for i, title in enumerate(header):
        cells = [] if title else body[:, i].filter(data).drop_nulls().head(100).to_list()
        numbered = not i and all(map(str.isdecimal, cells)) and len({*cells}) == len(cells)
        if cells and not numbered:
            findings.warn(
                note("column-untitled", file=file, row=row, column=i + 1, example=cells[0])
            )


def _check_header(place: str, header: Row, found: Mapping[str, int], layout: Layout) -> None:
    """Raise an error if a required column is missing, or a known one stands twice."""
    titles = [title for title in header if title]
    names = [normalised(title) for title in titles]
    remedy = ", or name it in [demand.columns]" if layout.role == "demand" else ""
    problems = [
        f"{place}: there is no column {layout.renamed.get(column, column)!r} among "
        f"{listed(map(repr, titles), 12)}. Add it{remedy}."
        for column in dict.fromkeys((*layout.required, *layout.renamed))
        if column not in found
    ] + [
        f"{place}: the column {header[position]!r} stands twice. Remove or rename one."
        for position in found.values()
        if names.count(normalised(header[position])) > 1
    ]
    if problems:
        raise InputError(*problems)


def _totals_and_notes(
    body: pl.DataFrame, filled: pl.Series, table: Table, layout: Layout, ids: Collection[str]
) -> pl.Series:
    """Mark the rows of `body` that are totals, footnotes or comments.

    `filled` is the number of filled cells in each row.
    """
    required = table.cells.select(layout.required)
    named = required.drop("minutes", strict=False)  # A pattern's first stop may have none.
    incomplete = named.select(pl.any_horizontal(pl.all().is_null())).to_series()
    first_cell = body.select(pl.coalesce(pl.all())).to_series()
    # With only one required column, a total row has no empty required cell. It is then recognised
    # by being the last row.
    last = (filled > 0).cum_sum(reverse=True) == 1
    last &= table.raw("name").is_null() & (required.width == 1)
    totals = first_cell.str.contains(TOTAL) & last
    totals |= first_cell.str.contains(SUMMARY) & incomplete
    below_data = (filled > 1).cum_sum(reverse=True) == 0
    after_blank_row = ((filled == 0) & below_data).cum_sum() > 0
    prose = first_cell.str.contains(r"\s") & (after_blank_row | incomplete) & below_data
    has_columns = sum(map(bool, table.header)) > 1
    notes = (filled == 1) & (prose | first_cell.str.starts_with("#")) & has_columns
    return ((totals | notes) & ~first_cell.is_in(list(ids))).fill_null(False)
