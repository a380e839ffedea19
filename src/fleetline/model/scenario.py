"""A whole planning question."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from fleetline.model.demand import Demand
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
