"""The expected sum of any price along given strategies."""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.passengers.jit.compiled import compiled
from fleetline.passengers.jit.lanes import every, get, put, where
from fleetline.passengers.strategies.graph import Graph
from fleetline.passengers.strategies.strategies import alighting, walking
from fleetline.passengers.strategies.workspace import Workspace


class Prices(NamedTuple):
    """What each part of a journey adds to a sum. Any price may be negative."""

    ride: Floats  # of riding each segment
    board: Floats  # of boarding each segment
    dwell: float  # of a minute of dwell, which those who alight get back from the ride's price
    wait: float  # of waiting for a headway
    walk: float  # of a perceived minute on foot


def prices(
    graph: Graph,
    *,
    ride: Floats | float = 0.0,
    board: Floats | float = 0.0,
    dwell: float = 0.0,
    wait: float = 0.0,
    walk: float = 0.0,
) -> Prices:
    """Make prices from the parts that are given, with a single number standing for all segments."""
    zeros = np.zeros(len(graph.pattern))
    return Prices(zeros + ride, zeros + board, float(dwell), float(wait), float(walk))


@compiled
def sum_along(
    graph: Graph, frequency: Floats, costs: Prices, choices: Ints, work: Workspace
) -> None:
    """Fill `work.waiting` with the expected `costs` of following `choices` from each node.

    Strategies have no circles, so repeating the two sweeps reaches the exact values.
    """
    work.waiting[:] = 0.0
    work.aboard[:] = 0.0
    changed = 1
    while changed:
        changed = 0
        for pattern in range(len(graph.loop)):
            start = graph.pattern_start[pattern]
            value = every(0.0)
            for _ in range(1 + graph.loop[pattern]):  # A loop's first lap prices riding through.
                for segment in range(graph.pattern_start[pattern + 1] - 1, start - 1, -1):
                    spared = costs.dwell * graph.dwell_min[segment]
                    leaving = get(work.waiting, graph.to_node[segment]) - spared
                    value = where(choices[alighting(graph, segment)], leaving, value)
                    value += costs.ride[segment]
                    put(work.aboard, segment, value)
        for node in range(len(graph.walks_start) - 1):
            summed = every(costs.wait)
            combined_frequency = every(0.0)
            for i in range(graph.departures_start[node], graph.departures_start[node + 1]):
                segment = graph.segment[graph.departures[i]]
                taken = where(choices[graph.departures[i]], frequency[segment], 0.0)
                summed += taken * (get(work.aboard, segment) + costs.board[segment])
                combined_frequency += taken
            value = where(combined_frequency > 0.0, summed / combined_frequency, 0.0)
            for walk in range(graph.walks_start[node], graph.walks_start[node + 1]):
                onward = get(work.waiting, graph.walk_to[walk])
                on_foot = onward + costs.walk * graph.walk_minutes[walk]
                value = where(choices[walking(graph, walk)], on_foot, value)
            changed |= (value > get(work.waiting, node)) | (value < get(work.waiting, node))
            put(work.waiting, node, value)
