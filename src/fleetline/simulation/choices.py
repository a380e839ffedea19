"""The best journey from everywhere at every moment, found by one scan backward through the rides.

This is the profile form of the connection scan (Dibbelt, Pajor, Strasser and Wagner, 2018), for a
block of destinations at once, one to a SIMD lane. A value is the time of arrival plus the penalty
for each boarding still to come:

    aboard[ride]    = min(aboard[trip's next ride], walk to the end, waiting[a way's first chance])
    waiting[chance] = min(penalty + aboard[its ride], waiting[the queue's next chance])

What is kept is the choices, as bits by `[word of 64 destinations, row]`. A chance has one row:
whether to board. A ride has a few, which spell a number: STAY, FINISH, or FIRST_WAY and up.
"""

from typing import NamedTuple

import numpy as np

from fleetline.jit.compiled import compiled, inlined
from fleetline.jit.lanes import WIDTH, Lanes, every, get, least, put, where
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.simulation.events import Events
from fleetline.simulation.ways import Ways

STAY, FINISH, FIRST_WAY = range(3)  # For one who sets out, STAY means that there is no journey.
WORD = 64

_TIE_S = 1e-6


class Pairs(NamedTuple):
    """Origins and destinations, sorted by the origin."""

    start: Ints  # one run for each of the events' origins
    origin: Ints  # its place among those
    column: Ints
    block_start: Ints
    block_origin: Ints  # these are in one run for each block of destinations
    block_lane: Ints
    in_blocks: Ints  # each pair's place in those


class Values(NamedTuple):
    """One thread's scratch memory, by `[row, lane]`."""

    waiting: Floats  # by chance
    aboard: Floats  # by vehicle
    to_the_end_s: Floats  # by spot
    is_near: Bools  # whether any of those is finite


@compiled
def find_choices(
    events: Events,
    ways: Ways,
    pairs: Pairs,
    penalty_s: float,
    block: int,
    values: Values,
    bits: Ints,
    part: int,
    first_moves: Ints,
) -> None:
    """Fill `bits[row, part]` and `first_moves[moment, place in blocks]` for one block."""
    find_ends(events, ways, block, values)
    ride = len(events.spot) - 1
    for moment in range(len(events.set_out_s) - 1, -1, -1):
        while ride >= 0 and events.departure_s[ride] >= events.set_out_s[moment] - 1:
            _weigh_ride(events, ways, penalty_s, values, bits, part, ride)
            ride -= 1
        for i in range(pairs.block_start[block], pairs.block_start[block + 1]):
            origin, lane = pairs.block_origin[i], pairs.block_lane[i]
            first_moves[moment, i] = _first_move(events, values, moment, origin, lane)


@inlined
def find_ends(events: Events, ways: Ways, block: int, values: Values) -> None:
    """Start a scan: the walks to a block's destinations, and no journey after the last chance."""
    put(values.waiting, len(events.queue), np.inf)
    for spot in range(len(ways.own)):
        put(values.to_the_end_s, spot, np.inf)
        values.is_near[spot] = False
        for end in range(ways.end_start[spot], ways.end_start[spot + 1]):
            if ways.column[end] // WIDTH == block:
                values.to_the_end_s[spot, ways.column[end] % WIDTH] = ways.end_walk_s[end]
                values.is_near[spot] = True


@inlined
def _weigh_ride(
    events: Events, ways: Ways, penalty_s: float, values: Values, bits: Ints, part: int, ride: int
) -> None:
    """On a tie, passengers stay on board, do not walk, and board the earlier vehicle."""
    vehicle, spot = events.vehicle[ride], events.spot[ride]
    best = every(np.inf) if events.is_last[ride] else get(values.aboard, vehicle)
    if spot >= 0:
        move, first = every(STAY), events.onward_start[ride]
        for way in range(ways.own[spot]):
            offer = get(values.waiting, events.onward[first + way])
            best, move = _better(best, move, offer, FIRST_WAY + way)
        if values.is_near[spot]:
            offer = get(values.to_the_end_s, spot) + events.arrival_s[ride]
            best, move = _better(best, move, offer, FINISH)
        for way in range(ways.own[spot], events.onward_start[ride + 1] - first):
            offer = get(values.waiting, events.onward[first + way])
            best, move = _better(best, move, offer, FIRST_WAY + way)
        for row in range(events.plane_start[ride + 1] - 1, events.plane_start[ride] - 1, -1):
            digit = 1 << (row - events.plane_start[ride])
            lanes = move > digit - 0.5
            bits[row, part], move = lanes, move - where(lanes, digit, 0.0)
    put(values.aboard, vehicle, best)
    boarding = best + penalty_s
    for chance in range(events.chance_start[ride], events.chance_start[ride + 1]):
        later = get(values.waiting, events.later[chance])
        bits[chance, part] = boarding < later + _TIE_S
        put(values.waiting, chance, least(boarding, later))


@inlined
def _better(best: Lanes, move: Lanes, offer: Lanes, its_move: int) -> tuple[Lanes, Lanes]:
    lanes = offer + _TIE_S < best
    return where(lanes, offer, best), where(lanes, its_move, move)


@inlined
def _first_move(events: Events, values: Values, moment: int, origin: int, lane: int) -> int:
    spot, first = events.origins[origin], events.first_start[origin]
    best, move = np.inf, STAY
    for way in range(events.first_start[origin + 1] - first):
        offer = values.waiting[events.first[moment, first + way], lane]
        if offer + _TIE_S < best:
            best, move = offer, FIRST_WAY + way
    if not values.is_near[spot]:
        return move
    on_foot = events.set_out_s[moment] + values.to_the_end_s[spot, lane]
    return FINISH if on_foot + _TIE_S < best else move
