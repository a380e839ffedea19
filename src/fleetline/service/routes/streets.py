"""The streets that a network's lines cover, and the scheduled speeds on them.

There is no road map. Each segment's shape is a street, and a vehicle may turn from one into another
wherever two shapes meet. A new segment takes the shortest path over those streets, and crosses the
gaps between them in straight lines.
"""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fleetline.model import geometry
from fleetline.model.arrays import Floats, Ints, pair_keys, starts_of, sum_by
from fleetline.model.places import Places
from fleetline.model.routes import Ways
from fleetline.model.scenario import Scenario
from fleetline.model.service import Published
from fleetline.model.timetable import Calls
from fleetline.service.series import mean_calls
from fleetline.service.vehicles.deadheads import DETOUR

if TYPE_CHECKING:
    from scipy.sparse import csr_array

HOURS = np.arange(24)
# Shapes that come this near are on one street or at one junction. It is about a street's width.
_STREET_M = 25
# A stop is on a street within this distance, which allows for a bus bay or a station's forecourt.
_ON_STREET_M = 50
# A known street is taken unless it is twice as long as the estimate for going straight.
_OFF_STREET_WEIGHT = 2 * DETOUR
# A street that lines run only the other way may be one-way, so it counts as longer. At much more
# than this, a path would rather cut its corners.
_AGAINST_WEIGHT = 1.5
_CACHED_PATHS = 1_000  # The live page makes all of its changes again at each click.


class _End(NamedTuple):
    stop: int  # its number among today's places, or -1 for a new one
    lat: float
    lon: float


class StreetPath(NamedTuple):
    """The way from one stop to another."""

    way: Floats  # rows of latitude and longitude
    street_m: float
    street_s: Floats  # the time on those streets, by the hour of the day
    straight_m: float  # what is left, as the crow flies; NaN if a stop has no coordinates


def streets_of(scenario: Scenario, mode: str) -> "Streets":
    """Return the streets, or the tracks, that today's lines of one mode cover."""
    today = scenario.baseline
    if today.published:
        return _of_feed(today.published, mode)
    network = today.network
    patterns = (p for p in network.patterns if network.lines[p.line].mode == mode)
    return Streets(network.places, [(mean_calls(p), np.zeros(1)) for p in patterns], {})


@lru_cache(4)
def _of_feed(feed: Published, mode: str) -> "Streets":
    timetable = feed.timetable
    trips = timetable.trips.take(np.array(timetable.modes)[timetable.trips.line] == mode)
    runs = [(timetable.calls[i], trips.start_s[trips.calls == i]) for i in np.unique(trips.calls)]
    return Streets(timetable.places, runs, feed.ways)


class Streets:
    """A graph whose nodes are the places, and then points along each segment in turn.

    Its methods name stops by their `places` and numbers, since a change may have added some.
    """

    def __init__(self, places: Places, runs: Sequence[tuple[Calls, Floats]], ways: Ways) -> None:
        """`runs` are lists of calls, each with the starts of its trips."""
        self._places = places
        self._times = _ScheduledTimes(runs)
        self._start, self._end = self._times.ends
        self._number = {
            ends: i for i, ends in enumerate(zip(*self._times.ends.tolist(), strict=True))
        }
        where = np.column_stack((places.lat, places.lon))
        drawn = [
            _in_short_steps(ways[ids])
            if (ids := (places.id[a], places.id[b])) in ways
            else where[[a, b]]
            for a, b in self._number
        ]
        counts = [len(way) for way in drawn]
        self._first_node = len(places) + starts_of(counts)
        self._segment = np.repeat([-1, *range(len(drawn))], [len(places), *counts])
        self._where = np.concatenate([where, *drawn])
        self._points = geometry.points(*self._where.T)
        self._step_m = self._steps_m()
        self._length_m = sum_by(self._segment + 1, self._step_m, len(drawn) + 1)[1:]
        self._graph = self._links()
        self._path = lru_cache(_CACHED_PATHS)(self._find_path)

    def _steps_m(self) -> Floats:
        """Return each node's metres from the one before it on its segment. They are in proportion
        to the shape, and add up to the segment's own length where the feed states a longer one."""
        steps_m = np.nan_to_num(geometry.metres(self._points, np.roll(self._points, 1, axis=0)))
        steps_m = np.maximum(steps_m, 1e-3)
        steps_m[: len(self._places)] = steps_m[self._first_node[:-1]] = 0
        drawn_m = sum_by(self._segment + 1, steps_m, len(self._start) + 1)[1:]
        is_straight = np.diff(self._first_node) == 2
        scale = np.where(is_straight, np.maximum(1_000 * self._times.km / drawn_m, 1), 1)
        scaled: Floats = steps_m * np.append(scale, 1)[self._segment]
        return scaled

    def _links(self) -> "csr_array":
        """Link the nodes along each segment both ways, to its stops, and to other streets."""
        from scipy.sparse import csr_array
        from scipy.spatial import KDTree

        later = np.flatnonzero(self._step_m)
        first, last = self._first_node[:-1], self._first_node[1:] - 1
        located = np.flatnonzero(np.isfinite(self._points[:, 0]) & (self._segment >= 0))
        near = located[KDTree(self._points[located]).query_pairs(_STREET_M, output_type="ndarray")]
        one, other = near[self._segment[near[:, 0]] != self._segment[near[:, 1]]].T
        # A turn costs a street's width more, so that a path does not weave between two shapes.
        turn_m = _STREET_M + geometry.metres(self._points[one], self._points[other])
        at_stop_m = np.full(len(first), 1e-3)
        links = [
            (later - 1, later, self._step_m[later]),
            (later, later - 1, _AGAINST_WEIGHT * self._step_m[later]),
            *((a, b, turn_m) for a, b in ((one, other), (other, one))),
            *((a, b, at_stop_m) for a, b in ((self._start, first), (last, self._end))),
            *((a, b, at_stop_m) for a, b in ((first, self._start), (self._end, last))),
        ]
        start, end, cost_m = map(np.concatenate, zip(*links, strict=True))
        # The last column is for the node from which a search starts.
        return csr_array((cost_m, (start, end)), shape=(len(self._points), len(self._points) + 1))

    def path(self, places: Places, start: int, end: int) -> StreetPath:
        """Return the way between two stops. If a line runs straight between them, it is that."""
        ends = (
            _End(self._places.index.get(places.id[stop], -1), places.lat[stop], places.lon[stop])
            for stop in (start, end)
        )
        return self._path(*ends)

    def _find_path(self, start: _End, end: _End) -> StreetPath:
        where = np.array([start[1:], end[1:]])
        points = geometry.points(*where.T)
        if (segment := self._number.get((start.stop, end.stop))) is not None:
            nodes: Ints = np.arange(*self._first_node[segment : segment + 2])
            return StreetPath(self._where[nodes], *self._along(nodes), 0.0)
        nodes = self._shortest((start.stop, end.stop), points)
        if not len(nodes := nodes[self._segment[nodes] >= 0]):
            return StreetPath(where, 0.0, np.zeros(len(HOURS)), float(geometry.metres(*points)))
        off_m = np.nan_to_num(geometry.metres(points, self._points[nodes[[0, -1]]]))
        is_off = off_m > _ON_STREET_M
        way = np.vstack((where[:1][is_off[:1]], self._where[nodes], where[1:][is_off[1:]]))
        return StreetPath(way, *self._along(nodes), float(off_m[is_off].sum()))

    def _shortest(self, ends: Sequence[int], points: Floats) -> Ints:
        """Return the nodes of the best path, or none if it is best to go straight."""
        from scipy.sparse import csr_array, vstack
        from scipy.sparse.csgraph import dijkstra

        straight_m = _OFF_STREET_WEIGHT * float(np.nan_to_num(geometry.metres(*points), nan=np.inf))
        onto_m, off_m = (self._access_m(*end) for end in zip(ends, points, strict=True))
        entries = np.flatnonzero(onto_m < straight_m)
        source = len(self._points)
        from_source = csr_array(
            (onto_m[entries], entries, [0, len(entries)]), shape=(1, source + 1)
        )
        graph = vstack((self._graph, from_source), format="csr")
        cost_m, before, _ = dijkstra(
            graph, indices=[source], return_predecessors=True, limit=straight_m, min_only=True
        )
        nodes = [int(np.argmin(cost_m[:-1] + off_m))]
        if not cost_m[nodes[0]] + off_m[nodes[0]] < straight_m:
            return np.zeros(0, np.int64)
        while before[nodes[-1]] != source:
            nodes.append(int(before[nodes[-1]]))
        return np.array(nodes[::-1])

    def _access_m(self, stop: int, point: Floats) -> Floats:
        """Return the cost of going straight between a stop and each node."""
        metres = np.nan_to_num(geometry.metres(self._points, point), nan=np.inf)
        metres[: len(self._places)] = np.inf
        if stop >= 0 and (stop in self._start or stop in self._end):
            metres[stop] = 0
        cost_m: Floats = _OFF_STREET_WEIGHT * metres + 1e-3
        return cost_m

    def _along(self, nodes: Ints) -> tuple[float, Floats]:
        """Return the metres along some nodes, and the seconds that they take in each hour."""
        before, after = nodes[:-1], nodes[1:]
        segment = self._segment[after]
        turn_m = np.nan_to_num(geometry.metres(self._points[before], self._points[after]))
        is_step = self._segment[before] == segment
        steps_m = np.where(is_step, self._step_m[np.maximum(before, after)], turn_m)
        segments, which = np.unique(segment, return_inverse=True)
        shares = np.minimum(sum_by(which, steps_m, len(segments)) / self._length_m[segments], 1)
        times_s = (
            share * self._times.by_hour_s(i)
            for i, share in zip(segments.tolist(), shares, strict=True)
        )
        return float(steps_m.sum()), sum(times_s, np.zeros(len(HOURS)))

    def facing(self, places: Places, stop: int, heading: Floats) -> float:
        """Return how well the vehicles at a stop head some way: from 1 if they all do, to -1 if
        they all head the other way. It is 0 where that is unknown."""
        own = self._places.index.get(places.id[stop], -1)
        at_stop = (self._start == own) | (self._end == own)
        moves = self._places.points[self._end[at_stop]] - self._places.points[self._start[at_stop]]
        lengths = np.linalg.norm(moves, axis=1) * np.linalg.norm(heading)
        cosines = (moves @ heading)[lengths > 0] / lengths[lengths > 0]
        return float(cosines.mean()) if len(cosines) else 0.0


class _ScheduledTimes:
    """The running times of every segment through the day. `ends` has the segments' two stops."""

    def __init__(self, runs: Iterable[tuple[Calls, Floats]]) -> None:
        columns = [
            (
                np.tile(pair_keys(calls.stops[:-1], calls.stops[1:]), len(starts_s)),
                (starts_s[:, None] + calls.departure_s[:-1]).ravel() // 3_600 % len(HOURS),
                np.tile(calls.arrival_s[1:] - calls.departure_s[:-1], len(starts_s)),
                np.tile(calls.km[1:], len(starts_s)),
            )
            for calls, starts_s in runs
        ]
        none = np.zeros(0, np.int64)
        keys, hour, running_s, km = map(np.concatenate, zip((none,) * 4, *columns, strict=True))
        keys, first, segment = np.unique(keys, return_index=True, return_inverse=True)
        self.ends, self.km = np.array([keys >> 32, keys & 0xFFFF_FFFF]), km[first]
        cell, shape = segment * len(HOURS) + hour.astype(np.int64), (len(keys), len(HOURS))
        self._trips = np.bincount(cell, minlength=len(keys) * len(HOURS)).reshape(shape)
        self._total_s = sum_by(cell, running_s, self._trips.size).reshape(shape)
        self.by_hour_s = cache(self._by_hour_s)

    def _by_hour_s(self, segment: int) -> Floats:
        """Return a segment's mean time in each hour, or between those of the hours around it."""
        runs = self._trips[segment] > 0
        means_s = self._total_s[segment, runs] / self._trips[segment, runs]
        return np.asarray(np.interp(HOURS, HOURS[runs], means_s, period=len(HOURS)))


def _in_short_steps(way: Floats) -> Floats:
    """Add points to a shape, so that wherever another one meets it, one of them is near."""
    points = geometry.points(*way.T)
    pieces = np.ceil(geometry.metres(points[:-1], points[1:]) / _STREET_M).astype(np.int64).clip(1)
    at = np.interp(np.arange(pieces.sum() + 1), starts_of(pieces), np.arange(len(way)))
    return np.column_stack([np.interp(at, np.arange(len(way)), axis) for axis in way.T])
