"""The patterns of a line that is added, and of one that loses a stop."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import count, pairwise
from typing import TypeAlias

import numpy as np

from fleetline.errors import InputError
from fleetline.model.arrays import Bools
from fleetline.model.change import Change
from fleetline.model.network import Network, Pattern
from fleetline.model.places import Places
from fleetline.service.routes.splices import OTHER_STREET_M

_BY_SEGMENT = ("minutes", "dwell_min", "km", "timetabled")  # fields of a pattern


# Gives the minutes and the km between two stops that no line joins.
Estimate: TypeAlias = Callable[[int, int], tuple[float, float]]


def short_turn_id(line: str, taken: Collection[str]) -> str:
    """Return the first free id among `11S`, `11S2` and so on."""
    ids = (f"{line}S{number if number > 1 else ''}" for number in count(1))
    return next(name for name in ids if name not in taken)


def short_turn(network: Network, name: str, line: str, start: str, end: str) -> Change:
    """Return the change that adds part of a line as an optional line, named after its ends."""
    places = network.places
    ends = (places.public_name[places.index[s]] if s in places.index else s for s in (start, end))
    title = f"{name} {' - '.join(ends)} (short turn)"
    return Change.model_validate(
        {"add_line": name, "name": title, "along": line, "from": start, "to": end}
    )


def part_of_line(
    network: Network, line: int, start: Collection[int], end: Collection[int]
) -> list[Pattern]:
    """Return the part of a line between two stations, out and back, each on the commonest pattern
    that runs it. The list is empty if the line joins the stations neither way."""
    back = network.lines[line].return_line
    both_ways = (line, back.line) if back else (line,)
    patterns = sorted((p for p in network.patterns if p.line in both_ways), key=lambda p: -p.share)
    out = _stretch(network, patterns, start, end) or _stretch(network, patterns, end, start)
    if not out:
        return []
    first, last = out.stops[[0, -1]].tolist()
    home = _stretch(network, patterns, [last], [first])
    home = home or _stretch(network, patterns, [last], [first], OTHER_STREET_M)
    if not home:
        return [replace(out, id="out")]
    return [replace(out, id="out"), replace(home, id="back")]


def _stretch(
    network: Network,
    patterns: Sequence[Pattern],
    start: Collection[int],
    end: Collection[int],
    within_m: float = 0.0,
) -> Pattern | None:
    """Return the shortest ride from one station to another, on the first pattern that has one."""
    for pattern in patterns:
        starts = _calls_at(network.places, pattern, start, within_m)
        ends = _calls_at(network.places, pattern, end, within_m)
        if rides := [(last - first, first) for first in starts for last in ends if first < last]:
            length, first = min(rides)
            part = _between(pattern, first, first + length)
            unknown = np.full(length, np.nan)
            return replace(part, share=1.0, coupled=(), timetabled=unknown, published=None)
    return None


def _calls_at(
    places: Places, pattern: Pattern, station: Collection[int], within_m: float
) -> list[int]:
    """Find a pattern's calls at a station or beside it; failing that, its nearest within reach."""
    stops = pattern.stops.tolist()
    beside = [i for i, s in enumerate(stops) if any(places.together(s, other) for other in station)]
    metres = np.nan_to_num(
        [min(places.metres(s, other) for other in station) for s in stops], nan=np.inf
    )
    if beside:
        return [i for i in beside if stops[i] in station or metres[i] == metres.min()] or beside
    return [int(metres.argmin())] if metres.min() <= within_m else []


def _between(pattern: Pattern, first: int, last: int) -> Pattern:
    """Cut a pattern down to the part between two of its calls."""
    calls, rides = slice(first, last + 1), slice(first, last)
    if published := pattern.published:
        published = published._replace(
            per_hour=published.per_hour[:, rides],
            awaited_per_hour=published.awaited_per_hour[:, rides],
            first_call=published.first_call + first,
        )
    part = replace(
        pattern,
        published=published,
        **{name: getattr(pattern, name)[calls] for name in ("stops", "pickup", "drop_off")},
        **{name: getattr(pattern, name)[rides] for name in (*_BY_SEGMENT, "coupled")},
        loop=False,
    )
    return _without_dwells(part, np.arange(first, last) == last - 1)


def _without_dwells(pattern: Pattern, is_saved: Bools) -> Pattern:
    """Take the dwells at the ends of some segments out of a pattern's minutes."""
    saved_min = pattern.dwell_min * is_saved
    return replace(
        pattern, minutes=pattern.minutes - saved_min, dwell_min=pattern.dwell_min - saved_min
    )


def through_stops(
    network: Network,
    stops: Sequence[Collection[int]],
    minutes: Sequence[float],
    estimate: Estimate,
    *,
    one_way: bool,
) -> list[Pattern]:
    """Make the patterns of a new line through some stations, each given by its stops.

    A ride takes as long as on a line that already runs it. `minutes` has a number for every ride,
    or for just those that no line runs. With no `minutes`, those take their `estimate`.
    """
    rides = [_ride(network, a, b) for a, b in pairwise(stops)]
    if len(minutes) == len(stops) and not minutes[0]:  # As in the table line_stops.
        minutes = minutes[1:]
    unknown = [i for i, ride in enumerate(rides) if ride is None]
    if minutes and len(minutes) not in (len(rides), len(unknown)):
        names = [network.places.name[min(station)] for station in stops]
        lack = (
            f"no line runs from {names[unknown[0]]} to {names[unknown[0] + 1]}. " if unknown else ""
        )
        raise InputError(
            f"{lack}Give minutes for each of the {len(rides)} rides, or for the {len(unknown)} "
            "that no line runs."
        )
    given = dict(
        zip(range(len(rides)) if len(minutes) == len(rides) else unknown, minutes, strict=False)
    )
    out = _pattern(network, "out", stops, given, estimate)
    if one_way or stops[0] == stops[-1]:
        return [replace(out, loop=stops[0] == stops[-1])]
    known_back = [_ride(network, b, a) for a, b in pairwise(stops)]
    same = {
        len(rides) - 1 - i: ride_min
        for i, ride_min in enumerate(out.minutes.tolist())
        if i in given or (known_back[i] is None and (given or rides[i]))
    }
    return [out, _pattern(network, "back", stops[::-1], same, estimate)]


def _ride(network: Network, start: Collection[int], end: Collection[int]) -> tuple[int, int] | None:
    """Return the first and last segment of the quickest ride between two stations on one pattern.

    A ride with no stop between them comes before any that has one.
    """
    segments = network.segments
    rides = []
    arrivals = np.flatnonzero(np.isin(segments.to_stop, list(end)))
    for first in np.flatnonzero(np.isin(segments.from_stop, list(start))).tolist():
        later = arrivals[
            (arrivals >= first) & (segments.pattern[arrivals] == segments.pattern[first])
        ]
        if len(later):
            last = int(later[0])
            rides.append((last > first, segments.minutes[first : last + 1].sum(), first, last))
    return min(rides)[2:] if rides else None


def _pattern(
    network: Network,
    name: str,
    stations: Sequence[Collection[int]],
    given: dict[int, float],
    estimate: Estimate,
) -> Pattern:
    """Make one direction of a new line. `given` has the minutes of some rides, by their number."""
    segments = network.segments
    stops = [min(station) for station in stations]
    minutes, km = [], []
    dwell_min = np.zeros(len(stations) - 1)
    for i, (start, end) in enumerate(pairwise(stations)):
        if (ride := _ride(network, start, end)) is None:
            straight_km = float(np.nan_to_num(network.places.metres(*stops[i : i + 2]))) / 1_000
            ride_min, ride_km = (
                (given[i], straight_km) if i in given else estimate(*stops[i : i + 2])
            )
            minutes.append(ride_min)
            km.append(ride_km)
            continue
        ridden = slice(ride[0], ride[1] + 1)
        stops[i : i + 2] = int(segments.from_stop[ride[0]]), int(segments.to_stop[ride[1]])
        minutes.append(given.get(i, float(segments.minutes[ridden].sum())))
        km.append(float(segments.km[ridden].sum()))
        if i not in given:
            dwell_min[i] = segments.dwell_min[ride[1]]
    pattern = Pattern(
        line=0,  # It is numbered when the line is added.
        id=name,
        direction=name,
        share=1.0,
        stops=np.array(stops),
        minutes=np.array(minutes, np.float64),
        dwell_min=dwell_min,
        km=np.array(km),
        pickup=np.ones(len(stops), np.bool_),
        drop_off=np.ones(len(stops), np.bool_),
        loop=False,
        coupled=(),
        timetabled=np.full(len(km), np.nan),
    )
    return _between(pattern, 0, len(km))


def on_whole_minutes(pattern: Pattern) -> Pattern:
    """Round a pattern's mean times, so that its trips leave every stop on a whole minute."""
    leaves_min = np.round(np.cumsum([0, *pattern.minutes]))
    leaves_min[-1] = max(leaves_min[-1], 1)
    minutes = np.diff(leaves_min)
    return replace(
        pattern, minutes=minutes, dwell_min=np.minimum(pattern.dwell_min.round(), minutes)
    )


def without_closed(closed: Collection[int], patterns: Sequence[Pattern]) -> list[Pattern]:
    """Take some stops out of patterns, and drop the patterns that are left with no ride."""
    left = (
        p if set(closed).isdisjoint(p.stops.tolist()) else _without_stops(p, closed)
        for p in patterns
    )
    return list(filter(None, left))


def _without_stops(pattern: Pattern, stops: Collection[int]) -> Pattern | None:
    """Close some stops on a pattern. Its vehicles pass them without a dwell, and turn before any
    at its ends. A loop starts at its first open stop. Returns None if no ride is left."""
    is_open = ~np.isin(pattern.stops, list(stops))
    kept = np.flatnonzero(is_open)
    if len(np.unique(pattern.stops[kept])) < 2:
        return None
    pattern = replace(pattern, pickup=pattern.pickup & is_open, drop_off=pattern.drop_off & is_open)
    pattern = _without_dwells(pattern, ~is_open[1:])
    if not pattern.loop:
        return _between(pattern, int(kept[0]), int(kept[-1]))
    calls = np.roll(np.arange(len(pattern.minutes)), -kept[0])
    rides = {name: getattr(pattern, name)[calls] for name in _BY_SEGMENT}
    around = {n: getattr(pattern, n)[[*calls, calls[0]]] for n in ("stops", "pickup", "drop_off")}
    return replace(pattern, coupled=(), published=None, **rides, **around) if kept[0] else pattern
