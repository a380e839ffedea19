"""Find where passengers stay seated through a ring's terminus, from one trip into the next."""

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.timetable import (
    MAX_BLOCK_DWELL_S,
    MAX_LINKED_DWELL_S,
    STAY_SEATED,
    UNLINKED,
    Timetable,
)


def seated_runs(timetable: Timetable) -> Ints:
    """Number the trips, alike for those through which a passenger can keep their seat."""
    run = np.arange(len(timetable.trips))
    is_continued = np.zeros(len(run), np.bool_)
    is_ring = np.array([_is_ring(timetable, calls.stops) for calls in timetable.calls], np.bool_)
    for trip in np.flatnonzero(is_ring[timetable.trips.calls]).tolist():
        following = _next_lap(timetable, trip)
        if following is not None and not is_continued[following]:
            run[following] = run[trip]
            is_continued[following] = True
    return run


def _is_ring(timetable: Timetable, stops: Ints) -> bool:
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
