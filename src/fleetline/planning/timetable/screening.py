"""Estimate a move by a rule of thumb, to choose the few that are worth making and judging.

Each rider keeps to their line and waits half a gap, and each trip takes the line's mean hours.
"""

from collections.abc import Collection, Iterable, Iterator
from itertools import product

import numpy as np

from fleetline.model.arrays import Bools, Floats
from fleetline.model.service import TripEdit
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.lines import PlannedLine, Variant
from fleetline.planning.timetable.proposals import Move

_HOUR_S = 3_600
_LONGEST_GAP_S = 2 * _HOUR_S  # A longer one is a break, which a band leaves as it is.


class Screen:
    """The gaps between a variant's departures, in all directions, with the riders of each.

    Its hours are running hours.
    """

    def __init__(self, line: PlannedLine, variant: Variant) -> None:
        self._line, self._variant = line, variant
        by_direction = line.standards.departures_s(variant.trips)
        rows = [np.zeros((4, 0))]
        for direction, times_s in enumerate(by_direction):
            at_s = (times_s[1:] + times_s[:-1]) / 2
            riders = np.diff(line.riders.boarded_by(times_s)) / len(by_direction)
            todays_s = line.standards.todays_gaps_s(direction, at_s)
            rows.append(np.array([at_s, np.diff(times_s), todays_s, riders]))
        gaps = np.hstack(rows)
        self._at_s, self._gaps_s, self._todays_s, self._riders = gaps[:, gaps[1] <= _LONGEST_GAP_S]
        self._trip_hours = float(np.mean(_hours_of(line.start)))

    @property
    def waiting_min(self) -> float:
        return float(self._riders @ self._gaps_s) / 120

    def estimate(self, move: Move, journey_min: float) -> tuple[float, float]:
        """Return the minutes and the hours that a move would add. A rider whose trip is removed is
        taken to lose as much as a journey takes."""
        edit, today = move.edit, self._line.start
        undone = [each for each in self._variant.edits if each.overlaps(move.start_s, move.end_s)]
        removed = [(-1, each) for each in undone if each.removes]
        removed += [(1, edit)] if edit and edit.removes else []
        minutes = hours = 0.0
        for sign, each in removed:
            is_removed = each.includes(today.trips["start_s"])
            share = len(each.trips) / is_removed.sum() if each.trips else 1
            riders = np.diff(self._line.riders.boarded_by(np.array([each.start_s, each.end_s]) - 1))
            minutes += sign * share * journey_min * float(riders[0])
            hours -= sign * share * float(_hours_of(today) @ is_removed)
        is_met = (move.start_s <= self._at_s) & (self._at_s < move.end_s) & (self._todays_s > 0)
        gaps_s = np.where(is_met, self._todays_s, self._gaps_s)
        if edit and edit.headway_min and not edit.removes:
            gaps_s[edit.includes(self._at_s)] = 60 * edit.headway_min
        by_gap = self._changes(gaps_s)
        return minutes + float(by_gap[0].sum()), hours + float(by_gap[1].sum())

    def _changes(self, gaps_s: Floats | float) -> tuple[Floats, Floats]:
        """Return the minutes and the hours that other gaps would add in the time of each."""
        minutes = self._riders * (gaps_s - self._gaps_s) / 120
        return minutes, self._trip_hours * (self._gaps_s / gaps_s - 1)

    def best_bands(self, prices: Collection[float], least_gain_min: float) -> Iterator[TripEdit]:
        """Yield the band that would pay best for each headway and each price of an hour."""
        standards = self._line.standards
        for headway_min in self._menu_min:
            is_allowed = standards.may_have(headway_min, self._at_s, self._todays_s)
            is_allowed &= ~standards.are_too_long(60 * headway_min, self._at_s, self._todays_s)
            minutes, hours = self._changes(60 * headway_min)
            costs = [minutes + price * hours for price in prices]
            yield from self._cheapest(headway_min, is_allowed, costs, -least_gain_min)

    def even_stretches(self) -> Iterator[TripEdit]:
        """Yield, for each headway, the band that repeats the most of today's untouched trips."""
        is_untouched = np.ones(len(self._at_s), np.bool_)
        for edit in self._variant.edits:
            is_untouched &= ~edit.includes(self._at_s)
        for headway_min in self._menu_min:
            is_alike = np.abs(self._gaps_s / 60 / headway_min - 1) <= tuning.SAME_GAP_SHARE
            hours = np.where(is_alike, -1, 1) * self._gaps_s / _HOUR_S
            yield from self._cheapest(
                headway_min, is_untouched, [hours], -tuning.LEAST_RETIMED_HOURS
            )

    @property
    def _menu_min(self) -> list[float]:
        return sorted({h for bounds in self._line.standards.bounds for h in bounds.menu_min})

    def _cheapest(
        self, headway_min: float, is_allowed: Bools, costs: Iterable[Floats], below: float
    ) -> Iterator[TripEdit]:
        """Yield the band over allowed gaps whose costs have the least sum, if that is `below` some
        level. There is one for each row of `costs`, in each of the line's free stretches."""
        for free_s, by_gap in product(self._line.free_s, costs):
            edges_s = self._edges_s(*free_s)
            before = (self._at_s < edges_s[:, None]) @ np.column_stack((by_gap, ~is_allowed))
            # These three are by [start, end] of a band.
            cost, barred = np.moveaxis(before - before[:, None], 2, 0)
            lengths_s = edges_s - edges_s[:, None]
            is_offered = (lengths_s >= max(tuning.SHORTEST_EDIT_S, 120 * headway_min)) & (
                barred == 0
            )
            cost = np.where(is_offered, cost + lengths_s / 1e9, 0)  # A tie goes to the shortest.
            start, end = np.unravel_index(cost.argmin(), cost.shape)
            if cost[start, end] < below:
                times_s = int(edges_s[start]), int(edges_s[end])
                yield TripEdit(self._line.ids, *times_s, headway_min, keep_span=True)

    def _edges_s(self, start_s: int, end_s: int) -> Floats:
        """Return the whole hours and the periods' edges from one time to another."""
        periods_s = [time_s for bounds in self._line.standards.bounds for time_s in bounds.span_s]
        edges_s = np.union1d(np.arange(0, end_s, _HOUR_S), [start_s, end_s, *periods_s])
        return edges_s[(start_s <= edges_s) & (edges_s <= end_s)].astype(np.float64)


def _hours_of(variant: Variant) -> Floats:
    hours: Floats = (variant.trips["end_s"] - variant.trips["start_s"]) / _HOUR_S
    return hours
