"""Deadheads: the runs without passengers that take vehicles to where they are needed next."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.modes import ON_RAILS
from fleetline.model.network import Places

DETOUR = 1.3  # of streets over a straight line


class Way(Protocol):
    """What matters here of a pattern."""

    @property
    def stops(self) -> Ints: ...
    @property
    def minutes(self) -> Floats: ...
    @property
    def share(self) -> float: ...


class EmptyRuns:
    """Times between one line's stops: along it either way, or by road across a corner.

    They are at the line's own pace, since nothing says how much faster an empty vehicle is.
    """

    def __init__(self, places: Places, mode: str, ways: Iterable[tuple[Ints, Floats]]) -> None:
        """`ways` are the line's stop sequences, each with the minutes of its segments. Where
        those differ, the last one's stand."""
        self._places, self._on_rails = places, mode in ON_RAILS
        self._onward: dict[int, dict[int, float]] = defaultdict(dict)
        self._longest_min, self._metres, self._minutes = 0.0, 0.0, 0.0
        self._known: dict[int, dict[int, tuple[float, float]]] = {}
        for stops, minutes in ways:
            for (a, b), own in zip(
                itertools.pairwise(stops.tolist()), minutes.tolist(), strict=True
            ):
                self._onward[a][b] = own
            self._longest_min = max(self._longest_min, float(minutes.sum()))
            self._metres += np.linalg.norm(np.diff(places.points[stops], axis=0), axis=1).sum()
            self._minutes += float(minutes.sum())
        for a, b, own in [(a, b, m) for a, to in self._onward.items() for b, m in to.items()]:
            self._onward[b].setdefault(a, own)

    def minutes(self, start: int, end: int) -> float:
        places = self._places
        if places.together(start, end):
            return 0.0
        by_road = DETOUR * places.metres(start, end)
        if end in (reached := self._from(start)):
            minutes, metres = reached[end]
            return (
                minutes * by_road / metres if by_road < metres and not self._on_rails else minutes
            )
        minutes = by_road * self._minutes / (self._metres or math.nan)
        return self._longest_min if math.isnan(minutes) else float(minutes)

    def _from(self, start: int) -> dict[int, tuple[float, float]]:
        """The minutes and the metres along the line to each stop."""
        if start not in self._known:
            self._known[start] = reached = {}
            heap = [(0.0, start, 0.0)]
            while heap:
                minutes, stop, metres = heapq.heappop(heap)
                if stop not in reached:
                    reached[stop] = minutes, metres
                    for onward, own in self._onward[stop].items():
                        further = metres + self._places.metres(stop, onward)
                        heapq.heappush(heap, (minutes + own, onward, further))
        return self._known[start]


class Termini:
    """Stops that lie together are one terminus, which has the number of the first that is met."""

    def __init__(self, places: Places) -> None:
        self._places = places
        self._firsts: list[int] = []
        self._of_stop: dict[int, int] = {}

    def of(self, stop: int) -> int:
        if stop not in self._of_stop:
            near = (first for first in self._firsts if self._places.together(first, stop))
            self._of_stop[stop] = next(near, stop)
            if self._of_stop[stop] == stop:
                self._firsts.append(stop)
        return self._of_stop[stop]


def empty_minutes(places: Places, mode: str, patterns: Sequence[Way]) -> float:
    """The least empty running, in each headway, that lets as many vehicles leave each terminus as
    arrive there."""
    ends = [(int(p.stops[0]), int(p.stops[-1]), p.share) for p in patterns]
    termini = Termini(places)
    terminus = {stop: termini.of(stop) for stop in sorted({s for *both, _ in ends for s in both})}
    surplus: dict[int, float] = defaultdict(float)
    for start, end, share in ends:
        surplus[terminus[start]] -= share
        surplus[terminus[end]] += share
    spare = {stop: count for stop, count in surplus.items() if count > 1e-9}
    short = {stop: -count for stop, count in surplus.items() if count < -1e-9}
    if not spare or not short:
        return 0.0
    runs = EmptyRuns(places, mode, ((p.stops, p.minutes) for p in patterns))
    minutes = np.array([[runs.minutes(a, b) for b in short] for a in spare])
    return _cheapest_transport(minutes, np.array([*spare.values()]), np.array([*short.values()]))


def _cheapest_transport(cost: Floats, supply: Floats, need: Floats) -> float:
    if min(cost.shape) == 1:
        return float(supply @ cost @ need / need.sum())
    from scipy.optimize import linprog

    rows, columns = cost.shape
    leaving, arriving = np.kron(np.eye(rows), np.ones(columns)), np.tile(np.eye(columns), rows)
    best = linprog(cost.ravel(), leaving, supply + 1e-8, arriving, need)
    assert best.fun is not None  # What is spare adds up to what is needed.
    return round(float(best.fun), 6)
