"""Find the best weights for a given set of strategies.

This minimises program L2 over the weights alone. A bundle's strategies differ on few segments,
so only those are visited. Each Newton round treats riding times as linear in the flows, lets the
bundles take turns to shift weight to their cheaper strategies, and keeps as much of that shift
as pays on the true curve.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.passengers.jit.compiled import compiled, inlined
from fleetline.passengers.jit.lanes import WIDTH, every, get, total
from fleetline.passengers.strategies.crowding import LONGEST_RIDE_MIN, CrowdingCurve, ride_minutes
from fleetline.passengers.strategies.tuning import NEWTON_ROUNDS, STEP_TOLERANCE, SWEEPS_PER_ROUND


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
    """Working arrays for the kernels, which cannot make their own."""

    ride_min: Floats  # these are by segment
    slope: Floats
    moved: Floats  # the flow that has shifted in this round
    gathered: Floats  # values on the segments of one bundle
    cost: Floats  # these are by strategy of one bundle
    share: Floats
    change: Floats


def rebalance(
    pool: Floats,
    row: Ints,
    off_board: Floats,
    weight: Floats,
    curve: CrowdingCurve,
    flow: Floats,
    tolerance_min: float,
) -> None:
    """Shift weight to cheaper strategies, updating `weight[slot, bundle]` and the total `flow`.

    `row[slot, bundle]` says which row of `pool` holds a strategy's flows, and is negative for none.
    """
    counts = np.count_nonzero(row >= 0, axis=0)
    bundle, slot = np.nonzero(((row >= 0) & (counts > 1)).T)
    counts = counts[counts > 1]
    start = np.zeros((len(counts) + 1, 3), np.int64)
    start[1:, 0] = counts.cumsum()
    minutes = off_board[slot, bundle]
    strategies = Alternatives(
        start,
        # These two have room for the worst case, but little of that memory is touched.
        np.empty(len(counts) * len(flow) + 1, np.uint32),
        np.empty((len(slot) - len(counts)) * len(flow)),
        minutes - np.repeat(minutes[start[:-1, 0]], counts),
        weight[slot, bundle],
        np.zeros(len(slot)),
        np.zeros((len(slot), len(weight))),
    )
    scratch = Scratch(*np.empty((4, len(flow))), *np.empty((3, len(weight))))
    _find_differences(pool, row[slot, bundle], strategies, scratch.gathered)
    for _ in range(NEWTON_ROUNDS):
        scratch.ride_min[:], scratch.slope[:] = ride_minutes(curve, flow, LONGEST_RIDE_MIN)
        scratch.moved[:], strategies.shift[:] = 0.0, 0.0
        sweeps = _sweep_bundles(strategies, scratch, tolerance_min)
        step = _step_length(
            curve, flow, scratch.moved, float((strategies.shift * strategies.off_board).sum())
        )
        flow += step * scratch.moved
        strategies.weight[:] = np.maximum(strategies.weight + step * strategies.shift, 0.0)
        if sweeps == 1:
            break
    weight[slot, bundle] = strategies.weight


def _step_length(
    curve: CrowdingCurve, flow: Floats, moved: Floats, off_board_change: float
) -> float:
    """Find how much of a shift minimises L2, by Newton's method kept inside a bracket."""
    low, high = 0.0, 1.0
    step = 1.0
    for _ in range(30):
        ride_min, slope = ride_minutes(curve, flow + step * moved, LONGEST_RIDE_MIN)
        derivative = off_board_change + float((moved * ride_min).sum())
        second_derivative = float((moved * moved * slope).sum())
        if abs(derivative) <= STEP_TOLERANCE * step * second_derivative or (
            step == 1.0 and derivative <= 0.0
        ):
            break
        if derivative > 0:
            high = step
        else:
            low = step
        step -= derivative / max(second_derivative, 1e-300)
        if not low < step < high:
            step = (low + high) / 2
    return step


@compiled
def _find_differences(
    pool: Floats, rows: Ints, strategies: Alternatives, difference: Floats
) -> None:
    """Record the segments on which each bundle's strategies differ, and by how much flow."""
    segments = flows = 0
    for bundle in range(len(strategies.start) - 1):
        first, end = strategies.start[bundle, 0], strategies.start[bundle + 1, 0]
        base = pool[rows[first]]
        for i in range(first + 1, end):
            other = pool[rows[i]]
            for at in range(len(base)):
                difference[at] = max(
                    abs(other[at] - base[at]), difference[at] if i > first + 1 else 0.0
                )
        for at in range(len(base)):
            strategies.segments[segments] = at
            segments += difference[at] > 1e-13 * base[at]
        for i in range(first + 1, end):
            other = pool[rows[i]]
            for at in strategies.segments[strategies.start[bundle, 1] : segments]:
                strategies.flows[flows] = other[at] - base[at]
                flows += 1
        strategies.start[bundle + 1, 1], strategies.start[bundle + 1, 2] = segments, flows


@compiled
def _sweep_bundles(strategies: Alternatives, scratch: Scratch, tolerance_min: float) -> int:
    """Let each bundle in turn shift its weight, until little is gained. Return the sweeps made."""
    for bundle in range(len(strategies.start) - 1):
        _find_curvature(strategies, bundle, scratch)
    for sweeps in range(1, SWEEPS_PER_ROUND + 1):
        excess = 0.0
        for bundle in range(len(strategies.start) - 1):
            excess += _shift_bundle(strategies, bundle, scratch)
        if excess <= tolerance_min:
            return sweeps
    return SWEEPS_PER_ROUND


@inlined
def _find_curvature(strategies: Alternatives, bundle: int, scratch: Scratch) -> None:
    """Fill in the second derivatives of L2 by the weights of one bundle's strategies."""
    first, count, low, size, at = _bundle_extent(strategies.start, bundle)
    segments = strategies.segments[low : low + size]
    gathered = scratch.gathered[:size]
    for i in range(1, count):
        flows = strategies.flows[at + i * size :]
        for n, segment in enumerate(segments):
            gathered[n] = scratch.slope[segment] * flows[n]
        for j in range(1, i + 1):
            second_derivative = _dot(gathered, strategies.flows[at + j * size :])
            strategies.curvature[first + i, j] = strategies.curvature[first + j, i] = (
                second_derivative
            )


@inlined
def _shift_bundle(strategies: Alternatives, bundle: int, scratch: Scratch) -> float:
    """Shift one bundle's weight. Return the minutes that it spent above its cheapest strategy."""
    first, count, low, size, at = _bundle_extent(strategies.start, bundle)
    segments = strategies.segments[low : low + size]
    gathered = scratch.gathered[:size]
    cost, share, change, moved = scratch.cost[:count], scratch.share, scratch.change, scratch.moved
    for n, segment in enumerate(segments):
        gathered[n] = scratch.ride_min[segment] + scratch.slope[segment] * moved[segment]
    for i in range(count):
        riding = _dot(gathered, strategies.flows[at + i * size :]) if i else 0.0
        cost[i] = strategies.off_board[first + i] + riding
        share[i] = strategies.weight[first + i] + strategies.shift[first + i]
        change[i] = 0.0
    excess: float = _dot(cost, share) - cost[_cheapest(cost)]
    _equalise(cost, share, change, strategies.curvature[first:])
    for i in range(count):
        if change[i] != 0.0:
            strategies.shift[first + i] = share[i] - strategies.weight[first + i]
            if i:
                flows = strategies.flows[at + i * size :]
                for n, segment in enumerate(segments):
                    moved[segment] += change[i] * flows[n]
    return excess


@inlined
def _bundle_extent(start: Ints, bundle: int) -> tuple[int, int, int, int, int]:
    """Locate a bundle's data in `Alternatives`.

    Return its first strategy and their count, its first segment and their count, and where the
    flows of its first strategy would begin if they were stored.
    """
    first, low = start[bundle, 0], start[bundle, 1]
    size = start[bundle + 1, 1] - low
    return first, start[bundle + 1, 0] - first, low, size, start[bundle, 2] - size


@inlined
def _equalise(cost: Floats, share: Floats, change: Floats, curvature: Floats) -> None:
    """Move weight from the dearest strategy in use to the cheapest, a few times over."""
    for _ in range(2 * len(cost) - 3):
        cheapest = dearest = _cheapest(cost)
        for i in range(len(cost)):
            if share[i] > 0.0 and cost[i] > cost[dearest]:
                dearest = i
        if dearest == cheapest:
            return
        second_derivative = (
            curvature[cheapest, cheapest]
            + curvature[dearest, dearest]
            - 2 * curvature[cheapest, dearest]
        )
        amount = min(
            share[dearest], (cost[dearest] - cost[cheapest]) / max(second_derivative, 1e-300)
        )
        share[dearest] -= amount
        share[cheapest] += amount
        change[dearest] -= amount
        change[cheapest] += amount
        for i in range(len(cost)):
            cost[i] += amount * (curvature[i, cheapest] - curvature[i, dearest])


@inlined
def _cheapest(cost: Floats) -> int:
    best = 0
    for i in range(len(cost)):
        if cost[i] < cost[best]:
            best = i
    return best


@inlined
def _dot(a: Floats, b: Floats) -> float:
    """Take the dot product over the length of `a`, a row of lanes at a time."""
    rows = len(a) // WIDTH
    sums = every(0.0)
    for row in range(rows):
        sums += get(a, row) * get(b, row)
    product: float = total(sums)
    for i in range(rows * WIDTH, len(a)):
        product += a[i] * b[i]
    return product
