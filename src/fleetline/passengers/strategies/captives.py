"""Captive riders: those who keep to the line on which they were counted, and choose no route."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fleetline.model.arrays import Floats, Ints, is_among, pair_keys, sum_by
from fleetline.model.demand import Trips
from fleetline.model.flows import Legs
from fleetline.model.network import Network
from fleetline.passengers.strategies.graph import Graph, leg_ends
from fleetline.passengers.strategies.router import Tally
from fleetline.passengers.strategies.strategies import Supply


class Captives:
    """The captive riders among some trips. Each takes the first vehicle of their line that serves
    them.

    `rows` are their rows of the trips, once for each pattern that can carry them. `free` holds the
    other trips, including any whose line does not join their stops. `boarding` and `flow` are by
    segment.
    """

    def __init__(self, network: Network, graph: Graph, trips: Trips, cohorts: int) -> None:
        self._segments = segments = network.segments
        empty = np.zeros(0, np.int64)
        self.rows, first, length = map(
            np.concatenate, zip((empty, empty, empty), *_rides(network, trips), strict=True)
        )
        self.free = trips
        if len(self.rows):
            self.free = trips.take(np.delete(np.arange(len(trips.origin)), self.rows))
        pattern_share = segments.share[first]
        share = pattern_share / np.bincount(self.rows, pattern_share)[self.rows]
        riders = trips.per_hour[self.rows] * share
        self._legs, leg = np.unique(graph.leg_start[first] + length - 1, return_inverse=True)
        self._per_hour = np.zeros((cohorts, len(self._legs)))
        np.add.at(self._per_hour, (trips.cohort[self.rows], leg), riders)
        start, end = (segments.pattern_start[segments.pattern[first] + n] for n in (0, 1))
        self._rides = first, start + (first + length - 1 - start) % (end - start), share
        self._waiting = sum_by(first, riders * share, len(segments))
        self.boarding = sum_by(first, riders, len(segments))
        self.flow = np.zeros(len(segments))
        if len(self.rows):
            self.flow = Legs(*leg_ends(graph, self._legs), self._per_hour).segment_flows(segments)

    def minutes(self, supply: Supply, rows: int) -> Floats:
        """Return the perceived minutes of each of the `rows` rows of trips, or 0 for a free one."""
        first, last, share = self._rides
        riding = self._segments.along(supply.ride_min, first, last) - self._segments.dwell_min[last]
        waiting = supply.wait_factor * share / supply.frequency[first]
        return sum_by(self.rows, share * (riding + waiting + supply.penalty_min), rows)

    def km(self, rows: int) -> Floats:
        """Return the km that each of the `rows` rows of trips rides, or 0 for a free one."""
        first, last, share = self._rides
        return sum_by(self.rows, share * self._segments.along(self._segments.km, first, last), rows)

    def boarding_of(self, per_hour: Floats) -> Floats:
        """Count the captive boarders of each segment, if the rows had `per_hour` trips."""
        first, _, share = self._rides
        return sum_by(first, per_hour[self.rows] * share, len(self._segments))

    def headways_waited(self, frequency: Floats) -> Floats:
        """Sum the headways that captive riders wait, by the segment that they board."""
        return self._waiting / frequency

    def added_to(self, tally: Tally, frequency: Floats) -> Tally:
        """Add the captive riders to a tally of the free ones."""
        if not len(self.rows):
            return tally
        legs = np.sort(np.append(self._legs, tally.legs[~is_among(tally.legs, self._legs)]))
        per_hour = np.zeros((len(self._per_hour), len(legs)))
        per_hour[:, np.searchsorted(legs, tally.legs)] = tally.per_hour
        per_hour[:, np.searchsorted(legs, self._legs)] += self._per_hour
        waited = sum_by(
            self._segments.pattern, self.headways_waited(frequency), len(self._segments.loop)
        )
        return replace(
            tally,
            legs=legs,
            per_hour=per_hour,
            headways_waited=tally.headways_waited + waited,
            riders=tally.riders + float(self.boarding.sum()),
        )


def _rides(network: Network, trips: Trips) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Yield the rows that each pattern carries, with each ride's first segment and length."""
    if trips.line is None:
        return
    order = np.argsort(trips.line, kind="stable")
    edges = np.searchsorted(trips.line[order], np.arange(trips.line.max(initial=0) + 2))
    for pattern, start in zip(network.patterns, network.segments.pattern_start, strict=False):
        if pattern.line + 1 < len(edges):
            rows = order[edges[pattern.line] : edges[pattern.line + 1]]
            keys, first, length = pattern.shortest_rides
            wanted = pair_keys(trips.origin[rows], trips.destination[rows])
            served = is_among(wanted, keys)
            at = np.searchsorted(keys, wanted[served])
            yield rows[served], start + first[at], length[at]
