"""Change the routes of a feed's trips, and block those trips again."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.errors import ChangeError, InputError
from fleetline.model.arrays import Bools, Ints
from fleetline.model.change import Change
from fleetline.model.modes import ON_RAILS
from fleetline.model.notes import Note, note
from fleetline.model.routes import NewSegment, StopPair
from fleetline.model.scenario import Scenario
from fleetline.model.service import Published
from fleetline.model.timetable import BY_CALL
from fleetline.service.edits import Edited, FeedEditor
from fleetline.service.revisions import Revision, combined
from fleetline.service.routes.rerouting import Rerouting, RunningTimes, ridden_stops
from fleetline.service.vehicles.trip_table import shifted_copies


class RouteEdit(NamedTuple):
    change: Change
    lines: tuple[str, ...]  # the ids of its line and of any return line
    place: str  # where the user wrote it


def with_new_routes(
    periods: Sequence[Scenario], feed: Published, edits: Sequence[RouteEdit]
) -> Edited:
    """Make the edits in turn, each on the routes that the earlier ones leave."""
    routes = _NewRoutes(periods, feed)
    for edit in edits:
        try:
            routes.make(edit)
        except InputError as error:
            raise ChangeError.at((edit.place, str(error))) from None
    return _RouteEditor(periods, routes).edited()


class _NewRoutes:
    """The calls and the start that each of a feed's trips has after the edits so far."""

    def __init__(self, periods: Sequence[Scenario], feed: Published) -> None:
        self._periods, self._feed = periods, feed
        self._timetable = timetable = feed.timetable.with_stops_of(periods[0].network.places)
        self._calls = list(timetable.calls)
        self._times: dict[tuple[str, ...], RunningTimes] = {}
        self.calls_of = timetable.trips.calls.astype(np.int64)
        self.later_s = np.zeros(len(timetable.trips))
        self.is_gone = np.zeros(len(timetable.trips), np.bool_)

    def make(self, edit: RouteEdit) -> None:
        timetable = self._timetable
        numbers = [timetable.lines.index(line) for line in edit.lines]
        of_line = np.isin(timetable.trips.line, numbers) & timetable.in_service & ~self.is_gone
        if not len(rows := np.flatnonzero(of_line & self._holds(edit.change))):
            raise InputError(f"line {edit.change.line} has no trip then. Name other periods.")
        times = RunningTimes(timetable.places, self._periods[0], timetable.modes[numbers[0]])
        times = self._times.setdefault(tuple(sorted(edit.lines)), times)
        trips = Counter(ridden_stops(self._calls[i]) for i in self.calls_of[rows].tolist())
        self._reroute(rows, Rerouting(edit.change, times, trips))

    def _holds(self, change: Change) -> Bools:
        """Mark the trips of the scenario's own day, and those of other days that run in a period.
        If the change names periods, mark the trips that start in those."""
        timetable, start_s = self._timetable, self._timetable.trips.start_s
        spans_s = [p.settings.period.span_s for p in self._periods if change.holds_in(p.name)]
        if change.periods:
            return np.asarray(np.any([(a <= start_s) & (start_s < b) for a, b in spans_s], axis=0))
        under_way = np.any([timetable.under_way(*span_s) for span_s in spans_s], axis=0)
        return np.asarray((timetable.trips.day == 0) | under_way)

    def _reroute(self, rows: Ints, rerouting: Rerouting) -> None:
        numbers: dict[bytes, int] = {}  # Trips that differ only in their start share their calls.
        for row in rows.tolist():
            calls = self._calls[self.calls_of[row]]
            start_s = self._timetable.trips.start_s[row] + self.later_s[row]
            if not (rerouted := rerouting.of_trip(calls, start_s)):
                self.is_gone[row] = True
            elif (new := rerouted[0]) is not calls:
                key = b"".join(getattr(new, name).tobytes() for name in BY_CALL)
                if numbers.setdefault(key, len(self._calls)) == len(self._calls):
                    self._calls.append(new)
                self.calls_of[row] = numbers[key]
                self.later_s[row] += rerouted[1]

    @property
    def is_changed(self) -> Bools:
        changed: Bools = (self.calls_of != self._timetable.trips.calls) | self.is_gone
        return changed

    @property
    def feed(self) -> Published:
        """The feed with the new stops and calls, which none of its trips has yet."""
        timetable = self._timetable
        new_calls: dict[str, set[int]] = defaultdict(set)
        for row in np.flatnonzero(self.is_changed).tolist():
            new_calls[timetable.lines[timetable.trips.line[row]]].add(int(self.calls_of[row]))
        return replace(
            self._feed,
            timetable=replace(timetable, calls=self._calls),
            new_routes={line: tuple(sorted(calls)) for line, calls in new_calls.items()},
        )

    def settled(self) -> tuple[dict[StopPair, NewSegment], list[Note]]:
        """Return the new segments that some trip still has, and the notes on their times."""
        timetable = self._timetable
        segments: dict[StopPair, NewSegment] = {}
        notes: list[Note] = []
        for lines, times in self._times.items():
            numbers = [timetable.lines.index(line) for line in lines]
            running = np.isin(timetable.trips.line, numbers) & ~self.is_gone
            times.keep_only(self._calls[i].stops for i in np.unique(self.calls_of[running]))
            segments |= times.segments
            notes += times.notes(timetable.names_at(numbers))
        return segments, notes


class _RouteEditor(FeedEditor):
    """Puts the rerouted trips in place of the feed's."""

    def __init__(self, periods: Sequence[Scenario], routes: _NewRoutes) -> None:
        super().__init__(periods, routes.feed)
        self._routes = routes

    def edited(self) -> Edited:
        segments, notes = self._routes.settled()
        revisions = []
        for lines in sorted(
            {self.scheduler.both_ways(self._timetable.lines.index(n)) for n in self.feed.new_routes}
        ):
            revisions.append(self._revision(lines))
            notes += self._notes(lines, revisions[-1])
        feed = self._revised(combined(revisions))
        return Edited(feed, frozenset(feed.new_routes), notes, segments)

    def _revision(self, lines: Sequence[str]) -> Revision:
        routes, published = self._routes, self.scheduler.published
        rows = np.concatenate([self.rows(line) for line in lines])
        rows = rows[routes.is_changed[rows]]
        running = rows[~routes.is_gone[rows]]
        trips = shifted_copies(self._trips[running], routes.later_s[running])
        for calls in np.unique(routes.calls_of[running]).tolist():
            published.set_calls(trips, np.flatnonzero(routes.calls_of[running] == calls), calls)
        following = self.scheduler.block_builder.published_blocks.next_trip[running]
        left_s = (self._trips["start_s"] + routes.later_s)[following] - trips["end_s"]
        left_s = np.where(following < 0, np.inf, np.maximum(left_s, self._least_layover_s(lines)))
        trips["layover_s"] = np.minimum(trips["layover_s"], left_s)
        revision = Revision(rows, trips)
        for line in lines:
            revision = self._rejoined(line, revision)
        return revision

    def _least_layover_s(self, lines: Sequence[str]) -> float:
        """A longer route first uses up the time that vehicles stand today, down to
        `network.layover_min`, but no more of it than it needs. A layover that the scenario gives a
        line itself stays whole."""
        periods = self.scheduler.periods
        given_min = [
            line.layover_min
            for period in periods
            for line in period.network.lines
            if line.id in lines and line.published
            if abs(line.layover_min - line.published.layover_min) > 0.01
        ]
        return 60 * max(given_min, default=periods[0].settings.network.layover_min)

    def _notes(self, lines: Sequence[str], revision: Revision) -> Iterator[Note]:
        """Say if a new route takes more vehicles: at the peak, or for most of the line's day."""
        scheduler, numbers = self.scheduler, [self._timetable.lines.index(line) for line in lines]
        names = self._timetable.names_at(numbers)
        difference = scheduler.block_builder.difference(revision.withdrawn, revision.added)
        today = scheduler.block_builder.as_published
        if (more := scheduler.counter.more_vehicles(today, difference, numbers)) > 0:
            yield note("route-takes-vehicles", lines=names, vehicles=more)
        if self._timetable.modes[numbers[0]] in ON_RAILS:
            yield note("rerouted-trains-not-separated", lines=names)
