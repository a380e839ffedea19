"""The keys of a change to a scenario, and which of them go together."""

from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, model_validator

from fleetline.model.clock import clock_minutes
from fleetline.model.text import listed
from fleetline.model.values import (
    MAX_MINUTES,
    Clock,
    Headway,
    LineId,
    ListOfMinutes,
    LoadCv,
    Minutes,
    Number,
    Positive,
    Section,
    StopId,
    Texts,
    Vehicles,
)

# How far a closed stop's passengers walk by default. It takes about six minutes, and reaches the
# next stop at the usual spacing of a town's buses.
DEFAULT_WALK_M = 500.0


class LineValues(Section):
    """The columns of the lines table."""

    name: str | None = None
    headway_min: Headway | None = None
    vehicles: Annotated[Vehicles, Field(ge=1)] | None = None
    min_headway_min: Headway | None = None
    max_headway_min: Headway | None = None
    round_trip_min: Annotated[Positive, Field(le=100 * MAX_MINUTES)] | None = None
    layover_min: Minutes | None = None
    empty_min: Minutes | None = None
    capacity: Positive | None = None
    limit: Positive | None = None
    load_cv: LoadCv | None = None
    fixed: bool | None = None
    optional: bool | None = None
    mode: str | None = None
    fleet: str | None = None
    vehicle_type: str | None = None
    vehicle_types: Texts | None = None


_OF_A_LINE = (*LineValues.model_fields, "first", "last", "locked")
# Each way to change a route, with the other keys that it takes.
_KEYS_OF_ROUTE = {
    "extend_to": ("from", "minutes"),
    "cut_back_to": ("instead_of", "walk_m"),
    "via": ("from", "to", "minutes", "walk_m"),
}
_OF_A_ROUTE = {key for edit, keys in _KEYS_OF_ROUTE.items() for key in (edit, *keys)}
_KEYS_OF_CHANGE = {
    "remove_line": ("between",),
    "close_stop": ("walk_m",),
    "line": (*_OF_A_LINE, "between", "shift_min", "keep_span", *_OF_A_ROUTE),
    "add_line": (*_OF_A_LINE, "along", "from", "to", "stops", "minutes", "one_way"),
    "scale_demand": ("origins", "destinations", "near", "within_m"),
    "remove_trips": (),
    "add_stop": ("name", "lat", "lon"),
    "add_demand": ("at", "like"),
}
# A change that edits a line's trips may have only these keys.
_OF_A_BAND = ("line", "remove_line", "between", "headway_min", "shift_min", "keep_span", "locked")


class Change(LineValues):
    """An entry of [[changes]]. It is of one kind, which is named by a key of its own."""

    remove_line: LineId | None = None
    close_stop: str | None = None
    walk_m: Annotated[Number, Field(le=5_000)] | None = None
    line: LineId | None = None
    add_line: LineId | None = None
    along: LineId | None = None
    from_stop: str | None = Field(default=None, alias="from")
    to_stop: str | None = Field(default=None, alias="to")
    stops: Texts | None = None
    minutes: ListOfMinutes | None = None
    one_way: bool | None = None
    extend_to: Annotated[Texts, Field(min_length=1)] | None = None
    cut_back_to: str | None = None
    instead_of: str | None = None
    via: Texts | None = None
    add_stop: StopId | None = None
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    add_demand: Number | None = None
    at: str | None = None
    like: str | None = None
    scale_demand: Number | None = None
    origins: Texts | None = None
    destinations: Texts | None = None
    near: str | None = None
    within_m: Number | None = None
    first: Clock | None = None
    last: Clock | None = None
    between: tuple[Clock, Clock] | None = None
    shift_min: Annotated[float, Field(ge=-720, le=720)] | None = None
    keep_span: bool | None = None
    remove_trips: Annotated[Texts, Field(min_length=1)] | None = None
    locked: bool | None = None
    periods: Texts | None = None

    @property
    def sets_span(self) -> bool:
        return bool(self.first or self.last)

    @property
    def edits_trips(self) -> bool:
        return bool(self.between or self.remove_trips) or self.shift_min is not None

    @property
    def edits_route(self) -> bool:
        return bool(self.extend_to or self.cut_back_to) or self.via is not None

    @property
    def edits_feed(self) -> bool:
        """Whether it is made on a feed's trips, before the changes that alter the network."""
        return self.sets_span or self.edits_trips or self.edits_route or bool(self.add_stop)

    @property
    def between_s(self) -> tuple[int, int]:
        """The seconds from which, and before which, it edits trips. By default that is all day."""
        start, end = self.between or ("00:00", "48:00")
        return round(60 * clock_minutes(start)), round(60 * clock_minutes(end))

    @property
    def longest_walk_m(self) -> float:
        return DEFAULT_WALK_M if self.walk_m is None else self.walk_m

    def holds_in(self, period: str | None) -> bool:
        return self.periods is None or period in self.periods

    @property
    def kind(self) -> str:
        return next(kind for kind in _KEYS_OF_CHANGE if getattr(self, kind) is not None)

    @property
    def given(self) -> dict[str, Any]:
        """The keys and values, as a scenario file has them."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        keys = self.given.keys() - {"periods"}
        if len(kinds := keys & _KEYS_OF_CHANGE.keys()) != 1:
            raise ValueError(f"give each change just one of {listed(_KEYS_OF_CHANGE)}")
        (kind,) = kinds
        if stray := sorted(keys - {kind, *_KEYS_OF_CHANGE[kind]}):
            raise ValueError(f"{listed(stray)} does not go with {kind}; remove it")
        if kind == "line" and len(keys) == 1:
            raise ValueError("say what changes on the line, as in headway_min = 10")
        if {"headway_min", "vehicles"} <= keys:
            raise ValueError("give headway_min or vehicles, not both")
        route = keys & {"along", "from", "to", "stops", "minutes"}
        if kind == "add_line" and route not in (
            {"along", "from", "to"},
            {"stops"},
            {"stops", "minutes"},
        ):
            raise ValueError("give add_line either along, from and to, or stops")
        if kind == "line" and keys & _OF_A_ROUTE:
            self._check_edit_of_route()
        if ("lat" in keys) != ("lon" in keys):
            raise ValueError("lat and lon go together")
        if kind == "add_stop" and self.periods:
            raise ValueError("a stop is added for the whole day; remove periods")
        if kind == "add_demand" and not self.at:
            raise ValueError('say where the journeys start and end, as in at = "HOSP"')
        if ("near" in keys) != ("within_m" in keys):
            raise ValueError("near and within_m go together")
        if self.periods == ():
            raise ValueError("periods is empty; name some, or leave it out to mean all")
        if self.keep_span is not None and not self.edits_trips:
            raise ValueError("keep_span goes with between or shift_min; remove it")
        if self.edits_trips:
            self._check_edit_of_trips()
        if self.first and self.last and clock_minutes(self.first) > clock_minutes(self.last):
            raise ValueError(
                f"first ({self.first}) is after last ({self.last}); write a time after midnight "
                'like "25:00"'
            )
        return self

    def _check_edit_of_route(self) -> None:
        keys = self.given.keys() & _OF_A_ROUTE
        if len(edits := keys & _KEYS_OF_ROUTE.keys()) != 1:
            raise ValueError(f"give a change of route just one of {listed(_KEYS_OF_ROUTE)}")
        (edit,) = edits
        if stray := sorted(keys - {edit, *_KEYS_OF_ROUTE[edit]}):
            raise ValueError(f"{listed(stray)} does not go with {edit}; remove it")
        if edit == "via" and not {"from", "to"} <= keys:
            raise ValueError(
                "via needs from and to: the stops where the line leaves its route and rejoins it"
            )

    def _check_edit_of_trips(self) -> None:
        edit = "remove_trips" if self.remove_trips else "between" if self.between else "shift_min"
        if stray := sorted(self.given.keys() - {edit, *_OF_A_BAND}):
            raise ValueError(
                f"{listed(stray)} does not go with {edit}; give it a change of its own"
            )
        if self.line and self.between and not self.headway_min and self.shift_min is None:
            raise ValueError("between needs headway_min, or shift_min, or both")
        if self.headway_min and not self.between:
            raise ValueError("headway_min goes with shift_min only in a band; add between")
        if self.between and self.between_s[0] >= self.between_s[1]:
            raise ValueError(
                f"between ends at {self.between[1]}, which is not after its start; write a time "
                'after midnight like "25:00"'
            )


class PlanEdit(NamedTuple):
    """A change of trips that a plan makes, with the id of the line in whose row it is stored."""

    line: str
    change: Change
