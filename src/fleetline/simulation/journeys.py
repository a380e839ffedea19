"""How long each pair's journeys take, refusals included, by a second scan backward.

The scan forward pools passengers by destination, and so forgets where they set out. But with their
choices known, and the share who get on at each ride, the time at which they can expect to arrive is

    aboard[ride]    = aboard[trip's next ride], the walk to the end, or waiting[the chosen way]
    waiting[chance] = share * aboard[its ride] + (1 - share) * waiting[the queue's next chance]

Those who are refused with no later journey left count as if they had got on.
"""

from typing import NamedTuple

import numpy as np

from fleetline.jit.compiled import compiled, inlined
from fleetline.jit.lanes import WIDTH, every, get, put, where
from fleetline.model.arrays import Floats, Ints
from fleetline.simulation.choices import FINISH, FIRST_WAY, STAY, Pairs, Values, find_ends
from fleetline.simulation.events import Events
from fleetline.simulation.ways import Ways


class Sums(NamedTuple):
    """Over the moments of each slice, by `[slice, pair]`."""

    seconds: Floats
    journeys: Floats
    slice: Ints  # of each moment; -1 for one that is not on this day
    pair: Ints  # for each place in the blocks


@compiled
def add_journeys(
    events: Events,
    ways: Ways,
    pairs: Pairs,
    share: Floats,
    block: int,
    values: Values,
    bits: Ints,
    part: int,
    first_moves: Ints,
    sums: Sums,
) -> None:
    """For one block of destinations. `share` is by ride."""
    find_ends(events, ways, block, values)
    for ride in range(len(events.spot) - 1, -1, -1):
        _expect(events, share[ride], values, bits, part, ride)
    for moment, piece in enumerate(sums.slice):
        for i in range(pairs.block_start[block], pairs.block_start[block + 1] if piece >= 0 else 0):
            pair, origin, lane = sums.pair[i], pairs.block_origin[i], pairs.block_lane[i]
            move = np.int64(first_moves[moment, pair])
            if move == FINISH:
                sums.seconds[piece, pair] += values.to_the_end_s[events.origins[origin], lane]
            elif move != STAY:
                chance = events.first[moment, events.first_start[origin] + move - FIRST_WAY]
                sums.seconds[piece, pair] += values.waiting[chance, lane] - events.set_out_s[moment]
            sums.journeys[piece, pair] += move != STAY


@inlined
def _expect(events: Events, share: float, values: Values, bits: Ints, part: int, ride: int) -> None:
    vehicle, spot, first = events.vehicle[ride], events.spot[ride], events.onward_start[ride]
    arrival_s = every(np.inf) if events.is_last[ride] else get(values.aboard, vehicle)
    if spot >= 0:
        on_foot = get(values.to_the_end_s, spot) + events.arrival_s[ride]
        arrival_s = where(_choosing(events, bits, part, ride, FINISH), on_foot, arrival_s)
        for way in range(events.onward_start[ride + 1] - first):
            lanes = _choosing(events, bits, part, ride, FIRST_WAY + way)
            if lanes:
                arrival_s = where(lanes, get(values.waiting, events.onward[first + way]), arrival_s)
    put(values.aboard, vehicle, arrival_s)
    for chance in range(events.chance_start[ride], events.chance_start[ride + 1]):
        later_s, trying_s = get(values.waiting, events.later[chance]), arrival_s
        if share < 1:
            trying_s = where(later_s < np.inf, arrival_s * share + later_s * (1 - share), arrival_s)
        put(values.waiting, chance, where(bits[chance, part], trying_s, later_s))


@inlined
def _choosing(events: Events, bits: Ints, part: int, ride: int, move: int) -> int:
    """The lanes in which those on board make this move."""
    lanes, first = (1 << WIDTH) - 1, events.plane_start[ride]
    for plane in range(events.plane_start[ride + 1] - first):
        digit = int(bits[first + plane, part])
        lanes &= digit if move >> plane & 1 else ~digit
    return lanes
