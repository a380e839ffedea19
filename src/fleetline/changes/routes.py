"""The patterns of a line that is added, and of one that loses a stop."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fleetline.errors import InputError
from fleetline.model.arrays import Ints
from fleetline.model.network import Network, Pattern

_OPPOSITE_M = 600  # The way back may use another street.


def part_of_line(
    network: Network, line: int, start: Collection[int], end: Collection[int]
) -> list[Pattern]:
    """From some stops to others on the line's commonest pattern that does so, and back if one does.
    Empty if the line joins them neither way."""
    mirror = network.lines[line].mirror
    patterns = [p for p in network.patterns if p.line in (line, mirror and mirror.line)]
    patterns.sort(key=lambda p: -p.share)
    found = next(_stretches(network, patterns, start, end, 0), None) or next(
        _stretches(network, patterns, end, start, 0), None
    )
    if not found:
        return []
    first, last = found.stops[[0, -1]].tolist()
    backs = (
        own
        for reach_m in (0, _OPPOSITE_M)
        for own in _stretches(network, patterns, [last], [first], reach_m)
    )
    ways = zip(("out", "back"), filter(None, (found, next(backs, None))), strict=False)
    return [replace(own, id=name) for name, own in ways]


def _stretches(
    network: Network,
    patterns: Sequence[Pattern],
    start: Collection[int],
    end: Collection[int],
    reach_m: float,
) -> Iterator[Pattern]:
    places = network.places

    def calls(pattern: Pattern, near: Collection[int]) -> list[int]:
        """At one of some stops or beside it; failing that, the nearest within reach."""
        stops = pattern.stops.tolist()
        beside = [
            i for i, s in enumerate(stops) if any(places.together(s, other) for other in near)
        ]
        metres = np.nan_to_num(
            [min(places.metres(s, other) for other in near) for s in stops], nan=np.inf
        )
        exact = [i for i in beside if stops[i] in near or metres[i] == metres.min()]
        return exact or beside or [int(metres.argmin())] * bool(metres.min() <= reach_m)

    for pattern in patterns:
        rides = [(b - a, a) for a in calls(pattern, start) for b in calls(pattern, end) if a < b]
        if rides:
            length, first = min(rides)
            part = _between(pattern, first, first + length)
            unknown = np.full(length, np.nan)
            yield replace(part, share=1.0, coupled=(), timetabled=unknown, published=None)


def _between(pattern: Pattern, first: int, last: int) -> Pattern:
    calls, rides = slice(first, last + 1), slice(first, last)
    if published := pattern.published:
        published = published._replace(
            per_hour=published.per_hour[:, rides], first_call=published.first_call + first
        )
    return replace(
        pattern,
        published=published,
        **{name: getattr(pattern, name)[calls] for name in ("stops", "pickup", "drop_off")},
        **{
            name: getattr(pattern, name)[rides]
            for name in ("minutes", "km", "coupled", "timetabled")
        },
        loop=False,
    )


def through_stops(
    network: Network, stops: Sequence[Collection[int]], minutes: Sequence[float], *, one_way: bool
) -> list[Pattern]:
    """Each of `stops` is a station's. `minutes` are for every ride, or for those that no line
    runs."""
    rides = [_ride(network, a, b) for a, b in pairwise(stops)]
    if len(minutes) == len(stops) and not minutes[0]:  # As in the table line_stops.
        minutes = minutes[1:]
    unknown = [i for i, ride in enumerate(rides) if ride is None]
    if len(minutes) not in (len(rides), len(unknown)):
        names = [network.places.name[min(own)] for own in stops]
        lack = (
            f"no line runs from {names[unknown[0]]} to {names[unknown[0] + 1]}. " if unknown else ""
        )
        raise InputError(
            f"{lack}Give minutes for each of the {len(rides)} rides, or for the {len(unknown)} "
            "that no line runs."
        )
    given = dict(
        zip(range(len(rides)) if len(minutes) == len(rides) else unknown, minutes, strict=True)
    )
    out = _pattern(network, "out", stops, given)
    if one_way or stops[0] == stops[-1]:
        return [replace(out, loop=stops[0] == stops[-1])]
    known_back = [_ride(network, b, a) for a, b in pairwise(stops)]
    same = {
        len(rides) - 1 - i: own
        for i, own in enumerate(out.minutes.tolist())
        if i in given or known_back[i] is None
    }
    return [out, _pattern(network, "back", stops[::-1], same)]


def _ride(network: Network, start: Collection[int], end: Collection[int]) -> Ints | None:
    """The first and last segment of the quickest ride between two stations on one pattern."""
    segments, best = network.segments, None
    arrivals = np.flatnonzero(np.isin(segments.to_stop, list(end)))
    for first in np.flatnonzero(np.isin(segments.from_stop, list(start))).tolist():
        later = arrivals[
            (arrivals >= first) & (segments.pattern[arrivals] == segments.pattern[first])
        ]
        for last in later[:1].tolist():
            offer = (last > first, float(segments.minutes[first : last + 1].sum()), first, last)
            best = min(best or offer, offer)
    return None if best is None else np.array(best[2:])


def _pattern(
    network: Network, name: str, stations: Sequence[Collection[int]], given: dict[int, float]
) -> Pattern:
    segments, stops, minutes, km = network.segments, [min(own) for own in stations], [], []
    for i, (start, end) in enumerate(pairwise(stations)):
        if (ride := _ride(network, start, end)) is None:
            minutes.append(given[i])
            km.append(float(np.nan_to_num(network.places.metres(stops[i], stops[i + 1]))) / 1_000)
            continue
        own = slice(ride[0], ride[1] + 1)
        stops[i : i + 2] = int(segments.from_stop[ride[0]]), int(segments.to_stop[ride[1]])
        minutes.append(given.get(i, float(segments.minutes[own].sum())))
        km.append(float(segments.km[own].sum()))
    anywhere, unknown = np.ones(len(stops), np.bool_), np.full(len(km), np.nan)
    columns = np.array(stops), np.array(minutes, np.float64), np.array(km), anywhere, anywhere
    return Pattern(0, 0, name, name, 1.0, *columns, False, (), unknown)


def without_stops(pattern: Pattern, stops: Collection[int]) -> Pattern | None:
    """Vehicles pass them, and turn before any at an end. None if no ride is left."""
    is_open = ~np.isin(pattern.stops, list(stops))
    kept = np.flatnonzero(is_open)
    if len(np.unique(pattern.stops[kept])) < 2:
        return None
    pattern = replace(pattern, pickup=pattern.pickup & is_open, drop_off=pattern.drop_off & is_open)
    if not pattern.loop:
        return _between(pattern, int(kept[0]), int(kept[-1]))
    calls = np.roll(np.arange(len(pattern.minutes)), -kept[0])
    rides = {name: getattr(pattern, name)[calls] for name in ("minutes", "km", "timetabled")}
    around = {n: getattr(pattern, n)[[*calls, calls[0]]] for n in ("stops", "pickup", "drop_off")}
    return replace(pattern, coupled=(), published=None, **rides, **around) if kept[0] else pattern
