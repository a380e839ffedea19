"""Find the pairs of points that are within walking distance of each other."""

import numpy as np

from fleetline.io.size_limits import MAX_WALKS, check_size
from fleetline.model.arrays import Floats, Ints


def pairs_within(a: Floats, b: Floats, radius_m: float, setting: str) -> tuple[Ints, Ints]:
    """Return the row in `a` and the row in `b` of each pair of points within `radius_m`.

    A point with no coordinates is near nothing. If there are too many pairs, the error names
    `setting`.
    """
    from scipy.spatial import KDTree

    known_a, known_b = (np.flatnonzero(np.isfinite(side).all(axis=1)) for side in (a, b))
    tree_a, tree_b = KDTree(a[known_a]), KDTree(b[known_b])
    check_size(setting, int(tree_a.count_neighbors(tree_b, radius_m)), MAX_WALKS, "walks")
    found = tree_a.sparse_distance_matrix(tree_b, radius_m, output_type="ndarray")
    return known_a[found["i"]], known_b[found["j"]]
