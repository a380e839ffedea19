"""The model against observed passengers, and fitted to them."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fleetline
from benchmarks.generated import tangle
from tests.support.feeds import MORE_STOPS, every, service
from tests.support.studies import noted, problems, run, run_json, study, trips, write

OBSERVED = {"observed.file": "observed.csv"}
MIXED = "line,from,to,passengers,stop,boardings\n1,A,B,40,,\n1,B,C,42.5,,\n1,,,,B,10\n1,,,,,50\n"


def test_each_kind_of_count_stands_beside_the_models():
    result = fleetline.evaluate(study(OBSERVED, observed=MIXED))
    assert result.fit["modelled"].to_list() == pytest.approx([30, 42.5, 12.5, 42.5])
    r2 = np.corrcoef([40, 42.5, 10, 50], [30, 42.5, 12.5, 42.5])[0, 1] ** 2
    expected = {"error": 20 / 142.5, "r2": r2, "counts": 4, "observed": 142.5, "modelled": 127.5}
    assert result.summary["fit"] == pytest.approx(expected)
    points = next(trace for trace in result.load_profile("1").data if trace.meta == "Observed")
    assert points.y == pytest.approx((40 / 6, 42.5 / 6), abs=0.05)


def test_a_plans_fit_is_that_of_todays_service():
    summary = run_json("plan", write(OBSERVED, observed=MIXED), "--out", "out")
    assert summary["fit"]["error"] == pytest.approx(20 / 142.5)
    assert len(pl.read_csv("out/fit.csv")) == 4
    assert "Against the counts" in Path("out/report.html").read_text()


def test_counts_by_time_are_taken_for_the_period():
    observed = "line,boardings,time\n1,99,07:00\n1,10,08:00\n1,60,08:30-09:30\n"
    assert fleetline.evaluate(study(OBSERVED, observed=observed)).summary["fit"]["observed"] == 40


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("observed", "words"),
    [
        (
            "line,from,to,passengers\n1,A,C,5\n",
            "row 2: nothing on line 1 runs straight from 'A' to 'C'",
        ),
        ("line,from,to,passengers\n1,A,Q,5\n", "row 2: 'Q' is not a known stop"),
        ("line,boardings\n9,5\n", "row 2: '9' is not a line"),
        ("line,from,to,passengers\n1,A,B,5\n1,B,C,\n", "row 3, column passengers"),
        ("line,boardings\n1,n/a\n", "row 2, column boardings"),
        ("line,riders\n1,5\n", "has no counts"),
    ],
)
def test_a_count_that_fits_nowhere_is_placed(observed, words):
    assert words in problems(OBSERVED, observed=observed)


def test_waits_and_walks_feel_longer_by_their_weights_and_are_reported_as_they_are():
    weights = {"assignment.wait_weight": 2, "assignment.walk_weight": 3}
    tables = {
        "walks": "from,to,minutes\nH,A,4\nH,C,14\n",
        "demand": "origin,destination,trips\nH,C,1\n",
    }
    assert fleetline.evaluate(study(**tables)).summary["perceived_minutes"] == pytest.approx(14)
    summary = fleetline.evaluate(study(weights, **tables)).summary
    figures = [summary[f"{part}_minutes"] for part in ("walk", "wait", "ride", "perceived")]
    assert figures == pytest.approx([4, 5, 15, 3 * 4 + 2 * 5 + 15])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_calibration_recovers_the_settings_that_made_the_observations(seed):
    generated, rng = tangle(seed, stops=24, lines=12), np.random.default_rng(seed)
    ranges = {
        "boarding_penalty_min": (2, 10),
        "wait_weight": (1, 2.5),
        "walk_weight": (1, 2.5),
        "alpha": (0.5, 2),
    }
    truth = {
        f"assignment.{name}": round(rng.uniform(*bounds), 1) for name, bounds in ranges.items()
    }
    crowded = {"assignment.crowding": "bpr", "demand.scale": 3, "period.end": "09:00"}
    made = fleetline.evaluate(
        generated.scenario(crowded | truth | {"assignment.gap": 1e-7})
    ).segments
    observed = made.group_by("line", "from", "to", maintain_order=True).agg(
        passengers=pl.sum("flow_per_hour")
    )
    summary = fleetline.calibrate(
        generated.with_tables(observed=observed).scenario(crowded | {"assignment.gap": 1e-5})
    ).summary
    found = {key: setting["after"] for key, setting in summary["settings"].items()}
    assert found == pytest.approx(truth, rel=0.1)
    assert summary["errors"]["held_out"]["trips"] < 0.01
    assert summary["trips_moved"] < 0.01


def test_only_the_trips_that_a_count_sees_are_changed():
    done = fleetline.calibrate(study(OBSERVED, observed="line,from,to,passengers\n1,A,B,60\n"))
    assert trips(done.scenario).expected == pytest.approx(
        {(0, "A", "C"): 60, (0, "B", "C"): 12.5}, rel=0.01
    )
    assert all(
        setting["before"] == setting["after"] for setting in done.summary["settings"].values()
    )
    assert "No count was held out" in done.summary["verdict"]
    assert fleetline.evaluate(done.scenario).summary["demand_estimated"]


@pytest.mark.slow
def test_the_new_folder_stands_by_itself_and_the_inputs_are_as_they_were():
    stops = MORE_STOPS.replace("Spur,50.01,5.01", "Birch,50.01,5.001")
    tables = {
        "demand": "from,to,trips,time,group\nAsh,Birch,30,07:00,old\nBirch,Cedar,9,08:00,\n",
        "observed": "line,from,to,passengers\nR,Ash,Birch,45\n",
    }
    groups = [{"name": "old", "share": 0.2}, {"name": "young", "share": 0.8, "base_fare": 1}]
    settings = OBSERVED | {"period.start": "07:00", "groups": groups}
    scenario = service(
        *every(20, "ABC"),
        *every(30, "XD", route="S"),
        stops=stops,
        settings=settings,
        tables=tables,
    )
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run("calibrate", "scenario.toml", "--out", ".", "--force").exit_code == 2
    expected = fleetline.evaluate(fleetline.calibrate(scenario, out="new").scenario).summary
    assert {path: path.read_bytes() for path in before} == before

    for path in before:
        path.unlink()
    shutil.move("new", "moved")
    summary = run_json("evaluate", "moved", "--gtfs")
    for key in ("trips", "perceived_minutes"):
        assert summary[key] == pytest.approx(expected[key])
    assert [g["boardings"] for g in summary["groups"]] == pytest.approx(
        [g["boardings"] for g in expected["groups"]]
    )
    assert summary["demand_estimated"]
    assert noted(fleetline.load("moved"), "demand-adjusted")


@pytest.mark.slow
def test_riders_who_keep_to_their_line_still_do_in_the_new_folder():
    lines = [*every(10, "ABC"), *every(10, "ABC", route="S", first=365)]
    tables = {
        "demand": "line,stop,boardings,alightings\nR,A,90,0\nR,C,0,90\nS,A,10,0\nS,C,0,10\n",
        "observed": "line,boardings\nR,90\nS,10\n",
    }
    fleetline.calibrate(service(*lines, settings=OBSERVED, tables=tables), out="new")
    assert fleetline.evaluate(fleetline.load("new")).summary["fit"]["error"] < 1e-6


def test_calibrating_needs_counts():
    done = run("calibrate", write())
    assert (done.exit_code, "observed.file is missing" in done.stderr) == (2, True)


@pytest.mark.slow
def test_the_fitted_scenario_keeps_the_elasticity():
    scenario = study(OBSERVED | {"demand.elasticity": -0.4}, observed=MIXED)
    fleetline.calibrate(scenario, out="fitted")
    assert fleetline.load("fitted").settings.demand.elasticity == -0.4
