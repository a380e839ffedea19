"""Where passengers can go on foot from a vehicle or a doorstep, and the queues that they join."""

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


class Ways(NamedTuple):
    """A spot is a place, or a stop as those see it whom some rules bind. Places come first.

    Each `x_start` cuts the arrays after it into one run for each spot.
    """

    way_start: Ints
    queue: Ints  # those at the spot's own stop first, and then the nearest
    walk_s: Floats
    own: Ints  # of each spot: how many of its ways need no walk
    end_start: Ints
    column: Ints  # a destination that can be walked to
    end_walk_s: Floats


def find_ways(
    timetable: Timetable,
    leaving: Iterable[tuple[int, int]],
    arriving: Sequence[tuple[int, int]],
    origins: Ints,
    column: Ints,
    reach_min: float,
) -> tuple[Ways, list[Queue], Ints]:
    """The ways, the queues, and the spot of each of `arriving`.

    `leaving` and `arriving` are the stops and lines where passengers can board and alight.
    `column` numbers the places that are destinations, and is -1 elsewhere.
    """
    lines_at: dict[int, set[int]] = defaultdict(set)
    for stop, line in leaving:
        lines_at[stop].add(line)
    rules_at: dict[int, list[Transfer]] = defaultdict(list)
    for rule in timetable.transfers:
        rules_at[rule.from_stop].append(rule)
    places = len(timetable.places)
    spots: dict[tuple[int, tuple[Transfer, ...]], int] = {(p, ()): p for p in range(places)}
    spot_of = [
        spots.setdefault(
            (stop, tuple(r for r in rules_at[stop] if r.from_line in (ANY_LINE, line))), len(spots)
        )
        for stop, line in arriving
    ]
    used, queues = {*spot_of, *origins.tolist()}, dict[Queue, int]()
    near = cache(lambda place: on_foot(timetable.places, timetable.walks, place, reach_min))
    ways: list[list[tuple[bool, float, int, int]]] = []
    ends: list[list[tuple[int, float]]] = []
    for (place, rules), spot in spots.items():
        walks = near(place) if spot in used else {}
        offers = []
        for stop, walk in (dict.fromkeys((r.to_stop for r in rules), math.inf) | walks).items():
            ready = (
                {n: change_minutes(rules, stop, n, walk) for n in lines_at[stop]} if rules else {}
            )
            for minutes in set(ready.values() or [walk] * bool(lines_at[stop])) - {math.inf}:
                key = stop, frozenset(line for line, own in ready.items() if own > minutes)
                queue = queues.setdefault(key, len(queues))
                offers.append((stop != place, 60 * minutes, stop, queue))
        ways.append(sorted(offers))
        ends.append([(column[p], 60 * minutes) for p, minutes in walks.items() if column[p] >= 0])
    found = Ways(
        starts_of([len(own) for own in ways]),
        np.array([queue for own in ways for *_, queue in own], np.int32),
        np.array([walk_s for own in ways for _, walk_s, *_ in own], np.float64),
        np.array([sum(not walks for walks, *_ in own) for own in ways], np.int32),
        starts_of([len(own) for own in ends]),
        np.array([place for own in ends for place, _ in own], np.int32),
        np.array([walk_s for own in ends for _, walk_s in own], np.float64),
    )
    return found, list(queues), np.array(spot_of, np.int32)
