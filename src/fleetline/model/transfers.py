"""How far those who leave a vehicle can walk, and how soon they may board the next."""

import heapq
from collections.abc import Sequence

import numpy as np

from fleetline.model.network import ANY_LINE, Places, Transfer, Walks


def on_foot(places: Places, walks: Walks, start: int, reach_min: float) -> dict[int, float]:
    """Find the walking minutes from `start` to the places within reach, the nearest first.

    A walk that begins within `reach_min` is finished, even if it ends beyond. Nobody walks through
    a zone. The search is small and local, so it is not left to SciPy, whose every call spans the
    whole network.
    """
    reached: dict[int, float] = {}
    heap = [(0.0, start)]
    while heap:
        minutes, place = heapq.heappop(heap)
        if place not in reached:
            reached[place] = minutes
            if place == start or (minutes < reach_min and not places.is_zone[place]):
                first, last = np.searchsorted(walks.start, [place, place + 1])
                onward = zip(
                    walks.end[first:last].tolist(), walks.minutes[first:last].tolist(), strict=True
                )
                for end, walk_min in onward:
                    if end not in reached:
                        heapq.heappush(heap, (minutes + walk_min, end))
    return reached


def change_minutes(rules: Sequence[Transfer], to_stop: int, to_line: int, walk_min: float) -> float:
    """Return the minutes needed to transfer to a line at a stop, which are infinite if banned.

    `rules` are those that apply where the passenger alighted. The one that names the most lines
    holds, and of equals the strictest. If none matches, the transfer takes `walk_min`.
    """
    matches = (
        ((rule.from_line != ANY_LINE) + (rule.to_line != ANY_LINE), rule.minutes)
        for rule in rules
        if rule.to_stop == to_stop and rule.to_line in (ANY_LINE, to_line)
    )
    return max(matches, default=(0, walk_min))[1]
