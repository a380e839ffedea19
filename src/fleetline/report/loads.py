"""Compute the loads on each segment in each slice, for a solution's service and for today's."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.departures import divisors
from fleetline.model.network import Network
from fleetline.model.outcome import Outcome, Solution


class Loads:
    """The loads and refusals that an outcome's hourly flows give, by `[slice, segment]`."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.network = outcome.scenario.network
        demand, segments = outcome.scenario.demand, self.network.segments
        self._days = len(demand.dates)
        departures = divisors(np.array([flows.departures for flows in outcome.flows]))
        carried, unserved = {}, {}
        for flows, refusals in dict(zip(outcome.flows, outcome.refusals, strict=True)).items():
            legs = flows.legs
            refused = (demand.by_group(legs.per_hour) * refusals.share).sum(axis=0)
            carried[flows] = np.maximum(flows.segment - legs.segment_flows(segments, refused), 0.0)
            unserved[flows] = sum_by(legs.first, refused, len(segments))
        hours = np.array([[time_slice.minutes / 60] for time_slice in demand.slices])
        # Passengers to a vehicle, if nobody were refused.
        self.wanted: Floats = np.array([flows.segment for flows in outcome.flows]) / departures
        self.carried: Floats = np.array([carried[flows] for flows in outcome.flows]) / departures
        # Boardings refused in the slice, at the segment's first stop.
        self.unserved: Floats = np.array([unserved[flows] for flows in outcome.flows]) * hours

    @property
    def unserved_a_day(self) -> Floats:
        """The boardings refused on a mean day, by segment."""
        total: Floats = self.unserved.sum(axis=0) / self._days
        return total

    @property
    def passengers(self) -> Floats:
        """The passengers who want to ride each segment during the period."""
        return self.outcome.total(lambda flows, _: flows.segment)

    @property
    def limit(self) -> Floats:
        return self.outcome.plan.limit[self.network.segments.line]

    @property
    def fullness(self) -> Floats:
        """Each segment's highest wanted load on a mean day, as a share of its limit."""
        share: Floats = self.on_a_mean_day(self.wanted).max(axis=0) / self.limit
        return share

    def on_a_mean_day(self, by_slice: Floats) -> Floats:
        mean: Floats = by_slice.reshape(self._days, -1, by_slice.shape[1]).mean(axis=0)
        return mean


def peaks(outcome: Outcome) -> tuple[Floats, Ints, Ints]:
    """Return each line's highest wanted load, and the slice and segment in which it occurs."""
    network = outcome.scenario.network
    loads = np.array([flows.segment / divisors(flows.departures) for flows in outcome.flows])
    line = network.segments.line
    highest = loads.max(axis=0)
    starts = np.searchsorted(line, np.arange(len(network.lines)))
    peak = np.maximum.reduceat(highest, starts)
    at_peak = np.flatnonzero(highest >= peak[line] * (1 - 1e-12))
    segment = at_peak[np.searchsorted(at_peak, starts)]
    return peak, loads[:, segment].argmax(axis=0), segment


class Services:
    """A solution's service and today's, with the loads of each computed only once."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.network = solution.outcome.scenario.network

    @cached_property
    def now(self) -> Loads:
        return Loads(self.solution.outcome)

    @cached_property
    def today(self) -> Loads | None:
        """Today's service, or None if there is no other service to compare with."""
        return Loads(self.solution.today) if self.solution.today else None

    @property
    def by_name(self) -> dict[str, Loads]:
        """The services by the names that pages show, with today's first."""
        return ({"Today": self.today} if self.today else {}) | {self.solution.kind.value: self.now}

    def segments_in(self, other: Network) -> Ints:
        """Return each segment's index in another network, or -1 if that lacks it."""
        if self.network.patterns is other.patterns:
            return np.arange(len(other.segments))
        numbers = {key: i for i, key in enumerate(_segment_keys(other))}
        return np.array([numbers.get(key, -1) for key in _segment_keys(self.network)])


def _segment_keys(network: Network) -> Iterator[tuple[int, str, tuple[int, int], int]]:
    """Yield a key for each segment that holds across networks, even if a pattern repeats a link."""
    for pattern in network.patterns:
        seen = Counter[tuple[int, int]]()
        for ends in pairwise(pattern.stops.tolist()):
            seen[ends] += 1
            yield pattern.line, pattern.id, ends, seen[ends]
