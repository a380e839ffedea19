"""Improve a plan by moving vehicles, judging each move after passengers respond. A heuristic.

Three kinds of move are tried, from the cheapest to find to the dearest:

1. Reallocate many lines at once, by the upper level's estimates and the slope of the response.
2. Probe one line at a time, which measures what slopes miss, and reallocate by what the probes
   measured. The stride shrinks from half a line's service to a single option.
3. Change two, three or four lines together.

The order of moves never depends on the budget, so a larger one only goes further along it.
"""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.outcome import Reason
from fleetline.planning import moves
from fleetline.planning.effort import Effort, has_stalled
from fleetline.planning.judge import Judge, Trial, rounding

_STRIDES = (0.6, 0.25, 0.0)
_TRIES = (300, 300, 200, 100)  # tries at changing one line, two together, three and four


class _Stalled(Exception):
    """Unwinds a search that no longer pays."""


class Search:
    """What it has measured stays valid when the fleet changes, so one search serves a frontier."""

    def __init__(self, judge: Judge, effort: Effort, tries: Sequence[int] = _TRIES) -> None:
        self._judge, self._options, self._effort, self._tries = judge, judge.options, effort, tries
        self._screened: dict[bytes, float] = {}
        self._refuted: set[bytes] = set()
        self._latest: Trial | None = None  # screened, and a head start for its own confirmation
        self._costs: list[float] = []  # of the best plan, before each screening in this run
        self._patience, self._afresh = math.inf, False

    @property
    def _best(self) -> Trial:
        assert self._judge.best is not None
        return self._judge.best

    def run(self, patience: float = math.inf, *, afresh: bool = False) -> Reason:
        """Improve the judge's best plan until no move helps, the judge says to stop, or `patience`
        moves in a row have gained next to nothing. With `afresh`, a gain must hold from a cold
        start."""
        self._costs, self._patience, self._afresh = [], patience, afresh
        try:
            while self._make_round() or self._change_together():
                pass
        except _Stalled:
            return Reason.DIMINISHING_RETURNS
        return Reason.LOCAL_OPTIMUM

    def _make_round(self) -> bool:
        """Reallocate and probe at each stride. Returns whether the plan changed."""
        before = self._best.choice
        for stride in _STRIDES:
            while any(map(self._reallocate, self._best.outlooks())):
                pass
            self._combine(self._probe(stride), stride)
        return self._best.choice is not before

    def _reallocate(self, changes: Floats) -> bool:
        return self._adopt_first_better(
            moves.reallocations(self._judge, self._best.choice, changes)
        )

    def _probe(self, stride: float) -> Floats:
        """Try single lines, keeping each gain. Returns the changes measured; elsewhere infinity."""
        options = self._options
        self._sharpen_best(self._effort.screening_gap)
        rows = moves.promising_first(self._best, moves.steps(options, self._best.choice, stride))
        measured, first = np.full(len(options), np.inf), self._best.choice
        for row in rows[: self._effort.probes]:
            line = options.line[row]
            if self._best.choice[line] == first[line]:
                choice = moves.moved(options, self._best.choice, row)
                measured[row] = self._screen(choice) - self._best.cost
                self._adopt_if_better(choice)
        return self._of_unmoved_lines(measured, first)

    def _combine(self, measured: Floats, stride: float) -> None:
        """Reallocate by what was measured, with estimates for the steps that were not."""
        rows = moves.steps(self._options, self._best.choice, stride)
        changes = measured.copy()
        changes[rows] = np.where(np.isinf(measured), self._best.estimates, measured)[rows]
        before = self._best.choice
        while self._reallocate(changes := self._of_unmoved_lines(changes, before)):
            pass

    def _of_unmoved_lines(self, changes: Floats, before: Ints) -> Floats:
        """What was measured for a line no longer holds once that line has moved."""
        now = self._best.choice
        kept = np.where((now == before)[self._options.line], changes, np.inf)
        kept[now] = 0.0
        return kept

    def _change_together(self) -> bool:
        best, changes = self._best, self._best.estimates.copy()
        rows = moves.steps(self._options, best.choice, 0.0, reach=3)
        for row in rows:
            if cost := self._screened.get(moves.moved(self._options, best.choice, row).tobytes()):
                changes[row] = cost - best.cost
        for size, tries in enumerate(self._tries, 1):
            choices = moves.combinations(self._judge, best.choice, rows, changes, size)
            if self._adopt_first_better(itertools.islice(choices, tries)):
                return True
        return False

    def _adopt_first_better(self, choices: Iterable[Ints]) -> bool:
        return any(map(self._adopt_if_better, choices))

    def _screen(self, choice: Ints) -> float:
        """A choice's cost, roughly; or that of its vehicles, if they alone lose to the best."""
        key, vehicles = choice.tobytes(), self._judge.least_cost(choice).sum()
        if key not in self._screened and vehicles < self._best.cost:
            self._costs.append(self._best.cost)
            if has_stalled(self._costs, self._patience):
                raise _Stalled
            self._latest = self._judge.trial(choice, self._effort.screening_gap, self._best.start)
            self._screened[key] = self._latest.cost
        return self._screened.get(key, float(vehicles))

    def _sharpen_best(self, gap: float) -> None:
        if (best := self._best).outcome.gap > gap and best.asked_gap > gap:
            self._judge.set_best(self._judge.trial(best.choice, gap, best.start))

    def _adopt_if_better(self, choice: Ints) -> bool:
        """Make a choice the best if it is feasible, and gains more than the equilibrium's error."""
        judge, key, gap = self._judge, choice.tobytes(), self._effort.confirming_gap
        screened = self._screen(choice)
        if screened >= self._to_beat or key in self._refuted or not judge.limits.allow(choice):
            return False
        trial = self._latest if self._latest and self._latest.choice is choice else None
        if trial and trial.clearly_beats(self._best):
            return self._adopt(trial)
        self._sharpen_best(gap)
        if trial is None or trial.outcome.gap > gap:
            trial = judge.trial(choice, gap, (trial or self._best).start)
        # How far the cost moved as the gap closed tells how far it may still be off.
        widest = max(trial.outcome.gap, self._best.outcome.gap)
        error = abs(trial.cost - screened) + widest * self._best.cost
        self._screened[key] = trial.cost
        if trial.cost + error >= self._to_beat:
            self._refuted.add(key)
            return False
        return self._adopt(trial)

    def _adopt(self, trial: Trial) -> bool:
        if self._afresh:
            trial = self._judge.afresh(trial, self._effort.confirming_gap)
        if not (adopted := self._judge.keep_if_best(trial)):
            self._refuted.add(trial.choice.tobytes())
        return adopted

    @property
    def _to_beat(self) -> float:
        return self._best.cost - rounding(self._best.cost)
