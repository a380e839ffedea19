"""Read tables of totals: entries and exits by stop, or boardings by line."""

from dataclasses import replace

import polars as pl

from fleetline.io.demand.pairs import read_date_and_time
from fleetline.io.demand.records import Records, TotalRecords, records_frame
from fleetline.io.demand.reports import warn_of_unlabelled_subtotals
from fleetline.io.demand.selection import warn_of_repeats
from fleetline.io.demand.titles import SYNONYMS
from fleetline.io.tables.header import Layout, warn_of_unused
from fleetline.io.tables.table import Table
from fleetline.model.notes import note
from fleetline.model.settings import Settings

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
        values = _counts_or_zero(table, column, settings, required=key == "line")
        columns = {"origin": labels, "destination": labels, "trips": values, "row": table.rows}
        # A row that names no stop or line has been reported already.
        frame = records_frame(columns | when).drop_nulls("origin")
        return Records(table.name, frame, titles=(table.titles[key],) * 2)

    totals = TotalRecords(
        records(entries), by_line=key == "line", are_boardings=entries == "boardings"
    )
    return replace(totals, exits=records(exits)) if table.has(exits) else totals


def _counts_or_zero(table: Table, column: str, settings: Settings, *, required: bool) -> pl.Series:
    """Read a column of counts, and say so if any are missing, since those add no riders."""
    values = table.count(column, settings.demand.suppressed, required=required)
    if values.has_nulls():
        table.findings.warn(
            note(
                "totals-missing",
                file=table.name,
                of=column,
                rows=table.rows.filter(values.is_null()),
            )
        )
    return values.fill_null(0)
