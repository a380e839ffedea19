"""The scratch memory of one thread, reused for batch after batch of destinations."""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.passengers.jit.compiled import inlined
from fleetline.passengers.jit.lanes import lane_table
from fleetline.passengers.strategies.graph import Graph

# These are the rows of `Workspace.totals`: minutes walked, headways waited, boardings, first
# boardings, and the minutes of dwell that are spared to those who alight.
TOTALS = WALKED, WAITED, BOARDED, FIRST_BOARDED, SPARED = range(5)


class Workspace(NamedTuple):
    """The arrays that kernels work in. Each kernel leaves the queue empty, and the flags clear."""

    waiting: Floats  # [node, lane]: expected minutes to the destination
    aboard: Floats  # [segment, lane]
    pending: Floats  # [node, lane]: passengers who have yet to move on
    frequency: Floats  # [node, lane]: of the attractive departures together
    round_wait: Floats  # [node, lane]: passengers over that frequency, in this round
    total_wait: Floats  # [node, lane]: the same, over all rounds
    totals: Floats  # [total, lane]
    spill: Floats  # [2, lane]: for reading lanes one by one
    to_settle: Bools  # the nodes whose labels may fall
    to_sweep: Bools  # the patterns whose labels may fall
    first_marked: Ints  # of each pattern, the first and the last segment that anyone boards
    last_marked: Ints
    queue: Ints  # a ring of the nodes that have pending passengers
    queued: Bools
    queue_ends: Ints  # the ring's head and tail


def new_workspace(graph: Graph) -> Workspace:
    nodes = len(graph.walks_start) - 1
    return Workspace(
        waiting=lane_table(nodes),
        aboard=lane_table(len(graph.pattern)),
        pending=lane_table(nodes),
        frequency=lane_table(nodes),
        round_wait=lane_table(nodes),
        total_wait=lane_table(nodes),
        totals=lane_table(len(TOTALS)),
        spill=lane_table(2),
        to_settle=np.zeros(nodes, np.bool_),
        to_sweep=np.zeros(len(graph.loop), np.bool_),
        first_marked=graph.pattern_start[1:].copy(),
        last_marked=np.full(len(graph.loop), -1),
        queue=np.zeros(1 << nodes.bit_length(), np.int32),
        queued=np.zeros(nodes, np.bool_),
        queue_ends=np.zeros(2, np.int64),
    )


@inlined
def push(work: Workspace, node: int) -> None:
    """Queue a node unless it is queued. There is no `if`, since it could not be predicted."""
    work.queue[work.queue_ends[1] & (len(work.queue) - 1)] = node
    work.queue_ends[1] += not work.queued[node]
    work.queued[node] = True


@inlined
def any_queued(work: Workspace) -> bool:
    return bool(work.queue_ends[0] != work.queue_ends[1])


@inlined
def pop(work: Workspace) -> int:
    """Take the node that has been queued longest."""
    node = work.queue[work.queue_ends[0] & (len(work.queue) - 1)]
    work.queue_ends[0] += 1
    work.queued[node] = False
    return int(node)
