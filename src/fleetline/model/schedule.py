"""A service as trips, and the vehicles that run them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.timetable import Timetable


class LineChange(NamedTuple):
    """How a line runs in one period, where that is not as published."""

    period: int
    line: int  # of the timetable
    headway_min: float
    vehicle_type: int
    phases: int = 0  # which of the ways to time its series; the first is the anchored one
    before_s: int = 0  # for which the headway holds before the period, to ease the change-over
    after_s: int = 0


# The changes to one line, or to two that mirror each other, period after period.
Changes: TypeAlias = tuple[LineChange, ...]


@dataclass(frozen=True, eq=False)
class Blocks:
    """By trip: what its vehicle does next."""

    next_trip: Ints  # -1 where it goes to the depot
    deadhead_s: Floats  # on its way there; 0 where the operator's block does not say


@dataclass(frozen=True, eq=False)
class Published:
    """A feed's trips from some hours before a study's periods to the end of the day's service."""

    timetable: Timetable
    span_s: tuple[int, int]  # of those periods
    blocks: Blocks | None = None  # once the trips that have no block have been chained


@dataclass(frozen=True, eq=False)
class Schedule:
    timetable: Timetable  # the trips that stay and the new ones, each with its vehicle as `block`
    deadhead_s: Floats  # by trip: before it
    model: Ints  # by trip: the `published` number of the one that it is or copies; or NEW
    reblocked: Bools  # the published trips that no longer run in the operator's block
    going_on: Timetable  # the same; but where no feed says what runs afterwards, its headways go on
    replaced: Ints  # the `published` numbers of the trips that gave way
    vehicles: int  # the most that are out at once in the periods
    span_s: tuple[int, int]  # of the periods
    warnings: Sequence[str]
