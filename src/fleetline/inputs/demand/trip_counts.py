"""Read counts by vehicle trip, as in GTFS-ride's board_alight.txt.

Usually only some trips are counted. An observation is the counts of one departure on one day. Each
is matched to its trip in the feed, and weighted to stand for the uncounted trips like it.
"""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from fleetline.inputs.demand.fitting import CountGroup, StopSequence, count_columns
from fleetline.inputs.demand.sample import Sample, ScheduledTrip
from fleetline.inputs.gtfs.calls import read_calls
from fleetline.inputs.gtfs.service import FeedService
from fleetline.inputs.gtfs.source import whole_day_service
from fleetline.inputs.tables.table import Table
from fleetline.model.clock import DAY_MIN
from fleetline.model.network import ANY_LINE, Network
from fleetline.model.settings import Period, Settings
from fleetline.model.text import counted

_TRIP = ("date", "trip_id")
# A service day ends in the small hours, so clock times before 03:00 belong to its end.
_DAY_ENDS_MIN = 180
_WEIGHTS = {"number": pl.Int64, "observation": pl.UInt32, "weight": pl.Float64}


def groups_by_trip(
    table: Table, network: Network, settings: Settings
) -> tuple[list[CountGroup], float]:
    """Group the counts for fitting, and return the boardings that are left out too.

    Trips with the same stops are fitted together, in the slice in which they are halfway. Counts of
    other dates, and of trips that the feed does not run, are left out.
    """
    service = whole_day_service(settings, table.findings)
    counts = read_observations(table, service, settings)
    asked = sorted({settings.demand.date} if settings.demand.date else set(settings.demand.dates))
    wanted = counts.filter(pl.col("date").is_in(asked)) if asked else counts
    if service and wanted["date"].n_unique() >= len(asked):
        scheduled = _scheduled_trips(service, settings.period)
        if len(matched := _match_to_trips(wanted, scheduled, settings.period)):
            others = counts.join(matched, "observation", "anti")
            unmatched = wanted.join(matched, "observation", "anti")["trip_id"]
            if not_running := unmatched.unique(maintain_order=True).to_list():
                table.findings.warn(
                    f"{table.name}: left out {counted(len(not_running), 'trip')} that the network "
                    f"does not run on {service.date}, such as {not_running[0]!r}."
                )
            expanded = _expand(counts, matched, scheduled, asked, settings, table)
            left_out = float(others["boardings"].sum())
            return list(_groups(expanded, network, service, settings)), left_out
    why = f"None of its trips runs on {service.date}" if service else "No feed says which trips ran"
    table.findings.warn(f"{table.name}: {why}, so those that it has are taken to be all.")
    counts = counts.with_columns(line=pl.lit(None, pl.String), calls=pl.lit(None, pl.Int64))
    return list(_groups(counts, network, service, settings)), 0.0


def read_observations(
    table: Table, service: FeedService | None, settings: Settings
) -> pl.DataFrame:
    """Read the rows, and number their `observation`. `time` is when that trip was halfway."""
    has_sequence = table.has("stop_sequence")
    counts = pl.DataFrame(
        {
            **count_columns(table, settings),
            "trip_id": table.text("trip_id", required=True),
            "sequence": table.number("stop_sequence", required=True)
            if has_sequence
            else table.rows,
            "date": table.date("date", required=table.has("date")),
            "time": table.band("time")[1].fill_null(table.moment("service_arrival_time")[1]),
        }
    )
    table.findings.stop_on_problems()
    counts = _in_their_feeds(counts, service, table) if service else counts
    frequency_trips = (
        service.runs.filter("by_frequency")["trip_id"]
        if service
        else pl.Series([], dtype=pl.String)
    )
    counts = counts.with_columns(
        departure=_departure_numbers(counts) * pl.col("trip_id").is_in(frequency_trips.implode())
    )
    counts = counts.sort(*_TRIP, "departure", "sequence", maintain_order=True)
    counts = counts.with_columns(observation=pl.struct(*_TRIP, "departure").rle_id())
    time = pl.col("time")
    time += DAY_MIN * (time < time.drop_nulls().first() - DAY_MIN / 2)  # The clock passed midnight.
    counts = counts.with_columns(((time.min() + time.max()) / 2).over("observation"))
    if counts["time"].has_nulls():
        scheduled = _scheduled_middles(table, service) if service else {}
        counts = counts.with_columns(
            pl.col("time").fill_null(pl.col("trip_id").replace_strict(scheduled, default=None))
        )
        untimed = table.rows.is_in(counts.filter(pl.col("time").is_null())["row"].implode())
        remedy = "Correct it, or add service_departure_time."
        table.report(untimed, "trip_id", f"has no time in the feed. {remedy}")
    table.findings.stop_on_problems()
    return counts


def _departure_numbers(counts: pl.DataFrame) -> pl.Series:
    """Number the departures of a trip in frequencies.txt, which share its trip_id.

    They go by the clock if each stop was counted equally often, and otherwise by the order of rows.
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


def _in_their_feeds(counts: pl.DataFrame, service: FeedService, table: Table) -> pl.DataFrame:
    """Add the `feed` that each trip is in, and translate its stop ids to the network's.

    A trip_id that is in several feeds goes to the one that has most of its stops.
    """
    named = [{**ids, **{stop: stop for stop in ids.values()}} for ids in service.stop_ids.values()]
    candidates = pl.concat(
        counts.join(service.feeds[number].table("trips").cells, "trip_id", "semi").select(
            "row",
            "trip_id",
            feed=number,
            network_stop=pl.col("stop").replace_strict(ids, default=None, return_dtype=pl.String),
        )
        for number, ids in zip(service.stop_ids, named, strict=True)
    )
    candidates = candidates.with_columns(
        known=pl.col("network_stop").count().over("trip_id", "feed")
    )
    candidates = candidates.filter(pl.col("known") == pl.max("known").over("trip_id"))
    twice = table.rows.is_in(candidates.filter(pl.col("row").is_duplicated())["row"].implode())
    remedy = "Put its feed's name before each stop id, as in feed:stop."
    table.report(twice, "trip_id", f"is in several feeds, with the same stops. {remedy}")
    table.findings.stop_on_problems()
    counts = counts.join(
        candidates.select("row", "feed", "network_stop"), "row", "left", maintain_order="left"
    )
    return counts.with_columns(stop=pl.coalesce("network_stop", "stop"))


def _scheduled_middles(table: Table, service: FeedService) -> dict[str, float]:
    """Return the minute at which each counted trip is halfway, by the timetable."""
    middles: dict[str, float] = {}
    for feed in service.feeds:
        times = feed.table("stop_times")
        wanted = set(table.raw("trip_id")) - set(feed.table("frequencies").raw("trip_id"))
        calls = read_calls(times.filter(times.raw("trip_id").is_in(list(wanted))))
        middle = (pl.first("departure") + pl.last("arrival")) / 120
        middles.update(calls.group_by("trip_id").agg(middle).iter_rows())
    return middles


def _scheduled_trips(service: FeedService, period: Period) -> pl.DataFrame:
    """Return the feed's departures that carry passengers. Duplicates share a `number`."""
    ridden = pl.Series([calls.in_service is not None for calls in service.timetable.calls])
    patterns = [calls.stops.tobytes() for calls in service.timetable.calls]
    runs = service.runs.filter(ridden.gather(service.runs["calls"]))
    runs = runs.with_columns(middle=(pl.col("at_s") + pl.col("duration_s") / 2) / 60)
    slices = (
        pl.Series(period.edges_min).search_sorted(runs["middle"] + 1e-9, "right").cast(pl.Int64) - 1
    )
    return runs.select(
        *("feed", "trip_id", "line", "calls", "by_frequency", "middle"),
        number=pl.col("row").rank("dense").cast(pl.Int64) - 1,
        direction=pl.coalesce(
            "direction_id", pl.Series([str(stops[:8]) for stops in patterns]).gather(runs["calls"])
        ),
        pattern=pl.Series(patterns).gather(runs["calls"]),
        slice=pl.when(slices.is_between(0, len(period.edges_min) - 2)).then(slices),
    )


def _match_to_trips(counts: pl.DataFrame, scheduled: pl.DataFrame, period: Period) -> pl.DataFrame:
    """Give each observation the `number` of the departure that it counted.

    Of a trip in frequencies.txt, that is the departure nearest in time. Of a trip that runs on
    several service days, it is the one nearest to the period.
    """
    observations = counts.unique("observation").select(
        "observation", "feed", "trip_id", "date", "time"
    )
    from_count = ((pl.col("time") - pl.col("middle") + DAY_MIN / 2) % DAY_MIN - DAY_MIN / 2).abs()
    from_period = (pl.col("middle") - (period.start_min + period.end_min) / 2).abs()
    pairs = observations.join(scheduled, ["feed", "trip_id"]).sort(
        "observation", from_count.round(3) * pl.col("by_frequency"), from_period
    )
    return pairs.unique("observation", keep="first", maintain_order=True).select(
        "observation", "date", "number"
    )


def _expand(
    counts: pl.DataFrame,
    matched: pl.DataFrame,
    scheduled: pl.DataFrame,
    asked: list[dt.date],
    settings: Settings,
    table: Table,
) -> pl.DataFrame:
    """Weight the counts so that they stand for every trip that ran.

    Days are pooled, unless the scenario asks for each date separately.
    """
    scheduled = scheduled.unique("number", keep="first").sort("number")
    trips = [
        ScheduledTrip(*row)
        for row in scheduled.select("line", "direction", "pattern", "middle", "slice").rows()
    ]
    dates = matched["date"].unique().sort().to_list()
    parts = []
    if len(dates) > 1 and not asked:
        table.findings.warn(
            f"{table.name} has counts of {len(dates)} days, from {dates[0]} to {dates[-1]}. Each "
            "trip has the mean of the days on which it was counted."
        )
    by_date = bool(asked) and not settings.demand.mean
    days: Sequence[dt.date | None] = asked or (dates if len(dates) == 1 else [None])
    for date in days:
        of_date = matched.filter(date=date) if by_date else matched
        observations = dict(of_date.group_by("number").agg("observation").iter_rows())
        sample = Sample(trips, [observations.get(number, ()) for number in range(len(trips))])
        weights = pl.DataFrame(list(sample.weights()), _WEIGHTS, orient="row")
        for warning in sample.coverage():
            table.findings.warn(f"{date}: {warning}" if by_date and asked[1:] else warning)
        parts.append(
            weights.join(scheduled, "number", maintain_order="left")
            .group_by("observation", "slice", maintain_order=True)
            .agg(pl.sum("weight"), time=pl.first("middle"), date=pl.lit(date, pl.Date))
        )
    of_observation = matched.join(scheduled, "number").select("observation", "line", "calls")
    rows = counts.drop("date", "time").join(of_observation, "observation", maintain_order="left")
    weighted: pl.DataFrame = pl.concat(parts).join(rows, "observation", maintain_order="left_right")
    return weighted.with_columns(pl.col("boardings", "alightings") * pl.col("weight"))


def _groups(
    counts: pl.DataFrame, network: Network, service: FeedService | None, settings: Settings
) -> Iterator[CountGroup]:
    """Yield the counts of each line, stop sequence, date and slice as one group."""
    lines = {line.id: i for i, line in enumerate(network.lines)}
    loops = {tuple(network.places.id[s] for s in p.stops) for p in network.patterns if p.loop}
    observations = counts.unique(["observation", "row"], maintain_order=True).group_by(
        "observation", maintain_order=True
    )
    sequences: dict[tuple[str, ...], tuple[int, StopSequence]] = {}
    numbers = {}
    for observation, calls, stops in observations.agg(pl.first("calls"), "stop").iter_rows():
        minutes = np.arange(len(stops), dtype=np.float64)
        if service and calls is not None:  # Stops where nothing was counted may have no row.
            trip_calls = service.timetable.calls[calls]
            scheduled = [service.timetable.places.id[s] for s in trip_calls.stops]
            if {*stops} <= {*scheduled}:
                stops = scheduled
                minutes = trip_calls.arrival_s / 60
        pattern = StopSequence(stops, minutes, tuple(stops) in loops)
        numbers[observation] = sequences.setdefault(tuple(stops), (len(sequences), pattern))[0]
    slices = pl.Series(settings.period.edges_min).search_sorted(counts["time"] + 1e-9, "right")
    counts = counts.with_columns(
        pattern=pl.col("observation").replace_strict(numbers, return_dtype=pl.Int64), slice=slices
    )
    # A time before the period may be in it by the next day's clock, so those are kept apart.
    edges = pl.Series(settings.period.edges_min)
    next_day = edges.search_sorted(counts["time"] + DAY_MIN + 1e-9, "right").alias("next day")
    in_order = [pattern for _, pattern in sequences.values()]
    for (line, pattern, *_), part in counts.with_columns(next_day).group_by(
        "line", "pattern", "date", "slice", "next day", maintain_order=True
    ):
        yield CountGroup(lines.get(line, ANY_LINE), [in_order[pattern]], part)
