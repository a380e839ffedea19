"""What users stored with a release opens in every later one. The demand in it is synthetic."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import polars as pl
import pytest

import fleetline

RELEASES = sorted(Path(__file__).with_name("frozen").iterdir())
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def test_a_stored_scenario_and_plan_give_their_stored_figures(release):
    stored = json.loads((release / "plan" / "summary.json").read_text())
    result = fleetline.evaluate(fleetline.load(release), release / "plan" / "lines.csv")
    for key in ("cost", "vehicles", "unserved", "trips", "perceived_minutes"):
        # Another solver may stop elsewhere within the stored gap.
        assert result.summary[key] == pytest.approx(stored[key], rel=0.01)
    columns = pl.read_csv(release / "plan" / "lines.csv", schema_overrides={"line": pl.String})
    plan = ("line", "vehicles", "headway_min")
    assert result.lines.select(plan).equals(columns.select(plan))
    assert set(columns.columns) <= set(result.lines.columns)


def test_a_stored_sweep_is_resumed_whole(release):
    shutil.copytree(release, "study")
    done = fleetline.sweep("study", {"fleet.vehicles": [12, 16]}, out="study/sweep")
    stored = pl.read_csv(release / "sweep" / "sweep.csv")
    assert done.reused == 2
    assert done.rows["version"].to_list() == [release.name] * 2
    is_older = release.name != fleetline.__version__
    assert any(f"came from Fleetline {release.name}" in w for w in done.warnings) == is_older
    assert done.rows.select(stored.columns).equals(stored)


@pytest.mark.slow
def test_a_folder_that_init_made_gives_its_stored_figures_and_a_timetable(release):
    stored = json.loads((release / "init" / "plan" / "summary.json").read_text())
    scenario = fleetline.load(release / "init")
    result = fleetline.evaluate(scenario, release / "init" / "plan" / "lines.csv")
    for key in ("vehicles", "unserved", "trips", "perceived_minutes"):
        assert result.summary[key] == pytest.approx(stored[key], rel=0.01)
    result.write("out", gtfs=True)
    assert 0 < result.summary["timetable"]["vehicles"] <= stored["vehicles"]


@pytest.mark.slow
def test_each_plan_of_a_stored_frontier_gives_its_stored_figures(release):
    points = json.loads((release / "frontier" / "frontier.json").read_text())["points"]
    plans = pl.read_csv(release / "frontier" / "frontier_lines.csv", infer_schema=False)
    scenario = fleetline.load(release)
    for point in points:
        result = fleetline.evaluate(scenario, plans.filter(fleet=str(point["fleet"])))
        for key in ("vehicles", "cost", "unserved"):
            assert result.summary[key] == pytest.approx(point[key], rel=0.01)
    now = fleetline.frontier(scenario, step=4).summary
    assert now["points"][0].keys() >= points[0].keys()


@pytest.mark.many_cases
def test_a_stored_day_gives_its_stored_figures_and_runs_its_stored_plan(release):
    """The plan's own figures have moved, since its trips left long gaps where periods meet."""
    plan = release / "day" / "plan"
    stored = json.loads((plan / "summary.json").read_text())
    result = fleetline.evaluate(fleetline.load(release / "day"), plan / "lines.csv")
    today = result.summary["today"]
    for key in ("cost", "vehicles", "vehicle_hours", "unserved", "trips", "perceived_minutes"):
        assert today[key] == pytest.approx(stored.get("today", stored)[key], rel=0.01)
    assert result.summary["vehicles"] == stored["vehicles"]
    headways = pl.read_csv(plan / "lines.csv")["headway_min"].to_list()
    assert result.lines["headway_min"].to_list() == pytest.approx(headways)
    result.write("out", gtfs=True)


def test_stored_results_can_be_compared(release):
    stored = [release / "plan", release / "init" / "plan"]
    assert fleetline.compare(*stored).lines["line"].to_list() == ["2", "62"] * 2


@pytest.mark.slow
def test_a_program_written_for_the_release_prints_what_it_did_then(release, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["program.py"])
    runpy.run_path(str(release / "program.py"), run_name="__main__")
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads((release / "program.json").read_text())


@pytest.mark.slow
def test_each_further_scenario_that_it_wrote_gives_its_stored_figures(release):
    """Those that the live page saved, and that `calibrate` made."""
    summaries = sorted(release.glob("written/*/summary.json"))
    assert summaries or release.name == "0.1.0"
    for file in summaries:
        stored = json.loads(file.read_text())
        summary = fleetline.evaluate(fleetline.load(file.parent)).summary
        for key in ("vehicles", "unserved", "trips", "perceived_minutes"):
            assert summary[key] == pytest.approx(stored[key], rel=0.01)
