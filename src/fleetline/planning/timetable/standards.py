"""What a line's trips must keep to, whatever the passengers would gain, and how tidy they are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.network import Line
from fleetline.model.scenario import Scenario
from fleetline.model.service import TripEdit
from fleetline.planning.timetable import tuning
from fleetline.service.series import passing_s
from fleetline.service.trip_edits import TripEditor
from fleetline.service.vehicles.trip_table import TripTable

# Notes of these kinds say that a day's riders were given times by assumption.
_SPREAD_BY_ASSUMPTION = ("spread-by-service", "ridership-spread-over-trips")


def has_assumed_times(period: Scenario) -> bool:
    """Whether a period's riders were only spread over the day, and not counted by the hour."""
    return not period.demand.timed or any(n.kind in _SPREAD_BY_ASSUMPTION for n in period.notes)


class Bounds(NamedTuple):
    """What one period allows a two-way line."""

    span_s: tuple[int, int]
    least_min: float
    most_min: float
    growth: float  # of a gap, against today's
    menu_min: tuple[float, ...]
    least_trips: float  # These two are multiples of today's trips.
    most_trips: float

    @classmethod
    def of(cls, period: Scenario, lines: Sequence[Line], *, has_ceiling: bool) -> "Bounds":
        """A line that runs under a ceiling on departures gets no more trips."""
        fleet, may = period.settings.fleet, period.settings.planning.may
        least_min = max((line.min_headway_min for line in lines), default=fleet.min_headway_min)
        most_min = min((line.max_headway_min for line in lines), default=np.inf)
        menu = fleet.headways_min or tuning.CLOCK_FACE_MIN
        most_trips = tuning.MOST_GROWTH_ON_A_GUESS if has_assumed_times(period) else np.inf
        return cls(
            period.settings.period.span_s,
            least_min,
            most_min,
            fleet.max_headway_growth or np.inf,
            tuple(float(h) for h in sorted(set(menu)) if least_min <= h <= most_min and h % 1 == 0),
            least_trips=0 if "thin" in may else 1,
            most_trips=most_trips if "add" in may and not has_ceiling else 1,
        )


class Standards:
    """Measures one two-way line's trips against those that it starts with, which are today's."""

    def __init__(
        self, editor: TripEditor, lines: Sequence[str], today: TripTable, bounds: Sequence[Bounds]
    ) -> None:
        self.bounds = bounds
        self._leads_s = _leads_s(editor, lines, today)
        self._todays_s = self.departures_s(today)
        self._spans_s = np.array([each.span_s for each in bounds])
        self._todays_trips = self.trips_by_period(today)
        self._todays_changes, self._todays_uneven = _unevenness(self._todays_s)
        self._todays_unbalanced = _unbalanced(today)

    def departures_s(self, trips: TripTable) -> list[Floats]:
        """Return the times of each direction's departures, where its branches run together."""
        times_s = (trips["start_s"] + leads_s[trips["calls"]] for leads_s in self._leads_s)
        return [np.unique(each[~np.isnan(each)]) for each in times_s]

    def trips_by_period(self, trips: TripTable) -> Ints:
        counts: Ints = np.diff(np.sort(trips["start_s"]).searchsorted(self._spans_s))[:, 0]
        return counts

    def menu_min(self, start_s: float, end_s: float) -> list[float]:
        """List the headways that a band may have between two times."""
        menus = [
            set(b.menu_min) for b in self.bounds if b.span_s[0] < end_s and start_s < b.span_s[1]
        ]
        return sorted(set.intersection(*menus)) if menus else []

    def are_met(self, trips: TripTable, edits: Sequence[TripEdit]) -> bool:
        """Whether the trips that some edits make keep to the standards."""
        removals = [edit for edit in edits if edit.removes]
        rows = zip(self.bounds, self.trips_by_period(trips), self._todays_trips, strict=True)
        for bounds, now, today in rows:
            is_cut = any(edit.overlaps(*bounds.span_s) for edit in removals)
            if now > bounds.most_trips * max(today, 1e-9) or (
                now < bounds.least_trips * today and not is_cut
            ):
                return False
        departures_s = self.departures_s(trips)
        if any(edit.trips for edit in removals):
            return True  # The trunk's gaps grow when a branch goes, and it has no other edit.
        shortest_s = 60 * min((edit.headway_min or np.inf for edit in edits), default=np.inf)
        for direction, times_s in enumerate(departures_s):
            middles_s, gaps_s = (times_s[1:] + times_s[:-1]) / 2, np.diff(times_s)
            todays_s = self.todays_gaps_s(direction, middles_s)
            is_bunched = gaps_s < np.minimum(todays_s, shortest_s) / 2 - tuning.ROUNDING_S
            if (self.are_too_long(gaps_s, middles_s, todays_s) | is_bunched).any():
                return False
        return _unevenness(departures_s)[1] <= self._todays_uneven + tuning.UNEVEN

    def todays_gaps_s(self, direction: int, at_s: Floats) -> Floats:
        """Return today's gap at each of some times. It is 0 outside the direction's span."""
        times_s = self._todays_s[direction]
        gaps_s: Floats = np.concatenate(([0], np.diff(times_s), [0]))[times_s.searchsorted(at_s)]
        return gaps_s

    def are_too_long(self, gaps_s: Floats | float, at_s: Floats, todays_s: Floats) -> Bools:
        """Whether each gap is longer than both today's and what the bounds allow then."""
        bounds = np.array([(each.most_min, each.growth) for each in self.bounds])
        most_min, growth = bounds[self._period(at_s)].T
        allowed_s = np.minimum(60 * most_min, growth * np.maximum(todays_s, 1))
        return np.asarray(gaps_s > np.maximum(todays_s, allowed_s) + tuning.ROUNDING_S)

    def may_have(self, headway_min: float, at_s: Floats, todays_s: Floats) -> Bools:
        """Whether a headway is on the menu at each of some times, and about within what the line
        may gain or lose then."""
        rows = [(headway_min in b.menu_min, b.least_trips, b.most_trips) for b in self.bounds]
        is_offered, least, most = np.array(rows)[self._period(at_s)].T
        growth, slack = todays_s / 60 / headway_min, 1 + tuning.SAME_GAP_SHARE
        return np.asarray((is_offered > 0) & (least <= growth * slack) & (growth <= most * slack))

    def _period(self, at_s: Floats) -> Ints:
        return np.maximum(self._spans_s[:, 0].searchsorted(at_s, "right") - 1, 0)

    def blemishes(self, trips: TripTable) -> int:
        """Count the changes of gap, and the vehicles left at the wrong end, beyond today's."""
        changes = _unevenness(self.departures_s(trips))[0] - self._todays_changes
        return max(changes, 0) + max(_unbalanced(trips) - self._todays_unbalanced, 0)


def _leads_s(editor: TripEditor, lines: Sequence[str], today: TripTable) -> list[Floats]:
    """Return, for each direction and each list of calls, what turns a trip's start into its time on
    the trunk. It is NaN off the trunk, and the same all day, so that even starts make even gaps."""
    published = editor.scheduler.published
    places, found = published.timetable.places, []
    for line in lines:
        trips = published.trips[editor.rows(line)]
        if not len(starts_s := today["start_s"][np.isin(today["line"], trips["line"])]):
            continue
        stops = np.array([hash(published.calls[i].stops.tobytes()) for i in trips["calls"]])
        all_day = editor.line_between(line, max(starts_s.min(), 0), starts_s.max() + 1, fills=True)
        for series in (each for each in all_day.series if each.is_main):
            after_s = passing_s(places, published.calls, trips["calls"], series.segment)
            leads_s = np.full(len(published.calls), np.nan)
            for pattern in np.unique(stops[~np.isnan(after_s)]):
                lead_s = np.median(after_s[stops == pattern]) - np.nanmedian(after_s)
                leads_s[trips["calls"][stops == pattern]] = 60 * round(lead_s / 60)
            found.append(leads_s)
    return found


def _unevenness(departures_s: Sequence[Floats]) -> tuple[int, int]:
    """Count the changes of gap, and the uneven gaps, which are unlike both of their neighbours."""
    changes = uneven = 0
    for gaps_s in map(np.diff, departures_s):
        within_s = np.maximum(tuning.ROUNDING_S, tuning.SAME_GAP_SHARE * gaps_s[1:])
        differs = np.abs(np.diff(gaps_s)) > within_s
        changes += int(differs.sum())
        uneven += int((differs[1:] & differs[:-1]).sum())
    return changes, uneven


def _unbalanced(trips: TripTable) -> int:
    """Count the trips that end at a terminus beyond those that start there."""
    termini, which = np.unique([trips["destination"], trips["origin"]], return_inverse=True)
    ending, starting = (np.bincount(row, minlength=len(termini)) for row in which.reshape(2, -1))
    return int(np.maximum(ending - starting, 0).sum())
