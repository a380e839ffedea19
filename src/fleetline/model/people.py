"""Where residents live and work, and what a service gives each of their areas."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.settings import PeopleSettings

EVERYONE = "population"


@dataclass(frozen=True, eq=False)
class Areas:
    """The points or polygons of `people.file`, in its order."""

    id: tuple[str, ...]
    shapes: np.ndarray  # of Shapely geometries, by longitude and latitude
    lat: Floats  # of a point within each
    lon: Floats
    residents: Mapping[str, Floats]  # `EVERYONE` first, and then each group
    jobs: Floats | None

    def __len__(self) -> int:
        return len(self.id)

    @property
    def groups(self) -> list[str]:
        return list(self.residents)[1:]


class AreaService(NamedTuple):
    """What one service gives the mean resident of each area."""

    served: Floats  # the share of the area that has a departure within walking distance
    frequent: Floats  # and the share that has a frequent stop
    trips: Floats  # the distinct vehicle trips that depart there
    jobs_reached: Floats | None

    def totals(self, residents: Floats) -> dict[str, float]:
        """Return the figures of some residents, given their number in each area."""
        figures = {
            "served": float(residents @ self.served),
            "frequent": float(residents @ self.frequent),
            "people_trips": float(residents @ self.trips),
        }
        if self.jobs_reached is not None:
            figures["jobs_reached"] = float(residents @ self.jobs_reached / (residents.sum() or 1))
        return figures


class GroupShares(NamedTuple):
    """A group's part of those who are served today, and of the people-trips lost and gained."""

    share_of_served: float
    share_of_loss: float
    share_of_gain: float
    over_threshold: bool

    @classmethod
    def of(
        cls, areas: Areas, group: str, today: AreaService, trips: Floats, threshold: float
    ) -> "GroupShares":
        """`trips` are each area's after the change."""
        change = (trips - today.trips).round(9)

        def share(weight: Floats) -> float:
            whole = float(areas.residents[EVERYONE] @ weight)
            return float(areas.residents[group] @ weight) / whole if whole else 0.0

        served, loss, gain = map(share, (today.served, (-change).clip(0), change.clip(0)))
        return cls(served, loss, gain, loss - served > threshold + 1e-9)


@dataclass(frozen=True, eq=False)
class People:
    """What a result's service gives each area, beside today's if it is compared with that."""

    areas: Areas
    settings: PeopleSettings
    now: AreaService
    today: AreaService | None
    frequent_between_s: tuple[int, int]  # the hours in which a stop's departures were counted

    @property
    def shares(self) -> dict[str, GroupShares]:
        if not (today := self.today):
            return {}
        trips, threshold = self.now.trips, self.settings.threshold
        return {
            g: GroupShares.of(self.areas, g, today, trips, threshold) for g in self.areas.groups
        }
