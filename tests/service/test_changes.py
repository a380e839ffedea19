"""Each kind of change, against making it in the tables."""

from pathlib import Path

import polars as pl
import pytest

import fleetline
from fleetline.report.figures import TOTALS
from tests.support.exports import trips_of
from tests.support.feeds import DATE, demand, every, service
from tests.support.studies import noted, problems, run, run_json, study, write

ROUTES = {"1": "ABCD", "2": "BCE"}
CALLS = "line,pattern,stop,minutes,km\n"
DEMAND = "origin,destination,trips\nA,D,90\nB,C,200\nD,B,30\nB,E,10\n"
STOPS = "stop,name,lat,lon\n" + "".join(
    f"{stop},{name},{50 + i / 100},5\n"
    for i, (stop, name) in enumerate(
        zip("ABCDE", ["Ash", "Birch", "Cedar", "Dune", "Elm"], strict=True)
    )
)
SETTINGS = {
    "assignment.crowding": "bpr",
    "assignment.gap": 1e-9,
    "costs.passenger_hour": 9,
    "costs.vehicle_km": 1,
}


def calls(line, stops, minutes=None):
    minutes = minutes or [5] * (len(stops) - 1)
    return "".join(
        f"{line},{name},{stop},{run},{run / 2.5}\n"
        for name, step in (("out", 1), ("back", -1))
        for stop, run in zip(stops[::step], [0, *minutes[::step]], strict=True)
    )


TABLES = {
    "lines": "line,headway_min,limit\n1,10,\n2,15,\n",
    "line_stops": CALLS + calls(1, "ABCD") + calls(2, "BCE"),
    "demand": DEMAND,
    "stops": STOPS,
    "walks": "from,to,minutes\nC,E,20\nA,B,15\nD,C,12\nC,D,12\n",
}


def changed(*changes, settings=None, **tables):
    return study(SETTINGS | {"changes": list(changes)} | (settings or {}), **TABLES | tables)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("change", "tables"),
    [
        (
            {"remove_line": "2"},
            {"lines": "line,headway_min\n1,10\n", "line_stops": CALLS + calls(1, "ABCD")},
        ),
        (
            {"line": 1, "headway_min": 7, "limit": 9},
            {"lines": "line,headway_min,limit\n1,7,9\n2,15,\n"},
        ),
        ({"line": 1, "vehicles": 8}, {"lines": "line,headway_min\n1,5\n2,15\n"}),
        (
            {"line": 2, "layover_min": 20, "capacity": 25},
            {"lines": "line,headway_min,layover_min,capacity\n1,10,,\n2,15,20,25\n"},
        ),
        ({"close_stop": "Dune"}, {"line_stops": CALLS + calls(1, "ABC") + calls(2, "BCE")}),
        (
            {"add_line": "3", "along": "1", "from": "B", "to": "Dune", "headway_min": 12},
            {
                "lines": TABLES["lines"] + "3,12,\n",
                "line_stops": TABLES["line_stops"] + calls(3, "BCD"),
            },
        ),
        (
            {"add_line": "3", "stops": ["A", "C", "D"], "headway_min": 12},
            {
                "lines": TABLES["lines"] + "3,12,\n",
                "line_stops": TABLES["line_stops"] + calls(3, "ACD", [10, 5]),
            },
        ),
        (
            {"scale_demand": 2},
            {"demand": "origin,destination,trips\nA,D,180\nB,C,400\nD,B,60\nB,E,20\n"},
        ),
        (
            {"scale_demand": 2, "origins": "B", "destinations": ["Elm", "D"]},
            {"demand": DEMAND + "B,E,10\n"},
        ),
        (
            {"scale_demand": 2, "near": "E", "within_m": 1_200},
            {"demand": DEMAND + "B,E,10\nA,D,90\nD,B,30\n"},
        ),
    ],
)
def test_a_change_gives_the_figures_of_the_same_edit_to_the_tables(change, tables):
    ours, theirs, today = (
        fleetline.evaluate(each).summary for each in (changed(change), changed(**tables), changed())
    )
    for figure in set(TOTALS) - {"gap"}:
        assert ours[figure] == pytest.approx(theirs[figure], rel=1e-4), figure
        assert ours["today"][figure] == today[figure]
    assert ours["service"] == "changed"


def test_vehicles_pass_a_closed_stop_as_if_it_were_not_in_the_tables():
    demand = "origin,destination,trips\nA,D,90\nB,E,10\n"
    edited = CALLS + calls(1, "ABD", [5, 10]) + calls(2, "BE", [10])
    ours, theirs = (
        fleetline.evaluate(each).summary
        for each in (
            changed({"close_stop": "C"}, demand=demand),
            changed(line_stops=edited, demand=demand),
        )
    )
    for figure in TOTALS:
        assert ours[figure] == pytest.approx(theirs[figure]), figure


def test_a_ride_that_no_line_runs_takes_the_given_minutes():
    new = {"add_line": "X", "stops": ["A", "E", "C"], "headway_min": 10}
    assert "no line runs from Ash to Elm" in problems(
        {"changes": [new | {"minutes": [1, 2, 3]}]}, **TABLES
    )
    lines = fleetline.evaluate(changed(new | {"minutes": [7]})).lines
    assert lines.filter(line="X")["round_trip_min"].item() == 2 * (7 + 5 + 5)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"close_stop": "Cedr"}, "entry 1: there is no stop 'Cedr'. Correct it. Nearest: 'Cedar'"),
        ({"remove_line": "01"}, "There is '1'"),
        ({"remove_line": "9"}, "There are '1' and '2'"),
        ({"add_line": "2", "stops": ["A", "B"]}, "there is a line '2' already"),
        ({"add_line": "3", "along": "2", "from": "A", "to": "C"}, "does not run between"),
        ({"line": "1"}, "say what changes"),
        ({"line": "1", "vehicle_type": "long"}, "[[vehicle_types]] has no 'long'"),
        ({"remove_line": "1", "close_stop": "A"}, "just one of"),
        ({"remove_line": "1", "headway_min": 3}, "does not go with"),
    ],
)
def test_a_change_that_cannot_be_made_says_why(change, words):
    assert words in problems({"changes": [change]}, **TABLES)


def test_a_plan_may_use_the_vehicles_of_a_line_that_is_cut_and_reads_back():
    scenario = changed({"remove_line": "2"})
    result = fleetline.plan(scenario)
    rows = result.lines.select("line", "vehicles", "today_vehicles").rows()
    assert rows == [("1", 6, 4), ("2", 0, 2)]
    result.write("out", xlsx=True, skims=True)
    assert fleetline.evaluate(scenario, "out/lines.csv").summary["cost"] == result.summary["cost"]


@pytest.mark.many_cases
@pytest.mark.parametrize("command", ["check", "evaluate", "plan", "simulate", "frontier"])
def test_every_command_takes_changes(command):
    changes = [
        {"close_stop": "A"},
        {"add_line": "3", "along": "1", "from": "B", "to": "C"},
        {"scale_demand": 1.1},
    ]
    path = write({"changes": changes}, **TABLES)
    assert run(command, path).exit_code == 0
    summary = run_json(command, path)
    assert command == "check" or summary["today"]


def test_a_changed_result_is_not_called_today():
    done = run("evaluate", write({"changes": [{"remove_line": "2"}]}, **TABLES), "--out", "out")
    assert "Changed" in done.stdout
    assert "Line 2 no longer runs" in done.stdout
    assert "Service with changes" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_changes_reach_the_exported_feed_and_the_followed_passengers():
    lines = [
        *every(20, "ABCD"),
        *every(20, "DCBA"),
        *every(30, "BX", route="S"),
        *every(30, "YA", route="T"),
    ]
    changes = [
        {"remove_line": "S"},
        {"close_stop": "C"},
        {"add_line": "N", "along": "R", "from": "A", "to": "B", "headway_min": 10},
    ]
    scenario = service(
        *lines, settings={"changes": changes}, tables=demand("A,C,7", "B,X,5", "A,D,9")
    )
    result = fleetline.evaluate(scenario, simulate=True)
    result.write("out", gtfs=True)
    followed = result.summary["simulation"]
    assert (followed["today"]["unreachable"], result.summary["lost_paths"]) == pytest.approx(
        (0, 12)
    )
    running = [t for t in trips_of("out/gtfs.zip", DATE) if 480 <= t.times[0] < 540]
    assert {(t.route, t.is_new) for t in running} == {("R", True), ("N", True), ("T", False)}
    back = fleetline.evaluate(
        fleetline.load("scenario.toml", {"changes": [], "network.gtfs": "out/gtfs.zip"})
    )
    for figure in ("unreachable", "perceived_minutes", "vehicles"):
        assert back.summary[figure] == pytest.approx(result.summary[figure], rel=0.02)


def test_winners_and_losers_are_as_worked_out_by_hand():
    """Line 1 goes from every 10 minutes to every 20, and line 2 from every 15 to every 5."""
    plan = pl.DataFrame({"line": ["1", "2"], "headway_min": [20, 5]})
    result = fleetline.evaluate(study(**TABLES | {"walks": "from,to,minutes\n"}), plan)
    # From A to D and from D to B wait 5 more; from B to E 5 fewer; from B to C, 2 in place of 3.
    expected = {
        "winners": 10,
        "losers": 120,
        "minutes_gained": 50,
        "minutes_lost": 600,
        "lost_paths": 0,
    }
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected)
    assert [place["name"] for place in result.summary["worst_hit"]] == ["Ash", "Dune"]
    by_line = result.impacts.filter(by="line").select("winners", "losers").rows()
    assert by_line == [pytest.approx((0, 120)), pytest.approx((10, 0))]
    assert result.impacts.filter(by="group")["losers"].item() == pytest.approx(120)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, SETTINGS])
def test_trips_that_lose_their_path_are_losers_and_never_make_it_cheaper(settings):
    tables = TABLES | {"walks": "from,to,minutes\n"}
    done = run("evaluate", write(settings | {"changes": [{"close_stop": "C"}]}, **tables))
    summary = run_json("evaluate", "scenario.toml")
    assert summary["unserved"] < summary["today"]["unserved"]
    assert (summary["lost_paths"], summary["losers"]) == pytest.approx((200, 200))
    assert summary["cost"] > summary["today"]["cost"]
    assert "Journeys that lose their path" in done.stdout
    assert "% of it is the charge for journeys that lose their path" in done.stdout
    assert summary["verdict"].startswith("For 200 journeys there is no path any more.")


def test_closing_one_platform_points_to_the_other():
    stops = STOPS + "C2,Cedar,50.0201,5\n"
    line_stops = CALLS + calls(1, "ABCD") + calls(2, ["B", "C2", "E"])
    assert noted(
        changed({"close_stop": "C"}, stops=stops, line_stops=line_stops),
        "station-half-closed",
        still_open=("C2",),
    )
