"""Each line's round trip, or cycle time: running, layovers and the deadheads that bring its
vehicles back. Two one-way lines that bring back each other's vehicles are linked here."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from fleetline.model.directions import agreement
from fleetline.model.network import NOT_RUN, Line, Pattern, ReturnLine
from fleetline.model.notes import Note, note
from fleetline.model.places import Places
from fleetline.service.vehicles.deadheads import deadhead_minutes


def with_round_trips(
    lines: Sequence[Line], patterns: Sequence[Pattern], places: Places
) -> tuple[Line, ...]:
    """Work out each line's round trip with its deadheads, and find its return line.

    If the user gave the cycle time, `empty_min` is None and the time is not recomputed.
    """
    patterns_of: dict[int, list[Pattern]] = defaultdict(list)
    for pattern in patterns:
        patterns_of[pattern.line].append(pattern)
    alone_min = [_deadhead_min(line, patterns_of[i], places) for i, line in enumerate(lines)]
    empty_min = list(alone_min)
    return_lines = {}
    for a, b in _two_way_pairs(lines, patterns_of, places):
        # Split the pair's remaining deadhead in proportion to each line's own deadhead.
        together_min = deadhead_minutes(places, lines[a].mode, patterns_of[a] + patterns_of[b])
        for one, other in ((a, b), (b, a)):
            empty_min[one] = together_min * alone_min[one] / (alone_min[a] + alone_min[b] or 1)
            return_lines[one] = ReturnLine(other, max(alone_min[one] - empty_min[one], 0.0))
    return tuple(
        _with_round_trip(line, patterns_of[i], empty_min[i], return_lines.get(i))
        for i, line in enumerate(lines)
    )


def between_trips(places: Places, line: Line, patterns: Sequence[Pattern]) -> tuple[float, float]:
    """Return the seconds of layover that a line's round trip leaves after each trip, and the time
    that its deadheads take as a share of the same run in service."""
    standing_min = max(line.round_trip_min - running_min(patterns), 0.0)
    empty_min = line.empty_min
    deadhead_factor = 1.0
    if empty_min is None or line.given_empty_min is not None:
        # What was given stands, however fast that makes the return.
        needed_min = deadhead_minutes(places, line.mode, patterns)
        if empty_min is None:
            empty_min = min(needed_min, standing_min)
        if needed_min:
            deadhead_factor = empty_min / needed_min
    trips = sum(pattern.share for pattern in patterns)
    return math.floor(60 * max(standing_min - empty_min, 0.0) / trips + 1e-3), deadhead_factor


def fixed_both_ways(lines: Sequence[Line]) -> tuple[tuple[Line, ...], list[Note]]:
    """Fix each line whose return line is fixed, since its only vehicles are those that the return
    line brings. Returns the lines, and a warning if any was fixed so."""
    newly_fixed = [
        line
        for line in lines
        if line.return_line and lines[line.return_line.line].fixed
        if line.headway_min and not line.fixed
    ]
    if not newly_fixed:
        return tuple(lines), []
    names = {line.id: line.name for line in newly_fixed}
    fixed = tuple(replace(line, fixed=True) if line in newly_fixed else line for line in lines)
    return fixed, [note("return-line-fixed", lines=names, names=names.values())]


def too_short_round_trips(lines: Mapping[int, Line], patterns: Sequence[Pattern]) -> list[Note]:
    """Warn of round trips that were given whole, and are shorter than their own running time."""
    names, short = {}, []
    for number, line in lines.items():
        if line.empty_min is None:
            in_service_min = running_min([p for p in patterns if p.line == number])
            if line.round_trip_min < in_service_min * (1 - 1e-3):
                names[line.id] = line.name
                short.append((line.name, line.round_trip_min, in_service_min))
    if not short:
        return []
    return [note("round-trip-too-short", lines=names, minutes=short)]


def running_min(patterns: Sequence[Pattern]) -> float:
    return sum(pattern.share * float(pattern.minutes.sum()) for pattern in patterns)


def _deadhead_min(line: Line, patterns: Sequence[Pattern], places: Places) -> float:
    """Return the deadhead in a round trip of a line that has no return line."""
    if line.empty_min is None:
        return 0.0
    if line.given_empty_min is not None:
        return line.given_empty_min
    return deadhead_minutes(places, line.mode, patterns)


def _with_round_trip(
    line: Line, patterns: Sequence[Pattern], empty_min: float, return_line: ReturnLine | None
) -> Line:
    """Fill in a line's round trip. Its deadheads' km follow from its mean speed in service."""
    km = sum(pattern.share * float(pattern.km.sum()) for pattern in patterns)
    in_service_min = running_min(patterns)
    speed = km / in_service_min if in_service_min else 0.0
    if return_line:
        return_line = return_line._replace(empty_km=return_line.empty_min * speed)
    line = replace(line, round_trip_km=km + empty_min * speed, return_line=return_line)
    if line.empty_min is None:
        return line
    in_service = sum(p.share * float(p.minutes.sum() + line.layover_min) for p in patterns)
    return replace(line, round_trip_min=in_service + empty_min, empty_min=empty_min)


def _two_way_pairs(
    lines: Sequence[Line], patterns_of: Mapping[int, Sequence[Pattern]], places: Places
) -> Iterator[tuple[int, int]]:
    """Find pairs of one-way lines of which each ends where the other starts. Where a line could
    pair with several, it takes the one whose route is most nearly its own in reverse."""
    main = {i: max(patterns, key=lambda p: p.share).stops for i, patterns in patterns_of.items()}
    ends = {i: (int(stops[0]), int(stops[-1])) for i, stops in main.items()}
    one_way = [
        i
        for i, (start, end) in ends.items()
        if lines[i].headway_min != NOT_RUN
        and not any(
            places.together(start, int(p.stops[-1])) and places.together(end, int(p.stops[0]))
            for p in patterns_of[i]
        )
    ]
    computed = [i for i in one_way if lines[i].empty_min is not None]
    fits = {
        (agreement(places, main[a], main[b]), min(a, b), max(a, b))
        for a in computed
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
