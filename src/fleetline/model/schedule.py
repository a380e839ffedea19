"""A plan as trips: which lines get new trips, the trips themselves, and their vehicles' blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.notes import Note
from fleetline.model.timetable import Timetable


class Retiming(NamedTuple):
    """How a line runs in one period, where that differs from its published trips."""

    period: int
    line: int  # its number in the timetable
    headway_min: float
    vehicle_type: int
    offset_choice: int = 0  # an index into the line's possible offsets; 0 is the anchored one
    before_s: int = 0  # the margin for which the headway also holds before the period
    after_s: int = 0  # and the margin after it


# All retimings of one two-way line, in the order of their periods.
Retimings: TypeAlias = tuple[Retiming, ...]


@dataclass(frozen=True, eq=False)
class Blocks:
    """Vehicle blocks, stored as a link from each trip to the one that its vehicle runs next."""

    next_trip: Ints  # -1 where the vehicle goes to the depot
    deadhead_s: Floats  # on the way to the next trip; 0 in an operator's block, which does not say


@dataclass(frozen=True, eq=False)
class FeedEdit:
    """How a timetable in which lines have new spans comes from the feed as it was read."""

    as_read: Timetable
    withdrawn: Ints  # the trips of `as_read` that were taken out of their blocks
    template: Ints  # by trip of the edited timetable: the trip of `as_read` that it is or copies
    published: Ints  # the same, but NEW for a copy


@dataclass(frozen=True, eq=False)
class Published:
    """A feed's trips, from some hours before a study's periods to the end of the day's service.

    Where changes give lines new spans, these are the trips with those spans, and plans start from
    them as they would from the feed's own.
    """

    timetable: Timetable
    span_s: tuple[int, int]  # what it was read for, which covers all the periods
    day_starts_s: Mapping[int, int]  # of the service days around the date, as clocks may change
    blocks: Blocks | None = None  # set once the trips that have no block have been chained
    edit: FeedEdit | None = None
    earlier: Timetable | None = None  # the day's trips before those, which only line pages show


@dataclass(frozen=True, eq=False)
class Schedule:
    """A plan's finished timetable and blocks, to export and to follow passengers through."""

    timetable: Timetable  # the trips that stay and the new ones, each with its vehicle as `block`
    deadhead_s: Floats  # by trip: the deadhead before it
    template: Ints  # by trip: the `published` number of its template trip, or NEW if it has none
    reblocked: Bools  # the published trips that no longer run in the operator's block
    # The timetable again. Where no feed says what runs after the periods, their headways continue
    # in it, so that passengers who set out late can finish their journeys.
    continued: Timetable
    replaced: Ints  # the `published` numbers of the trips that no longer run
    vehicles: int  # the most that are out at once in the periods
    span_s: tuple[int, int]  # from the start of the first period to the end of the last
    notes: Sequence[Note]
