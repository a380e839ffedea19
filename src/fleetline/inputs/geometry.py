"""Distances on the ground, and who is near whom."""

import numpy as np

from fleetline.inputs.limits import MAX_WALKS, check_size
from fleetline.model.arrays import Floats, Ints

WALK_M_PER_MIN = 80.0
_EARTH_RADIUS_M = 6_371_000.0


def points(lat: Floats, lon: Floats) -> Floats:
    """Points in space, in metres. Over a city a straight line is as long as the arc."""
    phi, lam = np.radians(lat), np.radians(lon)
    unit: Floats = np.column_stack(
        (np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi))
    )
    return _EARTH_RADIUS_M * unit


def metres(a: Floats, b: Floats) -> Floats:
    distance: Floats = np.linalg.norm(a - b, axis=-1)
    return distance


def pairs_within(a: Floats, b: Floats, radius_m: float, setting: str) -> tuple[Ints, Ints]:
    """The rows of `a` and of `b` that lie within a radius. Unknown points are near nothing."""
    from scipy.spatial import KDTree

    known_a, known_b = (np.flatnonzero(np.isfinite(side).all(axis=1)) for side in (a, b))
    tree_a, tree_b = KDTree(a[known_a]), KDTree(b[known_b])
    check_size(setting, int(tree_a.count_neighbors(tree_b, radius_m)), MAX_WALKS, "walks")
    found = tree_a.sparse_distance_matrix(tree_b, radius_m, output_type="ndarray")
    return known_a[found["i"]], known_b[found["j"]]
