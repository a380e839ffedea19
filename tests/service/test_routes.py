"""Extending, cutting back and diverting a line, new stops, and their journeys."""

import math
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fleetline
from tests.support import validation
from tests.support.exports import EXPORT, rows, shortest_turn, starts, trips_of, vehicles_out
from tests.support.feeds import (
    BUSES,
    DATE,
    MORE_STOPS,
    both_ways,
    every,
    feed_study,
    in_blocks,
    service,
    trip,
    trip_files,
)
from tests.support.studies import kinds, noted, study

MORNING = {"period": {"start": "07:00", "end": "12:00"}, "fleet.limit": 99, "fleet.capacity": 99}
DEMAND = "origin,destination,trips\nA,C,60\nB,C,20\nC,A,30\n"
# It lies 1.112 km north of D, and twice that from C.
HOSPITAL = {"add_stop": "H", "name": "Hospital", "lat": 50.05, "lon": 5}
KM_A_HUNDREDTH = 6_371 * math.radians(0.01)


def with_detour(km):
    return 0.4 + 1.3 * (km - 0.4)


def scenario(trips, *changes, settings=None, demand=DEMAND, **files):
    settings = MORNING | {"changes": list(changes)} | (settings or {})
    return service(*trips, settings=settings, tables={"demand": demand}, **files)


def changed(trips, *changes, **options):
    result = fleetline.evaluate(scenario(trips, *changes, **options))
    result.write("out", gtfs=True, force=True)
    assert validation.errors(EXPORT) == validation.errors("feed.zip")
    return result, trips_of(EXPORT, DATE)


def runs(trips, route="R"):
    """Each pattern's minutes from its start."""
    return {
        ("".join(each.stops), tuple(time - each.times[0] for time in each.times))
        for each in trips
        if each.route == route
    }


@pytest.mark.slow
def test_an_extension_keeps_the_times_at_todays_stops_in_both_directions():
    extension = {"line": "R", "extend_to": ["D", "H"], "minutes": [2, 4]}
    _, trips = changed(in_blocks(30, "ABC"), HOSPITAL, extension)
    assert runs(trips) == {("ABCDH", (0, 5, 10, 12, 16)), ("HDCBA", (0, 4, 6, 11, 16))}
    assert starts(trips, "ABCDH") == list(range(300, 781, 30))
    assert starts(trips, "HDCBA") == list(range(315 - 6, 796 - 6, 30))
    assert rows("stops", stop_id="H")[0]["stop_name"] == "Hospital"
    notice = Path("out/notice.html").read_text()
    assert "Trips end at Hospital instead of at Cedar." in notice
    assert "Trips start at Hospital instead of at Cedar." in notice
    assert "no longer" not in notice


@pytest.mark.slow
@pytest.mark.parametrize(("minutes", "vehicles"), [(5, 1), (6, 2)])
def test_an_extension_uses_up_spare_layover_and_then_says_that_it_takes_a_bus(minutes, vehicles):
    """The bus stands 15 minutes at each end, of which it needs 5."""
    today = in_blocks(50, "ABC", turn=15)
    result, trips = changed(today, {"line": "R", "extend_to": "D", "minutes": minutes})
    assert (result.summary["today"]["vehicles"], result.summary["vehicles"]) == (1, vehicles)
    assert max(vehicles_out(trips, np.arange(420, 720))) == vehicles
    assert shortest_turn(trips) >= 5
    assert ("route-takes-vehicles" in kinds(result.summary)) == (vehicles == 2)
    assert result.lines["round_trip_min"].item() == 50 + 2 * minutes


@pytest.mark.slow
def test_a_slight_diversion_keeps_the_operators_blocks_and_so_saves_no_bus():
    """Two buses stand 20 minutes at each end. With less layover, one could run the line."""
    via = {"line": "R", "from": "A", "to": "B", "via": ["X"], "minutes": [3, 3]}
    result, trips = changed(in_blocks(30, "ABC", turn=20), via)
    assert {each.block for each in trips} == {"R0", "R1"}
    assert result.summary["vehicle_hours"] == result.summary["today"]["vehicle_hours"] == 10


@pytest.mark.slow
def test_a_cut_frees_a_bus_once_the_rest_can_keep_their_layover():
    result, trips = changed(
        in_blocks(20, "ABCD"), {"line": "R", "cut_back_to": "B", "instead_of": "D"}
    )
    assert (result.summary["today"]["vehicles"], result.summary["vehicles"]) == (2, 1)
    assert shortest_turn(trips) == 5


@pytest.mark.slow
def test_a_later_edit_takes_no_bus_for_the_layover_that_an_extension_has_used_up():
    extension = {"line": "R", "extend_to": "D", "minutes": 5}
    shift = {"line": "R", "shift_min": 3}
    result, trips = changed(in_blocks(50, "ABC", turn=15), extension, shift)
    assert (result.summary["vehicles"], starts(trips, "ABCD")[0]) == (1, 303)


@pytest.mark.slow
def test_the_nearer_end_is_extended_unless_the_change_names_one():
    _, trips = changed(in_blocks(30, "ABC"), {"line": "R", "extend_to": "Y", "minutes": 3})
    assert {stops for stops, _ in runs(trips)} == {"YABC", "CBAY"}
    _, trips = changed(in_blocks(30, "ABC"), {"line": "R", "extend_to": "Y", "from": "C"})
    assert {stops for stops, _ in runs(trips)} == {"ABCY", "YCBA"}


@pytest.mark.slow
def test_a_short_trips_end_is_not_taken_for_the_lines():
    today = [*both_ways(30, "ABC"), trip("AB", 433)]
    _, trips = changed(today, {"line": "R", "extend_to": "X"})
    assert {stops for stops, _ in runs(trips)} == {"XABC", "CBAX", "XAB"}


@pytest.mark.slow
def test_a_loop_is_extended_at_both_of_its_ends():
    _, trips = changed(
        every(30, "ABXA"),
        {"line": "R", "extend_to": "Y", "minutes": 4},
        demand="origin,destination,trips\nA,B,9\n",
    )
    assert runs(trips) == {("YABXAY", (0, 4, 9, 14, 19, 23))}


@pytest.mark.slow
def test_away_from_other_lines_a_bus_keeps_its_own_speed_over_a_detour():
    """It takes 10 minutes for three hundredths of a degree, and the hospital is two further."""
    result, trips = changed(in_blocks(30, "ABC"), HOSPITAL, {"line": "R", "extend_to": "H"})
    km = with_detour(2 * KM_A_HUNDREDTH)
    minutes = round(km * 10 / (3 * KM_A_HUNDREDTH))
    assert ("ABCH", (0, 5, 10, 10 + minutes)) in runs(trips)
    assert noted(result, "running-times-estimated", estimated_km=2 * km, detour=1.3)
    assert {row["timepoint"] for row in rows("stop_times", stop_id="H")} == {"0"}


@pytest.mark.slow
def test_along_another_line_a_bus_takes_that_lines_time_at_that_hour():
    other = [
        *every(30, "CD", route="S", last=530, step=3),
        *every(30, "CD", route="S", first=540, last=840, step=8),
    ]
    result, trips = changed([*in_blocks(30, "ABC"), *other], {"line": "R", "extend_to": "D"})
    taken = {
        each.times[0]: each.times[-1] - each.times[-2] for each in trips if each.stops[0] == "A"
    }
    assert (taken[420], taken[660]) == (3, 8)
    assert "running-times-estimated" not in kinds(result.summary)


def with_shapes(trips):
    """Line S goes from C round by the east to D. The corners lie 0.01 degrees east."""
    shapes = {
        "R0": [(50, 5), (50.03, 5)],
        "R1": [(50.03, 5), (50, 5)],
        "S": [(50.03, 5), (50.03, 5.01), (50.04, 5.01), (50.04, 5)],
    }
    points = (
        f"{n},{lat},{lon},{i}\n" for n, way in shapes.items() for i, (lat, lon) in enumerate(way)
    )
    signed = (f"{row.strip()},{row[0]}{row.split(',')[3]},Old sign\n" for row, _ in trips)
    return {
        "shapes": "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n" + "".join(points),
        "trips": "route_id,service_id,trip_id,direction_id,block_id,shape_id,trip_headsign\n"
        + "".join(signed),
    }


@pytest.mark.slow
def test_a_new_stop_on_another_lines_street_is_reached_along_its_shape():
    """The stop is half way along line S, which takes 12 minutes."""
    today = [*in_blocks(30, "ABC"), *every(30, "CD", route="S", step=12)]
    stop = HOSPITAL | {"lat": 50.035, "lon": 5.01}
    settings = MORNING | {"changes": [stop, {"line": "R", "extend_to": "H"}]}
    files = trip_files(*today) | with_shapes(today)
    result = fleetline.evaluate(
        feed_study(settings, {"demand": DEMAND}, stops=MORE_STOPS, routes=BUSES, **files)
    )
    result.write("out", gtfs=True)
    assert runs(trips_of(EXPORT, DATE)) == {("ABCH", (0, 5, 10, 16)), ("HCBA", (0, 6, 11, 16))}
    assert "running-times-estimated" not in kinds(result.summary)
    assert validation.errors(EXPORT) == validation.errors("feed.zip")

    out, back = (
        next(r for r in rows("trips", route_id="R", direction_id=way) if "plan" in r["trip_id"])
        for way in "01"
    )
    assert (out["trip_headsign"], back["trip_headsign"]) == ("Hospital", "Old sign")
    way = [
        (float(r["shape_pt_lat"]), float(r["shape_pt_lon"]))
        for r in rows("shapes", shape_id=out["shape_id"])
    ]
    assert way[0] == (50, 5)
    assert way[-1] == pytest.approx((50.035, 5.01), abs=2e-4)
    assert (50.03, 5.01) in way
    assert all(a[0] == b[0] or a[1] == b[1] for a, b in pairwise(way))


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("cut", "left", "first_back"),
    [
        ({"cut_back_to": "C"}, "ABC", 325),
        ({"cut_back_to": "B", "instead_of": "D"}, "AB", 330),
        ({"cut_back_to": "Cedar", "instead_of": "A"}, "CD", 320),
    ],
)
def test_a_cut_keeps_the_times_at_the_stops_that_are_left(cut, left, first_back):
    _, trips = changed(in_blocks(20, "ABCD"), {"line": "R", **cut})
    assert {stops for stops, _ in runs(trips)} == {left, left[::-1]}
    assert starts(trips, left[::-1])[0] == first_back


@pytest.mark.slow
def test_a_cut_leaves_other_branches_alone_and_takes_the_trips_that_run_only_beyond_it():
    today = [*both_ways(60, "ABCD"), *both_ways(60, "ABX", first=330), trip("CD", 500)]
    _, trips = changed(today, {"line": "R", "cut_back_to": "B", "instead_of": "D"})
    assert {stops for stops, _ in runs(trips)} == {"AB", "BA", "ABX", "XBA"}


@pytest.mark.slow
def test_a_trip_that_runs_out_and_back_is_cut_in_its_middle():
    _, trips = changed(every(30, "ABCDCBA"), {"line": "R", "cut_back_to": "C", "instead_of": "D"})
    assert runs(trips) == {("ABCBA", (0, 5, 10, 15, 20))}


@pytest.mark.slow
@pytest.mark.parametrize(("walk_m", "lost"), [(1_200, 0), (1_000, 40)])
def test_the_passengers_of_a_stop_that_is_cut_off_walk_to_the_next_if_it_is_near(walk_m, lost):
    cut = {"line": "R", "cut_back_to": "C", "walk_m": walk_m}
    result, _ = changed(in_blocks(20, "ABCD"), cut, demand="origin,destination,trips\nA,D,40\n")
    assert result.summary["lost_paths"] == pytest.approx(lost)
    walk_min = 1_000 * KM_A_HUNDREDTH / 80
    assert result.summary["walk_minutes"] == pytest.approx((40 - lost) * walk_min, rel=1e-3)


@pytest.mark.slow
def test_a_diversion_holds_both_ways_and_delays_only_the_rest_of_a_trip():
    via = {"line": "R", "from": "A", "to": "C", "via": ["X"], "minutes": [6, 7]}
    result, trips = changed(in_blocks(20, "ABCD"), via)
    assert runs(trips) == {("AXCD", (0, 6, 13, 18)), ("DCXA", (0, 5, 12, 18))}
    assert (starts(trips, "AXCD")[0], starts(trips, "DCXA")[0]) == (300, 320)
    assert result.summary["lost_paths"] == pytest.approx(20)
    assert set(result.trip_changes["change"]) == {"rerouted"}


@pytest.mark.slow
def test_the_rest_of_a_loop_is_not_taken_for_the_way_back():
    via = {"line": "R", "from": "A", "to": "C", "via": ["Y"]}
    _, trips = changed(every(30, "ABCEXA"), via)
    assert {stops for stops, _ in runs(trips)} == {"AYCEXA"}


@pytest.mark.slow
def test_each_direction_takes_the_stop_on_its_own_side_of_the_street():
    stops = "stop_id,stop_name,stop_lat,stop_lon\n" + "".join(
        f"{stop},{stop},{lat},{lon}\n"
        for stop, lat, lon in zip(
            "ABCNSD",
            (50, 50.01, 50.03, 50.035, 50.035, 50.04),
            (5, 5, 5, 5.0001, 4.9999, 5),
            strict=True,
        )
    )
    other = [*every(30, "CND", route="S"), *every(30, "DSC", route="S")]
    for named in "NS":
        _, trips = changed(
            [*in_blocks(30, "ABC"), *other], {"line": "R", "extend_to": [named, "D"]}, stops=stops
        )
        assert {stops for stops, _ in runs(trips)} == {"ABCND", "DSCBA"}


@pytest.mark.slow
def test_bands_and_spans_follow_the_new_route_wherever_they_are_listed():
    band = {"line": "R", "between": ["09:00", "11:00"], "headway_min": 15}
    named = {"remove_trips": ["RABC330week"]}
    changes = (
        band,
        {"line": "R", "extend_to": "D", "minutes": 2},
        {"line": "R", "last": "14:00"},
        named,
    )
    _, trips = changed(in_blocks(30, "ABC"), *changes)
    assert {stops for stops, _ in runs(trips)} == {"ABCD", "DCBA"}
    assert starts(trips, "ABCD") == [
        300,
        *range(360, 540, 30),
        *range(540, 660, 15),
        *range(660, 841, 30),
    ]


@pytest.mark.slow
def test_a_route_can_change_in_some_periods_only():
    periods = [
        {"name": "early", "start": "07:00", "end": "09:00"},
        {"name": "late", "start": "09:00", "end": "11:00"},
    ]
    extension = {"line": "R", "extend_to": "D", "minutes": 2, "periods": ["late"]}
    _, trips = changed(
        in_blocks(30, "ABC"),
        extension,
        settings={"period": None, "periods": periods},
        demand="time,origin,destination,trips\n9,A,C,5\n",
    )
    assert starts(trips, "ABCD") == [540, 570, 600, 630]


@pytest.mark.slow
@pytest.mark.parametrize("follow", [False, True])
def test_added_journeys_are_new_riders_once_a_line_reaches_them(follow):
    """C is the nearest stop with demand. Of its arrivals, three in four come from A."""
    journeys = {"add_demand": 200, "at": "H"}
    settings = {"simulation.follow": follow}
    today = in_blocks(30, "ABC")
    result, _ = changed(
        today, HOSPITAL, journeys, {"line": "R", "extend_to": "H"}, settings=settings
    )
    summary = result.summary
    assert (summary["today"]["trips"], summary["trips"]) == pytest.approx((110, 310))
    assert (summary["riders_change"], summary["riders_assumed"]) == pytest.approx((200, 200))
    legs = result.legs.group_by("from", "to").agg(pl.sum("trips")).rows()
    new = {ends[0] + ends[1]: ends[2] for ends in legs if "H" in ends}
    assert new == pytest.approx({"AH": 75, "BH": 25, "HA": 100})
    assert noted(result, "demand-added", journeys=200)

    alone, _ = changed(today, HOSPITAL, journeys, settings=settings)
    assert (alone.summary["riders_change"], alone.summary["unreachable"]) == pytest.approx((0, 200))
    assert "new-stops-unserved" in kinds(alone.summary)


@pytest.mark.slow
@pytest.mark.parametrize("follow", [False, True])
def test_added_journeys_that_have_a_path_today_are_no_new_riders(follow):
    journeys = {"add_demand": 50, "at": "B", "like": "A"}
    result, _ = changed(in_blocks(30, "ABC"), journeys, settings={"simulation.follow": follow})
    summary = result.summary
    assert summary["trips"] == pytest.approx(160)
    assert (summary["riders_change"], summary["winners"], summary["losers"]) == pytest.approx(
        (0, 0, 0)
    )


@pytest.mark.slow
def test_added_journeys_are_shared_by_the_periods_and_go_both_ways():
    periods = [
        {"name": "early", "start": "07:00", "end": "08:00"},
        {"name": "late", "start": "08:00", "end": "09:00"},
    ]
    changes = HOSPITAL, {"line": "R", "extend_to": "H"}, {"add_demand": 80, "at": "H", "like": "C"}
    demand = "time,origin,destination,trips\n7,A,C,30\n8,A,C,10\n"
    result, _ = changed(
        in_blocks(30, "ABC"), *changes, settings={"period": None, "periods": periods}, demand=demand
    )
    legs = result.legs.group_by("period", "from", "to").agg(pl.sum("trips"))
    new = {row[:3]: row[3] for row in legs.rows() if "H" in row}
    assert new == pytest.approx(
        {
            ("early", "A", "H"): 30,
            ("early", "H", "A"): 30,
            ("late", "A", "H"): 10,
            ("late", "H", "A"): 10,
        }
    )


@pytest.mark.slow
def test_a_new_stop_that_no_line_serves_changes_nothing():
    between = HOSPITAL | {"lat": 50.02}
    result, _ = changed(in_blocks(30, "ABC"), between, settings={"network.walk_radius_m": 1_200})
    summary = result.summary
    assert summary["perceived_minutes"] == summary["today"]["perceived_minutes"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["search", "timetable"])
def test_a_plan_runs_the_new_route_and_reads_back(method):
    changes = (
        HOSPITAL,
        {"line": "R", "extend_to": "H", "minutes": 2},
        {"add_demand": 200, "at": "H"},
    )
    settings = {
        "planning.method": method,
        "budget.of_today": 1,
        "fleet.vehicles": 4,
        "costs.passenger_hour": 10,
    }
    given = scenario(in_blocks(10, "ABC"), *changes, settings=settings)
    result = fleetline.plan(given)
    result.write("out", gtfs=True)
    assert {stops for stops, _ in runs(trips_of(EXPORT, DATE))} == {"ABCH", "HCBA"}
    assert result.summary["vehicle_hours"] <= result.summary["today"]["vehicle_hours"] + 1e-6
    again = fleetline.evaluate(given, plan="out/lines.csv").summary
    assert again["perceived_minutes"] == pytest.approx(result.summary["perceived_minutes"])


@pytest.mark.slow
def test_the_export_read_as_a_proposal_gives_the_same_figures():
    changes = HOSPITAL, {"line": "R", "extend_to": "H"}, {"add_demand": 200, "at": "H"}
    given = scenario(in_blocks(30, "ABC"), *changes, settings={"simulation.follow": True})
    result = fleetline.evaluate(given)
    result.write("out", gtfs=True)
    again = fleetline.evaluate(given, timetable=EXPORT).summary
    for key in ("vehicles", "vehicle_hours", "trips", "riders_change", "perceived_minutes"):
        assert again[key] == pytest.approx(result.summary[key]), key


def test_a_line_from_tables_takes_a_new_route_and_a_longer_cycle():
    tables = {
        "lines": "line,headway_min,round_trip_min\n1,10,40\n",
        "line_stops": "line,pattern,stop,minutes\n1,o,A,0\n1,o,B,15\n1,b,B,0\n1,b,A,15\n",
        "demand": "origin,destination,trips\nA,B,10\n",
    }
    changes = [
        {"add_stop": "H"},
        {"line": "1", "extend_to": "H", "from": "B", "minutes": 4},
        {"add_demand": 6, "at": "H", "like": "B"},
    ]
    result = fleetline.evaluate(study({"changes": changes}, **tables))
    assert result.lines.select("round_trip_min", "vehicles").row(0) == (48, 5)
    assert result.summary["ride_minutes"] == pytest.approx(10 * 15 + 6 * 19)
    assert noted(result, "route-takes-vehicles", vehicles=1)


@pytest.mark.slow
def test_a_new_line_needs_no_minutes_and_runs_on_whole_ones():
    line = {"add_line": "N", "stops": ["B", "X", "E"], "headway_min": 7.5}
    _, trips = changed(in_blocks(30, "ABC"), line)
    east_km, on_km = map(with_detour, (0.7146, math.hypot(2 * 0.7143, 3 * KM_A_HUNDREDTH)))
    minutes = [round(km * 10 / (3 * KM_A_HUNDREDTH)) for km in (0, east_km, east_km + on_km)]
    assert ("BXE", tuple(minutes)) in runs(trips, "N")
    assert all(time % 1 == 0 for each in trips for time in each.times)
    assert {b - a for a, b in pairwise(starts(trips, "BXE"))} == {7, 8}


@pytest.mark.slow
def test_a_short_turn_runs_only_while_its_parent_does():
    today = [
        *every(20, "ABC", first=480, last=600, step=4.3),
        *every(20, "CBA", first=490, last=610, step=4.3),
    ]
    turn = {"add_line": "RS", "along": "R", "from": "A", "to": "B", "headway_min": 10}
    _, trips = changed(today, turn)
    times = [time for each in trips if each.route == "RS" for time in each.times[:1]]
    assert 480 <= min(times) < 490
    assert 604 < max(times) <= 614.3
    assert all(time % 1 == 0 for each in trips if each.route == "RS" for time in each.times)
    _, trips = changed(today, turn | {"last": "11:00"})
    assert (starts(trips, "AB")[0], starts(trips, "AB")[-1]) == (480, 660)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"line": "R", "extend_to": "Q"}, "there is no stop 'Q'"),
        ({"line": "R", "extend_to": "C"}, "to the same stop"),
        ({"line": "R", "extend_to": "D", "from": "B"}, "Its termini are"),
        ({"line": "R", "extend_to": "D", "minutes": [1, 2]}, "2 numbers for 1 new segment"),
        ({"line": "R", "cut_back_to": "D"}, "does not call at 'D'"),
        ({"line": "R", "cut_back_to": "C"}, "ends at 'Cedar' already"),
        ({"line": "R", "cut_back_to": "A", "instead_of": "C"}, "nothing of line R would be left"),
        ({"line": "R", "via": ["X"]}, "via needs from and to"),
        ({"line": "R", "via": ["X"], "extend_to": "D"}, "just one of"),
        ({"line": "Z", "extend_to": "D"}, "there is no line 'Z'"),
        ({"add_stop": "A", "lat": 50, "lon": 5}, "there is a stop 'A' already"),
        ({"add_stop": "H", "lat": 5, "lon": 50}, "not swapped"),
        ({"add_stop": "H"}, "Give lat and lon"),
        ({"add_demand": 5}, "where the journeys start"),
        ({"add_demand": 5, "at": "A", "like": "D"}, "no journey starts or ends at 'D'"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused_with_its_entry(change, words):
    with pytest.raises(fleetline.InputError, match=words) as refusal:
        scenario(in_blocks(30, "ABC"), change)
    assert re.search(r"entry 1|changes\.1", str(refusal.value))
