"""Read a service from its departure times: its usual gap, its breaks, and whether it is steady.

This gives the one headway that tables and stored plans have for a period, so it must stay as it is
for those to keep their meaning. What a passenger would call the service is in `bands/reading.py`.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats
from fleetline.model.clock import ROUNDING_S
from fleetline.service import tuning

_LONGEST_HEADWAY_S = 3 * 3_600  # Three trips further apart than this are evenly spaced by chance.


class DepartureTimes(NamedTuple):
    """Published departures in order, from some hours before a period to some hours after it."""

    times_s: Floats
    span_s: tuple[int, int]  # of the period

    @property
    def gaps_s(self) -> Floats:
        """The gaps within the period, and those across its ends if it has under three trips."""
        first, after = np.searchsorted(self.times_s, self.span_s).tolist()
        if after - first < 3:
            first, after = max(first - 1, 0), after + 1
        return np.diff(self.times_s[first:after])

    @property
    def has_series(self) -> bool:
        """Whether the trips are frequent enough to have a headway."""
        return len(self.gaps_s) >= 2 and 0 < self.usual_gap_s <= tuning.LONGEST_USUAL_GAP_S

    @property
    def usual_gap_s(self) -> float:
        """The median gap, or the shorter of the two in the middle. It is 0 if there is no gap."""
        gaps_s = np.sort(self.gaps_s)
        return float(gaps_s[(len(gaps_s) - 1) // 2]) if len(gaps_s) else 0.0

    @property
    def break_threshold_s(self) -> float:
        """A gap that is longer than this is a break in the service."""
        return max(2 * self.usual_gap_s, tuning.SHORTEST_BREAK_S)

    @property
    def mean_gap_s(self) -> float:
        """The mean of the gaps that are not breaks."""
        return float(self.gaps_s[self.gaps_s <= self.break_threshold_s].mean())

    @property
    def is_even(self) -> bool:
        """Whether the period's gaps differ only as whole minutes and running times make them."""
        first, after = np.searchsorted(self.times_s, self.span_s).tolist()
        gaps_s = np.diff(self.times_s[first:after]).tolist()
        return self.has_series and (not gaps_s or are_even(gaps_s))

    @property
    def is_steady(self) -> bool:
        """Whether no gap is twice the usual one, and the service is more than a short burst."""
        if not self.has_series or self.gaps_s.max() >= 2 * self.usual_gap_s:
            return False
        starts_s, ends_s = self.breaks_s[:-1, 1], self.breaks_s[1:, 0]
        in_period = (starts_s < self.span_s[1]) & (ends_s >= self.span_s[0])
        lengths_s = (ends_s - starts_s)[in_period]
        return not len(lengths_s) or bool(lengths_s.max() >= tuning.SHORTEST_STEADY_RUN_S)

    @property
    def is_tail(self) -> bool:
        """Whether the period has only the last trip or two of a service, or only its first."""
        first, after = np.searchsorted(self.times_s, self.span_s).tolist()
        return after - first < 3 and not self.covers_period

    @property
    def _between_s(self) -> Floats:
        """A row for the ends of each gap. The times before the service starts and after it ends are
        gaps too, and are infinite."""
        return np.column_stack((np.append(-np.inf, self.times_s), np.append(self.times_s, np.inf)))

    @property
    def is_break(self) -> Bools:
        """Whether each of those gaps is a break."""
        return np.diff(self._between_s)[:, 0] > self.break_threshold_s

    @property
    def breaks_s(self) -> Floats:
        """A row for each break: the last departure before it, and the first one after."""
        return self._between_s[self.is_break]

    @property
    def interrupts(self) -> Bools:
        """Whether each gap is a break that takes more out of the period than an ordinary gap."""
        start_s, end_s = self.span_s
        stops_s, resumes_s = self._between_s.T
        ordinary_s = float(self.gaps_s[self.gaps_s <= self.break_threshold_s].max())
        idle_s = np.minimum(resumes_s, end_s) - np.maximum(stops_s, start_s)
        # The period excludes its end, so a break that starts within it may last one whole gap.
        allowed_s = np.where(stops_s > start_s, ordinary_s + 1, ordinary_s)
        return np.asarray(self.is_break & (idle_s >= allowed_s))

    @property
    def covers_period(self) -> bool:
        return self.has_series and not self.interrupts.any()


def stands_in(regular_s: Floats, one_offs_s: Floats, span_s: tuple[int, int]) -> Bools:
    """Whether each one-off trip takes the place of a regular departure, or else is an extra."""
    nearest_s = np.abs(one_offs_s[:, None] - regular_s).min(axis=1, initial=np.inf)
    usual_gap_s = DepartureTimes(np.sort(regular_s), span_s).usual_gap_s
    return np.asarray(nearest_s >= tuning.STAND_IN_GAP_SHARE * usual_gap_s)


class _SteadyRun(NamedTuple):
    spread_s: float  # between the longest gap and the shortest
    departures: float  # the headways that fit in the period


def steady_count(
    times_by_stop: Iterable[Sequence[float]], span_s: tuple[int, int], at_least: float = 0
) -> float | None:
    """Return how many headways fit in a period, given the same vehicles' times at several stops.

    Counting cannot tell that: every 21 minutes is five or six departures in two hours. Running
    times drift, so the stop with the most even gaps is the one that is used. The result
    is None if no stop has a steady service with `at_least` so many departures.
    """
    runs = (_steady_run(times_s, *span_s) for times_s in times_by_stop)
    frequent = [run for run in runs if run and run.departures >= at_least]
    if not frequent:
        return None
    return min(frequent, key=lambda run: run.spread_s).departures


def are_even(gaps_s: Sequence[float]) -> bool:
    mean_s = sum(gaps_s) / len(gaps_s)
    return max(gaps_s) - min(gaps_s) <= max(min(ROUNDING_S, mean_s / 2), mean_s / 10) + 1e-6


def _steady_run(times_s: Sequence[float], start_s: int, end_s: int) -> _SteadyRun | None:
    """Measure one stop's service, if its gaps are even and it runs all through the period.

    It takes three departures to tell, so a period with fewer borrows those on either side.
    """
    first, after = bisect_left(times_s, start_s), bisect_left(times_s, end_s)
    count = after - first
    missing = max(3 - count, 0)
    for low in range(first, max(first - missing, 0) - 1, -1):
        run_s = times_s[low : max(after, low + 3)]
        if len(run_s) < 3 or (not count and not run_s[0] < start_s < run_s[-1]):
            continue
        gaps_s = [later - earlier for earlier, later in pairwise(run_s)]
        mean_s = (run_s[-1] - run_s[0]) / len(gaps_s)
        longest_s = max(gaps_s)
        spread_s = longest_s - min(gaps_s)
        covers_period = run_s[0] - longest_s < start_s and end_s <= run_s[-1] + longest_s
        if are_even(gaps_s) and covers_period and 0 < mean_s <= _LONGEST_HEADWAY_S:
            period_s = end_s - start_s
            # Where rounding explains the difference, the count is the better measure.
            if count and abs(period_s / count - mean_s) * len(gaps_s) <= spread_s:
                return _SteadyRun(round(spread_s, 1), count)
            return _SteadyRun(round(spread_s, 1), period_s / mean_s)
    return None
