"""The best journey from everywhere at every moment, found by one scan backward through the rides.

This is the profile form of the connection scan (Dibbelt, Pajor, Strasser and Wagner, 2018), for a
batch of destinations at once, one to a SIMD lane. A label is the time of arrival plus the penalty
for each boarding still to come. An event is a boarding event, as `events.py` defines it.

    aboard[ride]   = min(aboard[trip's next ride], walk to the end, waiting[a path's first event])
    waiting[event] = min(penalty + aboard[its ride], waiting[the queue's next event])

What is kept is the choices, as bits by `[word of 64 destinations, row]`. An event has one row:
whether to board. A ride has a few, which spell a number: STAY, FINISH, or FIRST_PATH and up.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.passengers.jit.compiled import compiled, inlined
from fleetline.passengers.jit.lanes import WIDTH, Lanes, every, get, lane_table, least, put, where
from fleetline.passengers.timetable.events import Events, reused_rows
from fleetline.passengers.timetable.footpaths import Footpaths
from fleetline.passengers.timetable.setting_out import SettingOut, pairs_of

NO_EVENT = 0  # This row of the labels is always infinite.
STAY, FINISH, FIRST_PATH = range(3)  # For one who sets out, STAY means that there is no journey.
WORD = 64  # destinations to a word of bits

LANE = np.uint32(WIDTH - 1)  # These bits of a destination's number are its lane.
_TIE_S = 1e-6  # Labels that differ by less than this differ only by rounding.


class LabelRows(NamedTuple):
    """Where the label of each event lies, and those of the events that `Events` links to."""

    of_event: Ints
    later: Ints
    onward: Ints
    first: Ints
    first_ride: Ints  # of each moment: the rides from this one on are scanned before it


class Labels(NamedTuple):
    """One thread's scratch memory, by `[row, lane]`."""

    rows: LabelRows
    waiting: Floats
    aboard: Floats  # by vehicle
    egress_s: Floats  # by node: the walk to each lane's destination
    is_near: Bools  # whether any of those is finite
    scratch: Floats  # a row for each first move, through which single lanes are read


def new_labels(events: Events, footpaths: Footpaths, rows: LabelRows) -> Labels:
    nodes = len(footpaths.at_stop)
    return Labels(
        rows,
        waiting=lane_table(int(rows.of_event.max()) + 1),
        aboard=lane_table(int(events.vehicle.max(initial=0)) + 1),
        egress_s=lane_table(nodes),
        is_near=np.zeros(nodes, np.bool_),
        scratch=lane_table(FIRST_PATH + int(np.diff(events.first_start).max(initial=0))),
    )


def label_rows(events: Events) -> LabelRows:
    """Give each event a row from its own ride back to the earliest that reads its label.

    A city has too many boarding events for their labels to stay in the processor's cache. But a
    label is read only by the rides just before it, so events take turns in a small table's rows.
    """
    count = len(events.queue)
    first_ride = np.searchsorted(events.departure_s, events.set_out_s - 1).astype(np.int32)
    rides = np.arange(len(events.node), dtype=np.int32)
    earliest = np.append(events.ride, np.int32(0))
    np.minimum.at(earliest, events.later, events.ride)
    np.minimum.at(earliest, events.onward, np.repeat(rides, np.diff(events.onward_start)))
    np.minimum.at(earliest, events.first.ravel(), np.repeat(first_ride, events.first.shape[1]))
    # Each event is listed at both ends of its life. At one ride, all lives begin before any ends.
    ends = np.argsort(np.concatenate((earliest[:count], events.ride)), kind="stable")
    row = np.full(count + 1, NO_EVENT, np.uint32)
    row[ends % max(count, 1)] = NO_EVENT + 1 + reused_rows(ends % max(count, 1), ends >= count)
    return LabelRows(row, row[events.later], row[events.onward], row[events.first], first_ride)


@compiled
def find_choices(
    events: Events,
    footpaths: Footpaths,
    groups: SettingOut,
    penalty_s: float,
    batch: int,
    labels: Labels,
    bits: Ints,
    part: int,
    first_moves: Ints,
) -> None:
    """Fill `bits[row, part]` and the first moves for one batch.

    A word of bits holds several batches, and `part` says which of them this is.
    """
    start_scan(footpaths, batch, labels)
    ride = len(events.node) - 1
    for moment in range(len(events.set_out_s) - 1, -1, -1):
        while ride >= labels.rows.first_ride[moment]:
            scan_ride(events, footpaths, penalty_s, labels, bits, part, ride)
            ride -= 1
        for window in range(groups.window_start[moment], groups.window_start[moment + 1]):
            first, count, moves = pairs_of(groups, window, batch, batch + 1)
            if count:
                origin = groups.origin[groups.group[window]]
                put(labels.scratch, 0, _first_moves(events, labels, moment, origin))
                for i in range(count):
                    first_moves[moves + i] = labels.scratch[0, groups.column[first + i] & LANE]


@inlined
def start_scan(footpaths: Footpaths, batch: int, labels: Labels) -> None:
    """Reset the labels to the walks to a batch's destinations, with no journey after the end."""
    put(labels.waiting, NO_EVENT, np.inf)
    for node in range(len(footpaths.at_stop)):
        put(labels.egress_s, node, np.inf)
        labels.is_near[node] = False
        for egress in range(footpaths.egress_start[node], footpaths.egress_start[node + 1]):
            if footpaths.column[egress] // WIDTH == batch:
                lane = footpaths.column[egress] % WIDTH
                labels.egress_s[node, lane] = footpaths.egress_walk_s[egress]
                labels.is_near[node] = True


@inlined
def scan_ride(
    events: Events,
    footpaths: Footpaths,
    penalty_s: float,
    labels: Labels,
    bits: Ints,
    part: int,
    ride: int,
) -> None:
    """Label one ride and its boarding events, and record the choices made there.

    On a tie, passengers stay on board, do not walk, and board the earlier vehicle.
    """
    vehicle, node = events.vehicle[ride], events.node[ride]
    best = every(np.inf) if events.is_last[ride] else get(labels.aboard, vehicle)
    if node >= 0:
        move = every(STAY)
        first = events.onward_start[ride]
        for path in range(footpaths.at_stop[node]):
            offer = get(labels.waiting, labels.rows.onward[first + path])
            best, move = _better(best, move, offer, FIRST_PATH + path)
        if labels.is_near[node]:
            offer = get(labels.egress_s, node) + events.arrival_s[ride]
            best, move = _better(best, move, offer, FINISH)
        for path in range(footpaths.at_stop[node], events.onward_start[ride + 1] - first):
            offer = get(labels.waiting, labels.rows.onward[first + path])
            best, move = _better(best, move, offer, FIRST_PATH + path)
        # Write the moves in binary, one row to a digit, from the highest digit down.
        for row in range(events.move_row_start[ride + 1] - 1, events.move_row_start[ride] - 1, -1):
            digit = 1 << (row - events.move_row_start[ride])
            lanes = move > digit - 0.5
            bits[row, part] = lanes
            move = move - where(lanes, digit, 0.0)
    put(labels.aboard, vehicle, best)
    boarding = best + penalty_s
    for event in range(events.event_start[ride], events.event_start[ride + 1]):
        later = get(labels.waiting, labels.rows.later[event])
        bits[event, part] = boarding < later + _TIE_S
        put(labels.waiting, labels.rows.of_event[event], least(boarding, later))


@inlined
def _better(best: Lanes, move: Lanes, offer: Lanes, offered_move: int) -> tuple[Lanes, Lanes]:
    """Keep the lower label, and take the offered move where it wins by more than rounding."""
    lanes = offer + _TIE_S < best
    return least(offer, best), where(lanes, offered_move, move)


@inlined
def _first_moves(events: Events, labels: Labels, moment: int, origin: int) -> Lanes:
    """Choose the moves of those who set out: a footpath, a walk all the way, or no journey."""
    node, first = events.origins[origin], events.first_start[origin]
    best, move = every(np.inf), every(STAY)
    for path in range(events.first_start[origin + 1] - first):
        offer = get(labels.waiting, labels.rows.first[moment, first + path])
        best, move = _better(best, move, offer, FIRST_PATH + path)
    if labels.is_near[node]:
        on_foot = get(labels.egress_s, node) + events.set_out_s[moment]
        best, move = _better(best, move, on_foot, FINISH)
    return move
