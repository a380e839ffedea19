"""The ways in which each line may be run, as arrays that an allocation can choose from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, runs_from, starts_of, sum_by
from fleetline.model.plan import Plan
from fleetline.model.resources import change_costs, running_costs
from fleetline.model.scenario import Scenario
from fleetline.model.two_way import TwoWayLine


@dataclass(frozen=True, eq=False)
class LineServices:
    """Several services for each line, line after line."""

    line_start: Ints  # each line's first row, and then the number of rows
    services: Plan

    def __len__(self) -> int:
        return int(self.line_start[-1])

    @property
    def line_count(self) -> int:
        return len(self.line_start) - 1

    @cached_property
    def line(self) -> Ints:
        """The line of each row."""
        return np.repeat(np.arange(self.line_count), np.diff(self.line_start))

    @cached_property
    def spacing_min(self) -> Floats:
        """The headways, with not running as a finite step beyond a line's longest."""
        headways = np.where(self.services.running, self.services.headway_min, 0.0)
        longest = np.maximum.reduceat(headways, self.line_start[:-1])[self.line]
        return np.where(self.services.running, headways, 2 * longest + 1)

    def of(self, line: int | np.integer) -> Ints:
        """Return one line's rows."""
        return np.arange(int(self.line_start[line]), int(self.line_start[line + 1]))

    def cheapest(self, costs: Floats) -> Ints:
        """Return each line's row of least cost; of equals, the first."""
        lowest = np.minimum.reduceat(costs, self.line_start[:-1])
        rows = np.flatnonzero(costs == lowest[self.line])
        return rows[np.searchsorted(rows, self.line_start[:-1])]


@dataclass(frozen=True, eq=False)
class Options(LineServices):
    """The options of each two-way line. A choice is an array that picks one row for each.

    An option's service has the vehicles of both directions. `parts` holds the same options for the
    network's own lines, where each direction has a row of its own.
    """

    costs: Floats  # of running each option, and of changing to it
    is_extra: Bools  # offered only because the line is given with that headway
    parts: LineServices
    two_way: Ints  # for each of the network's lines, the two-way line that it belongs to

    @classmethod
    def priced(
        cls,
        scenario: Scenario,
        lines: Sequence[TwoWayLine],
        parts: LineServices,
        is_extra: Bools | None = None,
    ) -> Self:
        """Combine the services of the network's lines, and price them by the paper's count."""
        two_way = np.zeros(parts.line_count, np.int64)
        for number, line in enumerate(lines):
            two_way[list(line.numbers)] = number
        line_start = starts_of(np.diff(parts.line_start)[[line.numbers[0] for line in lines]])
        option = _option_of_parts(line_start, two_way)
        costs = running_costs(scenario, parts.line, parts.services)
        costs += change_costs(scenario, parts.line, parts.services)
        count = int(line_start[-1])
        if is_extra is None:
            is_extra = np.zeros(count, np.bool_)
        services = _combined(parts.services, option)
        return cls(line_start, services, sum_by(option, costs, count), is_extra, parts, two_way)

    @classmethod
    def together(cls, periods: Sequence[Self]) -> Self:
        """Put several periods' options in one table, each period's lines after the last one's."""
        first_lines = starts_of([options.line_count for options in periods])
        whole = _stacked(periods)
        return cls(
            whole.line_start,
            whole.services,
            np.concatenate([options.costs for options in periods]),
            np.concatenate([options.is_extra for options in periods]),
            _stacked([options.parts for options in periods]),
            np.concatenate([o.two_way + n for o, n in zip(periods, first_lines, strict=False)]),
        )

    def only(self, is_kept: Bools) -> Self:
        """Return a table of just some of the options."""
        kept = _filtered(self, is_kept)
        parts = _filtered(self.parts, is_kept[self._option])
        columns = self.costs[is_kept], self.is_extra[is_kept]
        return type(self)(kept.line_start, kept.services, *columns, parts, self.two_way)

    def summed(self, by_part: Floats | Ints) -> Floats:
        """Add up a figure over the parts of each option."""
        return sum_by(self._option, by_part.astype(np.float64), len(self))

    def plan(self, choice: Ints) -> Plan:
        """Return a choice as a plan for the network's lines."""
        place = (choice - self.line_start[:-1])[self.two_way]
        return self.parts.services.take(self.parts.line_start[:-1] + place)

    def parts_of(self, option: int) -> tuple[Ints, Plan]:
        """Return the network's lines that one option is for, and their services."""
        lines = np.flatnonzero(self.two_way == self.line[option])
        place = option - self.line_start[self.line[option]]
        return lines, self.parts.services.take(self.parts.line_start[lines] + place)

    def nearest(self, plan: Plan) -> Ints:
        """Return the choice that is most like a plan: first in which lines run, then in the kind of
        their vehicles, then in the number of those, and last in their headways."""
        offered = self.services
        wanted = _combined(plan, self.two_way).take(self.line)
        # The factors are far enough apart to rank the differences in that order. Of two options
        # equally near in vehicles, the 0.1 picks the one with fewer.
        return self.cheapest(
            (offered.running != wanted.running) * 1e12
            + (offered.vehicle_type != wanted.vehicle_type) * 1e9
            + np.abs(np.log(offered.limit / wanted.limit)) * 1e6
            + np.abs(offered.vehicles - wanted.vehicles)
            + 0.1 * (offered.vehicles > wanted.vehicles)
            + 1e-3 * np.abs(np.log(self.spacing_min / np.minimum(wanted.headway_min, 1e9)))
        )

    @cached_property
    def _option(self) -> Ints:
        return _option_of_parts(self.line_start, self.two_way)


def _option_of_parts(line_start: Ints, two_way: Ints) -> Ints:
    """Return the option that each row of the parts belongs to."""
    return runs_from(line_start[two_way], np.diff(line_start)[two_way])


def _combined(services: Plan, group: Ints) -> Plan:
    """Return one service for each group of rows: its most frequent, with the vehicles of all."""
    order = np.lexsort((services.headway_min, group))
    most_frequent = order[np.unique(group[order], return_index=True)[1]]
    vehicles = np.bincount(group, services.vehicles).astype(np.int64)
    return replace(services.take(most_frequent), vehicles=vehicles)


def _stacked(tables: Sequence[LineServices]) -> LineServices:
    counts = np.concatenate([np.diff(table.line_start) for table in tables])
    return LineServices(starts_of(counts), reduce(Plan.followed_by, (t.services for t in tables)))


def _filtered(table: LineServices, is_kept: Bools) -> LineServices:
    counts = np.bincount(table.line[is_kept], minlength=table.line_count)
    return LineServices(starts_of(counts), table.services.take(np.flatnonzero(is_kept)))
