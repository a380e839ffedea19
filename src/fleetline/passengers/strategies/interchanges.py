"""Stations and rules for transfers, laid out as nodes and walks so that the kernels need not know
of them.

Platforms that are one place to wait, from which passengers take whichever vehicle comes, have a
concourse: a node that offers all their departures. It takes as long to reach as the furthest one.

Those who leave a vehicle where a rule binds them arrive at a node of their own. Its walks lead to
nodes that offer only the departures that they may take after so many minutes, and to nodes where
trips end. They rejoin everyone else once they have walked for longer than any of their rules asks,
so that no detour on foot gets round one.

The walks from a closed stop leave a node at which trips only start, and enter one at which they
only end. Everyone else passes the stop at a third node.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from fleetline.model.arrays import Ints, components, runs_from
from fleetline.model.network import Network
from fleetline.model.places import ANY_LINE, Transfer
from fleetline.model.transfers import change_minutes, end_walks, on_foot
from fleetline.passengers.strategies.tuning import SHORTEST_WAIT_MIN, TRANSFER_BAN_REACH_MIN


class Interchanges:
    """The nodes, walks and departures of a network. The first nodes are its places.

    Walks leave a zone's own node and enter a second, so that none leads through it.
    """

    def __init__(self, network: Network, penalty_min: float) -> None:
        self._network = network
        segments, walks = network.segments, network.walks
        is_zone = network.places.is_zone
        places = len(is_zone)
        self._line = np.array([p.line for p in network.patterns])[segments.pattern]
        self.nodes = places + int(is_zone.sum())
        self.end_node = np.where(is_zone, places + np.cumsum(is_zone) - 1, np.arange(places))
        self.to_node = segments.to_stop.copy()  # of each segment
        self.walks = [(walks.start, self.end_node[walks.end], walks.minutes)]
        self.departures = [(segments.from_stop, np.arange(len(segments)))]  # nodes and segments

        self._leaving: dict[int, list[int]] = defaultdict(list)
        self._concourse_of: dict[int, tuple[int, list[int]]] = {}  # its node, and its platforms
        self._add_stations_and_rules(penalty_min)
        if len(network.closure_walks.start):
            self._add_closure_walks()

    def _add_stations_and_rules(self, penalty_min: float) -> None:
        network, segments = self._network, self._network.segments
        groups = _waiting_places(network)
        held = np.flatnonzero(segments.dwell_min > penalty_min + SHORTEST_WAIT_MIN)
        if not network.transfers and not groups and not len(held):
            return
        for segment in np.flatnonzero(segments.pickup).tolist():
            self._leaving[int(segments.from_stop[segment])].append(segment)
        self._add_concourses(groups)
        rules: dict[int, list[Transfer]] = defaultdict(list)
        for rule in network.transfers:
            rules[rule.from_stop].append(rule)
        for segment in held.tolist():
            stop = int(segments.to_stop[segment])
            rules[stop] += self._against_boarding_again(segment, rules[stop])
        arrivals: dict[tuple[Transfer, ...], list[int]] = defaultdict(list)
        for segment in np.flatnonzero(np.isin(segments.to_stop, list(rules))).tolist():
            lines = (ANY_LINE, self._line[segment])
            binding = (r for r in rules[int(segments.to_stop[segment])] if r.from_line in lines)
            arrivals[tuple(binding)].append(segment)
        for their_rules, arriving in arrivals.items():
            if their_rules:
                self.to_node[arriving] = self._arrival_node(their_rules)

    def _add_closure_walks(self) -> None:
        network = self._network
        access, egress = end_walks(network.walks, network.closure_walks, network.open_stops)
        for (stop, destination), minutes in egress.items():
            self._add_walk(self._separate_end(stop), self._separate_end(destination), minutes)
        origins = sorted({origin for origin, _ in access if not network.places.is_zone[origin]})
        for origin in origins:
            self._separate_end(origin)
        passed_at = np.arange(self.nodes)
        passed_at[origins] = [self._new_node() for _ in origins]
        self.walks = [(passed_at[start], passed_at[end], m) for start, end, m in self.walks]
        self.departures = [(passed_at[nodes], segments) for nodes, segments in self.departures]
        self.to_node = passed_at[self.to_node]
        for origin in origins:
            self._add_walk(origin, int(passed_at[origin]), 0.0)
        for (origin, stop), minutes in access.items():
            self._add_walk(origin, int(passed_at[stop]), minutes)

    def _against_boarding_again(self, segment: int, rules: Sequence[Transfer]) -> list[Transfer]:
        """Return the rules by which a change to the same line takes as long as a segment's dwell.

        Without them, passengers would leave a held vehicle and expect the next in half a headway.
        """
        segments = self._network.segments
        stop, line = int(segments.to_stop[segment]), int(self._line[segment])
        binding = [rule for rule in rules if rule.from_line in (ANY_LINE, line)]
        dwell_min = float(segments.dwell_min[segment])
        _, platforms = self._concourse_of.get(stop, (stop, [stop]))
        return [
            Transfer(stop, platform, line, line, dwell_min)
            for platform in platforms
            if change_minutes(binding, platform, line, 0.0) < dwell_min
        ]

    def _add_concourses(self, groups: Sequence[list[int]]) -> None:
        """Add a node for each group of platforms, and the walks of all places to it."""
        for platforms in groups:
            node = self._new_node()
            offered = np.array([segment for stop in platforms for segment in self._leaving[stop]])
            self.departures.append((np.full(len(offered), node), offered))
            self._concourse_of |= dict.fromkeys(platforms, (node, platforms))
        walks = self._network.walks
        rows = np.flatnonzero(np.isin(walks.end, list(self._concourse_of)))
        minutes_from = defaultdict(dict, {stop: {stop: 0.0} for stop in self._concourse_of})
        for row in rows.tolist():
            minutes_from[int(walks.start[row])][int(walks.end[row])] = float(walks.minutes[row])
        for start, minutes_to in minutes_from.items():
            self._walk_to_concourses(start, minutes_to)

    def _walk_to_concourses(self, start: int, minutes_to: Mapping[int, float]) -> None:
        """Link a node to each concourse, given the minutes until it can use each platform."""
        near = dict(self._concourse_of[stop] for stop in minutes_to if stop in self._concourse_of)
        for node, platforms in near.items():
            self._add_walk(start, node, max(minutes_to.get(stop, math.inf) for stop in platforms))

    def _arrival_node(self, rules: Sequence[Transfer]) -> int:
        """Return the node for arrivals under `rules`, which all start at one stop.

        That is a new node with its own walks, unless the rules change nothing.
        """
        stop = rules[0].from_stop
        network = self._network
        reach = max(r.minutes if r.minutes < math.inf else TRANSFER_BAN_REACH_MIN for r in rules)
        walks = on_foot(network.places, network.walks, stop, reach)
        ready_min = {
            place: {
                segment: change_minutes(rules, place, int(self._line[segment]), walk)
                for segment in self._leaving[place]
            }
            for place, walk in (dict.fromkeys((r.to_stop for r in rules), math.inf) | walks).items()
        }
        if all(set(times.values()) <= {walks.get(p, math.inf)} for p, times in ready_min.items()):
            return stop  # The rules ask for nothing but the walks.
        node = self._new_node()
        self._walk_to_concourses(
            node, {place: max(minutes.values()) for place, minutes in ready_min.items() if minutes}
        )
        for place, minutes in ready_min.items():
            walk = walks.get(place, math.inf)
            if network.places.is_zone[place]:
                self._add_walk(node, int(self.end_node[place]), walk)
                continue
            rejoin = max(walk, *minutes.values()) if minutes else walk
            if rejoin < reach:
                rejoin = math.inf
            self._add_walk(node, place, rejoin)
            if walk < rejoin:
                self._add_walk(node, self._separate_end(place), walk)
            for after in sorted({time for time in minutes.values() if time < rejoin}):
                offered = np.array([segment for segment, time in minutes.items() if time <= after])
                platform = self._new_node()
                self._add_walk(node, platform, after)
                self.departures.append((np.full(len(offered), platform), offered))
        return node

    def _separate_end(self, place: int) -> int:
        """Return the node at which trips to a stop end, made so that nothing leaves it."""
        if self.end_node[place] == place:
            self.end_node[place] = self._new_node()
            self._add_walk(place, int(self.end_node[place]), 0.0)
        return int(self.end_node[place])

    def _new_node(self) -> int:
        self.nodes += 1
        return self.nodes - 1

    def _add_walk(self, start: int, end: int, minutes: float) -> None:
        if minutes < math.inf:
            self.walks.append((np.array([start]), np.array([end]), np.array([minutes])))


def _waiting_places(network: Network) -> list[list[int]]:
    """Group the platforms of each station between which passengers have a choice.

    Under one parent station, those are the platforms from which vehicles go on to a common station.
    Stops that share only a name may lie across a street, so they count only where one line leaves
    from both for the same next station.
    """
    places, segments = network.places, network.segments
    station = places.station_number
    boarded = np.flatnonzero(segments.pickup)
    platforms = np.bincount(station[np.unique(segments.from_stop[boarded])], minlength=len(places))
    boarded = boarded[platforms[station[segments.from_stop[boarded]]] > 1]

    has_parent = places.has_parent[segments.from_stop[boarded]]
    to_the_end = segments.pattern_start[segments.pattern[boarded] + 1] - boarded
    reach = np.where(has_parent, to_the_end, 1)
    stop = np.repeat(segments.from_stop[boarded], reach).astype(np.int64)
    line = np.repeat(np.where(has_parent, len(network.lines), segments.line[boarded]), reach)
    towards = station[segments.to_stop[runs_from(boarded, reach)]]
    offer = (line * len(places) + station[stop]) * len(places) + towards
    return _linked_stops(stop, offer, len(places))


def _linked_stops(stop: Ints, offer: Ints, places: int) -> list[list[int]]:
    """Return the groups of two or more stops that are linked by making the same offers."""
    order = np.argsort(offer, kind="stable")
    stop, offer = stop[order], offer[order]
    is_link = (offer[1:] == offer[:-1]) & (stop[1:] != stop[:-1])
    if not is_link.any():
        return []
    group = components(stop[:-1][is_link], stop[1:][is_link], places, "weak")
    shared = np.flatnonzero(np.bincount(group) > 1)
    return [np.flatnonzero(group == number).tolist() for number in shared]
