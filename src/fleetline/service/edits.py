"""Edit a feed's trips as a scenario's changes ask: with bands, shifts, removals and new spans."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fleetline.errors import ChangeError
from fleetline.model.arrays import Ints
from fleetline.model.change import Change
from fleetline.model.modes import ON_RAILS
from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.model.text import suggest
from fleetline.model.timetable import NEW
from fleetline.service.bands import Band, Running
from fleetline.service.feed_editor import Edited, FeedEditor
from fleetline.service.revisions import Revision
from fleetline.service.span_edits import NewSpan, SpanEditor
from fleetline.service.vehicles.trip_table import concatenated, shifted_copies


class TripEdit(NamedTuple):
    """A change that has `between`, `shift_min` or `remove_trips`."""

    change: Change
    lines: tuple[str, ...]  # the id of the line that it names, and of any return line
    place: str  # where the user wrote it


def edited_feed(
    periods: Sequence[Scenario], edits: Sequence[TripEdit], spans: Mapping[str, NewSpan]
) -> Edited:
    """Make the edits in turn on the feed that some periods share, and then set the spans."""
    assert periods[0].published
    steps = [Edited(periods[0].published, frozenset(), [])]
    for edit in edits:
        steps.append(_TripEditor(periods, steps[-1].feed).edited(edit))
    if spans:
        steps.append(SpanEditor(periods, steps[-1].feed).with_spans(spans))
    lines = frozenset(line for step in steps for line in step.lines)
    return Edited(steps[-1].feed, lines, [each for step in steps for each in step.notes])


class _TripEditor(FeedEditor):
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
