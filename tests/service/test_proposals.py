"""A proposed feed, judged against today's."""

import re

import pytest

import fleetline
from tests.support.exports import EXPORT
from tests.support.feeds import (
    BUSES,
    CALENDAR,
    MORE_STOPS,
    demand,
    every,
    feed_study,
    in_blocks,
    service,
    trip_files,
    write_feed,
)
from tests.support.seeded_feeds import seeded_study
from tests.support.studies import noted, run, run_json

TODAY = in_blocks(10, "ABC")  # three buses
HALVED = in_blocks(30, "ABC")  # one


def judged(runs, settings=None, today=TODAY, rows=("A,C,60",), on=None, **files):
    scenario = service(*today, settings=settings, tables=demand(*rows))
    write_feed("new.zip", **{"stops": MORE_STOPS, "routes": BUSES} | trip_files(*runs) | files)
    return fleetline.evaluate(scenario, timetable="new.zip", on=on)


def test_a_proposal_has_its_own_hours_vehicles_and_waits():
    summary = judged(HALVED).summary
    assert (summary["vehicles"], summary["today"]["vehicles"]) == (1, 3)
    assert (summary["vehicle_hours"], summary["today"]["vehicle_hours"]) == pytest.approx((1, 3))
    assert (summary["losers"], summary["minutes_lost"]) == pytest.approx((60, 60 * 10))


@pytest.mark.slow
def test_todays_own_feed_changes_nothing():
    summary = judged(TODAY).summary
    assert (summary["winners"], summary["losers"]) == (0, 0)
    assert summary["cost"] == summary["today"]["cost"]


@pytest.mark.slow
def test_new_running_times_are_those_of_the_proposal():
    summary = judged(in_blocks(10, "ABC", step=3)).summary
    assert (summary["ride_minutes"], summary["today"]["ride_minutes"]) == pytest.approx((360, 600))


@pytest.mark.slow
def test_renumbered_stops_are_matched_by_position_even_where_ids_were_handed_on():
    stops = re.sub(
        r"(?m)^[ABC](?=,)", lambda old: {"A": "B", "B": "C", "C": "Z"}[old[0]], MORE_STOPS
    )
    result = judged(in_blocks(30, "BCZ"), stops=stops)
    assert result.summary["minutes_lost"] == pytest.approx(600)
    assert noted(result, "proposal-stops-by-position", count=3)


@pytest.mark.slow
def test_a_line_is_matched_by_its_name_before_an_id_that_was_handed_on():
    routes = "route_id,agency_id,route_short_name,route_type\nS,op,R,3\nR,op,S,3\n"
    result = judged(in_blocks(30, "ABC", route="S"), routes=routes)
    assert result.lines["line", "headway_min", "today_headway_min"].rows() == [("R", 30, 10)]


@pytest.mark.slow
def test_what_has_no_match_is_named():
    stops = MORE_STOPS + "H,Hospital,50.05,5\n"
    routes = BUSES + "N,op,N,3\n"
    today = [*TODAY, *every(20, "DE", route="S")]
    runs = [*TODAY, *every(20, "CH", route="N")]
    result = judged(runs, today=today, rows=("A,C,60", "D,E,7"), stops=stops, routes=routes)
    assert noted(result, "proposal-lines-new", lines=("N",))
    assert noted(result, "proposal-lines-gone", lines=("S",))
    assert noted(result, "proposal-stops-new", stops=("H",))
    assert noted(result, "proposal-stops-gone", stops=("D", "E"))
    assert result.summary["lost_paths"] == pytest.approx(7)
    result.write("out", geojson=True, xlsx=True)


@pytest.mark.slow
def test_passengers_at_a_stop_that_is_gone_walk_to_the_next():
    near = MORE_STOPS + "N,Near,50.0036,5\n"  # 400 m from A, which is five minutes
    scenario = service(*in_blocks(10, "ANC"), tables=demand("N,C,60"), stops=near)
    write_feed(
        "new.zip", stops=MORE_STOPS, routes=BUSES, **trip_files(*in_blocks(10, "AC", step=10))
    )
    summary = fleetline.evaluate(scenario, timetable="new.zip").summary
    assert summary["lost_paths"] == 0
    assert summary["walk_minutes"] == pytest.approx(60 * 5, rel=0.01)


@pytest.mark.slow
def test_a_feed_for_another_season_is_read_on_its_typical_day_of_that_kind():
    calendar = (
        CALENDAR + "week,1,1,1,1,1,0,0,20260105,20260630\nsat,0,0,0,0,0,1,0,20260105,20260630\n"
    )
    runs = [*HALVED, *in_blocks(15, "ABC", service="sat")]
    assert judged(runs, calendar=calendar).lines["headway_min"].to_list() == [30]
    assert judged(runs, calendar=calendar, on="2026-01-10").lines["headway_min"].to_list() == [15]
    with pytest.raises(fleetline.InputError, match="no trips in the period on 2026-01-11"):
        judged(runs, calendar=calendar, on="2026-01-11")


@pytest.mark.slow
def test_changes_to_the_demand_hold_and_those_to_the_service_give_way():
    result = judged(HALVED, {"changes": [{"scale_demand": 2}, {"line": "R", "headway_min": 5}]})
    assert (result.summary["trips"], result.lines["headway_min"][0]) == (120, 30)
    assert noted(result, "proposal-replaces-changes", count=1)


@pytest.mark.slow
def test_the_command_writes_the_whole_report_and_refuses_to_export():
    judged(HALVED)
    summary = run_json("evaluate", "scenario.toml", "--timetable", "new.zip", "--simulate")
    assert (
        summary["simulation"]["journey_minutes"] > summary["simulation"]["today"]["journey_minutes"]
    )
    refused = run("evaluate", "scenario.toml", "--timetable", "new.zip", "--gtfs")
    assert (refused.exit_code, "is a feed already" in refused.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_an_export_given_back_carries_passengers_as_its_result_does(seed):
    files, tables, settings, changes = seeded_study(seed)
    scenario = feed_study(settings | {"changes": changes}, tables, **files)
    solve = fleetline.plan if seed % 3 == 0 or not changes else fleetline.evaluate
    result = solve(scenario, simulate=True)
    result.write("out", gtfs=True)
    proposal = fleetline.evaluate(scenario, timetable=EXPORT, simulate=True).summary
    for key in ("arrived", "unreachable", "boardings", "journey_minutes"):
        assert proposal["simulation"][key] == pytest.approx(result.summary["simulation"][key])
