"""The demand as the simulation needs it: who sets out from where, for where, and when."""

import datetime as dt
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, sum_by
from fleetline.model.demand import Slice, Trips


@dataclass(frozen=True, eq=False)
class TimedDemand:
    """Each slice's passengers set out in equal parts, one at the middle of each of its minutes."""

    slices: Sequence[Slice]
    cohorts: int
    places: int
    moments_s: Floats
    origins: Ints
    column: Ints  # each place's number as a destination, or -1
    is_wanted: Bools  # by [destination's number, origin's index], as trips are sorted

    @classmethod
    def of(cls, slices: Sequence[Slice], cohorts: int, rank: Ints) -> "TimedDemand":
        """Gather the slices' pairs and moments, numbering destinations by their places' `rank`."""
        tables = dict.fromkeys(time_slice.trips for time_slice in slices)
        origins, column = number_the_ends(tables, rank)
        is_wanted = np.zeros((column.max(initial=-1) + 1, len(origins)), np.bool_)
        for trips in tables:
            is_wanted.put(_cells(trips, origins, column), True)
        moments_s = np.unique(np.concatenate([_moments_s(time_slice) for time_slice in slices]))
        return cls(slices, cohorts, len(rank), moments_s, origins, column, is_wanted)

    @property
    def destinations(self) -> int:
        return len(self.is_wanted)

    @property
    def pairs(self) -> int:
        return int(self.is_wanted.sum())

    def rows_of(self, trips: Trips, pair: Ints) -> Ints:
        """Return the number that each row of some trips has in `pair`, a table like `is_wanted`."""
        return pair.take(_cells(trips, self.origins, self.column))

    @property
    def dates(self) -> list[dt.date | None]:
        return list(dict.fromkeys(time_slice.date for time_slice in self.slices))

    @cached_property
    def cohorts_in_a_table(self) -> int:
        """The most cohorts that any table spans. A day has more, since each period has its own."""
        tables = {time_slice.trips for time_slice in self.slices if len(time_slice.trips.cohort)}
        return 1 + max((int(np.ptp(trips.cohort)) for trips in tables), default=0)

    def on(self, date: dt.date | None, pair: Ints) -> tuple[Floats, Ints, Ints, Floats]:
        """Return a date's trips an hour by `[table, pair, cohort]`, the cohort that comes first in
        each table, and for each moment its table and the hours that it stands for. A table is a
        distinct matrix of trips."""
        slices = [time_slice for time_slice in self.slices if time_slice.date == date]
        tables = dict.fromkeys(time_slice.trips for time_slice in slices)
        numbers = {trips: i for i, trips in enumerate(tables)}
        cohorts = self.cohorts_in_a_table
        rates = np.zeros((len(numbers), self.pairs, cohorts))
        first = np.array([trips.cohort.min(initial=self.cohorts - cohorts) for trips in tables])
        for trips, i in numbers.items():
            # Counted trips have a row for each line that a pair's passengers keep to.
            cells = self.rows_of(trips, pair) * cohorts + (trips.cohort - first[i])
            rates[i] = sum_by(cells, trips.per_hour, rates[i].size).reshape(rates[i].shape)
        table = np.zeros(len(self.moments_s), np.int64)
        hours = np.zeros(len(self.moments_s))
        for time_slice in slices:
            moments = np.searchsorted(self.moments_s, _moments_s(time_slice))
            table[moments] = numbers[time_slice.trips]
            hours[moments] = time_slice.minutes / 60 / len(moments)
        return rates, first, table, hours

    def slices_on(self, date: dt.date | None) -> Ints:
        """Return the slice that each moment belongs to on a date, or -1 for none."""
        numbers = np.full(len(self.moments_s), -1)
        for number, time_slice in enumerate(self.slices):
            if time_slice.date == date:
                numbers[np.searchsorted(self.moments_s, _moments_s(time_slice))] = number
        return numbers


def number_the_ends(tables: Collection[Trips], rank: Ints) -> tuple[Ints, Ints]:
    """Return the places where some trips start, and each place's number as a destination, or -1.
    Destinations are numbered by their places' `rank`."""
    is_origin, is_destination = np.zeros((2, len(rank)), np.bool_)
    for trips in tables:
        is_origin[trips.origin] = is_destination[trips.destination] = True
    ranked = np.argsort(rank, kind="stable")
    column = np.full(len(rank), -1)
    column[ranked[is_destination[ranked]]] = np.arange(is_destination.sum())
    return np.flatnonzero(is_origin), column


def _cells(trips: Trips, origins: Ints, column: Ints) -> Ints:
    index = origins.searchsorted(np.arange(len(column)))
    cells: Ints = (column * len(origins)).take(trips.destination) + index.take(trips.origin)
    return cells


def _moments_s(time_slice: Slice) -> Floats:
    count = math.ceil(time_slice.minutes - 1e-9)
    return 60 * (time_slice.start_min + (np.arange(count) + 0.5) * time_slice.minutes / count)
