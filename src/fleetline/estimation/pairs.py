"""The pairs of places that trips may run between, with what a ride between them takes.

A large city has too many, most of them with next to no trips. So pairs are sampled as their paths
are found, the likely ones most often, and each stands for those that were passed over.
"""

from typing import NamedTuple

import numpy as np

from fleetline.estimation.tuning import UNIFORM_SAMPLE_SHARE
from fleetline.model.arrays import Floats, Ints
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
    origin_importance, destination_importance = (
        _importance(entries)[origins, None],
        _importance(exits),
    )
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
            probability *= (
                max_pairs
                / len(destinations)
                * destination_importance[batch]
                / (probability.sum(axis=0) + 1e-300)
            )
            probability = np.minimum(probability, 1)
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
    importance: Floats = (
        UNIFORM_SAMPLE_SHARE + (1 - UNIFORM_SAMPLE_SHARE) * totals / totals[totals > 0].mean()
    )
    return importance


def _joined(parts: tuple[SampledPairs, ...]) -> SampledPairs:
    return SampledPairs._make(np.concatenate(column) for column in zip(*parts, strict=True))
