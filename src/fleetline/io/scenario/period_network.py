"""Read one period's network, from its tables or from its feed."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.errors import InputError
from fleetline.io.compat.tables import as_init_writes_now, is_from_first_release
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.network import feed_network, feed_tables
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.gtfs.reading.source import study_service
from fleetline.io.gtfs.reading.stop_departures import lines_running
from fleetline.io.gtfs.reading.stops import closure_walks_within
from fleetline.io.scenario.network import network_of_feed, network_of_tables, warn_of_many_walks
from fleetline.io.scenario.network_tables import NetworkTables, read_network_tables
from fleetline.io.scenario.zones import read_zones
from fleetline.io.tables.grid import TableSource, TableSources
from fleetline.model.network import Network, Pattern
from fleetline.model.notes import note
from fleetline.model.places import Places
from fleetline.model.settings import NetworkSettings, Settings
from fleetline.service.lines.summary import FeedLine, lines_of


class PeriodNetwork(NamedTuple):
    """A period's network, with what else was learnt in reading it."""

    network: Network
    settings: Settings  # with the feed's date filled in
    tables: NetworkTables
    feed: FeedService | None
    feed_lines: Collection[str] = ()  # the ids of the lines that the feed runs in the period


def read_network(
    settings: Settings, sources: TableSources, span_s: tuple[int, int], findings: Findings
) -> PeriodNetwork:
    """Read the network, with any zones. `span_s` is the time for which a feed's trips are read."""
    reader = _from_feed if settings.network.gtfs else _from_tables
    read = reader(settings, sources, span_s, findings)
    network = read.network
    if feed := read.feed:
        walks = closure_walks_within(feed.closure_walks, settings.period.span_s, network.places)
        network = replace(network, closure_walks=walks)
    if "zones" in sources or "connectors" in sources:
        network = read_zones(network, sources, settings.zones, findings)
    warn_of_many_walks(network, settings, findings)
    return read._replace(network=network)


def table_sources(settings: Settings, frames: TableSources) -> dict[str, TableSource]:
    """Return the table for each role: the frame, if one is given, or else the named file."""
    roles = ("lines", "line_stops", "stops", "walks", "transfers")
    named = {role: getattr(settings.network, role) for role in roles} | {
        "zones": settings.zones.file,
        "connectors": settings.zones.connectors,
        "demand": settings.demand.file,
        "aliases": settings.demand.aliases,
        "observed": settings.observed.file,
        "counted_trips": settings.observed.trips,
        "people": settings.people.file,
    }
    files: dict[str, TableSource] = {role: name for role, name in named.items() if name}
    return files | {role: frame for role, frame in frames.items() if frame is not None}


def _from_feed(
    settings: Settings, sources: TableSources, span_s: tuple[int, int], findings: Findings
) -> PeriodNetwork:
    if clash := [role for role in ("line_stops", "stops") if role in sources]:
        raise InputError(f"network.{clash[0]} and network.gtfs are both set. Keep one of them.")
    service = study_service(settings, span_s, findings)
    feed = feed_network(service, settings, findings)
    settings = settings.changing("network", date=service.date)
    running = lines_running(service.timetable, span_s)
    tables = feed_tables(feed, sources, settings, findings, running)
    findings.stop_on_problems()
    network = network_of_feed(tables, feed.places, feed.by_line, settings, findings)
    return PeriodNetwork(network, settings, tables, service, feed.by_line.keys())


def _from_tables(
    settings: Settings, sources: TableSources, span_s: tuple[int, int], findings: Findings
) -> PeriodNetwork:
    """Read the tables. If `init` made them from a feed, link their lines to its trips."""
    given = settings.network
    if missing := [role for role in ("lines", "line_stops") if role not in sources]:
        raise InputError(
            f"network.{missing[0]} is missing. Name the tables, or a feed in network.gtfs."
        )
    tables, line_stops = read_network_tables(sources, settings, findings)
    unjoined = {"+".join(routes) for routes in given.join} - set(tables.lines["line"])
    for key in ("exclude", "fixed", "join"):
        if key in given.model_fields_set and (key != "join" or unjoined):
            findings.problem(
                f"network.{key} applies to a feed, and these are tables. Edit them, or make "
                f"them again with `fleetline init --set network.{key}...`."
            )
    if given.source_gtfs and is_from_first_release(given):
        findings.warn(note("tables-from-first-release"))
    findings.sources += [(findings.folder / name).resolve() for name in given.source_gtfs]
    findings.stop_on_problems()
    network = network_of_tables(tables, line_stops, settings, findings)
    if not given.source_gtfs:
        return PeriodNetwork(network, settings, tables, None)
    try:
        # The feed's warnings were given when `init` made the tables, and are not repeated.
        service = study_service(settings, span_s, findings.aside())
    except InputError as error:
        findings.warn(note("source-feed-unreadable", problem=error.problems[0]))
        return PeriodNetwork(network, settings, tables, None)
    lines = lines_of(service.timetable, settings.period, given.layover_min)
    network = _with_published(network, lines, service.timetable.places, given)
    return PeriodNetwork(network, settings, tables, service, lines.keys())


def _with_published(
    network: Network, feed: Mapping[str, FeedLine], places: Places, settings: NetworkSettings
) -> Network:
    """Link each line and pattern of `init`'s tables that matches the feed to its published trips.

    A line whose patterns were edited gets no link, and runs as the tables say. `places` are the
    feed's.
    """
    lines = list(network.lines)
    patterns = list(network.patterns)
    rows_of = defaultdict(list)
    for row, pattern in enumerate(patterns):
        rows_of[pattern.line].append(row)
    for i, line in enumerate(lines):
        if line.id not in feed:
            continue
        in_network = {_pattern_key(patterns[row], network.places): row for row in rows_of[i]}
        in_feed = {_pattern_key(pattern, places): pattern for pattern in feed[line.id].patterns}
        if in_network.keys() != in_feed.keys():
            continue
        if not (current := as_init_writes_now(line, feed[line.id], settings)):
            continue
        lines[i] = replace(current, published=feed[line.id].published)
        for key, row in in_network.items():
            patterns[row] = replace(patterns[row], published=in_feed[key].published)
            # Tables from releases up to 0.2.0 have no column for dwells.
            if not patterns[row].dwell_min.any():
                patterns[row] = replace(patterns[row], dwell_min=in_feed[key].dwell_min)
    return replace(network, lines=tuple(lines), patterns=tuple(patterns))


def _pattern_key(pattern: Pattern, places: Places) -> Hashable:
    """Return what two patterns must share to be the same.

    Numbers are rounded, since a spreadsheet may have saved them with fewer digits.
    """
    numbers = np.concatenate((pattern.minutes, pattern.pickup, pattern.drop_off, [pattern.share]))
    stops = tuple(places.id[stop] for stop in pattern.stops.tolist())
    # The tiny term makes a value that lies just on a half round the same way from both sources.
    return pattern.id, stops, np.round(numbers + 1e-7, 3).tobytes()
