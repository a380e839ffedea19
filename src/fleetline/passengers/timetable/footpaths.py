"""Where passengers can walk from a vehicle or an origin, and the queues that they can join."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints, starts_of
from fleetline.model.places import ANY_LINE, Transfer
from fleetline.model.timetable import Timetable
from fleetline.model.transfers import change_minutes, end_walks, on_foot

Queue = tuple[int, frozenset[int]]  # a stop, and the lines that those in it may not board


class Footpaths(NamedTuple):
    """The footpaths from each node to queues, and its egress walks to destinations.

    The first nodes are the places. Each later one is a stop as seen by passengers who arrive under
    certain transfer rules, or who may not take its access walks. Each `x_start` cuts the arrays
    after it into one run for each node.
    """

    path_start: Ints
    queue: Ints  # those at the node's own stop first, and then the nearest
    walk_s: Floats
    at_stop: Ints  # of each node: how many of its footpaths need no walk
    egress_start: Ints
    column: Ints  # the number of a destination that can be walked to
    egress_walk_s: Floats


class _Node(NamedTuple):
    place: int
    rules: tuple[Transfer, ...]  # those that bind the passengers who arrive at it
    has_access: bool  # whether those who set out from it may take the walks of a closed stop


class _Path(NamedTuple):
    """One footpath, with its fields in the order by which passengers prefer it."""

    leaves_stop: bool
    walk_s: float
    stop: int
    queue: int


def find_footpaths(
    timetable: Timetable,
    leaving: Iterable[tuple[int, int]],
    arriving: Sequence[tuple[int, int]],
    origins: Ints,
    column: Ints,
    reach_min: float,
) -> tuple[Footpaths, list[Queue], Ints]:
    """Return the footpaths within `reach_min`, their queues, and the node of each of `arriving`.

    `leaving` and `arriving` are the stops and lines where passengers can board and alight. `column`
    numbers the places that are destinations, and is -1 elsewhere.
    """
    lines_at: dict[int, set[int]] = defaultdict(set)
    for stop, line in leaving:
        lines_at[stop].add(line)
    rules_at: dict[int, list[Transfer]] = defaultdict(list)
    for rule in timetable.transfers:
        rules_at[rule.from_stop].append(rule)
    places = len(timetable.places)
    open_stops = {*lines_at, *(stop for stop, _ in arriving)}
    access, egress = map(_by_start, end_walks(timetable.walks, timetable.closure_walks, open_stops))
    nodes = {_Node(place, (), place in access): place for place in range(places)}
    node_of = []
    for stop, line in arriving:
        binding = tuple(rule for rule in rules_at[stop] if rule.from_line in (ANY_LINE, line))
        node_of.append(nodes.setdefault(_Node(stop, binding, False), len(nodes)))
    used = {*node_of, *origins.tolist()}
    queues: dict[Queue, int] = {}
    near = cache(lambda place: on_foot(timetable.places, timetable.walks, place, reach_min))
    paths: list[list[_Path]] = []
    egresses: list[list[tuple[int, float]]] = []
    for (place, rules, has_access), node in nodes.items():
        walks = near(place) if node in used else {}
        if walks and has_access:
            # The walk from a closed stop has its own limit, and does not count towards the reach.
            walks = _extended(walks, access[place], near)
        offers = []
        ruled_stops = dict.fromkeys((rule.to_stop for rule in rules), math.inf)
        for stop, walk in (ruled_stops | walks).items():
            if not lines_at[stop]:
                continue
            # Rules can make lines ready at different times, and each such time has its own queue.
            ready = {}
            if stop in ruled_stops:
                ready = {line: change_minutes(rules, stop, line, walk) for line in lines_at[stop]}
            for minutes in set(ready.values() or [walk]) - {math.inf}:
                barred = frozenset(line for line, ready_min in ready.items() if ready_min > minutes)
                queue = queues.setdefault((stop, barred), len(queues))
                offers.append(_Path(stop != place, 60 * minutes, stop, queue))
        paths.append(sorted(offers))
        ends = _extended(walks, walks, lambda stop: egress.get(stop, {})) if egress else walks
        egresses.append([(column[p], 60 * walk) for p, walk in ends.items() if column[p] >= 0])
    footpaths = Footpaths(
        starts_of([len(run) for run in paths]),
        np.array([path.queue for run in paths for path in run], np.int32),
        np.array([path.walk_s for run in paths for path in run], np.float64),
        np.array([sum(not path.leaves_stop for path in run) for run in paths], np.int32),
        starts_of([len(run) for run in egresses]),
        np.array([number for run in egresses for number, _ in run], np.int32),
        np.array([walk_s for run in egresses for _, walk_s in run], np.float64),
    )
    return footpaths, list(queues), np.array(node_of, np.int32)


def queues_boarding(queues: Sequence[Queue], leaving: Iterable[tuple[int, int]]) -> list[list[int]]:
    """List the queues that may board a line at a stop, for each stop and line in `leaving`."""
    by_stop: dict[int, list[int]] = {}
    for number, (stop, _) in enumerate(queues):
        by_stop.setdefault(stop, []).append(number)
    return [
        [queue for queue in by_stop.get(stop, ()) if line not in queues[queue][1]]
        for stop, line in leaving
    ]


def _by_start(walks: Mapping[tuple[int, int], float]) -> dict[int, dict[int, float]]:
    by_start: dict[int, dict[int, float]] = {}
    for (start, end), minutes in walks.items():
        by_start.setdefault(start, {})[end] = minutes
    return by_start


def _extended(
    reached: Mapping[int, float],
    first: Mapping[int, float],
    onward: Callable[[int], Mapping[int, float]],
) -> dict[int, float]:
    """Add to the places `reached` those that lie a `first` walk and an `onward` one away."""
    least = dict(reached)
    for stop, first_min in first.items():
        for end, onward_min in onward(stop).items():
            least[end] = min(first_min + onward_min, least.get(end, math.inf))
    return least
