"""Count the vehicles, hours and km of a service from its blocks, alike for today and for a plan.

A vehicle is out from the start of a trip until the start of its next, unless it goes to its depot
between them. That time belongs to the first trip's line. Only what falls in a period counts there.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, sum_by
from fleetline.model.plan import Plan
from fleetline.model.resources import LineResources, Resources
from fleetline.model.scenario import Scenario, TodaysUse
from fleetline.service.vehicles.blocks import BlockedTrips

_AROUND_MIN = 240  # No trip that a plan changes is under way further than this from the periods.


class Hours(IntEnum):
    """The ways to count a service's hours."""

    VEHICLE = 0  # in blocks, within the periods
    PLATFORM = 1  # and from and to the depot
    RUNNING = 2  # on trips, within the periods
    RUNNING_ALL_DAY = 3


class Usage(NamedTuple):
    """What a service uses of each thing that a study limits."""

    # By [pool, minute]. The pools are the whole fleet, each named fleet, and each vehicle type.
    vehicles: Ints
    hours: float
    conflicts: int = 0  # trains that could not be kept apart from others
    hidden_headways: int = 0  # new headways that a reader of the timetable would not see

    @classmethod
    def total(cls, parts: Sequence["Usage"]) -> "Usage":
        vehicles, hours, conflicts, hidden_headways = zip(*parts, strict=True)
        return cls(reduce(np.add, vehicles), sum(hours), sum(conflicts), sum(hidden_headways))


class VehicleCounter:
    """Counts blocked trips minute by minute, from some hours before the periods to some after.

    That time axis has `size` minutes, and `minutes` has each period's slice of it.
    """

    def __init__(
        self, periods: Sequence[Scenario], line_numbers: Sequence[Ints], line_count: int
    ) -> None:
        """`line_numbers` give, for each period, the timetable's number of each of its lines."""
        self._periods = periods
        self._line_numbers = line_numbers
        self._line_count = line_count
        self._spans_s = np.array([period.settings.period.span_s for period in periods])
        self._first_min = math.floor(self._spans_s[0, 0] / 60) - _AROUND_MIN
        self.size = math.ceil(self._spans_s[-1, 1] / 60) + _AROUND_MIN - self._first_min
        self.minutes = [slice(*self._minute(span_s).tolist()) for span_s in self._spans_s]
        self._type_count = len(periods[0].settings.vehicle_types)
        self._draws_on = self._fleets_of_lines()

    def _fleets_of_lines(self) -> Bools:
        """Return, by `[fleet, line]`, whether a line draws on the whole fleet and each named one.

        A fixed line draws on none. Where the periods disagree, the earliest decides.
        """
        fleets = self._periods[0].settings.fleets
        draws_on = np.zeros((1 + len(fleets), self._line_count), np.bool_)
        draws_on[0] = True
        for period, numbers in zip(self._periods[::-1], self._line_numbers[::-1], strict=True):
            for line, number in zip(period.network.lines, numbers.tolist(), strict=True):
                if line.fixed:
                    draws_on[:, number] = False
                else:
                    draws_on[:, number] = [True, *(line.fleet == fleet.name for fleet in fleets)]
        return draws_on

    def usage(self, trips: BlockedTrips) -> Usage:
        """Count each pool's vehicles in each minute, and the vehicle-hours of all periods."""
        pools = [*self._draws_on[:, trips.line]]
        pools += [pools[0] & (trips.vehicle_type == i) for i in range(self._type_count)]
        vehicles = [self._vehicles_out(trips, trips.sign * in_pool)[0] for in_pool in pools]
        spans_s = self._spans_s.T[:, :, None]
        hours = (_overlap_s(trips.start_s, trips.until_s, spans_s) * trips.sign).sum() / 3_600
        return Usage(np.array(vehicles), float(hours))

    def more_vehicles(
        self, trips: BlockedTrips, difference: BlockedTrips, lines: Sequence[int]
    ) -> int:
        """Return how many more vehicles a `difference` takes than `trips` do. That is at the peak,
        or else for at least half of the time for which some `lines` run."""
        today, added = (self._vehicles_by_line(each) for each in (trips, difference))
        out, more = today.sum(axis=0), added.sum(axis=0)
        while_running = np.sort(more[today[lines].any(axis=0)])
        return int(
            max((out + more).max() - out.max(), *while_running[len(while_running) // 2 :][:1])
        )

    def resources(self, trips: BlockedTrips, period: int, plan: Plan) -> Resources:
        """Count what a plan's trips take in one period, in all and for each of its lines."""
        span_s = self._spans_s[period]
        numbers = self._line_numbers[period]
        out = self._vehicles_by_line(trips)[:, self.minutes[period]]

        def by_line(values: Floats | Bools) -> Floats:
            # Rows that cancel leave rounding errors, and adding zero turns -0.0 into 0.0.
            return sum_by(trips.line, values * trips.sign, self._line_count).round(9) + 0.0

        hours = by_line(_overlap_s(trips.start_s, trips.until_s, span_s) / 3_600)
        running_s = trips.running_s * _share_within(trips.start_s, trips.end_s, span_s)
        running_hours = by_line(running_s / 3_600)
        km = by_line(_km_within(trips, span_s))
        departs = trips.in_service & (span_s[0] <= trips.start_s) & (trips.start_s < span_s[1])
        first_s, last_s = self._first_and_last_starts_s(trips, departs)
        lines = LineResources(
            # A line has vehicles if and only if it runs, which is how a plan is read back.
            vehicles=np.where(plan.running, np.maximum(out[numbers].max(axis=1), 1), 0),
            vehicle_km=km[numbers],
            vehicle_hours=hours[numbers],
            running_hours=running_hours[numbers],
            departures=by_line(departs)[numbers],
            first_s=first_s[numbers],
            last_s=last_s[numbers],
        )
        costs = self._periods[period].settings.costs
        use_cost = costs.vehicle_km * float(km.sum()) + costs.vehicle_hour * float(hours.sum())
        return Resources(
            vehicles=_peak(out),
            fixed_vehicles=_peak(out) - _peak(out[self._draws_on[0]]),
            vehicle_km=float(km.sum()),
            vehicle_hours=float(hours.sum()),
            running_hours=float(running_hours.sum()),
            running_cost=self._vehicle_cost(out, period, plan) + use_cost,
            lines=lines,
            platform_hours=float(hours.sum()) + self._depot_hours(trips, period),
            pull_outs=_pull_outs(trips, span_s),
        )

    def hours(self, trips: BlockedTrips) -> Floats:
        """Count the hours of all periods in each of the ways that `Hours` names."""
        spans_s = self._spans_s.T[:, :, None]
        out_s = _overlap_s(trips.start_s, trips.until_s, spans_s).sum(axis=0)
        running_s = trips.running_s * _share_within(trips.start_s, trips.end_s, spans_s).sum(axis=0)
        hours: Floats = np.array([out_s, out_s, running_s, trips.running_s]) @ trips.sign / 3_600
        hours[Hours.PLATFORM] += sum(self._depot_hours(trips, k) for k in range(len(self._periods)))
        return hours

    def pull_outs(self, trips: BlockedTrips) -> int:
        """Count the blocks that start in all the periods."""
        return sum(_pull_outs(trips, span_s) for span_s in self._spans_s)

    def _depot_hours(self, trips: BlockedTrips, period: int) -> float:
        """Return the time of the runs from and to the depot that meet a period's trips."""
        if not (depot_min := self._periods[period].settings.fleet.depot_min):
            return 0.0
        start_s, end_s = span_s = self._spans_s[period]
        pulls_in = ~trips.is_linked & (start_s < trips.end_s) & (trips.end_s <= end_s)
        return (_pull_outs(trips, span_s) + float(pulls_in @ trips.sign)) * depot_min / 60

    def _vehicle_cost(self, out: Ints, period: int, plan: Plan) -> float:
        """Price the vehicles that are `out` by `[line, minute]`, at the peak of each price."""
        prices = np.full(self._line_count, self._periods[period].settings.costs.vehicle)
        prices[self._line_numbers[period]] = plan.vehicle_cost
        distinct: list[float] = np.unique(prices).tolist()
        return sum(price * _peak(out[prices == price]) for price in distinct)

    def todays_use(self, trips: BlockedTrips, period: int) -> TodaysUse:
        """Count today's vehicles by line and minute, and today's hours, in one period."""
        out = self._vehicles_by_line(trips)[:, self.minutes[period]]
        numbers = self._line_numbers[period]
        other_lines = self._draws_on[0].copy()
        other_lines[numbers] = False
        vehicles = np.vstack((out[numbers], out[other_lines].sum(axis=0)))
        seconds = _overlap_s(trips.start_s, trips.until_s, self._spans_s[period]) @ trips.sign
        return TodaysUse(vehicles, float(seconds) / 3_600)

    def km(self, trips: BlockedTrips, period: int) -> float:
        """Return the km of trips and deadheads in a period."""
        return float(_km_within(trips, self._spans_s[period]) @ trips.sign)

    def peak(self, trips: BlockedTrips, period: int) -> int:
        """Return the most vehicles that are out at once in a period."""
        return _peak(self._vehicles_out(trips, trips.sign)[:, self.minutes[period]])

    def limit_by_minute(self, sizes: np.ndarray, today: Ints) -> Floats:
        """Spread fleet `sizes`, by `[pool, period]`, into a limit by `[pool, minute]`.

        Outside the periods the limit is the nearest period's, or as many as `today` has out then.
        """
        minute = np.arange(self.size)
        away = np.array([np.maximum(s.start - minute, minute + 1 - s.stop) for s in self.minutes])
        limit = sizes[:, away.argmin(axis=0)]
        return np.where(away.min(axis=0) > 0, np.maximum(limit, today), limit)

    def clock_min(self, minute: int) -> int:
        """Return the time of day, in minutes, of a column of `Usage.vehicles`."""
        return int(self._first_min + minute)

    def _vehicles_by_line(self, trips: BlockedTrips) -> Ints:
        return self._vehicles_out(trips, trips.sign, trips.line, self._line_count)

    def _vehicles_out(
        self, trips: BlockedTrips, weight: Floats, row: Ints | int = 0, row_count: int = 1
    ) -> Ints:
        """Add up, by `[row, minute]`, the `weight` of the trips whose vehicles are out then."""
        width = self.size + 1
        steps = sum_by(row * width + self._minute(trips.start_s), weight, row_count * width)
        steps -= sum_by(row * width + self._minute(trips.until_s), weight, row_count * width)
        return steps.reshape(row_count, width).cumsum(axis=1)[:, :-1].astype(np.int32)

    def _minute(self, seconds: Floats) -> Ints:
        """Return the first minute on the time axis whose middle is at or after each time."""
        minute = np.ceil(seconds / 60 - 0.5).astype(np.int64) - self._first_min
        clipped: Ints = np.minimum(np.maximum(minute, 0), self.size)
        return clipped

    def _first_and_last_starts_s(self, trips: BlockedTrips, among: Bools) -> tuple[Floats, Floats]:
        """Return each line's first and last start among some trips, less those that cancel."""
        # A complex number holds a line and a time, so that one call finds the distinct pairs.
        starts, which = np.unique(
            trips.line[among] + 1j * trips.start_s[among], return_inverse=True
        )
        starts = starts[sum_by(which, trips.sign[among], len(starts)) > 0]
        first_s, last_s = np.full((2, self._line_count), np.nan)
        np.fmin.at(first_s, starts.real.astype(np.int64), starts.imag)
        np.fmax.at(last_s, starts.real.astype(np.int64), starts.imag)
        return first_s, last_s


def _pull_outs(trips: BlockedTrips, span_s: Ints) -> int:
    """Count the trips that start within a span, less those whose vehicle comes from another."""
    starts, links = ((span_s[0] <= at) & (at < span_s[1]) for at in (trips.start_s, trips.until_s))
    return round(float(starts @ trips.sign - (links & trips.is_linked) @ trips.sign))


def _km_within(trips: BlockedTrips, span_s: Ints) -> Floats:
    """Return the km of each trip and its deadhead, by the share of their time within a span."""
    running_km = trips.km * _share_within(trips.start_s, trips.end_s, span_s)
    return running_km + trips.deadhead_km * _share_within(trips.end_s, trips.until_s, span_s)


def _overlap_s(from_s: Floats, until_s: Floats, span_s: Ints) -> Floats:
    seconds: Floats = np.maximum(np.minimum(until_s, span_s[1]) - np.maximum(from_s, span_s[0]), 0)
    return seconds


def _share_within(from_s: Floats, until_s: Floats, span_s: Ints) -> Floats:
    return _overlap_s(from_s, until_s, span_s) / np.maximum(until_s - from_s, 1e-9)


def _peak(out: Ints) -> int:
    """Return the most vehicles in any one minute, from counts by `[line, minute]`."""
    return int(out.sum(axis=0).max(initial=0))
