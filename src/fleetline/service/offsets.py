"""Time new series to each other, so that lines take turns and transfers are short.

This is a local search. One line at a time takes, of the offsets that it may have, the one at which
the assignment's passengers wait least. A move stands only if it needs no extra vehicle, and no
extra hours. The budget plays no part, so a stored plan gets the same trips again.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np

from fleetline.model.outcome import Outcome
from fleetline.model.progress import Progress, Step, with_heading
from fleetline.model.service import Retimings
from fleetline.model.study import span_of
from fleetline.service import tuning
from fleetline.service.revisions import PlannedBand
from fleetline.service.scheduler import Scheduler
from fleetline.service.vehicles.trip_table import TripTable
from fleetline.service.wait_times import PassingTimes, WaitTimes
from fleetline.service.waits import Wait, waits_of


def coordinate_offsets(
    scheduler: Scheduler,
    by_line: Sequence[Retimings],
    outcomes: Sequence[Outcome],
    progress: Progress,
) -> list[Retimings]:
    """Return each two-way line's retimings with the offsets that shorten passengers' waits.

    `outcomes` are the assignments of the periods.
    """
    search = _OffsetSearch(scheduler, by_line, outcomes)
    for period, outcome in enumerate(outcomes):
        search.improve_period(period, with_heading(outcome.scenario.name or "", progress))
    return search.by_line


class _OffsetSearch:
    """Holds the retimings found so far as `by_line`, and caches their trips."""

    def __init__(
        self, scheduler: Scheduler, by_line: Sequence[Retimings], outcomes: Sequence[Outcome]
    ) -> None:
        self.by_line = list(by_line)
        self._outcomes = outcomes
        self._waits_by_line = cache(self._find_waits)
        self._scheduler = scheduler
        initial = scheduler.usage(by_line)
        self._initial = initial
        # A network from tables counts hours from round trips, so its offsets cannot change them.
        self._max_hours = initial.hours + 1e-9 if scheduler.periods[0].published else np.inf
        self._max_vehicles = np.maximum(scheduler.implied_fleet(initial.vehicles), initial.vehicles)
        self._retimed_as = {r.line: i for i, retimings in enumerate(by_line) for r in retimings}
        self._passing_times = PassingTimes(scheduler.published)
        self._trips = cache(self._trips_near_periods)

    def improve_period(self, period: int, progress: Progress) -> None:
        """Move each band that starts in a period, has a choice of offsets, and whose timing
        matters."""
        movable = [
            (i, planned)
            for i, retimings in enumerate(self.by_line)
            for planned in self._scheduler.reviser.bands(retimings)
            if planned.periods[0] == period and len(planned.band.offsets) > 1
        ]
        turns = movable * tuning.OFFSET_SWEEPS
        for turn, (i, planned) in enumerate(turns):
            done = turn / len(turns)
            progress(Step("Timing the new trips", f"{done:.0%}", done))
            self._improve_band(i, planned)

    def _find_waits(self, periods: range) -> dict[int, list[Wait]]:
        waits_by_line = defaultdict(list)
        outcomes = [self._outcomes[period] for period in periods]
        for wait in waits_of(outcomes, self._scheduler.published.timetable):
            for line in wait.lines:
                waits_by_line[line].append(wait)
        return waits_by_line

    def _improve_band(self, i: int, planned: PlannedBand) -> None:
        """Give a band of the `i`th line the offsets that fit and make its waits shortest."""
        present = self.by_line[i]
        lines = {retiming.line for retiming in present}
        by_line = self._waits_by_line(planned.periods)
        if not (waits := list(dict.fromkeys(w for r in present for w in by_line[r.line]))):
            return
        span_s = span_of([self._scheduler.periods[period].settings for period in planned.periods])
        waited = WaitTimes(waits, span_s, self._passing_times, self._present_trips, lines)
        minutes = {}
        for choice in range(len(planned.band.offsets)):
            moved = tuple(
                r._replace(offset_choice=choice) if r.period in planned.periods else r
                for r in present
            )
            trips = {line: self._trips(moved, line) for line in lines}
            minutes[moved] = round(waited.minutes(trips), 3)
        better = [moved for moved in minutes if minutes[moved] < minutes[present]]
        for moved in sorted(better, key=minutes.__getitem__)[: tuning.MAX_OFFSET_CHECKS]:
            if self._fits([*self.by_line[:i], moved, *self.by_line[i + 1 :]]):
                self.by_line[i] = moved
                break

    def _fits(self, by_line: Sequence[Retimings]) -> bool:
        """Whether a service keeps within the limits, and has no more faults than at the start."""
        usage = self._scheduler.usage(by_line)
        return bool(
            (usage.vehicles <= self._max_vehicles).all()
            and usage.hours <= self._max_hours
            and usage.conflicts <= self._initial.conflicts
            and usage.hidden_headways <= self._initial.hidden_headways
        )

    def _trips_near_periods(self, retimings: Retimings, line: int) -> TripTable:
        """Return one line's trips near the periods, given its two-way line's retimings."""
        scheduler = self._scheduler
        if retimings:
            withdrawn, added, _ = scheduler.reviser.revision(retimings)
            trips = scheduler.reviser.trips_of(line, withdrawn, added)
        else:
            trips = scheduler.published.trips[scheduler.published.rows_of_line[line]]
        return trips[scheduler.is_near_periods(trips, tuning.NEAR_PERIODS_S)]

    def _present_trips(self, line: int) -> TripTable:
        retimed = self._retimed_as.get(line)
        return self._trips(() if retimed is None else self.by_line[retimed], line)
