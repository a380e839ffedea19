"""A doubly constrained gravity model, in which trips fall as `exp(-decay * minutes)`.

A large city has too many pairs of places, most of them with next to no trips. So pairs are sampled
as their paths are found, the likely ones most often, and each stands for those passed over.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array

from fleetline.demand.estimation import tuning
from fleetline.model.arrays import Floats, Ints, starts_of
from fleetline.model.plan import stand_in_plan
from fleetline.model.scenario import Scenario
from fleetline.passengers.strategies.paths import Routing
from fleetline.passengers.strategies.sums import prices


class SampledPairs(NamedTuple):
    """A sample of the pairs of places, sorted by destination and origin."""

    origin: Ints
    destination: Ints
    minutes: Floats  # perceived, with no crowding
    km: Floats
    weight: Floats  # how many pairs it stands for


class Gravity:
    """Distributes each place's entries and exits over a fixed set of pairs."""

    def __init__(self, pairs: SampledPairs, places: int) -> None:
        self._pairs = pairs
        self._places = places
        self._starts = starts_of(np.bincount(pairs.destination, minlength=places))
        nearest = np.full(places, np.inf)
        np.minimum.at(nearest, pairs.origin, pairs.minutes)
        # Minutes count from each origin's nearest destination, or the exponential would underflow
        # for a remote origin. The balancing factors absorb the difference.
        self._beyond_min = pairs.minutes - nearest[pairs.origin]

    def trips(self, entries: Floats, exits: Floats, decay: float) -> Floats:
        """Find each pair's trips by balancing the origins and the destinations in turn.

        Totals seldom agree, so the entries are met exactly and the exits as nearly as possible.
        """
        pairs = self._pairs
        shape = (self._places, self._places)
        # The clip here and the floors below keep the factors from overflowing or reaching 0.
        deterrence = pairs.weight * np.exp(np.clip(-decay * self._beyond_min, -100, 100))
        matrix = csr_array((deterrence, pairs.origin, self._starts), shape)
        wanted = (exits + 1e-9 * (exits.sum() or 1)) * (np.diff(self._starts) > 0)
        destination_factor = wanted.copy()
        last_missed = np.inf
        for _ in range(tuning.MAX_BALANCING_ROUNDS):
            origin_factor = entries / np.maximum(destination_factor @ matrix, 1e-280)
            reached = matrix @ origin_factor * destination_factor
            wanted *= reached.sum() / wanted.sum() or 1
            missed = np.abs(reached - wanted).sum()
            if last_missed - missed <= tuning.BALANCING_TOLERANCE * entries.sum():
                break
            destination_factor *= np.divide(
                wanted, reached, out=np.ones_like(destination_factor), where=reached > 0
            )
            destination_factor = np.maximum(destination_factor / destination_factor.max(), 1e-100)
            last_missed = missed
        origin_factor = entries / np.maximum(destination_factor @ matrix, 1e-280)
        trips: Floats = (
            origin_factor[pairs.origin] * deterrence * destination_factor[pairs.destination]
        )
        return trips

    def decay(self, entries: Floats, exits: Floats, mean_km: float | None) -> float:
        """Find the decay whose mean trip is nearest to `mean_km`.

        Without `mean_km`, it is one over the mean minutes of a fit with no decay.
        """

        def mean(values: Floats, decay: float) -> float:
            return float(np.average(values, weights=self.trips(entries, exits, decay)))

        default = 1 / max(mean(self._pairs.minutes, 0.0), 1e-6)
        if mean_km is None:
            return default

        @cache
        def excess_km(factor: float) -> float:
            return mean(self._pairs.km, factor * default) - mean_km

        # A steep decay is slow to balance, so the bracket grows only as far as it must.
        near, far = 1.0, 2.0 if excess_km(1.0) > 0 else tuning.MIN_DECAY_FACTOR
        while excess_km(far) * (far - 1) > 0:
            if far in (tuning.MIN_DECAY_FACTOR, tuning.MAX_DECAY_FACTOR):
                return far * default
            near, far = far, min(2 * far, tuning.MAX_DECAY_FACTOR)
        return float(brentq(excess_km, near, far, xtol=1e-3)) * default


def ridden_pairs(
    scenario: Scenario, entries: Floats, exits: Floats, max_pairs: int
) -> SampledPairs:
    """Sample about `max_pairs` pairs, from entries to exits, whose best path boards a vehicle."""
    network = scenario.network
    plan = stand_in_plan(network, scenario.settings)
    departures = scenario.departures.boarded(plan, None)
    routing = Routing(scenario, departures > 0)
    origins, destinations = np.flatnonzero(entries), np.flatnonzero(exits)
    destinations = destinations[np.argsort(routing.rank[destinations], kind="stable")]
    origin_importance = _importance(entries)[origins, None]
    destination_importance = _importance(exits)
    takes_all = len(origins) * len(destinations) <= max_pairs

    def sample(batch: Ints, tables: list[Floats]) -> tuple[SampledPairs, SampledPairs]:
        """Sample the pairs to a batch of destinations, and also find each origin's nearest.

        The nearest are for origins that the sample would leave with nowhere to go.
        """
        minutes, boardings, km = (table[origins] for table in tables)
        ridden = np.isfinite(minutes) & (boardings > 0) & (origins[:, None] != batch)
        minutes = np.where(ridden, minutes, np.inf)
        probability = ridden.astype(np.float64)
        if not takes_all:
            mean = np.where(ridden, minutes, 0).sum(axis=0) / np.maximum(ridden.sum(axis=0), 1)
            probability = origin_importance * np.exp(-minutes / np.maximum(mean, 1))
            quota = max_pairs / len(destinations) * destination_importance[batch]
            probability = np.minimum(probability * (quota / (probability.sum(axis=0) + 1e-300)), 1)
        # In systematic sampling, a pair is taken whenever the running sum passes a whole number.
        start = np.random.default_rng(int(batch[0])).random((1, len(batch)))
        taken = np.diff(np.floor(np.cumsum(np.vstack((start, probability)), axis=0)), axis=0) > 0

        def pairs(row: Ints, column: Ints, weight: Floats) -> SampledPairs:
            return SampledPairs(
                origins[row], batch[column], minutes[row, column], km[row, column], weight
            )

        nearest = pairs(np.arange(len(origins)), minutes.argmin(axis=1), np.ones(len(origins)))
        row, column = np.nonzero(taken)
        return pairs(row, column, 1 / probability[taken]), nearest

    supply = routing.empty(departures)
    priced = prices(routing.graph, board=1), prices(routing.graph, ride=network.segments.km)
    found = routing.towards(destinations, supply, priced, sample)
    sampled, nearest = (_joined(parts) for parts in zip(*found, strict=True))
    is_needed = np.isfinite(nearest.minutes) & ~np.isin(nearest.origin, sampled.origin)
    joined = _joined((sampled, SampledPairs._make(column[is_needed] for column in nearest)))
    order = np.lexsort((joined.origin, joined.destination))
    return SampledPairs._make(column[order] for column in joined)


def _importance(totals: Floats) -> Floats:
    """Weigh each place for sampling: partly alike, and partly by its totals. The mean is 1."""
    uniform = tuning.UNIFORM_SAMPLE_SHARE
    importance: Floats = uniform + (1 - uniform) * totals / totals[totals > 0].mean()
    return importance


def _joined(parts: tuple[SampledPairs, ...]) -> SampledPairs:
    return SampledPairs._make(np.concatenate(column) for column in zip(*parts, strict=True))
