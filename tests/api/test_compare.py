"""Stored results side by side."""

import shutil
from pathlib import Path

import pytest

import fleetline
from tests.support.paths import ROOT
from tests.support.studies import run, run_json, write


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
    assert "2 vehicles, every 30 min" in page
    assert "<b>One" not in page


def test_a_result_of_the_first_release_differs_only_in_what_was_set():
    shutil.copytree(ROOT / "tests" / "frozen" / "0.1.0", "study")
    fleetline.plan(fleetline.load("study", {"fleet.vehicles": 18})).write("new")
    done = fleetline.compare("study/plan", "new")
    assert done.summary["settings"] == {"fleet.vehicles": ["16", "18"]}
    assert done.summary["figures"]["Vehicles"] == [16, 18]
    assert len(done.lines) == 4
    assert any("0.1.0" in warning for warning in done.summary["warnings"])


@pytest.mark.parametrize(
    ("folders", "words"), [(["a"], "two or more"), (["a", "b"], "b has no summary.json")]
)
def test_what_cannot_be_compared_is_named(folders, words):
    run_json("evaluate", write(), "--out", "a")
    done = run("compare", *folders)
    assert (done.exit_code, words in done.stderr) == (2, True)
