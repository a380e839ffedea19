"""Give a feed's lines new spans.

Trips that start outside a span go. Where a span is longer than today's, each of the line's series
runs on to it, as it runs at that end of the day.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fleetline.errors import ChangeError
from fleetline.model.arrays import Bools, Floats, Ints, is_among
from fleetline.model.clock import DAY_S, format_clock
from fleetline.model.modes import ON_RAILS
from fleetline.model.network import Span
from fleetline.model.notes import Note, note
from fleetline.service import tuning
from fleetline.service.bands.departures import BandSeries
from fleetline.service.edits import Edited, FeedEditor
from fleetline.service.lines.departure_times import DepartureTimes
from fleetline.service.revisions import Revision
from fleetline.service.vehicles.trip_table import (
    TripTable,
    concatenated,
)

# Times are multiplied by one of these, so that the same code serves both ends of the day.
_EARLIER, _LATER = -1, 1


class NewSpan(NamedTuple):
    """The span that changes give one line."""

    both_ways: tuple[str, ...]  # the id of the line that a change names, and of any return line
    by_period: tuple[Span, ...]
    headway_min: float | None  # if a change gives one along with the span
    place: str  # where the user wrote it
    entry: int  # the number of the last change that gives it


class SpanEditor(FeedEditor):
    def with_spans(self, spans: Mapping[str, NewSpan]) -> Edited:
        """Return the feed with the spans of some of its lines changed."""
        withdrawn: list[Ints] = []
        added: list[TripTable] = []
        notes: list[Note] = []
        for line, span in spans.items():
            cut = self._cut(line, span)
            copies = concatenated([self._copies(line, span, way) for way in (_EARLIER, _LATER)])
            revision = self._rejoined(line, Revision(cut, copies))
            withdrawn.append(revision.withdrawn)
            added.append(revision.added)
            notes += self._notes(line, self._trips[cut], copies)
        revision = Revision(np.concatenate(withdrawn), concatenated(added))
        return Edited(self._revised(revision), frozenset(spans), notes)

    def _cut(self, line: str, span: NewSpan) -> Ints:
        """Return the rows of the trips that start outside the span. A trip of another service day
        counts by that day's clock, and only if it runs in a period."""
        rows = self.rows(line)
        trips, day = self._trips[rows], self._timetable.trips.day[rows]
        day_starts_s = [self.feed.day_starts_s[each] for each in day.tolist()]
        on_its_day_s = trips["start_s"] - day_starts_s
        is_outside = np.array([~each.includes(on_its_day_s) for each in span.by_period])
        is_cut = self._is_agreed(is_outside, trips["start_s"])
        cut: Ints = rows[is_cut & ((day == 0) | self.in_a_period(trips))]
        return cut

    def _is_agreed(self, by_period: Bools, times_s: Floats) -> Bools:
        """Reduce flags by `[period, time]` to one for each time. The period that has the time
        decides. For a time outside all periods, those on either side of it must both be set."""
        starts_s, ends_s = self._periods_s.T
        before = np.maximum(np.searchsorted(starts_s, times_s, "right") - 1, 0)
        after = np.minimum(np.searchsorted(ends_s, times_s, "right"), len(ends_s) - 1)
        columns = np.arange(len(times_s))
        agreed: Bools = by_period[before, columns] & by_period[after, columns]
        return agreed

    def _copies(self, line: str, span: NewSpan, sign: int) -> TripTable:
        """Return the trips with which a line runs on to one end of the span."""
        ends_s = [each.last_s if sign == _LATER else each.first_s for each in span.by_period]
        until_s = max((sign * end_s for end_s in ends_s if math.isfinite(end_s)), default=-math.inf)
        both_ways = self._trips[np.concatenate([*map(self._days_rows, span.both_ways)])]
        todays_end_s = (sign * both_ways["start_s"]).max(initial=-math.inf)
        copies = concatenated([])
        if until_s <= todays_end_s or not len(rows := self._days_rows(line)):
            return copies
        longest_trip_s = (both_ways["end_s"] - both_ways["start_s"]).max(initial=0)
        # The line's branches are read from the trips at that end of the day, in both directions.
        nearest_s = self._trips["start_s"][rows][::sign][-2 * tuning.NEAREST_TRIPS :]
        at_that_end = self._line_between(line, nearest_s.min(), nearest_s.max() + 1, fills=True)
        for series in at_that_end.series:
            times_s = np.unique(series.published_s[is_among(series.published_rows, rows)])[::sign]
            # A direction that ends long before the other, as on a peak service, does not run on.
            ended_s = todays_end_s - longest_trip_s - tuning.LONGEST_USUAL_GAP_S
            if not len(times_s) or sign * times_s[-1] < ended_s:
                continue
            gap_s = self._gap_s(line, span, series, times_s, sign * until_s)
            times_s = np.sort(sign * np.arange(sign * times_s[-1] + gap_s, until_s + 0.5, gap_s))
            trips = series.extra_trips(times_s, gap_s, copies)
            is_asked = np.array([each.includes(trips["start_s"]) for each in span.by_period])
            is_asked &= np.isfinite(ends_s)[:, None]
            copies = concatenated([copies, trips[self._is_agreed(is_asked, trips["start_s"])]])
        return copies

    def _gap_s(
        self, line: str, span: NewSpan, series: BandSeries, times_s: Floats, until_s: float
    ) -> float:
        """Return the gap at which a series runs on from the last of `times_s`: that of the change's
        own headway, or else the usual gap of its nearest trips."""
        if span.headway_min:
            return round(series.gap_s(span.headway_min))
        nearest = DepartureTimes(np.sort(times_s[-tuning.NEAREST_TRIPS :]), (-DAY_S, 3 * DAY_S))
        if nearest.has_series:
            return nearest.usual_gap_s
        reason = (
            f"line {self._timetable.name_of(line)} has too few trips to show a headway at which "
            f"it could run on to {format_clock(until_s / 60)}. Give headway_min in the same change."
        )
        raise ChangeError.at((span.place, reason))

    def _notes(self, line: str, cut: TripTable, copies: TripTable) -> Iterator[Note]:
        """Warn of a span that does nothing, changes trips outside the periods, or adds trains."""
        lines = {line: self._timetable.name_of(line)}
        if not len(cut) and not len(copies):
            yield note("span-changes-nothing", lines=lines)
        for are_added, trips in ((False, cut), (True, copies)):
            if outside := int((~self.in_a_period(trips)).sum()):
                yield note("span-trips-uncounted", lines=lines, trips=outside, are_added=are_added)
        if len(copies) and self._timetable.modes[copies["line"][0]] in ON_RAILS:
            yield note("span-trains-not-separated", lines=lines)
