"""Work out the distance and the running time from each stop of a trip to the next."""

import numpy as np
import polars as pl

from fleetline.io.gtfs.reading.feed import Feed
from fleetline.io.gtfs.reading.stops import stop_points
from fleetline.model import geometry
from fleetline.model.notes import note

# GTFS does not fix the unit of shape_dist_traveled. It may be feet, metres, km or miles.
_KM_PER_UNIT = (0.0003048, 1e-3, 1.0, 1.609344)


# The plausible range of a route's length over the straight line, allowing for rounding.
_DETOUR_RANGE = (0.9, 3)


def running_times(feed: Feed, calls: pl.DataFrame, stops: pl.DataFrame) -> pl.DataFrame:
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
    # No route is shorter than the straight line, so the right unit is the least that is not.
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
