"""A result replaces only what an earlier result put there."""

import json
import os
import shutil
from pathlib import Path

import pytest

import fleetline
from fleetline.io.folders.folder import Destination
from tests.support.paths import ROOT
from tests.support.studies import TABLES, run, study, write

FROZEN = ROOT / "tests" / "frozen" / "0.1.0"
LEDGER = Path("out/.fleetline.json")
SWEEP = ["sweep", ".", "--vary", "fleet.vehicles=5"]


def put(name, text):
    Path("out").mkdir(exist_ok=True)
    Path("out", name).write_text(text)


def names():
    return {path.name for path in Path("out").iterdir()}


def edit(name):
    """Add to a file, an hour after it was written."""
    path = Path("out", name)
    path.write_bytes(path.read_bytes() + b"\n")
    os.utime(path, (later := path.stat().st_mtime + 3600, later))
    return path.read_bytes()


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("words", "name"),
    [
        (["evaluate", "."], "summary.json"),
        (["plan", "."], "lines.csv"),
        (["plan", ".", "--xlsx"], "results.xlsx"),
        (["demo"], "lines.csv"),
        (["frontier", "."], "frontier.csv"),
        (SWEEP, "sweep.csv"),
    ],
)
def test_anothers_file_is_refused_before_the_work_starts_unless_forced(monkeypatch, words, name):
    write()
    put(name, TABLES["lines"])
    with monkeypatch.context() as patch:
        for work in ("evaluate", "plan", "frontier"):
            patch.setitem(vars(fleetline), work, None)
        done = run(*words, "--out", "out")
    assert (done.exit_code, f"holds {name}" in done.stderr, "--force" in done.stderr) == (2, 1, 1)
    assert (names(), Path("out", name).read_text()) == ({name}, TABLES["lines"])
    assert run(*words, "--out", "out", "--force").exit_code == 0
    assert Path("out", name).read_bytes() != TABLES["lines"].encode()


@pytest.mark.parametrize(
    ("words", "name"),
    [(["plan", "."], "lines.csv"), (["frontier", "."], "frontier.csv"), (SWEEP, "sweep.csv")],
)
def test_force_never_replaces_an_input(words, name):
    put(name, TABLES["lines"])
    write({"network.lines": f"out/{name}"})
    done = run(*words, "--out", "out", "--force")
    assert (done.exit_code, f"{name} is an input" in done.stderr) == (2, True)
    assert Path("out", name).read_text() == TABLES["lines"]


@pytest.mark.parametrize("has_ledger", [True, False])
def test_an_input_that_was_put_in_place_of_a_results_table_is_refused(has_ledger):
    result = fleetline.evaluate(study())
    result.write("out")
    put("lines.csv", TABLES["lines"])
    if not has_ledger:
        LEDGER.unlink()
    with pytest.raises(fleetline.InputError, match=r"holds lines\.csv"):
        result.write("out")
    assert result.write("out", force=True) == []


@pytest.mark.slow
@pytest.mark.parametrize("has_ledger", [True, False])
def test_edited_files_are_kept_and_the_user_is_told(has_ledger):
    fleetline.evaluate(study()).write("out", xlsx=True)
    lines, book = edit("lines.csv"), edit("results.xlsx")
    if not has_ledger:
        LEDGER.unlink()
    done = run("plan", ".", "--out", "out")
    assert done.exit_code == 0
    assert "kept as lines.edited.csv" in done.stderr
    assert "results.xlsx is from an earlier result" in done.stderr
    assert Path("out/results.xlsx").read_bytes() == book

    again = edit("lines.csv")
    assert len(fleetline.evaluate(study()).write("out", xlsx=True)) == 2
    assert {path.name: path.read_bytes() for path in Path("out").glob("*.edited*")} == {
        "lines.edited.csv": lines,
        "lines.edited-2.csv": again,
        "results.edited.xlsx": book,
    }


@pytest.mark.slow
@pytest.mark.parametrize("has_ledger", [True, False])
def test_commands_share_a_folder_and_each_replaces_only_its_own_result(has_ledger):
    write()
    for _ in range(2):
        for words in (["plan", "."], ["frontier", "."], SWEEP, ["evaluate", "."]):
            done = run(*words, "--out", "out")
            assert (done.exit_code, "edited" in done.stderr) == (0, False)
            if not has_ledger:
                LEDGER.unlink()
    assert {"lines.csv", "frontier.csv", "sweep.csv"} <= names()


def test_a_file_that_two_results_write_belongs_to_the_later():
    for files in (["a.json", "a.txt", "feed.zip"], ["b.json", "feed.zip"], ["a.json"]):
        with Destination(Path("out"), files).staged() as stage:
            for name in files:
                (stage / name).write_text(files[0])
    assert names() == {"a.json", "b.json", "feed.zip", LEDGER.name}


def test_a_folder_of_the_first_release_is_a_result():
    shutil.copytree(FROZEN / "plan", "out")
    put("results.xlsx", "not in its summary")
    assert fleetline.evaluate(study()).write("out") == []
    assert json.loads(Path("out/summary.json").read_text())["version"] == fleetline.__version__
    assert Path("out/results.xlsx").read_text() == "not in its summary"


def test_a_damaged_ledger_is_made_anew_and_none_can_name_a_file_outside_its_folder():
    result = fleetline.evaluate(study())
    result.write("out")
    ledger = json.loads(LEDGER.read_text())
    shutil.copy("out/legs.csv", "legs.csv")
    ledger["files"]["../legs.csv"] = ledger["files"]["legs.csv"]
    for text in (json.dumps(ledger), '{"files": [1'):
        LEDGER.write_text(text)
        assert result.write("out") == []
    assert Path("legs.csv").exists()
