"""Read tables of totals: entries and exits by stop, or boardings by line."""

from dataclasses import replace

import polars as pl

from fleetline.inputs.demand.pairs import TIME_SYNONYMS, read_date_and_time
from fleetline.inputs.demand.records import Records, TotalRecords, records_frame
from fleetline.inputs.demand.selection import warn_of_repeats
from fleetline.inputs.tables.grid import TOTAL
from fleetline.inputs.tables.header import Layout, warn_of_unused
from fleetline.inputs.tables.table import Table
from fleetline.model.settings import Settings
from fleetline.model.text import counted

STOP_TOTALS = Layout(
    "demand",
    ("stop", "entries"),
    ("exits", "time", "date"),
    {
        "stop": ("stop_id", "station", "station_id", "stop_name", "station_name", "zone"),
        "entries": ("entry", "entrances", "tap_ins", "taps_in"),
        "exits": ("exit", "tap_outs", "taps_out"),
        **TIME_SYNONYMS,
    },
)
STOP_BOARDINGS = Layout(
    "demand",
    ("stop", "boardings"),
    ("alightings", "time", "date"),
    {
        **STOP_TOTALS.synonyms,
        "boardings": ("ons", "on", "board"),
        "alightings": ("offs", "off", "alight"),
    },
)
LINE_TOTALS = Layout(
    "demand",
    ("line", "boardings"),
    ("direction", "time", "date"),
    {
        "line": ("route_id", "route", "line_id", "route_short_name"),
        "boardings": ("ridership", "passengers", "riders", "total_boardings"),
        "direction": ("direction_id",),
        **TIME_SYNONYMS,
    },
)


def read_totals(table: Table, layout: Layout, settings: Settings) -> TotalRecords:
    """Read a table with one of this module's layouts."""
    key, entries = layout.required
    exits = "exits" if entries == "entries" else "alightings"
    warn_of_unused(table, layout)
    untimed = table.raw("time").is_null() & table.raw("date").is_null()
    sums = (table.raw(key).str.contains(TOTAL) & untimed).fill_null(False)
    if (table.has("time") or table.has("date")) and sums.any():
        table.findings.warn(f"{table.name}: {counted(int(sums.sum()), 'row')} of totals left out.")
        table = table.filter(~sums)
    warn_of_repeats(table, [entries, exits], f"{key}s")
    labels = table.text(key, required=True)
    when = read_date_and_time(table)

    def records(column: str) -> Records:
        values = counts_or_zero(table, column, settings, required=key == "line")
        return total_records(table, key, {**when, "trips": values}, labels)

    totals = TotalRecords(
        records(entries), by_line=key == "line", are_boardings=entries == "boardings"
    )
    return replace(totals, exits=records(exits)) if table.has(exits) else totals


def counts_or_zero(table: Table, column: str, settings: Settings, *, required: bool) -> pl.Series:
    """Read a column of counts, with a warning if any are missing and so taken as 0."""
    values = table.count(column, settings.demand.suppressed, required=required)
    if blanks := values.null_count():
        table.findings.warn(
            f"{table.name}: {counted(blanks, 'count')} of {column} missing, taken as 0."
        )
    return values.fill_null(0)


def total_records(
    table: Table, key: str, columns: dict[str, pl.Series], labels: pl.Series
) -> Records:
    """Build records of totals, with each stop or line as both origin and destination."""
    frame = records_frame({"origin": labels, "destination": labels, "row": table.rows, **columns})
    # A row that names no stop or line has been reported already.
    return Records(table.name, frame.drop_nulls("origin"), titles=(table.titles[key],) * 2)
