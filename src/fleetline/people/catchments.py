"""Find the share of each area that lies within walking distance of some stops."""

from collections.abc import Sequence

import numpy as np
import shapely

from fleetline.model import geometry
from fleetline.model.arrays import Floats, Ints
from fleetline.model.people import Areas
from fleetline.model.places import Places

# A stop's catchment is drawn with this many sides, and a little wider, so that it has the circle's
# area. No point of its edge is then off by more than a thousandth of the walk.
_SIDES = 64
_WIDER = np.sqrt(2 * np.pi / _SIDES / np.sin(2 * np.pi / _SIDES))


class Catchments:
    """Projects areas and stops onto a plane, in metres, that is tangent to the earth at the
    stops."""

    def __init__(self, areas: Areas, places: Places, walk_m: float) -> None:
        self.areas = areas
        self._walk_m = walk_m
        self._is_stop = np.isfinite(places.lat + places.lon) & ~places.is_zone
        self._up = places.points[self._is_stop].mean(axis=0)
        # The last two singular vectors are at right angles to `_up`, and so span the plane.
        self._axes = np.linalg.svd(self._up[None])[2][1:].T
        self._stops = shapely.points(np.nan_to_num(places.points @ self._axes))
        self._shapes = shapely.transform(areas.shapes, self._on_the_plane)
        self._is_polygon = shapely.area(self._shapes) > 0
        self._polygons = np.flatnonzero(self._is_polygon)
        self._shapes[self._polygons] = shapely.make_valid(self._shapes[self._polygons])
        self._polygon_tree = shapely.STRtree(self._shapes[self._polygons])
        self._point_tree = shapely.STRtree(np.where(self._is_polygon, None, self._shapes))
        self._known: dict[bytes, tuple[Ints, Floats]] = {}

    def _on_the_plane(self, lon_lat: Floats) -> Floats:
        """Project longitudes and latitudes onto the plane.

        A point on the far side of the earth would land among the near ones, so it is moved far
        away.
        """
        points = geometry.points(lon_lat[:, 1], lon_lat[:, 0])
        is_behind = points @ self._up < 0
        flat: Floats = points @ self._axes + is_behind[:, None] * 2 * np.linalg.norm(self._up)
        return flat

    def shares(self, stop_sets: Sequence[Ints], weights: Sequence[float]) -> Floats:
        """Sum, with weights, the share of each area that is near each set of stops."""
        sums = np.zeros(len(self.areas))
        for stops, weight in zip(stop_sets, weights, strict=True):
            stops = np.unique(stops[self._is_stop[stops]])
            if (key := stops.tobytes()) not in self._known:
                self._known[key] = self._near(stops)
            near, share = self._known[key]
            sums[near] += weight * share
        return sums

    def _near(self, stops: Ints) -> tuple[Ints, Floats]:
        """Return the areas that are near any of some stops, and the share of each that is."""
        points = np.unique(self._point_tree.query(self._stops[stops], "dwithin", self._walk_m)[1])
        polygons, parts = self._parts_near(stops)
        shares = shapely.area(parts) / shapely.area(self._shapes[polygons])
        return np.append(points, polygons), np.append(np.ones(len(points)), shares.round(9))

    def _parts_near(self, stops: Ints) -> tuple[Ints, np.ndarray]:
        """Return the polygons that reach into some stops' catchment, and their parts that do."""
        if not len(self._polygons):
            return self._polygons, self._shapes[:0]
        discs = shapely.buffer(self._stops[stops], self._walk_m * _WIDER, quad_segs=_SIDES // 4)
        catchment = shapely.union_all(discs)
        polygons = self._polygons[np.sort(self._polygon_tree.query(catchment, "intersects"))]
        return polygons, shapely.intersection(self._shapes[polygons], catchment)

    def sites(self, stops: Ints) -> tuple[Ints, Floats, Floats]:
        """Return the sites where journeys start and end: each one's area, share of it, and
        position.

        A point area has one site. A polygon has one in its part near `stops`, and one in the rest.
        """
        polygons, near = self._parts_near(stops[self._is_stop[stops]])
        rest = self._shapes.copy()
        rest[polygons] = shapely.difference(rest[polygons], near)
        area = np.append(np.arange(len(rest)), polygons)
        parts = np.append(rest, near)
        whole = np.where(self._is_polygon, shapely.area(self._shapes), 1)[area]
        share = np.where(self._is_polygon[area], shapely.area(parts) / whole, 1).round(9)
        parts, centres = parts[share > 0], shapely.centroid(parts[share > 0])
        within = np.where(shapely.covers(parts, centres), centres, shapely.point_on_surface(parts))
        return area[share > 0], share[share > 0], shapely.get_coordinates(within)

    def walks(self, sites: Floats) -> tuple[Ints, Ints, Floats]:
        """Return each site and stop that lie within the walk of each other, with its seconds."""
        stops = np.flatnonzero(self._is_stop)
        points = shapely.points(sites)
        site, stop = shapely.STRtree(self._stops[stops]).query(points, "dwithin", self._walk_m)
        metres = shapely.distance(points[site], self._stops[stops[stop]])
        return site, stops[stop], 60 * metres / geometry.WALK_M_PER_MIN
