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

from fleetline.model.network import ANY_LINE, Network, Transfer
from fleetline.model.transfers import change_minutes, on_foot

_BAN_HOLDS_MIN = 15.0  # of walking; nobody goes further than this to get round a ban


class Interchanges:
    """The nodes, walks and departures of a network. The first nodes are its places.

    Walks leave a zone's own node and enter a second, so that none leads through it.
    """

    def __init__(self, network: Network) -> None:
        segments, walks, is_zone = network.segments, network.walks, network.places.is_zone
        self._network, places = network, len(is_zone)
        self._line = np.array([p.signed_as for p in network.patterns])[segments.pattern]
        self.nodes = places + int(is_zone.sum())
        self.end_node = np.where(is_zone, places + np.cumsum(is_zone) - 1, np.arange(places))
        self.to_node = segments.to_stop.copy()  # of each segment
        self.walks = [(walks.start, self.end_node[walks.end], walks.minutes)]
        self.departures = [(segments.from_stop, np.arange(len(segments)))]  # nodes and segments

        rules: dict[int, list[Transfer]] = defaultdict(list)
        for rule in network.transfers:
            rules[rule.from_stop].append(rule)
        self._leaving: dict[int, list[int]] = defaultdict(list)
        for segment in np.flatnonzero(segments.pickup).tolist() if rules else ():
            self._leaving[int(segments.from_stop[segment])].append(segment)
        arrivals: dict[tuple[Transfer, ...], list[int]] = defaultdict(list)
        for segment in np.flatnonzero(np.isin(segments.to_stop, list(rules))).tolist():
            lines = (ANY_LINE, self._line[segment])
            binding = (r for r in rules[int(segments.to_stop[segment])] if r.from_line in lines)
            arrivals[tuple(binding)].append(segment)
        for own, arriving in arrivals.items():
            if own:
                self.to_node[arriving] = self._arrival_node(own)

    def _arrival_node(self, rules: Sequence[Transfer]) -> int:
        """For those whom `rules` bind, which all start at one stop."""
        stop, network = rules[0].from_stop, self._network
        reach = max(r.minutes if r.minutes < math.inf else _BAN_HOLDS_MIN for r in rules)
        walks = on_foot(network.places, network.walks, stop, reach)
        ready = {
            place: {
                segment: change_minutes(rules, place, int(self._line[segment]), walk)
                for segment in self._leaving[place]
            }
            for place, walk in (dict.fromkeys((r.to_stop for r in rules), math.inf) | walks).items()
        }
        if all(set(own.values()) <= {walks.get(p, math.inf)} for p, own in ready.items()):
            return stop  # The rules ask for nothing but the walks.
        node = self._new_node()
        for place, minutes in ready.items():
            walk = walks.get(place, math.inf)
            if network.places.is_zone[place]:
                self._walk(node, int(self.end_node[place]), walk)
                continue
            rejoin = max(walk, *minutes.values()) if minutes else walk
            rejoin = rejoin if rejoin >= reach else math.inf
            self._walk(node, place, rejoin)
            if walk < rejoin:
                self._walk(node, self._own_end(place), walk)
            for after in sorted({own for own in minutes.values() if own < rejoin}):
                offered = np.array([segment for segment, own in minutes.items() if own <= after])
                self._walk(node, platform := self._new_node(), after)
                self.departures.append((np.full(len(offered), platform), offered))
        return node

    def _own_end(self, place: int) -> int:
        """A node at which trips to a stop end, and from which nothing leaves."""
        if self.end_node[place] == place:
            self.end_node[place] = self._new_node()
            self._walk(place, int(self.end_node[place]), 0.0)
        return int(self.end_node[place])

    def _new_node(self) -> int:
        self.nodes += 1
        return self.nodes - 1

    def _walk(self, start: int, end: int, minutes: float) -> None:
        if minutes < math.inf:
            self.walks.append((np.array([start]), np.array([end]), np.array([minutes])))
