"""Present a plan's timetable as summary figures, a table of blocks, and printed departures."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import polars as pl

from fleetline.model.arrays import Ints
from fleetline.model.clock import DAY_S, format_clock
from fleetline.model.directions import positions_in_order
from fleetline.model.service import Service
from fleetline.model.summary import ExportDates
from fleetline.model.timetable import NEW, Calls, Timetable
from fleetline.report.geography import Stations

_Stations: TypeAlias = tuple[int, ...]

# A printed timetable has room for this many columns of stops.
_MAIN_STOPS = 8
_AROUND_S = 1_800  # Unchanged trips this close to the new ones are printed too, for context.


class Direction(NamedTuple):
    """Trips that call at their shared stops in the same order, and so fit one table."""

    stops: list[str]  # the names of the main stops, which are the table's columns
    minutes: dict[int, list[int | None]]  # by trip, in running order; None where it does not call


def schedule_summary(
    service: Service, summary: Mapping[str, Any], dates: Sequence[dt.date]
) -> dict[str, Any]:
    """Return the timetable's figures for `summary.json`, given the rest of that `summary`."""
    start, end = map(clock, service.span_s)
    today = summary.get("today") or (summary if summary["service"] == "today" else {})
    return {
        "vehicles": service.vehicles,
        "today_vehicles": today.get("vehicles"),
        "start": start,
        "end": end,
        "new_trips": int((service.timetable.trips.published == NEW).sum()),
        "replaced_trips": len(service.replaced),
        "dates": {"first": str(min(dates)), "last": str(max(dates)), "count": len(dates)},
    }


def when_it_runs(dates: ExportDates) -> str:
    """Finish a sentence such as "The timetable runs"."""
    if dates.count == 1:
        return f"on {dates.first} only"
    return f"on {dates.count:,} days from {dates.first} to {dates.last}"


def blocks_table(
    service: Service, trip_ids: Sequence[str], block_ids: Sequence[str | None]
) -> pl.DataFrame:
    """Return each vehicle's trips in order, with the deadhead and layover before each.

    The table covers the study's periods, widened to include every trip that is new or changes
    block.
    """
    timetable = service.timetable
    block = timetable.trips.block
    changed = service.is_changed
    from_s = timetable.trips.start_s[changed].min(initial=service.span_s[0])
    rows = np.flatnonzero(
        timetable.under_way(from_s, timetable.end_s[changed].max(initial=service.span_s[1]))
    )
    _, first, number = np.unique(block[rows], return_index=True, return_inverse=True)
    # Vehicles are numbered from 1, in the order of their first trips.
    vehicle = np.argsort(np.argsort(first))[number] + 1
    rows, vehicle = rows[np.argsort(vehicle, kind="stable")], np.sort(vehicle)
    trips = timetable.trips.take(rows)
    stops = pl.Series(timetable.places.id)
    is_linked = service.next_trip >= 0
    before_s = np.zeros(len(is_linked))
    before_s[service.next_trip[is_linked]] = service.deadhead_s[is_linked]
    end_s, deadhead_s = timetable.end_s[rows], before_s[rows]
    layover_s = trips.start_s - np.roll(end_s, 1) - deadhead_s
    layover_s[np.diff(vehicle, prepend=0) > 0] = np.nan
    columns = {
        "block_id": [block_ids[trip] for trip in rows.tolist()],
        "trip": [trip_ids[trip] for trip in rows.tolist()],
        "line": [timetable.lines[line] for line in trips.line],
        "from": stops.gather(timetable.first_stop[rows]),
        "departure": [clock(s, seconds=True) for s in trips.start_s.tolist()],
        "to": stops.gather(timetable.last_stop[rows]),
        "arrival": [clock(s, seconds=True) for s in end_s.tolist()],
    }
    return pl.DataFrame(columns, dict.fromkeys(columns, pl.String)).select(
        pl.Series("vehicle", vehicle),
        pl.all(),
        empty_min=pl.Series(deadhead_s / 60),
        standing_min=pl.Series(layover_s / 60).fill_nan(None),
    )


def departures_table(service: Service) -> pl.DataFrame:
    """Return the departures at the main stops of each direction of each line that has new trips.
    They share one sheet, so each direction starts with a row that names its stops."""
    timetable = service.timetable
    trips, names = timetable.trips, timetable.places.public_name
    directions = Directions(timetable)
    is_new = trips.published == NEW
    rows: list[list[str | None]] = []
    for number in np.unique(trips.line[is_new]).tolist():
        line = timetable.lines[number]
        shown = (trips.line == number) & timetable.in_service
        new_starts_s = trips.start_s[shown & is_new]
        shown &= trips.start_s > new_starts_s.min() - _AROUND_S
        shown &= trips.start_s < new_starts_s.max() + _AROUND_S
        for direction in directions.of(np.flatnonzero(shown)):
            rows.append([line, "Trip", "To", *direction.stops])
            for trip, minutes in direction.minutes.items():
                end = names[served_stops(timetable.calls[trips.calls[trip]])[-1]]
                times = [None if minute is None else clock(60 * minute) for minute in minutes]
                rows.append([line, "new" if is_new[trip] else "as today", end, *times])
            rows.append([])
    titles = ["line", "trip", "to"]
    width = max([_MAIN_STOPS, *(len(row) - len(titles) for row in rows)])
    titles += [f"stop {i + 1}" for i in range(width)]
    padded = [[cell or None for cell in row] + [None] * (len(titles) - len(row)) for row in rows]
    return pl.DataFrame(padded, dict.fromkeys(titles, pl.String), orient="row")


class Directions:
    """Lays out a timetable's trips as tables of their times at the main stops.

    Stops are compared by station, so that a trip from another platform keeps its time in a column.
    """

    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable
        self._stations = Stations(timetable.places)
        trips = timetable.trips
        of_line: dict[int, set[int]] = defaultdict(set)
        for line, pattern in np.unique(np.column_stack((trips.line, trips.calls)), axis=0).tolist():
            of_line[line].update(self._served(pattern))
        self._line_counts = Counter(station for served in of_line.values() for station in served)

    def of(self, trips: Ints) -> list[Direction]:
        """Group some trips of one line by direction.

        Longer patterns come first. A pattern joins the direction with which it shares most stops.
        It starts a new one unless it shares half of its stops, and calls at all of those in order.
        """
        patterns = self._timetable.trips.calls[trips]
        served = {pattern: self._served(pattern) for pattern in np.unique(patterns).tolist()}
        # Each direction's stations, with the positions along them of each sequence that joined it.
        ways: dict[_Stations, dict[_Stations, list[int]]] = {}
        for stations in sorted(dict.fromkeys(served.values()), key=len, reverse=True):
            fits = {way: at for way in ways if (at := positions_in_order(way, stations))}
            shared = {way: len(at) - at.count(-1) for way, at in fits.items()}
            if max(shared.values(), default=0) >= max(len(stations) / 2, 2):
                way = max(shared, key=shared.__getitem__)
                ways[way][stations] = fits[way]
            else:
                ways[stations] = {stations: list(range(len(stations)))}
        directions = []
        for way, joined in ways.items():
            positions = {pattern: joined[s] for pattern, s in served.items() if s in joined}
            members = trips[np.isin(patterns, list(positions))]
            directions.append(self._table(way, positions, members.tolist()))
        return directions

    def _served(self, pattern: int) -> _Stations:
        return tuple(self._stations.of_place[served_stops(self._timetable.calls[pattern])].tolist())

    def _table(
        self, way: _Stations, positions: Mapping[int, list[int]], trips: list[int]
    ) -> Direction:
        """Time the trips at the main stops. `positions` places each pattern's calls on `way`."""
        timetable = self._timetable
        offsets_s = {}  # by pattern, then by position along `way`
        for pattern, along in positions.items():
            times_s = zip(along, served_times_s(timetable.calls[pattern]), strict=True)
            offsets_s[pattern] = {i: at_s for i, at_s in times_s if i >= 0}
        main = self._main_stops(way, [list(calls) for calls in offsets_s.values()])
        start_s = timetable.trips.start_s
        at_s = {trip: offsets_s[timetable.trips.calls[trip]] for trip in trips}
        # Trips start at different stops, so they are ordered at the stop that most patterns serve.
        common = max(range(len(way)), key=lambda i: sum(i in each for each in offsets_s.values()))
        minutes = {
            t: [int((start_s[t] + at_s[t][i]) // 60) if i in at_s[t] else None for i in main]
            for t in sorted(trips, key=lambda t: start_s[t] + at_s[t].get(common, 0))
        }
        return Direction([self._stations.names[way[i]] for i in main], minutes)

    def _main_stops(self, way: _Stations, patterns: Iterable[list[int]]) -> list[int]:
        """Return the positions along `way` that get a column.

        They are both termini, and the stop with most lines in each stretch between them. A pattern
        that would show fewer than two times adds its ends. A station that is passed twice gets a
        column for each visit, or a trip that calls there could seem not to.
        """
        stretches = np.array_split(np.array(way[1:-1], np.int64), _MAIN_STOPS - 2)
        hubs = (max(s.tolist(), key=self._line_counts.__getitem__) for s in stretches if len(s))
        main = {way[0], *hubs, way[-1]}
        for along in patterns:
            if sum(way[i] in main for i in along) < 2:
                main |= {way[along[0]], way[along[-1]]}
        return [i for i, station in enumerate(way) if station in main]


def served_stops(calls: Calls) -> Ints:
    """Return the stops at which passengers may board or alight."""
    stops: Ints = calls.stops[calls.pickup | calls.drop_off]
    return stops


def served_times_s(calls: Calls) -> list[float]:
    """Return the departure from each of the `served_stops`, but the arrival at the last."""
    served = calls.pickup | calls.drop_off
    return [*calls.departure_s[served][:-1].tolist(), float(calls.arrival_s[served][-1])]


def clock(at_s: float, *, seconds: bool = False) -> str:
    """Format a time of day. A negative time is shown on the clock of the day before."""
    if at_s < 0:
        at_s += DAY_S
    return format_clock(at_s / 60, seconds=seconds)
