"""Set each line's departures today beside its planned ones, compactly enough for a city."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.directions import direction_titles
from fleetline.model.schedule import Published, whole_day
from fleetline.model.timetable import Timetable
from fleetline.report.schedule import Direction, Directions, served_stops

KEPT, WITHDRAWN, ADDED = range(3)


def line_timetables(
    today: Timetable | None, planned: Timetable, feed: Published | None
) -> dict[str, list[dict[str, Any]]]:
    """Return each line's directions, by its id, with all the trips of the service day.

    Without `today`, no trip is marked as changed.
    """
    timetable = _as_ridden(planned, feed)
    # With `today`, trips count as added or withdrawn until they are paired within their direction.
    state = np.full(len(timetable.trips), ADDED if today else KEPT)
    if today:
        todays = _as_ridden(today, feed)
        timetable = timetable.followed_by(todays)
        state = np.append(state, np.full(len(todays.trips), WITHDRAWN))
    directions = Directions(timetable)
    by_line = {}
    for number, line in enumerate(timetable.lines):
        of_line = directions.of(np.flatnonzero(timetable.trips.line == number))
        titles = direction_titles([_usual_stops(timetable, each) for each in of_line])
        by_line[line] = [
            {"title": title, **_direction(timetable, each, state)}
            for title, each in zip(titles, of_line, strict=True)
        ]
    return by_line


def _as_ridden(timetable: Timetable, feed: Published | None) -> Timetable:
    """Return the whole day's trips, each from its first pick-up to its last drop-off."""
    timetable = whole_day(timetable, feed)
    return replace(timetable, calls=[calls.in_service or calls for calls in timetable.calls])


def _usual_stops(timetable: Timetable, direction: Direction) -> list[str]:
    """Return the names of the stops that most of a direction's trips make."""
    uses = Counter[tuple[int, ...]]()
    for pattern, count in Counter(timetable.trips.calls[list(direction.minutes)].tolist()).items():
        uses[tuple(served_stops(timetable.calls[pattern]).tolist())] += count
    return [timetable.places.public_name[stop] for stop in max(uses, key=uses.__getitem__)]


def _direction(timetable: Timetable, direction: Direction, state: Ints) -> dict[str, Any]:
    """Return one direction's main stops and trips.

    A trip is its minute of departure, its state and the number of its run. Many trips share a run,
    which is the number of a pair of `ends` and then the minutes to each main stop. The first pair
    is that of the title. A trip is kept if today has one with the same ends and minute.
    """
    names = timetable.places.public_name
    usual = _usual_stops(timetable, direction)
    ends = {(usual[0], usual[-1]): 0}
    departures = {}
    for trip in direction.minutes:
        calls = timetable.calls[timetable.trips.calls[trip]]
        start = int(timetable.trips.start_s[trip] + calls.departure_s[0]) // 60
        pair = ends.setdefault((names[calls.stops[0]], names[calls.stops[-1]]), len(ends))
        departures[trip] = start, pair
    added, withdrawn = (
        Counter(departure for trip, departure in departures.items() if state[trip] == wanted)
        for wanted in (ADDED, WITHDRAWN)
    )
    to_pair = {ADDED: added & withdrawn, WITHDRAWN: added & withdrawn}
    runs: dict[tuple[int | None, ...], int] = {}
    rows = []
    for trip, (start, pair) in departures.items():
        mark = int(state[trip])
        if mark != KEPT and to_pair[mark][start, pair]:
            to_pair[mark][start, pair] -= 1
            if mark == WITHDRAWN:
                continue
            mark = KEPT
        run = (pair, *(None if at is None else at - start for at in direction.minutes[trip]))
        rows.append((start, mark, runs.setdefault(run, len(runs))))
    return {
        "stops": direction.stops,
        "ends": list(ends),
        "runs": list(runs),
        "trips": rows,
        "is_exact": bool(timetable.trips.is_exact[list(departures)].all()),
    }
