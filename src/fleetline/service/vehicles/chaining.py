"""Chain trips into blocks, as a dispatcher would.

Each departure takes a vehicle that stands at its terminus. The last one in goes first, so that one
which is not needed goes back to its depot. Departures that are still without a vehicle then take
one that can deadhead there in time. Without deadheads this needs the fewest vehicles; with them it
is a heuristic. Its time and memory grow with the number of trips, and no faster.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.service import Blocks
from fleetline.model.timetable import NEW
from fleetline.service.vehicles.trip_table import LONGEST_LAYOVER_S, TripTable

# Given a line and a terminus, the seconds to each other terminus that a vehicle may deadhead to.
DeadheadTimes: TypeAlias = Callable[[int, int], Mapping[int, float]]
# Vehicles are interchangeable if they have the same interlining group, type and terminus.
_Stand: TypeAlias = tuple[int, int, int]

_TOLERANCE_S = 1e-3  # Rounding must not make a vehicle late for a departure that it just meets.


class _Arrivals(NamedTuple):
    """Where vehicles could be after their trips. A trip has a row for each terminus in reach."""

    trip: Ints
    terminus: Ints
    deadhead_s: Floats


def chain(
    trips: TripTable, ending: Ints, starting: Ints, group: Ints, deadheads: DeadheadTimes
) -> Blocks:
    """Give the vehicles that the `ending` trips free to the `starting` trips that need one.

    Both are rows of `trips`. `group` is each line's interlining group. A vehicle stays within its
    group, and on trips of its vehicle type.
    """
    blocks = Blocks(np.full(len(trips), -1), np.zeros(len(trips)))
    standing = _Arrivals(ending, trips["destination"][ending], np.zeros(len(ending)))
    starting = starting[np.argsort(trips["start_s"][starting], kind="stable")]
    unserved = _dispatch(trips, standing, starting, group, blocks)
    spare = ending[blocks.next_trip[ending] < 0]
    lines, termini = trips["line"][spare].tolist(), trips["destination"][spare].tolist()
    possible_deadheads = [
        (trip, other_terminus, seconds)
        for trip, line, terminus in zip(spare.tolist(), lines, termini, strict=True)
        for other_terminus, seconds in deadheads(line, terminus).items()
    ]
    if possible_deadheads and len(unserved):
        deadheading = _Arrivals._make(map(np.array, zip(*possible_deadheads, strict=True)))
        _dispatch(trips, deadheading, unserved, group, blocks)
    return blocks


def _dispatch(
    trips: TripTable, arrivals: _Arrivals, starting: Ints, group: Ints, blocks: Blocks
) -> Ints:
    """Give each `starting` trip in turn the last vehicle to be ready, and link them in `blocks`.

    Returns the trips that found no vehicle.
    """
    ready_s, expiry_s = _availability_s(trips, arrivals)
    coming = np.argsort(ready_s, kind="stable")[::-1].tolist()
    ready, expiry, trip_of = ready_s.tolist(), expiry_s.tolist(), arrivals.trip.tolist()
    arrives_at = _stands(trips, arrivals.trip, arrivals.terminus, group)
    leaves_from = _stands(trips, starting, trips["origin"][starting], group)
    parked: dict[_Stand, list[int]] = defaultdict(list)
    links: dict[int, tuple[int, int]] = {}  # by ending trip: its next trip, and the arrival used
    unserved = []
    departures = zip(
        starting.tolist(), trips["start_s"][starting].tolist(), leaves_from, strict=True
    )
    for trip, now_s, stand in departures:
        while coming and ready[coming[-1]] <= now_s:
            arrival = coming.pop()
            parked[arrives_at[arrival]].append(arrival)
        here = parked[stand]
        while here and (expiry[here[-1]] < now_s or trip_of[here[-1]] in links):
            here.pop()
        if here:
            arrival = here.pop()
            links[trip_of[arrival]] = trip, arrival
        else:
            unserved.append(trip)
    if links:
        following, used = np.array(list(links.values())).T
        blocks.next_trip[arrivals.trip[used]] = following
        blocks.deadhead_s[arrivals.trip[used]] = arrivals.deadhead_s[used]
    return np.array(unserved, np.int64)


def _availability_s(trips: TripTable, arrivals: _Arrivals) -> tuple[Floats, Floats]:
    """Return when each vehicle is ready to leave, and when it would have gone to its depot."""
    rows = arrivals.trip
    end_s = trips["end_s"][rows]
    ready_s = end_s + trips["layover_s"][rows] + arrivals.deadhead_s
    # The second term stops a trip that takes no time from following itself.
    ready_s = np.maximum(ready_s - _TOLERANCE_S, trips["start_s"][rows] + _TOLERANCE_S)
    # A feed's blocks show no layovers or deadheads, so the hour before the depot runs from the end
    # of a trip. New blocks are counted by the same rule, as they will be once they are exported.
    only_stands = (trips["template"][rows] != NEW) & (arrivals.deadhead_s == 0)
    idle_from_s = np.where(trips["has_block"][rows] | only_stands, end_s, ready_s + _TOLERANCE_S)
    return ready_s, idle_from_s + LONGEST_LAYOVER_S


def _stands(trips: TripTable, rows: Ints, terminus: Ints, group: Ints) -> list[_Stand]:
    columns = group[trips["line"][rows]], trips["vehicle_type"][rows], terminus
    return list(zip(*(column.tolist() for column in columns), strict=True))
