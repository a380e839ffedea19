"""Who wants to travel where, slice by slice."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, hours_by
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
    line: Ints | None = None  # that a row's passengers keep to, or ANY_LINE; as patterns are signed

    def take(self, rows: Ints | Bools) -> "Trips":
        line = None if self.line is None else self.line[rows]
        ends = self.origin[rows], self.destination[rows]
        return Trips(*ends, self.cohort[rows], self.per_hour[rows], line)


@dataclass(frozen=True, eq=False)
class Totals:
    """What is known of a slice whose trips are yet to be estimated. All are for one hour."""

    entries: Floats  # by place
    exits: Floats
    counted: Observed | None = None  # boardings that the trips must make, transfers included


@dataclass(frozen=True, eq=False)
class Slice:
    """A part of the period on one day. Slices with the same rates share one `Trips`."""

    date: dt.date | None
    start_min: float
    minutes: float
    trips: Trips
    # Its number in the day, where lines run a feed's trips. Slices then share their
    # `Trips` only if they share their service too.
    part: int | None = None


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
    estimated: bool = False  # fitted to counts or totals
    timed: bool = True  # False where all of the input was spread evenly over the period
    counted: bool = False  # on lines, which all of its trips keep to until some are set free
    totals: tuple[Totals, ...] = ()  # for each slice, until its trips have been estimated

    def with_trips(self, new: Mapping[Trips, Trips]) -> "Demand":
        """A copy in which each slice has the trips that `new` maps its own to."""
        return replace(self, slices=tuple(replace(s, trips=new[s.trips]) for s in self.slices))

    @property
    def hours_by_trips(self) -> dict[Trips, float]:
        """Each different set of rates, with what turns it into its part of a mean day's total."""
        return hours_by((piece.trips for piece in self.slices), self.hours)

    @property
    def parts(self) -> dict[Trips, int | None]:
        """Each different set of rates, with the part of the period whose service it meets."""
        return {piece.trips: piece.part for piece in self.slices}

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
