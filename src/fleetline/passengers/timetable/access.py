"""Count the minutes at which each place can be reached from each other within a limit of time.

It is the backward scan of `choices.py`, with no penalty for boarding. Origins are too many to keep
a first departure for each of them and each minute. So each departure instead offers its arrival to
the origins around its stop, for the last minute at which they could still walk there.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, runs_from, starts_of
from fleetline.model.timetable import Timetable
from fleetline.passengers.jit.compiled import compiled
from fleetline.passengers.jit.lanes import BITS, WIDTH, get, lane_table, least, put, where
from fleetline.passengers.timetable.choices import (
    LabelRows,
    Labels,
    label_rows,
    new_labels,
    scan_ride,
    start_scan,
)
from fleetline.passengers.timetable.events import IN_TIME_S, Events, build_events
from fleetline.passengers.timetable.footpaths import Footpaths
from fleetline.passengers.timetable.rides import rides_between


class SiteWalks(NamedTuple):
    """The walks between stops and the sites near them, in one run for each stop."""

    start: Ints
    site: Ints
    walk_s: Floats

    @classmethod
    def of(cls, site: Ints, stop: Ints, walk_s: Floats, stops: int) -> "SiteWalks":
        order = np.argsort(stop, kind="stable")
        return cls(starts_of(np.bincount(stop, minlength=stops)), site[order], walk_s[order])


class _Question(NamedTuple):
    access: SiteWalks
    origins: int
    is_boarded: Bools  # by ride
    is_counted: Bools  # by minute of setting out
    within_s: float


class _Tallies(NamedTuple):
    """One batch's memory, with a lane for each of its destinations."""

    offered: Floats  # by [slot, origin]. Minutes take turns in the slots.
    arrival_s: Floats  # by origin: the earliest, for those who set out at the present minute
    minutes: Floats  # by origin: how many have been in time so far


def shares_in_reach(
    timetable: Timetable,
    access: SiteWalks,
    egress: SiteWalks,
    set_out_s: Floats,
    within_s: float,
    change_walk_min: float,
    threads: int,
) -> Iterator[Floats]:
    """Yield, by `[origin, destination]`, the share of the whole minutes `set_out_s` at which a ride
    gets there `within_s`. Each array has the next `WIDTH` destinations."""
    minutes_s = np.arange(set_out_s[0], set_out_s[-1] + 1, 60.0)
    rides, open_ends = rides_between(timetable, minutes_s[0], minutes_s[-1] + within_s + 1)
    nowhere = np.full(len(timetable.places), -1)
    events, footpaths = build_events(
        timetable, rides, open_ends, nowhere[:0], minutes_s, nowhere, change_walk_min
    )
    # Journeys end at the sites, and not at the timetable's own places.
    stop = np.zeros(len(footpaths.at_stop), np.int64)
    stop[events.node[open_ends[1]]] = rides.to_stop[open_ends[1]]
    counts = np.diff(egress.start)[stop]
    walks = runs_from(egress.start[stop], counts)
    footpaths = footpaths._replace(
        egress_start=starts_of(counts),
        column=egress.site[walks].astype(np.int32),
        egress_walk_s=egress.walk_s[walks],
    )
    origins = int(access.site.max(initial=-1)) + 1
    question = _Question(access, origins, open_ends[0], np.isin(minutes_s, set_out_s), within_s)
    scan = partial(_scan, events, footpaths, label_rows(events), question)
    with ThreadPoolExecutor(threads) as pool:
        batches = range(-(-(int(egress.site.max(initial=-1)) + 1) // WIDTH))
        yield from (minutes / len(set_out_s) for minutes in pool.map(scan, batches))


def _scan(
    events: Events, footpaths: Footpaths, rows: LabelRows, question: _Question, batch: int
) -> Floats:
    origins = question.origins
    slots = int(question.access.walk_s.max(initial=0) // 60) + 3
    tallies = _Tallies(lane_table(slots * origins), lane_table(origins), lane_table(origins))
    tallies.offered[:] = tallies.arrival_s[:] = np.inf
    choices = np.empty((events.move_row_start[-1], 1), BITS)  # They are not needed here.
    labels = new_labels(events, footpaths, rows)
    _count_minutes(events, footpaths, question, batch, labels, choices, slots, tallies)
    return tallies.minutes


@compiled
def _count_minutes(
    events: Events,
    footpaths: Footpaths,
    question: _Question,
    batch: int,
    labels: Labels,
    choices: Ints,
    slots: int,
    tallies: _Tallies,
) -> None:
    access, origins = question.access, question.origins
    start_scan(footpaths, batch, labels)
    ride, last = len(events.node) - 1, len(events.set_out_s) - 1
    for minute in range(last, -1, -1):
        while ride >= labels.rows.first_ride[minute]:
            scan_ride(events, footpaths, 0.0, labels, choices, 0, ride)
            if question.is_boarded[ride]:
                arrival_s, stop = get(labels.aboard, events.vehicle[ride]), events.from_stop[ride]
                spare_s = events.departure_s[ride] + IN_TIME_S - events.set_out_s[0]
                for walk in range(access.start[stop], access.start[stop + 1]):
                    latest = min(int((spare_s - access.walk_s[walk]) // 60), last)
                    if latest >= 0:
                        row = latest % slots * origins + access.site[walk]
                        put(tallies.offered, row, least(arrival_s, get(tallies.offered, row)))
            ride -= 1
        until_s = events.set_out_s[minute] + question.within_s + IN_TIME_S
        for origin in range(origins):
            row = minute % slots * origins + origin
            arrival_s = least(get(tallies.offered, row), get(tallies.arrival_s, origin))
            put(tallies.offered, row, np.inf)
            put(tallies.arrival_s, origin, arrival_s)
            if question.is_counted[minute]:
                in_time = where(arrival_s < until_s, 1.0, 0.0)
                put(tallies.minutes, origin, get(tallies.minutes, origin) + in_time)
