"""How long each pair's journeys take, refusals included, by a second scan backward.

The scan forward pools passengers by destination, and so forgets where they set out. But with their
choices known, and the share who get on at each ride, the time at which they can expect to arrive is

    aboard[ride]   = aboard[trip's next ride], the walk to the end, or waiting[the chosen path]
    waiting[event] = share * (penalty + aboard[its ride]) + (1 - share) * waiting[the next event]

Passengers choose with the boarding penalty, so it counts here too. Otherwise someone who loses a
direct trip would seem to gain by a quicker change that they could make today, and do not.
Those who are refused with no later journey left count as if they had got on.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.passengers.jit.compiled import compiled, inlined
from fleetline.passengers.jit.lanes import WIDTH, every, get, put, where
from fleetline.passengers.timetable.choices import (
    FINISH,
    FIRST_PATH,
    LANE,
    STAY,
    Labels,
    start_scan,
)
from fleetline.passengers.timetable.events import Events
from fleetline.passengers.timetable.footpaths import Footpaths
from fleetline.passengers.timetable.setting_out import SettingOut, pairs_of

SECONDS, JOURNEYS = range(2)


class JourneySums(NamedTuple):
    """Journeys and their seconds, summed over the moments of setting out."""

    totals: Floats  # by [slice, pair, SECONDS or JOURNEYS]
    slice: Ints  # of each moment; -1 for one that is not on this day
    penalty_s: float  # for each boarding


@compiled
def add_journeys(
    events: Events,
    footpaths: Footpaths,
    groups: SettingOut,
    share: Floats,
    batch: int,
    labels: Labels,
    bits: Ints,
    part: int,
    first_moves: Ints,
    sums: JourneySums,
) -> None:
    """Add the journeys to one batch of destinations to `sums`.

    `share` gives, for each ride, the share of those who want to board that get on.
    """
    start_scan(footpaths, batch, labels)
    ride = len(events.node) - 1
    for moment in range(len(events.set_out_s) - 1, -1, -1):
        while ride >= labels.rows.first_ride[moment]:
            _expect_arrival(events, share[ride], sums.penalty_s, labels, bits, part, ride)
            ride -= 1
        in_slice = sums.slice[moment]
        if in_slice < 0:
            continue
        for window in range(groups.window_start[moment], groups.window_start[moment + 1]):
            first, count, moves = pairs_of(groups, window, batch, batch + 1)
            if not count:
                continue
            origin, moments = groups.origin[groups.group[window]], float(groups.moments[window])
            _time_moves(events, labels, moment, origin, groups.mean_s[window])
            of_slice = sums.totals[in_slice]
            for i in range(count):
                move, lane = first_moves[moves + i], groups.column[first + i] & LANE
                if move != STAY:
                    of_slice[first + i, SECONDS] += moments * labels.scratch[move, lane]
                    of_slice[first + i, JOURNEYS] += moments


@inlined
def _time_moves(events: Events, labels: Labels, moment: int, origin: int, set_out_s: float) -> None:
    """Put the seconds of a journey by each of an origin's first moves in that row of the
    scratch."""
    first = events.first_start[origin]
    put(labels.scratch, FINISH, get(labels.egress_s, events.origins[origin]))
    for path in range(events.first_start[origin + 1] - first):
        arrival_s = get(labels.waiting, labels.rows.first[moment, first + path])
        put(labels.scratch, FIRST_PATH + path, arrival_s - set_out_s)


@inlined
def _expect_arrival(
    events: Events, share: float, penalty_s: float, labels: Labels, bits: Ints, part: int, ride: int
) -> None:
    """Label a ride and its boarding events with the expected time of arrival."""
    vehicle, node, first = events.vehicle[ride], events.node[ride], events.onward_start[ride]
    arrival_s = every(np.inf) if events.is_last[ride] else get(labels.aboard, vehicle)
    if node >= 0:
        on_foot = get(labels.egress_s, node) + events.arrival_s[ride]
        arrival_s = where(_lanes_choosing(events, bits, part, ride, FINISH), on_foot, arrival_s)
        for path in range(events.onward_start[ride + 1] - first):
            lanes = _lanes_choosing(events, bits, part, ride, FIRST_PATH + path)
            if lanes:
                onward_s = get(labels.waiting, labels.rows.onward[first + path])
                arrival_s = where(lanes, onward_s, arrival_s)
    put(labels.aboard, vehicle, arrival_s)
    arrival_s = arrival_s + penalty_s
    for event in range(events.event_start[ride], events.event_start[ride + 1]):
        later_s = get(labels.waiting, labels.rows.later[event])
        trying_s = arrival_s
        if share < 1:
            trying_s = where(later_s < np.inf, arrival_s * share + later_s * (1 - share), arrival_s)
        expected_s = where(bits[event, part], trying_s, later_s)
        put(labels.waiting, labels.rows.of_event[event], expected_s)


@inlined
def _lanes_choosing(events: Events, bits: Ints, part: int, ride: int, move: int) -> int:
    """Find the lanes in which those on board make this move at the end of a ride."""
    lanes = (1 << WIDTH) - 1
    first = events.move_row_start[ride]
    for digit in range(events.move_row_start[ride + 1] - first):
        ones = int(bits[first + digit, part])
        lanes &= ones if move >> digit & 1 else ~ones
    return lanes
