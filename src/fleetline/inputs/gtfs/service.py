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
from fleetline.inputs.gtfs.patterns import (
    find_patterns,
    line_stops_table,
    lines_table,
)
from fleetline.inputs.gtfs.routes import assign_lines, read_routes
from fleetline.inputs.gtfs.stops import read_stops, read_transfers, walks_between
from fleetline.inputs.gtfs.timetable import read_timetable
from fleetline.model.settings import NetworkSettings, Period
from fleetline.model.text import counted, natural_order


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
    (stops, rules, all_routes, runs, calls), stop_ids = _merged(feeds, date, period, findings)
    routes = assign_lines(all_routes, settings, findings)
    findings.stop_on_problems()
    runs = runs.join(routes.select("route_id", "line"), "route_id", maintain_order="left")
    if not runs["in_period"].any():
        raise InputError(
            f"No route that is kept runs from {period.start} to {period.end} on {date}. Change "
            "network.date, the period or network.exclude."
        )

    patterns = find_patterns(runs.filter("in_period"), calls, Compass(stops))
    members = patterns.select("pattern", "feed", "trip_id").explode("feed", "trip_id").unique()
    lines = lines_table(patterns, routes, period)
    return FeedService(
        date=date,
        tables={
            "lines": lines,
            "line_stops": line_stops_table(patterns, members, runs, calls),
            "stops": stops,
            "walks": walks_between(stops, rules, settings.walk_radius_m),
        },
        idle_lines=frozenset({*all_routes["route_id"], *routes["line"]} - set(lines["line"])),
        feeds=feeds,
        runs=runs.join(members, ["feed", "trip_id"], "left", maintain_order="left"),
        stop_ids=stop_ids,
    )


def _merged(
    feeds: list[Feed], date: dt.date, period: Period, findings: Findings
) -> tuple[list[pl.DataFrame], list[dict[str, str]]]:
    """Stops, transfers, routes, runs and calls under unique ids; and the stops' ids."""
    stops, routes = [read_stops(f) for f in feeds], [read_routes(f) for f in feeds]
    stop_ids = _unique_ids(feeds, [[*s["stop"], *s["parent"].drop_nulls()] for s in stops], "stop")
    route_ids = _unique_ids(feeds, [own["route_id"].to_list() for own in routes], "route")
    parts = []
    for i, feed in enumerate(feeds):
        timetable = read_timetable(feed, stops[i], date, period)
        if not timetable.runs["in_period"].any():
            tell = findings.warn if len(feeds) > 1 else findings.problem
            tell(_no_service(feed, date, period))
        stop = pl.col("^(stop|parent|from|to)$").replace(stop_ids[i])
        route = pl.col("route_id").replace(route_ids[i])
        parts.append(
            (
                stops[i].with_columns(stop),
                read_transfers(feed, stops[i]).with_columns(stop),
                routes[i].with_columns(route),
                timetable.runs.with_columns(route, feed=i),
                timetable.calls.with_columns(stop, feed=i),
            )
        )
    return [pl.concat(frames) for frames in zip(*parts, strict=True)], stop_ids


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
