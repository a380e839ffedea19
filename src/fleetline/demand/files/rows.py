"""Clean the rows of a demand table: apply `demand.where`, leave out subtotals, fill in blank
counts, and warn of repeated rows."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import polars as pl

from fleetline.demand.files.titles import AMOUNTS, SYNONYMS
from fleetline.errors import InputError
from fleetline.io.tables.grid import SUMMARY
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
# These columns say what a row counts.
_KEYS = ("origin", "destination", "stop", "line", "direction", "pattern", "time", "date", "group")
_PARTS_AGREE = 0.01  # A subtotal may differ from the sum of its parts by this share, for rounding.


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
        numbers = categories.cast(pl.Float64, strict=False).count()
        is_measurement = numbers == len(categories) > _MAX_CATEGORIES
        is_stop_name = normalised(title) in map(normalised, SYNONYMS["stop"])
        is_description = is_stop_name or not _DESCRIPTIONS.isdisjoint(words_of(title))
        is_category = not is_measurement and not is_description
        if is_category and keys.with_columns(cells).n_unique() > distinct:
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


def without_subtotals(table: Table, names: Collection[str]) -> Table:
    """Leave out the rows that sum up others, whichever column says so.

    Such a row stays if the table has none of its parts. A cell that is among the `names` of stops
    and lines is never the label of a total.
    """
    keys = [key for key in _KEYS if table.has(key)]
    labelled = {
        i: is_label
        for i, title in enumerate(table.header)
        if title and (is_label := _is_label(table.as_titled(i), names)).any()
    }
    is_summary = _is_unlabelled_total(table, keys)
    if not labelled and not is_summary.any():
        return table
    for is_label in labelled.values():
        is_summary |= is_label
    rows = pl.DataFrame(
        [table.raw(key).set(_is_label(table.raw(key), names), None) for key in keys]
    )
    parts = rows.filter(~is_summary)
    has_parts: dict[tuple[str, ...], set[tuple[str, ...]]] = {}
    is_left_out = is_summary.clone()
    for number in is_summary.arg_true().to_list():
        given = {key: cell for key, cell in rows.row(number, named=True).items() if cell}
        if tuple(given) not in has_parts:
            has_parts[tuple(given)] = set(parts.select(*given).unique().rows()) if given else {()}
        is_left_out[number] = len(parts) > 0 and tuple(given.values()) in has_parts[tuple(given)]
    if is_left_out.any():
        left_out = table.rows.filter(is_left_out)
        table.findings.warn(
            note("total-rows-left-out", file=table.name, count=len(left_out), rows=left_out)
        )
    # A total for both directions, or for all day, stands for those where it has no parts.
    for key in {"direction", "pattern", "group"}.intersection(keys):
        table = table.with_cells(rows[key])
    return table.filter(~is_left_out)


def _is_label(cells: pl.Series, names: Collection[str]) -> pl.Series:
    distinct = cells.drop_nulls().unique()
    labels = [cell for cell in distinct.filter(distinct.str.contains(SUMMARY)) if cell not in names]
    return cells.is_in(pl.Series(labels, dtype=pl.String).implode()).fill_null(False)


def _amounts(table: Table, column: str) -> pl.Series:
    """Read a column of numbers. Its faults are reported later, once the totals are left out."""
    return replace(table, findings=table.findings.aside()).number(column)


def _is_unlabelled_total(table: Table, keys: list[str]) -> pl.Series:
    """Mark the rows that have no direction, and the sum of the like rows that have one."""
    amount = next((column for column in AMOUNTS if table.has(column)), None)
    has_none = table.raw("direction").is_null()
    if amount is None or "direction" not in keys or not has_none.any():
        return pl.repeat(False, len(table), eager=True)
    value = _amounts(table, amount)
    rows = table.cells.select(keys).with_columns(value=value)
    like = [key for key in keys if key != "direction"]
    parts = pl.col("value").filter(pl.col("direction").is_not_null()).sum().over(like)
    agrees = (parts > 0) & ((parts - pl.col("value")).abs() <= _PARTS_AGREE * parts)
    return (rows.select(agrees).to_series() & has_none).fill_null(False)


def warn_of_unlabelled_subtotals(table: Table, amount: str) -> None:
    """Warn if, wherever three or more rows count the same thing, one is the sum of the others.

    Nothing says that those rows are totals, so they stay. Directions count as the same thing, since
    a word for "total" that is not known passes for one.
    """
    keys = [key for key in _KEYS if table.has(key) and key != "direction"]
    value = _amounts(table, amount)
    rows = table.cells.select(keys).with_columns(value=value, row=table.rows)
    alike = rows.filter(pl.col("value") > 0).group_by(keys, maintain_order=True)
    groups = alike.agg(
        pl.len(),
        pl.col("row").get(pl.col("value").arg_max()),
        total=pl.sum("value"),
        most=pl.max("value"),
    ).filter(pl.col("len") > 2)
    adds_up = (groups["total"] - 2 * groups["most"]).abs() <= _PARTS_AGREE * groups["most"]
    if len(groups) and adds_up.all():
        table.findings.warn(note("possible-subtotal", file=table.name, rows=groups["row"]))


def with_blanks_estimated(table: Table, suppressed: float | None) -> Table:
    """Give a blank count the mean of its row on the dates on which that was counted."""
    like = [key for key in _KEYS if table.has(key) and key != "date"]
    for column in (c for c in AMOUNTS if table.has(c) and table.has("date")):
        counts = table.count(column, suppressed)
        rows = table.cells.select(like).with_columns(count=counts)
        filled = rows.select(pl.col("count").fill_null(pl.mean("count").over(like))).to_series()
        if estimated := filled.count() - counts.count():
            table.findings.warn(
                note("counts-from-other-dates", file=table.name, counts=estimated, of=column)
            )
            table = table.with_numbers(column, filled)
    return table
