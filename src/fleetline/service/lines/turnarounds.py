"""Read each line's layover and deadhead time from the operator's blocks, where a feed has those."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fleetline.model.arrays import Bools
from fleetline.model.timetable import NO_BLOCK, Timetable
from fleetline.service.vehicles.deadheads import PatternLike, deadhead_minutes
from fleetline.service.vehicles.trip_table import operators_gaps_s

# Departures are in whole seconds, so a headway may read slightly short of the true one.
_CYCLE_TOLERANCE_MIN = 0.05


class Turnarounds:
    """What the vehicles do between the trips that are under way in one period."""

    def __init__(
        self, timetable: Timetable, span_s: tuple[int, int], default_layover_min: float
    ) -> None:
        self._timetable = timetable
        self._span_s = span_s
        self._default_layover_min = default_layover_min
        self._under_way = timetable.under_way(*span_s)
        gaps_s = operators_gaps_s(timetable)
        self._free_s = timetable.end_s + np.nan_to_num(gaps_s)
        following = timetable.next_in_block
        turns = self._under_way & ~np.isnan(gaps_s)
        turns &= timetable.in_service & timetable.in_service[following]
        # The layovers that the blocks show, by line and by the stop where the trip ends.
        self._layovers_min: dict[int, dict[int, list[float]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for trip in np.flatnonzero(turns):
            end, start = int(timetable.last_stop[trip]), int(timetable.first_stop[following[trip]])
            if timetable.places.together(end, start):  # Any other gap includes a deadhead.
                line = int(timetable.trips.line[trip])
                self._layovers_min[line][end].append(max(gaps_s[trip], 0.0) / 60)

    def of(
        self, line: int, headway_min: float, patterns: Sequence[PatternLike]
    ) -> tuple[float | None, float | None]:
        """Return a line's layover and its deadhead per cycle, or None if the blocks add nothing.

        Both are in minutes, and are cut to what lets the line run on as many vehicles as its blocks
        do. Means may add up to a little more time than a vehicle has, and a vehicle that makes a
        single trip need not be back within the period.
        """
        timetable = self._timetable
        layover_min = self._typical_layover_min(line)
        of_line = timetable.trips.line == line
        blocks = np.unique(timetable.trips.block[of_line & self._under_way])
        if not len(blocks) or NO_BLOCK in blocks:
            return layover_min, None
        running_min = sum(p.share * float(p.minutes.sum()) for p in patterns)
        trips_per_cycle = sum(p.share for p in patterns)
        deadhead_min = deadhead_minutes(timetable.places, timetable.modes[line], patterns)

        spare_min = self._peak_vehicles(of_line) * headway_min - running_min
        if deadhead_min <= spare_min:  # Otherwise the vehicles return on another line, or later.
            spare_min -= deadhead_min
        if layover_min is not None and spare_min > -1e-6:
            layover_min = min(layover_min, _rounded_down(spare_min / trips_per_cycle))

        each_layover_min = self._default_layover_min if layover_min is None else layover_min
        standing_min = trips_per_cycle * each_layover_min
        cycle_min = running_min + standing_min + deadhead_min
        vehicles = min(len(blocks), math.ceil((cycle_min - _CYCLE_TOLERANCE_MIN) / headway_min))
        left_min = vehicles * headway_min - running_min - standing_min
        if 0 <= left_min < deadhead_min:
            return layover_min, _rounded_down(left_min)
        return layover_min, None

    def _typical_layover_min(self, line: int) -> float | None:
        """Return the mean of the median layovers at a line's termini, if the blocks show any."""
        medians = [np.median(layovers) for layovers in self._layovers_min[line].values()]
        return _rounded_down(float(np.mean(medians))) if medians else None

    def _peak_vehicles(self, trips: Bools) -> int:
        """Return the most vehicles that are on one of `trips` at once, or laying over after it."""
        start_s, free_s = self._timetable.trips.start_s, self._free_s
        trips = trips & (start_s < self._span_s[1]) & (free_s > self._span_s[0])
        start_s, free_s = start_s[trips], np.sort(free_s[trips])
        out = np.searchsorted(start_s, start_s, "right") - np.searchsorted(free_s, start_s, "right")
        return int(out.max(initial=0))


def _rounded_down(minutes: float) -> float:
    """Round down to four decimals, so that a written table never needs an extra vehicle."""
    return max(math.floor(minutes * 1e4 + 1e-6) / 1e4, 0.0)
