"""A feed's trips, and the templates made from them, of which every new trip is a shifted copy."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from fleetline.model.arrays import Floats, Ints, starts_of
from fleetline.model.network import Pattern
from fleetline.model.timetable import NEW, Calls, Timetable
from fleetline.service.connections import count_connections
from fleetline.service.lines.patterns import patterns_of
from fleetline.service.series import mean_calls
from fleetline.service.vehicles.deadheads import Termini
from fleetline.service.vehicles.trip_table import TRIP_ROW, TripTable, trip_table_of


class PublishedTrips:
    """The trips of a timetable as a table, with the rows of each line's trips in service.

    `calls` starts as the timetable's list. It grows whenever a template needs stops or times that
    no published trip has.
    """

    def __init__(self, timetable: Timetable) -> None:
        self.timetable = timetable
        self.calls = list(timetable.calls)
        self.termini = Termini(timetable.places)
        self.trips = trip_table_of(timetable, self.termini)
        in_service = np.flatnonzero(timetable.in_service)
        line = timetable.trips.line[in_service]
        counts = np.bincount(line, minlength=len(timetable.lines))
        by_line = in_service[np.argsort(line, kind="stable")]
        self.rows_of_line = np.split(by_line, starts_of(counts)[1:-1])
        self.patterns_of = cache(lambda line: patterns_of(timetable, {line}))

    @cached_property
    def connections(self) -> Floats:
        """How many trips of other lines each trip connects with."""
        return count_connections(self.timetable, self.termini)

    def templates(self, pattern: Pattern, line: int, start_s: float) -> TripTable:
        """Return the trips that a pattern's new trips may copy, in the order of their starts.

        They are its published trips, less any stops that are now closed. A pattern with none gets
        one template with its mean running times, which leaves at `start_s`. The pattern's stops and
        its `line` are as the timetable numbers them.
        """
        stops = pattern.stops
        if pattern.published is None:
            return self._mean_template(pattern, line, start_s)
        templates = self.trips[pattern.published.trips]
        served = slice(pattern.published.first_call, pattern.published.first_call + len(stops))
        for i in np.unique(templates["calls"]).tolist():
            original = self.calls[i].in_service
            assert original is not None
            if _has_same_stopping_rules(original, pattern):
                break  # All of a pattern's trips have the same rules, so none has a closed stop.
            shortened = replace(_with_stops_of(pattern, original, served), stops=stops)
            rows = np.flatnonzero(templates["calls"] == i)
            templates["start_s"][rows] += original.departure_s[served.start]
            templates["published"][rows] = NEW
            self._set_new_calls(templates, rows, shortened)
        return templates[np.argsort(templates["start_s"], kind="stable")]

    def _mean_template(self, pattern: Pattern, line: int, start_s: float) -> TripTable:
        template = np.zeros(1, TRIP_ROW)
        template["line"] = line
        template["start_s"] = start_s
        template["in_service"] = True
        template["published"] = template["template"] = NEW
        self._set_new_calls(template, np.zeros(1, np.int64), mean_calls(pattern))
        return template

    def _set_new_calls(self, trips: TripTable, rows: Ints, calls: Calls) -> None:
        self.calls.append(calls)
        self.set_calls(trips, rows, len(self.calls) - 1)

    def set_calls(self, trips: TripTable, rows: Ints, number: int) -> None:
        """Give some rows of `trips` other calls, and update the columns that follow from those."""
        calls = self.calls[number]
        trips["calls"][rows] = number
        trips["km"][rows] = calls.km[1:].sum()
        trips["end_s"][rows] = trips["start_s"][rows] + calls.arrival_s[-1]
        trips["origin"][rows] = self.termini.of(int(calls.stops[0]))
        trips["destination"][rows] = self.termini.of(int(calls.stops[-1]))


def _with_stops_of(pattern: Pattern, calls: Calls, served: slice) -> Calls:
    """Cut a trip down to the `served` calls, and save its dwells where the pattern now passes."""
    arrival_s, departure_s = calls.arrival_s[served], calls.departure_s[served]
    is_closed = (calls.pickup | calls.drop_off)[served] & ~(pattern.pickup | pattern.drop_off)
    dwell_s = np.where(is_closed, 0, departure_s - arrival_s)
    dwell_s[[0, -1]] = 0
    departure_s = np.cumsum(np.append(0, arrival_s[1:] - departure_s[:-1]) + dwell_s).round(3)
    return Calls(
        stops=calls.stops[served],
        arrival_s=departure_s - dwell_s,
        departure_s=departure_s,
        km=calls.km[served],
        pickup=pattern.pickup,
        drop_off=pattern.drop_off,
    )


def _has_same_stopping_rules(calls: Calls, pattern: Pattern) -> bool:
    same_pickups = np.array_equal(calls.pickup[:-1], pattern.pickup[:-1])
    return same_pickups and np.array_equal(calls.drop_off[1:], pattern.drop_off[1:])
