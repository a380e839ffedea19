"""Changes that bear on each other, in a scenario file, a plan file and on the live page."""

from pathlib import Path

import pytest

import fleetline
from tests.service.test_changes import SETTINGS, TABLES, changed
from tests.support.live import served
from tests.support.studies import flows, noted, problems, run, study, write

NO_WALKS = {"walks": "from,to,minutes\n"}
CLOSE_B_AND_E = [{"close_stop": "B"}, {"close_stop": "E"}]  # Line 2 is left with C alone.


def plan_file(text):
    Path("plan.csv").write_text(text)
    return "plan.csv"


@pytest.mark.parametrize("values", [{"headway_min": 5}, {"vehicles": 3}, {"optional": True}])
def test_a_line_with_no_open_ride_stays_cut(values):
    scenario = changed(*CLOSE_B_AND_E, {"line": "2", **values}, **NO_WALKS)
    for result in (fleetline.evaluate(scenario), fleetline.plan(scenario)):
        assert result.summary["unreachable"] == pytest.approx(240)
        assert result.lines["vehicles"][1] == 0
    assert noted(scenario, "line-stays-cut", lines=("2",))


@pytest.mark.many_cases
@pytest.mark.parametrize("order", [1, -1])
def test_the_live_page_serves_no_closed_stop_in_either_order(order):
    with served(write(SETTINGS, **TABLES | NO_WALKS)) as client:
        for edit in [("close", ["B", "E"], None), ("headway_min", "5", "2")][::order]:
            client.edit(*edit)
        assert client.settled()["answer"]["summary"]["unreachable"] == pytest.approx(240)


@pytest.mark.parametrize("order", [1, -1])
def test_an_added_line_serves_no_closed_stop_in_either_order(order):
    added = {"add_line": "X", "stops": ["A", "B", "C"], "headway_min": 5}
    result = fleetline.evaluate(changed(*[{"close_stop": "B"}, added][::order], **NO_WALKS))
    assert result.summary["unreachable"] == pytest.approx(240)


def test_a_short_turn_along_a_line_that_lost_its_stops_is_refused():
    turn = {"add_line": "X", "along": "2", "from": "B", "to": "E"}
    told = problems(SETTINGS | {"changes": [*CLOSE_B_AND_E, turn]}, **TABLES)
    assert "entry 3" in told


def test_a_removed_line_comes_back_only_with_a_warning():
    scenario = changed({"remove_line": "2"}, {"line": "2", "headway_min": 20})
    assert noted(scenario, "line-brought-back", lines=("2",))
    assert not noted(
        changed({"remove_line": "2"}, {"line": "2", "name": "Old"}), "line-brought-back"
    )


@pytest.mark.slow
def test_a_new_line_to_an_unserved_stop_is_planned_and_written():
    tables = {"stops": TABLES["stops"] + "H,Hill,50.1,5\n", "demand": TABLES["demand"] + "D,H,9\n"}
    changes = [{"add_line": "X", "stops": ["D", "H"], "minutes": [6]}]
    path = write(SETTINGS | {"changes": changes, "fleet.vehicles": 12}, **TABLES | tables)
    assert run("plan", path, "--out", "out", "--xlsx", "--geojson", "--simulate").exit_code == 0
    result = fleetline.plan(fleetline.load(path))
    assert (result.summary["today"]["unreachable"], result.summary["unreachable"]) == (9, 0)
    assert flows(result)["X D H"] == pytest.approx(9)


def test_an_added_id_is_trimmed_as_a_cell_is():
    added = {"add_line": " X ", "stops": ["A", "B"], "headway_min": 10}
    result = fleetline.evaluate(changed(added, {"line": "X ", "headway_min": 12}))
    assert result.lines.select("line", "headway_min").row(2) == ("X", 12)
    assert "line '1' already" in problems({"changes": [added | {"add_line": "1 "}]}, **TABLES)
    assert "is empty" in problems({"changes": [added | {"add_line": " "}]}, **TABLES)


def test_a_round_trip_shorter_than_its_running_time_is_named():
    told = {"lines": ("1",), "minutes": (("1", 12, 30),)}
    assert noted(changed({"line": "1", "round_trip_min": 12}), "round-trip-too-short", **told)
    in_table = changed(lines="line,headway_min,round_trip_min\n1,10,12\n2,15,\n")
    assert noted(in_table, "round-trip-too-short", **told)
    assert not noted(changed({"line": "1", "round_trip_min": 30}), "round-trip-too-short")


def test_no_vehicles_and_a_headway_of_0_is_a_cut():
    result = fleetline.evaluate(changed(), plan_file("line,vehicles,headway_min\n1,4,10\n2,0,0\n"))
    assert result.lines["vehicles"].to_list() == [4, 0]
    with pytest.raises(fleetline.InputError, match="headway_min"):
        fleetline.evaluate(changed(), plan_file("line,vehicles,headway_min\n1,4,0\n"))


def test_a_plan_may_not_move_a_short_turn_of_the_scenario():
    scenario = changed({"add_line": "S", "along": "1", "from": "Ash", "to": "Birch"})
    rows = "line,vehicles,along,from,to\n1,4,,,\n2,2,,,\nS,2,1,{},{}\n"
    assert fleetline.evaluate(scenario, plan_file(rows.format("A", "B"))).summary["vehicles"] == 8
    with pytest.raises(fleetline.InputError, match="another route in the scenario"):
        fleetline.evaluate(scenario, plan_file(rows.format("B", "D")))


def test_a_plans_short_turn_gets_its_dropped_zeros_back():
    scenario = study(
        lines="line,headway_min\n01,10\n",
        line_stops="line,pattern,stop,minutes\n01,p,0101,0\n01,p,0102,5\n01,p,0103,5\n",
        demand="origin,destination,trips\n0101,0102,10\n",
    )
    plan = plan_file("line,vehicles,along,from,to\n1,3,,,\n01S,2,1,101,102\n")
    lines = fleetline.evaluate(scenario, plan).lines
    assert lines.select("line", "along", "from", "to").row(1) == ("01S", "01", "0101", "0102")
