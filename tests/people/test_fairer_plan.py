"""A plan that must keep within the threshold."""

from pathlib import Path

import pytest

import fleetline
from tests.support.feeds import demand, in_blocks, service

# Line R has few riders, and serves the minority. Line S has more, and serves as many others.
PEOPLE = "id,lat,lon,population,minority\na,50,5,1000,900\nd,50.04,5,1000,100\n"


def town(**settings):
    Path("people.csv").write_text(PEOPLE)
    runs = *in_blocks(15, "AB", step=10), *in_blocks(15, "DE", step=10, route="S")
    given = {"period.start": "07:00", "period.end": "11:00", "planning.method": "timetable"}
    given |= {"budget.of_today": 0.8, "fleet.headways_min": [15, 30], "fleet.limit": 40}
    given |= {"people.file": "people.csv", "people.groups": ["minority"]}
    given |= {key.replace("_", ".", 1): value for key, value in settings.items()}
    return service(*runs, settings=given, tables=demand("A,B,20", "D,E,120"))


@pytest.mark.slow
def test_the_fairer_plan_shares_the_cut_and_says_what_that_costs():
    free = fleetline.plan(town()).summary
    assert free["equity"]["minority"]["share_of_loss"] == pytest.approx(0.9)
    fair = fleetline.plan(town(people_keep_within_threshold=True)).summary
    assert fair["equity"]["minority"]["share_of_loss"] <= 0.6
    assert fair["vehicle_hours"] <= 0.8 * fair["today"]["vehicle_hours"] + 1e-6
    longer = fair["simulation"]["journey_minutes"] - free["simulation"]["journey_minutes"]
    assert longer > 0
    assert fair["threshold_minutes"] == pytest.approx(longer, rel=0.05)


def test_it_says_so_if_only_the_minoritys_line_may_be_cut():
    scenario = town(people_keep_within_threshold=True, changes=[{"line": "S", "locked": True}])
    with pytest.raises(fleetline.InfeasibleError, match=r"minority is 50% of those served, .* 90%"):
        fleetline.plan(scenario)


def test_another_method_is_refused_and_does_not_ignore_the_threshold():
    with pytest.raises(fleetline.InputError, match='method = "timetable"'):
        fleetline.plan(town(people_keep_within_threshold=True, planning_method="search"))
