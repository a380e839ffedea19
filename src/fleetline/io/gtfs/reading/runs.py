"""Read one feed's runs around a period, on the scenario's clock.

A run is one departure of a trip on one service day. A trip in frequencies.txt has many runs a day.
"""

import datetime as dt
from collections.abc import Mapping
from zoneinfo import ZoneInfo

import polars as pl

from fleetline.io.gtfs.reading.calendar import Calendar
from fleetline.io.gtfs.reading.calls import seconds, timed_calls
from fleetline.io.gtfs.reading.feed import Feed, first_of_each_id, known_references, warn_of_skipped
from fleetline.io.size_limits import MAX_ROWS, check_size
from fleetline.io.tables.table import Table
from fleetline.model.clock import DAY_S
from fleetline.model.notes import note

# The service days, relative to the date, whose trips may be under way. Night trips belong to the
# day before, and a long-distance trip may be on its third day.
_SERVICE_DAYS = (-2, -1, 0, 1)
_TRIP_COLUMNS = ("trip_id", "route_id", "service_id", "direction_id", "block_id", "shape_id")
# A window of frequencies.txt that ends before it starts, and before 05:00, ends after midnight.
_SMALL_HOURS_S = 5 * 3_600
# Windows this close together are continuous, since feeds end one at 07:59 and start the next at
# 08:00.
_SEAM_S = 60


def read_runs(
    feed: Feed,
    stops: pl.DataFrame,
    date: dt.date,
    span_s: tuple[int, int],
    next_day_s: int,
    day_starts_s: Mapping[int, int],
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the runs that are under way in `span_s`, and the calls of their trips.

    Runs of the next service day stop at `next_day_s`, so that nobody waits out the night for one.

    `start_s` is on the trip's own service `day`. `at_s` and the windows are on the scenario's
    clock, on which the feed's service days start at `day_starts_s`.
    """
    calendar = Calendar(feed)
    table = first_of_each_id(feed.table("trips"), "trip_id")
    windows = feed.table("frequencies")
    windows = known_references(windows, "trip_id", table.raw("trip_id"), "trips.txt", needed=False)
    table = known_references(table, "route_id", feed.table("routes").raw("route_id"), "routes.txt")
    table = known_references(table, "service_id", calendar.service_ids, "a calendar")
    active = [
        (service, day)
        for day in _SERVICE_DAYS
        for service in calendar.services_on(date + dt.timedelta(day))
    ]
    trips = pl.DataFrame([table.raw(column) for column in _TRIP_COLUMNS]).join(
        pl.DataFrame(active, {"service_id": pl.String, "day": pl.Int64}, orient="row"), "service_id"
    )
    calls = timed_calls(feed, trips, stops)
    spans = calls.group_by("trip_id").agg(pl.first("first_s"), duration_s=pl.last("arrival_s"))
    shift = pl.col("day").replace_strict(day_starts_s, return_dtype=pl.Int64)
    runs = (
        trips.join(spans, "trip_id")
        .join(departures(windows).drop("row"), "trip_id", "left")
        .with_columns(by_frequency=pl.col("trip_id").is_in(windows.raw("trip_id").implode()))
        .with_columns(start_s=pl.when("by_frequency").then("start_s").otherwise("first_s"))
        .with_columns(
            pl.col("window_start_s", "window_end_s") + shift, at_s=pl.col("start_s") + shift
        )
        .filter(pl.col("at_s") + pl.col("duration_s") >= span_s[0], pl.col("at_s") < span_s[1])
        .filter((pl.col("day") < 1) | (pl.col("at_s") < next_day_s))
        .drop("first_s", "shape_id")
    )
    return runs, calls.join(runs, "trip_id", "semi", maintain_order="left")


def service_day_starts_s(feeds: list[Feed], date: dt.date) -> list[dict[int, int]]:
    """Return when each feed's service days start, counted from the first feed's on the date.

    GTFS counts times from noon less 12 hours. So when the clocks change, one service day starts 23
    or 25 hours after the last.
    """
    starts = []
    for feed, ahead_s in zip(feeds, _clocks_ahead_s(feeds, date), strict=True):
        utc_s = {day: _noon_offset_s(feed, date + dt.timedelta(day)) or 0 for day in _SERVICE_DAYS}
        starts.append({day: day * DAY_S - ahead_s + utc_s[0] - utc_s[day] for day in _SERVICE_DAYS})
    return starts


def known_zone(feeds: list[Feed], date: dt.date) -> str | None:
    """Return the time zone of the periods' clock: that of the first feed which has a valid one."""
    return next((_zone(feed) for feed in feeds if _noon_offset_s(feed, date) is not None), None)


def _zone(feed: Feed) -> str:
    return next(iter(feed.table("agency").raw("agency_timezone").drop_nulls()), "")


def _noon_offset_s(feed: Feed, date: dt.date) -> int | None:
    """Return how far a feed's clock is ahead of UTC at noon, or None if its zone is unknown."""
    try:
        noon = dt.datetime.combine(date, dt.time(12), ZoneInfo(_zone(feed)))
    except (KeyError, ValueError, OSError):
        return None
    return int((noon.utcoffset() or dt.timedelta()).total_seconds())


def _clocks_ahead_s(feeds: list[Feed], date: dt.date) -> list[int]:
    """Return how far each feed's time zone is ahead of the first one's, at noon on a date."""
    if len(set(map(_zone, feeds))) == 1:
        return [0] * len(feeds)
    offsets = [_noon_offset_s(feed, date) for feed in feeds]
    for feed, offset in zip(feeds, offsets, strict=True):
        if offset is None:
            feed.findings.warn(note("feed-timezone-unknown", feed=feed.name, timezone=_zone(feed)))
    base = next((offset for offset in offsets if offset is not None), 0)
    ahead = [0 if offset is None else offset - base for offset in offsets]
    for feed, ahead_s in zip(feeds, ahead, strict=True):
        if ahead_s:
            hours = -ahead_s / 3600
            feed.findings.warn(
                note("feed-times-moved", feed=feed.name, clock_of=feeds[0].name, hours=hours)
            )
    return ahead


def departures(windows: Table) -> pl.DataFrame:
    """Expand frequencies.txt into a row for each departure, with its trip_id, start_s and `row`.

    Each also has its headway_s, and the window_start_s and window_end_s between which that holds.
    If it `is_exact`, the operator promises its time, and otherwise only the headway.
    """
    frame = pl.DataFrame(
        {
            "trip_id": windows.raw("trip_id"),
            "row": windows.rows,
            "start": seconds(windows, "start_time", required=True),
            "end": seconds(windows, "end_time", required=True),
            "headway": windows.number("headway_secs"),
            "is_exact": windows.raw("exact_times").eq_missing("1"),
        }
    )
    windows.findings.stop_on_problems()
    unusable = frame["headway"].fill_null(0) < 1
    warn_of_skipped(windows, unusable, "not-positive", "headway_secs")
    wraps = pl.col("end") < pl.min_horizontal("start", _SMALL_HOURS_S)
    end = pl.col("end") + DAY_S * wraps
    backward = frame.select(end < pl.col("start")).to_series()
    warn_of_skipped(windows, backward, "before-start", "end_time")
    count = ((end - pl.col("start")) / pl.col("headway")).ceil().cast(pl.Int64)
    frame = frame.filter(~unusable).with_columns(end=end, count=count)
    check_size(windows.name, int(frame["count"].sum()), MAX_ROWS // 10, "departures")
    return (
        _with_spans(frame.filter(pl.col("count") > 0))
        .with_columns(step=pl.int_ranges("count"))
        .explode("step")
        .select(
            *("trip_id", "row", "window_start_s", "window_end_s", "is_exact"),
            start_s=pl.col("start") + pl.col("step") * pl.col("headway"),
            headway_s="headway",
        )
        .unique(["trip_id", "start_s"], keep="first", maintain_order=True)
    )


def _with_spans(windows: pl.DataFrame) -> pl.DataFrame:
    """Add the start and end of each unbroken run of a trip's windows with the same headway."""
    goes_on = (pl.col("start") <= pl.col("end").shift() + _SEAM_S) & pl.all_horizontal(
        pl.col("trip_id", "headway") == pl.col("trip_id", "headway").shift()
    )
    return (
        windows.sort("trip_id", "start", maintain_order=True)
        .with_columns(span=(~goes_on.fill_null(False)).cum_sum())
        .with_columns(
            window_start_s=pl.min("start").over("span"), window_end_s=pl.max("end").over("span")
        )
        .sort("row")
    )
