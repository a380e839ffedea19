"""Cut a slice's trips into blocks of destinations, one destination to a lane."""

from typing import NamedTuple

import numpy as np

from fleetline.assignment.graph import Graph
from fleetline.jit.lanes import WIDTH
from fleetline.model.arrays import Floats, Ints, starts_of
from fleetline.model.demand import Trips
from fleetline.model.network import Network


class Block(NamedTuple):
    destinations: Ints  # the node in each lane
    origins: Ints  # these five have an entry for each row of demand
    lanes: Ints
    cohorts: Ints
    per_hour: Floats
    rows: Ints  # among the trips


def neighbourly_rank(network: Network) -> Ints:
    """A rank for each place that keeps neighbours together.

    The labels of nearby destinations fall in the same rounds, so a block of them ends sooner.
    """
    segments, walks = network.segments, network.walks
    rank = np.full(len(network.places), len(segments))
    np.minimum.at(rank, segments.to_stop, np.arange(len(segments)))
    np.minimum.at(rank, walks.end, rank[walks.start])
    return rank


def cut_into_blocks(trips: Trips, graph: Graph, rank: Ints) -> list[Block]:
    counts = np.bincount(trips.destination, minlength=len(rank))
    order = np.flatnonzero(counts)
    order = order[np.argsort(rank[order], kind="stable")]
    starts = starts_of(counts[order])
    rows = np.repeat(starts_of(counts)[order] - starts[:-1], counts[order]) + np.arange(starts[-1])
    lanes = np.repeat(np.arange(len(order)) % WIDTH, counts[order]).astype(np.uint8)
    origins, cohorts = trips.origin[rows].astype(np.uint32), trips.cohort[rows]
    per_hour, rows, blocks = trips.per_hour[rows], rows.astype(np.uint32), []
    for first in range(0, len(order), WIDTH):
        nodes = graph.end_node[order[first : first + WIDTH]]
        own = slice(starts[first], starts[first + len(nodes)])
        blocks.append(
            Block(nodes, origins[own], lanes[own], cohorts[own], per_hour[own], rows[own])
        )
    return blocks
