"""A scenario's first slice, uncrowded, as AequilibraE's hyperpath assignment takes it."""

import numpy as np
import pandas as pd
from aequilibrae.paths import HyperpathGenerating


class Hyperpaths:
    """The smallest equivalent graph: a vertex for each place and one for each segment.

    A segment's vertex is the moment of arriving at its end. Boarding and the first ride are one
    edge, staying on and the next ride another, and there are no dwell edges or connectors.
    """

    def __init__(self, scenario, *, skim=False):
        network, settings = scenario.network, scenario.settings.assignment
        segments, walks, places = network.segments, network.walks, len(network.places)
        every = np.arange(len(segments))
        starts, ends = segments.pattern_start[:-1], segments.pattern_start[1:] - 1
        following = every + 1
        following[ends] = np.where(segments.loop, starts, -1)
        board, stay, alight = (
            every[segments.pickup],
            every[following >= 0],
            every[segments.drop_off],
        )
        # AequilibraE waits one whole headway, so the wait factor goes into the frequencies.
        frequency = (
            scenario.departures.vehicles(scenario.given_plan, None) / 60 / settings.wait_factor
        )
        first_ride = segments.minutes[board] + settings.boarding_penalty_min
        parts = [
            (segments.from_stop[board], places + board, first_ride, frequency[board]),
            (places + stay, places + following[stay], segments.minutes[following[stay]], np.inf),
            (places + alight, segments.to_stop[alight], 0.0, np.inf),
            (walks.start, walks.end, walks.minutes, np.inf),
        ]
        titles = ("tail", "head", "trav_time", "freq")
        self._edges = pd.concat(
            [pd.DataFrame(dict(zip(titles, part, strict=True))) for part in parts]
        )
        self._ridden, self._segments = np.concatenate((board, following[stay])), len(segments)
        self._trips = scenario.demand.slices[0].trips
        self._solver = HyperpathGenerating(
            self._edges,
            skim_cols=["trav_time"] if skim else None,
            o_vert_ids=np.arange(places),
            d_vert_ids=np.arange(places),
            nodes_to_indices=np.arange(places + len(segments)),
        )

    def assign(self, threads=1):
        trips = self._trips
        self._solver.assign(trips.origin, trips.destination, trips.per_hour, threads=threads)

    def segment_flows(self):
        volume = self._solver._edges["volume"].to_numpy()
        return np.bincount(self._ridden, volume[: len(self._ridden)], self._segments)

    def skim(self):
        return self._solver.skim_matrix.matrices[:, :, 0]
