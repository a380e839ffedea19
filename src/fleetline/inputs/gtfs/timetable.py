"""The trips that run in a period, with a time and a distance at each of their stops."""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from fleetline.inputs import geometry, limits
from fleetline.inputs.gtfs.calendar import Calendar
from fleetline.inputs.gtfs.feed import Feed, distinct, pointing_at, skipped
from fleetline.inputs.gtfs.stops import stop_points
from fleetline.inputs.tables.table import Table
from fleetline.model.settings import Period
from fleetline.model.text import counted

DAY_S = 86_400
_SERVICE_DAYS = (-2, -1, 0, 1)  # relative to the date; night trips belong to the day before
_KM_PER_UNIT = (1.0, 1e-3, 1.609344, 0.0003048)


@dataclass(frozen=True, eq=False)
class Timetable:
    """Times are seconds after the start of the trip's own service day."""

    # trip_id, route_id, service_id, direction_id, day, start_s, in_period, by_frequency
    runs: pl.DataFrame
    # For the trips in the period: trip_id, stop, pickup, drop_off, and minutes and km from the last
    calls: pl.DataFrame


def read_timetable(feed: Feed, stops: pl.DataFrame, date: dt.date, period: Period) -> Timetable:
    calendar = Calendar(feed)
    table = distinct(feed.table("trips"), "trip_id")
    times = pointing_at(feed.table("stop_times"), "trip_id", table.raw("trip_id"), "trips.txt")
    windows = pointing_at(feed.table("frequencies"), "trip_id", table.raw("trip_id"), "trips.txt")
    table = pointing_at(table, "route_id", feed.table("routes").raw("route_id"), "routes.txt")
    table = pointing_at(table, "service_id", calendar.service_ids, "a calendar")
    active = [
        (service, day)
        for day in _SERVICE_DAYS
        for service in calendar.services_on(date + dt.timedelta(day))
    ]
    trips = pl.DataFrame(
        [table.raw(column) for column in ("trip_id", "route_id", "service_id", "direction_id")]
    ).join(
        pl.DataFrame(active, {"service_id": pl.String, "day": pl.Int64}, orient="row"), "service_id"
    )

    times = times.filter(times.raw("trip_id").is_in(trips["trip_id"].implode()))
    calls = read_calls(pointing_at(times, "stop_id", stops["stop"], "stops.txt"))
    spans = _spans(feed, calls, trips["trip_id"].n_unique())
    middle = pl.col("start_s") + pl.col("duration_s") / 2 + pl.col("day") * DAY_S
    runs = (
        trips.join(spans, "trip_id")
        .join(departures(windows).drop("row"), "trip_id", "left")
        .with_columns(by_frequency=pl.col("trip_id").is_in(windows.raw("trip_id").implode()))
        .with_columns(start_s=pl.when("by_frequency").then("start_s").otherwise("first_s"))
        .drop_nulls("start_s")
        .with_columns(
            in_period=middle.is_between(
                round(period.start_min * 60), round(period.end_min * 60), "left"
            )
        )
        .sort("trip_id", "day", "start_s")
    )
    wanted = runs.filter("in_period")["trip_id"]
    calls = calls.filter(pl.col("trip_id").is_in(wanted.implode()))
    return Timetable(runs, _with_minutes(_with_km(_in_order(feed, calls), stops)))


def seconds(table: Table, column: str, *, required: bool = False) -> pl.Series:
    return (table.moment(column, required=required)[1] * 60).round()


def read_calls(times: Table) -> pl.DataFrame:
    """Rows of stop_times.txt in running order, with clocks that go on past midnight."""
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
    start = pl.col("arrival").drop_nulls().first().over("trip_id")
    return calls.with_columns(
        pl.col(column) + DAY_S * (pl.col(column) < start - DAY_S / 2)
        for column in ("arrival", "departure")
    )


def _spans(feed: Feed, calls: pl.DataFrame, trip_count: int) -> pl.DataFrame:
    spans = calls.group_by("trip_id").agg(
        pl.len(),
        first_s=pl.col("departure").first(),
        duration_s=pl.col("arrival").last() - pl.col("departure").first(),
    )
    spans = spans.filter(pl.col("len") > 1, pl.col("duration_s") >= 0).drop("len")
    if unusable := trip_count - len(spans):
        feed.findings.warn(
            f"{feed.name}, stop_times.txt: skipped {counted(unusable, 'trip')} with fewer than two "
            "stops, or without a first and a later last time."
        )
    return spans


def departures(windows: Table) -> pl.DataFrame:
    """Each departure that rows of frequencies.txt stand for: trip_id, row and start_s."""
    frame = pl.DataFrame(
        {
            "trip_id": windows.raw("trip_id"),
            "row": windows.rows,
            "start": seconds(windows, "start_time", required=True),
            "end": seconds(windows, "end_time", required=True),
            "headway": windows.number("headway_secs"),
        }
    )
    windows.findings.stop_on_problems()
    unusable = frame["headway"].fill_null(0) < 1
    skipped(windows, unusable, "with no headway_secs above 0")
    frame = frame.filter(~unusable)
    end = pl.col("end") + DAY_S * (pl.col("end") < pl.col("start"))
    frame = frame.with_columns(
        count=((end - pl.col("start")) / pl.col("headway")).ceil().cast(pl.Int64)
    )
    limits.check_size(windows.name, int(frame["count"].sum()), limits.MAX_ROWS // 10, "departures")
    return (
        frame.filter(pl.col("count") > 0)
        .with_columns(step=pl.int_ranges("count"))
        .explode("step")
        .select("trip_id", "row", start_s=pl.col("start") + pl.col("step") * pl.col("headway"))
        .unique(["trip_id", "start_s"], keep="first", maintain_order=True)
    )


def _with_km(calls: pl.DataFrame, stops: pl.DataFrame) -> pl.DataFrame:
    """The feed's distances, in whichever unit fits the map; straight lines where it has none."""
    where = stop_points(calls.join(stops, "stop", "left", maintain_order="left"))
    straight = pl.Series(geometry.metres(where, np.roll(where, 1, axis=0)) / 1000).fill_nan(None)
    first = pl.col("trip_id").is_first_distinct()
    step = pl.when(first).then(pl.col("distance").fill_null(0)).otherwise("distance").diff()
    calls = calls.with_columns(
        straight=pl.when(~first).then(straight), stated=pl.when(~first & (step >= 0)).then(step)
    )
    both = calls.select("straight", "stated").drop_nulls()
    ratio = float(both["stated"].sum()) / max(float(both["straight"].sum()), 1e-12)
    # No route is shorter than the straight line, so the right unit is the least that is not.
    unit = min((unit for unit in _KM_PER_UNIT if 0.95 <= ratio * unit <= 3), default=None)
    stated = pl.col("stated") * unit if unit else pl.lit(None)
    return calls.with_columns(km=pl.coalesce(stated, "straight", 0.0))


def _in_order(feed: Feed, calls: pl.DataFrame) -> pl.DataFrame:
    """Blank the times that lie outside their trip's span, or before an earlier stop's."""
    first, last = pl.col("departure").first(), pl.col("arrival").last()
    ends = pl.col("trip_id").is_first_distinct() | pl.col("trip_id").is_last_distinct()
    inside = pl.col("departure").is_between(first, last)
    reached = pl.when(inside).then("departure").cum_max().forward_fill().shift()
    sound = ends | (inside & pl.col("arrival").is_between(reached, "departure")).over("trip_id")
    if backward := calls.filter(~sound)["trip_id"].n_unique():
        feed.findings.warn(
            f"{feed.name}, stop_times.txt: times run backward in {counted(backward, 'trip')}. "
            "Those times were worked out again from the distances."
        )
    return calls.with_columns(pl.when(sound).then(pl.col("arrival", "departure")))


def _with_minutes(calls: pl.DataFrame) -> pl.DataFrame:
    """Blank times are filled in by distance. A segment includes the dwell at its end."""
    along = (pl.col("km") + 1e-6).cum_sum().over("trip_id")
    calls = calls.with_columns(
        along=along, known=pl.when(pl.col("arrival").is_not_null()).then(along)
    )
    behind, ahead = pl.col("known").forward_fill(), pl.col("known").backward_fill()
    left, right = pl.col("departure").forward_fill(), pl.col("arrival").backward_fill()
    between = left + (pl.col("along") - behind) / (ahead - behind) * (right - left)
    last = pl.col("trip_id").is_last_distinct()
    calls = calls.with_columns(
        clock=pl.when(last).then("arrival").otherwise(pl.col("departure").fill_null(between))
    )
    minutes = pl.col("clock").diff().over("trip_id").fill_null(0).clip(0) / 60
    return calls.select("trip_id", "stop", "pickup", "drop_off", "km", minutes=minutes)
