"""Time new series to each other, so that lines take turns and changes are short. A heuristic.

One line at a time takes, of the phases that it may have, those at which the assignment's passengers
wait least. A move stands only if it takes no vehicle more, and no hours beyond the budget.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.outcome import Outcome
from fleetline.model.schedule import Changes
from fleetline.timetabling.scheduler import Scheduler
from fleetline.timetabling.series import passing_s
from fleetline.timetabling.waits import Ride, Wait, waits_of
from fleetline.vehicles.count import Usage
from fleetline.vehicles.work import Work, joined

_SWEEPS = 2  # A third hardly ever moves a line.
_TRIES = 4  # of a line's best moves, to find one that fits
_NEAR_S = 4 * 3_600  # Trips further from a period than this do not serve it.


def coordinated(
    scheduler: Scheduler, changes: Sequence[Changes], outcomes: Sequence[Outcome], hours: float
) -> list[Changes]:
    """`outcomes` are by period, and `hours` is the budget."""
    changes, offsets = list(changes), _Offsets(scheduler, changes, hours)
    for period, outcome in enumerate(outcomes):
        ways = {
            i: count for i, own in enumerate(changes) if (count := offsets.ways(own, period)) > 1
        }
        by_line = defaultdict(list)
        for wait in waits_of(outcome, scheduler.today.timetable) if ways else ():
            for line in wait.lines:
                by_line[line].append(wait)
        for _ in range(_SWEEPS):
            for i, count in ways.items():
                waits = list(
                    dict.fromkeys(w for change in changes[i] for w in by_line[change.line])
                )
                if waits:
                    changes[i] = offsets.best(changes, i, period, count, waits)
    return changes


class _Offsets:
    def __init__(self, scheduler: Scheduler, changes: Sequence[Changes], hours: float) -> None:
        self._scheduler, self._anchored = scheduler, scheduler.usage(changes)
        self._of_line = {change.line: own for own in changes for change in own}
        self._hours = max(hours, self._anchored.hours)
        self._times_s: dict[tuple[Changes | None, Ride, bool], Floats] = {}
        self._trips: dict[tuple[Changes | None, int], Work] = {}
        anchored = self._anchored.vehicles
        self._most = np.maximum(scheduler.own_most(anchored), anchored)

    def ways(self, changes: Changes, period: int) -> int:
        return len(self._scheduler.reviser.phases(tuple(c for c in changes if c.period == period)))

    def best(
        self, changes: list[Changes], i: int, period: int, ways: int, waits: Sequence[Wait]
    ) -> Changes:
        """For the `i`th of the changes, with all the others as they are."""
        span_s = self._scheduler.periods[period].settings.period.span_s
        minutes = {}
        for phases in range(ways):
            moved = tuple(
                c._replace(phases=phases) if c.period == period else c for c in changes[i]
            )
            self._use(moved)
            minutes[moved] = round(sum(wait.minutes(self._times, span_s) for wait in waits), 3)
        better = sorted(
            (m for m in minutes if minutes[m] < minutes[changes[i]]), key=minutes.__getitem__
        )
        fitting = (
            moved
            for moved in better[:_TRIES]
            if self._fits(self._scheduler.usage([*changes[:i], moved, *changes[i + 1 :]]))
        )
        self._use(best := next(fitting, changes[i]))
        return best

    def _fits(self, usage: Usage) -> bool:
        within = (usage.vehicles <= self._most).all() and usage.hours <= self._hours
        is_clear = (
            usage.conflicts <= self._anchored.conflicts and usage.unclear <= self._anchored.unclear
        )
        return bool(within and is_clear)

    def _use(self, changes: Changes) -> None:
        self._of_line |= {change.line: changes for change in changes}

    def _times(self, ride: Ride, arriving: bool) -> Floats:
        key = self._of_line.get(ride.line), ride, arriving
        if key not in self._times_s:
            trips, calls = self._trips_of(ride.line), self._scheduler.today.calls
            after_s = passing_s(calls, trips["calls"], ride.start, ride.end, arriving=arriving)
            self._times_s[key] = (trips["start_s"] + after_s)[~np.isnan(after_s)]
        return self._times_s[key]

    def _trips_of(self, line: int) -> Work:
        scheduler, changes = self._scheduler, self._of_line.get(line)
        if (changes, line) not in self._trips:
            published, revised = scheduler.today.trips_of[line], []
            if changes:
                revision = scheduler.reviser.revision(changes)
                published = np.setdiff1d(published, revision.released)
                revised = [revision.trips[revision.trips["line"] == line]]
            trips = joined([scheduler.today.work[published], *revised])
            start_s, end_s = scheduler.span_s
            is_near = (trips["end_s"] > start_s - _NEAR_S) & (trips["start_s"] < end_s + _NEAR_S)
            self._trips[changes, line] = trips[is_near]
        return self._trips[changes, line]
