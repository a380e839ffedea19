"""Read what a planner puts in one field of the live page, and take it into the page's edits."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter, ValidationError

from fleetline.errors import InputError
from fleetline.live.bands import with_band, without_band
from fleetline.live.drawing import TOOLS, Click, with_clicks, with_journeys, with_stop_named
from fleetline.live.edits import LinePeriod, PageEdits, cells_of, in_periods
from fleetline.live.workbench import Draft
from fleetline.model.change import Change
from fleetline.model.network import NOT_RUN, Line
from fleetline.model.settings import Budget
from fleetline.model.study import Study
from fleetline.model.values import Headway, Number, Positive, Section, Vehicles
from fleetline.service.changes.lookup import NotRunningError, line_named, stops_named
from fleetline.service.changes.patterns import part_of_line, short_turn, short_turn_id
from fleetline.service.changes.whole_day import both_ways

_PERCENT: TypeAdapter[float] = TypeAdapter(Annotated[Number, Field(le=10_000)])
_HEADWAY: TypeAdapter[float] = TypeAdapter(Headway, config={"allow_inf_nan": False})
_SETTINGS: dict[str, TypeAdapter[Any]] = {
    "fleet": TypeAdapter(Vehicles | None),
    "limit": TypeAdapter(Positive | None),
}
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)? ?%?")
_NO_SERVICE = ("0", "-", "\u2013")  # as a headway
_WANTED = {
    "int_parsing": "Give a whole number.",
    "greater_than": "Give more than {gt:,g}.",
    "greater_than_equal": "Give {ge:,g} or more.",
    "less_than_equal": "Give {le:,.0f} at most.",
    "value_error": "{error}.",
}


class FieldInput(Section):
    """One field of the page, and what was put in it. An empty value clears the field. A line's
    field that names no period is for all of them."""

    key: Literal[
        "fleet", "limit", "budget", "may_spend", "demand_percent", "close", "reopen", "short_turn",
        "vehicles", "headway_min", "vehicle_type", "first", "last", "cut", "locked",
        "extend", "extend_on", "divert", "cut_back", "draw", "stop_name", "journeys",
        "band", "drop_band",
    ]  # fmt: skip
    line: str | None = None
    period: str | None = None
    stop: str | None = None  # one that the page has added
    value: bool | str | tuple[str, ...] | None = None
    clicks: tuple[Click, ...] = ()
    replaces: tuple[str, ...] | None = None  # the times that a band of the page's had until now


def with_input(draft: Draft, given: FieldInput, published: Mapping[LinePeriod, float]) -> PageEdits:
    """Return a draft's edits with one more field taken in. `published` has the headways that cells
    show for a feed's own trips.

    Raises `InputError` for a value that cannot be.
    """
    value = None if given.value == "" else given.value
    if isinstance(value, str) and given.key not in ("stop_name", "vehicle_type"):
        value = _as_typed(value)
    try:
        if given.key in TOOLS:
            line = "" if given.key == "draw" else _line_id(given.line or "", draft.study)
            return with_clicks(draft.edits, draft.study, given.key, line, given.clicks)
        if given.stop is not None:
            with_value = with_stop_named if given.key == "stop_name" else with_journeys
            return with_value(draft.edits, given.stop, None if value is None else str(value))
        if given.line is None:
            return _with_study_input(draft.edits, given.key, value, draft.base)
        return _with_line_input(draft, given, value, published)
    except ValidationError as error:
        fault = error.errors()[0]
        wanted = _WANTED.get(fault["type"], "Give a number, with a point for decimals.")
        raise InputError(wanted.format(**fault.get("ctx", {}))) from None


def _as_typed(text: str) -> str:
    """Take out the commas of a number that is written as the page prints it. Any other comma may be
    a decimal one, and is left to be refused."""
    return text.replace(",", "") if _THOUSANDS.fullmatch(text) else text


def _with_study_input(edits: PageEdits, key: str, value: Any, base: Study) -> PageEdits:
    if key in _SETTINGS:
        return replace(edits, **{key: _SETTINGS[key].validate_python(value)})
    if key == "budget":
        return replace(edits, budget=None if value is None else _budget(str(value)))
    if key == "may_spend":
        return replace(edits, may_spend=bool(value))
    if key == "demand_percent":
        percent = 100 if value is None else _percent(str(value))
        unscaled = edits.without(lambda change: change.kind == "scale_demand")
        scaling = Change(scale_demand=round(percent / 100, 12))
        return unscaled if percent == 100 else unscaled.adding(scaling)
    if key == "close":
        return edits.adding(*(Change(close_stop=stop) for stop in _served(_texts(value), base)))
    if key == "reopen":
        return edits.without(lambda change: change.close_stop in _texts(value))
    raise InputError("Name a line.")


def _with_line_input(
    draft: Draft, given: FieldInput, value: Any, published: Mapping[LinePeriod, float]
) -> PageEdits:
    edits, base, key = draft.edits, draft.base, given.key
    line = _line_id(given.line or "", base)
    if key in ("band", "drop_band"):
        edits = without_band(edits, line, given.replaces)
        return with_band(edits, _band(line, _texts(value)), base) if key == "band" else edits
    if key in ("first", "last"):
        span = {name: v for name, v in (edits.span_of(line) | {key: value}).items() if v}
        edits = edits.without(lambda change: change.line == line)
        # A plan's bands were made for the old span, and may have no trips left to copy.
        ids = both_ways(base.periods, line)
        edits = replace(edits, planned=tuple(e for e in edits.planned if e.line not in ids))
        return edits.adding(Change(line=line, **span)) if span else edits
    cells = {
        cell: unedited
        for cell, unedited in cells_of(base).items()
        if cell.line == line and given.period in (None, cell.period)
    }
    if not cells:
        raise InputError("The line has no trips then. Move its first or last trip to give it some.")
    if key == "short_turn":
        return _with_short_turn(edits, line, _texts(value), draft.study)
    if (key == "cut" and value) or (key == "headway_min" and value in _NO_SERVICE):
        return edits.cutting(cells, base)
    if key in ("cut", "headway_min", "vehicles"):
        edits = replace(edits, cut=edits.cut.difference(cells))
    for cell, unedited in cells.items():
        edits = edits.with_values(cell, **_values(key, value, unedited, published.get(cell)))
    return edits


def _values(key: str, value: Any, unedited: Line, published_min: float | None) -> dict[str, Any]:
    """Return what a field sets in a cell, and with None for what it clears."""
    if key == "cut":
        return {}
    if key == "locked":
        return {"locked": None if bool(value) == unedited.locked else bool(value)}
    if key in ("vehicle_type", "limit"):
        return {"vehicle_type": None, "limit": None, key: value}
    if key not in ("headway_min", "vehicles"):
        raise InputError("That is not set for one line.")
    # Typing the headway that the page showed must bring back the feed's trips.
    given_min = unedited.headway_min
    shown_min = published_min if unedited.keeps_trips(given_min or NOT_RUN) else given_min
    # The planner has decided on this cell, so a plan is for the rest.
    locked = True if value is not None and not unedited.locked else None
    if (
        key == "headway_min"
        and value
        and shown_min
        and _HEADWAY.validate_python(value) == round(shown_min, 1)
    ):
        value = None
    return {"headway_min": None, "vehicles": None, key: value, "locked": locked}


def _percent(text: str) -> float:
    return _PERCENT.validate_python(text.removesuffix("%").strip())


def _band(line: str, cells: tuple[str, ...]) -> Change:
    """Read a row of a line's bands: from, to, headway and shift."""
    start, end, headway, shift = (*cells, "", "", "", "")[:4]
    if not (start and end and (headway or shift)):
        raise InputError("Give the two times, and a headway or a shift.")
    values = {"line": line, "between": (start, end), "headway_min": headway, "shift_min": shift}
    return Change.model_validate({key: value for key, value in values.items() if value})


def _budget(text: str) -> Budget:
    if text.endswith("%"):
        return Budget(of_today=round(_percent(text) / 100, 12))
    return Budget.model_validate({"vehicle_hours": text})


def _texts(value: Any) -> tuple[str, ...]:
    return value if isinstance(value, tuple) else ()


def _line_id(name: str, study: Study) -> str:
    """Return the id of a line that some period has."""
    errors = []
    for period in study.periods:
        try:
            return period.network.lines[line_named(period.network, name)].id
        except NotRunningError as error:
            errors.append(error)
    raise errors[0]


def _served(names: tuple[str, ...], study: Study) -> list[str]:
    """Return the ids of the stops with these names at which a line calls in some period."""
    ids: list[str] = []
    for name in names:
        errors = []
        for network in (period.network for period in study.periods):
            try:
                stops = stops_named(network.places, name)
                ids += [network.places.id[stop] for stop in stops if stop in network.served_stops]
            except InputError as error:
                errors.append(error)
        if len(errors) == len(study.periods):
            raise errors[0]
    if not ids:
        raise InputError("No line calls there now. Name another stop.")
    return ids


def _with_short_turn(edits: PageEdits, line: str, ends: tuple[str, ...], now: Study) -> PageEdits:
    """Add a short turn in the periods in which its line joins both stops, at its headway."""
    if len(set(ends)) != 2 or len(ends) != 2:
        raise InputError("Pick two different stops.")
    if any(
        (turn.along, {turn.from_stop, turn.to_stop}) == (line, {*ends}) for turn in edits.network
    ):
        return edits  # It is there already, as after a double click.
    networks = {period.name: period.network for period in now.periods}
    taken = {other.id for network in networks.values() for other in network.lines}
    name = short_turn_id(line, taken.union(*(network.idle_lines for network in networks.values())))
    headways_min = {}
    for cell, full in cells_of(now).items():
        network = networks[cell.period]
        if cell.line != line or not all(end in network.places.index for end in ends):
            continue
        stops = ([network.places.index[end]] for end in ends)
        if part_of_line(network, line_named(network, line), *stops):
            runs = full.headway_min not in (None, NOT_RUN)
            headways_min[cell.period] = full.headway_min if runs else full.max_headway_min
    if not headways_min:
        raise InputError(f"Line {line} does not run between those stops. Pick two of its own.")
    periods = [*headways_min]
    turn = short_turn(networks[periods[0]], name, line, *ends)
    edits = edits.adding(in_periods(turn, periods, [*networks]))
    for period, headway_min in headways_min.items():
        edits = edits.with_values(LinePeriod(name, period), headway_min=round(headway_min or 0, 1))
    return edits
