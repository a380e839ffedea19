"""Folders that cannot take a result, with the errors of Windows imitated."""

import errno
import json
import os
from pathlib import Path

import polars as pl
import pytest

import fleetline
from fleetline.api import calibration, starting, workers
from fleetline.io.folders import writable
from fleetline.io.folders.folder import Destination
from tests.support.feeds import EVERY_20, timetable, write_feed
from tests.support.studies import run, study, write

# Each command's words, a file that it writes, and the function that does its work.
COMMANDS = {
    "evaluate": (["."], "lines.csv", (fleetline, "evaluate")),
    "plan": (["."], "lines.csv", (fleetline, "plan")),
    "simulate": (["."], "calls.csv", (fleetline, "simulate")),
    "frontier": (["."], "frontier.csv", (fleetline, "frontier")),
    "calibrate": (["."], "calibration.csv", (calibration, "calibrated")),
    "compare": (["a", "b"], "compare_lines.csv", (fleetline, "compare")),
    "sweep": ([".", "--vary", "fleet.limit=8"], "sweep.csv", (workers, "on_this_machine")),
    "demo": ([], "lines.csv", (fleetline, "plan")),
    "init": (["feed.zip"], "stops.csv", (starting, "start_from_feeds")),
}


def windows_error(number, code, path):
    error = OSError(number, f"Windows error {code}", str(path))
    error.winerror = code
    return error


@pytest.fixture(autouse=True)
def _on_windows(_in_own_folder, monkeypatch, tmp_path):
    monkeypatch.setattr(writable, "ON_WINDOWS", True)
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    Path("home").mkdir()


@pytest.fixture
def refuse(monkeypatch):
    """Make the system refuse to make or move each path for which `when` holds."""

    def patch(owner, name, when, number, code):
        real = getattr(owner, name)

        def call(*arguments, **options):
            for path in arguments[: 2 if owner is os else 1]:
                if isinstance(path, str | Path) and when(Path(path).absolute()):
                    raise windows_error(number, code, path)
            return real(*arguments, **options)

        monkeypatch.setattr(owner, name, call)

    def start(when, number, code):
        for owner, name in ((os, "rename"), (os, "replace"), (os, "mkdir"), (Path, "write_bytes")):
            patch(owner, name, when, number, code)

    return start


def named(path):
    return Path(path).absolute().__eq__


def inside(folder):
    return lambda path: Path(folder).absolute() in path.parents


def command(name):
    """Write the inputs of a command, and return its words."""
    write({"observed.file": "observed.csv"}, observed="line,from,to,passengers\n1,A,B,40\n")
    write_feed(**timetable(*EVERY_20))
    for folder in "ab" if name == "compare" else "":
        fleetline.evaluate(study()).write(folder)
    return [name, *COMMANDS[name][0]]


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_refuses_before_its_work(name, refuse, monkeypatch):
    words = command(name)
    _, file, work = COMMANDS[name]
    monkeypatch.setattr(*work, lambda *_, **__: pytest.fail("The work began."))
    Path("locked").mkdir()
    Path("out").mkdir()
    Path("out", file).write_text("open in Excel")
    before = contents()
    refuse(named(f"out/{file}"), errno.EACCES, 32)
    refuse(inside("locked"), errno.EACCES, 5)
    refuse(lambda path: "odd" in path.parts, errno.EINVAL, 123)
    refuse(lambda path: len(str(path)) > 259, errno.ENOENT, 3)
    # This folder's own path is short enough, but not those of the files that are staged in it.
    long = "x" * (230 - len(str(Path.cwd())))
    for out, message in {
        "out": f"{file}: cannot be written (Windows error 32). Close any program",
        "locked": "in which you may write",
        "locked/new": "in which you may write",
        "odd": "Choose a name",
        long: "too long",
        "y" * 300: "too long",
        "CON": "for a device",
        "results/nul.txt/plan": "for a device",
        "results/a:b": "allows no ':'",
        "why?": "allows no '?'",
        "plan.": "ends in a dot",
        "Q:/plans": "no drive Q:",
        "a:b": "no drive a:",
    }.items():
        done = run(*words, "--out", out, "--force")
        assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
    assert contents() == before


@pytest.mark.parametrize("name", ["console", "com10", "v1.2/plan", "new/../plan", "a b", "Zürich"])
def test_names_that_windows_allows_are_taken(name):
    with Destination(Path(name), ["main.json"]).staged() as stage:
        (stage / "main.json").write_text("new")
    assert Path(name, "main.json").read_text() == "new"


def test_an_open_file_is_in_the_way_only_if_it_would_be_replaced_or_deleted(refuse):
    result = fleetline.evaluate(study())
    result.write("out", xlsx=True)
    Path("out/notes.csv").write_text("mine")
    refuse(lambda path: path.name in ("results.xlsx", "notes.csv"), errno.EACCES, 32)
    with pytest.raises(fleetline.InputError, match=r"results\.xlsx: cannot be written"):
        Destination(Path("out"), ["summary.json"]).check()
    Path("out/results.xlsx").unlink()
    assert result.write("out") == []


def during_the_work(monkeypatch, name, happen):
    work = COMMANDS[name][2]
    real = getattr(*work)
    monkeypatch.setattr(*work, lambda *args, **options: happen() or real(*args, **options))


@pytest.mark.many_cases
@pytest.mark.parametrize("name", [name for name in COMMANDS if name not in ("init", "demo")])
def test_a_file_opened_during_the_work_sends_the_result_next_door(name, refuse, monkeypatch):
    words = command(name)
    file = COMMANDS[name][1]
    assert run(*words, "--out", "out").exit_code == 0
    Path("out-kept").mkdir()
    before = contents("out")
    during_the_work(monkeypatch, name, lambda: refuse(named(f"out/{file}"), errno.EACCES, 32))
    done = run(*words, "--out", "out", "--quiet")
    assert done.exit_code == 2
    assert f"is kept in {Path('out-kept-2').resolve()}" in done.stderr
    assert (contents("out"), contents("out-kept")) == (before, {})
    assert set(os.listdir("out-kept-2")) == set(os.listdir("out")) - {"runs"}  # noqa: PTH208
    assert Path("out-kept-2", file).read_bytes() == before[Path("out", file)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["evaluate", "sweep"])
def test_a_drive_lost_during_the_work_sends_the_result_home(name, refuse, monkeypatch):
    words = command(name)
    Path("share").mkdir()
    during_the_work(monkeypatch, name, lambda: refuse(inside("share"), errno.ENOENT, 53))
    done = run(*words, "--out", "share/out")
    kept = Path("home/fleetline-kept").resolve()
    assert done.exit_code == 2
    assert (
        f"connected, or choose another folder. The finished result is kept in {kept}" in done.stderr
    )
    if name == "sweep":
        row = pl.read_csv(kept / "sweep.csv").row(0, named=True)
        assert (row["vehicles"] > 0, row["saved"]) == (True, None)
    else:
        assert json.loads((kept / "summary.json").read_text())["trips"] == pytest.approx(42.5)
