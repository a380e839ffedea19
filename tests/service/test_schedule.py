"""A plan's timetable, judged from the feed that it is exported as."""

import csv
import io
import tracemalloc
import zipfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

import fleetline
from fleetline.api.following import service_from_tables
from tests.support.exports import (
    blocks_of,
    by_segment,
    shortest_turn,
    smallest_gaps,
    starts,
    trips_of,
    vehicles_out,
)
from tests.support.feeds import (
    BUSES,
    DATE,
    TRANSFERS,
    both_ways,
    demand,
    every,
    in_blocks,
    service,
    trip,
)
from tests.support.studies import noted, study

RAIL = BUSES.replace(",3\n", ",1\n")
ROOMY = {"fleet.limit": 1_000, "fleet.capacity": 1_000}
TWO_HOURS = {"period.end": "10:00"}


def exported(scenario, xlsx=False, **headway):
    plan = pl.DataFrame({"line": list(headway), "headway_min": list(map(float, headway.values()))})
    result = fleetline.evaluate(scenario, plan)
    result.write("out", gtfs=True, xlsx=xlsx)
    return result, trips_of("out/gtfs.zip", DATE)


def leaving(trips, a, b, until=540):
    return np.array([t for t, _ in by_segment(trips, lambda _: "")["", a, b] if 480 <= t < until])


def test_a_line_that_is_left_alone_keeps_its_trips_and_its_blocks():
    uneven = [trip("AY", at, route="S", block="s") for at in (430, 475, 500, 515, 550)]
    _, trips = exported(service(*in_blocks(20, "ABC"), *uneven), R=10)
    assert [(t.times[0], t.block, t.is_new) for t in trips if t.route == "S"] == [
        (at, "s", False) for at in (430, 475, 500, 515, 550)
    ]


def test_a_changed_line_keeps_its_span_and_the_trips_that_begin_and_end_it():
    short = every(15, "ABC", first=490, last=565)
    result, trips = exported(service(*short, settings=TWO_HOURS), R=20)
    assert starts(trips, "ABC") == [490, 510, 530, 550, 565]
    columns = ("today_headway_min", "headway_min", "departures", "first", "last")
    assert result.lines.select(columns).row(0) == (15, 20, 5, "08:10", "09:25")


@pytest.mark.slow
def test_a_break_in_the_service_stays_one():
    peaks = [*every(20, "ABC", first=420, last=500), *every(20, "ABC", first=640, last=720)]
    _, trips = exported(service(*peaks, settings={"period": {"start": 7, "end": 12}}), R=10)
    assert starts(trips, "ABC") == [*range(420, 501, 10), *range(640, 721, 10)]


@pytest.mark.slow
@pytest.mark.parametrize("headway", [10, 30])
def test_a_one_off_trip_stays_as_it_is_and_carries_no_more(headway):
    trips = [*every(20, "ABC"), trip("ABX", 500)]
    scenario = service(*trips, settings=TWO_HOURS, tables=demand("A,X,30"))
    result, trips = exported(scenario, R=headway)
    assert starts(trips, "ABX") == [500]
    assert set(np.diff(starts(trips, "ABC", 480, 600))) == {headway}
    # Half of them come in the hour after it has left.
    assert result.summary["unreachable"] == 15
    assert result.lines["peak_load"].item() == pytest.approx(15)


def test_a_variant_that_takes_a_turn_in_the_series_goes_on_doing_so():
    trips = [trip("ABX" if at == 520 else "ABC", at) for at in range(360, 720, 20)]
    _, trips = exported(service(*trips, settings=TWO_HOURS), R=10)
    assert starts(trips, "ABX") == [520]
    assert set(np.diff(leaving(trips, "A", "B", 600))) == {10}


def test_a_new_trip_has_the_running_time_of_the_nearest_published_one():
    trips = [trip("AB", at, step=10 + 5 * (at > 530)) for at in range(360, 720, 30)]
    _, trips = exported(service(*trips, settings=TWO_HOURS), R=10)
    minutes = {t.times[0]: t.times[-1] - t.times[0] for t in trips}
    assert [minutes[at] for at in (500, 520, 530, 550)] == [10, 10, 15, 15]


def pulse(**headways):
    """Lines that come in to A at 27 past, and leave at half past."""
    ways = {"R": "AB", "S": "AY", "T": "AX"}
    return [
        trip
        for route, headway in headways.items()
        for trip in in_blocks(
            headway, ways[route], route=route, first=330, step=headway // 2 - 3, turn=3
        )
    ]


@pytest.mark.slow
@pytest.mark.parametrize("headway", [10, 15, 20, 60])
def test_new_trips_stay_in_the_pulse(headway):
    """The hourly lines meet at half past."""
    scenario = service(*pulse(R=30, S=60, T=60), settings=TWO_HOURS, tables=demand("B,Y,50"))
    _, trips = exported(scenario, R=headway)
    assert {510, 570} <= {*starts(trips, "AB")}
    assert {507, 567} <= {at + 12 for at in starts(trips, "BA")}
    assert set(np.diff(starts(trips, "AB", 480, 600))) == {headway}


@pytest.mark.slow
def test_timed_transfers_between_two_trips_hold_for_the_new_ones_that_meet():
    times = range(360, 720, 30)
    feeder = [trip("AB", at, id=f"in{at}") for at in times]
    onward = [trip("BX", at + 7, route="S", id=f"on{at}") for at in times]
    timed = TRANSFERS + "".join(f"B,B,1,,,,in{at},on{at}\n" for at in times)
    result, _ = exported(service(*feeder, *onward, transfers=timed), R=15, S=15)
    with zipfile.ZipFile("out/gtfs.zip") as feed:
        rules, calls = (
            list(csv.DictReader(io.StringIO(feed.read(f"{name}.txt").decode())))
            for name in ("transfers", "stop_times")
        )
    at_b = {call["trip_id"]: call["departure_time"] for call in calls if call["stop_id"] == "B"}
    new = [rule for rule in rules if rule["from_trip_id"].startswith("plan-")]
    assert sorted((at_b[r["from_trip_id"]], at_b[r["to_trip_id"]]) for r in new) == [
        (f"08:{minute:02}:00", f"08:{minute + 2:02}:00") for minute in (5, 20, 35, 50)
    ]
    assert not noted(result, "export-loses-transfer-rules") + noted(result, "export-loses-links")
    apart, _ = exported(service(*feeder, *onward, transfers=timed), R=20)  # None meets the 08:37.
    assert noted(apart, "export-loses-transfer-rules", rules=1)


@pytest.mark.slow
def test_lines_that_share_a_stretch_take_turns_on_it_on_whole_minutes():
    lines = [*both_ways(60, "ABC"), *both_ways(60, "ABD", route="S")]
    _, trips = exported(service(*lines, settings=ROOMY, tables=demand("A,B,100")), R=10, S=10)
    assert set(np.diff(leaving(trips, "A", "B"))) == {5}
    assert {trip.times[0] % 1 for trip in trips} == {0}


@pytest.mark.slow
def test_a_busy_change_is_short():
    lines = [*both_ways(60, "AB"), *both_ways(60, "BX", route="S")]
    _, trips = exported(service(*lines, settings=ROOMY, tables=demand("A,X,100")), R=20, S=20)
    onward, arrivals = leaving(trips, "B", "X", 600), leaving(trips, "A", "B", 525) + 5
    waits = onward[np.searchsorted(onward, arrivals)] - arrivals
    assert len(waits) >= 2
    assert waits.max() <= 1


@pytest.mark.slow
def test_the_same_input_gives_the_same_bytes():
    lines = [*both_ways(15, "ABC"), *both_ways(20, "ABD", route="S")]
    scenario = service(*lines, routes=RAIL, tables=demand("A,B,300", "D,C,40"))
    exported(scenario, R=7.3, S=11)
    first = Path("out/gtfs.zip").read_bytes()
    exported(scenario, R=7.3, S=11)
    assert Path("out/gtfs.zip").read_bytes() == first


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "least"), [({}, 1.5), ({"timetable.min_gap_min": 2}, 2)])
def test_trains_keep_apart_and_those_of_a_fixed_line_do_not_move(settings, least):
    lines = [
        *both_ways(30, "ABC"),
        *both_ways(30, "ABCD", route="S", first=310),
        *both_ways(30, "ABX", route="T", first=317),
    ]
    scenario = service(*lines, routes=RAIL, settings={"network.fixed.routes": "T"} | settings)
    result, trips = exported(scenario, R=9, S=13)
    assert min(smallest_gaps(trips).values()) >= least - 1e-3
    assert starts(trips, "ABX") == [*range(317, 798, 30)]
    assert not noted(result, "trains-too-close")


@pytest.mark.slow
def test_two_trains_at_one_time_today_are_no_licence_for_more():
    lines = [*both_ways(30, "ABC"), *both_ways(30, "ABX", route="S")]
    scenario = service(*lines, routes=RAIL, settings={"timetable.coordinate": False})
    assert min(smallest_gaps(exported(scenario, R=15, S=15)[1]).values()) >= 1.5 - 1e-3


@pytest.mark.slow
def test_an_express_does_not_overtake_a_stopping_train():
    express = every(30, "AD", first=320, last=780, step=9, route="S")
    result, trips = exported(service(*both_ways(30, "ABCD"), *express, routes=RAIL), R=15, S=20)
    down = [trip.times[[0, -1]] for trip in trips if trip.stops[0] == "A"]
    assert np.diff(down, axis=0).min() >= 1.5 - 1e-3
    assert not noted(result, "trains-too-close")


@pytest.mark.slow
def test_where_trains_cannot_keep_apart_the_segment_is_named_with_a_ceiling():
    lines = [*both_ways(30, "ABC"), *both_ways(30, "XBC", route="S", first=310)]
    result, _ = exported(
        service(*lines, routes=RAIL, settings={"timetable.min_gap_min": 4}), R=6, S=6
    )
    assert noted(result, "trains-too-close", gap_min=4)
    assert noted(result, "trains-too-close", ceiling=12)


@pytest.mark.slow
def test_a_plan_runs_no_more_trains_than_can_be_kept_apart():
    lines = [*both_ways(30, "ABC"), *both_ways(30, "XBC", route="S", first=310)]
    settings = {"timetable.min_gap_min": 4, "fleet.vehicles": 40, "fleet.headways_min": [5, 10, 30]}
    result = fleetline.plan(
        service(*lines, routes=RAIL, settings=settings, tables=demand("B,C,900"))
    )
    result.write("out", gtfs=True)
    assert min(smallest_gaps(trips_of("out/gtfs.zip", DATE)).values()) >= 4 - 1e-3
    assert (60 / result.lines["headway_min"]).sum() >= 12


def test_a_ceiling_counts_a_train_that_passes_without_stopping():
    ceiling = {"ceilings": [{"from": "B", "to": "C", "departures_per_hour": 9}]}
    lines = [*every(20, "ABCD"), *every(30, "AD", first=365, step=9, route="S")]
    used = fleetline.evaluate(service(*lines, routes=RAIL, settings=ceiling)).summary["constraints"]
    assert used[-1]["used"] == pytest.approx(3 + 2)


@pytest.mark.slow
@pytest.mark.parametrize(("today", "planned"), [(20, 7), (7, 20), (12, 11), (20, 30), (30, 23)])
def test_new_trips_join_the_old_with_no_hole_and_no_bunch(today, planned):
    _, trips = exported(service(*both_ways(today, "ABCD")), R=planned)
    for stops in ("ABCD", "DCBA"):
        gaps = np.diff(starts(trips, stops))
        assert 0.5 * min(today, planned) <= gaps.min() <= gaps.max() <= max(today, planned)
        assert np.isin(gaps, (today, planned), invert=True).sum() <= 4  # two at a join
        assert planned in gaps


@pytest.mark.slow
@pytest.mark.parametrize("planned", [(8, 13), (30, 9), (27, 29)])
def test_periods_of_a_day_join_in_the_same_way(planned):
    periods = [{"name": "a", "start": 7, "end": 9}, {"name": "b", "start": 9, "end": 11}]
    rows = {"demand": "time,origin,destination,trips\n7,A,C,9\n9,A,C,9\n"}
    day = service(*both_ways(20, "ABCD"), settings={"periods": periods}, tables=rows)
    plan = pl.DataFrame({"period": ["a", "b"], "line": "R", "headway_min": planned})
    fleetline.evaluate(day, plan).write("out", gtfs=True)
    gaps = np.diff(starts(trips_of("out/gtfs.zip", DATE), "ABCD", 430, 630))
    assert 0.5 * min(planned) <= gaps.min() <= gaps.max() <= max(planned)
    assert np.isin(gaps, planned, invert=True).sum() <= 2


@pytest.mark.slow
def test_a_line_with_no_time_to_spare_runs_on_its_round_trip_over_its_headway():
    result, trips = exported(service(*in_blocks(20, "ABCD")), R=40 / 7)
    assert result.summary["vehicles"] == vehicles_out(trips, np.arange(480, 540)).max() == 7
    assert shortest_turn(trips) >= 5 - 1e-6
    assert [result.summary["timetable"][key] for key in ("vehicles", "today_vehicles")] == [7, 2]


@pytest.mark.slow
def test_a_given_plan_is_run_as_given_and_says_how_many_vehicles_it_needs():
    scenario = service(*in_blocks(20, "ABCD"))
    plan = pl.DataFrame({"line": ["R"], "headway_min": [10], "vehicles": [3]})
    (result := fleetline.evaluate(scenario, plan)).write("out", gtfs=True)
    assert set(np.diff(starts(trips_of("out/gtfs.zip", DATE), "ABCD", 480, 540))) == {10}
    assert result.summary["constraints"] == [{"name": "fleet", "used": 4, "limit": 2}]
    assert noted(result, "plan-vehicles-differ", vehicles=(("R", 3, 4),))


@pytest.mark.slow
def test_one_block_is_one_vehicle_all_day_where_it_has_old_trips_and_new():
    _, trips = exported(service(*in_blocks(20, "ABCD")), R=13)
    blocks = blocks_of(trips).values()
    assert any({t.is_new for t in block} == {True, False} for block in blocks)
    for block in blocks:
        for before, after in pairwise(block):
            gap = after.times[0] - before.times[-1]
            assert gap >= 5 + 15 * (before.stops[-1] != after.stops[0])
    listed = pl.read_csv("out/blocks.csv")
    assert listed.n_unique("block_id") == listed.n_unique(["block_id", "vehicle"]) == len(blocks)
    assert trips_of("out/gtfs.zip", "2025-03-05")[9].block == trips_of("feed.zip", DATE)[9].block


@pytest.mark.parametrize(("interlining", "vehicles"), [(None, 2), (True, 1)])
def test_lines_share_vehicles_only_where_that_is_allowed(interlining, vehicles):
    lines = [*both_ways(60, "AB"), *both_ways(60, "AY", route="S", first=330)]
    scenario = service(*lines, settings={"timetable.interlining": interlining})
    assert fleetline.evaluate(scenario).summary["vehicles"] == vehicles


@pytest.mark.many_cases
@pytest.mark.parametrize(("interlining", "vehicles"), [(None, 1), (False, 2)])
def test_new_trips_share_vehicles_where_todays_blocks_do(interlining, vehicles):
    lines = [*both_ways(80, "AB", block="b"), *both_ways(80, "AY", route="S", first=320, block="b")]
    settings = {"timetable.interlining": interlining, "period": {"start": 7, "end": 11}}
    settings["network.layover_min"] = 5
    result, _ = exported(service(*lines, settings=settings), R=40, S=40)
    assert result.summary["vehicles"] == vehicles


STOPS = "stop,name,lat,lon\nA,Ash,50,5\nB,Birch,50.01,5\nC,Cedar,50.03,5\n"


def test_tables_keep_the_papers_count_and_say_so_where_their_timetable_takes_more():
    """Half a minute at each end is lost, since trips leave on whole minutes."""
    ways = "line,pattern,stop,minutes\n1,a,A,0\n1,a,C,14.5\n1,b,C,0\n1,b,A,15.5\n"
    scenario = study(lines="line,headway_min,layover_min\n1,10,0\n", line_stops=ways, stops=STOPS)
    result, trips = exported(scenario, **{"1": 10})
    assert set(np.diff(starts(trips, "AC"))) == set(np.diff(starts(trips, "CA"))) == {10}
    assert (result.summary["vehicles"], result.summary["timetable"]["vehicles"]) == (3, 4)
    assert noted(result, "timetable-takes-more-vehicles", vehicles=4, planned=3)


@pytest.mark.slow
def test_a_dense_line_is_blocked_in_memory_that_follows_its_trips():
    """A table of its 14,400 trips by themselves would take 1.6 GB."""
    lines, day = "line,headway_min\n1,0.1\n", {"period": {"start": 0, "end": 24}}
    scenario = study(day, lines=lines, stops=STOPS)
    result = fleetline.evaluate(scenario)
    tracemalloc.start()
    schedule = service_from_tables([result.tables[0].services.solution], len)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert schedule.vehicles == (15 + 5 + 15) * 10
    assert peak < 50e6


@pytest.mark.slow
def test_departures_are_printed_in_the_workbook():
    _, trips = exported(service(*both_ways(20, "ABCD")), xlsx=True, R=10)
    rows = list(openpyxl.load_workbook("out/results.xlsx")["departures"].values)
    assert rows[1][:7] == ("R", "Trip", "To", "Ash", "Birch", "Cedar", "Dune")
    first = next(trip for trip in trips if trip.is_new and trip.way == "0")
    clocks = [f"{time // 60:02.0f}:{time % 60:02.0f}" for time in first.times]
    assert next(row for row in rows if row[1] == "new")[2:7] == ("Dune", *clocks)


@pytest.mark.slow
def test_simulate_follows_the_timetable_that_is_exported():
    lines = [*both_ways(15, "ABC"), *both_ways(20, "ABD", route="S")]
    scenario = service(*lines, tables=demand("A,B,300", "D,C,40"))
    result, _ = exported(scenario, R=7.3, S=11)
    planned = fleetline.simulate(scenario, result).summary
    given = fleetline.simulate(scenario, timetable="out/gtfs.zip").summary
    for figure in ("journey_minutes", "refusals"):
        assert planned[figure] == pytest.approx(given[figure])
