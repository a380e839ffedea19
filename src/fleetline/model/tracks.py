"""Infer which stops an express service passes, from the stopping services on its route."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fleetline.model.arrays import Floats, Ints

Segment = tuple[int, int]
# A stopping service shares an express's route if it is at most this many times as long. Trains
# have few other routes to take, so they get more slack. Minutes serve where km are unknown.
_MAX_RAIL_KM_RATIO = 1.5
_MAX_ROAD_KM_RATIO = 1.1
_MAX_RAIL_MINUTES_RATIO = 2.0


def passed_stops(
    patterns: Sequence[tuple[Ints, Floats, Floats]], *, on_rails: bool
) -> dict[Segment, tuple[list[int], Floats]]:
    """Find the segments that skip stops at which another pattern calls.

    `patterns` are stop sequences of one mode, with the km and the minutes of their segments. Each
    segment found maps to all the stops along it, and the share of its time taken to reach each.
    """
    direct: dict[int, dict[int, tuple[float, float]]] = defaultdict(dict)
    for stops, km, minutes in patterns:
        for (a, b), direct_km, direct_min in zip(
            pairwise(stops.tolist()), km, minutes, strict=True
        ):
            direct[a].setdefault(b, (direct_km, direct_min))
    found: dict[Segment, tuple[list[int], Floats]] = {}
    for stops, km, minutes in patterns:
        position = {stop: i for i, stop in enumerate(stops.tolist())}
        for i, a in enumerate(stops.tolist()):
            for b, (direct_km, direct_min) in direct[a].items():
                j = position.get(b, 0)
                if j < i + 2 or j - i < len(found.get((a, b), [[]])[0]):
                    continue
                if direct_km > 0:
                    same_route = km[i:j].sum() <= direct_km * (
                        _MAX_RAIL_KM_RATIO if on_rails else _MAX_ROAD_KM_RATIO
                    )
                else:
                    same_route = (
                        on_rails and minutes[i:j].sum() <= direct_min * _MAX_RAIL_MINUTES_RATIO
                    )
                if same_route:
                    so_far = np.cumsum([0, *(minutes[i:j] + 1e-6)])
                    found[a, b] = stops[i : j + 1].tolist(), so_far / so_far[-1]
    return found
