"""Prepare the data of time-distance diagrams, one for each direction of each line."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from fleetline.model.arrays import Ints, sum_by
from fleetline.model.directions import direction_titles, positions_in_order
from fleetline.model.followed import REFUSALS
from fleetline.model.timetable import Calls
from fleetline.report.following import FollowedTables

_MOST_RIDES = 400_000  # More would make the page slow to open.


def diagrams(tables: FollowedTables) -> dict[str, Any]:
    """Return the diagrams of each line, starting with the lines that refuse most passengers.

    `undrawn` counts the lines that were left out to keep the page small.
    """
    followed = tables.followed
    day = tables.mean_day
    timetable, rides = followed.timetable, followed.rides
    refusals = day.refused[:, :, REFUSALS].sum(axis=1)
    shown = np.flatnonzero(tables.shown_trips[rides.trip])
    shown = shown[np.lexsort((rides.call[shown], rides.trip[shown]))]
    of_line: dict[int, list[Ints]] = defaultdict(list)
    for trip_rides in np.split(shown, np.flatnonzero(np.diff(rides.trip[shown])) + 1):
        if len(trip_rides):
            of_line[int(timetable.trips.line[rides.trip[trip_rides[0]]])].append(trip_rides)
    line = timetable.trips.line[rides.trip]
    size = len(timetable.lines)
    refused, boardings = (
        sum_by(line, by_ride, size).tolist() for by_ride in (refusals, day.boardings)
    )
    lines: list[dict[str, Any]] = []
    room = _MOST_RIDES
    for number in sorted(of_line, key=lambda i: (-round(refused[i], 6), -boardings[i], i)):
        if lines and room <= 0:
            break
        patterns: dict[int, int] = {}  # The page numbers each line's patterns from 0.
        trips = []
        for its_rides in of_line[number]:
            trip = rides.trip[its_rides[0]]
            by_call = enumerate(refusals[its_rides].tolist())
            trips.append(
                {
                    "kind": patterns.setdefault(int(timetable.trips.calls[trip]), len(patterns)),
                    "start": round(timetable.trips.start_s[trip]),
                    "limit": float(followed.limit[trip]),
                    "first": int(rides.call[its_rides[0]]),
                    "load": np.round(day.load[its_rides]).astype(np.int64).tolist(),
                    "refused": {i: round(people, 1) for i, people in by_call if people > 0.05},
                }
            )
        calls = [timetable.calls[pattern] for pattern in patterns]
        lines.append(
            {
                "id": timetable.lines[number],
                "kinds": [
                    np.round([c.arrival_s, c.departure_s]).astype(int).tolist() for c in calls
                ],
                "ways": _directions(calls, timetable.places.public_name),
                "trips": trips,
            }
        )
        room -= sum(map(len, of_line[number]))
    return {"lines": lines, "undrawn": len(of_line) - len(lines)}


def _directions(patterns: Sequence[Calls], names: Sequence[str]) -> list[dict[str, Any]]:
    """Return the distance axis of each diagram, with every pattern's positions along it.

    A pattern gets an axis of its own unless a longer pattern contains all its stops in order. It is
    not drawn on an axis whose stops it serves in another order.
    """
    directions: list[dict[str, Any]] = []
    for i, calls in sorted(enumerate(patterns), key=lambda item: -len(item[1])):
        if all(-1 in direction["at"][i] for direction in directions):
            by_km = bool((calls.km[1:] > 0).any())
            along = np.cumsum(calls.km) - calls.km[0] if by_km else calls.arrival_s / 60
            directions.append(
                {
                    "stops": [names[stop] for stop in calls.stops],
                    "along": along.round(3).tolist(),
                    "at": [
                        positions_in_order(calls.stops.tolist(), other.stops.tolist())
                        or [-1] * len(other)
                        for other in patterns
                    ],
                }
            )
    titles = direction_titles([direction["stops"] for direction in directions])
    return [each | {"title": title} for each, title in zip(directions, titles, strict=True)]
