import math

import polars as pl
import pytest
from scipy.optimize import brentq

import fleetline
from benchmarks.generated import tangle
from fleetline.model.plan import Plan, service
from fleetline.passengers.strategies import router
from fleetline.planning.evaluator import Evaluator
from tests.support.program_l1 import solve_l1
from tests.support.studies import flows, noted, study


def conical(load, beta):
    bend = (2 * beta - 1) / (2 * beta - 2)
    return 2 + math.hypot(beta * (1 - load), bend) - beta * (1 - load) - bend


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("crowding", "beta", "extra"),
    [
        ("bpr", 2, lambda flow: 0.8 * (flow / 240) ** 2),
        ("bpr", 4.5, lambda flow: 0.8 * (flow / 240) ** 4.5),
        ("bpr", 0.5, lambda flow: 0.8 * (flow / 240) ** 0.5),
        ("conical", 4, lambda flow: 0.8 * (conical(flow / 240, 4) - 1)),
        ("bpr-integral", 3, lambda flow: 3 * flow**2 / 240**3),
    ],
)
def test_riders_leave_a_crowded_line_until_walking_is_no_quicker(crowding, beta, extra):
    walk = 5 + 10 * (1 + extra(300))
    terms = {"crowding": crowding, "alpha": 0.8, "beta": beta, "gap": 1e-12}
    scenario = study(
        {"assignment": terms},
        walks=f"from,to,minutes\nA,B,{walk!r}\n",
        demand="origin,destination,trips\nA,B,900\n",
    )
    result = fleetline.evaluate(scenario)
    assert flows(result)["1 A B"] == pytest.approx(300, rel=1e-5)
    assert result.summary["perceived_minutes"] == pytest.approx(900 * walk)


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("bundled_flows", [4_000_000, 300, 10])
def test_the_stated_gap_is_the_one_that_a_linear_program_finds(seed, bundled_flows, monkeypatch):
    monkeypatch.setattr(router, "MAX_BUNDLED_FLOWS", bundled_flows)
    generated = tangle(seed, stops=24, lines=9, loops=True)
    terms = {
        "assignment.crowding": "bpr",
        "assignment.gap": 1e-5,
        "period.end": "09:00",
    }
    result = fleetline.evaluate(generated.scenario(terms | {"fleet.capacity": 12}))

    position = pl.int_range(pl.len()).over("line", "pattern")
    rows = result.segments.select(
        "line", "pattern", position, (pl.col("load_wanted") / 12) ** 2 + 1
    )
    factors = {tuple(key): factor for *key, factor in rows.iter_rows()}
    best, _, _ = solve_l1(generated.tables, "08:00", 0.5, 2, factors)
    assert 1 - best / result.summary["perceived_minutes"] == pytest.approx(
        result.summary["gap"], abs=1e-8
    )
    assert result.summary["gap"] <= 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("capacity", "takes_one_pass"), [(400, True), (12, False)])
def test_a_rough_answer_is_within_its_gap_by_a_linear_program(seed, capacity, takes_one_pass):
    generated = tangle(seed, stops=24, lines=9, loops=True)
    terms = {"assignment.crowding": "bpr", "period.end": "09:00", "fleet.capacity": capacity}
    scenario = generated.scenario(terms)
    outcome, _ = Evaluator(scenario)(scenario.given_plan, 0.03, rough=True)

    found, network = outcome.flows[0], scenario.network
    factors = (found.segment / found.departures / capacity) ** 2 + 1
    keys = [
        (network.lines[pattern.line].id, pattern.id, position)
        for pattern in network.patterns
        for position in range(len(pattern.minutes))
    ]
    best, _, _ = solve_l1(generated.tables, "08:00", 0.5, 2, dict(zip(keys, factors, strict=True)))
    assert -1e-8 <= 1 - best / found.perceived_minutes <= found.gaps[-1] + 1e-8
    assert found.gaps[-1] <= 0.03
    assert (found.passes == 1) == takes_one_pass


def test_a_warm_start_reaches_the_same_equilibrium_in_fewer_passes():
    scenario = tangle(1, stops=40, lines=16).scenario(
        {"assignment.crowding": "bpr", "fleet.capacity": 10}
    )
    evaluate, lines = Evaluator(scenario), scenario.network.lines
    other = Plan.of(
        service(line, scenario.settings, 30 - (i == 3), "") for i, line in enumerate(lines)
    )
    _, start = evaluate(scenario.given_plan, 1e-9)
    warm, cold = (evaluate(other, 1e-9, begin)[0].flows[0] for begin in (start, None))
    assert warm.segment == pytest.approx(cold.segment, abs=1e-2)
    assert warm.passes < cold.passes


def test_an_equilibrium_that_is_cut_short_says_so():
    terms = {"assignment.crowding": "bpr", "assignment.max_passes": 2, "fleet.capacity": 10}
    result = fleetline.evaluate(tangle(1, stops=40, lines=16).scenario(terms))
    assert result.summary["gap"] > 1e-4
    assert noted(result, "equilibrium-not-reached")


def test_absurd_crowding_loses_nobody():
    scenario = study({"assignment.crowding": "bpr", "assignment.beta": 12, "demand.scale": 1e4})
    assert fleetline.evaluate(scenario).summary["boardings"] == pytest.approx(425_000)


TWO_LINES = {
    "lines": "line,headway_min\n1,5\n2,10\n",
    "line_stops": "line,pattern,stop,minutes\n1,p,A,0\n1,p,B,10\n2,p,A,0\n2,p,B,14\n",
}


def test_queues_push_passengers_to_the_slower_line():
    """The fast line takes riders until its wait grows to the 4 minutes that the slow one loses."""
    result = fleetline.evaluate(
        study(
            {"assignment.crowding": "queue", "assignment.gap": 1e-6},
            demand="origin,destination,trips\nA,B,170\n",
            **TWO_LINES,
        )
    )
    fast = brentq(lambda flow: 0.5 * 5 / (1 - (flow / 240) ** 2) - 4, 0, 239)
    assert flows(result) == pytest.approx({"1 A B": fast, "2 A B": 170 - fast}, rel=2e-3)


def test_queues_stay_finite_and_say_so_when_demand_exceeds_all_capacity():
    result = fleetline.evaluate(
        study(
            {"assignment.crowding": "queue", "assignment.gap": 1e-8},
            demand="origin,destination,trips\nA,B,1000\n",
            **TWO_LINES,
        )
    )
    assert result.summary["wait_minutes"] == pytest.approx(1000 * 0.5 * 999 / 2)
    assert result.summary["unserved"] == pytest.approx(1000 - 240 - 120)
    assert noted(result, "demand-exceeds-capacity")


@pytest.mark.many_cases
@pytest.mark.parametrize(("headway", "riders"), [(999, 100), (5_000, 118), (120, 125)])
def test_queues_do_not_overload_a_line_that_hardly_runs_while_another_has_room(headway, riders):
    scenario = study(
        {"assignment.crowding": "queue"},
        lines=f"line,headway_min\n1,10\n2,{headway}\n",
        line_stops="line,pattern,stop,minutes\n1,p,A,0\n1,p,B,10\n2,p,A,0\n2,p,B,10\n",
        demand=f"origin,destination,trips\nA,B,{riders}\n",
    )
    assert fleetline.evaluate(scenario).summary["unserved"] == 0
