"""What becomes of passengers who are followed through a timetable."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fleetline.model.arrays import Floats, Ints
from fleetline.model.timetable import Timetable

# The columns of `Ledger.by_cohort` and of `Ledger.refused`.
UNREACHABLE, ARRIVED, STRANDED, BOARDINGS, JOURNEY_MINUTES, WALKED_ONLY = range(6)
LEFT_BEHIND, REFUSALS, LOST_MINUTES = range(3)


class Rides(NamedTuple):
    """Each run of a vehicle from one stop to the next, in an order in which they can happen."""

    trip: Ints
    call: Ints  # the number of the first of the two among the trip's calls
    from_stop: Ints
    to_stop: Ints
    departure_s: Floats
    arrival_s: Floats


class Ledger(NamedTuple):
    """One day's passengers. A cohort is one period's passengers with a matrix of their own."""

    by_cohort: Floats  # [cohort, figure]
    boardings: Floats  # these are by ride
    load: Floats
    alightings: Floats
    queue: Floats  # who has been refused and is still at the stop, once the vehicle has left
    refused: Floats  # [ride, cohort, figure]
    last_arrival_s: Floats  # one number


class PairJourneys(NamedTuple):
    """By `[slice, pair]`, for the slices of all periods in turn."""

    keys: Ints  # of the pairs, in order: origin * places + destination
    minutes: Floats  # the mean of those who have a journey
    made: Floats  # their share


@dataclass(frozen=True, eq=False)
class Followed:
    timetable: Timetable
    limit: Floats  # of each trip
    rides: Rides
    days: dict[dt.date | None, Ledger]
    warnings: Sequence[str]
    journeys: PairJourneys | None = None
