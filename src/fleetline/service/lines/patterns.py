"""Group a timetable's trips into patterns, by their line, their stops and what they couple with."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.timetable import Calls, Timetable
from fleetline.model.tracks import Segment


@dataclass(frozen=True, eq=False)
class PatternTrips:
    """The trips of one line that have the same stops, and the same pick-ups and drop-offs."""

    line: int
    trips: Ints  # rows of the timetable
    calls: Sequence[Calls]  # their distinct running times, over the part that is in service
    trip_calls: Ints  # each trip's index into `calls`
    start_s: Floats
    segments: list[Segment]  # from station to station, since a line may use two platforms in turn
    train: tuple[str, ...]  # for each segment: a name shared with any other portions of its train
    trailing: tuple[bool, ...]  # for each segment: is it behind another portion of its own line?

    @property
    def stops(self) -> Ints:
        return self.calls[0].stops

    @cached_property
    def departure_s(self) -> Floats:
        """When each trip leaves the start of each segment, by `[trip, segment]`."""
        after_s: Floats = np.array([calls.departure_s[:-1] for calls in self.calls])
        return self.start_s[:, None] + after_s[self.trip_calls]

    @cached_property
    def arrival_s(self) -> Floats:
        """When each trip reaches the end of each segment, by `[trip, segment]`."""
        after_s: Floats = np.array([calls.arrival_s[1:] for calls in self.calls])
        return self.start_s[:, None] + after_s[self.trip_calls]

    @cached_property
    def counted_columns(self) -> dict[Segment, int]:
        """The column of each segment on which the trips count as departures.

        A trailing portion does not count, and nor does a trip's second pass over a segment.
        """
        columns: dict[Segment, int] = {}
        for column, segment in enumerate(self.segments):
            if not self.trailing[column]:
                columns.setdefault(segment, column)
        return columns

    def within(self, span_s: tuple[int, int]) -> Bools:
        """Whether each departure, by `[trip, segment]`, lies in a period."""
        return (self.departure_s >= span_s[0]) & (self.departure_s < span_s[1])


def patterns_of(timetable: Timetable, lines: Collection[int]) -> list[PatternTrips]:
    """Group the trips of some lines that passengers can ride. A different coupling makes another
    pattern."""
    railways = {line for line, mode in enumerate(timetable.modes) if mode == "rail"}
    may_couple = {*lines} if railways.isdisjoint(lines) else {*lines, *railways}
    by_stops = [
        _pattern_trips(timetable, np.array(rows)) for rows in _rows_by_stops(timetable, may_couple)
    ]
    couplings = _couplings(timetable, by_stops)
    # Trains are numbered line by line, so that a name does not depend on which lines are read.
    trains_of: dict[str, dict[frozenset[int], int]] = defaultdict(dict)

    def train_name(portions: frozenset[int]) -> str:
        line = timetable.lines[by_stops[min(portions)].line]
        return f"{line} train{trains_of[line].setdefault(portions, len(trains_of[line])) + 1}"

    patterns = []
    for number, pattern in enumerate(by_stops):
        by_coupling = defaultdict(list)
        for trip in pattern.trips.tolist():
            by_coupling[couplings.get(trip, ())].append(trip)
        for coupling, rows in by_coupling.items():
            train = [train_name(portions) if portions else "" for portions in coupling]
            trailing = [
                any(other < number and by_stops[other].line == pattern.line for other in portions)
                for portions in coupling
            ]
            patterns.append(_pattern_trips(timetable, np.array(rows), train, trailing))
    return [pattern for pattern in patterns if pattern.line in lines]


def _rows_by_stops(timetable: Timetable, lines: Collection[int]) -> list[list[int]]:
    """Group the trips in service by their line, their stops, and their pick-ups and drop-offs."""
    trips = timetable.trips
    rows = np.flatnonzero(np.isin(trips.line, list(lines)))
    firsts: dict[tuple[bytes, ...], int] = {}
    first_alike: dict[int, int] = {}  # for each of those trips' calls that can be ridden
    for i in np.unique(trips.calls[rows]).tolist():
        if served := timetable.calls[i].in_service:
            key = (
                served.stops.tobytes(),
                served.pickup[:-1].tobytes(),
                served.drop_off[1:].tobytes(),
            )
            first_alike[i] = firsts.setdefault(key, i)
    groups = defaultdict(list)
    columns = rows.tolist(), trips.line[rows].tolist(), trips.calls[rows].tolist()
    for row, line, calls_index in zip(*columns, strict=True):
        if calls_index in first_alike:
            groups[line, first_alike[calls_index]].append(row)
    return [groups[key] for key in sorted(groups)]


def _pattern_trips(
    timetable: Timetable, rows: Ints, train: Sequence[str] = (), trailing: Sequence[bool] = ()
) -> PatternTrips:
    """Gather trips with the same stops. Without `train` and `trailing`, they run uncoupled."""
    trips = timetable.trips
    distinct, trip_calls = np.unique(trips.calls[rows], return_inverse=True)
    calls = [served for i in distinct if (served := timetable.calls[i].in_service)]
    segment_count = len(calls[0]) - 1
    return PatternTrips(
        line=int(trips.line[rows[0]]),
        trips=rows,
        calls=calls,
        trip_calls=trip_calls,
        start_s=trips.start_s[rows],
        segments=timetable.places.station_segments(calls[0].stops),
        train=tuple(train) or ("",) * segment_count,
        trailing=tuple(trailing) or (False,) * segment_count,
    )


def _couplings(
    timetable: Timetable, patterns: Sequence[PatternTrips]
) -> dict[int, tuple[frozenset[int], ...]]:
    """For each trip that is a portion of a train, find that train's patterns on each segment.

    Two trips are portions of one train if they have the same times wherever their routes agree.
    """
    portions: dict[int, list[set[int]]] = {}
    for trip, other_trip, pattern, other_pattern, columns in _simultaneous(timetable, patterns):
        segments = patterns[pattern].segments
        common = set(segments) & set(patterns[other_pattern].segments)
        # Rows of frequencies.txt with different headways start together, and meet now and then.
        by_chance = np.ptp(timetable.trips.headway_s[[trip, other_trip]]) > 0
        if len(columns) == len(common) and not by_chance:
            by_segment = portions.setdefault(trip, [set() for _ in segments])
            for column in columns:
                by_segment[column] |= {pattern, other_pattern}
    return {trip: tuple(map(frozenset, by_segment)) for trip, by_segment in portions.items()}


def _simultaneous(
    timetable: Timetable, patterns: Sequence[PatternTrips]
) -> list[tuple[int, int, int, int, list[int]]]:
    """Find every two trips of different patterns that run some segment at the same times.

    A row has the two trips, their two patterns, and the first one's columns on which they agree.
    Trips of different lines are compared only on a railway.
    """
    users: dict[tuple[int | None, ...], list[tuple[int, int]]] = defaultdict(list)
    for number, pattern in enumerate(patterns):
        line = None if timetable.modes[pattern.line] == "rail" else pattern.line
        stops = pattern.stops.tolist()
        for column in pattern.counted_columns.values():
            users[line, stops[column], stops[column + 1]].append((number, column))
    shared = [
        (segment, number, column)
        for segment, on_segment in enumerate(users.values())
        if len(on_segment) > 1
        for number, column in on_segment
    ]
    if not shared:
        return []
    trip_counts = [len(patterns[number].trips) for _, number, _ in shared]
    segments, numbers, columns = np.repeat(shared, trip_counts, axis=0).T
    same_run = ["segment", "departure", "arrival"]
    runs = pl.DataFrame(
        {
            "segment": segments,
            "pattern": numbers,
            "column": columns,
            "trip": np.concatenate([patterns[n].trips for _, n, _ in shared]),
            "departure": np.concatenate([patterns[n].departure_s[:, i] for _, n, i in shared]),
            "arrival": np.concatenate([patterns[n].arrival_s[:, i] for _, n, i in shared]),
        }
    ).filter(pl.struct(same_run).is_duplicated())
    return (
        runs.join(runs, same_run, suffix="_2")
        .filter(pl.col("pattern") != pl.col("pattern_2"))
        .group_by("trip", "trip_2", "pattern", "pattern_2")
        .agg("column")
        .rows()
    )
