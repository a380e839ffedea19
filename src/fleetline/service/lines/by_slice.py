"""Turn a pattern's departure times into the frequency that passengers meet in each slice."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.network import Pattern
from fleetline.model.places import Places
from fleetline.model.settings import Period
from fleetline.model.tracks import Segment
from fleetline.service.lines.departure_times import DepartureTimes


def per_hour_by_slice(departure_s: Floats, starts: DepartureTimes, period: Period) -> Floats:
    """Return a pattern's departures an hour, by `[slice, segment]`.

    `departure_s` is by `[trip, segment]`, and `starts` are those trips' starts.

    A departure carries those who came since the one before, so it counts in each slice for the
    share of that gap which lies there. The first after a break has a usual gap, within its own
    slice. A break that takes no more than a gap from the period runs at the usual gap. Single trips
    count whole, in the slice that they leave in or at the end of.
    """
    bounds_s = 60 * np.array(period.edges_min)
    times_s = np.sort(departure_s, axis=0)
    in_slice = np.searchsorted(bounds_s, np.where(times_s == bounds_s[0], times_s + 1, times_s)) - 1
    if starts.has_series:
        # There is a row for the gap before each trip, and one for the time after the last.
        since_s, until_s = (
            np.pad(times_s, (ends, (0, 0)), constant_values=(-math.inf, math.inf))
            for ends in ((1, 0), (0, 1))
        )
        gaps_s = np.maximum(until_s - since_s, 1e-3)
        gaps_s[starts.is_break] = starts.usual_gap_s
        slice_start_s = bounds_s[np.clip(in_slice, 0, len(bounds_s) - 1)]
        # What a run gains after its last trip comes off its first, so that it counts no trip twice.
        is_filled = starts.is_break & ~starts.interrupts
        after_last = is_filled[:, None] & (since_s > bounds_s[0])
        filled_s = np.where(after_last, np.maximum(bounds_s[-1] - since_s, 0), 0).sum(axis=0)
        lead_s = np.full(times_s.shape, starts.usual_gap_s)
        last_run = np.flatnonzero(starts.interrupts[:-1])[-1:]
        lead_s[last_run] = np.maximum(starts.usual_gap_s - filled_s, 0)
        resumes_s = np.maximum(times_s - lead_s, slice_start_s)
        resumes_s = np.pad(resumes_s, ((0, 1), (0, 0)), constant_values=math.inf)
        since_s[starts.interrupts] = resumes_s[starts.interrupts]
        counts = []
        for start_s, end_s in pairwise(bounds_s):
            overlap_s = np.maximum(np.minimum(until_s, end_s) - np.maximum(since_s, start_s), 0)
            counts.append((overlap_s / gaps_s).sum(axis=0))
    else:
        counts = [(in_slice == number).sum(axis=0) for number in range(len(bounds_s) - 1)]
    per_hour: Floats = 3_600 * np.array(counts) / np.diff(bounds_s)[:, None]
    return per_hour.round(9)


def awaited_per_hour(
    places: Places,
    departure_s: Mapping[Pattern, Floats],
    per_hour: Mapping[Pattern, Floats],
    period: Period,
    at_most: Mapping[Pattern, Floats] | None = None,
) -> dict[Pattern, Floats]:
    """Return the `awaited_per_hour` of one line's patterns, by `[slice, segment]`.

    Where a slice has no departure, its passengers wait for the next one. Half a headway of the
    frequency returned is their mean wait. A trip is not awaited on a segment that the line serves
    sooner, since it would shorten the wait there as if it ran in the slice. Passengers can take
    the earlier vehicle and change further on. No frequency exceeds `at_most`, if that is given.
    """
    edges_s = 60 * np.array(period.edges_min)
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    waits_s = {}  # 0 where the slice has departures
    soonest_s: dict[Segment, Floats] = defaultdict(lambda: np.full(len(middles_s), np.inf))
    segments = {pattern: places.station_segments(pattern.stops) for pattern in per_hour}
    for pattern in per_hour:
        wait_s = waits_s[pattern] = np.zeros(per_hour[pattern].shape)
        for column in np.flatnonzero(~per_hour[pattern].all(axis=0)):
            times_s = np.append(np.sort(departure_s[pattern][:, column]), np.inf)
            next_s = times_s[np.searchsorted(times_s, edges_s[1:])]
            wait_s[:, column] = np.where(per_hour[pattern][:, column] > 0, 0, next_s - middles_s)
        if at_most:
            wait_s[at_most[pattern] == 0] = np.inf
        for column in np.flatnonzero(pattern.pickup[:-1] & pattern.drop_off[1:]):
            segment = segments[pattern][column]
            soonest_s[segment] = np.minimum(soonest_s[segment], wait_s[:, column])
    awaited = {}
    for pattern, wait_s in waits_s.items():
        line_wait_s = np.column_stack([soonest_s[each] for each in segments[pattern]])
        can_join_later = np.append(pattern.pickup[1:-1], True)
        is_awaited = (wait_s > 0) & ((wait_s <= line_wait_s) | ~can_join_later)
        awaited[pattern] = 3_600 / (2 * np.where(is_awaited, wait_s, np.inf))
        if at_most:
            awaited[pattern] = np.minimum(awaited[pattern], at_most[pattern])
    return awaited
