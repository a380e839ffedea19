"""Read tables of totals: entries and exits by stop, or boardings by line."""

from dataclasses import replace

import polars as pl

from fleetline.inputs.demand.pairs import read_date_and_time
from fleetline.inputs.demand.records import Records, TotalRecords, records_frame
from fleetline.inputs.demand.reports import warn_of_unlabelled_subtotals
from fleetline.inputs.demand.selection import warn_of_repeats
from fleetline.inputs.demand.titles import SYNONYMS
from fleetline.inputs.tables.header import Layout, warn_of_unused
from fleetline.inputs.tables.table import Table
from fleetline.model.settings import Settings
from fleetline.model.text import counted, listed

STOP_TOTALS = Layout("demand", ("stop", "entries"), ("exits", "time", "date"), SYNONYMS)
STOP_BOARDINGS = Layout("demand", ("stop", "boardings"), ("alightings", "time", "date"), SYNONYMS)
LINE_TOTALS = Layout("demand", ("line", "boardings"), ("direction", "time", "date"), SYNONYMS)


def read_totals(table: Table, layout: Layout, settings: Settings) -> TotalRecords:
    """Read a table with one of this module's layouts."""
    key, entries = layout.required
    exits = "exits" if entries == "entries" else "alightings"
    warn_of_unused(table, layout)
    warn_of_repeats(table, [entries, exits], f"{key}s")
    warn_of_unlabelled_subtotals(table, entries)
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
    """Read a column of counts, and say so if any are missing, since those add no riders."""
    values = table.count(column, settings.demand.suppressed, required=required)
    if blanks := values.null_count():
        table.findings.warn_of_mistake(
            f"{table.name}: {counted(blanks, 'count')} of {column} missing (row "
            f"{listed(map(str, table.rows.filter(values.is_null())))}), so the riders there are "
            "missing too. Fill in an estimate, or 0 if there are none."
        )
    return values.fill_null(0)


def total_records(
    table: Table, key: str, columns: dict[str, pl.Series], labels: pl.Series
) -> Records:
    """Build records of totals, with each stop or line as both origin and destination."""
    frame = records_frame({"origin": labels, "destination": labels, "row": table.rows, **columns})
    # A row that names no stop or line has been reported already.
    return Records(table.name, frame.drop_nulls("origin"), titles=(table.titles[key],) * 2)
