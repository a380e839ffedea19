"""Edit a feed's trips as changes ask. An edit is a function from one service to another.

Bands, shifts and removals are here, and new spans are in `span_edits.py`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.errors import ChangeError
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.change import Change
from fleetline.model.modes import ON_RAILS
from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.model.service import FeedEdit, Published
from fleetline.model.text import suggest
from fleetline.model.timetable import NEW
from fleetline.service.bands.band import Band, BandedLine, Running
from fleetline.service.bands.line import BandTimes
from fleetline.service.revisions import Revision, revised
from fleetline.service.scheduler import Scheduler
from fleetline.service.vehicles.trip_table import (
    LONGEST_LAYOVER_S,
    TripTable,
    concatenated,
    shifted_copies,
)


class Edited(NamedTuple):
    feed: Published
    lines: frozenset[str]  # the ids of those whose trips were edited
    notes: list[Note]


class FeedEditor:
    """Edits a feed that some periods share. It may have been edited before."""

    def __init__(self, periods: Sequence[Scenario], feed: Published) -> None:
        self._feed = feed
        self._scheduler = Scheduler([replace(period, published=feed) for period in periods])
        self._timetable = self._scheduler.published.timetable
        self._trips = self._scheduler.published.trips
        self._periods_s = np.array([period.settings.period.span_s for period in periods])

    def _rows(self, line: str) -> Ints:
        return self._scheduler.published.rows_of_line[self._timetable.lines.index(line)]

    def _days_rows(self, line: str) -> Ints:
        """Return the rows of a line's trips that belong to the scenario's own service day."""
        rows = self._rows(line)
        of_the_day: Ints = rows[self._timetable.trips.day[rows] == 0]
        return of_the_day

    def _in_a_period(self, trips: TripTable) -> Bools:
        starts_s, ends_s = self._periods_s.T[:, :, None]
        return np.asarray(((trips["start_s"] < ends_s) & (trips["end_s"] > starts_s)).any(axis=0))

    def _line_between(self, line: str, start_s: float, end_s: float) -> BandedLine:
        """Return a line that is to run all through some time, on the nearest period's vehicles."""
        number, lines = self._timetable.lines.index(line), self._scheduler.reviser.lines
        starts_s, ends_s = self._periods_s.T
        away_s = np.maximum(starts_s - end_s, start_s - ends_s)
        period = min((k for k, each in lines if each == number), key=lambda k: away_s[k])
        times = BandTimes(round(start_s), round(end_s), earliest_s=round(start_s), fills=True)
        return BandedLine(self._scheduler.published, lines[period, number], times)

    def _rejoined(self, line: str, revision: Revision) -> Revision:
        """Also withdraw the line's trips that end or start a block close to some added trip, and
        add them again, so that their vehicles can run the added trips too. Trips with no block are
        all chained afresh, as they will be when the exported feed is read."""
        rows = np.setdiff1d(self._days_rows(line), revision.withdrawn)
        trips, added = self._trips[rows], revision.added
        next_trip = self._scheduler.block_builder.published_blocks.next_trip

        def is_close(gaps_s: Floats) -> Bools:
            return np.asarray(((gaps_s >= 0) & (gaps_s <= LONGEST_LAYOVER_S)).any(axis=0))

        may_go_on = (next_trip[rows] < 0) & is_close(added["start_s"][:, None] - trips["end_s"])
        may_follow = is_close(trips["start_s"] - added["end_s"][:, None])
        is_end = may_go_on | (may_follow & ~np.isin(rows, next_trip))
        # A row of frequencies.txt cannot be given a block, so its departures become new trips.
        trips["published"][is_end & ~np.isnan(self._timetable.trips.headway_s[rows])] = NEW
        is_loose = is_end | ~trips["has_block"]
        loose, again = rows[is_loose], trips[is_loose]
        return Revision(np.concatenate((revision.withdrawn, loose)), concatenated([added, again]))

    def _revised(self, revision: Revision) -> Published:
        """Return the feed with some trips in place of others, all numbered and blocked anew."""
        before = self._feed.timetable
        withdrawn, added, _ = revision
        trips, blocks = self._scheduler.block_builder.whole_service(withdrawn, added)
        edit = FeedEdit(before, withdrawn, trips["template"], trips["published"])
        if self._feed.edit:
            edit = edit.after(self._feed.edit)
        return replace(self._feed, timetable=revised(before, trips), blocks=blocks, edit=edit)


class TripEdit(NamedTuple):
    """A change that has `between`, `shift_min` or `remove_trips`."""

    change: Change
    lines: tuple[str, ...]  # the id of the line that it names, and of any return line
    place: str  # where the user wrote it


class TripEditor(FeedEditor):
    def edited(self, edit: TripEdit) -> Edited:
        if edit.change.remove_trips:
            revision = Revision(self._rows_of_trips(edit), concatenated([]))
        else:
            revision = self._band(edit) if edit.change.headway_min else self._shift(edit)
        notes = list(self._notes(edit, revision))
        for number in np.union1d(self._trips["line"][revision.withdrawn], revision.added["line"]):
            revision = self._rejoined(self._timetable.lines[number], revision)
        revision, too_close = self._scheduler.separated(revision)
        if len(too_close):
            trips = concatenated([np.delete(self._trips, revision.withdrawn), revision.added])
            notes.append(
                self._scheduler.separation.note_on(trips, too_close, self._timetable.places)
            )
        numbers = np.union1d(self._trips["line"][revision.withdrawn], revision.added["line"])
        lines = frozenset(self._timetable.lines[number] for number in numbers.tolist())
        return Edited(self._revised(revision), lines, notes)

    def _band(self, edit: TripEdit) -> Revision:
        """Run the lines at a headway in both directions, all through the change's time."""
        change, running = edit.change, []
        for line in edit.lines:
            if not len(rows := self._rows(line)):
                reason = f"earlier changes leave line {change.line} no trip to copy. Drop one."
                raise ChangeError.at((edit.place, reason))
            banded = self._line_between(line, *change.between_s)
            nearest = rows[np.abs(self._trips["start_s"][rows] - change.between_s[0]).argmin()]
            vehicle_type = int(self._trips["vehicle_type"][nearest])
            running.append(Running(banded, change.headway_min, vehicle_type))
        band = Band(running, self._scheduler.reviser.deadheads)
        offsets_s = [offset_s + round(60 * (change.shift_min or 0)) for offset_s in band.offsets[0]]
        replaced = np.concatenate([each.replaced for each in running])
        trips, _ = band.trips(offsets_s, replaced, concatenated([]), is_last=True)
        return Revision(np.concatenate([each.line.in_band for each in running]), trips)

    def _shift(self, edit: TripEdit) -> Revision:
        """Move the trips that start in the change's time, in both directions."""
        rows = np.concatenate([*map(self._days_rows, edit.lines)])
        from_s, until_s = edit.change.between_s
        starts_s = self._trips["start_s"][rows]
        rows = rows[(from_s <= starts_s) & (starts_s < until_s)]
        if not len(rows):
            reason = (
                f"no trip of line {edit.change.line} starts then, so none can shift. Widen between."
            )
            raise ChangeError.at((edit.place, reason))
        shift_s = round(60 * (edit.change.shift_min or 0))
        rows = rows if shift_s else rows[:0]
        if (self._trips["start_s"][rows] + shift_s < 0).any():
            reason = "that moves a trip to before 00:00, on another day. Shift it less."
            raise ChangeError.at((edit.place, reason))
        return Revision(rows, shifted_copies(self._trips[rows], np.full(len(rows), shift_s)))

    def _rows_of_trips(self, edit: TripEdit) -> Ints:
        """Find the day's trips that have the given ids. An id of frequencies.txt has several."""
        trips = self._timetable.trips
        is_own = trips.day == 0
        if self._feed.edit:  # A copy has its template's id.
            is_own &= self._feed.edit.published != NEW
        known = set(trips.id[is_own].tolist())
        faults = [
            f"no trip with the id {trip!r} runs on the scenario's day, or an earlier change has "
            f"replaced it. Correct it.{suggest(trip, known)}"
            for trip in edit.change.remove_trips or ()
            if trip not in known
        ]
        if faults:
            raise ChangeError.at(*((edit.place, fault) for fault in faults))
        return np.flatnonzero(is_own & np.isin(trips.id, edit.change.remove_trips or ()))

    def _notes(self, edit: TripEdit, revision: Revision) -> Iterator[Note]:
        """Warn of an edit that changes trips outside the periods, or shifts trains."""
        gone = self._trips[np.setdiff1d(revision.withdrawn, revision.added["published"])]
        changed = concatenated([gone, revision.added[revision.added["published"] == NEW]])
        if len(outside := changed[~self._in_a_period(changed)]):
            yield note("edited-trips-uncounted", lines=self._timetable.names_at(outside["line"]))
        is_shift = not edit.change.headway_min and len(revision.added)
        if is_shift and self._timetable.modes[revision.added["line"][0]] in ON_RAILS:
            yield note("shifted-trains-not-separated", lines=self._timetable.names_at(gone["line"]))
