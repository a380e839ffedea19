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
    STAY,
    Labels,
    start_scan,
)
from fleetline.passengers.timetable.events import Events
from fleetline.passengers.timetable.footpaths import Footpaths
from fleetline.passengers.timetable.setting_out import NO_WINDOW, SettingOut


class JourneySums(NamedTuple):
    """Journeys and their seconds, by `[slice, pair]`, summed over the moments of setting out."""

    seconds: Floats
    journeys: Floats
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
        for stretch in range(groups.stretch_start[batch], groups.stretch_start[batch + 1]):
            group = groups.stretch_group[stretch]
            window = groups.opening[moment, group]
            if window == NO_WINDOW:
                continue
            origin, moments = groups.origin[group], groups.moments[window]
            moves = groups.moves_start[window] - groups.pair_start[group]
            for pair in range(groups.stretch_first[stretch], groups.stretch_end[stretch]):
                move, lane = np.int64(first_moves[moves + pair]), groups.column[pair] % WIDTH
                if move == STAY:
                    continue
                if move == FINISH:
                    seconds = labels.egress_s[events.origins[origin], lane]
                else:
                    row = labels.rows.first[moment, events.first_start[origin] + move - FIRST_PATH]
                    seconds = labels.waiting[row, lane] - groups.mean_s[window]
                sums.seconds[in_slice, pair] += moments * seconds
                sums.journeys[in_slice, pair] += moments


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
