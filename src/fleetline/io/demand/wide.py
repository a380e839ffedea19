"""Read wide tables, which have a column of trips for each time of day."""

import re
from dataclasses import replace

import polars as pl

from fleetline.errors import InputError
from fleetline.io.tables.dates import split_date_and_time
from fleetline.io.tables.table import Table
from fleetline.io.tables.times import read_times
from fleetline.model.clock import format_clock
from fleetline.model.notes import note

_BEFORE_A_TIME = r"(?i)^(trips|passengers|hour|hr|h|t|x)[\s_.]*(?=\d)"


def unpivot_times(table: Table) -> Table:
    """Turn columns that are titled with times into rows. Any other table is returned as is."""
    times = {} if table.has("time") else _times(table)
    if not times:
        return table
    if len(set(times.values())) < len(times):
        raise InputError(f"{table.name}: two columns are for the same time. Keep one.")
    titles = [table.header[i] for i in times]
    table.findings.warn(note("columns-as-times", file=table.name, columns=titles))
    shared = table.cells.select(pl.exclude("trips", "time", r"^unused \d+$"), row=table.rows)
    cells = pl.concat(
        shared.with_columns(
            trips=table.raw(f"unused {i}"), time=pl.lit(time), title=pl.lit(table.header[i])
        )
        for i, time in times.items()
    )
    stored = None
    if table.stored is not None:
        stored = pl.concat(table.stored.select(trips=f"unused {i}") for i in times)
    others = [title for title in (*table.unused, table.titles.get("trips")) if title]
    return replace(
        table,
        cells=cells,
        rows=cells["row"],
        titles={**table.titles, "trips": "trips", "time": "time"},
        unused=tuple(title for title in others if title not in titles),
        stored=stored,
    ).filter(cells["trips"].is_not_null())


def _times(table: Table) -> dict[int, str]:
    """Return the time or time band that each unused column's title names, by its position."""
    unused = {i: title for i, title in enumerate(table.header) if title and title in table.unused}
    bare = {i: re.sub(_BEFORE_A_TIME, "", title) for i, title in unused.items()}
    titles = {i: title for i, title in bare.items() if title[:1].isdigit()}
    clocks = split_date_and_time(pl.Series(titles.values(), dtype=pl.String))[1].fill_null("")
    starts, lengths, _ = read_times(clocks.to_list())
    return {
        i: format_clock(start) + (f"-{format_clock(start + length)}" if length else "")
        for (i, title), start, length in zip(titles.items(), starts, lengths, strict=True)
        # A bare number may as well be a year or a code.
        if start is not None and not (title.isdigit() and (start % 15 or "trips" in table.titles))
    }
