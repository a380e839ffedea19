"""A headway is what a waiting passenger sees. The period is 08:00 to 09:00 unless a test says."""

from unittest.mock import ANY

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fleetline
from tests.support.exports import EXPORT, starts, trips_of
from tests.support.feeds import (
    BUSES,
    CALENDAR,
    DATE,
    FILES,
    FREQUENCIES,
    MORE_STOPS,
    TRANSFERS,
    clock,
    demand,
    every,
    feed_settings,
    headways,
    in_blocks,
    patterns,
    service,
    trip,
)
from tests.support.studies import noted, study

TWO_SERVICES = FILES["calendar"] + "again,1,1,1,1,1,0,0,20250101,20251231\n"


def period(start, minutes):
    return {"period": {"start": clock(start), "end": clock(start + minutes)}}


def waits(scenario):
    summary = fleetline.evaluate(scenario).summary
    return summary["wait_minutes"] / summary["trips"], summary["boardings"] / summary["trips"]


@pytest.mark.many_cases
@pytest.mark.parametrize("headway", [7.5, 21, 45, 90])
@pytest.mark.parametrize(("start", "minutes"), [(480, 120), (487, 50), (500, 15)])
@pytest.mark.parametrize("step", [2, 70])
def test_a_steady_service_reads_as_its_headway(headway, start, minutes, step):
    trips = every(headway, "ABC", first=100, last=900, step=step)
    assert headways(service(*trips, settings=period(start, minutes))) == pytest.approx(
        {"R": headway}
    )


def test_a_headway_that_is_rounded_to_whole_minutes_reads_as_its_mean():
    trips = [trip("ABC", round(400 + 7.5 * i + 0.1)) for i in range(30)]
    assert headways(service(*trips)) == {"R": 7.5}


def test_running_times_that_drift_do_not_shorten_the_headway():
    trips = [trip("ABC", 420 + 15 * i, step=[40 - 2 * i, 5]) for i in range(12)]
    assert headways(service(*trips)) == {"R": 15}


def test_an_uneven_service_reads_as_its_count():
    assert headways(service(*(trip("ABC", start) for start in (485, 490, 520, 900)))) == {"R": 20}


@pytest.mark.many_cases
@pytest.mark.parametrize(("seconds", "end"), [(600, "09:00"), (1260, "08:59"), (2700, "09:00")])
def test_a_window_that_covers_the_period_reads_as_its_own_headway(seconds, end):
    windows = f"{FREQUENCIES}t,06:00,08:00,120\nt,08:00,{end},{seconds}\n"
    scenario = service(trip("ABC", 0, step=30, id="t"), frequencies=windows)
    assert headways(scenario) == pytest.approx({"R": seconds / 60})


def test_a_road_that_both_directions_take_one_way_does_not_halve_the_headway():
    assert headways(service(*every(30, "ABXCD"), *every(30, "DEBXA", first=370))) == {"R": 30}


def test_a_trip_at_the_periods_edge_serves_the_stops_that_it_leaves_in_the_period():
    trips = [*every(20, "AB"), trip("YABCD", 422, step=20)]
    scenario = service(*trips, tables=demand("C,D,5", "A,C,7"))
    assert set(patterns(scenario)) == {("R", "AB"), ("R", "YABCD")}
    result = fleetline.evaluate(scenario)
    assert result.summary["unreachable"] == 7
    assert result.lines["peak_load"].item() == 5


def test_a_loaded_segment_whose_departures_are_off_is_named():
    # Trips take ever longer, so fewer leave Birch in the hour than Ash.
    trips = [trip("ABC", at, step=[5 + max(at - 470, 0), 5]) for at in range(360, 660, 10)]
    assert noted(
        fleetline.evaluate(service(*trips, tables=demand("B,C,5"))),
        "departures-differ",
        segments=((ANY, "R", "Birch", "Cedar", ANY, ANY, ANY),),
    )
    assert not noted(
        fleetline.evaluate(service(*trips, tables=demand("A,B,5"))), "departures-differ"
    )


def test_depot_runs_are_no_service():
    empty = [trip("YAB", 485, ride=False), trip("YA", 490, ride=False, route="S")]
    scenario = service(*every(30, "ABC"), *empty)
    assert (headways(scenario), patterns(scenario)) == ({"R": 30}, {("R", "ABC"): 1})


@pytest.mark.parametrize("stops", ["ABBC", "ABXBC"])
def test_a_vehicle_that_calls_twice_is_one_departure(stops):
    scenario = service(*every(30, stops, step=2), tables=demand("B,C,10"))
    assert waits(scenario) == pytest.approx((15, 1))


def test_so_it_is_in_tables_too_and_the_first_call_still_serves_the_spur():
    rows = "".join(f"1,p,{stop},{2 * bool(i)}\n" for i, stop in enumerate("ABXBC"))
    scenario = study(line_stops=f"line,pattern,stop,minutes\n{rows}", **demand("B,C,10", "B,X,10"))
    summary = fleetline.evaluate(scenario).summary
    assert (summary["wait_minutes"], summary["ride_minutes"]) == pytest.approx((20 * 5, 20 * 2))


def test_a_vehicle_that_comes_by_twice_does_not_halve_the_headway():
    assert headways(service(*every(30, "ABXABC"))) == {"R": 30}


@pytest.mark.many_cases
@pytest.mark.parametrize("other", ["R", "S"])
@pytest.mark.parametrize("journey", ["A,C,10", "A,D,10", "B,E,10"])
def test_two_portions_that_run_coupled_are_one_departure(other, journey):
    trains = [*every(30, "ABCD"), *every(30, "ABCE", route=other)]
    scenario = service(*trains, tables=demand(journey), routes=BUSES.replace(",3", ",2"))
    assert set(headways(scenario).values()) == {30}
    assert waits(scenario) == pytest.approx((15, 1))


def test_a_line_that_is_read_again_does_not_join_another_lines_train():
    def portions(route, first):
        return [t for ends in ("ABCD", "ABCE") for t in every(30, ends, first=first, route=route)]

    both = [*portions("R", 360), *portions("S", 375)]
    later = {"line": "S", "last": "10:00"}
    scenario = service(*both, tables=demand("A,C,10"), settings={"changes": [later]})
    assert waits(scenario) == pytest.approx((7.5, 1))


def test_buses_of_two_routes_that_leave_together_are_two_vehicles():
    scenario = service(*every(30, "ABCD"), *every(30, "ABCE", route="S"))
    assert not any(any(pattern.coupled) for pattern in scenario.network.patterns)


@pytest.mark.parametrize("copy", [{"service": "again"}, {"route": "S"}])
def test_identical_trips_count_once_with_a_warning(copy):
    scenario = service(*every(20, "ABC"), *every(20, "ABC", **copy), calendar=TWO_SERVICES)
    assert headways(scenario) == {"R": 20}
    assert noted(scenario, "feed-repeats-trips", trips=3)


PLATFORMS = (
    "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\n"
    "A,Ash,50.00,5,,\nB,Birch,50.01,5,1,\nC,Cedar,50.03,5,,\n"
    "1,Birch 1,50.01,5,0,B\n2,Birch 2,50.01,5,0,B\n"
)


@pytest.mark.slow
def test_a_copy_at_another_platform_counts_once_and_leaves_the_export_with_its_trip():
    trips = [*every(20, "A1C"), *every(20, "A2C", route="S")]
    files = {"stops": PLATFORMS, "tables": demand("A,C,10")}
    scenario = service(*trips, **files)
    assert headways(scenario) == {"R": 20}
    assert noted(scenario, "feed-repeats-trips", trips=3)
    scenario = service(*trips, **files, settings={"changes": [{"line": "R", "last": "08:20"}]})
    fleetline.evaluate(scenario).write("out", gtfs=True)
    exported = trips_of(EXPORT, DATE)
    assert starts(exported, "A1C", 480) == starts(exported, "A2C", 480) == [480, 500]


@pytest.mark.many_cases
@pytest.mark.parametrize("days", ["week", "again"])
@pytest.mark.parametrize("comes_back", [False, True])
def test_a_relief_bus_in_its_own_block_is_a_second_trip(days, comes_back):
    relief = [trip("ABC", 480, id="out", block="relief", service=days)]
    relief += [trip("CBA", 492, id="back", block="relief", service=days)] * comes_back
    scenario = service(*in_blocks(30, "ABC"), *relief, calendar=TWO_SERVICES)
    summary = fleetline.evaluate(scenario).summary
    # One bus makes four trips of ten minutes in the hour.
    assert summary["running_hours"] == pytest.approx((5 + comes_back) / 6)
    assert summary["vehicles"] == 2
    assert not noted(scenario, "feed-repeats-trips")


@pytest.mark.parametrize("is_blocked_anew", [False, True])
def test_a_copy_of_the_timetable_in_other_blocks_is_no_relief(is_blocked_anew):
    copies = [
        trip(stops, at + later, id=f"{stops}{at}", block=f"copy{at}", service="again")
        if is_blocked_anew
        else trip(stops, at + later, id=f"{stops}{at}", block="copy")
        for at in range(300, 781, 30)
        for stops, later in (("ABC", 0), ("CBA", 15))
    ]
    scenario = service(*in_blocks(30, "ABC"), *copies, calendar=TWO_SERVICES)
    assert headways(scenario) == {"R": 30}
    assert noted(scenario, "feed-repeats-trips", trips=4)


@pytest.mark.slow
@pytest.mark.parametrize("headway", [10, 20, 30])
def test_no_copy_reads_as_a_relief_bus_after_its_line_is_blocked_again(headway):
    trips = [*in_blocks(15, "ABC"), *in_blocks(15, "ABC", service="again")]
    change = {"changes": [{"line": "R", "headway_min": headway}]}
    scenario = service(*trips, calendar=TWO_SERVICES, settings=change)
    fleetline.evaluate(scenario).write("out", gtfs=True)
    again = study(feed_settings({"network.gtfs": EXPORT})).published.timetable
    departures = list(zip(again.first_stop, again.trips.start_s, strict=True))
    assert len(set(departures)) == len(departures)


def halves(*, second="R", kind=4, blocks=False, stand=4):
    starts = range(360, 660, 20)
    block = [{"block": start} if blocks else {} for start in starts]
    trips = [
        trip("AB", s, id=f"a{s}", **in_block) for s, in_block in zip(starts, block, strict=True)
    ]
    trips += [
        trip("BCD", s + 5 + stand, id=f"b{s}", route=second, **in_block)
        for s, in_block in zip(starts, block, strict=True)
    ]
    links = "".join(f",,{kind},,,,a{start},b{start}\n" for start in starts if kind)
    return trips, {"transfers": TRANSFERS + links, "tables": demand("A,D,10")}


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("how", "boardings"),
    [
        ({}, 1),
        ({"second": "S"}, 1),
        ({"kind": None, "blocks": True}, 1),
        ({"kind": None, "stand": 0}, 1),
        ({"kind": None}, 2),
        ({"kind": 5, "blocks": True}, 2),
    ],
)
def test_trips_are_one_ride_where_passengers_stay_in_their_seats(how, boardings):
    trips, files = halves(**how)
    scenario = service(*trips, **files)
    assert headways(scenario) == {"R": 20}
    assert waits(scenario) == pytest.approx((10 * boardings, boardings))


def test_a_ride_does_not_run_from_a_planned_line_onto_a_fixed_one():
    trips, files = halves(second="S")
    scenario = service(*trips, settings={"network.fixed.routes": "S"}, **files)
    assert headways(scenario) == {"R": 20, "S": 20}
    assert noted(scenario, "in-seat-link-to-fixed-line")


def test_a_vehicle_that_is_linked_all_day_still_makes_one_trip_at_a_time():
    trips = [trip(("ABC", "CBA")[i % 2], 360 + 15 * i, id=f"t{i}") for i in range(20)]
    links = "".join(f",,4,,,,t{i},t{i + 1}\n" for i in range(19))
    assert patterns(service(*trips, transfers=TRANSFERS + links)) == {
        ("R", "ABC"): 1,
        ("R", "CBA"): 1,
    }


def typical_day(calendar, *trips, **files):
    scenario = service(
        *trips, settings={"network.date": None}, calendar=CALENDAR + calendar, **files
    )
    return scenario.settings.network.date.isoformat(), headways(scenario)


def test_the_typical_day_is_not_one_on_which_two_timetables_overlap():
    calendar = "week,1,1,1,1,1,0,0,20250101,20250401\nnew,1,1,1,1,1,0,0,20250401,20250430\n"
    trips = [*every(20, "ABC"), *every(20, "ABC", first=365, service="new")]
    assert typical_day(calendar, *trips) == ("2025-01-01", {"R": 20})


def test_nor_is_it_a_closure_with_replacement_buses():
    days = [f"2025010{day}" for day in (1, 2, 7, 8)]
    dates = "".join(f"week,{day},2\nworks,{day},1\n" for day in days)
    trips = [*every(30, "ABC"), *every(5, "ABC", route="S", service="works")]
    assert typical_day(
        "week,1,1,1,1,1,0,0,20250101,20250331\n",
        *trips,
        calendar_dates="service_id,date,exception_type\n" + dates,
    ) == ("2025-01-09", {"R": 30})


def test_nor_a_day_with_only_a_stray_service_that_outlasts_the_timetable():
    calendar = "week,1,1,1,1,1,0,0,20250301,20250331\nstray,1,1,1,1,1,0,0,20250101,20301231\n"
    trips = [*every(20, "ABC"), trip("CD", 490, route="S", service="stray")]
    assert typical_day(calendar, *trips) == ("2025-03-04", {"R": 20, "S": 60})


@st.composite
def one_service_written_somehow(draw):
    """A line both ways with a short turn, and the files and the period of one way to write it."""
    headway, step = draw(st.sampled_from([6, 10, 21, 35])), draw(st.integers(2, 25))
    split = draw(st.sampled_from(["whole", "linked", "in a block", "by times"]))
    labels = draw(st.sampled_from(["01", "10", "00", ("", ""), ("0", "")]))
    as_windows = split in ("whole", "by times") and draw(st.booleans())
    copy = draw(st.sampled_from([None, {"service": "again"}, {"route": "S"}]))
    workings = [("ABCD", 0, 0, 2), ("ABC", 0, 1, 2), ("DCBA", 1, 0.3, 1)]
    trips, links, windows = [], TRANSFERS, FREQUENCIES
    for stops, way, offset, multiple in workings:
        first, gap = 120 + round(offset * headway), multiple * headway
        cut = split != "whole" and len(stops) == 4
        parts = [(stops[:3], 0), (stops[2:], 2 * step)] if cut else [(stops, 0)]
        for start in [first] if as_windows else range(first, 1000, gap):
            for number, more in enumerate([{}, copy] if copy else [{}]):
                name = f"{stops}{start}-{number}"
                block = name * (split == "in a block" and cut)
                for part, later in parts:
                    options = {"step": step, "way": labels[way], "block": block} | more
                    trips.append(trip(part, start + later, id=f"{name}+{later}", **options))
                    span = f"{clock(start + later)},{clock(1000 + later)}"
                    windows += f"{name}+{later},{span},{gap * 60}\n" * as_windows
                links += f",,4,,,,{name}+0,{name}+{2 * step}\n" * (split == "linked" and cut)
    files = {"transfers": links, "frequencies": windows, "calendar": TWO_SERVICES}
    when = period(draw(st.integers(420, 600)), draw(st.sampled_from([45, 60, 120, 200])))
    return headway, step, draw(st.permutations(trips[:8])) + trips[8:], files, when


@pytest.mark.slow
@settings(max_examples=60)
@given(one_service_written_somehow())
def test_one_service_written_in_many_ways_gives_the_same_lines(written):
    headway, step, trips, files, when = written
    scenario = service(*trips, settings=when, stops=MORE_STOPS, **files)
    (line,) = scenario.network.lines
    assert line.headway_min == pytest.approx(headway)
    assert patterns(scenario) == pytest.approx(
        {("R", "ABCD"): 0.5, ("R", "ABC"): 0.5, ("R", "DCBA"): 1}
    )
    # Half of the vehicles end at C, and run one stop empty to D.
    assert line.round_trip_min == pytest.approx(5.5 * step + 2 * 5 + 0.5 * step)
