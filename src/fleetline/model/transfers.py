"""How far those who leave a vehicle can walk, and how soon they may board the next."""

import heapq
import math
from collections.abc import Collection, Sequence

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.places import ANY_LINE, Places, Transfer, Walks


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


def end_walks(
    walks: Walks, closure_walks: Walks, open_stops: Collection[int]
) -> tuple[dict[tuple[int, int], float], dict[tuple[int, int], float]]:
    """Return the minutes of the access walks and of the egress walks that closed stops call for.

    Access walks go by origin and stop, and egress walks by stop and destination. A closed stop has
    them, and so has each place that is one walk from it and has no service, such as a zone or a
    station. Only a trip's first or last walk may be one, so they are nobody else's short cut.
    """
    passed_over = {*open_stops, *closure_walks.start.tolist()}

    def by_place(at_closed: Ints, at_place: Ints) -> dict[tuple[int, int], float]:
        """Join each walk from a closed stop to the walks that have one end at that stop."""
        least: dict[tuple[int, int], float] = {}
        for (stop, onward), minutes in closure_walks.by_ends().items():
            rows = at_closed == stop
            links = zip(at_place[rows].tolist(), walks.minutes[rows].tolist(), strict=True)
            for place, link_min in ((stop, 0.0), *links):
                if place == stop or place not in passed_over:
                    known_min = least.get((place, onward), math.inf)
                    least[place, onward] = min(link_min + minutes, known_min)
        return least

    # A trip between two closed stops has its own access walk, and needs no egress.
    egress = {
        (stop, place): minutes
        for (place, stop), minutes in by_place(walks.start, walks.end).items()
        if stop in open_stops
    }
    return by_place(walks.end, walks.start), egress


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
