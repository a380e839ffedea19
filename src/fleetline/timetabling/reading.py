"""Whether someone who reads a line's timetable would see the headway that a plan gives it.

On a short span, the trips that stay at either end may outnumber the even ones between them. So may
the trips of the period before, far along a long line. A plan is not offered such a headway.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.timetable import Calls
from fleetline.vehicles.work import Work

# Running times change through the day, so gaps away from the terminus are a little uneven.
_NEAR, _NEAR_S = 0.04, 10


class Reader:
    def __init__(self, calls: Sequence[Calls]) -> None:
        self._calls = calls
        self._numbers: dict[tuple[int, int], int] = {}
        self._segments = cache(self._find_segments)

    def sees(self, trips: Work, span_s: tuple[int, int], headway_min: float) -> bool:
        """Whether that is the median gap in a period, on a busiest segment of either direction."""
        trips = trips[
            trips["in_service"] & (trips["end_s"] > span_s[0]) & (trips["start_s"] < span_s[1])
        ]
        passing = [
            self._passing(trips[trips["direction"] == way], span_s)
            for way in np.unique(trips["direction"])
        ]
        telling = [own for own in passing if own.shape[1] >= 3] or [
            own for own in passing if own.shape[1] == 2
        ]
        if not telling:
            return 120 * headway_min >= span_s[1] - span_s[0]
        medians_s = np.concatenate([np.median(np.diff(times_s), axis=1) for times_s in telling])
        return bool(
            np.abs(medians_s - 60 * headway_min).min() <= _NEAR * 60 * headway_min + _NEAR_S
        )

    def _passing(self, trips: Work, span_s: tuple[int, int]) -> Floats:
        """By `[segment, departure]`, the times in the period on the segments that have most."""
        segments, after_s = zip(*map(self._segments, trips["calls"].tolist()), strict=True)
        times_s = np.concatenate(after_s) + np.repeat(
            trips["start_s"], [len(own) for own in after_s]
        )
        within = (span_s[0] <= times_s) & (times_s < span_s[1])
        _, segment, counts = np.unique(
            np.concatenate(segments)[within], return_inverse=True, return_counts=True
        )
        if not len(counts):
            return np.zeros((0, 0))
        is_busiest = counts[segment] == counts.max()
        segment, times_s = segment[is_busiest], times_s[within][is_busiest]
        passing_s: Floats = times_s[np.lexsort((times_s, segment))].reshape(-1, counts.max())
        return passing_s

    def _find_segments(self, kind: int) -> tuple[Ints, Floats]:
        """The numbers of a trip's segments, each once, and when it leaves for them."""
        calls = self._calls[kind]
        leaves_s = dict(
            zip(pairwise(calls.stops.tolist()), calls.departure_s.tolist(), strict=False)
        )
        numbers = [self._numbers.setdefault(segment, len(self._numbers)) for segment in leaves_s]
        return np.array(numbers), np.array(list(leaves_s.values()))
