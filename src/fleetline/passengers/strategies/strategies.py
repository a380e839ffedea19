"""Optimal strategies (Spiess and Florian, 1989), found by sweeping lines.

The textbook algorithm pops arcs off a heap, one destination at a time. This one has no heap, so
it can carry a batch of destinations through the same steps, one to a SIMD lane. It keeps two
labels, each the expected minutes to the destination:

    aboard[segment] = ride + min(aboard[next segment], waiting[next stop] - dwell)
    waiting[stop]   = min(best walk, (wait_factor + sum of f * c) / (sum of f))

A ride includes the dwell at its end, which only those who stay on board sit through.
The sums run over the attractive departures, those whose c = penalty + aboard is below `waiting`.
A vehicle that calls twice, or runs in two portions, counts once: as whichever saves the most.
Labels start infinite and only fall. Each round settles the stops that a change has reached, then
sweeps backward along the patterns that serve those stops, until nothing changes. Stops and patterns
are flagged and then taken whole and in order, which is quicker than finding just what must be done.

What is kept is the choices: one bit for each lane, for each boarding, alighting and walk.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.passengers.jit.compiled import compiled, inlined
from fleetline.passengers.jit.lanes import Lanes, every, get, least, put, where
from fleetline.passengers.strategies.graph import INSTANT_MIN, Graph
from fleetline.passengers.strategies.workspace import Workspace

_FAR_MIN = 1e12  # stands in for an infinite label, where two must be compared


class Supply(NamedTuple):
    """What passengers face on each segment."""

    frequency: Floats  # departures a minute
    ride_min: Floats  # as perceived
    wait_factor: float
    penalty_min: float


def choice_count(graph: Graph) -> int:
    """Count the choices, which are laid out as departures, then alightings, then walks."""
    return len(graph.segment) + len(graph.pattern) + len(graph.walk_to)


@inlined
def alighting(graph: Graph, segment: int) -> int:
    """Return the index of the choice to alight at the end of a segment."""
    return len(graph.segment) + segment


@inlined
def walking(graph: Graph, walk: int) -> int:
    """Return the index of the choice to take a walk."""
    return len(graph.segment) + len(graph.pattern) + walk


@compiled
def find_strategies(
    graph: Graph, supply: Supply, destinations: Ints, work: Workspace, choices: Ints
) -> None:
    """Fill `choices` with the best way from every node to each of `destinations`."""
    work.waiting[:] = np.inf
    work.aboard[:] = np.inf
    for lane, node in enumerate(destinations):
        work.waiting[node, lane] = 0.0
        _propagate(graph, work, node)
    has_changed = True
    while has_changed:
        has_changed = False
        for node in range(len(work.to_settle)):
            if work.to_settle[node] and _settle_stop(graph, supply, work, node):
                _propagate(graph, work, node)
                has_changed = True
        for pattern in range(len(work.to_sweep)):
            if work.to_sweep[pattern]:
                _sweep_pattern(graph, supply, work, pattern)
                has_changed = True
    _record_choices(graph, supply, work, choices)


@inlined
def _staying(graph: Graph, work: Workspace, segment: int) -> Lanes:
    """Return the label of staying on board at the end of a segment."""
    pattern = graph.pattern[segment]
    if segment + 1 < graph.pattern_start[pattern + 1]:
        return get(work.aboard, segment + 1)
    return get(work.aboard, graph.pattern_start[pattern]) if graph.loop[pattern] else every(np.inf)


@inlined
def _leaving(graph: Graph, work: Workspace, segment: int) -> Lanes:
    """Return the label of alighting at the end of a segment."""
    return get(work.waiting, graph.to_node[segment]) - graph.dwell_min[segment]


@inlined
def _propagate(graph: Graph, work: Workspace, node: int) -> None:
    """After a node's label has fallen, flag the rides and the walks that lead to it."""
    for i in range(graph.arrivals_start[node], graph.arrivals_start[node + 1]):
        work.to_sweep[graph.pattern[graph.arrivals[i]]] = True
    for i in range(graph.walkers_start[node], graph.walkers_start[node + 1]):
        work.to_settle[graph.walkers[i]] = True


@inlined
def _sweep_pattern(graph: Graph, supply: Supply, work: Workspace, pattern: int) -> None:
    """Lower a pattern's on-board labels, backward from its last segment."""
    start, end = graph.pattern_start[pattern], graph.pattern_start[pattern + 1]
    label = _staying(graph, work, end - 1)
    fell = 0
    for segment in range(end - 1, start - 1, -1):
        if graph.drop_off[segment]:
            label = least(label, _leaving(graph, work, segment))
        label += supply.ride_min[segment]
        fell = label < get(work.aboard, segment)
        put(work.aboard, segment, label)
        _offer(graph, work, segment, fell, label + supply.penalty_min)
        other = graph.next_on_segment[segment]
        while other != segment:
            _offer(graph, work, other, fell, label + supply.penalty_min)
            other = graph.next_on_segment[other]
    # On a loop, a gain on the first segment is one for those who ride on from the last.
    work.to_sweep[pattern] = graph.loop[pattern] and fell != 0


@inlined
def _offer(graph: Graph, work: Workspace, departure: int, fell: int, boarding: Lanes) -> None:
    """Flag a departure's node, if it can gain in a lane whose label fell."""
    node = graph.from_node[departure]
    work.to_settle[node] |= fell & (boarding < get(work.waiting, node)) != 0


@inlined
def _settle_stop(graph: Graph, supply: Supply, work: Workspace, node: int) -> int:
    """Lower a node's label to what its walks and departures offer. Return the lanes that fell."""
    work.to_settle[node] = False
    before = label = get(work.waiting, node)
    for walk in range(graph.walks_start[node], graph.walks_start[node + 1]):
        label = least(label, _on_foot(graph, work, walk))
    # The call is written twice, so that the usual stop is compiled without the tests for twins.
    if graph.has_twins[node]:
        label = _label_of_waiting(graph, supply, work, node, label, True)
    else:
        label = _label_of_waiting(graph, supply, work, node, label, False)
    put(work.waiting, node, label)
    return int(label < before)


@inlined
def _label_of_waiting(
    graph: Graph, supply: Supply, work: Workspace, node: int, label: Lanes, twins: bool
) -> Lanes:
    """Return the lower of `label` and the best that waiting at a node gives.

    This is Newton's method on a piecewise linear function: it ends in a few steps, with no sort.
    """
    while True:
        minutes = every(max(supply.wait_factor, INSTANT_MIN))
        frequency = every(0.0)
        slowest = every(np.inf if twins else 0.0)  # Under a lower label, another twin may win.
        for i in range(graph.departures_start[node], graph.departures_start[node + 1]):
            segment = graph.segment[graph.departures[i]]
            boarding = get(work.aboard, segment) + supply.penalty_min
            attractive = boarding < label
            if twins:
                attractive &= ~_beaten_by_twin(graph, supply, work, graph.departures[i], label)
            boarding = where(attractive, boarding, 0.0)
            minutes += boarding * supply.frequency[segment]
            frequency += where(attractive, supply.frequency[segment], 0.0)
            slowest = where(slowest < boarding, boarding, slowest)
        offer = minutes / frequency
        outdated = (offer < label) & (offer < slowest)
        label = least(offer, label)
        if not outdated:
            return label


@inlined
def _beaten_by_twin(
    graph: Graph, supply: Supply, work: Workspace, departure: int, label: Lanes
) -> int:
    """Find the lanes in which a twin of this departure saves more. On a tie, the first wins."""
    waiting = least(label, every(_FAR_MIN)) - supply.penalty_min
    segment = graph.segment[departure]
    twin = graph.next_twin[departure]
    lanes = 0
    saving = (waiting - get(work.aboard, segment)) * supply.frequency[segment]
    while twin != departure:
        segment = graph.segment[twin]
        twin_saving = (waiting - get(work.aboard, segment)) * supply.frequency[segment]
        lanes |= saving < twin_saving if departure < twin else ~(twin_saving < saving)
        twin = graph.next_twin[twin]
    return lanes


@inlined
def _on_foot(graph: Graph, work: Workspace, walk: int) -> Lanes:
    return get(work.waiting, graph.walk_to[walk]) + max(graph.walk_minutes[walk], INSTANT_MIN)


@inlined
def _record_choices(graph: Graph, supply: Supply, work: Workspace, choices: Ints) -> None:
    """Turn the final labels into choices. On a tie, staying on board and walking win."""
    choices[:] = 0
    for segment in range(len(graph.pattern)):
        if graph.drop_off[segment]:
            leaving = _leaving(graph, work, segment)
            choices[alighting(graph, segment)] = _beats(leaving, _staying(graph, work, segment))
    for node in range(len(graph.walks_start) - 1):
        label = get(work.waiting, node)
        undecided = label < np.inf
        for walk in range(graph.walks_start[node], graph.walks_start[node + 1]):
            walks = undecided & ~_beats(label, _on_foot(graph, work, walk))
            choices[walking(graph, walk)] = walks
            undecided &= ~walks
        for i in range(graph.departures_start[node], graph.departures_start[node + 1]):
            departure = graph.departures[i]
            boarding = get(work.aboard, graph.segment[departure]) + supply.penalty_min
            choices[departure] = undecided & _beats(boarding, label)
        if graph.has_twins[node]:
            for i in range(graph.departures_start[node], graph.departures_start[node + 1]):
                departure = graph.departures[i]
                choices[departure] &= ~_beaten_by_twin(graph, supply, work, departure, label)


@inlined
def _beats(label: Lanes, other: Lanes) -> int:
    """Find the lanes in which `label` is below `other` by more than rounding."""
    return int(label * (1 + 2e-15) + 1e-9 < other)
