"""Give a line other values, by the same rules as the lines table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fleetline.errors import InputError
from fleetline.model.change import Change, LineValues
from fleetline.model.network import NOT_RUN, Line, Pattern
from fleetline.model.settings import DEFAULT_MAX_HEADWAY_MIN, Settings
from fleetline.model.text import listed
from fleetline.service.vehicles.round_trips import running_min


def with_values(line: Line, values: LineValues, settings: Settings) -> Line:
    """Set all the values but `vehicles`, which can be set only once the round trip is known."""
    new: dict[str, Any] = {
        name: value
        for name in LineValues.model_fields.keys() - {"vehicles", "empty_min"}
        if (value := getattr(values, name)) is not None
    }
    if isinstance(values, Change) and values.locked is not None:
        new["locked"] = values.locked
    types = {kind.name: kind for kind in settings.vehicle_types}
    _check_named("vehicle_types", [values.vehicle_type, *(values.vehicle_types or ())], [*types])
    _check_named("fleets", [values.fleet], [fleet.name for fleet in settings.fleets])
    if kind := types.get(values.vehicle_type or ""):
        new |= {"capacity": kind.capacity, "limit": kind.limit or kind.capacity}
    elif values.capacity and line.limit == line.capacity and not settings.fleet.limit:
        new.setdefault("limit", values.capacity)
    if (values.capacity or values.limit) and not kind:
        new["vehicle_type"] = ""
    if values.round_trip_min:
        new["empty_min"] = None
    if values.empty_min is not None:
        new["given_empty_min"] = values.empty_min
    # A bound that nobody set grows to take in the line's own headway.
    has_bound = settings.fleet.max_headway_min or line.max_headway_min < DEFAULT_MAX_HEADWAY_MIN
    if values.headway_min and not has_bound:
        new.setdefault("max_headway_min", max(line.max_headway_min, values.headway_min))
    # An uneven line's headway is only a mean, so even that figure asks for new, even trips.
    if isinstance(values, Change) and values.headway_min and line.published:
        new["published"] = line.published._replace(is_evened=not line.published.is_even)
    return replace(line, **new)


def on_new_route(line: Line, old: Sequence[Pattern], new: Sequence[Pattern]) -> Line:
    """Mark a line as rerouted. If its cycle time was given, that changes by its running time."""
    longer_min = running_min(new) - running_min(old) if line.empty_min is None else 0.0
    return replace(line, has_own_shapes=True, round_trip_min=line.round_trip_min + longer_min)


def new_line(name: str, like: Line, settings: Settings) -> Line:
    """Make an optional line that does not run yet, with another's kind of vehicle."""
    fleet = settings.fleet
    return Line(
        id=name,
        name=name,
        round_trip_min=0.0,
        headway_min=NOT_RUN,
        min_headway_min=fleet.min_headway_min,
        max_headway_min=fleet.max_headway_min or DEFAULT_MAX_HEADWAY_MIN,
        capacity=like.capacity,
        limit=like.limit,
        load_cv=like.load_cv,
        mode=like.mode,
        fleet=like.fleet,
        vehicle_type=like.vehicle_type,
        vehicle_types=like.vehicle_types,
        empty_min=0.0,
        optional=True,
        layover_min=settings.network.layover_min,
    )


def _check_named(section: str, names: list[str | None], known: list[str]) -> None:
    if unknown := [name for name in names if name and name not in known]:
        there = f" It has {listed(map(repr, known))}." if known else ""
        raise InputError(
            f"[[{section}]] has no {unknown[0]!r}. Add it there, or correct it.{there}"
        )
