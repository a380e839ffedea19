"""Where each line's vehicles may deadhead when trips are chained, and how long that takes."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.timetable import Timetable
from fleetline.service.vehicles.blocks import operators_blocks
from fleetline.service.vehicles.deadheads import DeadheadEstimates, Termini
from fleetline.service.vehicles.trip_table import TripTable


class DeadheadRules:
    """A vehicle may deadhead to the start of any of its line's patterns.

    It may also go wherever the operator's blocks take that line's vehicles, in the least time that
    those blocks allow for it.
    """

    def __init__(
        self,
        timetable: Timetable,
        termini: Termini,
        published: TripTable,
        patterns: Mapping[int, Sequence[tuple[Ints, Floats]]],
        time_factors: Mapping[int, float],
    ) -> None:
        """`patterns` and `time_factors` are by line, for the lines that some period has.

        A pattern is its stops and the minutes between them. A time factor is a deadhead's time as a
        share of the same run in service.
        """
        self._timetable = timetable
        self._termini = termini
        self._patterns = patterns
        self._time_factors = time_factors
        self._operators_s = _operators_deadheads_s(timetable, published)
        self._estimates = cache(self._find_estimates)

    def seconds_from(self, line: int, terminus: int) -> Mapping[int, float]:
        """Return the seconds to each other terminus that a vehicle of `line` may deadhead to."""
        patterns = self._patterns_of(line)
        last_stops = {self._termini.of(int(stops[-1])): int(stops[-1]) for stops, _ in patterns}
        first_stops = {self._termini.of(int(stops[0])): int(stops[0]) for stops, _ in patterns}
        from_stop = last_stops.get(terminus, terminus)
        seconds: dict[int, float] = {
            other: self.estimate_s(line, from_stop, to_stop)
            for other, to_stop in first_stops.items()
            if other != terminus
        }
        return seconds | self._operators_s.get((line, terminus), {})

    def estimate_s(self, line: int, from_stop: int, to_stop: int) -> float:
        """Return how long a vehicle of `line` takes to run empty from one stop to another."""
        minutes = self._estimates(line).minutes(from_stop, to_stop)
        return math.floor(60 * minutes * self._time_factors.get(line, 1) + 1e-6)

    def _find_estimates(self, line: int) -> DeadheadEstimates:
        timetable = self._timetable
        return DeadheadEstimates(timetable.places, timetable.modes[line], self._patterns_of(line))

    def _patterns_of(self, line: int) -> Sequence[tuple[Ints, Floats]]:
        trips, calls = self._timetable.trips, self._timetable.calls
        return self._patterns.get(line) or [
            (calls[i].stops, calls[i].minutes) for i in np.unique(trips.calls[trips.line == line])
        ]


def _operators_deadheads_s(
    timetable: Timetable, published: TripTable
) -> dict[tuple[int, int], dict[int, float]]:
    """Find, by line and terminus, the least time that the operator's blocks allow to each other."""
    next_trip = operators_blocks(timetable).next_trip
    before, after = published[next_trip >= 0], published[next_trip[next_trip >= 0]]
    allowed_s = np.maximum(after["start_s"] - before["end_s"] - before["layover_s"], 0)
    least_s: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
    for i in np.flatnonzero(before["destination"] != after["origin"]).tolist():
        onward_s = least_s[int(before["line"][i]), int(before["destination"][i])]
        terminus = int(after["origin"][i])
        onward_s[terminus] = min(onward_s.get(terminus, math.inf), float(allowed_s[i]))
    return least_s
