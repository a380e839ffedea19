"""Journey times between all of Santa Cruz's stops, beside cafein, a router that shares no code."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np

import fleetline
from benchmarks.cities import DATA
from benchmarks.measure import row, seconds
from fleetline.model.demand import Slice, Trips
from fleetline.model.places import Walks
from fleetline.model.timetable import NO_BLOCK
from fleetline.passengers.timetable.follow import follow

DATE = "2024-07-17"
WALK_MIN = 2
MOST_RIDES = 30  # With no penalty for boarding, the quickest journey may have many.


class Routers:
    """Both know the same walks: between any two stops that have one name. Every vehicle has room,
    and a boarding costs nothing."""

    def __init__(self):
        import cafein

        settings = {"assignment.boarding_penalty_min": 0, "network.walk_radius_m": 0}
        period = fleetline.load(DATA / "santa-cruz", settings).periods["morning"]
        self._settings, timetable = period.settings, period.published.timetable
        self.ids = timetable.places.id
        by_name = defaultdict(list)
        for stop, name in enumerate(timetable.places.name):
            by_name[name].append(stop)
        walks = [pair for stops in by_name.values() for pair in itertools.permutations(stops, 2)]
        # cafein lets nobody stay seated from one trip into the next.
        trips = replace(timetable.trips, block=np.full(len(timetable.trips), NO_BLOCK))
        self._timetable = replace(
            timetable, trips=trips, walks=Walks.of(dict.fromkeys(walks, WALK_MIN))
        )
        self._walks = walks
        destination, origin = np.nonzero(~np.eye(len(self.ids), dtype=bool))
        self._pairs = Trips(origin, destination, np.zeros_like(origin), np.full(len(origin), 1e-3))

        feed = DATA / "santa-cruz" / "gtfs.zip"
        self._peer = cafein.TransportNetwork.from_gtfs(feed, trip_distances=False)
        self._peer.set_transfers(
            [(self.ids[a], self.ids[b], 60 * WALK_MIN, 100.0) for a, b in walks]
        )
        theirs = [stop for stop, *_ in self._peer.stops]
        self._column = np.array([theirs.index(stop) for stop in self.ids])

    def followed(self, starts_min, minutes):
        slices = [Slice(None, start, minutes, self._pairs) for start in starts_min]
        limit = np.full(len(self._timetable.trips), np.inf)
        return follow(self._timetable, limit, slices, 1, self._settings, 1, by_pair=True).journeys

    def ours(self, starts_min, minutes):
        """The mean minutes by [start, pair] of those who set out in the middle of each minute. It
        is NaN unless all of them have a journey."""
        pairs_of, mean_min, made = self.followed(starts_min, minutes)
        return np.where(made == 1, mean_min, np.nan)[:, pairs_of(self._pairs)]

    def peers_seconds(self, start_min, **window):
        departure = f"{DATE} {start_min // 60:02}:{start_min % 60:02}:30"
        return self._peer.travel_time_matrix(
            list(self.ids), departure, MOST_RIDES, workers=1, **window
        )

    def theirs(self, start_min):
        """The same for one minute. It starts no journey with a walk, so those are added here."""
        minutes, after_walk = (self._peers_minutes(start_min + walk) for walk in (0, WALK_MIN))
        for start, end in self._walks:
            minutes[start] = np.fmin(minutes[start], WALK_MIN + after_walk[end])
        return minutes[self._pairs.origin, self._pairs.destination]

    def _peers_minutes(self, start_min):
        found = self.peers_seconds(start_min)[:, self._column]
        return np.where(found == np.iinfo(found.dtype).max, np.nan, found / 60)


def against_cafein():
    """all pairs of stops for each minute from 06:00 to 23:00, by the hour; one thread each"""
    routers = Routers()
    theirs = np.mean([routers.theirs(minute) for minute in range(480, 490)], axis=0)
    np.testing.assert_allclose(routers.ours([480], 10)[0], theirs, atol=1e-6)
    hours = range(360, 1_380, 60)
    # It gives each hour's median, where we give the mean.
    ours, peers = seconds(
        lambda: routers.followed(hours, 60),
        lambda: [routers.peers_seconds(start, departure_time_window=60) for start in hours],
        repeats=1,
    )
    row("Ours", "cafein", "Ratio")
    row(f"{ours:.1f} s", f"{peers:.1f} s", f"{peers / ours:.1f}x")
