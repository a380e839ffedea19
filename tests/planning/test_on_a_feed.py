"""On a feed, a plan is a choice of trips that fits the fleet and the budget."""

import itertools
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fleetline
from tests.support.exports import runs_what_it_reports, starts, trips_of, vehicles_out
from tests.support.feeds import (
    BUSES,
    DATE,
    MORE_STOPS,
    demand,
    every,
    in_blocks,
    service,
    trip,
    trip_files,
    write_feed,
)
from tests.support.studies import noted, run, run_json, study

MENU = [10, 15, 20, 30, 60]
PRICED = {"costs.passenger_hour": 10, "fleet.headways_min": MENU, "period.end": "11:00"}
METHODS = ["alternate", "search", "exact"]


def two_lines(settings=None, riders=("A,B,300", "A,Y,6"), **files):
    """Each takes an hour there and back, on two buses: 12 vehicle-hours in the period."""
    lines = [*in_blocks(30, "AB", step=25), *in_blocks(30, "AY", step=25, route="S")]
    return service(*lines, settings=PRICED | (settings or {}), tables=demand(*riders), **files)


def headways(result):
    return result.lines["headway_min"].to_list()


def random_feed(seed):
    """Synthetic: three lines from a hub, with interlining, a branch, short spans and one-offs."""
    rng, runs = np.random.default_rng(seed), []
    for route, ways in (("R", ["ABC", "ABX"][: rng.integers(1, 3)]), ("S", ["AY"]), ("T", ["ADE"])):
        headway, step, turn = (
            rng.choice([12, 15, 20, 30, 40]),
            rng.integers(6, 14),
            rng.integers(2, 9),
        )
        first, last = rng.choice([300, 300, 445, 500]), rng.choice([780, 780, 610])
        for number, at in enumerate(range(first + rng.integers(0, 10), last, headway)):
            stops, slow = ways[number % len(ways)], step + int(450 < at < 540)
            back = at + slow * (len(stops) - 1) + turn
            runs += [(at, route, 0, stops, slow), (back, route, 1, stops[::-1], slow)]
    runs += [(at, "R", 0, "ABD", 9) for at in rng.integers(480, 600, rng.integers(0, 3))]
    buses, trips = [], []  # Each bus is when it is free, where, and its last route.
    for number, (at, route, way, stops, step) in enumerate(sorted(runs)):
        free = (
            i
            for i, (since, where, line) in enumerate(buses)
            if since + 2 <= at and where == stops[0] and (seed % 2 or line == route)
        )
        bus = next(free, len(buses))
        buses[bus : bus + 1] = [(at + step * (len(stops) - 1), stops[-1], route)]
        block = f"bus{bus}" if seed % 5 else ""
        trips.append(trip(stops, at, step=step, route=route, way=way, block=block, id=f"t{number}"))
    pairs = ["A,B", "B,C", "C,Y", "Y,A", "A,E", "E,B"]
    return trips, [f"{pair},{rng.choice([3, 40, 400])}" for pair in pairs]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_the_export_runs_the_reported_plan_within_the_reported_vehicles_and_hours(seed):
    trips, riders = random_feed(seed)
    share = [1, 0.9, 1.15][seed % 3]
    settings = PRICED | {"budget.of_today": share, "planning.max_evaluations": 15}
    tables = demand(*riders)
    if seed % 4 == 3:
        halves = {"set": {"demand.shares": [0.25, 0.25]}}
        day = [{"name": "a", "start": 7, "end": 9}, {"name": "b", "start": 9, "end": 11}]
        settings |= {"periods": [period | halves for period in day]}
    scenario = service(*trips, settings=settings, tables=tables)
    result = fleetline.plan(scenario)
    alone = dict(result.summary)
    result.write("out", gtfs=True)
    before, after = runs_what_it_reports("feed.zip", "out", DATE)
    summary, today = result.summary, result.summary["today"]
    assert all(summary[key] == alone[key] for key in ("vehicles", "vehicle_hours", "cost"))
    assert summary["timetable"]["vehicles"] == summary["vehicles"] <= today["vehicles"]
    assert summary["vehicle_hours"] <= share * today["vehicle_hours"] + 1e-6
    assert share < 1 or summary["cost"] <= today["cost"] * 1.01
    assert starts(after, "ABD") == starts(before, "ABD")
    if seed % 5:  # The edges of the period need no vehicle that is not there.
        all_day = np.arange(240, 900)
        most = np.maximum(vehicles_out(before, all_day), today["vehicles"])
        assert (vehicles_out(after, all_day) <= most).all()
    again = fleetline.evaluate(scenario, "out/lines.csv")
    assert again.lines.select("vehicles", "vehicle_hours").equals(
        result.lines.select("vehicles", "vehicle_hours")
    )


def test_todays_vehicles_hours_and_km_come_from_its_blocks():
    """One bus leaves at 08:10 and is back at 09:05. After its depot it runs once more."""
    runs = [("AB", 490, 20), ("BA", 525, 20), ("AB", 640, 30)]
    trips = [trip(stops, at, step=step, block="b") for stops, at, step in runs]
    summary = fleetline.evaluate(service(*trips, settings={"period.end": "11:00"})).summary
    assert summary["vehicles"] == 1
    assert summary["vehicle_hours"] == pytest.approx((55 + 20) / 60)
    assert summary["running_hours"] == pytest.approx((20 + 20 + 20) / 60)
    assert summary["vehicle_km"] == pytest.approx(1.112 * (2 + 2 / 3), rel=1e-3)


def test_a_line_serves_only_the_slices_in_which_it_runs():
    rows = "origin,destination,trips,time\nA,B,60,08:00\nA,B,10,09:00\n"
    early = every(15, "AB", first=495, last=540)
    result = fleetline.evaluate(
        service(*early, settings={"period.end": "10:00"}, tables={"demand": rows})
    )
    assert result.summary["unreachable"] == 10
    assert result.summary["wait_minutes"] == pytest.approx(60 * 7.5)
    assert result.lines.select("headway_min", "peak_load").row(0) == pytest.approx((15, 15))


def test_a_lines_total_of_boardings_is_met_in_the_slices_in_which_it_runs():
    lines = [*every(15, "AB", last=720), *every(15, "AY", route="S", first=420, last=540)]
    totals = {"demand": "line,boardings\nR,80\nS,40\n"}
    result = fleetline.evaluate(service(*lines, settings={"period.end": "10:00"}, tables=totals))
    assert result.lines["boardings"].to_list() == pytest.approx([80, 40], rel=0.02)


def test_a_ceiling_counts_the_departures_of_the_busiest_slice():
    """Four an hour all day. R has two more in the first hour, and S three more in the second."""
    extra = [trip("ABC", at) for at in (490, 520)]
    extra += [trip("ABX", at, route="S") for at in (555, 570, 585)]
    settings = {
        "period.end": "10:00",
        "ceilings": [{"from": "A", "to": "B", "departures_per_hour": 9}],
    }
    result = fleetline.evaluate(service(*every(15, "AB"), *extra, settings=settings))
    assert result.summary["constraints"][-1]["used"] == pytest.approx(7)


@pytest.mark.slow
def test_todays_trips_are_an_option_whatever_the_menu():
    scenario = service(*in_blocks(25, "AB", step=20), settings=PRICED, tables=demand("A,B,100"))
    (result := fleetline.plan(scenario)).write("out", gtfs=True)
    assert headways(result) == [25]
    assert result.summary["timetable"]["new_trips"] == 0


@pytest.mark.many_cases
@pytest.mark.parametrize("times", [(490, 560), (490, 492, 494), (485, 500, 515, 600, 615, 630)])
def test_a_line_with_no_steady_service_stays_as_published(times):
    trips = [trip("AB", at) for at in times]
    scenario = service(*trips, settings=PRICED | {"fleet.vehicles": 9}, tables=demand("A,B,500"))
    (result := fleetline.plan(scenario)).write("out", gtfs=True)
    assert result.lines["held_by"].to_list() == ["no steady service"]
    assert starts(trips_of("out/gtfs.zip", DATE), "AB") == list(times)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("settings", "expected", "vehicles"),
    [
        ({}, [20, 60], 4),
        ({"fleet.vehicles": 9}, [10, 20], 9),
        ({"fleet.vehicles": 9, "budget.of_today": 1.05}, [20, 60], 4),
        ({"fleet.vehicles": 9, "budget.vehicle_hours": 16}, [15, 60], 5),
        ({"budget.of_today": 0.8}, [30, 60], 3),
    ],
)
def test_every_method_keeps_to_the_fleet_and_the_budget(method, settings, expected, vehicles):
    """A line has one bus, and three vehicle-hours, for each departure an hour."""
    settings = settings | {"planning.method": method, "timetable.interlining": True}
    result = fleetline.plan(two_lines(settings))
    assert (headways(result), result.summary["vehicles"]) == (expected, vehicles)
    assert all(limit["used"] <= limit["limit"] for limit in result.summary["constraints"])


@pytest.mark.slow
def test_new_headways_hold_outside_the_period_only_to_change_over_on_the_same_vehicles():
    """R needs its third bus at 07:20, so S must have given one up by then."""
    (result := fleetline.plan(two_lines())).write("out", gtfs=True)
    trips = trips_of("out/gtfs.zip", DATE)
    assert vehicles_out(trips, np.arange(240, 900)).max() == 4
    assert starts(trips, "AB", 400, 490) == [420, 440, 460, 480]
    assert starts(trips, "AY", 380, 490) == [390, 420, 480]
    assert noted(result, "headways-hold-outside-period", lines=("R", "S"), first_min=420)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "new headways of lines 41 and 42 hold"),
        ({"fleet.min_headway_min": 40}, "breaks min_headway_min on lines 41 and 42"),
    ],
)
def test_a_plan_speaks_of_lines_as_passengers_know_them(settings, words):
    routes = BUSES.replace("op,R", "op,41").replace("op,S", "op,42")
    summary = fleetline.plan(two_lines(settings, routes=routes)).summary
    assert words in " ".join([summary["verdict"], *summary["warnings"]])


@pytest.mark.slow
def test_a_budget_that_holds_a_line_is_named_and_one_that_cannot_be_met_says_what_can():
    result = fleetline.plan(two_lines({"fleet.vehicles": 9, "budget.of_today": 1}))
    assert result.lines["held_by"][0] == "budget"
    with pytest.raises(fleetline.InfeasibleError, match=r"budget allows 3 vehicle-hours.*needs 6"):
        fleetline.plan(two_lines({"budget.of_today": 0.25}))
    with pytest.raises(fleetline.InfeasibleError, match=r"fleet allows 1 vehicles.*needs 2"):
        fleetline.plan(two_lines({"fleet.vehicles": 1}))


@pytest.mark.many_cases
@pytest.mark.parametrize("method", METHODS)
def test_a_budget_holds_on_tables_too(method):
    settings = {"fleet.vehicles": 20, "budget.of_today": 1.5, "planning.method": method}
    summary = fleetline.plan(study(settings, **demand("A,C,900"))).summary
    assert (summary["vehicles"], summary["vehicle_hours"]) == (9, 9)


def test_a_days_budget_goes_to_the_periods_in_which_it_does_most_good():
    """On tables, against every way to share out 12 vehicle-hours."""
    periods = [{"name": "a", "start": 8, "end": 9}, {"name": "b", "start": 9, "end": 11}]
    settings = {"periods": periods, "fleet.vehicles": 20, "budget.vehicle_hours": 12}
    rows = "time,origin,destination,trips\n8,A,C,90\n9,A,C,10\n10,A,C,10\n"
    day = study(settings | {"costs.passenger_hour": 10, "fleet.limit": 99}, demand=rows)
    within = [(a, b) for a, b in itertools.product(range(1, 12), repeat=2) if a + 2 * b <= 12]
    best = min(within, key=lambda vehicles: 90 / vehicles[0] + 20 / vehicles[1])
    assert fleetline.plan(day).lines["vehicles"].to_list() == list(best)


@pytest.mark.slow
def test_either_way_to_give_a_budget_replaces_the_other():
    two_lines({"budget.of_today": 1})
    assert fleetline.load(".", {"budget.vehicle_hours": 7}).settings.budget.of_today is None
    Path("scenario.toml").write_text(
        Path("scenario.toml").read_text().replace("[budget]", "[budget]\nvehicle_hours = 7")
    )
    with pytest.raises(fleetline.InputError, match="of_today or vehicle_hours, not both"):
        fleetline.load(".")


@pytest.mark.slow
def test_a_frontier_counts_its_fleets_from_blocks():
    points = fleetline.frontier(two_lines({"costs.passenger_hour": 0})).points
    assert points["fleet"][0] == 2
    assert (points["vehicles"] <= points["fleet"]).all()
    # 100 an hour take five buses of 20, which the menu makes six.
    assert (points["fleet"][-1], points["unserved"][-1]) == (7, 0)


def meeting(settings):
    """R comes in to B two minutes before S leaves."""
    lines = [*every(30, "AB", last=780), *every(30, "BX", route="S", first=367, last=780)]
    roomy = {"period.end": "11:00", "fleet.limit": 99, "fleet.capacity": 99}
    return service(*lines, settings=roomy | settings, tables=demand("A,X,90"))


@pytest.mark.slow
def test_followed_journeys_say_who_gains_and_the_headline_gives_their_minutes():
    change = {"changes": [{"line": "R", "headway_min": 25}]}
    by_means = fleetline.evaluate(meeting(change)).summary
    assert (by_means["winners"], by_means["losers"]) == (90, 0)
    summary = fleetline.evaluate(meeting(change | {"simulation.follow": True})).summary
    followed = summary["simulation"]
    assert followed["today"]["journey_minutes"] == pytest.approx(90 * (15 + 12))
    assert summary["winners"] == 0
    longer = followed["journey_minutes"] - 90 * (15 + 12)
    assert summary["minutes_lost"] == pytest.approx(longer)
    assert (
        f"The average journey takes {round(longer / 90, 1):g} minutes longer."
        in summary["headline"]
    )
    assert "Minutes a journey, followed" in run("evaluate", ".").stdout
    assert Path("results/evaluate/calls.csv").exists()


@pytest.mark.slow
def test_those_who_are_left_behind_lose_the_minutes_that_they_wait():
    """Two lines of which only one is thinned, so that its buses are full."""
    lines = [*every(10, "AB", last=900), *every(10, "AY", route="S", last=900)]
    settings = {"changes": [{"line": "R", "headway_min": 20}], "simulation.follow": True}
    result = fleetline.evaluate(
        service(*lines, settings=settings, tables=demand("A,B,90", "A,Y,90"))
    )
    summary, followed = result.summary, result.summary["simulation"]
    assert followed["left_behind"] > 0
    assert (summary["losers"], summary["winners"]) == (90, 0)
    longer = followed["journey_minutes"] - followed["today"]["journey_minutes"]
    assert summary["minutes_lost"] == pytest.approx(longer)
    assert longer > 90 * 5


def started(*trips):
    write_feed(stops=MORE_STOPS, routes=BUSES, **trip_files(*trips))
    Path("demand.csv").write_text("origin,destination,trips\nA,B,100\n")
    run_json("init", "feed.zip", "--date", DATE, "--demand", "demand.csv", "--out", "study")
    return Path("study")


@pytest.mark.slow
def test_init_writes_todays_budget_a_clock_face_menu_and_follows_passengers():
    settings = fleetline.load(started(*in_blocks(20, "AB"))).settings
    assert (settings.budget.of_today, settings.fleet.max_headway_growth) == (1, 2)
    assert all(60 % headway == 0 for headway in settings.fleet.headways_min)
    assert "simulation" in run_json("plan", "study")


@pytest.mark.slow
def test_a_headway_that_is_edited_in_inits_tables_keeps_the_lines_span():
    folder = started(*every(15, "AB", first=435, last=495))
    lines = pl.read_csv(folder / "lines.csv")
    assert lines["headway_min"].item() == 15
    lines.with_columns(headway_min=30).write_csv(folder / "lines.csv")
    fleetline.evaluate(fleetline.load(folder)).write("out", gtfs=True)
    assert starts(trips_of("out/gtfs.zip", DATE), "AB") == [435, 465, 495]


@pytest.mark.slow
def test_tables_and_plans_from_before_spans_counted_still_mean_todays_trips():
    """Five trips in two hours were written as every 24 minutes."""
    folder = started(*every(15, "AB", first=435, last=495))
    pl.read_csv(folder / "lines.csv").with_columns(headway_min=24).write_csv(folder / "lines.csv")
    Path("plan.csv").write_text("line,vehicles,headway_min,today_headway_min\nR,1,24.0,24.0\n")
    result = fleetline.evaluate(fleetline.load(folder, {"network.made_by": None}), "plan.csv")
    assert result.lines.select("today_headway_min", "headway_min", "departures").row(0) == (
        15,
        15,
        5,
    )


def test_tables_whose_feed_is_gone_open_with_the_papers_count():
    folder = started(*in_blocks(20, "AB", step=25))
    Path("feed.zip").unlink()
    result = fleetline.evaluate(fleetline.load(folder))
    assert result.summary["vehicles"] == 3
    assert noted(result, "source-feed-unreadable")
