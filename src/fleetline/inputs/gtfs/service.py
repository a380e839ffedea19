"""One or more feeds' service in a period, as lines and patterns."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from fleetline.errors import InputError
from fleetline.inputs.findings import Findings
from fleetline.inputs.gtfs.calendar import Calendar, typical_weekday
from fleetline.inputs.gtfs.directions import Compass
from fleetline.inputs.gtfs.feed import Feed
from fleetline.inputs.gtfs.routes import assign_lines, read_routes
from fleetline.inputs.gtfs.stops import read_stops, read_transfers, walks_between
from fleetline.inputs.gtfs.timetable import read_timetable
from fleetline.model.settings import NetworkSettings, Period
from fleetline.model.text import counted, listed, natural_order

_SHAPE = ["stop", "pickup", "drop_off"]


@dataclass(frozen=True, eq=False)
class FeedService:
    date: dt.date
    tables: dict[str, pl.DataFrame]  # lines, line_stops, stops and walks
    idle_lines: frozenset[str]  # routes that make no line here: joined, left out or not running
    feeds: list[Feed]
    runs: pl.DataFrame  # each timetable's, with its feed's number, the line and the pattern
    stop_ids: list[dict[str, str]]  # by feed: a stop's id in the network, for its id in the feed


def read_service(
    names: Sequence[str], settings: NetworkSettings, period: Period, findings: Findings
) -> FeedService:
    feeds = [Feed(name, findings) for name in names]
    date = settings.date or _pick_date(feeds, findings)
    own_stops, own_routes = [read_stops(f) for f in feeds], [read_routes(f) for f in feeds]
    stop_ids = _unique_ids(
        feeds, [[*s["stop"], *s["parent"].drop_nulls()] for s in own_stops], "stop"
    )
    route_ids = _unique_ids(feeds, [routes["route_id"].to_list() for routes in own_routes], "route")
    parts: dict[str, list[pl.DataFrame]] = {}
    for i, feed in enumerate(feeds):
        timetable = read_timetable(feed, own_stops[i], date, period)
        if not timetable.runs["in_period"].any():
            message = _no_service(feed, date, period)
            (findings.warn if len(feeds) > 1 else findings.problem)(message)
        route_id = pl.col("route_id").replace(route_ids[i])
        for name, frame in {
            "stops": own_stops[i].with_columns(pl.col("stop", "parent").replace(stop_ids[i])),
            "rules": read_transfers(feed, own_stops[i]).with_columns(
                pl.col("from", "to").replace(stop_ids[i])
            ),
            "routes": own_routes[i].with_columns(route_id),
            "runs": timetable.runs.with_columns(route_id, feed=i, feed_route_id="route_id"),
            "calls": timetable.calls.with_columns(pl.col("stop").replace(stop_ids[i]), feed=i),
        }.items():
            parts.setdefault(name, []).append(frame)
    stops, rules, all_routes, runs, calls = (pl.concat(frames) for frames in parts.values())
    routes = assign_lines(all_routes, settings, findings)
    findings.stop_on_problems()
    runs = runs.join(routes.select("route_id", "line"), "route_id", maintain_order="left")
    if not runs["in_period"].any():
        raise InputError(
            f"No route that is kept runs from {period.start} to {period.end} on {date}. Change "
            "network.date, the period or network.exclude."
        )

    compass = Compass(stops)
    patterns = _patterns(runs.filter("in_period"), calls, compass)
    _point_out_pairs(patterns, compass, findings)
    members = patterns.select("pattern", "feed", "trip_id").explode("feed", "trip_id").unique()
    lines = _lines(patterns, routes, period)
    return FeedService(
        date=date,
        tables={
            "lines": lines,
            "line_stops": _line_stops(patterns, members, runs, calls),
            "stops": stops,
            "walks": walks_between(stops, rules, settings.walk_radius_m),
        },
        idle_lines=frozenset({*all_routes["route_id"], *routes["line"]} - set(lines["line"])),
        feeds=feeds,
        runs=runs.join(members, ["feed", "trip_id"], "left", maintain_order="left"),
        stop_ids=stop_ids,
    )


def _pick_date(feeds: list[Feed], findings: Findings) -> dt.date:
    date = typical_weekday([Calendar(feed) for feed in feeds])
    if date is None:
        raise InputError(f"{feeds[0].name}: its calendars run no trip on any day. Get a new copy.")
    findings.warn(f"No date was given, so {date:%A} {date} was taken as a typical day.")
    return date


def _no_service(feed: Feed, date: dt.date, period: Period) -> str:
    calendar = Calendar(feed)
    if calendar.trips_on(date):
        return (
            f"{feed.name} has no trips from {period.start} to {period.end} on {date}. "
            "Change period.start and period.end."
        )
    span, typical = calendar.span(), typical_weekday([calendar])
    covered = f" Its calendars run from {span[0]} to {span[1]}." if span else ""
    example = f", such as {typical}" if typical else ""
    return (
        f"{feed.name} has no service on {date:%A} {date}.{covered} "
        f"Set network.date to a day with service{example}."
    )


def _unique_ids(feeds: list[Feed], ids: list[list[str]], noun: str) -> list[dict[str, str]]:
    """An id that several feeds use gets its feed's name before it."""
    uses = Counter(one for own in ids for one in set(own))
    labels = [feed.label for feed in feeds]
    if len(set(labels)) < len(labels):
        labels = [f"{label}{i}" for i, label in enumerate(labels, 1)]
    if shared := natural_order(one for one, count in uses.items() if count > 1):
        feeds[0].findings.warn(
            f"The feeds share {counted(len(shared), f'{noun} id')}, so each of those has its "
            f"feed's name before it, as in {labels[0]}:{shared[0]}."
        )
    return [
        {one: f"{label}:{one}" if uses[one] > 1 else one for one in own}
        for label, own in zip(labels, ids, strict=True)
    ]


def _patterns(runs: pl.DataFrame, calls: pl.DataFrame, compass: Compass) -> pl.DataFrame:
    """A row for each stop sequence of a line, the most run first, with its trips as lists."""
    shapes = calls.group_by("feed", "trip_id").agg(_SHAPE)
    # Direction ids of different routes cannot be compared, and a missing one spoils the rest.
    stated = pl.col("direction_id").is_in(["0", "1"]).fill_null(False).all() & (
        pl.col("route_id").n_unique() == 1
    )
    patterns = (
        runs.with_columns(direction=pl.when(stated.over("line")).then("direction_id"))
        .join(shapes, ["feed", "trip_id"], maintain_order="left")
        .group_by("line", "direction", *_SHAPE)
        .agg("feed", "trip_id", trips=pl.len(), earliest=pl.min("start_s"), tie=pl.min("trip_id"))
        .sort("line", -pl.col("trips").cast(pl.Int64), "earliest", "tie")
    )
    directions = [
        direction
        for _, own in patterns.group_by("line", maintain_order=True)
        for direction in (
            own["direction"] if own["direction"][0] else compass.directions(own["stop"].to_list())
        )
    ]
    way = pl.col("direction").replace({"0": "out", "1": "back"})
    return (
        patterns.with_columns(direction=pl.Series(directions))
        .with_columns(
            pattern=pl.format("{}{}", way, pl.int_range(1, pl.len() + 1).over("line", "direction")),
            each_way=pl.col("trips").sum().over("line", "direction"),
        )
        .with_columns(busier=pl.col("each_way").max().over("line"))
    )


def _lines(patterns: pl.DataFrame, routes: pl.DataFrame, period: Period) -> pl.DataFrame:
    headways = patterns.group_by("line").agg(headway_min=period.minutes / pl.first("busier"))
    described = routes.group_by("line").agg(
        pl.col("name").drop_nulls().unique(maintain_order=True).str.join(" / "),
        pl.first("mode"),
        pl.any("fixed"),
    )
    order = {line: i for i, line in enumerate(natural_order(headways["line"]))}
    return described.join(headways, "line").sort(pl.col("line").replace_strict(order))


def _line_stops(
    patterns: pl.DataFrame, members: pl.DataFrame, runs: pl.DataFrame, calls: pl.DataFrame
) -> pl.DataFrame:
    """Minutes and km are means over the period's departures."""
    weights = runs.filter("in_period").group_by("line", "feed", "trip_id").len()
    means = (
        calls.with_columns(position=pl.int_range(pl.len()).over("feed", "trip_id"))
        .join(
            weights.join(members, ["feed", "trip_id"]), ["feed", "trip_id"], maintain_order="left"
        )
        .group_by("line", "pattern", "position")
        .agg(
            pl.first(*_SHAPE),
            ((pl.col("minutes", "km") * pl.col("len")).sum() / pl.sum("len")).round(6),
        )
    )
    shares = patterns.select(
        "line", "pattern", "direction", share=pl.col("trips") / pl.col("busier")
    )
    order = {line: i for i, line in enumerate(natural_order(set(patterns["line"])))}
    return (
        means.join(shares, ["line", "pattern"])
        .sort(pl.col("line").replace_strict(order), "direction", "pattern", "position")
        .select("line", "pattern", "stop", "minutes", "km", "share", "direction", *_SHAPE[1:])
    )


def _point_out_pairs(patterns: pl.DataFrame, compass: Compass, findings: Findings) -> None:
    one_way = patterns.filter(pl.col("direction").n_unique().over("line") == 1)
    busiest = one_way.unique("line", keep="first", maintain_order=True)
    if pairs := compass.mirrored(dict(busiest.select("line", "stop").iter_rows())):
        setting = ", ".join(f'["{a}", "{b}"]' for a, b in pairs)
        findings.warn(
            f"Routes {listed(f'{a}/{b}' for a, b in pairs)} look like two directions of one line. "
            f"To let them share vehicles, set network.join = [{setting}]."
        )
