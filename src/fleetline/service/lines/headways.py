"""Count how often a line and its patterns depart, as a waiting passenger sees it.

Departures are counted where they happen, segment by segment, so the way in which a run is cut into
trips cannot matter. A stretch is the segments that the same patterns serve in one direction. The
line's busiest stretch sets its headway, and each pattern's count is fitted to its own busiest.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from fleetline.model.directions import directions
from fleetline.model.timetable import Timetable, VehicleTrips
from fleetline.model.tracks import Segment
from fleetline.service.lines.departure_times import steady_count
from fleetline.service.lines.patterns import PatternTrips

_WINDOW_TOLERANCE_S = 60  # A window that ends at 08:59 covers a period that ends at 09:00.
_MIN_FITTED_SHARE = 0.5  # Fitting leaves a pattern at least this share of its own count.


def count_departures(
    patterns: Sequence[PatternTrips], timetable: Timetable, span_s: tuple[int, int]
) -> tuple[float, dict[PatternTrips, float]]:
    """Count one line's departures in a period: on its busiest segment, and by pattern.

    Patterns that do not run in the period are left out.
    """
    ranked = sorted(patterns, key=lambda pattern: -len(pattern.trips) * len(pattern.stops))
    labels = directions(timetable.places, [pattern.stops for pattern in ranked])
    busiest = 0.0
    counts: dict[PatternTrips, float] = {}
    for label in sorted(set(labels)):
        along = [p for p, direction in zip(ranked, labels, strict=True) if direction == label]
        direction = _DirectionCounts(along, timetable.trips, span_s)
        stretches = direction.stretches()
        busiest = max([busiest, *(stretch.departures for stretch in stretches)])
        counts |= direction.counts | _fitted(stretches, direction.exact)
    return busiest, counts


class _Stretch(NamedTuple):
    """The departures on some segments that the same patterns serve."""

    departures: float
    by_pattern: dict[PatternTrips, float]  # rough counts, which need not add up to that


class _DirectionCounts:
    """Counts the departures of the patterns that run in one direction.

    `counts` has each pattern's own count, before fitting. `exact` has those of them that follow
    from a headway, which the feed either states or keeps steadily.
    """

    def __init__(
        self, patterns: Sequence[PatternTrips], trips: VehicleTrips, span_s: tuple[int, int]
    ) -> None:
        self._span_s = span_s
        self._serving: dict[Segment, list[PatternTrips]] = defaultdict(list)
        for pattern in patterns:
            for segment in pattern.counted_columns:
                self._serving[segment].append(pattern)
        self._by_column = {pattern: pattern.within(span_s).sum(axis=0) for pattern in patterns}
        self._stated = {p: count for p in patterns if (count := _stated_count(p, trips, span_s))}
        steady = {p: self._steady_alone(p) for p in patterns if p not in self._stated}
        self.exact = self._stated | {pattern: count for pattern, count in steady.items() if count}
        counts = {p: self.exact.get(p) or _rough_count(p, span_s) for p in patterns}
        self.counts = {pattern: count for pattern, count in counts.items() if count}

    def stretches(self) -> list[_Stretch]:
        """Group the segments by the patterns that serve them in the period, and count each."""
        groups: dict[tuple[PatternTrips, ...], list[Segment]] = defaultdict(list)
        for segment, serving in self._serving.items():
            groups[tuple(pattern for pattern in serving if pattern in self.counts)].append(segment)
        return [self._stretch(serving, segments) for serving, segments in groups.items() if serving]

    def _stretch(self, serving: Sequence[PatternTrips], segments: Sequence[Segment]) -> _Stretch:
        """Count a stretch by its joint headway, or its patterns' headways, or else by its trips."""
        stated = sum(self._stated.get(pattern, 0.0) for pattern in serving)
        passing = np.zeros((len(serving), len(segments)), np.int64)
        for row, pattern in enumerate(serving):
            if pattern not in self._stated:
                passing[row] = self._by_column[pattern][
                    [pattern.counted_columns[s] for s in segments]
                ]
        at_busiest = passing[:, passing.sum(axis=0).argmax()].tolist()
        by_pattern = {
            pattern: self.exact.get(pattern) or max(count, self.counts[pattern])
            for pattern, count in zip(serving, at_busiest, strict=True)
        }
        if not stated and (together := self._steady_together(segments, sum(at_busiest))):
            return _Stretch(together, by_pattern)
        if all(pattern in self.exact for pattern in serving):
            return _Stretch(sum(by_pattern.values()), by_pattern)
        return _Stretch(stated + sum(at_busiest), by_pattern)

    def _steady_alone(self, pattern: PatternTrips) -> float | None:
        """Return a pattern's count if it keeps a steady headway by itself."""
        times_by_stop = np.sort(pattern.departure_s, axis=0).T.tolist()
        return steady_count(times_by_stop, self._span_s, self._by_column[pattern].max() - 1)

    def _steady_together(self, segments: Sequence[Segment], counted: float) -> float | None:
        """Return a stretch's count if its patterns keep a steady headway between them."""
        return steady_count(map(self._times_on, segments), self._span_s, counted - 1)

    def _times_on(self, segment: Segment) -> list[float]:
        by_pattern = [p.departure_s[:, p.counted_columns[segment]] for p in self._serving[segment]]
        times_s: list[float] = np.sort(np.concatenate(by_pattern)).tolist()
        return times_s


def _rough_count(pattern: PatternTrips, span_s: tuple[int, int]) -> float:
    """Count the trips that run mostly in the period, or all trips' shares in it if that is more."""
    shares = pattern.within(span_s).mean(axis=1)
    return float(max(shares.sum(), (shares >= 0.5).sum()))


def _stated_count(pattern: PatternTrips, trips: VehicleTrips, span_s: tuple[int, int]) -> float:
    """Count by the headways in frequencies.txt whose windows cover the period, or return 0."""
    start_s, end_s = span_s
    inner_start_s, inner_end_s = start_s + _WINDOW_TOLERANCE_S, end_s - _WINDOW_TOLERANCE_S
    trips = trips.take(pattern.trips)
    covering = (trips.window_start_s <= inner_start_s) & (trips.window_end_s >= inner_end_s)
    windows = set(zip(trips.id[covering], trips.headway_s[covering], strict=True))
    if not windows:
        return 0.0
    count = sum((end_s - start_s) / headway_s for _, headway_s in windows)
    present = (covering & (trips.start_s >= start_s) & (trips.start_s < end_s)).sum()
    # Coupling or linking may have given some of a window's trips to another pattern.
    if present < 0.9 * count - len(windows):
        return 0.0
    extra = ~covering & (trips.start_s >= inner_start_s) & (trips.start_s < inner_end_s)
    return float(count + extra.sum())


def _fitted(
    stretches: Sequence[_Stretch], exact: Container[PatternTrips]
) -> dict[PatternTrips, float]:
    """Scale the patterns' counts so that they add up to each stretch's departures.

    From the busiest stretch down, the patterns not yet fitted share what is left of its departures.
    An `exact` count stays as it is, where the other patterns can make up a shortfall.
    """
    fitted: dict[PatternTrips, float] = {}
    for departures, by_pattern in sorted(stretches, key=lambda stretch: -stretch.departures):
        unfitted = {p: count for p, count in by_pattern.items() if p not in fitted}
        left = departures - sum(fitted.get(pattern, 0.0) for pattern in by_pattern)
        steady = {p: count for p, count in unfitted.items() if p in exact}
        if len(steady) < len(unfitted) and left >= sum(unfitted.values()):
            fitted |= steady
            left -= sum(steady.values())
            unfitted = {p: count for p, count in unfitted.items() if p not in steady}
        if unfitted:
            scale = max(left / sum(unfitted.values()), _MIN_FITTED_SHARE)
            fitted |= {pattern: count * scale for pattern, count in unfitted.items()}
    return fitted
