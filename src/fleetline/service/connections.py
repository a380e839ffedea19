"""Find how well each published trip is timed to other lines, so that new trips can keep a pulse.

Feeds seldom state their timed connections, so these are inferred from the times. Only hubs count:
the places where some trip starts, ends or is held.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, runs_from, starts_of
from fleetline.model.timetable import Timetable
from fleetline.service.tuning import CONNECTION_S, HELD_S, PULSE_S
from fleetline.service.vehicles.deadheads import Termini


class _HubVisits(NamedTuple):
    """A row for each call that a trip in service makes at a hub, trip after trip."""

    trip: Ints
    hub: Ints
    arrival_s: Floats
    departure_s: Floats
    is_first: Bools  # of its trip
    is_last: Bools


def count_connections(timetable: Timetable, termini: Termini) -> Floats:
    """Count, for each trip, the trips of other lines that it meets where it starts, ends or waits.

    Those that leave together with it count again, since that is a pulse.
    """
    hub_of_stop = _hubs(timetable, termini)
    if not timetable.in_service.any():
        return np.zeros(len(timetable.trips))
    visits = _visits(timetable, hub_of_stop)
    hub_and_line = visits.hub * len(timetable.lines) + timetable.trips.line[visits.trip]
    with_other_lines = _meetings(visits, visits.hub) - _meetings(visits, hub_and_line)
    waits = visits.is_first | visits.is_last | (visits.departure_s - visits.arrival_s >= HELD_S)
    counts = np.bincount(visits.trip[waits], with_other_lines[waits], len(timetable.trips))
    return counts.astype(np.float64)


def _hubs(timetable: Timetable, termini: Termini) -> Ints:
    """Return each stop's hub, or -1. Stops that lie together are one hub."""
    hub_of_stop = np.full(len(timetable.places), -1)
    for calls in timetable.calls:
        held = np.flatnonzero(calls.departure_s - calls.arrival_s >= HELD_S)
        for stop in calls.stops[[0, *held, -1]].tolist():
            hub_of_stop[stop] = termini.of(stop)
    return hub_of_stop


def _visits(timetable: Timetable, hub_of_stop: Ints) -> _HubVisits:
    at_hubs = [np.flatnonzero(hub_of_stop[calls.stops] >= 0) for calls in timetable.calls]
    sizes = np.array([len(positions) for positions in at_hubs])
    in_service = np.flatnonzero(timetable.in_service)
    trip_calls = timetable.trips.calls[in_service]
    rows = runs_from(starts_of(sizes)[trip_calls], sizes[trip_calls])
    trip = np.repeat(in_service, sizes[trip_calls])

    def column(name: str) -> np.ndarray:
        both = zip(timetable.calls, at_hubs, strict=True)
        return np.concatenate([getattr(calls, name)[positions] for calls, positions in both])[rows]

    start_s = timetable.trips.start_s[trip]
    return _HubVisits(
        trip=trip,
        hub=hub_of_stop[column("stops")],
        arrival_s=start_s + column("arrival_s"),
        departure_s=start_s + column("departure_s"),
        is_first=np.diff(trip, prepend=-1) != 0,
        is_last=np.diff(trip, append=-1) != 0,
    )


def _meetings(visits: _HubVisits, key: Ints) -> Ints:
    """Count, for each visit, the visits with its `key` that feed it, leave with it or follow it."""
    # The keys lie further apart than any two times, so that one sorted array serves them all.
    arrivals, departures = key * 1e6 + visits.arrival_s, key * 1e6 + visits.departure_s
    arrives, departs = ~visits.is_first, ~visits.is_last
    feeding = _count_between(arrivals[arrives], departures - CONNECTION_S, departures)
    together = _count_between(departures[departs], departures - PULSE_S, departures + PULSE_S)
    onward = _count_between(departures[departs], arrivals, arrivals + CONNECTION_S)
    return np.where(departs, feeding + together, 0) + np.where(arrives, onward, 0)


def _count_between(values: Floats, lows: Floats, highs: Floats) -> Ints:
    """Count the values from each low to its high, including both."""
    values = np.sort(values)
    return np.searchsorted(values, highs + 0.5) - np.searchsorted(values, lows - 0.5)
