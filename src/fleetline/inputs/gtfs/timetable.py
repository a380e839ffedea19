"""The trips that run in a period, with a time and a distance at each of their stops."""

import datetime as dt
import math
from dataclasses import dataclass

import polars as pl

from fleetline.inputs import limits
from fleetline.inputs.gtfs.calendar import Calendar
from fleetline.inputs.gtfs.feed import Feed, distinct, pointing_at, skipped
from fleetline.inputs.gtfs.running import running_times
from fleetline.inputs.tables.table import Table
from fleetline.model.settings import Period
from fleetline.model.text import counted

DAY_S = 86_400
_SMALL_HOURS_S = 5 * 3_600
_SERVICE_DAYS = (-2, -1, 0, 1)  # relative to the date; night trips belong to the day before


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
    return Timetable(runs, running_times(feed, calls, stops))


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
    timed = pl.col("arrival").is_not_null()
    within = timed.cum_max() & timed.cum_max(reverse=True)
    kept = calls.filter(within.over("trip_id"))
    if untimed := len(calls) - len(kept):
        times.findings.warn(
            f"{times.name}: skipped {counted(untimed, 'row')} before a trip's first time or after "
            "its last."
        )
    clocks = pl.col("arrival", "departure")
    start, end = pl.col("arrival").first().over("trip_id"), pl.col("arrival").last().over("trip_id")
    kept = kept.with_columns(clocks + DAY_S * (clocks < start - DAY_S / 2))
    return kept.with_columns(clocks - DAY_S * (clocks > pl.max_horizontal(start, end) + DAY_S / 2))


def _spans(feed: Feed, calls: pl.DataFrame, trip_count: int) -> pl.DataFrame:
    spans = calls.group_by("trip_id").agg(
        pl.len(),
        first_s=pl.col("departure").first(),
        duration_s=pl.col("arrival").last() - pl.col("departure").first(),
    )
    spans = spans.filter(pl.col("len") > 1).drop("len")
    if unusable := trip_count - len(spans):
        feed.findings.warn(
            f"{feed.name}, stop_times.txt: skipped {counted(unusable, 'trip')} with fewer than two "
            "timed stops."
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
    wraps = pl.col("end") < pl.min_horizontal("start", _SMALL_HOURS_S)
    end = pl.col("end") + DAY_S * wraps
    skipped(windows, frame.select(end < pl.col("start")).to_series(), "ending before start_time")
    frame = frame.filter(~unusable)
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
