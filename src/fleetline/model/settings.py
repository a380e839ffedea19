"""The scenario file's keys, with their defaults and their bounds."""

import datetime as dt
import math
import re
import zoneinfo
from collections.abc import Hashable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fleetline.model.change import Change
from fleetline.model.clock import DAY_MIN, clock_minutes
from fleetline.model.notes import Note, note
from fleetline.model.text import Units, close_names
from fleetline.model.values import (
    Cells,
    Clock,
    Count,
    Date,
    Dates,
    Headway,
    Headways,
    LoadCv,
    Minutes,
    Number,
    Numbers,
    Positive,
    Section,
    Texts,
    Vehicles,
    Weight,
)

# Each slice is assigned by itself. This many hold a month of hours, with room to spare.
MAX_SLICES = 2_000
# Most agencies take hourly as the least service that is still a line.
DEFAULT_MAX_HEADWAY_MIN = 60.0
_TILES = re.compile(r"(https?://(?:\{s\}\.)?[A-Za-z0-9.-]+(?::\d+)?)/(?:[^\s{}]|\{[zxyr]\})*")


class Routes(Section):
    """Picks the routes of a feed that match any of these."""

    routes: Texts = ()
    agencies: Texts = ()
    modes: Texts = ()


class NetworkSettings(Section):
    lines: str | None = None
    line_stops: str | None = None
    stops: str | None = None
    walks: str | None = None
    transfers: str | None = None
    gtfs: Texts = ()
    source_gtfs: Texts = ()
    source_excluded: Texts = ()
    date: Date | None = None
    layover_min: Minutes = 5
    feed_vehicles: Vehicles | None = None
    made_by: str | None = None
    walk_radius_m: Annotated[Number, Field(le=5_000)] = 200
    exclude: Routes = Routes()
    fixed: Routes = Routes()
    join: tuple[Texts, ...] = ()

    @property
    def feeds(self) -> tuple[str, ...]:
        """The feeds that the network comes from, directly or by way of tables."""
        return self.gtfs or self.source_gtfs

    @property
    def feed_key(self) -> Hashable:
        """All that decides which trips are read from the feeds."""
        excluded = self.exclude if self.gtfs else Routes(routes=self.source_excluded)
        return self.feeds, self.date, excluded, self.fixed, self.join


class ZoneSettings(Section):
    file: str | None = None
    connectors: str | None = None
    radius_m: Annotated[Positive, Field(le=20_000)] = 800


class Period(Section):
    start: Clock
    end: Clock
    slice_min: Annotated[Number, Field(ge=1)] = 60

    @property
    def start_min(self) -> float:
        return clock_minutes(self.start)

    @property
    def end_min(self) -> float:
        return clock_minutes(self.end)

    @property
    def minutes(self) -> float:
        return self.end_min - self.start_min

    @property
    def span_s(self) -> tuple[int, int]:
        """The start and the end, in seconds."""
        return round(self.start_min * 60), round(self.end_min * 60)

    @property
    def slice_count(self) -> int:
        return math.ceil(self.minutes / self.slice_min - 1e-9)

    @property
    def edges_min(self) -> list[float]:
        """When each slice starts, then when the last one ends. The last may be short."""
        starts_min = [self.start_min + i * self.slice_min for i in range(self.slice_count)]
        return [*starts_min, self.end_min]

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.minutes <= 0:
            raise ValueError(
                f'end ({self.end}) must come after start ({self.start}); 1 at night is "25:00"'
            )
        if self.minutes > DAY_MIN:
            raise ValueError("a period lasts 24 hours at most; bring end forward")
        return self


class NamedPeriod(Section):
    """One period of a whole day. `set` holds any other settings that differ in it."""

    name: Annotated[str, Field(min_length=1)]
    start: Clock
    end: Clock
    vehicles: Vehicles | None = None
    headways_min: Headways | None = None
    set: dict[str, Any] = Field(default_factory=dict)


class DayType(Section):
    """One type of day in a year. `set` holds any other settings that differ on it."""

    # It is part of file names and of trip_ids.
    name: Annotated[str, Field(pattern=r"^\w[\w -]*$", max_length=40)]
    date: Date
    days_a_year: Annotated[Positive, Field(le=366)]
    periods: tuple[NamedPeriod, ...] | None = None
    set: dict[str, Any] = Field(default_factory=dict)


class DemandSettings(Section):
    file: str | None = None
    form: Literal[
        "auto", "pairs", "matrix", "journeys", "counts", "taps", "stop-totals", "line-totals"
    ] = "auto"
    where: dict[str, Cells] = Field(default_factory=dict)
    scale: Number = 1
    days: Annotated[Positive, Field(le=3_660)] | None = None
    elasticity: Annotated[float, Field(ge=-5, le=0)] = -1
    date: Date | None = None
    dates: Dates = ()
    mean: bool = False
    columns: dict[str, str] = Field(default_factory=dict)
    rows: Literal["origins", "destinations"] | None = None
    sheet: str | None = None
    matrix: str | None = None
    mapping: str | None = None
    places: Literal["auto", "id", "code", "name"] = "auto"
    aliases: str | None = None
    unknown: Literal["error", "skip"] = "error"
    suppressed: Number | None = None
    interval_min: Annotated[Number, Field(ge=1, le=DAY_MIN)] | None = None
    shares: Numbers = ()
    mean_trip_km: Annotated[Positive, Field(le=2_000)] | None = None
    synthetic: bool = False
    adjusted: bool = False

    @property
    def chosen_dates(self) -> list[dt.date]:
        """The dates that `date` or `dates` asks for, in order."""
        return sorted({self.date} if self.date else set(self.dates))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.date and self.dates:
            raise ValueError("give date or dates, not both")
        if sum(self.shares) > 1 + 1e-6:
            raise ValueError(f"shares add up to {sum(self.shares):g}; make them 1 at most")
        return self


class ObservedSettings(Section):
    file: str | None = None
    trips: str | None = None
    held_out: Annotated[Number, Field(le=0.9)] = 0.2


class FileSettings(Section):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None


class FleetSettings(Section):
    vehicles: Vehicles | None = None
    capacity: Positive | None = None
    limit: Positive | None = None
    min_headway_min: Headway = 1
    max_headway_min: Headway | None = None
    max_headway_growth: Annotated[Number, Field(ge=1)] | None = None
    headways_min: Headways = ()
    load_cv: LoadCv = 0
    max_over_limit: Annotated[Number, Field(le=1)] | None = None
    capacity_confirmed: bool = False
    depot_min: Minutes = 0


class NamedFleet(Section):
    name: str
    vehicles: Vehicles | None = None
    modes: Texts = ()


class VehicleType(Section):
    name: str
    capacity: Positive
    limit: Positive | None = None
    vehicles: Vehicles | None = None
    cost: Number | None = None


class Ceiling(Section):
    name: str | None = None
    from_stop: str = Field(alias="from")
    to_stop: str = Field(alias="to")
    departures_per_hour: Number

    @property
    def label(self) -> str:
        return self.name or f"{self.from_stop} to {self.to_stop}"


# Nobody plans for so many times today's hours, so such a share was meant as a percentage.
_LEAST_PERCENT = 10


class Budget(Section):
    """The vehicle-hours that a plan may use, over all periods together."""

    of_today: Annotated[Positive, Field(le=100)] | None = None
    vehicle_hours: Positive | None = None

    @property
    def is_set(self) -> bool:
        return bool(self.of_today or self.vehicle_hours)

    @property
    def doubts(self) -> list[Note]:
        is_percent = (self.of_today or 0) >= _LEAST_PERCENT
        return [note("budget-as-percent", of_today=self.of_today)] if is_percent else []

    @model_validator(mode="after")
    def _one_way_to_give_it(self) -> Self:
        if self.of_today and self.vehicle_hours:
            raise ValueError("give of_today or vehicle_hours, not both")
        return self


class Costs(Section):
    vehicle: Number = 0.001
    refusal: Number = 0
    passenger_hour: Number = 0
    vehicle_hour: Number = 0
    vehicle_km: Number = 0
    change: Number = 0
    days_a_year: Annotated[Positive, Field(le=366)] | None = None
    currency: Annotated[str, Field(max_length=12)] = ""


class AssignmentSettings(Section):
    wait_factor: Annotated[Number, Field(le=10)] = 0.5
    boarding_penalty_min: Minutes = 5
    wait_weight: Weight = 1
    walk_weight: Weight = 1
    crowding: Literal["none", "bpr", "conical", "bpr-integral", "queue"] = "bpr"
    alpha: Number = 1
    beta: Annotated[Positive, Field(le=50)] = 2
    gap: Annotated[Positive, Field(lt=1)] = 1e-4
    max_passes: Annotated[Count, Field(ge=2)] = 1_000

    @model_validator(mode="after")
    def _rises_with_load(self) -> Self:
        if self.crowding in ("conical", "bpr-integral") and self.beta <= 1:
            raise ValueError(f'crowding = "{self.crowding}" needs a beta above 1')
        return self


class PlanningSettings(Section):
    method: Literal["search", "alternate", "exact", "timetable"] = "search"
    may: tuple[Literal["thin", "add", "shift", "shorten_span", "remove_line"], ...] = (
        "thin",
        "add",
        "shift",
    )
    keep_pull_outs: bool = True
    boarding: Literal["first-come", "proportional", "revenue"] = "first-come"
    max_rounds: Annotated[Count, Field(ge=1)] = 25
    max_evaluations: Count | None = None
    max_plans: Count | None = None
    time_limit_s: Positive | None = None
    keep_mean_wait: bool = False
    short_turns: Annotated[Count, Field(le=50)] = 0
    turn_back_stops: Texts = ()


class SimulationSettings(Section):
    walk_min: Annotated[Number, Field(le=120)] = 10
    follow: bool = False


class TimetableSettings(Section):
    coordinate: bool = True
    min_gap_min: Annotated[Number, Field(le=60)] | None = None
    interlining: bool | None = None
    dates: Dates = ()
    days_alike: bool = False

    @model_validator(mode="after")
    def _one_way_to_give_dates(self) -> Self:
        if self.dates and self.days_alike:
            raise ValueError("give dates or days_alike, not both")
        return self


class RunSettings(Section):
    threads: Annotated[Count, Field(le=1_024)] = 0


class ExportSettings(Section):
    """What a new GTFS feed must say, and tables do not."""

    agency_name: str = "Fleetline plan"
    agency_url: str = "https://example.com"
    timezone: str = "Etc/UTC"

    @property
    def stated_timezone(self) -> str | None:
        is_stated = "timezone" in self.model_fields_set
        return (
            self.timezone if is_stated and self.timezone in zoneinfo.available_timezones() else None
        )

    @property
    def faults(self) -> list[Note]:
        """Say which of these settings would make a feed invalid. They stop only an export."""
        faults = []
        zones = zoneinfo.available_timezones
        if self.timezone != "Etc/UTC" and self.timezone not in zones():
            near = [zone for zone in sorted(zones()) if zone.endswith(f"/{self.timezone.title()}")]
            nearest = near[:1] or close_names(self.timezone, zones())
            faults.append(note("export-timezone-unknown", timezone=self.timezone, nearest=nearest))
        if not re.fullmatch(r"https?://[^\s/?#]+\.[^\s/?#]+\S*", self.agency_url, re.IGNORECASE):
            faults.append(note("export-url-invalid", url=self.agency_url))
        return faults


class MapSettings(Section):
    tiles: str | None = None
    credit: str = ""

    @property
    def tile_origin(self) -> str:
        """The tile server, in the form that a page's content security policy needs."""
        found = _TILES.fullmatch(self.tiles or "")
        return found[1].replace("{s}", "*") if found else ""

    @model_validator(mode="after")
    def _is_an_address(self) -> Self:
        if self.tiles and not (self.tile_origin and all(f"{{{n}}}" in self.tiles for n in "zxy")):
            raise ValueError('write tiles like "https://example.com/{z}/{x}/{y}.png"')
        return self


class ReportSettings(Section):
    title: str | None = None
    distance: Literal["km", "miles"] = "km"


class PeopleSettings(Section):
    """Who lives and works where, and the agency's own policy on equity."""

    file: str | None = None
    columns: dict[str, Texts] = Field(default_factory=dict)
    groups: Texts = ()
    walk_m: Annotated[Positive, Field(le=5_000)] = 400
    frequent_min: Headway = 15
    reach_min: Annotated[Positive, Field(le=240)] = 45
    threshold: Annotated[Number, Field(le=1)] = 0.1
    major_change: Annotated[Positive, Field(le=1)] = 0.25
    keep_within_threshold: bool = False
    synthetic: bool = False

    @model_validator(mode="after")
    def _groups_can_be_told_apart(self) -> Self:
        names = [*self.groups, "id", "lat", "lon", "population", "jobs", "major_changes"]
        if twice := [name for name in self.groups if names.count(name) > 1]:
            raise ValueError(f"the name {twice[0]!r} is taken; give that group another")
        if self.keep_within_threshold and not self.groups:
            raise ValueError("keep_within_threshold needs groups; name them")
        return self


class Group(Section):
    name: str
    base_fare: Number = 0
    fare_per_km: Number = 0
    share: Annotated[Number, Field(le=1)] | None = None


EVERYONE = Group(name="all", base_fare=1, share=1)


class Settings(Section):
    """A whole scenario file."""

    network: NetworkSettings = NetworkSettings()
    zones: ZoneSettings = ZoneSettings()
    period: Period
    demand: DemandSettings = DemandSettings()
    observed: ObservedSettings = ObservedSettings()
    people: PeopleSettings = PeopleSettings()
    files: FileSettings = FileSettings()
    fleet: FleetSettings = FleetSettings()
    budget: Budget = Budget()
    costs: Costs = Costs()
    assignment: AssignmentSettings = AssignmentSettings()
    planning: PlanningSettings = PlanningSettings()
    simulation: SimulationSettings = SimulationSettings()
    timetable: TimetableSettings = TimetableSettings()
    run: RunSettings = RunSettings()
    export: ExportSettings = ExportSettings()
    map: MapSettings = MapSettings()
    report: ReportSettings = ReportSettings()
    groups: tuple[Group, ...] = ()
    fleets: tuple[NamedFleet, ...] = ()
    vehicle_types: tuple[VehicleType, ...] = ()
    ceilings: tuple[Ceiling, ...] = ()
    changes: tuple[Change, ...] = ()
    day_type: str | None = None  # which of the scenario's [[day_types]] these settings are of

    def as_written(self) -> dict[str, Any]:
        """Every setting as used, in the types of JSON."""
        every = self.model_dump(mode="json", by_alias=True)
        if not self.day_type:
            del every["day_type"]
        return every | {"changes": [change.given for change in self.changes]}

    def changing(self, section: str, **values: Any) -> Self:
        """A copy with some of one section's values replaced, which are not checked."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})

    @property
    def units(self) -> Units:
        return Units(self.costs.currency, self.report.distance)

    @property
    def fare_groups(self) -> tuple[Group, ...]:
        """The groups, or else one group whose refused boardings each lose 1."""
        return self.groups or (EVERYONE,)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        for key in ("groups", "fleets", "vehicle_types"):
            names = [item.name for item in getattr(self, key)]
            if twice := sorted({name for name in names if names.count(name) > 1}):
                raise ValueError(f"[[{key}]] has the name {twice[0]!r} twice; rename one")
        return self
