"""The change that adds a line: a short turn along another, or a route through named stops."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fleetline.errors import InputError
from fleetline.model.change import Change
from fleetline.model.network import ANY_TIME, Line, Network, Pattern, Span
from fleetline.model.notes import note
from fleetline.model.scenario import Scenario
from fleetline.model.service import whole_day
from fleetline.service.changes.line_values import new_line, with_values
from fleetline.service.changes.lines import with_headway_checked, with_routes
from fleetline.service.changes.lookup import NotRunningError, line_named, stops_named
from fleetline.service.changes.patterns import (
    on_whole_minutes,
    part_of_line,
    through_stops,
    without_closed,
)
from fleetline.service.routes.rerouting import RunningTimes
from fleetline.service.routes.streets import HOURS
from fleetline.service.series import mean_calls


@dataclass(frozen=True)
class AddLine:
    name: str
    values: Change
    stations: Sequence[Sequence[int]]  # those that it names, each by its stops
    like: int  # the line whose kind of vehicle it takes
    part_of: tuple[str, str, str] | None = None

    @classmethod
    def resolve(cls, change: Change, network: Network) -> Self:
        name = change.add_line or ""
        if name in {line.id for line in network.lines}:
            raise InputError(f"there is a line {name!r} already. Give the new one another id.")
        if change.along is None:
            stops = [stops_named(network.places, stop) for stop in change.stops or ()]
            if len(stops) < 2:
                raise InputError("a line needs two stops or more. Add some.")
            like = _commonest_line(network, np.concatenate(stops).tolist())
            return cls(name, change, stops, like)
        parent = line_named(network, change.along)
        ends = change.from_stop or "", change.to_stop or ""
        stops = [stops_named(network.places, end) for end in ends]
        if not part_of_line(network, parent, *stops):
            raise NotRunningError(
                f"line {change.along} does not run between {ends[0]!r} and {ends[1]!r}. Name two "
                "of its stops."
            )
        return cls(name, change, stops, parent, (network.lines[parent].id, *ends))

    def apply(self, scenario: Scenario) -> Scenario:
        network = scenario.network
        number = len(network.lines)
        scenario, patterns = self._with_patterns(scenario)
        patterns = without_closed(network.closed_stops, patterns)
        if scenario.published and not self.values.minutes:
            patterns = list(map(on_whole_minutes, patterns))
        if not patterns:
            raise InputError(f"line {self.name} has no ride between open stops. Name other stops.")
        patterns = [replace(pattern, line=number) for pattern in patterns]
        patterns.sort(key=lambda pattern: pattern.id)
        scenario = with_routes(
            scenario,
            [*network.lines, self._line(scenario, patterns)],
            [*network.patterns, *patterns],
        )
        scenario = with_headway_checked(scenario, number, self.values)
        if scenario.network.lines[number].span != ANY_TIME:
            scenario = scenario.with_slices_matched()
        if closed := self._closed_stops_named(network):
            stops = [stop for name in closed for stop in stops_named(network.places, name)]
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

    def _with_patterns(self, scenario: Scenario) -> tuple[Scenario, list[Pattern]]:
        """Return the line's patterns, and the scenario with any segments that no line runs yet."""
        network, values = scenario.network, self.values
        if self.part_of:
            patterns = part_of_line(network, self.like, *self.stations)
            return scenario, patterns[:1] if values.one_way else patterns
        like = mean_calls(max(network.patterns_of(self.like), key=lambda pattern: pattern.share))
        hour = sum(scenario.settings.period.span_s) // 2 // 3_600 % len(HOURS)
        times = RunningTimes(network.places, scenario, values.mode or network.lines[self.like].mode)

        def estimate(start: int, end: int) -> tuple[float, float]:
            (seconds,), (km,) = times.of([start, end], hour, like)
            return seconds / 60, km

        one_way = bool(values.one_way)
        patterns = through_stops(
            network, self.stations, values.minutes or (), estimate, one_way=one_way
        )
        scenario = replace(scenario, new_segments={**scenario.new_segments, **times.segments})
        return scenario.with_notes(*times.notes({self.name: self.name})), patterns

    def _line(self, scenario: Scenario, patterns: Sequence[Pattern]) -> Line:
        settings, like = scenario.settings, scenario.network.lines[self.like]
        if not self.part_of and (capacity := settings.fleet.capacity):
            limit = settings.fleet.limit or capacity
            like = replace(like, capacity=capacity, limit=limit, vehicle_type="")
        runs = bool(self.values.headway_min or self.values.vehicles)
        line = replace(new_line(self.name, like, settings), optional=not runs, part_of=self.part_of)
        if self.part_of:
            line = replace(
                line, span=_parents_span(scenario, like, patterns), has_parents_span=True
            )
        return with_values(replace(line, has_own_shapes=not self.part_of), self.values, settings)

    def _closed_stops_named(self, network: Network) -> list[str]:
        named = self.part_of[1:] if self.part_of else self.values.stops or ()
        return [
            name
            for name in named
            if network.closed_stops.keys() >= set(stops_named(network.places, name))
        ]


def _parents_span(scenario: Scenario, parent: Line, patterns: Sequence[Pattern]) -> Span:
    """Return when a line first and last passes a stop at which its short turn starts."""
    if not (parent.published and scenario.published):
        return parent.span
    timetable, network = scenario.published.timetable, scenario.network
    ids = [parent.id, *([network.lines[parent.return_line.line].id] if parent.return_line else [])]
    numbers = [number for number, line in enumerate(timetable.lines) if line in ids]
    starts = [timetable.places.index[network.places.id[p.stops[0]]] for p in patterns]
    trips = whole_day(timetable, scenario.published).trips
    trips = trips.take(np.isin(trips.line, numbers))
    times_s = [
        start_s + after_s
        for calls, start_s in zip(
            map(timetable.calls.__getitem__, trips.calls), trips.start_s, strict=True
        )
        for after_s in calls.departure_s[:-1][np.isin(calls.stops[:-1], starts)]
    ]
    return Span(float(min(times_s)), float(max(times_s)))


def _commonest_line(network: Network, stops: list[int]) -> int:
    """Return the line that leaves some stops most often, or the first line if none does."""
    segments = network.segments
    calls = Counter(segments.line[np.isin(segments.from_stop, stops)].tolist() or [0])
    return int(calls.most_common(1)[0][0])
