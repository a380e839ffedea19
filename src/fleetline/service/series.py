"""Group a line's patterns into trip series: departures that follow each other past one segment.

A series keeps time by the starts of its main pattern. Another pattern's trip counts at the time
when a main trip would have had to start, to pass the shared segment with it. That is its
"series time".
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.directions import directions
from fleetline.model.network import Pattern
from fleetline.model.places import Places
from fleetline.model.timetable import Calls
from fleetline.model.tracks import Segment


class Portion(NamedTuple):
    """One pattern of a variant."""

    pattern: Pattern
    lead_s: float  # how long before the series time its trips start


@dataclass(frozen=True, eq=False)
class TripSeries:
    """The patterns of one direction that share a segment, and take turns to depart.

    Each of the `variants` is a branch or a short turn, and the commonest comes first. A variant has
    one portion, unless it is a train whose portions run coupled for part of the way.
    """

    direction: int
    segment: Segment  # from station to station
    to_segment_s: float  # from the series time until a trip reaches the segment
    variants: Sequence[Sequence[Portion]]

    @property
    def main(self) -> Pattern:
        return self.variants[0][0].pattern

    @property
    def shares(self) -> Floats:
        """Each variant's departures in one of the line's headways."""
        return np.array([variant[0].pattern.share for variant in self.variants])


def series_of(places: Places, patterns: Sequence[Pattern]) -> Iterator[TripSeries]:
    """Split one line's patterns into series.

    In each direction, the patterns that pass the busiest segment are the first series. The rest are
    split in the same way.
    """
    labels = directions(places, [p.stops for p in patterns], [p.direction for p in patterns])
    for direction in sorted(set(labels)):
        along = [p for p, label in zip(patterns, labels, strict=True) if label == direction]
        remaining = _variants(sorted(along, key=lambda pattern: -pattern.share))
        while remaining:
            busiest = _busiest_segment(places, [variant[0] for variant in remaining])
            passing = [v for v in remaining if busiest in places.station_segments(v[0].stops)]
            remaining = [variant for variant in remaining if variant not in passing]
            yield _series(places, int(direction), busiest, passing)


def _busiest_segment(places: Places, patterns: Sequence[Pattern]) -> Segment:
    shares: dict[Segment, float] = defaultdict(float)
    for pattern in patterns:
        for segment in dict.fromkeys(places.station_segments(pattern.stops)):
            shares[segment] += pattern.share
    return max(shares, key=lambda segment: round(shares[segment], 9))


def _variants(patterns: Sequence[Pattern]) -> list[list[Pattern]]:
    """Group the patterns that run coupled. Any other is a group by itself."""
    variants: list[list[Pattern]] = []
    for pattern in patterns:
        coupled = (variant for variant in variants if _shared_train(variant[0], pattern))
        if variant := next(coupled, None):
            variant.append(pattern)
        else:
            variants.append([pattern])
    return variants


def _shared_train(first: Pattern, other: Pattern) -> str:
    """Return the name of a train in which both patterns run, or "" if there is none."""
    return min(set(first.coupled) & set(other.coupled) - {""}, default="")


def _series(
    places: Places, direction: int, segment: Segment, variants: Sequence[Sequence[Pattern]]
) -> TripSeries:
    """Work out how long before the series time each pattern must start."""

    def to_segment_s(pattern: Pattern) -> float:
        call = places.station_segments(pattern.stops).index(segment)
        return float(mean_departures_s(pattern)[call])

    def to_coupling_s(pattern: Pattern, train: str) -> float:
        return float(mean_departures_s(pattern)[pattern.coupled.index(train)])

    main_s = to_segment_s(variants[0][0])
    timed = []
    for first, *others in variants:
        lead_s = 60.0 * round((to_segment_s(first) - main_s) / 60)  # All leave on whole minutes.
        portions = [Portion(first, lead_s)]
        for other in others:
            train = _shared_train(first, other)
            sooner_s = to_coupling_s(other, train) - to_coupling_s(first, train)
            portions.append(Portion(other, lead_s + sooner_s))
        timed.append(portions)
    return TripSeries(direction, segment, main_s, timed)


def mean_departures_s(pattern: Pattern) -> Floats:
    """Return the whole seconds from a pattern's start to each of its stops."""
    steps_s = 60 * pattern.minutes + 1e-3
    if any(pattern.coupled):
        # Rounding each step keeps coupled portions together, wherever each of them started.
        steps_s = np.floor(steps_s)
    times_s: Floats = np.floor(np.cumsum([0, *steps_s]))
    return times_s


def mean_calls(pattern: Pattern) -> Calls:
    """Return the calls of a trip that takes a pattern's mean times."""
    times_s = mean_departures_s(pattern)
    dwell_s = np.round(60 * np.append(0, pattern.dwell_min))
    arrival_s = np.maximum(times_s - dwell_s, np.append(0, times_s[:-1]))
    km = np.concatenate(([0], pattern.km))
    return Calls(pattern.stops, arrival_s, times_s, km, pattern.pickup, pattern.drop_off)


def passing_s(
    places: Places,
    calls: Sequence[Calls],
    trip_calls: Ints,
    ride: Segment,
    *,
    arriving: bool = False,
) -> Floats:
    """Return how long after its start each trip begins a `ride` between two stops' stations.

    With `arriving`, it is the time until the trip ends the ride. It is NaN for a trip that does not
    go that way. `trip_calls` has each trip's index into `calls`.
    """
    start, end = places.station_number[list(ride)].tolist()
    after_s = {}
    for i in set(trip_calls.tolist()):
        stations = places.station_number[calls[i].stops].tolist()
        # A trip that passes a station on both its ways has two such rides. The shorter is meant.
        rides = [
            (stations.index(end, call + 1) - call, call)
            for call, station in enumerate(stations)
            if station == start and end in stations[call + 1 :]
        ]
        if not rides:
            after_s[i] = np.nan
            continue
        length, call = min(rides)
        after_s[i] = calls[i].arrival_s[call + length] if arriving else calls[i].departure_s[call]
    return np.array([after_s[i] for i in trip_calls.tolist()], np.float64)
