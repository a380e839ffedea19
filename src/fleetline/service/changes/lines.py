"""The changes to lines and stops. Each is resolved against a network, and then applied.

A line that is cut stays in the network with no service, so that every line keeps its number.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fleetline.errors import InputError
from fleetline.model.change import Change
from fleetline.model.network import NO_SERVICE, NOT_RUN, Line, Network, Pattern
from fleetline.model.notes import note
from fleetline.model.plan import headway_for, line_faults
from fleetline.model.scenario import Scenario
from fleetline.service.changes.line_values import new_line, with_values
from fleetline.service.changes.lookup import NotRunningError, line_named, stops_named
from fleetline.service.changes.routes import part_of_line, through_stops, without_closed
from fleetline.service.vehicles.round_trips import (
    fixed_both_ways,
    too_short_round_trips,
    with_round_trips,
)

# A change of only these keys leaves every round trip as it is, and so is quick to make.
_SERVICE_KEYS = {
    *("line", "periods", "name", "headway_min", "vehicles", "optional", "locked"),
    *("vehicle_type", "capacity", "limit", "first", "last"),
}


@dataclass(frozen=True)
class RemoveLine:
    line: int
    is_done: bool  # With `between`, its trips have left the feed already.

    @classmethod
    def resolve(cls, change: Change, network: Network) -> Self:
        return cls(line_named(network, change.remove_line or ""), change.edits_trips)

    def apply(self, scenario: Scenario) -> Scenario:
        if self.is_done:
            return scenario
        lines = list(scenario.network.lines)
        lines[self.line] = _cut(lines[self.line])
        return with_routes(scenario, lines, scenario.network.patterns)


@dataclass(frozen=True)
class CloseStop:
    """Vehicles pass the stops, or turn before them at a line's end. A line that is left with no
    ride is cut."""

    stops: frozenset[int]
    walk_m: float

    @classmethod
    def resolve(cls, change: Change, network: Network) -> Self:
        try:
            stops = stops_named(network, change.close_stop or "")
        except InputError as error:
            raise NotRunningError(*error.problems) from None
        if not np.isin(stops, network.served_stops).any():
            raise NotRunningError(
                f"no line calls at {change.close_stop!r} in this period. Name another stop."
            )
        return cls(frozenset(stops), change.longest_walk_m)

    def apply(self, scenario: Scenario) -> Scenario:
        network = scenario.network
        closed = {**network.closed_stops, **dict.fromkeys(self.stops, self.walk_m)}
        lines, patterns = [], []
        for number, line in enumerate(network.lines):
            given = _patterns_of(network, number)
            if all(self.stops.isdisjoint(pattern.stops.tolist()) for pattern in given):
                lines.append(line)
                patterns += given
                continue
            left = without_closed(closed, given)
            if line.published and all(pattern.published for pattern in left):
                line = replace(line, published=line.published._replace(has_closed_stop=True))
            else:
                line = replace(line, published=None)
            lines.append(line if left else _cut(line))
            patterns += left or given
        scenario = replace(scenario, network=replace(network, closed_stops=closed))
        return with_routes(scenario, lines, patterns)


@dataclass(frozen=True)
class AlterLine:
    line: int
    values: Change

    @classmethod
    def resolve(cls, change: Change, network: Network) -> Self:
        if change.edits_feed and change.line in network.idle_lines:
            raise NotRunningError(
                f"route {change.line!r} makes no line of its own in any period. To change its "
                "trips, widen a period so that it has one of them."
            )
        line = line_named(network, change.line or "")
        if network.lines[line].span == NO_SERVICE and not change.edits_feed:
            raise NotRunningError(
                f"line {change.line} has no trip left in this period. Widen its first and last."
            )
        return cls(line, change)

    def apply(self, scenario: Scenario) -> Scenario:
        network = scenario.network
        was = network.lines[self.line]
        if was.span == NO_SERVICE:
            return scenario
        if self.values.edits_trips:
            return self._locked_within_band(scenario)
        if was.is_cut and not without_closed(
            network.closed_stops, _patterns_of(network, self.line)
        ):
            return scenario.with_notes(note("line-stays-cut", lines=network.names_at([self.line])))
        lines = list(network.lines)
        lines[self.line] = with_values(was, self.values, scenario.settings)
        if self.values.given.keys() <= _SERVICE_KEYS and was.headway_min != NOT_RUN:
            scenario = replace(scenario, network=network.with_lines(lines))
        else:
            scenario = with_routes(scenario, lines, network.patterns)
        scenario = _completed(scenario, self.line, self.values)
        if was.is_cut and not scenario.network.lines[self.line].is_cut:
            return scenario.with_notes(
                note("line-brought-back", lines=network.names_at([self.line]))
            )
        return scenario

    def _locked_within_band(self, scenario: Scenario) -> Scenario:
        """The feed's trips have been edited already, so only a lock is left to set."""
        (start_s, end_s), (from_s, until_s) = scenario.settings.period.span_s, self.values.between_s
        if self.values.locked is None or until_s <= start_s or end_s <= from_s:
            return scenario
        lines = list(scenario.network.lines)
        lines[self.line] = replace(lines[self.line], locked=self.values.locked)
        return replace(scenario, network=scenario.network.with_lines(lines))


@dataclass(frozen=True)
class AddLine:
    name: str
    values: Change
    patterns: Sequence[Pattern]
    like: int  # the line whose kind of vehicle it takes
    part_of: tuple[str, str, str] | None = None

    @classmethod
    def resolve(cls, change: Change, network: Network) -> Self:
        name = change.add_line or ""
        if name in {line.id for line in network.lines}:
            raise InputError(f"there is a line {name!r} already. Give the new one another id.")
        if change.along is None:
            stops = [stops_named(network, stop) for stop in change.stops or ()]
            if len(stops) < 2:
                raise InputError("a line needs two stops or more. Add some.")
            one_way = bool(change.one_way)
            patterns = through_stops(network, stops, change.minutes or (), one_way=one_way)
            return cls(
                name, change, patterns, _commonest_line(network, np.concatenate(stops).tolist())
            )
        parent = line_named(network, change.along)
        ends = change.from_stop or "", change.to_stop or ""
        patterns = part_of_line(network, parent, *(stops_named(network, end) for end in ends))
        if not patterns:
            raise NotRunningError(
                f"line {change.along} does not run between {ends[0]!r} and {ends[1]!r}. Name two "
                "of its stops."
            )
        if change.one_way:
            patterns = patterns[:1]
        return cls(name, change, patterns, parent, (network.lines[parent].id, *ends))

    def apply(self, scenario: Scenario) -> Scenario:
        network = scenario.network
        number = len(network.lines)
        patterns = without_closed(network.closed_stops, self.patterns)
        if not patterns:
            raise InputError(f"line {self.name} has no ride between open stops. Name other stops.")
        patterns = [replace(pattern, line=number) for pattern in patterns]
        patterns.sort(key=lambda pattern: pattern.id)
        scenario = with_routes(
            scenario, [*network.lines, self._line(scenario)], [*network.patterns, *patterns]
        )
        scenario = _completed(scenario, number, self.values)
        if closed := self._closed_stops_named(network):
            stops = [stop for name in closed for stop in stops_named(network, name)]
            return scenario.with_notes(
                note(
                    "new-line-skips-closed-stops",
                    lines=scenario.network.names_at([number]),
                    stops=network.places.names_at(stops),
                    line=self.name,
                    closed=closed,
                )
            )
        return scenario

    def _line(self, scenario: Scenario) -> Line:
        settings, like = scenario.settings, scenario.network.lines[self.like]
        if not self.part_of and (capacity := settings.fleet.capacity):
            limit = settings.fleet.limit or capacity
            like = replace(like, capacity=capacity, limit=limit, vehicle_type="")
        runs = bool(self.values.headway_min or self.values.vehicles)
        line = replace(new_line(self.name, like, settings), optional=not runs, part_of=self.part_of)
        return with_values(line, self.values, settings)

    def _closed_stops_named(self, network: Network) -> list[str]:
        named = self.part_of[1:] if self.part_of else self.values.stops or ()
        return [
            name for name in named if network.closed_stops.keys() >= set(stops_named(network, name))
        ]


def _cut(line: Line) -> Line:
    return replace(line, headway_min=NOT_RUN, optional=False)


def _patterns_of(network: Network, line: int) -> list[Pattern]:
    return [pattern for pattern in network.patterns if pattern.line == line]


def _commonest_line(network: Network, stops: list[int]) -> int:
    """Return the line that leaves some stops most often, or the first line if none does."""
    segments = network.segments
    calls = Counter(segments.line[np.isin(segments.from_stop, stops)].tolist() or [0])
    return int(calls.most_common(1)[0][0])


def with_routes(scenario: Scenario, lines: Sequence[Line], patterns: Sequence[Pattern]) -> Scenario:
    """Put in new lines and patterns, and work out every round trip again."""
    network = scenario.network
    worked_out, notes = fixed_both_ways(with_round_trips(lines, patterns, network.places))
    network = replace(network, lines=worked_out, patterns=tuple(patterns))
    return replace(scenario, network=network).with_notes(*notes)


def _completed(scenario: Scenario, number: int, values: Change) -> Scenario:
    """Once a line's round trip is known, turn its `vehicles` into a headway, and check it."""
    network = scenario.network
    lines = list(network.lines)
    line = lines[number]
    if values.vehicles:
        most = math.ceil(line.round_trip_min / line.min_headway_min)
        if values.vehicles > most:
            raise InputError(
                f"line {line.id} can use {most:,} vehicles at most, since its min_headway_min is "
                f"{line.min_headway_min:g}. Give fewer, or lower that."
            )
        lines[number] = replace(line, headway_min=headway_for(line, values.vehicles))
    for key in values.given.keys() & {"vehicles", "headway_min"}:
        others = (each for each in scenario.asked if each[0] != line.id)
        scenario = replace(scenario, asked=(*others, (line.id, key, values.given[key])))
    if faults := line_faults(lines[number], scenario.settings):
        raise InputError(f"line {lines[number].id}: {faults[0]}")
    scenario = replace(scenario, network=network.with_lines(lines))
    if values.round_trip_min:
        return scenario.with_notes(
            *too_short_round_trips({number: lines[number]}, network.patterns)
        )
    return scenario
