"""What ties the lines together: fleets, vehicle types and ceilings on shared segments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fleetline.frequencies.options import LineServices, Options
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.plan import fleet_for
from fleetline.model.scenario import Scenario

FLEET, BUDGET, SHORT_TURNS = "fleet", "budget", "number of short turns"
SLACK = 1e-9  # Departures an hour are sums of fractions.
_Row = tuple[str, str, float, Floats | Ints]  # a constraint's name, unit, limit and usage


@dataclass(frozen=True, eq=False)
class Constraints:
    """A row for each constraint, the whole fleet first, and a column for each option."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    limits: Floats  # infinite where none is set
    usage: Floats

    def used(self, choice: Ints) -> Floats:
        used: Floats = self.usage[:, choice].sum(axis=1)
        return used

    def broken(self, used: Floats) -> Bools:
        """Tell which limits are passed, from usage by `[..., constraint]`."""
        return used > self.limits + SLACK

    def allow(self, choice: Ints) -> bool:
        return not self.broken(self.used(choice)).any()

    def plus(self, names: Sequence[str], unit: str, limits: Floats, usage: Floats | Ints) -> Self:
        """Return these constraints with more rows below them."""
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
    """Return the vehicles that today's service needs of one named fleet, or of the whole.

    Lines that a change cuts still count, so that a plan may use their vehicles. Returns None if
    some line has no headway today.
    """
    today = scenario.baseline.network
    numbers = [
        i
        for i, line in enumerate(today.lines)
        if not scenario.network.lines[i].fixed and fleet in (None, line.fleet)
    ]
    if any(today.lines[i].headway_min is None for i in numbers):
        return None
    if scenario.todays_use:
        # The feed's lines that the period lacks draw on the whole fleet too.
        rows = numbers if fleet else [*numbers, -1]
        return int(scenario.todays_use.vehicles[rows].sum(axis=0).max(initial=0))
    needs = fleet_for(today, np.array([line.headway_min or 1.0 for line in today.lines]))
    return sum(needs[i] for i in numbers)


def with_one_fleet(periods: Sequence[Scenario]) -> list[Scenario]:
    """Let periods that share a budget share a fleet too."""
    is_shared = len(periods) > 1 and periods[0].settings.budget.is_set
    return with_peak_fleet(periods) if is_shared else list(periods)


def with_peak_fleet(periods: Sequence[Scenario]) -> list[Scenario]:
    """Give each period whose fleet is not set the vehicles that the busiest period needs today."""

    def peak(fleet: str | None) -> int | None:
        needs = [todays_need(period, fleet) for period in periods]
        return None if None in needs else max(need or 0 for need in needs)

    shared = []
    for period in periods:
        settings = period.settings
        if settings.fleet.vehicles is None and fleet_size(period) != np.inf:
            settings = settings.changing("fleet", vehicles=peak(None))
        fleets = tuple(
            fleet.model_copy(update={"vehicles": peak(fleet.name)})
            if fleet.vehicles is None
            else fleet
            for fleet in settings.fleets
        )
        shared.append(period.with_settings(fleet=settings.fleet, fleets=fleets))
    return shared


def pools(scenario: Scenario) -> dict[str, float]:
    """Return the size of each pool of vehicles: the whole fleet, each named fleet and each vehicle
    type. It is infinite where nothing says."""
    settings = scenario.settings
    sizes = {FLEET: fleet_size(scenario)}
    for fleet in settings.fleets:
        size = todays_need(scenario, fleet.name) if fleet.vehicles is None else fleet.vehicles
        sizes[f"fleet {fleet.name}"] = size
    sizes |= {f"vehicle type {kind.name}": kind.vehicles for kind in settings.vehicle_types}
    return {name: np.inf if size is None else size for name, size in sizes.items()}


def constraints_on(scenario: Scenario, options: Options) -> Constraints:
    """Return a period's constraints, with what each option takes of them."""
    parts = options.parts
    rows = [*_pool_rows(scenario, parts), *_short_turn_rows(scenario, parts)]
    rows += _ceiling_rows(scenario, parts)
    names, units, limits, usage = zip(*rows, strict=True)
    by_option = np.array([options.summed(row) for row in usage])
    return Constraints(names, units, np.array(limits, np.float64), by_option)


def _pool_rows(scenario: Scenario, parts: LineServices) -> Iterator[_Row]:
    """Yield a constraint for each pool of vehicles. A fixed line has its own, and uses no pool."""
    settings, lines = scenario.settings, scenario.network.lines
    is_fixed = np.array([line.fixed for line in lines])[parts.line]
    drawn = np.where(is_fixed, 0, parts.services.vehicles)
    members = [np.ones(len(parts), np.bool_)]
    for fleet in settings.fleets:
        members.append(np.array([line.fleet == fleet.name for line in lines])[parts.line])
    members += [parts.services.vehicle_type == i for i in range(len(settings.vehicle_types))]
    for (name, size), is_member in zip(pools(scenario).items(), members, strict=True):
        yield name, "vehicles", size, np.where(is_member, drawn, 0)


def _short_turn_rows(scenario: Scenario, parts: LineServices) -> Iterator[_Row]:
    most = scenario.settings.planning.short_turns
    if most and scenario.proposed:
        is_proposed = np.array([line.id in scenario.proposed for line in scenario.network.lines])
        runs = is_proposed[parts.line] & parts.services.running
        yield SHORT_TURNS, "lines", most, runs.astype(np.int64)


def _ceiling_rows(scenario: Scenario, parts: LineServices) -> Iterator[_Row]:
    """A ceiling holds in every slice, so it has a row for each slice whose service differs."""
    network = scenario.network
    for ceiling in scenario.settings.ceilings:
        shared = network.segments_between(ceiling.from_stop, ceiling.to_stop)
        departures = np.zeros((len(scenario.departures.published), len(parts)))
        for segment in np.flatnonzero(shared).tolist():
            rows = parts.of(network.segments.line[segment])
            headways_min = parts.services.headway_min[rows]
            departures[:, rows] += scenario.departures.along(segment, headways_min)
        name = f"ceiling {ceiling.label}"
        for in_a_slice in np.unique(departures, axis=0):
            yield name, "departures an hour", ceiling.departures_per_hour, in_a_slice
