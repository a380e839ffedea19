"""Keep trains apart on each stretch of track, by moving them as little as will do.

One new train after another takes the nearest free path, which settles the order of the trains. A
linear program then finds the least moves that open every gap. It leaves each train its layover if
it can, so that no turn takes a train more.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, runs_from
from fleetline.model.network import Places
from fleetline.model.schedule import Blocks
from fleetline.model.text import amount
from fleetline.model.timetable import NEW, Calls
from fleetline.model.tracks import Segment, passed_stops
from fleetline.vehicles.work import Work

_USUAL_GAP_S = 90.0
_USABLE = 0.85  # Lines of different headways cannot fill every path on a track.
# What a second costs, beside one by which a new train moves. Only their order matters much.
_PUBLISHED_MOVE, _SHORT_LAYOVER, _SHORT_GAP = 3, 100, 10_000


class _Rule(NamedTuple):
    """The least gaps at a track's two ends, and whether one train may overtake another there."""

    entering_s: float
    leaving_s: float
    overtaking: bool


class _Passing(NamedTuple):
    """Some trains on one track."""

    train: Ints
    enters_s: Floats
    leaves_s: Floats


class _Orders(NamedTuple):
    """Each `later` train must move by at least `least_s` more than the `earlier` one does."""

    earlier: Ints
    later: Ints
    least_s: Floats


class Separation:
    """By default a gap need be no longer than today's smallest on the track."""

    def __init__(
        self, calls: Sequence[Calls], kinds: Iterable[int], today: Work, min_gap_min: float | None
    ) -> None:
        """`kinds` are all the calls that trains make, and `today` the published trains."""
        self._calls, self._today, self._is_given = calls, today, min_gap_min is not None
        ways = [calls[kind] for kind in sorted(kinds)]
        self._passed = passed_stops([(c.stops, c.km[1:], c.minutes) for c in ways], on_rails=True)
        self._usual_s = _USUAL_GAP_S if min_gap_min is None else 60 * min_gap_min
        self._tracks = cache(self._find_tracks)

    def moves_s(self, work: Work, blocks: Blocks, is_train: Bools) -> tuple[Floats, Ints]:
        """How much later each trip leaves, within its leeway; and the trains still too close."""
        gaps = self._gaps(work, np.flatnonzero(is_train))
        if not (gaps.least_s > 0).any():
            return np.zeros(len(work)), np.zeros(0, np.int64)
        turning = np.flatnonzero(is_train & (blocks.next_trip >= 0))
        ready_s = (work["end_s"] + work["layover_s"] + blocks.deadhead_s)[turning]
        following = blocks.next_trip[turning]
        turns = _Orders(turning, following, np.minimum(ready_s - work["start_s"][following], 0))
        moves_s = _least_moves_s(work, gaps, turns)
        is_short = moves_s[gaps.later] - moves_s[gaps.earlier] < gaps.least_s - 0.5
        return moves_s, np.unique(gaps.later[is_short])

    def warning(self, trains: Work, stuck: Work, places: Places) -> str:
        """Names the busiest track that the `stuck` trains use."""
        theirs, busiest = self._passing(stuck, np.arange(len(stuck))), {}
        for track, passing in self._passing(trains, np.arange(len(trains))).items():
            if track in theirs:
                times_s = np.sort(passing.enters_s)
                in_an_hour = np.searchsorted(times_s, times_s + 3_600) - np.arange(len(times_s))
                busiest[track] = int(in_an_hour.max())
        start, end = track = max(busiest, key=busiest.__getitem__)
        gap_s = max(self._rule(track)[:2])
        ceiling = max(min(busiest[track] - 1, math.floor(_USABLE * 3_600 / max(gap_s, 1))), 1)
        return (
            f"From {places.name[start]} to {places.name[end]} the timetable cannot keep vehicles "
            f"{amount(gap_s / 60)} minutes apart and in their order. It has up to {busiest[track]} "
            f"an hour there. Plan again with [[ceilings]] from = {places.id[start]!r}, "
            f"to = {places.id[end]!r}, departures_per_hour = {ceiling}."
        )

    def _gaps(self, work: Work, trains: Ints) -> _Orders:
        """Between each two trains that are too close, or that their moves could bring so."""
        leeway_s, found = work["leeway_s"], [np.zeros((4, 0))]
        for track, (train, enters_s, leaves_s) in self._passing(work, trains).items():
            rule = self._rule(track)
            reach_s = 2 * leeway_s[train].max() + self._usual_s + np.ptp(leaves_s - enters_s)
            i, j = _pairs(enters_s, reach_s)
            i, j = np.where(train[i] < train[j], (i, j), (j, i))
            # The moves of the second against the first that would put both at one end at once.
            level_s = np.array([enters_s[i] - enters_s[j], leaves_s[i] - leaves_s[j]])
            gap_s = np.array([[rule.entering_s], [rule.leaving_s]])
            low, high = level_s - gap_s, level_s + gap_s
            if not rule.overtaking:
                low, high = low.min(axis=0, keepdims=True), high.max(axis=0, keepdims=True)
            found += [np.array([train[i], train[j], *span]) for span in zip(low, high, strict=True)]
        first, second, low, high = _merged(np.hstack(found))
        a, b = work[first], work[second]
        are_published = self._leaves_as_today(a) & self._leaves_as_today(b)
        # Portions of one train move as one, and so do two that are too close today.
        is_one = ((a["train"] == b["train"]) & (a["train"] > 0)) | (
            are_published & (low < 0) & (high > 0)
        )
        low, high = low * ~is_one, high * ~is_one
        paths_s = _paths_s(work, first, second, low, high)
        follows = paths_s[second] - paths_s[first] >= (low + high) / 2
        is_later, is_earlier = follows | is_one, ~follows | is_one
        both = zip((first, second, high), (second, first, -low), strict=True)
        gaps = _Orders._make(np.concatenate((x[is_later], y[is_earlier])) for x, y in both)
        can_bind = gaps.least_s > -(leeway_s[gaps.earlier] + leeway_s[gaps.later])
        return _Orders._make(column[can_bind] for column in gaps)

    def _leaves_as_today(self, trains: Work) -> Bools:
        today_s = self._today["model"] + 1j * self._today["start_s"]
        same: Bools = np.isin(trains["model"] + 1j * trains["start_s"], today_s)
        return same

    def _rule(self, track: Segment) -> _Rule:
        return self._todays_rules.get(track, _Rule(self._usual_s, self._usual_s, False))

    @cached_property
    def _todays_rules(self) -> dict[Segment, _Rule]:
        rules, every = {}, np.arange(len(self._today))
        for track, (_, enters_s, leaves_s) in self._passing(self._today, every).items():
            # Two at one time are coupled, or rounded to the minute, and show no gap that will do.
            gaps_s = [
                np.diff(np.unique(s)).min(initial=self._usual_s) for s in (enters_s, leaves_s)
            ]
            entering_s, leaving_s = [self._usual_s] * 2 if self._is_given else map(float, gaps_s)
            overtaking = (np.diff(leaves_s[np.lexsort((leaves_s, enters_s))]) < 0).any()
            rules[track] = _Rule(entering_s, leaving_s, bool(overtaking))
        return rules

    def _passing(self, work: Work, trains: Ints) -> dict[Segment, _Passing]:
        found, kinds = defaultdict(list), work["calls"][trains]
        for kind in np.unique(kinds).tolist():
            alike = trains[kinds == kind]
            for track, ends_s in self._tracks(kind).items():
                found[track].append((alike, *ends_s))
        passing = {}
        for track, on_it in found.items():
            members, *afters_s = zip(*on_it, strict=True)
            train, counts = np.concatenate(members), [len(alike) for alike in members]
            start_s = work["start_s"][train].round()
            passing[track] = _Passing(train, *(start_s + np.repeat(s, counts) for s in afters_s))
        return passing

    def _find_tracks(self, kind: int) -> dict[Segment, tuple[float, float]]:
        """The seconds from a train's start to the two ends of each track that it uses. An express
        uses those between the stops that it passes."""
        calls, tracks = self._calls[kind], dict[Segment, tuple[float, float]]()
        for call, segment in enumerate(pairwise(calls.stops.tolist())):
            stops, shares = self._passed.get(segment, (segment, np.arange(2.0)))
            leaves_s, arrives_s = calls.departure_s[call], calls.arrival_s[call + 1]
            times_s = (leaves_s + shares * (arrives_s - leaves_s)).round().tolist()
            tracks.update(zip(pairwise(stops), pairwise(times_s), strict=True))
        return tracks


def _pairs(times_s: Floats, within_s: float) -> tuple[Ints, Ints]:
    """Each two that are so close."""
    order, every = np.argsort(times_s, kind="stable"), np.arange(len(times_s))
    counts = np.searchsorted(times_s[order], times_s[order] + within_s, "right") - 1 - every
    return np.repeat(order, counts), order[runs_from(every + 1, counts)]


def _merged(spans: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """From rows of two trains and a span's two ends, with each pair's overlapping spans as one."""
    first, second, low, high = spans[:, np.lexsort(spans[2::-1])]
    is_new_pair = (np.diff(first, prepend=-1) != 0) | (np.diff(second, prepend=-1) != 0)
    apart = 1e6 * np.cumsum(is_new_pair)  # so that one running maximum serves all pairs
    reached = np.concatenate(([-np.inf], np.maximum.accumulate(high + apart)))[:-1]
    starts = np.flatnonzero(low + apart >= reached)
    highest = np.maximum.reduceat(high, starts) if len(starts) else high
    return first[starts].astype(np.int64), second[starts].astype(np.int64), low[starts], highest


def _paths_s(work: Work, first: Ints, second: Ints, low: Floats, high: Floats) -> Floats:
    """A rough move for each new train, clear of the published ones and of those before it. A
    `second` train's move, less the `first` one's, should not lie between `low` and `high`."""
    train, other = np.concatenate((second, first)), np.concatenate((first, second))
    low, high = np.concatenate((low, -high)), np.concatenate((high, -low))
    leeway_s, paths_s = work["leeway_s"], np.zeros(len(work))
    is_new = (work["published"] == NEW) & (leeway_s > 0)
    rows = np.flatnonzero(is_new[train] & (~is_new[other] | (other < train)))
    rows = rows[np.argsort(train[rows], kind="stable")]
    trains, starts = np.unique(train[rows], return_index=True)
    for own, near in zip(trains.tolist(), np.split(rows, starts[1:]), strict=False):
        from_s, until_s = low[near] + paths_s[other[near]], high[near] + paths_s[other[near]]
        if len(coupled := from_s[from_s == until_s]):
            paths_s[own] = coupled[0]
            continue
        tried_s = np.concatenate(([0], from_s, until_s)).clip(-leeway_s[own], leeway_s[own])
        short_s = np.minimum(tried_s[:, None] - from_s, until_s - tried_s[:, None]).clip(0)
        weights = np.where(leeway_s[other[near]] > 0, _PUBLISHED_MOVE, _SHORT_GAP)
        paths_s[own] = tried_s[(np.abs(tried_s) + short_s @ weights).argmin()]
    return paths_s


def _least_moves_s(work: Work, gaps: _Orders, turns: _Orders) -> Floats:
    """The unknowns are each train's move later, its move earlier, and each order's shortfall. Every
    bound is in whole seconds, and so then is the answer."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    least_s = np.concatenate((gaps.least_s, turns.least_s))
    ends = np.concatenate((gaps.earlier, turns.earlier, gaps.later, turns.later))
    trains, column = np.unique(ends, return_inverse=True)
    rows = np.tile(np.arange(len(least_s)), 2)
    apart = sparse.coo_array((np.repeat([-1.0, 1.0], len(least_s)), (rows, column)))
    moving = np.where(work["published"][trains] == NEW, 1, _PUBLISHED_MOVE)
    short = np.repeat([_SHORT_GAP, _SHORT_LAYOVER], [len(gaps.later), len(turns.later)])
    most_s = np.concatenate(
        (np.tile(work["leeway_s"][trains] // 1, 2), np.full(len(short), np.inf))
    )
    matrix = sparse.csr_array(sparse.hstack((apart, -apart, sparse.eye_array(len(short)))))
    best = milp(
        np.concatenate((moving, moving, short)),
        bounds=Bounds(0, most_s),
        constraints=LinearConstraint(matrix, np.ceil(least_s)),
    )
    assert best.x is not None  # With shortfalls allowed, there is always an answer.
    moves_s = np.zeros(len(work))
    moves_s[trains] = (best.x[: len(trains)] - best.x[len(trains) : 2 * len(trains)]).round()
    return moves_s
