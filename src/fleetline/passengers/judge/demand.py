"""The demand as the judge reads it: the journeys of a mean day, in blocks of time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, sum_by
from fleetline.model.demand import Slice, Trips
from fleetline.passengers.timetable.timed_demand import number_the_ends

# A change is judged again only in the blocks that it reaches, so none is longer than this.
_LONGEST_BLOCK_MIN = 60
# The rates take four bytes for each block, origin and destination. Past this many of those, the
# demand's finest intervals are merged.
_MOST_RATES = 5 * 10**7


@dataclass(frozen=True, eq=False)
class JudgedDemand:
    """As in following, passengers set out in equal parts at the middle of each minute."""

    slices: Sequence[Slice]
    origins: Ints
    column: Ints  # each place's number as a destination, or -1
    blocks_min: Floats  # a row for each block's start and end

    @classmethod
    def of(cls, slices: Sequence[Slice], rank: Ints) -> "JudgedDemand":
        """Number the destinations by their places' `rank`."""
        origins, column = number_the_ends({piece.trips for piece in slices}, rank)
        most = _MOST_RATES // max(len(origins) * (int(column.max()) + 1), 1)
        return cls(slices, origins, column, _blocks_min(slices, max(most, 1)))

    @property
    def destinations(self) -> int:
        return int(self.column.max()) + 1

    @property
    def moments(self) -> Ints:
        """How often passengers set out in each block."""
        counts: Ints = np.ceil(np.diff(self.blocks_min)[:, 0] - 1e-9).astype(np.int64)
        return counts

    def fill_rates(self, rates: Floats, own: Ints) -> None:
        """Fill `rates[block, origin, column]` with the journeys that set out at each moment.
        `own` has each destination's column there, or -1 if it has none."""
        days = len({piece.date for piece in self.slices})
        starts_min, ends_min = self.blocks_min.T
        hours: dict[Trips, Floats] = {}
        for piece in self.slices:
            ends = piece.start_min, piece.start_min + piece.minutes
            shared_min = ends_min.clip(*ends) - starts_min.clip(*ends)
            hours[piece.trips] = hours.get(piece.trips, 0) + shared_min / 60 / days / self.moments
        for trips, by_block in hours.items():
            column = own[self.column[trips.destination]]
            is_own = column >= 0
            origin = self.origins.searchsorted(np.arange(len(self.column)))[trips.origin[is_own]]
            cells = origin * rates.shape[2] + column[is_own]
            per_hour = sum_by(cells, trips.per_hour[is_own], rates[0].size).reshape(rates[0].shape)
            for block in np.flatnonzero(by_block).tolist():
                rates[block] += per_hour * by_block[block]


def journeys_to(slices: Sequence[Slice], places: int) -> Floats:
    """Return the journeys that end at each place, on a mean day."""
    hours: dict[Trips, float] = {}
    for piece in slices:
        hours[piece.trips] = hours.get(piece.trips, 0) + piece.minutes / 60
    ending = (sum_by(trips.destination, trips.per_hour, places) * h for trips, h in hours.items())
    return sum(ending, np.zeros(places)) / len({piece.date for piece in slices})


def only_to(slices: Sequence[Slice], is_kept: Bools) -> list[Slice]:
    """Return the slices with just the journeys to some places."""
    tables = dict.fromkeys(piece.trips for piece in slices)
    kept = {trips: trips.take(is_kept[trips.destination]) for trips in tables}
    return [replace(piece, trips=kept[piece.trips]) for piece in slices]


def _blocks_min(slices: Sequence[Slice], most: int) -> Floats:
    """Cut the slices' time wherever one starts or ends, or at about the `most` of those times."""
    spans = np.unique([(s.start_min, s.start_min + s.minutes) for s in slices], axis=0).round(6)
    edges = np.unique(spans)
    is_used = [((spans[:, 0] <= at) & (at < spans[:, 1])).any() for at in edges[:-1].tolist()]
    is_kept = np.diff([False, *is_used, False])
    is_kept[:: math.ceil(len(edges) / (most + 1))] = True
    blocks: list[tuple[float, float]] = []
    for first, last in pairwise(np.flatnonzero(is_kept).tolist()):
        if is_used[first]:
            cuts = np.arange(edges[first], edges[last] - 1e-6, _LONGEST_BLOCK_MIN)
            blocks += pairwise([*cuts.tolist(), edges[last]])
    return np.array(blocks)
