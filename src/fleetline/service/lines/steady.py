"""Find whether departures keep one headway through a period, which counting them cannot tell.

Every 21 minutes is five or six departures in two hours, and neither count gives 21.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

_ROUNDING_S = 60  # Timetables are in whole minutes, so every 7.5 is 7 and 8 in turn.
_LONGEST_HEADWAY_S = 3 * 3_600  # Three trips further apart than this are evenly spaced by chance.


class _SteadyRun(NamedTuple):
    spread_s: float  # between the longest gap and the shortest
    departures: float  # the headways that fit in the period


def steady_count(
    times_by_stop: Iterable[Sequence[float]], span_s: tuple[int, int], at_least: float = 0
) -> float | None:
    """Return how many headways fit in a period, given the same vehicles' times at several stops.

    Running times drift, so the stop with the most even gaps is the one that is used. The result
    is None if no stop has a steady service with `at_least` so many departures.
    """
    runs = (_steady_run(times_s, *span_s) for times_s in times_by_stop)
    frequent = [run for run in runs if run and run.departures >= at_least]
    if not frequent:
        return None
    return min(frequent, key=lambda run: run.spread_s).departures


def are_even(gaps_s: Sequence[float]) -> bool:
    mean_s = sum(gaps_s) / len(gaps_s)
    return max(gaps_s) - min(gaps_s) <= max(min(_ROUNDING_S, mean_s / 2), mean_s / 10) + 1e-6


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
