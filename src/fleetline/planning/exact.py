"""Prove the best plan, by branch and bound.

A partial plan costs at least its vehicles, plus the passengers' time with no crowding and with
every open line at its shortest affordable headway. That is valid because more departures never
lengthen the best strategy, and because crowding, queues and refusals only add. On a feed, no
estimate rules a plan out: each is blocked, to see whether it fits.
"""

import math

import numpy as np

from fleetline.assignment.assigner import Assigner, WarmStart
from fleetline.errors import InputError
from fleetline.model.arrays import Bools, Floats
from fleetline.model.outcome import Reason
from fleetline.planning.planner import Planner, rounding

# Unless `planning.max_plans` says otherwise, these keep an enumeration to minutes.
_MOST_PLANS = 200_000
_MOST_WORK = 2 * 10**8


def refuse_if_too_many(planner: Planner) -> None:
    most = planner.scenario.settings.planning.max_plans
    if most is None:
        most = min(_MOST_PLANS, _MOST_WORK // (planner.evaluate.assigner.work + 1))
    if (log_count := _log10_plans(planner)) > math.log10(most + 0.5):
        mantissa, exponent = 10 ** (log_count % 1), int(log_count)
        count = f"{10**log_count:,.0f}" if exponent < 12 else f"{mantissa:.1f}e+{exponent}"
        raise InputError(
            f'planning.method = "exact" would face {count} plans within the fleet. Its '
            f'limit here is {most:,}. Use "search", or raise planning.max_plans.'
        )


def _log10_plans(planner: Planner) -> float:
    """Count the choices that fit the whole fleet, as a logarithm since there may be very many.
    Other constraints may rule some of them out."""
    options, constraints = planner.options, planner.limits.constraints
    vehicles = constraints.usage[0].astype(np.int64)
    fewest = np.minimum.reduceat(vehicles, options.line_start[:-1])
    spare = constraints.limits[0] - fewest.sum()
    if spare < 0:
        return 0.0
    shares = np.ones(1)  # of the choices so far, by the spare vehicles that they take
    log_count = 0.0
    for line in range(options.line_count):
        rows = options.of(line)
        extra = vehicles[rows[~options.is_extra[rows]]] - fewest[line]
        counts = np.convolve(shares, np.bincount(extra, minlength=1))
        counts = counts[: int(min(spare + 1, len(counts)))]
        log_count += math.log10(counts.sum())
        shares = counts / counts.sum()
    return log_count


class BranchAndBound:
    """A node is a mask of the options that are still allowed. It starts from the incumbent."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._options = planner.options
        self._gap = planner.effort.confirming_gap
        self._start: WarmStart | None = None
        self._uncrowded = Assigner(planner.scenario.uncrowded())
        self.widest_gap = 0.0  # that any evaluation ended at

    def run(self) -> Reason:
        planner = self._planner
        planner.stage = "Enumerating"
        planner.set_incumbent(planner.candidate(planner.best.choice, self._gap, planner.best.start))
        self.widest_gap = planner.best.outcome.gap
        self._start = planner.best.start
        unexplored = [np.ones(len(self._options), np.bool_)]
        while unexplored:
            planner.stopping.check()
            unexplored += self._explore(unexplored.pop())
        return Reason.OPTIMAL

    def _explore(self, allowed: Bools) -> list[Bools]:
        """Rule a node out, evaluate it if it is one plan, or else return its branches."""
        planner, options = self._planner, self._options
        allowed = allowed & self._affordable(allowed)
        counts = np.bincount(options.line[allowed], minlength=options.line_count)
        to_beat = planner.best.cost - rounding(planner.best.cost)
        if not counts.all() or self._lower_bound(allowed) >= to_beat:
            return []
        if counts.max() > 1:
            of_line = options.line == np.argmax(counts > 1)
            rows = np.arange(len(options))
            branches = np.flatnonzero(allowed & of_line)
            return [allowed & (~of_line | (rows == row)) for row in branches]
        if planner.limits.allow(choice := np.flatnonzero(allowed)):
            candidate = planner.candidate(choice, self._gap, self._start)
            self.widest_gap = max(self.widest_gap, candidate.outcome.gap)
            self._start = candidate.start
            planner.keep_if_best(candidate)
        return []

    def _affordable(self, allowed: Bools) -> Bools:
        """Find the options that fit with every other line at its least."""
        constraints, options = self._planner.limits.constraints, self._options
        usage = np.where(allowed, constraints.usage, np.inf)
        least: Floats = np.minimum.reduceat(usage, options.line_start[:-1], axis=1)
        used = least.sum(axis=1) + (usage - least[:, options.line]).T
        return np.asarray(~constraints.broken(used).any(axis=1))

    def _lower_bound(self, allowed: Bools) -> float:
        options, scenario = self._options, self._planner.scenario
        least_costs = self._planner.least_costs
        cheapest = options.cheapest(np.where(allowed, least_costs, np.inf))
        bound = float(least_costs[cheapest].sum())
        is_one_plan = allowed.sum() == options.line_count
        if is_one_plan and scenario.settings.assignment.crowding == "none":
            return bound  # Evaluating the plan is as cheap as bounding its passengers' time.
        if value := scenario.settings.costs.passenger_hour:
            most_frequent = options.cheapest(np.where(allowed, options.spacing_min, np.inf))
            by_slice, _ = self._uncrowded.assign(options.plan(most_frequent))
            slices = zip(by_slice, scenario.demand.hours, strict=True)
            bound += value * sum(flows.perceived_minutes * hours for flows, hours in slices) / 60
        return bound
