"""Choose which optional lines run. A heuristic.

Estimates cannot tell what a line would draw that has no passengers yet, nor where those of a line
that goes would turn. So each set of lines is assigned, and its vehicles shared out by alternating.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from fleetline.model.arrays import Bools, Ints
from fleetline.planning.estimates import estimate_costs
from fleetline.planning.judge import Judge, Trial

_ROUNDS, _MOST_SWAPS = 4, 40


def choose_lines(judge: Judge) -> list[Trial]:
    """Switch lines on and off while that helps. Returns the best plan for each set that was tried,
    the best first."""
    options, best = judge.options, judge.best
    assert best is not None
    first, last = (
        options.services.running[own]
        for own in (options.line_start[:-1], options.line_start[1:] - 1)
    )
    optional = np.flatnonzero(last & ~first).tolist()
    found: dict[bytes, Trial | None] = {best.outcome.plan.running.tobytes(): best}
    judge.stage = "Choosing lines"
    while optional:
        for sets in (_switched(best, optional), _swapped(best, optional, found)):
            for running in sets:
                if running.tobytes() not in found:
                    found[running.tobytes()] = _best_with(judge, best, running)
            if judge.best is not best:
                break
        else:
            break
        assert judge.best is not None
        best = judge.best
    return sorted(filter(None, found.values()), key=lambda trial: trial.cost)


def _switched(trial: Trial, lines: list[int]) -> Iterator[Bools]:
    running = trial.outcome.plan.running
    return (running ^ (np.arange(len(running)) == line) for line in lines)


def _swapped(trial: Trial, lines: list[int], found: dict[bytes, Trial | None]) -> Iterator[Bools]:
    """One line for another; first those that did best in any set so far."""
    running, tried = trial.outcome.plan.running, list(filter(None, found.values()))

    def promise(line: int) -> float:
        return min(
            (t.cost for t in tried if t.outcome.plan.running[line] != running[line]), default=np.inf
        )

    on, off = (
        [n for n in sorted(lines, key=promise) if running[n] == own] for own in (True, False)
    )
    for pair in itertools.islice(itertools.product(off, on), _MOST_SWAPS):
        yield running ^ np.isin(np.arange(len(running)), pair)


def _best_with(judge: Judge, near: Trial, running: Bools) -> Trial | None:
    """The best plan found that runs just these lines, or None if none can."""
    options = judge.options
    ruled_out = np.where(options.services.running == running[options.line], 0.0, np.inf)
    if judge.allocate(ruled_out + options.services.vehicles) is None:
        return None
    trial, tried = judge.trial(_seed(judge, near, ruled_out == 0), None, None), dict[bytes, Trial]()
    while trial.cost < np.inf and len(tried) < _ROUNDS:
        if judge.limits.allow(trial.choice):
            tried[trial.choice.tobytes()] = trial
            judge.keep_if_best(trial)
        choice = judge.allocate(estimate_costs(trial.outcome, options) + ruled_out)
        if choice is None or choice.tobytes() in tried:
            break
        trial = judge.trial(choice, None, trial.start)
    return min(tried.values(), key=lambda own: own.cost, default=None)


def _seed(judge: Judge, near: Trial, allowed: Bools) -> Ints:
    """A line that is new gets a usual headway, whether or not the vehicles are there."""
    options, plan = judge.options, near.outcome.plan
    usual = np.median(plan.headway_min[plan.running]) if plan.running.any() else 15.0
    distance = np.abs(np.log(options.spacing_min / usual))
    distance[near.choice] = -1
    return options.cheapest(np.where(allowed, distance, np.inf))
