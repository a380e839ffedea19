"""New first and last departures, against answers worked out by hand and feeds edited by hand."""

import numpy as np
import polars as pl
import pytest

import fleetline
from tests.support.exports import shortest_turn, starts, trips_of, vehicles_out
from tests.support.feeds import CALENDAR, DATE, FREQUENCIES, every, service, trip
from tests.support.studies import noted, problems, study

DAY = {
    "period": None,
    "periods": [
        {"name": "early", "start": "06:00", "end": "09:00"},
        {"name": "late", "start": "09:00", "end": "12:00"},
    ],
}
# Ten trips an hour go from A to C.
DEMAND = {"demand": "origin,destination,trips,time\nA,C,60,06:00-12:00\n"}
OTHER_LINE = every(60, "DE", route="S", block="S")


def shuttle(first, last):
    """One bus, which leaves A on the hour and the half hour, and C a quarter of an hour later."""
    out = every(30, "ABC", first=first, last=last, way=0, block="R")
    return out + every(30, "CBA", first=first + 15, last=last - 15, way=1, block="R")


def day(trips, *changes, settings=None, **files):
    settings = DAY | {"changes": list(changes)} | (settings or {})
    return service(*trips, *OTHER_LINE, settings=settings, tables=DEMAND, **files)


def exported(result):
    """The exported trips, which must take the vehicles and hours that the result reports."""
    result.write("out", gtfs=True)
    trips = trips_of("out/gtfs.zip", DATE)
    out = vehicles_out(trips, np.arange(360, 720))
    assert out.max() == result.summary["vehicles"]
    assert out.sum() / 60 == pytest.approx(result.summary["vehicle_hours"])
    assert shortest_turn(trips) >= 0
    return trips


def of_line(result, line, *columns):
    return result.lines.filter(line=line).select(columns).rows()


@pytest.mark.slow
def test_a_shorter_span_cuts_trips_both_ways_and_their_passengers_lose():
    scenario = day(shuttle(360, 720), {"line": "R", "first": "07:30", "last": "10:00"})
    result = fleetline.evaluate(scenario)
    assert of_line(result, "R", "departures", "first", "last", "vehicle_hours") == [
        (6, "07:30", "08:45", 1.5),
        (5, "09:00", "10:00", pytest.approx(70 / 60)),
    ]
    # Those of the first hour wait for the 07:30, and nothing leaves A for those of the last two.
    assert [p["lost_paths"] for p in result.summary["periods"].values()] == pytest.approx([0, 20])
    first_hour = result.summary["losses_by_time"][0]
    assert (first_hour["losers"], first_hour["minutes_lost"]) == pytest.approx((10, 10 * (60 - 15)))
    assert result.summary["today"]["unreachable"] == 0
    trips = exported(result)
    assert starts(trips, "ABC") == [*range(450, 601, 30)]
    assert starts(trips, "CBA") == [*range(465, 601, 30)]
    assert not any(trip.is_new for trip in trips)
    assert noted(result, "span-trips-uncounted", trips=1, are_added=False)
    followed = fleetline.evaluate(scenario, simulate=True).summary
    assert followed["lost_paths"] == pytest.approx(20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("today", "span"),
    [
        ((360, 720), (450, 600)),
        ((360, 720), (360, 480)),  # It no longer runs late.
        ((420, 600), (360, 690)),
        ((360, 480), (360, 660)),  # It does not run late today.
        ((600, 720), (420, 720)),  # It does not run early today.
        ((360, 510), (300, 1500)),
    ],
)
def test_a_new_span_gives_the_figures_of_a_feed_that_has_it(today, span):
    by_hand = fleetline.evaluate(day(shuttle(*span)))
    first, last = (f"{minutes // 60}:{minutes % 60:02}" for minutes in span)
    result = fleetline.evaluate(day(shuttle(*today), {"line": "R", "first": first, "last": last}))
    for name in ("vehicles", "vehicle_hours", "vehicle_km", "wait_minutes", "unreachable"):
        assert result.summary[name] == pytest.approx(by_hand.summary[name]), name
    columns = "period", "line", "headway_min", "departures", "first", "last"
    running = result.lines.filter(pl.col("vehicles") > 0)
    assert sorted(running[columns].rows(), key=str) == sorted(
        by_hand.lines[columns].rows(), key=str
    )
    trips = exported(result)
    assert starts(trips, "ABC") == [*range(span[0], span[1] + 1, 30)]
    assert starts(trips, "CBA") == [*range(span[0] + 15, span[1], 30)]
    assert {trip.block for trip in trips if trip.route == "R"} == {"R"}


@pytest.mark.slow
def test_a_span_that_names_periods_leaves_the_others_alone():
    scenario = day(shuttle(360, 720), {"line": "R", "last": "07:00", "periods": ["early"]})
    trips = exported(fleetline.evaluate(scenario))
    assert starts(trips, "ABC") == [360, 390, 420, *range(540, 721, 30)]


@pytest.mark.slow
def test_trips_long_before_the_period_are_cut_too():
    settings = {"changes": [{"line": "R", "first": "06:00"}], "period.start": "16:00"}
    scenario = service(*shuttle(240, 1200), settings=settings | {"period.end": "17:00"})
    fleetline.evaluate(scenario).write("out", gtfs=True)
    assert starts(trips_of("out/gtfs.zip", DATE), "ABC") == [*range(360, 1201, 30)]


@pytest.mark.many_cases
@pytest.mark.parametrize("sunday", ["2025-03-23", "2025-03-30", "2025-10-26"])
def test_saturdays_night_trips_are_cut_by_saturdays_clock_when_the_clocks_change(sunday):
    trips = every(20, "ABC", first=27 * 60, last=31 * 60, service="sat")
    calendar = CALENDAR + "sat,0,0,0,0,0,1,0,20250101,20251231\n"
    settings = {"network.date": sunday, "period.start": "01:00", "period.end": "09:00"}
    settings["changes"] = [{"line": "R", "last": "29:00"}]
    result = fleetline.evaluate(service(*trips, settings=settings, calendar=calendar))
    # Those from 27:00 to 29:00 stay, of the 13 up to 31:00.
    assert of_line(result, "R", "today_departures", "departures") == [(13, 7)]


@pytest.mark.slow
def test_a_headway_holds_within_the_new_span():
    change = {"line": "R", "first": "07:00", "last": "11:00", "headway_min": 60}
    trips = exported(fleetline.evaluate(day(shuttle(360, 600), change)))
    assert starts(trips, "ABC") == [420, 480, 540, 600, 660]


@pytest.mark.slow
def test_a_headway_does_not_bring_a_line_back_outside_its_span():
    changes = {"line": "R", "last": "08:00"}, {"line": "R", "headway_min": 15}
    trips = exported(fleetline.evaluate(day(shuttle(360, 720), *changes)))
    assert starts(trips, "ABC") == [*range(360, 481, 15)]


@pytest.mark.slow
def test_a_plan_keeps_the_span_and_spends_the_hours_that_it_saves():
    settings = {
        "budget.of_today": 1,
        "fleet.vehicles": 9,
        "fleet.headways_min": [15, 30, 60],
        "costs.passenger_hour": 10,
    }
    scenario = day(shuttle(360, 720), {"line": "R", "last": "08:30"}, settings=settings)
    result = fleetline.plan(scenario)
    assert result.summary["vehicle_hours"] <= result.summary["today"]["vehicle_hours"]
    assert starts(exported(result), "ABC") == [*range(360, 511, 15)]


@pytest.mark.slow
def test_an_added_line_leaves_at_its_first_time():
    added = {"add_line": "N", "stops": ["A", "Y"], "minutes": [10], "headway_min": 30}
    result = fleetline.evaluate(day(shuttle(360, 720), added | {"first": "07:10", "last": "08:40"}))
    trips = exported(result)
    assert starts(trips, "AY") == [430, 460, 490, 520]
    assert starts(trips, "YA") == [445, 475, 505]
    assert of_line(result, "N", "departures") == [(7,), (0,)]


@pytest.mark.slow
def test_both_one_way_lines_of_a_two_way_line_get_the_span():
    trips = every(30, "ABC", block="R") + every(30, "CBA", first=375, route="T", block="R")
    result = fleetline.evaluate(day(trips, {"line": "R", "last": "10:00"}))
    assert starts(exported(result), "CBA")[-1] == 585
    assert noted(result, "span-shared", line="T", other="R")


@pytest.mark.slow
def test_branches_take_turns_in_a_longer_span():
    trips = every(60, "ABC", last=480) + every(60, "ABX", first=390, last=510)
    fleetline.evaluate(day(trips, {"line": "R", "last": "10:30"})).write("out", gtfs=True)
    trips = trips_of("out/gtfs.zip", DATE)
    assert (starts(trips, "ABC", 520), starts(trips, "ABX", 520)) == ([540, 600], [570, 630])


@pytest.mark.slow
@pytest.mark.parametrize("last", [450, 660])
def test_departures_of_frequencies_are_cut_and_copied(last):
    frequencies = FREQUENCIES + "f,06:00:00,09:01:00,1800\n"
    change = {"line": "R", "last": f"{last // 60}:{last % 60:02}"}
    scenario = day([trip("ABC", 360, id="f")], change, frequencies=frequencies)
    fleetline.evaluate(scenario).write("out", gtfs=True)
    assert starts(trips_of("out/gtfs.zip", DATE), "ABC") == [*range(360, last + 1, 30)]


def test_a_span_that_does_nothing_is_named():
    scenario = day(shuttle(360, 600), {"line": "R", "last": "10:05"})
    assert noted(fleetline.evaluate(scenario), "span-changes-nothing")


def test_a_line_with_no_headway_to_run_on_at_is_refused():
    with pytest.raises(fleetline.InputError, match=r"entry 1: line R has too few .* headway_min"):
        day([trip("ABC", 420)], {"line": "R", "last": "10:00"})


def test_first_may_not_be_after_last():
    change = {"line": "1", "first": "22:00", "last": "01:00"}
    assert "first (22:00) is after last (01:00)" in problems({"changes": [change]})
    changes = [{"line": "1", "first": "22:00"}, {"line": "1", "last": "01:00"}]
    assert "entry 2: with an earlier change" in problems({"changes": changes})


@pytest.mark.slow
def test_on_tables_a_line_runs_for_the_part_of_the_period_in_its_span():
    settings = {"period.end": "12:00", "changes": [{"line": "1", "last": "09:30"}]}
    scenario = study(settings, demand="origin,destination,trips\nA,C,40\n")
    result = fleetline.evaluate(scenario)
    summary = result.summary
    assert of_line(result, "1", "vehicles", "vehicle_hours", "departures") == [(6, 9, 9)]
    assert summary["vehicle_km"] == pytest.approx(summary["today"]["vehicle_km"] * 1.5 / 4)
    assert summary["lost_paths"] == pytest.approx(20)
    # The 12 hours of the budget buy 8 vehicles for an hour and a half.
    budget = {"budget.vehicle_hours": 12, "fleet.vehicles": 20, "costs.passenger_hour": 100}
    planned = fleetline.plan(study(settings | budget), simulate=True)
    assert of_line(planned, "1", "vehicles", "vehicle_hours") == [(8, 12)]


@pytest.mark.slow
def test_trips_that_lose_their_service_say_when():
    result = fleetline.evaluate(day(shuttle(360, 720), {"line": "R", "last": "10:00"}))
    lost_paths = [at["lost_paths"] for at in result.summary["losses_by_time"]]
    assert lost_paths == pytest.approx([0, 0, 0, 0, 10, 10])
