"""Work out the direction of stop sequences, where `direction_id` is missing or wrong."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.places import Places

# The score of a comparison that leaves no doubt. It outvotes several weak ones, of 1 at most.
_CERTAIN = 10.0


def directions(
    places: Places, patterns: Sequence[Ints], labels: Sequence[str | None] = (None,)
) -> list[str]:
    """Give each of a line's patterns the direction `0` or `1`.

    The `labels` are kept unless some are missing or the stops contradict them. In that case the
    first pattern gets `0`, and each later one goes by how it compares with those before it.
    """
    if set(labels) <= {"0", "1"} and not _contradicted(places, patterns, labels):
        return [str(label) for label in labels]
    signs = [1]
    for i, pattern in enumerate(patterns[1:], 1):
        votes = sum(
            sign * _same_direction(places, pattern, other)
            for sign, other in zip(signs, patterns[:i], strict=True)
        )
        signs.append(1 if votes >= 0 else -1)
    return ["0" if sign > 0 else "1" for sign in signs]


def agreement(places: Places, stops: Ints, other: Ints) -> int:
    """Count the steps of `stops` that go forward along `other`, less those that go backward.

    Stops are compared by station, so that opposite platforms match.
    """
    position = {places.station[stop]: i for i, stop in enumerate(other.tolist())}
    stations = (places.station[stop] for stop in stops.tolist())
    return int(np.sign(np.diff([position[s] for s in stations if s in position])).sum())


def is_loop(stops: Ints) -> bool:
    """Whether a pattern ends where it starts, and not by coming back the way that it went."""
    return bool(stops[0] == stops[-1] and (stops != stops[::-1]).any())


def is_along(way: Iterable[object], stops: Iterable[object]) -> bool:
    """Whether `way` calls at all of some stops, in their order."""
    ahead = iter(way)
    return all(stop in ahead for stop in stops)


def positions_along(way: list[int], stops: Ints) -> list[int]:
    """Return the position of each stop along `way`, matched in order; -1 if it is not on it."""
    positions = []
    passed = 0
    for stop in stops.tolist():
        positions.append(way.index(stop, passed) if stop in way[passed:] else -1)
        passed = max(passed, positions[-1] + 1)
    return positions


def positions_in_order(way: Sequence[int], stops: Sequence[int]) -> list[int] | None:
    """Return the position of each stop along `way`, or -1 for a stop that `way` does not have.

    The result is None if the shared stops come in another order, or more often than on `way`. Where
    `way` passes a stop twice, the match with the fewest jumps along it is taken.
    """
    visits = defaultdict(list)
    for position, stop in enumerate(way):
        visits[stop].append(position)
    # For each position at which a match can end, the best match's count of jumps and its positions.
    matches: dict[int, tuple[int, tuple[int, ...]]] = {-1: (0, ())}
    for stop in filter(visits.__contains__, stops):
        matches = {
            at: min(
                (jumps + (0 <= last < at - 1), (*so_far, at))
                for last, (jumps, so_far) in matches.items()
                if last < at
            )
            for at in visits[stop]
            if at > min(matches)
        }
        if not matches:
            return None
    positions = iter(min(matches.values())[1])
    return [next(positions) if stop in visits else -1 for stop in stops]


def direction_titles(ways: Sequence[Sequence[str]]) -> list[str]:
    """Name each sequence of stop names by its termini.

    Sequences with the same termini, such as a loop run in either order, also get the stops at which
    they part from each other.
    """
    titles = []
    for way in ways:
        partings = {
            next((i for i, (a, b) in enumerate(zip(way, other, strict=False)) if a != b), len(way))
            for other in ways
            if (other[0], other[-1]) == (way[0], way[-1])
        }
        via = " and ".join(way[i] for i in sorted(partings) if i < len(way) - 1)
        titles.append(f"{way[0]} to {way[-1]}" + (f" via {via}" if via else ""))
    return titles


def goes_on(places: Places, stops: Ints, following: Ints) -> bool:
    """Whether `following` continues a journey along `stops`, and is not the return trip.

    A return trip retraces those stops, or ends near the first of them.
    """
    seen = {places.station[stop] for stop in stops.tolist()}
    revisited = sum(places.station[stop] in seen for stop in following[1:].tolist())
    start, turn, end = int(stops[0]), int(stops[-1]), int(following[-1])
    reach = max(places.metres(start, turn), places.metres(turn, end))
    returns = places.together(start, end) or places.metres(start, end) < reach / 2
    return revisited < (len(following) - 1) / 2 and not returns


def _contradicted(places: Places, patterns: Sequence[Ints], labels: Sequence[str | None]) -> bool:
    """Whether the labels are certainly wrong.

    They are if two patterns with one label run opposite ways, or two with different labels run the
    same way.
    """
    firsts: dict[str | None, Ints] = {}
    for pattern, label in zip(patterns, labels, strict=True):
        for other, first in firsts.items():
            if _same_direction(places, pattern, first) * (1 if label == other else -1) <= -_CERTAIN:
                return True
        firsts.setdefault(label, pattern)
    return False


def _same_direction(places: Places, stops: Ints, other: Ints) -> float:
    """Score two stop sequences: positive if they run the same way, and larger if that is surer.

    A few shared stops prove little, as both directions may take one road into a bus station. The
    compass bearing between the termini then decides.
    """
    start, end, other_start, other_end = (
        int(stop) for stop in (stops[0], stops[-1], other[0], other[-1])
    )
    has_loop = places.together(start, end) or places.together(other_start, other_end)
    if not has_loop and places.together(start, other_end) and places.together(end, other_start):
        return -_CERTAIN
    steps = agreement(places, stops, other)
    if abs(steps) > (min(len(stops), len(other)) - 1) / 2:
        return float(np.sign(steps)) * (1 if has_loop else _CERTAIN)
    if steps > 0 and (places.together(start, other_start) or places.together(end, other_end)):
        return 1.0
    one = places.points[end] - places.points[start]
    two = places.points[other_end] - places.points[other_start]
    cosine = 0.0 if has_loop else float(one @ two) / (math.hypot(*one) * math.hypot(*two))
    return cosine if abs(cosine) > 0.5 else float(np.sign(steps) or np.nan_to_num(cosine)) / 2
