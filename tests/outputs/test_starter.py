"""The spread of loads that `init` writes."""

import tomllib
from pathlib import Path

import pytest

import fleetline
from tests.support.feeds import DATE, both_ways, trip_files, write_feed
from tests.support.studies import run_json


@pytest.mark.parametrize("period", [["--whole-day"], ["--start", "07:00", "--end", "09:00"]])
@pytest.mark.parametrize(
    ("types", "given", "for_the_fleet", "by_line"),
    [
        ((3, 0), [], 0.35, [0.35, 0.35]),
        ((3, 1), [], 0.35, [0.35, 0]),
        ((2, 1), [], None, [0, 0]),
        ((3, 1), ["--set", "fleet.load_cv=0.2"], 0.2, [0.2, 0.2]),
        ((3, 1), ["--set", "fleet.load_cv=0"], 0, [0, 0]),
    ],
)
def test_init_assumes_a_spread_for_buses_and_trams(period, types, given, for_the_fleet, by_line):
    routes = "route_id,agency_id,route_short_name,route_type\nR,op,R,{}\nS,op,S,{}\n".format(*types)
    write_feed(routes=routes, **trip_files(*both_ways(20, "ABC"), *both_ways(20, "CD", route="S")))
    run_json("init", "feed.zip", "--date", DATE, *period, "--out", "study", *given)
    written = Path("study/scenario.toml").read_text()
    assert tomllib.loads(written)["fleet"].get("load_cv") == for_the_fleet
    assert ("assumed" in written) == (not given)
    lines = fleetline.evaluate(fleetline.load("study")).lines
    assert lines["load_cv"].to_list()[:2] == by_line


def test_the_examples_can_be_switched_on_beside_settings_that_were_given():
    write_feed(**trip_files(*both_ways(20, "ABC")))
    given = ("--set", "demand.synthetic=true", "--set", "observed.held_out=0.1")
    run_json("init", "feed.zip", "--date", DATE, "--out", "study", *given)
    written = Path("study/scenario.toml").read_text()
    for key in ("trips", "max_over_limit"):
        written = written.replace(f"# {key} =", f"{key} =")
    document = tomllib.loads(written)
    assert document["observed"] == {"trips": "trips.csv", "held_out": 0.1}
    assert document["fleet"]["max_over_limit"] == 0.1
