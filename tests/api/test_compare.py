"""Stored results side by side."""

import shutil
from pathlib import Path

import polars as pl
import pytest

import fleetline
from fleetline.report.cells import DASH
from tests.support.feeds import every, in_blocks, service
from tests.support.paths import ROOT
from tests.support.studies import run, run_json, study, write

DAY = [
    {"name": "early", "start": "07:00", "end": "08:00"},
    {"name": "late", "start": "08:00", "end": "09:00"},
]
HOURLY = "time,origin,destination,trips\n7:00,A,C,30\n8:00,A,C,60\n"


@pytest.mark.slow
def test_results_stand_side_by_side_with_the_settings_that_differ():
    lines = "line,name,headway_min,round_trip_min\n1,<b>One</b>,10,60\n"
    first = run_json("evaluate", write(lines=lines), "--out", "a/now")
    second = run_json("plan", "scenario.toml", "--set", "fleet.vehicles=2", "--out", "b/now")
    run_json("simulate", "scenario.toml", "--out", "followed")
    summary = run_json("compare", "a/now", "b/now", "followed", "--out", "out")
    assert summary["results"] == ["a/now", "b/now", f"{Path.cwd().name}/followed"]
    assert summary["figures"]["Boardings refused"] == [first["unserved"], second["unserved"], None]
    assert summary["settings"] == {"fleet.vehicles": ["", "2", ""]}
    page = Path("out/compare.html").read_text()
    assert "<b>One" not in page


@pytest.mark.slow
def test_a_result_of_the_first_release_differs_only_in_what_was_set():
    shutil.copytree(ROOT / "tests" / "frozen" / "0.1.0", "study")
    fleetline.plan(fleetline.load("study", {"fleet.vehicles": 18})).write("new")
    done = fleetline.compare("study/plan", "new")
    assert done.summary["settings"] == {"fleet.vehicles": ["16", "18"]}
    assert done.summary["figures"]["Vehicles"] == [16, 18]
    assert len(done.lines) == 4
    assert any("0.1.0" in warning for warning in done.summary["warnings"])


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("folders", "words"), [(["a"], "two or more"), (["a", "b"], "b has no summary.json")]
)
def test_what_cannot_be_compared_is_named(folders, words):
    run_json("evaluate", write(), "--out", "a")
    done = run("compare", *folders)
    assert (done.exit_code, words in done.stderr) == (2, True)


def rows_of(table):
    return {row.name: list(map(str, row.cells)) for row in table.rows}


def compared(**settings_by_name):
    """Evaluate a feed in which line R runs every 20 minutes, and line S every 30."""
    trips = *in_blocks(20, "ABC"), *every(30, "CD", route="S")
    day = {"periods": DAY, "period": None}
    for name, settings in settings_by_name.items():
        scenario = service(*trips, settings=day | settings, tables={"demand": HOURLY})
        fleetline.evaluate(scenario).write(name)
    comparison = fleetline.compare(*settings_by_name)
    comparison.write("compared")
    return comparison.side_by_side, {note["kind"] for note in comparison.summary["notes"]}


def test_today_has_a_column_and_each_result_its_difference():
    """Each line takes an hour there and back, so line 1 has six vehicles, and line 2 has two."""
    tables = {
        "lines": "line,headway_min,round_trip_min\n1,10,60\n2,30,60\n",
        "line_stops": "line,pattern,stop,minutes\n1,p,A,0\n1,p,C,5\n2,p,C,0\n2,p,D,5\n",
    }
    changes = {"half": {"line": "1", "headway_min": 20}, "no_2": {"remove_line": "2"}}
    for name, change in changes.items():
        day = {"periods": DAY, "period": None, "changes": [change]}
        fleetline.evaluate(study(day, demand=HOURLY, **tables)).write(name)
    comparison = fleetline.compare(*changes)
    results = comparison.side_by_side
    assert [title.label for title in results.figures().titles] == ["Today", "half", "no_2"]
    assert rows_of(results.figures())["Vehicle-hours"] == ["16", "10 (-6, -37.5%)", "12 (-4, -25%)"]
    assert rows_of(results.by_line("vehicle_hours")) == {
        "1": ["12", "6 (-6, -50%)", "12"],
        "2": ["4", "4", "0 (-4, -100%)"],
    }
    # A journey of 10 minutes becomes one of 15, so a third of the 90 riders are lost.
    assert rows_of(results.figures())["Riders, estimated"] == ["", "-30", "0"]
    assert rows_of(results.services())["1, late"] == ["10", "20", "10"]
    assert rows_of(results.services())["2, early"] == ["30", "30", DASH]
    assert not comparison.summary["notes"]


@pytest.mark.slow
def test_winners_that_are_counted_in_two_ways_never_share_a_row():
    halved = {"changes": [{"line": "R", "headway_min": 40}]}
    results, kinds = compared(felt=halved, timed=halved | {"simulation.follow": True})
    rows = rows_of(results.figures())
    assert rows["Worse off, in perceived time"][1:] == ["90", DASH]
    assert rows["Worse off, followed"][1] == DASH
    assert kinds == {"compared-winners-differ"}


@pytest.mark.slow
def test_results_with_other_prices_or_demand_say_what_does_not_compare():
    results, kinds = compared(plain={}, other={"costs.passenger_hour": 9, "demand.scale": 2})
    rows = rows_of(results.figures())
    assert rows["Journeys"] == ["differs", "90", "180"]
    assert "Objective" not in rows
    assert kinds >= {"compared-objectives-differ", "compared-todays-differ"}


@pytest.mark.slow
def test_an_earlier_releases_line_with_no_trips_has_no_headway():
    compared(old={"changes": [{"line": "R", "last": "07:55"}]}, new={})
    lines = pl.read_csv("old/lines.csv").drop("service", "today_service")
    lines.with_columns(pl.col("headway_min").fill_null(300)).write_csv("old/lines.csv")
    services = rows_of(fleetline.compare("old", "new").side_by_side.services())
    assert services["R, late"] == ["20", DASH, "20"]
