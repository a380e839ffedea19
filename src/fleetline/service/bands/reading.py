"""Read the bands of any trips, whether a feed published them or a plan made them.

Gaps are measured where a waiting passenger sees most departures: on the busiest segment of each
direction, where branches count together. An even run is three or more departures whose gaps agree,
allowing for whole minutes and for running times that drift. Nothing here knows of periods.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.clock import ROUNDING_S
from fleetline.model.directions import directions
from fleetline.model.service import Band
from fleetline.model.timetable import Timetable
from fleetline.model.tracks import Segment

# One gap may differ from its headway by this share. It is just under the smallest step between two
# clock-face headways, such as from 12 minutes to 10.
_DRIFT = 0.15
# A trip may leave this far from its place in an exactly even run, or half a headway if that is
# less. Changes of running time seldom move it further, whereas another headway soon does.
_MOST_ASTRAY_S = 300
_LONGEST_HEADWAY_S = 3 * 3_600  # Trips further apart than this are evenly spaced only by chance.
_SHORTEST_TRIO_S = 1_800  # Three trips in less time than this are a bunch, and not a service.
# A headway is rounded by no more than this share. It lets 58 be called 60, but not 10.5 be 10.
_MOST_ROUNDED = 0.04


class _Pattern(NamedTuple):
    """A line's trips that call at the same stops, and have the same label of direction."""

    stops: Ints
    label: str
    columns: dict[Segment, int]  # of `departure_s`, for the first pass of each segment
    departure_s: Floats  # by [trip, stop]


class _Run(NamedTuple):
    """Evenly spaced departures, from the `first` to the `last`, both included."""

    first: int
    last: int
    headway_s: float


def read_bands(timetable: Timetable) -> list[Band]:
    """Put each trip in service into exactly one band.

    The bands are in the order of their lines, directions, series and times.
    """
    places = timetable.places
    bands = []
    for line, patterns in sorted(_patterns_by_line(timetable).items()):
        labels = directions(places, [p.stops for p in patterns], [p.label for p in patterns])
        for direction in sorted(set(labels)):
            along = [p for p, label in zip(patterns, labels, strict=True) if label == direction]
            for number, series in enumerate(_series(along)):
                stops = max(series, key=lambda pattern: len(pattern.departure_s)).stops
                termini = places.public_name[stops[0]], places.public_name[stops[-1]]
                bands += [
                    Band(timetable.lines[line], int(direction), number, termini, *band)
                    for band in _bands_of(series)
                ]
    return bands


def _patterns_by_line(timetable: Timetable) -> dict[int, list[_Pattern]]:
    """Group the trips in service. Longer patterns come first, as they best tell the directions."""
    trips = timetable.trips.take(timetable.in_service)
    ridden = [calls.in_service or calls for calls in timetable.calls]
    stops_of = [calls.stops.tobytes() for calls in ridden]
    groups = defaultdict(list)
    columns = trips.line.tolist(), trips.calls.tolist(), trips.direction.tolist()
    for trip, (line, calls, label) in enumerate(zip(*columns, strict=True)):
        groups[line, stops_of[calls], label].append(trip)
    by_line = defaultdict(list)
    # The order does not depend on the trips, so today and a plan number their directions alike.
    for line, key, label in sorted(groups, key=lambda group: (-len(group[1]), group)):
        rows = groups[line, key, label]
        numbers, which = np.unique(trips.calls[rows], return_inverse=True)
        after_s = np.array([ridden[number].departure_s for number in numbers.tolist()])
        stops = ridden[numbers[0]].stops
        first_passes: dict[Segment, int] = {}
        for column, segment in enumerate(timetable.places.station_segments(stops)):
            first_passes.setdefault(segment, column)
        departure_s = trips.start_s[rows, None] + after_s[which]
        by_line[line].append(_Pattern(stops, str(label), first_passes, departure_s))
    return by_line


def _series(patterns: Sequence[_Pattern]) -> Iterator[list[_Pattern]]:
    """Yield the patterns that pass the busiest segment, and then split the rest in the same way."""
    while patterns:
        trips: dict[Segment, int] = defaultdict(int)
        for pattern in patterns:
            for segment in pattern.columns:
                trips[segment] += len(pattern.departure_s)
        busiest = max(trips, key=trips.__getitem__)
        yield [pattern for pattern in patterns if busiest in pattern.columns]
        patterns = [pattern for pattern in patterns if busiest not in pattern.columns]


def _bands_of(series: Sequence[_Pattern]) -> Iterator[tuple[float | None, tuple[float, ...]]]:
    """Yield the headway in minutes and the trips' starts of each of a series' bands."""
    starts_s = np.concatenate([pattern.departure_s[:, 0] for pattern in series])
    # Trips that pass together, such as a train's portions, are one departure to a passenger.
    times_s, departure = np.unique(_passing_s(series).round(), return_inverse=True)
    runs = _even_runs(times_s.tolist())
    # Where two runs share a departure, it goes to the more frequent one.
    run_of = np.full(len(times_s), -1)
    for number, run in sorted(enumerate(runs), key=lambda pair: -pair[1].headway_s):
        run_of[run.first : run.last + 1] = number
    in_order = np.argsort(departure, kind="stable")
    trips = zip(run_of[departure[in_order]].tolist(), starts_s[in_order].tolist(), strict=True)
    for number, of_band in groupby(trips, key=lambda trip: trip[0]):
        headway_min = runs[number].headway_s / 60 if number >= 0 else None
        yield headway_min, tuple(sorted(start_s for _, start_s in of_band))


def _passing_s(series: Sequence[_Pattern]) -> Floats:
    """Return when each trip passes a segment that they all share.

    Running times drift through the day, so it is the one where the gaps change least. That is
    usually the terminus or the hub that the timetable was written for.
    """
    shared = [s for s in series[0].columns if all(s in pattern.columns for pattern in series)]
    times_s = np.concatenate([p.departure_s[:, [p.columns[s] for s in shared]] for p in series])
    changes_s = np.abs(np.diff(np.sort(times_s, axis=0), 2, axis=0))
    # The root keeps a few large changes, where bands meet, from outweighing many small ones.
    return times_s[:, np.sqrt(changes_s.round()).sum(axis=0).argmin()]


def _even_runs(times_s: Sequence[float]) -> list[_Run]:
    """Find the even runs among some departures, in order. No gap is in two of them.

    Each gap is tried as a headway, the commonest first, on the gaps that no run has yet.
    """
    gaps_s = [later - earlier for earlier, later in pairwise(times_s)]
    free = list(range(len(gaps_s)))
    found: list[tuple[int, int]] = []
    for tried_s, _ in Counter(gaps_s).most_common():
        if tried_s > _LONGEST_HEADWAY_S:
            continue
        within_s = max(_rounding_s(tried_s), _DRIFT * tried_s)
        near = [gap for gap in free if abs(gaps_s[gap] - tried_s) <= within_s]
        taken: set[int] = set()
        for _, consecutive in groupby(enumerate(near), key=lambda pair: pair[1] - pair[0]):
            gaps = [gap for _, gap in consecutive]
            for first, last in _even_parts(times_s, gaps[0], gaps[-1] + 1):
                found.append((first, last))
                taken.update(range(first, last))
        if taken:
            free = [gap for gap in free if gap not in taken]
    runs: list[_Run] = []
    for first, last in sorted(found):
        run = _Run(first, last, _headway_s(gaps_s[first:last]))
        if runs and (runs[-1].last, runs[-1].headway_s) == (first, run.headway_s):
            run = run._replace(first=runs.pop().first)
        runs.append(run)
    return runs


def _even_parts(times_s: Sequence[float], first: int, last: int) -> Iterator[tuple[int, int]]:
    """Yield the first and last departure of each even part of a run of similar gaps.

    Every 5 minutes and then every 6 has gaps as similar as every 5.5 has. Only the times show the
    difference, so the run is split at the departure that is furthest from an even spacing.
    """
    count = last - first
    length_s = times_s[last] - times_s[first]
    if count < 2 or (count == 2 and length_s < _SHORTEST_TRIO_S):
        return
    mean_s = length_s / count
    astray_s = [abs(times_s[first + i] - times_s[first] - i * mean_s) for i in range(count)]
    # Two gaps are often similar by chance, so they may differ only by rounding.
    most_s = _rounding_s(mean_s) / 2 if count == 2 else min(_MOST_ASTRAY_S, mean_s / 2)
    if max(astray_s) <= most_s:
        yield first, last
        return
    furthest = first + astray_s.index(max(astray_s))
    yield from _even_parts(times_s, first, furthest)
    yield from _even_parts(times_s, furthest, last)


def _rounding_s(headway_s: float) -> float:
    """Return how much two gaps may differ by rounding. Every minute and every two never do."""
    return min(ROUNDING_S, headway_s / 2)


def _headway_s(gaps_s: Sequence[float]) -> float:
    """Return the roundest headway that lies among some gaps and close to their mean.

    That is a clock-face headway if one fits, or else a whole or half minute.
    """
    mean_s, least_s, most_s = sum(gaps_s) / len(gaps_s), min(gaps_s), max(gaps_s)
    # A half minute explains gaps that differ by rounding, but is false precision where they drift.
    step_s = 30 if most_s - least_s <= ROUNDING_S else 60
    five_minutes_s = 300 * round(mean_s / 300)
    whole_s = 60 * max(round(mean_s / 60), 1)
    divides_hour = [whole_s] if 3_600 % whole_s == 0 else []
    for round_s in (five_minutes_s, *divides_hour, step_s * round(mean_s / step_s)):
        if least_s <= round_s <= most_s and abs(round_s - mean_s) <= _MOST_ROUNDED * mean_s:
            return round_s
    return 6 * round(mean_s / 6) or mean_s  # Headways are shown to a tenth of a minute.
