"""Read one period's network, from its tables or from its feed."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.closure_walks import closure_walks_within
from fleetline.io.gtfs.reading.matching import with_published
from fleetline.io.gtfs.reading.network import feed_network, feed_tables
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.gtfs.reading.source import lines_running, study_service
from fleetline.io.scenario.network import network_of_feed, network_of_tables, warn_of_many_walks
from fleetline.io.scenario.network_tables import NetworkTables, read_network_tables
from fleetline.io.scenario.zones import read_zones
from fleetline.io.tables.grid import TableSource
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.settings import Settings
from fleetline.service.lines.summary import lines_of


class PeriodNetwork(NamedTuple):
    """A period's network, with what else was learnt in reading it."""

    network: Network
    settings: Settings  # with the feed's date filled in
    tables: NetworkTables
    feed: FeedService | None
    feed_lines: Collection[str] = ()  # the ids of the lines that the feed runs in the period


def read_network(
    settings: Settings,
    sources: Mapping[str, TableSource],
    span_s: tuple[int, int],
    findings: Findings,
) -> PeriodNetwork:
    """Read the network, with any zones. `span_s` is the time for which a feed's trips are read."""
    read = (_from_feed if settings.network.gtfs else _from_tables)(
        settings, sources, span_s, findings
    )
    network = read.network
    if read.feed:
        walks = closure_walks_within(
            read.feed.closure_walks, settings.period.span_s, network.places
        )
        network = replace(network, closure_walks=walks)
    if "zones" in sources or "connectors" in sources:
        network = read_zones(network, sources, settings.zones, findings)
    warn_of_many_walks(network, settings, findings)
    return read._replace(network=network)


def table_sources(settings: Settings, frames: Mapping[str, TableSource]) -> dict[str, TableSource]:
    """Return the table for each role: the frame, if one is given, or else the named file."""
    roles = ("lines", "line_stops", "stops", "walks", "transfers")
    named = {role: getattr(settings.network, role) for role in roles} | {
        "zones": settings.zones.file,
        "connectors": settings.zones.connectors,
        "demand": settings.demand.file,
        "aliases": settings.demand.aliases,
        "observed": settings.observed.file,
        "counted_trips": settings.observed.trips,
    }
    files: dict[str, TableSource] = {role: name for role, name in named.items() if name}
    return files | {role: frame for role, frame in frames.items() if frame is not None}


def _from_feed(
    settings: Settings,
    sources: Mapping[str, TableSource],
    span_s: tuple[int, int],
    findings: Findings,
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
    settings: Settings,
    sources: Mapping[str, TableSource],
    span_s: tuple[int, int],
    findings: Findings,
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
    if given.source_gtfs and given.feed_vehicles is None and not given.made_by:
        findings.warn(note("tables-from-first-release"))
    findings.sources += [(findings.folder / name).resolve() for name in given.source_gtfs]
    findings.stop_on_problems()
    network = network_of_tables(tables, line_stops, settings, findings)
    if not (given.source_gtfs and (service := _source_feed(settings, span_s, findings))):
        return PeriodNetwork(network, settings, tables, None)
    lines = lines_of(service.timetable, settings.period, given.layover_min)
    network = with_published(network, lines, service.timetable.places, given)
    return PeriodNetwork(network, settings, tables, service, lines.keys())


def _source_feed(
    settings: Settings, span_s: tuple[int, int], findings: Findings
) -> FeedService | None:
    """Read the feed that `init` made the tables from. Its warnings were given then, and are not
    repeated."""
    try:
        return study_service(settings, span_s, findings.aside())
    except InputError as error:
        findings.warn(note("source-feed-unreadable", problem=error.problems[0]))
        return None
