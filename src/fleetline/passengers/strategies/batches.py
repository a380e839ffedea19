"""Cut a slice's trips into batches of destinations, one destination to a lane."""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints, runs_from, starts_of
from fleetline.model.demand import Trips
from fleetline.model.network import Network
from fleetline.passengers.jit.lanes import WIDTH
from fleetline.passengers.strategies.graph import Graph


class Batch(NamedTuple):
    """Up to `WIDTH` destinations, which the kernels solve together, and the trips to them."""

    destinations: Ints  # the node in each lane
    origins: Ints  # these five have an entry for each row of demand
    lanes: Ints
    cohorts: Ints
    per_hour: Floats
    rows: Ints  # the row's number among the slice's trips

    def at_origins(self, labels: Floats) -> Floats:
        """Read each row's value from a table by `[node, lane]`."""
        return labels.reshape(-1).take(self.origins * WIDTH + self.lanes)


def locality_rank(network: Network) -> Ints:
    """Rank the places so that neighbours come together.

    The labels of nearby destinations fall in the same rounds, so a batch of them ends sooner.
    """
    segments, walks = network.segments, network.walks
    rank = np.full(len(network.places), len(segments))
    np.minimum.at(rank, segments.to_stop, np.arange(len(segments)))
    np.minimum.at(rank, walks.end, rank[walks.start])
    return rank


def cut_into_batches(trips: Trips, graph: Graph, rank: Ints) -> list[Batch]:
    """Group trips, which are sorted by destination, into batches in the order of `rank`."""
    counts = np.bincount(trips.destination, minlength=len(rank))
    order = np.flatnonzero(counts)
    order = order[np.argsort(rank[order], kind="stable")]
    starts = starts_of(counts[order])
    rows = runs_from(starts_of(counts)[order], counts[order])
    lanes = np.repeat((np.arange(len(order)) % WIDTH).astype(np.uint8), counts[order])
    origins = trips.origin[rows].astype(np.uint32)
    cohorts = trips.cohort[rows]
    per_hour = trips.per_hour[rows]
    rows = rows.astype(np.uint32)
    batches = []
    for first in range(0, len(order), WIDTH):
        nodes = graph.end_node[order[first : first + WIDTH]]
        span = slice(starts[first], starts[first + len(nodes)])
        batches.append(
            Batch(nodes, origins[span], lanes[span], cohorts[span], per_hour[span], rows[span])
        )
    return batches
