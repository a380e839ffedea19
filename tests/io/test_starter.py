"""What `init` writes: the spread of loads, and tables for Excel."""

import tomllib
from codecs import BOM_UTF8
from pathlib import Path

import pytest

import fleetline
from fleetline.io.scenario.starter import starter_files
from tests.support.feeds import DATE, both_ways, trip_files, write_feed
from tests.support.studies import run, run_json


@pytest.mark.many_cases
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
    assert ("assumed, as is usual" in written) == (not given)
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


@pytest.mark.slow
def test_inits_tables_have_a_byte_order_mark_and_a_results_have_none():
    routes = "route_id,agency_id,route_short_name,route_type\nR,op,Gare Célestins,3\n"
    write_feed(routes=routes, **trip_files(*both_ways(20, "ABC")))
    run_json("init", "feed.zip", "--date", DATE, "--out", "study")
    tables = list(Path("study").glob("*.csv"))
    assert {path.read_bytes()[:3] for path in tables} == {BOM_UTF8}
    assert {path.name for path in Path("study").iterdir()} == {
        *starter_files(whole_day=False),
        "demand.csv",
    }
    run_json("evaluate", "study", "--out", "out")
    assert not any(path.read_bytes().startswith(BOM_UTF8) for path in Path("out").iterdir())
    assert "Gare Célestins" in Path("out/lines.csv").read_text(encoding="utf-8")

    for path in tables:
        path.write_bytes(path.read_bytes()[3:])
    run_json("init", "feed.zip", "--date", DATE, "--out", "study")
    lines = Path("study/lines.csv")
    assert lines.read_bytes().startswith(BOM_UTF8)
    lines.write_bytes(lines.read_bytes().replace(b"Gare", b"Quai"))
    assert "your edits" in run("init", "feed.zip", "--date", DATE, "--out", "study").stderr
