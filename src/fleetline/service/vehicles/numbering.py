"""Number a plan's vehicles so that as few published trips as possible change their `block_id`."""

from collections import defaultdict

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.service import Blocks
from fleetline.model.timetable import NEW, NO_BLOCK, Timetable
from fleetline.service.vehicles.trip_table import LONGEST_LAYOVER_S, TripTable


def vehicle_numbers(trips: TripTable, blocks: Blocks, published: Timetable) -> Ints:
    """Return the number of each trip's vehicle.

    A block takes the operator's number of one of its trips, or else of one of their templates, if
    no other block has that number at the time. Otherwise it gets a number past all the operator's.
    """
    stated = np.append(published.trips.block, NO_BLOCK)  # NEW indexes the last entry.
    former = stated[trips["published"]]

    def has_changed(block: list[int]) -> bool:
        return len(set(former[block].tolist())) > 1 or bool(former[block[0]] == NO_BLOCK)

    vehicle = np.zeros(len(trips), np.int64)
    unused = int(stated.max()) + 1
    in_use_s: dict[int, list[tuple[float, float]]] = defaultdict(list)
    # Unchanged blocks go first, so that they keep their numbers.
    for block in sorted(_as_lists(_without_guesses(trips, blocks)), key=has_changed):
        span_s = float(trips["start_s"][block[0]]), float(trips["end_s"][block].max())
        preferred = dict.fromkeys(
            (*former[block].tolist(), *stated[trips["template"][block]].tolist())
        )
        free = (n for n in preferred if n != NO_BLOCK and _is_clear(span_s, in_use_s[n]))
        number = next(free, unused)
        if number == unused:
            unused += 1
        vehicle[block] = number
        in_use_s[number].append(span_s)
    return vehicle


def _is_clear(span_s: tuple[float, float], others_s: list[tuple[float, float]]) -> bool:
    """Whether there is time for a visit to the depot between a span and each of the others."""
    start_s, end_s = span_s
    return all(
        max(from_s - end_s, start_s - until_s) > LONGEST_LAYOVER_S for from_s, until_s in others_s
    )


def _without_guesses(trips: TripTable, blocks: Blocks) -> Ints:
    """Return each trip's next, less the links between published trips with and without a block.

    That such trips share a vehicle is only a guess, which should not rename the operator's blocks.
    """
    following = blocks.next_trip
    is_published = trips["published"] != NEW
    is_mixed = trips["has_block"] != trips["has_block"][following]
    return np.where(is_published & is_published[following] & is_mixed, -1, following)


def _as_lists(next_trip: Ints) -> list[list[int]]:
    """List the trips of each block, from leaving the depot to going back there."""
    following = next_trip.tolist()
    blocks = []
    for first in np.setdiff1d(np.arange(len(following)), next_trip).tolist():
        block = [first]
        while following[block[-1]] >= 0:
            block.append(following[block[-1]])
        blocks.append(block)
    return blocks
