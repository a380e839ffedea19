"""What ties the lines together: fleets, vehicle types and ceilings on shared segments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.plan import Plan, fleet_for
from fleetline.model.scenario import Scenario

FLEET, BUDGET, SHORT_TURNS = "fleet", "budget", "number of short turns"
SLACK = 1e-9  # Departures an hour are sums of fractions.


@dataclass(frozen=True, eq=False)
class Constraints:
    """A row for each constraint, the whole fleet first, and a column for each service."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    limits: Floats  # infinite where none is set
    usage: Floats

    def used(self, choice: Ints) -> Floats:
        used: Floats = self.usage[:, choice].sum(axis=1)
        return used

    def broken(self, used: Floats) -> Bools:
        """For usage by `[..., constraint]`."""
        return used > self.limits + SLACK

    def allow(self, choice: Ints) -> bool:
        return not self.broken(self.used(choice)).any()

    def plus(self, names: Sequence[str], unit: str, limits: Floats, usage: Floats | Ints) -> Self:
        return type(self)(
            (*self.names, *names),
            (*self.units, *[unit] * len(names)),
            np.concatenate((self.limits, limits)),
            np.vstack((self.usage, usage)),
        )

    def with_fleet(self, vehicles: float) -> Self:
        return replace(self, limits=np.concatenate(([vehicles], self.limits[1:])))


def fleet_size(scenario: Scenario) -> float | None:
    """The vehicles that all planned lines share, or None where nothing says."""
    settings = scenario.settings
    if settings.fleet.vehicles is not None:
        return settings.fleet.vehicles
    types = settings.vehicle_types
    if settings.fleets or (types and all(kind.vehicles is not None for kind in types)):
        return np.inf  # Each has its own number.
    return todays_need(scenario)


def todays_need(scenario: Scenario, fleet: str | None = None) -> int | None:
    """Before any changes, so that a plan may use the vehicles of a line that was cut."""
    network, now = scenario.baseline.network, scenario.network.lines
    own = [i for i, n in enumerate(network.lines) if not now[i].fixed and fleet in (None, n.fleet)]
    if any(network.lines[i].headway_min is None for i in own):
        return None
    if scenario.todays_use:
        # The feed's lines that the period lacks draw on the whole fleet too.
        rows = own if fleet else [*own, -1]
        return int(scenario.todays_use.vehicles[rows].sum(axis=0).max(initial=0))
    needs = fleet_for(network, np.array([n.headway_min or 1.0 for n in network.lines]))
    return sum(needs[i] for i in own)


def pools(scenario: Scenario) -> dict[str, float]:
    """The vehicles of the whole fleet, of each named one and of each type; infinite if unknown."""
    settings, sizes = scenario.settings, {FLEET: fleet_size(scenario)}
    for fleet in settings.fleets:
        size = todays_need(scenario, fleet.name) if fleet.vehicles is None else fleet.vehicles
        sizes[f"fleet {fleet.name}"] = size
    sizes |= {f"vehicle type {kind.name}": kind.vehicles for kind in settings.vehicle_types}
    return {name: np.inf if size is None else size for name, size in sizes.items()}


def constraints_on(scenario: Scenario, line: Ints, services: Plan) -> Constraints:
    """`line` says whose each service is."""
    names, units, limits, usage = zip(*_rows(scenario, line, services), strict=True)
    return Constraints(names, units, np.array(limits, np.float64), np.array(usage, np.float64))


def _rows(
    scenario: Scenario, line: Ints, services: Plan
) -> Iterator[tuple[str, str, float, Floats | Ints]]:
    settings, network = scenario.settings, scenario.network
    drawn = services.vehicles * np.array([not own.fixed for own in network.lines])[line]
    members = [np.ones(len(line), np.bool_)]
    for fleet in settings.fleets:
        members.append(np.array([own.fleet == fleet.name for own in network.lines])[line])
    members += [services.vehicle_type == i for i in range(len(settings.vehicle_types))]
    for (name, size), is_member in zip(pools(scenario).items(), members, strict=True):
        yield name, "vehicles", size, drawn * is_member
    if most := settings.planning.short_turns:
        proposed = np.array([own.id in scenario.proposed for own in network.lines])
        if proposed.any():
            yield SHORT_TURNS, "lines", most, 1 * (proposed[line] & services.running)
    for ceiling in settings.ceilings:
        segments = network.segments
        shared = network.segments_between(ceiling.from_stop, ceiling.to_stop)
        departures = np.zeros((len(scenario.departures.published), len(line)))
        for segment in np.arange(len(segments))[shared].tolist():
            rows = np.flatnonzero(line == segments.line[segment])
            departures[:, rows] += scenario.departures.along(segment, services.headway_min[rows])
        name, most_per_hour = f"ceiling {ceiling.label}", ceiling.departures_per_hour
        for in_a_slice in np.unique(departures, axis=0):
            yield name, "departures an hour", most_per_hour, in_a_slice
