"""The timetable as the kernels read it: rides, their boarding events, and the links between."""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, runs_from, starts_of
from fleetline.model.followed import VehicleRides
from fleetline.model.timetable import Timetable
from fleetline.passengers.jit.compiled import compiled
from fleetline.passengers.timetable.footpaths import Footpaths, find_footpaths, queues_boarding
from fleetline.passengers.timetable.rides import seated_runs

# A connection is made in spite of this much, which is the rounding of a walk's minutes.
IN_TIME_S = 0.01


class Events(NamedTuple):
    """A boarding event is a ride as it can be boarded from one queue.

    Events are numbered in the order of their rides, and the number after the last stands for none.
    Each `x_start` cuts the array after it into one run for each ride, unless it says otherwise.
    """

    departure_s: Floats  # these are by ride
    arrival_s: Floats
    from_stop: Ints
    vehicle: Ints  # a number that no two trips have at once
    is_last: Bools  # of its trip, or of all the laps of a ring that passengers can sit through
    node: Ints  # where those who alight find themselves; -1 where nobody may
    event_start: Ints
    queue: Ints  # these are by event
    ride: Ints
    later: Ints  # the next event in the same queue
    onward_start: Ints
    onward: Ints  # the first event along each footpath of the ride's node
    move_row_start: Ints  # the rows of bits that spell a ride's move; the events' rows come first
    origins: Ints  # the places where anyone sets out
    set_out_s: Floats  # the moments at which they do
    first_start: Ints  # one run for each origin
    first: Ints  # [moment, path]: the first event along each footpath of each origin


def build_events(
    timetable: Timetable,
    rides: VehicleRides,
    open_ends: tuple[Bools, Bools],
    origins: Ints,
    set_out_s: Floats,
    column: Ints,
    reach_min: float,
) -> tuple[Events, Footpaths]:
    """Lay out rides and footpaths for the kernels.

    `open_ends` says whether each ride may be boarded, and whether it may be left. Passengers set
    out from `origins` at the moments `set_out_s`. `column` and `reach_min` are for
    `find_footpaths`.
    """
    pickup, drop_off = open_ends
    lines = max(len(timetable.lines), 1)
    line = timetable.trips.line[rides.trip]
    count = len(rides.trip)
    leaving, boarded = np.unique((rides.from_stop * lines + line)[pickup], return_inverse=True)
    arriving, left = np.unique((rides.to_stop * lines + line)[drop_off], return_inverse=True)
    departures, arrivals = (
        [divmod(key, lines) for key in keys.tolist()] for keys in (leaving, arriving)
    )
    footpaths, queues, nodes = find_footpaths(
        timetable, departures, arrivals, origins, column, reach_min
    )
    node = np.full(count, -1, np.int32)
    node[drop_off] = nodes[left]

    # A ride has one event for each queue at its stop that may board its line.
    open_to = queues_boarding(queues, departures)
    sizes = np.array([len(numbers) for numbers in open_to], np.int64)
    event_count = np.zeros(count, np.int64)
    event_count[pickup] = sizes[boarded]
    queue = np.array([q for numbers in open_to for q in numbers], np.int32)
    queue = queue[runs_from(starts_of(sizes)[boarded], sizes[boarded])]
    ride = np.repeat(np.arange(count, dtype=np.int32), event_count)

    in_queue = np.argsort(queue, kind="stable").astype(np.int32)
    later = np.full(len(queue), len(queue), np.int32)
    same = queue[in_queue[1:]] == queue[in_queue[:-1]]
    later[in_queue[:-1][same]] = in_queue[1:][same]
    by_queue = _EventsByQueue(
        starts_of(np.bincount(queue, minlength=len(queues))),
        in_queue,
        ride[in_queue],
        rides.departure_s[ride[in_queue]] + IN_TIME_S,
    )
    path_count = np.where(node >= 0, np.diff(footpaths.path_start)[node], 0)
    first_start = starts_of(np.diff(footpaths.path_start)[origins])
    moments = len(set_out_s)
    setting_out = np.tile(origins, moments).astype(np.int32), np.repeat(set_out_s, len(origins))
    digits = np.where(node >= 0, np.ceil(np.log2(path_count + 2)), 0).astype(np.int64)
    is_last = np.zeros(count, np.bool_)
    run = seated_runs(timetable)[rides.trip]
    is_last[count - 1 - np.unique(run[::-1], return_index=True)[1]] = True
    events = Events(
        rides.departure_s,
        rides.arrival_s,
        rides.from_stop,
        reused_rows(run, is_last),
        is_last,
        node,
        starts_of(event_count),
        queue,
        ride,
        later,
        starts_of(path_count),
        _next_events(footpaths, by_queue, node, rides.arrival_s, True),
        len(queue) + starts_of(digits),
        origins,
        set_out_s,
        first_start,
        _next_events(footpaths, by_queue, *setting_out, False).reshape(moments, first_start[-1]),
    )
    return events, footpaths


class _EventsByQueue(NamedTuple):
    """The boarding events in one run for each queue, in order of time."""

    start: Ints
    event: Ints
    ride: Ints
    until_s: Floats  # by when one must be in the queue


def _next_events(
    footpaths: Footpaths, queues: _EventsByQueue, nodes: Ints, at_s: Floats, are_rides: bool
) -> Ints:
    """Find the first event that can be caught along each footpath, leaving `nodes` at `at_s`.

    With `are_rides`, the nodes are the ends of the rides, and only a later ride can be caught.
    """
    found = np.empty(np.diff(footpaths.path_start)[nodes[nodes >= 0]].sum(), np.int32)
    _search_queues(footpaths, queues, nodes, at_s, are_rides, found)
    return found


@compiled
def _search_queues(
    footpaths: Footpaths,
    queues: _EventsByQueue,
    nodes: Ints,
    at_s: Floats,
    are_rides: bool,
    found: Ints,
) -> None:
    i = 0
    for number, node in enumerate(nodes):
        if node < 0:
            continue
        for path in range(footpaths.path_start[node], footpaths.path_start[node + 1]):
            low, end = queues.start[footpaths.queue[path]], queues.start[footpaths.queue[path] + 1]
            high = end
            while low < high:
                middle = (low + high) // 2
                gone = are_rides and queues.ride[middle] <= number
                if gone or queues.until_s[middle] < at_s[number] + footpaths.walk_s[path]:
                    low = middle + 1
                else:
                    high = middle
            found[i] = queues.event[low] if low < end else len(queues.event)
            i += 1


def reused_rows(users: Ints, is_last: Bools) -> Ints:
    """Return a row for each of a sequence of uses, given who makes each, and if it is their last.

    A user has one row from its first use to its last, and no other user has that row meanwhile.
    Rows are reused afterwards, so that a table of short-lived things stays small.
    """
    of_user, free = np.full((2, users.max(initial=-1) + 1), -1, np.int32)
    rows = np.empty(len(users), np.int32)
    _fill_rows(users.astype(np.int64), is_last, of_user, free, rows)
    return rows


@compiled
def _fill_rows(users: Ints, is_last: Bools, of_user: Ints, free: Ints, rows: Ints) -> None:
    spare = used = 0
    for use, user in enumerate(users):
        if of_user[user] < 0:
            if spare:
                spare -= 1
                of_user[user] = free[spare]
            else:
                of_user[user] = used
                used += 1
        rows[use] = of_user[user]
        if is_last[use]:
            free[spare] = of_user[user]
            spare += 1
