"""The one count of a service that has trips: vehicles, hours and km, from its blocks.

A vehicle is out from the start of a trip until the start of its next, unless it goes to its depot
between them. That time belongs to the first trip's line. Only what falls in a period counts there.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, sum_by
from fleetline.model.plan import Plan
from fleetline.model.resources import LineResources, Resources
from fleetline.model.scenario import Scenario, TodaysUse
from fleetline.vehicles.blocks import Duties

_AROUND_MIN = 240  # Trips that change are under way for no longer than this outside the periods.


class Usage(NamedTuple):
    """What a study's limits apply to."""

    # By [pool, minute]. The pools are the whole fleet, each named fleet, and each vehicle type.
    vehicles: Ints
    hours: float
    conflicts: int = 0  # trains that could not be kept apart from others
    unclear: int = 0  # new headways that the trips do not show

    def plus(self, other: "Usage") -> "Usage":
        return Usage(
            self.vehicles + other.vehicles,
            self.hours + other.hours,
            self.conflicts + other.conflicts,
            self.unclear + other.unclear,
        )


class Count:
    def __init__(self, periods: Sequence[Scenario], numbers: Sequence[Ints], lines: int) -> None:
        """`numbers` give each period's lines their places among all `lines` of the timetable."""
        self._periods, self._numbers, self._lines = periods, numbers, lines
        self._spans_s = np.array([period.settings.period.span_s for period in periods])
        self._first_min = math.floor(self._spans_s[0, 0] / 60) - _AROUND_MIN
        self.size = math.ceil(self._spans_s[-1, 1] / 60) + _AROUND_MIN - self._first_min
        self.minutes = [slice(*self._minute(span_s).tolist()) for span_s in self._spans_s]
        settings = periods[0].settings
        self._types = len(settings.vehicle_types)
        self._draws_on = np.zeros((1 + len(settings.fleets), lines), np.bool_)
        self._draws_on[0] = True
        for period, places in zip(periods[::-1], numbers[::-1], strict=True):
            for line, place in zip(period.network.lines, places.tolist(), strict=True):
                pools = [True, *(line.fleet == fleet.name for fleet in settings.fleets)]
                self._draws_on[:, place] = False if line.fixed else pools

    def usage(self, duties: Duties) -> Usage:
        members = [*self._draws_on[:, duties.line]]
        members += [members[0] & (duties.vehicle_type == kind) for kind in range(self._types)]
        vehicles = [self._out(duties, duties.sign * member)[0] for member in members]
        spans_s = self._spans_s.T[:, :, None]
        hours = (_overlap_s(duties.start_s, duties.until_s, spans_s) * duties.sign).sum() / 3_600
        return Usage(np.array(vehicles), float(hours))

    def resources(self, duties: Duties, period: int, plan: Plan) -> Resources:
        scenario, span_s = self._periods[period], self._spans_s[period]
        places, out = self._numbers[period], self._by_line(duties)[:, self.minutes[period]]

        def by_line(values: Floats | Bools) -> Floats:
            return sum_by(duties.line, values * duties.sign, self._lines).round(9) + 0.0

        hours = by_line(_overlap_s(duties.start_s, duties.until_s, span_s) / 3_600)
        running = by_line(duties.running_s * _part(duties.start_s, duties.end_s, span_s) / 3_600)
        km = by_line(self._km(duties, period))
        departs = duties.in_service & (span_s[0] <= duties.start_s) & (duties.start_s < span_s[1])
        first_s, last_s = self._spans_of_lines(duties, departs)
        lines = LineResources(
            # A line has vehicles if and only if it runs, which is how a plan is read back.
            vehicles=np.where(plan.running, np.maximum(out[places].max(axis=1), 1), 0),
            vehicle_km=km[places],
            vehicle_hours=hours[places],
            running_hours=running[places],
            departures=by_line(departs)[places],
            first_s=first_s[places],
            last_s=last_s[places],
        )
        costs = scenario.settings.costs
        price = np.full(self._lines, costs.vehicle)
        price[places] = plan.vehicle_cost
        cost = sum(each * _peak(out[price == each]) for each in np.unique(price).tolist())
        return Resources(
            vehicles=_peak(out),
            fixed_vehicles=_peak(out) - _peak(out[self._draws_on[0]]),
            vehicle_km=float(km.sum()),
            vehicle_hours=float(hours.sum()),
            running_hours=float(running.sum()),
            running_cost=cost + costs.vehicle_km * float(km.sum()),
            lines=lines,
        )

    def todays_use(self, duties: Duties, period: int) -> TodaysUse:
        """A budget is for the whole day, so with one all periods share the peak's fleet."""
        shared = self._periods[period].settings.budget.is_set
        minutes = np.r_[tuple(self.minutes if shared else [self.minutes[period]])]
        out, places = self._by_line(duties)[:, minutes], self._numbers[period]
        others = self._draws_on[0].copy()
        others[places] = False
        seconds = _overlap_s(duties.start_s, duties.until_s, self._spans_s[period]) @ duties.sign
        return TodaysUse(np.vstack((out[places], out[others].sum(axis=0))), float(seconds) / 3_600)

    def km(self, duties: Duties, period: int) -> float:
        return float(self._km(duties, period) @ duties.sign)

    def _km(self, duties: Duties, period: int) -> Floats:
        """A trip's or a deadhead's count by the share of its time that lies in the period."""
        span_s = self._spans_s[period]
        running = duties.km * _part(duties.start_s, duties.end_s, span_s)
        return running + duties.deadhead_km * _part(duties.end_s, duties.until_s, span_s)

    def peak(self, duties: Duties, period: int) -> int:
        """The most vehicles that are out at once in a period."""
        return _peak(self._out(duties, duties.sign)[:, self.minutes[period]])

    def most(self, sizes: np.ndarray, today: Ints) -> Floats:
        """By `[pool, minute]`, the vehicles that there are, from `sizes` by `[pool, period]`.

        Outside the periods there are as many as in the nearest, or as `today` has out then.
        """
        every = np.arange(self.size)
        away = np.array([np.maximum(n.start - every, every + 1 - n.stop) for n in self.minutes])
        most = sizes[:, away.argmin(axis=0)]
        return np.where(away.min(axis=0) > 0, np.maximum(most, today), most)

    def clock_min(self, minute: int) -> int:
        """The time of day of a minute in `Usage.vehicles`."""
        return int(self._first_min + minute)

    def _by_line(self, duties: Duties) -> Ints:
        return self._out(duties, duties.sign, duties.line, self._lines)

    def _out(self, duties: Duties, weight: Floats, row: Ints | int = 0, rows: int = 1) -> Ints:
        """By `[row, minute]`, the vehicles that are out in the middle of each minute."""
        size = self.size + 1
        steps = sum_by(row * size + self._minute(duties.start_s), weight, rows * size)
        steps -= sum_by(row * size + self._minute(duties.until_s), weight, rows * size)
        return steps.reshape(rows, size).cumsum(axis=1)[:, :-1].astype(np.int32)

    def _minute(self, seconds: Floats) -> Ints:
        minute = np.ceil(seconds / 60 - 0.5).astype(np.int64) - self._first_min
        within: Ints = np.minimum(np.maximum(minute, 0), self.size)
        return within

    def _spans_of_lines(self, duties: Duties, departs: Bools) -> tuple[Floats, Floats]:
        """Each line's first and last start, among those that are not taken away again."""
        keys, key = np.unique(
            duties.line[departs] + 1j * duties.start_s[departs], return_inverse=True
        )
        left = keys[sum_by(key, duties.sign[departs], len(keys)) > 0]
        first_s, last_s = np.full((2, self._lines), np.nan)
        np.fmin.at(first_s, left.real.astype(np.int64), left.imag)
        np.fmax.at(last_s, left.real.astype(np.int64), left.imag)
        return first_s, last_s


def _overlap_s(from_s: Floats, until_s: Floats, span_s: Ints) -> Floats:
    seconds: Floats = np.maximum(np.minimum(until_s, span_s[1]) - np.maximum(from_s, span_s[0]), 0)
    return seconds


def _part(from_s: Floats, until_s: Floats, span_s: Ints) -> Floats:
    return _overlap_s(from_s, until_s, span_s) / np.maximum(until_s - from_s, 1e-9)


def _peak(out: Ints) -> int:
    return int(out.sum(axis=0).max(initial=0))
