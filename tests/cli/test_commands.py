import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import fleetline
from fleetline.api.starting import copy_example
from fleetline.examples import TWENTE, make_twente
from tests.support.feeds import (
    DATE,
    EVERY_20,
    STOPS,
    feed_settings,
    headways,
    timetable,
    write_feed,
)
from tests.support.studies import TABLES, first_choices, run, run_json, start, study, write


@pytest.mark.slow
def test_the_demo_has_the_papers_vehicles_and_says_that_its_demand_is_synthetic():
    done = run("demo", "--out", "out")
    assert (done.exit_code, "synthetic" in done.stderr) == (0, True)
    assert "The fleet (16) is too small to carry everyone" in done.stdout
    lines = pl.read_csv("out/lines.csv").select("line", "today_vehicles", "vehicles", "headway_min")
    assert lines.rows() == [(2, 6, 6, 86 / 6), (62, 7, 10, 21)]
    assert fleetline.load("out/scenario.toml").demand.trips == 600


def test_the_demos_tables_are_what_its_script_makes(tmp_path):
    make_twente.write(tmp_path)
    for made in tmp_path.iterdir():
        assert made.read_text() == (TWENTE / "inputs" / made.name).read_text()


def test_the_demo_has_the_published_stops_and_the_shape_of_the_papers_loads():
    scenario = fleetline.load(TWENTE)
    stops = [{scenario.network.places.id[s] for s in p.stops} for p in scenario.network.patterns]
    assert [len(served) for served in (*stops, stops[0] & stops[2])] == [40, 40, 74, 74, 7]
    result = fleetline.plan(scenario)
    assert 15 < result.lines["today_peak_load"].max() < 38
    assert result.segments.filter(time="09:00")["unserved"].sum() == 0


@pytest.mark.slow
def test_the_demo_does_not_overwrite_a_scenario_that_was_edited():
    assert [run("demo", "--quiet").exit_code for _ in range(2)] == [0, 0]
    Path("results/demo/scenario.toml").write_text("mine")
    assert run("demo").exit_code == 2
    assert Path("results/demo/scenario.toml").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize(
    "later", [(), ('currency = "EUR"\n', '[report]\ntitle = "Twente"\n\n')], ids=["0.3.0", "0.2.0"]
)
def test_the_demo_runs_again_where_an_earlier_release_ran_it(later):
    text = re.sub(r"(?s)\[people\].*?\n\n", "", (TWENTE / "scenario.toml").read_text())
    text = text.replace(
        "residents, the jobs, and\n# the stops' spacing and ", "stops' spacing and\n# "
    )
    for added in later:
        text = text.replace(added, "")
    copy_example(Path("out")).write_text(text)
    assert run("demo", "--out", "out", "--quiet").exit_code == 0
    assert Path("out/scenario.toml").read_text() == (TWENTE / "scenario.toml").read_text()


@pytest.mark.slow
def test_evaluating_a_written_plan_gives_its_figures():
    planned = run_json(
        "plan", TWENTE, "--set", "fleet.vehicles=18", "--set", "planning.method=alternate"
    )
    again = run_json("evaluate", TWENTE, "--plan", "results/plan/lines.csv")
    assert planned["vehicles"] == 18
    assert all(
        again[key] == planned[key]
        for key in ("cost", "unserved", "perceived_minutes", "gap", "today")
    )


@pytest.mark.slow
def test_quiet_prints_nothing_and_json_prints_the_summary_alone():
    write(demand=TABLES["demand"] + "A,A,1\n")
    assert run("plan", ".", "--quiet").output == ""
    done = run("plan", ".", "--json")
    assert json.loads(done.stdout)["trips"] == 42.5
    assert "ending where they start" in done.stderr


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["plan", "gone.toml"], 2, "gone.toml: there is no such file"),
        (["plan", ".", "--set", "fleet"], 2, "write a key and a value"),
        (["plan", ".", "--set", "fleet.limit.x=1"], 2, "limit is a value, not a section"),
        (["check", ".", "--set", "fleet.limit=[red]"], 2, "fleet.limit is '[red]'"),
        (["plan", ".", "--out", "."], 2, "lines.csv is an input"),
        (["plan", ".", "--out", "lines.csv/x"], 2, "is not a folder"),
        (["evaluate", ".", "--plan", "demand.csv"], 2, "no column 'line'"),
        (["plan", ".", "--gtfs"], 2, "needs coordinates"),
        (["frontier", ".", "--step", "0"], 2, "Give 1 or more"),
        (
            ["plan", ".", "--set", "fleet.vehicles=2", "--set", "fleet.max_headway_min=15"],
            3,
            "minimum service needs 4",
        ),
    ],
)
def test_a_fault_gets_its_status_and_a_message(words, status, message):
    write()
    done = run(*words, "--json")
    assert (done.exit_code, done.stdout) == (status, "")
    assert message in done.stderr


@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [
        ("h5py", ["plan", "--skims"], "omx"),
        ("distributed", ["sweep", "--vary", "fleet.limit=9", "--scheduler", "unused"], "cluster"),
    ],
)
def test_a_missing_extra_gets_the_command_that_installs_it(monkeypatch, module, words, extra):
    monkeypatch.setitem(sys.modules, module, None)
    done = run(*words, write())
    assert (done.exit_code, f'pip install ".[{extra}]"' in done.stderr) == (2, True)


def test_check_says_what_was_understood():
    summary = run_json("check", write({"fleet.vehicles": 0}, demand=TABLES["demand"] + "C,A,2\n"))
    assert [
        summary[key] for key in ("lines", "stops", "trips", "unreachable", "fleet_needed_today")
    ] == [1, 3, 44.5, 2, 6]
    assert "minimum service needs 1" in summary["warnings"][-1]
    assert "No problems found" in run("check", write()).stdout


def test_users_text_cannot_steer_the_terminal():
    name = "[bold]\x1b[2J1"
    write(**{n: TABLES[n].replace("\n1,", f"\n{name},") for n in ("lines", "line_stops")})
    assert "[bold]\ufffd[2J1" in run("plan", ".").stdout


PERIOD = ("--start", "08:00", "--end", "09:00")


@pytest.mark.slow
def test_init_writes_tables_that_give_what_the_feed_gives_and_marks_its_guesses():
    stops = STOPS.replace("Ash", "=Ash") + "C2,Cedar,50.0305,5\n"
    write_feed(
        stops=stops,
        **timetable(*EVERY_20, ("R", 0, "AB", 485), ("S", 0, ["C2", "D", "B", "C2"], 490)),
    )
    write(
        feed_settings({"fleet": None, "assignment": None}),
        demand="origin,destination,trips\nA,D,300\nD,Cedar,5\n",
    )
    assert (
        run_json(
            "init", "feed.zip", "--date", DATE, *PERIOD, "--demand", "demand.csv", "--out", "study"
        )["lines"]
        == 2
    )

    direct, edited = (
        fleetline.plan(fleetline.load(path, first_choices("study"))) for path in (".", "study")
    )
    assert direct.legs.equals(edited.legs)
    assert direct.lines.equals(edited.lines)
    assert "capacity = 70 # a guess" in " ".join(Path("study/scenario.toml").read_text().split())
    assert pl.read_csv("study/lines.csv")["note"].str.contains("guess").to_list() == [None, True]

    edited.write("out", gtfs=True)
    assert headways(
        study(
            feed_settings({"network.gtfs": "out/gtfs.zip", "period": {"start": 7, "end": "7:40"}})
        )
    ) == {"R": 20}


@pytest.mark.slow
def test_init_picks_a_day_keeps_settings_and_spares_edits():
    write_feed(**timetable(("R", 0, "ABC", 480), ("S", 0, "CBA", 480)))
    words = (
        "init",
        "feed.zip",
        *PERIOD,
        "--out",
        "study",
        "--set",
        "fleet.limit=9",
        "--set",
        'network.join=[["R","S"]]',
    )
    assert "Wednesday 2025-01-01" in run(*words).stderr
    assert [(line.id, line.limit) for line in fleetline.load("study").network.lines] == [("R+S", 9)]
    Path("study/lines.csv").write_text("mine")
    assert run(*words).exit_code == 2
    assert Path("study/lines.csv").read_text() == "mine"
    assert run(*words, "--force").exit_code == 0


def test_help_loads_neither_numba_nor_a_solver():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fleetline", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "frontier" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numba", "highspy", "scipy", "polars", "numpy"}


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_writes_the_best_plan_so_far():
    settings = [
        "planning.method=exact",
        "fleet.vehicles=400",
        "planning.max_plans=9999999",
        "fleet.limit=0.5",
    ]
    process = start(
        "plan",
        TWENTE,
        *(f"--set={s}" for s in settings),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    next(line for line in process.stderr if line.startswith("Enumerating"))
    process.send_signal(signal.SIGINT)
    process.communicate()
    status = json.loads(Path("results/plan/summary.json").read_text())["status"]
    assert (process.returncode, status["reason"], status["proven"]) == (0, "interrupted", False)
