"""Read the service of one or more feeds around a period into a timetable."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.calendar import Calendar, typical_day
from fleetline.io.gtfs.reading.feed import Feed
from fleetline.io.gtfs.reading.routes import assign_lines, read_routes
from fleetline.io.gtfs.reading.runs import known_zone, read_runs, service_day_starts_s
from fleetline.io.gtfs.reading.stops import read_closure_walks, read_stops, walks_between
from fleetline.io.gtfs.reading.timetable import build_timetable
from fleetline.io.gtfs.reading.transfers import (
    BINDS_EVERYONE,
    read_links,
    read_rules,
    transfers_table,
)
from fleetline.io.scenario.network import places_from
from fleetline.model.arrays import Bools
from fleetline.model.clock import DAY_S
from fleetline.model.notes import note
from fleetline.model.service import Published
from fleetline.model.settings import NetworkSettings
from fleetline.model.text import natural_order
from fleetline.model.timetable import Timetable
from fleetline.service.lines.summary import AROUND_S


@dataclass(frozen=True, eq=False)
class FeedService:
    """What a scenario's feeds run on one date, merged so that no two share a stop or route id.

    A `feed` column or key is an index into `feeds`.
    """

    date: dt.date
    timetable: Timetable
    stops: pl.DataFrame
    routes: pl.DataFrame  # those that are kept, each with its line
    route_ids: frozenset[str]  # of all routes
    rules: pl.DataFrame  # of transfers.txt
    closure_walks: pl.DataFrame
    runs: pl.DataFrame  # the feeds' own departures, each with its `trip` in the timetable
    feeds: list[Feed]
    stop_ids: dict[int, dict[str, str]]  # by feed: a stop's id here, for its id in the feed
    day_starts_s: dict[int, dict[int, int]]  # by feed and service day, on the period's clock

    def published(self, span_s: tuple[int, int]) -> Published:
        """Return the trips, which were read for `span_s`. Days start as the first feed has it."""
        day_starts_s = next(iter(self.day_starts_s.values()))
        return Published(self.timetable, span_s, day_starts_s)

    def walks(self, radius_m: float) -> pl.DataFrame:
        """Return the walks between near stops, within stations, and by rules that bind everyone."""
        return walks_between(self.stops, self.rules.filter(BINDS_EVERYONE), radius_m)

    def transfers(self, span_s: tuple[int, int], findings: Findings) -> pl.DataFrame:
        return transfers_table(self.rules, self.stops, self.runs, self.timetable, span_s, findings)

    @property
    def agencies(self) -> tuple[str, ...]:
        """The names of the agencies that run trips, starting with the one that runs the most."""
        names = dict(self.routes.select("line", "agency_name").rows())
        trips = Counter(names[self.timetable.lines[i]] for i in self.timetable.trips.line.tolist())
        return tuple(sorted(filter(None, trips), key=lambda n: (-trips[n], n)))

    @property
    def timezone(self) -> str | None:
        return known_zone([self.feeds[number] for number in self.stop_ids], self.date)

    @property
    def is_of_the_date(self) -> Bools:
        """Whether each of the timetable's trips belongs to the date's own service day."""
        trips = self.runs.filter(day=0)["trip"].to_numpy()
        return np.isin(np.arange(len(self.timetable.trips)), trips)


def read_service(
    names: Sequence[str],
    settings: NetworkSettings,
    span_s: tuple[int, int],
    findings: Findings,
    *,
    to_the_end: bool = False,
    in_place_of: Sequence[str] = (),
) -> FeedService:
    """Read the day's trips until some hours after `span_s`, or with `to_the_end` all of them.

    To compare other feeds with a scenario's, pass the scenario's as `in_place_of`. Shared ids then
    get the same prefixes, and the settings may name routes that these feeds lack.
    """
    feeds = [Feed(name, findings) for name in names]
    used = _feeds_with_timetables(feeds, findings)
    timetabled = list(used.values())
    date = settings.date or _pick_date(timetabled, findings)
    stops = [read_stops(feed) for feed in timetabled]
    routes = [read_routes(feed) for feed in timetabled]
    labels = [feed.label for feed in timetabled]
    if len(in_place_of) == len(feeds):
        labels = [Path(in_place_of[number]).stem for number in used]
    own_stops = [[*frame["stop"], *frame["parent"].drop_nulls()] for frame in stops]
    stop_ids = _unique_ids(labels, own_stops, "stop", findings)
    route_ids = _unique_ids(labels, [[*frame["route_id"]] for frame in routes], "route", findings)
    day_starts_s = service_day_starts_s(timetabled, date)
    parts = []
    # Three more days reach past the end of every service day that `read_runs` reads.
    around_s = span_s[0] - AROUND_S, span_s[1] + (3 * DAY_S if to_the_end else AROUND_S)
    for i, (number, feed) in enumerate(used.items()):
        read_s = min(around_s[0], day_starts_s[i][0]), around_s[1]
        runs, calls = read_runs(
            feed, stops[i], date, read_s, span_s[1] + AROUND_S // 2, day_starts_s[i]
        )
        frames = (stops[i], routes[i], read_rules(feed, stops[i]), read_links(feed), runs, calls)
        stop = pl.col("^(stop|parent|from|to)$").replace(stop_ids[i])
        route = pl.col("^(route_id|from_route|to_route)$").replace(route_ids[i])
        parts.append([frame.with_columns(stop, route, feed=number) for frame in frames])
    all_stops, all_routes, rules, links, runs, calls = map(pl.concat, zip(*parts, strict=True))
    closure_walks = pl.concat(
        read_closure_walks(feed, date, ids, all_stops["stop"].to_list())
        for feed, ids in zip(timetabled, stop_ids, strict=True)
    )
    kept = assign_lines(all_routes, settings, Findings() if in_place_of else findings)
    findings.stop_on_problems()
    stations = set(all_stops["parent"]).difference(calls["stop"].unique())
    places = places_from(natural_order(set(all_stops["stop"]) - stations), all_stops)
    # Trips of the days before matter only if they are still running near the periods.
    runs = runs.filter(
        (pl.col("day") >= 0) | (pl.col("at_s") + pl.col("duration_s") >= around_s[0])
    )
    calls = calls.join(runs, ["feed", "trip_id"], "semi", maintain_order="left")
    timetable, runs = build_timetable(runs, calls, links, kept, places, span_s, findings)
    return FeedService(
        date=date,
        timetable=timetable,
        stops=all_stops.drop("feed"),
        routes=kept,
        route_ids=frozenset(all_routes["route_id"]),
        rules=rules,
        closure_walks=closure_walks,
        runs=runs,
        feeds=feeds,
        stop_ids=dict(zip(used, stop_ids, strict=True)),
        day_starts_s=dict(zip(used, day_starts_s, strict=True)),
    )


def _feeds_with_timetables(feeds: list[Feed], findings: Findings) -> dict[int, Feed]:
    """Return the feeds that have more than on-demand service, by their numbers."""
    used = {i: f for i, f in enumerate(feeds) if f.on_demand.is_empty() or not f.on_demand.all()}
    for feed in (feed for i, feed in enumerate(feeds) if i not in used):
        if not used:
            raise InputError(
                f"{feed.name} has only on-demand service, with no timetable. Name a feed with "
                "fixed stops and times."
            )
        findings.warn(note("on-demand-feed", feed=feed.name))
    return used


def _pick_date(feeds: list[Feed], findings: Findings) -> dt.date:
    date = typical_day([Calendar(feed) for feed in feeds])
    if date is None:
        raise InputError(f"{feeds[0].name}: its calendars run no trip on any day. Get a new copy.")
    findings.warn(note("date-guessed", date=date))
    return date


def _unique_ids(
    labels: list[str], ids: list[list[str]], noun: str, findings: Findings
) -> list[dict[str, str]]:
    """Map each feed's ids to unique ones: an id that feeds share gets its feed's label first."""
    uses = Counter(name for feed_ids in ids for name in set(feed_ids))
    if len(set(labels)) < len(labels):
        labels = [f"{label}{i}" for i, label in enumerate(labels, 1)]
    if shared := natural_order(name for name, count in uses.items() if count > 1):
        findings.warn(
            note("feeds-share-ids", ids=len(shared), of=noun, label=labels[0], example=shared[0])
        )
    return [
        {name: f"{label}:{name}" if uses[name] > 1 else name for name in feed_ids}
        for label, feed_ids in zip(labels, ids, strict=True)
    ]
