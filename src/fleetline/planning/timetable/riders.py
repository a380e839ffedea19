"""Estimate what other trips would do to a line's own riders, if all of them kept to it.

The judge knows no loads, so refusals come from here. On a large network, so do the waits of the
passengers whom it does not keep. Each of today's departures is taken to gather its riders evenly
since the one before, and each new departure takes those who have gathered by then.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints, pair_keys, runs_from, starts_of
from fleetline.model.followed import VehicleRides
from fleetline.model.spread import share_of_riders_above, share_of_trips_above
from fleetline.model.timetable import Calls
from fleetline.service.vehicles.trip_table import TripTable

_APART_S = 1e6  # The segments lie this far apart on one axis of time, so one search serves all.


class Loads(NamedTuple):
    """The passengers of some rides on a mean day, with no limit on a vehicle."""

    rides: VehicleRides
    start_s: Floats  # of each ride's trip
    load: Floats
    boardings: Floats
    unjudged: Floats  # those of the boardings whose journeys the judge does not keep

    def take(self, rows: Ints) -> "Loads":
        rides = VehicleRides._make(column[rows] for column in self.rides)
        return Loads(rides, *(column[rows] for column in (self.start_s, *self[2:])))


class Estimate(NamedTuple):
    """Totals over a line's riders. Only differences between two of its timetables mean anything."""

    refusals: float
    refused_wait_min: float
    unjudged_wait_min: float
    unjudged_lost: float  # who come after the last departure


class Riders:
    """One two-way line's riders, segment by segment through the day."""

    def __init__(self, loads: Loads, calls: Sequence[Calls], used: Ints, from_s: float) -> None:
        """`used` are the numbers of the line's `calls`, and nobody sets out before `from_s`."""
        rides = loads.rides
        segments, segment = np.unique(
            pair_keys(rides.from_stop, rides.to_stop), return_inverse=True
        )
        self._from_s = from_s
        opens_s = np.arange(len(segments) + 1) * _APART_S + from_s - 1
        at_s = np.append(segment * _APART_S + rides.departure_s, opens_s)
        order = np.argsort(at_s, kind="stable")
        self._at_s = at_s[order]
        counts = np.pad([loads.load, loads.unjudged], ((0, 0), (0, len(opens_s))))
        self._load, self._unjudged = counts[:, order].cumsum(axis=1)
        self._opens_s = opens_s
        self._closes_s = self._at_s[self._at_s.searchsorted(opens_s[1:]) - 1]

        in_order = np.argsort(loads.start_s, kind="stable")
        starts_s, last = np.unique(loads.start_s[in_order][::-1], return_index=True)
        self._by_start = starts_s, loads.boardings[in_order].cumsum()[::-1][last]

        self._used = used
        keys = [pair_keys(calls[i].stops[:-1], calls[i].stops[1:]) for i in used.tolist()]
        self._first = starts_of([len(each) for each in keys])
        self._after_s = np.concatenate([calls[i].departure_s[:-1] for i in used.tolist()])
        every = np.concatenate(keys)
        self._segment = np.where(np.isin(every, segments), segments.searchsorted(every), -1)

    def boarded_by(self, starts_s: Floats) -> Floats:
        """Return the boardings on today's trips that start up to each of some times."""
        if not len(self._by_start[0]):
            return np.zeros(len(starts_s))
        return np.asarray(np.interp(starts_s, *self._by_start, left=0))

    def estimate(self, trips: TripTable, limit: Floats, load_cv: float) -> Estimate:
        """Put the riders on some trips, each of which has its `limit`."""
        number = self._used.searchsorted(trips["calls"])
        sizes = np.diff(self._first)[number]
        rows, trip = runs_from(self._first[number], sizes), np.repeat(np.arange(len(trips)), sizes)
        segment, time_s = self._segment[rows], trips["start_s"][trip] + self._after_s[rows]
        order = np.flatnonzero((segment >= 0) & (time_s >= self._from_s))
        order = order[np.argsort((segment * _APART_S + time_s)[order], kind="stable")]
        trip, segment, time_s = trip[order], segment[order], time_s[order]
        at_s = segment * _APART_S + time_s
        since_s = np.where(np.diff(segment, prepend=-1), self._opens_s[segment], np.roll(at_s, 1))
        load, boardings = (
            self._between(each, since_s, at_s) for each in (self._load, self._unjudged)
        )

        # Those who come after a segment's last departure count as if they had today's.
        last_s = self._opens_s[:-1].copy()
        last_s[segment] = at_s
        late = self._between(self._unjudged, last_s, self._opens_s[1:])
        wait_s = boardings @ time_s + late @ (self._closes_s % _APART_S)

        peak, gap_s = np.zeros((2, len(trips)))
        np.maximum.at(peak, trip, load)
        is_peak = load == peak[trip]
        gap_s[trip[is_peak]] = (at_s - since_s)[is_peak]
        refused = _expected_above(limit, peak, load_cv)
        return Estimate(refused.sum(), float(refused @ gap_s) / 60, float(wait_s) / 60, late.sum())

    def _between(self, gathered: Floats, from_s: Floats, until_s: Floats) -> Floats:
        before, after = (np.interp(at_s, self._at_s, gathered) for at_s in (from_s, until_s))
        return np.asarray(after - before)


def _expected_above(limit: Floats, load: Floats, load_cv: float) -> Floats:
    """Return the riders by whom each trip is expected to pass its limit."""
    factor, spread = limit / np.maximum(load, 1e-9), np.array(load_cv)
    riders, trips = share_of_riders_above(factor, spread), share_of_trips_above(factor, spread)
    return np.maximum(load * riders - limit * trips, 0)
