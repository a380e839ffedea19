"""Check that someone who reads a line's timetable would see the headway that a plan gives it.

On a short span, the trips that stay at either end may outnumber the even ones between them. So may
the trips of the period before, far along a long line. A plan is not offered such a headway.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.timetable import Calls
from fleetline.service.tuning import HEADWAY_TOLERANCE_S, HEADWAY_TOLERANCE_SHARE
from fleetline.service.vehicles.trip_table import TripTable


class HeadwayCheck:
    """Measures the gaps between a line's trips. It remembers the segments of each set of calls."""

    def __init__(self, calls: Sequence[Calls]) -> None:
        self._calls = calls
        self._segment_numbers: dict[tuple[int, int], int] = {}
        self._segments = cache(self._find_segments)

    def shows(self, trips: TripTable, span_s: tuple[int, int], headway_min: float) -> bool:
        """Whether the headway is the median gap in a period, on a busiest segment either way."""
        start_s, end_s = span_s
        trips = trips[trips["in_service"] & (trips["end_s"] > start_s) & (trips["start_s"] < end_s)]
        by_direction = [
            self._busiest_departures_s(trips[trips["direction"] == direction], span_s)
            for direction in set(trips["direction"].tolist())
        ]
        measurable = [times_s for times_s in by_direction if times_s.shape[1] >= 3]
        if not measurable:
            measurable = [times_s for times_s in by_direction if times_s.shape[1] == 2]
        if not measurable:
            # With no gap to measure, only a headway of half the period or more is believable.
            return 60 * headway_min >= (end_s - start_s) / 2
        medians_s = np.concatenate([_median_gaps_s(times_s) for times_s in measurable])
        tolerance_s = HEADWAY_TOLERANCE_SHARE * 60 * headway_min + HEADWAY_TOLERANCE_S
        return bool(np.abs(medians_s - 60 * headway_min).min() <= tolerance_s)

    def _busiest_departures_s(self, trips: TripTable, span_s: tuple[int, int]) -> Floats:
        """Return the period's times, by `[segment, departure]`, on the segments that have most."""
        segments, after_s = zip(*map(self._segments, trips["calls"].tolist()), strict=True)
        times_s = np.concatenate(after_s) + np.repeat(trips["start_s"], [len(s) for s in after_s])
        within = (span_s[0] <= times_s) & (times_s < span_s[1])
        segment = np.concatenate(segments)[within]
        if not len(segment):
            return np.zeros((0, 0))
        segment -= segment.min()
        counts = np.bincount(segment)
        is_busiest = counts[segment] == counts.max()
        segment, times_s = segment[is_busiest], times_s[within][is_busiest]
        departures_s: Floats = times_s[np.lexsort((times_s, segment))].reshape(-1, counts.max())
        return departures_s

    def _find_segments(self, calls_index: int) -> tuple[Ints, Floats]:
        """Return a trip's distinct segments, and how long after its start it enters each."""
        calls = self._calls[calls_index]
        enters_s = dict(
            zip(pairwise(calls.stops.tolist()), calls.departure_s.tolist(), strict=False)
        )
        known = self._segment_numbers
        numbers = [known.setdefault(segment, len(known)) for segment in enters_s]
        return np.array(numbers), np.array(list(enters_s.values()))


def _median_gaps_s(times_s: Floats) -> Floats:
    """Return each row's median gap. On rows this short, `np.median` is mostly overhead."""
    gaps_s = np.sort(times_s[:, 1:] - times_s[:, :-1])
    count = gaps_s.shape[1]
    return (gaps_s[:, (count - 1) // 2] + gaps_s[:, count // 2]) / 2
