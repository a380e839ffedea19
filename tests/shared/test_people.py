"""Santa Cruz's residents, against the figures of an independent count."""

import pytest

import fleetline
from tests.support.exports import EXPORT
from tests.support.paths import DATA

pytestmark = [pytest.mark.shared, pytest.mark.slow]
FOLDER = DATA / "santa-cruz"
PEOPLE = {"people.file": "people.csv", "people.groups": ["minority", "low_income"]}


def test_a_proposed_cut_falls_on_the_minority():
    scenario = fleetline.load(FOLDER, PEOPLE)
    summary = fleetline.evaluate(scenario, timetable=FOLDER / "proposal.zip").summary
    assert [*summary["today"]["people"]["population"].values()] == [159_905, 62_842, 13_007_846]
    assert [*summary["people"]["population"].values()] == [159_905, 31_235, 11_565_498]
    shares = [
        round(summary["equity"][group][f"share_of_{part}"], 3)
        for group in PEOPLE["people.groups"]
        for part in ("served", "loss")
    ]
    assert shares == [0.508, 0.662, 0.157, 0.145]


def test_a_cut_of_a_tenth_can_keep_within_the_threshold_and_its_export_says_the_same():
    settings = {"planning.method": "timetable", "budget.of_today": 0.9}
    scenario = fleetline.load(FOLDER, PEOPLE | settings | {"people.keep_within_threshold": True})
    result = fleetline.plan(scenario)
    result.write("out", gtfs=True)
    plan, again = result.summary, fleetline.evaluate(scenario, timetable=EXPORT).summary
    assert plan["vehicle_hours"] <= 0.9 * plan["today"]["vehicle_hours"] + 1e-6
    for shares in (again["equity"][group] for group in PEOPLE["people.groups"]):
        assert shares["share_of_loss"] <= shares["share_of_served"] + 0.1
    assert plan["threshold_minutes"] < 0.01 * plan["simulation"]["journey_minutes"]
    for key in ("vehicles", "vehicle_hours", "perceived_minutes", "losers", "riders_change"):
        assert again[key] == pytest.approx(plan[key])
