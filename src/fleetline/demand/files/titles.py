"""The titles under which agencies and their counting systems publish ridership."""

import datetime as dt
import re
from dataclasses import replace

import polars as pl

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.tables.grid import Grid
from fleetline.io.tables.header import Layout, normalised, table_from, words_of
from fleetline.io.tables.table import Table
from fleetline.model.notes import note
from fleetline.model.text import listed

SYNONYMS = {
    "stop": (
        *("stop_id", "stop_code", "stop_number", "stop_no", "station", "station_id"),
        *("stop_name", "station_name", "zone"),
    ),
    "line": (
        *("route_id", "route", "line_id", "route_short_name", "route_number", "route_no"),
        *("line_number", "rte", "route_name", "line_name"),
    ),
    "direction": ("direction_id", "dir"),
    "boardings": (
        *("ons", "on", "board", "boards", "boarding"),
        *("ridership", "passengers", "riders", "upt"),
    ),
    "alightings": ("offs", "off", "alight", "alights", "alighting"),
    "entries": ("entry", "entrances", "tap_ins", "taps_in"),
    "exits": ("exit", "tap_outs", "taps_out"),
    "time": (
        *("timestamp", "datetime", "hour", "start_time", "departure_time", "entry_time"),
        *("service_departure_time", "actual_departure_time", "event_timestamp"),
        *("transaction_time", "transaction_date_time"),
    ),
    "date": ("service_date",),
}
AMOUNTS = ("boardings", "alightings", "entries", "exits")

_DOOR = r"door|front|rear|back|middle|centre|center|[1-4]"
_MEASURE = (
    r"total|tot|sum|count|counts|number|no|of|avg|average|mean|estimated|apc|per|passenger|pax"
    r"|day|daily|month|monthly|annual|fy|(19|20)\d\d"
)
_KINDS_OF_DAY = ("weekday|weekdays|wkdy|wkday", "saturday|sat|weekend", "sunday|sun|weekend")


def kind_of_day(date: dt.date | None) -> int:
    """Return 0 for a weekday or for no date, 1 for a Saturday, and 2 for a Sunday."""
    return max(date.weekday() - 4, 0) if date else 0


def with_qualifiers(layout: Layout, date: dt.date | None) -> Layout:
    """Let a layout's counts have titles such as `Avg Weekday Boardings`, for the kind of day that
    `date` is, and such as `Rear Ons`."""
    words = f"{_DOOR}|{_MEASURE}|{_KINDS_OF_DAY[kind_of_day(date)]}"
    columns = (column for column in AMOUNTS if column in (*layout.required, *layout.optional))
    return replace(layout, qualifiers=dict.fromkeys(columns, words))


def names_a_day(title: str) -> bool:
    """Whether a title says that its counts are those of one whole day."""
    day = "|".join(("day|daily", *_KINDS_OF_DAY))
    words = words_of(title)
    is_mean = bool({"avg", "average", "mean", "daily", "per"} & set(words))
    return is_mean and any(re.fullmatch(day, word) for word in words)


def table_of_counts(
    grid: Grid, layout: Layout, suppressed: float | None, findings: Findings
) -> Table:
    """Read a table in which each count may stand in one column, or in one for each door."""
    header = layout.header(grid)[1]
    found = layout.positions(header)
    doors: dict[str, dict[str, str]] = {}
    for column in layout.qualifiers:
        if column not in found or column in layout.renamed:
            continue
        spellings = map(normalised, (column, *layout.synonyms.get(column, ())))
        if normalised(header[found[column]]) in spellings:
            continue
        titles = [str(header[i]) for i in layout.qualified(column, header)]
        whole = [t for t in titles if not any(re.fullmatch(_DOOR, word) for word in words_of(t))]
        if len(whole) > 1:
            raise InputError(
                f"{grid.name}: any of {listed(map(repr, whole))} may be the {column}. Choose one, "
                f'as in demand.columns = {{ {column} = "{whole[0]}" }}.'
            )
        layout = replace(layout, renamed={**layout.renamed, column: (whole or titles)[0]})
        if not whole and len(titles) > 1:
            doors[column] = {f"{column} {n}": title for n, title in enumerate(titles[1:], 2)}
            optional = (*layout.optional, *doors[column])
            layout = replace(layout, optional=optional, renamed={**layout.renamed, **doors[column]})
    table = table_from(grid, layout, findings)
    for column, others in doors.items():
        table = _with_doors_added(table, [column, *others], suppressed)
    return table


def _with_doors_added(table: Table, columns: list[str], suppressed: float | None) -> Table:
    """Put the sum of some columns in the first. It is blank only where all of them are."""
    first, *others = columns
    doors = [table.titles[column] for column in columns]
    table.findings.warn(note("doors-added-up", file=table.name, of=first, columns=doors))
    counts = pl.DataFrame([table.count(column, suppressed) for column in columns])
    is_counted = pl.any_horizontal(pl.all().is_not_null())
    in_rows_counted = counts.filter(is_counted)
    if blanks := sum(in_rows_counted[c].null_count() for c in columns if table.has(c)):
        table.findings.warn(note("door-counts-missing", file=table.name, counts=blanks, of=first))
    total = counts.select(pl.when(is_counted).then(pl.sum_horizontal(pl.all()))).to_series()
    titles = {column: title for column, title in table.titles.items() if column not in others}
    return replace(table.with_numbers(first, total), titles=titles)
