"""Rules for transfers, laid out as nodes and walks so that the kernels need not know of them.

Those who leave a vehicle where a rule binds them arrive at a node of their own. Its walks lead to
nodes that offer only the departures that they may take after so many minutes, and to nodes where
trips end. They rejoin everyone else once they have walked for longer than any of their rules asks,
so that no detour on foot gets round one.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fleetline.assignment.tuning import TRANSFER_BAN_REACH_MIN
from fleetline.model.network import ANY_LINE, Network, Transfer
from fleetline.model.transfers import change_minutes, on_foot


class Interchanges:
    """The nodes, walks and departures of a network. The first nodes are its places.

    Walks leave a zone's own node and enter a second, so that none leads through it.
    """

    def __init__(self, network: Network) -> None:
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

        rules: dict[int, list[Transfer]] = defaultdict(list)
        for rule in network.transfers:
            rules[rule.from_stop].append(rule)
        self._leaving: dict[int, list[int]] = defaultdict(list)
        if not rules:
            return
        for segment in np.flatnonzero(segments.pickup).tolist():
            self._leaving[int(segments.from_stop[segment])].append(segment)
        arrivals: dict[tuple[Transfer, ...], list[int]] = defaultdict(list)
        for segment in np.flatnonzero(np.isin(segments.to_stop, list(rules))).tolist():
            lines = (ANY_LINE, self._line[segment])
            binding = (r for r in rules[int(segments.to_stop[segment])] if r.from_line in lines)
            arrivals[tuple(binding)].append(segment)
        for their_rules, arriving in arrivals.items():
            if their_rules:
                self.to_node[arriving] = self._arrival_node(their_rules)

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
