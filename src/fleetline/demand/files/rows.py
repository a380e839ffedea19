"""Clean the rows of a demand table: apply `demand.where`, leave out subtotals, and warn of
repeated rows."""

import datetime as dt
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import polars as pl

from fleetline.demand.files.titles import AMOUNTS, KINDS_OF_DAY
from fleetline.errors import InputError
from fleetline.io.tables.grid import SUMMARY
from fleetline.io.tables.header import normalised, words_of
from fleetline.io.tables.table import Table
from fleetline.model.clock import WEEKDAYS, kind_of_day
from fleetline.model.notes import note
from fleetline.model.settings import Settings
from fleetline.model.text import as_toml, listed, suggest

_MOST_ALTERNATIVES = 100  # A column with more values than this measures or names something.
# The words for a weekday, a Saturday and a Sunday, in English, Dutch, German, French and Spanish.
_WORDS_FOR_DAYS = (
    rf"{KINDS_OF_DAY[0]}|wk|wd|w|(mon|tues?|wed(nes)?|thu(rs)?|fri)(day)?|werk[dt]ag|semaine|laborable",
    rf"{KINDS_OF_DAY[1]}|sa|s|zaterdag|samstag|samedi|s[aá]bado",
    rf"{KINDS_OF_DAY[2]}|su|u|holiday|zondag|sonntag|dimanche|domingo|festivo",
)
# A column whose title has one of these words holds alternatives, which must not be added up.
_VERSIONS = frozenset({"daytype", "scenario", "survey", "version", "source", "forecast"})
# Columns with these words hold alternatives too, unless the settings say that the file is a sum
# over several days, or over the times of one day.
_OF_THE_CALENDAR = frozenset(
    {"day", "week", "month", "quarter", "season", "year", "fy", "signup", "booking", "calendar"}
)
_OF_THE_CLOCK = frozenset({"period", "peak", "time", "band", "daypart"})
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


def warn_of_repeats(table: Table, amounts: Collection[str], what: str, settings: Settings) -> None:
    """Say if rows differ only in an unused column, since they will be added up.

    That is right for parts of one day's riders, such as trips or fares, and a mistake for
    alternatives, such as kinds of day. `amounts` are the columns to be summed, and `what` is the
    message's word for a row.
    """
    keys = table.cells.select(
        name for name in table.titles if name not in amounts and table.has(name)
    )
    if not table.unused or not keys.width or (distinct := keys.n_unique()) == len(keys):
        return
    parts = []
    for title in table.unused:
        cells = _column(table, title).alias("unused")
        if keys.with_columns(cells).n_unique() == distinct:
            continue
        values = cells.drop_nulls().unique(maintain_order=True).head(_MOST_ALTERNATIVES + 1)
        if kept := _alternatives_to_keep(title, values.to_list(), settings):
            where = as_toml(settings.demand.where | {title: kept})
            table.findings.warn(
                note(
                    "rows-repeat",
                    file=table.name,
                    of=what,
                    column=title,
                    categories=values,
                    where=where,
                )
            )
            return
        parts.append(title)
    if parts:
        table.findings.warn(note("rows-added-up", file=table.name, of=what, columns=parts))


def rows_of_the_day(table: Table, date: dt.date) -> dict[str, str | None]:
    """Find an unused column that names kinds of day, and map its title to the value for `date`.

    The value is None if the column lacks that kind of day. With no such column, the result is
    empty.
    """
    for title in table.unused:
        values = _column(table, title).drop_nulls().unique(maintain_order=True)
        if len(values) <= _MOST_ALTERNATIVES and (kinds := _kinds_of_day(values.to_list())):
            return {title: _suiting(kinds, date)}
    return {}


def _kinds_of_day(values: Sequence[str]) -> dict[str, set[int]]:
    """Return the kinds of day that each value names, unless most of them name none."""
    kinds = {value: named for value in values if (named := _kinds_named(value))}
    return kinds if 2 * len(kinds) > len(values) > 1 else {}


def _kinds_named(value: str) -> set[int]:
    """`Weekend` and `Sat/Sun` name two kinds of day, and `Weekend, Saturday` names one."""
    by_word = [
        {kind for kind, words in enumerate(_WORDS_FOR_DAYS) if re.fullmatch(words, word)}
        for word in words_of(value)
    ]
    named = [kinds for kinds in by_word if kinds] or [set()]
    return set.intersection(*named) or set.union(*named)


def _suiting(kinds: Mapping[str, set[int]], date: dt.date | None) -> str | None:
    """Return the value that names the kind of day of `date` most closely."""
    alike = [value for value, named in kinds.items() if kind_of_day(date) in named]
    alike.sort(key=lambda value: len(kinds[value]))
    same = [value for value in alike if date and value[:3].lower() == WEEKDAYS[date.weekday()][:3]]
    return next(iter(same or alike), None)


def _alternatives_to_keep(title: str, values: list[str], settings: Settings) -> str | None:
    """If a column's values are alternatives, such as day types, return the one to keep.

    Returns None if they are parts of one total, such as fare types, which are rightly added up.
    """
    if not 1 < len(values) <= _MOST_ALTERNATIVES:
        return None
    demand, words = settings.demand, set(words_of(title))
    if kinds := _kinds_of_day(values):
        return _suiting(kinds, settings.network.date) or values[0]
    # With `days` or `shares`, the file is meant to add up over the calendar or over the clock.
    is_summed = (demand.days or 1) > 1 or "scale" in demand.model_fields_set
    if words & _OF_THE_CLOCK:
        return None if demand.days or demand.shares or is_summed else values[0]
    return values[0] if words & _VERSIONS or (words & _OF_THE_CALENDAR and not is_summed) else None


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
    """Mark the rows with no direction whose count is the sum of the matching rows by direction."""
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
    """Warn of likely subtotals: in every group of three or more rows with the same keys, one row is
    the sum of the others.

    The rows stay, since no label proves that they are totals. The direction is not a key here,
    because an unknown word for "total" would be read as a direction.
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
