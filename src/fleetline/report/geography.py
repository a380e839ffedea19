"""Group stops into stations and segments into links, for maps and GeoJSON."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.impacts import IMPACTS, Impacts
from fleetline.model.network import Network
from fleetline.model.places import Places
from fleetline.model.source import Drawing
from fleetline.report.loads import Loads


class Stations:
    """Places as the public knows them: nearby stops with the same name are one station."""

    def __init__(self, places: Places) -> None:
        self.members: list[list[int]] = []
        self.of_place: Ints = np.empty(len(places), np.int64)
        by_name: dict[str, list[int]] = {}
        for place, name in enumerate(places.public_name):
            alike = by_name.setdefault(name, [])
            near = (n for n in alike if places.one_site(place, self.members[n][0]))
            self.of_place[place] = number = next(near, len(self.members))
            if number == len(self.members):
                alike.append(number)
                self.members.append([])
            self.members[number].append(place)
        self.names = [places.public_name[members[0]] for members in self.members]
        where = np.column_stack((places.lat, places.lon))
        known = np.isfinite(where).all(axis=1)
        lat, lon, count = (self.sums(np.where(known, values, 0.0)) for values in (*where.T, 1.0))
        self.located = count > 0
        self.where = np.column_stack((lat, lon)) / np.maximum(count, 1)[:, None]

    def __len__(self) -> int:
        return len(self.members)

    def sums(self, by_place: Floats) -> Floats:
        return sum_by(self.of_place, by_place, len(self))

    def figures(self, loads: Loads) -> dict[str, Floats]:
        """Return each station's boardings and unserved passengers."""
        station = self.of_place[loads.network.segments.from_stop]
        boardings = loads.outcome.total(lambda flows, _: flows.boarding)
        return {
            "boardings": sum_by(station, boardings, len(self)),
            "unserved": sum_by(station, loads.unserved_a_day, len(self)),
        }

    def impacts(self, impacts: Impacts) -> dict[str, Floats]:
        """Sum the impacts by the station from which the journeys start."""
        return dict(zip(IMPACTS, map(self.sums, impacts.by_origin), strict=True))


class Links:
    """The pairs of stations between which a line runs, either way, in any of some networks."""

    def __init__(self, stations: Stations, networks: Sequence[Network], drawing: Drawing) -> None:
        self._stations = stations
        self._networks = networks
        self._drawing = drawing
        keys = np.unique(np.concatenate([self._key(network) for network in networks]))
        self._keys = keys[keys >= 0]
        self.ends = np.column_stack(np.divmod(self._keys, len(stations)))

    def __len__(self) -> int:
        return len(self._keys)

    def _key(self, network: Network) -> Ints:
        """Return a number for each segment's pair of stations, or -1 if it cannot be drawn."""
        stations = self._stations
        segments = network.segments
        a, b = stations.of_place[segments.from_stop], stations.of_place[segments.to_stop]
        drawn = (a != b) & stations.located[a] & stations.located[b]
        return np.where(drawn, np.minimum(a, b) * len(stations) + np.maximum(a, b), -1)

    def of_segments(self, network: Network) -> Ints:
        """Return each segment's link, or one past the last link if it cannot be drawn."""
        keys = self._key(network)
        return np.where(keys < 0, len(self), np.searchsorted(self._keys, keys))

    @cached_property
    def ways(self) -> list[Floats]:
        """The coordinates of each link: the shape of one of its segments, or a straight line."""
        shaped: dict[int, Floats] = {}
        for network in self._networks:
            segments, links = network.segments, self.of_segments(network)
            rows = np.column_stack((links, segments.from_stop, segments.to_stop))
            for link, start, end in rows.tolist() if self._drawing.ways else ():
                if (way := self._drawing.ways.get((start, end))) is not None:
                    shaped.setdefault(link, way)
        return [shaped.get(i, line) for i, line in enumerate(self._stations.where[self.ends])]
