"""Hold the hours of one or more types of day against the one budget that they share.

The budget is in vehicle-hours, but a plan could save those by cutting blocks into short pieces, or
by running more just outside the periods. So every other count of hours must change by as much.
"""

from collections.abc import Mapping

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.text import amount
from fleetline.planning.counting.limits import HOURS_SLACK
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.incumbent import Incumbent
from fleetline.planning.timetable.screening import Screen
from fleetline.planning.timetable.supply import Use
from fleetline.service.vehicles.count import Hours
from fleetline.service.vehicles.trip_table import LONGEST_LAYOVER_S


class HoursBudget:
    """Hours are those of the mean day, in which each day counts by its `weight`."""

    def __init__(
        self, days_a_year: Mapping[Incumbent, float], *, keeps_pull_outs: bool = True
    ) -> None:
        self._keeps_pull_outs = keeps_pull_outs
        self._days = sum(days_a_year.values())
        self.weight = {now: days / self._days for now, days in days_a_year.items()}
        supplies = [(now.supply, weight) for now, weight in self.weight.items()]
        self.hours = sum(weight * supply.budget for supply, weight in supplies)
        self.todays_hours = sum(weight * supply.todays_hours for supply, weight in supplies)
        self._todays = np.sum([weight * supply.todays for supply, weight in supplies], axis=0)
        self._at_first = np.sum([weight * s.at_first.hours for s, weight in supplies], axis=0)
        self._whole = np.maximum(self._todays, 1e-9)
        self._whole[Hours.RUNNING_ALL_DAY] = self._whole[Hours.RUNNING]
        # If every line ran a hundredth more, its riders would wait a hundredth less.
        waiting_min = sum(
            weight * Screen(line, line.start).waiting_min
            for now, weight in self.weight.items()
            for line in now.lines
        )
        self.hour_min = waiting_min / self.todays_hours  # what an hour is worth to passengers

    @property
    def pull_out_min(self) -> float:
        """The charge for each pull-out above today's, in a plan that is to have no more. It is that
        of the longest layover, which the pull-out takes the place of."""
        is_limited = self._keeps_pull_outs and self.hours < self.todays_hours
        return self.hour_min * LONGEST_LAYOVER_S / 3_600 if is_limited else 0.0

    def pull_outs_min(self, now: Incumbent, use: Use) -> float:
        return self.pull_out_min * max(now.supply.further_pull_outs(use), 0)

    @property
    def used(self) -> Floats:
        """The incumbents' hours, in each of the ways that `Hours` names."""
        used: Floats = np.sum([w * now.use.hours for now, w in self.weight.items()], axis=0)
        return used

    def excess(self, hours: Floats) -> Floats:
        """Return by how much each count is above the budget, put as vehicle-hours."""
        above: Floats = (hours - self._todays) / self._whole + 1 - self.hours / self.todays_hours
        return above * self.todays_hours

    @property
    def spare_hours(self) -> float:
        """What is left of the budget by the tightest count, which may be less than none."""
        return float(HOURS_SLACK / 2 - self.excess(self.used).max())

    def hours_added(self, now: Incumbent, use: Use) -> float:
        """Put another use of one day as one number of hours on it. The tightest counts weigh
        most."""
        within, weight = tuning.TIGHTEST_WITHIN * self.todays_hours, self.weight[now]
        before = self.used
        after = before + weight * (use.hours - now.use.hours)
        was, then = (np.logaddexp.reduce(self.excess(hours) / within) for hours in (before, after))
        return float((then - was) * within / weight)

    @property
    def fits(self) -> bool:
        """Whether the incumbents are within the budget, and each within its fleet."""
        return self.spare_hours >= 0 and not any(n.supply.shortage(n.use) for n in self.weight)

    @property
    def fitted_at_first(self) -> bool:
        is_short = any(now.supply.shortage(now.supply.at_first) for now in self.weight)
        return bool(self.excess(self._at_first).max() <= HOURS_SLACK / 2) and not is_short

    @property
    def shortfall(self) -> str:
        """Say which limit the least service that was found still passes."""
        if self.spare_hours >= 0:
            return next(n.supply.shortfall(n.use) for n in self.weight if n.supply.shortage(n.use))
        days, when = (self._days, " a year") if len(self.weight) > 1 else (1, "")
        least = self.hours - self.spare_hours
        return (
            f"the budget allows {amount(days * self.hours)} vehicle-hours{when}, but the least "
            f"service that was found needs a budget of {np.ceil(10 * days * least) / 10:,g}, or "
            f"{np.ceil(1_000 * least / self.todays_hours) / 1_000:g} of today's"
        )
