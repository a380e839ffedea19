"""Describe how a feed runs a line in a period: when, how evenly, and with which one-off trips."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.network import SAME_HEADWAY, Pattern, PublishedLine, PublishedPattern
from fleetline.model.settings import Period
from fleetline.model.timetable import Timetable
from fleetline.service.lines.by_slice import (
    awaited_per_hour,
    per_hour_by_slice,
)
from fleetline.service.lines.departure_times import DepartureTimes, stands_in
from fleetline.service.lines.patterns import PatternTrips
from fleetline.service.series import TripSeries, passing_s, series_of
from fleetline.service.tuning import LONGEST_USUAL_GAP_S

# A pattern is part of the regular service if, in the period and for an hour and a half on either
# side, it runs three times or more over at least an hour.
_NEAR_PERIOD_S = 5_400
_MIN_REGULAR_TRIPS = 3
_MIN_REGULAR_SPAN_S = 3_600
# A line is a series with some extra trips only if the series has this share of its departures.
_MIN_SERIES_SHARE = 2 / 3


class _SeriesGaps(NamedTuple):
    """The gaps of a line's regular series. A direction's main series is its commonest."""

    gaps_min: dict[TripSeries, float]  # of each series that is frequent enough to have a headway
    has_series: bool  # whether every main series has a headway
    is_steady: bool  # whether every main series is steady
    is_tail: bool  # whether a main series has only its first or last trips in the period
    even: set[Pattern]  # the patterns of the series whose gaps are even


def as_published(
    timetable: Timetable,
    trips_of: Mapping[Pattern, PatternTrips],
    counted_min: float,
    layover_min: float,
    period: Period,
) -> tuple[PublishedLine, list[PublishedPattern]]:
    """Describe one line and each of its patterns.

    `counted_min` is the length of the period divided by the line's departures in it.
    """
    span_s = period.span_s
    one_offs = _one_offs(trips_of, span_s)
    all_period = {
        pattern
        for pattern, trips in trips_of.items()
        if pattern not in one_offs and DepartureTimes(trips.start_s, span_s).covers_period
    }
    gaps_min, has_series, is_steady, is_tail, even = _series_gaps(
        timetable, trips_of, one_offs, counted_min, span_s
    )
    series_min = counted_min
    if has_series and len(all_period) < len(trips_of):
        series_min = round(min(gaps_min.values()), 12)
    if series_min * _MIN_SERIES_SHARE > counted_min:
        has_series = is_steady = False
    # A steady line's headway is its gap while it runs. Any other's is no more than a mean.
    differs = abs(series_min / counted_min - 1) > SAME_HEADWAY
    headway_min = series_min if is_steady and differs else counted_min

    scaling = _scaling(gaps_min, series_min)
    per_hour = {}
    for pattern, trips in trips_of.items():
        starts = DepartureTimes(trips.start_s, span_s)
        if pattern in all_period and (period.slice_count == 1 or pattern in even or starts.is_even):
            shape = period.slice_count, len(pattern.minutes)
            per_hour[pattern] = np.broadcast_to(60 * pattern.share / counted_min, shape)
        else:
            per_hour[pattern] = per_hour_by_slice(trips.departure_s, starts, period)
    departure_s = {pattern: trips.departure_s for pattern, trips in trips_of.items()}
    awaited = awaited_per_hour(timetable.places, departure_s, per_hour, period)
    patterns = [
        PublishedPattern(
            timetable.trips.published[trips.trips],
            per_hour[pattern],
            awaited[pattern],
            *scaling.get(pattern, (None, 1)),
        )
        for pattern, trips in trips_of.items()
    ]
    # A new headway could not improve a trip or two at the end of a line's day.
    is_steady &= not is_tail
    is_even = is_steady and even.issuperset(scaling)
    line = PublishedLine(headway_min, counted_min, layover_min, has_series, is_steady, is_even)
    return line, patterns


def _series_gaps(
    timetable: Timetable,
    trips_of: Mapping[Pattern, PatternTrips],
    one_offs: Sequence[Pattern],
    counted_min: float,
    span_s: tuple[int, int],
) -> _SeriesGaps:
    """Measure the gap of each regular series. One too sparse for a headway stays as it is."""
    gaps_min: dict[TripSeries, float] = {}
    has_series = is_steady = True
    is_tail = False
    even: set[Pattern] = set()
    for series in series_of(timetable.places, [p for p in trips_of if p not in one_offs]):
        times, share = _series_departures(timetable, series, trips_of, one_offs, span_s)
        is_main = all(earlier.direction != series.direction for earlier in gaps_min)
        if is_main:
            has_series &= times.has_series
            is_steady &= times.is_steady
            is_tail |= times.is_tail
        if times.has_series:
            gaps_min[series] = counted_min / share if times.covers_period else times.mean_gap_s / 60
        if times.is_even:
            even.update(portion.pattern for variant in series.variants for portion in variant)
    return _SeriesGaps(gaps_min, has_series, is_steady, is_tail, even)


def _scaling(
    gaps_min: Mapping[TripSeries, float], series_min: float
) -> dict[Pattern, tuple[float, int]]:
    """Return each regular pattern's `headway_min` and `multiple`, as in `PublishedPattern`.

    A new series runs on the line's headway, or on a whole multiple of it.
    """
    scaling = {}
    for series, gap_min in gaps_min.items():
        multiple = max(round(gap_min / series_min), 1)
        for variant in series.variants:
            for portion in variant:
                scaling[portion.pattern] = gap_min / multiple, multiple
    return scaling


def _one_offs(trips_of: Mapping[Pattern, PatternTrips], span_s: tuple[int, int]) -> list[Pattern]:
    """Return the patterns, such as a school run, that are no part of the regular service.

    Each direction's commonest pattern is regular, however few its trips, unless the line has no
    more than an odd run that way. So are the portions that are coupled to a regular pattern.
    """
    near_s = {pattern: _near_period(trips.start_s, span_s) for pattern, trips in trips_of.items()}
    regular = {pattern for pattern in trips_of if _recurs(near_s[pattern])}
    top_share = max(pattern.share for pattern in trips_of)
    for direction in {pattern.direction for pattern in trips_of}:
        main = max((p for p in trips_of if p.direction == direction), key=lambda p: p.share)
        if len(near_s[main]) >= _MIN_REGULAR_TRIPS or main.share >= top_share:
            regular.add(main)
    trains = {name for pattern in regular for name in pattern.coupled if name}
    return [p for p in trips_of if p not in regular and not trains & set(p.coupled)]


def _near_period(starts_s: Floats, span_s: tuple[int, int]) -> Floats:
    from_s, until_s = span_s[0] - _NEAR_PERIOD_S, span_s[1] + _NEAR_PERIOD_S
    near_s: Floats = starts_s[(starts_s >= from_s) & (starts_s < until_s)]
    return near_s


def _recurs(starts_s: Floats) -> bool:
    """Whether trips run often enough, and for long enough, to be a regular service."""
    if len(starts_s) < _MIN_REGULAR_TRIPS or np.ptp(starts_s) < _MIN_REGULAR_SPAN_S:
        return False
    return bool(np.median(np.diff(starts_s)) <= LONGEST_USUAL_GAP_S)


def _series_departures(
    timetable: Timetable,
    series: TripSeries,
    trips_of: Mapping[Pattern, PatternTrips],
    one_offs: Sequence[Pattern],
    span_s: tuple[int, int],
) -> tuple[DepartureTimes, float]:
    """Return a series' departures and its total share, with the one-off trips that stand in."""
    regular_s = np.concatenate(
        [trips_of[first.pattern].start_s + first.lead_s for first, *_ in series.variants]
    )
    times_s = [regular_s]
    share = float(series.shares.sum())
    for pattern in one_offs:
        trips = trips_of[pattern]
        after_s = passing_s(
            timetable.places, timetable.calls, timetable.trips.calls[trips.trips], series.segment
        )
        one_offs_s = trips.start_s + after_s - series.to_segment_s
        in_series = stands_in(regular_s, one_offs_s, span_s)
        times_s.append(one_offs_s[in_series])
        share += pattern.share * float(in_series.mean())
    return DepartureTimes(np.sort(np.concatenate(times_s)), span_s), share
