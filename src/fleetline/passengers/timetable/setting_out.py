"""Gather the passengers who set out alike, so that the scans treat each such crowd once.

All who leave an origin between two departures from the stops around it have the same trips to
choose from. So their first move is found once for that window of time, and not for each of its
minutes. Only those who could walk all the way choose anew each minute, since their arrival depends
on it.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, runs_from, starts_of
from fleetline.passengers.jit.lanes import WIDTH
from fleetline.passengers.timetable.events import Events
from fleetline.passengers.timetable.footpaths import Footpaths
from fleetline.passengers.timetable.timed_demand import TimedDemand

NO_WINDOW = -1


class SettingOut(NamedTuple):
    """Pairs are in groups. A group is an origin's pairs that can be walked, or its others.

    Each `x_start` cuts the arrays after it into one run for each group, unless it says otherwise.
    """

    origin: Ints  # of each group: its index among the events' origins
    pair_start: Ints
    column: Ints  # the number of each pair's destination, in ascending order
    pair_of_key: Ints  # the pair that each of the demand's keys is
    window_start: Ints
    moment: Ints  # each window's first
    moments: Ints  # how many it has
    mean_s: Floats  # when they are
    moves_start: Ints  # for each window, where the first moves of its group's pairs begin
    opening: Ints  # [moment, group]: the window that starts then, or NO_WINDOW
    # A stretch is those of a group's pairs that one batch of destinations has.
    stretch_start: Ints  # one run for each batch
    stretch_group: Ints
    stretch_first: Ints  # its first pair, and the one after its last
    stretch_end: Ints

    @classmethod
    def of(cls, demand: TimedDemand, events: Events, footpaths: Footpaths) -> "SettingOut":
        destination, place = np.divmod(demand.keys, demand.places)
        origin, column = np.searchsorted(events.origins, place), demand.column[destination]
        kind = 2 * origin + _can_walk(events, footpaths, demand.destinations)[origin, column]
        order = np.argsort(kind * demand.destinations + column)
        kinds, counts = np.unique(kind, return_counts=True)
        pair_start, column = starts_of(counts), column[order]

        is_new = _has_other_choices(demand, events)[:, kinds // 2] | (kinds % 2 == 1)
        group, moment = np.nonzero(is_new.T)
        all_moments = len(events.set_out_s)
        moments = np.diff(group * all_moments + moment, append=len(kinds) * all_moments)
        sums_s = np.cumsum([0, *events.set_out_s])
        opening = np.full(is_new.shape, NO_WINDOW, np.int32)
        opening[moment, group] = np.arange(len(group))

        batch = column // WIDTH
        first = np.union1d(pair_start[:-1], np.flatnonzero(np.diff(batch)) + 1)
        by_batch = np.argsort(batch[first], kind="stable")
        return cls(
            origin=kinds // 2,
            pair_start=pair_start,
            column=column.astype(np.int32),
            pair_of_key=np.argsort(order),
            window_start=starts_of(is_new.sum(axis=0)),
            moment=moment,
            moments=moments,
            mean_s=(sums_s[moment + moments] - sums_s[moment]) / moments,
            moves_start=starts_of(counts[group]),
            opening=opening,
            stretch_start=starts_of(np.bincount(batch[first])),
            stretch_group=np.searchsorted(pair_start, first[by_batch], "right") - 1,
            stretch_first=first[by_batch],
            stretch_end=np.append(first[1:], len(column))[by_batch],
        )


def _can_walk(events: Events, footpaths: Footpaths, destinations: int) -> Ints:
    """Mark, by `[origin, destination's number]`, the pairs that can be walked all the way."""
    counts = np.diff(footpaths.egress_start)[events.origins]
    walks = runs_from(footpaths.egress_start[events.origins], counts)
    can_walk = np.zeros((len(counts), destinations), np.int8)
    can_walk[np.repeat(np.arange(len(counts)), counts), footpaths.column[walks]] = 1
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
