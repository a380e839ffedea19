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

from fleetline.model.arrays import Ints
from fleetline.model.schedule import Blocks
from fleetline.vehicles.work import LONGEST_LAYOVER_S, Work

# For a line and a terminus, the seconds that a vehicle takes to each other one that it may go to.
Deadheads: TypeAlias = Callable[[int, int], Mapping[int, float]]

_IN_TIME_S = 1e-3


class _Arrivals(NamedTuple):
    """Vehicles that could be at a terminus, each after one of the trips."""

    trip: Ints
    terminus: Ints
    deadhead_s: np.ndarray


def chain(work: Work, ends: Ints, starts: Ints, group: Ints, deadheads: Deadheads) -> Blocks:
    """Link the vehicles of the `ends` to the `starts` that need one; both are rows of `work`.

    `group` is by line. A vehicle stays within its group, and on trips of its type.
    """
    blocks = Blocks(np.full(len(work), -1), np.zeros(len(work)))
    standing = _Arrivals(ends, work["destination"][ends], np.zeros(len(ends)))
    starts = starts[np.argsort(work["start_s"][starts], kind="stable")]
    starts = _link(work, standing, starts, group, blocks)
    ends = ends[blocks.next_trip[ends] < 0]
    places = zip(work["line"][ends].tolist(), work["destination"][ends].tolist(), strict=True)
    runs = [
        (trip, terminus, seconds)
        for trip, place in zip(ends.tolist(), places, strict=True)
        for terminus, seconds in deadheads(*place).items()
    ]
    if runs and len(starts):
        _link(work, _Arrivals._make(map(np.array, zip(*runs, strict=True))), starts, group, blocks)
    return blocks


def _link(work: Work, arrivals: _Arrivals, starts: Ints, group: Ints, blocks: Blocks) -> Ints:
    """Add links to `blocks`. Returns the starts that found no vehicle."""
    trips, start_s, end_s = arrivals.trip, work["start_s"], work["end_s"][arrivals.trip]
    ready_s = end_s + work["layover_s"][trips] + arrivals.deadhead_s
    ready_s = np.maximum(ready_s - _IN_TIME_S, start_s[trips] + _IN_TIME_S)  # None follows itself.
    # An operator's blocks show no deadheads, so there the hour before the depot runs from the end
    # of the trip. New blocks among them must be counted by the same rule.
    gone_s = np.where(work["has_block"][trips], end_s, ready_s + _IN_TIME_S) + LONGEST_LAYOVER_S

    def queues(rows: Ints, terminus: Ints) -> list[tuple[int, int, int]]:
        keys = group[work["line"][rows]], work["vehicle_type"][rows], terminus
        return list(zip(*(key.tolist() for key in keys), strict=True))

    joins, ready, gone = queues(trips, arrivals.terminus), ready_s.tolist(), gone_s.tolist()
    coming = np.argsort(ready_s, kind="stable")[::-1].tolist()
    parked: dict[tuple[int, int, int], list[int]] = defaultdict(list)
    trip_of, taken, unserved = trips.tolist(), dict[int, tuple[int, int]](), []
    needs = zip(start_s[starts].tolist(), queues(starts, work["origin"][starts]), strict=True)
    for start, (now_s, queue) in zip(starts.tolist(), needs, strict=True):
        while coming and ready[coming[-1]] <= now_s:
            arrival = coming.pop()
            parked[joins[arrival]].append(arrival)
        here = parked[queue]
        while here and (gone[here[-1]] < now_s or trip_of[here[-1]] in taken):
            here.pop()
        if here:
            arrival = here.pop()
            taken[trip_of[arrival]] = start, arrival
        else:
            unserved.append(start)
    if taken:
        following, used = np.array(list(taken.values())).T
        blocks.next_trip[trips[used]] = following
        blocks.deadhead_s[trips[used]] = arrivals.deadhead_s[used]
    return np.array(unserved, np.int64)
