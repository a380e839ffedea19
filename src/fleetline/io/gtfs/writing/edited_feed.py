"""Take departures out of a source feed on some dates, and leave all else as it was.

A replaced trip still runs on its other dates, so it moves to a copy of its service that leaves out
the plan's dates. Whatever of it does run on the plan's dates becomes a copy of the trip. That
applies to the remaining departures of a trip in frequencies.txt, to a trip that is linked to a
replaced one, and to a trip that changes its block. A trip that is left with no date is deleted,
or else keeps its id for what still runs of it.
"""

import datetime as dt
import itertools
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import polars as pl

from fleetline.io.gtfs.writing.files import (
    Row,
    TextFile,
    code,
    encoded_alike,
    gtfs_date,
    gtfs_time,
    is_like_ascii,
    key,
)
from fleetline.io.plain_files import write_zip
from fleetline.model.source import Departure, SourceFeed
from fleetline.model.text import numbered

Dates = frozenset[dt.date]
RemovedStarts = dict[dt.date, set[float]]  # the departures to remove from a trip, by date
# The values of transfer_type that link two trips of one vehicle.
LINKED = IN_SEAT, NOT_IN_SEAT = "4", "5"
ENDS = ("from_trip_id", "to_trip_id")
_DEFINED_IN = {"service_id": ("calendar", "calendar_dates"), "shape_id": ("shapes",)}
_OF_TRIPS = ("trips", "stop_times")
_NAMING_TRIPS = {
    **dict.fromkeys((*_OF_TRIPS, "frequencies", "attributions"), ("trip_id",)),
    "transfers": ENDS,
    "translations": ("record_id",),
}


class EditedFeed:
    """A source feed with the edits made so far. `feed["trips"]` is its trips.txt."""

    def __init__(self, feed: SourceFeed) -> None:
        self.feed = feed
        self._gone: dict[str, RemovedStarts] = defaultdict(lambda: defaultdict(set))
        self._blocks: dict[tuple[str, dt.date], str] = {}  # the new block_id, by trip and date
        self._given_ids: set[tuple[str, str]] = set()
        self._deleted: set[str] = set()
        self._files: dict[str, TextFile] = {}
        self._services: dict[object, str] = {}
        self._numbers: dict[str, itertools.count[int]] = defaultdict(lambda: itertools.count(1))
        self._copies: dict[str, dict[str, Dates]] = {}  # by trip: its copies, with their dates
        # The trips that stay but lose a link to one that does not, each with its end of that link.
        self.unlinked: set[tuple[str, str]] = set()

    def __getitem__(self, role: str) -> TextFile:
        if role not in self._files:
            name = f"{role}.txt"
            encoding = self.feed.encodings.get(name, "utf-8")
            self._files[role] = TextFile(self.feed.files.get(name, b""), encoding)
        return self._files[role]

    def trip(self, trip_id: str) -> Row:
        """Return a published trip's row of trips.txt."""
        return self["trips"].rows("trip_id", trip_id)[0]

    def write(self, path: Path) -> None:
        """Write the feed as a zip, in one encoding, and under a new version if it was edited."""
        self._delete_mentions()
        roles = [name.removesuffix(".txt") for name in self.feed.encodings]
        roles += [role for role, file in self._files.items() if file.added and role not in roles]
        texts = {f"{role}.txt": self[role].text() for role in roles}
        edited = sorted(role for role in roles if self[role].is_edited)
        if edited and (versions := self["feed_info"].numbers("feed_version")):
            # Apps tell that a feed is new by its feed_version, which gets a checksum of the edits.
            edits = "".join(texts[f"{role}.txt"] for role in edited).encode(errors="replace")
            suffix = f"-plan-{zlib.crc32(edits):08x}"
            for version, numbers in versions.items():
                self["feed_info"].change(numbers[0], {"feed_version": version + suffix})
            texts["feed_info.txt"] = self["feed_info"].text()
        encodings = {
            name: encoding
            for name, encoding in self.feed.encodings.items()
            if not (self.feed.files[name].isascii() and is_like_ascii(encoding))
        }
        write_zip({**self.feed.files, **encoded_alike(texts, encodings)}, path)

    def free_id(self, wanted: str, column: str) -> str:
        """Return `wanted`, with a number added if the feed has that id in `column` already."""
        roles = ("trips", *_DEFINED_IN.get(column, ()))
        taken = [self[role].numbers(column) for role in roles]
        names = (name for name in numbered(wanted) if all(name not in ids for ids in taken))
        name = next(name for name in names if (column, name) not in self._given_ids)
        self._given_ids.add((column, name))
        return name

    def new_id(self, stem: str, column: str) -> str:
        return self.free_id(f"{stem}-{next(self._numbers[stem])}", column)

    def service_on(self, dates: Iterable[dt.date], day: int = 0) -> str:
        """Return the service_id for new trips that run `day` days after a plan's dates."""
        return self._service_of(frozenset(date + dt.timedelta(day) for date in dates))

    def copy_mentions(self, trip: str, copied: Row, calls: Sequence[Row]) -> None:
        """Give the copy of a trip the original's attributions, and the translations of those cells
        that it has kept. `copied` and `calls` are its rows of trips.txt and stop_times.txt."""
        self.copy_rows("attributions", "trip_id", trip, copied["trip_id"])
        translations = self["translations"].rows("record_id", trip)
        if not translations:
            return
        was = _cells(self.trip(trip), self["stop_times"].rows("trip_id", trip))
        now = _cells(copied, calls)
        for row in translations:
            table, field = key(row.get("table_name", "")), key(row.get("field_name", ""))
            record = table, key(row.get("record_sub_id", "")) if table == "stop_times" else ""
            if record in now and now[record].get(field) == was[record].get(field):
                self["translations"].added.append(row | {"record_id": copied["trip_id"]})

    def copy_rows(self, role: str, column: str, original: str, copy: str) -> None:
        """Repeat, for the copy of a trip or a route, the rows of a file that name the original."""
        for row in self[role].rows(column, original):
            if row.get("attribution_id"):
                row["attribution_id"] += f"-{copy}"
            self[role].added.append(row | {column: copy})

    def withdraw(self, departure: Departure, dates: Iterable[dt.date]) -> None:
        for date in dates:
            self._gone[departure.trip_id][date].add(departure.start_s)

    def reblock(self, departure: Departure, dates: Iterable[dt.date], block_id: str) -> None:
        for date in dates:
            self._gone[departure.trip_id].setdefault(date, set())
            self._blocks[departure.trip_id, date] = block_id

    def split_trips(self) -> None:
        """Make all that `withdraw` and `reblock` were told, of every type of day."""
        gone = self._gone
        self._add_linked(gone, {trip for trip in gone if any(gone[trip].values())})
        repeats = self.feed.repeats.partition_by("trip_id", as_dict=True)
        for trip, by_date in gone.items():
            forms: dict[tuple[frozenset[float], str | None], set[dt.date]] = defaultdict(set)
            for date in by_date:
                forms[frozenset(by_date[date]), self._blocks.get((trip, date))].add(date)
            numbers = self["trips"].numbers("trip_id")[trip]
            service = key(self.trip(trip)["service_id"])
            has_days_left = any(d not in by_date for d in self.feed.calendar.dates_of(service))
            if has_days_left:
                others = self._service_without(service, frozenset(by_date))
                self["trips"].change(numbers[0], {"service_id": others})
            self._copies[trip] = {}
            for (starts, block), dates in forms.items():
                cells = {"block_id": block} if block else {}
                if not (has_days_left or starts or trip in self._copies[trip]):
                    if len(forms) > 1:
                        cells["service_id"] = self._service_of(frozenset(dates))
                    self["trips"].change(numbers[0], cells)
                    self._copies[trip][trip] = frozenset(dates)
                    continue
                windows = []
                if (trip,) in repeats:
                    windows = self._remaining_windows(trip, repeats[trip,], starts)
                if windows or not starts:
                    copy = self._copy_trip(trip, frozenset(dates), windows, cells)
                    self._copies[trip][copy] = frozenset(dates)
            if not has_days_left and trip not in self._copies[trip]:
                self._deleted.add(trip)
        self._copy_transfers()

    def names_of(self, trip: str, dates: Collection[dt.date]) -> list[str]:
        """Return the ids under which a trip that stays runs on some of its service days."""
        names = [name for name, own in self._copies.get(trip, {}).items() if own & {*dates}]
        as_it_was = [date for date in dates if date not in self._gone.get(trip, ())]
        return [*names, self.trip(trip)["trip_id"]] if self._runs_on(trip, as_it_was) else names

    def _all_names(self, cell: str) -> list[str]:
        """Return every id of the trip that a cell names, the published one first."""
        return [cell, *(name for name in self._copies.get(key(cell), ()) if name != key(cell))]

    def _delete_mentions(self) -> None:
        """Delete the trips that never run, with every row that names one."""
        for role, columns in _NAMING_TRIPS.items() if self._deleted else ():
            file = self[role]
            for column in columns:
                by_trip = file.numbers(column)
                numbers = [number for trip in self._deleted for number in by_trip.get(trip, ())]
                if role == "translations":  # Its ids may be those of any file.
                    numbers = [n for n in numbers if key(file.row(n)["table_name"]) in _OF_TRIPS]
                else:
                    file.added = [
                        r for r in file.added if key(r.get(column, "")) not in self._deleted
                    ]
                file.delete(numbers)

    def _add_linked(self, gone: dict[str, RemovedStarts], removed: Collection[str]) -> None:
        """Add the trips that are linked to those in `gone`, with no departures to remove.

        Linked trips must run on the same dates, so these need a copy for the plan's dates too.
        """
        linked = defaultdict(list)  # by trip: the trips linked to it, each with its end of the link
        for trip in self["transfers"].numbers(ENDS[0]):
            for row in self["transfers"].rows(ENDS[0], trip):
                if code(row, "transfer_type") in LINKED:
                    other = key(row.get(ENDS[1], ""))
                    linked[trip].append((other, ENDS[1]))
                    linked[other].append((trip, ENDS[0]))
        self.unlinked = {
            (kept, end)
            for trip in removed
            for kept, end in linked[trip]
            if kept not in removed and self._runs_on(kept, gone[trip])
        }
        reached = [(trip, date) for trip, by_date in gone.items() for date in by_date]
        while reached:
            trip, date = reached.pop()
            for other, _ in linked[trip]:
                if date not in gone.get(other, ()) and self._runs_on(other, [date]):
                    gone[other][date] = set()
                    reached.append((other, date))

    def _runs_on(self, trip: str, dates: Iterable[dt.date]) -> bool:
        services = {key(row["service_id"]) for row in self["trips"].rows("trip_id", trip)}
        return any(services & self.feed.calendar.services_on(date) for date in dates)

    def _remaining_windows(
        self, trip: str, repeats: pl.DataFrame, gone: Collection[float]
    ) -> list[Row]:
        """Return a trip's rows of frequencies.txt, cut so as to leave out the `gone` starts."""
        rows = self["frequencies"].rows("trip_id", trip)
        windows = []
        for (index,), departures in repeats.group_by("index", maintain_order=True):
            row = rows[int(str(index))]
            starts = departures["start_s"].to_list()
            for is_gone, group in itertools.groupby(starts, gone.__contains__):
                if is_gone:
                    continue
                kept = list(group)
                window = dict(row)
                if kept[0] > starts[0]:
                    window["start_time"] = gtfs_time(kept[0])
                if kept[-1] < starts[-1]:
                    end_s = kept[-1] + departures["headway_s"][0]
                    # An exact window must end within a headway of its last departure.
                    if code(row, "exact_times") == "1":
                        end_s -= 1
                    window["end_time"] = gtfs_time(end_s)
                windows.append(window)
        return windows

    def _copy_trip(self, trip: str, dates: Dates, windows: list[Row], cells: Row) -> str:
        """Add a copy of a trip that runs only on `dates`, and return its id."""
        row = self.trip(trip)
        copy = self.new_id(f"{key(row['trip_id'])}-kept", "trip_id")
        named = {"trip_id": copy}
        copied = row | named | cells | {"service_id": self._service_of(dates)}
        calls = [call | named for call in self["stop_times"].rows("trip_id", trip)]
        self["trips"].added.append(copied)
        self["stop_times"].added += calls
        self["frequencies"].added += [window | named for window in windows]
        self.copy_mentions(trip, copied, calls)
        return copy

    def _copy_transfers(self) -> None:
        """Repeat each rule that names a trip for its copies, where both trips run on some date."""
        for row in self.trip_rules(self._copies):
            cells = [row.get(end, "") for end in ENDS]
            for pair in list(itertools.product(*map(self._all_names, cells)))[1:]:
                if self._may_meet(cells, pair):
                    named = {end: trip for end, trip in zip(ENDS, pair, strict=True) if trip}
                    self["transfers"].added.append(row | named)

    def _may_meet(self, trips: Sequence[str], names: Sequence[str]) -> bool:
        """Whether two trips, each itself or a copy, have a date in common. One is a copy."""
        copies = [self._copies.get(key(t), {}).get(n) for t, n in zip(trips, names, strict=True)]
        dates = frozenset.intersection(*filter(None, copies))
        for trip, own in zip(trips, copies, strict=True):
            if own is None:
                dates -= self._gone.get(key(trip), {}).keys()
        return bool(dates)

    def trip_rules(self, trips: Collection[str] | None = None) -> list[Row]:
        """Return the published rows of transfers.txt that name one of `trips`, or else any trip."""
        numbers: set[int] = set()
        for by_trip in map(self["transfers"].numbers, ENDS):
            numbers.update(*(by_trip[trip] for trip in by_trip if trips is None or trip in trips))
        return [self["transfers"].row(number) for number in sorted(numbers)]

    def _service_of(self, dates: Dates) -> str:
        """Return the id of a new service that runs on just these dates."""
        if dates not in self._services:
            self._services[dates] = self.new_id("plan", "service_id")
            self._add_exceptions(self._services[dates], dates, "1")
        return self._services[dates]

    def _service_without(self, service: str, dates: Dates) -> str:
        """Return the id of a copy of a service that does not run on these dates."""
        if (key(service), dates) not in self._services:
            copy = self.new_id(f"{key(service)}-other-days", "service_id")
            self._services[key(service), dates] = copy
            left_out = {*map(gtfs_date, dates)}
            for role in ("calendar", "calendar_dates"):
                for row in self[role].rows("service_id", key(service)):
                    if key(row.get("date", "")).replace("-", "") not in left_out:
                        self[role].added.append(row | {"service_id": copy})
            self._add_exceptions(copy, dates, "2")
        return self._services[key(service), dates]

    def _add_exceptions(self, service: str, dates: Dates, kind: str) -> None:
        self["calendar_dates"].added += [
            {"service_id": service, "date": gtfs_date(date), "exception_type": kind}
            for date in sorted(dates)
        ]


def _cells(trip: Row, calls: Sequence[Row]) -> dict[tuple[str, str], Row]:
    """Return a trip's rows as translations.txt names them: by table, and by stop_sequence."""
    by_sequence = {("stop_times", key(call.get("stop_sequence", ""))): call for call in calls}
    return {("trips", ""): trip} | by_sequence
