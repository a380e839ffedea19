"""The array types that the package passes around, and a few ways to count and sum."""

from collections.abc import Hashable, Iterable
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Key = TypeVar("Key", bound=Hashable)


def starts_of(counts: Ints | list[int]) -> Ints:
    """Return where each consecutive run starts, and where the last ends: [2, 3] gives [0, 2, 5]."""
    return np.concatenate(([0], np.cumsum(counts))).astype(np.int64)


def runs_from(starts: Ints, sizes: Ints) -> Ints:
    """Concatenate ranges of integers: starts [5, 0] and sizes [2, 3] give [5, 6, 0, 1, 2]."""
    numbers: Ints = np.repeat(starts - starts_of(sizes)[:-1], sizes) + np.arange(sizes.sum())
    return numbers


def is_among(values: Ints, others: Ints) -> Bools:
    """Do as `np.isin`, whose overhead dominates on short arrays."""
    ordered = np.sort(others)
    found: Bools = ordered.searchsorted(values, "right") > ordered.searchsorted(values)
    return found


def pair_keys(first: Ints, second: Ints) -> Ints:
    """Make one number of each pair of indices, so that pairs can be sorted and searched."""
    keys: Ints = (first.astype(np.int64) << 32) + second
    return keys


def sum_by(keys: Ints, values: Floats, size: int) -> Floats:
    """Sum `values` for each key below `size`."""
    return np.bincount(keys, values, size).astype(np.float64, copy=False)


def hours_by(keys: Iterable[Key], hours: Iterable[float]) -> dict[Key, float]:
    """Sum the hours of slices by key, so that slices which are alike need only one visit."""
    merged: dict[Key, float] = {}
    for key, slice_hours in zip(keys, hours, strict=True):
        merged[key] = merged.get(key, 0.0) + slice_hours
    return merged


def components(start: Ints, end: Ints, nodes: int, connection: Literal["weak", "strong"]) -> Ints:
    """Label each node with its connected component, given the arcs from `start` to `end`."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(start)), (start, end)), shape=(nodes, nodes))
    return connected_components(graph, connection=connection)[1].astype(np.int64)
