"""Who wants to travel where, slice by slice."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, hours_by, sum_by
from fleetline.model.notes import Note, note
from fleetline.model.observed import Observed


@dataclass(frozen=True, eq=False)
class Trips:
    """Trips an hour between different places, sorted by destination, origin and cohort.

    A cohort is a set of passengers with a matrix of their own: each fare group where the demand
    has a group column, and otherwise everyone.
    """

    origin: Ints
    destination: Ints
    cohort: Ints
    per_hour: Floats
    line: Ints | None = None  # the line that a row's passengers keep to, or ANY_LINE
    assumed: Floats | None = None  # the share of each row that `add_demand` gave it

    def take(self, rows: Ints | Bools) -> "Trips":
        line = None if self.line is None else self.line[rows]
        ends = self.origin[rows], self.destination[rows]
        assumed = None if self.assumed is None else self.assumed[rows]
        return Trips(*ends, self.cohort[rows], self.per_hour[rows], line, assumed)


@dataclass(frozen=True, eq=False)
class Totals:
    """What is known of a slice whose trips are yet to be estimated. All are for one hour."""

    entries: Floats  # by place
    exits: Floats
    counted: Observed | None = None  # boardings that the trips must make, transfers included


class DayTrips(NamedTuple):
    """The trips that were estimated for a whole day, and what they board at their origins."""

    trips: Trips
    # Together these list a row of the trips, a segment, and the share of the row that boards it.
    row: Ints
    segment: Ints
    share: Floats
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class Intervals:
    """When a slice's passengers set out, where the input's rows are finer than the slice.

    They go by places, and only their proportions count, so they hold after trips are scaled.
    """

    start_min: Floats
    end_min: Floats
    trips: Floats
    origin: Ints
    # Totals by stop or by line have neither of these: they hold for all who leave the origin.
    destination: Ints | None = None
    cohort: Ints | None = None

    def shares(self, trips: Trips, edges_min: Floats) -> Floats:
        """Return the share of each row of `trips` that sets out between the edges, by `[piece,
        row]`. A row that has no interval sets out evenly."""
        ends = [(self.origin, trips.origin)]
        if self.destination is not None and self.cohort is not None:
            ends += [(self.destination, trips.destination), (self.cohort, trips.cohort)]
        columns = [np.concatenate(both) for both in ends]
        sizes = [int(column.max(initial=0)) + 1 for column in columns]
        keys, key = np.unique(np.ravel_multi_index(columns, sizes), return_inverse=True)
        of_interval, of_row = np.split(key, [len(self.origin)])
        per_min = self.trips / (self.end_min - self.start_min)
        leaving = np.empty((len(edges_min) - 1, len(of_row)))
        for piece, (start, end) in enumerate(pairwise(edges_min)):
            minutes = self.end_min.clip(start, end) - self.start_min.clip(start, end)
            leaving[piece] = sum_by(of_interval, per_min * minutes, len(keys))[of_row]
        leaving[:, ~leaving.any(axis=0)] = np.diff(edges_min)[:, None]
        shares: Floats = leaving / leaving.sum(axis=0)
        return shares


@dataclass(frozen=True, eq=False)
class Slice:
    """A part of the period on one day. Slices with the same rates share one `Trips`."""

    date: dt.date | None
    start_min: float
    minutes: float
    trips: Trips
    # Where lines run a feed's trips, the number of the period's first slice that has the same
    # service as this one. Slices share their `Trips` only if they share their service too.
    part: int | None = None
    intervals: Intervals | None = None

    @cached_property
    def pieces(self) -> tuple["Slice", ...]:
        """The slice, cut at the minutes in which its intervals start and end, so that passengers
        set out evenly in each piece. Every piece has all the rows of the slice's trips."""
        if self.intervals is None:
            return (self,)
        after_min = np.append(self.intervals.start_min, self.intervals.end_min) - self.start_min
        after_min = np.unique(after_min.round(6))
        cuts = np.concatenate([[0, self.minutes], np.floor(after_min), np.ceil(after_min)])
        edges_min = self.start_min + np.unique(cuts.clip(0, self.minutes))
        shares = self.intervals.shares(self.trips, edges_min)
        pieces = []
        for (start, end), share in zip(pairwise(edges_min.tolist()), shares, strict=True):
            per_hour = self.trips.per_hour * share * (self.minutes / (end - start))
            trips = replace(self.trips, per_hour=per_hour)
            pieces.append(Slice(self.date, start, end - start, trips, self.part))
        return tuple(pieces)


@dataclass(frozen=True)
class LeftOut:
    """Trips in the input that the period's demand does not hold, by reason."""

    same_place: float = 0.0
    outside_period: float = 0.0
    other_dates: float = 0.0
    unknown_place: float = 0.0


class Skipped(NamedTuple):
    """The places in a file that the network lacks, the busiest first, and their trips."""

    file: str
    places: tuple[str, ...]
    trips: float

    @property
    def note(self) -> Note:
        return note("unknown-places-skipped", file=self.file, trips=self.trips, places=self.places)


@dataclass(frozen=True, eq=False)
class Demand:
    """One period's trips, in slices that go day after day."""

    slices: tuple[Slice, ...]
    group_shares: Floats  # [cohort, group]
    left_out: LeftOut = LeftOut()
    estimated: bool = False  # fitted to counts or totals
    timed: bool = True  # False where all of the input was spread evenly over the period
    counted: bool = False  # from counts by line, so that its trips start by keeping to their lines
    totals: tuple[Totals, ...] = ()  # for each slice, until its trips have been estimated
    # How much of the input falls in the period, on a mean day. It includes what is left out for its
    # places, and for totals of boardings it counts each transfer, which `trips` does not.
    in_period: float = 0.0
    skipped: Skipped | None = None

    def with_trips(self, new: Mapping[Trips, Trips]) -> "Demand":
        """Return a copy in which each slice's trips are replaced as `new` says."""
        return replace(self, slices=tuple(replace(s, trips=new[s.trips]) for s in self.slices))

    @property
    def pieces(self) -> list[Slice]:
        """The pieces of all slices, in turn."""
        return [piece for time_slice in self.slices for piece in time_slice.pieces]

    @property
    def hours_by_trips(self) -> dict[Trips, float]:
        """Each different set of trips, with the hours for which it holds on a mean day."""
        return hours_by((time_slice.trips for time_slice in self.slices), self.hours)

    @cached_property
    def places(self) -> Ints:
        """The places at which some trip starts or ends."""
        ends = (np.unique(end) for trips in self.parts for end in (trips.origin, trips.destination))
        return np.unique(np.concatenate([*ends]))

    @property
    def has_assumed_trips(self) -> bool:
        return any(time_slice.trips.assumed is not None for time_slice in self.slices)

    @property
    def parts(self) -> dict[Trips, int | None]:
        """Each different set of trips, with the part of the period whose service it meets."""
        return {time_slice.trips: time_slice.part for time_slice in self.slices}

    def by_group(self, by_cohort: Floats) -> Floats:
        """Turn rows for the cohorts into rows for the fare groups."""
        rows: Floats = np.einsum("cg,cl->gl", self.group_shares, by_cohort)
        return rows

    @property
    def dates(self) -> list[dt.date | None]:
        return list(dict.fromkeys(time_slice.date for time_slice in self.slices))

    @property
    def hours(self) -> list[float]:
        """Each slice's weight in the total of a mean day: its hours over the number of days."""
        days = len(self.dates)
        return [time_slice.minutes / 60 / days for time_slice in self.slices]

    @property
    def trips(self) -> float:
        """The period's trips, on a mean day."""
        rates = (float(time_slice.trips.per_hour.sum()) for time_slice in self.slices)
        return sum(rate * hours for rate, hours in zip(rates, self.hours, strict=True))
