"""Measure how each line's loads vary from trip to trip, from counts by trip.

The spread is taken within a slice and on one segment, so that neither the peak's rise nor the
line's profile counts as spread. Only a line's busiest segments and slices count, since those are
where passengers are refused.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from fleetline.errors import InputError
from fleetline.io.demand.counts import COUNTS
from fleetline.io.demand.places import Gazetteer
from fleetline.io.findings import Findings
from fleetline.io.scenario.trip_loads import read_trip_loads
from fleetline.io.tables.grid import TableSource
from fleetline.io.tables.header import read_table
from fleetline.io.tables.table import Table
from fleetline.model.arrays import Floats
from fleetline.model.notes import note
from fleetline.model.scenario import Scenario
from fleetline.model.spread import BAND, MeasuredSpread, share_of_trips_above
from fleetline.model.values import MAX_LOAD_CV

_TRIPS = replace(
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


def read_counted_trips(source: TableSource, findings: Findings) -> Table:
    return read_table(source, _TRIPS, findings)


def with_measured_spread(
    scenario: Scenario, table: Table, places: Gazetteer, stated: frozenset[str]
) -> Scenario:
    """Give each line the `load_cv` of its counted trips, unless it is among those for which one is
    `stated` in the lines table. Lines with few trips, or none, are drawn toward the others."""
    loads, unmatched, incomplete = read_trip_loads(table, places, scenario.settings)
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
    # The median deviation is a measure of spread that outliers hardly move. The factor turns
    # it into a standard deviation.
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
    # A mean of few trips may be the highest by chance, so the well counted ones set the mark.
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
