"""The ways in which each line may be run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from fleetline.errors import InfeasibleError, InputError
from fleetline.model.arrays import Bools, Floats, Ints, starts_of
from fleetline.model.network import NOT_RUN, SAME_HEADWAY, Line
from fleetline.model.plan import Plan, Service, headway_for, line_vehicles, service
from fleetline.model.resources import change_costs, running_costs
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings

MAX_OPTIONS = 1_000_000
# On a feed each option is made into trips and blocks. Without a menu, a line has no more options
# than its share of the first number, or else than the second.
_FEED_OPTIONS, _LINE_OPTIONS = 4_000, 20


@dataclass(frozen=True, eq=False)
class Options:
    """Services, line after line. A choice is an array that picks one row for each line."""

    line_start: Ints
    services: Plan
    costs: Floats  # of running each, and of changing to it
    is_todays: Bools  # put in only because the line is given with that headway

    @classmethod
    def priced(cls, scenario: Scenario, line_start: Ints, services: Plan, is_todays: Bools) -> Self:
        line = np.repeat(np.arange(len(line_start) - 1), np.diff(line_start))
        costs = running_costs(scenario, line, services) + change_costs(scenario, line, services)
        return cls(line_start, services, costs, is_todays)

    @classmethod
    def together(cls, periods: Sequence[Self]) -> Self:
        """Each period's lines after the last one's."""
        counts = np.concatenate([np.diff(options.line_start) for options in periods])
        return cls(
            starts_of(counts),
            reduce(Plan.followed_by, (options.services for options in periods)),
            np.concatenate([options.costs for options in periods]),
            np.concatenate([options.is_todays for options in periods]),
        )

    def only(self, rows: Ints) -> Self:
        counts = np.bincount(self.line[rows], minlength=len(self.line_start) - 1)
        columns = self.services.take(rows), self.costs[rows], self.is_todays[rows]
        return type(self)(starts_of(counts), *columns)

    def __len__(self) -> int:
        return int(self.line_start[-1])

    @cached_property
    def line(self) -> Ints:
        return np.repeat(np.arange(len(self.line_start) - 1), np.diff(self.line_start))

    @cached_property
    def spacing_min(self) -> Floats:
        """The headways, with not running as a step beyond a line's longest."""
        headways = np.where(self.services.running, self.services.headway_min, 0.0)
        longest = np.maximum.reduceat(headways, self.line_start[:-1])[self.line]
        return np.where(self.services.running, headways, 2 * longest + 1)

    def of(self, line: int | np.integer) -> Ints:
        return np.arange(int(self.line_start[line]), int(self.line_start[line + 1]))

    def cheapest(self, costs: Floats) -> Ints:
        """Each line's lowest row; of equals, the first."""
        lowest = np.minimum.reduceat(costs, self.line_start[:-1])
        rows = np.flatnonzero(costs == lowest[self.line])
        return rows[np.searchsorted(rows, self.line_start[:-1])]

    def nearest(self, plan: Plan) -> Ints:
        """The choice most like a plan: in its vehicles' kind, then number, then headway."""
        own, other = self.services, plan.take(self.line)
        return self.cheapest(
            (own.running != other.running) * 1e12
            + (own.vehicle_type != other.vehicle_type) * 1e9
            + np.abs(np.log(own.limit / other.limit)) * 1e6
            + np.abs(own.vehicles - other.vehicles)
            + 0.1 * (own.vehicles > other.vehicles)
            + 1e-3 * np.abs(np.log(self.spacing_min / np.minimum(other.headway_min, 1e9)))
        )


def line_options(scenario: Scenario, fleet: float) -> Options:
    """For each line and allowed vehicle type, from the fewest vehicles to the most.

    Options that `fleet` could not pay for even with every other line at its least are left out.
    """
    settings, lines = (
        scenario.settings,
        [bounded(n, scenario.settings) for n in scenario.network.lines],
    )
    needed = (n for n in lines if not (n.fixed or n.locked or n.optional or n.is_cut))
    spare = max(fleet - sum(fewest_vehicles(line, settings) for line in needed), 0)
    rows: list[Service] = []
    counts, is_todays = [], []
    for line in lines:
        if line.fixed or line.locked or line.is_cut:
            own = [service(line, settings, line.headway_min or 0.0, line.vehicle_type)]
        else:
            if scenario.published:
                usual = headways = _on_a_feed(line, settings, fleet, _FEED_OPTIONS // len(lines))
            else:
                usual = _headways(line, settings, spare)
                headways = _with_todays(line, settings, usual)
            own = [service(line, settings, NOT_RUN, line.vehicle_type)] * line.optional + [
                service(line, settings, headway, kind, vehicles)
                for kind in line.vehicle_types or [""]
                for vehicles, headway in headways
            ]
            if len(headways) > len(usual):
                is_todays += [
                    len(rows) + i for i, s in enumerate(own) if s.headway_min == line.headway_min
                ]
        rows += own
        counts.append(len(own))
        if len(rows) > MAX_OPTIONS:
            raise InputError(
                f"The lines have more than the limit of {MAX_OPTIONS:,} options between them. "
                "Raise fleet.min_headway_min, or give a menu in fleet.headways_min."
            )
    return Options.priced(
        scenario, starts_of(counts), Plan.of(rows), np.isin(range(len(rows)), is_todays)
    )


def bounded(line: Line, settings: Settings) -> Line:
    """With its longest headway within `fleet.max_headway_growth` of the given one."""
    growth = settings.fleet.max_headway_growth
    if not growth or not line.headway_min:
        return line
    shortest = min(
        settings.fleet.headways_min, default=0.0, key=lambda h: (h < line.min_headway_min, h)
    )
    longest = max(growth * line.headway_min, line.min_headway_min, shortest)
    return replace(line, max_headway_min=min(line.max_headway_min, longest))


def is_unsteady(line: Line) -> bool:
    """Whether it runs a feed's trips that are too few or too uneven for a plan to change."""
    if line.published is None or line.published.is_steady:
        return False
    return line.keeps_trips(line.headway_min or NOT_RUN)


def _on_a_feed(line: Line, settings: Settings, fleet: float, most: int) -> list[tuple[int, float]]:
    """Today's trips are an option whatever the menu, and so is a headway that the line is given."""
    given = line.headway_min or NOT_RUN
    if is_unsteady(line):
        return [(line_vehicles(line, given), given)]
    todays = [given]
    if line.published and not line.keeps_trips(given):
        todays.append(line.published.headway_min)
    todays = [
        h for h in todays if line.min_headway_min <= h * (1 + 1e-9) and h <= line.max_headway_min
    ]
    others = []
    if not settings.fleet.headways_min or menu(line, settings) or not todays:
        # A line that shares its vehicles with others may get by on fewer than its round trip says.
        others = _headways(line, settings, fleet)
    if not settings.fleet.headways_min and len(others) > (most := max(most, _LINE_OPTIONS)):
        wanted = np.geomspace(others[0][0], others[-1][0], most).round()
        others = [others[i] for i in np.unique(np.searchsorted([n for n, _ in others], wanted))]
    new = [(n, h) for n, h in others if all(abs(h / own - 1) > SAME_HEADWAY for own in todays)]
    both = [*((line_vehicles(line, h), h) for h in todays), *new]
    return sorted(both, key=lambda option: option[0])


def _with_todays(
    line: Line, settings: Settings, usual: list[tuple[int, float]]
) -> list[tuple[int, float]]:
    """It comes before the shorter headway that its vehicles could run, and so wins a tie."""
    today = line.headway_min or NOT_RUN
    allowed = (
        line.min_headway_min <= today <= line.max_headway_min and not settings.fleet.headways_min
    )
    if not allowed or any(math.isclose(today, headway, rel_tol=1e-9) for _, headway in usual):
        return usual
    return sorted([*usual, (line_vehicles(line, today), today)], key=lambda own: (own[0], -own[1]))


def menu(line: Line, settings: Settings) -> list[float]:
    """The scenario's headways that lie within a line's bounds."""
    bounded = (
        h for h in settings.fleet.headways_min if line.min_headway_min <= h <= line.max_headway_min
    )
    return sorted({float(headway) for headway in bounded})


def fewest_vehicles(line: Line, settings: Settings) -> int:
    line = bounded(line, settings)
    return line_vehicles(line, max(menu(line, settings), default=line.max_headway_min))


def next_up(
    line: Line, settings: Settings, vehicles: int, headway_min: float
) -> tuple[int, float] | None:
    """The next larger number of vehicles that the line can use, and their headway. On a feed a
    shorter headway may take more hours on no more vehicles, so there it is the next of the menu."""
    if settings.fleet.headways_min and line.published:
        shorter = [h for h in menu(line, settings) if h < headway_min * (1 - SAME_HEADWAY)]
        return (line_vehicles(line, shorter[-1]), shorter[-1]) if shorter else None
    if settings.fleet.headways_min:
        more = (pair for pair in _menu_vehicles(line, settings) if pair[0] > vehicles)
        return next(more, None)
    most = min(line_vehicles(line, line.min_headway_min), vehicles + 2)
    return next(iter(_full_use(line, range(vehicles + 1, most + 1))), None)


def _full_use(line: Line, counts: range) -> list[tuple[int, float]]:
    """Vehicles and their headway. Two mirrors may gain nothing from an odd vehicle."""
    pairs = ((count, headway_for(line, count)) for count in counts)
    return [(n, h) for n, h in pairs if not line.halves_min or line_vehicles(line, h) == n]


def _headways(line: Line, settings: Settings, spare: float) -> list[tuple[int, float]]:
    fewest = fewest_vehicles(line, settings)
    most = int(min(line_vehicles(line, line.min_headway_min), fewest + spare))
    if not settings.fleet.headways_min:
        return _full_use(line, range(fewest, min(most, fewest + MAX_OPTIONS) + 1))
    if not menu(line, settings):
        raise InfeasibleError(
            f"No plan is feasible: fleet.headways_min has no headway from "
            f"{line.min_headway_min:g} to {line.max_headway_min:g} minutes, the bounds of line "
            f"{line.id}. Add one, or widen the bounds."
        )
    return [pair for pair in _menu_vehicles(line, settings) if pair[0] <= most]


def _menu_vehicles(line: Line, settings: Settings) -> list[tuple[int, float]]:
    return sorted((line_vehicles(line, h), h) for h in menu(line, settings))
