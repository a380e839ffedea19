"""Prove the best plan, by enumeration with a lower bound.

A partial plan costs at least its vehicles, plus the passengers' time with no crowding and with
every open line at its shortest affordable headway. That is valid because more departures never
lengthen the best strategy, and because crowding, queues and refusals only add. On a feed, no
estimate rules a plan out: each is blocked, to see whether it fits.
"""

import math

import numpy as np

from fleetline.assignment.assigner import Assigner, WarmStart
from fleetline.errors import InputError
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.outcome import Reason
from fleetline.planning.effort import effort_for
from fleetline.planning.judge import Judge, rounding

_MOST_PLANS = 200_000
_MOST_WORK = 2 * 10**8


def refuse_if_too_many(judge: Judge) -> None:
    most = judge.scenario.settings.planning.max_plans
    if most is None:
        most = min(_MOST_PLANS, _MOST_WORK // (judge.evaluate.assigner.work + 1))
    if (log_count := log10_plans(judge)) > math.log10(most + 0.5):
        mantissa, exponent = 10 ** (log_count % 1), int(log_count)
        count = f"{10**log_count:,.0f}" if exponent < 12 else f"{mantissa:.1f}e+{exponent}"
        raise InputError(
            f'planning.method = "exact" would face {count} plans within the fleet. Its '
            f'limit here is {most:,}. Use "search", or raise planning.max_plans.'
        )


def log10_plans(judge: Judge) -> float:
    """Of the number of choices within the whole fleet. Other constraints may rule some out."""
    options, vehicles = judge.options, judge.limits.constraints.usage[0].astype(np.int64)
    extra = vehicles - np.minimum.reduceat(vehicles, options.line_start[:-1])[options.line]
    spare = judge.limits.constraints.limits[0] - (vehicles - extra)[options.line_start[:-1]].sum()
    if spare < 0:
        return 0.0
    ways, scale = np.ones(1), 0.0  # by spare vehicles taken, over 10 ** scale
    for line in range(len(options.line_start) - 1):
        ways = np.convolve(
            ways,
            np.bincount(extra[options.of(line)][~options.is_todays[options.of(line)]], minlength=1),
        )
        ways = ways[: int(min(spare + 1, len(ways)))]
        ways, scale = ways / ways.sum(), scale + math.log10(ways.sum())
    return scale


class Enumeration:
    def __init__(self, judge: Judge) -> None:
        self._judge, self._options = judge, judge.options
        self._gap = effort_for(judge.evaluate).confirming_gap
        self.widest_gap = 0.0  # that any evaluation ended at
        self._vehicle_costs = judge.least_cost(np.arange(len(judge.options)))
        self._start: WarmStart | None = None
        self._uncrowded = Assigner(judge.scenario.uncrowded())

    def run(self) -> Reason:
        judge = self._judge
        judge.stage = "Enumerating"
        assert judge.best is not None
        judge.set_best(judge.trial(judge.best.choice, self._gap, judge.best.start))
        self.widest_gap, self._start = judge.best.outcome.gap, judge.best.start
        unexplored = [np.ones(len(self._options), np.bool_)]
        while unexplored:
            judge.stopping.check()
            unexplored += self._explore(unexplored.pop())
        return Reason.OPTIMAL

    def _explore(self, allowed: Bools) -> list[Bools]:
        """Rule out or evaluate the plans made of `allowed` options, or else split them."""
        judge, options = self._judge, self._options
        allowed = allowed & self._affordable(allowed)
        counts = np.bincount(options.line[allowed], minlength=len(options.line_start) - 1)
        assert judge.best is not None
        if not counts.all() or self._bound(allowed) >= judge.best.cost - rounding(judge.best.cost):
            return []
        if counts.max() > 1:
            own = options.line == np.argmax(counts > 1)
            rows = np.arange(len(options))
            return [allowed & (~own | (rows == row)) for row in np.flatnonzero(allowed & own)]
        if judge.limits.allow(choice := np.flatnonzero(allowed)):
            trial = judge.trial(choice, self._gap, self._start)
            self.widest_gap, self._start = max(self.widest_gap, trial.outcome.gap), trial.start
            judge.keep_if_best(trial)
        return []

    def _affordable(self, allowed: Bools) -> Bools:
        """The options that fit with every other line at its least."""
        constraints, options = self._judge.limits.constraints, self._options
        usage = np.where(allowed, constraints.usage, np.inf)
        least: Floats = np.minimum.reduceat(usage, options.line_start[:-1], axis=1)
        used = least.sum(axis=1) + (usage - least[:, options.line]).T
        return np.asarray(~constraints.broken(used).any(axis=1))

    def _bound(self, allowed: Bools) -> float:
        options, settings = self._options, self._judge.scenario.settings
        cheapest: Ints = options.cheapest(np.where(allowed, self._vehicle_costs, np.inf))
        bound = float(self._vehicle_costs[cheapest].sum())
        evaluation_is_as_cheap = (
            allowed.sum() == len(cheapest) and settings.assignment.crowding == "none"
        )
        if settings.costs.passenger_hour and not evaluation_is_as_cheap:
            most_frequent = options.cheapest(np.where(allowed, options.spacing_min, np.inf))
            flows, _ = self._uncrowded.assign(options.services.take(most_frequent))
            hours = self._judge.scenario.demand.hours
            minutes = sum(own.perceived_minutes * h for own, h in zip(flows, hours, strict=True))
            bound += settings.costs.passenger_hour * minutes / 60
        return bound
