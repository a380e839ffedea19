"""A doubly constrained gravity model, in which trips fall as `exp(-decay * minutes)`."""

from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array

from fleetline.estimation.pairs import SampledPairs
from fleetline.estimation.tuning import (
    BALANCING_TOLERANCE,
    MAX_BALANCING_ROUNDS,
    MAX_DECAY_FACTOR,
    MIN_DECAY_FACTOR,
)
from fleetline.model.arrays import Floats, starts_of


class Gravity:
    """Distributes each place's entries and exits over a fixed set of pairs."""

    def __init__(self, pairs: SampledPairs, places: int) -> None:
        self._pairs = pairs
        self._places = places
        self._starts = starts_of(np.bincount(pairs.destination, minlength=places))
        nearest = np.full(places, np.inf)
        np.minimum.at(nearest, pairs.origin, pairs.minutes)
        # The factors absorb a constant for each origin, and without it a far one would underflow.
        self._beyond_min = pairs.minutes - nearest[pairs.origin]

    def trips(self, entries: Floats, exits: Floats, decay: float) -> Floats:
        """Find each pair's trips by balancing the origins and the destinations in turn.

        Totals seldom agree, so the entries are met exactly and the exits as nearly as possible.
        """
        pairs = self._pairs
        shape = (self._places, self._places)
        deterrence = pairs.weight * np.exp(np.clip(-decay * self._beyond_min, -100, 100))
        matrix = csr_array((deterrence, pairs.origin, self._starts), shape)
        wanted = (exits + 1e-9 * (exits.sum() or 1)) * (np.diff(self._starts) > 0)
        destination_factor = wanted.copy()
        last_missed = np.inf
        for _ in range(MAX_BALANCING_ROUNDS):
            origin_factor = entries / np.maximum(destination_factor @ matrix, 1e-280)
            reached = matrix @ origin_factor * destination_factor
            wanted *= reached.sum() / wanted.sum() or 1
            missed = np.abs(reached - wanted).sum()
            if last_missed - missed <= BALANCING_TOLERANCE * entries.sum():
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
        near, far = 1.0, 2.0 if excess_km(1.0) > 0 else MIN_DECAY_FACTOR
        while excess_km(far) * (far - 1) > 0:
            if far in (MIN_DECAY_FACTOR, MAX_DECAY_FACTOR):
                return far * default
            near, far = far, min(2 * far, MAX_DECAY_FACTOR)
        return float(brentq(excess_km, near, far, xtol=1e-3)) * default
