"""Choose each trip's block_id in the exported feeds, so that one block is one vehicle all day."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fleetline.io.gtfs.writing.edited_feed import EditedFeed
from fleetline.model.service import Service
from fleetline.model.source import Source
from fleetline.model.timetable import NEW, NO_BLOCK


class BlockIds:
    """Names each vehicle's block, with the operator's block_id where possible.

    `by_trip` has the ids of the published trips, and of the others once they are named.
    """

    def __init__(self, service: Service, source: Source | None, free: Iterator[str]) -> None:
        """`free` are the ids for vehicles that the operator has none for."""
        trips = service.timetable.trips
        self._trips = trips
        self._published: dict[int, tuple[int, int, str]] = {}  # by vehicle: feed, day and block_id
        self._new: dict[int, str] = {}
        self._free = free
        self._renamed: set[int] = set()
        self.by_trip: list[str | None] = [None] * len(trips)
        if source:
            stated = source.timetable.trips.block
            ids = {}
            runs = source.runs.filter("original").select("trip", "feed", "day", "block_id")
            for trip, feed, day, name in runs.reverse().iter_rows():
                if stated[trip] != NO_BLOCK:
                    self._published[stated[trip]] = feed, day, name
                    ids[trip] = name
            for trip in np.flatnonzero(trips.published != NEW).tolist():
                self.by_trip[trip] = ids.get(trips.published[trip])

    def operators_id(self, vehicle: int) -> tuple[int, str]:
        """Return the number of the feed that names a vehicle, and its block_id there."""
        feed, _, name = self._published.get(vehicle, (-1, 0, ""))
        return feed, name

    def rename(self, vehicles: Iterable[int]) -> None:
        """Give some vehicles new ids, for all of their trips."""
        self._renamed.update(vehicles)

    def is_renamed(self, vehicle: int) -> bool:
        return vehicle in self._renamed

    def name(self, trip: int, feed: int = 0, day: int = 0) -> str:
        """Return the block_id of a trip in one feed, on the service `day` after the scenario's.

        The operator's id means another vehicle on another day or in another feed, so there the
        block gets a new id.
        """
        vehicle = int(self._trips.block[trip])
        its_feed, its_day, name = self._published.get(vehicle, (-1, 0, ""))
        if (its_feed, its_day) != (feed, day) or self.is_renamed(vehicle):
            if vehicle not in self._new:
                self._new[vehicle] = next(self._free)
            name = self._new[vehicle]
        self.by_trip[trip] = name
        return name


def free_block_ids(edits: Sequence[EditedFeed]) -> Iterator[str]:
    taken = {name for edit in edits for name in edit["trips"].numbers("block_id")}
    names = (f"plan-block-{number}" for number in itertools.count(1))
    return (name for name in names if name not in taken)
