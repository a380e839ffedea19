"""Group counts by vehicle trip for fitting, and expand them to all the trips that ran.

Usually only some trips are counted. Each observation is matched to its trip in the feed, and
weighted to stand for the uncounted trips like it.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from fleetline.demand.counts.fitting import CountGroup, StopSequence
from fleetline.demand.counts.observations import observations_of
from fleetline.demand.counts.sample import (
    Sample,
    ScheduledTrip,
    scheduled_trips,
    warn_of_no_expansion,
    warn_of_trips_not_run,
)
from fleetline.demand.counts.table import Counts
from fleetline.demand.doubts import warn_of_mixed_days
from fleetline.demand.places import Gazetteer
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.gtfs.reading.source import whole_day_service
from fleetline.io.tables.table import Table
from fleetline.model.clock import DAY_MIN
from fleetline.model.directions import is_along
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.settings import Period, Settings

_WEIGHTS = {"number": pl.Int64, "observation": pl.UInt32, "weight": pl.Float64}


def groups_by_trip(
    given: Counts, totals: pl.DataFrame, places: Gazetteer, settings: Settings
) -> tuple[list[CountGroup], float]:
    """Group the counts for fitting, and return the boardings that are left out too.

    Trips with the same stops are fitted together, in the slice in which they are halfway. Counts of
    other dates are left out, as are trips that neither the feed runs nor the file marks as added.
    `totals` are the file's counts by line, whose trips need no stand-ins.
    """
    table, network = given.table, places.network
    service = whole_day_service(settings, table.findings)
    counts = observations_of(given, service)
    asked = settings.demand.chosen_dates
    wanted = counts.filter(pl.col("date").is_in(asked)) if asked else counts
    if service and wanted["date"].n_unique() >= len(asked):
        scheduled = scheduled_trips(service, settings.period)
        known = wanted.filter(pl.col("counted") | pl.col("cancelled"))
        matched = _match_to_trips(known, scheduled, settings.period)
        if not matched["cancelled"].all():
            counts = _at_scheduled_stops(counts.filter("counted"), table)
            unmatched = wanted.filter("counted").join(matched, "observation", "anti")
            added = _added_trips(unmatched, matched["date"], scheduled, service, table)
            unmatched = unmatched.join(added, "observation", "anti")
            if not_running := unmatched["trip_id"].unique(maintain_order=True).to_list():
                warn_of_trips_not_run(table, not_running, service)
            scheduled = scheduled.with_columns(is_in_a_total=_in_totals(scheduled, totals))
            weights = _weights(matched, added, scheduled, settings, table, network)
            regular = matched.join(scheduled.unique("number", keep="first"), "number")
            lines = pl.concat(
                part.select("observation", "line", "calls") for part in (regular, added)
            )
            rows = counts.drop("date", "time", "line").join(
                lines, "observation", maintain_order="left"
            )
            rows = _with_stop_ids(rows, places, service)
            expanded = weights.join(rows, "observation", maintain_order="left_right").with_columns(
                pl.col("boardings", "alightings") * pl.col("weight")
            )
            left_out = float(counts.join(lines, "observation", "anti")["boardings"].sum())
            return list(_groups(expanded, network, service, settings)), left_out
    warn_of_no_expansion(table, service)
    counts = _at_scheduled_stops(counts.filter(~pl.col("cancelled")), table)
    counts = counts.with_columns(line=pl.lit(None, pl.String), calls=pl.lit(None, pl.Int64))
    return list(_groups(counts, network, service, settings)), 0.0


def _in_totals(scheduled: pl.DataFrame, totals: pl.DataFrame) -> pl.Expr:
    """Mark the scheduled trips that a total by line already covers, by route, direction and
    time."""
    scopes = totals.select("time", "minutes", route_id="line", of_direction="direction").unique()
    counted = scheduled.join(scopes, "route_id").filter(
        (pl.col("direction_id") == pl.col("of_direction")).fill_null(True),
        ((pl.col("middle") - pl.col("time")) % DAY_MIN < pl.col("minutes")).fill_null(True),
    )
    return pl.col("number").is_in(counted["number"].implode())


def _with_stop_ids(counts: pl.DataFrame, places: Gazetteer, service: FeedService) -> pl.DataFrame:
    """Replace a stop's code, name or alias by the id of that stop on its trip."""
    stops, ids = service.timetable.places, places.network.places.id
    found = places.find(set(counts["stop"].drop_nulls()) - stops.index.keys())
    named = counts.filter(pl.col("stop").is_in(list(found))).select("calls", "stop")
    named = named.drop_nulls().unique()
    on_trip = []
    for calls, label in named.iter_rows():
        served = {stops.id[stop] for stop in service.timetable.calls[calls].stops}
        on_trip.append(min(served & {ids[stop] for stop in found[label]}, default=None))
    named = named.with_columns(id=pl.Series(on_trip, dtype=pl.String))
    counts = counts.join(named, ["calls", "stop"], "left", maintain_order="left")
    return counts.with_columns(stop=pl.coalesce("id", "stop"))


def _at_scheduled_stops(counts: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Move the counts at unscheduled stops to scheduled ones, since no pattern calls at the former.

    Boardings go to the scheduled stop before, and alightings to the one after.
    """
    if not (added := counts.filter("added_stop").height):
        return counts
    table.findings.warn(note("counts-at-added-stops", file=table.name, count=added))
    row = pl.when(~pl.col("added_stop")).then("row")
    before, after = (fill.over("observation") for fill in (row.forward_fill(), row.backward_fill()))
    counts = counts.with_columns(on=pl.coalesce(before, after), off=pl.coalesce(after, before))
    return counts.with_columns(
        pl.sum("boardings").over(pl.coalesce("on", "row")),
        pl.sum("alightings").over(pl.coalesce("off", "row")),
    ).filter(~pl.col("added_stop") | pl.col("on").is_null())


def _match_to_trips(counts: pl.DataFrame, scheduled: pl.DataFrame, period: Period) -> pl.DataFrame:
    """Give each observation the `number` of the departure that it counted.

    Of a trip in frequencies.txt, that is the departure nearest in time. Of a trip that runs on
    several service days, it is the one nearest to the period.
    """
    columns = "observation", "feed", "trip_id", "date", "time", "cancelled"
    observations = counts.unique("observation").select(columns)
    from_count = ((pl.col("time") - pl.col("middle") + DAY_MIN / 2) % DAY_MIN - DAY_MIN / 2).abs()
    from_period = (pl.col("middle") - (period.start_min + period.end_min) / 2).abs()
    pairs = observations.join(scheduled, ["feed", "trip_id"]).sort(
        "observation", pl.when("by_frequency").then(from_count.round(3)), from_period
    )
    nearest = pairs.unique("observation", keep="first", maintain_order=True)
    return nearest.select("observation", "date", "number", "cancelled")


def _added_trips(
    unmatched: pl.DataFrame,
    dates: pl.Series,
    scheduled: pl.DataFrame,
    service: FeedService,
    table: Table,
) -> pl.DataFrame:
    """Return the unscheduled trips that ran on the `dates`, each with a `line` and `calls`.

    A trip copies both from the scheduled trip nearest in time that serves its stops in the same
    order, on its own route if the file names one. If there is no such trip, both are null, and its
    riders may choose any line.
    """
    added = (
        unmatched.filter("added")
        .join(dates.to_frame(), "date", "semi", nulls_equal=True)
        .group_by("observation", maintain_order=True)
        .agg(pl.first("date", "time"), "stop", route_id=pl.first("line"))
    )
    ids, call_lists = service.timetable.places.id, service.timetable.calls
    patterns = {n: [ids[s] for s in call_lists[n].stops] for n in set(scheduled["calls"])}
    found = []
    for time, route, stops in added.select("time", "route_id", "stop").iter_rows():
        fitting = [calls for calls, way in patterns.items() if is_along(way, stops)]
        like = scheduled.filter(pl.col("calls").is_in(fitting)).sort(
            pl.col("route_id") != (route or ""), (pl.col("middle") - time).abs(), "number"
        )
        found.append(like.select("line", "calls").row(0) if len(like) else (None, None))
    if found:
        table.findings.warn(note("counts-on-added-trips", file=table.name, trips=len(found)))
    return added.hstack(pl.DataFrame(found, scheduled.select("line", "calls").schema, orient="row"))


def _weights(
    matched: pl.DataFrame,
    added: pl.DataFrame,
    scheduled: pl.DataFrame,
    settings: Settings,
    table: Table,
    network: Network,
) -> pl.DataFrame:
    """Give each observation the `weight`, `time` and `date` that expand the sample to all trips.

    Days are pooled, unless the scenario asks for each date separately. When they are pooled, a
    cancelled or added trip is weighted by the share of the days on which it ran.
    """
    scheduled = scheduled.unique("number", keep="first").sort("number")
    trips = ScheduledTrip.of(scheduled)
    asked = settings.demand.chosen_dates
    dates = matched["date"].unique().sort().to_list()
    parts = []
    if len(dates) > 1 and not asked:
        first, last = dates[0], dates[-1]
        pooled = note(
            "counted-days-pooled", file=table.name, days=len(dates), first=first, last=last
        )
        table.findings.warn(pooled)
        warn_of_mixed_days(table.name, dates, settings, table.findings)
    if cancellations := matched.filter("cancelled").height:
        table.findings.warn(note("counted-trips-cancelled", file=table.name, trips=cancellations))
    by_date = bool(asked) and not settings.demand.mean
    pooled_days = 1 if by_date else len(dates)
    days: Sequence[dt.date | None] = asked or (dates if len(dates) == 1 else [None])
    for date in days:
        of_date = matched.filter(date=date) if by_date else matched
        seen = of_date.filter(~pl.col("cancelled")).group_by("number").agg("observation")
        observations = dict(seen.iter_rows())
        cancelled = of_date.filter("cancelled").group_by("number").agg(pl.n_unique("date"))
        sample = Sample(
            trips,
            [observations.get(number, ()) for number in range(len(trips))],
            {number: times / pooled_days for number, times in cancelled.iter_rows()},
            is_all=table.has("event_type"),  # A log has no row where nothing happened.
        )
        weights = pl.DataFrame(list(sample.weights()), _WEIGHTS, orient="row")
        when = (str(date),) if by_date and len(asked) > 1 else ()
        table.findings.warn(*(replace(each, when=when) for each in sample.coverage(network)))
        regular = (
            weights.join(scheduled, "number", maintain_order="left")
            .group_by("observation", "slice", maintain_order=True)
            .agg(pl.sum("weight"), time=pl.first("middle"))
        )
        extra = (added.filter(date=date) if by_date else added).with_columns(weight=1 / pooled_days)
        parts += [
            part.select("observation", "weight", "time", date=pl.lit(date, pl.Date))
            for part in (regular, extra)
        ]
    return pl.concat(parts)


def _groups(
    counts: pl.DataFrame, network: Network, service: FeedService | None, settings: Settings
) -> Iterator[CountGroup]:
    """Yield the counts of each line, stop sequence, date and slice as one group."""
    lines = {line.id for line in network.lines}
    loops = {tuple(network.places.id[s] for s in p.stops) for p in network.patterns if p.loop}
    counts = counts.with_columns(minutes=pl.lit(None, pl.Float64))
    distinct = counts.unique(["observation", "row"], maintain_order=True)
    observations = distinct.group_by("observation", maintain_order=True)
    sequences: dict[tuple[str, ...], tuple[int, StopSequence]] = {}
    numbers = {}
    for observation, calls, stops in observations.agg(pl.first("calls"), "stop").iter_rows():
        minutes = np.arange(len(stops), dtype=np.float64)
        if service and calls is not None:  # Stops where nothing was counted may have no row.
            trip_calls = service.timetable.calls[calls]
            scheduled = [service.timetable.places.id[s] for s in trip_calls.stops]
            if {*stops} <= {None, *scheduled}:
                stops = scheduled
                minutes = trip_calls.arrival_s / 60
        pattern = StopSequence(stops, minutes, tuple(stops) in loops)
        numbers[observation] = sequences.setdefault(tuple(stops), (len(sequences), pattern))[0]
    edges = pl.Series(settings.period.edges_min)
    # The tiny term keeps a time on an edge in the later slice, despite rounding error.
    slices = edges.search_sorted(counts["time"] + 1e-9, "right")
    counts = counts.with_columns(
        pattern=pl.col("observation").replace_strict(numbers, return_dtype=pl.Int64), slice=slices
    )
    # A time such as 00:30 may fall in the period as 24:30. So rows are also grouped by the slice
    # that they would have a day later.
    next_day = edges.search_sorted(counts["time"] + DAY_MIN + 1e-9, "right").alias("next day")
    in_order = [pattern for _, pattern in sequences.values()]
    for (line, pattern, *_), part in counts.with_columns(next_day).group_by(
        "line", "pattern", "date", "slice", "next day", maintain_order=True
    ):
        yield CountGroup(line if line in lines else None, [in_order[pattern]], part)
