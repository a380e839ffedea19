"""The result of an assignment: the legs that passengers ride, and their totals."""

from dataclasses import dataclass

import numpy as np

from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.network import Segments


@dataclass(frozen=True, eq=False)
class Legs:
    """A leg is a ride on one pattern, given by its first and last segment.

    Legs are sorted by `first`. On a loop, `last` comes before `first` for a ride through the
    terminus.
    """

    first: Ints
    last: Ints
    per_hour: Floats  # [cohort, leg]

    def __len__(self) -> int:
        return len(self.first)

    def segment_flows(self, segments: Segments, per_hour: Floats | None = None) -> Floats:
        """Sum the flow over each segment, of all riders or of the given `per_hour` on each leg."""
        riders = self.per_hour.sum(axis=0) if per_hour is None else per_hour
        ridden = np.flatnonzero(riders > 0)
        on, off, riders = self.first[ridden], self.last[ridden] + 1, riders[ridden]
        if len(through := np.flatnonzero(off <= on)):
            # A ride through a loop's terminus is the whole loop, less the part that is not ridden.
            pattern = segments.pattern[on[through]]
            on = np.insert(on, through + 1, segments.pattern_start[pattern])
            off = np.insert(off, through + 1, segments.pattern_start[pattern + 1])
            riders = np.insert(riders, through + 1, riders[through])
        size = len(segments) + 1
        ends = np.column_stack((on, off)).ravel()
        change = sum_by(ends, np.column_stack((riders, -riders)).ravel(), size)
        # Each stretch in use is summed alone, so that no rounding is left on an empty segment.
        in_use = np.cumsum(np.bincount(on, minlength=size) - np.bincount(off, minlength=size)) > 0
        flow = np.zeros(len(segments))
        for start, end in np.flatnonzero(np.diff(in_use, prepend=False)).reshape(-1, 2).tolist():
            flow[start:end] = change[start:end].cumsum()
        return np.maximum(flow, 0.0)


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
    unreachable: float  # trips with no path
    riders: float  # trips that board at least once
    gaps: tuple[float, ...]  # the relative gap after each pass that measured it
    passes: int  # searches for the best strategies
    stranded: float = 0.0  # boardings that wait the longest that the `queue` model allows

    @property
    def boardings(self) -> float:
        return float(self.legs.per_hour.sum())

    @property
    def boarding(self) -> Floats:
        """The passengers who want to board each segment."""
        return sum_by(self.legs.first, self.legs.per_hour.sum(axis=0), len(self.segment))

    @property
    def gap(self) -> float:
        return self.gaps[-1] if self.gaps else 0.0
