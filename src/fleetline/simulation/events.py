"""The timetable as the kernels read it: chances to board, and the next one down every way."""

from typing import NamedTuple

import numpy as np

from fleetline.jit.compiled import compiled
from fleetline.model.arrays import Bools, Floats, Ints, runs_from, starts_of
from fleetline.model.followed import Rides
from fleetline.model.timetable import Timetable
from fleetline.simulation.ways import Ways, find_ways

# A connection is made in spite of this much, which is the rounding of a walk's minutes.
_IN_TIME_S = 0.01


class Events(NamedTuple):
    """A chance is a ride as it can be boarded from one queue. They are numbered in the order of
    their rides, and the number after the last stands for none.

    Each `x_start` cuts the array after it into one run for each ride, unless it says otherwise.
    """

    departure_s: Floats  # these are by ride
    arrival_s: Floats
    from_stop: Ints
    vehicle: Ints  # a number that no two trips have at once
    is_last: Bools  # of its trip
    spot: Ints  # where those who alight find themselves; -1 where nobody may
    chance_start: Ints
    queue: Ints  # these are by chance
    ride: Ints
    later: Ints  # the next chance in the same queue
    onward_start: Ints
    onward: Ints  # the first chance down each way of the ride's spot
    plane_start: Ints  # the rows of choices for those on board; those for chances come before
    origins: Ints  # the places where anyone sets out
    set_out_s: Floats  # the moments at which they do
    first_start: Ints  # one run for each origin
    first: Ints  # [moment, way]: the first chance down each way of each origin


def build_events(
    timetable: Timetable,
    rides: Rides,
    open_ends: tuple[Bools, Bools],
    origins: Ints,
    set_out_s: Floats,
    column: Ints,
    reach_min: float,
) -> tuple[Events, Ways]:
    (pickup, drop_off), lines = open_ends, max(len(timetable.lines), 1)
    line, count = timetable.trips.line[rides.trip], len(rides.trip)
    leaving, boarded = np.unique((rides.from_stop * lines + line)[pickup], return_inverse=True)
    arriving, left = np.unique((rides.to_stop * lines + line)[drop_off], return_inverse=True)
    departures, arrivals = (
        [divmod(key, lines) for key in own.tolist()] for own in (leaving, arriving)
    )
    ways, queues, spots = find_ways(timetable, departures, arrivals, origins, column, reach_min)
    spot = np.full(count, -1, np.int32)
    spot[drop_off] = spots[left]

    by_stop: dict[int, list[int]] = {}
    for number, (stop, _) in enumerate(queues):
        by_stop.setdefault(stop, []).append(number)
    open_to = [
        [q for q in by_stop.get(stop, ()) if own not in queues[q][1]] for stop, own in departures
    ]
    sizes, chances = np.array([len(own) for own in open_to], np.int64), np.zeros(count, np.int64)
    chances[pickup] = sizes[boarded]
    queue = np.array([q for own in open_to for q in own], np.int32)
    queue = queue[runs_from(starts_of(sizes)[boarded], sizes[boarded])]
    ride = np.repeat(np.arange(count, dtype=np.int32), chances)

    in_queue = np.argsort(queue, kind="stable").astype(np.int32)
    later = np.full(len(queue), len(queue), np.int32)
    same = queue[in_queue[1:]] == queue[in_queue[:-1]]
    later[in_queue[:-1][same]] = in_queue[1:][same]
    by_queue = _ByQueue(
        starts_of(np.bincount(queue, minlength=len(queues))),
        in_queue,
        ride[in_queue],
        rides.departure_s[ride[in_queue]] + _IN_TIME_S,
    )
    options = np.where(spot >= 0, np.diff(ways.way_start)[spot], 0)
    first_start = starts_of(np.diff(ways.way_start)[origins])
    moments = len(set_out_s)
    doorsteps = np.tile(origins, moments).astype(np.int32), np.repeat(set_out_s, len(origins))
    planes = np.where(spot >= 0, np.ceil(np.log2(options + 2)), 0).astype(np.int64)
    is_last = np.zeros(count, np.bool_)
    is_last[count - 1 - np.unique(rides.trip[::-1], return_index=True)[1]] = True
    events = Events(
        rides.departure_s,
        rides.arrival_s,
        rides.from_stop,
        _vehicles(rides.trip, is_last),
        is_last,
        spot,
        starts_of(chances),
        queue,
        ride,
        later,
        starts_of(options),
        _next_chances(ways, by_queue, spot, rides.arrival_s, True),
        len(queue) + starts_of(planes),
        origins,
        set_out_s,
        first_start,
        _next_chances(ways, by_queue, *doorsteps, False).reshape(moments, first_start[-1]),
    )
    return events, ways


class _ByQueue(NamedTuple):
    start: Ints
    chance: Ints
    ride: Ints
    until_s: Floats  # by when one must be in the queue


def _next_chances(ways: Ways, queues: _ByQueue, spots: Ints, at_s: Floats, are_rides: bool) -> Ints:
    """Down each way of each of `spots`. From a ride, only a later ride will do."""
    found = np.empty(np.diff(ways.way_start)[spots[spots >= 0]].sum(), np.int32)
    _search(ways, queues, spots, at_s, are_rides, found)
    return found


@compiled
def _search(
    ways: Ways, queues: _ByQueue, spots: Ints, at_s: Floats, are_rides: bool, found: Ints
) -> None:
    i = 0
    for number, spot in enumerate(spots):
        for way in range(ways.way_start[spot], ways.way_start[spot + 1] if spot >= 0 else 0):
            low, end = queues.start[ways.queue[way]], queues.start[ways.queue[way] + 1]
            high = end
            while low < high:
                middle = (low + high) // 2
                gone = are_rides and queues.ride[middle] <= number
                if gone or queues.until_s[middle] < at_s[number] + ways.walk_s[way]:
                    low = middle + 1
                else:
                    high = middle
            found[i] = queues.chance[low] if low < end else len(queues.chance)
            i += 1


def _vehicles(trips: Ints, is_last: Bools) -> Ints:
    """As few numbers as will do, so that the tables of those on board stay small."""
    of_trip, free = np.full((2, trips.max(initial=-1) + 1), -1, np.int32)
    numbers = np.empty(len(trips), np.int32)
    _number(trips, is_last, of_trip, free, numbers)
    return numbers


@compiled
def _number(trips: Ints, is_last: Bools, of_trip: Ints, free: Ints, numbers: Ints) -> None:
    spare = used = 0
    for ride, trip in enumerate(trips):
        if of_trip[trip] < 0:
            of_trip[trip] = free[spare - 1] if spare else used
            used, spare = used + (spare == 0), max(spare - 1, 0)
        numbers[ride] = of_trip[trip]
        if is_last[ride]:
            free[spare] = of_trip[trip]
            spare += 1
