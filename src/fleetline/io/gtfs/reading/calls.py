"""Read stop_times.txt into the calls of each trip, with distances and running times."""

import math

import numpy as np
import polars as pl

from fleetline.io.gtfs.reading.feed import Feed, known_references, weight_of_skipping
from fleetline.io.gtfs.reading.stops import stop_points
from fleetline.io.tables.table import Table
from fleetline.model import geometry
from fleetline.model.arrays import starts_of
from fleetline.model.clock import DAY_S
from fleetline.model.notes import note
from fleetline.model.timetable import Calls

_COLUMNS = ("stop", "arrival_s", "departure_s", "km", "pickup", "drop_off")
# GTFS does not fix the unit of shape_dist_traveled. It may be feet, metres, km or miles.
_KM_PER_UNIT = (0.0003048, 1e-3, 1.0, 1.609344)
# The plausible range of a route's length over the straight line, allowing for rounding.
_DETOUR_RANGE = (0.9, 3)


def timed_calls(feed: Feed, trips: pl.DataFrame, stops: pl.DataFrame) -> pl.DataFrame:
    """Return the calls of `trips` in running order, with km and times from each trip's start.

    On-demand rows, and trips with fewer than two timed stops, are skipped with a warning.
    """
    times = feed.table("stop_times")
    wanted = trips.unique("trip_id")
    if rows := int(feed.on_demand.sum()):
        feed.findings.warn(note("on-demand-rows", file=times.name, rows=rows))
    on_demand = times.raw("trip_id").filter(feed.on_demand)
    times = times.filter(~feed.on_demand)
    times = known_references(times, "trip_id", feed.table("trips").raw("trip_id"), "trips.txt")
    times = times.filter(times.raw("trip_id").is_in(wanted["trip_id"].implode()))
    times = known_references(times, "stop_id", stops["stop"], "stops.txt")
    calls = _once_at_a_stop(read_calls(times))
    calls = calls.filter(pl.len().over("trip_id") > 1)
    if unusable := len(set(wanted["trip_id"]) - set(calls["trip_id"].unique()) - set(on_demand)):
        weight = weight_of_skipping(unusable, len(wanted))
        feed.findings.warn(
            note("untimed-trips-skipped", weight=weight, file=times.name, trips=unusable)
        )
    shapes = wanted.select("trip_id", shape=pl.coalesce("shape_id", "trip_id"))
    return _running_times(feed, calls.join(shapes, "trip_id", maintain_order="left"), stops)


def distinct_calls(calls: pl.DataFrame) -> tuple[list[Calls], pl.DataFrame]:
    """Find the distinct lists of calls, which trips with the same stops and run times share.

    Returns those lists, and a frame with the number of each trip's. Stops must be numbers already.
    """
    distinct = (
        calls.group_by("feed", "trip_id", maintain_order=True)
        .agg(_COLUMNS)
        .group_by(_COLUMNS, maintain_order=True)
        .agg("feed", "trip_id")
        .with_row_index("calls")
    )
    edges = starts_of(distinct["stop"].list.len().to_numpy())[1:-1]
    rows = distinct.select(_COLUMNS).explode(_COLUMNS)
    columns = (np.split(column.to_numpy(writable=True), edges) for column in rows)
    found = [Calls(*arrays) for arrays in zip(*columns, strict=True)] if len(distinct) else []
    numbers = distinct.select(pl.col("calls").cast(pl.Int64), "feed", "trip_id")
    return found, numbers.explode("feed", "trip_id")


def seconds(table: Table, column: str, *, required: bool = False) -> pl.Series:
    """Read a column of GTFS times as seconds after midnight."""
    # The usual form is read in one pass, since the general reader parses each time separately.
    parts = table.raw(column).str.extract_groups(r"^([0-9]{1,2}):([0-5][0-9]):([0-5][0-9])$")
    hours, minutes, rest = parts.struct.unnest().cast(pl.Float64)
    if hours.null_count() == (0 if required else table.raw(column).null_count()):
        return (3_600 * hours + 60 * minutes + rest).alias(column)
    return (table.moment(column, required=required)[1] * 60).round()


def read_calls(times: Table) -> pl.DataFrame:
    """Read rows of stop_times.txt in running order, with times that run on past midnight."""
    arrival, departure = seconds(times, "arrival_time"), seconds(times, "departure_time")
    calls = pl.DataFrame(
        {
            "trip_id": times.raw("trip_id"),
            "sequence": times.number("stop_sequence", required=True),
            "stop": times.raw("stop_id"),
            "arrival": arrival.fill_null(departure),
            "departure": departure.fill_null(arrival),
            "pickup": times.raw("pickup_type").ne_missing("1"),
            "drop_off": times.raw("drop_off_type").ne_missing("1"),
            "distance": times.number("shape_dist_traveled", low=-math.inf),
        }
    )
    times.findings.stop_on_problems()
    key = ["trip_id", "sequence", "stop"]
    calls = calls.unique(key, keep="first").sort(key)
    timed = pl.col("arrival").is_not_null()
    within = timed.cum_max() & timed.cum_max(reverse=True)
    kept = calls.filter(within.over("trip_id"))
    if untimed := len(calls) - len(kept):
        weight = weight_of_skipping(untimed, len(calls))
        times.findings.warn(
            note("untimed-calls-skipped", weight=weight, file=times.name, rows=untimed)
        )
    clocks = pl.col("arrival", "departure")
    start, end = pl.col("arrival").first().over("trip_id"), pl.col("arrival").last().over("trip_id")
    kept = kept.with_columns(clocks + DAY_S * (clocks < start - DAY_S / 2))
    return kept.with_columns(clocks - DAY_S * (clocks > pl.max_horizontal(start, end) + DAY_S / 2))


def _once_at_a_stop(calls: pl.DataFrame) -> pl.DataFrame:
    """Merge consecutive rows for the same stop, which mean that the vehicle is held there."""
    return (
        calls.group_by(visit=pl.struct("trip_id", "stop").rle_id(), maintain_order=True)
        .agg(
            pl.first("trip_id", "stop", "distance"),
            pl.min("arrival"),
            pl.max("departure"),
            pl.any("pickup", "drop_off"),
        )
        .drop("visit")
    )


def _running_times(feed: Feed, calls: pl.DataFrame, stops: pl.DataFrame) -> pl.DataFrame:
    """Give each call its km from the stop before, and its times from the start of its trip.

    The calls must be in running order, with a time at both ends of each trip. `first_s` is when the
    trip sets out, and `arrival_s` and `departure_s` count from then.
    """
    backward = pl.col("departure").drop_nulls().diff().lt(0).any()
    if trips := calls.group_by("trip_id").agg(backward)["departure"].sum():
        feed.findings.warn(note("times-run-backward", feed=feed.name, trips=int(trips)))
    calls = _with_minutes(_without_stray_times(_with_km(calls, stops)))
    step = pl.col("minutes") * 60
    last = pl.col("trip_id").is_last_distinct()
    dwell = (pl.col("departure") - pl.col("arrival")).fill_null(0).clip(0, step) * ~last
    leaves = step.cum_sum().over("trip_id")
    return calls.select(
        *("trip_id", "stop", "pickup", "drop_off", pl.col("km").round(6)),
        first_s=pl.col("departure").first().over("trip_id"),
        arrival_s=(leaves - dwell).round(3),
        departure_s=leaves.round(3),
    )


def _with_km(calls: pl.DataFrame, stops: pl.DataFrame) -> pl.DataFrame:
    """Add `km` from shape_dist_traveled, or as the crow flies where there is none."""
    where = stop_points(calls.join(stops, "stop", "left", maintain_order="left"))
    straight = pl.Series(geometry.metres(where, np.roll(where, 1, axis=0)) / 1000).fill_nan(None)
    first = pl.col("trip_id").is_first_distinct()
    step = pl.when(first).then(pl.col("distance").fill_null(0)).otherwise("distance").diff()
    calls = calls.with_columns(
        straight=pl.when(~first).then(straight), stated=pl.when(~first & (step >= 0)).then(step)
    )
    ratio = (pl.col("stated") / pl.col("straight")).filter(pl.col("straight") > 0).median()
    calls = calls.with_columns(ratio=ratio.over("shape").fill_null(ratio))
    # No route is shorter than the straight line. So take the smallest unit that gives a plausible
    # detour.
    unit = pl.coalesce(
        pl.when((pl.col("ratio") * unit).is_between(*_DETOUR_RANGE)).then(unit)
        for unit in _KM_PER_UNIT
    )
    return calls.with_columns(km=pl.coalesce(pl.col("stated") * unit, "straight", 0.0))


def _without_stray_times(calls: pl.DataFrame) -> pl.DataFrame:
    """Blank a time that is out of order between two that are in order."""
    time = pl.col("departure")
    before, after = time.forward_fill().shift(), time.backward_fill().shift(-1)
    stray = ((before <= after) & ~time.is_between(before, after)).over("trip_id").fill_null(False)
    return calls.with_columns(pl.when(~stray).then(pl.col("arrival", "departure")))


def _with_minutes(calls: pl.DataFrame) -> pl.DataFrame:
    """Add the `minutes` of each segment, including the dwell at its end.

    Blank times are interpolated by distance.
    """
    # The extra millimetre lets times be interpolated between stops that are no distance apart.
    along = (pl.col("km") + 1e-6).cum_sum().over("trip_id")
    known = pl.when(pl.col("arrival").is_not_null()).then(along)
    calls = calls.with_columns(along=along, known=known)
    behind, ahead = pl.col("known").forward_fill(), pl.col("known").backward_fill()
    left, right = pl.col("departure").forward_fill(), pl.col("arrival").backward_fill()
    between = left + (pl.col("along") - behind) / (ahead - behind) * (right - left)
    last = pl.col("trip_id").is_last_distinct()
    clock = pl.when(last).then("arrival").otherwise(pl.col("departure").fill_null(between))
    calls = calls.with_columns(clock=clock).with_columns(
        minutes=pl.col("clock").diff().over("trip_id").fill_null(0) / 60
    )
    # A step that still runs backward takes the pace of the trip's other steps.
    forward = pl.col("minutes") >= 0
    pace = pl.col("minutes").filter(forward).sum() / (pl.col("km").filter(forward).sum() + 1e-9)
    estimate = (pl.col("km") * pace).over("trip_id")
    return calls.with_columns(minutes=pl.when(forward).then("minutes").otherwise(estimate))
