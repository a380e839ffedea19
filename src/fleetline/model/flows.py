"""What the lower level hands to the upper level."""

from dataclasses import dataclass

import numpy as np

from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.compiled import compiled
from fleetline.model.network import Segments


@dataclass(frozen=True, eq=False)
class Legs:
    """Rides by their first and last segment, sorted by the first.

    On a loop, `last` comes before `first` for a ride through the terminus.
    """

    first: Ints
    last: Ints
    per_hour: Floats  # [cohort, leg]

    def __len__(self) -> int:
        return len(self.first)

    def segment_flows(self, segments: Segments, per_hour: Floats | None = None) -> Floats:
        """The flow over each segment, of all riders or of `per_hour` on each leg."""
        riders = self.per_hour.sum(axis=0) if per_hour is None else per_hour
        flow, legs = np.zeros(len(segments) + 1), np.zeros(len(segments) + 1, np.int64)
        _ride_along(
            segments.pattern_start, segments.pattern, self.first, self.last, riders, flow, legs
        )
        return flow[:-1]


@compiled
def _ride_along(
    start: Ints, pattern: Ints, first: Ints, last: Ints, riders: Floats, change: Floats, legs: Ints
) -> None:
    """Leave the flows in `change`. `legs` are counted too, so that an empty segment gets 0."""
    for leg in range(len(first)):
        if riders[leg] > 0:
            on, off, own = first[leg], last[leg] + 1, pattern[first[leg]]
            for _ in range(1 + (off <= on)):
                change[on] += riders[leg]
                change[off] -= riders[leg]
                legs[on] += 1
                legs[off] -= 1
                on, off = start[own], start[own + 1]
    flow, riding = 0.0, 0
    for segment in range(len(pattern)):
        riding += legs[segment]
        flow = max(flow + change[segment], 0.0) if riding else 0.0
        change[segment] = flow


@dataclass(frozen=True, eq=False)
class Flows:
    """Where one slice's passengers go. Every quantity is for one hour."""

    legs: Legs
    segment: Floats  # all who want to ride each segment
    part: int | None  # of the period, as in `Slice`
    departures: Floats  # the vehicles that they are spread over; 0 where none runs
    frequency: Floats  # departures a minute, as those who wait find them
    perceived_ride_min: Floats  # of one passenger on each segment
    line_wait_minutes: Floats  # the wait of those who board each line
    ride_minutes: float
    walk_minutes: float
    perceived_minutes: float
    unreachable: float
    riders: float  # trips that board at all
    gaps: tuple[float, ...]  # after each strategy pass that measured one
    passes: int
    stranded: float = 0.0  # boardings that wait the longest that `queue` allows

    @property
    def boardings(self) -> float:
        return float(self.legs.per_hour.sum())

    @property
    def boarding(self) -> Floats:
        """All who want to board each segment."""
        return sum_by(self.legs.first, self.legs.per_hour.sum(axis=0), len(self.segment))

    @property
    def gap(self) -> float:
        return self.gaps[-1] if self.gaps else 0.0
