"""Estimates on real networks, against what was hidden from them."""

import numpy as np
import polars as pl
import pytest

import fleetline
from benchmarks import spread
from benchmarks.cities import city
from benchmarks.estimation import error_from_totals, london_on_half
from tests.support.paths import DATA
from tests.support.studies import run_json

pytestmark = [pytest.mark.shared, pytest.mark.slow]


@pytest.mark.parametrize(
    ("name", "most"), [("bart", 0.08), ("bengaluru", 0.08), ("winnipeg", 0.08), ("london", 0.12)]
)
def test_totals_by_stop_give_nearly_the_flows_of_the_real_matrix(name, most):
    assert error_from_totals(name, mean_trip=name == "london") <= most


def test_london_misses_its_observed_loads_as_the_reference_does():
    fit = fleetline.evaluate(city("london", {"observed.file": "observed.csv"})).summary["fit"]
    assert (fit["counts"], round(fit["error"], 3), round(fit["r2"], 3)) == (742, 0.085, 0.983)


def test_london_calibrated_on_half_of_its_links_meets_the_other_half():
    _, error, more_trips = london_on_half(0)
    assert error <= 0.05
    assert abs(more_trips) <= 0.05


def test_tampa_goes_from_totals_by_line_to_a_plan():
    run_json("init", DATA / "feeds" / "hart-tampa.zip", "--out", "study")
    lines = fleetline.evaluate(fleetline.load("study")).lines
    riders = pl.Series(np.random.default_rng(0).uniform(10, 70, len(lines)))
    totals = lines.select("line", boardings=(pl.col("departures") * riders).round())
    totals.write_csv("study/demand.csv")
    scenario = fleetline.load("study", {"demand.synthetic": True, "planning.max_evaluations": 5})
    made = fleetline.evaluate(scenario).lines
    assert dict(made.select("line", "boardings").rows()) == pytest.approx(
        dict(totals.rows()), rel=0.02, abs=0.1
    )
    exact = fleetline.evaluate(scenario.changing("assignment", gap=1e-8)).lines
    assert made["boardings"].to_numpy() == pytest.approx(
        exact["boardings"].to_numpy(), rel=0.01, abs=0.1
    )
    summary = fleetline.plan(scenario).summary
    assert summary["demand_estimated"]
    assert summary["cost"] <= summary["today"]["cost"]


@pytest.mark.shared
def test_genevas_expected_refusals_are_near_those_of_its_counted_trips():
    measured = spread.all_five_days({"observed.trips": "trips.csv.gz"})
    expected, replayed, by_line, over_limit = measured
    assert expected == pytest.approx(replayed, rel=0.2)
    assert by_line <= 0.3
    assert over_limit <= 0.1


@pytest.mark.shared
def test_a_spread_from_three_days_predicts_the_refusals_of_two_others():
    # By line, two days are too few to judge by. The manual gives that error, with the noise.
    expected, replayed, _, over_limit = spread.held_out_days()
    assert expected == pytest.approx(replayed, rel=0.2)
    assert over_limit <= 0.1
