"""Export a timetable as GTFS, by editing the source feeds or, without any, writing a new one."""

import datetime as dt
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from fleetline.errors import InputError
from fleetline.io.gtfs.writing.block_ids import BlockIds
from fleetline.io.gtfs.writing.edited_feed import EditedFeed
from fleetline.io.gtfs.writing.new_feed import write_new_feed
from fleetline.io.gtfs.writing.new_trips import NewTrips
from fleetline.io.gtfs.writing.rows import closure_walk_rows
from fleetline.io.gtfs.writing.transfer_rules import (
    ScheduledTrips,
    carry_over_links,
    carry_over_rules,
)
from fleetline.model.clock import DAY_S
from fleetline.model.notes import Note, note, texts
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service
from fleetline.model.source import Source
from fleetline.model.text import counted, listed


def feed_names(scenario: Scenario) -> list[str]:
    """Return the exported files' names, one for each source feed and in the same order."""
    count = len(scenario.settings.network.feeds)
    return ["gtfs.zip"] if count < 2 else [f"gtfs-{i + 1}.zip" for i in range(count)]


def check_exportable(periods: Sequence[Scenario], source: Source | None) -> None:
    """Raise `InputError` if the export's dates or settings are wrong, or a new stop has no
    coordinates."""
    if source:
        _dates(periods, source)
    elif faults := periods[0].settings.export.faults:
        raise InputError(*texts(faults))
    known = {stop for feed in (source.feeds if source else ()) for stop in feed.stop_ids}
    for network in (period.network for period in periods):
        places = network.places
        unplaced = network.served_stops[np.isnan(places.lat + places.lon)[network.served_stops]]
        if lacking := [places.id[i] for i in unplaced if places.id[i] not in known]:
            raise InputError(
                f"A GTFS feed needs coordinates, and has none for {counted(len(lacking), 'stop')} "
                f"({listed(lacking)}). Give lat and lon in the table network.stops."
            )


def write_feeds(
    periods: Sequence[Scenario], service: Service, source: Source | None, folder: Path
) -> tuple[list[str | None], list[Note]]:
    """Write the timetable of one day's periods, and return each trip's block_id and any notes."""
    paths = [folder / name for name in feed_names(periods[0])]
    if source is None:
        blocks = BlockIds(service, None, ())
        write_new_feed(periods, service, blocks, paths[0])
        return blocks.by_trip, []
    timetable, today = service.timetable, source.timetable
    changed = {timetable.lines[line] for line in timetable.trips.line[service.reblocked]}
    changed |= {today.lines[line] for line in today.trips.line[service.replaced]}
    dates = _dates(periods, source, changed)
    edits = [EditedFeed(feed, dates) for feed in source.feeds]
    blocks = BlockIds(service, source, edits)
    lines = {line.id: line for period in periods for line in period.network.lines}
    names = NewTrips(service, source, edits, lines, blocks).write()
    # The trip that the portions of a train share runs for as long as any of them does.
    is_replaced = pl.col("trips").list.eval(pl.element().is_in(service.replaced.tolist()))
    rows = {int(timetable.trips.published[i]): int(i) for i in np.flatnonzero(service.reblocked)}
    is_reblocked = pl.col("trip").is_in(list(rows))
    reblocked = source.runs.filter("original", is_reblocked)
    # A duplicate that stayed behind in the old block would read as a relief vehicle.
    replaced = source.runs.filter(is_replaced.list.all() | (is_reblocked & ~pl.col("original")))
    dropped = unseated = 0
    for number, (edit, path) in enumerate(zip(edits, paths, strict=True)):
        moved = reblocked.filter(feed=number).select("trip", "trip_id", "day").iter_rows()
        new_blocks = {
            (name, day): blocks.name(rows[trip], number, day) for trip, name, day in moved
        }
        edit.remove(replaced.filter(feed=number), new_blocks)
        if rules := edit.trip_rules():
            scheduled = ScheduledTrips(edit, number, service, source, names)
            dropped += carry_over_rules(edit, rules, scheduled)
            unseated += carry_over_links(edit, rules, scheduled)
        _add_closure_walks(edit, periods)
        edit.write(path)
    notes = []  # These warn of the rows of transfers.txt that could not be carried over.
    if unlinked := sum(len({trip for trip, _ in edit.unlinked}) for edit in edits):
        notes.append(note("export-loses-links", trips=unlinked))
    if unseated:
        notes.append(note("export-loses-in-seat-links", trips=unseated))
    if dropped:
        notes.append(note("export-loses-transfer-rules", rules=dropped))
    return blocks.by_trip, notes


def _add_closure_walks(edit: EditedFeed, periods: Sequence[Scenario]) -> None:
    """State the walks from a feed's closed stops. Another feed's stop keeps the network's id."""
    ids = edit.feed.stop_ids
    for row in closure_walk_rows(periods):
        if row["from_stop_id"] in ids:
            ends = {end: ids.get(row[end], row[end]) for end in ("from_stop_id", "to_stop_id")}
            edit["closed_stop_walks"].added.append(row | ends | {"service_id": edit.service_on(0)})


def _dates(
    periods: Sequence[Scenario], source: Source, changed: Iterable[str] = ()
) -> list[dt.date]:
    """Return the dates on which the new timetable runs, and refuse any unlike the scenario's.

    A date is alike if the planned and the `changed` lines run the same services on it. So must the
    day before be, if its trips are still under way as the first period starts.
    """
    settings, start_s = periods[0].settings.timetable, periods[0].settings.period.span_s[0]
    if not settings.dates and not settings.days_alike:
        return [source.date]
    lines = {line.id for period in periods for line in period.network.lines if not line.fixed}
    runs = source.runs.filter(pl.col("line").is_in(list(lines.union(changed))))
    late = runs.filter(
        pl.col("at_s") + pl.col("duration_s") > start_s, pl.col("at_s") < start_s + DAY_S
    )
    days = {0, *late.filter(pl.col("day") < 0)["day"]}
    services = []
    for number, feed in enumerate(source.feeds):
        routes = set(runs.filter(feed=number)["route_id"])
        services.append({name for route in routes for name in feed.route_services.get(route, ())})

    def running(date: dt.date) -> list[object]:
        pairs = zip(source.feeds, services, strict=True)
        return [
            planned & feed.services_on(date + dt.timedelta(day))
            for feed, planned in pairs
            for day in days
        ]

    wanted = settings.dates or {day for feed in source.feeds for day in feed.days}
    usual = running(source.date)
    alike = sorted(date for date in set(wanted) if running(date) == usual)
    if others := sorted(set(settings.dates) - set(alike)):
        raise InputError(
            f"timetable.dates: on {listed(map(str, others))} the planned lines do not run the same "
            f"services as on {source.date}. Leave that out, and plan it with network.date."
        )
    return alike
