"""A study is one or more periods that are read, planned and reported together.

Users hold a `Scenario` or a `Day`. Behind the public functions, both are a `Study`.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

from fleetline.errors import InputError
from fleetline.model.demand import LeftOut
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Budget, Settings
from fleetline.model.text import listed


@dataclass(frozen=True, eq=False)
class Day:
    """Several named periods that do not overlap, in the order of the clock."""

    periods: Mapping[str, Scenario]

    @property
    def left_out(self) -> LeftOut:
        return Study.of(self).left_out


@dataclass(frozen=True, eq=False)
class Week:
    """The types of day in a year, by name. Each has its `costs.days_a_year`, and its part of the
    year's budget."""

    day_types: Mapping[str, Scenario | Day]

    @property
    def studies(self) -> dict[str, "Study"]:
        return {name: Study.of(day) for name, day in self.day_types.items()}


@dataclass(frozen=True, eq=False)
class Study:
    """The periods are in the order of the clock, and do not overlap."""

    periods: tuple[Scenario, ...]
    is_day: bool = False  # whether they came from [[periods]], so that results name them

    @classmethod
    def of(cls, given: Scenario | Day | Week) -> Self:
        if isinstance(given, Week):
            raise InputError(
                f"This works on one type of day, and the scenario has {listed(given.day_types)}. "
                f"Pick one, as in --set day_type={next(iter(given.day_types))}."
            )
        if isinstance(given, Day):
            named = (replace(period, name=name) for name, period in given.periods.items())
            return cls(tuple(named), is_day=True)
        return cls((replace(given, name=None),))

    def for_users(self) -> Scenario | Day:
        """Return the study in the form that the public functions give and take."""
        if self.is_day:
            return Day(dict(zip(self.names, self.periods, strict=True)))
        return self.periods[0]

    def with_periods(self, periods: Iterable[Scenario]) -> Self:
        return replace(self, periods=tuple(periods))

    @property
    def baseline(self) -> Self:
        """The study as it was read, before any changes. Results call it today."""
        return self.with_periods(period.baseline for period in self.periods)

    @property
    def is_changed(self) -> bool:
        return any(period.is_changed for period in self.periods)

    @property
    def is_planned_on_timetable(self) -> bool:
        """That method plans all periods as one. With no demand there is nothing for it to judge."""
        methods = {period.settings.planning.method for period in self.periods}
        return "timetable" in methods and any(period.demand.trips for period in self.periods)

    @property
    def names(self) -> list[str]:
        """The names of a day's periods."""
        return [period.name for period in self.periods if period.name]

    @property
    def settings(self) -> Settings:
        """The first period's settings, for those that hold for the whole study."""
        return self.periods[0].settings

    @property
    def days_a_year(self) -> float:
        """Its weight among the types of day. A study by itself has no need of one."""
        return self.settings.costs.days_a_year or 1

    def with_budget(self, budget: Budget) -> Self:
        return self.with_periods(period.with_settings(budget=budget) for period in self.periods)

    @property
    def sources(self) -> list[str]:
        """The files that were read."""
        return [source for period in self.periods for source in period.sources]

    def split_by_feed(self) -> list[Self]:
        """Split it into runs of periods that come from one feed on one date, or from tables alone.
        Only such periods can share blocks."""
        return [self.with_periods(run) for _, run in groupby(self.periods, _feed_of)]

    @property
    def left_out(self) -> LeftOut:
        """The trips in the input that no period holds. Those that one period takes from a file
        are outside the others, and yet they are not left out."""
        outside: dict[str, float] = {}
        other_dates: dict[str, float] = {}
        same_place = unknown_place = 0.0
        for period in self.baseline.periods:
            left_out = period.demand.left_out
            file = demand_source(period.settings)
            taken = period.demand.in_period
            rest = outside[file] - taken if file in outside else left_out.outside_period
            outside[file] = rest if rest > 1e-9 * taken else 0.0
            other_dates[file] = left_out.other_dates
            same_place += left_out.same_place
            unknown_place += left_out.unknown_place
        return LeftOut(same_place, sum(outside.values()), sum(other_dates.values()), unknown_place)


def span_of(periods: Sequence[Settings]) -> tuple[int, int]:
    """Return the seconds at which the first period starts and the last one ends."""
    return periods[0].period.span_s[0], periods[-1].period.span_s[1]


def demand_source(settings: Settings) -> str:
    """Return a key that is the same for periods that take their parts of the same demand."""
    return settings.demand.model_dump_json(exclude={"shares"})


def _feed_of(period: Scenario) -> Hashable:
    """Return all that decides which trips a period reads from a feed."""
    if not period.published:
        return None
    return period.settings.network.feed_key, period.published.span_s
