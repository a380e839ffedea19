"""The titles under which agencies and their counting systems publish ridership."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.tables.grid import Grid
from fleetline.io.tables.header import Layout, normalised, table_from, words_of
from fleetline.io.tables.table import Table
from fleetline.model.clock import kind_of_day
from fleetline.model.notes import note
from fleetline.model.settings import DemandSettings
from fleetline.model.text import as_toml, listed

SYNONYMS = {
    "stop": (
        *("stop_id", "stop_code", "stop_number", "stop_no", "station", "station_id"),
        *("stop_name", "station_name", "zone"),
    ),
    "line": (
        *("route_id", "route", "line_id", "route_short_name", "route_number", "route_no"),
        *("line_number", "rte", "route_name", "line_name"),
    ),
    "direction": (
        *("direction_id", "dir", "direction_name", "dir_name", "direction_description"),
        *("direction_code", "route_direction", "travel_direction", "bound"),
    ),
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
        *("transaction_time", "transaction_date_time", "time_period_start"),
        *("door_open", "door_open_time", "door_close", "door_close_time"),
        *("schedule_departure_time", "trip_start_time", "trip_start", "trip_time"),
    ),
    "date": ("service_date",),
    # The rest are the titles of TIDES.
    "end_time": ("time_period_end",),
    "trip_id": ("trip_id_scheduled", "trip_id_performed"),
    "stop_sequence": ("trip_stop_sequence",),
    "service_arrival_time": ("actual_arrival_time",),
    "event_type": ("fare_action",),
    "event_count": ("num_riders",),
}
_WHEN = ("time", "date")
_OF_A_TRIP = ("trip_id", "stop_sequence")
COUNTS = Layout(
    "demand",
    ("stop", "boardings"),
    (
        *("alightings", "line", "pattern", "direction", *_WHEN, *_OF_A_TRIP),
        *("service_arrival_time", "record_use", "schedule_relationship"),
    ),
    SYNONYMS,
)
STOP_TOTALS = Layout("demand", ("stop", "entries"), ("exits", *_WHEN, "end_time"), SYNONYMS)
STOP_BOARDINGS = Layout("demand", ("stop", "boardings"), ("alightings", *_WHEN), SYNONYMS)
LINE_TOTALS = Layout("demand", ("line", "boardings"), ("direction", *_WHEN), SYNONYMS)
EVENTS = Layout(
    "demand",
    ("stop",),
    ("line", "direction", *_WHEN, *_OF_A_TRIP, "event_type", "event_count"),
    SYNONYMS,
)
AMOUNTS = ("boardings", "alightings", "entries", "exits")

_DOOR = r"door|front|rear|back|middle|centre|center|[1-4]"
_MEASURE = (
    r"total|tot|sum|count|counts|number|no|of|avg|average|mean|estimated|apc|per|passenger|pax"
    r"|day|daily|month|monthly|annual|fy|(19|20)\d\d"
)
KINDS_OF_DAY = ("weekday|weekdays|wkdy|wkday", "saturday|sat|weekend", "sunday|sun|weekend")


def with_qualifiers(layout: Layout, date: dt.date | None) -> Layout:
    """Let a layout's counts have titles such as `Avg Weekday Boardings`, for the kind of day that
    `date` is, and such as `Rear Ons`."""
    words = f"{_DOOR}|{_MEASURE}|{KINDS_OF_DAY[kind_of_day(date)]}"
    columns = (column for column in AMOUNTS if column in (*layout.required, *layout.optional))
    return replace(layout, qualifiers=dict.fromkeys(columns, words))


def names_a_day(title: str) -> bool:
    """Whether a title says that its counts are those of one whole day."""
    day = "|".join(("day|daily", *KINDS_OF_DAY))
    words = words_of(title)
    is_mean = bool({"avg", "average", "mean", "daily", "per"} & set(words))
    return is_mean and any(re.fullmatch(day, word) for word in words)


def table_of_counts(
    grid: Grid, layout: Layout, settings: DemandSettings, findings: Findings
) -> Table:
    """Read a table in which each count has one column, or one for each door or month."""
    header = layout.header(grid)[1]
    found = layout.positions(header)
    in_doubt = {}
    for column in layout.qualifiers:
        if column not in found or column in layout.renamed:
            continue
        spellings = map(normalised, (column, *layout.synonyms.get(column, ())))
        if normalised(header[found[column]]) in spellings:
            continue
        titles = [str(header[i]) for i in layout.qualified(column, header)]
        whole = [t for t in titles if not any(re.fullmatch(_DOOR, word) for word in words_of(t))]
        if len(set(whole)) > 1:
            in_doubt[column] = whole
        layout = layout.summing(column, whole[:1] or titles)
    if in_doubt:
        raise choice_of_columns(grid.name, in_doubt, settings)
    table = table_from(grid, layout, findings)
    for column in layout.qualifiers:
        if len(parts := layout.parts(column)) > 1:
            table = _with_parts_added(table, parts, settings.suppressed)
    return table


def choice_of_columns(
    file: str, titles: Mapping[str, Sequence[str]], settings: DemandSettings
) -> InputError:
    """Return the error that asks the user to choose, where several titles fit one column."""
    column, of_first = next(iter(titles.items()))
    chosen = settings.columns | {column: of_column[0] for column, of_column in titles.items()}
    return InputError(
        f"{file}: any of {listed(map(repr, of_first))} may be the {column}. Choose one, as in "
        f"demand.columns = {as_toml(chosen)}."
    )


def _with_parts_added(table: Table, columns: list[str], suppressed: float | None) -> Table:
    """Put the sum of some columns in the first. It is blank only where all of them are."""
    first, *others = columns
    parts = [table.titles[column] for column in columns]
    table.findings.warn(note("columns-added-up", file=table.name, of=first, columns=parts))
    counts = pl.DataFrame([table.count(column, suppressed) for column in columns])
    is_counted = pl.any_horizontal(pl.all().is_not_null())
    in_rows_counted = counts.filter(is_counted)
    if blanks := sum(in_rows_counted[c].null_count() for c in columns if table.has(c)):
        table.findings.warn(note("door-counts-missing", file=table.name, counts=blanks, of=first))
    total = counts.select(pl.when(is_counted).then(pl.sum_horizontal(pl.all()))).to_series()
    titles = {column: title for column, title in table.titles.items() if column not in others}
    return replace(table.with_numbers(first, total), titles=titles)
