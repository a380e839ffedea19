"""What a planner has done on the live page, kept as the changes that a scenario file would have.

The page has one field for each thing, so a new value in a field replaces the change that it made
before. Changes are kept in an order in which they can be made: new lines, closed stops and demand
first, then each line's values, and last the cuts.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, ValidationError

from fleetline.changes.lookup import line_named, stops_named
from fleetline.changes.routes import short_turn, short_turn_id
from fleetline.errors import InputError
from fleetline.model.change import Change
from fleetline.model.network import NOT_RUN, Line, Network
from fleetline.model.outcome import Outcome
from fleetline.model.values import Number, Positive, Section, Vehicles

_ROUTE_KINDS = ("add_line", "close_stop", "scale_demand")
_KINDS = (*_ROUTE_KINDS, "line", "remove_line")
_PERCENT: TypeAdapter[float] = TypeAdapter(Annotated[Number, Field(le=10_000)])
_WANTED = {
    "int_parsing": "Give a whole number.",
    "greater_than": "Give more than {gt:,g}.",
    "greater_than_equal": "Give {ge:,g} or more.",
    "less_than_equal": "Give {le:,.0f} at most.",
}


class FieldInput(Section):
    """One field of the page, and what was put in it. No value takes an earlier one back."""

    key: Literal[
        "fleet", "limit", "demand_percent", "close", "reopen", "short_turn",
        "vehicles", "headway_min", "vehicle_type", "cut", "locked",
    ]  # fmt: skip
    line: str | None = None
    value: bool | str | tuple[str, ...] | None = None


class PageEdits(Section):
    changes: tuple[Change, ...] = ()
    fleet: Vehicles | None = None
    limit: Positive | None = None
    locked: frozenset[str] = frozenset()  # the lines that planning must leave as they run
    proposed: frozenset[str] = frozenset()  # the short turns that planning added

    @property
    def route_changes(self) -> tuple[Change, ...]:
        """The changes to where vehicles call and to who travels."""
        return tuple(change for change in self.changes if change.kind in _ROUTE_KINDS)

    @property
    def service_changes(self) -> tuple[Change, ...]:
        return tuple(change for change in self.changes if change.kind not in _ROUTE_KINDS)

    def named_by(self, kind: str) -> list[Any]:
        """List what the changes of one kind name, such as the stops that are closed."""
        return [getattr(change, kind) for change in self.changes if change.kind == kind]

    def after(self, given: FieldInput, network: Network) -> Self:
        """Take in one field, on a network that has the edits so far. Raises `InputError` for a
        value that cannot be."""
        try:
            return self._after(given, network)
        except ValidationError as error:
            fault = error.errors()[0]
            wanted = _WANTED.get(fault["type"], "Give a number, with a point for decimals.")
            raise InputError(wanted.format(**fault.get("ctx", {}))) from None

    def as_planned(self, outcome: Outcome) -> Self:
        """Take in the service of a plan that was made from these edits."""
        scenario, plan = outcome.scenario, outcome.plan
        types = dict(enumerate(kind.name for kind in scenario.settings.vehicle_types))
        edits = self._with(proposed=self.proposed | scenario.proposed)
        for i, line in enumerate(scenario.network.lines):
            if line.id in scenario.proposed and line.part_of:
                edits = edits._adding(short_turn(scenario.network, line.id, *line.part_of))
            headway_min = float(plan.headway_min[i])
            if headway_min == NOT_RUN:
                if line.headway_min != NOT_RUN:
                    edits = edits._cutting(line.id)
                continue
            if headway_min != line.headway_min:
                edits = edits._with_values(line.id, headway_min=headway_min, vehicles=None)
            type_name = types.get(int(plan.vehicle_type[i]), line.vehicle_type)
            if type_name != line.vehicle_type:
                edits = edits._with_values(line.id, vehicle_type=type_name, limit=None)
        return edits

    def _after(self, given: FieldInput, network: Network) -> Self:
        key = given.key
        value = None if given.value == "" else given.value
        stops = value if isinstance(value, tuple) else ()
        if key == "close":
            return self._closing(stops, network)
        if key == "reopen":
            return self._without(lambda change: change.close_stop in stops)
        if key == "demand_percent":
            return self._scaling(100 if value is None else _PERCENT.validate_python(value))
        if given.line is None and key in ("fleet", "limit"):
            return self._with(**{key: value})
        line = network.lines[line_named(network, given.line or "")]
        if key == "short_turn":
            return self._with_short_turn(line, stops, network)
        if key == "locked":
            return self._with(locked=self.locked | {line.id} if value else self.locked - {line.id})
        if key == "cut" and value:
            return self._cutting(line.id)
        if key == "cut":
            return self._without(lambda change: change.remove_line == line.id)
        values: dict[str, Any] = {key: value or None}
        if key in ("vehicles", "headway_min"):  # Either takes the place of the other.
            values = {"vehicles": None, "headway_min": None} | values
        return self._with_values(line.id, **values)

    def _closing(self, names: tuple[str, ...], network: Network) -> Self:
        stops = [stop for name in names for stop in stops_named(network, name)]
        ids = [network.places.id[stop] for stop in stops if stop in network.served_stops]
        if not ids:
            raise InputError("No line calls there now. Name another stop.")
        return self._adding(*(Change(close_stop=stop) for stop in ids))

    def _scaling(self, percent: float) -> Self:
        unscaled = self._without(lambda change: change.kind == "scale_demand")
        return unscaled if percent == 100 else unscaled._adding(Change(scale_demand=percent / 100))

    def _with_short_turn(self, line: Line, ends: tuple[str, ...], network: Network) -> Self:
        """It starts at the headway of the line that it runs along."""
        if len(set(ends)) != 2 or len(ends) != 2:
            raise InputError("Pick two different stops.")
        name = short_turn_id(line.id, {other.id for other in network.lines} | network.idle_lines)
        headway_min = line.max_headway_min if line.headway_min == NOT_RUN else line.headway_min
        added = self._adding(short_turn(network, name, line.id, *ends))
        return added._with_values(name, headway_min=headway_min)

    def _cutting(self, line: str) -> Self:
        """A short turn that was added here goes without trace, unless another runs along it."""
        has_another = any(change.along == line for change in self.changes)
        if has_another or line not in self.named_by("add_line"):
            return self._adding(Change(remove_line=line))
        gone = self._without(lambda change: line in (change.add_line, change.line))
        return gone._with(locked=self.locked - {line}, proposed=self.proposed - {line})

    def _with_values(self, line: str, **values: Any) -> Self:
        """Merge some values into the line's one change. None takes a value back."""
        earlier = next((c.given for c in self.changes if c.line == line), {"line": line})
        merged = {key: value for key, value in (earlier | values).items() if value is not None}
        others = self._without(lambda change: change.line == line)
        return others._adding(Change.model_validate(merged)) if len(merged) > 1 else others

    def _adding(self, *changes: Change) -> Self:
        distinct = dict.fromkeys((*self.changes, *changes))
        return self._with(
            changes=sorted(distinct, key=lambda c: (_KINDS.index(c.kind), c.line or ""))
        )

    def _without(self, is_dropped: Callable[[Change], bool]) -> Self:
        return self._with(changes=[change for change in self.changes if not is_dropped(change)])

    def _with(self, **values: Any) -> Self:
        return self.model_validate(dict(self) | values)
