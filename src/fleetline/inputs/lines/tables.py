"""The one way from a timetable to lines: the same tables that a planner could write."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fleetline.inputs.lines.headways import count_departures
from fleetline.inputs.lines.patterns import Working, workings_of
from fleetline.inputs.lines.published import as_published
from fleetline.inputs.lines.turnarounds import Turnarounds
from fleetline.model.arrays import Floats, Ints
from fleetline.model.compass import directions
from fleetline.model.network import Pattern, PublishedLine
from fleetline.model.settings import Period
from fleetline.model.timetable import Timetable
from fleetline.model.tracks import Segment

AROUND_S = 6 * 3_600  # on either side of the period: enough to tell a sparse line's headway

_LINES = {"line": pl.String} | dict.fromkeys(
    ("headway_min", "layover_min", "empty_min"), pl.Float64
)
_LINE_STOPS = {
    **dict.fromkeys(("line", "pattern", "stop"), pl.String),
    **dict.fromkeys(("minutes", "km", "share"), pl.Float64),
    "direction": pl.String,
    **dict.fromkeys(("pickup", "drop_off"), pl.Boolean),
    "coupled": pl.String,
    "timetabled_per_hour": pl.Float64,
}


class _Pattern(NamedTuple):
    working: Working
    stops: Ints
    share: float
    minutes: Floats  # means over the period's trips
    km: Floats
    first_s: float  # when the first of them sets out


class FeedLine(NamedTuple):
    published: PublishedLine
    patterns: list[Pattern]  # at the timetable's places


class FeedLines(NamedTuple):
    """The lines that run in a period: as the tables `lines` and `line_stops`, and by their ids."""

    lines: pl.DataFrame
    line_stops: pl.DataFrame
    by_id: dict[str, FeedLine]


def lines_of(timetable: Timetable, period: Period, layover_min: float) -> FeedLines:
    start_s, end_s = period.span_s
    around = (timetable.end_s >= start_s - AROUND_S) & (timetable.trips.start_s < end_s + AROUND_S)
    timetable = replace(timetable, trips=timetable.trips.take(around))
    by_line: dict[int, list[Working]] = defaultdict(list)
    for own in workings_of(timetable):
        by_line[own.line].append(own)
    turnarounds, lines, by_id = Turnarounds(timetable, period.span_s, layover_min), [], {}
    for line, workings in by_line.items():
        busiest, counts = count_departures(workings, timetable, period.span_s)
        if busiest:
            counted_min = round(period.minutes / busiest, 12)
            means = [_pattern(own, count / busiest, period) for own, count in counts.items()]
            seen_min, empty_min = turnarounds.of(line, counted_min, means)
            patterns = _named(means, timetable, period)
            turn_min = layover_min if seen_min is None else seen_min
            published, runs = as_published(timetable, patterns, counted_min, turn_min, period)
            with_runs = [replace(p, published=own) for p, own in zip(patterns, runs, strict=True)]
            by_id[timetable.lines[line]] = FeedLine(published, with_runs)
            lines.append((timetable.lines[line], published.headway_min, seen_min, empty_min))
    rows = [_rows(pattern, timetable) for line in by_id.values() for pattern in line.patterns]
    columns = {name: [cell for own in rows for cell in own[name]] for name in _LINE_STOPS}
    return FeedLines(
        pl.DataFrame(lines, _LINES, orient="row"), pl.DataFrame(columns, _LINE_STOPS), by_id
    )


def _pattern(own: Working, share: float, period: Period) -> _Pattern:
    """Each trip weighs as its part in the period. Where none has any, the nearest stands in."""
    weights = own.within(period.span_s).mean(axis=1)
    if not weights.any():
        weights[np.abs(own.start_s - period.span_s[0]).argmin()] = 1.0
    by_kind = np.bincount(own.kind, weights)
    return _Pattern(
        own,
        own.stops,
        round(share, 12),
        np.average([calls.minutes for calls in own.calls], 0, by_kind).round(6),
        np.average([calls.km[1:] for calls in own.calls], 0, by_kind).round(6),
        float(own.start_s[weights >= min(weights.max(), 0.5)].min()),
    )


def _named(
    patterns: Sequence[_Pattern], timetable: Timetable, period: Period
) -> dict[Pattern, Working]:
    """One line's, each with its trips: `out1` is the most run in direction 0."""
    ranked = sorted(patterns, key=lambda pattern: (-pattern.share, pattern.first_s))
    labels = [_label(pattern.working, timetable) for pattern in ranked]
    ways = directions(timetable.places, [pattern.stops for pattern in ranked], labels)
    per_hour: dict[Segment, float] = defaultdict(float)
    for own in (pattern.working for pattern in ranked):
        for segment, count in zip(own.segments, own.within(period.span_s).sum(axis=0), strict=True):
            per_hour[segment] += count * 60 / period.minutes
    numbers, named = Counter[str](), {}
    for means, way in sorted(zip(ranked, ways, strict=True), key=lambda pair: pair[1]):
        own = means.working
        numbers[way] += 1
        pattern = Pattern(
            line=own.line,
            signed_as=own.line,
            id=f"{'out' if way == '0' else 'back'}{numbers[way]}",
            direction=way,
            share=means.share,
            stops=own.stops,
            minutes=means.minutes,
            km=means.km,
            pickup=own.calls[0].pickup,
            drop_off=own.calls[0].drop_off,
            loop=False,  # The reader of the tables tells.
            coupled=tuple(f"train{n + 1}" if n >= 0 else "" for n in own.train),
            timetabled=np.array([round(per_hour[s], 6) for s in own.segments]),
        )
        named[pattern] = own
    return named


def _rows(pattern: Pattern, timetable: Timetable) -> dict[str, list[Any]]:
    of_the_pattern = {
        "line": timetable.lines[pattern.line],
        "pattern": pattern.id,
        "share": pattern.share,
        "direction": pattern.direction,
    }
    return {name: [value] * len(pattern.stops) for name, value in of_the_pattern.items()} | {
        "stop": [timetable.places.id[stop] for stop in pattern.stops],
        "minutes": [0.0, *pattern.minutes.tolist()],
        "km": [0.0, *pattern.km.tolist()],
        "pickup": pattern.pickup.tolist(),
        "drop_off": pattern.drop_off.tolist(),
        "coupled": [None, *(name or None for name in pattern.coupled)],
        "timetabled_per_hour": [None, *pattern.timetabled.tolist()],
    }


def _label(own: Working, timetable: Timetable) -> str | None:
    """The direction that most of a pattern's trips are labelled with."""
    label = Counter(timetable.trips.direction[own.trips].tolist()).most_common(1)[0][0]
    return None if label < 0 else str(label)
