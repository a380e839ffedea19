import itertools
import os
import signal
from dataclasses import replace

import polars as pl
import pytest

import fleetline
from benchmarks.generated import corridor, tangle
from benchmarks.quality import excess_over_exact
from fleetline.model.study import Study
from fleetline.planning import tuning
from fleetline.planning.find import find_plans
from fleetline.planning.planner import Planner
from tests.support.studies import study

TIME = {"costs.passenger_hour": 8, "costs.vehicle": 60}


def find_plan(scenario):
    return find_plans(Study.of(scenario)).by_period[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 7, 11, 18, 19, 21, 22])
def test_search_finds_the_optimum_of_small_networks_and_never_trails_alternate(seed):
    (search, _), (alternate, _), _ = excess_over_exact(seed)
    assert search == pytest.approx(0, abs=1e-6)
    assert search <= alternate + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms", [{}, TIME, TIME | {"assignment.crowding": "bpr", "assignment.gap": 1e-9}]
)
def test_exact_prunes_no_plan_that_is_better(terms):
    scenario = corridor(5, lines=3, spare=4).scenario(terms | {"planning.method": "exact"})
    fewest = scenario.given_plan.vehicles
    costs = [
        fleetline.evaluate(
            scenario, pl.DataFrame({"line": ["L0", "L1", "L2"], "vehicles": fewest + extra})
        ).summary["cost"]
        for extra in itertools.product(range(5), repeat=3)
        if sum(extra) <= 4
    ]
    summary = fleetline.plan(scenario).summary
    assert summary["cost"] == pytest.approx(min(costs))
    assert summary["status"]["proven"]


def test_exact_refuses_at_once_and_gives_the_count_of_plans():
    scenario = corridor(0, lines=4, spare=6).scenario(
        {"planning.method": "exact", "planning.max_plans": 100}
    )
    with pytest.raises(fleetline.InputError, match="210 plans"):  # 6 + 4 choose 4
        fleetline.plan(scenario, progress=pytest.fail)


@pytest.mark.parametrize(
    "terms",
    [
        {"planning.method": "search"},
        {"planning.method": "alternate"},
        {"planning.method": "exact", "assignment.crowding": "queue"},
    ],
)
def test_nothing_is_called_proven_that_was_not(terms):
    status = fleetline.plan(study(terms)).summary["status"]
    assert not status["proven"]
    assert "not proven" in status["message"]


@pytest.mark.slow
def test_alternate_notices_a_cycle_and_returns_the_best_plan_that_it_visited():
    generated, terms = (
        tangle(53, stops=10, lines=7),
        {"planning.method": "alternate", "fleet.vehicles": 200},
    )
    summary = fleetline.plan(generated.scenario(terms)).summary
    assert summary["status"]["reason"] == "cycle"
    cut_short = [
        fleetline.plan(generated.scenario(terms | {"planning.max_rounds": rounds})).summary["cost"]
        for rounds in range(1, summary["status"]["evaluations"] + 1)
    ]
    assert summary["cost"] == min(cut_short) < cut_short[0]


def test_with_no_binding_limit_vehicles_follow_the_square_root_rule():
    """Waits cost 10 x trips x 30 / vehicles / 60, so the best number is sqrt(5 x trips / 5)."""
    result = fleetline.plan(
        study(
            {
                "costs": {"vehicle": 5, "passenger_hour": 10},
                "fleet": {"vehicles": 100, "limit": 1000},
            },
            lines="line,round_trip_min\n1,60\n2,60\n",
            line_stops="line,pattern,stop,minutes\n1,p,A,0\n1,p,B,9\n2,p,C,0\n2,p,D,9\n",
            demand="origin,destination,trips\nA,B,400\nC,D,25\n",
        )
    )
    assert result.lines["vehicles"].to_list() == [20, 5]
    assert result.summary["today"] is None


CROWDED = TIME | {"assignment.crowding": "bpr", "fleet.capacity": 12, "fleet.vehicles": 90}


@pytest.mark.slow
def test_the_budget_is_in_evaluations_so_the_same_input_gives_the_same_plan():
    scenario = tangle(2, stops=30, lines=14).scenario(CROWDED | {"planning.max_evaluations": 30})
    first, second = fleetline.plan(scenario), fleetline.plan(scenario)
    assert first.summary["status"]["reason"] == "evaluation-limit"
    assert first.summary == second.summary
    assert fleetline.evaluate(scenario, first).summary["cost"] == first.summary["cost"]


@pytest.mark.slow
def test_a_larger_budget_goes_further_along_the_same_path():
    def costs(budget):
        settings = CROWDED | {"planning.max_evaluations": budget}
        return find_plan(tangle(2, stops=30, lines=14).scenario(settings)).status.costs

    short, long = costs(20), costs(80)
    assert long[: len(short)] == short
    assert long[-1] < short[-1]


def limit_effort(monkeypatch, **limits):
    usual = tuning.effort_for
    monkeypatch.setattr(tuning, "effort_for", lambda *job: usual(*job)._replace(**limits))


@pytest.mark.slow
def test_the_search_stops_when_it_no_longer_pays_unless_it_is_given_a_budget(monkeypatch):
    limit_effort(monkeypatch, patience=5)
    network = tangle(2, stops=30, lines=14)
    brief, long = (
        find_plan(network.scenario(CROWDED | {"planning.max_evaluations": budget})).status
        for budget in (None, 150)
    )
    assert (brief.reason, long.reason) == ("diminishing-returns", "evaluation-limit")
    assert long.costs[: len(brief.costs)] == brief.costs
    assert long.costs[-1] < brief.costs[-1]


@pytest.mark.slow
def test_past_its_default_end_the_search_keeps_no_gain_that_only_a_warm_start_shows(monkeypatch):
    limit_effort(monkeypatch, evaluations=20)
    network, honest = tangle(2, stops=30, lines=14), Planner.candidate

    def flattering(planner, choice, gap, start, **more):
        trial = honest(planner, choice, gap, start, **more)
        lags = start and planner.stage == "Searching on"
        return replace(trial, cost=trial.cost * 0.99 ** len(planner.costs)) if lags else trial

    monkeypatch.setattr(Planner, "candidate", flattering)
    costs = [
        find_plan(network.scenario(CROWDED | {"planning.max_evaluations": budget})).outcome.cost
        for budget in (None, 40, 80)
    ]
    assert costs == sorted(costs, reverse=True)


@pytest.mark.slow
def test_the_inexact_start_for_large_networks_comes_close_to_a_whole_search(monkeypatch):
    network, roomy = tangle(2, stops=30, lines=14), CROWDED | {"fleet.capacity": 200}
    whole = find_plan(network.scenario(roomy | {"fleet.limit": 200}))
    monkeypatch.setattr(tuning, "LARGE_WORK", 0)
    inexact = find_plan(network.scenario(roomy | {"fleet.limit": 200}))
    assert len(inexact.status.costs) < len(whole.status.costs) / 10
    assert inexact.outcome.cost == pytest.approx(whole.outcome.cost, rel=0.01)


@pytest.mark.many_cases
@pytest.mark.parametrize("method", ["search", "alternate", "exact"])
def test_a_time_limit_still_gives_a_feasible_plan(method):
    scenario = corridor(0).scenario({"planning.time_limit_s": 1e-9, "planning.method": method})
    summary = fleetline.plan(scenario).summary
    assert (summary["status"]["reason"], summary["status"]["proven"]) == ("time-limit", False)
    assert summary["vehicles"] <= scenario.settings.fleet.vehicles


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_ends_the_search_with_the_best_plan_so_far():
    def press(message):
        if message.startswith("Searching: plan 20,"):
            signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    summary = fleetline.plan(corridor(1).scenario(), progress=press).summary
    assert summary["status"]["reason"] == "interrupted"
    assert summary["cost"] < summary["today"]["cost"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
