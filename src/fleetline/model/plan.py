"""Ways to run lines."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.network import NOT_RUN, Line, Network
from fleetline.model.settings import MAX_VEHICLES, Settings

NO_TYPE = -1
_USUAL_MIN = 10.0


def vehicles_for(round_trip_min: float, headway_min: float) -> int:
    """The vehicles that a headway needs, forgiving the last bits of floating point."""
    return 0 if headway_min == NOT_RUN else max(1, math.ceil(round_trip_min / headway_min - 1e-9))


def line_vehicles(line: Line, headway_min: float) -> int:
    """The vehicles that a line needs, if any mirror of it has the same headway."""
    return sum(vehicles_for(own, headway_min) for own in line.halves_min or [line.round_trip_min])


def headway_for(line: Line, vehicles: int) -> float:
    """The shortest headway that these vehicles may run on a line."""
    if not vehicles:
        return NOT_RUN
    headway_min = line.round_trip_min / vehicles
    if line.halves_min:  # Each half has whole vehicles of its own.
        out, back = line.halves_min
        near = int(vehicles * out / line.round_trip_min)
        splits = (min(max(n, 1), vehicles - 1) for n in (near, near + 1))
        headway_min = min(max(out / n, back / (vehicles - n)) for n in splits)
    return max(headway_min, line.min_headway_min)


def unmirrored_min(network: Network, headway_min: Floats) -> Floats:
    """The empty running that each round trip gains where the line's mirror runs less often."""
    empty_min = [line.mirror.empty_min if line.mirror else 0.0 for line in network.lines]
    return empty_min * _unmirrored(network, headway_min)


def _unmirrored(network: Network, headway_min: Floats) -> Floats:
    """The share of each line's trips that its mirror has none for."""
    return np.array(
        [
            max(1 - own / headway_min[line.mirror.line], 0.0)
            if line.mirror and own != NOT_RUN
            else 0.0
            for line, own in zip(network.lines, headway_min, strict=True)
        ]
    )


def round_trips_min(network: Network, headway_min: Floats) -> Floats:
    """Of each line, under these headways."""
    given: Floats = np.array([line.round_trip_min for line in network.lines])
    return given + unmirrored_min(network, headway_min)


def round_trips_km(network: Network, headway_min: Floats) -> Floats:
    km = np.array([(n.round_trip_km, n.mirror.empty_km if n.mirror else 0) for n in network.lines])
    whole: Floats = km[:, 0] + km[:, 1] * _unmirrored(network, headway_min)
    return whole


def fleet_for(network: Network, headway_min: Floats) -> list[int]:
    """The vehicles that each line needs, under these headways."""
    round_trips = round_trips_min(network, headway_min)
    return [
        line_vehicles(line, headway) if line.halves_min else vehicles_for(round_trip, headway)
        for line, round_trip, headway in zip(network.lines, round_trips, headway_min, strict=True)
    ]


def line_faults(line: Line, settings: Settings) -> list[str]:
    """What keeps a line from being run or planned, each with its remedy."""
    shortest = min(line.max_headway_min, line.headway_min or NOT_RUN)
    too_many = line.round_trip_min > MAX_VEHICLES * shortest
    faults = {
        "no capacity. Set fleet.capacity, or the column capacity.": math.isnan(line.capacity),
        "the round trip takes no time. Give round_trip_min.": line.round_trip_min <= 0,
        "fixed, but no headway. Give headway_min.": line.fixed and not line.headway_min,
        "min_headway_min is above max_headway_min. Change one.": not line.fixed
        and line.min_headway_min > line.max_headway_min,
        "no fleet. Name one in the column fleet, or give a fleet the line's mode.": settings.fleets
        and not (line.fleet or line.fixed),
        f"it needs more than the limit of {MAX_VEHICLES:,} vehicles. Check its minutes.": too_many,
    }
    return [fault for fault, is_there in faults.items() if is_there]


class Service(NamedTuple):
    """One way to run one line."""

    vehicles: int
    headway_min: float
    vehicle_type: int
    capacity: float
    limit: float
    vehicle_cost: float


def service(
    line: Line, settings: Settings, headway_min: float, type_name: str, vehicles: int | None = None
) -> Service:
    """`line` at a headway, on the fewest vehicles that run it unless `vehicles` is given."""
    vehicles = vehicles or line_vehicles(line, headway_min)
    cost = settings.costs.vehicle
    for i, kind in enumerate(settings.vehicle_types):
        if kind.name == type_name:
            cost = cost if kind.cost is None else kind.cost
            limit = kind.limit or kind.capacity
            return Service(vehicles, headway_min, i, kind.capacity, limit, cost)
    return Service(vehicles, headway_min, NO_TYPE, line.capacity, line.limit, cost)


@dataclass(frozen=True, eq=False)
class Plan:
    """Services as columns: a whole plan has one for each line, in the network's order."""

    vehicles: Ints
    headway_min: Floats
    vehicle_type: Ints
    capacity: Floats
    limit: Floats
    vehicle_cost: Floats

    @classmethod
    def of(cls, services: Iterable[Service]) -> Self:
        return cls(*(np.array(column) for column in zip(*services, strict=True)))

    def take(self, rows: Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def running(self) -> Bools:
        return self.headway_min < NOT_RUN

    def followed_by(self, other: Self) -> Self:
        both = ([getattr(own, field.name) for own in (self, other)] for field in fields(self))
        return type(self)(*map(np.concatenate, both))

    def extended_to(self, network: Network, settings: Settings) -> Self:
        """With the lines that were added since not running."""
        added = [
            service(n, settings, NOT_RUN, n.vehicle_type)
            for n in network.lines[len(self.vehicles) :]
        ]
        return self.followed_by(self.of(added)) if added else self

    @property
    def departures_per_hour(self) -> Floats:
        """Of a pattern whose share is 1."""
        return 60 / self.headway_min


def stand_in_plan(network: Network, settings: Settings) -> Plan:
    """Today's headways, with a usual one where a line has none: enough to tell who can go where."""
    return Plan.of(service(n, settings, n.headway_min or _USUAL_MIN, "") for n in network.lines)


def todays_plan(network: Network, settings: Settings) -> Plan | None:
    """Today's service, if every line has a headway."""
    if any(line.headway_min is None for line in network.lines):
        return None
    headways = [line.headway_min or 0.0 for line in network.lines]
    rows = zip(network.lines, headways, fleet_for(network, np.array(headways)), strict=True)
    return Plan.of(service(line, settings, h, line.vehicle_type, count) for line, h, count in rows)
