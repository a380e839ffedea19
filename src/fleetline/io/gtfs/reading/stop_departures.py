"""List a timetable's departures from every stop, which tell when its service runs."""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, runs_from, starts_of
from fleetline.model.timetable import Timetable


class StopDepartures(NamedTuple):
    """A row for each run of a trip in service from one stop to the next."""

    trip: Ints
    from_stop: Ints
    to_stop: Ints
    departure_s: Floats
    arrival_s: Floats
    pickup: Bools
    drop_off: Bools

    def within(self, start_s: float, end_s: float) -> Bools:
        """Return whether each departure is at or after one time, and before another."""
        return (self.departure_s >= start_s) & (self.departure_s < end_s)


def stop_departures(timetable: Timetable) -> StopDepartures:
    """List the departures of all trips, each from its first pick-up to its last drop-off."""
    ridden = [calls.in_service or calls for calls in timetable.calls]
    sizes = np.array([len(calls) for calls in ridden], np.int64)
    trips = np.flatnonzero(timetable.in_service)
    call_lists = timetable.trips.calls[trips]
    trip = np.repeat(trips, sizes[call_lists] - 1)
    call = runs_from(starts_of(sizes)[call_lists], sizes[call_lists] - 1)
    stops, departure_s, arrival_s, pickup, drop_off = (
        np.concatenate([np.zeros(0, np.bool_), *(getattr(calls, name) for calls in ridden)])
        for name in ("stops", "departure_s", "arrival_s", "pickup", "drop_off")
    )
    start_s = timetable.trips.start_s[trip]
    return StopDepartures(
        trip=trip,
        from_stop=stops[call],
        to_stop=stops[call + 1],
        departure_s=start_s + departure_s[call],
        arrival_s=start_s + arrival_s[call + 1],
        pickup=pickup[call],
        drop_off=drop_off[call + 1],
    )


def lines_running(timetable: Timetable, span_s: tuple[int, int]) -> set[str]:
    """Return the lines that depart from some stop between two times."""
    departures = stop_departures(timetable)
    lines = timetable.trips.line[departures.trip[departures.within(*span_s)]]
    return {timetable.lines[line] for line in np.unique(lines)}
