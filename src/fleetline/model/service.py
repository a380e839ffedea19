"""A service as trips: a feed's own, the bands that replace some, and their vehicles' blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, sum_by
from fleetline.model.change import Change, PlanEdit
from fleetline.model.clock import format_clock
from fleetline.model.network import NOT_RUN
from fleetline.model.notes import Note
from fleetline.model.routes import Shapes, Ways
from fleetline.model.timetable import NEW, Timetable


class Band(NamedTuple):
    """Trips that follow each other at one headway in one direction, such as "every 15 from 06:00 to
    20:45"; or a run of uneven trips between such bands."""

    line: str
    direction: int  # 0 or 1
    # Series 0 passes the direction's busiest segment. The trips that do not pass it are series 1,
    # 2 and so on, whose bands may run at the same time as its own.
    series: int
    termini: tuple[str, str]  # by name, of the series' commonest pattern
    headway_min: float | None  # None for uneven trips
    starts_s: tuple[float, ...]  # when each trip leaves its first stop, in ascending order


class TripEdit(NamedTuple):
    """What a change with `between`, `shift_min` or `remove_trips` does to a two-way line's trips.
    Planning on the timetable makes its plans of these too."""

    lines: tuple[str, ...]  # the ids of a line and of any return line
    start_s: int  # It concerns the trips that start from this time, and before `end_s`.
    end_s: int
    headway_min: float | None = None  # None keeps the trips, and NOT_RUN removes them.
    shift_min: float = 0
    keep_span: bool = False
    trips: tuple[str, ...] = ()  # the ids of the only trips that it removes, if it names any
    place: str = ""  # where the user wrote it

    @classmethod
    def of(cls, change: Change, lines: tuple[str, ...], place: str) -> Self:
        headway_min = change.headway_min if change.line else NOT_RUN
        shift_min, keep_span = change.shift_min or 0, bool(change.keep_span)
        start_s, end_s = change.between_s
        trips = change.remove_trips or ()
        return cls(lines, start_s, end_s, headway_min, shift_min, keep_span, trips, place)

    def as_planned(self) -> PlanEdit:
        return PlanEdit(self.lines[0], self._as_change())

    def _as_change(self) -> Change:
        if self.trips:
            return Change(remove_trips=self.trips)
        between = format_clock(self.start_s / 60), format_clock(self.end_s / 60)
        if self.removes:
            return Change(remove_line=self.lines[0], between=between)
        return Change(
            line=self.lines[0],
            between=between,
            headway_min=self.headway_min,
            shift_min=self.shift_min or None,
            keep_span=self.keep_span or None,
        )

    @property
    def removes(self) -> bool:
        return self.headway_min == NOT_RUN

    def includes(self, start_s: Floats) -> Bools:
        return (self.start_s <= start_s) & (start_s < self.end_s)

    def overlaps(self, start_s: float, end_s: float) -> bool:
        return self.start_s < end_s and start_s < self.end_s

    def clashes_with(self, other: "TripEdit") -> bool:
        """Whether one of the two must be made on the trips that the other leaves."""
        if set(self.lines) == set(other.lines):
            return self.overlaps(other.start_s, other.end_s)
        return not set(self.lines).isdisjoint(other.lines)


class Retiming(NamedTuple):
    """How a line runs in one period, where that differs from its published trips."""

    period: int
    line: int  # its number in the timetable
    headway_min: float | None  # None where its trips keep their times
    vehicle_type: int
    offset_choice: int = 0  # an index into its band's possible offsets; 0 is the anchored one
    before_s: int = 0  # for how long its band also holds before the period, and after it
    after_s: int = 0


# All retimings of one two-way line, in the order of their periods.
Retimings: TypeAlias = tuple[Retiming, ...]


@dataclass(frozen=True, eq=False)
class Blocks:
    """Vehicle blocks, stored as a link from each trip to the one that its vehicle runs next."""

    next_trip: Ints  # -1 where the vehicle goes to the depot
    deadhead_s: Floats  # on the way to the next trip; 0 in an operator's block, which does not say


@dataclass(frozen=True, eq=False)
class FeedEdit:
    """How a timetable whose trips were edited comes from the feed as it was read."""

    as_read: Timetable
    withdrawn: Ints  # the trips of `as_read` that were taken out of their blocks
    template: Ints  # by trip of the edited timetable: the trip of `as_read` that it is or copies
    published: Ints  # the same, but NEW for a copy

    def after(self, earlier: "FeedEdit") -> "FeedEdit":
        """Return this edit and an earlier one as one. This one was made on the other's result."""
        withdrawn = np.union1d(earlier.withdrawn, earlier.published[self.withdrawn])
        return FeedEdit(
            earlier.as_read,
            withdrawn[withdrawn != NEW],
            earlier.template[self.template],
            np.append(earlier.published, NEW)[self.published],  # NEW indexes the last entry.
        )


@dataclass(frozen=True, eq=False)
class Published:
    """A feed's trips on a study's day, and those of the days around it that run near its periods.

    Where changes edit those trips, these are the edited ones, and plans start from
    them as they would from the feed's own.
    """

    timetable: Timetable
    span_s: tuple[int, int]  # what it was read for, which covers all the periods
    day_starts_s: Mapping[int, int]  # of the service days around the date, as clocks may change
    blocks: Blocks | None = None  # set once the trips that have no block have been chained
    edit: FeedEdit | None = None
    # By line, as the blocks show them over all the periods, so that no period's edge matters.
    layovers_min: Mapping[str, float] = field(default_factory=dict)
    # The lines whose routes were changed, each with the numbers of its new `calls`.
    new_routes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    shapes: Shapes | None = None

    @cached_property
    def ways(self) -> Ways:
        """The shape of each segment that has one."""
        return self.shapes.ways(self.timetable) if self.shapes else {}


def whole_day(timetable: Timetable, feed: Published | None) -> Timetable:
    """Return the trips in service of the whole day.

    Trips of the service days before and after are included only if they run during the study.
    """
    kept = timetable.in_service
    if feed:
        kept = kept & ((timetable.trips.day == 0) | timetable.under_way(*feed.span_s))
    return replace(timetable, trips=timetable.trips.take(kept))


@dataclass(frozen=True, eq=False)
class Service:
    """The trips and blocks of today, of some changes or of a plan. The report, the export and the
    followed passengers all read the same one."""

    timetable: Timetable  # the trips that stay and the new ones, each with its vehicle as `block`
    next_trip: Ints  # by trip: the one that its vehicle runs next, or -1 if it goes to the depot
    deadhead_s: Floats  # by trip: the deadhead that follows it at once, as estimated
    template: Ints  # by trip: the `published` number of its template trip, or NEW if it has none
    reblocked: Bools  # the published trips that no longer run in the operator's block
    # The timetable again. Where no feed says what runs after the periods, their headways continue
    # in it, so that passengers who set out late can finish their journeys.
    continued: Timetable
    replaced: Ints  # the `published` numbers of the trips that no longer run
    vehicles: int  # the most that are out at once in the periods
    span_s: tuple[int, int]  # from the start of the first period to the end of the last
    bands: Sequence[Band]  # of the whole service day
    notes: Sequence[Note]

    @property
    def until_s(self) -> Floats:
        """The start of each trip's next, or its own end if its vehicle goes to the depot."""
        timetable = self.timetable
        return np.where(
            self.next_trip >= 0, timetable.trips.start_s[self.next_trip], timetable.end_s
        )

    def revenue_service(self, span_s: tuple[int, int]) -> tuple[Floats, Floats]:
        """Return the revenue hours and km within a span, by the timetable's line. They are those
        of the trips that passengers may ride, and of the layovers after them."""
        timetable = self.timetable
        trips, end_s = timetable.trips, timetable.end_s

        def within_s(from_s: Floats, until_s: Floats) -> Floats:
            seconds: Floats = (np.clip(until_s, *span_s) - np.clip(from_s, *span_s)).clip(0)
            return seconds * timetable.in_service

        on_trip_s = within_s(trips.start_s, np.minimum(end_s, self.until_s))
        hours = (on_trip_s + within_s(end_s + self.deadhead_s, self.until_s)) / 3_600
        km = np.array([calls.km[1:].sum() for calls in timetable.calls])[trips.calls]
        km *= within_s(trips.start_s, end_s) / np.maximum(end_s - trips.start_s, 1e-9)
        count = len(timetable.lines)
        return sum_by(trips.line, hours, count), sum_by(trips.line, km, count)

    @property
    def is_changed(self) -> Bools:
        """Whether each trip is new, or has another block than the operator's."""
        changed: Bools = (self.timetable.trips.published == NEW) | self.reblocked
        return changed

    @property
    def is_as_published(self) -> bool:
        """Whether it has just the feed's trips, in the feed's blocks."""
        return not (len(self.replaced) or self.is_changed.any())
