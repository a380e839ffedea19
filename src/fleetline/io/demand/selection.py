"""Pick the rows of a demand table that `demand.where` asks for, and warn of repeated rows."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import polars as pl

from fleetline.errors import InputError
from fleetline.io.demand.titles import SYNONYMS
from fleetline.io.tables.header import normalised, words_of
from fleetline.io.tables.table import Table
from fleetline.model.notes import note
from fleetline.model.text import listed, suggest

# A column with more distinct numbers than this is a measurement, and not a category.
_MAX_CATEGORIES = 100
# A title with one of these words describes a row, and sorts it into no category.
_DESCRIPTIONS = frozenset(
    {"note", "load", "trips", "avg", "max", "sequence", "seq"}
    | {"lat", "latitude", "lon", "longitude"}
)


def select_rows(table: Table, where: Mapping[str, Sequence[str]]) -> Table:
    """Keep the rows that have one of the wanted values in each column of `where`."""
    all_rows = len(table)
    for title, values in where.items():
        cells = _column(table, title)
        held = {cell: _comparable(cell) for cell in cells.drop_nulls().unique(maintain_order=True)}
        if absent := [value for value in values if _comparable(value) not in held.values()]:
            which = " that is left" if len(table) < all_rows else ""
            raise InputError(
                f"demand.where: no row of {table.name}{which} has "
                f"{absent[0]!r} in the column {title!r}. Use {listed(map(repr, held), 12)}."
            )
        wanted = {_comparable(value) for value in values}
        kept = pl.Series([cell for cell, value in held.items() if value in wanted], dtype=pl.String)
        table = table.filter(cells.is_in(kept.implode()).fill_null(False))
    if where:
        table.findings.warn(note("rows-selected", file=table.name, kept=len(table), rows=all_rows))
    used = set(map(normalised, where))
    return replace(table, unused=tuple(t for t in table.unused if normalised(t) not in used))


def warn_of_repeats(table: Table, amounts: Collection[str], what: str) -> None:
    """Warn if rows differ only in an unused column, since they will be added up.

    That is often a mistake, such as weekdays added to weekends. `amounts` are the columns to be
    summed, and `what` is the message's word for a row.
    """
    keys = table.cells.select(
        name for name in table.titles if name not in amounts and table.has(name)
    )
    if not table.unused or not keys.width or (distinct := keys.n_unique()) == len(keys):
        return
    for title in table.unused:
        cells = _column(table, title).alias("unused")
        categories = cells.drop_nulls().unique(maintain_order=True)
        is_measurement = (
            categories.cast(pl.Float64, strict=False).count() == len(categories) > _MAX_CATEGORIES
        )
        is_stop_name = normalised(title) in map(normalised, SYNONYMS["stop"])
        is_description = is_stop_name or not _DESCRIPTIONS.isdisjoint(words_of(title))
        if (
            not is_measurement
            and not is_description
            and keys.with_columns(cells).n_unique() > distinct
        ):
            table.findings.warn(
                note("rows-repeat", file=table.name, of=what, column=title, categories=categories)
            )


def _column(table: Table, title: str) -> pl.Series:
    """Return the cells of a column by its title in the file, whether or not it is used."""
    titles = {
        normalised(written): i for i, written in reversed(list(enumerate(table.header))) if written
    }
    if (position := titles.get(normalised(title))) is None:
        known = [written for written in table.header if written]
        raise InputError(
            f"demand.where: {table.name} has no column {title!r} among "
            f"{listed(map(repr, known), 12)}. Correct it.{suggest(title, known)}"
        )
    return table.as_titled(position)


def _comparable(cell: str) -> str | float:
    """Return a cell as a number or as lower-case text, so that 1.0 matches 1."""
    if cell.strip()[-1:].isdecimal():  # Python would also take "nan" and "inf" for numbers.
        with suppress(ValueError):
            return float(cell)
    return " ".join(cell.casefold().split())
