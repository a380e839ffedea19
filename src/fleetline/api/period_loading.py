"""Read everything that a scenario's settings name."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from fleetline.demand.build import build_demand
from fleetline.demand.counts.table import Counts, read_rows
from fleetline.demand.counts.totals import build_margins, total_records
from fleetline.demand.counts.trips import records_along_lines
from fleetline.demand.day.whole_days import Estimator, WholeDays
from fleetline.demand.doubts import check_against_capacity
from fleetline.demand.files.forms import read_demand
from fleetline.demand.files.tides import from_tides
from fleetline.demand.observed.loads import read_observed
from fleetline.demand.observed.same_counts import made_the_demand
from fleetline.demand.observed.spread import COUNTED_TRIPS, with_measured_spread
from fleetline.demand.places import Gazetteer
from fleetline.demand.records import Records, TotalRecords
from fleetline.errors import InputError
from fleetline.io.compat.tables import is_from_first_release
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.shapes import FeedShapes
from fleetline.io.people import doubts_about, read_areas
from fleetline.io.scenario.period_network import PeriodNetwork, read_network, table_sources
from fleetline.io.tables.grid import TableSources
from fleetline.io.tables.header import read_table
from fleetline.model.notes import distinct, note
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings
from fleetline.model.study import span_of
from fleetline.model.text import natural_order


def load_scenario(
    settings: Settings,
    frames: TableSources,
    study: Sequence[Settings],
    estimate: Estimator,
    findings: Findings,
) -> Scenario:
    """Read one period's network and demand. Raises with every problem found.

    `frames` stand in for the files of the same role, and `study` has the settings of all periods.
    Totals that the periods share are given to `estimate`, once.
    """
    findings.files = settings.files
    sources = table_sources(settings, frames)
    span_s = span_of(study)
    whole_days = WholeDays(settings, study, frames, findings)
    if settings.demand.synthetic:
        findings.warn(note("synthetic-demand"))
    if settings.demand.adjusted:
        findings.warn(note("demand-adjusted"))
    findings.warn(*settings.export.faults, *settings.budget.doubts)
    places: Gazetteer | None = None
    observed = counted_trips = areas = None
    with findings.gathering():
        read = read_network(settings, sources, span_s, findings)
        network, settings, tables = read.network, read.settings, read.tables
        findings.timezone = (read.feed and read.feed.timezone) or settings.export.stated_timezone
        aliases = sources.get("aliases")
        places = Gazetteer(network, tables.stops, settings.demand.places, aliases, findings)
        stops = places
        if network.zoned:  # Passengers are counted at stops, whatever the demand runs between.
            stops = Gazetteer(replace(network, zoned=False), tables.stops, "auto", None, findings)
        if "counted_trips" in sources:
            table = from_tides(read_table(sources["counted_trips"], COUNTED_TRIPS, findings))
            counted_trips = read_rows(table, None, settings, by_trip=True)
        if "observed" in sources:
            observed = read_observed(sources["observed"], stops, settings, findings)
        if "people" in sources:
            read_people = partial(read_areas, sources["people"], settings.people)
            areas = findings.cached(("people", repr(settings.people)), read_people)
            file = settings.people.file or "the people frame"
            findings.warn(*doubts_about(areas, network.places, file))
            if settings.people.synthetic:
                findings.warn(note("synthetic-people"))
        elif settings.people.model_fields_set:
            raise InputError("people.file is missing. Set it to your table of residents.")
    with findings.gathering():
        if "demand" not in sources:
            raise InputError("demand.file is missing. Set it to your table of trips.")
        # Faults in the demand's cells can be listed even where the network cannot be built.
        read_file = read_demand(sources["demand"], places, settings, findings)
        if places:
            records = _records_of(read_file, places, whole_days, settings)
            if isinstance(records, TotalRecords) and whole_days.are_estimated_once(records):
                demand, network = whole_days.estimated_part(records, places, estimate)
            elif isinstance(records, TotalRecords):
                profile = whole_days.profile(records.entries)
                demand, network = build_margins(records, places, profile, settings, findings)
            else:
                profile = whole_days.profile(records)
                demand, network = build_demand(records, places, profile, settings, findings)
                if settings.demand.mean_trip_km:
                    findings.warn(note("mean-trip-unused"))
            # A scenario that asks for no spread keeps the paper's model, whatever its demand.
            if isinstance(read_file, Counts) and read_file.shows_loads and settings.fleet.load_cv:
                counted_trips = counted_trips or read_file
            given = records.entries if isinstance(records, TotalRecords) else records
            check_against_capacity(given, demand, network, settings, findings)
            if observed and made_the_demand(observed, records, places, settings, findings):
                observed = replace(observed, made_the_demand=True)
            scenario = Scenario(settings, network, demand)
            if counted_trips is not None:
                stated = frozenset(tables.lines.drop_nulls("load_cv")["line"])
                scenario = with_measured_spread(scenario, counted_trips, stops, stated)
            scenario = replace(
                scenario,
                notes=distinct((*findings.notes, *scenario.notes)),
                folder=str(findings.folder.resolve()),
                sources=tuple(dict.fromkeys(map(str, findings.sources))),
                observed=observed,
                areas=areas,
                aliases=places.aliases,
            )
            return _with_feed(scenario, read, span_s)
    raise findings.error()


def _records_of(
    read: Records | Counts, places: Gazetteer, whole_days: WholeDays, settings: Settings
) -> Records | TotalRecords:
    if isinstance(read, Records):
        return read
    if read.totals_by:
        return total_records(read)
    return records_along_lines(read, places, partial(whole_days.places_of_day, places), settings)


def _with_feed(scenario: Scenario, read: PeriodNetwork, span_s: tuple[int, int]) -> Scenario:
    """Attach the feed's trips to a scenario, if it has a feed.

    A line that is in the feed but not in the tables counts as cut. Tables from 0.1.0 only get a
    warning, since there a cut line cannot be told from one that `init` left out.
    """
    settings, feed = scenario.settings.network, read.feed
    if not feed:
        return scenario
    absent = set(read.feed_lines) - {line.id for line in scenario.network.lines}
    shapes = FeedShapes(tuple(settings.feeds), Path(scenario.folder), scenario.settings.files)
    published = replace(feed.published(span_s), shapes=shapes)
    scenario = replace(scenario, published=published, agencies=feed.agencies)
    if absent and is_from_first_release(settings):
        lines = {line: feed.timetable.name_of(line) for line in absent}
        return scenario.with_notes(
            note("feed-lines-not-in-tables", lines=lines, ids=natural_order(absent))
        )
    return replace(scenario, dropped=frozenset(absent))
