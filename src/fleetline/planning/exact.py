"""Prove the best plan, by branch and bound.

A partial plan costs at least its vehicles, plus the passengers' time with no crowding and with
every open line at its shortest affordable headway. That is valid because more departures never
lengthen the best strategy, and because crowding, queues and refusals only add. On a feed, no
estimate rules a plan out: each is blocked, to see whether it fits.
"""

import math

import numpy as np

from fleetline.errors import InputError
from fleetline.model.arrays import Bools, Floats
from fleetline.passengers.strategies.assigner import Assigner
from fleetline.planning.candidates import Evaluation, rounding
from fleetline.planning.counting.limits import Limits
from fleetline.planning.planner import Planner

# Unless `planning.max_plans` says otherwise, these keep an enumeration to minutes.
_MOST_PLANS = 200_000
_MOST_WORK = 2 * 10**8


def lines_to_enumerate(planner: Planner) -> list[Bools]:
    """Return masks of the lines to enumerate together: all of them if that is within the limit,
    and otherwise each period's in turn. Raises if even one period has too many plans."""
    most = planner.settings.planning.max_plans
    if most is None:
        work = max(evaluate.assigner.work for evaluate in planner.evaluators)
        most = min(_MOST_PLANS, _MOST_WORK // (work + 1))
    log_most = math.log10(most + 0.5)
    log_counts = [_log10_plans(planner.joint.limits([menu])) for menu in planner.menus]
    if (log_count := max(log_counts)) > log_most:
        mantissa, exponent = 10 ** (log_count % 1), int(log_count)
        count = f"{10**log_count:,.0f}" if exponent < 12 else f"{mantissa:.1f}e+{exponent}"
        raise InputError(
            f'planning.method = "exact" would face {count} plans within the fleet. Its '
            f'limit here is {most:,}. Use "search", or raise planning.max_plans.'
        )
    if sum(log_counts) <= log_most:
        return [np.ones(planner.options.line_count, np.bool_)]
    period = np.repeat(planner.periods, [menu.options.line_count for menu in planner.menus])
    return [period == k for k in planner.periods]


def _log10_plans(limits: Limits) -> float:
    """Count one period's choices that fit the whole fleet, as a logarithm since there may be very
    many. Other constraints may rule some of them out."""
    options, constraints = limits.options, limits.constraints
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
        self._start: Evaluation | None = None
        self._uncrowded = [Assigner(scenario.uncrowded()) for scenario in planner.scenarios]
        self.widest_gap = 0.0  # that any evaluation ended at

    def run(self, lines: Bools) -> None:
        """Find the best options for some lines, with the others as the incumbent has them."""
        planner = self._planner
        planner.stage = "Enumerating"
        planner.set_incumbent(
            planner.candidate(planner.best.choice, self._gap, planner.best.evaluation)
        )
        self.widest_gap = max(self.widest_gap, planner.best.gap)
        self._start = planner.best.evaluation
        allowed = lines[self._options.line]
        allowed[planner.best.choice] = True
        unexplored = [allowed]
        while unexplored:
            planner.stopping.check()
            unexplored += self._explore(unexplored.pop())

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
            self.widest_gap = max(self.widest_gap, candidate.gap)
            self._start = candidate.evaluation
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
        planner, options = self._planner, self._options
        cheapest = options.cheapest(np.where(allowed, planner.least_costs, np.inf))
        bound = float(planner.least_costs[cheapest].sum())
        is_one_plan = allowed.sum() == options.line_count
        if is_one_plan and planner.settings.assignment.crowding == "none":
            return bound  # Evaluating the plan is as cheap as bounding its passengers' time.
        most_frequent = options.cheapest(np.where(allowed, options.spacing_min, np.inf))
        periods = zip(planner.scenarios, self._uncrowded, planner.plans(most_frequent), strict=True)
        for scenario, assigner, plan in periods:
            if value := scenario.settings.costs.passenger_hour:
                slices = zip(assigner.assign(plan)[0], scenario.demand.hours, strict=True)
                bound += value * sum(flows.perceived_minutes * h for flows, h in slices) / 60
        return bound
