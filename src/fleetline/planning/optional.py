"""Choose which optional lines run. A heuristic.

Estimates cannot tell what a line would draw that has no passengers yet, nor where those of a line
that goes would turn. So each set of lines is assigned, and its vehicles shared out by alternating.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fleetline.model.arrays import Bools, Ints
from fleetline.planning import tuning
from fleetline.planning.candidates import Candidate
from fleetline.planning.planner import Planner

_NEW_LINE_HEADWAY_MIN = 15.0  # for a first assignment, where no other line runs to go by


def choose_lines(planner: Planner) -> list[Candidate]:
    """Switch lines on and off, one at a time and then in pairs, while that helps. Returns the best
    plan for each set of lines that was tried, the best first."""
    options = planner.options
    may_stop = ~options.services.running[options.line_start[:-1]]
    may_run = options.services.running[options.line_start[1:] - 1]
    optional = np.flatnonzero(may_stop & may_run).tolist()
    found: dict[bytes, Candidate | None] = {_running(planner.best).tobytes(): planner.best}
    planner.stage = "Choosing lines"

    def improves(sets: Iterable[Bools]) -> bool:
        before = planner.best
        for running in sets:
            if running.tobytes() not in found:
                found[running.tobytes()] = _best_with(planner, before, running)
        return planner.best.beats(before)

    while optional:
        running = _running(planner.best)
        if improves(_switched(running, [line]) for line in optional):
            continue
        if not improves(_swaps(running, optional, list(filter(None, found.values())))):
            break
    return sorted(filter(None, found.values()), key=lambda candidate: candidate.cost)


def _running(candidate: Candidate) -> Bools:
    running: Bools = candidate.options.services.running[candidate.choice]
    return running


def _switched(running: Bools, lines: Sequence[int]) -> Bools:
    return running ^ np.isin(np.arange(len(running)), lines)


def _swaps(running: Bools, lines: list[int], tried: Sequence[Candidate]) -> Iterator[Bools]:
    """Swap one line for another, starting with those whose switch did best in any set so far."""

    def best_cost_when_switched(line: int) -> float:
        return min((c.cost for c in tried if _running(c)[line] != running[line]), default=np.inf)

    ranked = sorted(lines, key=best_cost_when_switched)
    on = [line for line in ranked if running[line]]
    off = [line for line in ranked if not running[line]]
    for pair in itertools.islice(itertools.product(off, on), tuning.MOST_SWAPS):
        yield _switched(running, pair)


def _best_with(planner: Planner, near: Candidate, running: Bools) -> Candidate | None:
    """Return the best plan found that runs just these lines, or None if none can."""
    options = planner.options
    is_allowed = options.services.running == running[options.line]
    ruled_out = np.where(is_allowed, 0.0, np.inf)
    planner.limits.forget_charges()
    if planner.allocate(ruled_out + options.services.vehicles) is None:
        return None
    candidate = planner.candidate(_first_choice(near, is_allowed), None, None)
    tried: dict[bytes, Candidate] = {}
    while candidate.cost < np.inf and len(tried) < tuning.ROUNDS_FOR_A_SET:
        if planner.limits.allow(candidate.choice):
            tried[candidate.choice.tobytes()] = candidate
            planner.keep_if_best(candidate)
        choice = planner.allocate(candidate.evaluation.option_costs() + ruled_out)
        if choice is None or choice.tobytes() in tried:
            break
        candidate = planner.candidate(choice, None, candidate.evaluation)
    return min(tried.values(), key=lambda candidate: candidate.cost, default=None)


def _first_choice(near: Candidate, is_allowed: Bools) -> Ints:
    """Keep the lines of a plan as they are, and give a line that is new the plan's median headway,
    whether or not the vehicles are there."""
    options = near.options
    headways = options.services.headway_min[near.choice][_running(near)]
    usual = np.median(headways) if len(headways) else _NEW_LINE_HEADWAY_MIN
    distance = np.abs(np.log(options.spacing_min / usual))
    distance[near.choice] = -1
    return options.cheapest(np.where(is_allowed, distance, np.inf))
