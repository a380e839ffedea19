"""Search from several plans. Where evaluations are left over, go on by iterated local search: kick
the incumbent, search from there, and keep the result if it is better. A heuristic."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.outcome import Reason
from fleetline.planning import moves, tuning
from fleetline.planning.planner import Candidate, Planner
from fleetline.planning.search import Search
from fleetline.planning.stopping import Stop


def search_from(planner: Planner, starts: Sequence[Candidate]) -> Reason:
    """The first of `starts` is the incumbent, and the best of all searches takes its place."""
    search = Search(planner)
    usual = planner.effort.evaluations
    asked = planner.scenario.settings.planning.max_evaluations
    if asked is None:
        planner.stop_after(usual)
        return _search_while_it_pays(planner, search, starts)
    last = len(planner.costs) + asked
    planner.stop_after(min(asked, usual))
    with suppress(Stop):  # A stop for any other reason than the usual limit comes again below.
        _search_while_it_pays(planner, search, starts)
    planner.stop_after(last - len(planner.costs))
    _search_on(planner, search)
    return Reason.LOCAL_OPTIMUM


def _search_while_it_pays(planner: Planner, search: Search, starts: Sequence[Candidate]) -> Reason:
    planner.stage = "Searching"
    effort, first = planner.effort, starts[0]
    # Where evaluations are dear and only minutes are at stake, alternating leaves too little.
    if effort.inexact and first.outcome.cost_of_refusals < tuning.LEAST_GAIN * first.cost:
        return Reason.DIMINISHING_RETURNS
    reason = search.run(effort.patience)
    for start in starts[1:]:
        with _starting_from(planner, start, keep_gain=True):
            Search(planner).run(effort.patience)
    return reason


def _search_on(planner: Planner, search: Search) -> None:
    """Spend the evaluations that a user asked for beyond the usual ones. Every gain must now hold
    from a cold start, so that more work never ends worse."""
    planner.stage = "Searching on"
    planner.set_incumbent(planner.from_cold_start(planner.best, planner.effort.confirming_gap))
    search.run(cold_starts=True)
    if _leave_local_optimum(planner):
        Search(planner).run(cold_starts=True)


def _leave_local_optimum(planner: Planner) -> bool:
    """Kick and search until that has long been fruitless. Returns whether it ever paid."""
    planner.stage = "Leaving a local optimum"
    rng = np.random.default_rng(0)
    has_gained = False
    fruitless = 0
    while fruitless < tuning.FRUITLESS_KICKS:
        if _kick_and_search(planner, rng):
            has_gained = True
            fruitless = 0
        else:
            fruitless += 1
    return has_gained


def _kick_and_search(planner: Planner, rng: np.random.Generator) -> bool:
    best, effort = planner.best, planner.effort
    if (kicked := _kicked(planner, rng)) is None:
        return False
    candidate = planner.candidate(kicked, effort.screening_gap, best.start)
    if np.isfinite(candidate.cost):
        with _starting_from(planner, candidate, keep_gain=False):
            Search(planner).run(min(effort.patience, tuning.KICK_PATIENCE))
            candidate = planner.best
    if not candidate.beats(best):
        return False
    return planner.keep_if_best(planner.from_cold_start(candidate, effort.confirming_gap))


@contextmanager
def _starting_from(planner: Planner, start: Candidate, *, keep_gain: bool) -> Iterator[None]:
    """Make `start` the incumbent for a while. The former one comes back also when planning is
    stopped, unless a gain is to be kept."""
    former = planner.best
    planner.incumbent = start
    try:
        yield
    finally:
        if not (keep_gain and planner.best.beats(former)):
            planner.incumbent = former


def _kicked(planner: Planner, rng: np.random.Generator) -> Ints | None:
    """Make a few lines take a large step, and let the others make room by their estimates."""
    options, best = planner.options, planner.best
    rows = moves.steps(options, best.choice, tuning.STRIDES[0])
    costs = np.abs(best.estimates) + 1e-9  # No line moves that need not.
    costs[best.choice] = 0.0
    for row in rng.permutation(rows)[: tuning.KICKED_LINES].tolist():
        costs[options.of(options.line[row])] = np.inf
        costs[row] = 0.0
    return planner.allocate(costs)
