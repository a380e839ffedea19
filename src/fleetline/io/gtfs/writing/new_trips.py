"""Write a plan's new trips into the source feeds.

A new trip copies the rows of a published one that has its stops, so that headsigns, shapes and
other columns survive. Only a trip that goes where none of those does is written from scratch.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from fleetline.io.gtfs.writing.block_ids import BlockIds
from fleetline.io.gtfs.writing.edited_feed import ENDS, EditedFeed
from fleetline.io.gtfs.writing.files import Row, code, gtfs_time, key
from fleetline.io.gtfs.writing.new_routes import add_route, add_short_turn_route
from fleetline.io.gtfs.writing.new_shapes import NewShapes, Part, on_new_route, units_per_metre
from fleetline.io.gtfs.writing.rows import call_rows, on_its_day, stop_row
from fleetline.io.gtfs.writing.templates import Stops, Template, Templates, nearest_in_time
from fleetline.model.clock import parse_clock
from fleetline.model.directions import agreement
from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service
from fleetline.model.source import Source
from fleetline.model.timetable import NEW, Calls

_WINDOW = ("start_pickup_drop_off_window", "end_pickup_drop_off_window")
_TIMES = ("arrival_time", "departure_time")
_ROUTE_ENDS = ("from_route_id", "to_route_id")
# These columns of trips.txt hold for any trip of a line, whatever its pattern.
_LINE_COLUMNS = ("route_id", "wheelchair_accessible", "bikes_allowed", "cars_allowed")


class NewTrips:
    """Adds the service's new trips to `edits`, which has an edited feed for each source feed."""

    def __init__(
        self,
        service: Service,
        source: Source,
        edits: Sequence[EditedFeed],
        periods: Sequence[Scenario],
        blocks: BlockIds,
        dates: Sequence[dt.date],
        prefix: str,
    ) -> None:
        """The ids of the trips start with `prefix`, which names their day where there are
        several."""
        self._dates, self._prefix = dates, prefix
        self.ids: list[str] = service.timetable.trips.id.tolist()  # as they are written
        self.notes: list[Note] = []
        self._service = service
        self._timetable = service.timetable
        self._edits = edits
        every = [line for period in periods for line in period.network.lines]
        self._lines = {line.id: line for line in every}
        self._with_own_shapes = {line.id for line in every if line.has_own_shapes}
        self._shapes = NewShapes(periods, service.timetable.places)
        self._blocks = blocks
        self._templates = Templates(source, service.timetable)
        self._written: dict[object, str] = {}
        self._links: set[tuple[int, tuple[str, str]]] = set()
        self._rows = cache(self._read_rows)
        self._route = cache(self._find_or_add_route)
        self._most_like = cache(self._find_most_like)
        self._stop = cache(self._find_or_add_stop)
        self._new_pattern_row = cache(self._find_new_pattern_row)

    def write(self) -> dict[int, list[str]]:
        """Add all new trips. Returns the trip_ids of each whose template the service names."""
        trips = self._timetable.trips
        names = {}
        for trip in np.flatnonzero(trips.published == NEW).tolist():
            line = self._timetable.lines[trips.line[trip]]
            calls = self._timetable.calls[trips.calls[trip]]
            stops, start_s = tuple(calls.stops.tolist()), trips.start_s[trip]
            if template := self._templates.by_trip.get(int(self._service.template[trip])):
                names[trip] = self._copy(template, trip, calls)
            elif template := self._templates.nearest(line, stops, start_s):
                self._copy(template, trip, calls)
            elif template := self._templates.nearest(self._parent(line), stops, start_s):
                self._copy(template, trip, calls, self._route(line, template.feed))
            else:
                self._write_new_pattern(line, trip, calls)
        return names

    def _parent(self, line: str) -> str:
        """Return the line that a short turn runs along, and "" for any other line."""
        part_of = self._lines[line].part_of if line in self._lines else None
        return part_of[0] if part_of else ""

    def _add(
        self, feed: int, trip: int, day: int, row: Row, calls: Sequence[Row], part: int = 0
    ) -> Row:
        """Add a row of trips.txt and its calls, with a new id, service and block; return it."""
        trips = self._timetable.trips
        edit = self._edits[feed]
        name = edit.free_id(self._prefix + trips.id[trip] + (f".{part}" if part else ""), "trip_id")
        if not part:
            self.ids[trip] = name
        block = self._blocks.name(trip, feed, day)
        row = {title: cell for title, cell in row.items() if title != "trip_short_name"}
        row |= {"trip_id": name, "service_id": edit.service_on(self._dates, day), "block_id": block}
        edit["trips"].added.append(row)
        for call in calls:
            call["trip_id"] = name
        edit["stop_times"].added += calls
        return row

    def _copy(self, template: Template, trip: int, calls: Calls, route: str = "") -> list[str]:
        """Write a trip as a retimed copy of each part of a template, and return the new ids.

        The parts are linked as the template's are. Portions of a train share the part that they run
        together. A short turn gives its own `route`. A part that is left with no ride is not
        written, and its id is "".
        """
        edit = self._edits[template.feed]
        trips, places = self._timetable.trips, self._timetable.places
        names = []
        day, start_s = on_its_day(trips.start_s[trip], edit.feed.day_starts_s, template.day)
        stops = [key(self._stop(template.feed, stop)) for stop in calls.stops.tolist()]
        numbers = dict(zip(stops, calls.stops.tolist(), strict=True))
        published: Sequence[Part] = [self._rows(template.feed, part) for part in template.parts]
        per_m = units_per_metre(published[0], template.calls.km[1 : len(published[0])].sum())
        has_own_shapes = self._timetable.lines[trips.line[trip]] in self._with_own_shapes
        ridden = tuple((calls.in_service or calls).stops.tolist())
        if is_rerouted := has_own_shapes and ridden != template.stops:
            published = on_new_route(published, stops)
        is_exact = not is_rerouted and np.array_equal(calls.departure_s, template.calls.departure_s)
        parts = _retimed(published, stops, calls, start_s, is_exact=is_exact)
        terminus = ridden[-1]
        for number, (part, rows) in enumerate(zip(template.parts, parts, strict=True)):
            if len({row.get("stop_id") for row in rows}) < 2:
                names.append("")
                continue
            row = edit.trip(part)
            if route:
                row["route_id"] = route
            if terminus != template.stops[-1]:
                row = _signed_for(places.public_name[terminus], row, rows)
            departures = [(call.get("stop_id"), call.get("departure_time")) for call in rows[:-1]]
            same = template.feed, row["route_id"], *departures, rows[-1].get("stop_id")
            if len(template.parts) > 1 and same in self._written:
                names.append(self._written[same])
                continue
            if is_rerouted:
                fixed = [call for call in rows if key(call.get("stop_id", "")) in numbers]
                self._shapes.give(
                    edit, row, fixed, [numbers[key(c["stop_id"])] for c in fixed], per_m
                )
            row = self._add(template.feed, trip, day, row, rows, number)
            names.append(row["trip_id"])
            edit.copy_mentions(part, row, rows)
            if len(template.parts) > 1:
                self._written[same] = names[-1]
        self._link_parts(template, names, route)
        return names

    def _link_parts(self, template: Template, names: Sequence[str], route: str) -> None:
        """Link the parts of a new trip as its template's are, unless another portion has."""
        transfers = self._edits[template.feed]["transfers"]
        for (part, next_part), link in zip(pairwise(template.parts), pairwise(names), strict=True):
            if not all(link) or (template.feed, link) in self._links:
                continue
            self._links.add((template.feed, link))
            for row in transfers.rows("from_trip_id", part):
                if key(row.get("to_trip_id", "")) == next_part:
                    routes = {end: route for end in _ROUTE_ENDS if route and row.get(end)}
                    transfers.added.append(row | routes | dict(zip(ENDS, link, strict=True)))

    def _write_new_pattern(self, line: str, trip: int, calls: Calls) -> None:
        """Write a trip whose stops no published trip of its line has."""
        stops = tuple(calls.stops.tolist())
        start_s = self._timetable.trips.start_s[trip]
        if line in self._templates.by_line:
            feed, row = self._new_pattern_row(line, stops)
        else:
            feed = self._feed_for(line)
            similar = self._most_like(line, feed)
            row = {title: similar[title] for title in _LINE_COLUMNS if title in similar}
            row["route_id"] = self._route(line, feed)
            row["direction_id"] = str(self._timetable.trips.direction[trip])
            row["trip_headsign"] = self._timetable.places.public_name[stops[-1]]
        # A night trip stays on the service day of the line's other trips at that time.
        others = self._templates.by_line.get(self._parent(line) or line, {}).values()
        nearest = nearest_in_time([other for pattern in others for other in pattern], start_s)
        day = min(nearest.day, 0) if nearest else 0
        day, start_s = on_its_day(start_s, self._edits[feed].feed.day_starts_s, day)
        rows = list(call_rows(calls, start_s, [self._stop(feed, stop) for stop in stops]))
        if line in self._with_own_shapes:
            self._shapes.give(self._edits[feed], row := dict(row), rows, stops, 0)
        self._add(feed, trip, day, row, rows)

    def _find_new_pattern_row(self, line: str, stops: Stops) -> tuple[int, Row]:
        """Return a feed, and a row of trips.txt, for a new pattern of a published line.

        The row follows the trip that best agrees with these stops, or else most runs against them.
        """
        places = self._timetable.places
        fits = {
            pattern: agreement(places, np.array(stops), np.array(pattern))
            for pattern in self._templates.by_line[line]
        }
        pattern = max(fits, key=lambda other: (fits[other] > 0, abs(fits[other])))
        template = self._templates.by_line[line][pattern][0]
        similar = self._edits[template.feed].trip(template.parts[0])
        row = {title: similar[title] for title in _LINE_COLUMNS if title in similar}
        if (label := code(similar, "direction_id")) in ("0", "1"):
            row["direction_id"] = label if fits[pattern] >= 0 else str(1 - int(label))
        if "trip_headsign" in similar:
            same_end = pattern[-1] == stops[-1]
            row["trip_headsign"] = similar["trip_headsign"] if same_end else places.name[stops[-1]]
        return template.feed, row

    def _stops_of(self, line: str) -> set[int]:
        timetable = self._timetable
        of_line = timetable.trips.line == timetable.lines.index(line)
        call_lists = np.unique(timetable.trips.calls[of_line])
        return {stop for calls in call_lists for stop in timetable.calls[calls].stops.tolist()}

    def _feed_for(self, line: str) -> int:
        """Return the number of the feed that has most of a new line's stops."""
        stops = {self._timetable.places.id[stop] for stop in self._stops_of(line)}
        return int(np.argmax([len(stops & edit.feed.stop_ids.keys()) for edit in self._edits]))

    def _find_or_add_route(self, line: str, feed: int) -> str:
        """Return a new line's route_id, and add the route if the feed lacks it."""
        edit = self._edits[feed]
        if known := edit["routes"].rows("route_id", line):
            return known[0]["route_id"]
        if any(row["route_id"] == line for row in edit["routes"].added):
            return line
        similar = self._most_like(line, feed)
        route = edit["routes"].rows("route_id", key(similar["route_id"]))[0] if similar else {}
        names = {line: self._lines[line].name}
        if route and self._parent(line):
            add_short_turn_route(edit, self._lines[line], route)
        else:
            add_route(edit, self._lines[line], route)
            if like := route.get("route_short_name") or route.get("route_long_name"):
                self.notes.append(note("export-new-line-like", lines=names, name=like))
            else:
                self.notes.append(note("export-new-line-bare", lines=names))
        return line

    def _find_most_like(self, line: str, feed: int) -> Row:
        """Return a row of trips.txt of the pattern that shares most stops with a new line: among
        its parent's, or else among those of its mode. It is empty if the feed has none."""
        stops, mode = self._stops_of(line), self._lines[line].mode
        others = [other.id for other in self._lines.values() if other.mode == mode]
        patterns = [
            (other == self._parent(line), len(stops.intersection(pattern)), templates[0])
            for other in (self._parent(line), *others)
            for pattern, templates in self._templates.by_line.get(other, {}).items()
            if templates[0].feed == feed
        ]
        if not patterns:
            return {}
        *_, template = max(patterns, key=lambda each: each[:2])
        return self._edits[feed].trip(template.parts[0])

    def _find_or_add_stop(self, feed: int, stop: int) -> str:
        """Return a stop's id as the feed spells it, and add the stop if the feed lacks it."""
        edit = self._edits[feed]
        network_id = self._timetable.places.id[stop]
        if known := edit["stops"].rows("stop_id", edit.feed.stop_ids.get(network_id, "")):
            return known[0]["stop_id"]
        if all(row["stop_id"] != network_id for row in edit["stops"].added):
            edit["stops"].added.append(stop_row(self._timetable.places, stop))
        return network_id

    def _read_rows(self, feed: int, trip: str) -> list[tuple[str, Row]]:
        """Return a trip's rows of stop_times.txt in order, each with its stop; "" if on demand."""
        rows = self._edits[feed]["stop_times"].rows("trip_id", trip)
        rows.sort(key=lambda row: float(row.get("stop_sequence") or 0))
        return [
            ("" if key(row.get(_WINDOW[0], "")) else key(row.get("stop_id", "")), row)
            for row in rows
        ]


def _signed_for(terminus: str, trip: Row, calls: Sequence[Row]) -> Row:
    """Return the row of a trip that now ends at `terminus`, and clear the signs of its calls."""
    is_signed = "trip_headsign" in trip or any(call.get("stop_headsign") for call in calls)
    for call in calls:
        call.pop("stop_headsign", None)
    return trip | {"trip_headsign": terminus} if is_signed else trip


def _retimed(
    parts: Sequence[Part],
    stops: Sequence[str],
    calls: Calls,
    start_s: float,
    *,
    is_exact: bool,
) -> Iterator[list[Row]]:
    """Yield the rows of stop_times.txt of each part of a template, with a new trip's times.

    Rows at stops that the new trip does not serve are left out. A row with no times stays so if the
    trip `is_exact` as a copy. Otherwise a reader would interpolate other times than the plan's, so
    it gets those, marked as approximate.
    """
    arrivals, departures = (
        [gtfs_time(time_s) for time_s in (start_s + offsets_s).tolist()]
        for offsets_s in (calls.arrival_s, calls.departure_s)
    )
    rules = {"pickup_type": calls.pickup, "drop_off_type": calls.drop_off}
    call = -1
    # Once the template has left the stop of that call, a later row there is another visit.
    has_left = True
    for part in parts:
        rows: list[Row] = []
        for i, (stop, template) in enumerate(part):
            if not stop:
                rows.append(_moved_window(part, i, start_s + calls.departure_s[max(call, 0)]))
                continue
            # One call may have several rows: where a vehicle is held, or where two parts meet.
            arrives = call + 1 < len(stops) and stop == stops[call + 1]
            if arrives:
                call += 1
            elif has_left or stop != stops[call]:
                has_left = True
                continue
            has_left = False
            leaves = i + 1 < len(part) and part[i + 1][0] != stop
            row = template | {"arrival_time": arrivals[call] if arrives else departures[call]}
            row["departure_time"] = departures[call] if leaves else row["arrival_time"]
            if not any(key(template.get(column, "")) for column in _TIMES):
                row |= dict.fromkeys(_TIMES, "") if is_exact else {"timepoint": "0"}
            if 0 < call < len(stops) - 1:
                for column, is_open in rules.items():
                    if not is_open[call]:
                        row[column] = "1"
                    elif arrives and leaves and code(row, column) == "1":
                        row[column] = "0"
            rows.append(row)
        yield rows


def _moved_window(part: Part, index: int, departure_s: float) -> Row:
    """Move an on-demand row's time window by as much as the timed call before it has moved.

    That call, or the first if none comes before, now leaves at `departure_s`.
    """
    nearest_first = (*part[index::-1], *part)
    timed = [row for stop, row in nearest_first if stop and key(row.get("departure_time", ""))]
    shift_s = departure_s - _seconds(timed[0]["departure_time"])
    row = part[index][1]
    return row | {
        column: gtfs_time(max(_seconds(row[column]) + shift_s, 0))
        for column in _WINDOW
        if key(row.get(column, ""))
    }


def _seconds(cell: str) -> float:
    return round(60 * (parse_clock(cell) or 0))
