"""Read a service from its departure times: its usual gap, its breaks, and whether it is steady."""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats
from fleetline.service import tuning
from fleetline.service.lines.steady import are_even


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
