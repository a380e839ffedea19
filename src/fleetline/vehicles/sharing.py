"""Which lines' trips one vehicle may run, and where it may deadhead between them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from fleetline.model.arrays import Floats, Ints, components
from fleetline.model.modes import ON_RAILS
from fleetline.model.scenario import Scenario
from fleetline.model.schedule import Blocks
from fleetline.model.timetable import Timetable
from fleetline.vehicles.blocks import operators_blocks
from fleetline.vehicles.deadheads import EmptyRuns, Termini
from fleetline.vehicles.work import Work


class Sharing:
    """`pair` and `group` have a number for each of the timetable's lines. A pair is a line with its
    mirror. An interlining group is the lines that share vehicles: by default where today's blocks
    do, and a short turn with its line; never across modes or fleets."""

    def __init__(
        self, periods: Sequence[Scenario], numbers: Sequence[Ints], timetable: Timetable
    ) -> None:
        self._timetable, mirrors, fleets = timetable, [], [""] * len(timetable.lines)
        short_turns = []
        for period, places in zip(periods, numbers, strict=True):
            for line, place in zip(period.network.lines, places.tolist(), strict=True):
                fleets[place] = line.fleet
                if line.mirror:
                    mirrors.append((place, int(places[line.mirror.line])))
                if line.part_of:
                    short_turns.append((place, timetable.lines.index(line.part_of[0])))
        self.pair = shared = self._connected(mirrors)
        interlining = periods[0].settings.timetable.interlining
        if interlining is None:
            todays = self._interlined(operators_blocks(timetable))
            shared = self._connected(mirrors + short_turns + todays)
        elif interlining:
            shared = np.zeros(len(fleets), np.int64)
        keys = [*zip(shared.tolist(), timetable.modes, fleets, strict=True)]
        groups = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        self.group = np.array([groups[key] for key in keys])

    def tied(self, today: Blocks) -> Ints:
        """By line, the same number for those that share vehicles or may share tracks. Changes to
        lines of different numbers have no bearing on each other."""
        lines, links = np.arange(len(self.group)), self._interlined(today)
        tracks = np.where(np.isin(self._timetable.modes, ON_RAILS), -1, lines)
        for key in (self.group, self.pair, tracks):
            _, first, member = np.unique(key, return_index=True, return_inverse=True)
            links += zip(lines.tolist(), first[member].tolist(), strict=True)
        return self._connected(links)

    def _interlined(self, blocks: Blocks) -> list[tuple[int, int]]:
        line, linked = self._timetable.trips.line, blocks.next_trip >= 0
        return [
            *{*zip(line[linked].tolist(), line[blocks.next_trip[linked]].tolist(), strict=True)}
        ]

    def _connected(self, links: Sequence[tuple[int, int]]) -> Ints:
        a, b = np.array(links, np.int64).reshape(-1, 2).T
        return components(a, b, len(self._timetable.lines), "weak")


class LineDeadheads:
    """A vehicle may deadhead to the start of any of its line's patterns, and wherever today's
    blocks take that line's vehicles, in the least time that they allow for it."""

    def __init__(
        self,
        timetable: Timetable,
        termini: Termini,
        today: Work,
        ways: Mapping[int, Sequence[tuple[Ints, Floats]]],
        paces: Mapping[int, float],
    ) -> None:
        """`ways` are the stops and minutes of each line's patterns, where a period has the line."""
        self._timetable, self._termini, self._ways, self._paces = timetable, termini, ways, paces
        self._operators: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        next_trip = operators_blocks(timetable).next_trip
        before, after = today[next_trip >= 0], today[next_trip[next_trip >= 0]]
        seconds = np.maximum(after["start_s"] - before["end_s"] - before["layover_s"], 0)
        for i in np.flatnonzero(before["destination"] != after["origin"]).tolist():
            onward = self._operators[int(before["line"][i]), int(before["destination"][i])]
            terminus = int(after["origin"][i])
            onward[terminus] = min(onward.get(terminus, math.inf), float(seconds[i]))

    def __call__(self, line: int, terminus: int) -> Mapping[int, float]:
        timetable, ways = self._timetable, self._ways.get(line)
        if not ways:
            kinds = np.unique(timetable.trips.calls[timetable.trips.line == line])
            ways = [(timetable.calls[kind].stops, timetable.calls[kind].minutes) for kind in kinds]
        runs, pace = (
            EmptyRuns(timetable.places, timetable.modes[line], ways),
            self._paces.get(line, 1),
        )
        ends = {self._termini.of(int(stops[-1])): int(stops[-1]) for stops, _ in ways}
        starts = {self._termini.of(int(stops[0])): int(stops[0]) for stops, _ in ways}
        seconds: dict[int, float] = {
            other: math.floor(60 * runs.minutes(ends.get(terminus, terminus), stop) * pace + 1e-6)
            for other, stop in starts.items()
            if other != terminus
        }
        return seconds | self._operators.get((line, terminus), {})
