"""A source feed with some of its departures taken out on some dates, and all else as it was.

A trip that gives way still runs on its other days: it moves to a copy of its service that leaves
out those dates. What of it stays on those dates runs as a copy: the other departures of a trip in
frequencies.txt, or a whole trip that is linked to one that gives way or that changes its block.
"""

import datetime as dt
import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import polars as pl

from fleetline.model.source import SourceFeed
from fleetline.outputs.gtfs.files import Row, TextFile, gtfs_date, gtfs_time, key, write_zip

Dates = frozenset[dt.date]
Gone = dict[dt.date, set[float]]  # a trip's starts, by the day of its service
LINKED = ("4", "5")
ENDS = ("from_trip_id", "to_trip_id")


class EditedFeed:
    def __init__(self, feed: SourceFeed, dates: Sequence[dt.date]) -> None:
        self.feed, self._dates = feed, dates
        self._files: dict[str, TextFile] = {}
        self._services: dict[object, str] = {}
        self._numbers: dict[str, itertools.count[int]] = defaultdict(lambda: itertools.count(1))
        self._copies: dict[str, dict[Dates, str]] = {}
        self.unlinked = 0  # trips that stay, but have lost a link to one that does not

    def __getitem__(self, role: str) -> TextFile:
        if role not in self._files:
            name = f"{role}.txt"
            own = self.feed.files.get(name, b""), self.feed.encodings.get(name, "utf-8")
            self._files[role] = TextFile(*own)
        return self._files[role]

    def write(self, path: Path) -> None:
        edited = {
            f"{r}.txt": f
            for r, f in self._files.items()
            if f.added or f"{r}.txt" in self.feed.files
        }
        files: dict[str, bytes | TextFile] = {**self.feed.files, **edited}
        write_zip(files.items(), path)

    def free_id(self, wanted: str, column: str) -> str:
        """`wanted`, or else something like it that the feed does not have in that column."""
        roles = ("trips", "calendar", "calendar_dates") if column == "service_id" else ("trips",)
        if column == "route_id":
            roles = ("routes",)
        names = itertools.chain([wanted], (f"{wanted}-{n}" for n in itertools.count(2)))
        return next(n for n in names if all(n not in self[r].numbers(column) for r in roles))

    def _new_id(self, stem: str, column: str) -> str:
        return self.free_id(f"{stem}-{next(self._numbers[stem])}", column)

    def service_on(self, day: int) -> str:
        """For new trips on the service day that is so many days after each date."""
        return self._service_of(frozenset(date + dt.timedelta(day) for date in self._dates))

    def copy_mentions(self, trip: str, copy: str) -> None:
        """What other files say of a trip holds for its copy."""
        for row in self["translations"].rows("record_id", trip):
            if key(row.get("table_name", "")) in ("trips", "stop_times"):
                self["translations"].added.append(row | {"record_id": copy})
        for row in self["attributions"].rows("trip_id", trip):
            if row.get("attribution_id"):
                row["attribution_id"] += f"-{copy}"
            self["attributions"].added.append(row | {"trip_id": copy})

    def remove(self, runs: pl.DataFrame, new_blocks: Mapping[tuple[str, int], str]) -> None:
        """Take out these departures: trip_id, day and start_s. Trips that stay, but on another
        vehicle, have their `new_blocks` by their id and day."""
        gone: dict[str, Gone] = defaultdict(lambda: defaultdict(set))
        for trip, day, start_s in runs.select("trip_id", "day", "start_s").iter_rows():
            for date in self._dates:
                gone[trip][date + dt.timedelta(day)].add(start_s)
        removed, blocks = set(gone), {}
        for (trip, day), block in new_blocks.items():
            for date in self._dates:
                gone[trip].setdefault(date + dt.timedelta(day), set())
                blocks[trip, date + dt.timedelta(day)] = block
        self._add_linked(gone, removed)
        repeats = self.feed.repeats.partition_by("trip_id", as_dict=True)
        copies = self._copies
        for trip, own in gone.items():
            number = self["trips"].numbers("trip_id")[trip][0]
            service = self["trips"].row(number)["service_id"]
            self["trips"].change(number, {"service_id": self._without(service, frozenset(own))})
            alike: dict[frozenset[float], set[dt.date]] = defaultdict(set)
            for date in own:
                alike[frozenset(own[date])].add(date)
            copies[trip] = {}
            for starts, dates in alike.items():
                windows = self._windows(trip, repeats[trip,], starts) if (trip,) in repeats else []
                if windows or not starts:
                    copies[trip][frozenset(dates)] = self._copy(trip, frozenset(dates), windows)
                    if (trip, min(dates)) in blocks:
                        self["trips"].added[-1]["block_id"] = blocks[trip, min(dates)]
        self._copy_transfers(copies)

    def names_of(self, trip: str) -> list[str]:
        """The ids under which a trip that stays runs on the timetable's dates."""
        if trip in self._copies:
            return list(self._copies[trip].values())
        return [row["trip_id"] for row in self["trips"].rows("trip_id", trip)[:1]]

    def _add_linked(self, gone: dict[str, Gone], removed: Collection[str]) -> None:
        """Linked trips must share their days, so those that stay are set apart on the dates too."""
        linked = defaultdict(list)
        for trip in self["transfers"].numbers(ENDS[0]):
            for row in self["transfers"].rows(ENDS[0], trip):
                if key(row.get("transfer_type", "")) in LINKED:
                    linked[trip].append(other := key(row.get(ENDS[1], "")))
                    linked[other].append(trip)
        reached = [(trip, date) for trip, own in gone.items() for date in own]
        self.unlinked = len(
            {
                o
                for trip in removed
                for o in linked[trip]
                if o not in removed and self._runs(o, gone[trip])
            }
        )
        while reached:
            trip, date = reached.pop()
            for other in linked[trip]:
                if date not in gone.get(other, ()) and self._runs(other, [date]):
                    gone[other][date] = set()
                    reached.append((other, date))

    def _runs(self, trip: str, dates: Iterable[dt.date]) -> bool:
        services = {key(row["service_id"]) for row in self["trips"].rows("trip_id", trip)}
        return any(services & self.feed.services_on(date) for date in dates)

    def _windows(self, trip: str, repeats: pl.DataFrame, gone: Collection[float]) -> list[Row]:
        """A trip's rows of frequencies.txt, less some departures. Other rows stay as they are."""
        rows, windows = self["frequencies"].rows("trip_id", trip), []
        for (index,), own in repeats.group_by("index", maintain_order=True):
            row, starts = rows[int(str(index))], own["start_s"].to_list()
            for is_gone, run in itertools.groupby(starts, gone.__contains__):
                first, *_, last = [*run] * 2
                # An exact window must end within a headway of its last departure.
                end = last + own["headway_s"][0] - (key(row.get("exact_times", "")) == "1")
                times = {"start_time": gtfs_time(first)} if first > starts[0] else {}
                times |= {"end_time": gtfs_time(end)} if last < starts[-1] else {}
                windows += [] if is_gone else [row | times]
        return windows

    def _copy(self, trip: str, dates: Dates, windows: list[Row]) -> str:
        row = self["trips"].rows("trip_id", trip)[0]
        named = {"trip_id": (copy := self._new_id(f"{key(row['trip_id'])}-kept", "trip_id"))}
        self["trips"].added.append(row | named | {"service_id": self._service_of(dates)})
        self["stop_times"].added += [
            call | named for call in self["stop_times"].rows("trip_id", trip)
        ]
        self["frequencies"].added += [window | named for window in windows]
        self.copy_mentions(trip, copy)
        return copy

    def _copy_transfers(self, copies: Mapping[str, Mapping[Dates, str]]) -> None:
        """Rules that name a trip hold for its copies, unless the other trip is gone."""
        transfers = self["transfers"]
        numbers = {
            n for end in ENDS for trip in copies for n in transfers.numbers(end).get(trip, ())
        }
        for row in map(transfers.row, sorted(numbers)):
            cells = [row.get(end, "") for end in ENDS]
            ends = (copies[key(c)].values() if key(c) in copies else [c] for c in cells)
            for pair in itertools.product(*ends):
                transfers.added.append(row | {e: c for e, c in zip(ENDS, pair, strict=True) if c})

    def _service_of(self, dates: Dates) -> str:
        if dates not in self._services:
            self._services[dates] = self._new_id("plan", "service_id")
            self._exceptions(self._services[dates], dates, "1")
        return self._services[dates]

    def _without(self, service: str, dates: Dates) -> str:
        if (key(service), dates) not in self._services:
            copy = self._new_id(f"{key(service)}-other-days", "service_id")
            self._services[key(service), dates], left_out = copy, {*map(gtfs_date, dates)}
            for role in ("calendar", "calendar_dates"):
                for row in self[role].rows("service_id", key(service)):
                    if key(row.get("date", "")).replace("-", "") not in left_out:
                        self[role].added.append(row | {"service_id": copy})
            self._exceptions(copy, dates, "2")
        return self._services[key(service), dates]

    def _exceptions(self, service: str, dates: Dates, kind: str) -> None:
        self["calendar_dates"].added += [
            {"service_id": service, "date": gtfs_date(date), "exception_type": kind}
            for date in sorted(dates)
        ]
