"""Trips as work for vehicles: a table with a row for each, which is quick to copy and to cut."""

from typing import TypeAlias

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.plan import NO_TYPE
from fleetline.model.timetable import NEW, NO_BLOCK, Timetable
from fleetline.vehicles.deadheads import Termini

# A vehicle with longer than this between two trips has gone to its depot.
LONGEST_LAYOVER_S = 3_600

Work: TypeAlias = np.ndarray
WORK = np.dtype(
    [
        ("line", "i8"),
        ("calls", "i8"),
        ("direction", "i8"),
        ("start_s", "f8"),
        ("end_s", "f8"),
        ("origin", "i8"),  # a terminus
        ("destination", "i8"),
        ("km", "f8"),
        ("idle_s", "f8"),  # as in `Calls`
        ("in_service", "?"),
        ("layover_s", "f8"),  # the least that its vehicle stands afterwards
        ("vehicle_type", "i8"),
        ("published", "i8"),  # its row among the feed's trips, or NEW
        ("model", "i8"),  # the row of the feed's trip that it is or copies; NEW if there is none
        ("has_block", "?"),  # whether the operator says which vehicle runs that trip
        ("train", "i8"),  # the same for new portions that are coupled; otherwise 0
        ("leeway_s", "f8"),  # how far it may move, to keep apart from other trains
    ]
)


def work_of(timetable: Timetable, termini: Termini) -> Work:
    """With no layovers and no vehicle types yet."""
    trips, work = timetable.trips, np.zeros(len(timetable.trips), WORK)
    ends = sorted({*timetable.first_stop.tolist(), *timetable.last_stop.tolist()})
    terminus = np.zeros(len(timetable.places), np.int64)
    terminus[ends] = [termini.of(stop) for stop in ends]
    work["line"], work["calls"], work["direction"] = trips.line, trips.calls, trips.direction
    work["start_s"], work["end_s"] = trips.start_s, timetable.end_s
    work["origin"] = terminus[timetable.first_stop]
    work["destination"] = terminus[timetable.last_stop]
    work["km"] = np.array([calls.km[1:].sum() for calls in timetable.calls])[trips.calls]
    work["idle_s"] = np.array([calls.idle_s for calls in timetable.calls])[trips.calls]
    work["in_service"] = timetable.in_service
    work["vehicle_type"] = NO_TYPE
    work["published"] = work["model"] = trips.published
    work["has_block"] = trips.block != NO_BLOCK
    return work


def copied(work: Work, later_s: Floats) -> Work:
    """New trips that leave so much later."""
    copies = work.copy()
    copies["start_s"] += later_s
    copies["end_s"] += later_s
    copies["published"] = NEW
    return copies


def joined(parts: list[Work]) -> Work:
    """As `np.concatenate`, which is slow to compare the types of structured arrays."""
    whole, row = np.empty(sum(map(len, parts)), WORK), 0
    for part in parts:
        whole[row : row + len(part)] = part
        row += len(part)
    return whole


def operators_gaps_s(timetable: Timetable) -> Floats:
    """From each trip's end to the next start in its block; NaN where it goes to its depot."""
    following = timetable.next_in_block
    gap = timetable.trips.start_s[following] - timetable.end_s
    return np.where((following >= 0) & (gap <= LONGEST_LAYOVER_S), gap, np.nan)
