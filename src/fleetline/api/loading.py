"""Scenarios from files and from frames."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fleetline.api.period_loading import load_scenario
from fleetline.demand.day.whole_days import Estimator
from fleetline.demand.doubts import doubt_the_matches
from fleetline.demand.estimation.demand import day_trips, with_estimates
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.source import day_to_read, read_other_feeds, read_own_feeds
from fleetline.io.scenario.day import checked_day, periods_with_service
from fleetline.io.scenario.plan_file import read_plan, read_plan_edits
from fleetline.io.scenario.scenario_file import (
    Document,
    date_from,
    overridden,
    periods_in,
    read_document,
    validated,
)
from fleetline.io.scenario.week import documents_by_day, hours_a_year, is_a_week, one_day
from fleetline.model.notes import note
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, Step, silent, with_heading
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Budget
from fleetline.model.study import Day, Study, Week
from fleetline.model.text import listed
from fleetline.model.year import with_a_years_budget
from fleetline.service.changes.lookup import turn_back_stops
from fleetline.service.changing import with_listed_changes, with_plan_edits
from fleetline.service.proposal.study import with_proposal
from fleetline.service.scheduler import with_todays_blocks

Feeds = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def load(
    path: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    progress: Progress = silent,
) -> Scenario | Day | Week:
    """Read a scenario file and all that it names. One with `[[periods]]` gives a `Day`, and one
    with `[[day_types]]` a `Week`.

    `overrides` replace settings by dotted key, as in `{"fleet.vehicles": 18}`.
    Raises `InputError` with every problem found.
    """
    file = scenario_file(path)
    findings = Findings(file.parent)
    document = overridden(read_document(file, findings), overrides or {})
    return _for_users(document, file.name, {}, findings, progress)


def from_frames(
    settings: Mapping[str, Any],
    *,
    lines: Any = None,
    line_stops: Any = None,
    demand: Any = None,
    stops: Any = None,
    walks: Any = None,
    zones: Any = None,
    connectors: Any = None,
    aliases: Any = None,
    transfers: Any = None,
    observed: Any = None,
    counted_trips: Any = None,
    people: Any = None,
) -> Scenario | Day | Week:
    """Build a scenario from pandas or Polars frames, which have the columns of the files.

    `settings` are those of a scenario file, by section or by dotted key.
    """
    frames = {"lines": lines, "line_stops": line_stops, "stops": stops, "walks": walks}
    frames |= {"demand": demand, "aliases": aliases, "zones": zones, "connectors": connectors}
    frames |= {"transfers": transfers, "observed": observed, "counted_trips": counted_trips}
    frames["people"] = people
    return _for_users(overridden({}, settings), "settings", frames, Findings(), silent)


def _for_users(
    document: Document, file: str, frames: Mapping[str, Any], findings: Findings, progress: Progress
) -> Scenario | Day | Week:
    if not is_a_week(document):
        return build(one_day(document, file), file, frames, findings, progress).for_users()
    days = {
        name: build(day, f"{file}, {name}", frames, findings.fork(), with_heading(name, progress))
        for name, day in documents_by_day(document, file).items()
    }
    if hours_a_year(document):
        hours = validated(Budget, document["budget"], f"{file}, budget").vehicle_hours
        days = with_a_years_budget(days, hours or 0)
    return Week({name: study.for_users() for name, study in days.items()})


def scenario_file(path: str | os.PathLike[str]) -> Path:
    """A folder stands for the `scenario.toml` in it."""
    return Path(path, "scenario.toml") if Path(path).is_dir() else Path(path)


def with_plans(study: Study, plan: Any) -> tuple[Study, list[Plan]]:
    """Read each period's plan from a result, a frame or a file.

    The study comes back with any short turns that the plan adds, with its edits of trips made, and
    with the reader's warnings.
    """
    if plan is None:
        return study, []
    source = plan if hasattr(plan, "columns") else getattr(plan, "lines", plan)
    if isinstance(source, os.PathLike):
        source = os.fspath(source)
    periods, plans = [], []
    shared = Findings(kept={})
    edits = read_plan_edits(source, study, replace(shared.fork(), files=study.settings.files))
    study = with_plan_edits(study, edits, source if isinstance(source, str) else "The plan")
    for given in study.periods:
        findings = replace(shared.fork(), files=given.settings.files)
        period, period_plan = read_plan(source, given, findings)
        sources = (*period.sources, *map(str, findings.sources))
        periods.append(replace(period, sources=sources).with_notes(*findings.notes))
        plans.append(period_plan)
    return study.with_periods(periods), plans


def with_timetable(study: Study, timetable: Feeds, on: dt.date | str | None) -> Study:
    """Return the study in which a proposed feed runs in place of today's."""
    periods = study.baseline.periods
    if len(study.split_by_feed()) > 1 or not (todays := read_own_feeds(periods)):
        raise InputError(
            "A proposed timetable is compared with today's, which must be one feed on one date. "
            "Name that in network.gtfs, or follow passengers through it with `fleetline simulate`."
        )
    feeds = feed_paths(timetable)
    findings = Findings(files=study.settings.files)
    date = date_from(on, "--on") or day_to_read(feeds, study.settings.network.date, findings)
    proposed = read_other_feeds(feeds, periods, findings, date)
    findings.warn(note("proposal-read", file=listed(Path(feed).name for feed in feeds), date=date))
    sources = tuple(map(str, findings.sources))
    study = with_proposal(study, proposed, todays, [str(Path(feed).resolve()) for feed in feeds])
    return study.with_periods(
        replace(period, sources=period.sources + sources).with_notes(*findings.notes)
        for period in study.periods
    )


def feed_paths(feeds: Feeds) -> list[str]:
    paths = [feeds] if isinstance(feeds, str | os.PathLike) else feeds
    return [os.fspath(path) for path in paths]


def build(
    document: Document, file: str, frames: Mapping[str, Any], findings: Findings, progress: Progress
) -> Study:
    """Read all that a scenario names, count today's service, and then make the changes."""
    estimate = partial(day_trips, progress=progress)
    read = read_periods(document, file, frames, findings, estimate, progress)
    # Estimating needs each slice matched to its departures. It makes new slices, which need the
    # same again.
    estimated = (with_estimates(period.with_slices_matched(), progress) for period in read)
    periods = map(Scenario.with_slices_matched, estimated)
    study = Study(tuple(periods), is_day="periods" in document)
    if study.is_day:
        study = checked_day(study)
    counted = (each for run in study.split_by_feed() for each in with_todays_blocks(run.periods))
    study = with_listed_changes(study.with_periods(counted), file)
    for period in study.periods:
        turn_back_stops(period)  # A name that fits no stop is refused now, and not after planning.
    return study


def read_periods(
    document: Document,
    file: str,
    frames: Mapping[str, Any],
    findings: Findings,
    estimate: Estimator,
    progress: Progress,
) -> list[Scenario]:
    """Read each period's network and demand, and refuse what cannot be true."""
    listed_periods = periods_in(document, file)
    findings = replace(findings, kept={} if len(listed_periods) > 1 else None)
    listed_periods = periods_with_service(listed_periods, findings)
    every = [period.settings for period in listed_periods]
    periods: list[Scenario] = []
    for name, _, settings in listed_periods:
        if name:
            progress(Step("Reading the periods", name, len(periods) / len(listed_periods)))
        period = load_scenario(settings, frames, every, estimate, findings.fork())
        periods.append(replace(period, name=name))
    if doubt := doubt_the_matches(periods):
        return [period.with_notes(doubt) for period in periods]
    return periods
