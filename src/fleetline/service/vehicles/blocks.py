"""The blocks of the published trips, and how they change when a plan replaces some of those trips.

The operator's blocks stand wherever nothing changes. A trip that a plan withdraws is cut out of its
block, and the loose ends on either side are chained with the trips that replace it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, is_among
from fleetline.model.service import Blocks
from fleetline.model.timetable import NEW, Timetable
from fleetline.service.vehicles.chaining import DeadheadTimes, chain
from fleetline.service.vehicles.deadheads import DETOUR
from fleetline.service.vehicles.trip_table import TripTable, concatenated, operators_gaps_s


@dataclass(frozen=True, eq=False)
class BlockedTrips:
    """A table of trips, each with the layover and deadhead that follow it in its block.

    A row whose `sign` is -1 cancels an equal row. So a plan can be counted as the published trips
    plus a small difference, and its whole timetable need not be built.
    """

    line: Ints
    vehicle_type: Ints
    in_service: Bools
    start_s: Floats
    end_s: Floats
    until_s: Floats  # the start of its vehicle's next trip, or its own end if there is none
    is_linked: Bools  # whether there is such a trip. Otherwise the vehicle pulls in.
    running_s: Floats
    km: Floats
    deadhead_km: Floats
    sign: Floats

    @classmethod
    def concatenate(cls, parts: Sequence["BlockedTrips"]) -> "BlockedTrips":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def operators_blocks(timetable: Timetable) -> Blocks:
    """Return the blocks that the feed states, cut wherever a vehicle visits its depot."""
    next_trip = np.where(np.isnan(operators_gaps_s(timetable)), -1, timetable.next_in_block)
    return Blocks(next_trip, np.zeros(len(next_trip)))


class BlockBuilder:
    """Holds the published trips' blocks, and relinks them around the trips that a plan changes.

    In its methods, `withdrawn` are rows of the published trips, and `added` run in their place.
    """

    def __init__(
        self,
        timetable: Timetable,
        published: TripTable,
        group: Ints,
        deadheads: DeadheadTimes,
        known_blocks: Blocks | None,
    ) -> None:
        """`published` are the timetable's trips, and `group` is each line's interlining group."""
        self._timetable = timetable
        self._published = published
        self._group = group
        self._deadheads = deadheads
        self.published_blocks = known_blocks or self._block_published_trips()
        next_trip = self.published_blocks.next_trip
        linked = np.flatnonzero(next_trip >= 0)
        self._previous_trip = np.full(len(published), -1)
        self._previous_trip[next_trip[linked]] = linked
        is_outer = (next_trip < 0) | (self._previous_trip < 0)
        self._outer_trips = np.flatnonzero(is_outer & published["has_block"])
        self._outer_groups = group[published["line"][self._outer_trips]]

    def _block_published_trips(self) -> Blocks:
        """Take the operator's blocks, and chain the trips for which it gives none.

        Such a trip may follow one of the operator's blocks or lead into one, but two of those are
        never joined directly.
        """
        blocks = operators_blocks(self._timetable)
        has_block = self._published["has_block"]
        if has_block.all():
            return blocks
        ending = np.flatnonzero(blocks.next_trip < 0)
        starting = np.setdiff1d(np.arange(len(has_block)), blocks.next_trip)
        settled = has_block, has_block
        chained = chain(self._published, ending, starting, self._group, self._deadheads, settled)
        blocks.next_trip[ending] = chained.next_trip[ending]
        blocks.deadhead_s[ending] = chained.deadhead_s[ending]
        return blocks

    @cached_property
    def as_published(self) -> BlockedTrips:
        """All the published trips in their blocks."""
        rows = np.arange(len(self._published))
        return self._blocked(self._published, self.published_blocks, rows, sign=1)

    def difference(self, withdrawn: Ints, added: TripTable) -> BlockedTrips:
        """Return the rows that turn `as_published` into the changed service."""
        trips, ending, blocks = self._relink(withdrawn, added)
        relinked_neighbours = trips["published"][ending[len(added) :]]
        outdated = np.concatenate((withdrawn, relinked_neighbours))
        cancelled = self._blocked(self._published, self.published_blocks, outdated, sign=-1)
        return BlockedTrips.concatenate([cancelled, self._blocked(trips, blocks, ending, sign=1)])

    def whole_service(self, withdrawn: Ints, added: TripTable) -> tuple[TripTable, Blocks]:
        """Return all trips of the changed service in the order of their starts, and its blocks."""
        affected, ending, relinked = self._relink(withdrawn, added)
        trips = concatenated([self._published, added])
        # Each affected trip's row in `trips`. The last entry maps -1, for the depot, to itself.
        added_rows = len(self._published) + np.arange(len(added))
        row = np.concatenate((added_rows, affected["published"][len(added) :], [-1]))
        next_trip = np.concatenate((self.published_blocks.next_trip, np.full(len(added), -1)))
        deadhead_s = np.concatenate((self.published_blocks.deadhead_s, np.zeros(len(added))))
        next_trip[row[ending]] = row[relinked.next_trip[ending]]
        deadhead_s[row[ending]] = relinked.deadhead_s[ending]

        running = np.setdiff1d(np.arange(len(trips)), withdrawn)
        running = running[np.argsort(trips["start_s"][running], kind="stable")]
        sorted_row = np.full(len(trips) + 1, -1)
        sorted_row[running] = np.arange(len(running))
        return trips[running], Blocks(sorted_row[next_trip[running]], deadhead_s[running])

    def _relink(self, withdrawn: Ints, added: TripTable) -> tuple[TripTable, Ints, Blocks]:
        """Chain the added trips with the published ones on either side of the withdrawn. The loose
        ends may also go on from the end of one of the operator's blocks, or lead into the start of
        one.

        Returns a table of the added trips followed by those published ones, the rows in it that
        needed a next trip, and the links that they got.
        """
        next_trip, previous_trip = self.published_blocks.next_trip, self._previous_trip
        lines = np.concatenate((added["line"], self._published["line"][withdrawn]))
        outer = self._outer_trips[is_among(self._outer_groups, self._group[lines])]
        beside = np.concatenate((previous_trip[withdrawn], next_trip[withdrawn], outer))
        rows = np.setdiff1d(beside, np.append(withdrawn, -1))
        trips = concatenated([added, self._published[rows]])
        # The published trip whose links each row keeps, where those lead to trips that still run.
        own = np.append(self._stood_in_for(added, withdrawn), rows)
        row_of = np.full(len(self._published) + 1, -1)  # The last entry is for the depot.
        row_of[own[own >= 0]] = np.flatnonzero(own >= 0)
        gone = withdrawn[row_of[withdrawn] < 0]
        links = [np.append(link, -1)[own] for link in (next_trip, previous_trip)]
        pulls_in, pulls_out = ((own >= 0) & (link < 0) for link in links)
        ending, starting = (
            np.flatnonzero((own < 0) | (link < 0) | is_among(link, gone)) for link in links
        )
        blocks = chain(trips, ending, starting, self._group, self._deadheads, (pulls_in, pulls_out))
        is_new = np.arange(len(trips)) < len(added)
        keeps = (own >= 0) & (row_of[links[0]] >= 0) & (is_new | is_new[row_of[links[0]]])
        blocks.next_trip[keeps] = row_of[links[0][keeps]]
        blocks.deadhead_s[keeps] = self.published_blocks.deadhead_s[own[keeps]]
        is_relinked = is_new | (blocks.next_trip >= 0) | is_among(links[0], gone)
        return trips, np.flatnonzero(is_relinked), blocks

    def _stood_in_for(self, added: TripTable, withdrawn: Ints) -> Ints:
        """Return the withdrawn trip in whose place each new one fits as it is, or else -1. Such a
        trip only has other stops on its way, so the operator's block still works."""
        template = added["template"]
        fits = (added["published"] == NEW) & is_among(template, withdrawn) & added["has_block"]
        if not fits.any():
            return np.full(len(added), -1)
        was = self._published[template]
        for column in ("line", "start_s", "origin", "destination", "vehicle_type"):
            fits &= added[column] == was[column]
        following = self.published_blocks.next_trip[template]
        ready_s = added["end_s"] + added["layover_s"] + self.published_blocks.deadhead_s[template]
        is_in_time = (following < 0) | (ready_s <= self._published["start_s"][following])
        is_no_later = added["end_s"] <= was["end_s"]
        fits &= np.where(is_no_later, added["layover_s"] == was["layover_s"], is_in_time)
        return np.where(fits & (added["calls"] != was["calls"]), template, -1)

    def _blocked(self, table: TripTable, blocks: Blocks, rows: Ints, sign: int) -> BlockedTrips:
        """Describe some rows of `table` with the time and the distance to their next trips."""
        trips = table[rows]
        following = blocks.next_trip[rows]
        is_linked = following >= 0
        points = self._timetable.places.points
        metres = np.linalg.norm(
            points[trips["destination"]] - points[table["origin"][following]], axis=1
        )
        return BlockedTrips(
            line=trips["line"],
            vehicle_type=trips["vehicle_type"],
            in_service=trips["in_service"],
            start_s=trips["start_s"],
            end_s=trips["end_s"],
            until_s=np.where(is_linked, table["start_s"][following], trips["end_s"]),
            is_linked=is_linked,
            running_s=trips["end_s"] - trips["start_s"] - trips["idle_s"],
            km=trips["km"],
            deadhead_km=np.where(is_linked & (metres > 0), DETOUR * metres / 1_000, 0.0),
            sign=np.full(len(rows), float(sign)),
        )
