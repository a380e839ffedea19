"""Lines that a plan may leave out or add, and the price of running and of changing."""

import itertools

import polars as pl
import pytest

import fleetline
from benchmarks.quality import excess_over_exact, with_optional_lines
from tests.support.feeds import BUSES, MORE_STOPS, every, trip_files, write_feed
from tests.support.studies import noted, run_json, study

METHODS = ["alternate", "search", "exact"]
TWINS = "line,pattern,stop,minutes,km\n" + "".join(
    f"{line},out,A,0,0\n{line},out,B,10,4\n{line},out,C,5,2\n" for line in "12"
)
LONG = "line,pattern,stop,minutes\n" + "".join(
    f"1,{name},{stop},{5 * bool(i)}\n"
    for name, stops in (("out", "ABCDEFGH"), ("back", "HGFEDCBA"))
    for i, stop in enumerate(stops)
)
PEAKED = {
    "lines": "line,headway_min\n1,10\n",
    "line_stops": LONG,
    "demand": "origin,destination,trips\nA,H,20\nD,E,230\n",
}


def vehicles(result):
    return dict(result.lines.select("line", "vehicles").iter_rows())


@pytest.mark.parametrize("method", METHODS)
def test_a_line_that_is_not_needed_goes_but_never_the_last_one(method):
    lines = "line,headway_min,round_trip_min,optional\n1,10,60,yes\n2,10,90,yes\n"
    result = fleetline.plan(
        study({"planning.method": method, "costs.vehicle": 100}, lines=lines, line_stops=TWINS)
    )
    assert vehicles(result) == {"1": 1, "2": 0}
    assert result.summary["unreachable"] == 0
    assert result.lines.row(1, named=True)["headway_min"] is None


@pytest.mark.parametrize("method", METHODS)
def test_a_candidate_runs_where_it_does_better(method):
    lines = "line,headway_min,round_trip_min,optional\n1,30,120,no\n2,,20,yes\n"
    result = fleetline.plan(study({"planning.method": method}, lines=lines, line_stops=TWINS))
    assert (vehicles(result), result.summary["unserved"]) == ({"1": 2, "2": 1}, 0)
    assert result.summary["today"]["vehicles"] == 4


def test_a_fleet_too_small_for_every_line_drops_one():
    lines = "line,headway_min,round_trip_min,optional\n1,10,60,yes\n2,10,90,yes\n"
    assert vehicles(
        fleetline.plan(study({"fleet.vehicles": 1}, lines=lines, line_stops=TWINS))
    ) == {"1": 1, "2": 0}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_exact_equals_evaluating_every_plan_that_strands_nobody(seed):
    generated, settings = with_optional_lines(seed)
    lines = generated.tables["lines"]
    scenario = generated.scenario(
        settings
        | {"planning.method": "exact", "fleet.headways_min": [10, 30], "fleet.vehicles": 16}
    )
    menus = [
        [10.0, 30.0, None] if may else [10.0, 30.0] for may in generated.tables["lines"]["optional"]
    ]
    found = []
    for headways in itertools.product(*menus):
        plan = lines.select("line", headway_min=pl.Series(headways, dtype=pl.Float64))
        plan = plan.with_columns(vehicles=pl.when(pl.col("headway_min").is_null()).then(0))
        summary = fleetline.evaluate(scenario, plan).summary
        found += [(round(summary["unreachable"], 6), summary["cost"])] * (summary["vehicles"] <= 16)
    assert fleetline.plan(scenario).summary["cost"] == pytest.approx(min(found)[1])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_search_finds_the_optimum_among_optional_lines(seed):
    (search, _), *_ = excess_over_exact(seed, with_optional_lines)
    assert search == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_short_turn_runs_along_the_full_stretch_and_reads_back(method):
    scenario = study({"planning.short_turns": 1, "planning.method": method}, **PEAKED)
    result = fleetline.plan(scenario, simulate=True)
    assert result.lines.select("line", "along", "from", "to").row(1) == ("1S", "1", "D", "E")
    # Without it 250 want 120 places. With 3 buses and 5, the long line gets 20 + 30 for 45.
    assert fleetline.plan(study(**PEAKED)).summary["unserved"] == pytest.approx(130)
    assert result.summary["unserved"] < (130 if method == "alternate" else 5 + 1e-9)
    assert result.summary["vehicles"] <= result.summary["today"]["vehicles"] == 8
    assert not result.summary["status"]["proven"]
    result.write("out")
    again = fleetline.evaluate(study(**PEAKED), "out/lines.csv")
    assert again.summary["cost"] == result.summary["cost"]
    assert fleetline.simulate(study(**PEAKED), result).summary["arrived"] == pytest.approx(250)


def test_short_turns_end_where_vehicles_can_turn():
    settings = {"planning.short_turns": 1, "planning.turn_back_stops": ["C", "E"]}
    assert fleetline.plan(study(settings, **PEAKED)).lines.select("from", "to").row(1) == ("C", "E")
    rail = PEAKED | {"lines": "line,headway_min,mode\n1,10,metro\n"}
    assert noted(fleetline.plan(study({"planning.short_turns": 1}, **rail)), "turn-backs-assumed")


@pytest.mark.slow
def test_a_frontier_with_short_turns_needs_fewer_vehicles():
    plain, short = (
        fleetline.frontier(study({"planning.short_turns": n}, **PEAKED)) for n in (0, 1)
    )
    assert short.summary["enough"] < plain.summary["enough"]
    last = short.lines.filter(fleet=short.summary["enough"])
    assert fleetline.evaluate(study(**PEAKED), last).summary["unserved"] == 0


def test_vehicle_km_include_empty_runs_and_are_priced_and_yearly():
    """Six trips of 6 km, and as many empty ones back."""
    settings = {"costs.vehicle_km": 2, "costs.vehicle": 0, "costs.days_a_year": 250}
    result = fleetline.evaluate(study(settings, lines="line,headway_min\n1,10\n"))
    assert result.lines.select("vehicle_km", "vehicle_hours").row(0) == pytest.approx((72, 4))
    assert result.summary["cost"] == pytest.approx(144)
    assert result.summary["yearly"].pop("boardings") == pytest.approx(250 * 42.5)
    assert result.summary["yearly"] == pytest.approx(
        {"vehicle_km": 18_000, "vehicle_hours": 1_000, "running_cost": 36_000}
    )


@pytest.mark.parametrize("method", METHODS)
def test_spare_minutes_do_not_become_trips_that_nobody_needs(method):
    lines, few = "line,headway_min,round_trip_min\n1,45,25\n", "origin,destination,trips\nA,C,3\n"
    result = fleetline.plan(study({"planning.method": method}, lines=lines, demand=few))
    assert result.lines["headway_min"].item() == 45


@pytest.mark.parametrize(("price", "headway"), [(2, 6), (20, 10)])
def test_a_line_is_altered_only_for_more_than_the_price_of_a_change(price, headway):
    """Ten vehicles save 42.5 trips two minutes each, which is worth 14.2."""
    settings = {"costs.change": price, "costs.passenger_hour": 10, "fleet.vehicles": 10}
    summary = (result := fleetline.plan(study(settings))).summary
    assert result.lines["headway_min"].item() == headway
    saved = summary["today"]["cost"] - summary["cost"]
    assert saved == pytest.approx((85 / 6 - 2 - 0.004) * (headway == 6))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fleet.vehicles": 1}, "breaks the fleet (6 against 1)"),
        ({"fleet.min_headway_min": 40}, "breaks min_headway_min on line 1"),
        ({"fleet.headways_min": [60]}, "breaks fleet.headways_min on line 1"),
    ],
)
def test_a_plan_that_is_worse_than_today_names_what_today_breaks(settings, words):
    assert words in fleetline.plan(study(settings)).summary["verdict"]


def test_the_mean_wait_and_each_headway_can_be_kept_from_growing():
    assert vehicles(fleetline.plan(study())) == {"1": 3}
    assert vehicles(fleetline.plan(study({"planning.keep_mean_wait": True}))) == {"1": 6}
    assert vehicles(fleetline.plan(study({"fleet.max_headway_growth": 1.5}))) == {"1": 4}


@pytest.mark.slow
def test_inits_scenario_keeps_the_wait_and_flags_its_guess_until_that_is_replaced():
    lines = [
        *every(10, "ABC"),
        *every(10, "CBA"),
        *every(10, "BX", route="S"),
        *every(10, "XB", route="S"),
    ]
    write_feed(stops=MORE_STOPS, routes=BUSES, **trip_files(*lines))
    run_json("init", "feed.zip", "--out", "study")
    pl.DataFrame({"origin": ["A", "B"], "destination": ["C", "X"], "trips": [30, 2]}).write_csv(
        "study/demand.csv"
    )
    summary = run_json("plan", "study")
    assert summary["wait_minutes"] <= summary["today"]["wait_minutes"] * (1 + 1e-9)
    assert any("Capacities are guesses (bus 70)" in warning for warning in summary["warnings"])
    for settled in ({"fleet.capacity": 60}, {"fleet.capacity_confirmed": True}):
        assert not noted(fleetline.load("study", settled), "capacities-guessed")
