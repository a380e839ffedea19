"""Run the search from several plans, and for as long as the settings ask. A heuristic."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from fleetline.model.outcome import Reason
from fleetline.planning import tuning
from fleetline.planning.candidates import Candidate
from fleetline.planning.planner import Planner
from fleetline.planning.search import Search
from fleetline.planning.stopping import Stop


def search_from(planner: Planner, starts: Sequence[Candidate]) -> Reason:
    """The first of `starts` is the incumbent, and the best of all searches takes its place."""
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


def _search_while_it_pays(planner: Planner, search: Search, starts: Sequence[Candidate]) -> Reason:
    planner.stage = "Searching"
    effort, first = planner.effort, starts[0]
    # Where evaluations are dear and only minutes are at stake, alternating leaves too little.
    if effort.inexact and first.evaluation.cost_of_refusals < tuning.LEAST_GAIN * first.cost:
        return Reason.DIMINISHING_RETURNS
    reason = search.run(effort.patience)
    for start in starts[1:]:
        with _starting_from(planner, start):
            Search(planner).run(effort.patience)
    return reason


def _search_on(planner: Planner, search: Search) -> None:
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
