"""The best weights for a given set of strategies.

This minimises program L2 over the weights alone. A bundle's strategies differ on few segments,
so only those are visited. Each Newton round treats riding times as linear in the flows, lets the
bundles take turns to shift weight to their cheaper strategies, and keeps as much of that shift
as pays on the true curve.
"""

from typing import NamedTuple

import numpy as np

from fleetline.assignment.crowding import LONGEST_RIDE_MIN, Curve, ride_minutes
from fleetline.jit.compiled import compiled, inlined
from fleetline.jit.lanes import WIDTH, every, get, total
from fleetline.model.arrays import Floats, Ints

_ROUNDS = 2
_TURNS = 8


class Alternatives(NamedTuple):
    """The strategies of the bundles that have several, each measured against its bundle's first.

    `start[bundle]` is where its part begins: of the strategies, of `segments` and of `flows`.
    """

    start: Ints
    segments: Ints  # where a bundle's strategies differ
    flows: Floats  # on those, for one strategy after another
    off_board: Floats  # these are by strategy
    weight: Floats
    shift: Floats  # of the weights, in this round
    curvature: Floats  # [strategy, another of its bundle]


class Scratch(NamedTuple):
    ride_min: Floats  # these are by segment
    slope: Floats
    moved: Floats  # the flow that has shifted in this round
    gathered: Floats
    cost: Floats  # these are by strategy of one bundle
    share: Floats
    change: Floats


def rebalance(
    pool: Floats,
    row: Ints,
    off_board: Floats,
    weight: Floats,
    curve: Curve,
    flow: Floats,
    tolerance_min: float,
) -> None:
    """Update `weight[slot, bundle]` and the total `flow`. `row` finds a slot's flows in `pool`."""
    counts = np.count_nonzero(row >= 0, axis=0)
    bundle, slot = np.nonzero(((row >= 0) & (counts > 1)).T)
    counts = counts[counts > 1]
    start = np.zeros((len(counts) + 1, 3), np.int64)
    start[1:, 0] = counts.cumsum()
    minutes = off_board[slot, bundle]
    own = Alternatives(
        start,
        # Room for the worst case, of which little is touched.
        np.empty(len(counts) * len(flow) + 1, np.uint32),
        np.empty((len(slot) - len(counts)) * len(flow)),
        minutes - np.repeat(minutes[start[:-1, 0]], counts),
        weight[slot, bundle],
        np.zeros(len(slot)),
        np.zeros((len(slot), len(weight))),
    )
    scratch = Scratch(*np.empty((4, len(flow))), *np.empty((3, len(weight))))
    _find_differences(pool, row[slot, bundle], own, scratch.gathered)
    for _ in range(_ROUNDS):
        scratch.ride_min[:], scratch.slope[:] = ride_minutes(curve, flow, LONGEST_RIDE_MIN)
        scratch.moved[:], own.shift[:] = 0.0, 0.0
        turns = _take_turns(own, scratch, tolerance_min)
        step = _step_length(curve, flow, scratch.moved, float((own.shift * own.off_board).sum()))
        flow += step * scratch.moved
        own.weight[:] = np.maximum(own.weight + step * own.shift, 0.0)
        if turns == 1:
            break
    weight[slot, bundle] = own.weight


def _step_length(curve: Curve, flow: Floats, moved: Floats, off_board_change: float) -> float:
    """The part of a shift that minimises L2, by Newton's method kept inside a bracket."""
    low, high, step = 0.0, 1.0, 1.0
    for _ in range(30):
        ride_min, slope = ride_minutes(curve, flow + step * moved, LONGEST_RIDE_MIN)
        rise = off_board_change + float((moved * ride_min).sum())
        bend = float((moved * moved * slope).sum())
        # A whole step is what frees slots, so it is worth a slight overshoot.
        if abs(rise) <= 0.1 * step * bend or (step == 1.0 and rise <= 0.0):
            break
        low, high = (low, step) if rise > 0 else (step, high)
        step -= rise / max(bend, 1e-300)
        if not low < step < high:
            step = (low + high) / 2
    return step


@compiled
def _find_differences(pool: Floats, rows: Ints, own: Alternatives, apart: Floats) -> None:
    """Fill in `segments`, `flows` and their starts."""
    segments = flows = 0
    for bundle in range(len(own.start) - 1):
        first, end, base = (
            own.start[bundle, 0],
            own.start[bundle + 1, 0],
            pool[rows[own.start[bundle, 0]]],
        )
        for i in range(first + 1, end):
            other = pool[rows[i]]
            for at in range(len(base)):
                apart[at] = max(abs(other[at] - base[at]), apart[at] if i > first + 1 else 0.0)
        for at in range(len(base)):
            own.segments[segments] = at
            segments += apart[at] > 1e-13 * base[at]
        for i in range(first + 1, end):
            other = pool[rows[i]]
            for at in own.segments[own.start[bundle, 1] : segments]:
                own.flows[flows] = other[at] - base[at]
                flows += 1
        own.start[bundle + 1, 1], own.start[bundle + 1, 2] = segments, flows


@compiled
def _take_turns(own: Alternatives, scratch: Scratch, tolerance_min: float) -> int:
    """Let every bundle respond, over and over. Returns how often."""
    for bundle in range(len(own.start) - 1):
        _find_curvature(own, bundle, scratch)
    for turns in range(1, _TURNS + 1):
        excess = 0.0
        for bundle in range(len(own.start) - 1):
            excess += _take_turn(own, bundle, scratch)
        if excess <= tolerance_min:
            return turns
    return _TURNS


@inlined
def _find_curvature(own: Alternatives, bundle: int, scratch: Scratch) -> None:
    first, count, low, size, at = _part(own.start, bundle)
    segments, gathered = own.segments[low : low + size], scratch.gathered[:size]
    for i in range(1, count):
        flows = own.flows[at + i * size :]
        for n, segment in enumerate(segments):
            gathered[n] = scratch.slope[segment] * flows[n]
        for j in range(1, i + 1):
            bend = _dot(gathered, own.flows[at + j * size :])
            own.curvature[first + i, j] = own.curvature[first + j, i] = bend


@inlined
def _take_turn(own: Alternatives, bundle: int, scratch: Scratch) -> float:
    """Let one bundle respond. Returns the minutes that it spent above its cheapest strategy."""
    first, count, low, size, at = _part(own.start, bundle)
    segments, gathered = own.segments[low : low + size], scratch.gathered[:size]
    cost, share, change, moved = scratch.cost[:count], scratch.share, scratch.change, scratch.moved
    for n, segment in enumerate(segments):
        gathered[n] = scratch.ride_min[segment] + scratch.slope[segment] * moved[segment]
    for i in range(count):
        riding = _dot(gathered, own.flows[at + i * size :]) if i else 0.0
        cost[i] = own.off_board[first + i] + riding
        share[i], change[i] = own.weight[first + i] + own.shift[first + i], 0.0
    excess: float = _dot(cost, share) - cost[_cheapest(cost)]
    _equalise(cost, share, change, own.curvature[first:])
    for i in range(count):
        if change[i] != 0.0:
            own.shift[first + i] = share[i] - own.weight[first + i]
            if i:
                flows = own.flows[at + i * size :]
                for n, segment in enumerate(segments):
                    moved[segment] += change[i] * flows[n]
    return excess


@inlined
def _part(start: Ints, bundle: int) -> tuple[int, int, int, int, int]:
    """A bundle's first strategy and their count, its first segment and their count, and where the
    flows of its first strategy would begin."""
    first, low = start[bundle, 0], start[bundle, 1]
    size = start[bundle + 1, 1] - low
    return first, start[bundle + 1, 0] - first, low, size, start[bundle, 2] - size


@inlined
def _equalise(cost: Floats, share: Floats, change: Floats, curvature: Floats) -> None:
    """Move weight from the dearest strategy in use to the cheapest, a few times over."""
    for _ in range(2 * len(cost) - 3):
        to = dear = _cheapest(cost)
        for i in range(len(cost)):
            if share[i] > 0.0 and cost[i] > cost[dear]:
                dear = i
        if dear == to:
            return
        bend = curvature[to, to] + curvature[dear, dear] - 2 * curvature[to, dear]
        amount = min(share[dear], (cost[dear] - cost[to]) / max(bend, 1e-300))
        share[dear] -= amount
        share[to] += amount
        change[dear] -= amount
        change[to] += amount
        for i in range(len(cost)):
            cost[i] += amount * (curvature[i, to] - curvature[i, dear])


@inlined
def _cheapest(cost: Floats) -> int:
    best = 0
    for i in range(len(cost)):
        if cost[i] < cost[best]:
            best = i
    return best


@inlined
def _dot(a: Floats, b: Floats) -> float:
    """Over the length of `a`, a row of lanes at a time."""
    rows, sums = len(a) // WIDTH, every(0.0)
    for row in range(rows):
        sums += get(a, row) * get(b, row)
    product: float = total(sums)
    for i in range(rows * WIDTH, len(a)):
        product += a[i] * b[i]
    return product
