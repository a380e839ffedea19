"""Make a scenario's changes, one after another."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from fleetline.changes.lines import altered, candidate
from fleetline.changes.lookup import line_named, places_named, stops_named
from fleetline.changes.routes import part_of_line, through_stops, without_stops
from fleetline.errors import InputError
from fleetline.model import geometry
from fleetline.model.arrays import Bools
from fleetline.model.demand import Trips
from fleetline.model.network import NOT_RUN, Line, Network, Pattern
from fleetline.model.plan import headway_for, line_faults
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Change
from fleetline.model.text import listed
from fleetline.vehicles.round_trips import held_by_mirrors, with_round_trips

# These leave every round trip and every pair of mirrors as it is.
_QUICK = {
    "line",
    "name",
    "headway_min",
    "vehicles",
    "optional",
    "vehicle_type",
    "capacity",
    "limit",
}


def with_changes(
    scenario: Scenario, changes: Sequence[Change], place: str = "[[changes]]"
) -> Scenario:
    """It remembers what it was. `place` is where the user wrote the changes."""
    if not changes:
        return scenario
    changed, problems = replace(scenario, unchanged=scenario.baseline, observed=None), []
    for number, change in enumerate(changes, 1):
        try:
            changed = _MAKE[next(filter(change.given.__contains__, _MAKE))](changed, change)
        except InputError as error:
            problems.append(f"{place}, entry {number}: {error}")
    if all(line.is_cut for line in changed.network.lines):
        problems.append(f"{place}: no line is left. Keep one.")
    if problems:
        raise InputError(*problems)
    return changed


def with_short_turns(
    scenario: Scenario, turns: Sequence[tuple[str, ...]], place: str = "Short turns"
) -> Scenario:
    """Each is an id, a line and two of its stops. They are optional, and do not run yet."""
    return with_changes(scenario, [short_turn(scenario.network, *turn) for turn in turns], place)


def short_turn_id(line: str, taken: Collection[str]) -> str:
    ids = (f"{line}S{number if number > 1 else ''}" for number in range(1, len(taken) + 2))
    return next(own for own in ids if own not in taken)


def short_turn(network: Network, name: str, line: str, start: str, end: str) -> Change:
    places = network.places
    ends = (places.public_name[places.index[s]] if s in places.index else s for s in (start, end))
    title = f"{name} {' - '.join(ends)} (short turn)"
    return Change.model_validate(
        {"add_line": name, "name": title, "along": line, "from": start, "to": end}
    )


def _remove_line(scenario: Scenario, change: Change) -> Scenario:
    lines = list(scenario.network.lines)
    number = line_named(scenario.network, change.remove_line or "")
    lines[number] = _cut(lines[number])
    return _with_lines(scenario, lines, scenario.network.patterns)


def _cut(line: Line) -> Line:
    return replace(line, headway_min=NOT_RUN, optional=False)


def _close_stop(scenario: Scenario, change: Change) -> Scenario:
    network, places = scenario.network, scenario.network.places
    stops = stops_named(network, change.close_stop or "")
    calling = {p.line for p in network.patterns if np.isin(p.stops, stops).any()}
    if not calling:
        raise InputError(
            f"no line calls at {change.close_stop!r} in this period. Name another stop."
        )
    lines, patterns = list(network.lines), list[Pattern]()
    for number, line in enumerate(lines):
        own = [p for p in network.patterns if p.line == number]
        left = [*filter(None, (without_stops(p, stops) for p in own))] if number in calling else own
        if number in calling and line.published:
            closed_stop = line.published._replace(has_closed_stop=True)
            line = replace(line, published=closed_stop if all(p.published for p in left) else None)
        lines[number] = line if left else _cut(line)
        patterns += left or own
    station = {places.station[stop] for stop in stops}
    twins = [
        places.id[s]
        for s in network.served_stops
        if s not in stops and places.station[s] in station and places.together(s, stops[0])
    ]
    told = (
        f"Stop {change.close_stop} is closed, but {listed(twins)} of the same station is still "
        f"open. To close all, name {places.station[stops[0]]!r}."
    )
    closed = {own.close_stop for own in scenario.settings.changes}
    changed = _with_lines(scenario, lines, patterns)
    return changed.told(told * bool({*twins} - closed))


def _alter_line(scenario: Scenario, change: Change) -> Scenario:
    network, number = scenario.network, line_named(scenario.network, change.line or "")
    lines, keys = list(network.lines), change.given.keys()
    lines[number] = altered(lines[number], change, scenario.settings)
    if keys <= _QUICK and network.lines[number].headway_min != NOT_RUN:
        scenario = replace(scenario, network=network.with_lines(lines))
    else:
        scenario = _with_lines(scenario, lines, network.patterns)
    return _with_vehicles(scenario, number, change)


def _add_line(scenario: Scenario, change: Change) -> Scenario:
    network, name, part_of = scenario.network, change.add_line or "", None
    if name in {line.id for line in network.lines}:
        raise InputError(f"there is a line {name!r} already. Give the new one another id.")
    if change.along is None:
        stops = [stops_named(network, stop) for stop in change.stops or ()]
        if len(stops) < 2:
            raise InputError("a line needs two stops or more. Add some.")
        patterns = through_stops(network, stops, change.minutes or (), one_way=bool(change.one_way))
        like = _usual_line(scenario, np.concatenate(stops).tolist())
    else:
        parent, ends = (
            line_named(network, change.along),
            (change.from_stop or "", change.to_stop or ""),
        )
        patterns = part_of_line(network, parent, *(stops_named(network, end) for end in ends))
        if not patterns:
            raise InputError(
                f"line {change.along} does not run between {ends[0]!r} and {ends[1]!r}. Name two "
                "of its stops."
            )
        like, part_of = network.lines[parent], (network.lines[parent].id, *ends)
        patterns = patterns[: 1 if change.one_way else None]
    runs = bool(change.headway_min or change.vehicles)
    line = replace(candidate(name, like, scenario.settings), optional=not runs, part_of=part_of)
    number = len(network.lines)
    lines = [*network.lines, altered(line, change, scenario.settings)]
    patterns = sorted(
        (replace(p, line=number, signed_as=number) for p in patterns), key=lambda p: p.id
    )
    return _with_vehicles(
        _with_lines(scenario, lines, [*network.patterns, *patterns]), number, change
    )


def _usual_line(scenario: Scenario, stops: list[int]) -> Line:
    """The one that calls at most of some stops, with the scenario's own vehicle if it has one."""
    segments, fleet = scenario.network.segments, scenario.settings.fleet
    calls = Counter(segments.line[np.isin(segments.from_stop, stops)].tolist() or [0])
    line: Line = scenario.network.lines[calls.most_common(1)[0][0]]
    if not fleet.capacity:
        return line
    return replace(
        line, capacity=fleet.capacity, limit=fleet.limit or fleet.capacity, vehicle_type=""
    )


def _with_lines(scenario: Scenario, lines: Sequence[Line], patterns: Sequence[Pattern]) -> Scenario:
    network = scenario.network
    worked_out, told = held_by_mirrors(with_round_trips(lines, patterns, network.places))
    network = replace(network, lines=worked_out, patterns=tuple(patterns))
    return replace(scenario, network=network).told(told)


def _with_vehicles(scenario: Scenario, number: int, change: Change) -> Scenario:
    """The last step in altering or adding a line."""
    lines = list(scenario.network.lines)
    if change.vehicles:
        lines[number] = replace(
            lines[number], headway_min=headway_for(lines[number], change.vehicles)
        )
    for fault in line_faults(lines[number], scenario.settings):
        raise InputError(f"line {lines[number].id}: {fault}")
    return replace(scenario, network=scenario.network.with_lines(lines))


def _scale_demand(scenario: Scenario, change: Change) -> Scenario:
    network, places = scenario.network, scenario.network.places

    def among(names: Sequence[str] | None) -> Bools:
        named = [place for name in names or () for place in places_named(network, name)]
        return np.isin(np.arange(len(places)), named) | (names is None)

    origins, destinations, near = among(change.origins), among(change.destinations), among(None)
    if change.near is not None:
        centre = places.points[stops_named(network, change.near)].mean(axis=0)
        if np.isnan(centre).any():
            raise InputError(f"stop {change.near!r} has no coordinates. Give it lat and lon.")
        near = geometry.metres(places.points, centre) <= (change.within_m or 0) + 1e-3

    def scaled(trips: Trips) -> Trips:
        picked = origins[trips.origin] & destinations[trips.destination]
        picked &= near[trips.origin] | near[trips.destination]
        new = replace(
            trips, per_hour=trips.per_hour * np.where(picked, change.scale_demand or 0, 1)
        )
        return new if change.scale_demand else new.take(~picked)

    demand = scenario.demand.with_trips(
        {own: scaled(own) for own in scenario.demand.hours_by_trips}
    )
    idle = change.scale_demand != 1 and demand.trips == scenario.demand.trips
    return replace(scenario, demand=demand).told(
        "A change scales the demand, but picks no trip." * idle
    )


_MAKE = {
    "remove_line": _remove_line,
    "close_stop": _close_stop,
    "line": _alter_line,
    "add_line": _add_line,
    "scale_demand": _scale_demand,
}
