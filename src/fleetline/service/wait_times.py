"""Measure many waits at once, again and again, while one line's trips are moved."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.service.published_trips import PublishedTrips
from fleetline.service.series import passing_s
from fleetline.service.tuning import LONGEST_TRANSFER_WAIT_S
from fleetline.service.vehicles.trip_table import TripTable
from fleetline.service.waits import LineRide, Wait

# Each wait's times are moved into a stretch of one axis, so that one sort and one search serve all.
# A stretch is far longer than any timetable, and its times lie around its middle.
_STRETCH_S = 2.0**21


class PassingTimes:
    """Tells how long after their starts trips begin or end rides, and remembers the answers."""

    def __init__(self, published: PublishedTrips) -> None:
        self._published = published
        self.after_s = cache(self._find_after_s)

    def _find_after_s(self, ride: LineRide, calls: tuple[int, ...], arriving: bool) -> Floats:
        places, ends = self._published.timetable.places, (ride.start, ride.end)
        return passing_s(places, self._published.calls, np.array(calls), ends, arriving=arriving)


class _Timeline:
    """When the trips on some rides leave their starts, or are `arriving` at their ends."""

    def __init__(
        self, times: PassingTimes, rides: Sequence[tuple[LineRide, float]], *, arriving: bool
    ) -> None:
        """Each ride comes with the seconds that move its times to their place on the axis."""
        self._times = times
        self._arriving = arriving
        self.by_line: dict[int, list[tuple[LineRide, float]]] = {}
        for ride, moved_s in rides:
            self.by_line.setdefault(ride.line, []).append((ride, moved_s))
        self._after_s = cache(self._tabulate)

    def times_s(self, trips_by_line: Mapping[int, TripTable]) -> Floats:
        """Return the times that some lines' trips put on the axis, in no order."""
        found = [np.zeros(0)]
        for line, trips in trips_by_line.items():
            if line in self.by_line and len(trips):
                of_trips = trips["calls"].tolist()
                calls = tuple(sorted(set(of_trips)))
                after_s = self._after_s(line, calls)[:, np.searchsorted(calls, of_trips)]
                found.append((after_s + trips["start_s"]).ravel())
        times_s = np.concatenate(found)
        return times_s[~np.isnan(times_s)]

    def _tabulate(self, line: int, calls: tuple[int, ...]) -> Floats:
        """Return what to add to a trip's start, by `[ride, its calls]`."""
        rides, moved_s = zip(*self.by_line[line], strict=True)
        after_s = [self._times.after_s(ride, calls, self._arriving) for ride in rides]
        table: Floats = np.array(after_s) + np.array(moved_s)[:, None]
        return table


class WaitTimes:
    """The minutes spent in some waits, in a period, as they depend on the `moving` lines' trips."""

    def __init__(
        self,
        waits: Sequence[Wait],
        span_s: tuple[int, int],
        times: PassingTimes,
        trips_of: Callable[[int], TripTable],
        moving: set[int],
    ) -> None:
        """`trips_of` gives the trips of each other line."""
        midnights_s = _STRETCH_S * (np.arange(len(waits)) + 0.5)
        placed = list(zip(waits, midnights_s.tolist(), strict=True))
        self._from_s, self._until_s = midnights_s + span_s[0], midnights_s + span_s[1]
        self._people = np.array([wait.people for wait in waits])
        self._is_transfer = np.array([wait.feeder is not None for wait in waits])
        rides = [(ride, midnight_s) for wait, midnight_s in placed for ride in wait.rides]
        feeders = [(w.feeder, midnight_s + w.transfer_s) for w, midnight_s in placed if w.feeder]
        self._leaving = _Timeline(times, rides, arriving=False)
        self._ready = _Timeline(times, feeders, arriving=True)
        self._others_leave_s, self._others_ready_s = (
            np.sort(timeline.times_s({n: trips_of(n) for n in timeline.by_line.keys() - moving}))
            for timeline in (self._leaving, self._ready)
        )

    def minutes(self, trips_by_line: Mapping[int, TripTable]) -> float:
        """Return the total minutes waited, if the moving lines have these trips."""
        leaves_s = np.append(self._others_leave_s, self._leaving.times_s(trips_by_line))
        leaves_s.sort(kind="stable")  # This kind is quick on what is mostly in order.
        ready_s = np.append(self._others_ready_s, self._ready.times_s(trips_by_line))
        mean_s = np.where(
            self._is_transfer, self._at_transfers_s(ready_s, leaves_s), self._at_random_s(leaves_s)
        )
        return float(self._people @ mean_s) / 60

    def _at_random_s(self, leaves_s: Floats) -> Floats:
        """Return the mean wait of passengers who come at random. They meet a gap in proportion to
        its length, and wait for half of it."""
        before_s, after_s = leaves_s[:-1], leaves_s[1:]
        wait = _wait_at(before_s)
        counts = (wait == _wait_at(after_s)) & (after_s >= self._from_s[wait])
        counts &= before_s < self._until_s[wait]
        gaps_s = np.where(counts, after_s - before_s, 0.0)
        squares, total_s = (sum_by(wait, of, len(self._people)) for of in (gaps_s**2, gaps_s))
        return squares / np.where(total_s > 0, 2 * total_s, 1)

    def _at_transfers_s(self, ready_s: Floats, leaves_s: Floats) -> Floats:
        """Return the mean wait for the next departure, over the `ready_s` in the period."""
        wait = _wait_at(ready_s)
        in_period = (self._from_s[wait] <= ready_s) & (ready_s < self._until_s[wait])
        wait, ready_s = wait[in_period], ready_s[in_period]
        next_s = np.append(leaves_s, np.inf)[np.searchsorted(leaves_s, ready_s)]
        waited_s = np.minimum(next_s - ready_s, LONGEST_TRANSFER_WAIT_S)
        total_s = sum_by(wait, waited_s, len(self._people))
        arrivals = np.bincount(wait, minlength=len(self._people))
        return np.where(arrivals > 0, total_s / np.maximum(arrivals, 1), LONGEST_TRANSFER_WAIT_S)


def _wait_at(times_s: Floats) -> Ints:
    """Return the number of the wait in whose stretch each time lies."""
    return (times_s / _STRETCH_S).astype(np.int64)
