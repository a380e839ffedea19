"""`simulate`, on cases that can be worked out by hand."""

import json
from pathlib import Path

import openpyxl
import polars as pl
import pytest

import fleetline
from benchmarks.generated import separate_lines
from fleetline.passengers.timetable import tuning
from tests.support.feeds import TRANSFERS, demand, every, service, trip, trip_files, write_feed
from tests.support.studies import noted, run, run_json, study, write

# Five people a minute from 08:00 to 09:00, and a bus every ten minutes that takes 40 of them.
BUSES = every(10, "AB", first=490, step=20)
CROWD = demand("A,B,300")
FORTY = {"fleet.limit": 40}


def queue(settings=None, tables=CROWD, trips=BUSES):
    return service(*trips, settings=FORTY | (settings or {}), tables=tables)


def figures(simulation, *names):
    return pytest.approx([simulation.summary[name] for name in names])


def test_a_queue_builds_and_the_tables_say_where_and_for_how_long():
    done = fleetline.simulate(queue())
    assert figures(done, "refusals", "journey_minutes", "lost_minutes") == [230, 9_800, 2_300]
    left = done.left_behind
    assert left["refusals"].to_list() == pytest.approx([10, 20, 30, 40, 50, 60, 20])
    assert left["queue"].to_list() == pytest.approx(left["refusals"].to_list())
    assert left.select("stop", "time", "extra_wait_min").row(0) == ("A", "08:10:00", 10)
    first = done.calls.head(2).select("stop", "time", "alightings", "boardings", "load")
    assert first.rows() == [("A", "08:10:00", 0, 40, 40), ("B", "08:30:00", 40, 0, 0)]
    assert done.left_by_line.select("line", "refusals").rows() == [("R", pytest.approx(230))]
    assert "today" not in done.summary


def test_those_whom_the_last_bus_refuses_are_stranded_and_later_ones_have_no_journey():
    done = fleetline.simulate(queue(trips=BUSES[:2]))
    assert figures(done, "arrived", "stranded", "unreachable") == [80, 20, 200]
    assert noted(done, "no-journey", trips=200)


def test_groups_with_their_own_trips_have_the_same_chance():
    groups = {"groups": [{"name": "adult"}, {"name": "child"}]}
    table = {"demand": "origin,destination,group,trips\nA,B,adult,200\nA,B,child,100\n"}
    lost = fleetline.simulate(queue(groups, table)).left_by_group.select("group", "lost_minutes")
    assert dict(lost.rows()) == pytest.approx({"adult": 2_300 * 2 / 3, "child": 2_300 / 3})


def test_each_day_is_followed_by_itself():
    rows = "date,origin,destination,trips\n2025-03-04,A,B,300\n2025-03-05,A,B,60\n"
    done = fleetline.simulate(
        queue({"demand.dates": ["2025-03-04", "2025-03-05"]}, {"demand": rows})
    )
    assert [day["refusals"] for day in done.summary["days"].values()] == pytest.approx([230, 0])
    assert figures(done, "trips", "refusals") == [180, 115]
    assert done.calls["date"].n_unique() == 2


def test_a_queue_lasts_from_one_period_of_a_day_into_the_next():
    periods = [{"name": "a", "start": 8, "end": "8:30"}, {"name": "b", "start": "8:30", "end": 9}]
    rows = "time,origin,destination,trips\n8:00,A,B,150\n8:30,A,B,150\n"
    done = fleetline.simulate(queue({"periods": periods}, {"demand": rows}))
    assert figures(done, "refusals", "journey_minutes") == [230, 9_800]
    assert [period["trips"] for period in done.summary["periods"].values()] == pytest.approx(
        [150, 150]
    )


def test_zones_are_reached_by_their_connectors():
    tables = demand("home,work,60") | {"connectors": "zone,stop,minutes\nhome,A,3\nwork,B,2\n"}
    done = fleetline.simulate(queue(tables=tables))
    assert figures(done, "journey_minutes") == [60 * (3 + 5 + 20 + 2)]


def test_passengers_change_between_several_feeds():
    write_feed("other.zip", **trip_files(*every(10, "BC", first=483, step=4)))
    both = queue({"network.gtfs": ["feed.zip", "other.zip"]}, demand("feed:A,other:C,60"))
    assert figures(fleetline.simulate(both), "boardings", "journey_minutes") == [120, 60 * 32]


def test_a_plan_stands_beside_today_with_its_own_vehicles_and_the_fixed_lines_trips():
    kinds = [{"name": "short", "capacity": 40}, {"name": "long", "capacity": 60}]
    settings = {"vehicle_types": kinds, "network.fixed.routes": "S"}
    scenario = queue(settings, trips=[*BUSES, trip("CD", 503, route="S", id="kept")])
    plan = pl.DataFrame({"line": ["R"], "headway_min": [10], "vehicle_type": ["long"]})
    done = fleetline.simulate(scenario, plan)
    assert done.summary["today"]["refusals"] == pytest.approx(230)
    assert done.calls.filter(line="R")["load"].max() == pytest.approx(50)
    assert done.calls.filter(line="S").select("trip", "time").row(0) == ("kept", "08:23:00")


@pytest.mark.slow
def test_a_given_feed_stands_beside_today():
    scenario = queue()
    write_feed("new.zip", **trip_files(*every(5, "AB", first=485, step=20)))
    done = fleetline.simulate(scenario, timetable="new.zip")
    assert figures(done, "refusals", "journey_minutes") == [0, 300 * 22.5]
    assert done.summary["today"]["journey_minutes"] == pytest.approx(9_800)
    with pytest.raises(fleetline.InputError, match="not both"):
        fleetline.simulate(scenario, "lines.csv", timetable="new.zip")
    write_feed("far.zip", **trip_files(*every(5, "CD")))
    with pytest.raises(fleetline.InputError, match="none of the scenario's stops"):
        fleetline.simulate(scenario, timetable="far.zip")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("todays", "given", "minutes"),
    [
        ("B,B,2,300,,,,\n", "", 22),
        ("", "B,B,2,300,,,,\n", 42),
        ("B,B,2,300,,,,\nB,B,2,60,R,S,,\n", "B,B,2,300,,,,\n", 42),
    ],
)
def test_a_given_feed_is_followed_by_its_own_transfer_rules(todays, given, minutes):
    """A rider waits 10 minutes on average, rides 5, has 2 to change, and rides 5 more."""
    trips = [*every(20, "AB"), *every(20, "BC", first=367, route="S")]
    scenario = service(*trips, tables=demand("A,C,60"), transfers=TRANSFERS + todays)
    write_feed("new.zip", **trip_files(*trips), transfers=TRANSFERS + given)
    done = fleetline.simulate(scenario, timetable="new.zip")
    assert figures(done, "journey_minutes") == [60 * minutes]


@pytest.mark.many_cases
@pytest.mark.parametrize(("todays", "given", "minutes"), [(600, 60, 22), (60, 600, 42)])
def test_a_given_feed_has_its_own_walks(todays, given, minutes):
    trips = [*every(20, "AB"), *every(20, "CD", first=367, route="S")]
    scenario = service(
        *trips, tables=demand("A,D,60"), transfers=f"{TRANSFERS}B,C,2,{todays},,,,\n"
    )
    write_feed("new.zip", **trip_files(*trips), transfers=f"{TRANSFERS}B,C,2,{given},,,,\n")
    done = fleetline.simulate(scenario, timetable="new.zip")
    assert figures(done, "journey_minutes") == [60 * minutes]


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(3))
def test_on_separate_even_lines_with_room_for_all_the_minutes_are_the_frequency_models(seed):
    generated = separate_lines(seed, lines=3, stops=8, spare=0, trips=0.01)
    tables = dict(generated.tables)
    tables["lines"] = tables["lines"].with_columns(headway_min=pl.Series([6, 10, 15]))
    stops = tables["line_stops"]
    tables["line_stops"] = stops.with_columns(pl.col("minutes").ceil())
    settings = {"assignment.crowding": "none", "fleet.capacity": 1e6, "fleet.limit": 1e6}
    scenario = fleetline.from_frames(generated.settings | settings, **tables)
    mean = fleetline.evaluate(scenario).summary
    minutes = mean["wait_minutes"] + mean["ride_minutes"]
    assert figures(fleetline.simulate(scenario), "journey_minutes", "refusals") == [minutes, 0]


def test_with_no_demand_or_no_headways_it_says_so():
    assert fleetline.simulate(study(demand="origin,destination,trips\n")).summary["trips"] == 0
    with pytest.raises(fleetline.InputError, match="no timetable today"):
        fleetline.simulate(study(lines="line,round_trip_min\n1,60\n"))


def test_a_job_past_the_limit_is_refused_before_any_search(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_CHOICES", 10)
    steps = []
    with pytest.raises(fleetline.InputError, match="past the limit of 10"):
        fleetline.plan(study(), simulate=True, progress=steps.append)
    assert steps == []


@pytest.mark.slow
def test_the_command_writes_its_tables_by_the_folders_rules():
    write(**demand("A,C,150"))
    Path("out").mkdir()
    Path("out/calls.csv").write_text("mine")
    assert run("simulate", ".", "--out", "out").exit_code == 2
    summary = run_json("simulate", ".", "--out", "out", "--force", "--xlsx")
    assert pl.read_csv("out/calls.csv")["boardings"].sum() == pytest.approx(summary["boardings"])
    assert "left_behind" in openpyxl.load_workbook("out/results.xlsx").sheetnames

    both = run_json("evaluate", ".", "--simulate", "--out", "out", "--xlsx")
    assert both["simulation"]["left_behind"] == summary["left_behind"] > 0
    assert "calls.csv" in json.loads(Path("out/summary.json").read_text())["files"]
    run_json("plan", ".", "--out", "out")
    assert not Path("out/calls.csv").exists()
    assert "from each line's mean load" in Path("out/report.html").read_text()
    assert "Today" in run("simulate", ".", "--plan", "out/lines.csv").stdout
