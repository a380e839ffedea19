"""Export a timetable as GTFS, by editing the source feeds or, without any, writing a new one."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fleetline.errors import InputError
from fleetline.io.gtfs.writing.block_ids import BlockIds, free_block_ids
from fleetline.io.gtfs.writing.dates import Claims, DateFinder, near_dates
from fleetline.io.gtfs.writing.edited_feed import EditedFeed
from fleetline.io.gtfs.writing.handover import Handover
from fleetline.io.gtfs.writing.new_feed import new_feed_dates, write_new_feed
from fleetline.io.gtfs.writing.new_trips import NewTrips
from fleetline.io.gtfs.writing.rows import closure_walk_rows
from fleetline.io.gtfs.writing.transfer_rules import (
    ScheduledTrips,
    carry_over_links,
    carry_over_rules,
    follow_shortened_trips,
)
from fleetline.model.clock import DAY_S
from fleetline.model.day_types import dates_by_type
from fleetline.model.notes import Note, note, texts
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service
from fleetline.model.source import Source
from fleetline.model.text import counted, listed


class DayToExport(NamedTuple):
    periods: Sequence[Scenario]
    service: Service
    source: Source | None


class ExportedDay(NamedTuple):
    trip_ids: Sequence[str]  # These two are by trip of the service.
    block_ids: Sequence[str | None]
    dates: Sequence[dt.date]
    notes: list[Note]


def feed_names(scenario: Scenario) -> list[str]:
    """Return the exported files' names, one for each source feed and in the same order."""
    count = len(scenario.settings.network.feeds)
    return ["gtfs.zip"] if count < 2 else [f"gtfs-{i + 1}.zip" for i in range(count)]


def check_exportable(periods: Sequence[Scenario], source: Source | None) -> None:
    """Raise `InputError` if the export's dates or settings are wrong, or a new stop has no
    coordinates."""
    if source:
        if periods[0].settings.timetable.dates:
            DateFinder(periods, source).check_stated_dates()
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


def write_feeds(days: Mapping[str, DayToExport], folder: Path) -> dict[str, ExportedDay]:
    """Write the timetables of some types of day, by their names, into one set of feeds. The name of
    a scenario's only day is ""."""
    name, (periods, service, source) = next(iter(days.items()))
    paths = [folder / file for file in feed_names(periods[0])]
    if source is None:
        blocks = BlockIds(service, None, free_block_ids(()))
        write_new_feed(periods, service, blocks, paths[0])
        dates = new_feed_dates(periods[0].settings)
        return {name: ExportedDay(service.timetable.trips.id.tolist(), blocks.by_trip, dates, [])}
    export = _Export(source, {name: day.source for name, day in days.items() if day.source})
    written = {name: export.add(name, day.periods, day.service) for name, day in days.items()}
    written[name].notes.extend(export.finish())
    for edit, path in zip(export.edits, paths, strict=True):
        edit.write(path)
    return written


class _Export:
    """Edits the source feeds for one day after another."""

    def __init__(self, first: Source, sources: Mapping[str, Source]) -> None:
        self._sources = sources
        self.edits = [EditedFeed(feed) for feed in first.feeds]
        self._free_blocks = free_block_ids(self.edits)
        self._claims = Claims()
        self._of_type = {}
        if "" not in sources:
            typical = {name: source.date for name, source in sources.items()}
            calendars = [feed.calendar for feed in first.feeds]
            self._of_type = dates_by_type(calendars, typical, near_dates(first))
        self._scheduled: list[tuple[Service, Source, Mapping[int, list[str]], list[dt.date]]] = []
        self._out_s: dict[str, list[tuple[float, float]]] = {}  # by block_id, on earlier days

    def add(self, name: str, periods: Sequence[Scenario], service: Service) -> ExportedDay:
        source = self._sources[name]
        finder = DateFinder(periods, source)
        changed = finder.changed(service)
        dates, left_out = self._claims.take(finder.dates(changed, self._of_type.get(name)), changed)
        if not dates:
            raise InputError(
                f"The changes of {name} overlap those of the day before or after it, in the night. "
                "Let each day's periods end before the next day's begin."
            )
        blocks = BlockIds(service, source, self._free_blocks)
        handover = Handover(service, source, dates)
        clashing = handover.clashing_vehicles(blocks)
        blocks.rename(clashing | self._out_overnight(service, blocks))
        prefix = f"{name}-" if name else ""
        trips = NewTrips(service, source, self.edits, periods, blocks, dates, prefix)
        self._scheduled.append((service, source, trips.write(), dates))
        handover.make(self.edits, blocks)
        for edit in self.edits:
            _add_closure_walks(edit, periods, dates)
        notes = trips.notes
        if clashing:
            ids = sorted(blocks.operators_id(vehicle)[1] for vehicle in clashing)
            notes.append(note("export-blocks-parted", ids=ids))
        if left_out:
            notes.append(note("export-dates-left-out", days=len(left_out), date=left_out[0]))
        return ExportedDay(trips.ids, blocks.by_trip, dates, notes)

    def _out_overnight(self, service: Service, blocks: BlockIds) -> set[int]:
        """Return the changed vehicles whose block_id another type of day may still be using."""
        timetable, found = service.timetable, set()
        trips = timetable.trips
        is_changed = service.is_changed
        spans_s = {}
        for vehicle in np.unique(trips.block[is_changed]).tolist():
            own = is_changed & (trips.block == vehicle)
            if name := blocks.operators_id(vehicle)[1]:
                spans_s[name] = from_s, until_s = (
                    trips.start_s[own].min(),
                    timetable.end_s[own].max(),
                )
                others_s = self._out_s.get(name, ())
                if any(max(until_s - a, b - from_s) > DAY_S for a, b in others_s):
                    found.add(vehicle)
        for name, span_s in spans_s.items():
            self._out_s.setdefault(name, []).append(span_s)
        return found

    def finish(self) -> Iterator[Note]:
        """Take out the replaced trips, and warn of the rules that could not be carried over."""
        dropped = unseated = 0
        stops: dict[str, str] = {}
        for number, edit in enumerate(self.edits):
            edit.split_trips()
            rules = edit.trip_rules()
            for day in self._scheduled if rules else ():
                scheduled = ScheduledTrips(edit, number, *day)
                dropped += carry_over_rules(edit, rules, scheduled)
                unseated += carry_over_links(edit, rules, scheduled)
            for stop in follow_shortened_trips(edit):
                rows = edit["stops"].rows("stop_id", stop)
                stops[stop] = rows[0].get("stop_name", stop) if rows else stop
        if unlinked := sum(len({trip for trip, _ in edit.unlinked}) for edit in self.edits):
            yield note("export-loses-links", trips=unlinked)
        if unseated:
            yield note("export-loses-in-seat-links", trips=unseated)
        if dropped:
            yield note("export-loses-transfer-rules", rules=dropped)
        if stops:
            yield note("export-loses-rules-at-stops", stops=stops)


def _add_closure_walks(
    edit: EditedFeed, periods: Sequence[Scenario], dates: Sequence[dt.date]
) -> None:
    """State the walks from a feed's closed stops. Another feed's stop keeps the network's id."""
    ids = edit.feed.stop_ids
    for row in closure_walk_rows(periods):
        if row["from_stop_id"] in ids:
            ends = {end: ids.get(row[end], row[end]) for end in ("from_stop_id", "to_stop_id")}
            edit["closed_stop_walks"].added.append(
                row | ends | {"service_id": edit.service_on(dates)}
            )
