"""Every vehicle comes back, and today's fleet is the feed's."""

from pathlib import Path
from unittest.mock import ANY

import polars as pl
import pytest

import fleetline
from tests.support.feeds import (
    BUSES,
    MORE_STOPS,
    TRANSFERS,
    demand,
    every,
    feed_settings,
    service,
    trip,
    trip_files,
    write_feed,
)
from tests.support.studies import first_choices, noted, run_json, study

HEADER = "line,pattern,stop,minutes,share\n"


def way(line, stops, minutes, share=1):
    steps = [0, *[minutes] * (len(stops) - 1)]
    return "".join(f"{line},{stops},{s},{m},{share}\n" for s, m in zip(stops, steps, strict=True))


def shown(scenario, *columns, plan=None):
    return fleetline.evaluate(scenario, plan).lines.select(columns).rows()


@pytest.mark.parametrize(
    ("ways", "round_trip", "empty"),
    [
        (way(1, "ABC", 20), 85, 40),
        (way(1, "ABC", 20) + way(1, "CBA", 15, 0.25), 45 + 0.25 * 35 + 0.75 * 30, 0.75 * 30),
        (way(1, "ABC", 20) + way(1, "CBA", 20), 90, 0),
        (way(1, "ABCA", 20), 65, 0),
        # Back along each branch is quicker than from B to C and from D to A.
        (way(1, "AB", 10) + way(1, "CD", 10) + way(1, "BCB", 50), 135 + 20, 20),
    ],
)
def test_a_round_trip_has_the_empty_runs_that_balance_the_termini(ways, round_trip, empty):
    scenario = study(lines="line,headway_min\n1,10\n", line_stops=HEADER + ways)
    assert shown(scenario, "round_trip_min", "empty_min") == [pytest.approx((round_trip, empty))]


def test_a_given_round_trip_stands_and_so_does_a_given_empty_run():
    assert shown(study(), "round_trip_min", "empty_min") == [(60, None)]
    quick = study(lines="line,headway_min,empty_min,layover_min\n1,10,9,1\n")
    assert shown(quick, "round_trip_min", "empty_min") == [(25, 9)]


def test_termini_across_the_street_from_each_other_need_no_empty_run():
    stops = MORE_STOPS + "Z,Opposite,50.0005,5\n"
    assert shown(service(*every(10, "ABCZ"), stops=stops), "empty_min") == [(0,)]


def mirrors(settings=None, out=10, back=10, riders="A,C,400"):
    return study(
        {"fleet.vehicles": 40} | (settings or {}),
        lines=f"line,headway_min\nout,{out}\nback,{back}\n",
        line_stops=HEADER + way("out", "ABC", 20) + way("back", "CBA", 15),
        **demand(riders),
    )


def test_a_mirrored_line_brings_the_vehicles_back():
    assert shown(mirrors(), "line", "round_trip_min", "empty_min") == [
        ("back", 35, 0),
        ("out", 45, 0),
    ]


def test_vehicles_that_the_mirror_has_no_trip_for_return_empty():
    assert shown(mirrors(back=40), "vehicles", "empty_min") == [(1, 0), (8, 30)]
    given = pl.DataFrame({"line": ["out", "back"], "vehicles": [9, 1]})
    (_, back), (_, out) = shown(mirrors(), "line", "headway_min", plan=given)
    assert 45 / out + 40 * (1 / out - 1 / back) == pytest.approx(9)


@pytest.mark.many_cases
@pytest.mark.parametrize("method", ["alternate", "search", "exact"])
@pytest.mark.parametrize("menu", [[], [2, 3, 10, 60]])
def test_a_plan_gives_mirrors_one_headway(method, menu):
    scenario = mirrors({"planning.method": method, "fleet.headways_min": menu})
    result = fleetline.plan(scenario)
    assert result.lines.select("vehicles", "headway_min").rows() == [(12, 3), (15, 3)]
    assert fleetline.evaluate(scenario, result).summary["cost"] == result.summary["cost"]


def test_so_does_a_frontier():
    curve = fleetline.frontier(mirrors())
    assert curve.summary["enough"] == 27
    assert (
        curve.lines.group_by("fleet").agg(pl.col("headway_min").n_unique())["headway_min"].max()
        == 1
    )


def test_the_mirror_of_a_fixed_line_is_fixed():
    scenario = study(
        lines="line,headway_min,fixed\nout,10,\nback,10,yes\n",
        line_stops=HEADER + way("out", "ABC", 20) + way("back", "CBA", 15),
    )
    assert [line.fixed for line in scenario.network.lines] == [True, True]
    assert noted(scenario, "return-line-fixed", lines=("out",))


def shuttling(block, first, layover, routes="R"):
    """One vehicle, out and back in 20 minutes each way, on each of `routes` in turn."""
    ways = {"R": "ABC", "S": "AXE", "T": "AY"}
    legs = [(route, ways[route][::step]) for route in routes for step in (1, -1)] * 6
    return [
        trip(
            stops, first + i * (20 + layover), step=20 / (len(stops) - 1), route=route, block=block
        )
        for i, (route, stops) in enumerate(legs)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("layover", [1, 10])
def test_layovers_come_from_the_blocks(layover):
    trips = [*shuttling("one", 360, layover), *shuttling("two", 380 + layover, layover)]
    result = fleetline.evaluate(service(*trips))
    assert result.lines.select("vehicles", "round_trip_min").rows() == [(2, 40 + 2 * layover)]
    assert result.summary["feed_vehicles"] == 2
    told = service(*trips, settings={"network.layover_min": 3})
    assert shown(told, "round_trip_min") == [(46,)]


@pytest.mark.slow
def test_without_blocks_the_feeds_vehicles_come_from_chaining_its_trips():
    both_ways = service(*every(10, "ABC", step=20), *every(10, "CBA", first=365, step=20))
    one_way = service(*every(10, "ABC", step=20), settings={"period.end": "11:00"})
    assert [fleetline.evaluate(s).summary["feed_vehicles"] for s in (both_ways, one_way)] == [9, 9]


def test_a_block_that_is_in_two_places_at_once_is_not_believed():
    scenario = service(*every(10, "ABCA", step=15, block="all"))
    assert noted(scenario, "blocks-overlap", blocks=("all",))
    assert scenario.settings.network.feed_vehicles == 5


def interlined(riders):
    trips = [*shuttling("one", 240, 1, "RST"), *shuttling("two", 303, 1, "RST")]
    return service(*trips, settings={"period.end": "10:06"}, tables=demand(riders))


def test_lines_that_share_vehicles_are_counted_by_their_blocks():
    result = fleetline.evaluate(interlined("A,C,5"))
    assert (result.summary["vehicles"], result.summary["feed_vehicles"]) == (2, 2)
    assert result.summary["vehicle_hours"] == pytest.approx(2 * 2.1)
    assert result.lines["vehicles"].to_list() == [1, 1, 1]


@pytest.mark.slow
def test_a_plan_does_not_spend_vehicles_that_the_operator_lacks():
    summary = fleetline.plan(interlined("A,C,500")).summary
    assert summary["vehicles"] == summary["constraints"][0]["limit"] == 2


@pytest.mark.slow
def test_inits_tables_give_what_the_feed_gives():
    trips = [*shuttling("one", 360, 1), *every(21, "CD", route="S"), *every(21, "CDE", route="S")]
    rules = TRANSFERS + "C,C,2,240\nC,C,2,60,R,S\n"
    write_feed(stops=MORE_STOPS, routes=BUSES, transfers=rules, **trip_files(*trips))
    study(feed_settings({"assignment": None}), **demand("A,E,100", "C,D,50"))
    words = ("--date", "2025-03-04", "--start", "8", "--end", "9", "--demand", "demand.csv")
    run_json("init", "feed.zip", *words, "--set", "fleet={capacity=40,limit=20}", "--out", "study")
    direct = fleetline.load(".", first_choices("study"))
    results = [fleetline.evaluate(scenario) for scenario in (direct, fleetline.load("study"))]
    assert results[0].lines.equals(results[1].lines)
    assert results[0].segments.equals(results[1].segments)
    for key in ("feed_vehicles", "walk_minutes", "perceived_minutes", "warnings"):
        assert results[0].summary[key] == results[1].summary[key]


@pytest.mark.parametrize("stored", ["", ",round_trip_min"])
def test_a_plan_from_before_empty_runs_counted_opens_with_a_warning(stored):
    Path("plan.csv").write_text(
        f"line,vehicles,headway_min{stored}\n1,2,10{',20' * bool(stored)}\n"
    )
    result = fleetline.evaluate(study(lines="line,headway_min\n1,10\n"), "plan.csv")
    assert result.lines.select("vehicles", "headway_min").rows() == [(2, 10)]
    assert noted(result, "plan-short-of-vehicles", needs=(("1", 2, 4, ANY),))


def test_a_plans_row_for_a_route_that_only_repeats_another_is_told_and_not_refused():
    scenario = service(*every(20, "ABC"), *every(20, "ABC", route="S"))
    plan = pl.DataFrame({"line": ["R", "S"], "headway_min": [10, 10]})
    assert noted(fleetline.evaluate(scenario, plan), "plan-rows-unused", lines=("S",))
