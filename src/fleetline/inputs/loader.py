"""Read everything that a scenario's settings name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from fleetline.errors import InputError
from fleetline.inputs.demand.build import build_demand
from fleetline.inputs.demand.forms import read_records
from fleetline.inputs.demand.margins import build_margins
from fleetline.inputs.demand.places import Gazetteer
from fleetline.inputs.demand.records import TotalRecords
from fleetline.inputs.findings import Findings
from fleetline.inputs.gtfs.matching import with_published
from fleetline.inputs.gtfs.network import feed_network, feed_tables
from fleetline.inputs.gtfs.source import lines_running, study_service
from fleetline.inputs.lines.tables import FeedLine, lines_of
from fleetline.inputs.network import build_network, point_out_many_walks
from fleetline.inputs.network_tables import NetworkTables, read_network_tables
from fleetline.inputs.observed import read_observed
from fleetline.inputs.tables.grid import TableSource
from fleetline.inputs.zones import read_zones
from fleetline.model.network import Network
from fleetline.model.scenario import ADJUSTED, Scenario
from fleetline.model.schedule import Published
from fleetline.model.settings import Settings
from fleetline.model.text import listed, natural_order
from fleetline.model.timetable import Timetable


class _Feed(NamedTuple):
    timetable: Timetable
    lines: Mapping[str, FeedLine]


def load_scenario(
    settings: Settings,
    frames: Mapping[str, TableSource],
    span_s: tuple[int, int],
    findings: Findings,
) -> Scenario:
    """Read one period's network and demand. Raises with every problem found.

    `frames` stand in for the files of the same role, and `span_s` covers all the study's periods.
    """
    findings.files = settings.files
    sources = _files(settings) | {role: f for role, f in frames.items() if f is not None}
    if settings.demand.synthetic:
        findings.warn("The demand is synthetic: it was generated, not observed.")
    if settings.demand.adjusted:
        findings.warn(ADJUSTED)
    for fault in settings.export.faults:
        findings.warn(fault)
    places: Gazetteer | None = None
    observed = None
    with findings.gathering():
        settings, tables, feed = _network_tables(settings, sources, span_s, findings)
        findings.stop_on_problems()
        network = _network(tables, feed, sources, settings, findings)
        aliases = sources.get("aliases")
        places = Gazetteer(network, tables.stops, settings.demand.places, aliases, findings)
        if "observed" in sources:
            stops = places
            if network.zoned:  # Passengers are counted at stops, whatever the demand runs between.
                unzoned = replace(network, zoned=False)
                stops = Gazetteer(unzoned, tables.stops, "auto", None, findings)
            observed = read_observed(sources["observed"], stops, settings, findings)
    with findings.gathering():
        if "demand" not in sources:
            raise InputError("demand.file is missing. Set it to your table of trips.")
        # Faults in the demand's cells can be listed even where the network cannot be built.
        records = read_records(sources["demand"], places, settings, findings)
        if places:
            if isinstance(records, TotalRecords):
                demand, network = build_margins(records, places, settings, findings)
            else:
                demand, network = build_demand(records, places, settings, findings)
                if settings.demand.mean_trip_km:
                    findings.warn(
                        "demand.mean_trip_km is not used: it is for totals by stop or line."
                    )
            scenario = Scenario(
                settings,
                network,
                demand,
                warnings=tuple(findings.warnings),
                folder=str(findings.folder.resolve()),
                sources=tuple(dict.fromkeys(map(str, findings.sources))),
                observed=observed,
                aliases=places.aliases,
                likely_mistakes=tuple(findings.likely_mistakes),
            )
            return _with_feed(scenario, feed, span_s) if feed else scenario
    raise findings.error()


def _network(
    tables: NetworkTables,
    feed: _Feed | None,
    sources: Mapping[str, TableSource],
    settings: Settings,
    findings: Findings,
) -> Network:
    """Build the network of some tables, link its lines to the feed's trips, and add any zones."""
    network = build_network(tables, settings, findings)
    if feed:
        network = with_published(network, feed.lines, feed.timetable.places, settings.network)
    if "zones" in sources or "connectors" in sources:
        network = read_zones(network, sources, settings.zones, findings)
    point_out_many_walks(network, settings, findings)
    return network


def _with_feed(scenario: Scenario, feed: _Feed, span_s: tuple[int, int]) -> Scenario:
    """Attach the feed's trips. Its lines that the tables lack count as cut, except in tables from
    0.1.0, where a line that was cut cannot be told from one that `init` left out."""
    settings = scenario.settings.network
    absent = feed.lines.keys() - {line.id for line in scenario.network.lines}
    scenario = replace(scenario, published=Published(feed.timetable, span_s))
    if absent and settings.feed_vehicles is None and not settings.made_by:
        return scenario.with_warnings(
            f"The tables have no line {listed(natural_order(absent))}, but its trips are counted "
            "and exported. To cut it, run init again and take it out of those tables."
        )
    return replace(scenario, dropped=frozenset(absent))


def _files(settings: Settings) -> dict[str, TableSource]:
    roles = ("lines", "line_stops", "stops", "walks", "transfers")
    named = {role: getattr(settings.network, role) for role in roles} | {
        "zones": settings.zones.file,
        "connectors": settings.zones.connectors,
        "demand": settings.demand.file,
        "aliases": settings.demand.aliases,
        "observed": settings.observed.file,
    }
    return {role: name for role, name in named.items() if name}


def _network_tables(
    settings: Settings,
    sources: Mapping[str, TableSource],
    span_s: tuple[int, int],
    findings: Findings,
) -> tuple[Settings, NetworkTables, _Feed | None]:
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
            findings.warn(
                "These tables were made from a feed by Fleetline 0.1.0, which could misread its "
                "headways and its fleet. Make them again with `fleetline init`, or set "
                "network.feed_vehicles once you have checked them."
            )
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
    return settings, tables, _Feed(service.timetable, feed.lines)


def _source_feed(settings: Settings, span_s: tuple[int, int], findings: Findings) -> _Feed | None:
    """Read the feed that `init` made the tables from. Its warnings were given then, and are not
    repeated."""
    if not settings.network.source_gtfs:
        return None
    try:
        timetable = study_service(settings, span_s, findings.aside()).timetable
    except InputError as error:
        findings.warn_of_mistake(
            f"network.source_gtfs cannot be read ({error.problems[0]}) Without its trips, vehicles "
            "are counted line by line, and no feed can be exported."
        )
        return None
    return _Feed(
        timetable, lines_of(timetable, settings.period, settings.network.layover_min).by_id
    )
