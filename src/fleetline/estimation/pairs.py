"""The pairs of places that trips may run between, with what a ride between them takes.

A large city has too many, most of them with next to no trips. So pairs are sampled as their paths
are found, the likely ones most often, and each stands for those that were passed over.
"""

from typing import NamedTuple

import numpy as np

from fleetline.assignment.paths import Routing
from fleetline.assignment.sums import prices
from fleetline.model.arrays import Floats, Ints
from fleetline.model.plan import stand_in_plan
from fleetline.model.scenario import Scenario

_FOR_ANY_PLACE = 0.3  # of the sample, which does not go by a place's totals


class Pairs(NamedTuple):
    """Sorted by destination and origin."""

    origin: Ints
    destination: Ints
    minutes: Floats  # perceived, with no crowding
    km: Floats
    weight: Floats  # the pairs that it stands for


def ridden_pairs(scenario: Scenario, entries: Floats, exits: Floats, most: int) -> Pairs:
    """About the `most`, from places with entries to those with exits, on which someone boards."""
    network, plan = scenario.network, stand_in_plan(scenario.network, scenario.settings)
    departures = scenario.departures.boarded(plan, None)
    routing = Routing(scenario, departures > 0)
    origins, destinations = np.flatnonzero(entries), np.flatnonzero(exits)
    destinations = destinations[np.argsort(routing.rank[destinations], kind="stable")]
    sending, drawing = _importance(entries)[origins, None], _importance(exits)
    takes_all = len(origins) * len(destinations) <= most

    def sample(block: Ints, tables: list[Floats]) -> tuple[Pairs, Pairs]:
        """Also each origin's nearest, so that none is left with nowhere to go."""
        minutes, boardings, km = (table[origins] for table in tables)
        ridden = np.isfinite(minutes) & (boardings > 0) & (origins[:, None] != block)
        minutes, chance = np.where(ridden, minutes, np.inf), 1.0 * ridden
        if not takes_all:
            mean = np.where(ridden, minutes, 0).sum(axis=0) / np.maximum(ridden.sum(axis=0), 1)
            chance = sending * np.exp(-minutes / np.maximum(mean, 1))
            chance *= most / len(destinations) * drawing[block] / (chance.sum(axis=0) + 1e-300)
            chance = np.minimum(chance, 1)
        # Systematic: one is taken whenever the running sum passes a whole number.
        start = np.random.default_rng(int(block[0])).random((1, len(block)))
        taken = np.diff(np.floor(np.cumsum(np.vstack((start, chance)), axis=0)), axis=0) > 0

        def pairs(row: Ints, column: Ints, weight: Floats) -> Pairs:
            return Pairs(origins[row], block[column], minutes[row, column], km[row, column], weight)

        nearest = pairs(np.arange(len(origins)), minutes.argmin(axis=1), np.ones(len(origins)))
        row, column = np.nonzero(taken)
        return pairs(row, column, 1 / chance[taken]), nearest

    supply = routing.empty(departures)
    priced = prices(routing.graph, board=1), prices(routing.graph, ride=network.segments.km)
    found = routing.towards(destinations, supply, priced, sample)
    sampled, nearest = (_joined(own) for own in zip(*found, strict=True))
    spare = np.isfinite(nearest.minutes) & ~np.isin(nearest.origin, sampled.origin)
    every = _joined((sampled, Pairs._make(column[spare] for column in nearest)))
    order = np.lexsort((every.origin, every.destination))
    return Pairs._make(column[order] for column in every)


def _importance(totals: Floats) -> Floats:
    own: Floats = _FOR_ANY_PLACE + (1 - _FOR_ANY_PLACE) * totals / totals[totals > 0].mean()
    return own


def _joined(parts: tuple[Pairs, ...]) -> Pairs:
    return Pairs._make(np.concatenate(column) for column in zip(*parts, strict=True))
