"""Scan backward through a timetable again after a small change, and touch only what that alters.

The labels are those of `timetable/choices.py`, but here all are kept from scan to scan:

    aboard[step]  = min(aboard[the vehicle's next step], walk to the end, waiting[a path's first])
    waiting[step] = min(penalty + aboard[step], waiting[the queue's next step])

Each step has a mask with a bit for each batch of destinations, which says where its label has just
changed. A label is worked out again only if one that it reads has changed. As the scan passes each
block of time, the journeys that set out in it are timed again in the same way. A trial logs the
labels that it overwrites, and puts them back at the end.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.passengers.jit.compiled import compiled, inlined
from fleetline.passengers.jit.lanes import Lanes, every, first_lane, get, least, put, total, where
from fleetline.passengers.judge.steps import ADDED, KEPT, NOWHERE, REMOVED, Steps
from fleetline.passengers.timetable.events import IN_TIME_S

# A scan can leave all as it was, or keep what it finds. The first timetable takes two scans. One
# finds who has a journey, and the other times all of those.
TRY, KEEP, MEASURE, TIME_ALL = range(4)
# These are summed over the journeys: seconds, lost journeys, and the seconds of each journey over
# the usual ones of its pair, by which riders are estimated.
SECONDS, LOST, RELATIVE = range(3)
MOST_BATCHES = 62  # A mask must fit a signed integer.

_ABOARD, _WAITING = range(2)
_SAME_S = 0.02  # Labels are stored in single precision, which rounds them by less than this.


class Paths(NamedTuple):
    """The footpaths of `Footpaths`, and the same again in one run for each queue."""

    start: Ints
    queue: Ints
    walk_s: Floats
    feeder_start: Ints
    feeder_node: Ints
    feeder_walk_s: Floats
    penalty_s: float  # for each boarding


class Blocks(NamedTuple):
    """When passengers set out, and from which nodes."""

    first_s: Floats
    step_s: Floats  # from one moment to the next
    moments: Ints
    moments_before: Ints  # in all earlier blocks
    origins: Ints


class Shard(NamedTuple):
    """All that is kept for some batches of destinations. One thread works on it at a time.

    Each table of lanes has a row for each batch, within each of what its comment names.
    """

    batches: int
    labels: Floats  # slot, and aboard or waiting
    egress_s: Floats  # node
    rates: Floats  # block and origin
    counted: Floats  # origin: the moments, from the first on, that had a journey to begin with
    usual_s: Floats  # origin: the mean of those journeys
    is_near: Ints  # by node, a mask of the batches with a destination that it can walk to
    is_wanted: Ints  # by origin, a mask of those with any demand
    sums: Floats  # by [block, origin, batch, figure]
    change: Floats  # by [batch, figure]: what the last scan added to the sums
    lost_factor: float  # A lost journey is charged so many times its usual seconds,
    lost_s: float  # and these besides.


class Scratch(NamedTuple):
    """One shard's working memory."""

    head: Ints  # by queue: its earliest step so far
    later: Ints  # by slot: the next step of its queue
    changed: Ints  # by [slot, aboard or waiting], the masks
    # A node can read a changed label only while one of its queues has one at its head, or from a
    # time after `clean_until_s`.
    changed_heads: Ints
    clean_until_s: Floats
    found: Ints  # the steps that one node or origin can catch
    caught_by: Ints  # for each of those, how many of a block's moments are in time
    new: Floats  # by batch: one step's labels, before they are stored
    log_row: Ints
    log: Floats
    logged: Ints  # a single number


@compiled
def rescan(
    steps: Steps, order: Ints, paths: Paths, blocks: Blocks, shard: Shard, work: Scratch, mode: int
) -> None:
    """Find what the added and removed steps do to the journeys, and put it in `shard.change`."""
    _start(shard, work)
    block = len(blocks.first_s) - 1
    for i in range(len(order) - 1, -2, -1):
        departure_s = steps.departure_s[order[i]] if i >= 0 else -np.inf
        while block >= 0 and departure_s + IN_TIME_S < blocks.first_s[block]:
            _time_block(steps, paths, blocks, shard, work, mode, block)
            block -= 1
        if i >= 0:
            _ride(steps, paths, shard, work, mode, order[i])
            if steps.queue[order[i]] >= 0:
                _board(steps, paths, shard, work, mode, order[i])
    for i in range(work.logged[0]):
        put(shard.labels, work.log_row[i], get(work.log, i))


@inlined
def _start(shard: Shard, work: Scratch) -> None:
    work.logged[0] = 0
    for queue in range(len(work.head)):
        work.head[queue] = NOWHERE
    for node in range(len(work.changed_heads)):
        work.changed_heads[node], work.clean_until_s[node] = 0, np.inf
    for batch in range(shard.batches):
        for figure in range(shard.change.shape[1]):
            shard.change[batch, figure] = 0.0


@inlined
def _row(shard: Shard, slot: int, kind: int) -> int:
    """Return the row of a step's label for the first batch."""
    return (2 * slot + kind) * shard.batches


@inlined
def _ride(steps: Steps, paths: Paths, shard: Shard, work: Scratch, mode: int, slot: int) -> None:
    """Update the label of those who are aboard for a step."""
    work.changed[slot, _ABOARD] = 0
    if steps.state[slot] == REMOVED:
        return
    is_new = steps.state[slot] == ADDED
    node, arrival_s, onward = steps.node[slot], steps.arrival_s[slot], steps.onward[slot]
    mask = (1 << shard.batches) - 1 if is_new else work.changed[onward, _ABOARD]
    count = 0
    if node >= 0 and (mask or work.changed_heads[node] or arrival_s > work.clean_until_s[node]):
        for path in range(paths.start[node], paths.start[node + 1]):
            caught = work.head[paths.queue[path]]
            while steps.departure_s[caught] + IN_TIME_S < arrival_s + paths.walk_s[path]:
                caught = work.later[caught]
            work.found[count] = _row(shard, caught, _WAITING)
            count += caught != NOWHERE
            mask |= work.changed[caught, _WAITING]
    if not mask:
        return
    row, onward_row = _row(shard, slot, _ABOARD), _row(shard, onward, _ABOARD)
    is_near = shard.is_near[node] if node >= 0 else 0
    changed = mask if is_new else 0
    while mask:
        batch = first_lane(mask)
        best = get(shard.labels, onward_row + batch)
        for i in range(count):
            best = least(best, get(shard.labels, work.found[np.uint64(i)] + batch))
        if is_near >> batch & 1:
            best = least(best, get(shard.egress_s, node * shard.batches + batch) + arrival_s)
        put(work.new, batch, best)
        changed |= _differs(best, get(shard.labels, row + batch)) << batch
        mask &= mask - 1
    work.changed[slot, _ABOARD] = changed
    _store(shard, work, row, changed, mode == TRY and not is_new)


@inlined
def _board(steps: Steps, paths: Paths, shard: Shard, work: Scratch, mode: int, slot: int) -> None:
    """Update the label of those who wait for a step, which becomes the head of its queue.

    A removed step stays in its queue for this scan, and hands on the label of the next. An added
    one counts as changed where it offers more than the next, which passengers would have caught.
    """
    queue, state = steps.queue[slot], steps.state[slot]
    later = work.head[queue]
    work.later[slot], work.head[queue] = later, slot
    later_changed = work.changed[later, _WAITING]
    mask = (
        work.changed[slot, _ABOARD] | later_changed if state == KEPT else (1 << shard.batches) - 1
    )
    changed = later_changed if state == ADDED else 0
    row, later_row = _row(shard, slot, _WAITING), _row(shard, later, _WAITING)
    aboard_row = _row(shard, NOWHERE if state == REMOVED else slot, _ABOARD)
    old_row = later_row if state == ADDED else row
    left = mask
    while left:
        batch = first_lane(left)
        boarding = get(shard.labels, aboard_row + batch) + paths.penalty_s
        best = least(boarding, get(shard.labels, later_row + batch))
        put(work.new, batch, best)
        changed |= _differs(best, get(shard.labels, old_row + batch)) << batch
        left &= left - 1
    _store(shard, work, row, mask if state == ADDED else changed, mode == TRY and state != ADDED)
    work.changed[slot, _WAITING] = changed
    if (changed == 0) != (later_changed == 0):
        for i in range(paths.feeder_start[queue], paths.feeder_start[queue + 1]):
            node = paths.feeder_node[i]
            work.changed_heads[node] += 1 if changed else -1
            if not changed:
                missed_s = steps.departure_s[slot] - paths.feeder_walk_s[i]
                work.clean_until_s[node] = min(work.clean_until_s[node], missed_s)


@inlined
def _differs(one: Lanes, other: Lanes) -> int:
    return int(((one + _SAME_S < other) | (other + _SAME_S < one)) != 0)


@inlined
def _store(shard: Shard, work: Scratch, row: int, mask: int, is_logged: bool) -> None:
    """Store some batches' new labels. This is a loop of its own, so that the one that finds them
    has no `if` that hangs on their values."""
    logged = work.logged[0]
    while mask:
        batch = first_lane(mask)
        if is_logged:
            work.log_row[np.uint64(logged)] = row + batch
            put(work.log, logged, get(shard.labels, row + batch))
            logged += 1
        put(shard.labels, row + batch, get(work.new, batch))
        mask &= mask - 1
    work.logged[0] = logged


@inlined
def _time_block(
    steps: Steps, paths: Paths, blocks: Blocks, shard: Shard, work: Scratch, mode: int, block: int
) -> None:
    """Time again the journeys that set out in a block, wherever they meet a changed label."""
    last_s = blocks.first_s[block] + (blocks.moments[block] - 1) * blocks.step_s[block]
    for origin, node in enumerate(blocks.origins):
        if mode < MEASURE and not work.changed_heads[node] and last_s <= work.clean_until_s[node]:
            continue
        count, changed = _find_departures(steps, paths, blocks, work, block, node)
        mask = shard.is_wanted[origin] & (changed if mode < MEASURE else -1)
        if mask:
            _latest_first(work, count)
        while mask:
            _time_journeys(blocks, shard, work, mode, block, origin, first_lane(mask), count)
            mask &= mask - 1


@inlined
def _find_departures(
    steps: Steps, paths: Paths, blocks: Blocks, work: Scratch, block: int, node: int
) -> tuple[int, int]:
    """List the steps that are the first along some footpath at some moment of a block. Return how
    many there are, and the mask of their changes."""
    moments, per_s = blocks.moments[block], 1 / blocks.step_s[block]
    count = changed = 0
    for path in range(paths.start[node], paths.start[node + 1]):
        slot, in_time = work.head[paths.queue[path]], 0
        ready_s = blocks.first_s[block] + paths.walk_s[path] - IN_TIME_S
        while slot != NOWHERE and in_time < moments:
            spare_s = steps.departure_s[slot] - ready_s
            if spare_s >= 0 and int(spare_s * per_s) >= in_time:
                in_time = min(int(spare_s * per_s) + 1, moments)
                work.found[count], work.caught_by[count] = slot, in_time
                count += 1
                changed |= work.changed[slot, _WAITING]
            slot = work.later[slot]
    return count, changed


@inlined
def _latest_first(work: Scratch, count: int) -> None:
    """Sort the steps that were found by insertion, which is quickest for so few."""
    for i in range(1, count):
        slot, in_time, at = work.found[i], work.caught_by[i], i
        while at and work.caught_by[at - 1] < in_time:
            work.found[at], work.caught_by[at] = work.found[at - 1], work.caught_by[at - 1]
            at -= 1
        work.found[at], work.caught_by[at] = slot, in_time


@inlined
def _time_journeys(
    blocks: Blocks,
    shard: Shard,
    work: Scratch,
    mode: int,
    block: int,
    origin: int,
    batch: int,
    count: int,
) -> None:
    """Time one origin's journeys to one batch, from the block's last moment back to its first.

    Between two departures everyone arrives at the same time, so those moments are added at once,
    unless some could walk all the way. Whoever has a journey at some moment has one at every
    earlier moment too, so a count of moments says which they are.
    """
    pair, node = origin * shard.batches + batch, blocks.origins[origin]
    first_s, step_s, end = blocks.first_s[block], blocks.step_s[block], blocks.moments[block]
    counted = get(shard.counted, pair) - blocks.moments_before[block]
    counted = every(end) if mode == MEASURE else where(counted > 0, least(counted, every(end)), 0)
    can_walk = shard.is_near[node] >> batch & 1
    arrival_s, made, seconds = every(np.inf), every(0), every(0)
    i = 0
    while end:
        while i < count and work.caught_by[i] >= end:
            offer_s = get(shard.labels, _row(shard, work.found[i], _WAITING) + batch)
            arrival_s = least(arrival_s, offer_s)
            i += 1
        start, best_s = work.caught_by[i] if i < count else 0, arrival_s
        if can_walk:
            start = end - 1
            walk_s = get(shard.egress_s, node * shard.batches + batch)
            best_s = least(best_s, walk_s + (first_s + start * step_s))
        moments = least(counted, every(end)) - least(counted, every(start))
        arrives = best_s < np.inf
        made += where(arrives, moments, 0)
        seconds += where(arrives, best_s * moments, 0)
        end = start
    seconds = seconds - made * (first_s + step_s / 2 * (made - 1))
    if mode == MEASURE:
        put(shard.counted, pair, get(shard.counted, pair) + made)
        put(shard.usual_s, pair, get(shard.usual_s, pair) + seconds)
        return
    rate = get(shard.rates, block * len(blocks.origins) * shard.batches + pair)
    usual_s, lost = get(shard.usual_s, pair), counted - made
    charged_s = lost * (usual_s * shard.lost_factor + shard.lost_s)
    for figure, value in enumerate(
        (
            total(rate * (seconds + charged_s)),
            total(rate * lost),
            total(rate * (seconds / usual_s + lost)),
        )
    ):
        shard.change[batch, figure] += value - shard.sums[block, origin, batch, figure]
        if mode != TRY:
            shard.sums[block, origin, batch, figure] = value
