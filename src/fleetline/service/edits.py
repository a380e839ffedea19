"""Edit a feed's trips as changes ask. An edit is a function from one service to another.

This has what all edits share. Bands, shifts and removals are in `trip_edits.py`, new spans in
`span_edits.py`, and new routes in `routes/trips.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.notes import Note
from fleetline.model.routes import NewSegment, StopPair
from fleetline.model.scenario import Scenario
from fleetline.model.service import FeedEdit, Published
from fleetline.model.timetable import NEW
from fleetline.service.bands.band import BandedLine
from fleetline.service.bands.line import BandTimes
from fleetline.service.revisions import Revision, revised
from fleetline.service.scheduler import Scheduler
from fleetline.service.vehicles.trip_table import (
    LONGEST_LAYOVER_S,
    TripTable,
    concatenated,
)


class Edited(NamedTuple):
    feed: Published
    lines: frozenset[str]  # the ids of those whose trips were edited
    notes: list[Note]
    new_segments: Mapping[StopPair, NewSegment] = {}


class FeedEditor:
    """Edits a feed that some periods share. It may have been edited before."""

    def __init__(self, periods: Sequence[Scenario], feed: Published) -> None:
        self.feed = feed
        self.scheduler = Scheduler([replace(period, published=feed) for period in periods])
        self._timetable = self.scheduler.published.timetable
        self._trips = self.scheduler.published.trips
        self._periods_s = np.array([period.settings.period.span_s for period in periods])

    def rows(self, line: str) -> Ints:
        return self.scheduler.published.rows_of_line[self._timetable.lines.index(line)]

    def _days_rows(self, line: str) -> Ints:
        """Return the rows of a line's trips that belong to the scenario's own service day."""
        rows = self.rows(line)
        of_the_day: Ints = rows[self._timetable.trips.day[rows] == 0]
        return of_the_day

    def in_a_period(self, trips: TripTable) -> Bools:
        starts_s, ends_s = self._periods_s.T[:, :, None]
        return np.asarray(((trips["start_s"] < ends_s) & (trips["end_s"] > starts_s)).any(axis=0))

    def _line_between(self, line: str, start_s: float, end_s: float, *, fills: bool) -> BandedLine:
        """Return a line between two times, on the nearest period's vehicles."""
        number, lines = self._timetable.lines.index(line), self.scheduler.reviser.lines
        starts_s, ends_s = self._periods_s.T
        away_s = np.maximum(starts_s - end_s, start_s - ends_s)
        period = min((k for k, each in lines if each == number), key=lambda k: away_s[k])
        times = BandTimes(round(start_s), round(end_s), earliest_s=round(start_s), fills=fills)
        return BandedLine(self.scheduler.published, lines[period, number], times)

    def _rejoined(self, line: str, revision: Revision) -> Revision:
        """Also withdraw the line's trips that end or start a block close to some added trip, and
        add them again, so that their vehicles can run the added trips too. Trips with no block are
        all chained afresh, as they will be when the exported feed is read."""
        rows = np.setdiff1d(self._days_rows(line), revision.withdrawn)
        trips, added = self._trips[rows], revision.added
        next_trip = self.scheduler.block_builder.published_blocks.next_trip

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
        before = self.feed.timetable
        withdrawn, added, _ = revision
        trips, blocks = self.scheduler.block_builder.whole_service(withdrawn, added)
        edit = FeedEdit(before, withdrawn, trips["template"], trips["published"])
        if self.feed.edit:
            edit = edit.after(self.feed.edit)
        return replace(self.feed, timetable=revised(before, trips), blocks=blocks, edit=edit)
