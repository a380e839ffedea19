"""Today's blocks, and what becomes of them when some trips give way to others.

The operator's blocks stand wherever nothing changes. Around the trips that change, their links are
cut, and the loose ends are chained with the new trips.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.schedule import Blocks
from fleetline.model.timetable import NEW, NO_BLOCK, Timetable
from fleetline.vehicles.chaining import Deadheads, chain
from fleetline.vehicles.deadheads import DETOUR
from fleetline.vehicles.work import LONGEST_LAYOVER_S, Work, joined, operators_gaps_s


@dataclass(frozen=True, eq=False)
class Duties:
    """Trips, each with the time until its vehicle's next. A `sign` of -1 takes one away again."""

    line: Ints
    vehicle_type: Ints
    in_service: Bools
    start_s: Floats
    end_s: Floats
    until_s: Floats
    running_s: Floats
    km: Floats
    deadhead_km: Floats
    sign: Floats

    @classmethod
    def together(cls, parts: Sequence["Duties"]) -> "Duties":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def operators_blocks(timetable: Timetable) -> Blocks:
    next_trip = np.where(np.isnan(operators_gaps_s(timetable)), -1, timetable.next_in_block)
    return Blocks(next_trip, np.zeros(len(next_trip)))


class Blocking:
    def __init__(
        self,
        timetable: Timetable,
        today: Work,
        group: Ints,
        deadheads: Deadheads,
        known: Blocks | None,
    ) -> None:
        """`today` is the work of the timetable's trips. Its blocks may be `known` from before."""
        self._timetable, self.today = timetable, today
        self._group, self._deadheads = group, deadheads
        self.blocks = known or self._todays_blocks()
        linked = np.flatnonzero(self.blocks.next_trip >= 0)
        self._previous = np.full(len(today), -1)
        self._previous[self.blocks.next_trip[linked]] = linked

    def _todays_blocks(self) -> Blocks:
        """The operator's; and where it gives none, those that chaining finds. A trip with no block
        may follow a block of the operator's or lead into one, but two of those are not joined."""
        blocks, is_loose = operators_blocks(self._timetable), ~self.today["has_block"]
        if not is_loose.any():
            return blocks
        every = np.arange(len(is_loose))
        for before, after in ((every[is_loose], every), (every[~is_loose], every[is_loose])):
            ends, starts = (
                before[blocks.next_trip[before] < 0],
                np.setdiff1d(after, blocks.next_trip),
            )
            more = chain(self.today, ends, starts, self._group, self._deadheads)
            blocks.next_trip[ends], blocks.deadhead_s[ends] = (
                more.next_trip[ends],
                more.deadhead_s[ends],
            )
        return blocks

    @cached_property
    def duties(self) -> Duties:
        return self._duties(self.today, self.blocks.next_trip, np.arange(len(self.today)), 1)

    def difference(self, released: Ints, revised: Work) -> Duties:
        """What it adds to today's duties that the `released` trips give way to the `revised`."""
        work, ends, blocks = self._relinked(released, revised)
        former = np.concatenate((released, work["published"][ends[len(revised) :]]))
        taken_away = self._duties(self.today, self.blocks.next_trip, former, -1)
        return Duties.together([taken_away, self._duties(work, blocks.next_trip, ends, 1)])

    def after(self, released: Ints, revised: Work) -> tuple[Work, Blocks]:
        """All trips that then run, in the order of their starts, and their links."""
        work, ends, relinked = self._relinked(released, revised)
        # Today's rows come first, and the revised ones after them.
        row = np.concatenate(
            (len(self.today) + np.arange(len(revised)), work["published"][len(revised) :], [-1])
        )
        next_trip = np.concatenate((self.blocks.next_trip, np.full(len(revised), -1)))
        deadhead_s = np.concatenate((self.blocks.deadhead_s, np.zeros(len(revised))))
        next_trip[row[ends]] = row[relinked.next_trip[ends]]
        deadhead_s[row[ends]] = relinked.deadhead_s[ends]
        every = joined([self.today, revised])
        running = np.setdiff1d(np.arange(len(every)), released)
        running = running[np.argsort(every["start_s"][running], kind="stable")]
        place = np.full(len(every) + 1, -1)
        place[running] = np.arange(len(running))
        return every[running], Blocks(place[next_trip[running]], deadhead_s[running])

    def _relinked(self, released: Ints, revised: Work) -> tuple[Work, Ints, Blocks]:
        """The revised trips, followed by today's on either side of the cuts; those of them whose
        vehicles need a next trip; and the links that they get."""
        gone = {*released.tolist(), -1}
        before = set(self._previous[released].tolist()) - gone
        after = set(self.blocks.next_trip[released].tolist()) - gone
        beside = sorted(before | after)
        work, new = joined([revised, self.today[beside]]), [True] * len(revised)
        ends = np.flatnonzero(new + [trip in before for trip in beside])
        starts = np.flatnonzero(new + [trip in after for trip in beside])
        return work, ends, chain(work, ends, starts, self._group, self._deadheads)

    def _duties(self, work: Work, next_trip: Ints, rows: Ints, sign: int) -> Duties:
        trips, following, points = work[rows], next_trip[rows], self._timetable.places.points
        is_linked = following >= 0
        metres = np.linalg.norm(
            points[trips["destination"]] - points[work["origin"][following]], axis=1
        )
        return Duties(
            line=trips["line"],
            vehicle_type=trips["vehicle_type"],
            in_service=trips["in_service"],
            start_s=trips["start_s"],
            end_s=trips["end_s"],
            until_s=np.where(is_linked, work["start_s"][following], trips["end_s"]),
            running_s=trips["end_s"] - trips["start_s"] - trips["idle_s"],
            km=trips["km"],
            deadhead_km=np.where(is_linked & (metres > 0), DETOUR * metres / 1_000, 0.0),
            sign=np.full(len(rows), float(sign)),
        )

    def numbered(self, work: Work, blocks: Blocks) -> Ints:
        """Each trip's vehicle. It has the number of an operator's block wherever it can, so that
        few published trips change theirs; other vehicles have numbers past all of those."""
        stated = np.append(self._timetable.trips.block, NO_BLOCK)
        # Whether a trip with no block shares an operator's vehicle is a guess, and renames nothing.
        following, is_published = blocks.next_trip, work["published"] != NEW
        is_guess = (
            is_published
            & is_published[following]
            & (work["has_block"] != work["has_block"][following])
        )
        spells = _spells(np.where(is_guess, -1, following))
        vehicle, unused = np.zeros(len(work), np.int64), int(stated.max()) + 1
        out: dict[int, list[tuple[float, float]]] = defaultdict(list)
        was = np.where(work["published"] == NEW, NO_BLOCK, stated[work["published"]])

        def has_changed(spell: list[int]) -> bool:
            return len(set(was[spell].tolist())) > 1 or bool(was[spell[0]] == NO_BLOCK)

        for spell in sorted(spells, key=has_changed):
            from_s, until_s = float(work["start_s"][spell[0]]), float(work["end_s"][spell].max())
            wanted = (*was[spell].tolist(), *stated[work["model"][spell]].tolist())
            free = (
                block
                for block in dict.fromkeys(wanted)
                if block != NO_BLOCK
                and all(max(a - until_s, from_s - b) > LONGEST_LAYOVER_S for a, b in out[block])
            )
            vehicle[spell] = number = next(free, unused)
            unused += number == unused
            out[number].append((from_s, until_s))
        return vehicle


def _spells(next_trip: Ints) -> list[list[int]]:
    """The trips that a vehicle runs from leaving its depot to going back there."""
    following, spells = next_trip.tolist(), []
    for trip in np.setdiff1d(np.arange(len(following)), next_trip).tolist():
        spells.append([trip])
        while following[spells[-1][-1]] >= 0:
            spells[-1].append(following[spells[-1][-1]])
    return spells
