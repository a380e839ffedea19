"""Translate the values of TIDES tables. Their titles are among the synonyms in `titles.py`."""

from dataclasses import replace

import polars as pl

from fleetline.demand.counts.table import Relationship
from fleetline.io.tables.header import normalised
from fleetline.io.tables.table import Table
from fleetline.model.text import listed

_OWN_TITLES = {"tripidperformed", "eventtimestamp", "timeperiodstart"}
_MISSING = ("NA", "NaN")
# The values of `fare_action` and `event_type`, in lower case.
BOARDS = ("enter", "transfer entrance", "passenger boarded")
ALIGHTS = ("exit", "transfer exit", "passenger alighted")
NO_RIDE = (
    *("unknown action type", "purchase", "add", "new", "capture", "extend", "combine", "void"),
    *("activate", "adjust", "other"),
    *("vehicle arrived at stop", "vehicle departed stop", "door opened", "door closed"),
    *("kneel was engaged", "kneel was disengaged", "lift was deployed", "lift was raised"),
    *("ramp was deployed", "ramp was raised", "ramp deployment failed"),
    *("individual bike boarded", "individual bike alighted", "bike rack deployed"),
)
_NOT_COUNTED = ("missing", "missing data")
_RELATIONSHIPS = {
    **dict.fromkeys(("scheduled", "schedule modified", *_NOT_COUNTED), Relationship.SCHEDULED),
    **dict.fromkeys(("unscheduled", "duplicated"), Relationship.ADDED_TRIP),
    "canceled": Relationship.CANCELLED_TRIP,
    "skipped": Relationship.CANCELLED_STOP,
    "added": Relationship.ADDED_STOP,
}
# A trip whose stops are all skipped is cancelled, and one whose stops are all added is unscheduled.
_OF_ALL_STOPS = {"skipped": "canceled", "added": "unscheduled"}


def from_tides(table: Table) -> Table:
    """Return a table in the terms of GTFS-ride. One that is not of TIDES is returned as it is."""
    if _OWN_TITLES.isdisjoint(map(normalised, table.header)):
        return table
    cells = table.cells.select(pl.when(~pl.all().is_in(_MISSING)).then(pl.all()))
    table = replace(table, cells=cells)
    if not table.has("schedule_relationship"):
        return table
    said = pl.col("schedule_relationship").str.to_lowercase()
    is_known = table.raw("schedule_relationship").str.to_lowercase().is_in(list(_RELATIONSHIPS))
    known = listed(map(str.capitalize, _RELATIONSHIPS), len(_RELATIONSHIPS))
    table.report(~is_known, "schedule_relationship", f"is not one of {known}. Correct it.")
    table.findings.stop_on_problems()
    trip = [column for column in ("date", "trip_id") if table.has(column)]
    of_trip = pl.when((said.n_unique() == 1) & (pl.len() > 1)).then(said.replace(_OF_ALL_STOPS))
    codes = {word: str(code.value) for word, code in _RELATIONSHIPS.items()}
    counts = (column for column in ("boardings", "alightings") if table.has(column))
    cells = cells.with_columns(
        *(pl.when(~said.is_in(_NOT_COUNTED).fill_null(False)).then(column) for column in counts),
        of_trip.otherwise(said).over(trip or True).replace(codes),
    )
    return replace(table, cells=cells)
