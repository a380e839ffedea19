"""How often each pattern departs under a plan, in each time slice of the period.

A pattern from tables departs `share` times in each of its line's headways, all through the period.
One from a feed departs as its trips do in each slice. Only the search scales those departures to a
new headway, since a report has the new trips' own (`service/lines/as_run.py`). Where a slice has
none, passengers wait for a later trip, and no headway shortens that wait. A line that runs evenly,
and to which a change gives a span, departs in each slice for the share that the span has.
"""

from itertools import pairwise

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.network import ANY_TIME, SAME_HEADWAY, Network
from fleetline.model.plan import Plan
from fleetline.model.settings import Period


class Departures:
    """Turns headways into departures an hour, by pattern or by segment.

    In its methods, `part` is the number of a time slice, or None for the mean of all slices.
    """

    def __init__(self, network: Network, period: Period) -> None:
        self._segments = segments = network.segments
        self._line = np.array([pattern.line for pattern in network.patterns])
        self._share = np.array([pattern.share for pattern in network.patterns])
        self._published_min = np.full(len(self._line), np.nan)
        self._scaled_from_min = np.full(len(self._line), np.nan)
        self._has_series = np.zeros(len(self._line), np.bool_)
        # Where no line's service can vary, one slice stands for all.
        edges_s = [60 * edge_min for edge_min in period.edges_min]
        has_spans = any(line.span != ANY_TIME for line in network.lines)
        slices = len(edges_s) - 1 if has_spans or any(p.published for p in network.patterns) else 1
        self.within_span = np.ones((slices, len(network.lines)))  # the share of each slice
        for i, each in enumerate(network.lines):
            if each.span != ANY_TIME:
                self.within_span[:, i] = [each.span.share_of(*edges) for edges in pairwise(edges_s)]
        self.published = np.zeros((slices, len(segments)))  # the feed's departures an hour
        self.awaited = np.zeros_like(self.published)  # as in `PublishedPattern.awaited_per_hour`
        for i, pattern in enumerate(network.patterns):
            if (line := network.lines[pattern.line].published) and pattern.published:
                first, last = segments.pattern_start[i : i + 2]
                self.published[:, first:last] = pattern.published.per_hour
                self.awaited[:, first:last] = pattern.published.awaited_per_hour
                published_min = np.nan if line.is_evened else line.headway_min
                self._published_min[i] = line.as_run_min or published_min
                self._scaled_from_min[i] = pattern.published.headway_min or np.nan
                self._has_series[i] = line.has_series
        # Those who board in a slice stay on their vehicles, so the whole of a pattern has the
        # capacity of its most frequent segment.
        self._peak = np.maximum.reduceat(self.published, segments.pattern_start[:-1], axis=1)
        # Those who wait for a later trip all board that one vehicle.
        is_awaited = np.maximum.reduceat(self.awaited, segments.pattern_start[:-1], axis=1) > 0
        self._awaited_vehicles = (is_awaited & (self._peak == 0)) * (
            3_600 / np.diff(edges_s)[:slices, None]
        )

    def of_patterns(
        self, patterns: Ints, headway_min: Floats, part: int | None, *, with_awaited: bool = True
    ) -> Floats:
        """Return the vehicles an hour on each of `patterns`, given its line's headway.

        A slice that waits for a later trip has that vehicle's room, so it counts `with_awaited`.
        """
        peak = _in_slice(self._peak, part)
        scale = self._scale(patterns, headway_min)
        within_span = _in_slice(self.within_span, part)[self._line[patterns]]
        evenly = 60 / headway_min * self._share[patterns] * within_span
        published = peak[patterns] * scale
        if part is not None and with_awaited:
            published += _in_slice(self._awaited_vehicles, part)[patterns]
        return np.asarray(np.where(np.isnan(scale), evenly, published))

    def along(self, segment: int, headway_min: Floats) -> Floats:
        """Return the vehicles an hour on one segment, by `[slice, headway]`."""
        patterns = np.full(len(headway_min), self._segments.pattern[segment])
        scale = self._scale(patterns, headway_min)
        runs = self.within_span[:, [self._segments.line[segment]]] > 0
        evenly = 60 / headway_min * self._share[patterns] * runs
        return np.where(np.isnan(scale), evenly, self.published[:, [segment]] * scale)

    def vehicles(self, plan: Plan, part: int | None, *, with_awaited: bool = True) -> Floats:
        """Return, by segment, the vehicles an hour that its passengers are spread over."""
        patterns = np.arange(len(self._line))
        headway_min = plan.headway_min[self._line]
        by_pattern = self.of_patterns(patterns, headway_min, part, with_awaited=with_awaited)
        return by_pattern[self._segments.pattern]

    def boarded(self, plan: Plan, part: int | None) -> Floats:
        """Return, by segment, the departures an hour that a passenger waiting for it sees."""
        vehicles = self.vehicles(plan, part)
        if part is None:
            return vehicles
        scale = self._scale(np.arange(len(self._line)), plan.headway_min[self._line])
        scale = scale[self._segments.pattern]
        published = _in_slice(self.published, part) * scale + _in_slice(self.awaited, part)
        return np.where(np.isnan(scale), vehicles, published)

    def _scale(self, patterns: Ints, headway_min: Floats) -> Floats:
        """Return the factor on each pattern's published departures, or NaN if it runs evenly."""
        scale: Floats = np.nan_to_num(self._scaled_from_min[patterns] / headway_min, nan=1.0)
        scale[~self._has_series[patterns] | np.isinf(headway_min)] = np.nan
        scale[np.abs(headway_min / self._published_min[patterns] - 1) <= SAME_HEADWAY] = 1.0
        return scale


def _in_slice(by_slice: Floats, part: int | None) -> Floats:
    row: Floats = by_slice.mean(axis=0) if part is None or len(by_slice) == 1 else by_slice[part]
    return row


def divisors(departures: Floats) -> Floats:
    """Replace zeros by 1, so that loads can be divided by departures even where nothing runs."""
    return np.where(departures > 0, departures, 1.0)
