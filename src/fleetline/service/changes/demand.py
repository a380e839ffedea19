"""The change that scales some or all of the demand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fleetline.errors import InputError
from fleetline.model import geometry
from fleetline.model.arrays import Bools
from fleetline.model.change import Change
from fleetline.model.demand import Trips
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.scenario import Scenario
from fleetline.service.changes.lookup import places_named, stops_named


@dataclass(frozen=True, eq=False)
class ScaleDemand:
    """Scales the trips from `origins` to `destinations` that have either end `near`."""

    factor: float
    origins: Bools  # by place, as are the next two
    destinations: Bools
    near: Bools

    @classmethod
    def resolve(cls, change: Change, network: Network) -> Self:
        near = _among(network, None)
        if change.near is not None:
            points = network.places.points
            centre = points[stops_named(network, change.near)].mean(axis=0)
            if np.isnan(centre).any():
                raise InputError(f"stop {change.near!r} has no coordinates. Give it lat and lon.")
            near = geometry.metres(points, centre) <= (change.within_m or 0) + 1e-3
        origins = _among(network, change.origins)
        destinations = _among(network, change.destinations)
        return cls(change.scale_demand or 0.0, origins, destinations, near)

    def apply(self, scenario: Scenario) -> Scenario:
        given = scenario.demand
        demand = given.with_trips({trips: self._scaled(trips) for trips in given.hours_by_trips})
        scaled = replace(scenario, demand=demand)
        if self.factor != 1 and demand.trips == given.trips:
            return scaled.with_notes(note("scaling-picks-nothing"))
        return scaled

    def _scaled(self, trips: Trips) -> Trips:
        picked = self.origins[trips.origin] & self.destinations[trips.destination]
        picked &= self.near[trips.origin] | self.near[trips.destination]
        if not self.factor:
            return trips.take(~picked)
        return replace(trips, per_hour=trips.per_hour * np.where(picked, self.factor, 1))


def _among(network: Network, names: Sequence[str] | None) -> Bools:
    """Mark the places that have these names, or all places if none is given."""
    if names is None:
        return np.ones(len(network.places), np.bool_)
    named = [place for name in names for place in places_named(network, name)]
    return np.isin(np.arange(len(network.places)), named)
