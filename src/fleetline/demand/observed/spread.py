"""Measure how each line's loads vary from trip to trip, from counts by trip.

The spread is taken within a slice and on one segment, so that neither the peak's rise nor the
line's profile counts as spread. Only a line's busiest segments and slices count, since those are
where passengers are refused.
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from functools import cache, partial

import numpy as np
import polars as pl

from fleetline.demand.counts.observations import observations_of
from fleetline.demand.counts.table import Counts
from fleetline.demand.files.titles import COUNTS
from fleetline.demand.names import lines_by_label
from fleetline.demand.places import Gazetteer
from fleetline.errors import InputError
from fleetline.io.gtfs.reading.source import whole_day_service
from fleetline.model.arrays import Floats, Ints
from fleetline.model.clock import DAY_MIN
from fleetline.model.directions import positions_along
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings
from fleetline.model.spread import BAND, MeasuredSpread, share_of_trips_above
from fleetline.model.values import MAX_LOAD_CV

COUNTED_TRIPS = replace(
    COUNTS,
    role="counted trips",
    required=("trip_id", "stop", "boardings", "alightings"),
    optional=tuple(name for name in COUNTS.optional if name not in ("trip_id", "alightings")),
)
_CELL = ("line", "segment", "slice")

# A segment and slice is among a line's busiest if its mean load is this share of the highest.
# Below it, few trips would reach a limit that the busiest just meets.
_BUSY_SHARE = 0.75
# A spread that is measured on few trips is unsure, so each line's is shrunk toward that of all
# lines, which weighs as much as this many counted trips.
_PRIOR_TRIPS = 10
# A trip is an outlier if the model gives so high a load to less than this share of trips. The share
# is tiny because very full trips do happen, and they are the ones that refuse people.
_OUTLIER_SHARE = 1e-6
# A few trips may happen to be alike, so in that test the spread is taken as at least this.
_LEAST_LOAD_CV = 0.25
# Percentiles of fewer trips than this would only be their lowest and highest.
_TRIPS_FOR_A_BAND = 5
_LOADS = {**dict.fromkeys(("trip", "line", "slice", "segment"), pl.Int64), "load": pl.Float64}
# A counter misses a rider now and then, and a few may be aboard as a trip starts.
_UNCOUNTED_BOARDINGS = 5


def with_measured_spread(
    scenario: Scenario, counts: Counts, places: Gazetteer, stated: frozenset[str]
) -> Scenario:
    """Give each line the `load_cv` that its counted trips show.

    Lines in `stated` keep the value from the lines table. The value of a line with few counted
    trips, or none, is shrunk toward the mean of all lines.
    """
    table = counts.table
    loads, unmatched, incomplete = _trip_loads(counts, places, scenario.settings)
    if unmatched and loads.is_empty():
        raise InputError(
            f"{table.name}: none of its trips in the period fits a line of the network. Give the "
            "column line, and the network's ids for lines and stops."
        )
    if incomplete and loads.is_empty():
        raise InputError(
            f"{table.name}: on each of its trips in the period, most who alight never boarded. "
            "Check the columns boardings and alightings."
        )
    outliers = _outliers(loads)
    loads = loads.join(outliers, "trip", "anti", maintain_order="left")
    by_line = _spread_by_line(loads)
    if by_line.is_empty():
        return scenario.with_notes(note("spread-not-measurable", file=table.name))
    lines = scenario.network.lines
    load_cv = _shrunk_load_cv(by_line, len(lines))
    measured = [
        line if line.id in stated else replace(line, load_cv=value)
        for line, value in zip(lines, load_cv.tolist(), strict=True)
    ]
    trips = loads["trip"].n_unique()
    ids = frozenset(line.id for line in lines) - stated
    spread = MeasuredSpread(trips, ids, _band(loads, scenario), table.cells)
    measurement = note(
        "spread-measured",
        file=table.name,
        trips=trips,
        counted_lines=len(by_line),
        median=np.median(load_cv),
        least=load_cv.min(),
        most=load_cv.max(),
        uncounted_lines=len(lines) - len(by_line),
        stated_lines=len(stated),
        outliers=len(outliers),
        incomplete=incomplete,
        unmatched=unmatched,
    )
    network = scenario.network.with_lines(measured)
    return replace(scenario, network=network, measured_spread=spread).with_notes(measurement)


def _outliers(loads: pl.DataFrame) -> pl.DataFrame:
    """Find the trips whose peak load is far above that of the line's other trips in their slice."""
    peaks = loads.group_by("trip", "line", "slice").agg(peak=pl.max("load"))
    peak = pl.col("peak")
    # The median of two is pulled half way to an outlier, so the whole line's is used there.
    alike = ("line", "slice")
    in_slice = pl.when(pl.len().over(alike) > 2).then(peak.median().over(alike))
    usual = in_slice.otherwise(peak.median().over("line")).clip(1)
    peaks = peaks.with_columns(factor=peak / usual)
    # Outliers hardly move the median absolute deviation. For a normal distribution, 1.4826 times it
    # is the standard deviation.
    robust = 1.4826 * (pl.col("factor") - 1).abs().median().over("line")
    load_cv = peaks.select(robust.clip(_LEAST_LOAD_CV)).to_series().to_numpy()
    is_outlier = share_of_trips_above(peaks["factor"].to_numpy(), load_cv) < _OUTLIER_SHARE
    return peaks.filter(is_outlier).select("trip")


def _spread_by_line(loads: pl.DataFrame) -> pl.DataFrame:
    """Return each line's squared `spread` on its busiest segments, and its degrees of freedom as
    `trips`: the counted trips, less one for each slice."""
    trips = pl.col("trips")
    cells = loads.group_by(_CELL, maintain_order=True).agg(
        trips=pl.len() - 1, mean=pl.mean("load"), variance=pl.var("load")
    )
    # A mean of few trips may be the highest by chance. So the line's peak is taken from the cells
    # that have at least half as many trips as its best counted cell.
    cells = cells.filter(trips > 0, pl.col("mean") > 0)
    highest = pl.col("mean").filter(2 * trips >= trips.max()).max().over("line")
    busiest = cells.filter(pl.col("mean") >= _BUSY_SHARE * highest)
    return busiest.group_by("line", maintain_order=True).agg(
        spread=(pl.col("variance") / pl.col("mean") ** 2 * trips).sum() / trips.sum(),
        trips=(trips.max().over("slice") / pl.len().over("slice")).sum(),
    )


def _shrunk_load_cv(by_line: pl.DataFrame, lines: int) -> Floats:
    """Weigh each line's own squared spread against that of all lines, by its counted trips."""
    spread, trips = np.zeros((2, lines))
    spread[by_line["line"]] = by_line["spread"]
    trips[by_line["line"]] = by_line["trips"]
    of_all = np.average(spread, weights=trips)
    load_cv = np.sqrt((spread * trips + of_all * _PRIOR_TRIPS) / (trips + _PRIOR_TRIPS))
    return np.asarray(np.minimum(load_cv, MAX_LOAD_CV).round(4))


def _band(loads: pl.DataFrame, scenario: Scenario) -> Floats:
    low, high = (pl.col("load").quantile(share, "linear") for share in BAND)
    cells = loads.group_by("slice", "segment").agg(pl.len(), low=low, high=high)
    cells = cells.filter(pl.col("len") >= _TRIPS_FOR_A_BAND)
    slices = scenario.settings.period.slice_count
    band = np.full((2, slices, len(scenario.network.segments)), np.nan)
    band[:, cells["slice"].to_numpy(), cells["segment"].to_numpy()] = cells["low"], cells["high"]
    return band


def _trip_loads(
    given: Counts, places: Gazetteer, settings: Settings
) -> tuple[pl.DataFrame, int, int]:
    """Find the loads of the period's counted trips, each in the slice in which it is halfway.

    Returns a row for each segment of each trip, the number of trips that fit no pattern, and the
    number on which most who alight never boarded.
    """
    table, period, network = given.table, settings.period, places.network
    service = whole_day_service(settings, table.findings)
    counts = observations_of(given, service).filter("counted")
    if service:
        of_trip = dict(service.runs.select("trip_id", "line").iter_rows())
        in_feed = pl.col("trip_id").replace_strict(of_trip, default=None, return_dtype=pl.String)
        counts = counts.with_columns(line=pl.coalesce("line", in_feed))
    after_min = (pl.col("time") - period.start_min) % DAY_MIN
    counts = counts.filter(after_min < period.minutes)
    counts = counts.with_columns(slice=(after_min // period.slice_min).cast(pl.Int64))
    labels, title = set(counts["line"].drop_nulls()), given.title("line")
    lines = lines_by_label(labels, network, table.name, table.findings, title)
    if len(network.lines) == 1 and not table.has("line"):
        lines[""] = 0
    match = cache(partial(_match, network, places.find(set(counts["stop"]))))
    trips = counts.group_by("observation", "line", maintain_order=True).agg(
        pl.first("slice"), "stop", "boardings", "alightings"
    )
    # A trip with far more alightings than boardings has lost rows or a door's counter. It is left
    # out, since its loads would look close to zero.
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
    frame = pl.DataFrame(columns or None, _LOADS, orient="col")
    return frame, len(trips) - len(parts), counted - len(trips)


def _match(
    network: Network, stops_of: Mapping[str, Set[int]], line: int, labels: Sequence[str]
) -> tuple[Ints, Ints] | None:
    """Find the pattern that a counted trip ran. It may lack rows for stops where nobody moved.

    Returns the segments between the trip's first and last rows, each with the row whose load it
    carries. The pattern is the shortest that has most of the rows, and over half of them.
    """
    best, most = None, (len(labels) / 2, 0)
    for number, pattern in enumerate(network.patterns):
        if pattern.line != line:
            continue
        served = set(pattern.stops.tolist())
        stops = [min(stops_of.get(label, set()) & served, default=-1) for label in labels]
        calls = np.array(positions_along(pattern.stops.tolist(), np.array(stops)))
        rows = np.flatnonzero(calls >= 0)
        if len(rows) >= 2 and (fit := (len(rows), -len(pattern.stops))) > most:
            ridden = np.arange(calls[rows[0]], calls[rows[-1]])
            last_row = rows[np.searchsorted(calls[rows], ridden, "right") - 1]
            best, most = (network.segments.pattern_start[number] + ridden, last_row), fit
    return best
