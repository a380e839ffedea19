"""Time new series to each other, so that lines take turns and transfers are short.

This is a local search. One line at a time takes, of the offsets that it may have, the one at which
the assignment's passengers wait least. A move stands only if it needs no extra vehicle, and no
extra hours. The budget plays no part, so a stored plan gets the same trips again.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.outcome import Outcome
from fleetline.model.schedule import Retimings
from fleetline.timetabling import tuning
from fleetline.timetabling.scheduler import Scheduler
from fleetline.timetabling.series import passing_s
from fleetline.timetabling.waits import LineRide, Wait, waits_of
from fleetline.vehicles.trip_table import TripTable, concatenated


def coordinate_offsets(
    scheduler: Scheduler, by_line: Sequence[Retimings], outcomes: Sequence[Outcome]
) -> list[Retimings]:
    """Return each two-way line's retimings with the offsets that shorten passengers' waits.

    `outcomes` are the assignments of the periods.
    """
    search = _OffsetSearch(scheduler, by_line)
    for period, outcome in enumerate(outcomes):
        search.improve_period(period, outcome)
    return search.by_line


class _OffsetSearch:
    """Holds the retimings found so far as `by_line`, and caches the times of their trips."""

    def __init__(self, scheduler: Scheduler, by_line: Sequence[Retimings]) -> None:
        self.by_line = list(by_line)
        self._scheduler = scheduler
        self._initial = initial = scheduler.usage(by_line)
        # Tables have their hours by the paper's count, whatever their trips take.
        self._max_hours = initial.hours + 1e-9 if scheduler.periods[0].published else np.inf
        self._max_vehicles = np.maximum(scheduler.implied_fleet(initial.vehicles), initial.vehicles)
        # The retimings under which each line's waits are being measured.
        self._on_trial = {r.line: retimings for retimings in by_line for r in retimings}
        self._cached_times_s: dict[tuple[Retimings | None, LineRide, bool], Floats] = {}
        self._cached_trips: dict[tuple[Retimings | None, int], TripTable] = {}

    def improve_period(self, period: int, outcome: Outcome) -> None:
        """Move each line that has a choice of offsets in a period, and whose timing matters."""
        choices = {}
        for i, retimings in enumerate(self.by_line):
            in_period = tuple(r for r in retimings if r.period == period)
            if (count := len(self._scheduler.reviser.offsets(in_period))) > 1:
                choices[i] = count
        if not choices:
            return
        waits_by_line = defaultdict(list)
        for wait in waits_of(outcome, self._scheduler.published.timetable):
            for line in wait.lines:
                waits_by_line[line].append(wait)
        for _ in range(tuning.OFFSET_SWEEPS):
            for i, count in choices.items():
                waits = dict.fromkeys(w for r in self.by_line[i] for w in waits_by_line[r.line])
                if waits:
                    self._improve_line(i, period, count, list(waits))

    def _improve_line(self, i: int, period: int, choices: int, waits: Sequence[Wait]) -> None:
        """Give the `i`th line the offsets that fit and make `waits` shortest. No other moves."""
        span_s = self._scheduler.periods[period].settings.period.span_s
        present = self.by_line[i]
        minutes = {}
        for choice in range(choices):
            moved = tuple(
                r._replace(offset_choice=choice) if r.period == period else r for r in present
            )
            self._try(moved)
            minutes[moved] = round(sum(wait.minutes(self._times_s, span_s) for wait in waits), 3)
        better = [moved for moved in minutes if minutes[moved] < minutes[present]]
        for moved in sorted(better, key=minutes.__getitem__)[: tuning.MAX_OFFSET_CHECKS]:
            if self._fits([*self.by_line[:i], moved, *self.by_line[i + 1 :]]):
                self.by_line[i] = moved
                break
        self._try(self.by_line[i])

    def _fits(self, by_line: Sequence[Retimings]) -> bool:
        """Whether a service keeps within the limits, and has no more faults than at the start."""
        usage = self._scheduler.usage(by_line)
        return bool(
            (usage.vehicles <= self._max_vehicles).all()
            and usage.hours <= self._max_hours
            and usage.conflicts <= self._initial.conflicts
            and usage.hidden_headways <= self._initial.hidden_headways
        )

    def _try(self, retimings: Retimings) -> None:
        self._on_trial |= {retiming.line: retimings for retiming in retimings}

    def _times_s(self, ride: LineRide, arriving: bool) -> Floats:
        """Return when a line's trips leave the start of a ride, or are `arriving` at its end."""
        key = self._on_trial.get(ride.line), ride, arriving
        if key not in self._cached_times_s:
            trips = self._trips_of(ride.line)
            published = self._scheduler.published
            places, ends = published.timetable.places, (ride.start, ride.end)
            after_s = passing_s(places, published.calls, trips["calls"], ends, arriving=arriving)
            self._cached_times_s[key] = (trips["start_s"] + after_s)[~np.isnan(after_s)]
        return self._cached_times_s[key]

    def _trips_of(self, line: int) -> TripTable:
        """Return a line's trips near the periods, under the retimings that are on trial."""
        retimings = self._on_trial.get(line)
        if (retimings, line) not in self._cached_trips:
            scheduler = self._scheduler
            staying = scheduler.published.rows_of_line[line]
            added = []
            if retimings:
                revision = scheduler.reviser.revision(retimings)
                staying = np.setdiff1d(staying, revision.withdrawn)
                added.append(revision.added[revision.added["line"] == line])
            trips = concatenated([scheduler.published.trips[staying], *added])
            is_near = scheduler.is_near_periods(trips, tuning.NEAR_PERIODS_S)
            self._cached_trips[retimings, line] = trips[is_near]
        return self._cached_trips[retimings, line]
