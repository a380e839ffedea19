"""Riders gained and lost, and when trips lose, against values worked out by hand."""

import polars as pl
import pytest

import fleetline
from fleetline.model.impacts import REVENUE_CHANGES, RIDERS_CHANGES
from fleetline.model.summary import Summary
from fleetline.report.figures import Display
from fleetline.report.impacts import riders_estimate, who_loses
from tests.support.feeds import demand, every, service
from tests.support.studies import study

GROUPS = [
    {"name": "adult", "share": 0.75, "base_fare": 2, "fare_per_km": 0.5},
    {"name": "child", "share": 0.25, "base_fare": 1, "fare_per_km": 0},
]
# At this headway, 30 trips from A to C take 25 minutes, not 20, and 12.5 from B take 15, not 10.
HALVED = {"line": "1", "headway_min": 20}


def impacts(*changes, settings=None, **tables):
    scenario = study({"changes": list(changes)} | (settings or {}), **tables)
    return fleetline.evaluate(scenario).summary


def test_riders_and_fares_follow_the_elasticity():
    found = impacts(HALVED, settings={"groups": GROUPS})
    assert found["riders_change"] == pytest.approx(-6 - 12.5 / 3)
    # The mean fare is 1.75 and 0.375 a km, which makes 4 from A and 2.5 from B.
    for riders, revenue, power in zip(RIDERS_CHANGES, REVENUE_CHANGES, (1, 0.5, 1.5), strict=True):
        from_a, from_b = 30 * (0.8**power - 1), 12.5 * ((2 / 3) ** power - 1)
        assert found[riders] == pytest.approx(from_a + from_b)
        assert found[revenue] == pytest.approx(4 * from_a + 2.5 * from_b)


def test_a_shorter_headway_gains_riders():
    found = impacts({"line": "1", "headway_min": 2}, settings={"demand.elasticity": -0.5})
    assert found["riders_change"] == pytest.approx(30 * 1.25**0.5 + 12.5 * (10 / 6) ** 0.5 - 42.5)


@pytest.mark.parametrize("elasticity", [0, -1])
def test_a_trip_that_loses_its_path_is_lost_whole(elasticity):
    settings = {"demand.elasticity": elasticity, "groups": GROUPS}
    found = impacts({"close_stop": "B"}, settings=settings)
    assert [found[name] for name in RIDERS_CHANGES] == pytest.approx([-12.5] * 3)
    assert found["revenue_change"] == pytest.approx(-12.5 * 2.5)


def test_a_trip_that_gains_a_path_is_counted_apart():
    back = {"add_line": "2", "stops": ["C", "A"], "minutes": [90], "headway_min": 60}
    found = impacts(back, demand="origin,destination,trips\nB,C,30\nC,A,7\n")
    assert (found["riders_change"], found["new_paths"]) == pytest.approx((0, 7))


@pytest.mark.many_cases
@pytest.mark.parametrize("crowding", ["none", "bpr", "queue"])
@pytest.mark.parametrize("factor", [0.5, 2.5])
def test_scaled_demand_is_not_riders_gained_by_service(crowding, factor):
    settings = {"assignment.crowding": crowding}
    scaled = {"scale_demand": factor}
    assert impacts(scaled, settings=settings)["riders_change"] == pytest.approx(0, abs=1e-9)
    as_read = f"origin,destination,trips\nA,C,{30 * factor}\nB,C,{12.5 * factor}\n"
    assert impacts(scaled, HALVED, settings=settings)["riders_change"] == pytest.approx(
        impacts(HALVED, settings=settings, demand=as_read)["riders_change"]
    )


@pytest.mark.many_cases
@pytest.mark.parametrize("weight", [1, 2], ids=["default", "init"])
@pytest.mark.parametrize("ride_min", [10, 15, 25])
def test_a_lone_half_hourly_line_responds_as_studies_of_routes_find(weight, ride_min):
    scenario = study(
        {"assignment": {"wait_weight": weight, "walk_weight": weight}},
        lines="line,headway_min,round_trip_min\n1,30,60\n",
        line_stops=f"line,pattern,stop,minutes\n1,out,A,0\n1,out,B,{ride_min}\n",
        demand="origin,destination,trips\nA,B,20\n",
    )
    result = fleetline.evaluate(scenario, pl.DataFrame({"line": ["1"], "headway_min": [30 / 1.01]}))
    assert 0.003 <= result.summary["riders_change"] / 20 <= 0.008


def test_followed_passengers_give_the_estimate_their_own_minutes():
    """Buses take 10 minutes. They leave at 08:20 and 08:50, and then as today at 09:00."""
    changes = [{"line": "R", "headway_min": 30}]
    trips = *every(10, "ABC"), *every(10, "CBA")
    scenario = service(*trips, settings={"changes": changes}, tables=demand("A,C,40"))
    followed_min = 10 + (20 * 10 + 30 * 15 + 10 * 5) / 60
    for simulate, minutes in ((False, 25), (True, followed_min)):
        summary = fleetline.evaluate(scenario, simulate=simulate).summary
        assert summary["riders_change"] == pytest.approx(40 * (15 / minutes - 1))


def estimate_in_words(written):
    summary = Summary(**written)
    return riders_estimate(summary, Display.of(summary))


def test_the_estimate_has_its_range_and_shows_fares_only_if_they_are_known():
    settings = {"costs.days_a_year": 100}
    assert estimate_in_words(impacts(HALVED, settings=settings)).startswith(
        "An estimated -10 journeys (-5 to -14) against today. "
        "In a year, -1,017 journeys (-546 to -1,423)."
    )
    priced = impacts(HALVED, settings=settings | {"groups": GROUPS})
    assert "-34 in fares (-18 to -48)" in estimate_in_words(priced)
    assert priced["yearly"]["revenue_change"] == pytest.approx(-100 * (24 + 2.5 * 12.5 / 3))
    assert "riders_change" not in priced["today"]["yearly"]


HOURLY = "time,origin,destination,trips\n8:00,A,C,30\n9:00,A,C,50\n9:00,B,C,4\n10:00,B,C,6\n"


def test_losers_say_when():
    settings = {"period.end": "11:00", "changes": [HALVED]}
    result = fleetline.evaluate(study(settings, demand=HOURLY))
    losses = result.summary["losses_by_time"]
    assert [(at["start"], at["end"], at["losers"], at["minutes_lost"]) for at in losses] == [
        ("08:00", "09:00", 30, pytest.approx(150)),
        ("09:00", "10:00", 54, pytest.approx(270)),
        ("10:00", "11:00", 6, pytest.approx(30)),
    ]
    assert set(result.impacts["by"]) == {"origin", "line", "group"}
    assert who_loses(result.report.summary).endswith("The most time is lost from 09:00 to 10:00.")
    closed = impacts({"close_stop": "B"}, settings={"period.end": "11:00"}, demand=HOURLY)
    assert who_loses(Summary(**closed)).endswith("Paths are lost from 09:00 to 11:00.")


def test_losses_by_time_are_those_of_a_mean_day():
    rows = "date,time,origin,destination,trips\n2025-03-03,8:00,A,C,10\n2025-03-04,9:00,A,C,30\n"
    settings = {"period.end": "10:00", "demand.dates": ["2025-03-03", "2025-03-04"]}
    summary = impacts(HALVED, settings=settings, demand=rows)
    assert [time["losers"] for time in summary["losses_by_time"]] == pytest.approx([5, 15])
    assert summary["riders_change"] == pytest.approx(-4)


def test_a_day_with_one_changed_period_is_compared_with_today():
    periods = [
        {"name": "early", "start": "08:00", "end": "10:00"},
        {
            "name": "late",
            "start": "10:00",
            "end": "11:00",
            "set": {"changes": [{"close_stop": "B"}]},
        },
    ]
    result = fleetline.evaluate(study({"periods": periods, "costs.days_a_year": 10}, demand=HOURLY))
    summary = result.summary
    assert summary["periods"]["early"]["losers"] == 0
    assert (summary["today"]["trips"], summary["today"]["vehicle_hours"]) == (90, 18)
    assert (summary["winners"], summary["losers"], summary["riders_change"]) == (0, 6, -6)
    assert summary["yearly"]["riders_change"] == -60
    assert who_loses(result.report.summary).endswith("Paths are lost from 10:00 to 11:00.")
    result.write("out", xlsx=True)
