"""The content of `summary.json`, as types. The summaries of all releases fit them.

A field that was never set is left out of the file. A figure that is optional here is one that some
result, or an earlier release, does not have.
"""

from typing import Any, Literal, NamedTuple, Self, TypeAlias

import polars as pl
from pydantic import BaseModel

from fleetline.model.text import KM_IN_A_MILE

FORMAT = 1
# What says who is better and worse off: each journey's perceived minutes on its best strategy, or
# its minutes on the clock when it is followed through the timetable.
ComparedBy: TypeAlias = Literal["perceived", "followed"]
Values: TypeAlias = dict[str, float]  # by the keys of `report/figures.py`

_NUMBERS = ("vehicles", "headway_min", "peak_load", "unserved")
_MORE_NUMBERS = ("vehicle_hours", "boardings", "departures")
# The columns of lines.csv that are read. One that an earlier release lacks is empty.
LINE_COLUMNS = {
    **dict.fromkeys(("period", "line", "name"), pl.String),
    **dict.fromkeys((*_NUMBERS, *_MORE_NUMBERS), pl.Float64),
    **dict.fromkeys((f"today_{name}" for name in (*_NUMBERS, *_MORE_NUMBERS)), pl.Float64),
    **dict.fromkeys(("service", "today_service", "held_by"), pl.String),
}


class Record(BaseModel, frozen=True):
    def as_written(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)

    def with_fields(self, **fields: Any) -> Self:
        """Return a copy in which these fields are set too."""
        return self.model_validate(
            {key: getattr(self, key) for key in self.model_fields_set} | fields
        )

    def _numbers(self) -> Values:
        return {key: value for key, value in self if type(value) in (int, float)}


class NoteRecord(Record, frozen=True):
    kind: str
    text: str
    to_do: bool
    lines: list[str]
    stops: list[str]


class Stored(Record, frozen=True):
    """What every summary has besides its figures."""

    format: int = FORMAT
    version: str = ""
    left_out: Values = {}
    warnings: list[str] = []
    to_do: list[str] = []
    notes: list[NoteRecord] = []
    settings: dict[str, Any] = {}
    files: list[str] | None = None


class FollowedTotals(Record, frozen=True):
    """What becomes of the passengers who are followed through one timetable."""

    trips: float
    unreachable: float
    arrived: float
    stranded: float
    left_behind: float
    refusals: float
    boardings: float
    journey_minutes: float
    lost_minutes: float

    @property
    def values(self) -> Values:
        mean = {"mean_journey_min": self.journey_minutes / self.arrived} if self.arrived else {}
        return {f"simulation.{key}": value for key, value in (self._numbers() | mean).items()}


class FollowedGroup(FollowedTotals, frozen=True):
    name: str


class FollowedSummary(FollowedTotals, frozen=True):
    verdict: str
    groups: list[FollowedGroup]
    periods: dict[str, FollowedTotals] = {}
    days: dict[str, FollowedTotals] = {}
    today: "FollowedSummary | None" = None


class SimulationSummary(FollowedSummary, Stored, frozen=True):
    """The summary that `simulate` writes."""

    @property
    def todays_values(self) -> Values:
        return (self.today or self).values

    @property
    def settings_by_period(self) -> dict[str, dict[str, Any]]:
        return {"": self.settings}


class Group(Record, frozen=True):
    name: str
    boardings: float
    unserved: float
    lost_revenue: float


class Totals(Record, frozen=True):
    """The figures of one service, in one period or over a day."""

    cost: float
    vehicles: int
    lost_revenue: float
    unserved: float
    trips: float
    unreachable: float
    boardings: float
    perceived_minutes: float
    wait_minutes: float
    ride_minutes: float
    walk_minutes: float
    gap: float
    vehicle_hours: float
    vehicle_km: float | None = None
    running_cost: float | None = None
    running_hours: float | None = None
    platform_hours: float | None = None
    pull_outs: int | None = None
    revenue_hours: float | None = None
    revenue_km: float | None = None
    cost_per_boarding: float | None = None
    vehicle_trips: float | None = None
    over_limit: float | None = None
    groups: list[Group] = []
    yearly: Values = {}
    people: dict[str, Values] = {}  # for "population", and for each group of residents

    @property
    def values(self) -> Values:
        """Its numbers, with the means and the miles that follow from them."""
        values = self._numbers()
        travelling = self.trips - self.unreachable or 1
        values["mean_wait_min"] = self.wait_minutes / travelling
        values["mean_perceived_min"] = self.perceived_minutes / travelling
        if self.vehicle_km is not None:
            values["vehicle_miles"] = self.vehicle_km / KM_IN_A_MILE
        if self.revenue_km is not None:
            values["revenue_miles"] = self.revenue_km / KM_IN_A_MILE
        values |= {f"people.{key}": n for key, n in self.people.get("population", {}).items()}
        return values | {f"yearly.{key}": value for key, value in self.yearly.items()}


class Constraint(Record, frozen=True):
    name: str
    used: float
    limit: float


class Ending(Record, frozen=True):
    """How planning ended."""

    method: str
    reason: str
    proven: bool
    evaluations: int
    message: str
    periods: int = 1


class Fit(Record, frozen=True):
    """How well today's service is modelled. `error` is the total absolute difference as a share of
    the observed passengers, and `r2` is the square of the correlation."""

    error: float
    r2: float | None
    counts: int
    observed: float
    modelled: float


class Losses(Record, frozen=True):
    losers: float
    lost_paths: float
    minutes_lost: float
    lost_path_minutes: float = 0.0


class OriginLosses(Losses, frozen=True):
    name: str
    trips: float
    period: str | None = None  # in a day, the one in which it loses most


class TimeLosses(Losses, frozen=True):
    start: str
    end: str


class ExportDates(Record, frozen=True):
    """The dates on which an exported timetable runs."""

    first: str
    last: str
    count: int


class Export(Record, frozen=True):
    """The timetable that was exported."""

    vehicles: int
    today_vehicles: int | None = None
    start: str
    end: str
    new_trips: int
    replaced_trips: int
    dates: ExportDates | None = None


class Summary(Totals, Stored, frozen=True):
    """The summary that `evaluate` and `plan` write. A day's has one for each of its `periods`. A
    week's has one for each of its `day_types`, and is itself of the year's mean day."""

    headline: str = ""
    verdict: str = ""
    service: Literal["today", "changed", "plan"] | None = None  # 0.3.0 was the first to say.
    fixed_vehicles: int = 0
    feed_vehicles: int | None = None
    constraints: list[Constraint] = []
    demand_estimated: bool = False
    spread: str | None = None
    fit: Fit | None = None
    status: Ending | None = None
    today: Totals | None = None
    compared_by: ComparedBy | None = None  # None if nothing was compared with today
    winners: float = 0.0
    losers: float = 0.0
    lost_paths: float = 0.0
    minutes_gained: float = 0.0
    minutes_lost: float = 0.0
    lost_path_minutes: float = 0.0
    worst_hit: list[OriginLosses] = []
    losses_by_time: list[TimeLosses] = []
    riders_change: float | None = None
    riders_gained: float | None = None
    riders_lost: float | None = None
    riders_change_at_half: float | None = None
    riders_change_at_one_and_a_half: float | None = None
    revenue_change: float | None = None
    revenue_change_at_half: float | None = None
    revenue_change_at_one_and_a_half: float | None = None
    new_paths: float = 0.0
    riders_assumed: float = 0.0
    equity: dict[str, Any] = {}  # each group's shares by its name, and then `major_changes`
    threshold_minutes: float | None = None  # what passengers give up for a plan to be within it
    simulation: FollowedSummary | None = None
    timetable: Export | None = None
    periods: dict[str, "Summary"] = {}
    day_types: dict[str, "Summary"] = {}

    @property
    def values(self) -> Values:
        unset = self.__class__.model_fields.keys() - self.model_fields_set
        known = {key: value for key, value in super().values.items() if key not in unset}
        return known | (self.simulation.values if self.simulation else {})

    @property
    def todays_values(self) -> Values:
        """Today's figures, whether it is today's service or stands beside it. They are empty if
        some line has no headway today."""
        if self.service == "today":
            return self.values
        followed = self.simulation.today if self.simulation else None
        return (self.today.values if self.today else {}) | (followed.values if followed else {})

    @property
    def by_period(self) -> list["Summary"]:
        """The summaries of a day's periods, or that of the only period."""
        days = self.day_types.values() or [self]
        return [period for day in days for period in day.periods.values() or [day]]

    @property
    def settings_by_period(self) -> dict[str, dict[str, Any]]:
        by_name = {name: period.settings for name, period in self.periods.items()}
        for kind, day in self.day_types.items():
            by_name |= {f"{kind} {n}".strip(): each for n, each in day.settings_by_period.items()}
        return by_name or {"": self.settings}

    @property
    def is_on_a_feed(self) -> bool:
        network = self.by_period[0].settings["network"]
        return bool(network["gtfs"] or network.get("source_gtfs"))


class SavedResult(NamedTuple):
    """The contents of a result's summary.json, and of its lines.csv if it has one."""

    summary: Summary | SimulationSummary
    lines: pl.DataFrame | None
