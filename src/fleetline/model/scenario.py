"""A whole planning question."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, Self

from fleetline.model.arrays import Ints
from fleetline.model.demand import Demand, LeftOut
from fleetline.model.departures import Departures
from fleetline.model.network import Network
from fleetline.model.observed import Observed
from fleetline.model.plan import Plan, todays_plan
from fleetline.model.schedule import Published
from fleetline.model.settings import Settings

ADJUSTED = "The trips are adjusted to counts, so they are estimates, and fit those by design."


class TodaysUse(NamedTuple):
    """What today's blocks take, which sets the default fleet and a budget's share of today."""

    # By [line, minute], in the periods that share one fleet. A last row has the feed's other lines.
    vehicles: Ints
    hours: float  # in the period


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A network, its demand and the settings, for one period."""

    settings: Settings
    network: Network
    demand: Demand
    warnings: tuple[str, ...] = ()
    folder: str = "."  # what the settings' paths are relative to
    sources: tuple[str, ...] = ()  # the files that were read, which results never replace
    observed: Observed | None = None
    aliases: tuple[tuple[str, str], ...] = ()  # the stop ids for each name that is not one
    doubts: tuple[str, ...] = ()  # the warnings that most likely show a mistake
    unchanged: "Scenario | None" = None  # where changes were made, or lines added
    proposed: frozenset[str] = frozenset()  # the short turns that Fleetline itself added
    published: Published | None = None  # the feed that it came from, which a day's periods share
    dropped: frozenset[str] = frozenset()  # the feed's lines that the scenario's tables lack
    todays_use: TodaysUse | None = None  # where there is a feed
    stated_vehicles: tuple[tuple[str, int], ...] = ()  # by line, in a plan that was given

    @cached_property
    def departures(self) -> Departures:
        return Departures(self.network)

    @cached_property
    def today(self) -> Plan | None:
        """The headways as given, after any changes. Today's own are the baseline's."""
        return todays_plan(self.network, self.settings)

    @property
    def baseline(self) -> "Scenario":
        """What results are compared with."""
        return self.unchanged or self

    @cached_property
    def before(self) -> Plan | None:
        """The baseline's service, as a plan for these lines."""
        return self.baseline.today and self.baseline.today.extended_to(self.network, self.settings)

    def uncrowded(self) -> Self:
        return self.changing("assignment", crowding="none")

    def changing(self, section: str, **values: Any) -> Self:
        """With other values for some settings that reading does not use."""
        unchanged = self.unchanged and self.unchanged.changing(section, **values)
        return replace(
            self, settings=self.settings.changing(section, **values), unchanged=unchanged
        )

    def as_adjusted(self) -> Self:
        """Marked as having trips that were adjusted to counts."""
        marked = replace(self, demand=replace(self.demand, estimated=True))
        return marked.changing("demand", adjusted=True).told(
            ADJUSTED * (ADJUSTED not in self.warnings)
        )

    def told(self, *warnings: str) -> Self:
        return replace(self, warnings=(*self.warnings, *filter(None, warnings)))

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
        for scenario in (own.baseline for own in self.periods.values()):
            own = scenario.demand.left_out
            file = scenario.settings.demand.model_dump_json(exclude={"shares"})
            taken = scenario.demand.trips + own.same_place + own.unknown_place
            rest = outside[file] - taken if file in outside else own.outside_period
            outside[file], other_dates[file] = rest if rest > 1e-9 * taken else 0.0, own.other_dates
            same_place += own.same_place
            unknown_place += own.unknown_place
        return LeftOut(same_place, sum(outside.values()), sum(other_dates.values()), unknown_place)


def sharing_a_feed(periods: Mapping[str, Scenario]) -> list[dict[str, Scenario]]:
    """The periods in runs that come from one feed on one date, or from tables alone."""
    runs = groupby(periods.items(), lambda item: item[1].published and item[1].published.timetable)
    return [dict(run) for _, run in runs]
