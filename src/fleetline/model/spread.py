"""How loads vary from trip to trip.

All the legs of one vehicle trip are scaled by one factor. It has a gamma distribution with a mean
of 1, and the line's `load_cv` as its standard deviation. SciPy is imported only if loads vary.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fleetline.model.arrays import Floats

BAND = (0.1, 0.9)  # the middle eight trips in ten
_NUMBERS = ("two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


@dataclass(frozen=True, eq=False)
class MeasuredSpread:
    """What counts by trip have shown."""

    trips: int  # how many were counted
    lines: frozenset[str]  # those whose `load_cv` comes from the counts
    # The loads between which the middle eight counted trips in ten lie, by [2, slice, segment] of
    # the baseline's network. They are NaN where too few trips were counted.
    band: Floats
    counts: pl.DataFrame  # as they were written, for a copy of the scenario


def share_of_trips_above(factor: Floats, load_cv: Floats) -> Floats:
    """Return the share of trips whose load is more than `factor` times the mean."""
    return _tail(factor, load_cv, 0)


def share_of_riders_above(factor: Floats, load_cv: Floats) -> Floats:
    """Return the share of riders who are on such trips, which is larger since those are fuller."""
    return _tail(factor, load_cv, 1)


def _tail(factor: Floats, load_cv: Floats, extra_shape: int) -> Floats:
    factor, load_cv = np.broadcast_arrays(factor, load_cv)
    share = np.where(factor < 1, 1.0, 0.0)
    if (varies := load_cv > 0).any():
        from scipy.special import gammaincc

        shape = load_cv[varies] ** -2.0
        share[varies] = gammaincc(shape + extra_shape, shape * factor[varies])
    return share


def load_band(load_cv: float) -> tuple[float, float]:
    """Return the factors on the mean load between which the middle eight trips in ten lie."""
    if not load_cv:
        return 1.0, 1.0
    from scipy.special import gammaincinv

    low, high = gammaincinv(load_cv**-2, BAND) * load_cv**2
    return float(low), float(high)


def one_in(share: float) -> str:
    """Put a share of trips into words, as in "one trip in five" or "eight trips in ten"."""
    if share >= 0.95:
        return "nearly every trip"
    # "One in so many" is too coarse between a third and a half, and above a half.
    if share >= 0.55 or 0.365 <= share < 0.45:
        return f"{_NUMBERS[round(10 * share) - 2]} trips in ten"
    if share < 1e-3:
        return "under one trip in 1,000"
    trips = round(float(f"{1 / share:.2g}"))
    return f"one trip in {_NUMBERS[trips - 2] if trips <= 10 else f'{trips:,}'}"
