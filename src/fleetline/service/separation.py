"""Keep trains apart on each track, by shifting their departures as little as will do.

A track is the stretch between two neighbouring stops, in one direction. This module finds the gaps
that each track needs, and from those the shifts at which two trains would clash. `least_shifts.py`
then orders the trains and shifts them.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, runs_from
from fleetline.model.notes import Note, note
from fleetline.model.places import Places
from fleetline.model.service import Blocks
from fleetline.model.timetable import Calls
from fleetline.model.tracks import Segment, passed_stops
from fleetline.service.least_shifts import Clashes, Precedences, least_shifts_s, order_trains
from fleetline.service.tuning import DEFAULT_TRAIN_GAP_S, USABLE_PATH_SHARE
from fleetline.service.vehicles.trip_table import TripTable


class _TrackRule(NamedTuple):
    """The least gaps at a track's two ends, and whether one train may overtake another on it."""

    entry_gap_s: float
    exit_gap_s: float
    allows_overtaking: bool


class _Traffic(NamedTuple):
    """The trains that use one track, and when each enters and leaves it."""

    train: Ints
    enters_s: Floats
    leaves_s: Floats


class Separation:
    """Knows each track's rule, and shifts a timetable's trains to keep it.

    Unless `min_gap_min` is given, a gap need be no longer than the smallest published on its track.
    """

    def __init__(
        self,
        calls: Sequence[Calls],
        train_calls: Iterable[int],
        published: TripTable,
        min_gap_min: float | None,
    ) -> None:
        """`train_calls` index the `calls` that any train makes, and `published` are the feed's."""
        self._calls = calls
        self._published = published
        self._is_gap_given = min_gap_min is not None
        self._gap_s = DEFAULT_TRAIN_GAP_S if min_gap_min is None else 60 * min_gap_min
        routes = [(calls[i].stops, calls[i].km[1:], calls[i].minutes) for i in sorted(train_calls)]
        self._passed_stops = passed_stops(routes, on_rails=True)
        self._track_times_s = cache(self._find_track_times_s)

    def shifts_s(self, trips: TripTable, blocks: Blocks, is_train: Bools) -> tuple[Floats, Ints]:
        """Return how much later each trip should leave, and the trains that remain too close."""
        gaps = order_trains(trips, self._clashes(trips, np.flatnonzero(is_train)))
        if not (gaps.least_s > 0).any():
            return np.zeros(len(trips)), np.zeros(0, np.int64)
        turning = np.flatnonzero(is_train & (blocks.next_trip >= 0))
        following = blocks.next_trip[turning]
        ready_s = (trips["end_s"] + trips["layover_s"] + blocks.deadhead_s)[turning]
        layovers = Precedences(
            turning, following, np.minimum(ready_s - trips["start_s"][following], 0)
        )
        shifts_s = least_shifts_s(trips, gaps, layovers)
        is_short = shifts_s[gaps.later] - shifts_s[gaps.earlier] < gaps.least_s - 0.5
        return shifts_s, np.unique(gaps.later[is_short])

    def note_on(self, trains: TripTable, too_close: TripTable, places: Places) -> Note:
        """Name the busiest track that the trains `too_close` use, and suggest a ceiling for it."""
        their_tracks = self._traffic(too_close, np.arange(len(too_close)))
        peak_per_hour = {}
        for track, traffic in self._traffic(trains, np.arange(len(trains))).items():
            if track in their_tracks:
                times_s = np.sort(traffic.enters_s)
                in_next_hour = np.searchsorted(times_s, times_s + 3_600) - np.arange(len(times_s))
                peak_per_hour[track] = int(in_next_hour.max())
        start, end = busiest = max(peak_per_hour, key=peak_per_hour.__getitem__)
        per_hour = peak_per_hour[busiest]
        rule = self._rule(busiest)
        gap_s = max(rule.entry_gap_s, rule.exit_gap_s)
        ceiling = max(min(per_hour - 1, math.floor(USABLE_PATH_SHARE * 3_600 / max(gap_s, 1))), 1)
        return note(
            "trains-too-close",
            stops=places.names_at(busiest),
            names=(places.name[start], places.name[end]),
            ids=(places.id[start], places.id[end]),
            gap_min=gap_s / 60,
            per_hour=per_hour,
            ceiling=ceiling,
        )

    def _clashes(self, trips: TripTable, trains: Ints) -> Clashes:
        """Find the relative shifts at which any two of `trains` would be too close on any track."""
        by_track = [np.zeros((4, 0))]
        for track, traffic in self._traffic(trips, trains).items():
            by_track += self._clashes_on(track, traffic, trips["leeway_s"])
        first, second, low_s, high_s = _merge_overlapping(np.hstack(by_track))
        one, other = trips[first], trips[second]
        are_coupled = (one["train"] == other["train"]) & (one["train"] > 0)
        are_published = self._leaves_as_published(one) & self._leaves_as_published(other)
        # Portions of one train shift together, and so do two that are published too close.
        as_one = are_coupled | (are_published & (low_s < 0) & (high_s > 0))
        return Clashes(
            first, second, np.where(as_one, 0.0, low_s), np.where(as_one, 0.0, high_s), as_one
        )

    def _clashes_on(self, track: Segment, traffic: _Traffic, leeway_s: Floats) -> list[Floats]:
        """Return one track's clashes, as arrays with the first four rows of `Clashes`."""
        rule = self._rule(track)
        train, enters_s, leaves_s = traffic
        reach_s = 2 * leeway_s[train].max() + self._gap_s + np.ptp(leaves_s - enters_s)
        i, j = _pairs_within(enters_s, reach_s)
        i, j = np.where(train[i] < train[j], (i, j), (j, i))
        # At these relative shifts, both trains would be at the entry, or the exit, at once.
        level_s = np.array([enters_s[i] - enters_s[j], leaves_s[i] - leaves_s[j]])
        gap_s = np.array([[rule.entry_gap_s], [rule.exit_gap_s]])
        low_s, high_s = level_s - gap_s, level_s + gap_s
        if not rule.allows_overtaking:  # A shift between the two ranges would change their order.
            low_s, high_s = low_s.min(axis=0, keepdims=True), high_s.max(axis=0, keepdims=True)
        return [np.array([train[i], train[j], *ends]) for ends in zip(low_s, high_s, strict=True)]

    def _leaves_as_published(self, trains: TripTable) -> Bools:
        """Whether each train starts when its template does."""
        # A complex number holds a template and a time, so that one call can match both.
        published = self._published["template"] + 1j * self._published["start_s"]
        is_same: Bools = np.isin(trains["template"] + 1j * trains["start_s"], published)
        return is_same

    def _rule(self, track: Segment) -> _TrackRule:
        return self._published_rules.get(track, _TrackRule(self._gap_s, self._gap_s, False))

    @cached_property
    def _published_rules(self) -> dict[Segment, _TrackRule]:
        """The rule of each track that has published trains, which allows what those already do."""
        rules = {}
        traffic = self._traffic(self._published, np.arange(len(self._published)))
        for track, (_, enters_s, leaves_s) in traffic.items():
            overtakes = (np.diff(leaves_s[np.lexsort((leaves_s, enters_s))]) < 0).any()
            rules[track] = _TrackRule(
                self._least_gap_s(enters_s), self._least_gap_s(leaves_s), bool(overtakes)
            )
        return rules

    def _least_gap_s(self, published_s: Floats) -> float:
        if self._is_gap_given:
            return self._gap_s
        # Two trains at one time are coupled, or rounded to the minute, so a gap of 0 is ignored.
        return float(np.diff(np.unique(published_s)).min(initial=self._gap_s))

    def _traffic(self, trips: TripTable, trains: Ints) -> dict[Segment, _Traffic]:
        """Return the traffic on each track that `trains`, which are rows of `trips`, use."""
        train_calls = trips["calls"][trains]
        users = defaultdict(list)
        for calls_index in np.unique(train_calls).tolist():
            alike = trains[train_calls == calls_index]
            for track, (entry_s, exit_s) in self._track_times_s(calls_index).items():
                users[track].append((alike, entry_s, exit_s))
        traffic = {}
        for track, on_track in users.items():
            groups, entries_s, exits_s = zip(*on_track, strict=True)
            train = np.concatenate(groups)
            sizes = [len(group) for group in groups]
            start_s = trips["start_s"][train].round()
            enters_s, leaves_s = (
                start_s + np.repeat(entries_s, sizes),
                start_s + np.repeat(exits_s, sizes),
            )
            traffic[track] = _Traffic(train, enters_s, leaves_s)
        return traffic

    def _find_track_times_s(self, calls_index: int) -> dict[Segment, tuple[float, float]]:
        """Return the seconds from a train's start until it enters and leaves each of its tracks.

        An express also uses the tracks between the stops that it passes.
        """
        calls = self._calls[calls_index]
        tracks: dict[Segment, tuple[float, float]] = {}
        for call, segment in enumerate(pairwise(calls.stops.tolist())):
            stops, shares = self._passed_stops.get(segment, (segment, np.arange(2.0)))
            leaves_s, arrives_s = calls.departure_s[call], calls.arrival_s[call + 1]
            times_s = (leaves_s + shares * (arrives_s - leaves_s)).round().tolist()
            tracks.update(zip(pairwise(stops), pairwise(times_s), strict=True))
        return tracks


def _pairs_within(times_s: Floats, within_s: float) -> tuple[Ints, Ints]:
    """Return the indices of every two times that are at most `within_s` apart."""
    order = np.argsort(times_s, kind="stable")
    rank = np.arange(len(times_s))
    counts = np.searchsorted(times_s[order], times_s[order] + within_s, "right") - 1 - rank
    return np.repeat(order, counts), order[runs_from(rank + 1, counts)]


def _merge_overlapping(clashes: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Merge the overlapping ranges of each two trains. The rows are the first four of `Clashes`."""
    first, second, low_s, high_s = clashes[:, np.lexsort(clashes[2::-1])]
    is_new_pair = (np.diff(first, prepend=-1) != 0) | (np.diff(second, prepend=-1) != 0)
    # Each pair's ranges are lifted above the last one's, so that one running maximum serves all.
    lift_s = 1e6 * np.cumsum(is_new_pair)
    reached_s = np.concatenate(([-np.inf], np.maximum.accumulate(high_s + lift_s)))[:-1]
    starts = np.flatnonzero(low_s + lift_s >= reached_s)
    highest_s = np.maximum.reduceat(high_s, starts) if len(starts) else high_s
    return first[starts].astype(np.int64), second[starts].astype(np.int64), low_s[starts], highest_s
