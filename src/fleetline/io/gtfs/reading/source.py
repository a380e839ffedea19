"""Read a scenario's feeds for a study's trips, or in full for an export to edit."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.calendar import Calendar, typical_day
from fleetline.io.gtfs.reading.dated import DatedDepartures
from fleetline.io.gtfs.reading.feed import Feed
from fleetline.io.gtfs.reading.runs import departures
from fleetline.io.gtfs.reading.service import FeedService, read_service
from fleetline.io.gtfs.reading.stops import closure_walks_within
from fleetline.io.scenario.network import transfers_from, walks_from
from fleetline.io.tables.encoding import round_trip_encoding
from fleetline.model.clock import DAY_S
from fleetline.model.scenario import Scenario
from fleetline.model.settings import NetworkSettings, Routes, Settings
from fleetline.model.source import Source, SourceFeed
from fleetline.model.study import span_of
from fleetline.model.timetable import Timetable


def study_service(settings: Settings, span_s: tuple[int, int], findings: Findings) -> FeedService:
    """Read the whole day's service, once for all periods."""
    network = _feed_settings(settings)
    read = partial(read_service, network.feeds, network, span_s, to_the_end=True)
    return findings.cached((network.feed_key, span_s), read)


def read_source(scenario: Scenario) -> Source | None:
    """Read the scenario's feeds with all their files, or return None if it has no feed."""
    scenario = scenario.baseline
    if not scenario.settings.network.feeds:
        return None
    findings = Findings(Path(scenario.folder), scenario.settings.files)
    span_s = scenario.published.span_s if scenario.published else scenario.settings.period.span_s
    service = study_service(scenario.settings, span_s, findings)
    trips = service.timetable.trips
    if not (scenario.published and np.array_equal(trips.id, scenario.published.timetable.trips.id)):
        raise InputError(
            f"{scenario.settings.network.feeds[0]} has changed since the scenario was read. Read "
            "and plan it again."
        )
    feeds = tuple(_source_feed(service, number) for number in range(len(service.feeds)))
    return Source(service.date, service.timetable, service.runs, feeds)


def read_other_feeds(
    names: Sequence[str], periods: Sequence[Scenario], findings: Findings, on: dt.date | None = None
) -> Timetable:
    """Read feeds that the scenario does not name, with their walks and transfers. By default they
    are read on its own date."""
    network = _feed_settings(periods[0].settings)
    network = network.model_copy(update={"date": on or network.date})
    span_s = span_of([period.settings for period in periods])
    others = network.feeds or names
    service = read_service(names, network, span_s, findings, to_the_end=True, in_place_of=others)
    timetable = service.timetable
    if not (timetable.under_way(*span_s) & timetable.in_service).any():
        raise InputError(
            f"{names[0]} has no trips in the period on {service.date}. Name another feed, or "
            f"change {'--on' if on else 'network.date'}."
        )
    walks = walks_from(service.walks(network.walk_radius_m), timetable.places)
    transfers = service.transfers(span_s, findings)
    transfers = transfers.with_columns(pl.col("minutes").fill_null(math.inf)).drop("forbidden")
    return replace(
        timetable,
        walks=walks,
        transfers=transfers_from(transfers, timetable.lines, timetable.places),
        closure_walks=closure_walks_within(service.closure_walks, span_s, timetable.places),
    )


def day_to_read(names: Sequence[str], date: dt.date | None, findings: Findings) -> dt.date:
    """Return the date if some feeds run on it, or else their typical day of its kind."""
    calendars = [Calendar(Feed(name, findings.aside())) for name in names]
    if date and all(calendar.trips_on(date) for calendar in calendars):
        return date
    if typical := typical_day(calendars, date):
        return typical
    raise InputError(f"{names[0]} runs on no day like {date}. Name one of its dates with --on.")


def read_own_feeds(periods: Sequence[Scenario]) -> Timetable | None:
    """Read the scenario's feeds as `read_other_feeds` does, or return None if it has none."""
    first = periods[0]
    if not first.baseline.published:
        return None
    findings = Findings(Path(first.folder), first.settings.files)
    return read_other_feeds(first.settings.network.feeds, periods, findings)


def whole_day_service(settings: Settings, findings: Findings) -> FeedService | None:
    """Read all that the scenario's feeds run on its date, or return None if it has no feed.

    Warnings are dropped, since reading the network has given them already.
    """
    if not settings.network.feeds:
        return None
    return study_service(settings, (0, max(DAY_S, settings.period.span_s[1])), findings.aside())


def _feed_settings(settings: Settings) -> NetworkSettings:
    """Return the network settings with which the feed was read, by the scenario or by `init`."""
    network = settings.network
    if network.gtfs:
        return network
    return network.model_copy(update={"exclude": Routes(routes=network.source_excluded)})


def _source_feed(service: FeedService, number: int) -> SourceFeed:
    """Gather what an export needs of one feed: its files, departures, ids and calendar."""
    feed = service.feeds[number]
    windows = feed.table("frequencies")
    numbers = pl.DataFrame({"row": windows.rows, "trip": windows.raw("trip_id")})
    numbers = numbers.select("row", index=pl.int_range(pl.len()).over("trip"))
    files = {file: feed.read(file) for file in feed.members}
    stated = feed.findings.files.encoding
    return SourceFeed(
        files=files,
        encodings={n: round_trip_encoding(files[n], stated) for n in files if n.endswith(".txt")},
        repeats=departures(windows).join(numbers, "row", maintain_order="left"),
        stop_ids={ours: theirs for theirs, ours in service.stop_ids.get(number, {}).items()},
        day_starts_s=service.day_starts_s.get(number, {}),
        calendar=DatedDepartures(feed),
    )
