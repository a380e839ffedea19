"""Lines and their patterns, and the network that they make."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, pair_keys, starts_of
from fleetline.model.modes import ON_RAILS
from fleetline.model.places import NO_WALKS, Places, Transfer, Walks
from fleetline.model.tracks import Segment, passed_stops

NOT_RUN = math.inf  # as a headway
# Headways that differ by no more than this share are the same: a spreadsheet saves 86 / 6 as 14.33.
SAME_HEADWAY = 4e-3

_LINE_NUMBER = re.compile(r"\d{1,4}[A-Za-z]?")


class ReturnLine(NamedTuple):
    """The one-way line that brings another one's vehicles back."""

    line: int
    empty_min: float  # the deadhead of a vehicle for which the return line has no trip
    empty_km: float = 0.0


class Span(NamedTuple):
    """The times between which a change lets a line's trips start, both included."""

    first_s: float = -math.inf
    last_s: float = math.inf

    def includes(self, start_s: Floats) -> Bools:
        return (self.first_s <= start_s) & (start_s <= self.last_s)

    def share_of(self, start_s: float, end_s: float) -> float:
        """Return the share of the time from `start_s` to `end_s` that lies within the span."""
        return max(min(end_s, self.last_s) - max(start_s, self.first_s), 0) / (end_s - start_s)


ANY_TIME = Span()
NO_SERVICE = Span(math.inf, -math.inf)  # for a line whose new span leaves it nothing in the period


class PublishedLine(NamedTuple):
    """How a feed runs a line in the period."""

    headway_min: float  # A plan that gives the line this headway keeps the feed's trips.
    counted_min: float  # the period over its departures, which is longer if it runs only in part
    layover_min: float
    has_series: bool  # whether it runs often enough to have a span and a usual gap
    is_steady: bool  # whether its gaps are also even enough for a plan to change them
    is_even: bool  # whether they are all alike
    has_closed_stop: bool = False
    is_evened: bool = False  # whether a change gives its uneven trips a headway
    is_edited: bool = False  # whether changes have edited the feed's trips, which it now describes
    # The headway of a plan whose own trips its patterns describe, in place of the feed's.
    as_run_min: float | None = None


class PublishedPattern(NamedTuple):
    """How a feed runs a pattern in the period."""

    trips: Ints  # of the feed's timetable, for some hours around the period too
    per_hour: Floats  # departures by [slice, segment]
    # Where a slice has none but a trip leaves later, the frequency that gives the wait for it.
    awaited_per_hour: Floats
    # The line's headway that would run it as often as the feed does. None for one-off trips, such
    # as a school run, which stay as they are under any headway.
    headway_min: float | None
    multiple: int  # Its series runs once in this many of the line's headways.
    first_call: int = 0  # how many of the trips' first calls in service are cut off by closures


@dataclass(frozen=True)
class Line:
    """A route with its vehicles, which has one headway."""

    id: str
    name: str
    round_trip_min: float
    headway_min: float | None  # as given; NOT_RUN for a line that is cut, or only a candidate
    min_headway_min: float
    max_headway_min: float
    capacity: float  # of today's vehicle
    limit: float
    load_cv: float = 0.0  # the standard deviation of its trips' loads, over their mean
    fixed: bool = False
    mode: str = ""
    fleet: str = ""
    vehicle_type: str = ""  # today's
    vehicle_types: tuple[str, ...] = ()  # allowed in a plan
    empty_min: float | None = None  # the round trip's deadhead; None if round_trip_min is given
    return_line: ReturnLine | None = None
    optional: bool = False
    layover_min: float = 0.0
    given_empty_min: float | None = None
    round_trip_km: float = 0.0  # with the empty runs
    part_of: tuple[str, str, str] | None = None  # for a short turn: a line, and two of its stops
    locked: bool = False  # A plan leaves it as it runs, and yet it draws on the fleet.
    published: PublishedLine | None = None  # where all of its patterns are a feed's
    span: Span = ANY_TIME
    has_parents_span: bool = False  # for a short turn that was given no span of its own
    has_own_shapes: bool = False  # whether a change gives it a route that no feed has a shape for

    def keeps_trips(self, headway_min: float) -> bool:
        """Whether the line runs the feed's own trips at this headway."""
        if self.published is None or self.published.is_evened:
            return False
        return abs(headway_min / self.published.headway_min - 1) <= SAME_HEADWAY

    @property
    def is_cut(self) -> bool:
        """Whether it is cut for good, so that no plan may run it."""
        return self.headway_min == NOT_RUN and not self.optional


@dataclass(frozen=True, eq=False)
class Pattern:
    """A stop sequence that departs `share` times in each of its line's headways."""

    line: int
    id: str
    direction: str
    share: float
    stops: Ints
    minutes: Floats  # one for each segment
    dwell_min: Floats  # the part of those minutes that is spent standing at the segment's end
    km: Floats
    pickup: Bools  # one for each stop
    drop_off: Bools
    loop: bool  # passengers may stay on through the terminus
    coupled: tuple[str, ...]  # for each segment, a name shared with the train's other portions
    timetabled: Floats  # a feed's departures an hour of the line over each segment, or NaN
    published: PublishedPattern | None = None

    @cached_property
    def shortest_rides(self) -> tuple[Ints, Ints, Ints]:
        """The shortest ride between each two stops that the pattern joins: their sorted
        `pair_keys`, and each ride's first segment and number of segments."""
        count = len(self.minutes)
        further_segments, first = np.divmod(np.arange(count * count), count)
        last = (first + further_segments) % count
        allowed = (self.loop | (last >= first)) & self.pickup[first] & self.drop_off[last + 1]
        first, last, further_segments = first[allowed], last[allowed], further_segments[allowed]
        keys, at = np.unique(pair_keys(self.stops[first], self.stops[last + 1]), return_index=True)
        return keys, first[at], further_segments[at] + 1


@dataclass(frozen=True, eq=False)
class Segments:
    """Every ride from one stop to the next, pattern after pattern in running order."""

    pattern_start: Ints
    pattern: Ints
    line: Ints
    from_stop: Ints
    to_stop: Ints
    minutes: Floats
    dwell_min: Floats  # of those minutes, at the end; those who alight there are spared it
    km: Floats
    share: Floats
    pickup: Bools
    drop_off: Bools
    loop: Bools  # one for each pattern

    def __len__(self) -> int:
        return len(self.pattern)

    def along(self, values: Floats, first: Ints, last: Ints) -> Floats:
        """The sum of `values` from each `first` segment to its `last`, around a loop if need be."""
        before = np.concatenate(([0.0], np.cumsum(values)))
        lap = np.diff(before[self.pattern_start])
        sums: Floats = before[last + 1] - before[first] + (last < first) * lap[self.pattern[first]]
        return sums


@dataclass(frozen=True, eq=False)
class Network:
    """Everything is sorted by id, so that the order of the input's rows cannot matter. Lines
    that are added later come last, and those that are cut stay, so that each keeps its number."""

    places: Places
    lines: tuple[Line, ...]
    patterns: tuple[Pattern, ...]  # line after line
    walks: Walks
    zoned: bool = False  # demand runs between zones, not stops
    transfers: tuple[Transfer, ...] = ()
    idle_lines: frozenset[str] = frozenset()  # a feed's routes that make no line in this period
    idle_names: frozenset[str] = frozenset()  # the names of those routes
    from_feed: bool = False
    # The stops that changes close, so that no later one may serve them, each with the metres that
    # its passengers may walk.
    closed_stops: Mapping[int, float] = field(default_factory=dict)
    # From closed stops to the next. They hold both ways, but only at the ends of a trip.
    closure_walks: Walks = NO_WALKS
    added_stops: frozenset[int] = frozenset()  # those that changes add

    @cached_property
    def segments(self) -> Segments:
        patterns = self.patterns
        counts = [len(pattern.minutes) for pattern in patterns]
        return Segments(
            pattern_start=starts_of(counts),
            pattern=np.repeat(np.arange(len(patterns)), counts),
            line=np.repeat([p.line for p in patterns], counts),
            from_stop=np.concatenate([p.stops[:-1] for p in patterns]),
            to_stop=np.concatenate([p.stops[1:] for p in patterns]),
            minutes=np.concatenate([p.minutes for p in patterns]),
            dwell_min=np.concatenate([p.dwell_min for p in patterns]),
            km=np.concatenate([p.km for p in patterns]),
            share=np.repeat([p.share for p in patterns], counts),
            pickup=np.concatenate([p.pickup[:-1] for p in patterns]),
            drop_off=np.concatenate([p.drop_off[1:] for p in patterns]),
            loop=np.array([p.loop for p in patterns]),
        )

    @cached_property
    def public_names(self) -> list[str]:
        """The lines' names as passengers know them, each different. A table's id may be the number
        on the vehicle, and is then put in front. A feed's id never is."""
        names = [
            line.name
            if self.from_feed or _number(line.name) or not _LINE_NUMBER.fullmatch(line.id)
            else f"{line.id} {line.name}"
            for line in self.lines
        ]
        uses = Counter(names)
        return [
            f"{name} ({line.id})" if uses[name] > 1 else name
            for name, line in zip(names, self.lines, strict=True)
        ]

    @cached_property
    def short_names(self) -> list[str]:
        """The lines' names for use in sentences: the number alone, where no other line has it."""
        uses = Counter(map(_number, self.public_names))
        return [n if (n := _number(name)) and uses[n] == 1 else name for name in self.public_names]

    def names_of(self, ids: Iterable[str]) -> dict[str, str]:
        """Return some lines' short names, by id. A line that is not here goes by its id."""
        names = line_names([self])
        return {line: names.get(line, line) for line in ids}

    def names_at(self, numbers: Iterable[int]) -> dict[str, str]:
        """Return the short names of the lines with these numbers, by id."""
        return {self.lines[line].id: self.short_names[line] for line in numbers}

    @cached_property
    def loads_vary(self) -> bool:
        """Whether any line's loads vary from trip to trip, so that refusals are expected values."""
        return any(line.load_cv for line in self.lines)

    @cached_property
    def served_stops(self) -> Ints:
        """The places where some line calls."""
        return np.union1d(self.segments.from_stop, self.segments.to_stop)

    @cached_property
    def open_stops(self) -> frozenset[int]:
        """The places where passengers can board or leave a line that is not cut."""
        segments = self.segments
        runs = np.array([not line.is_cut for line in self.lines])[segments.line]
        boarded = segments.from_stop[runs & segments.pickup]
        return frozenset(np.union1d(boarded, segments.to_stop[runs & segments.drop_off]).tolist())

    def patterns_of(self, line: int) -> list[Pattern]:
        return [pattern for pattern in self.patterns if pattern.line == line]

    def with_lines(self, lines: Sequence[Line]) -> "Network":
        """Return a copy with other lines on the same patterns, and so with the same segments."""
        new = replace(self, lines=tuple(lines))
        vars(new)["segments"] = self.segments
        return new

    def boarded_at(self, is_open: Bools) -> "Network":
        """Return a copy in which passengers can board only the segments that are open."""
        if is_open.all():
            return self
        starts = self.segments.pattern_start
        patterns = []
        for pattern, doors in zip(self.patterns, np.split(is_open, starts[1:-1]), strict=True):
            if not doors.all():
                pickup = pattern.pickup & np.append(doors, True)
                pattern = replace(pattern, pickup=pickup, drop_off=pattern.drop_off & doors.any())
            patterns.append(pattern)
        return replace(self, patterns=tuple(patterns))

    def segments_between(self, from_stop: str, to_stop: str) -> Bools:
        """The segments that run from one stop straight to the other, or pass both on their way."""
        index, segments = self.places.index, self.segments
        ends = index.get(from_stop, -1), index.get(to_stop, -1)
        found: Bools = (segments.from_stop == ends[0]) & (segments.to_stop == ends[1])
        for mode, skipping in self._passed_stops.items():
            of_mode = np.array([line.mode == mode for line in self.lines])[segments.line]
            for (a, b), (stops, _) in skipping.items():
                if ends in pairwise(stops):
                    found |= of_mode & (segments.from_stop == a) & (segments.to_stop == b)
        return found

    @cached_property
    def _passed_stops(self) -> dict[str, dict[Segment, tuple[list[int], Floats]]]:
        return {
            mode: passed_stops(
                [
                    (p.stops, p.km, p.minutes)
                    for p in self.patterns
                    if self.lines[p.line].mode == mode
                ],
                on_rails=mode in ON_RAILS,
            )
            for mode in {line.mode for line in self.lines}
        }


def routes_in(line_id: str) -> list[str]:
    """Return the ids of the routes that `network.join` made into a line, or else the line's own.

    A plus that ends an id belongs to it: New York has both an M15 and an M15+.
    """
    return re.split(r"(?<=.)\+(?=[^+])", line_id)


def line_names(networks: Iterable[Network]) -> dict[str, str]:
    """Return the short name of each line that any of some networks has, by its id."""
    return {
        line.id: name
        for network in networks
        for line, name in zip(network.lines, network.short_names, strict=True)
    }


def _number(name: str) -> str:
    """The first word, if it has a digit and is no street's, such as 24th."""
    word = name.partition(" ")[0]
    return word if re.search(r"\d", word) and not re.fullmatch(r"\d+(st|nd|rd|th)", word) else ""
