"""Find which of a trip's calls an extension, a cut or a diversion replaces.

A change names stops on one side of the street and in one direction. It holds for the other
direction too, so a call at a stop across the street counts as a call at the named one.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from fleetline.errors import InputError
from fleetline.model.change import Change
from fleetline.model.places import Places
from fleetline.model.text import listed
from fleetline.service.changes.lookup import stops_named

Stops: TypeAlias = tuple[int, ...]  # those of a trip, from its first pick-up to its last drop-off
Station: TypeAlias = tuple[int, ...]  # the stops that one name stands for

OTHER_STREET_M = 600  # The way back may use another street, with stops up to this far away.


class Splice(NamedTuple):
    """Puts some stations in place of the calls between two that stay."""

    after: int | None  # the position of the call before them, or None if they start the trip
    before: int | None  # that of the call after them, or None if they end it
    stations: tuple[Station, ...] = ()
    is_reversed: bool = False  # whether they come in the opposite order to the change's


class RouteChange(ABC):
    """A change of route whose names have been found on one line. `trips` counts that line's trips
    by their stops. `both_ways` says whether the new stops are served in both directions."""

    both_ways = True

    def __init__(self, change: Change, places: Places, trips: Mapping[Stops, float]) -> None:
        self._places, self._trips, self._line = places, trips, change.line
        self._together = cache(places.together)

    @abstractmethod
    def splices(self, stops: Stops) -> list[Splice] | None:
        """Return what changes on a trip, in running order; or None if nothing of it is left."""

    def _is_at(self, stop: int, station: Station) -> bool:
        return any(self._together(stop, other) for other in station)

    def _metres(self, stop: int, station: Station) -> float:
        if stop in station:
            return -1.0
        return min(float(np.nan_to_num(self._places.metres(stop, s), nan=np.inf)) for s in station)

    def _visits(self, stops: Stops, station: Station, within_m: float = 0) -> list[int]:
        """Return the position of the nearest call each time that a trip passes a station. If it
        never does, that of its nearest call within some distance."""

        def nearest(positions: Iterator[int] | range) -> int:
            return min(positions, key=lambda i: self._metres(stops[i], station))

        runs = groupby(range(len(stops)), lambda i: self._is_at(stops[i], station))
        if visits := [nearest(run) for is_there, run in runs if is_there]:
            return visits
        call = nearest(range(len(stops)))
        return [call] if self._metres(stops[call], station) <= within_m else []

    def _named(self, names: Sequence[str] | None) -> tuple[Station, ...]:
        return tuple(tuple(stops_named(self._places, name)) for name in names or ())

    def _check_steps(self, *stations: Station) -> None:
        for station, following in pairwise(stations):
            if set(station) & set(following):
                raise InputError(
                    f"line {self._line} would run from {self._names(station)} to the same stop. "
                    "Name another."
                )

    def _on_the_line(self, name: str) -> Station:
        (station,) = self._named([name])
        if not any(self._visits(stops, station) for stops in self._trips):
            raise InputError(f"line {self._line} does not call at {name!r}. Name one of its stops.")
        return station

    def _termini(self) -> list[int]:
        """Return the stops at which more of the line's trips start or end than run through."""
        ends = dict.fromkeys(stops[at] for stops in self._trips for at in (-1, 0))
        balance = {
            end: sum(
                count if self._is_at(stops[0], (end,)) or self._is_at(stops[-1], (end,)) else -count
                for stops, count in self._trips.items()
                if self._visits(stops, (end,))
            )
            for end in ends
        }
        return [end for end in ends if balance[end] > 0] or list(ends)

    def _names(self, stops: Sequence[int]) -> str:
        return listed(dict.fromkeys(repr(self._places.public_name[stop]) for stop in stops))


class Extension(RouteChange):
    """Trips that end at one terminus run on, and those that start there start further out."""

    def __init__(self, change: Change, places: Places, trips: Mapping[Stops, float]) -> None:
        super().__init__(change, places, trips)
        self._stations = self._named(change.extend_to)
        if change.from_stop:
            self._terminus = self._on_the_line(change.from_stop)
        else:
            self._terminus = (
                min(self._termini(), key=lambda s: self._metres(s, self._stations[0])),
            )
            if self._metres(self._terminus[0], self._stations[0]) == np.inf:
                raise InputError(
                    f"with no coordinates, the nearer end of line {self._line} is unknown. Name "
                    f"one of {self._names(self._termini())} in from."
                )
        if not any(map(self.splices, trips)):
            raise InputError(
                f"no trip of line {self._line} ends at {change.from_stop!r}. Its termini are "
                f"{self._names(self._termini())}."
            )
        self._check_steps(self._terminus, *self._stations)

    def splices(self, stops: Stops) -> list[Splice]:
        found = []
        if self._is_at(stops[0], self._terminus):
            found.append(Splice(None, 0, self._stations[::-1], is_reversed=True))
        if self._is_at(stops[-1], self._terminus):
            found.append(Splice(len(stops) - 1, None, self._stations))
        return found


class Cut(RouteChange):
    """Trips turn at a stop, and no longer serve the part of the line from there to a terminus."""

    def __init__(self, change: Change, places: Places, trips: Mapping[Stops, float]) -> None:
        super().__init__(change, places, trips)
        self._turn = self._on_the_line(change.cut_back_to or "")
        if change.instead_of:
            terminus = self._on_the_line(change.instead_of)
        else:
            terminus = self._end_of_shorter_part()
        self._terminus = terminus
        # A short trip may start or end between the two, so these are all the stops that go.
        self._gone = {
            stop
            for stops in trips
            for turn in self._visits(stops, self._turn)
            for end in self._visits(stops, terminus)
            if end != turn and not self._turns_between(stops, turn, end)
            for stop in (stops[turn + 1 : end + 1] if turn < end else stops[end:turn])
        }
        if all(self.splices(stops) == [] for stops in trips):
            raise InputError(
                f"no trip of line {self._line} runs on from {change.cut_back_to!r} to turn at "
                f"{self._names(terminus)}. Its termini are {self._names(self._termini())}."
            )
        if all(self.splices(stops) is None for stops in trips):
            raise InputError(
                f"nothing of line {self._line} would be left. Name a stop that it passes on both "
                "sides of the cut, or leave out a part of a loop with from, to and via = []."
            )

    def _turns_between(self, stops: Stops, one: int, other: int) -> bool:
        return any(min(one, other) < at < max(one, other) for at in self._visits(stops, self._turn))

    def _end_of_shorter_part(self) -> Station:
        """Return the terminus that is the fewest stops away, on the commonest pattern."""
        passing = (stops for stops in self._trips if self._visits(stops, self._turn))
        stops = max(passing, key=self._trips.__getitem__)
        first, *_ = visits = self._visits(stops, self._turn)
        if first == 0 or visits[-1] == len(stops) - 1:
            raise InputError(
                f"line {self._line} ends at {self._names(self._turn)} already. Name a stop before "
                "that."
            )
        return (stops[0] if first < len(stops) - 1 - visits[-1] else stops[-1],)

    def splices(self, stops: Stops) -> list[Splice] | None:
        def goes(stop: int) -> bool:
            return stop in self._gone or self._is_at(stop, self._terminus)

        cuts_start, cuts_end = goes(stops[0]), goes(stops[-1])
        turns = self._visits(stops, self._turn)
        if not turns and cuts_start and cuts_end:
            return None
        turns = turns or self._visits(stops, self._turn, OTHER_STREET_M)
        if not turns:
            return []
        first, last = turns[0] if cuts_start else 0, turns[-1] if cuts_end else len(stops) - 1
        if first >= last:
            return None
        # A trip that runs out and back in one has the terminus in its middle.
        middle = [
            Splice(out, back + (stops[out] == stops[back]))
            for out, back in pairwise(turns)
            if first < out and back < last
            if any(out < at < back for at in self._visits(stops, self._terminus))
        ]
        start = [Splice(None, first)] if first else []
        return [*start, *middle, *([Splice(last, None)] if last < len(stops) - 1 else [])]


class Diversion(RouteChange):
    """Between two of their stops, trips call at others instead, or at none."""

    def __init__(self, change: Change, places: Places, trips: Mapping[Stops, float]) -> None:
        super().__init__(change, places, trips)
        names = change.from_stop or "", change.to_stop or ""
        self._start, self._end = map(self._on_the_line, names)
        self._stations = self._named(change.via)
        self._check_steps(self._start, *self._stations, self._end)
        ways = {splice.is_reversed for stops in trips for splice in self.splices(stops)}
        if not ways:
            raise InputError(
                f"no trip of line {self._line} runs between {names[0]!r} and {names[1]!r}. Name "
                "two stops of one branch."
            )
        self.both_ways = len(ways) == 2

    def splices(self, stops: Stops) -> list[Splice]:
        out = self._ride(stops, self._start, self._end, 0)
        back = self._ride(stops, self._end, self._start, 0 if out else OTHER_STREET_M)
        if (
            out
            and back
            and not self._retraces(stops[out[0] : out[1] + 1], stops[back[0] : back[1] + 1])
        ):
            back = None  # That is the rest of a loop, and not the way back.
        found = [Splice(*out, self._stations)] if out else []
        found += [Splice(*back, self._stations[::-1], is_reversed=True)] if back else []
        return sorted(found, key=lambda splice: splice.after or 0)

    def _ride(
        self, stops: Stops, start: Station, end: Station, within_m: float
    ) -> tuple[int, int] | None:
        """Return the positions of a trip's shortest ride from one station to another."""
        starts, ends = (self._visits(stops, station, within_m) for station in (start, end))
        rides = [(first, last) for first in starts for last in ends if first < last]
        return min(rides, key=lambda ride: ride[1] - ride[0], default=None)

    def _retraces(self, out: Stops, back: Stops) -> bool:
        return 2 * sum(not self._is_at(stop, out) for stop in back[1:-1]) <= len(back[1:-1])


def route_change(change: Change, places: Places, trips: Mapping[Stops, float]) -> RouteChange:
    """Find a change's stops on a line, or raise `InputError`."""
    kind = Extension if change.extend_to else Cut if change.cut_back_to else Diversion
    return kind(change, places, trips)
