"""How a feed runs each line in a period: when, how evenly, and with which one-off trips."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from fleetline.inputs.lines.patterns import Working
from fleetline.model.arrays import Floats
from fleetline.model.network import SAME_HEADWAY, Pattern, PublishedLine, PublishedPattern
from fleetline.model.settings import Period
from fleetline.model.timetable import Timetable
from fleetline.timetabling.series import (
    LONGEST_USUAL_S,
    Rhythm,
    Series,
    passing_s,
    series_of,
    takes_a_turn,
)

# A variant is part of the regular service if, in the period and for an hour and a half on either
# side, it runs three times or more over at least an hour.
_NEAR_S, _LEAST_SPAN_S = 5_400, 3_600
_LEAST_REGULAR = 2 / 3  # of its departures, for a line to be a series with some trips on top


def as_published(
    timetable: Timetable,
    workings: Mapping[Pattern, Working],
    counted_min: float,
    layover_min: float,
    period: Period,
) -> tuple[PublishedLine, list[PublishedPattern]]:
    """For one line's patterns. `counted_min` is the period over the line's departures."""
    span_s, one_offs = period.span_s, _one_offs(workings, period.span_s)
    regular = [pattern for pattern in workings if pattern not in one_offs]
    through = {p for p in regular if Rhythm(workings[p].start_s, span_s).runs_through}
    gaps_min: dict[Series, float] = {}
    is_steady = has_series = True
    for series in series_of(timetable.places, regular):
        rhythm, share = _rhythm(timetable, series, workings, one_offs, span_s)
        is_first = all(earlier.direction != series.direction for earlier in gaps_min)
        if is_first:  # A direction's lesser series that has no rhythm stays as one-off trips.
            has_series &= rhythm.has_series
            is_steady &= rhythm.is_steady
        if rhythm.has_series:
            gaps_min[series] = counted_min / share if rhythm.runs_through else rhythm.mean_s / 60
    series_min = counted_min
    if has_series and len(through) < len(workings):
        series_min = round(min(gaps_min.values()), 12)
    if series_min * _LEAST_REGULAR > counted_min:
        has_series = is_steady = False
    # A steady line's headway is its gap while it runs. Any other's is no more than a mean.
    differs = abs(series_min / counted_min - 1) > SAME_HEADWAY
    headway_min = series_min if is_steady and differs else counted_min
    # A new series runs on the line's headway, or on a whole multiple of it.
    multiples = {series: max(round(gap / series_min), 1) for series, gap in gaps_min.items()}
    scaling = {
        portion.pattern: (gaps_min[series] / multiple, multiple)
        for series, multiple in multiples.items()
        for train in series.trains
        for portion in train
    }
    patterns = []
    for pattern, working in workings.items():
        per_hour = np.full((1, len(pattern.minutes)), 60 * pattern.share / counted_min)
        if pattern not in through:
            per_hour = _by_slice(working, period)
        per_hour = np.broadcast_to(per_hour, (len(period.edges_min) - 1, len(pattern.minutes)))
        trips = timetable.trips.published[working.trips]
        patterns.append(PublishedPattern(trips, per_hour, *scaling.get(pattern, (None, 1))))
    line = PublishedLine(headway_min, counted_min, layover_min, has_series, is_steady)
    return line, patterns


def _one_offs(workings: Mapping[Pattern, Working], span_s: tuple[int, int]) -> list[Pattern]:
    """Each direction's commonest pattern is regular, however few its trips, unless the line has no
    more than an odd run that way. So are the portions that are coupled to a regular one."""
    regular = set()
    for direction in {pattern.direction for pattern in workings}:
        along = [pattern for pattern in workings if pattern.direction == direction]
        main = max(along, key=lambda pattern: pattern.share)
        near = {pattern: _near(workings[pattern].start_s, span_s) for pattern in along}
        if len(near[main]) >= 3 or main.share >= max(p.share for p in workings):
            regular.add(main)
        for pattern, starts_s in near.items():
            recurs = len(starts_s) >= 3 and np.ptp(starts_s) >= _LEAST_SPAN_S
            if recurs and np.median(np.diff(starts_s)) <= LONGEST_USUAL_S:
                regular.add(pattern)
    trains = {name for pattern in regular for name in pattern.coupled if name}
    return [p for p in workings if p not in regular and not trains & set(p.coupled)]


def _near(starts_s: Floats, span_s: tuple[int, int]) -> Floats:
    near: Floats = starts_s[(starts_s >= span_s[0] - _NEAR_S) & (starts_s < span_s[1] + _NEAR_S)]
    return near


def _rhythm(
    timetable: Timetable,
    series: Series,
    workings: Mapping[Pattern, Working],
    one_offs: Sequence[Pattern],
    span_s: tuple[int, int],
) -> tuple[Rhythm, float]:
    """A series' departures with the one-off trips that take a turn in it, and all their shares."""
    times_s = np.concatenate([workings[t[0].pattern].start_s + t[0].lead_s for t in series.trains])
    turns_s, share = [], float(series.shares.sum())
    for pattern in one_offs:
        working = workings[pattern]
        kinds = timetable.trips.calls[working.trips]
        at_s = working.start_s + passing_s(timetable.calls, kinds, *series.segment) - series.lead_s
        in_turn = takes_a_turn(times_s, at_s, span_s)
        turns_s.append(at_s[in_turn])
        share += pattern.share * float(in_turn.mean())
    return Rhythm(np.sort(np.concatenate([times_s, *turns_s])), span_s), share


def _by_slice(working: Working, period: Period) -> Floats:
    """Departures an hour by `[slice, segment]`.

    A departure carries those who came since the one before, so it counts in each slice for the
    share of that gap which lies there. The first after a break has a usual gap, within its own
    slice. Single trips count whole, in the slice that they leave in or at the end of.
    """
    edges_s = 60 * np.array(period.edges_min)
    rhythm, times_s = Rhythm(working.start_s, period.span_s), np.sort(working.departure_s, axis=0)
    part = np.searchsorted(edges_s, np.where(times_s == edges_s[0], times_s + 1, times_s)) - 1
    if rhythm.has_series:
        gaps_s = np.maximum(np.diff(times_s, axis=0, prepend=-math.inf), 1e-3)
        is_first = gaps_s > rhythm.longest_s
        gaps_s[is_first] = rhythm.usual_s
        its_slice_s = edges_s[np.clip(part, 0, len(edges_s) - 1)]
        since_s = np.where(is_first, np.maximum(times_s - gaps_s, its_slice_s), times_s - gaps_s)
        counts = [
            (np.maximum(np.minimum(times_s, end_s) - np.maximum(since_s, start_s), 0) / gaps_s).sum(
                0
            )
            for start_s, end_s in pairwise(edges_s)
        ]
    else:
        counts = [(part == number).sum(axis=0) for number in range(len(edges_s) - 1)]
    per_hour: Floats = 3_600 * np.array(counts) / np.diff(edges_s)[:, None]
    return per_hour.round(9)
