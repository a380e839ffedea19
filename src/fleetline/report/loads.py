"""Compute the loads on each segment in each slice, for a solution's service and for today's."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.departures import divisors
from fleetline.model.flows import Flows
from fleetline.model.network import Network
from fleetline.model.outcome import Outcome, Solution


@dataclass(frozen=True, eq=False)
class Loads:
    """Loads and refusals, each as an array indexed by `[slice, segment]`."""

    wanted: Floats  # passengers to a vehicle, if nobody were refused
    carried: Floats
    unserved: Floats  # boardings refused in the slice, at the segment's first stop
    days: int  # the number of days that the slices cover

    @property
    def unserved_a_day(self) -> Floats:
        """The boardings refused on a mean day, by segment."""
        total: Floats = self.unserved.sum(axis=0) / self.days
        return total


def loads_of(outcome: Outcome) -> Loads:
    """Convert an outcome's hourly flows into loads per vehicle and refusals per slice."""
    network = outcome.scenario.network
    slices = outcome.scenario.demand.slices
    segments = network.segments
    departures = divisors(np.array([flows.departures for flows in outcome.flows]))
    by_flows: dict[Flows, tuple[Floats, Floats]] = {}
    for flows, refusals in dict(zip(outcome.flows, outcome.refusals, strict=True)).items():
        legs = flows.legs
        riders = outcome.scenario.demand.by_group(legs.per_hour)
        refused = (riders * refusals.share).sum(axis=0)
        carried = flows.segment - legs.segment_flows(segments, refused)
        by_flows[flows] = np.maximum(carried, 0.0), sum_by(legs.first, refused, len(segments))
    hours = np.array([[time_slice.minutes / 60] for time_slice in slices])
    return Loads(
        wanted=np.array([flows.segment for flows in outcome.flows]) / departures,
        carried=np.array([by_flows[flows][0] for flows in outcome.flows]) / departures,
        unserved=np.array([by_flows[flows][1] for flows in outcome.flows]) * hours,
        days=len(outcome.scenario.demand.dates),
    )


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


class LoadedService(NamedTuple):
    """A service's outcome, together with the loads that it puts on each segment."""

    outcome: Outcome
    loads: Loads

    @property
    def network(self) -> Network:
        return self.outcome.scenario.network

    @property
    def passengers(self) -> Floats:
        """The passengers who want to ride each segment during the period."""
        return self.outcome.total(lambda flows, _: flows.segment)

    @property
    def fullness(self) -> Floats:
        """Each segment's highest wanted load on a mean day, as a share of its limit."""
        by_day = self.loads.wanted.reshape(self.loads.days, -1, len(self.network.segments))
        limit = self.outcome.plan.limit[self.network.segments.line]
        share: Floats = by_day.mean(axis=0).max(axis=0) / limit
        return share


class Services:
    """A solution's service and today's, with the loads of each computed only once."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.network = solution.outcome.scenario.network

    @cached_property
    def now(self) -> LoadedService:
        return LoadedService(self.solution.outcome, loads_of(self.solution.outcome))

    @cached_property
    def today(self) -> LoadedService | None:
        """Today's service, or None if there is no other service to compare with."""
        today = self.solution.today
        return LoadedService(today, loads_of(today)) if today else None

    @property
    def by_name(self) -> dict[str, LoadedService]:
        """The services by the names that pages show, with today's first."""
        return ({"Today": self.today} if self.today else {}) | {self.solution.kind.value: self.now}

    def segments_in(self, other: Network) -> Ints:
        """Return the index in another network of each of this one's segments, or -1 if it is
        absent."""
        if self.network.patterns is other.patterns:
            return np.arange(len(other.segments))
        numbers = {key: i for i, key in enumerate(_segment_keys(other))}
        return np.array([numbers.get(key, -1) for key in _segment_keys(self.network)])


def _segment_keys(network: Network) -> Iterator[tuple[int, str, tuple[int, int], int]]:
    """Yield a key that identifies each segment across networks, even if a pattern repeats a
    link."""
    for pattern in network.patterns:
        seen = Counter[tuple[int, int]]()
        for ends in pairwise(pattern.stops.tolist()):
            seen[ends] += 1
            yield pattern.line, pattern.id, ends, seen[ends]
