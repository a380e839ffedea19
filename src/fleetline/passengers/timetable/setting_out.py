"""Gather the passengers who set out alike, so that the scans treat each such crowd once.

All who leave an origin between two departures from the stops around it have the same trips to
choose from. So their first move is found once for that window of time, and not for each of its
minutes. Only those who could walk all the way choose anew each minute, since their arrival depends
on it.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, runs_from, starts_of
from fleetline.passengers.jit.compiled import inlined
from fleetline.passengers.jit.lanes import WIDTH
from fleetline.passengers.timetable.events import Events
from fleetline.passengers.timetable.footpaths import Footpaths
from fleetline.passengers.timetable.timed_demand import TimedDemand

NO_WINDOW = -1


class SettingOut(NamedTuple):
    """Pairs are in groups. A group is an origin's pairs that can be walked, or its others.

    Windows are numbered in the order of time. Every group has one at the first moment, so a group's
    first window has the group's own number.
    """

    origin: Ints  # of each group: its index among the events' origins
    pair_start: Ints  # by [batch of destinations, group]; the last row has the groups' ends
    column: Ints  # the number of each pair's destination, in ascending order within a group
    pair: Ints  # by [destination's number, origin's index]
    window_start: Ints  # of each moment, and then the number of windows
    group: Ints  # these are by window
    moment: Ints  # its first
    moments: Ints  # how many it has
    mean_s: Floats  # when they are
    later: Ints  # its group's next, or NO_WINDOW
    moves_start: Ints  # where the first moves of its group's pairs begin

    @classmethod
    def of(cls, demand: TimedDemand, events: Events, footpaths: Footpaths) -> "SettingOut":
        can_walk = _can_walk(events, footpaths, demand.destinations)
        is_wanted = demand.is_wanted.T
        by_kind = np.stack((is_wanted & ~can_walk, is_wanted & can_walk), axis=1)
        origin, are_walked = np.nonzero(by_kind.any(axis=2))
        is_in_group = by_kind[origin, are_walked]
        group_of_pair, column = np.nonzero(is_in_group)
        pair = np.zeros(demand.is_wanted.shape, np.int32)
        pair[column, origin[group_of_pair]] = np.arange(len(column))
        batches = -(-demand.destinations // WIDTH)
        counts = np.bincount(group_of_pair * batches + column // WIDTH, None, len(origin) * batches)
        cells = np.arange(batches + 1)[:, None] + batches * np.arange(len(origin))
        pair_start = starts_of(counts).astype(np.uint32)[cells]

        is_new = _has_other_choices(demand, events)[:, origin] | (are_walked == 1)
        moment, group = np.nonzero(is_new)
        by_group = (is_new.cumsum().reshape(is_new.shape) - 1).T[is_new.T]
        later = np.empty(len(group), np.int64)
        later[by_group] = np.append(by_group[1:], 0)[: len(group)]
        later[later < len(origin)] = NO_WINDOW
        until = np.where(later == NO_WINDOW, len(events.set_out_s), moment[later])
        sums_s = np.cumsum([0, *events.set_out_s])
        return cls(
            origin=origin.copy(),
            pair_start=pair_start,
            column=column.astype(np.uint32),
            pair=pair,
            window_start=starts_of(is_new.sum(axis=1)),
            group=group.astype(np.uint32),
            moment=moment.copy(),
            moments=until - moment,
            mean_s=(sums_s[until] - sums_s[moment]) / (until - moment),
            later=later,
            moves_start=starts_of((pair_start[-1] - pair_start[0])[group]),
        )


@inlined
def pairs_of(groups: SettingOut, window: int, batch: int, end_batch: int) -> tuple[int, int, int]:
    """Return the first of a window's pairs to some batches of destinations, how many there are,
    and where their first moves begin."""
    group = groups.group[window]
    first = groups.pair_start[batch, group]
    count = groups.pair_start[end_batch, group] - first
    return first, count, np.uint64(groups.moves_start[window]) + first - groups.pair_start[0, group]


def _can_walk(events: Events, footpaths: Footpaths, destinations: int) -> Bools:
    """Mark, by `[origin, destination's number]`, the pairs that can be walked all the way."""
    counts = np.diff(footpaths.egress_start)[events.origins]
    walks = runs_from(footpaths.egress_start[events.origins], counts)
    can_walk = np.zeros((len(counts), destinations), np.bool_)
    can_walk[np.repeat(np.arange(len(counts)), counts), footpaths.column[walks]] = True
    return can_walk


def _has_other_choices(demand: TimedDemand, events: Events) -> Bools:
    """Mark, by `[moment, origin]`, where a departure has just been missed or a slice begins."""
    is_missed = events.first[1:] != events.first[:-1]
    is_new = np.ones((len(events.set_out_s), len(events.origins)), np.bool_)
    has_paths = np.diff(events.first_start) > 0
    is_new[1:, ~has_paths] = False
    is_new[1:, has_paths] = np.logical_or.reduceat(
        is_missed, events.first_start[:-1][has_paths], axis=1
    )
    for date in demand.dates:
        is_new[1:] |= np.diff(demand.slices_on(date))[:, None] != 0
    return is_new
