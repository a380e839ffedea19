"""`init --whole-day`, and the scenario that it writes."""

from pathlib import Path

import polars as pl
import pytest

import fleetline
from tests.support.feeds import DATE, every, feed_study, trip, trip_files, write_feed
from tests.support.studies import run, run_json, warned


def both(headway, first_hour, end_hour, stops="ABC", **options):
    times = {"first": 60 * first_hour, "last": 60 * end_hour - headway}
    return [
        *every(headway, stops, way=0, **times, **options),
        *every(headway, stops[::-1], way=1, **times, **options),
    ]


# Line R is half-hourly to 19:00 and then hourly past midnight. The tram S runs only in the peaks.
PEAKED = [
    *both(30, 6, 19),
    *both(60, 19, 25),
    *both(15, 6, 9, "CD", route="S"),
    *both(15, 15, 19, "CD", route="S"),
]


def init(trips, *words):
    write_feed(**trip_files(*trips))
    summary = run_json("init", "feed.zip", "--date", DATE, "--whole-day", "--out", "day", *words)
    return [tuple(period.values()) for period in summary["periods"]]


@pytest.mark.slow
def test_the_periods_change_where_the_service_does():
    assert init(PEAKED) == [
        ("morning peak", "06:00", "09:00"),
        ("midday", "09:00", "15:00"),
        ("afternoon peak", "15:00", "19:00"),
        ("evening", "19:00", "25:00"),
    ]


@pytest.mark.slow
def test_a_flat_service_is_one_period_and_a_stray_trip_adds_none():
    assert init([*both(20, 6, 22), trip("ABC", 725)]) == [("all day", "06:00", "22:00")]


@pytest.mark.slow
def test_a_service_of_over_a_day_gets_24_hours():
    ((_, start, end),) = init(both(30, 4, 30))
    assert int(end[:2]) - int(start[:2]) == 24


@pytest.mark.slow
def test_hours_with_no_service_join_a_period_that_has_some():
    periods = init([*both(15, 6, 9), *both(15, 16, 19)])
    assert [period[1] for period in periods[1:]] == [period[2] for period in periods[:-1]]
    assert list(fleetline.load("day").periods) == [period[0] for period in periods]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("words", "span"),
    [
        (("--start", "06:30", "--end", "18:00"), ("06:30", "18:00")),
        (("--start", "10:00"), ("10:00", "25:00")),
        (("--start", "03:00", "--end", "08:00"), ("06:00", "08:00")),
    ],
)
def test_start_and_end_bound_the_day(words, span):
    periods = init(PEAKED, *words)
    assert (periods[0][1], periods[-1][2]) == span


@pytest.mark.many_cases
@pytest.mark.parametrize(("end", "words"), [("04:00", "No route that"), ("soon", "period.end is")])
def test_a_bound_that_leaves_no_day_is_refused(end, words):
    write_feed(**trip_files(*PEAKED))
    done = run("init", "feed.zip", "--whole-day", "--end", end, "--out", "day")
    assert (done.exit_code, words in done.stderr) == (2, True)


@pytest.mark.slow
def test_the_day_plans_with_no_edits_and_warns_once():
    init(PEAKED)
    assert run("plan", "day", "--out", "empty").exit_code == 0
    Path("day/demand.csv").write_text("origin,destination,trips,time\nA,C,90,7:00\nA,A,2,7:00\n")
    warnings = run_json("check", "day")["warnings"]
    assert len([warning for warning in warnings if "Capacities are guesses (bus" in warning]) == 1
    assert "Left out: 2 trips ending where they start." in warnings
    assert any("no trips in the period midday, afternoon peak" in warning for warning in warnings)
    assert not any("is not used" in warning for warning in warnings)
    assert run_json("plan", "day", "--out", "out")["trips"] == 90
    assert pl.read_csv("day/lines.csv")["mode"].to_list() == ["bus", "tram"]
    assert "headway_min" not in pl.read_csv("day/lines.csv").columns


@pytest.mark.slow
def test_settings_carry_over():
    init(PEAKED, "--set", "network.exclude.routes=['S']", "--set", "network.fixed.routes=['R']")
    for period in fleetline.load("day").periods.values():
        assert [(line.id, line.fixed) for line in period.network.lines] == [("R", True)]
        assert (period.settings.demand.days, period.settings.budget.of_today) == (1, 1)
    init(PEAKED, "--force", "--set", "demand.days=73")
    assert fleetline.load("day").periods["midday"].settings.demand.days == 73


def test_a_period_in_which_nothing_runs_is_left_out_of_the_day():
    periods = [{"name": "dawn", "start": 2, "end": 5}, {"name": "peak", "start": 7, "end": 9}]
    demand = {"demand": "origin,destination,trips,time\nA,C,5,3:00\nA,C,9,7:00\n"}
    day = feed_study({"periods": periods}, demand, **trip_files(*PEAKED))
    assert (list(day.periods), day.left_out.outside_period) == (["peak"], 5)
    assert warned(day.periods["peak"], "Nothing runs in the period dawn")
