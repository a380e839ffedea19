"""Where passengers can walk from a vehicle or an origin, and the queues that they can join."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints, starts_of
from fleetline.model.network import ANY_LINE, Transfer
from fleetline.model.timetable import Timetable
from fleetline.model.transfers import change_minutes, on_foot

Queue = tuple[int, frozenset[int]]  # a stop, and the lines that those in it may not board


class Footpaths(NamedTuple):
    """The footpaths from each node to queues, and its egress walks to destinations.

    The first nodes are the places. Each later one is a stop as seen by passengers who arrive under
    certain transfer rules. Each `x_start` cuts the arrays after it into one run for each node.
    """

    path_start: Ints
    queue: Ints  # those at the node's own stop first, and then the nearest
    walk_s: Floats
    at_stop: Ints  # of each node: how many of its footpaths need no walk
    egress_start: Ints
    column: Ints  # the number of a destination that can be walked to
    egress_walk_s: Floats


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
    nodes: dict[tuple[int, tuple[Transfer, ...]], int] = {(p, ()): p for p in range(places)}
    node_of = [
        nodes.setdefault(
            (stop, tuple(r for r in rules_at[stop] if r.from_line in (ANY_LINE, line))), len(nodes)
        )
        for stop, line in arriving
    ]
    used = {*node_of, *origins.tolist()}
    queues: dict[Queue, int] = {}
    near = cache(lambda place: on_foot(timetable.places, timetable.walks, place, reach_min))
    paths: list[list[_Path]] = []
    egresses: list[list[tuple[int, float]]] = []
    for (place, rules), node in nodes.items():
        walks = near(place) if node in used else {}
        offers = []
        for stop, walk in (dict.fromkeys((r.to_stop for r in rules), math.inf) | walks).items():
            if not lines_at[stop]:
                continue
            # Rules can make lines ready at different times, and each such time has its own queue.
            ready = {}
            if rules:
                ready = {line: change_minutes(rules, stop, line, walk) for line in lines_at[stop]}
            for minutes in set(ready.values() or [walk]) - {math.inf}:
                barred = frozenset(line for line, ready_min in ready.items() if ready_min > minutes)
                queue = queues.setdefault((stop, barred), len(queues))
                offers.append(_Path(stop != place, 60 * minutes, stop, queue))
        paths.append(sorted(offers))
        egresses.append([(column[p], 60 * walk) for p, walk in walks.items() if column[p] >= 0])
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
