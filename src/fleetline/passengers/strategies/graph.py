"""The network as the kernels read it."""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, starts_of
from fleetline.model.network import Network
from fleetline.passengers.strategies.interchanges import Interchanges

# Walks take at least this long when routes are chosen, so that none can close a circle.
INSTANT_MIN = 1e-6


class Graph(NamedTuple):
    """Nodes are places, and the further nodes that `Interchanges` gives some of them.

    A departure is a segment as boarded from one node. Each segment's departure from its own stop
    has the segment's number, and the few that `Interchanges` adds come after those.
    Twins are departures from one node that are one vehicle, such as two portions of a train.
    Each `x_start` array cuts `x` into one run for each node.
    """

    pattern_start: Ints
    loop: Bools
    pattern: Ints  # of each segment
    to_node: Ints
    drop_off: Bools
    dwell_min: Floats  # the part of a segment's ride that is spared to those who alight
    leg_start: Ints  # a segment's legs, from the shortest to the longest
    departures_start: Ints
    departures: Ints  # those that can be boarded at a node
    has_twins: Bools  # of each node: whether any of its departures are twins
    segment: Ints  # of each departure
    from_node: Ints
    next_twin: Ints  # links each departure's twins in a ring
    next_on_segment: Ints  # links the departures onto one segment in a ring
    arrivals_start: Ints
    arrivals: Ints  # segments that can be left at a node
    walks_start: Ints
    walk_to: Ints
    walk_minutes: Floats  # as perceived
    walkers_start: Ints
    walkers: Ints  # nodes with a walk to a node
    end_node: Ints  # of each place


def build_graph(network: Network, walk_weight: float = 1.0, penalty_min: float = 0.0) -> Graph:
    """Lay out a network for the kernels, with its walks' minutes multiplied by `walk_weight`.
    `penalty_min` is that of a boarding."""
    segments = network.segments
    interchanges = Interchanges(network, penalty_min)
    walk_from, walk_to, minutes = (np.concatenate(c) for c in zip(*interchanges.walks, strict=True))
    from_node, boarded = (np.concatenate(c) for c in zip(*interchanges.departures, strict=True))
    boardable = np.flatnonzero(segments.pickup[boarded])
    departures_start, departures = _group_by(from_node[boardable], interchanges.nodes)
    vehicle = from_node.astype(np.int64) * 2 * len(segments) + _vehicle_numbers(network)[boarded]
    numbers = np.arange(len(boarded))
    twin = _rings(np.where(segments.pickup[boarded], vehicle, -1 - numbers))
    alightable = np.flatnonzero(segments.drop_off)
    arrivals_start, arrivals = _group_by(interchanges.to_node[alightable], interchanges.nodes)
    walks_start, outward = _group_by(walk_from, interchanges.nodes)
    walkers_start, inward = _group_by(walk_to, interchanges.nodes)
    lengths = np.diff(segments.pattern_start)[segments.pattern]
    ahead = segments.pattern_start[segments.pattern + 1] - np.arange(len(segments))
    return Graph(
        segments.pattern_start,
        segments.loop,
        _unsigned(segments.pattern),
        _unsigned(interchanges.to_node),
        segments.drop_off,
        segments.dwell_min,
        starts_of(np.where(segments.loop[segments.pattern], lengths, ahead)),
        departures_start,
        _unsigned(boardable[departures]),
        np.bincount(from_node[twin != numbers], minlength=interchanges.nodes) > 0,
        _unsigned(boarded),
        _unsigned(from_node),
        twin,
        _rings(boarded),
        arrivals_start,
        _unsigned(alightable[arrivals]),
        walks_start,
        _unsigned(walk_to[outward]),
        minutes[outward] * walk_weight,
        walkers_start,
        _unsigned(walk_from[inward]),
        interchanges.end_node,
    )


def _group_by(keys: Ints, size: int) -> tuple[Ints, Ints]:
    """Sort positions by their key. Return where each key's run starts, and the positions."""
    start = starts_of(np.bincount(keys, minlength=size))
    return _unsigned(start), _unsigned(np.argsort(keys, kind="stable"))


def _vehicle_numbers(network: Network) -> Ints:
    """Number the segments, alike along one pattern and across portions that are coupled."""
    segments = network.segments
    trains: dict[str, int] = {}
    numbers = segments.pattern.copy()
    for pattern, start in zip(network.patterns, segments.pattern_start, strict=False):
        for segment, name in enumerate(pattern.coupled, start):
            if name:
                numbers[segment] = len(segments) + trains.setdefault(name, len(trains))
    return numbers


def _rings(keys: Ints) -> Ints:
    """Link each position to the next with an equal key, and the last such to the first."""
    order = np.argsort(keys, kind="stable")
    ranked = keys[order]
    following = np.arange(1, len(keys) + 1)
    last = np.searchsorted(ranked, ranked, "right") == following
    following[last] = np.searchsorted(ranked, ranked[last])
    rings = np.empty(len(keys), np.uint32)
    rings[order] = order[following]
    return rings


def leg_ends(graph: Graph, legs: Ints) -> tuple[Ints, Ints]:
    """Return the first and the last segment of each leg, given the legs' sorted numbers."""
    counts = np.diff(np.searchsorted(legs, graph.leg_start))
    first = np.repeat(np.arange(len(counts)), counts)
    last = legs + np.repeat(np.arange(len(counts)) - graph.leg_start[:-1], counts)
    if graph.loop.any():
        pattern = graph.pattern[first]
        start, end = graph.pattern_start[pattern], graph.pattern_start[pattern + 1]
        last = np.where(last >= end, last - end + start, last)
    return first, last


def _unsigned(values: Ints) -> Ints:
    """Make indices unsigned, so that Numba skips its test for a negative index."""
    return values.astype(np.uint32)
