"""Work out what the exported feed will tell passengers about staying aboard between two trips."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fleetline.model.arrays import Bools, Ints
from fleetline.model.directions import is_loop
from fleetline.model.network import Network
from fleetline.model.timetable import MUST_ALIGHT, NEW, NO_BLOCK, UNLINKED, Timetable


def parted_trips(timetable: Timetable, published: Timetable) -> Bools:
    """Mark each linked trip whose vehicle no longer goes on to the trip that follows it today,
    although both still run."""
    number = timetable.trips.published
    todays_next = np.append(published.next_in_block, NEW)[number]
    planned_next = np.append(number, NEW)[timetable.next_in_block]
    both_stay = (todays_next >= 0) & np.isin(todays_next, number)
    parted: Bools = (timetable.trips.link != UNLINKED) & both_stay & (planned_next != todays_next)
    return parted


def with_links(
    timetable: Timetable,
    published: Timetable,
    template: Ints,
    parted: Bools,
    networks: Sequence[Network],
) -> Timetable:
    """Give each trip its template's kind of link. The link is to its vehicle's next trip if either
    of the two is new, or if the trip is `parted` from the one that follows it today.

    The passengers of a ring that a table says is no loop must alight at its end.
    """
    trips = timetable.trips
    is_new = trips.published == NEW
    no_loops = [
        timetable.lines.index(network.lines[pattern.line].id)
        for network in networks
        for pattern in network.patterns
        if not pattern.loop and not pattern.published and is_loop(pattern.stops)
    ]
    link = np.append(published.trips.link, UNLINKED)[template]
    link[is_new & np.isin(trips.line, no_loops)] = MUST_ALIGHT

    following = timetable.next_in_block
    is_relinked = (link != UNLINKED) & (following >= 0) & (is_new | is_new[following] | parted)
    staying = set(zip(trips.line[~is_new].tolist(), trips.start_s[~is_new].tolist(), strict=True))
    pairs = zip(trips.line.tolist(), trips.linked_s.tolist(), strict=True)
    keeps_link = np.array([pair in staying for pair in pairs], np.bool_) & ~parted
    linked_s = np.select(
        [keeps_link, is_relinked], [trips.linked_s, trips.start_s[following]], np.nan
    )
    link[np.isnan(linked_s)] = UNLINKED
    return replace(timetable, trips=replace(trips, link=link, linked_s=linked_s))


def with_stated_blocks(timetable: Timetable, published: Timetable, reblocked: Bools) -> Timetable:
    """Keep only the blocks that the exported feed states, since passengers know of no others."""
    trips = timetable.trips
    was_stated = np.append(published.trips.block != NO_BLOCK, True)[trips.published]
    block = np.where(was_stated | reblocked, trips.block, NO_BLOCK)
    return replace(timetable, trips=replace(trips, block=block))
