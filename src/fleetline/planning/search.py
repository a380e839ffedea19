"""Improve a plan by moving vehicles, and judge each move after passengers respond. A heuristic.

Three kinds of move are tried, from the cheapest to find to the dearest:

1. Reallocate many lines at once, by the upper level's estimates and the slope of the response.
2. Probe one line at a time, which measures what slopes miss, and reallocate by what the probes
   measured. The stride shrinks from half a line's service to a single option.
3. Change two, three or four lines together.

A move is first screened at a coarse equilibrium, and a gain is then confirmed at a finer one. The
order of moves never depends on the number of evaluations allowed, so more only go further along it.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.outcome import Reason
from fleetline.planning import moves, tuning
from fleetline.planning.candidates import Candidate, rounding
from fleetline.planning.planner import Planner
from fleetline.planning.stopping import Stop


def search_from(planner: Planner, starts: Sequence[Candidate]) -> Reason:
    """Search from several plans, for as long as the settings ask. The first of `starts` is the
    incumbent, and the best of all searches takes its place."""
    search = Search(planner)
    usual = planner.effort.evaluations
    asked = planner.settings.planning.max_evaluations
    if asked is None:
        planner.stop_after(usual)
        return _search_while_it_pays(planner, search, starts)
    asked *= len(planner.periods)
    last = len(planner.costs) + asked
    planner.stop_after(min(asked, usual))
    with suppress(Stop):  # A stop for any other reason than the usual limit comes again below.
        _search_while_it_pays(planner, search, starts)
    planner.stop_after(last - len(planner.costs))
    _search_on(planner, search)
    return Reason.LOCAL_OPTIMUM


def _search_while_it_pays(
    planner: Planner, search: "Search", starts: Sequence[Candidate]
) -> Reason:
    planner.stage = "Searching"
    effort, first = planner.effort, starts[0]
    # Where evaluations are dear and only minutes are at stake, alternating leaves too little.
    if effort.inexact and first.evaluation.cost_of_refusals < tuning.LEAST_GAIN * first.cost:
        return Reason.DIMINISHING_RETURNS
    patience = effort.patience
    if effort.is_rugged:
        # Slopes then say little of where a gain lies, so the search may give up only once it has
        # tried every line at every stride.
        steps = (moves.steps(planner.options, first.choice, stride) for stride in tuning.STRIDES)
        patience = max(patience, sum(map(len, steps)))
    reason = search.run(patience)
    for start in starts[1:]:
        with _starting_from(planner, start):
            Search(planner).run(patience)
    return reason


def _search_on(planner: Planner, search: "Search") -> None:
    """Spend the evaluations that a user asked for beyond the usual ones. Every gain must now hold
    from a cold start, so that more work never ends worse."""
    planner.stage = "Searching on"
    planner.set_incumbent(planner.from_cold_start(planner.best, planner.effort.confirming_gap))
    search.run(cold_starts=True)


@contextmanager
def _starting_from(planner: Planner, start: Candidate) -> Iterator[None]:
    """Make `start` the incumbent for a while. The former one comes back unless it has been beaten,
    also when planning is stopped."""
    former = planner.best
    planner.incumbent = start
    try:
        yield
    finally:
        if not planner.best.beats(former):
            planner.incumbent = former


class _Stalled(Exception):
    """Unwinds a search that no longer pays."""


class Search:
    """What it has measured stays valid when the fleet changes, so one search serves a frontier."""

    def __init__(self, planner: Planner, tries: Sequence[int] = tuning.TRIES) -> None:
        self._planner = planner
        self._options = planner.options
        self._effort = planner.effort
        self._tries = tries
        self._screened: dict[bytes, float] = {}  # the cost of each choice that has been tried
        self._refuted: set[bytes] = set()  # the choices whose gain did not hold
        self._latest: Candidate | None = None  # screened, and a warm start for its own confirmation
        self._costs: list[float] = []  # of the incumbent, before each screening in this run
        self._patience = math.inf
        self._cold_starts = False

    def run(self, patience: float = math.inf, *, cold_starts: bool = False) -> Reason:
        """Improve the incumbent until no move helps, or `patience` moves in a row have gained next
        to nothing. With `cold_starts`, a gain must also hold from a cold start."""
        self._costs = []
        self._patience = patience
        self._cold_starts = cold_starts
        try:
            while self._make_round() or self._change_together():
                pass
        except _Stalled:
            return Reason.DIMINISHING_RETURNS
        return Reason.LOCAL_OPTIMUM

    @property
    def _best(self) -> Candidate:
        return self._planner.best

    def _make_round(self) -> bool:
        """Reallocate and probe at each stride. Returns whether the plan changed."""
        before = self._best.choice
        for stride in tuning.STRIDES:
            while any(map(self._reallocate, self._best.gradients())):
                pass
            self._reallocate_by_probes(self._probe(stride), stride)
        return not np.array_equal(self._best.choice, before)

    def _reallocate(self, changes: Floats) -> bool:
        choices = moves.reallocations(self._planner, self._best.choice, changes)
        return self._adopt_first_better(choices)

    def _probe(self, stride: float) -> Floats:
        """Try single lines, and keep each gain. Returns the change in cost that was measured for
        each option, and infinity for those that were not tried."""
        options = self._options
        self._sharpen_best(self._effort.screening_gap)
        first = self._best.choice
        rows = moves.promising_first(self._best, moves.steps(options, first, stride))
        measured = np.full(len(options), np.inf)
        for row in rows[: self._effort.probes]:
            line = options.line[row]
            if self._best.choice[line] == first[line]:
                choice = moves.moved(options, self._best.choice, row)
                measured[row] = self._screen(choice) - self._best.cost
                self._adopt_if_better(choice)
        return self._of_unmoved_lines(measured, first)

    def _reallocate_by_probes(self, measured: Floats, stride: float) -> None:
        """Reallocate by what was measured, with estimates for the steps that were not."""
        before = self._best.choice
        rows = moves.steps(self._options, before, stride)
        changes = measured.copy()
        changes[rows] = np.where(np.isinf(measured), self._best.estimates, measured)[rows]
        while self._reallocate(changes := self._of_unmoved_lines(changes, before)):
            pass

    def _of_unmoved_lines(self, changes: Floats, before: Ints) -> Floats:
        """Forget the changes of lines that have moved since `before`, as those no longer hold."""
        now = self._best.choice
        kept = np.where((now == before)[self._options.line], changes, np.inf)
        kept[now] = 0.0
        return kept

    def _change_together(self) -> bool:
        """Try small steps on one line, then on two at once, and so on. Returns whether any paid."""
        best = self._best
        changes = best.estimates.copy()
        rows = moves.steps(self._options, best.choice, 0.0, reach=3)
        for row in rows:
            if cost := self._screened.get(moves.moved(self._options, best.choice, row).tobytes()):
                changes[row] = cost - best.cost
        for size, tries in enumerate(self._tries, 1):
            choices = moves.combinations(self._planner, best.choice, rows, changes, size)
            if self._adopt_first_better(itertools.islice(choices, tries)):
                return True
        return False

    def _adopt_first_better(self, choices: Iterable[Ints]) -> bool:
        return any(map(self._adopt_if_better, choices))

    def _screen(self, choice: Ints, enough: float = math.inf) -> float:
        """Return a choice's rough cost, or a lower bound on it if that is `enough` to reject it.

        It is not assigned if its vehicles alone cost too much, nor blocked if its passengers do.
        """
        key = choice.tobytes()
        least = float(self._planner.least_costs[choice].sum())
        if key not in self._screened and least < self._best.cost:
            self._costs.append(self._best.cost)
            if tuning.has_stalled(self._costs, self._patience):
                raise _Stalled
            gap = self._effort.screening_gap
            periods = self._planner.assign(choice, gap, self._best.evaluation)
            cost = least + sum(period.outcome.cost_to_passengers for period in periods)
            if cost < enough or not self._planner.joint.shares_vehicles:
                self._latest = self._planner.counted(choice, gap, periods)
                cost = self._latest.cost
            self._screened[key] = cost
        return self._screened.get(key, least)

    def _sharpen_best(self, gap: float) -> None:
        """Bring the incumbent's equilibrium to a gap, so that others can be compared with it."""
        best = self._best
        if best.gap > gap and best.asked_gap > gap:
            self._planner.set_incumbent(self._planner.candidate(best.choice, gap, best.evaluation))

    def _adopt_if_better(self, choice: Ints) -> bool:
        """Adopt a choice if it is feasible, and gains more than the equilibrium's error."""
        key = choice.tobytes()
        screened = self._screen(choice, enough=self._to_beat)
        if screened >= self._to_beat or key in self._refuted:
            return False
        if not self._planner.limits.allow(choice):
            return False
        candidate = None
        if self._latest and np.array_equal(self._latest.choice, choice):
            candidate = self._latest
            if candidate.clearly_beats(self._best):
                return self._adopt(candidate)
        gap = self._effort.confirming_gap
        self._sharpen_best(gap)
        if candidate is None or candidate.gap > gap:
            candidate = self._planner.candidate(choice, gap, (candidate or self._best).evaluation)
        # How far the cost moved as the gap closed tells how far it may still be off.
        widest = max(candidate.gap, self._best.gap)
        error = abs(candidate.cost - screened) + widest * self._best.evaluation.cost
        self._screened[key] = candidate.cost
        if candidate.cost + error >= self._to_beat:
            self._refuted.add(key)
            return False
        return self._adopt(candidate)

    def _adopt(self, candidate: Candidate) -> bool:
        if self._cold_starts:
            candidate = self._planner.from_cold_start(candidate, self._effort.confirming_gap)
        is_adopted = self._planner.keep_if_best(candidate)
        if not is_adopted:
            self._refuted.add(candidate.choice.tobytes())
        return is_adopted

    @property
    def _to_beat(self) -> float:
        return self._best.cost - rounding(self._best.cost)
