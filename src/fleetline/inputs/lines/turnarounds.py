"""What a line's vehicles do between trips, where its blocks show that: layovers and empty runs."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fleetline.model.arrays import Bools
from fleetline.model.timetable import NO_BLOCK, Timetable
from fleetline.vehicles.deadheads import Way, empty_minutes
from fleetline.vehicles.work import operators_gaps_s

_HAIR_MIN = 0.05


class Turnarounds:
    def __init__(self, timetable: Timetable, span_s: tuple[int, int], layover_min: float) -> None:
        self._timetable, self._span_s = timetable, span_s
        self._layover_min = layover_min  # where no block shows one
        self._running = timetable.under_way(*span_s)
        gaps, following = operators_gaps_s(timetable), timetable.next_in_block
        self._free_s = timetable.end_s + np.nan_to_num(gaps)
        shown = self._running & ~np.isnan(gaps)
        shown &= timetable.in_service & timetable.in_service[following]
        self._seen: dict[int, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        for trip in np.flatnonzero(shown):
            end, start = int(timetable.last_stop[trip]), int(timetable.first_stop[following[trip]])
            if timetable.places.together(end, start):  # Any other gap holds an empty run.
                self._seen[int(timetable.trips.line[trip])][end].append(max(gaps[trip], 0.0) / 60)

    def of(
        self, line: int, headway_min: float, patterns: Sequence[Way]
    ) -> tuple[float | None, float | None]:
        """The layover, and the empty running in a round trip; None where the blocks add nothing.

        The layover is the mean of the medians at the line's termini. Both are then cut to what
        lets the line run on as many vehicles as its blocks do: means may add up to a little more
        than a vehicle has, and one that makes a single trip need not be back within the period.
        """
        timetable, own = self._timetable, self._timetable.trips.line == line
        medians = [np.median(gaps) for gaps in self._seen[line].values()]
        seen = _rounded_down(float(np.mean(medians))) if medians else None
        blocks = np.unique(timetable.trips.block[own & self._running])
        if not len(blocks) or NO_BLOCK in blocks:
            return seen, None
        running = sum(p.share * float(p.minutes.sum()) for p in patterns)
        shares = sum(p.share for p in patterns)
        empty = empty_minutes(timetable.places, timetable.modes[line], patterns)
        spare = self._out_at_once(own) * headway_min - running
        spare -= (
            empty if empty <= spare else 0.0
        )  # Otherwise they return on another line, or later.
        if seen is not None and spare > -1e-6:
            seen = min(seen, _rounded_down(spare / shares))
        standing = shares * (self._layover_min if seen is None else seen)
        # Departures are in whole seconds, so the headway may read a hair short.
        enough = math.ceil((running + standing + empty - _HAIR_MIN) / headway_min)
        left = min(len(blocks), enough) * headway_min - running - standing
        return seen, _rounded_down(left) if 0 <= left < empty else None

    def _out_at_once(self, trips: Bools) -> int:
        """The most vehicles that are on one of some trips, or laying over after it."""
        start_s, free_s = self._timetable.trips.start_s, self._free_s
        trips = trips & (start_s < self._span_s[1]) & (free_s > self._span_s[0])
        start_s, free_s = start_s[trips], np.sort(free_s[trips])
        out = np.searchsorted(start_s, start_s, "right") - np.searchsorted(free_s, start_s, "right")
        return int(out.max(initial=0))


def _rounded_down(minutes: float) -> float:
    return max(math.floor(minutes * 1e4 + 1e-6) / 1e4, 0.0)
