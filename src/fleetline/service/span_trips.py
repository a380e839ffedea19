"""Edit a feed's trips so that lines have new spans.

Trips that start outside a span go. Where a span is longer than today's, each direction runs on to
it with copies of its nearest trips. The blocks are mended around both.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.errors import ChangeError
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.clock import format_clock
from fleetline.model.directions import directions
from fleetline.model.modes import ON_RAILS
from fleetline.model.network import Span
from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.model.schedule import FeedEdit, Published
from fleetline.model.timetable import NEW, NO_BLOCK
from fleetline.service import tuning
from fleetline.service.scheduler import Scheduler
from fleetline.service.vehicles.trip_table import (
    LONGEST_LAYOVER_S,
    TripTable,
    concatenated,
    shifted_copies,
)

# Times are multiplied by one of these, so that the same code serves both ends of the day.
_EARLIER, _LATER = -1, 1


class NewSpan(NamedTuple):
    """The span that changes give one line."""

    both_ways: tuple[str, ...]  # the id of the line that a change names, and of any return line
    by_period: tuple[Span, ...]
    headway_min: float | None  # if a change gives one along with the span
    place: str  # where the user wrote it


class SpanEditor:
    """Edits the feed that some periods share, as they were read."""

    def __init__(self, periods: Sequence[Scenario]) -> None:
        assert periods[0].published
        self._feed = periods[0].published
        self._scheduler = Scheduler(periods)
        self._timetable = self._scheduler.published.timetable
        self._trips = self._scheduler.published.trips
        self._periods_s = np.array([period.settings.period.span_s for period in periods])

    def edited(self, spans: Mapping[str, NewSpan]) -> tuple[Published, list[Note]]:
        """Return the feed with the spans of some of its lines changed, and any notes."""
        withdrawn: list[Ints] = []
        added: list[TripTable] = []
        notes: list[Note] = []
        for line, span in spans.items():
            cut = self._cut(line, span)
            copies = concatenated(
                [*self._copies(line, span, _EARLIER), *self._copies(line, span, _LATER)]
            )
            rejoined = np.setdiff1d(self._loose_ends(line, copies), cut)
            again = self._trips[rejoined]
            # A row of frequencies.txt cannot be given a block, so its departures become new trips.
            again["published"][~np.isnan(self._timetable.trips.headway_s[rejoined])] = NEW
            withdrawn += [cut, rejoined]
            added += [copies, again]
            notes += self._notes(line, self._trips[cut], copies)
        return self._with_trips(np.concatenate(withdrawn), concatenated(added)), notes

    def _rows(self, line: str) -> Ints:
        return self._scheduler.published.rows_of_line[self._timetable.lines.index(line)]

    def _days_rows(self, line: str) -> Ints:
        """Return the rows of a line's trips that belong to the scenario's own service day."""
        rows = self._rows(line)
        of_the_day: Ints = rows[self._timetable.trips.day[rows] == 0]
        return of_the_day

    def _cut(self, line: str, span: NewSpan) -> Ints:
        """Return the rows of the trips that start outside the span. A trip of another service day
        counts by that day's clock, and only if it runs in a period."""
        rows = self._rows(line)
        trips, day = self._trips[rows], self._timetable.trips.day[rows]
        day_starts_s = [self._feed.day_starts_s[each] for each in day.tolist()]
        on_its_day_s = trips["start_s"] - day_starts_s
        is_outside = np.array([~each.includes(on_its_day_s) for each in span.by_period])
        is_cut = self._is_agreed(is_outside, trips["start_s"])
        cut: Ints = rows[is_cut & ((day == 0) | self._in_a_period(trips))]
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

    def _in_a_period(self, trips: TripTable) -> Bools:
        starts_s, ends_s = self._periods_s.T[:, :, None]
        return np.asarray(((trips["start_s"] < ends_s) & (trips["end_s"] > starts_s)).any(axis=0))

    def _copies(self, line: str, span: NewSpan, sign: int) -> Iterator[TripTable]:
        """Yield the trips with which each direction runs on to one end of the span."""
        ends_s = [each.last_s if sign == _LATER else each.first_s for each in span.by_period]
        until_s = max((sign * end_s for end_s in ends_s if math.isfinite(end_s)), default=-math.inf)
        both_ways = self._trips[np.concatenate([*map(self._days_rows, span.both_ways)])]
        todays_end_s = (sign * both_ways["start_s"]).max(initial=-math.inf)
        if until_s <= todays_end_s:
            return
        longest_trip_s = (both_ways["end_s"] - both_ways["start_s"]).max(initial=0)
        for trips in self._by_direction(line):
            trips = trips[::sign]
            from_s = sign * trips["start_s"][-1]
            # A direction that ends long before the other, as on a peak service, does not run on.
            if from_s < todays_end_s - longest_trip_s - tuning.LONGEST_USUAL_GAP_S:
                continue
            gap_s = self._gap_s(line, span, trips, sign * until_s)
            times_s = sign * np.arange(from_s + gap_s, until_s + 0.5, gap_s)
            is_asked = np.array([each.includes(times_s) for each in span.by_period])
            is_asked &= np.isfinite(ends_s)[:, None]
            templates = self._taking_turns(trips)
            templates = templates[np.arange(len(times_s)) % len(templates)]
            copies = shifted_copies(templates, times_s - templates["start_s"])
            yield copies[self._is_agreed(is_asked, times_s)]

    def _by_direction(self, line: str) -> list[TripTable]:
        trips = self._trips[self._days_rows(line)]
        stops = [tuple(self._timetable.calls[i].stops.tolist()) for i in trips["calls"].tolist()]
        ways = list(zip(stops, trips["direction"].tolist(), strict=True))
        distinct = [way for way, _ in Counter(ways).most_common()]
        patterns = [np.array(way_stops) for way_stops, _ in distinct]
        labels = [None if label < 0 else str(label) for _, label in distinct]
        of_distinct = directions(self._timetable.places, patterns, labels)
        found = np.array([of_distinct[distinct.index(way)] for way in ways])
        return [trips[found == direction] for direction in np.unique(found)]

    def _gap_s(self, line: str, span: NewSpan, trips: TripTable, until_s: float) -> float:
        """Return the gap at which a direction runs on from the last of `trips`: the change's own
        headway, or else the usual gap in the period that is nearest to that trip."""
        if span.headway_min:
            return round(60 * span.headway_min)
        times_s = np.array([*dict.fromkeys(trips["start_s"].tolist())])
        starts_s, ends_s = self._periods_s.T
        nearest = np.maximum(starts_s - times_s[-1], times_s[-1] + 1 - ends_s).argmin()
        is_sampled = (starts_s[nearest] <= times_s) & (times_s < ends_s[nearest])
        if is_sampled.sum() < tuning.MIN_TRIPS_FOR_A_GAP:
            is_sampled = np.arange(len(times_s)) >= len(times_s) - tuning.NEAREST_TRIPS
        gaps_s = np.sort(np.abs(np.diff(times_s[is_sampled])))
        if is_sampled.sum() >= tuning.MIN_TRIPS_FOR_A_GAP:
            usual_s = float(gaps_s[(len(gaps_s) - 1) // 2])
            if usual_s <= tuning.LONGEST_USUAL_GAP_S:
                return usual_s
        reason = (
            f"line {self._timetable.name_of(line)} has too few trips to show a headway at which "
            f"it could run on to {format_clock(until_s / 60)}. Give headway_min in the same change."
        )
        raise ChangeError.at((span.place, reason))

    def _taking_turns(self, trips: TripTable) -> TripTable:
        """Return the trips to copy in turn: the last of each branch among the nearest trips. One
        whose stops no other has, such as a last run to the depot, is not copied."""
        nearest = trips[-tuning.NEAREST_TRIPS :]
        stops = [self._timetable.calls[i].stops.tobytes() for i in nearest["calls"].tolist()]
        counts = Counter(stops)
        last_of = {key: i for i, key in enumerate(stops) if counts[key] > 1}
        return nearest[sorted(last_of.values()) or [-1]]

    def _loose_ends(self, line: str, copies: TripTable) -> Ints:
        """Return the rows of the line's trips that end or start a block close to some copy, so
        that their vehicles can run the copies too."""
        rows = self._days_rows(line)
        trips = self._trips[rows]
        next_trip = self._scheduler.block_builder.published_blocks.next_trip

        def is_close(gaps_s: Floats) -> Bools:
            return np.asarray(((gaps_s >= 0) & (gaps_s <= LONGEST_LAYOVER_S)).any(axis=0))

        may_go_on = (next_trip[rows] < 0) & is_close(copies["start_s"][:, None] - trips["end_s"])
        may_follow = ~np.isin(rows, next_trip) & is_close(
            trips["start_s"] - copies["end_s"][:, None]
        )
        loose: Ints = rows[may_go_on | may_follow]
        return loose

    def _notes(self, line: str, cut: TripTable, copies: TripTable) -> Iterator[Note]:
        """Warn of a span that does nothing, changes trips outside the periods, or adds trains."""
        lines = {line: self._timetable.name_of(line)}
        if not len(cut) and not len(copies):
            yield note("span-changes-nothing", lines=lines)
        for are_added, trips in ((False, cut), (True, copies)):
            if outside := int((~self._in_a_period(trips)).sum()):
                yield note("span-trips-uncounted", lines=lines, trips=outside, are_added=are_added)
        if len(copies) and self._timetable.modes[copies["line"][0]] in ON_RAILS:
            yield note("span-trains-not-separated", lines=lines)

    def _with_trips(self, withdrawn: Ints, added: TripTable) -> Published:
        """Return the feed with some trips in place of others, all numbered and blocked anew."""
        as_read = self._feed.timetable
        trips, blocks = self._scheduler.block_builder.whole_service(withdrawn, added)
        is_copy = trips["published"] == NEW
        rows = as_read.trips.take(trips["template"])
        rows = replace(
            rows,
            start_s=trips["start_s"].copy(),
            block=np.where(is_copy, NO_BLOCK, rows.block),
            headway_s=np.where(is_copy, np.nan, rows.headway_s),
            window_start_s=np.where(is_copy, np.nan, rows.window_start_s),
            window_end_s=np.where(is_copy, np.nan, rows.window_end_s),
            is_exact=is_copy | rows.is_exact,
            published=np.arange(len(trips)),
        )
        edit = FeedEdit(as_read, withdrawn, trips["template"], trips["published"])
        return replace(self._feed, timetable=replace(as_read, trips=rows), blocks=blocks, edit=edit)
