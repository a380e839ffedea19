"""Present a plan's timetable as summary figures, a table of blocks, and printed departures."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fleetline.model.arrays import Ints
from fleetline.model.clock import DAY_S, format_clock
from fleetline.model.directions import positions_along
from fleetline.model.schedule import Schedule
from fleetline.model.timetable import NEW, Timetable

_MAIN_STOPS = 8
_AROUND_S = 1_800  # Unchanged trips this close to the new ones are printed too, for context.


class PrintedTimetable(NamedTuple):
    """The departures of one line in one direction, at its main stops.

    Each trip holds whether it is new, the name of its last stop, and its time at each main stop.
    """

    line: str
    stops: list[str]
    trips: list[tuple[bool, str, list[str]]]


def schedule_summary(schedule: Schedule, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the timetable's figures for `summary.json`, given the rest of that `summary`."""
    start, end = map(_clock, schedule.span_s)
    today = summary.get("today") or (summary if summary["service"] == "today" else {})
    return {
        "vehicles": schedule.vehicles,
        "today_vehicles": today.get("vehicles"),
        "start": start,
        "end": end,
        "new_trips": int((schedule.timetable.trips.published == NEW).sum()),
        "replaced_trips": len(schedule.replaced),
    }


def blocks_table(schedule: Schedule, block_ids: Sequence[str | None]) -> pl.DataFrame:
    """Return each vehicle's trips in order, with the deadhead and layover before each.

    The table covers the study's periods, widened to include every trip that is new or changes
    block.
    """
    timetable = schedule.timetable
    block = timetable.trips.block
    changed = (timetable.trips.published == NEW) | schedule.reblocked
    from_s = timetable.trips.start_s[changed].min(initial=schedule.span_s[0])
    rows = np.flatnonzero(
        timetable.under_way(from_s, timetable.end_s[changed].max(initial=schedule.span_s[1]))
    )
    _, first, number = np.unique(block[rows], return_index=True, return_inverse=True)
    # Vehicles are numbered from 1, in the order of their first trips.
    vehicle = np.argsort(np.argsort(first))[number] + 1
    rows, vehicle = rows[np.argsort(vehicle, kind="stable")], np.sort(vehicle)
    trips = timetable.trips.take(rows)
    stops = pl.Series(timetable.places.id)
    end_s, deadhead_s = timetable.end_s[rows], schedule.deadhead_s[rows]
    layover_s = trips.start_s - np.roll(end_s, 1) - deadhead_s
    layover_s[np.diff(vehicle, prepend=0) > 0] = np.nan
    columns = {
        "block_id": [block_ids[trip] for trip in rows.tolist()],
        "trip": trips.id.tolist(),
        "line": [timetable.lines[line] for line in trips.line],
        "from": stops.gather(timetable.first_stop[rows]),
        "departure": [_clock(s, seconds=True) for s in trips.start_s.tolist()],
        "to": stops.gather(timetable.last_stop[rows]),
        "arrival": [_clock(s, seconds=True) for s in end_s.tolist()],
    }
    return pl.DataFrame(columns, dict.fromkeys(columns, pl.String)).select(
        pl.Series("vehicle", vehicle),
        pl.all(),
        empty_min=pl.Series(deadhead_s / 60),
        standing_min=pl.Series(layover_s / 60).fill_nan(None),
    )


def printed_timetables(schedule: Schedule) -> Iterator[PrintedTimetable]:
    """Yield a printed timetable for each direction of each line that has new trips."""
    timetable = schedule.timetable
    trips = timetable.trips
    line_counts = lines_at_stops(timetable)
    is_new = trips.published == NEW
    for line in np.unique(trips.line[is_new]).tolist():
        shown = (trips.line == line) & timetable.in_service
        new_starts_s = trips.start_s[shown & is_new]
        shown &= trips.start_s > new_starts_s.min() - _AROUND_S
        shown &= trips.start_s < new_starts_s.max() + _AROUND_S
        for stops, members in by_direction(timetable, np.flatnonzero(shown)):
            yield _print_direction(timetable, line, stops, members, line_counts)


def departures_table(sheets: Sequence[PrintedTimetable]) -> pl.DataFrame:
    """Stack printed timetables into one sheet, each under a row that names its stops."""
    rows: list[list[str | None]] = []
    for line, stops, trips in sheets:
        rows += [[line, "Trip", "To", *stops]]
        rows += [[line, "new" if new else "as today", end, *times] for new, end, times in trips]
        rows += [[]]
    titles = ["line", "trip", "to", *(f"stop {i + 1}" for i in range(_MAIN_STOPS))]
    padded = [[cell or None for cell in row] + [None] * (len(titles) - len(row)) for row in rows]
    return pl.DataFrame(padded, dict.fromkeys(titles, pl.String), orient="row")


def lines_at_stops(timetable: Timetable) -> Ints:
    """Count the lines that call at each place's station."""
    trips = timetable.trips
    stops_of = defaultdict(set)
    for line, pattern in np.unique(np.column_stack((trips.line, trips.calls)), axis=0).tolist():
        stops_of[line].update(timetable.calls[pattern].stops.tolist())
    station = timetable.places.station
    counts = Counter(name for stops in stops_of.values() for name in {station[s] for s in stops})
    return np.array([counts[name] for name in station])


def by_direction(timetable: Timetable, trips: Ints) -> list[tuple[list[int], list[int]]]:
    """Group trips by direction, and return each direction's stops and trips.

    Longer patterns come first. A pattern joins the direction that shares most of its stops in
    order, or starts a new direction if none shares half of them.
    """
    directions: list[tuple[list[int], list[int]]] = []
    patterns = timetable.trips.calls[trips]
    joined: dict[bytes, list[int]] = {}  # Patterns that differ only in their times go together.
    for pattern in sorted(set(patterns.tolist()), key=lambda p: (-len(timetable.calls[p]), p)):
        stops = timetable.calls[pattern].stops
        if stops.tobytes() not in joined:
            shared = [sum(at >= 0 for at in positions_along(way, stops)) for way, _ in directions]
            if max(shared, default=0) < max(len(stops) / 2, 2):
                directions.append((stops.tolist(), []))
                shared.append(len(stops))
            joined[stops.tobytes()] = directions[int(np.argmax(shared))][1]
        joined[stops.tobytes()].extend(trips[patterns == pattern].tolist())
    return directions


def main_stop_times(
    timetable: Timetable, stops: list[int], trips: list[int], line_counts: Ints
) -> tuple[list[int], dict[int, list[int | None]]]:
    """Return the main ones of a direction's `stops`, and each trip's minute at those it serves.

    They are both termini, and the stop with most lines in each stretch between them. The trips are
    in the order in which they run.
    """
    stretches = np.array_split(np.arange(1, len(stops) - 1), _MAIN_STOPS - 2)
    hubs = [part[line_counts[stops][part].argmax()] for part in stretches if len(part)]
    main = [0, *hubs, len(stops) - 1]
    pattern_of = dict(zip(trips, timetable.trips.calls[trips].tolist(), strict=True))
    start_s = timetable.trips.start_s
    offsets_s: dict[int, dict[int, float]] = {}  # by pattern, then by position along `stops`
    for pattern in set(pattern_of.values()):
        calls = timetable.calls[pattern]
        times_s = [*calls.departure_s[:-1].tolist(), calls.arrival_s[-1]]
        along = zip(positions_along(stops, calls.stops), times_s, strict=True)
        offsets_s[pattern] = dict(compress(along, (calls.pickup | calls.drop_off).tolist()))
    # Trips start at different stops, so they are ordered at the stop that most patterns serve.
    common = max(range(len(stops)), key=lambda i: sum(i in served for served in offsets_s.values()))
    minutes = {}
    for trip in sorted(trips, key=lambda t: start_s[t] + offsets_s[pattern_of[t]].get(common, 0)):
        at_s = offsets_s[pattern_of[trip]]
        minutes[trip] = [int((start_s[trip] + at_s[i]) // 60) if i in at_s else None for i in main]
    return [stops[i] for i in main], minutes


def _print_direction(
    timetable: Timetable, line: int, stops: list[int], trips: list[int], line_counts: Ints
) -> PrintedTimetable:
    """Lay out the trips of one direction, whose stops are `stops`."""
    main, minutes = main_stop_times(timetable, stops, trips, line_counts)
    names = timetable.places.public_name
    rows = [
        (
            bool(timetable.trips.published[trip] == NEW),
            names[timetable.last_stop[trip]],
            ["" if minute is None else _clock(60 * minute) for minute in at_stops],
        )
        for trip, at_stops in minutes.items()
    ]
    return PrintedTimetable(timetable.lines[line], [names[stop] for stop in main], rows)


def _clock(at_s: float, *, seconds: bool = False) -> str:
    """Format a time of day. A negative time is shown on the clock of the day before."""
    if at_s < 0:
        at_s += DAY_S
    return format_clock(at_s / 60, seconds=seconds)
