"""Send a batch's passengers along given strategies, and count where they went.

Loading mirrors the search for strategies. Each round moves the pending passengers of every node
onto a walk or a departure, then sweeps forward along the boarded patterns and sets them down
where they alight. It needs only the choices, so a strategy found for one plan loads on another.
"""

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.passengers.jit.compiled import compiled, inlined
from fleetline.passengers.jit.lanes import Lanes, every, first_lane, get, put, total, where
from fleetline.passengers.strategies.graph import Graph
from fleetline.passengers.strategies.strategies import alighting, walking
from fleetline.passengers.strategies.workspace import (
    BOARDED,
    FIRST_BOARDED,
    SPARED,
    WAITED,
    WALKED,
    Workspace,
    any_queued,
    pop,
    push,
)


@compiled
def load(
    graph: Graph,
    frequency: Floats,
    choices: Ints,
    origins: Ints,
    lanes: Ints,
    trips: Floats,
    work: Workspace,
) -> None:
    """Load trips, and leave the result in `work.total_wait` and `work.totals`.

    The `count_` kernels read it from there. Trips with no path stay at their origin.
    """
    work.total_wait[:] = 0.0
    work.totals[:] = 0.0
    for i, node in enumerate(origins):
        work.pending[node, lanes[i]] += trips[i]
    for node in range(len(work.pending)):
        if get(work.pending, node) > 0.0:
            push(work, node)
    setting_out = True
    while any_queued(work):
        while any_queued(work):
            _leave_stop(graph, frequency, choices, work, pop(work))
        if setting_out:
            put(work.totals, FIRST_BOARDED, get(work.totals, BOARDED))
            setting_out = False
        for pattern in range(len(graph.loop)):
            if work.last_marked[pattern] >= 0:
                _ride_pattern(graph, frequency, choices, work, pattern)
        work.round_wait[:] = 0.0


@inlined
def _leave_stop(graph: Graph, frequency: Floats, choices: Ints, work: Workspace, node: int) -> None:
    """Move a node's pending passengers onto their walk, or let them wait for their departures."""
    passengers = get(work.pending, node)
    put(work.pending, node, 0.0)
    present = passengers > 0.0
    for walk in range(graph.walks_start[node], graph.walks_start[node + 1]):
        walks = present & choices[walking(graph, walk)]
        if walks:
            walkers = where(walks, passengers, 0.0)
            end = graph.walk_to[walk]
            _add(work.pending, end, walkers)
            _add(work.totals, WALKED, walkers * graph.walk_minutes[walk])
            push(work, end)
    combined_frequency = every(0.0)
    for i in range(graph.departures_start[node], graph.departures_start[node + 1]):
        boards = choices[graph.departures[i]]
        segment = graph.segment[graph.departures[i]]
        combined_frequency += where(boards, frequency[segment], 0.0)
        if present & boards:
            pattern = graph.pattern[segment]
            work.last_marked[pattern] = max(work.last_marked[pattern], segment)
            work.first_marked[pattern] = min(work.first_marked[pattern], segment)
    wait = where(combined_frequency > 0.0, passengers / combined_frequency, 0.0)
    put(work.frequency, node, combined_frequency)
    _add(work.round_wait, node, wait)
    _add(work.total_wait, node, wait)
    _add(work.totals, WAITED, wait)
    _add(work.totals, BOARDED, wait * combined_frequency)


@inlined
def _add(table: Floats, row: int, value: Lanes) -> None:
    put(table, row, get(table, row) + value)


@inlined
def _departing(
    graph: Graph, frequency: Floats, choices: Ints, wait: Floats, departure: int
) -> Lanes:
    """Count the passengers who take one departure, given the headways waited at each node."""
    return where(
        choices[departure],
        get(wait, graph.from_node[departure]) * frequency[graph.segment[departure]],
        0.0,
    )


@inlined
def _boarding(graph: Graph, frequency: Floats, choices: Ints, wait: Floats, segment: int) -> Lanes:
    """Count the passengers who board a segment, by any of its departures."""
    passengers = _departing(graph, frequency, choices, wait, segment)
    other = graph.next_on_segment[segment]
    while other != segment:
        passengers += _departing(graph, frequency, choices, wait, other)
        other = graph.next_on_segment[other]
    return passengers


@inlined
def _ride_pattern(
    graph: Graph, frequency: Floats, choices: Ints, work: Workspace, pattern: int
) -> None:
    """Carry this round's boarders along a pattern, and set them down where they alight."""
    start, end = graph.pattern_start[pattern], graph.pattern_start[pattern + 1]
    segment, last_boarding = work.first_marked[pattern], work.last_marked[pattern]
    work.last_marked[pattern], work.first_marked[pattern] = -1, end
    aboard = every(0.0)
    while segment <= last_boarding or aboard > 0.0:
        if segment == end:  # Only on a loop is anyone still aboard here.
            segment, last_boarding = start, -1
        if segment <= last_boarding:
            aboard += _boarding(graph, frequency, choices, work.round_wait, segment)
        alights = (aboard > 0.0) & choices[alighting(graph, segment)]
        if alights:
            node = graph.to_node[segment]
            leaving = where(alights, aboard, 0.0)
            _add(work.pending, node, leaving)
            _add(work.totals, SPARED, leaving * graph.dwell_min[segment])
            aboard = where(alights, 0.0, aboard)
            push(work, node)
        segment += 1


@compiled
def count_flows(
    graph: Graph, frequency: Floats, choices: Ints, work: Workspace, flows: Floats
) -> None:
    """Add the flows to `flows[lane, segment]`, or all of them to its only row."""
    for pattern in range(len(graph.loop)):
        aboard = every(0.0)
        # A loop's first lap finds who rides through.
        for lap in range(graph.loop[pattern], -1, -1):
            for segment in range(graph.pattern_start[pattern], graph.pattern_start[pattern + 1]):
                aboard += _boarding(graph, frequency, choices, work.total_wait, segment)
                if lap == 0:
                    _add_flow(aboard, work, flows, segment)
                aboard = where(choices[alighting(graph, segment)], 0.0, aboard)


@inlined
def _add_flow(aboard: Lanes, work: Workspace, flows: Floats, segment: int) -> None:
    if len(flows) == 1:
        flows[0, segment] += total(aboard)
        return
    put(work.spill, 0, aboard)
    riding = aboard > 0.0
    while riding:
        lane = first_lane(riding)
        flows[lane, segment] += work.spill[0, lane]
        riding &= riding - 1


@compiled
def count_legs(
    graph: Graph,
    frequency: Floats,
    choices: Ints,
    work: Workspace,
    unit: float,
    legs: Ints,
    waits: Floats,
) -> None:
    """Add the legs to `legs`, and the headways that each pattern's boarders waited to `waits`.

    Legs are whole multiples of `unit`, so that their sum cannot depend on the order of the batches.
    """
    for pattern in range(len(graph.loop)):
        start, end = graph.pattern_start[pattern], graph.pattern_start[pattern + 1]
        exits, waited = every(0.0), every(0.0)
        if graph.loop[pattern]:
            for segment in range(end - 1, start - 1, -1):
                exits = where(choices[alighting(graph, segment)], segment + end - start, exits)
        for segment in range(end - 1, start - 1, -1):
            exits = where(choices[alighting(graph, segment)], segment, exits)
            departure = segment
            while True:
                boarding = _departing(graph, frequency, choices, work.total_wait, departure)
                if boarding > 0.0:
                    combined_frequency = get(work.frequency, graph.from_node[departure])
                    waited += where(boarding > 0.0, boarding / combined_frequency, 0.0)
                    numbers = exits + (graph.leg_start[segment] - segment)
                    _add_legs(boarding, numbers, unit, work, legs)
                departure = graph.next_on_segment[departure]
                if departure == segment:
                    break
        waits[pattern] += total(waited)


@inlined
def _add_legs(boarding: Lanes, numbers: Lanes, unit: float, work: Workspace, legs: Ints) -> None:
    """Add each lane's boarders, in whole units, to the leg whose number is in that lane."""
    put(work.spill, 0, boarding * (1 / unit) + 0.5)
    put(work.spill, 1, numbers)
    boards = boarding > 0.0
    while boards:
        lane = first_lane(boards)
        legs[np.uint64(work.spill[1, lane])] += np.int64(work.spill[0, lane])
        boards &= boards - 1


@compiled
def count_boardings(
    graph: Graph, frequency: Floats, choices: Ints, work: Workspace, boardings: Floats
) -> None:
    """Add the boardings to `boardings[departure, lane]`."""
    for i in range(len(graph.segment)):
        _add(boardings, i, _departing(graph, frequency, choices, work.total_wait, i))


@compiled
def count_savings(
    graph: Graph, frequency: Floats, penalty: float, choices: Ints, work: Workspace, saved: Floats
) -> None:
    """Add to `saved[segment]` what its boarders gain when it is their departure that comes.

    `work` must hold both the labels and the load of these choices.
    """
    for i, segment in enumerate(graph.segment):
        boarding = _departing(graph, frequency, choices, work.total_wait, i)
        if boarding > 0.0:
            gain = get(work.waiting, graph.from_node[i]) - get(work.aboard, segment) - penalty
            saved[segment] += total(where(boarding > 0.0, boarding * gain, 0.0))
