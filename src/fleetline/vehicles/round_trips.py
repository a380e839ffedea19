"""How long it takes each of a line's vehicles to come back, for each departure that it runs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

from fleetline.model.compass import agreement
from fleetline.model.network import NOT_RUN, Line, Mirror, Pattern, Places
from fleetline.model.text import listed
from fleetline.vehicles.deadheads import empty_minutes

_LENGTHS = attrgetter("km"), attrgetter("minutes")


def with_round_trips(
    lines: Sequence[Line], patterns: Sequence[Pattern], places: Places
) -> tuple[Line, ...]:
    """Work out each round trip with its empty runs, and pair the mirrors.

    A round trip whose `empty_min` is None was given whole, and stands.
    """
    own: dict[int, list[Pattern]] = defaultdict(list)
    for pattern in patterns:
        own[pattern.line].append(pattern)
    known_min = [0.0 if line.empty_min is None else line.given_empty_min for line in lines]
    alone = [
        empty_minutes(places, line.mode, own[i]) if known is None else known
        for i, (line, known) in enumerate(zip(lines, known_min, strict=True))
    ]
    empty, mirrors = list(alone), {}
    for a, b in _mirrored(lines, own, places):
        left_over = empty_minutes(places, lines[a].mode, own[a] + own[b])
        for one, other in ((a, b), (b, a)):
            empty[one] = left_over * alone[one] / (alone[a] + alone[b] or 1)
            mirrors[one] = Mirror(other, max(alone[one] - empty[one], 0.0))
    return tuple(_completed(line, own[i], empty[i], mirrors.get(i)) for i, line in enumerate(lines))


def between_trips(places: Places, line: Line, patterns: Sequence[Pattern]) -> tuple[float, float]:
    """The seconds of layover that a line's round trip leaves after each trip, and the time that
    its deadheads take as a share of the same run in service."""
    standing = max(line.round_trip_min - sum(p.share * p.minutes.sum() for p in patterns), 0.0)
    empty_min, pace = line.empty_min, 1.0
    if empty_min is None or line.given_empty_min is not None:
        # What was given stands, however fast that makes the return.
        needed = empty_minutes(places, line.mode, patterns)
        empty_min = min(needed, standing) if empty_min is None else empty_min
        pace = empty_min / needed if needed else 1.0
    shares = sum(p.share for p in patterns)
    return math.floor(60 * max(standing - empty_min, 0.0) / shares + 1e-3), pace


def held_by_mirrors(lines: Sequence[Line]) -> tuple[tuple[Line, ...], str]:
    """A line whose mirror is fixed has no other vehicles than those that it is brought. Returns the
    lines with those fixed too, and what to say of it."""
    held = [
        n
        for n in lines
        if n.mirror and lines[n.mirror.line].fixed and not n.fixed and n.headway_min
    ]
    names = listed(line.id for line in held)
    told = f"Line {names} is fixed too, since a fixed line brings its vehicles back."
    return tuple(replace(n, fixed=True) if n in held else n for n in lines), told * bool(held)


def _completed(
    line: Line, patterns: Sequence[Pattern], empty_min: float, mirror: Mirror | None
) -> Line:
    """Empty runs are at the line's own speed."""
    km, minutes = (sum(p.share * float(own(p).sum()) for p in patterns) for own in _LENGTHS)
    speed = km / minutes if minutes else 0.0
    mirror = mirror and mirror._replace(empty_km=mirror.empty_min * speed)
    line = replace(line, round_trip_km=km + empty_min * speed, mirror=mirror)
    if line.empty_min is None:
        return line
    in_service = sum(p.share * float(p.minutes.sum() + line.layover_min) for p in patterns)
    return replace(line, round_trip_min=in_service + empty_min, empty_min=empty_min)


def _mirrored(
    lines: Sequence[Line], patterns: dict[int, list[Pattern]], places: Places
) -> Iterator[tuple[int, int]]:
    """Pairs of one-way lines of which each ends where the other starts; the best fits first."""
    main = {i: max(own, key=lambda p: p.share).stops for i, own in patterns.items()}
    ends = {i: (int(stops[0]), int(stops[-1])) for i, stops in main.items()}
    one_way = [
        i
        for i, (start, end) in ends.items()
        if lines[i].headway_min != NOT_RUN
        and not any(
            places.together(start, int(p.stops[-1])) and places.together(end, int(p.stops[0]))
            for p in patterns[i]
        )
    ]
    derived = [i for i in one_way if lines[i].empty_min is not None]
    fits = {
        (agreement(places, main[a], main[b]), min(a, b), max(a, b))
        for a in derived
        for b in one_way
        if places.together(ends[a][1], ends[b][0])
        and places.together(ends[a][0], ends[b][1])
        and _interchangeable(lines[a], lines[b])
    }
    paired: set[int] = set()
    for _, a, b in sorted(fits):
        if not paired & {a, b}:
            paired |= {a, b}
            yield a, b


def _interchangeable(a: Line, b: Line) -> bool:
    """Whether the same vehicles can run both, at one headway."""
    kinds = {(n.fleet, n.capacity, n.limit, n.vehicle_type, n.vehicle_types) for n in (a, b)}
    shortest = max(a.min_headway_min, b.min_headway_min)
    return len(kinds) == 1 and shortest <= min(a.max_headway_min, b.max_headway_min)
