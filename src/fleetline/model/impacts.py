"""Who is better off than today, who is worse off, and how many riders that gains or loses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from fleetline.model.arrays import Floats
from fleetline.model.summary import ComparedBy

# Trips that lose their path are among the losers. They and those that gain one add no minutes.
# `lost_path_minutes` is the time that planning charges for the former.
IMPACTS = (
    *("trips", "winners", "losers", "lost_paths", "minutes_gained", "minutes_lost"),
    "lost_path_minutes",
)
# Each estimate is made at `demand.elasticity`, at half of it, and at one and a half times it.
ELASTICITY_FACTORS = (1.0, 0.5, 1.5)
RIDERS_CHANGES = ("riders_change", "riders_change_at_half", "riders_change_at_one_and_a_half")
REVENUE_CHANGES = ("revenue_change", "revenue_change_at_half", "revenue_change_at_one_and_a_half")


class Journeys(NamedTuple):
    """How the passengers of each row of some `Trips` fare."""

    minutes: Floats  # the mean of those who have a journey
    made: Floats  # the share of the passengers who have one


@dataclass(frozen=True, eq=False)
class Impacts:
    """Totals for the period. Each table has a row for each of `IMPACTS`."""

    compared_by: ComparedBy
    by_origin: Floats
    by_group: Floats
    by_line: Floats  # in boardings: losers where they ride today, and the others where they will
    by_time: Floats  # by the slices of one day
    riders_change: float  # the trips gained, less those lost
    riders_change_at_half: float
    riders_change_at_one_and_a_half: float
    revenue_change: float  # the fares of those trips
    revenue_change_at_half: float
    revenue_change_at_one_and_a_half: float
    riders_gained: float  # These two are the parts of `riders_change`, and both are positive.
    riders_lost: float
    # The parts of `riders_change`, in the order of the tables' columns. By line they are boardings.
    riders_by: Mapping[str, Floats]
    new_paths: float  # the trips that have no path today and gain one
    riders_assumed: float  # those of them that a change adds. The estimates count only these.

    @property
    def totals(self) -> dict[str, float]:
        return dict(zip(IMPACTS, self.by_origin.sum(axis=1).tolist(), strict=True))
