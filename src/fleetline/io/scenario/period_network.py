"""Read one period's network, from its tables or from its feed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.closure_walks import closure_walks_within
from fleetline.io.gtfs.reading.matching import with_published
from fleetline.io.gtfs.reading.network import feed_network, feed_tables
from fleetline.io.gtfs.reading.source import lines_running, study_service
from fleetline.io.scenario.network import build_network, warn_of_many_walks
from fleetline.io.scenario.network_tables import NetworkTables, read_network_tables
from fleetline.io.scenario.zones import read_zones
from fleetline.io.tables.grid import TableSource
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.schedule import Published
from fleetline.model.settings import Settings
from fleetline.service.lines.tables import FeedLine, lines_of


class PeriodFeed(NamedTuple):
    published: Published
    lines: Mapping[str, FeedLine]
    agencies: tuple[str, ...]
    closure_walks: pl.DataFrame


def network_from(
    tables: NetworkTables,
    feed: PeriodFeed | None,
    sources: Mapping[str, TableSource],
    settings: Settings,
    findings: Findings,
) -> Network:
    """Build the network of some tables, link its lines to the feed's trips, and add any zones."""
    network = build_network(tables, settings, findings)
    if feed:
        network = with_published(
            network, feed.lines, feed.published.timetable.places, settings.network
        )
        walks = closure_walks_within(feed.closure_walks, settings.period.span_s, network.places)
        network = replace(network, closure_walks=walks)
    if "zones" in sources or "connectors" in sources:
        network = read_zones(network, sources, settings.zones, findings)
    warn_of_many_walks(network, settings, findings)
    return network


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


def network_tables(
    settings: Settings,
    sources: Mapping[str, TableSource],
    span_s: tuple[int, int],
    findings: Findings,
) -> tuple[Settings, NetworkTables, PeriodFeed | None]:
    """Read the network's tables, or make them from its feed. The settings come back with the feed's
    date filled in."""
    network = settings.network
    if not network.gtfs:
        if missing := [
            f"network.{role}" for role in ("lines", "line_stops") if role not in sources
        ]:
            raise InputError(
                f"{missing[0]} is missing. Name the tables, or a feed in network.gtfs."
            )
        tables = read_network_tables(sources, settings, findings)
        unjoined = {"+".join(routes) for routes in network.join} - set(tables.lines["line"])
        for key in ("exclude", "fixed", "join"):
            if key in network.model_fields_set and (key != "join" or unjoined):
                findings.problem(
                    f"network.{key} applies to a feed, and these are tables. Edit them, or make "
                    f"them again with `fleetline init --set network.{key}...`."
                )
        if network.source_gtfs and network.feed_vehicles is None and not network.made_by:
            findings.warn(note("tables-from-first-release"))
        findings.sources += [(findings.folder / name).resolve() for name in network.source_gtfs]
        return settings, tables, _source_feed(settings, span_s, findings)
    if clash := [role for role in ("line_stops", "stops") if role in sources]:
        raise InputError(f"network.{clash[0]} and network.gtfs are both set. Keep one of them.")
    service = study_service(settings, span_s, findings)
    feed = feed_network(service, settings, findings)
    settings = settings.changing("network", date=service.date)
    tables = feed_tables(
        feed, sources, settings, findings, lines_running(service.timetable, span_s)
    )
    return (
        settings,
        tables,
        PeriodFeed(service.published(span_s), feed.lines, service.agencies, service.closure_walks),
    )


def _source_feed(
    settings: Settings, span_s: tuple[int, int], findings: Findings
) -> PeriodFeed | None:
    """Read the feed that `init` made the tables from. Its warnings were given then, and are not
    repeated."""
    if not settings.network.source_gtfs:
        return None
    try:
        service = study_service(settings, span_s, findings.aside())
    except InputError as error:
        findings.warn(note("source-feed-unreadable", problem=error.problems[0]))
        return None
    lines = lines_of(service.timetable, settings.period, settings.network.layover_min)
    return PeriodFeed(
        service.published(span_s), lines.by_id, service.agencies, service.closure_walks
    )
