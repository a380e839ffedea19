"""The changes to a network's own lines and stops. Each is resolved against a network, and then
applied.

A line that is cut stays in the network with no service, so that every line keeps its number.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np

from fleetline.errors import InputError
from fleetline.model.change import Change
from fleetline.model.network import NO_SERVICE, NOT_RUN, Line, Network, Pattern
from fleetline.model.notes import note
from fleetline.model.plan import headway_for, line_faults, vehicles_for
from fleetline.model.scenario import Scenario
from fleetline.service.changes.line_values import on_new_route, with_values
from fleetline.service.changes.lookup import NotRunningError, line_named, stops_named
from fleetline.service.changes.patterns import without_closed
from fleetline.service.routes.rerouting import Rerouting, RunningTimes, ridden_stops
from fleetline.service.routes.splices import Stops
from fleetline.service.series import mean_calls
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
            stops = stops_named(network.places, change.close_stop or "")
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
            given = network.patterns_of(number)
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
        if was.is_cut and not without_closed(network.closed_stops, network.patterns_of(self.line)):
            return scenario.with_notes(note("line-stays-cut", lines=network.names_at([self.line])))
        if self.values.edits_route and not _has_trips(scenario, self.line):
            scenario = _with_new_route(scenario, self.line, self.values)
            network = scenario.network
        lines = list(network.lines)
        lines[self.line] = with_values(lines[self.line], self.values, scenario.settings)
        if self.values.given.keys() <= _SERVICE_KEYS and was.headway_min != NOT_RUN:
            scenario = replace(scenario, network=network.with_lines(lines))
        else:
            scenario = with_routes(scenario, lines, network.patterns)
        scenario = with_headway_checked(scenario, self.line, self.values)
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


def _has_trips(scenario: Scenario, line: int) -> bool:
    """Whether a line runs a feed's trips, so that its route was changed on those."""
    line_id = scenario.network.lines[line].id
    is_rerouted = scenario.published and line_id in scenario.published.new_routes
    return bool(is_rerouted or scenario.network.lines[line].published)


def _with_new_route(scenario: Scenario, number: int, change: Change) -> Scenario:
    """Change the route of a line that has patterns but no trips, and of any return line."""
    network, lines = scenario.network, list(scenario.network.lines)
    back = lines[number].return_line
    old = {line: network.patterns_of(line) for line in (number, back.line if back else number)}
    trips: dict[Stops, float] = defaultdict(float)
    for pattern in chain(*old.values()):
        trips[ridden_stops(mean_calls(pattern))] += pattern.share
    times = RunningTimes(network.places, scenario, lines[number].mode)
    rerouting = Rerouting(change, times, trips)
    midway_s = sum(scenario.settings.period.span_s) / 2
    patterns = [pattern for pattern in network.patterns if pattern.line not in old]
    for line, given in old.items():
        new = list(filter(None, (rerouting.of_pattern(each, midway_s) for each in given)))
        new = without_closed(network.closed_stops, new)
        lines[line] = on_new_route(lines[line], given, new) if new else _cut(lines[line])
        patterns += new or given
    patterns.sort(key=lambda pattern: pattern.line)
    changed = with_routes(scenario, lines, patterns)
    names = network.names_at([number])
    notes = list(times.notes(names))
    if (more := _vehicles(changed.network, old) - _vehicles(network, old)) > 0:
        notes.append(note("route-takes-vehicles", lines=names, vehicles=more))
    segments = {**scenario.new_segments, **times.segments}
    return replace(changed, new_segments=segments).with_notes(*notes)


def _vehicles(network: Network, numbers: Iterable[int]) -> int:
    lines = (network.lines[number] for number in numbers)
    running = ((line, line.headway_min or NOT_RUN) for line in lines)
    return sum(
        vehicles_for(line.round_trip_min, every) for line, every in running if every < NOT_RUN
    )


def _cut(line: Line) -> Line:
    return replace(line, headway_min=NOT_RUN, optional=False)


def with_routes(scenario: Scenario, lines: Sequence[Line], patterns: Sequence[Pattern]) -> Scenario:
    """Put in new lines and patterns, and work out every round trip again."""
    network = scenario.network
    with_cycles, notes = fixed_both_ways(with_round_trips(lines, patterns, network.places))
    network = replace(network, lines=with_cycles, patterns=tuple(patterns))
    return replace(scenario, network=network).with_notes(*notes)


def with_headway_checked(scenario: Scenario, number: int, values: Change) -> Scenario:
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
