"""How often each pattern departs under a plan, slice by slice.

A pattern from tables departs `share` times in each of its line's headways, all through the period.
One from a feed departs as the feed has it in each slice, so a line serves only the slices in which
it runs. A new headway scales those departures, and so keeps the line's span.
"""

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.network import SAME_HEADWAY, Network
from fleetline.model.plan import Plan


class Departures:
    """Rates are for one hour. `part` is a slice's number in its day, or None for their mean."""

    def __init__(self, network: Network) -> None:
        self._segments = segments = network.segments
        self._line = np.array([pattern.line for pattern in network.patterns])
        self._share = np.array([pattern.share for pattern in network.patterns])
        self._published_min, self._scaled_from_min = np.full((2, len(self._line)), np.nan)
        self._has_series = np.zeros(len(self._line), np.bool_)
        slices = max(
            (len(p.published.per_hour) for p in network.patterns if p.published), default=1
        )
        self.published = np.zeros((slices, len(segments)))
        for i, pattern in enumerate(network.patterns):
            if (line := network.lines[pattern.line].published) and pattern.published:
                first, last = segments.pattern_start[i : i + 2]
                self.published[:, first:last] = pattern.published.per_hour
                self._published_min[i] = line.headway_min
                self._scaled_from_min[i] = pattern.published.headway_min or np.nan
                self._has_series[i] = line.has_series
        # Those who board in a slice stay on their vehicles, so all of a pattern has the same room.
        self._most = np.maximum.reduceat(self.published, segments.pattern_start[:-1], axis=1)

    def of_patterns(self, patterns: Ints, headway_min: Floats, part: int | None) -> Floats:
        """The vehicles that run each of some patterns, if its line has the headway beside it."""
        most = self._most.mean(axis=0) if part is None else self._most[part]
        scale = self._scale(patterns, headway_min)
        evenly = 60 / headway_min * self._share[patterns]
        return np.asarray(np.where(np.isnan(scale), evenly, most[patterns] * scale))

    def along(self, segment: int, headway_min: Floats) -> Floats:
        """By `[slice, headway]`, the vehicles that run one segment under each of some headways."""
        patterns = np.full(len(headway_min), self._segments.pattern[segment])
        scale, evenly = self._scale(patterns, headway_min), 60 / headway_min * self._share[patterns]
        return np.where(np.isnan(scale), evenly, self.published[:, [segment]] * scale)

    def vehicles(self, plan: Plan, part: int | None) -> Floats:
        """By segment, the vehicles that its passengers are spread over."""
        every = np.arange(len(self._line))
        return self.of_patterns(every, plan.headway_min[self._line], part)[self._segments.pattern]

    def boarded(self, plan: Plan, part: int | None) -> Floats:
        """By segment, the departures that those who wait for it see."""
        vehicles = self.vehicles(plan, part)
        if part is None:
            return vehicles
        scale = self._scale(np.arange(len(self._line)), plan.headway_min[self._line])
        scale = scale[self._segments.pattern]
        return np.where(np.isnan(scale), vehicles, self.published[part] * scale)

    def _scale(self, patterns: Ints, headway_min: Floats) -> Floats:
        """What multiplies the feed's departures; NaN where a pattern runs evenly by its share."""
        scale: Floats = np.nan_to_num(self._scaled_from_min[patterns] / headway_min, nan=1.0)
        scale[~self._has_series[patterns] | np.isinf(headway_min)] = np.nan
        scale[np.abs(headway_min / self._published_min[patterns] - 1) <= SAME_HEADWAY] = 1.0
        return scale


def divisors(departures: Floats) -> Floats:
    """With 1 where nothing runs. Nobody is there, so what is divided by them stays 0."""
    return np.where(departures > 0, departures, 1.0)
