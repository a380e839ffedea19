"""Count the service near each area: whether it has any, how much, and whether that is frequent.

A departure is a call at which passengers may board, other than a trip's last.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.people import AreaService
from fleetline.model.timetable import Calls, Timetable
from fleetline.people.catchments import Catchments

Spans = Sequence[tuple[int, int]]  # stretches of the day, in seconds and in order
# A stop counts as frequent by its service between the peaks, which is what lets people rely on it.
MIDDAY_S = 10 * 3_600, 14 * 3_600


def coverage(
    catchments: Catchments, timetable: Timetable, spans_s: Spans, midday_s: Spans, every_min: float
) -> AreaService:
    """Return each area's service within `spans_s`. A stop is frequent if it averages a departure
    `every_min` within `midday_s`."""
    midday_min = sum(end_s - start_s for start_s, end_s in midday_s) / 60
    is_served = departures_by_stop(timetable, spans_s) > 0
    is_frequent = departures_by_stop(timetable, midday_s) * every_min >= midday_min - 1e-9
    served, frequent = (
        catchments.shares([np.flatnonzero(stops)], [1]) for stops in (is_served, is_frequent)
    )
    trips = timetable.trips
    near = trips_near(catchments, timetable.calls, trips.calls, trips.start_s, spans_s)
    return AreaService(served, frequent, near, None)


def departures_by_stop(timetable: Timetable, spans_s: Spans) -> Ints:
    counts = np.zeros(len(timetable.places), np.int64)
    trips = timetable.trips
    for stops, departs in _departures(timetable.calls, trips.calls, trips.start_s, spans_s):
        np.add.at(counts, stops, departs.sum(axis=0))
    return counts


def trips_near(
    catchments: Catchments,
    call_lists: Sequence[Calls],
    calls: Ints,
    start_s: Floats,
    spans_s: Spans,
) -> Floats:
    """Count, for each area, those of some trips that depart from any of its stops."""
    stop_sets: list[Ints] = []
    counts: list[int] = []
    for stops, departs in _departures(call_lists, calls, start_s, spans_s):
        # A trip that runs over the edge of a period departs from only some of its stops within it.
        is_whole = departs.all(axis=1)
        in_part = [stops[row] for row in departs[~is_whole & departs.any(axis=1)]]
        stop_sets += [stops, *in_part]
        counts += [int(is_whole.sum()), *[1] * len(in_part)]
    return catchments.shares(stop_sets, counts)


def _departures(
    call_lists: Sequence[Calls], calls: Ints, start_s: Floats, spans_s: Spans
) -> Iterator[tuple[Ints, Bools]]:
    """For each list of calls, yield the stops where it may be boarded, and whether each of its
    trips leaves them within the spans, by `[trip, stop]`."""
    order = np.argsort(calls, kind="stable")
    numbers, firsts = np.unique(calls[order], return_index=True)
    for number, starts_s in zip(numbers, np.split(start_s[order], firsts[1:]), strict=False):
        if ridden := call_lists[number].in_service:
            boarded = np.flatnonzero(ridden.pickup[:-1])
            at_s = starts_s[:, None] + ridden.departure_s[boarded]
            # A time is within a span if an odd number of the spans' edges lie at or before it.
            yield ridden.stops[boarded], np.searchsorted(np.ravel(spans_s), at_s, "right") % 2 == 1
