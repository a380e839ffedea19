"""The method "timetable". Its plans are held against their exports, and against arithmetic."""

import json
import random
import tomllib
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations, product
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fleetline
from fleetline.model.change import Change
from fleetline.model.progress import silent
from fleetline.model.service import TripEdit
from fleetline.model.study import Study
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.budget import HoursBudget
from fleetline.planning.timetable.start import start_on
from tests.support.exports import EXPORT, starts, trips_of
from tests.support.feeds import DATE, feed_settings, in_blocks, service, trip, write_feed
from tests.support.live import figures_agree_with_the_saved_scenario, served
from tests.support.seeded_feeds import town
from tests.support.studies import kinds, noted, run, run_json, study, write

METHOD = {
    "planning.method": "timetable",
    "fleet.capacity": 999,
    "fleet.limit": 999,
    "fleet.headways_min": [10, 15, 20, 30, 60],
    "costs.passenger_hour": 10,
}
PERIODS = [
    {"name": "early", "start": "07:00", "end": "12:00"},
    {"name": "late", "start": "12:00", "end": "19:00"},
]
TOWN = METHOD | {"period": None, "periods": PERIODS, "budget.of_today": 0.9}
WAYS = {"R": [("ABCD", "ABX"), ("DCBA", "XBA")], "S": [("AY",), ("YA",)], "T": [("AEDA",)]}
MORNING = METHOD | {"period": {"start": "05:00", "end": "14:00"}}
EVERYTHING = ["thin", "add", "shift", "shorten_span", "remove_line"]


def towns_demand(seed):
    dice = random.Random(seed)
    busy = {stop: dice.choice((1, 1, 4)) for stop in "ABDEXY"}
    rows = (
        f"{hour},{a},{b},{busy[a] * busy[b] * dice.random():.2f}\n"
        for hour in range(7, 19)
        for a, b in permutations(busy, 2)
    )
    return {"demand": "time,origin,destination,trips\n" + "".join(rows)}


def a_town(seed, **settings):
    return service(*town(seed), settings=TOWN | settings, tables=towns_demand(seed))


def hourly(**pairs):
    """The demand for pairs such as AB=(riders an hour, first hour, hour after the last)."""
    rows = (
        f"{hour},{a},{b},{riders}\n"
        for (a, b), (riders, *hours) in pairs.items()
        for hour in range(*hours)
    )
    return {"demand": "time,origin,destination,trips\n" + "".join(rows)}


def two_lines(tables=None, **settings):
    """R and S each run every 15 minutes on four buses, from 05:00 to 13:00. R is the busy one."""
    trips = [*in_blocks(15, "AB", step=25), *in_blocks(15, "CD", step=25, route="S")]
    tables = tables or hourly(AB=(100, 5, 13), CD=(4, 5, 13))
    return service(*trips, settings=MORNING | settings, tables=tables)


def exported(scenario):
    result = fleetline.plan(scenario)
    result.write("out", gtfs=True, force=True)
    return result, trips_of("feed.zip", DATE), trips_of(EXPORT, DATE)


def departures(trips, branches):
    return np.sort([at for stops in branches for at in starts(trips, stops)])


def running_hours(trips, start, end):
    return sum(np.diff(t.times[[0, -1]].clip(start, end))[0] for t in trips) / 60


@pytest.mark.slow
def test_a_cut_falls_on_the_quiet_line_and_its_hours_go_to_the_busy_one():
    result, today, now = exported(two_lines(**{"budget.of_today": 0.95}))
    assert set(np.diff(starts(now, "AB", 330, 720))) == {10}
    assert set(np.diff(starts(now, "CD", 330, 720))) <= {30, 60}
    summary = result.summary
    assert summary["vehicle_hours"] <= 0.95 * summary["today"]["vehicle_hours"]
    assert summary["pull_outs"] == summary["today"]["pull_outs"]
    # R's 700 riders until noon wait 5 minutes in place of 7.5, and S's 32 wait 15 or 30.
    change = summary["simulation"]["journey_minutes"]
    change -= summary["simulation"]["today"]["journey_minutes"]
    assert 32 * 7.5 - 1 <= change + 700 * 2.5 <= 32 * 22.5
    assert [starts(now, stops)[-1] for stops in ("AB", "CD")] == [starts(today, "AB")[-1]] * 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_plan_keeps_its_limits_and_the_standards_in_its_export(seed):
    may = ["thin", "shift", "add"][: 2 + seed % 2]
    settings = {"planning.may": may, "fleet.max_headway_growth": 2, "fleet.depot_min": 15}
    result, today, now = exported(a_town(seed, **settings))
    summary = result.summary
    for key in ("vehicle_hours", "platform_hours"):
        assert summary[key] <= 0.9 * summary["today"][key] + 1e-6
    assert running_hours(now, 420, 1140) <= 0.9 * running_hours(today, 420, 1140) + 1e-6
    assert summary["vehicles"] <= summary["today"]["vehicles"]
    assert summary["lost_paths"] < 0.5
    for branches in (each for ways in WAYS.values() for each in ways):
        was, new = departures(today, branches), departures(now, branches)
        assert np.diff(new).max() <= min(2 * np.diff(was).max(), 60)
        assert [*new[(new < 420) | (new >= 1140)]] == [*was[(was < 420) | (was >= 1140)]]
        assert not (new % 1).any()
    lines = result.lines
    assert "add" in may or (lines["departures"] <= lines["today_departures"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_plan_is_repeated_exactly_from_its_result_its_file_and_its_export(seed):
    scenario = a_town(
        seed, changes=[{"line": "S", "between": ["9:00", "11:00"], "headway_min": 60}]
    )
    result, _, now = exported(scenario)
    assert set(np.diff(starts(now, "AY", 540, 660))) <= {60, *range(15, 60)}
    assert result.lines["changes"].count()
    for plan in (result, "out/lines.csv"):
        again = fleetline.evaluate(scenario, plan)
        for key in ("cost", "vehicles", "vehicle_hours", "simulation", "riders_change", "losers"):
            assert again.summary[key] == result.summary[key], key
        assert again.lines.equals(result.lines)
    minutes = fleetline.simulate(a_town(seed), timetable=EXPORT).summary["journey_minutes"]
    assert minutes == pytest.approx(result.summary["simulation"]["journey_minutes"])


@pytest.mark.slow
def test_the_prices_of_hours_and_the_threads_do_not_alter_the_plan():
    plain = fleetline.plan(a_town(1))
    priced = fleetline.plan(a_town(1, **{"costs.vehicle_hour": 150, "run.threads": 1}))
    assert priced.lines["changes"].equals(plain.lines["changes"])
    assert priced.summary["running_cost"] > 150 * priced.summary["vehicle_hours"]


@pytest.mark.slow
def test_the_other_methods_say_why_they_leave_a_budget_unspent():
    settings = {"planning.method": "search", "budget.of_today": 1}
    result = fleetline.plan(two_lines(**settings, **{"costs.vehicle_hour": 150}))
    assert noted(result, "budget-unused", labels=("costs.vehicle_hour",))
    assert noted(result, "budget-unused")[0].text in result.summary["to_do"]


@pytest.mark.slow
def test_locks_and_a_given_headway_hold():
    locked = [{"line": "S", "locked": True}]
    _, today, now = exported(two_lines(changes=locked, **{"budget.of_today": 0.9}))
    assert starts(now, "CD") == starts(today, "CD")
    assert len(starts(now, "AB")) < len(starts(today, "AB"))
    result, _, now = exported(two_lines(changes=[{"line": "S", "headway_min": 30}]))
    assert set(np.diff(starts(now, "CD", 330, 750))) == {30}
    assert noted(result, "lines-held-all-day", lines=("S",))
    assert result.summary["vehicle_hours"] <= result.summary["today"]["vehicle_hours"]


@pytest.mark.slow
def test_a_line_outside_its_bounds_is_brought_within_them():
    bound = [{"line": "S", "max_headway_min": 10}]
    result, _, now = exported(two_lines(changes=bound, **{"fleet.vehicles": 10}))
    assert np.diff(starts(now, "CD")).max() == 10
    assert result.summary["vehicle_hours"] <= result.summary["today"]["vehicle_hours"]


@pytest.mark.slow
def test_a_smaller_fleet_is_met():
    result = fleetline.plan(two_lines(**{"fleet.vehicles": 6}))
    assert result.summary["vehicles"] <= 6
    assert "over-limit" not in kinds(result.summary)


@pytest.mark.slow
def test_a_budget_that_cannot_be_met_names_one_that_can():
    with pytest.raises(fleetline.InfeasibleError, match="budget allows") as caught:
        fleetline.plan(two_lines(**{"budget.of_today": 0.1}))
    share = float(str(caught.value).split(", or ")[1].split()[0])
    assert 0.25 <= share < 0.4  # Each line needs one bus of its four, and keeps its first and last.
    summary = fleetline.plan(two_lines(**{"budget.of_today": share})).summary
    assert summary["vehicle_hours"] <= share * summary["today"]["vehicle_hours"]


def test_tables_alone_cannot_be_planned_on_a_timetable():
    with pytest.raises(fleetline.InputError, match=r"only tables. Set it to \"search\""):
        fleetline.plan(study({"planning.method": "timetable"}))


@pytest.mark.slow
def test_a_span_is_shortened_and_a_line_removed_only_where_that_is_allowed():
    tables = hourly(AB=(100, 5, 11))
    cut = {"budget.of_today": 0.5}
    cut["period"] = {"start": "05:00", "end": "15:00"}
    _, today, now = exported(two_lines(tables, **cut))
    for stops in ("AB", "CD"):
        assert [starts(now, stops)[i] for i in (0, -1)] == [
            starts(today, stops)[i] for i in (0, -1)
        ]
    result, _, now = exported(two_lines(tables, **cut, **{"planning.may": EVERYTHING}))
    taken = result.moves.filter("taken")["move"].to_list()
    assert not starts(now, "CD")
    last = max(starts(now, "AB") + starts(now, "BA"))
    assert 660 <= last < 855
    assert {"Remove line S", f"End line R at {last // 60:02.0f}:{last % 60:02.0f}"} <= set(taken)
    assert result.summary["lost_paths"] == 0
    assert "Line S no longer runs." in result.summary["headline"]
    assert "Line R gets new first or last trips." in result.summary["headline"]


@pytest.mark.slow
def test_a_branch_that_nobody_rides_is_removed():
    ways = [("ABC", 0), ("CBA", 15), ("ABX", 30), ("XBA", 45)]
    trips = [
        trip(stops, at + after, block="b") for at in range(360, 720, 60) for stops, after in ways
    ]
    settings = MORNING | {"budget.of_today": 0.99, "planning.may": ["remove_line"]}
    result, today, now = exported(service(*trips, settings=settings, tables=hourly(AC=(9, 6, 11))))
    assert result.moves.filter("taken")["move"].to_list() == [
        "Remove the trips of line R to and from Spur"
    ]
    assert (starts(now, "ABX"), starts(now, "ABC")) == ([], starts(today, "ABC"))


@pytest.mark.slow
def test_each_listed_move_has_the_figures_of_that_change_alone():
    scenario = a_town(0, **{"assignment.boarding_penalty_min": 0, "budget.of_today": 0.8})
    result = fleetline.plan(scenario)
    changes = [c for cell in result.lines["changes"].drop_nulls() for c in json.loads(cell)]
    taken = result.moves.filter("taken")
    assert len(taken) == len(changes) > 1
    for change in changes:
        alone = a_town(0, changes=[change], **{"assignment.boarding_penalty_min": 0})
        summary = fleetline.evaluate(alone).summary
        when = "from {} to {}".format(*change["between"])
        (row,) = taken.filter(pl.col("move").str.ends_with(when), line=change["line"]).to_dicts()
        followed = summary["simulation"]
        minutes = followed["journey_minutes"] - followed["today"]["journey_minutes"]
        assert row["lost_paths"] == pytest.approx(summary["lost_paths"], abs=1e-4)
        if not row["lost_paths"]:  # Otherwise it has their charge too.
            assert row["passenger_minutes"] == pytest.approx(minutes, abs=0.05)
        hours = summary["vehicle_hours"] - summary["today"]["vehicle_hours"]
        assert row["vehicle_hours"] == pytest.approx(hours)
    cuts = taken.filter(pl.col("vehicle_hours") < -0.05)
    assert (cuts["passenger_minutes"] / -cuts["vehicle_hours"]).is_sorted()
    result.write("out")
    assert taken["move"][0] in Path("out/report.html").read_text("utf-8")
    assert len(pl.read_csv("out/moves.csv")) == len(result.moves)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [{}, {"demand.shares": [1 / 9] * 9}])
def test_trips_that_are_added_on_assumed_times_are_named(spread):
    untimed = {"demand": "origin,destination,trips\nA,B,900\nC,D,30\n"}
    result, today, now = exported(two_lines(untimed, **spread))
    (caution,) = noted(result, "service-added-on-a-guess", lines=("R",))
    added = sum(len(starts(now, stops)) - len(starts(today, stops)) for stops in ("AB", "BA"))
    assert sum(band[1] for band in dict(caution.values)["bands"]) == added > 0
    assert caution.text in result.summary["to_do"]
    assert not noted(fleetline.plan(two_lines()), "service-added-on-a-guess")


@pytest.mark.slow
def test_a_full_line_is_not_thinned_and_gets_the_trips_that_it_needs():
    """R's buses hold 20, so its 110 riders an hour need one every 10 minutes."""
    tables = hourly(AB=(110, 5, 13), CD=(30, 5, 13))
    result, _, now = exported(two_lines(tables, **{"fleet.limit": 20, "costs.refusal": 5}))
    assert set(np.diff(starts(now, "AB", 330, 750))) == {10}
    followed = result.summary["simulation"]
    assert followed["left_behind"] < 0.05 * followed["today"]["left_behind"]


@pytest.mark.slow
def test_a_shift_mends_a_missed_connection():
    """R reaches B at :10 and :40, and S leaves there at :08 and :38."""
    trips = [*in_blocks(30, "AB", step=10), *in_blocks(30, "BD", step=10, first=308, route="S")]
    settings = MORNING | {"planning.may": ["shift"]}
    result, *_ = exported(service(*trips, settings=settings, tables=hourly(AD=(60, 6, 12))))
    followed = result.summary["simulation"]
    assert followed["today"]["journey_minutes"] / 360 == pytest.approx(15 + 10 + 28 + 10)
    assert followed["journey_minutes"] / 360 <= 15 + 10 + 3 + 10


@pytest.mark.slow
def test_on_a_large_network_the_other_passengers_wait_for_their_own_lines(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_LABELS", 0)
    monkeypatch.setattr(tuning, "LEAST_DESTINATIONS", 1)
    tables = hourly(AB=(30, 5, 13), CD=(25, 5, 13), DC=(25, 5, 12))
    scenario = two_lines(tables, **{"budget.of_today": 0.8})
    result, today, now = exported(scenario)
    assert noted(result, "moves-judged-in-part", share=240 / 615)
    assert len(starts(now, "AB")) < len(starts(now, "CD")) <= len(starts(today, "CD"))


@pytest.mark.slow
def test_a_search_that_may_judge_nothing_more_still_fits():
    summary = fleetline.plan(a_town(0, **{"planning.max_evaluations": 0})).summary
    assert summary["status"]["reason"] == "evaluation-limit"
    assert summary["vehicle_hours"] <= 0.9 * summary["today"]["vehicle_hours"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_search_matches_an_enumeration_of_its_bands(seed):
    """Each line may have a band for either hour of the period, for both, or none."""
    dice = random.Random(seed)
    lines = [("R", "AB"), ("S", "CD"), ("T", "XY")]
    trips = [t for route, stops in lines for t in in_blocks(15, stops, step=25, route=route)]
    tables = hourly(**{stops: (dice.randrange(5, 100), 8, 10) for _, stops in lines})
    settings = METHOD | {
        "period": {"start": "08:00", "end": "10:00"},
        "planning.may": ["thin", "add"],
    }
    settings |= {"budget.of_today": dice.choice((0.8, 0.9, 1)), "fleet.headways_min": [10, 20, 30]}
    scenario = service(*trips, settings=settings, tables=tables)
    now = start_on(Study.of(scenario), ThreadPoolExecutor(1), silent).now
    ways = []
    for number, line in enumerate(now.lines):
        edges = [(8, 10), (8, 9), (9, 10), (8, 9.5), (8.5, 10), (8.5, 9.5)]
        bands = [
            TripEdit(line.ids, int(3_600 * start), int(3_600 * end), headway, keep_span=True)
            for (start, end), headway in product(edges, (10, 20, 30))
        ]
        pairs = [(a, b) for a, b in product(bands, bands) if a.end_s == b.start_s]
        variants = filter(None, map(line.variant, [(), *((band,) for band in bands), *pairs]))
        ways.append([(now.effect(number, v).cost, now.use_with(number, v), v) for v in variants])
    # The lines share no stop and no bus, so their effects add up.
    budget = HoursBudget({now: 1})
    best = min(
        cost + budget.pull_outs_min(now, use)
        for chosen in product(*ways)
        if sum(variant.uneven_gaps for *_, variant in chosen) <= 0
        for cost in [sum(cost for cost, *_ in chosen)]
        for use in [sum_of(now.use, [use for _, use, _ in chosen])]
        if budget.excess(use.hours).max() < 1e-6 and not now.supply.shortage(use)
    )
    result = fleetline.plan(scenario)
    for cell in result.lines.filter(pl.col("changes").is_not_null()).to_dicts():
        number = "RST".index(cell["line"])
        edits = [TripEdit.of(Change(**c), (cell["line"],), "") for c in json.loads(cell["changes"])]
        now.take(number, now.lines[number].variant(tuple(edits)))
    assert now.cost + budget.pull_outs_min(now, now.use) <= best + 0.01


def sum_of(start, uses):
    total = start
    for use in uses:
        total = total.plus(use).plus(start, -1)
    return total


@pytest.mark.slow
def test_a_frontier_of_hours_has_plans_that_fit_and_can_be_evaluated():
    scenario = two_lines()
    curve = fleetline.frontier(scenario, hours=True, step=20)
    points = curve.points
    assert points["of_today"].to_list()[-4:] == [0.6, 0.8, 1, 1.2]
    # Each period's hours are written to nine decimals, so a budget spent in full may read as over.
    assert (points["vehicle_hours"] <= points["budget"] + 1e-8).all()
    for point in points.to_dicts()[::2]:
        again = fleetline.evaluate(scenario, curve.lines.filter(of_today=point["of_today"])).summary
        assert (again["cost"], again["vehicle_hours"]) == (point["cost"], point["vehicle_hours"])


@pytest.mark.slow
def test_the_live_pages_plan_is_the_commands_and_can_be_saved_and_made_again():
    a_town(0)
    path = write(feed_settings(TOWN), **towns_demand(0))
    planned = run_json("plan", path)
    with served(path) as client:
        for _ in range(2):
            client.settled()
            client.press("plan")
            printed = figures_agree_with_the_saved_scenario(client)
            assert printed["vehicle_hours"] == planned["vehicle_hours"]
            assert printed["simulation"] == planned["simulation"]
        assert not client.edit("last", "15:00", "R")
        assert figures_agree_with_the_saved_scenario(client)["lost_paths"] > 0


def test_a_broken_cell_of_changes_is_refused_with_its_place():
    scenario = two_lines()
    plan = pl.DataFrame({"line": ["R", "S"], "headway_min": 15, "changes": [None, "every 30"]})
    with pytest.raises(fleetline.InputError, match=r"column changes: 'every 30' is no list"):
        fleetline.evaluate(scenario, plan)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("route_type", "method"), [(3, "timetable"), (0, "timetable"), (2, "search")]
)
def test_init_writes_the_method_for_buses_and_trams(route_type, method):
    write_feed(routes=f"route_id,agency_id,route_short_name,route_type\nR,op,R,{route_type}\n")
    assert run("init", "feed.zip", "--out", "new").exit_code == 0
    written = tomllib.loads(Path("new/scenario.toml").read_text())
    assert (written["planning"]["method"], written["fleet"]["depot_min"]) == (method, 15)


def test_platform_hours_count_each_pull_out_and_pull_in():
    """One bus works from 07:00 to 08:00 and from 10:00 to 11:00, and rests in between."""
    trips = [
        trip(s, at + after, step=25, block="b")
        for at in (420, 600)
        for s, after in (("AB", 0), ("BA", 35))
    ]
    settings = MORNING | {"fleet.depot_min": 12}
    summary = fleetline.evaluate(
        service(*trips, settings=settings, tables=hourly(AB=(1, 6, 9)))
    ).summary
    assert (summary["vehicle_hours"], summary["pull_outs"]) == (2, 2)
    assert summary["platform_hours"] == pytest.approx(2 + 4 * 12 / 60)


def test_riders_come_from_followed_minutes_and_todays_trips_are_listed_by_their_use():
    """Journeys of 7.5 + 25 + 5 minutes become 15 + 25 + 5 on S, and 5 + 25 + 5 on R."""
    changes = [{"line": "R", "headway_min": 10}, {"line": "S", "headway_min": 30}]
    tables = hourly(AB=(60, 7, 11), CD=(30, 7, 11))
    settings = {"assignment.boarding_penalty_min": 5, "assignment.wait_weight": 3}
    result = fleetline.evaluate(two_lines(tables, changes=changes, **settings))
    gained, lost = 240 * (37.5 / 35 - 1), 120 * (1 - 37.5 / 45)
    summary = result.summary
    assert (summary["riders_gained"], summary["riders_lost"]) == pytest.approx((gained, lost))
    by_origin = dict(result.impacts.filter(by="origin").select("id", "riders_change").rows())
    assert by_origin == pytest.approx({"A": gained, "C": -lost})
    trips = result.simulation.by_trip
    (row,) = trips.filter(line="S", departure="08:00:00", boardings=7.5).to_dicts()
    assert (row["peak_load"], row["boardings_per_hour"]) == pytest.approx((7.5, 7.5 * 60 / 25))
    assert trips.filter(pl.col("departure") < "13:30")["boardings_per_hour"].is_sorted()
