"""Create a scenario to start from, either from GTFS feeds or from the built-in example."""

import math
from codecs import BOM_UTF8
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic_core import to_jsonable_python

from fleetline.api.loading import read_periods
from fleetline.api.starting_demand import DayOfService, settings_for_a_week, settings_for_days
from fleetline.errors import InputError, UnknownPlacesError
from fleetline.examples import TWENTE
from fleetline.io.compat.examples import is_released_example
from fleetline.io.findings import Findings
from fleetline.io.folders.folder import staged
from fleetline.io.gtfs.reading.dated import DatedDepartures
from fleetline.io.gtfs.reading.network import FeedNetwork, feed_network, feed_tables
from fleetline.io.gtfs.reading.periods import periods_of, service_span_min
from fleetline.io.gtfs.reading.service import FeedService, read_service
from fleetline.io.gtfs.reading.year import days_a_year, typical_days
from fleetline.io.people import doubts_about, groups_in, read_areas
from fleetline.io.scenario.network import network_of_feed, two_way_advice
from fleetline.io.scenario.scenario_copy import seen_from
from fleetline.io.scenario.scenario_file import Document, overridden, read_document, settings_from
from fleetline.io.scenario.starter import write_starter
from fleetline.io.scenario.week import documents_by_day, is_a_week
from fleetline.model.clock import DAY_MIN, DAY_S, format_clock, parse_clock
from fleetline.model.demand import DayTrips, Demand, Trips
from fleetline.model.modes import GUESSED_CAPACITY
from fleetline.model.notes import Note, as_written, note
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings
from fleetline.model.text import natural_order
from fleetline.passengers.timetable.follow import is_quick_to_follow
from fleetline.planning.counting import joint_plan_of
from fleetline.version import __version__


def start_from_feeds(
    feeds: Sequence[Path],
    demand: Path | None,
    overrides: Mapping[str, Any],
    folder: Path,
    *,
    force: bool,
    people: Path | None = None,
    whole_day: bool = False,
    whole_week: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Write `scenario.toml` and its tables to `folder`, and say what was written.

    With `whole_day`, it has periods that cover the day's service, within any `period.start` and
    `period.end` in `overrides`. With `whole_week` too, it has such periods for each kind of day.
    """
    document = overridden({}, overrides)
    settings = settings_from(_with_a_period(document) if whole_day else document, "init")
    findings = Findings(files=settings.files)
    if demand:
        findings.locate(demand)
        document = overridden(document, {"demand.file": seen_from(folder, demand)})
    names = [str(feed) for feed in feeds]
    paths = [seen_from(folder, feed) for feed in feeds]
    if whole_day:
        service = read_service(names, settings.network, (0, DAY_S), findings, to_the_end=True)
        settings = _over_the_day(service, settings, document.get("period", {}))
    else:
        service = read_service(names, settings.network, settings.period.span_s, findings)
    feed = feed_network(service, settings, findings)
    today = _todays_service(service, feed, settings)
    # Point out pairs of one-way lines now, while the user can still join them before editing the
    # tables.
    findings.warn(*two_way_advice(today.network.lines, today.settings))
    found = _as_a_day(service, settings, paths) if whole_day else _as_tables(service, today, paths)
    found |= {
        "network.date": service.date,
        "network.made_by": __version__,
        "fleet.capacity_confirmed": settings.fleet.capacity in GUESSED_CAPACITY.values() or None,
    }
    if "follow" not in document.get("simulation", {}):
        found["simulation.follow"] = is_quick_to_follow(service.timetable, settings.period.span_s)
    if not document.get("timetable", {}).keys() & {"dates", "days_alike"}:
        found["timetable.days_alike"] = True
    findings.timezone = service.timezone
    if whole_week:
        week = _week_of_service(service, settings, document.get("period", {}), findings)
        found |= _as_a_week(week, demand, findings)
        lines = (feed_network(*day, findings.aside()).lines for day in week.values())
        feed = replace(
            feed, lines=pl.concat(lines).unique("line", keep="first", maintain_order=True)
        )
    elif demand:
        found |= settings_for_days(
            demand, settings.changing("network", date=service.date), findings
        )
    if people:
        groups = settings.people.groups or groups_in(str(people), settings.people, findings)
        given = settings.people.model_copy(update={"groups": tuple(groups)})
        areas = read_areas(str(people), given, findings)
        findings.warn(*doubts_about(areas, feed.places, people.name))
        found |= {"people.file": seen_from(folder, people), "people.groups": groups}
    document = overridden(document, found)
    with staged(folder, [str(source) for source in findings.sources]) as stage:
        write_starter(feed, document, stage)
        if not force:
            remedy = "Choose another folder, or add --force to replace it."
            _refuse_to_replace_edits(stage, folder, remedy)
        if "file" not in document.get("demand", {}) and not (folder / "demand.csv").exists():
            (stage / "demand.csv").write_text("origin,destination,trips\n", encoding="utf-8-sig")
    if demand:
        progress("Looking at the demand")
        findings.warn(*_remaining_problems(folder, progress))
    if settings.fleet.capacity is None:
        findings.warn(note("capacity-not-given"))
    return {
        "scenario": str(folder / "scenario.toml"),
        "date": service.date.isoformat(),
        "lines": len(feed.lines),
        **({"periods": document["periods"]} if "periods" in document else {}),
        **({"day_types": to_jsonable_python(document["day_types"])} if whole_week else {}),
        **as_written(findings.notes),
    }


def _with_a_period(document: Document) -> Document:
    """Fill in a period, so that a day's settings can be checked before its span is known."""
    given = document.get("period", {})
    if "start" in given and "end" in given:
        return document
    # One bound makes no period, so it is checked when the other has been found.
    return overridden(document, {"period.start": "00:00", "period.end": "24:00"})


def _over_the_day(service: FeedService, settings: Settings, given: Mapping[str, Any]) -> Settings:
    """Return the settings with one period for all of the day's service, within the given bounds."""
    bounds_min = []
    for key, unbounded in (("start", 0.0), ("end", math.inf)):
        minutes = parse_clock(str(given[key])) if key in given else unbounded
        if minutes is None:
            raise InputError(f'init: period.{key} is {given[key]!r}. Write a time like "07:00".')
        bounds_min.append(minutes)
    start, end = map(format_clock, service_span_min(service, *bounds_min))
    return settings.changing("period", start=start, end=end)


def _as_a_day(service: FeedService, settings: Settings, paths: list[str]) -> dict[str, Any]:
    """Return the settings of a scenario that reads the feed in each period of its day."""
    periods = periods_of(service, settings.period.start_min, settings.period.end_min)
    return {
        "network.gtfs": paths,
        "period.start": None,
        "period.end": None,
        "periods": [period.model_dump(exclude_unset=True) for period in periods],
    }


def _as_tables(service: FeedService, today: Scenario, paths: list[str]) -> dict[str, Any]:
    """Return the settings of a scenario that reads the tables of one period."""
    assert today.given_plan
    excluded = service.route_ids - set(service.routes["route_id"])
    # The tables already reflect these settings, so the new scenario must not apply them again.
    cleared = dict.fromkeys(("network.exclude", "network.fixed", "network.walk_radius_m"))
    return cleared | {
        "network.source_gtfs": paths,
        "network.source_excluded": natural_order(excluded) or None,
        "network.feed_vehicles": joint_plan_of([today]).resources(0, today.given_plan).vehicles,
        "period.start": today.settings.period.start,
        "period.end": today.settings.period.end,
    }


def _todays_service(service: FeedService, feed: FeedNetwork, settings: Settings) -> Scenario:
    """Build the scenario that the written tables will give, but with no demand."""
    aside = Findings()  # Problems in the tables are left for `fleetline check` to report.
    paths = tuple(source.name for source in service.feeds)
    settings = settings.changing(
        "network", source_gtfs=paths, made_by=__version__, date=service.date
    )
    tables = feed_tables(feed, {}, settings, aside)
    network = network_of_feed(tables, feed.places, feed.by_line, settings, aside)
    published = service.published(settings.period.span_s)
    return Scenario(settings, network, Demand((), np.ones((1, 1))), published=published)


def _week_of_service(
    first: FeedService, settings: Settings, given: Mapping[str, Any], findings: Findings
) -> dict[str, tuple[FeedService, Settings]]:
    """Read a whole day of each kind that the feeds run, with settings whose period covers it."""
    names = [feed.name for feed in first.feeds]
    days = {}
    for name, date in typical_days(_calendars(first), first.date).items():
        dated = settings.changing("network", date=date)
        service = first
        if date != first.date:
            service = read_service(names, dated.network, (0, DAY_S), findings, to_the_end=True)
        if service.timetable.in_service[service.is_of_the_date].any():
            days[name] = service, _over_the_day(service, dated, given)
    periods = [dated.period for _, dated in days.values()]
    if max(p.end_min for p in periods) - min(p.start_min for p in periods) <= DAY_MIN:
        return days
    # The days' spans would overlap, so give every day the same 24 hours.
    start, end = format_clock(periods[0].start_min), format_clock(periods[0].start_min + DAY_MIN)
    return {
        n: (s, dated.changing("period", start=start, end=end)) for n, (s, dated) in days.items()
    }


def _calendars(service: FeedService) -> list[DatedDepartures]:
    return [DatedDepartures(service.feeds[number]) for number in service.stop_ids]


def _as_a_week(
    week: Mapping[str, tuple[FeedService, Settings]], demand: Path | None, findings: Findings
) -> dict[str, Any]:
    """Return the settings that give a scenario of one whole day its other types of day."""
    services = {name: service for name, (service, _) in week.items()}
    first, settings = next(iter(week.values()))
    counts = days_a_year(_calendars(first), {n: s.date for n, s in services.items()}, findings)
    days = {
        name: DayOfService(
            s.date, counts[name], int(s.timetable.in_service[s.is_of_the_date].sum())
        )
        for name, s in services.items()
    }
    shared, own = settings_for_a_week(demand, settings, days, findings) if demand else ({}, {})
    types = [
        {"name": name, "date": service.date, "days_a_year": counts[name]}
        | ({"set": own[name]} if own.get(name) else {})
        | {"periods": _as_a_day(service, dated, [])["periods"]}
        for name, (service, dated) in week.items()
    ]
    return shared | {"day_types": types, "periods": None, "network.date": None}


def _remaining_problems(
    folder: Path, progress: Progress, overrides: Mapping[str, Any] | None = None
) -> list[Note]:
    """Read a new scenario, short of estimating its trips, and return its problems and doubts."""
    findings = Findings(folder)
    try:
        document = overridden(read_document(folder / "scenario.toml", findings), overrides or {})
        days = (
            documents_by_day(document, "scenario.toml") if is_a_week(document) else {"": document}
        )
        periods = [
            period
            for day in days.values()
            for period in read_periods(
                day, "scenario.toml", {}, findings.fork(), _no_trips, progress
            )
        ]
    except UnknownPlacesError as error:
        # The last problem sums the unknown places up. Others may show once those are skipped.
        skipping = {"demand.unknown": "skip"}
        others = [] if overrides else _remaining_problems(folder, progress, skipping)
        return [note("fix-before-planning", problem=error.problems[-1]), *others]
    except InputError as error:
        return [note("fix-before-planning", problem=problem) for problem in error.problems]
    return list(dict.fromkeys(doubt for period in periods for doubt in period.likely_mistakes))


def _no_trips(_whole_day: Scenario) -> DayTrips:
    none = np.zeros(0, np.int32)
    return DayTrips(Trips(none, none, none, np.zeros(0)), none, none, np.zeros(0), ())


def copy_example(folder: Path, *, force: bool = False) -> Path:
    """Put the Twente example in `folder`, and return its scenario file."""
    with staged(folder) as stage:
        for path in TWENTE.rglob("*.*"):  # Only content is copied, as the files may be read-only.
            copy = stage / path.relative_to(TWENTE)
            copy.parent.mkdir(exist_ok=True)
            copy.write_bytes(path.read_bytes())
        if not force:
            remedy = "Plan it with `fleetline plan`, choose another folder, or add --force."
            _refuse_to_replace_edits(stage, folder, remedy)
    return folder / "scenario.toml"


def _refuse_to_replace_edits(stage: Path, folder: Path, remedy: str) -> None:
    """Raise `InputError` if a staged file would replace one with different content."""
    for new in sorted(stage.rglob("*.*")):
        old = folder / new.relative_to(stage)
        if (
            old.is_file()
            and _content(old) != _content(new)
            and not is_released_example(_content(old))
        ):
            raise InputError(f"{old} exists and differs, so it may hold your edits. {remedy}")


def _content(path: Path) -> bytes:
    """Read a file without its byte-order mark, which earlier releases did not write."""
    return path.read_bytes().removeprefix(BOM_UTF8)
