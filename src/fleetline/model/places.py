"""Stops and zones, the walks between them, and the rules for transfers."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from fleetline.model import geometry
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.tracks import Segment

ANY_LINE = -1
# A line's last stop and its first are often on two sides of a junction, or bays of one bus station.
_ACROSS_THE_STREET_M = 250
ONE_STATION_M = 1_000  # Stops of one name that lie further apart are different places.


@dataclass(frozen=True, eq=False)
class Places:
    """Stops, and other places where trips start and end. Nobody walks through a zone."""

    id: tuple[str, ...]
    name: tuple[str, ...]
    lat: Floats  # NaN where unknown
    lon: Floats
    is_zone: Bools
    station: tuple[str, ...]  # its parent, or else its name
    public_name: tuple[str, ...]  # its parent's name, or else its own
    has_parent: Bools

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each place's number by its id. Where a stop and a zone have one id, it is the stop's."""
        return {place: i for i, place in reversed(list(enumerate(self.id)))}

    @property
    def keys(self) -> list[tuple[str, bool]]:
        """A key for each place. Its id is not enough, since a zone may have that of a stop."""
        return list(zip(self.id, self.is_zone.tolist(), strict=True))

    def take(self, numbers: Ints) -> Self:
        columns = [getattr(self, column.name) for column in fields(self)]
        taken: list[Any] = [
            tuple(c[i] for i in numbers) if type(c) is tuple else c[numbers] for c in columns
        ]
        return type(self)(*taken)

    def followed_by(self, other: Self) -> Self:
        pairs = [(getattr(self, c.name), getattr(other, c.name)) for c in fields(self)]
        joined: list[Any] = [a + b if type(a) is tuple else np.append(a, b) for a, b in pairs]
        return type(self)(*joined)

    def names_at(self, numbers: Iterable[int]) -> dict[str, str]:
        """Return the public names of the places with these numbers, by id."""
        return {self.id[place]: self.public_name[place] for place in numbers}

    @cached_property
    def points(self) -> Floats:
        return geometry.points(self.lat, self.lon)

    @cached_property
    def station_number(self) -> Ints:
        """For each place, the number of the first place of its station."""
        numbers = np.arange(len(self))
        sites: dict[str, list[int]] = {}
        for stop in np.flatnonzero(~self.is_zone).tolist():
            firsts = sites.setdefault(self.station[stop], [])
            numbers[stop] = next((first for first in firsts if self.one_site(first, stop)), stop)
            if numbers[stop] == stop:
                firsts.append(stop)
        return numbers

    def station_segments(self, stops: Ints) -> list[Segment]:
        """Return the rides along some stops from station to station, whatever their platforms."""
        return list(pairwise(self.station_number[stops].tolist()))

    def metres(self, a: int, b: int) -> float:
        """Return the straight distance between two places, or NaN where that is unknown."""
        return math.dist(self.points[a], self.points[b])

    def together(self, a: int, b: int) -> bool:
        """Whether a vehicle that ends at one stop can start at the other with no run between."""
        if self.station[a] == self.station[b]:
            return self.one_site(a, b)
        return self.metres(a, b) <= _ACROSS_THE_STREET_M

    def one_site(self, a: int, b: int) -> bool:
        """Whether two places of one name may be the same."""
        return not self.metres(a, b) > ONE_STATION_M


@dataclass(frozen=True, eq=False)
class Walks:
    """One-way walks between places, sorted by their start."""

    start: Ints
    end: Ints
    minutes: Floats

    @classmethod
    def of(cls, minutes: Mapping[tuple[int, int], float]) -> Self:
        """Make walks from their minutes, by start and end."""
        in_order = sorted(minutes)
        start, end = np.array(in_order, np.int64).reshape(-1, 2).T
        return cls(start.copy(), end.copy(), np.array([minutes[ends] for ends in in_order]))

    def by_ends(self) -> dict[tuple[int, int], float]:
        """Return the walks' minutes, by start and end."""
        ends = zip(self.start.tolist(), self.end.tolist(), strict=True)
        return dict(zip(ends, self.minutes.tolist(), strict=True))


NO_WALKS = Walks.of({})


class Transfer(NamedTuple):
    """A rule for those who leave one vehicle and board another."""

    from_stop: int
    to_stop: int
    from_line: int  # or ANY_LINE
    to_line: int
    minutes: float  # infinite where it is forbidden
