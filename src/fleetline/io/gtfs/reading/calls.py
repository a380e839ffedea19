"""Read stop_times.txt into the calls of each trip."""

import math

import numpy as np
import polars as pl

from fleetline.io.gtfs.reading.feed import Feed, known_references
from fleetline.io.gtfs.reading.running_times import running_times
from fleetline.io.tables.table import Table
from fleetline.model.arrays import starts_of
from fleetline.model.clock import DAY_S
from fleetline.model.notes import note
from fleetline.model.timetable import Calls

_COLUMNS = ("stop", "arrival_s", "departure_s", "km", "pickup", "drop_off")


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
    calls = _once_at_a_stop(
        read_calls(known_references(times, "stop_id", stops["stop"], "stops.txt"))
    )
    calls = calls.filter(pl.len().over("trip_id") > 1)
    if unusable := len(set(wanted["trip_id"]) - set(calls["trip_id"].unique()) - set(on_demand)):
        feed.findings.warn(note("untimed-trips-skipped", file=times.name, trips=unusable))
    shapes = wanted.select("trip_id", shape=pl.coalesce("shape_id", "trip_id"))
    return running_times(feed, calls.join(shapes, "trip_id", maintain_order="left"), stops)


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
    calls = calls.unique(["trip_id", "sequence", "stop"], keep="first").sort(
        "trip_id", "sequence", "stop"
    )
    timed = pl.col("arrival").is_not_null()
    within = timed.cum_max() & timed.cum_max(reverse=True)
    kept = calls.filter(within.over("trip_id"))
    if untimed := len(calls) - len(kept):
        times.findings.warn(note("untimed-calls-skipped", file=times.name, rows=untimed))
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
