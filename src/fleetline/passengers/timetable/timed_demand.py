"""The demand as the simulation needs it: who sets out from where, for where, and when."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetline.model.arrays import Floats, Ints, sum_by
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
    keys: Ints  # of the pairs, in order: destination * places + origin

    @classmethod
    def of(cls, slices: Sequence[Slice], cohorts: int, rank: Ints) -> "TimedDemand":
        """Gather the slices' pairs and moments, numbering destinations by their places' `rank`."""
        places = len(rank)
        tables = dict.fromkeys(time_slice.trips for time_slice in slices)
        # Each table is in this order already, which a stable sort makes use of.
        keys = np.sort(np.concatenate([_keys(trips, places) for trips in tables]), kind="stable")
        keys = keys[np.diff(keys, prepend=-1) > 0]
        destinations, origins = (
            np.flatnonzero(np.bincount(end)) for end in np.divmod(keys, places)
        )
        column = np.full(places, -1)
        ranked = destinations[np.argsort(rank[destinations], kind="stable")]
        column[ranked] = np.arange(len(ranked))
        moments_s = np.unique(np.concatenate([_moments_s(time_slice) for time_slice in slices]))
        return cls(slices, cohorts, places, moments_s, origins, column, keys)

    @property
    def destinations(self) -> int:
        return int(self.column.max(initial=-1)) + 1

    @property
    def dates(self) -> list[dt.date | None]:
        return list(dict.fromkeys(time_slice.date for time_slice in self.slices))

    def on(self, date: dt.date | None, pair_of_key: Ints) -> tuple[Floats, Ints, Floats]:
        """Return a date's trips an hour by `[table, pair, cohort]`, and each moment's table and
        hours.

        A table is a distinct matrix of trips. A moment's
        hours are the time that it stands for.
        """
        slices = [time_slice for time_slice in self.slices if time_slice.date == date]
        tables = dict.fromkeys(time_slice.trips for time_slice in slices)
        numbers = {trips: i for i, trips in enumerate(tables)}
        rates = np.zeros((len(numbers), len(self.keys), self.cohorts))
        for trips, i in numbers.items():
            pair = pair_of_key[np.searchsorted(self.keys, _keys(trips, self.places))]
            # Counted trips have a row for each line that a pair's passengers keep to.
            cells = pair * self.cohorts + trips.cohort
            rates[i] = sum_by(cells, trips.per_hour, rates[i].size).reshape(rates[i].shape)
        table = np.zeros(len(self.moments_s), np.int64)
        hours = np.zeros(len(self.moments_s))
        for time_slice in slices:
            moments = np.searchsorted(self.moments_s, _moments_s(time_slice))
            table[moments] = numbers[time_slice.trips]
            hours[moments] = time_slice.minutes / 60 / len(moments)
        return rates, table, hours

    def slices_on(self, date: dt.date | None) -> Ints:
        """Return the slice that each moment belongs to on a date, or -1 for none."""
        numbers = np.full(len(self.moments_s), -1)
        for number, time_slice in enumerate(self.slices):
            if time_slice.date == date:
                numbers[np.searchsorted(self.moments_s, _moments_s(time_slice))] = number
        return numbers


def _keys(trips: Trips, places: int) -> Ints:
    keys: Ints = trips.destination.astype(np.int64) * places + trips.origin
    return keys


def _moments_s(time_slice: Slice) -> Floats:
    count = math.ceil(time_slice.minutes - 1e-9)
    return 60 * (time_slice.start_min + (np.arange(count) + 0.5) * time_slice.minutes / count)
