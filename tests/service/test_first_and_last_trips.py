"""Whoever has a journey in the timetable has a path in the model, at the ends of a service too."""

from itertools import pairwise

import pytest

import fleetline
from tests.support.feeds import clock, every, service, trip
from tests.support.seeded_feeds import ragged_runs, trips_of_runs
from tests.support.studies import noted, trips

MORNING = {"period": {"start": "07:00", "end": "11:00"}}
TIMED = "origin,destination,trips,time\n"
PAIRS = "origin,destination,trips\n"
COUNTS = "line,direction,stop,boardings,alightings\n"


def evaluated(runs, rows, **settings):
    tables = {"demand": TIMED + rows}
    return fleetline.evaluate(service(*runs, settings=MORNING | settings, tables=tables))


def day(runs, demand, *edges):
    periods = [
        {"name": f"from {start}", "start": start, "end": end} for start, end in pairwise(edges)
    ]
    settings = {"period": None, "periods": periods, "demand.days": 1}
    return service(*runs, settings=settings, tables={"demand": demand})


@pytest.mark.many_cases
@pytest.mark.parametrize(("first", "wait"), [(490, 40), (540, 90), (550, 100)])
def test_those_who_come_before_the_first_bus_wait_for_it(first, wait):
    result = evaluated(every(20, "ABC", first=first, last=800), "A,C,30,07:00-08:00\n")
    assert result.summary["unreachable"] == 0
    assert result.summary["wait_minutes"] == pytest.approx(30 * wait)
    assert result.lines["peak_load"].item() == pytest.approx(30)
    assert result.summary["unserved"] == pytest.approx(30 - 20)


def test_a_shorter_headway_does_not_bring_the_first_bus_sooner():
    changes = [{"line": "R", "headway_min": 10}]
    runs = every(20, "ABC", first=550, last=800)
    result = evaluated(runs, "A,C,10,07:00-08:00\n", changes=changes)
    assert result.summary["wait_minutes"] == pytest.approx(10 * 100)


def test_the_bus_that_is_awaited_may_leave_after_the_period():
    result = evaluated([trip("ABC", 650, step=20)], "B,C,10,10:00-11:00\n")
    assert result.summary["wait_minutes"] == pytest.approx(10 * 40)
    assert not noted(result, "departures-differ")


@pytest.mark.slow
def test_a_later_branch_does_not_shorten_the_wait_on_the_trunk():
    runs = [*every(20, "ABC", last=800), trip("ABX", 615)]
    assert evaluated(runs, "A,B,10,07:00-08:00\n").summary["wait_minutes"] == pytest.approx(100)
    # They ride to B, and wait there for the 10:20.
    summary = evaluated(runs, "A,X,10,07:00-08:00\n").summary
    assert (summary["boardings"], summary["wait_minutes"]) == pytest.approx((20, 10 * (10 + 170)))


@pytest.mark.many_cases
@pytest.mark.parametrize("edges", [(15, 19), (15, 18), (15, 18, 21), (12, 15, 16, 18, 21)])
def test_the_riders_of_a_last_bus_on_the_hour_come_before_it(edges):
    other = every(60, "DE", first=600, last=1400, route="S")
    loaded = day([*every(30, "ABC", first=900, last=1080), *other], PAIRS + "A,C,70\n", *edges)
    summary = fleetline.evaluate(loaded, simulate=True).summary
    assert (summary["trips"], summary["boardings"]) == pytest.approx((70, 70))
    assert summary["simulation"]["unreachable"] == 0


@pytest.mark.slow
def test_counts_follow_their_own_stop_and_direction():
    """Buses leave B for C at 07:50 and 08:50, and for A at 09:50 and 10:50."""
    out = every(60, "ABC", first=410, last=470, step=60, way=0)
    back = every(60, "CBA", first=530, last=590, step=60, way=1)
    loaded = day([*out, *back], COUNTS + "R,0,B,20,0\nR,0,C,0,20\n", 7, 11)
    assert trips(loaded.periods["from 7"]) == {(0, "B", "C"): 10, (1, "B", "C"): 10}


def reached(runs, origin, minute):
    """The stops that someone can reach, with five minutes to spare at each boarding."""
    at = {origin: minute}
    for _ in range(7):
        for _, stops, times in runs:
            is_aboard = False
            for stop, time in zip(stops, times, strict=True):
                if is_aboard:
                    at[stop] = min(at.get(stop, time), time)
                is_aboard |= at.get(stop, time) + 5 <= time
    return sorted(at.keys() - {origin})


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(12))
def test_whoever_is_followed_to_a_journey_has_a_path(seed):
    runs = ragged_runs(seed)
    slice_min = (60, 30, 20)[seed % 3]
    rows = "".join(
        f"{origin},{destination},0.01,{clock(start)[:5]}-{clock(start + 1)[:5]}\n"
        for start in range(420, 660, slice_min)
        for origin in "ABCDEXY"
        for destination in reached([run for run in runs if run[2][0] < 1020], origin, start)
    )
    settings = {"period": MORNING["period"] | {"slice_min": slice_min}}
    scenario = service(*trips_of_runs(runs), settings=settings, tables={"demand": TIMED + rows})
    summary = fleetline.evaluate(scenario, simulate=True).summary
    assert summary["trips"] > 0
    assert (summary["simulation"]["unreachable"], summary["unreachable"]) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_days_counts_all_have_a_path_and_each_is_in_one_period(seed):
    runs = [run for run in ragged_runs(seed) if run[0] == "S"]
    all_day = every(30, "YA", first=0, last=1410, route="T")
    demand = "line,stop,boardings,alightings\nS,X,60,0\nS,C,30,20\nS,E,0,70\n"
    loaded = day([*trips_of_runs(runs), *all_day], demand, 0, 8, 9, 12, 24)
    summary = fleetline.evaluate(loaded).summary
    assert (summary["trips"], summary["boardings"]) == pytest.approx((90, 90))
