"""The network as the kernels read it."""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, starts_of
from fleetline.model.network import Network

# Walks take at least this long when routes are chosen, so that none can close a circle.
INSTANT_MIN = 1e-6


class Graph(NamedTuple):
    """Nodes are places, plus a second node for each zone, where its trips end.

    Walks leave a zone's first node and enter its second, so none leads through it.
    Each `x_start` array cuts `x` into one run for each node.
    """

    pattern_start: Ints
    loop: Bools
    pattern: Ints  # of each segment
    from_node: Ints
    to_node: Ints
    drop_off: Bools
    leg_start: Ints  # a segment's legs, from the shortest to the longest
    departures_start: Ints
    departures: Ints  # segments that can be boarded at a node
    arrivals_start: Ints
    arrivals: Ints  # segments that can be left at a node
    walks_start: Ints
    walk_to: Ints
    walk_minutes: Floats
    walkers_start: Ints
    walkers: Ints  # nodes with a walk to a node
    end_node: Ints  # of each place


def node_count(graph: Graph) -> int:
    return len(graph.walks_start) - 1


def build_graph(network: Network) -> Graph:
    segments, walks, is_zone = network.segments, network.walks, network.places.is_zone
    places = len(is_zone)
    nodes = places + int(is_zone.sum())
    end_node = np.where(is_zone, places + np.cumsum(is_zone) - 1, np.arange(places))
    walk_to = end_node[walks.end]

    def by_node(node: Ints, among: Bools | None = None) -> tuple[Ints, Ints]:
        items = np.arange(len(node)) if among is None else np.flatnonzero(among)
        start = starts_of(np.bincount(node[items], minlength=nodes))
        return _unsigned(start), _unsigned(items[np.argsort(node[items], kind="stable")])

    lengths = np.diff(segments.pattern_start)[segments.pattern]
    ahead = segments.pattern_start[segments.pattern + 1] - np.arange(len(segments))
    walks_start, outward = by_node(walks.start)
    walkers_start, inward = by_node(walk_to)
    return Graph(
        segments.pattern_start,
        segments.loop,
        _unsigned(segments.pattern),
        _unsigned(segments.from_stop),
        _unsigned(segments.to_stop),
        segments.drop_off,
        starts_of(np.where(segments.loop[segments.pattern], lengths, ahead)),
        *by_node(segments.from_stop, segments.pickup),
        *by_node(segments.to_stop, segments.drop_off),
        walks_start,
        _unsigned(walk_to[outward]),
        walks.minutes[outward],
        walkers_start,
        _unsigned(walks.start[inward]),
        end_node,
    )


def leg_ends(graph: Graph, legs: Ints) -> tuple[Ints, Ints]:
    """The first and last segment of each of the sorted leg numbers."""
    counts = np.diff(np.searchsorted(legs, graph.leg_start))
    first = np.repeat(np.arange(len(counts)), counts)
    last = legs + np.repeat(np.arange(len(counts)) - graph.leg_start[:-1], counts)
    if graph.loop.any():
        pattern = graph.pattern[first]
        start, end = graph.pattern_start[pattern], graph.pattern_start[pattern + 1]
        last = np.where(last >= end, last - end + start, last)
    return first, last


def _unsigned(values: Ints) -> Ints:
    """Numba skips its test for a negative index where the index has no sign."""
    return values.astype(np.uint32)
