"""Join a band's even departures to those that stay: its neighbours', and the line's first and last.

At a join, no gap is longer than the longer of the two headways. None is under half the shorter one
either, wherever moving or dropping one departure can prevent that.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats
from fleetline.service.tuning import SHORTEST_BREAK_S, SHORTEST_JOIN_SHARE


class Staying(NamedTuple):
    """The departures of a series that a band does not move, in order."""

    times_s: Floats
    is_one_off: Bools  # Such a trip takes the place of an even departure that is near it.


def joined_s(
    even_s: Floats, gap_s: float, staying: Staying, breaks_s: Floats, *, joins_end: bool
) -> Floats:
    """Return a band's departures.

    `even_s` has one time too many at each end, which is used only to fill a hole. No departure
    falls within the `breaks_s`. Unless the band `joins_end`, the next band will join it there.
    """
    staying_s = staying.times_s
    before_s = staying_s[staying_s < even_s[1]]
    # With time reversed, the same steps serve at the end.
    after_s = -staying_s[staying_s > even_s[-2]][::-1]
    is_used = np.ones(len(even_s), np.bool_)
    is_used[0] = _leaves_hole(before_s, even_s[1], gap_s)
    is_used[-1] = joins_end and _leaves_hole(after_s, -even_s[-2], gap_s)
    stops_s, resumes_s = breaks_s.T
    is_used &= ~((stops_s < even_s[:, None]) & (even_s[:, None] < resumes_s)).any(axis=1)
    times_s = np.setdiff1d(even_s[is_used], staying_s)
    if not len(staying_s):
        return times_s
    # Two departures that stay, and are no more than a headway apart, need none between them.
    around_s = np.concatenate(([-np.inf], staying_s, [np.inf]))
    times_s = times_s[np.diff(around_s)[np.searchsorted(staying_s, times_s)] > gap_s]
    apart_s = np.abs(times_s[:, None] - staying_s)
    for i in np.flatnonzero(apart_s.min(axis=1) < SHORTEST_JOIN_SHARE * gap_s).tolist():
        near = int(apart_s[i].argmin())
        their_gap_s = np.abs(np.delete(staying_s, near) - staying_s[near]).min(initial=np.inf)
        if not staying.is_one_off[near] and apart_s[i, near] >= SHORTEST_JOIN_SHARE * their_gap_s:
            continue
        others_s = np.concatenate((np.delete(times_s, i), np.delete(staying_s, near)))
        way = 1 if times_s[i] > staying_s[near] else -1
        if staying.is_one_off[near]:
            times_s[i] = np.nan
        else:
            moved_s = _out_of_the_bunch(
                way * times_s[i], way * staying_s[near], way * others_s, gap_s
            )
            times_s[i] = way * moved_s
    return times_s[~np.isnan(times_s)]


def _longer_s(before_s: Floats, gap_s: float) -> float:
    """Return the longest gap that a join may have after some departures. Their headway is the
    longer of their last two gaps, unless that is a break, which excuses no long gap after it."""
    gaps_s = np.diff(before_s[-3:])
    return float(gaps_s[gaps_s <= max(4 * gap_s, SHORTEST_BREAK_S)].max(initial=gap_s))


def _leaves_hole(before_s: Floats, first_s: float, gap_s: float) -> bool:
    """Whether a series that starts at `first_s` needs one departure more to join those before. A
    longer gap than one departure can fill is a break in the service, and is left as it is."""
    if not len(before_s):
        return False
    longer_s = _longer_s(before_s, gap_s)
    return bool(longer_s < first_s - before_s[-1] <= gap_s + longer_s)


def _out_of_the_bunch(time_s: float, near_s: float, others_s: Floats, gap_s: float) -> float:
    """Return the new time of a departure that follows too soon after `near_s`, or NaN if it is not
    needed. Where it is, it moves halfway to the next of the others."""
    next_s = others_s[others_s > time_s].min(initial=np.inf)
    longer_s = _longer_s(np.append(np.sort(others_s[others_s < near_s]), near_s), gap_s)
    if next_s - near_s <= longer_s or next_s - time_s > gap_s + 1:
        return np.nan
    unit_s = 60 if gap_s % 60 == 0 and next_s - near_s >= 120 else 1
    return near_s + unit_s * round(float(next_s - near_s) / 2 / unit_s)
