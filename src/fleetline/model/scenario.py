"""A whole planning question."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from fleetline.model.demand import Demand, LeftOut
from fleetline.model.network import Network
from fleetline.model.plan import Plan, todays_plan
from fleetline.model.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A network, its demand and the settings, for one period."""

    settings: Settings
    network: Network
    demand: Demand
    warnings: tuple[str, ...] = ()
    folder: str = "."  # what the settings' paths are relative to
    sources: tuple[str, ...] = ()  # the files that were read, which results never replace

    @cached_property
    def today(self) -> Plan | None:
        return todays_plan(self.network, self.settings)

    def uncrowded(self) -> Self:
        assignment = self.settings.assignment.model_copy(update={"crowding": "none"})
        return replace(self, settings=self.settings.model_copy(update={"assignment": assignment}))

    def __repr__(self) -> str:
        period = self.settings.period
        return (
            f"<Scenario: {len(self.network.lines):,} lines, {self.demand.trips:,.0f} trips, "
            f"{period.start} to {period.end}>"
        )


@dataclass(frozen=True, eq=False)
class Day:
    """Several named periods that do not overlap, in the order of the clock."""

    periods: Mapping[str, Scenario]

    @property
    def left_out(self) -> LeftOut:
        """Of the whole day: what one period takes from a file is not outside the others."""
        outside: dict[str, float] = {}
        other_dates, same_place, unknown_place = {}, 0.0, 0.0
        for scenario in self.periods.values():
            own = scenario.demand.left_out
            file = scenario.settings.demand.model_dump_json(exclude={"shares"})
            taken = scenario.demand.trips + own.same_place + own.unknown_place
            rest = outside[file] - taken if file in outside else own.outside_period
            outside[file], other_dates[file] = rest if rest > 1e-9 * taken else 0.0, own.other_dates
            same_place += own.same_place
            unknown_place += own.unknown_place
        return LeftOut(same_place, sum(outside.values()), sum(other_dates.values()), unknown_place)
