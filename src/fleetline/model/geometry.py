"""Distances on the ground."""

import numpy as np

from fleetline.model.arrays import Floats

# The usual planning figure for walking, 4.8 km/h.
WALK_M_PER_MIN = 80.0
_EARTH_RADIUS_M = 6_371_000.0


def points(lat: Floats, lon: Floats) -> Floats:
    """Convert coordinates to 3D points in metres. Across a city, a chord is as long as the arc."""
    phi, lam = np.radians(lat), np.radians(lon)
    unit: Floats = np.column_stack(
        (np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi))
    )
    return _EARTH_RADIUS_M * unit


def metres(a: Floats, b: Floats) -> Floats:
    """Return the straight-line distance between 3D `points`."""
    distance: Floats = np.linalg.norm(a - b, axis=-1)
    return distance
