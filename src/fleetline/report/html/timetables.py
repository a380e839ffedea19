"""Set each line's departures today beside its planned ones, compactly enough for a city."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from fleetline.model.arrays import Bools, Ints
from fleetline.model.timetable import Timetable
from fleetline.report.schedule import by_direction, lines_at_stops, main_stop_times

KEPT, WITHDRAWN, ADDED = range(3)
_HOUR_S = 3_600


def line_timetables(
    today: Timetable | None, planned: Timetable, span_s: tuple[int, int]
) -> dict[str, list[dict[str, Any]]]:
    """Return each line's directions, by its id.

    They have the trips of all the hours of `span_s`, and on to any hour in which one of the line's
    trips changes. The hours are whole, so that no row seems to lack trips. Without `today`, no trip
    is marked as changed.
    """
    timetable, state = _for_passengers(planned), np.full(len(planned.trips), KEPT)
    if today:
        timetable, state = _with_withdrawn(timetable, _for_passengers(today))
    trips = timetable.trips
    hour = _first_departures_s(timetable) // _HOUR_S
    line_counts = lines_at_stops(timetable)
    directions = {}
    for number, line in enumerate(timetable.lines):
        of_line = (trips.line == number) & timetable.in_service
        changed = hour[of_line & (state != KEPT)]
        of_line &= hour >= changed.min(initial=span_s[0] // _HOUR_S)
        of_line &= hour <= changed.max(initial=(span_s[1] - 1) // _HOUR_S)
        directions[line] = [
            _direction(timetable, stops, members, line_counts, state)
            for stops, members in by_direction(timetable, np.flatnonzero(of_line))
        ]
    return directions


def _for_passengers(timetable: Timetable) -> Timetable:
    """Leave out the calls before a trip's first pick-up and after its last drop-off."""
    return replace(timetable, calls=[calls.in_service or calls for calls in timetable.calls])


def _first_departures_s(timetable: Timetable) -> Ints:
    offsets_s = np.array([calls.departure_s[0] for calls in timetable.calls])
    starts_s: Ints = (timetable.trips.start_s + offsets_s[timetable.trips.calls]).astype(np.int64)
    return starts_s


def _with_withdrawn(planned: Timetable, today: Timetable) -> tuple[Timetable, Ints]:
    """Append today's trips that no longer run to the planned ones, and return each trip's state."""
    is_added, is_withdrawn = _not_in(planned, today), _not_in(today, planned)
    stops = np.array([planned.places.index[stop] for stop in today.places.id])
    lines = np.array([planned.lines.index(line) for line in today.lines])
    withdrawn = today.trips.take(is_withdrawn)
    used, renumbered = np.unique(withdrawn.calls, return_inverse=True)
    calls = [replace(today.calls[i], stops=stops[today.calls[i].stops]) for i in used.tolist()]
    withdrawn = replace(
        withdrawn, line=lines[withdrawn.line], calls=renumbered + len(planned.calls)
    )
    both = replace(
        planned, calls=[*planned.calls, *calls], trips=planned.trips.followed_by(withdrawn)
    )
    return both, np.append(np.where(is_added, ADDED, KEPT), np.full(len(withdrawn), WITHDRAWN))


def _not_in(timetable: Timetable, other: Timetable) -> Bools:
    """Mark the trips for which `other` has none with the same line, ends and minute of leaving."""
    unmatched = Counter(_as_passengers_see_them(other))
    marks = []
    for trip in _as_passengers_see_them(timetable):
        marks.append(unmatched[trip] <= 0)
        unmatched[trip] -= 1
    return np.array(marks, np.bool_)


def _as_passengers_see_them(timetable: Timetable) -> list[tuple[Any, ...]]:
    stops = np.array(timetable.places.id, object)
    columns = (
        np.array(timetable.lines, object)[timetable.trips.line],
        stops[timetable.first_stop],
        stops[timetable.last_stop],
        _first_departures_s(timetable) // 60,
        timetable.in_service,
    )
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _direction(
    timetable: Timetable, stops: list[int], trips: list[int], line_counts: Ints, state: Ints
) -> dict[str, Any]:
    """Return one direction's main stops and trips.

    A trip is its minute of departure, its state and the number of its run. Many trips share a run,
    which is the number of a pair of `ends` and then the minutes to each main stop.
    """
    names = timetable.places.public_name
    main, times = main_stop_times(timetable, stops, trips, line_counts)
    ends: dict[tuple[str, str], int] = {}
    runs: dict[tuple[int | None, ...], int] = {}
    rows = []
    for trip, minutes in times.items():
        calls = timetable.calls[timetable.trips.calls[trip]]
        start = int(timetable.trips.start_s[trip] + calls.departure_s[0]) // 60
        pair = ends.setdefault((names[calls.stops[0]], names[calls.stops[-1]]), len(ends))
        run = (pair, *(None if minute is None else minute - start for minute in minutes))
        rows.append((start, int(state[trip]), runs.setdefault(run, len(runs))))
    return {
        "stops": [names[stop] for stop in main],
        "ends": list(ends),
        "runs": list(runs),
        "trips": rows,
        "is_exact": bool(timetable.trips.is_exact[trips].all()),
    }
