"""A plan's trips written into the source feeds, each like the one that it replaces."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from fleetline.model.clock import parse_clock
from fleetline.model.compass import agreement
from fleetline.model.network import Line
from fleetline.model.schedule import Schedule
from fleetline.model.source import Source
from fleetline.model.timetable import NEW, Calls
from fleetline.outputs.gtfs.block_ids import BlockIds
from fleetline.outputs.gtfs.edited_feed import EditedFeed
from fleetline.outputs.gtfs.files import Row, gtfs_time, key
from fleetline.outputs.gtfs.rows import call_rows, on_its_day, route_row, stop_row

_WINDOW = ("start_pickup_drop_off_window", "end_pickup_drop_off_window")
_OF_THE_LINE = ("route_id", "wheelchair_accessible", "bikes_allowed", "cars_allowed")


class _Model(NamedTuple):
    """A published ride, which may be several of its feed's trips."""

    feed: int
    parts: tuple[str, ...]
    start_s: float
    day: int  # of its service, after the scenario's


class NewTrips:
    def __init__(
        self,
        schedule: Schedule,
        source: Source,
        edits: Sequence[EditedFeed],
        lines: Mapping[str, Line],
        blocks: BlockIds,
    ) -> None:
        self._blocks, self._published = blocks, dict[int, _Model]()
        self._schedule, self._edits, self._lines = schedule, edits, lines
        self._timetable, today = schedule.timetable, source.timetable
        self._models: dict[str, dict[tuple[int, ...], list[_Model]]] = defaultdict(dict)
        number = [self._timetable.places.index[stop] for stop in today.places.id]
        ways = [
            own and tuple(number[s] for s in own.stops.tolist())
            for own in (c.in_service for c in today.calls)
        ]
        rides = source.runs.filter("original").group_by("trip", maintain_order=True)
        for trip, feeds, parts, days in rides.agg("feed", "trip_id", "day").iter_rows():
            if stops := ways[today.trips.calls[trip]]:
                model = _Model(feeds[0], tuple(parts), today.trips.start_s[trip], days[0])
                self._published[trip] = model
                self._models[today.lines[today.trips.line[trip]]].setdefault(stops, []).append(
                    model
                )
        self._written: dict[object, str] = {}
        self._rows, self._route = cache(self._read_rows), cache(self._added_route)
        self._stop, self._like = cache(self._stop_id), cache(self._most_like)

    def write(self) -> dict[int, list[str]]:
        """Returns the ids that each copy of a published ride has, part by part."""
        trips, names = self._timetable.trips, {}
        for trip in np.flatnonzero(trips.published == NEW).tolist():
            line = self._timetable.lines[trips.line[trip]]
            calls = self._timetable.calls[trips.calls[trip]]
            if model := self._published.get(int(self._schedule.model[trip])):
                names[trip] = self._as(model, trip, calls)
            elif models := self._models[line].get(tuple(calls.stops.tolist())):
                nearest = min(models, key=lambda own: abs(own.start_s - trips.start_s[trip]))
                self._as(nearest, trip, calls)
            else:
                self._afresh(line, trip, calls)
        return names

    def _add(
        self, feed: int, trip: int, day: int, row: Row, calls: Sequence[Row], part: int = 0
    ) -> str:
        trips, edit = self._timetable.trips, self._edits[feed]
        name = edit.free_id(trips.id[trip] + (f".{part}" if part else ""), "trip_id")
        block = self._blocks.name(trip, feed, day)
        row = {title: cell for title, cell in row.items() if title != "trip_short_name"}
        edit["trips"].added.append(
            row | {"trip_id": name, "service_id": edit.service_on(day), "block_id": block}
        )
        for call in calls:
            call["trip_id"] = name
        edit["stop_times"].added += calls
        return name

    def _as(self, model: _Model, trip: int, calls: Calls) -> list[str]:
        """Part for part, with the links between those. Portions of a train share their trunk."""
        edit, names = self._edits[model.feed], []
        day, start_s = on_its_day(
            self._timetable.trips.start_s[trip] + edit.feed.ahead_s, model.day
        )
        stops = [
            edit.feed.stop_ids[self._timetable.places.id[stop]] for stop in calls.stops.tolist()
        ]
        parts = _retimed(
            [self._rows(model.feed, part) for part in model.parts], stops, calls, start_s
        )
        for number, (part, rows) in enumerate(zip(model.parts, parts, strict=True)):
            row = edit["trips"].rows("trip_id", part)[0]
            same = (model.feed, *((r.get("stop_id"), r.get("departure_time")) for r in rows[:-1]))
            if len(model.parts) > 1 and same in self._written:
                names.append(self._written[same])
                continue
            names.append(self._add(model.feed, trip, day, row, rows, number))
            edit.copy_mentions(part, names[-1])
            if len(model.parts) > 1:
                self._written[same] = names[-1]
        for i, part in enumerate(model.parts[:-1]):
            for row in edit["transfers"].rows("from_trip_id", part):
                if key(row.get("to_trip_id", "")) == model.parts[i + 1]:
                    edit["transfers"].added.append(
                        row | {"from_trip_id": names[i], "to_trip_id": names[i + 1]}
                    )
        return names

    def _afresh(self, line: str, trip: int, calls: Calls) -> None:
        """For stops that no trip of the line has."""
        stops = tuple(calls.stops.tolist())
        if self._models[line]:
            feed, row = self._like(line, stops)
        else:
            feed, route = self._route(line, self._home(line))
            row = {"route_id": route, "direction_id": str(self._timetable.trips.direction[trip])}
        edit = self._edits[feed]
        day, start_s = on_its_day(self._timetable.trips.start_s[trip] + edit.feed.ahead_s)
        self._add(
            feed, trip, day, row, [*call_rows(calls, start_s, [self._stop(feed, s) for s in stops])]
        )

    def _most_like(self, line: str, stops: tuple[int, ...]) -> tuple[int, Row]:
        """The feed, and a row after the line's trip that most runs this way, or against it."""
        places = self._timetable.places
        fits = {
            way: agreement(places, np.array(stops), np.array(way)) for way in self._models[line]
        }
        way = max(fits, key=lambda own: (fits[own] > 0, abs(fits[own])))
        model = self._models[line][way][0]
        like = self._edits[model.feed]["trips"].rows("trip_id", model.parts[0])[0]
        row = {title: like[title] for title in _OF_THE_LINE if title in like}
        if (label := key(like.get("direction_id", ""))) in ("0", "1"):
            row["direction_id"] = label if fits[way] >= 0 else str(1 - int(label))
        if "trip_headsign" in like:
            row["trip_headsign"] = (
                like["trip_headsign"] if way[-1] == stops[-1] else places.name[stops[-1]]
            )
        return model.feed, row

    def _home(self, line: str) -> int:
        """The feed that has most of a new line's stops."""
        timetable = self._timetable
        kinds = np.unique(
            timetable.trips.calls[timetable.trips.line == timetable.lines.index(line)]
        )
        stops = {
            timetable.places.id[stop] for kind in kinds for stop in timetable.calls[kind].stops
        }
        return int(np.argmax([len(stops & edit.feed.stop_ids.keys()) for edit in self._edits]))

    def _added_route(self, line: str, feed: int) -> tuple[int, str]:
        """A route that the feed has, but does not run that day, is taken up again."""
        routes, agencies = (self._edits[feed][role] for role in ("routes", "agency"))
        if known := routes.rows("route_id", line):
            return feed, known[0]["route_id"]
        row = route_row(self._lines[line])
        for numbers in [*agencies.numbers("agency_id").values()][:1]:
            row["agency_id"] = agencies.row(numbers[0])["agency_id"]
        routes.added.append(row)
        return feed, line

    def _stop_id(self, feed: int, stop: int) -> str:
        """As the feed spells it. One that it lacks is added."""
        edit, ours = self._edits[feed], self._timetable.places.id[stop]
        if known := edit["stops"].rows("stop_id", edit.feed.stop_ids.get(ours, "")):
            return known[0]["stop_id"]
        edit["stops"].added.append(stop_row(self._timetable.places, stop))
        return ours

    def _read_rows(self, feed: int, trip: str) -> list[tuple[str, Row]]:
        """A trip's rows of stop_times.txt in order, each with its stop."""
        rows = self._edits[feed]["stop_times"].rows("trip_id", trip)
        rows.sort(key=lambda row: float(row.get("stop_sequence") or 0))
        return [
            ("" if key(row.get(_WINDOW[0], "")) else key(row.get("stop_id", "")), row)
            for row in rows
        ]


def _retimed(
    parts: Sequence[Sequence[tuple[str, Row]]], stops: Sequence[str], calls: Calls, start_s: float
) -> Iterator[list[Row]]:
    """Rows at stops that the ride does not serve are left out. An on-demand row's window moves
    with the call before it, or else with the first."""
    arrivals, departures = (
        [gtfs_time(s) for s in (start_s + own).tolist()]
        for own in (calls.arrival_s, calls.departure_s)
    )
    call = -1
    for part in parts:
        rows: list[Row] = []
        for i, (stop, model) in enumerate(part):
            if not stop:
                was = [
                    r for s, r in (*part[i::-1], *part) if s and key(r.get("departure_time", ""))
                ]
                by_s = (
                    start_s + calls.departure_s[max(call, 0)] - _seconds(was[0]["departure_time"])
                )
                rows.append(
                    model
                    | {
                        t: gtfs_time(max(_seconds(model[t]) + by_s, 0))
                        for t in _WINDOW
                        if key(model.get(t, ""))
                    }
                )
                continue
            onward = call + 1 < len(stops) and stop == stops[call + 1]
            if onward or (call >= 0 and stop == stops[call]):
                call += onward
                leaves = i + 1 < len(part) and part[i + 1][0] != stop
                row = model | {"arrival_time": (arrivals if onward else departures)[call]}
                row["departure_time"] = departures[call] if leaves else row["arrival_time"]
                for rule, is_open in (
                    ("pickup_type", calls.pickup),
                    ("drop_off_type", calls.drop_off),
                ):
                    if (
                        0 < call < len(stops) - 1
                        and onward
                        and leaves
                        and (key(row.get(rule, "")) != "1") != is_open[call]
                    ):
                        row[rule] = "0" if is_open[call] else "1"
                rows.append(row)
        yield rows


def _seconds(cell: str) -> float:
    return round(60 * (parse_clock(cell) or 0))
