"""Average a boarding rule over trips whose loads vary.

A trip with twice the usual riders refuses the same share of them as a usual trip with half the
room. So the rule is run once for each of a fixed set of rooms, from the pattern's peak flow down to
none, and taken as linear between those. The share that is expected to be refused under any real
room is then a weighted sum of those runs, with weights in closed form. One set of runs serves all
of a line's options, and the result is smooth in the headway.
"""

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.spread import share_of_riders_above, share_of_trips_above

# These are shares of the peak flow. They lie closest together just below the peak, since most trips
# that pass the limit pass it by little. Twice as many move expected refusals by under 1%.
_STEPS = 16
_ROOMS: Floats = 1 - np.linspace(0, 1, _STEPS + 1) ** 2
# Where a smaller share of trips than this passes the limit, nobody is counted as refused.
NEGLIGIBLE = 1e-6


def rooms_to_run(peak_flow: float) -> Floats:
    """Return the rooms to run the rule for. At the peak flow itself it refuses nobody."""
    return peak_flow * _ROOMS[1:]


def weights_of_runs(room_over_peak: Floats, load_cv: Floats) -> Floats:
    """Return the weight of each run, by `[room, run]`, for rooms given as shares of the peak flow.

    A rider's trip has in effect the room `room / factor`. The expected amount by which that falls
    short of each of the fixed rooms is convex, and its second differences are the weights.
    """
    room, load_cv = room_over_peak[:, None], load_cv[:, None]
    factor = room / _ROOMS[:-1]
    shortfall = _ROOMS[:-1] * share_of_riders_above(factor, load_cv)
    shortfall -= room * share_of_trips_above(factor, load_cv)
    slopes = np.diff(shortfall, axis=1, append=0.0) / np.diff(_ROOMS)
    weights: Floats = np.maximum(-np.diff(slopes, axis=1, append=0.0), 0.0)
    return weights
