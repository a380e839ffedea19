"""Find the least shifts of trains that avoid their clashes.

One new train after another takes the nearest free path, which settles the order of the trains. A
linear program then finds the least shifts that open every gap. It leaves each train its layover if
it can, so that the shifts do not call for an extra train.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.timetable import NEW
from fleetline.service.tuning import PUBLISHED_SHIFT_COST, SHORT_GAP_COST, SHORT_LAYOVER_COST
from fleetline.service.vehicles.trip_table import TripTable


class Clashes(NamedTuple):
    """The `second` train's shift less the `first` one's must not lie between the two bounds."""

    first: Ints
    second: Ints
    low_s: Floats
    high_s: Floats
    as_one: Bools  # These two must have the same shift instead, and both their bounds are 0.


class Precedences(NamedTuple):
    """Each `later` train must shift by at least `least_s` more than the `earlier` one does."""

    earlier: Ints
    later: Ints
    least_s: Floats


def order_trains(trips: TripTable, clashes: Clashes) -> Precedences:
    """Decide which train of each clash goes first, and return the precedences that could bind."""
    first, second, low_s, high_s, as_one = clashes
    rough_s = _rough_shifts_s(trips, clashes)
    second_follows = rough_s[second] - rough_s[first] >= (low_s + high_s) / 2
    # Two trains that shift as one get a precedence each way.
    forward, backward = second_follows | as_one, ~second_follows | as_one
    earlier = np.concatenate((first[forward], second[backward]))
    later = np.concatenate((second[forward], first[backward]))
    least_s = np.concatenate((high_s[forward], -low_s[backward]))
    can_bind = least_s > -(trips["leeway_s"][earlier] + trips["leeway_s"][later])
    return Precedences(earlier[can_bind], later[can_bind], least_s[can_bind])


def _rough_shifts_s(trips: TripTable, clashes: Clashes) -> Floats:
    """Shift each new train in turn clear of the published trains and of the new ones before it."""
    # Each clash is listed twice, once from the side of each of its trains.
    train = np.concatenate((clashes.second, clashes.first))
    other = np.concatenate((clashes.first, clashes.second))
    low_s = np.concatenate((clashes.low_s, -clashes.high_s))
    high_s = np.concatenate((clashes.high_s, -clashes.low_s))
    leeway_s = trips["leeway_s"]
    is_new = (trips["published"] == NEW) & (leeway_s > 0)
    relevant = np.flatnonzero(is_new[train] & (~is_new[other] | (other < train)))
    relevant = relevant[np.argsort(train[relevant], kind="stable")]
    new_trains, starts = np.unique(train[relevant], return_index=True)
    shifts_s = np.zeros(len(trips))
    for new, rows in zip(new_trains.tolist(), np.split(relevant, starts[1:]), strict=False):
        from_s, until_s = low_s[rows] + shifts_s[other[rows]], high_s[rows] + shifts_s[other[rows]]
        if len(coupled_s := from_s[from_s == until_s]):
            shifts_s[new] = coupled_s[0]
            continue
        tried_s = np.concatenate(([0], from_s, until_s)).clip(-leeway_s[new], leeway_s[new])
        overlap_s = np.minimum(tried_s[:, None] - from_s, until_s - tried_s[:, None]).clip(0)
        # An overlap with a train that has leeway is cheap, since that train can still give way.
        costs = np.where(leeway_s[other[rows]] > 0, PUBLISHED_SHIFT_COST, SHORT_GAP_COST)
        shifts_s[new] = tried_s[(np.abs(tried_s) + overlap_s @ costs).argmin()]
    return shifts_s


def least_shifts_s(trips: TripTable, gaps: Precedences, layovers: Precedences) -> Floats:
    """Return the cheapest shift of each trip, within its leeway, by a linear program.

    The unknowns are each train's shift later, its shift earlier, and each precedence's shortfall.
    Every bound is in whole seconds, and so then is the answer.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    least_s = np.concatenate((gaps.least_s, layovers.least_s))
    count = len(least_s)
    involved = np.concatenate((gaps.earlier, layovers.earlier, gaps.later, layovers.later))
    trains, columns = np.unique(involved, return_inverse=True)
    rows = np.tile(np.arange(count), 2)
    relative = sparse.coo_array((np.repeat([-1.0, 1.0], count), (rows, columns)))
    matrix = sparse.csr_array(sparse.hstack((relative, -relative, sparse.eye_array(count))))
    shift_cost = np.where(trips["published"][trains] == NEW, 1, PUBLISHED_SHIFT_COST)
    shortfall_cost = np.repeat(
        [SHORT_GAP_COST, SHORT_LAYOVER_COST], [len(gaps.later), len(layovers.later)]
    )
    upper_s = np.concatenate((np.tile(trips["leeway_s"][trains] // 1, 2), np.full(count, np.inf)))
    best = milp(
        np.concatenate((shift_cost, shift_cost, shortfall_cost)),
        bounds=Bounds(0, upper_s),
        constraints=LinearConstraint(matrix, np.ceil(least_s)),
    )
    assert best.x is not None  # With shortfalls allowed, there is always an answer.
    shifts_s = np.zeros(len(trips))
    shifts_s[trains] = (best.x[: len(trains)] - best.x[len(trains) : 2 * len(trains)]).round()
    return shifts_s
