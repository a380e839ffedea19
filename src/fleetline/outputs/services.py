"""A solution's service beside today's, with each one's loads worked out once."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.network import Network
from fleetline.model.outcome import Outcome, Solution
from fleetline.outputs.loads import Loads, loads_of


class Loaded(NamedTuple):
    outcome: Outcome
    loads: Loads

    @property
    def network(self) -> Network:
        return self.outcome.scenario.network

    @property
    def passengers(self) -> Floats:
        """Who want to ride each segment in the period."""
        return self.outcome.total(lambda flows, _: flows.segment)

    @property
    def fullness(self) -> Floats:
        """Each segment's highest wanted load on a mean day, over the limit."""
        by_day = self.loads.wanted.reshape(self.loads.days, -1, len(self.network.segments))
        limit = self.outcome.plan.limit[self.network.segments.line]
        share: Floats = by_day.mean(axis=0).max(axis=0) / limit
        return share


class Services:
    def __init__(self, solution: Solution) -> None:
        self.solution, self.network = solution, solution.outcome.scenario.network

    @cached_property
    def now(self) -> Loaded:
        return Loaded(self.solution.outcome, loads_of(self.solution.outcome))

    @cached_property
    def today(self) -> Loaded | None:
        """None where there is no other service to compare with."""
        today = self.solution.today
        return Loaded(today, loads_of(today)) if today else None

    @property
    def by_name(self) -> dict[str, Loaded]:
        return ({"Today": self.today} if self.today else {}) | {self.solution.kind.value: self.now}

    def segments_in(self, other: Network) -> Ints:
        """For each of the solution's segments, the same one in another network; or -1."""
        if self.network.patterns is other.patterns:
            return np.arange(len(other.segments))
        numbers = {key: i for i, key in enumerate(_keys(other))}
        return np.array([numbers.get(key, -1) for key in _keys(self.network)])


def _keys(network: Network) -> Iterator[tuple[int, str, tuple[int, int], int]]:
    for pattern in network.patterns:
        seen = Counter[tuple[int, int]]()
        for ends in pairwise(pattern.stops.tolist()):
            seen[ends] += 1
            yield pattern.line, pattern.id, ends, seen[ends]
