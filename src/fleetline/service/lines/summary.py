"""Summarise a timetable as lines, each with its patterns and its headway in a period.

Trips are grouped into patterns (`patterns.py`) and counted (`headways.py`). The blocks give each
line's layover (`turnarounds.py`), and `published.py` says how evenly and when it runs.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.clock import format_clock
from fleetline.model.directions import directions, is_loop
from fleetline.model.network import Pattern, PublishedLine
from fleetline.model.settings import Period
from fleetline.model.text import natural_order
from fleetline.model.timetable import Timetable
from fleetline.model.tracks import Segment
from fleetline.service.lines.headways import count_departures
from fleetline.service.lines.patterns import PatternTrips, patterns_of
from fleetline.service.lines.published import as_published
from fleetline.service.lines.turnarounds import Turnarounds

# Trips are read for this long on either side of the period, to tell a sparse line's headway.
AROUND_S = 6 * 3_600


class _MeanPattern(NamedTuple):
    """A pattern with its running times and distances averaged over the period's trips."""

    trips: PatternTrips
    stops: Ints
    share: float
    minutes: Floats
    dwell_min: Floats
    km: Floats
    first_s: float  # when the first of those trips starts


class FeedLine(NamedTuple):
    """A line as a feed runs it in one period."""

    published: PublishedLine
    patterns: list[Pattern]  # in the order of their ids, with the timetable's numbers
    layover_min: float | None = None  # These two are None unless the operator's blocks show them.
    empty_min: float | None = None


def lines_of(
    timetable: Timetable, period: Period, layover_min: float, only: Collection[str] | None = None
) -> dict[str, FeedLine]:
    """Summarise, by id, the lines that run in a period, or `only` some of them. `layover_min`
    applies where no block shows one."""
    start_s, end_s = period.span_s
    around = (timetable.end_s >= start_s - AROUND_S) & (timetable.trips.start_s < end_s + AROUND_S)
    timetable = replace(timetable, trips=timetable.trips.take(around))
    by_line: dict[int, list[PatternTrips]] = defaultdict(list)
    lines = {number for number, line in enumerate(timetable.lines) if only is None or line in only}
    for trips in patterns_of(timetable, lines):
        by_line[trips.line].append(trips)
    turnarounds = Turnarounds(timetable, period.span_s, layover_min)
    found = {}
    for line, patterns in by_line.items():
        if counted := _counted(timetable, patterns, period):
            seen_min, empty_min = turnarounds.of(line, *counted)
            used_min = layover_min if seen_min is None else seen_min
            summary = _feed_line(timetable, *counted, used_min, period)
            found[timetable.lines[line]] = FeedLine(*summary, seen_min, empty_min)
    return found


def line_between(
    timetable: Timetable, patterns: Sequence[PatternTrips], start_s: int, end_s: int
) -> FeedLine | None:
    """Summarise one line between two times, or return None if it does not run then. Its layover is
    not looked for."""
    period = one_slice(start_s, end_s)
    counted = _counted(timetable, patterns, period)
    return FeedLine(*_feed_line(timetable, *counted, 0.0, period)) if counted else None


def one_slice(start_s: int, end_s: int) -> Period:
    start, end = (format_clock(time_s / 60) for time_s in (start_s, end_s))
    return Period.model_construct(start=start, end=end, slice_min=(end_s - start_s) / 60)


def _counted(
    timetable: Timetable, patterns: Sequence[PatternTrips], period: Period
) -> tuple[float, list[_MeanPattern]] | None:
    """Return the period's length over a line's departures, and the patterns that run in it."""
    departures, counts = count_departures(patterns, timetable, period.span_s)
    if not departures:
        return None
    means = [_averaged(trips, count / departures, period) for trips, count in counts.items()]
    return round(period.minutes / departures, 12), means


def _feed_line(
    timetable: Timetable,
    counted_min: float,
    means: Sequence[_MeanPattern],
    layover_min: float,
    period: Period,
) -> tuple[PublishedLine, list[Pattern]]:
    trips_of = _named_patterns(means, timetable, period)
    published, details = as_published(timetable, trips_of, counted_min, layover_min, period)
    pairs = zip(trips_of, details, strict=True)
    by_id = {pattern.id: replace(pattern, published=detail) for pattern, detail in pairs}
    return published, [by_id[name] for name in natural_order(by_id)]


def _averaged(trips: PatternTrips, share: float, period: Period) -> _MeanPattern:
    """Average a pattern's trips, each weighted by the share of its departures in the period.

    If none departs in the period, the trip that starts nearest to its start stands in.
    """
    weights = trips.within(period.span_s).mean(axis=1)
    if not weights.any():
        weights[np.abs(trips.start_s - period.span_s[0]).argmin()] = 1.0
    calls_weights = np.bincount(trips.trip_calls, weights)

    def mean(by_calls: list[Floats]) -> Floats:
        averaged: Floats = np.average(by_calls, 0, calls_weights).round(6)
        return averaged

    return _MeanPattern(
        trips=trips,
        stops=trips.stops,
        share=round(share, 12),
        minutes=mean([calls.minutes for calls in trips.calls]),
        dwell_min=mean([calls.dwell_min for calls in trips.calls]),
        km=mean([calls.km[1:] for calls in trips.calls]),
        first_s=float(trips.start_s[weights >= min(weights.max(), 0.5)].min()),
    )


def _named_patterns(
    means: Sequence[_MeanPattern], timetable: Timetable, period: Period
) -> dict[Pattern, PatternTrips]:
    """Make one line's patterns, each with its trips.

    The commonest in direction 0 is named `out1`, and the commonest in the other `back1`.
    """
    ranked = sorted(means, key=lambda mean: (-mean.share, mean.first_s))
    labels = [_direction_label(mean.trips, timetable) for mean in ranked]
    ranked_directions = directions(timetable.places, [mean.stops for mean in ranked], labels)
    per_hour = _departures_per_hour([mean.trips for mean in ranked], period)
    counts = Counter[str]()
    trips_of = {}
    for mean, direction in sorted(
        zip(ranked, ranked_directions, strict=True), key=lambda row: row[1]
    ):
        trips = mean.trips
        counts[direction] += 1
        pattern = Pattern(
            line=trips.line,
            id=f"{'out' if direction == '0' else 'back'}{counts[direction]}",
            direction=direction,
            share=mean.share,
            stops=trips.stops,
            minutes=mean.minutes,
            dwell_min=mean.dwell_min,
            km=mean.km,
            pickup=trips.calls[0].pickup,
            drop_off=trips.calls[0].drop_off,
            loop=is_loop(trips.stops) and bool(mean.minutes.any()),
            coupled=trips.train,
            timetabled=np.array([round(per_hour[segment], 6) for segment in trips.segments]),
        )
        trips_of[pattern] = trips
    return trips_of


def _departures_per_hour(patterns: Sequence[PatternTrips], period: Period) -> dict[Segment, float]:
    """Count the trips of all `patterns` over each segment, per hour of the period."""
    per_hour: dict[Segment, float] = defaultdict(float)
    for trips in patterns:
        counts = trips.within(period.span_s).sum(axis=0)
        for segment, count in zip(trips.segments, counts, strict=True):
            per_hour[segment] += count * 60 / period.minutes
    return per_hour


def _direction_label(trips: PatternTrips, timetable: Timetable) -> str | None:
    """Return the direction that the feed gives most of a pattern's trips, if it gives one."""
    label = Counter(timetable.trips.direction[trips.trips].tolist()).most_common(1)[0][0]
    return None if label < 0 else str(label)
