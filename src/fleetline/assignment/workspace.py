"""The scratch memory of one thread, reused for block after block of destinations."""

from typing import NamedTuple

import numpy as np

from fleetline.assignment.graph import Graph, node_count
from fleetline.jit.compiled import inlined
from fleetline.jit.lanes import lane_table
from fleetline.model.arrays import Bools, Floats, Ints

WALKED, WAITED, BOARDED, RODE = range(4)


class Workspace(NamedTuple):
    """Every kernel leaves the queue empty and the patterns unmarked."""

    waiting: Floats  # [node, lane]: expected minutes to the destination
    aboard: Floats  # [segment, lane]
    pending: Floats  # [node, lane]: passengers who have yet to move on
    frequency: Floats  # [node, lane]: of the attractive departures together
    fresh: Floats  # [node, lane]: passengers to a departure, in this round
    gathered: Floats  # [node, lane]: passengers to a departure, in all rounds
    totals: Floats  # [4, lane]: minutes walked, headways waited, boardings, and first boardings
    spill: Floats  # [2, lane]: for reading lanes one by one
    low: Ints  # of each pattern, the first and the last segment to revisit
    high: Ints
    queue: Ints  # a ring of the nodes to revisit
    queued: Bools
    ends: Ints  # the ring's head and tail


def new_workspace(graph: Graph) -> Workspace:
    nodes = node_count(graph)
    return Workspace(
        waiting=lane_table(nodes),
        aboard=lane_table(len(graph.pattern)),
        pending=lane_table(nodes),
        frequency=lane_table(nodes),
        fresh=lane_table(nodes),
        gathered=lane_table(nodes),
        totals=lane_table(4),
        spill=lane_table(2),
        low=graph.pattern_start[1:].copy(),
        high=np.full(len(graph.loop), -1),
        queue=np.zeros(1 << nodes.bit_length(), np.int32),
        queued=np.zeros(nodes, np.bool_),
        ends=np.zeros(2, np.int64),
    )


@inlined
def push(work: Workspace, node: int) -> None:
    """Queue a node, unless it is queued. No branch, since the answer cannot be predicted."""
    work.queue[work.ends[1] & (len(work.queue) - 1)] = node
    work.ends[1] += not work.queued[node]
    work.queued[node] = True


@inlined
def any_queued(work: Workspace) -> bool:
    return bool(work.ends[0] != work.ends[1])


@inlined
def pop(work: Workspace) -> int:
    """The node that has been queued longest."""
    node = work.queue[work.ends[0] & (len(work.queue) - 1)]
    work.ends[0] += 1
    work.queued[node] = False
    return int(node)
