"""Observed passenger counts, and the modelled values to compare them with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, sum_by
from fleetline.model.flows import Flows


class Spot(NamedTuple):
    """Where a count was made, by ids.

    With an `end` it is a link's load, and otherwise boardings.
    """

    line: str | None = None
    stop: str | None = None
    end: str | None = None


@dataclass(frozen=True, eq=False)
class Observed:
    """Passenger counts, each of which sums the loads or the boardings of some segments."""

    spots: Sequence[Spot]
    passengers: Floats
    # Together these list the pairs of a count's number and a segment that it covers.
    count: Ints
    segment: Ints
    made_the_demand: bool = False  # so that the model meets them by design

    @classmethod
    def of(cls, spots: Sequence[Spot], passengers: Floats, segments: Sequence[Ints]) -> Self:
        """Build counts from the list of segments that each covers."""
        count = np.repeat(np.arange(len(spots)), [len(covered) for covered in segments])
        return cls(spots, passengers, count, np.concatenate([np.zeros(0, np.int64), *segments]))

    @property
    def is_load(self) -> Bools:
        """Whether each count is of a link's load, and not of boardings."""
        return np.array([spot.end is not None for spot in self.spots], np.bool_)

    def take(self, kept: Bools) -> Self:
        """Return only the counts that are marked in `kept`."""
        kept_pairs = kept[self.count]
        spots = [spot for spot, is_kept in zip(self.spots, kept, strict=True) if is_kept]
        count = (np.cumsum(kept) - 1)[self.count[kept_pairs]]
        return replace(
            self,
            spots=spots,
            passengers=self.passengers[kept],
            count=count,
            segment=self.segment[kept_pairs],
        )

    def summed(self, riding: Floats, boarding: Floats) -> Floats:
        """Return what each count would read, given the load and the boardings of each segment."""
        values = np.where(self.is_load[self.count], riding[self.segment], boarding[self.segment])
        return sum_by(self.count, values, len(self.spots))

    def spread(self, values: Floats, segments: int) -> tuple[Floats, Floats]:
        """Sum a value for each count onto its segments: the transpose of `summed`.

        Returns the sums over counts of loads, and those over counts of boardings.
        """
        is_load = self.is_load[self.count]
        by_pair = values[self.count]
        riding = sum_by(self.segment, by_pair * is_load, segments)
        boarding = sum_by(self.segment, by_pair * ~is_load, segments)
        return riding, boarding

    def modelled(self, flows: Sequence[Flows], hours: Sequence[float]) -> Floats:
        """Return the modelled value of each count, over slices that last so many `hours`.

        Refused passengers are included, since a survey counts them on a later vehicle.
        """
        parts = (self.summed(f.segment, f.boarding) * h for f, h in zip(flows, hours, strict=True))
        return sum(parts, np.zeros(len(self.spots)))

    def error(self, modelled: Floats) -> float:
        """Return the sum of the absolute errors, as a fraction of the observed total."""
        return float(np.abs(modelled - self.passengers).sum() / (self.passengers.sum() or 1))
