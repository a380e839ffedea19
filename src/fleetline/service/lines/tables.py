"""Summarise a timetable as the tables `lines` and `line_stops`, which a planner could write too.

Trips are grouped into patterns (`patterns.py`) and counted (`headways.py`). The blocks give each
line's layover (`turnarounds.py`), and `published.py` keeps what the tables cannot say.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fleetline.model.arrays import Floats, Ints
from fleetline.model.directions import directions
from fleetline.model.network import Pattern, PublishedLine
from fleetline.model.settings import Period
from fleetline.model.timetable import Timetable
from fleetline.model.tracks import Segment
from fleetline.service.lines.headways import count_departures
from fleetline.service.lines.patterns import PatternTrips, patterns_of
from fleetline.service.lines.published import as_published
from fleetline.service.lines.turnarounds import Turnarounds

# Trips are read for this long on either side of the period, to tell a sparse line's headway.
AROUND_S = 6 * 3_600

_LINES_SCHEMA = {
    "line": pl.String,
    "headway_min": pl.Float64,
    "layover_min": pl.Float64,
    "empty_min": pl.Float64,
}
_LINE_STOPS_SCHEMA = {
    **dict.fromkeys(("line", "pattern", "stop"), pl.String),
    **dict.fromkeys(("minutes", "km", "share"), pl.Float64),
    "direction": pl.String,
    **dict.fromkeys(("pickup", "drop_off"), pl.Boolean),
    "coupled": pl.String,
    "timetabled_per_hour": pl.Float64,
    "dwell_min": pl.Float64,
}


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
    patterns: list[Pattern]  # with the timetable's numbers for their stops


class FeedLines(NamedTuple):
    """The lines that run in a period: as the tables `lines` and `line_stops`, and by their ids."""

    lines: pl.DataFrame
    line_stops: pl.DataFrame
    by_id: dict[str, FeedLine]


def lines_of(
    timetable: Timetable, period: Period, layover_min: float, only: Collection[str] | None = None
) -> FeedLines:
    """Summarise the lines that run in a period, or `only` those with some ids. `layover_min`
    applies where no block shows one."""
    start_s, end_s = period.span_s
    around = (timetable.end_s >= start_s - AROUND_S) & (timetable.trips.start_s < end_s + AROUND_S)
    timetable = replace(timetable, trips=timetable.trips.take(around))
    by_line: dict[int, list[PatternTrips]] = defaultdict(list)
    lines = {number for number, line in enumerate(timetable.lines) if only is None or line in only}
    for trips in patterns_of(timetable, lines):
        by_line[trips.line].append(trips)
    turnarounds = Turnarounds(timetable, period.span_s, layover_min)
    line_rows = []
    by_id = {}
    for line, line_patterns in by_line.items():
        departures, counts = count_departures(line_patterns, timetable, period.span_s)
        if not departures:
            continue
        counted_min = round(period.minutes / departures, 12)
        means = [_averaged(trips, count / departures, period) for trips, count in counts.items()]
        seen_layover_min, deadhead_min = turnarounds.of(line, counted_min, means)
        line_layover_min = layover_min if seen_layover_min is None else seen_layover_min
        trips_of = _named_patterns(means, timetable, period)
        published, details = as_published(
            timetable, trips_of, counted_min, line_layover_min, period
        )
        patterns = [
            replace(p, published=detail) for p, detail in zip(trips_of, details, strict=True)
        ]
        line_id = timetable.lines[line]
        by_id[line_id] = FeedLine(published, patterns)
        line_rows.append((line_id, published.headway_min, seen_layover_min, deadhead_min))
    line_stops = _line_stops([p for line in by_id.values() for p in line.patterns], timetable)
    return FeedLines(pl.DataFrame(line_rows, _LINES_SCHEMA, orient="row"), line_stops, by_id)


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
            loop=False,  # Loops are recognised later, when the tables are read.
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


def _line_stops(patterns: Sequence[Pattern], timetable: Timetable) -> pl.DataFrame:
    """Return the table `line_stops`, with a row for each stop of each pattern."""
    columns: dict[str, list[Any]] = {name: [] for name in _LINE_STOPS_SCHEMA}
    for pattern in patterns:
        stop_count = len(pattern.stops)
        columns["line"] += [timetable.lines[pattern.line]] * stop_count
        columns["pattern"] += [pattern.id] * stop_count
        columns["share"] += [pattern.share] * stop_count
        columns["direction"] += [pattern.direction] * stop_count
        columns["stop"] += [timetable.places.id[stop] for stop in pattern.stops]
        columns["minutes"] += [0.0, *pattern.minutes.tolist()]
        columns["km"] += [0.0, *pattern.km.tolist()]
        columns["pickup"] += pattern.pickup.tolist()
        columns["drop_off"] += pattern.drop_off.tolist()
        columns["coupled"] += [None, *(name or None for name in pattern.coupled)]
        columns["timetabled_per_hour"] += [None, *pattern.timetabled.tolist()]
        columns["dwell_min"] += [None, *(dwell or None for dwell in pattern.dwell_min.tolist())]
    return pl.DataFrame(columns, _LINE_STOPS_SCHEMA)
