"""List the trips in which one timetable differs from today's."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fleetline.model.timetable import Timetable
from fleetline.report.schedule import clock, served_stops, served_times_s

ADDED, REMOVED, RETIMED, REROUTED = "added", "removed", "retimed", "rerouted"
# A new trip that is further than this from the one that went is of no use to the same passengers.
_SAME_TRIP_S = 1_800
# A trip on another route counts as the same trip only if it is this close in time.
_SAME_IF_REROUTED_S = 300
_COLUMNS = (
    *("change", "line", "from", "to", "old_departure", "new_departure", "old_arrival"),
    *("new_arrival", "old_from", "old_to", "old_trip", "new_trip"),
)


class Ride(NamedTuple):
    """A trip as passengers know it: only the stops at which they may board or alight."""

    line: str
    stops: tuple[str, ...]
    times_s: tuple[int, ...]
    trip: int  # its row in its timetable


class TripChange(NamedTuple):
    old: Ride | None
    new: Ride | None

    @property
    def kind(self) -> str:
        if not (self.old and self.new):
            return REMOVED if self.old else ADDED
        return RETIMED if self.old.stops == self.new.stops else REROUTED

    @property
    def ride(self) -> Ride:
        """The new trip, or the old one if it is removed."""
        ride = self.new or self.old
        assert ride
        return ride


def rides_of(timetable: Timetable) -> Iterator[Ride]:
    trips, ids = timetable.trips, timetable.places.id
    patterns = {}
    for trip in np.flatnonzero(timetable.in_service).tolist():
        if (number := trips.calls[trip]) not in patterns:
            calls = timetable.calls[number]
            stops = tuple(ids[stop] for stop in served_stops(calls).tolist())
            patterns[number] = stops, np.array(served_times_s(calls))
        stops, after_s = patterns[number]
        times_s = (trips.start_s[trip] + after_s).round().astype(np.int64).tolist()
        yield Ride(timetable.lines[trips.line[trip]], stops, tuple(times_s), trip)


def trip_changes(today: Timetable, planned: Timetable) -> list[TripChange]:
    """Return the changes by line and time. A trip that goes is paired with a new one near it."""
    unmatched: dict[object, list[Ride]] = defaultdict(list)
    for ride in rides_of(today):
        unmatched[ride[:3]].append(ride)
    by_line: dict[str, tuple[list[Ride], list[Ride]]] = defaultdict(lambda: ([], []))
    for ride in rides_of(planned):
        if twins := unmatched.get(ride[:3]):
            twins.pop()
        else:
            by_line[ride.line][1].append(ride)
    for ride in (ride for rides in unmatched.values() for ride in rides):
        by_line[ride.line][0].append(ride)
    changes = [change for old, new in by_line.values() for change in _paired(old, new)]
    return sorted(changes, key=lambda change: (change.ride.line, change.ride.times_s[0]))


def _paired(old: Sequence[Ride], new: Sequence[Ride]) -> Iterator[TripChange]:
    from scipy.optimize import linear_sum_assignment

    apart_s = np.array([[_apart_s(a, b) for b in new] for a in old]).reshape(len(old), len(new))
    # Squaring the gaps makes the pairing keep trips in their order. A pair that is too far apart
    # has no gain, and is dropped below.
    gain = np.where(apart_s <= _SAME_TRIP_S, 2 * _SAME_TRIP_S**2 - apart_s**2, 0)
    pairs = {
        int(i): int(j) for i, j in zip(*linear_sum_assignment(-gain), strict=True) if gain[i, j]
    }
    yield from (
        TripChange(ride, new[pairs[i]] if i in pairs else None) for i, ride in enumerate(old)
    )
    yield from (TripChange(None, ride) for j, ride in enumerate(new) if j not in pairs.values())


def _apart_s(old: Ride, new: Ride) -> float:
    """Return how far apart two trips leave the first stop of the first segment that they share."""
    if old.stops == new.stops:
        return abs(old.times_s[0] - new.times_s[0])
    if abs(old.times_s[0] - new.times_s[0]) > _SAME_TRIP_S + max(
        each.times_s[-1] - each.times_s[0] for each in (old, new)
    ):
        return np.inf
    if (old.stops[0], old.times_s[0]) == (new.stops[0], new.times_s[0]):
        return _if_rerouted(0)
    at_s = dict(zip(zip(old.stops, old.stops[1:], strict=False), old.times_s, strict=False))
    for segment, time_s in zip(
        zip(new.stops, new.stops[1:], strict=False), new.times_s, strict=False
    ):
        if segment in at_s:
            return _if_rerouted(at_s[segment] - time_s)
    # With a closed stop between its two termini, a trip shares no segment with the old one.
    same_ends = (old.stops[0], old.stops[-1]) == (new.stops[0], new.stops[-1])
    return _if_rerouted(old.times_s[0] - new.times_s[0]) if same_ends else np.inf


def _if_rerouted(apart_s: float) -> float:
    """Scale up the gap between two trips on different routes, so that they are paired only within
    `_SAME_IF_REROUTED_S`. The extra second lets a trip on the same route win a tie."""
    return 1 + abs(apart_s) * _SAME_TRIP_S / _SAME_IF_REROUTED_S


def trip_changes_table(
    changes: Sequence[TripChange], old_ids: Sequence[str], new_ids: Sequence[str]
) -> pl.DataFrame:
    """Return `trip_changes.csv`. The ids are by trip of today's timetable, and of the other."""

    def time(ride: Ride | None, at: int) -> str | None:
        return clock(ride.times_s[at], seconds=True) if ride else None

    rows = [
        (
            *(change.kind, ride.line, ride.stops[0], ride.stops[-1]),
            *(time(each, at) for at in (0, -1) for each in change),
            *((old.stops[0], old.stops[-1], old_ids[old.trip]) if old else (None,) * 3),
            new_ids[new.trip] if new else None,
        )
        for change in changes
        for old, new, ride in [(*change, change.ride)]
    ]
    return pl.DataFrame(rows, dict.fromkeys(_COLUMNS, pl.String), orient="row")
