"""A scenario's feeds as network tables, with the planner's overrides applied."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from fleetline.inputs.findings import Findings
from fleetline.inputs.gtfs.modes import GUESSED_CAPACITY
from fleetline.inputs.gtfs.service import FeedService
from fleetline.inputs.network_tables import (
    LINES,
    WALKS,
    NetworkTables,
    read_lines,
    read_network_tables,
    read_walks,
)
from fleetline.inputs.tables.grid import Source
from fleetline.inputs.tables.header import read_table
from fleetline.model.settings import Settings
from fleetline.model.text import listed


def feed_tables(
    service: FeedService, sources: Mapping[str, Source], settings: Settings, findings: Findings
) -> NetworkTables:
    """The user's `lines` replace the feed's values cell by cell, and `walks` add to its walks."""
    tables = read_network_tables(service.tables, settings, findings)
    lines, walks = tables.lines, tables.walks
    if "lines" in sources:
        table = read_table(sources["lines"], LINES, findings)
        ids = table.reference("line", {*lines["line"], *service.idle_lines}, "the feed's routes")
        if idle := [line for line in ids if line in service.idle_lines]:
            findings.warn(
                f"{table.name}: the row for {listed(idle)} is not used, since that route is "
                "joined, left out or not running in this period."
            )
        lines = lines.update(read_lines(table, settings).unique("line"), on="line")
    if "walks" in sources:
        walks = pl.concat([walks, read_walks(read_table(sources["walks"], WALKS, findings))])
    if settings.fleet.capacity is None and not settings.vehicle_types:
        modes = sorted(set(lines.filter(pl.col("capacity").is_null())["mode"]))
        guess = pl.col("mode").replace_strict(GUESSED_CAPACITY, default=None)
        lines = lines.with_columns(pl.col("capacity").fill_null(guess))
        if guesses := [f"{m} {GUESSED_CAPACITY[m]}" for m in modes if m in GUESSED_CAPACITY]:
            findings.warn(f"Capacities are guesses ({listed(guesses)}). Set fleet.capacity.")
    return replace(tables, lines=lines, walks=walks)
