"""Trips in the form that blocking and timetabling use: a structured array with a row for each.

Planning tries thousands of variants of a timetable, and such an array is quick to copy and filter.
"""

from typing import TypeAlias

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.plan import NO_TYPE
from fleetline.model.timetable import NEW, NO_BLOCK, Timetable
from fleetline.service.vehicles.deadheads import Termini

# A vehicle with longer than this between two trips has gone to its depot.
LONGEST_LAYOVER_S = 3_600

TripTable: TypeAlias = np.ndarray  # of TRIP_ROW
TRIP_ROW = np.dtype(
    [
        ("line", "i8"),
        ("calls", "i8"),  # an index into the timetable's `calls`
        ("direction", "i8"),
        ("start_s", "f8"),
        ("end_s", "f8"),
        ("origin", "i8"),  # the terminus where it starts
        ("destination", "i8"),  # the terminus where it ends
        ("km", "f8"),
        ("idle_s", "f8"),  # as in `Calls`
        ("in_service", "?"),
        ("layover_s", "f8"),  # the least time that its vehicle stands afterwards
        ("vehicle_type", "i8"),
        ("published", "i8"),  # its row among the feed's trips, or NEW
        ("template", "i8"),  # the row of the feed's trip that it is or copies; NEW if there is none
        ("has_block", "?"),  # whether the operator says which vehicle runs the template trip
        ("train", "i8"),  # a number shared by new portions that are coupled; otherwise 0
        ("leeway_s", "f8"),  # how far it may be shifted to keep apart from other trains
    ]
)


def trip_table_of(timetable: Timetable, termini: Termini) -> TripTable:
    """Tabulate a timetable's trips. The caller fills in their layovers and vehicle types."""
    end_stops = sorted({*timetable.first_stop.tolist(), *timetable.last_stop.tolist()})
    terminus = np.zeros(len(timetable.places), np.int64)
    terminus[end_stops] = [termini.of(stop) for stop in end_stops]
    trips = timetable.trips
    table = np.zeros(len(trips), TRIP_ROW)
    table["line"] = trips.line
    table["calls"] = trips.calls
    table["direction"] = trips.direction
    table["start_s"], table["end_s"] = trips.start_s, timetable.end_s
    table["origin"] = terminus[timetable.first_stop]
    table["destination"] = terminus[timetable.last_stop]
    table["km"] = np.array([calls.km[1:].sum() for calls in timetable.calls])[trips.calls]
    table["idle_s"] = np.array([calls.idle_s for calls in timetable.calls])[trips.calls]
    table["in_service"] = timetable.in_service
    table["vehicle_type"] = NO_TYPE
    table["published"] = table["template"] = trips.published
    table["has_block"] = trips.block != NO_BLOCK
    return table


def shifted_copies(trips: TripTable, shift_s: Floats) -> TripTable:
    """Copy each trip as a new one that leaves `shift_s` later."""
    copies = trips.copy()
    copies["start_s"] += shift_s
    copies["end_s"] += shift_s
    copies["published"] = NEW
    return copies


def concatenated(tables: list[TripTable]) -> TripTable:
    """Join tables end to end. `np.concatenate` is slow to compare structured arrays' types."""
    whole = np.empty(sum(map(len, tables)), TRIP_ROW)
    row = 0
    for table in tables:
        whole[row : row + len(table)] = table
        row += len(table)
    return whole


def operators_gaps_s(timetable: Timetable) -> Floats:
    """Return the time from each trip's end to the next start in the operator's block.

    It is NaN where the trip has no block, or its vehicle goes to the depot.
    """
    following = timetable.next_in_block
    gap_s = timetable.trips.start_s[following] - timetable.end_s
    return np.where((following >= 0) & (gap_s <= LONGEST_LAYOVER_S), gap_s, np.nan)
