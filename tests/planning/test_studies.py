"""The frontier, whole days and many days."""

from collections import Counter
from pathlib import Path
from zipfile import ZipFile

import polars as pl
import pytest

import fleetline
from benchmarks.generated import corridor
from tests.support.feeds import write_feed_study
from tests.support.studies import noted, problems, study

BUSY = "origin,destination,trips\nA,C,190\n"  # Each vehicle carries 20 an hour.


@pytest.mark.parametrize("step", [None, 4])
def test_the_frontier_runs_from_minimum_service_to_the_smallest_fleet_that_refuses_nobody(step):
    frontier = fleetline.frontier(study(demand=BUSY), step=step)
    fleets = frontier.points["fleet"].to_list()
    assert (fleets[0], fleets[-1], frontier.summary["enough"]) == (1, 10, 10)
    assert frontier.points["unserved"].to_list() == pytest.approx(
        [max(190 - 20 * n, 0) for n in fleets]
    )


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"fleet.min_headway_min": 10}, "no shorter headway is allowed on line 1"),
        (
            {"ceilings": [{"from": "A", "to": "B", "departures_per_hour": 7}]},
            "ceiling A to B (7) is too low",
        ),
        ({"costs.vehicle": 15}, "a vehicle costs more than it would save"),
    ],
)
def test_a_frontier_says_why_no_fleet_is_enough(settings, reason):
    summary = fleetline.frontier(study(settings, demand=BUSY)).summary
    assert summary["enough"] is None
    assert reason in summary["verdict"]


@pytest.mark.slow
@pytest.mark.parametrize("crowding", ["none", "bpr"])
def test_more_vehicles_never_cost_more_and_each_point_is_a_real_plan(crowding):
    scenario = corridor(3).scenario({"assignment.crowding": crowding})
    frontier = fleetline.frontier(scenario)
    assert frontier.points["cost"].is_sorted(descending=True)
    assert (frontier.points["vehicles"] <= frontier.points["fleet"]).all()
    middle = frontier.points.row(len(frontier.points) // 2, named=True)
    again = fleetline.evaluate(scenario, frontier.lines.filter(fleet=middle["fleet"]))
    assert again.summary["cost"] == middle["cost"]


@pytest.mark.slow
def test_a_frontier_takes_far_fewer_evaluations_than_separate_plans():
    generated = corridor(3)
    frontier = fleetline.frontier(generated.scenario())
    plans = [
        fleetline.plan(generated.scenario({"fleet.vehicles": n})).summary
        for n in frontier.points["fleet"]
    ]
    assert (
        frontier.summary["evaluations"] < sum(plan["status"]["evaluations"] for plan in plans) / 3
    )
    assert frontier.points["cost"].to_list() == pytest.approx(
        [plan["cost"] for plan in plans], rel=0.02, abs=0.5
    )


PERIODS = [
    {"name": "late", "start": "09:00", "end": "11:00", "vehicles": 3, "set": {"fleet.limit": 25}},
    {"name": "peak", "start": "08:00", "end": "09:00", "vehicles": 12, "headways_min": [5, 10]},
]
HOURLY = "time,origin,destination,trips\n8,A,C,190\n9,A,C,100\n10,A,C,40\n"


@pytest.mark.slow
def test_a_day_plans_each_period_with_its_own_fleet_and_headways():
    day = study({"periods": PERIODS}, demand=HOURLY)
    result = fleetline.plan(day)
    assert result.lines.select("period", "vehicles", "unserved").rows() == [
        ("peak", 12, 0),
        ("late", 3, pytest.approx(25)),
    ]
    assert [result.summary[key] for key in ("vehicles", "vehicle_hours", "trips")] == [
        12,
        12 + 2 * 3,
        330,
    ]
    assert result.periods["late"].summary["vehicles"] == 3
    assert fleetline.evaluate(day, result).summary["cost"] == result.summary["cost"]


def test_a_day_counts_as_left_out_only_what_no_period_covers():
    day = study({"periods": PERIODS}, demand=HOURLY + "15,A,C,7\n")
    summary = fleetline.evaluate(day).summary
    assert summary["left_out"]["outside_period"] == pytest.approx(7)
    assert [w for w in summary["warnings"] if "outside" in w] == [
        "Left out: 7 trips outside every period."
    ]


def test_a_day_with_untimed_demand_must_say_how_it_is_shared_out():
    assert "each period would get all of its trips" in problems({"periods": PERIODS})
    shares = [
        PERIODS[0] | {"set": {"demand.shares": [0.2, 0.1]}},
        PERIODS[1] | {"set": {"demand.shares": [0.7]}},
    ]
    assert fleetline.evaluate(study({"periods": shares})).summary["trips"] == pytest.approx(42.5)


def test_periods_may_not_overlap():
    assert "peak and late overlap" in problems(
        {"periods": [PERIODS[0], PERIODS[1] | {"end": "09:30"}]}
    )


def test_a_plan_for_many_days_minimises_the_mean_cost_and_not_the_cost_of_the_mean_day():
    """Past five vehicles, each saves 20 on one day in two, which is worth more than 8."""
    demand = (
        "date,origin,destination,trips\n2025-03-03,A,C,100\n2025-03-04,A,C,200\n"
        "2025-03-05,A,C,900\n"
    )
    settings = {
        "demand.dates": ["2025-03-03", "2025-03-04"],
        "fleet.vehicles": 9,
        "costs.vehicle": 8,
    }
    result = fleetline.plan(study(settings, demand=demand))
    assert result.summary["vehicles"] == 9
    assert result.days.select(pl.col("date").dt.day(), "unserved", "today_unserved").rows() == [
        (3, 0, 0),
        (4, pytest.approx(20), pytest.approx(80)),
    ]
    assert result.summary["cost"] == pytest.approx(result.days["cost"].mean())
    assert (
        fleetline.plan(study(settings | {"demand.mean": True}, demand=demand)).summary["vehicles"]
        == 8
    )


def test_a_day_opens_each_file_once_and_every_period_hears_its_warnings(monkeypatch):
    periods = [{"name": f"p{hour}", "start": hour, "end": hour + 1} for hour in (7, 8, 9)]
    rows = "time,origin,destination,trips,note\n7:00,A,B,5,caf\xe9\n8:00,A,B,6,\n9:00,A,B,7,\n"
    write_feed_study({"periods": periods})
    Path("demand.csv").write_bytes(rows.encode("latin-1"))
    opened, read, unpack = Counter(), Path.read_bytes, ZipFile.read
    monkeypatch.setattr(Path, "read_bytes", lambda path: opened.update([path.name]) or read(path))
    monkeypatch.setattr(ZipFile, "read", lambda own, n: opened.update([n]) or unpack(own, n))
    day = fleetline.load(".")
    assert [opened[name] for name in ("demand.csv", "stop_times.txt", "trips.txt")] == [1, 1, 1]
    assert [period.demand.trips for period in day.periods.values()] == [5, 6, 7]
    assert all(noted(period, "encoding-guessed") for period in day.periods.values())
