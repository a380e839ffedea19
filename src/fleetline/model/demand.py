"""Who wants to travel where, slice by slice."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from fleetline.model.arrays import Floats, Ints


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


@dataclass(frozen=True, eq=False)
class Slice:
    """A part of the period on one day. Slices with the same rates share one `Trips`."""

    date: dt.date | None
    start_min: float
    minutes: float
    trips: Trips


@dataclass(frozen=True)
class LeftOut:
    """Trips in the input that the period's demand does not hold, by reason."""

    same_place: float = 0.0
    outside_period: float = 0.0
    other_dates: float = 0.0
    unknown_place: float = 0.0


@dataclass(frozen=True, eq=False)
class Demand:
    slices: tuple[Slice, ...]
    group_shares: Floats  # [cohort, group]
    left_out: LeftOut = LeftOut()
    estimated: bool = False  # fitted to boarding and alighting counts
    timed: bool = True  # False where all of the input was spread evenly over the period

    def by_group(self, by_cohort: Floats) -> Floats:
        """Turn rows for the cohorts into rows for the fare groups."""
        rows: Floats = np.einsum("cg,cl->gl", self.group_shares, by_cohort)
        return rows

    @property
    def dates(self) -> list[dt.date | None]:
        return list(dict.fromkeys(piece.date for piece in self.slices))

    @property
    def hours(self) -> list[float]:
        """What turns each slice's hourly rates into its part of a mean day's total."""
        days = len(self.dates)
        return [piece.minutes / 60 / days for piece in self.slices]

    @property
    def trips(self) -> float:
        """The period's trips, on a mean day."""
        rates = (float(piece.trips.per_hour.sum()) for piece in self.slices)
        return sum(rate * hours for rate, hours in zip(rates, self.hours, strict=True))
