"""Who is better off than today, and who is worse off."""

from dataclasses import dataclass
from typing import NamedTuple

from fleetline.model.arrays import Floats

# Trips that lose their path are among the losers. They and those that gain one add no minutes.
IMPACTS = ("trips", "winners", "losers", "lost_paths", "minutes_gained", "minutes_lost")


class Journeys(NamedTuple):
    """How the passengers of each row of some `Trips` fare."""

    minutes: Floats  # the mean of those that have a journey
    made: Floats  # their share


@dataclass(frozen=True, eq=False)
class Impacts:
    """Totals for the period. Each table has a row for each of `IMPACTS`."""

    by_origin: Floats
    by_group: Floats
    by_line: Floats  # in boardings: losers where they ride today, and the others where they will

    @property
    def totals(self) -> dict[str, float]:
        return dict(zip(IMPACTS, self.by_origin.sum(axis=1).tolist(), strict=True))
