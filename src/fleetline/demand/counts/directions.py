"""Tell which of a line's directions a report means by a word such as "Inbound" or "NB"."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from fleetline.demand.places import Directory
from fleetline.model.network import Pattern
from fleetline.model.places import Places

# The step in latitude and longitude for each point of the compass.
_COMPASS = {"n(orth)?": (1, 0), "s(outh)?": (-1, 0), "e(ast)?": (0, 1), "w(est)?": (0, -1)}


def direction_meant(
    word: str, patterns: Sequence[Pattern], rows: pl.DataFrame, found: Directory, places: Places
) -> list[Pattern]:
    """Return the patterns of the direction that the counts in `rows` belong to, or none if unsure.

    Three tests are tried in turn, until exactly one direction passes: it serves most of the counted
    stops; along it, riders board before they alight; it heads in the compass direction of `word`.
    """
    longest = {p.direction: p for p in sorted(patterns, key=lambda p: len(p.stops))}
    stops = [found.get(label, frozenset()) for label in rows["stop"]]
    served = {
        way: np.array(
            [
                any(p.direction == way and not s.isdisjoint(p.stops.tolist()) for p in patterns)
                for s in stops
            ]
        )
        for way in longest
    }
    on_the_line = np.any([*served.values()], axis=0).sum()
    tests = (
        lambda p: 2 * served[p.direction].sum() > on_the_line,
        lambda p: _boards_first(p, stops, rows),
        lambda p: _heads(p, word, places),
    )
    for test in tests:
        if len(fitting := [way for way, pattern in longest.items() if test(pattern)]) == 1:
            return [pattern for pattern in patterns if pattern.direction == fitting[0]]
    return []


def _boards_first(pattern: Pattern, stops: Sequence[frozenset[int]], rows: pl.DataFrame) -> bool:
    """Whether the mean boarding lies before the mean alighting, along a pattern."""
    call_at = {stop: call for call, stop in enumerate(pattern.stops.tolist())}
    calls = pl.Series(
        [min((call_at[s] for s in each if s in call_at), default=None) for each in stops],
        dtype=pl.Float64,
    )
    ons, offs = (rows[c] * calls.is_not_null() for c in ("boardings", "alightings"))
    # The two means are compared without dividing, since either count may be 0.
    on_calls, off_calls = float((ons * calls).sum()), float((offs * calls).sum())
    return on_calls * float(offs.sum()) < off_calls * float(ons.sum())


def _heads(pattern: Pattern, word: str, places: Places) -> bool:
    first, last = pattern.stops[[0, -1]]
    moves = places.lat[last] - places.lat[first], places.lon[last] - places.lon[first]
    return any(
        re.fullmatch(rf"(?i){point}\W?(b|bound)?", word) and np.dot(step, moves) > 0
        for point, step in _COMPASS.items()
    )
