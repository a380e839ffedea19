"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def starts_of(counts: Ints | list[int]) -> Ints:
    """Where each of a row of consecutive runs begins, followed by where the last one ends."""
    return np.concatenate(([0], np.cumsum(counts))).astype(np.int64)


def sum_by(keys: Ints, values: Floats, size: int) -> Floats:
    """The sum of `values` for each key below `size`."""
    return np.bincount(keys, values, size).astype(np.float64, copy=False)
