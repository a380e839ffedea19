"""Hold a plan's loss of people-trips against `people.threshold`.

An area's trips are a sum over the lines. A group is within the threshold if its residents, less the
most that its share may be of all residents, weigh nothing in sum over the areas' lost trips. That
sum is its excess, which the search is charged for.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.people import EVERYONE, GroupShares
from fleetline.model.scenario import Scenario
from fleetline.model.text import percent
from fleetline.model.timetable import Timetable
from fleetline.people.catchments import Catchments
from fleetline.people.coverage import MIDDAY_S, coverage, trips_near
from fleetline.planning.counting import joint_plan_of
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.lines import PlannedLine, Variant

_ROUNDING = 1e-6  # of a people-trip


class Fairness:
    """Follows each area's trips as the lines' variants change."""

    def __init__(
        self, periods: Sequence[Scenario], given: Timetable, lines: Sequence[PlannedLine]
    ) -> None:
        """`given` is the service with no edit of the plan's."""
        areas, settings = periods[0].areas, periods[0].settings.people
        assert areas
        self._areas, self._threshold = areas, settings.threshold
        self._spans_s = [period.settings.period.span_s for period in periods]
        self._catchments = Catchments(areas, given.places, settings.walk_m)
        self._calls = lines[0].editor.scheduler.published.calls if lines else []
        baselines = [period.baseline for period in periods]
        today = joint_plan_of(baselines, [each.given_plan for each in baselines]).service()
        assert today
        self._today, as_given = (
            coverage(self._catchments, timetable, self._spans_s, [MIDDAY_S], settings.frequent_min)
            for timetable in (today.timetable, given)
        )
        self._trips = as_given.trips
        self.todays_people_trips = float(areas.residents[EVERYONE] @ self._today.trips)
        self._of_variant = lru_cache(tuning.CACHED_VARIANTS + len(lines))(self._count)
        self._weights = np.array(
            [
                areas.residents[group]
                - (shares.share_of_served + settings.threshold) * areas.residents[EVERYONE]
                for group, shares in self._shares().items()
            ]
        )
        self.price_min = 0.0  # of a people-trip in excess

    def _count(self, variant: Variant) -> Floats:
        trips = variant.trips
        columns = trips["calls"], trips["start_s"]
        return trips_near(self._catchments, self._calls, *columns, self._spans_s)

    def _shares(self) -> dict[str, GroupShares]:
        arguments = self._today, self._trips, self._threshold
        return {g: GroupShares.of(self._areas, g, *arguments) for g in self._areas.groups}

    def _by_group(self, trips: Floats) -> Floats:
        by_group: Floats = self._weights @ (self._today.trips - trips).round(9).clip(0)
        return by_group

    @property
    def excess(self) -> float:
        return float(self._by_group(self._trips).clip(0).sum())

    @property
    def is_within(self) -> bool:
        return self.excess <= _ROUNDING

    def charge_min(self, old: Variant, new: Variant) -> float:
        """Return what the search is charged for one line's new variant, or below 0 what it
        earns."""
        if not self.price_min:
            return 0.0
        after = self._trips + self._of_variant(new) - self._of_variant(old)
        return self.price_min * (float(self._by_group(after).clip(0).sum()) - self.excess)

    def charge_an_hour(self, variant: Variant) -> float:
        """Estimate the charge for each running hour that is cut from a line."""
        hours = (variant.trips["end_s"] - variant.trips["start_s"]).sum() / 3_600
        if not (self.price_min and hours):
            return 0.0
        weights = self._weights[self._by_group(self._trips) > 0].sum(axis=0)
        return self.price_min * float(weights @ self._of_variant(variant)) / float(hours)

    def take(self, old: Variant, new: Variant) -> None:
        self._trips = self._trips + self._of_variant(new) - self._of_variant(old)

    @property
    def shortfall(self) -> str:
        group, shares = max(
            self._shares().items(), key=lambda each: each[1].share_of_loss - each[1].share_of_served
        )
        return (
            f"the group {group} is {percent(shares.share_of_served)} of those served, and bears "
            f"{percent(shares.share_of_loss)} of the loss in the last plan that was tried"
        )
