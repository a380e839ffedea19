"""Ways to run lines, and the vehicles that each takes by the paper's count: the round trip (cycle
time) over the headway, rounded up."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.network import NOT_RUN, Line, Network
from fleetline.model.settings import Settings
from fleetline.model.values import MAX_VEHICLES

NO_TYPE = -1
_STAND_IN_HEADWAY_MIN = 10.0  # Any would do, since it serves only to tell who has a path.


def vehicles_for(round_trip_min: float, headway_min: float) -> int:
    """Return the vehicles that a headway needs, forgiving the last bits of floating point."""
    if headway_min == NOT_RUN:
        return 0
    return max(1, math.ceil(round_trip_min / headway_min - 1e-9))


def headway_for(line: Line, vehicles: int) -> float:
    """Return the shortest headway that these vehicles may run on a line."""
    if not vehicles:
        return NOT_RUN
    return max(line.round_trip_min / vehicles, line.min_headway_min)


def share_returning_empty(headway_min: float, return_headway_min: float) -> float:
    """Return the share of a one-way line's trips for which its return line has no trip."""
    if headway_min == NOT_RUN:
        return 0.0
    return max(1 - headway_min / return_headway_min, 0.0)


def empty_returns(network: Network, headway_min: Floats) -> tuple[Floats, Floats]:
    """Return the minutes and the km of deadhead that each line's mean round trip gains because
    its return line runs less often."""
    minutes, km = np.zeros((2, len(network.lines)))
    for i, line in enumerate(network.lines):
        if back := line.return_line:
            share = share_returning_empty(headway_min[i], headway_min[back.line])
            minutes[i] = share * back.empty_min
            km[i] = share * back.empty_km
    return minutes, km


def round_trips_min(network: Network, headway_min: Floats) -> Floats:
    """Return each line's round trip under these headways."""
    given: Floats = np.array([line.round_trip_min for line in network.lines])
    return given + empty_returns(network, headway_min)[0]


def round_trips_km(network: Network, headway_min: Floats) -> Floats:
    given: Floats = np.array([line.round_trip_km for line in network.lines])
    return given + empty_returns(network, headway_min)[1]


def fleet_for(network: Network, headway_min: Floats) -> list[int]:
    """Return the vehicles that each line needs under these headways."""
    return list(map(vehicles_for, round_trips_min(network, headway_min), headway_min))


def line_faults(line: Line, settings: Settings) -> list[str]:
    """Say what keeps a line from being run or planned, each fault with its remedy."""
    faults = []
    if math.isnan(line.capacity):
        faults.append("no capacity. Set fleet.capacity, or the column capacity.")
    if line.round_trip_min <= 0:
        faults.append("the round trip takes no time. Give round_trip_min.")
    if line.fixed and not line.headway_min:
        faults.append("fixed, but no headway. Give headway_min.")
    if line.locked and not line.headway_min:
        faults.append("locked, but no headway. Give it one.")
    if not line.fixed and line.min_headway_min > line.max_headway_min:
        faults.append("min_headway_min is above max_headway_min. Change one.")
    if settings.fleets and not (line.fleet or line.fixed):
        faults.append("no fleet. Name one in the column fleet, or give a fleet the line's mode.")
    if line.round_trip_min > MAX_VEHICLES * min(line.max_headway_min, line.headway_min or NOT_RUN):
        faults.append(
            f"it needs more than the limit of {MAX_VEHICLES:,} vehicles. Check its minutes."
        )
    return faults


class LineService(NamedTuple):
    """One way to run one line."""

    vehicles: int
    headway_min: float
    vehicle_type: int
    capacity: float
    limit: float
    vehicle_cost: float


def service(
    line: Line, settings: Settings, headway_min: float, type_name: str, vehicles: int | None = None
) -> LineService:
    """Run a line at a headway, on the fewest vehicles that can unless `vehicles` is given."""
    vehicles = vehicles or vehicles_for(line.round_trip_min, headway_min)
    cost = settings.costs.vehicle
    for i, kind in enumerate(settings.vehicle_types):
        if kind.name == type_name:
            cost = cost if kind.cost is None else kind.cost
            limit = kind.limit or kind.capacity
            return LineService(vehicles, headway_min, i, kind.capacity, limit, cost)
    return LineService(vehicles, headway_min, NO_TYPE, line.capacity, line.limit, cost)


@dataclass(frozen=True, eq=False)
class Plan:
    """A table of services, held as columns. A whole plan has a row for each of the network's lines,
    in their order."""

    vehicles: Ints
    headway_min: Floats
    vehicle_type: Ints
    capacity: Floats
    limit: Floats
    vehicle_cost: Floats

    @classmethod
    def of(cls, services: Iterable[LineService]) -> Self:
        return cls(*(np.array(column) for column in zip(*services, strict=True)))

    def take(self, rows: Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def running(self) -> Bools:
        return self.headway_min < NOT_RUN

    def followed_by(self, other: Self) -> Self:
        """Return one table with the other's rows below this one's."""
        both = ([getattr(plan, field.name) for plan in (self, other)] for field in fields(self))
        return type(self)(*map(np.concatenate, both))

    def extended_to(self, network: Network, settings: Settings) -> Self:
        """Return the plan for a network to which lines were added since. Those do not run."""
        added = [
            service(line, settings, NOT_RUN, line.vehicle_type)
            for line in network.lines[len(self.vehicles) :]
        ]
        return self.followed_by(self.of(added)) if added else self

    @property
    def departures_per_hour(self) -> Floats:
        """The departures of a pattern that runs once in each headway."""
        return 60 / self.headway_min


def stand_in_plan(network: Network, settings: Settings) -> Plan:
    """Return the given headways, with one made up where a line has none. That is enough to tell
    who can go where."""
    return Plan.of(
        service(line, settings, line.headway_min or _STAND_IN_HEADWAY_MIN, "")
        for line in network.lines
    )


def plan_as_given(network: Network, settings: Settings) -> Plan | None:
    """Return the service of the lines' own headways, or None if some line has none."""
    if any(line.headway_min is None for line in network.lines):
        return None
    headways = [line.headway_min or 0.0 for line in network.lines]
    rows = zip(network.lines, headways, fleet_for(network, np.array(headways)), strict=True)
    return Plan.of(service(line, settings, h, line.vehicle_type, count) for line, h, count in rows)
