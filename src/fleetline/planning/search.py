"""Improve a plan by moving vehicles, judging each move after passengers respond. A heuristic.

Three kinds of move are tried, from the cheapest to find to the dearest:

1. Reallocate many lines at once, by the upper level's estimates.
2. Probe one line at a time, which measures the response that estimates miss, and reallocate by
   what the probes measured. The stride shrinks from half a line's service to a single option.
3. Change two, three or four lines together.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.outcome import Reason
from fleetline.planning import moves
from fleetline.planning.estimates import estimate_costs, relief
from fleetline.planning.evaluator import Evaluator
from fleetline.planning.judge import Judge, Trial, rounding

_STRIDES = (0.6, 0.25, 0.0)
_TRIES = (300, 300, 200, 100)  # tries at changing one line, two together, three and four
_LARGE_WORK = 1_000_000


def default_budget(evaluate: Evaluator) -> int:
    """Evaluations that take a few minutes, counted from the size of the job and not by a clock."""
    slowness = 100 if evaluate.scenario.settings.assignment.crowding == "queue" else 1
    return int(np.clip(10**8 // (slowness * evaluate.assigner.work + 1), 30, 5_000))


def fine_gaps(evaluate: Evaluator) -> tuple[float, float]:
    """The gap at which moves are screened, and the finer one at which a gain is confirmed."""
    settings = evaluate.scenario.settings.assignment
    if settings.crowding == "queue":
        return settings.gap, settings.gap / 2
    finer = settings.gap if evaluate.assigner.work > _LARGE_WORK else settings.gap / 10
    return max(finer, min(settings.gap, 1e-8)), max(finer / 10, min(settings.gap, 1e-9))


class Search:
    """What it has measured stays valid when the fleet changes, so one search serves a frontier."""

    def __init__(self, judge: Judge, tries: Sequence[int] = _TRIES) -> None:
        self._judge, self._options, self._tries = judge, judge.options, tries
        self._screening_gap, self._confirming_gap = fine_gaps(judge.evaluate)
        self._screened: dict[bytes, float] = {}
        self._refuted: set[bytes] = set()

    @property
    def _best(self) -> Trial:
        assert self._judge.best is not None
        return self._judge.best

    def run(self, stage: str = "Searching") -> Reason:
        """Improve the judge's best plan until no move helps, or the judge says to stop."""
        self._judge.stage = stage
        if self._best.outcome.gap > self._confirming_gap:
            self._judge.crown(
                self._judge.trial(self._best.choice, self._confirming_gap, self._best.start)
            )
        while True:
            before = self._best
            for stride in _STRIDES:
                while self._first_better(
                    moves.reallocations(self._judge, self._best.choice, self._estimates())
                ):
                    pass
                self._probe(stride)
            if self._best is before and not self._change_together():
                return Reason.LOCAL_OPTIMUM

    def _estimates(self) -> Floats:
        """The change in cost from each option, if passengers kept their legs."""
        choice = self._best.choice
        costs = estimate_costs(self._best.outcome, self._options)
        return costs - costs[choice][self._options.line]

    def _probe(self, stride: float) -> None:
        judge, options = self._judge, self._options
        changes = self._estimates()
        rows = self._ranked(moves.steps(options, self._best.choice, stride), changes)
        # On a large network the budget does not reach every line, and the other moves need some.
        rows = rows[: int(min(len(rows), max((judge.budget - len(judge.costs)) / 3, 8)))]
        measured = np.full(len(options), np.inf)
        for row in rows:
            line, before = options.line[row], self._best
            if measured[before.choice[line]] == 0.0:
                continue  # This line has just moved.
            choice = moves.moved(options, before.choice, row)
            if self._improves(choice):
                measured[options.of(line)], measured[row] = np.inf, 0.0
            else:
                measured[row] = (
                    self._screened[choice.tobytes()] - before.cost or np.finfo(float).tiny
                )
        self._combine(measured, moves.steps(options, self._best.choice, stride))

    def _combine(self, measured: Floats, rows: Ints) -> None:
        """Reallocate by what was measured, with estimates for those of `rows` that were not."""
        changes = measured.copy()
        unprobed = rows[np.isinf(measured[rows])]
        changes[unprobed] = self._estimates()[unprobed]
        while True:
            before = self._best.choice
            changes[before] = 0.0
            if not self._first_better(moves.reallocations(self._judge, before, changes)):
                return
            changes[(self._best.choice != before)[self._options.line]] = np.inf

    def _ranked(self, rows: Ints, changes: Floats) -> Ints:
        """Steps up and down in turn, each by its estimate and by the refusals near its line."""
        services, line = self._options.services, self._options.line[rows]
        extra = services.vehicles[rows] - services.vehicles[self._best.choice[line]]
        each = np.maximum(np.abs(extra), 1)
        nearby = relief(self._best.outcome)[line] / services.vehicles[self._best.choice[line]]
        rank = np.empty(len(rows))
        for side in (extra > 0, extra <= 0):
            by_estimate, by_relief = (
                np.argsort(np.argsort(key[side], kind="stable"))
                for key in (changes[rows] / each, -nearby)
            )
            rank[side] = np.minimum(by_estimate, by_relief) if nearby.any() else by_estimate
        return rows[np.argsort(rank, kind="stable")]

    def _change_together(self) -> bool:
        choice, changes = self._best.choice, self._estimates()
        rows = moves.steps(self._options, choice, 0.0, reach=3)
        for row in rows:
            cost = self._screened.get(moves.moved(self._options, choice, row).tobytes())
            changes[row] = changes[row] if cost is None else cost - self._best.cost
        return any(
            self._first_better(
                itertools.islice(
                    moves.combinations(self._judge, choice, rows, changes, size), tries
                )
            )
            for size, tries in enumerate(self._tries, 1)
        )

    def _first_better(self, choices: Iterable[Ints]) -> bool:
        return any(self._improves(choice) for choice in choices)

    def _improves(self, choice: Ints) -> bool:
        """Measure a choice, and adopt it if it is feasible and better by more than the error."""
        judge, best, key = self._judge, self._best, choice.tobytes()
        trial = None
        if key not in self._screened:
            trial = judge.trial(choice, self._screening_gap, best.start)
            self._screened[key] = trial.cost
        screened = self._screened[key]
        if screened >= best.cost - rounding(best.cost) or key in self._refuted:
            return False
        if not judge.constraints.allow(choice):
            return False
        if trial is None or trial.outcome.gap > self._confirming_gap:
            trial = judge.trial(choice, self._confirming_gap, (trial or best).start)
        # How far the cost moved as the gap closed tells how far it may still be off.
        error = abs(trial.cost - screened) + max(trial.outcome.gap, best.outcome.gap) * best.cost
        self._screened[key] = trial.cost
        if trial.cost + error >= best.cost - rounding(best.cost):
            self._refuted.add(key)
            return False
        judge.crown(trial)
        return True
