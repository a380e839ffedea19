"""What a line's trips must keep to, whatever the passengers would gain, and how tidy they are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.clock import ROUNDING_S
from fleetline.model.network import Line
from fleetline.model.scenario import Scenario
from fleetline.model.service import TripEdit
from fleetline.planning.timetable import tuning
from fleetline.service.series import passing_s
from fleetline.service.trip_edits import TripEditor
from fleetline.service.vehicles.trip_table import TripTable


def has_assumed_times(period: Scenario) -> bool:
    """Whether a period's riders were only spread over the day, and not counted by the hour."""
    is_spread = any(note.kind == "spread-by-service" for note in period.notes)
    return is_spread or bool(period.settings.demand.shares) or not period.demand.timed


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


class _Unevenness(NamedTuple):
    changes: int  # from one gap to the next
    uneven: int  # the gaps that are unlike both of their neighbours
    bunches: int  # the gaps that are much shorter than every neighbour


class Standards:
    """Measures one two-way line's trips against those that it starts with, which are today's."""

    def __init__(
        self, editor: TripEditor, lines: Sequence[str], today: TripTable, bounds: Sequence[Bounds]
    ) -> None:
        self.bounds = bounds
        self._leads_s = _leads_s(editor, lines, today)
        self._todays_s = self.departures_s(today)
        self._spans_s = np.array([each.span_s for each in bounds])
        self._todays_span_s = float(np.ptp(today["start_s"])) if len(today) else 0.0
        self._todays_trips = self.trips_by_period(today)
        self._todays_unevenness = _unevenness(self._todays_s)
        self.todays_uneven_gaps = self._todays_unevenness.uneven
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
        if len(trips) and np.ptp(trips["start_s"]) < tuning.LEAST_SPAN_SHARE * self._todays_span_s:
            return False
        departures_s = self.departures_s(trips)
        if any(edit.trips for edit in removals):
            return True  # The trunk's gaps grow when a branch goes, and it has no other edit.
        for direction, times_s in enumerate(departures_s):
            middles_s = (times_s[1:] + times_s[:-1]) / 2
            todays_s = self.todays_gaps_s(direction, middles_s)
            if self.are_too_long(np.diff(times_s), middles_s, todays_s).any():
                return False
        more = self._beyond_today(departures_s)
        return more.bunches <= 0 and more.uneven <= tuning.MORE_UNEVEN_ON_A_LINE

    def _beyond_today(self, departures_s: Sequence[Floats]) -> _Unevenness:
        pairs = zip(_unevenness(departures_s), self._todays_unevenness, strict=True)
        return _Unevenness._make(now - today for now, today in pairs)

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
        return np.asarray(gaps_s > np.maximum(todays_s, allowed_s) + ROUNDING_S)

    def may_have(self, headway_min: float, at_s: Floats, todays_s: Floats) -> Bools:
        """Whether a headway is on the menu at each of some times, and about within what the line
        may gain or lose then."""
        rows = [(headway_min in b.menu_min, b.least_trips, b.most_trips) for b in self.bounds]
        is_offered, least, most = np.array(rows)[self._period(at_s)].T
        growth, slack = todays_s / 60 / headway_min, 1 + tuning.SAME_GAP_SHARE
        return np.asarray((is_offered > 0) & (least <= growth * slack) & (growth <= most * slack))

    def _period(self, at_s: Floats) -> Ints:
        return np.maximum(self._spans_s[:, 0].searchsorted(at_s, "right") - 1, 0)

    def uneven_gaps(self, trips: TripTable) -> int:
        """Count the uneven gaps beyond today's. It is negative if there are fewer."""
        return self._beyond_today(self.departures_s(trips)).uneven

    def blemishes(self, trips: TripTable) -> int:
        """Count the changes of gap, and the vehicles left at the wrong end, beyond today's."""
        changes = self._beyond_today(self.departures_s(trips)).changes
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


def _unevenness(departures_s: Sequence[Floats]) -> _Unevenness:
    changes = uneven = bunches = 0
    for gaps_s in (np.diff(times_s) for times_s in departures_s if len(times_s) > 2):
        within_s = np.maximum(ROUNDING_S, tuning.SAME_GAP_SHARE * gaps_s[1:])
        differs = np.abs(np.diff(gaps_s)) > within_s
        changes += int(differs.sum())
        uneven += int((differs[1:] & differs[:-1]).sum())
        beside_s = np.minimum(np.append(gaps_s[1:], np.inf), np.append(np.inf, gaps_s[:-1]))
        bunches += int((gaps_s < tuning.BUNCH_SHARE * beside_s - ROUNDING_S).sum())
    return _Unevenness(changes, uneven, bunches)


def _unbalanced(trips: TripTable) -> int:
    """Count the trips that end at a terminus beyond those that start there."""
    termini, which = np.unique([trips["destination"], trips["origin"]], return_inverse=True)
    ending, starting = (np.bincount(row, minlength=len(termini)) for row in which.reshape(2, -1))
    return int(np.maximum(ending - starting, 0).sum())
