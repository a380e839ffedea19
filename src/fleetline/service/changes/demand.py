"""The changes that scale the demand, or add to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fleetline.errors import InputError
from fleetline.model import geometry
from fleetline.model.arrays import Bools, Ints, sum_by
from fleetline.model.change import Change
from fleetline.model.demand import Intervals, Slice, Trips
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.places import ANY_LINE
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
            centre = points[stops_named(network.places, change.near)].mean(axis=0)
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


@dataclass(frozen=True)
class AddDemand:
    """Gives a place journeys that copy the other ends and the times of another place's today.

    `factors` turn those that leave that place, and those that arrive there, into the new ones. If
    it has journeys only one way, as a stop on one side of a street may, they serve for both.
    """

    change: Change
    like: str  # the id of the place that is copied
    factors: tuple[float, float]

    @classmethod
    def resolve(cls, change: Change, periods: Sequence[Scenario]) -> Self:
        periods = [period for period in periods if change.holds_in(period.name)]
        places_named(periods[0].network, change.at or "", with_stops=True)
        like = change.like or _nearest_with_demand(change.at or "", periods)
        totals = np.zeros(2)
        for period in periods:
            at, copied = _ends(period, change.at or "", like)
            for trips, hours in period.baseline.demand.hours_by_trips.items():
                totals += [
                    hours * trips.per_hour[rows].sum() for rows in _copied(trips, at, copied)
                ]
        if not totals.any():
            raise InputError(f"no journey starts or ends at {like!r}. Name a busier stop in like.")
        half = (change.add_demand or 0) / 2
        leaving, arriving = (half / total if total else 0.0 for total in totals.tolist())
        return cls(change, like, (leaving, arriving))

    def apply(self, scenario: Scenario) -> Scenario:
        at, copied = _ends(scenario, self.change.at or "", self.like)
        new: dict[Trips, Trips] = {}
        slices = []
        for now, today in zip(scenario.demand.slices, scenario.baseline.demand.slices, strict=True):
            if now.trips not in new:
                new[now.trips] = _with_assumed(now.trips, self._new_trips(today.trips, at, copied))
            slices.append(
                replace(
                    now, trips=new[now.trips], intervals=self._intervals(now, today, at, copied)
                )
            )
        places = scenario.network.places
        name = places.public_name[places_named(scenario.network, self.like, with_stops=True)[0]]
        assumed = note(
            "demand-added", stops=places.names_at([at]), journeys=self.change.add_demand, name=name
        )
        return replace(scenario, demand=replace(scenario.demand, slices=tuple(slices))).with_notes(
            assumed
        )

    def _ways(self) -> Iterator[tuple[int, float, bool]]:
        """Yield the end that a copy takes over (0 for the origin), its factor, and whether the copy
        is turned round."""
        for end, factor in enumerate(self.factors):
            yield (end, factor, False) if factor else (1 - end, self.factors[1 - end], True)

    def _new_trips(self, today: Trips, at: int, copied: Ints) -> list[Trips]:
        parts = []
        for end, factor, is_turned in self._ways():
            trips = today.take(_copied(today, at, copied)[end])
            ends = [trips.origin, trips.destination]
            ends[end] = np.full_like(ends[end], at)
            origin, destination = ends[::-1] if is_turned else ends
            parts.append(Trips(origin, destination, trips.cohort, factor * trips.per_hour))
        return parts

    def _intervals(self, now: Slice, today: Slice, at: int, copied: Ints) -> Intervals | None:
        """Where the input says when in a slice passengers set out, the copies set out then too."""
        if not (today.intervals and now.intervals):
            return now.intervals
        tables = [vars(now.intervals)]
        for end, column in enumerate(("origin", "destination")):
            if (places := vars(today.intervals)[column]) is not None:
                rows = np.isin(places, copied)
                table = {n: c if c is None else c[rows] for n, c in vars(today.intervals).items()}
                tables.append(
                    table
                    | {
                        column: np.full(rows.sum(), at),
                        "trips": today.intervals.trips[rows] * self.factors[end],
                    }
                )
        given = (name for name, column in tables[0].items() if column is not None)
        return Intervals(**{name: np.concatenate([t[name] for t in tables]) for name in given})


def _ends(period: Scenario, at: str, like: str) -> tuple[int, Ints]:
    """Return the place that gets the journeys, and the places whose journeys are copied. A station
    stands for its platforms as one place, and that is listed last."""
    network = period.network
    named = places_named(network, at, with_stops=True)
    place = named[0] if at == network.places.id[named[0]] else named[-1]
    return place, np.array(places_named(network, like, with_stops=True))


def _copied(trips: Trips, at: int, copied: Ints) -> tuple[Bools, Bools]:
    """Mark the rows that leave some places, and those that arrive there, unless from or for
    `at`."""
    return (
        np.isin(trips.origin, copied) & (trips.destination != at),
        np.isin(trips.destination, copied) & (trips.origin != at),
    )


def _nearest_with_demand(at: str, periods: Sequence[Scenario]) -> str:
    """Return the id of the nearest place at which today's journeys start or end."""
    nearest: list[tuple[float, str]] = []
    for period in periods:
        places, used = period.network.places, period.baseline.demand.places
        (place, *_) = places_named(period.network, at, with_stops=True)
        metres = np.where(
            used == place, 0, geometry.metres(places.points[used], places.points[place])
        )
        if np.isfinite(metres).any():
            nearest.append((np.nanmin(metres), places.id[used[np.nanargmin(metres)]]))
    if not nearest:
        raise InputError(f"no place with demand is known to lie near {at!r}. Name one in like.")
    return min(nearest)[1]


def _with_assumed(trips: Trips, new: Sequence[Trips]) -> Trips:
    """Merge some rows into others. The new passengers keep to no line."""
    parts = [trips, *new]
    lines = [np.full(len(p.origin), ANY_LINE) if p.line is None else p.line for p in parts]
    columns = [
        np.concatenate([getattr(p, name) for p in parts])
        for name in ("destination", "origin", "cohort")
    ]
    columns.append(np.concatenate(lines) - ANY_LINE)
    sizes = [int(column.max(initial=0)) + 1 for column in columns]
    keys, row = np.unique(np.ravel_multi_index(columns, sizes), return_inverse=True)
    destination, origin, cohort, line = (c.astype(np.int32) for c in np.unravel_index(keys, sizes))
    per_hour = np.concatenate([part.per_hour for part in parts])
    is_assumed = np.ones(len(per_hour))
    is_assumed[: len(trips.origin)] = 0 if trips.assumed is None else trips.assumed
    total, assumed = (
        sum_by(row, values, len(keys)) for values in (per_hour, per_hour * is_assumed)
    )
    share = np.divide(assumed, total, out=np.zeros(len(keys)), where=total > 0)
    return Trips(
        origin, destination, cohort, total, None if trips.line is None else line + ANY_LINE, share
    )


def _among(network: Network, names: Sequence[str] | None) -> Bools:
    """Mark the places that have these names, or all places if none is given."""
    if names is None:
        return np.ones(len(network.places), np.bool_)
    named = [place for name in names for place in places_named(network, name)]
    return np.isin(np.arange(len(network.places)), named)
