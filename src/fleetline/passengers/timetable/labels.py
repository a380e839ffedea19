"""The memory in which a scan backward keeps its labels.

A city has too many boarding events for their labels to stay in the processor's cache. But a label
is read only by the rides just before it, so events take turns in the rows of a small table.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.passengers.jit.lanes import lane_table
from fleetline.passengers.timetable.events import Events, reused_rows
from fleetline.passengers.timetable.footpaths import Footpaths

NO_EVENT = 0  # This row is always infinite.


class LabelRows(NamedTuple):
    """Where the label of each event lies, and those of the events that `Events` links to."""

    of_event: Ints
    later: Ints
    onward: Ints
    first: Ints
    first_ride: Ints  # of each moment: the rides from this one on are scanned before it


class Labels(NamedTuple):
    """One thread's scratch memory, by `[row, lane]`."""

    rows: LabelRows
    waiting: Floats
    aboard: Floats  # by vehicle
    egress_s: Floats  # by node: the walk to each lane's destination
    is_near: Bools  # whether any of those is finite


def new_labels(events: Events, footpaths: Footpaths, rows: LabelRows) -> Labels:
    nodes = len(footpaths.at_stop)
    return Labels(
        rows,
        waiting=lane_table(int(rows.of_event.max()) + 1),
        aboard=lane_table(int(events.vehicle.max(initial=0)) + 1),
        egress_s=lane_table(nodes),
        is_near=np.zeros(nodes, np.bool_),
    )


def label_rows(events: Events) -> LabelRows:
    """Give each event a row from its own ride back to the earliest that reads its label."""
    count = len(events.queue)
    first_ride = np.searchsorted(events.departure_s, events.set_out_s - 1).astype(np.int32)
    rides = np.arange(len(events.node), dtype=np.int32)
    earliest = np.append(events.ride, np.int32(0))
    np.minimum.at(earliest, events.later, events.ride)
    np.minimum.at(earliest, events.onward, np.repeat(rides, np.diff(events.onward_start)))
    np.minimum.at(earliest, events.first.ravel(), np.repeat(first_ride, events.first.shape[1]))
    # Each event is listed at both ends of its life. At one ride, all lives begin before any ends.
    ends = np.argsort(np.concatenate((earliest[:count], events.ride)), kind="stable")
    row = np.full(count + 1, NO_EVENT, np.uint32)
    row[ends % max(count, 1)] = NO_EVENT + 1 + reused_rows(ends % max(count, 1), ends >= count)
    return LabelRows(row, row[events.later], row[events.onward], row[events.first], first_ride)
