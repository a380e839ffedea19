"""Sort counts by vehicle trip into observations.

An observation is the rows of one departure on one day.
"""

import polars as pl

from fleetline.demand.counts.table import COUNTS, Counts, Relationship
from fleetline.io.gtfs.reading.calls import read_calls
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.tables.table import Table
from fleetline.model.clock import DAY_MIN, DAY_S
from fleetline.model.notes import note

_TRIP = ("date", "trip_id")
# A service day ends in the small hours, so clock times before 03:00 belong to its end.
_DAY_ENDS_MIN = 180
# A trip that is due to end within this time of midnight may well run past it.
_LATE_S = 3_600


def observations_of(given: Counts, service: FeedService | None) -> pl.DataFrame:
    """Number the `observation` of each row. `time` is when that trip was halfway.

    Flags tell whether the trip was `counted`, `cancelled` or `added`, and mark an `added_stop`.
    """
    table = given.table
    is_passed = Relationship.CANCELLED_STOP.holds & (pl.sum_horizontal(COUNTS) == 0)
    counts = _dated_by_their_start(given.frame.filter(~is_passed), service)
    counts = _in_their_feeds(given.with_rows(counts), service) if service else counts
    frequency_trips = service.runs.filter("by_frequency")["trip_id"].to_list() if service else []
    by_frequency = pl.col("trip_id").is_in(frequency_trips)
    counts = counts.with_columns(
        departure=pl.when(by_frequency).then(_departure_numbers(counts)).otherwise(0)
    )
    counts = counts.sort(*_TRIP, "departure", "sequence", maintain_order=True)
    counts = counts.with_columns(observation=pl.struct(*_TRIP, "departure").rle_id())
    time = pl.col("time")
    time += DAY_MIN * (time < time.drop_nulls().first() - DAY_MIN / 2)  # The clock passed midnight.
    cancelled = Relationship.CANCELLED_TRIP.holds.any() & (pl.sum("boardings") == 0)
    counts = counts.with_columns(
        ((time.min() + time.max()) / 2).over("observation"),
        cancelled=cancelled.over("observation"),
        counted=(pl.col("boardings").is_not_null().any() & ~cancelled).over("observation"),
        added=Relationship.ADDED_TRIP.holds.any().over("observation"),
        added_stop=Relationship.ADDED_STOP.holds,
    )
    if counts["time"].has_nulls():
        scheduled = _scheduled_middles(table, service) if service else {}
        counts = counts.with_columns(
            pl.col("time").fill_null(pl.col("trip_id").replace_strict(scheduled, default=None))
        )
        needs_time = pl.col("counted") | (pl.col("cancelled") & by_frequency)
        fault = "has no time in the feed. Correct it, or add service_departure_time."
        given.report(counts.filter(pl.col("time").is_null(), needs_time), "trip_id", fault)
    table.findings.stop_on_problems()
    return _with_blanks_filled(counts, table).drop_nulls("time")


def _dated_by_their_start(counts: pl.DataFrame, service: FeedService | None) -> pl.DataFrame:
    """Give the stops after midnight the date of their trip's first stop.

    GTFS-ride dates each stop by the calendar, but many files keep the service date throughout. So a
    stop's rows are moved back a day only if more of them then match a date on which the trip
    started.
    """
    late = pl.col("at_s") + pl.col("duration_s") >= DAY_S - _LATE_S
    overnight = service.runs.filter(late, day=0)["trip_id"].to_list() if service else []
    trips = counts.sort("sequence", maintain_order=True).group_by("trip_id")
    starts = trips.agg(
        start=pl.col("time").drop_nulls().first(),
        dates=pl.col("date").filter(pl.col("sequence") == pl.min("sequence")),
    )
    time, date = pl.col("time"), pl.col("date")
    is_past_midnight = (time < pl.col("start") - DAY_MIN / 2) | (time >= DAY_MIN)
    before = date - pl.duration(days=1)
    moved, kept = (pl.col("dates").list.contains(day).sum() for day in (before, date))
    rows = counts.join(starts, "trip_id").filter(
        is_past_midnight.fill_null(pl.col("trip_id").is_in(overnight))
    )
    next_day = rows.filter((moved > kept).over("trip_id", "sequence"))["row"]
    return counts.with_columns(
        date=pl.when(pl.col("row").is_in(next_day.implode())).then(before).otherwise(date)
    )


def _with_blanks_filled(counts: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Give each blank count the mean of that stop on the trips most like its own.

    On a counted trip, a blank is 0 if the trip balances without it or the file never writes a 0.
    """
    ran = counts.filter(~pl.col("cancelled"))
    blanks = sum(ran.filter("counted")[c].null_count() for c in COUNTS if table.has(c))
    if uncounted := ran.filter(~pl.col("counted"))["observation"].n_unique():
        table.findings.warn(note("blank-trips-uncounted", file=table.name, trips=uncounted))
    if not blanks and not uncounted:
        return counts.with_columns(pl.col(COUNTS).fill_null(0))
    is_zero = pl.col("counted")
    if any((ran[column] == 0).any() for column in COUNTS):
        is_zero &= (pl.sum("boardings") == pl.sum("alightings")).over("observation")
    ran = ran.with_columns(
        *(pl.col(c).fill_null(pl.when(is_zero).then(0.0)) for c in COUNTS),
        pattern=pl.col("stop").str.join("\n").over("observation"),
        call=pl.int_range(pl.len()).over("observation"),
        hour=pl.col("time") // 60,
    )
    if blanks:
        left = sum(ran.filter("counted")[c].null_count() for c in COUNTS if table.has(c))
        table.findings.warn(
            note("counts-missing", file=table.name, counts=blanks, from_like_trips=left > 0)
        )
    strata = (("trip_id", "hour"), ("hour",), ())
    ran = ran.with_columns(
        pl.coalesce(c, *(pl.mean(c).over("pattern", "call", *like) for like in strata))
        for c in COUNTS
    )
    filled = pl.concat([ran.select(counts.columns), counts.filter("cancelled")])
    return filled.with_columns(pl.col(COUNTS).fill_null(0))


def _departure_numbers(counts: pl.DataFrame) -> pl.Series:
    """Number the departures of a trip in frequencies.txt, which share its trip_id.

    If each stop was counted equally often, its nth time belongs to the nth departure. Otherwise a
    new departure starts at each row where the stop sequence does not rise.
    """
    call = (*_TRIP, "sequence")
    time = pl.col("time")
    late = time + DAY_MIN * (time < _DAY_ENDS_MIN)
    counts = counts.with_columns(
        by_clock=late.rank("dense").over(call),
        by_rows=(pl.col("sequence").diff() <= 0).fill_null(False).cum_sum().over(_TRIP),
        times=time.n_unique().over(call),
    )
    whole = (pl.col("times").n_unique() == 1) & ~time.has_nulls()
    return counts.select(
        pl.when(whole.over(_TRIP)).then("by_clock").otherwise("by_rows")
    ).to_series()


def _in_their_feeds(given: Counts, service: FeedService) -> pl.DataFrame:
    """Add the `feed` that each trip is in, and translate its stop ids to the network's.

    A trip_id that is in several feeds goes to the one that has most of its stops.
    """
    counts = given.frame.with_row_index()
    named = [{**ids, **{stop: stop for stop in ids.values()}} for ids in service.stop_ids.values()]
    candidates = pl.concat(
        counts.join(service.feeds[number].table("trips").cells, "trip_id", "semi").select(
            *("index", "row", "trip_id"),
            feed=number,
            network_stop=pl.col("stop").replace_strict(ids, default=None, return_dtype=pl.String),
        )
        for number, ids in zip(service.stop_ids, named, strict=True)
    )
    candidates = candidates.with_columns(
        known=pl.col("network_stop").count().over("trip_id", "feed")
    )
    candidates = candidates.filter(pl.col("known") == pl.max("known").over("trip_id"))
    twice = candidates.filter(pl.col("index").is_duplicated())
    remedy = "Put its feed's name before each stop id, as in feed:stop."
    given.report(twice, "trip_id", f"is in several feeds, with the same stops. {remedy}")
    given.table.findings.stop_on_problems()
    counts = counts.join(
        candidates.select("index", "feed", "network_stop"), "index", "left", maintain_order="left"
    )
    return counts.with_columns(stop=pl.coalesce("network_stop", "stop"))


def _scheduled_middles(table: Table, service: FeedService) -> dict[str, float]:
    """Return the minute at which each counted trip is halfway, by the timetable."""
    middles: dict[str, float] = {}
    for feed in service.feeds:
        times = feed.table("stop_times")
        wanted = set(table.raw("trip_id")) - set(feed.table("frequencies").raw("trip_id"))
        calls = read_calls(times.filter(times.raw("trip_id").is_in(list(wanted))))
        # This is the mean of two times, turned from seconds into minutes.
        middle = (pl.first("departure") + pl.last("arrival")) / 120
        middles.update(calls.group_by("trip_id").agg(middle).iter_rows())
    return middles
