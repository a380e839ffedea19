"""Read counts by trip as the load of each counted trip on each segment of the network."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from fleetline.io.demand.names import line_numbers
from fleetline.io.demand.observations import read_observations
from fleetline.io.demand.places import Gazetteer
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.gtfs.reading.source import whole_day_service
from fleetline.io.tables.table import Table
from fleetline.model.arrays import Ints
from fleetline.model.clock import DAY_MIN
from fleetline.model.directions import positions_along
from fleetline.model.settings import Settings

_SCHEMA = {
    "trip": pl.Int64,
    "line": pl.Int64,
    "slice": pl.Int64,
    "segment": pl.Int64,
    "load": pl.Float64,
}
# A counter misses a rider now and then, and a few may be aboard as a trip starts.
_UNCOUNTED_BOARDINGS = 5


class TripLoads(NamedTuple):
    """The period's counted trips, and the numbers of those that could not be used."""

    loads: pl.DataFrame  # a row for each segment of each trip
    unmatched: int  # that fit no pattern
    incomplete: int  # on which most who alight never boarded


def read_trip_loads(table: Table, places: Gazetteer, settings: Settings) -> TripLoads:
    """Read the period's counted trips. A trip belongs to the slice in which it is halfway."""
    service = whole_day_service(settings, table.findings)
    period, network = settings.period, places.network
    counts = _with_lines(table, service, settings)
    after_min = (pl.col("time") - period.start_min) % DAY_MIN
    counts = counts.filter(after_min < period.minutes)
    counts = counts.with_columns(slice=(after_min // period.slice_min).cast(pl.Int64))
    lines = line_numbers(
        set(counts["line"].drop_nulls()),
        network,
        table.name,
        table.findings,
        table.titles.get("line", "id"),
    )
    if len(network.lines) == 1 and not table.has("line"):
        lines[""] = 0
    match = cache(_Matcher(places, set(counts["stop"])).match)
    trips = counts.group_by("observation", "line", maintain_order=True).agg(
        pl.first("slice"), "stop", "boardings", "alightings"
    )
    # Such a trip has lost rows or a door's counter, and would pass for an empty one.
    on, off = (pl.col(name).list.sum() for name in ("boardings", "alightings"))
    counted = len(trips)
    trips = trips.filter(off <= 2 * on + _UNCOUNTED_BOARDINGS)
    parts = []
    for trip, (_, label, time_slice, stops, boardings, alightings) in enumerate(trips.iter_rows()):
        line = lines.get(label or "")
        if line is not None and (matched := match(line, tuple(stops))):
            segments, rows = matched
            # The counts are taken as they are, since a trip may well end with people aboard.
            loads = np.maximum(np.cumsum(np.subtract(boardings, alightings)), 0.0)[rows]
            parts.append(np.broadcast_arrays(trip, line, time_slice, segments, loads))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    frame = pl.DataFrame(columns or None, _SCHEMA, orient="col")
    return TripLoads(frame, len(trips) - len(parts), counted - len(trips))


def _with_lines(table: Table, service: FeedService | None, settings: Settings) -> pl.DataFrame:
    """Read the rows in running order, each with its line: the table's, or else the feed's."""
    counts = read_observations(table, service, settings).filter("counted")
    labels = pl.DataFrame({"row": table.rows, "line": table.text("line")})
    counts = counts.join(labels, "row", maintain_order="left")
    if service is None:
        return counts
    of_trip = dict(service.runs.select("trip_id", "line").iter_rows())
    in_feed = pl.col("trip_id").replace_strict(of_trip, default=None, return_dtype=pl.String)
    return counts.with_columns(line=pl.coalesce("line", in_feed))


class _Matcher:
    """Finds the pattern that a counted trip ran. It may lack rows for stops where nobody moved."""

    def __init__(self, places: Gazetteer, labels: set[str]) -> None:
        self._network = places.network
        self._stops = places.find(labels)

    def match(self, line: int, labels: Sequence[str]) -> tuple[Ints, Ints] | None:
        """Return the segments between a trip's first and last rows, each with the row whose load it
        carries. The pattern is the shortest that has most of the rows, and over half of them."""
        best, most = None, (len(labels) / 2, 0)
        for number, pattern in enumerate(self._network.patterns):
            if pattern.line != line:
                continue
            served = set(pattern.stops.tolist())
            stops = [min(self._stops.get(label, set()) & served, default=-1) for label in labels]
            calls = np.array(positions_along(pattern.stops.tolist(), np.array(stops)))
            rows = np.flatnonzero(calls >= 0)
            if len(rows) >= 2 and (fit := (len(rows), -len(pattern.stops))) > most:
                ridden = np.arange(calls[rows[0]], calls[rows[-1]])
                last_row = rows[np.searchsorted(calls[rows], ridden, "right") - 1]
                best, most = (self._network.segments.pattern_start[number] + ridden, last_row), fit
        return best
