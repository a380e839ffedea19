"""A timetable cut into rides from stop to stop, in the order in which they happen, and the trips
of a ring through whose terminus passengers stay seated."""

import numpy as np

from fleetline.model.arrays import Bools, Ints, components, runs_from, starts_of
from fleetline.model.followed import VehicleRides
from fleetline.model.timetable import (
    MAX_BLOCK_DWELL_S,
    MAX_LINKED_DWELL_S,
    STAY_SEATED,
    UNLINKED,
    Timetable,
)


def rides_between(
    timetable: Timetable, start_s: float, end_s: float
) -> tuple[VehicleRides, tuple[Bools, Bools]]:
    """List the rides that depart between two times, and whether each may be boarded and left."""
    trips = np.flatnonzero(timetable.under_way(start_s - 1, end_s) & timetable.in_service)
    first = starts_of([len(calls) for calls in timetable.calls])
    call_list = timetable.trips.calls[trips]
    counts = np.diff(first)[call_list] - 1
    trip = np.repeat(trips, counts)
    call, row = runs_from(0 * counts, counts), runs_from(first[call_list], counts)

    def column(name: str, rows: Ints) -> np.ndarray:
        parts = [getattr(calls, name) for calls in timetable.calls]
        return np.concatenate(parts)[rows] if parts else np.zeros(0, np.int64)

    departure_s = timetable.trips.start_s[trip] + column("departure_s", row)
    kept = (departure_s >= start_s) & (departure_s < end_s)
    trip, call, row, departure_s = trip[kept], call[kept], row[kept], departure_s[kept]
    arrival_s = timetable.trips.start_s[trip] + column("arrival_s", row + 1)
    rides = VehicleRides(
        trip, call, column("stops", row), column("stops", row + 1), departure_s, arrival_s
    )
    order = np.lexsort(
        (trip, call, *instant_depths(rides, timetable)[::-1], arrival_s, departure_s)
    )
    open_ends = column("pickup", row[order]), column("drop_off", row[order] + 1)
    return VehicleRides._make(field[order] for field in rides), open_ends


def instant_depths(rides: VehicleRides, timetable: Timetable) -> Ints:
    """Order the rides that take no time, which their clock times cannot do.

    Return a depth for each ride's start and end: the longest chain of such rides and walks that
    leads there. Sorted by it, a ride comes after all that bring passengers to it. Stops on a circle
    have one depth, so there only the order within each trip is kept.
    """
    depths = np.zeros((2, len(rides.trip)), np.int64)
    instant = np.flatnonzero(rides.arrival_s <= rides.departure_s)
    if len(instant) < 2:
        return depths
    walks = timetable.walks
    places = len(timetable.places)
    is_zone = timetable.places.is_zone
    free = (walks.minutes == 0) & ~is_zone[walks.start] & ~is_zone[walks.end]
    # Places that are no time apart, both ways, count as one site.
    site = components(walks.start[free], walks.end[free], places, "strong")
    one_way = free & (site[walks.start] != site[walks.end])
    moment = np.unique(rides.departure_s[instant], return_inverse=True)[1]
    every_moment = np.arange(moment.max() + 1)[:, None]
    ends = [
        np.append(
            moment * places + site[ridden[instant]], every_moment * places + site[walked[one_way]]
        )
        for ridden, walked in ((rides.from_stop, walks.start), (rides.to_stop, walks.end))
    ]
    nodes, numbers = np.unique(ends, return_inverse=True)
    start: Ints
    end: Ints
    start, end = numbers.reshape(2, -1)
    component = components(start, end, len(nodes), "strong")
    start, end = component[start], component[end]
    depth = np.zeros(len(nodes), np.int64)
    while (short := (start != end) & (depth[end] <= depth[start])).any():
        np.maximum.at(depth, end[short], depth[start[short]] + 1)
    depths[:, instant] = depth[start[: len(instant)]], depth[end[: len(instant)]]
    return depths


def seated_runs(timetable: Timetable) -> Ints:
    """Number the trips, alike for those through which a passenger can keep their seat."""
    run = np.arange(len(timetable.trips))
    is_continued = np.zeros(len(run), np.bool_)
    rings = np.array([is_ring(timetable, calls.stops) for calls in timetable.calls], np.bool_)
    for trip in np.flatnonzero(rings[timetable.trips.calls]).tolist():
        following = _next_lap(timetable, trip)
        if following is not None and not is_continued[following]:
            run[following] = run[trip]
            is_continued[following] = True
    return run


def is_ring(timetable: Timetable, stops: Ints) -> bool:
    """Whether a trip ends where it starts, and not by coming back the way that it went."""
    stations = timetable.places.station_number[stops]
    returns = timetable.places.together(int(stops[0]), int(stops[-1]))
    return returns and bool((stations != stations[::-1]).any())


def _next_lap(timetable: Timetable, trip: int) -> int | None:
    """Return the trip of the same line on which a ring's passengers go on, if there is one.

    A link in transfers.txt says which that is, or that there is none. Otherwise the block does.
    """
    trips = timetable.trips
    terminus, end_s = int(timetable.last_stop[trip]), timetable.end_s[trip]
    if trips.link[trip] == STAY_SEATED:
        longest_s = MAX_LINKED_DWELL_S
        candidates = np.flatnonzero(trips.start_s == trips.linked_s[trip]).tolist()
    elif trips.link[trip] == UNLINKED and timetable.next_in_block[trip] >= 0:
        longest_s = MAX_BLOCK_DWELL_S
        candidates = [int(timetable.next_in_block[trip])]
    else:
        return None
    for other in candidates:
        if (
            trips.line[other] == trips.line[trip]
            and 0 <= trips.start_s[other] - end_s <= longest_s
            and timetable.places.together(terminus, int(timetable.first_stop[other]))
        ):
            return other
    return None
