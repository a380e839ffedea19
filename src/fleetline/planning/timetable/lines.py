"""Turn some edits of one two-way line into its trips, with all that the search needs to know."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from fleetline.errors import ChangeError
from fleetline.model.arrays import Bools, Ints, components, is_among
from fleetline.model.network import Line
from fleetline.model.scenario import Scenario
from fleetline.model.service import TripEdit
from fleetline.model.timetable import NEW, NO_BLOCK
from fleetline.passengers.judge.steps import Run, Template, runs_of
from fleetline.passengers.timetable.rides import is_ring
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.riders import Estimate, Loads, Riders
from fleetline.planning.timetable.standards import Bounds, Standards
from fleetline.service.revisions import Revision, combined, revised
from fleetline.service.trip_edits import TripEditor
from fleetline.service.vehicles.trip_table import TripTable, concatenated

Edits: TypeAlias = tuple[TripEdit, ...]  # of one line, in the order of the clock


@dataclass(frozen=True, eq=False)
class Variant:
    """One way to run a two-way line all day."""

    edits: Edits
    revision: Revision  # with any edits that the scenario makes in the same round
    trips: TripTable
    runs: frozenset[Run]
    blemishes: int  # These two are counted from today's.
    uneven_gaps: int
    riders: Estimate


class LineSetting(NamedTuple):
    """What the study says of a two-way line."""

    ids: tuple[str, ...]
    given: Sequence[TripEdit]  # the scenario's edits of it, in the round that the plan joins
    free_s: Sequence[tuple[int, int]]  # the stretches of time in which a plan may edit it
    is_held: bool  # whether the scenario's own changes leave it none
    by_period: Sequence[Sequence[Line]]
    bounds: Sequence[Bounds]


class PlannedLine:
    """A two-way line whose trips a plan may edit. `start` is its variant with no edit."""

    def __init__(
        self,
        setting: LineSetting,
        editor: TripEditor,
        periods: Sequence[Scenario],
        judged_line: Ints,
        loads: Loads,
        *,
        may_shift: bool,
    ) -> None:
        """`judged_line` turns the editor's numbers of the lines into the judge's."""
        self.may_shift = may_shift
        self.ids, self.free_s, self._given = setting.ids, setting.free_s, setting.given
        self.is_held = setting.is_held
        self.editor, self._judged_line = editor, judged_line
        self._published = published = editor.scheduler.published
        self._rows = np.concatenate([*map(editor.rows, self.ids)])
        own = published.trips[self._rows]
        used = np.unique(own["calls"])
        numbers = zip(judged_line[own["line"]].tolist(), own["calls"].tolist(), strict=True)
        self.templates: set[Template] = set(numbers)
        self.name = published.timetable.name_of(self.ids[0])
        self._has_ring = any(is_ring(published.timetable, published.calls[i].stops) for i in used)
        self.riders = Riders(loads, published.calls, used, periods[0].settings.period.span_s[0])
        running = [(p, lines) for p, lines in zip(periods, setting.by_period, strict=True) if lines]
        self._limit_from_s = np.array([period.settings.period.span_s[0] for period, _ in running])
        self._limits = np.array([min(line.limit for line in lines) for _, lines in running])
        self._load_cv = max(line.load_cv for _, lines in running for line in lines)

        revision = self._revision(())
        trips = self._trips(revision)
        self.standards = Standards(editor, self.ids, trips, setting.bounds)
        self.start = self._described((), revision, trips)
        self._made = lru_cache(tuning.CACHED_VARIANTS)(self._make)

    @cached_property
    def independent_set(self) -> int:
        return int(
            self.editor.scheduler.independent_set[self._published.trips["line"][self._rows[0]]]
        )

    def variant(self, edits: Edits) -> Variant | None:
        """Return the line with some edits, or None if they cannot be made or break a standard."""
        return self._made(edits) if edits else self.start

    def alone(self, edit: TripEdit) -> Variant:
        """Return the line with just one edit, which may meet the standards only among others."""
        revision = self._revision((edit,))
        return self._described((edit,), revision, self._trips(revision))

    def is_free(self, start_s: float, end_s: float) -> bool:
        return any(from_s <= start_s and end_s <= until_s for from_s, until_s in self.free_s)

    def _make(self, edits: Edits) -> Variant | None:
        try:
            revision = self._revision(edits)
        except ChangeError:
            return None
        trips = self._trips(revision)
        if not self._changes_only_free_trips(trips) or not self.standards.are_met(trips, edits):
            return None
        return self._described(edits, revision, trips)

    def _revision(self, edits: Edits) -> Revision:
        every = [*self._given, *edits]
        return self.editor.revision(every) if every else combined([])

    def _trips(self, revision: Revision) -> TripTable:
        staying = self._published.trips[self._rows[~is_among(self._rows, revision.withdrawn)]]
        trips = concatenated([staying, revision.added])
        return trips[np.argsort(trips["start_s"], kind="stable")]

    def _changes_only_free_trips(self, trips: TripTable) -> bool:
        """A band may add a trip just outside its own time, to join the trips beside it."""
        was, now = (each["start_s"][~self._is_free(each)] for each in (self.start.trips, trips))
        return np.array_equal(was, now)

    def _is_free(self, trips: TripTable) -> Bools:
        return np.asarray(
            np.searchsorted(np.ravel(self.free_s), trips["start_s"], "right") % 2 == 1
        )

    def _described(self, edits: Edits, revision: Revision, trips: TripTable) -> Variant:
        period = np.maximum(self._limit_from_s.searchsorted(trips["start_s"], "right") - 1, 0)
        return Variant(
            edits,
            revision,
            trips,
            frozenset(self._runs(revision, trips)),
            self.standards.blemishes(trips),
            self.standards.uneven_gaps(trips),
            self.riders.estimate(trips, self._limits[period], self._load_cv),
        )

    def _runs(self, revision: Revision, trips: TripTable) -> set[Run]:
        """Passengers sit through a ring's terminus only where its block goes on to the next lap."""
        if not self._has_ring:
            columns = self._judged_line[trips["line"]], trips["calls"], trips["start_s"]
            return {(trip,) for trip in zip(*(column.tolist() for column in columns), strict=True)}
        builder = self.editor.scheduler.block_builder
        every, blocks = builder.whole_service(revision.withdrawn, revision.added)
        is_own = is_among(every["line"], trips["line"]) & every["in_service"]
        following = np.where(np.append(is_own, False)[blocks.next_trip], blocks.next_trip, -1)
        linked = np.flatnonzero(is_own & (following >= 0))
        block = components(linked, following[linked], len(every), "weak")
        laps = revised(self._published.timetable, every[is_own])
        is_new = every["published"] == NEW
        is_relinked = (following >= 0) & (is_new | is_new[following])
        rows = replace(
            laps.trips,
            line=self._judged_line[laps.trips.line],
            block=np.where(every["has_block"], block, NO_BLOCK)[is_own],
            linked_s=np.where(
                is_relinked[is_own], every["start_s"][following[is_own]], laps.trips.linked_s
            ),
        )
        used, numbers = np.unique(rows.calls, return_inverse=True)
        calls = [self._published.calls[i] for i in used.tolist()]
        runs = runs_of(replace(laps, calls=calls, trips=replace(rows, calls=numbers)))
        return {tuple((line, int(used[i]), at_s) for line, i, at_s in run) for run in runs}
