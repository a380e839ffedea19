"""What becomes of passengers who are followed through a timetable."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fleetline.model.arrays import Floats, Ints
from fleetline.model.demand import Trips
from fleetline.model.notes import Note
from fleetline.model.timetable import Timetable

# These are the columns of `DayCounts.by_cohort` and of `DayCounts.refused`.
UNREACHABLE, ARRIVED, STRANDED, BOARDINGS, JOURNEY_MINUTES, WALKED_ONLY = range(6)
LEFT_BEHIND, REFUSALS, LOST_MINUTES = range(3)


class VehicleRides(NamedTuple):
    """Each run of a vehicle from one stop to the next, in an order in which they can happen."""

    trip: Ints
    call: Ints  # the index, among the trip's calls, of the one that it leaves
    from_stop: Ints
    to_stop: Ints
    departure_s: Floats
    arrival_s: Floats


class DayCounts(NamedTuple):
    """What became of one day's passengers. A cohort is those who share a matrix of trips."""

    by_cohort: Floats  # [cohort, figure]
    boardings: Floats  # these four are by ride
    load: Floats
    alightings: Floats
    queue: Floats  # who has been refused and is still at the stop, once the vehicle has left
    refused: Floats  # [ride, cohort, figure]
    last_arrival_s: Floats  # a single number, in an array so that a kernel can set it


class PairJourneys(NamedTuple):
    """Journey times by `[slice, pair of places]`, for the slices of all periods in turn."""

    pairs_of: Callable[[Trips], Ints]  # gives the pair of each row of trips that were followed
    minutes: Floats  # the mean journey time of those who have a journey
    made: Floats  # the share of the passengers who have one


@dataclass(frozen=True, eq=False)
class Followed:
    """The result of following passengers: the timetable's rides, and each day's counts on them."""

    timetable: Timetable
    limit: Floats  # each trip's passenger limit
    rides: VehicleRides
    days: dict[dt.date | None, DayCounts]
    notes: Sequence[Note]
    journeys: PairJourneys | None = None
