"""Today's trips, as the stock from which new ones are copied."""

from functools import cached_property

import numpy as np

from fleetline.model.arrays import Floats, Ints, runs_from, starts_of
from fleetline.model.network import Pattern
from fleetline.model.timetable import NEW, Calls, Timetable
from fleetline.timetabling.series import mean_departures_s
from fleetline.vehicles.deadheads import Termini
from fleetline.vehicles.work import WORK, Work, work_of

# Two lines connect where one leaves within this time of the other's arrival.
_CONNECTION_S = 600
_PULSE_S = 60  # Departures so close are at one time.
# A trip that stands so long at a stop on its way is waiting there for others.
_HELD_S = 60


class Today:
    """`calls` starts as the timetable's, and grows by those of trips that the feed lacks."""

    def __init__(self, timetable: Timetable) -> None:
        self.timetable, self.calls = timetable, list(timetable.calls)
        self.termini = Termini(timetable.places)
        self.work = work_of(timetable, self.termini)
        in_service = np.flatnonzero(timetable.in_service)
        line = timetable.trips.line[in_service]
        counts = np.bincount(line, minlength=len(timetable.lines))
        self.trips_of = np.split(
            in_service[np.argsort(line, kind="stable")], starts_of(counts)[1:-1]
        )

    def models(self, pattern: Pattern, stops: Ints, line: int, start_s: float) -> Work:
        """The trips that a pattern's new ones copy: the feed's, less any stops that are closed. If
        it has none, one with the pattern's mean times, which leaves at `start_s`."""
        if pattern.published is None:
            times_s = mean_departures_s(pattern)
            km = np.concatenate(([0], pattern.km))
            model = np.zeros(1, WORK)
            model["line"], model["start_s"], model["in_service"] = line, start_s, True
            model["published"] = model["model"] = NEW
            calls = Calls(stops, times_s, times_s, km, pattern.pickup, pattern.drop_off)
            self._give(model, np.zeros(1, np.int64), calls)
            return model
        models = self.work[pattern.published.trips]
        served = slice(pattern.published.first_call, pattern.published.first_call + len(stops))
        for kind in np.unique(models["calls"]).tolist():
            was = self.calls[kind].in_service
            assert was is not None
            doors = (was.pickup[:-1], pattern.pickup[:-1]), (was.drop_off[1:], pattern.drop_off[1:])
            if all(np.array_equal(*both) for both in doors):
                break
            later_s, rows = was.departure_s[served.start], np.flatnonzero(models["calls"] == kind)
            arrival_s = np.maximum(was.arrival_s[served] - later_s, 0)
            departure_s = was.departure_s[served] - later_s
            models["start_s"][rows] += later_s
            models["published"][rows] = NEW
            km = was.km[served]
            self._give(
                models,
                rows,
                Calls(stops, arrival_s, departure_s, km, pattern.pickup, pattern.drop_off),
            )
        return models[np.argsort(models["start_s"], kind="stable")]

    def _give(self, work: Work, rows: Ints, calls: Calls) -> None:
        """Let some trips make these calls."""
        work["calls"][rows], work["km"][rows] = len(self.calls), calls.km[1:].sum()
        work["end_s"][rows] = work["start_s"][rows] + calls.arrival_s[-1]
        work["origin"][rows] = self.termini.of(int(calls.stops[0]))
        work["destination"][rows] = self.termini.of(int(calls.stops[-1]))
        self.calls.append(calls)

    @cached_property
    def connections(self) -> Floats:
        """For each trip, how many of other lines it meets where it starts, ends or is held. Those
        that leave together with it count again, since that is a pulse."""
        calls = self.timetable.calls
        held = [np.flatnonzero(own.departure_s - own.arrival_s >= _HELD_S) for own in calls]
        place = np.full(len(self.timetable.places), -1)
        for own, at in zip(calls, held, strict=True):
            for stop in own.stops[[0, *at, -1]].tolist():
                place[stop] = self.termini.of(stop)
        at_places = [np.flatnonzero(place[own.stops] >= 0) for own in calls]
        trips = np.flatnonzero(self.timetable.in_service)
        if not len(trips):
            return np.zeros(len(self.work))
        kinds, sizes = self.work["calls"][trips], np.array([len(at) for at in at_places])
        rows = runs_from(starts_of(sizes)[kinds], sizes[kinds])
        trip = np.repeat(trips, sizes[kinds])

        def column(name: str) -> np.ndarray:
            pairs = zip(calls, at_places, strict=True)
            return np.concatenate([getattr(own, name)[at] for own, at in pairs])[rows]

        where, line = place[column("stops")], self.work["line"][trip]
        arrives_s, leaves_s = (
            self.work["start_s"][trip] + column(n) for n in ("arrival_s", "departure_s")
        )
        is_first, is_last = np.diff(trip, prepend=-1) != 0, np.diff(trip, append=-1) != 0
        waits = is_first | is_last | (leaves_s - arrives_s >= _HELD_S)
        met = np.zeros(len(trip))
        for key, sign in ((where, 1), (where * len(self.timetable.lines) + line, -1)):
            arrivals, departures = key * 1e6 + arrives_s, key * 1e6 + leaves_s
            feeding = _between(arrivals[~is_first], departures - _CONNECTION_S, departures)
            onward = _between(departures[~is_last], arrivals, arrivals + _CONNECTION_S)
            together = _between(departures[~is_last], departures - _PULSE_S, departures + _PULSE_S)
            met += sign * ((feeding + together) * ~is_last + onward * ~is_first)
        return np.bincount(trip, met * waits, len(self.work)).astype(np.float64)


def _between(values: Floats, lows: Floats, highs: Floats) -> Ints:
    """How many of the values lie from each low to its high."""
    values = np.sort(values)
    return np.searchsorted(values, highs + 0.5) - np.searchsorted(values, lows - 0.5)
