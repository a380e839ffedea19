"""Make a period's network of a scenario's feeds, and apply the planner's own tables to it."""

import datetime as dt
import math
from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.calendar import Calendar, typical_day
from fleetline.io.gtfs.reading.feed import Feed
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.scenario.network_tables import (
    LINES,
    TRANSFERS,
    WALKS,
    NetworkTables,
    read_lines,
    read_role,
    read_transfers,
    read_walks,
)
from fleetline.io.tables.grid import TableSources
from fleetline.model.modes import GUESSED_CAPACITY
from fleetline.model.notes import Note, note, texts
from fleetline.model.places import Places
from fleetline.model.settings import Period, Settings
from fleetline.service.lines.summary import FeedLine, lines_of

# The kinds of note that say that rows of a feed were skipped.
_SKIPS = ("feed-rows-skipped", "untimed-trips-skipped", "untimed-calls-skipped")


@dataclass(frozen=True, eq=False)
class FeedNetwork:
    """A feed's service in one period. The frames have the columns of the network's tables."""

    places: Places  # the timetable's own
    by_line: dict[str, FeedLine]
    lines: pl.DataFrame
    stops: pl.DataFrame
    walks: pl.DataFrame
    transfers: pl.DataFrame
    idle_lines: frozenset[str]  # routes that make no line here
    idle_names: frozenset[str]


def feed_network(service: FeedService, settings: Settings, findings: Findings) -> FeedNetwork:
    """Summarise a feed's timetable in the period as lines, stops, walks and transfers."""
    network, period = settings.network, settings.period
    timetable = service.timetable
    by_line = lines_of(timetable, period, network.layover_min)
    headways = pl.DataFrame(
        [(i, n.published.headway_min, n.layover_min, n.empty_min) for i, n in by_line.items()],
        {"line": pl.String, **dict.fromkeys(("headway_min", "layover_min", "empty_min"), float)},
        orient="row",
    )
    _check_feeds_run(service, set(headways["line"]), settings, findings)
    if "layover_min" in network.model_fields_set:
        headways = headways.with_columns(layover_min=pl.lit(None, pl.Float64))
    described = service.routes.group_by("line").agg(
        pl.col("name").drop_nulls().unique(maintain_order=True).str.join(" / "),
        pl.first("mode"),
        pl.any("fixed"),
    )
    transfers = service.transfers(period.span_s, findings)
    running = pl.col("from_line", "to_line").is_in(headways["line"].implode()).fill_null(True)
    return FeedNetwork(
        timetable.places,
        by_line,
        described.join(headways, "line", maintain_order="right"),
        service.stops,
        service.walks(network.walk_radius_m),
        transfers.filter(pl.all_horizontal(running)),
        frozenset({*service.route_ids, *timetable.lines} - set(headways["line"])),
        frozenset(service.routes.join(headways, "line", "anti")["name"].drop_nulls()),
    )


def _check_feeds_run(
    service: FeedService, lines: set[str], settings: Settings, findings: Findings
) -> None:
    """Raise an error if no line runs in the period, and warn of each feed that has none."""
    period, date = settings.period, service.date
    running = set(service.routes.filter(pl.col("line").is_in(lines))["feed"])
    all_routes_kept = len(service.routes) == len(service.route_ids)
    # Where nothing is left to run, rows that were skipped are the likelier cause.
    if not lines and (skips := [each for each in findings.notes if each.kind in _SKIPS]):
        findings.problems += texts(skips)
    if not lines and not (all_routes_kept and len(service.stop_ids) == 1):
        raise InputError(
            *findings.problems,
            f"No route that is kept runs from {period.start} to {period.end} on {date}. Change "
            "network.date, the period or network.exclude.",
        )
    for number in sorted(set(service.routes["feed"]) - running):
        idle = _no_service(service.feeds[number], date, period)
        if not lines:
            raise InputError(*findings.problems, idle.text)
        findings.warn(idle)


def _no_service(feed: Feed, date: dt.date, period: Period) -> Note:
    """Return the note on a feed that runs nothing in the period, with what to change."""
    calendar = Calendar(feed)
    if calendar.trips_on(date):
        return note(
            "feed-idle-in-period", feed=feed.name, start=period.start, end=period.end, date=date
        )
    typical = typical_day([calendar])
    return note(
        "feed-idle-on-date", feed=feed.name, date=date, span=calendar.span(), typical=typical
    )


def feed_tables(
    feed: FeedNetwork,
    sources: TableSources,
    settings: Settings,
    findings: Findings,
    study_lines: Collection[str] = (),
) -> NetworkTables:
    """Combine a feed's tables with the user's.

    The user's `lines` replace the feed's values cell by cell. Their `walks` and `transfers` are
    added. `study_lines` run at some time in the study, so their rows have a use in another period.
    """
    routes, stops = {*feed.by_line, *feed.idle_lines}, set(feed.stops["stop"])
    table = read_role(sources, LINES, findings, routes).with_leading_zeros("line", routes)
    ids = table.reference("line", routes, "the feed's routes")
    idle = [line for line in ids if line in feed.idle_lines and line not in study_lines]
    if idle and not settings.day_type:  # The rows may be for another type of day.
        names = {line: line for line in idle}
        findings.warn(note("line-rows-unused", lines=names, file=table.name, ids=idle))
    given = read_lines(table, settings).unique("line")
    lines = pl.concat([given.clear(), feed.lines], how="diagonal").update(given, on="line")

    added = read_walks(read_role(sources, WALKS, findings), stops)
    transfers = feed.transfers.with_columns(pl.col("minutes").fill_null(math.inf)).drop("forbidden")
    transfers = transfers.join(added.filter(pl.col("from") != pl.col("to")), ["from", "to"], "anti")
    rules = read_transfers(read_role(sources, TRANSFERS, findings), stops, routes)
    key = ["from", "to", "from_line", "to_line"]
    transfers = pl.concat([transfers.join(rules, key, "anti", nulls_equal=True), rules])
    if settings.fleet.capacity is None and not settings.vehicle_types:
        modes = sorted(set(lines.filter(pl.col("capacity").is_null())["mode"]))
        guess = pl.col("mode").replace_strict(GUESSED_CAPACITY, default=None)
        lines = lines.with_columns(pl.col("capacity").fill_null(guess))
        if guesses := [(m, GUESSED_CAPACITY[m]) for m in modes if m in GUESSED_CAPACITY]:
            findings.warn(note("capacities-guessed", guesses=guesses, by_init=False))
    weighted = feed.stops.with_columns(weight=pl.lit(None, pl.Float64))
    walks = pl.concat([feed.walks, added])
    return NetworkTables(lines, weighted, walks, transfers, feed.idle_lines, feed.idle_names)
