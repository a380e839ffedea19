"""Deadheads: the runs without passengers that take vehicles to where they are needed next."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.modes import ON_RAILS
from fleetline.model.places import Places

# Streets are not known, so a road is taken to be this many times as long as the straight line.
DETOUR = 1.3
# A change to one line has every line's round trip worked out again, so recent deadheads are kept.
_CACHED_LINES = 1_000


class PatternLike(Protocol):
    """The parts of a pattern that deadheads depend on."""

    @property
    def stops(self) -> Ints: ...
    @property
    def minutes(self) -> Floats: ...
    @property
    def share(self) -> float: ...


class _Run(NamedTuple):
    """A `PatternLike` that can be a key."""

    stops: tuple[int, ...]
    minutes: tuple[float, ...]
    share: float


class DeadheadEstimates:
    """Deadhead times between one line's stops: along the line either way, or by a shorter road.

    They are at the line's own pace, since nothing says how much faster an empty vehicle is.
    """

    def __init__(self, places: Places, mode: str, patterns: Iterable[tuple[Ints, Floats]]) -> None:
        """Take each pattern's stops and segment minutes. Where patterns differ, the last holds."""
        self._places = places
        self._on_rails = mode in ON_RAILS
        self._onward: dict[int, dict[int, float]] = defaultdict(dict)
        self._searched: dict[int, dict[int, tuple[float, float]]] = {}
        self._longest_min = 0.0
        self._metres = 0.0
        self._minutes = 0.0
        for stops, minutes in patterns:
            for (a, b), run_min in zip(
                itertools.pairwise(stops.tolist()), minutes.tolist(), strict=True
            ):
                self._onward[a][b] = run_min
            self._longest_min = max(self._longest_min, float(minutes.sum()))
            self._metres += np.linalg.norm(np.diff(places.points[stops], axis=0), axis=1).sum()
            self._minutes += float(minutes.sum())
        # A segment that is served one way only takes as long in reverse.
        for a, b, run_min in [(a, b, m) for a, to in self._onward.items() for b, m in to.items()]:
            self._onward[b].setdefault(a, run_min)

    def minutes(self, start: int, end: int) -> float:
        """Return the minutes of a deadhead between two stops.

        If the line does not join them and their distance is unknown, it takes as long as the line's
        longest pattern.
        """
        places = self._places
        if places.together(start, end):
            return 0.0
        by_road = DETOUR * places.metres(start, end)
        if end in (reached := self._along_line_from(start)):
            minutes, metres = reached[end]
            if by_road < metres and not self._on_rails:
                return minutes * by_road / metres
            return minutes
        minutes = by_road * self._minutes / (self._metres or math.nan)
        return self._longest_min if math.isnan(minutes) else float(minutes)

    def _along_line_from(self, start: int) -> dict[int, tuple[float, float]]:
        """Find the minutes and the metres of the quickest path along the line to each stop.

        Paths often tie in minutes and differ in metres. This search breaks ties by a fixed rule,
        which SciPy's does not promise.
        """
        if start not in self._searched:
            self._searched[start] = reached = {}
            heap = [(0.0, start, 0.0)]
            while heap:
                minutes, stop, metres = heapq.heappop(heap)
                if stop not in reached:
                    reached[stop] = minutes, metres
                    for onward, run_min in self._onward[stop].items():
                        further = metres + self._places.metres(stop, onward)
                        heapq.heappush(heap, (minutes + run_min, onward, further))
        return self._searched[start]


class Termini:
    """Groups stops that lie together into termini, each numbered as the first of its stops seen."""

    def __init__(self, places: Places) -> None:
        self._places = places
        self._first_stops: list[int] = []
        self._of_stop: dict[int, int] = {}

    def of(self, stop: int) -> int:
        if stop not in self._of_stop:
            near = (first for first in self._first_stops if self._places.together(first, stop))
            self._of_stop[stop] = next(near, stop)
            if self._of_stop[stop] == stop:
                self._first_stops.append(stop)
        return self._of_stop[stop]


def deadhead_minutes(places: Places, mode: str, patterns: Sequence[PatternLike]) -> float:
    """Find the least deadhead minutes in a headway that balance the vehicles at every terminus."""
    runs = (_Run(tuple(p.stops.tolist()), tuple(p.minutes.tolist()), p.share) for p in patterns)
    return _deadhead_minutes(places, mode, tuple(runs))


@lru_cache(_CACHED_LINES)
def _deadhead_minutes(places: Places, mode: str, runs: tuple[_Run, ...]) -> float:
    ends = [(run.stops[0], run.stops[-1], run.share) for run in runs]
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
    patterns = ((np.array(run.stops), np.array(run.minutes)) for run in runs)
    estimates = DeadheadEstimates(places, mode, patterns)
    minutes = np.array([[estimates.minutes(a, b) for b in short] for a in spare])
    return _cheapest_transport(minutes, np.array([*spare.values()]), np.array([*short.values()]))


def _cheapest_transport(cost: Floats, supply: Floats, need: Floats) -> float:
    """Return the least cost of the transportation problem from `supply` to `need`."""
    if min(cost.shape) == 1:
        return float(supply @ cost @ need / need.sum())
    from scipy.optimize import linprog

    rows, columns = cost.shape
    leaving, arriving = np.kron(np.eye(rows), np.ones(columns)), np.tile(np.eye(columns), rows)
    best = linprog(cost.ravel(), leaving, supply + 1e-8, arriving, need)
    assert best.fun is not None  # What is spare adds up to what is needed.
    return round(float(best.fun), 6)
