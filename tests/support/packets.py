"""Passengers followed the plain way, one small packet at a time; and timetables to try it on."""

import heapq
import math
from collections import Counter, defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from fleetline.model.demand import Slice
from fleetline.model.demand import Trips as Rates
from fleetline.model.places import ANY_LINE, Places, Transfer, Walks
from fleetline.model.timetable import Calls, Timetable, VehicleTrips

NEVER = (math.inf, None)


class Packet(NamedTuple):
    destination: int
    set_out_s: float
    people: float
    refused: bool = False


def random_timetable(seed, stops=7, trips=30, pairs=12, circles=True):
    """Times are whole minutes, so ties abound. There are loops, walks, change times, closed doors
    and rides of no length. Without `circles`, those rides and such walks only lead up the stops."""
    rng = np.random.default_rng(seed)
    ids = tuple(map(str, range(stops)))
    no = np.zeros(stops, bool)
    places = Places(ids, ids, *np.full((2, stops), np.nan), no, ids, ids, no)
    calls = []
    for _ in range(max(trips // 5, 1)):
        route = rng.permutation(stops)[: rng.integers(2, 7)]
        route = np.append(route, route[: rng.integers(0, 3)])
        rides = rng.choice([0, 1, 2, 5], len(route) - 1)
        rides = np.maximum(rides, 0 if circles else np.diff(route) < 0)
        dwell = np.r_[0, rng.choice([0, 0, 1], len(route) - 2), 0]
        departure = 60.0 * np.cumsum(np.r_[0, rides] + dwell)
        doors = rng.random((2, len(route))) < 0.9
        doors[0, 0] = doors[1, -1] = True
        calls.append(Calls(route, departure - 60 * dwell, departure, np.ones(len(route)), *doors))
    kind = rng.integers(0, len(calls), trips)
    start_s = 60.0 * np.sort(rng.integers(475, 520, trips))
    ends = sorted({(a, b) for a, b in rng.integers(0, stops, (stops, 2)).tolist() if a != b})
    minutes = [max(rng.choice([0, 1, 2.5]), 0 if circles else a > b) for a, b in ends]
    lines = tuple(map(str, range(len(calls))))
    timetable = Timetable(
        places,
        lines,
        ("bus",) * len(lines),
        calls,
        VehicleTrips.planned([*map(str, range(trips))], kind, kind, start_s, np.zeros(trips, int)),
        Walks(*np.array(ends, np.int64).reshape(-1, 2).T.copy(), np.array(minutes, float)),
        (Transfer(0, 0, ANY_LINE, ANY_LINE, 2.0),),
    )
    wanted = sorted({(d, o) for d, o in rng.integers(0, stops, (pairs, 2)).tolist() if d != o})
    destination, origin = np.array(wanted).T
    rates = Rates(origin, destination, 0 * origin, rng.uniform(10, 200, len(origin)))
    return timetable, [Slice(None, 480, 12, rates)], rng.uniform(3, 25, trips)


class Plain:
    """`order` has the trip and the call of every ride, in the order in which they happen."""

    def __init__(self, timetable, order, penalty_s):
        self.timetable, self.penalty_s, self.rides = timetable, penalty_s, []
        for trip, call in order:
            calls, start = (
                timetable.calls[timetable.trips.calls[trip]],
                timetable.trips.start_s[trip],
            )
            times = start + calls.departure_s[call], start + calls.arrival_s[call + 1]
            doors = calls.pickup[call], calls.drop_off[call + 1]
            self.rides.append((trip, *calls.stops[call : call + 2].tolist(), *times, *doors))
        number = {key: i for i, key in enumerate(order)}
        self.onward = [number.get((trip, call + 1)) for trip, call in order]
        self.change_s = {rule.from_stop: 60 * rule.minutes for rule in timetable.transfers}
        self.waiting, self.aboard, self.walks = map(cache, (self.waiting, self.aboard, self.walks))

    def walks(self, start):
        """The seconds to every stop on foot."""
        walks, seconds = self.timetable.walks, {start: 0.0}
        for _ in self.timetable.places.id:
            for a, b, minutes in zip(
                walks.start.tolist(), walks.end.tolist(), walks.minutes, strict=True
            ):
                if seconds.get(a, math.inf) + 60 * minutes < seconds.get(b, math.inf):
                    seconds[b] = seconds[a] + 60 * minutes
        return seconds

    def waiting(self, stop, ready_s, after, destination):
        """The value of the best ride to board, and that ride."""
        return _first_best(
            (self.aboard(i, destination)[0] + self.penalty_s, i)
            for i, (_, start, _, departure_s, _, pickup, _) in enumerate(self.rides)
            if i > after and start == stop and pickup and departure_s >= ready_s
        )

    def afoot(self, stop, at_s, after, destination):
        """Offers to one who stands at a stop: to wait there, to walk to the end, or to walk on."""
        walks, change_s = self.walks(stop), self.change_s.get(stop, 0) * (after >= 0)
        here = self.waiting(stop, at_s + change_s, after, destination)
        finish = at_s + walks.get(destination, math.inf), "finish"
        others = sorted((seconds, other) for other, seconds in walks.items() if other != stop)
        onward = [self.waiting(other, at_s + s, after, destination) for s, other in others]
        return [here, finish, *onward] if after >= 0 else [here, *onward, finish]

    def aboard(self, ride, destination):
        *_, stop, _, arrival_s, _, drop_off = self.rides[ride]
        onward = self.onward[ride]
        stay = NEVER if onward is None else (self.aboard(onward, destination)[0], "stay")
        leave = self.afoot(stop, arrival_s, ride, destination) if drop_off else []
        return _first_best([stay, *leave])

    def follow(self, slices, limit):
        """The figures, and each ride's boardings, load and refusals."""
        figures, by_ride = Counter(), []
        wanting, aboard = defaultdict(list), defaultdict(list)

        def go(packet, value, move, failure):
            if move == "finish":
                figures["arrived"] += packet.people
                figures["journey_minutes"] += packet.people * (value - packet.set_out_s) / 60
            elif move is None:
                figures[failure] += packet.people
            else:
                wanting[move].append(packet)

        for origin, packet in packets(slices):
            offers = self.afoot(origin, packet.set_out_s, -1, packet.destination)
            go(packet, *_first_best(offers), "unreachable")
        for ride, (trip, stop, _, departure_s, *_) in enumerate(self.rides):
            crowd, load = (
                sum(p.people for p in packets) for packets in (wanting[ride], aboard[trip])
            )
            share = (
                1.0 if crowd <= limit[trip] - load + 1e-9 else max(limit[trip] - load, 0) / crowd
            )
            for packet in wanting[ride]:
                aboard[trip].append(packet._replace(people=packet.people * share))
                if (left := packet.people * (1 - share)) > 0:
                    figures["left_behind"] += left * (not packet.refused)
                    value, later = self.waiting(stop, departure_s, ride, packet.destination)
                    if later is not None:
                        figures["lost_minutes"] += left * (self.rides[later][3] - departure_s) / 60
                    go(packet._replace(people=left, refused=True), value, later, "stranded")
            by_ride.append((crowd * share, load + crowd * share, crowd * (1 - share)))
            riders, aboard[trip] = aboard[trip], []
            for packet in riders:
                value, move = self.aboard(ride, packet.destination)
                if move == "stay":
                    aboard[trip].append(packet)
                else:
                    go(packet, value, move, "lost on board")
        return figures, np.array(by_ride)

    def earliest(self, origin, packet):
        """The arrival, by Dijkstra's method, with no penalty and no regard to the rides' order."""
        heap, seen = [(packet.set_out_s, origin, False)], set()
        best = math.inf
        while heap:
            at_s, stop, rode = heapq.heappop(heap)
            if (stop, rode) in seen:
                continue
            seen.add((stop, rode))
            walks = self.walks(stop)
            best = min(best, at_s + walks.get(packet.destination, math.inf))
            walks = walks | {stop: self.change_s.get(stop, 0) * rode}
            for ride, (_, start, _, departure_s, _, pickup, _) in enumerate(self.rides):
                made = pickup and at_s + walks.get(start, math.inf) <= departure_s
                while made and ride is not None:
                    _, _, end, _, arrival_s, _, drop_off = self.rides[ride]
                    if drop_off:
                        heapq.heappush(heap, (arrival_s, end, True))
                    ride = self.onward[ride]
        return best


def packets(slices):
    for piece in slices:
        trips = piece.trips
        for origin, end, rate in zip(trips.origin, trips.destination, trips.per_hour, strict=True):
            for minute in range(piece.minutes):
                yield (
                    int(origin),
                    Packet(int(end), 60 * (piece.start_min + minute + 0.5), rate / 60),
                )


def _first_best(offers):
    best = min(offers, key=lambda offer: offer[0], default=NEVER)
    return best if best[0] < math.inf else NEVER
