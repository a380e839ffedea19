"""A line's patterns as series: departures of one direction that follow each other past a segment.

A series keeps time by the starts of its main pattern. Another pattern's trip counts at the time
when a main trip would have had to start, to pass the shared segment with it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.compass import directions
from fleetline.model.network import Pattern, Places
from fleetline.model.timetable import Calls
from fleetline.model.tracks import Segment

# Service has stopped for a while where a gap is over twice the usual one, and over an hour.
_SHORTEST_BREAK_S = 3_600
# Trips that are usually further apart than this are single trips, and have no headway.
LONGEST_USUAL_S = 7_200
_SHORTEST_RUN_S = (
    1_800  # A few buses within minutes of each other, as from a school, are no service.
)


class Portion(NamedTuple):
    pattern: Pattern
    lead_s: float  # by which it starts before the series' time


@dataclass(frozen=True, eq=False)
class Series:
    """`trains` take turns, the commonest first. A train has several portions if they are coupled;
    a bus is a train of one."""

    direction: int
    segment: Segment
    lead_s: float  # from the series' time until the segment
    trains: Sequence[Sequence[Portion]]

    @property
    def main(self) -> Pattern:
        return self.trains[0][0].pattern

    @property
    def shares(self) -> Floats:
        return np.array([train[0].pattern.share for train in self.trains])


class Rhythm(NamedTuple):
    """When a feed's trips depart, in order, from some hours before a period to some after."""

    times_s: Floats
    span_s: tuple[int, int]

    @property
    def within(self) -> Bools:
        return (self.span_s[0] <= self.times_s) & (self.times_s < self.span_s[1])

    @property
    def gaps_s(self) -> Floats:
        """Those in the period. Where it has under three departures, those at its edges too."""
        first, after = np.searchsorted(self.times_s, self.span_s).tolist()
        if after - first < 3:
            first, after = max(first - 1, 0), after + 1
        return np.diff(self.times_s[first:after])

    @property
    def has_series(self) -> bool:
        return len(self.gaps_s) >= 2 and 0 < self.usual_s <= LONGEST_USUAL_S

    @property
    def usual_s(self) -> float:
        """The median gap; of two in the middle, the shorter."""
        gaps_s = np.sort(self.gaps_s)
        return float(gaps_s[(len(gaps_s) - 1) // 2]) if len(gaps_s) else 0.0

    @property
    def longest_s(self) -> float:
        """The longest gap that is no break in the service."""
        return max(2 * self.usual_s, _SHORTEST_BREAK_S)

    @property
    def mean_s(self) -> float:
        return float(self.gaps_s[self.gaps_s <= self.longest_s].mean())

    @property
    def is_steady(self) -> bool:
        if not self.has_series or self.gaps_s.max() >= 2 * self.usual_s:
            return False
        starts_s, ends_s = self.breaks_s[:-1, 1], self.breaks_s[1:, 0]
        in_period = (starts_s < self.span_s[1]) & (ends_s >= self.span_s[0])
        return not (in_period.any() and (ends_s - starts_s)[in_period].max() < _SHORTEST_RUN_S)

    @property
    def breaks_s(self) -> Floats:
        """By `[break, end]`, when the service does not run: also before it starts, and after."""
        times_s = np.concatenate(([-np.inf], self.times_s, [np.inf]))
        at = np.flatnonzero(np.diff(times_s) > self.longest_s)
        return np.column_stack((times_s[at], times_s[at + 1]))

    @property
    def runs_through(self) -> bool:
        """Whether no break takes more than a usual gap out of the period."""
        if not self.has_series:
            return False
        (start_s, end_s), breaks_s = self.span_s, self.breaks_s
        usual_s = float(self.gaps_s[self.gaps_s <= self.longest_s].max())
        idle_s = np.minimum(breaks_s[:, 1], end_s) - np.maximum(breaks_s[:, 0], start_s)
        return bool((idle_s < usual_s + (breaks_s[:, 0] > start_s)).all())


def series_of(places: Places, patterns: Sequence[Pattern]) -> Iterator[Series]:
    """For one line. The busiest segment's patterns come first, and so on with the rest."""
    ways = directions(places, [p.stops for p in patterns], [p.direction for p in patterns])
    for way in sorted(set(ways)):
        along = [pattern for pattern, its in zip(patterns, ways, strict=True) if its == way]
        left = _trains(sorted(along, key=lambda pattern: -pattern.share))
        while left:
            shares: dict[Segment, float] = defaultdict(float)
            for first, *_ in left:
                for segment in dict.fromkeys(_segments(first)):
                    shares[segment] += first.share
            busiest = max(shares, key=lambda segment: round(shares[segment], 9))
            passing = [train for train in left if busiest in _segments(train[0])]
            left = [train for train in left if train not in passing]
            yield _series(int(way), busiest, passing)


def _trains(patterns: Sequence[Pattern]) -> list[list[Pattern]]:
    trains: list[list[Pattern]] = []
    for pattern in patterns:
        coupled = (train for train in trains if _coupling(train[0], pattern))
        if train := next(coupled, None):
            train.append(pattern)
        else:
            trains.append([pattern])
    return trains


def _coupling(first: Pattern, other: Pattern) -> str:
    return min(set(first.coupled) & set(other.coupled) - {""}, default="")


def _series(direction: int, segment: Segment, trains: Sequence[Sequence[Pattern]]) -> Series:
    def to_segment_s(pattern: Pattern) -> float:
        return float(mean_departures_s(pattern)[_segments(pattern).index(segment)])

    def to_coupling_s(pattern: Pattern, name: str) -> float:
        return float(mean_departures_s(pattern)[pattern.coupled.index(name)])

    main_s, timed = to_segment_s(trains[0][0]), []
    for first, *others in trains:
        lead_s = 60.0 * round((to_segment_s(first) - main_s) / 60)  # All leave on whole minutes.
        timed.append([Portion(first, lead_s)])
        for other in others:
            name = _coupling(first, other)
            sooner_s = to_coupling_s(other, name) - to_coupling_s(first, name)
            timed[-1].append(Portion(other, lead_s + sooner_s))
    return Series(direction, segment, main_s, timed)


def mean_departures_s(pattern: Pattern) -> Floats:
    """From the start to each stop, in whole seconds that are alike for coupled portions."""
    steps_s = 60 * pattern.minutes + 1e-3
    if any(pattern.coupled):
        steps_s = np.floor(steps_s)
    times_s: Floats = np.floor(np.cumsum([0, *steps_s]))
    return times_s


def passing_s(
    calls: Sequence[Calls], kinds: Ints, stop: int, towards: int, *, arriving: bool = False
) -> Floats:
    """How long after its start each trip leaves a stop for a later one, or is `arriving` there.
    NaN for a trip that does not go that way."""
    after_s = {}
    for kind in set(kinds.tolist()):
        stops, after_s[kind] = calls[kind].stops.tolist(), np.nan
        if stop in stops and towards in stops[(call := stops.index(stop)) + 1 :]:
            arrival_s = calls[kind].arrival_s[stops.index(towards, call + 1)]
            after_s[kind] = arrival_s if arriving else calls[kind].departure_s[call]
    return np.array([after_s[kind] for kind in kinds.tolist()], np.float64)


def takes_a_turn(series_s: Floats, one_offs_s: Floats, span_s: tuple[int, int]) -> Bools:
    """The one-off trips that stand in for one of a series, as against running on top of it.

    Such a trip is nearly a whole gap from the series' own, where one on top is at most half.
    """
    nearest_s = np.abs(one_offs_s[:, None] - series_s).min(axis=1, initial=np.inf)
    return np.asarray(nearest_s >= 0.75 * Rhythm(np.sort(series_s), span_s).usual_s)


def _segments(pattern: Pattern) -> list[Segment]:
    return list(pairwise(pattern.stops.tolist()))
