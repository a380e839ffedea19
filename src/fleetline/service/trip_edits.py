"""Make bands, shifts and removals on a feed's trips.

Edits are made in rounds. Those of one round do not overlap on any line, and all copy the trips that
the round started with. So a line's trips follow from its own edits alone, whatever their order,
which lets planning try them line by line.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from fleetline.errors import ChangeError
from fleetline.model.arrays import Ints
from fleetline.model.modes import ON_RAILS
from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.model.service import Published, TripEdit
from fleetline.model.text import suggest
from fleetline.model.timetable import NEW
from fleetline.service.bands.band import Band, Running
from fleetline.service.edits import Edited, FeedEditor
from fleetline.service.revisions import Revision, combined
from fleetline.service.tuning import CACHED_BANDS
from fleetline.service.vehicles.trip_table import TripTable, concatenated, shifted_copies


class TripEditor(FeedEditor):
    """Makes one round of edits."""

    def __init__(self, periods: Sequence[Scenario], feed: Published) -> None:
        super().__init__(periods, feed)
        self.line_between = lru_cache(CACHED_BANDS)(self._line_between)
        self._band = lru_cache(CACHED_BANDS)(self._make_band)

    def first_round(self, edits: Sequence[TripEdit]) -> Sequence[TripEdit]:
        """Return the edits that come before the first to overlap an earlier one."""
        taken: list[TripEdit] = []
        for count, edit in enumerate(edits):
            parts = list(self.by_line(edit))
            if any(part.clashes_with(other) for part in parts for other in taken):
                return edits[:count]
            taken += parts
        return edits

    def edited(self, edits: Sequence[TripEdit]) -> Edited:
        """Return the feed with one round of edits made."""
        by_line = defaultdict(list)
        for part in (part for edit in edits for part in self.by_line(edit)):
            by_line[frozenset(part.lines)].append(part)
        revisions: list[Revision] = []
        notes: list[Note] = []
        for both_ways in sorted(by_line, key=sorted):
            revisions.append(self.revision(by_line[both_ways]))
            notes += self._notes(by_line[both_ways], revisions[-1])
        revision, too_close = self.scheduler.separated(combined(revisions))
        if len(too_close):
            trips = concatenated([np.delete(self._trips, revision.withdrawn), revision.added])
            notes.append(
                self.scheduler.separation.note_on(trips, too_close, self._timetable.places)
            )
        numbers = np.union1d(self._trips["line"][revision.withdrawn], revision.added["line"])
        lines = frozenset(self._timetable.lines[number] for number in numbers.tolist())
        return Edited(self._revised(revision), lines, notes)

    def by_line(self, edit: TripEdit) -> Iterator[TripEdit]:
        """Yield an edit that names trips as one for each of their lines, over just their times."""
        if not edit.trips:
            yield edit
            return
        trips = self._trips[rows := self._named_rows(edit)]
        for line in np.unique(trips["line"]).tolist():
            of_line = trips["line"] == line
            starts_s = trips["start_s"][of_line]
            yield edit._replace(
                lines=self.scheduler.both_ways(line),
                start_s=int(starts_s.min()),
                end_s=int(starts_s.max()) + 1,
                trips=tuple(self._timetable.trips.id[rows[of_line]]),
            )

    def revision(self, edits: Sequence[TripEdit]) -> Revision:
        """Make one two-way line's edits. Bands come last and in order, so that each joins the
        trips that are beside it."""
        edits = sorted(edits, key=lambda edit: edit.start_s)
        bands = [(edit, self.band(edit)) for edit in edits if edit.headway_min and not edit.removes]
        moved = [(edit, self._moved_rows(edit)) for edit in edits if edit.headway_min is None]
        gone = [self._removed_rows(edit) for edit in edits if edit.removes]
        gone += [rows for _, rows in moved]
        lines = [each for _, band in bands for each in band.lines]
        replaced = np.concatenate([*gone, *(each.replaced for each in lines)])
        tables = [self._shifted(edit, rows) for edit, rows in moved]
        starts_s = {edit.start_s for edit, _ in bands}
        for edit, band in bands:
            offsets_s = [offset_s + round(60 * edit.shift_min) for offset_s in band.offsets[0]]
            is_last = edit.end_s not in starts_s
            tables.append(band.trips(offsets_s, replaced, concatenated(tables), is_last=is_last)[0])
        withdrawn = np.concatenate([*gone, *(each.line.in_band for each in lines)])
        revision = Revision(withdrawn, concatenated(tables))
        for line in sorted(edits[0].lines):
            revision = self._rejoined(line, revision)
        return revision

    def band(self, edit: TripEdit) -> Band:
        """Return the band of an edit that has a headway, before any shift."""
        return self._band(edit._replace(shift_min=0))

    def _make_band(self, edit: TripEdit) -> Band:
        running = []
        for line in edit.lines:
            if not len(rows := self.rows(line)):
                reason = f"earlier changes leave line {self._name(edit)} no trip to copy. Drop one."
                raise ChangeError.at((edit.place, reason))
            banded = self.line_between(line, edit.start_s, edit.end_s, fills=not edit.keep_span)
            if edit.keep_span and not banded.has_series:
                raise self._has_no_span(edit)
            nearest = rows[np.abs(self._trips["start_s"][rows] - edit.start_s).argmin()]
            vehicle_type = int(self._trips["vehicle_type"][nearest])
            running.append(Running(banded, edit.headway_min, vehicle_type))
        return Band(running, self.scheduler.reviser.deadheads)

    def _starting_rows(self, edit: TripEdit) -> Ints:
        """Return the rows of the day's trips that start in an edit's time, in both directions."""
        rows = np.concatenate([*map(self._days_rows, edit.lines)])
        starting: Ints = rows[edit.includes(self._trips["start_s"][rows])]
        if not len(starting):
            what = "be removed" if edit.removes else "shift"
            reason = f"no trip of line {self._name(edit)} starts then, so none can {what}."
            raise ChangeError.at((edit.place, f"{reason} Widen between."))
        return starting

    def _removed_rows(self, edit: TripEdit) -> Ints:
        return self._named_rows(edit) if edit.trips else self._starting_rows(edit)

    def _moved_rows(self, edit: TripEdit) -> Ints:
        """With `keep_span`, a shift moves just the trips that a band would replace."""
        rows = self._starting_rows(edit)
        if edit.keep_span:
            times_s = edit.start_s, edit.end_s
            lines = [self.line_between(line, *times_s, fills=False) for line in edit.lines]
            if not all(line.has_series for line in lines):
                raise self._has_no_span(edit)
            rows = np.intersect1d(rows, np.concatenate([line.replaced for line in lines]))
        return rows if round(60 * edit.shift_min) else rows[:0]

    def _shifted(self, edit: TripEdit, rows: Ints) -> TripTable:
        copies = shifted_copies(self._trips[rows], np.full(len(rows), round(60 * edit.shift_min)))
        if (copies["start_s"] < 0).any():
            reason = "that moves a trip to before 00:00, on another day. Shift it less."
            raise ChangeError.at((edit.place, reason))
        return copies

    def _named_rows(self, edit: TripEdit) -> Ints:
        """Find the day's trips that have the given ids. An id of frequencies.txt has several."""
        trips = self._timetable.trips
        is_own = trips.day == 0
        if self.feed.edit:  # A copy has its template's id.
            is_own &= self.feed.edit.published != NEW
        known = set(trips.id[is_own].tolist())
        faults = [
            f"no trip with the id {trip!r} runs on the scenario's day, or an earlier change has "
            f"replaced it. Correct it.{suggest(trip, known)}"
            for trip in edit.trips
            if trip not in known
        ]
        if faults:
            raise ChangeError.at(*((edit.place, fault) for fault in faults))
        return np.flatnonzero(is_own & np.isin(trips.id, edit.trips))

    def _name(self, edit: TripEdit) -> str:
        return self._timetable.name_of(edit.lines[0])

    def _has_no_span(self, edit: TripEdit) -> ChangeError:
        reason = (
            f"line {self._name(edit)} has too few trips then to tell its regular ones from its "
            "first and last. Widen between, or leave out keep_span."
        )
        return ChangeError.at((edit.place, reason))

    def _notes(self, edits: Sequence[TripEdit], revision: Revision) -> Iterator[Note]:
        """Warn of a line's edits that change trips outside the periods, or shift trains."""
        gone = self._trips[np.setdiff1d(revision.withdrawn, revision.added["published"])]
        changed = concatenated([gone, revision.added[revision.added["published"] == NEW]])
        if len(outside := changed[~self.in_a_period(changed)]):
            yield note("edited-trips-uncounted", lines=self._timetable.names_at(outside["line"]))
        is_shifted = any(edit.headway_min is None for edit in edits) and len(gone)
        if is_shifted and self._timetable.modes[gone["line"][0]] in ON_RAILS:
            yield note("shifted-trains-not-separated", lines=self._timetable.names_at(gone["line"]))
