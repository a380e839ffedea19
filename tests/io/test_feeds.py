"""GTFS quirks, each on a feed of our own. The period is 08:00 to 09:00."""

import datetime as dt
import zipfile
from pathlib import Path

import pytest

import fleetline
from tests.support.feeds import (
    CALENDAR,
    EVERY_20,
    FILES,
    STOP_TIMES,
    STOPS,
    TRIPS,
    every,
    feed_settings,
    feed_study,
    headways,
    patterns,
    service,
    timetable,
    trip,
    trip_files,
    walks,
    write_feed,
)
from tests.support.studies import noted, study, warned
from tests.support.validation import departures

ONE_TRIP = TRIPS + "R,week,t,0\n"


def refusal(settings=None, **files):
    with pytest.raises(fleetline.InputError) as caught:
        feed_study(settings, **files)
    return str(caught.value)


def test_a_route_is_a_line_with_the_headway_of_its_busiest_segment():
    runs = [
        ("R", 0, "ABC", 480),
        ("R", 0, "AB", 490),
        ("R", 0, "ABD", 500),
        ("R", 0, "ABC", 510),
        ("R", 1, "CBA", 480),
    ]
    scenario = feed_study(**timetable(*runs))
    assert headways(scenario) == {"R": 15}
    assert patterns(scenario) == {
        ("R", "ABC"): 0.5,
        ("R", "AB"): 0.25,
        ("R", "ABD"): 0.25,
        ("R", "CBA"): 0.25,
    }
    (line,) = scenario.network.lines
    assert line.round_trip_min - line.empty_min == 15 + 0.25 * 10


def test_either_calendar_will_do_and_exceptions_count():
    dates = "service_id,date,exception_type\nweek,20250304,{}\n"
    assert headways(feed_study(calendar=None, calendar_dates=dates.format(1))) == {"R": 20}
    assert "no service on Tuesday 2025-03-04" in refusal(calendar_dates=dates.format(2))


def test_a_date_with_no_service_gets_one_that_has_some():
    message = refusal({"network.date": "2026-01-06"})
    assert "to 2025-12-31. Set network.date to a day with service, such as 2025-01-01" in message
    assert "has no trips from 15:00 to 16:00" in refusal(
        {"period": {"start": "15:00", "end": "16:00"}}
    )


def test_with_no_date_a_typical_weekday_is_picked_and_told():
    holiday = "service_id,date,exception_type\nweek,20250101,2\n"
    assert noted(
        feed_study({"network.date": None}, calendar_dates=holiday),
        "date-guessed",
        date=dt.date(2025, 1, 2),
    )


@pytest.mark.parametrize(
    ("date", "start", "end"), [("2025-03-07", "24:00", "26:00"), ("2025-03-08", "00:00", "02:00")]
)
def test_fridays_night_trips_run_on_saturday(date, start, end):
    settings = {"network.date": date, "period": {"start": start, "end": end}}
    assert headways(
        feed_study(settings, **timetable(("R", 0, "ABC", 1450), ("R", 0, "ABC", 1500)))
    ) == {"R": 60}


def test_frequencies_stand_for_departures_up_to_but_not_at_their_end():
    frequencies = (
        "trip_id,start_time,end_time,headway_secs\nt0,8:00:00,8:30:00,600\n"
        "t0,8:30:00,12:00:00,900\nt1,8:00:00,9:00:00,0\n"
    )
    scenario = feed_study(
        frequencies=frequencies, **timetable(("R", 0, "ABC", 0), ("R", 0, "AB", 490))
    )
    assert headways(scenario) == {"R": 60 / 5}
    assert noted(scenario, "feed-rows-skipped", rows=1, column="headway_secs")


def test_a_window_that_ends_before_it_starts_wraps_only_if_that_is_past_midnight():
    windows = "trip_id,start_time,end_time,headway_secs\nt0,06:00,00:30,600\nt0,19:00,18:00,60\n"
    night = {"period": {"start": "00:00", "end": "01:00"}}
    scenario = feed_study(night, frequencies=windows, **timetable(("R", 0, "ABC", 0)))
    lines = fleetline.evaluate(scenario).lines
    assert lines.select("headway_min", "departures", "last").rows() == [(10, 3, "00:20")]
    assert noted(scenario, "feed-rows-skipped", rows=1, fault="before-start")


def test_blank_times_are_filled_in_by_distance_and_rows_may_come_in_any_order():
    calls = STOP_TIMES + "t,8:09:00,8:09:00,C,30\nt,,,B,20\nt,8:00:00,8:00:00,A,4\n"
    (pattern,) = feed_study(trips=ONE_TRIP, stop_times=calls).network.patterns
    assert pattern.minutes == pytest.approx([3, 6], abs=1e-4)


@pytest.mark.many_cases
@pytest.mark.parametrize("stray", ["23:55:00", "00:01:00"])
def test_a_time_out_of_order_is_worked_out_again(stray):
    calls = f"t,00:20:00,00:20:00,A,1\nt,{stray},{stray},B,2\nt,00:29:00,00:29:00,C,3\n"
    night = {"period": {"start": "00:00", "end": "01:00"}}
    scenario = feed_study(night, trips=ONE_TRIP, stop_times=STOP_TIMES + calls)
    assert scenario.network.patterns[0].minutes == pytest.approx([3, 6], abs=1e-4)
    assert noted(scenario, "times-run-backward", trips=1)


def test_a_clock_that_jumps_back_for_good_costs_one_step_at_the_trips_pace():
    calls = "t,8:30,8:30,A,1\nt,8:33,8:33,B,2\nt,8:10,8:10,C,3\nt,8:13,8:13,D,4\n"
    (pattern,) = feed_study(trips=ONE_TRIP, stop_times=STOP_TIMES + calls).network.patterns
    assert pattern.minutes == pytest.approx([3, 6, 3], abs=1e-4)


def test_a_trip_with_no_time_at_an_end_keeps_its_timed_part():
    calls = "t,,,D,1\nt,8:00:00,8:00:00,C,2\nt,,,B,3\nt,8:09:00,8:09:00,A,4\n"
    scenario = feed_study(trips=ONE_TRIP, stop_times=STOP_TIMES + calls)
    assert patterns(scenario) == {("R", "CBA"): 1}
    assert noted(scenario, "untimed-calls-skipped", rows=1)


def test_dwell_counts_and_a_clock_that_wraps_at_midnight_goes_on():
    calls = (
        STOP_TIMES + "t,23:50:00,23:55:00,A,1\nt,23:59:00,00:01:00,B,2\nt,00:04:00,00:30:00,C,3\n"
    )
    scenario = feed_study(
        {"period": {"start": "23:00", "end": "25:00"}}, trips=ONE_TRIP, stop_times=calls
    )
    assert scenario.network.patterns[0].minutes.tolist() == [6, 3]


@pytest.mark.many_cases
@pytest.mark.parametrize("per_km", [1, 1000, 1 / 1.609344, 1 / 0.0003048, None])
def test_distances_come_in_any_unit_or_none(per_km):
    along = [f"{km * per_km:.6f}" if per_km else "" for km in (0, 1.3, 4)]
    calls = STOP_TIMES.replace("\n", ",shape_dist_traveled\n")
    calls += "".join(
        f"t,8:0{i}:00,8:0{i}:00,{stop},{i},{along[i]}\n" for i, stop in enumerate("ABC")
    )
    (pattern,) = feed_study(trips=ONE_TRIP, stop_times=calls).network.patterns
    assert pattern.km == pytest.approx([1.3, 2.7] if per_km else [1.112, 2.224], abs=1e-3)


def test_pick_up_and_drop_off_rules_hold():
    calls = STOP_TIMES.replace("\n", ",pickup_type,drop_off_type\n")
    calls += "t,8:00:00,8:00:00,A,1,2,1\nt,8:05:00,8:05:00,B,2,1,0\nt,8:10:00,8:10:00,C,3,1,3\n"
    assert (
        fleetline.evaluate(feed_study(trips=ONE_TRIP, stop_times=calls)).summary["unreachable"]
        == 12.5
    )


def test_directions_are_worked_out_where_the_feed_has_none():
    runs = [
        ("R", "", stops, 480 + i) for i, stops in enumerate(("ABCD", "ABCD", "BC", "DCBA", "DC"))
    ]
    assert headways(feed_study(**timetable(*runs))) == {"R": 20}


def test_a_loop_takes_no_false_transfer():
    scenario = feed_study(
        tables={"demand": "origin,destination,trips\nC,B,7\n"}, **timetable(("R", 0, "ABCA", 480))
    )
    assert fleetline.evaluate(scenario).summary["boardings"] == 7


def test_walks_join_near_stops_and_platforms_and_obey_transfers():
    stops = STOPS.replace("lon\n", "lon,parent_station,location_type\n").replace(
        "50.03,5", "50.03,5,P"
    )
    stops += "A2,Ash,50.001,5\nC2,Cedar,50.033,5,P\nP,Cedar,50.03,5,,1\nE,Way in,50.03,5,P,2\n"
    transfers = (
        "from_stop_id,to_stop_id,transfer_type,min_transfer_time\nA2,A,3,\n"
        "B,P,2,600\nB,C2,2,900\nB,gone,0,\n"
    )
    scenario = feed_study(stops=stops, transfers=transfers)
    expected = {
        ("A", "A2"): 111.195 / 80,
        ("C", "C2"): 333.585 / 80,
        ("C2", "C"): 333.585 / 80,
        ("B", "C"): 10,
        ("B", "C2"): 15,
    }
    assert walks(scenario) == pytest.approx(expected, abs=1e-3)
    assert noted(scenario, "feed-rows-skipped", file="feed.zip, transfers.txt", rows=1)


def test_rows_that_point_at_nothing_are_skipped_and_counted():
    scenario = feed_study(
        trips=FILES["trips"] + "gone,week,x,0\nR,gone,y,0\nR,week,empty,0\n",
        stop_times=FILES["stop_times"]
        + "gone,8:00:00,8:00:00,A,1\ngone,8:05:00,8:05:00,B,2\nt3,8:15:00,8:15:00,gone,9\n",
    )
    assert patterns(scenario) == {("R", "ABC"): 1, ("R", "CBA"): 1}
    for column, rows in {"trip_id": 2, "stop_id": 1, "route_id": 1, "service_id": 1}.items():
        assert noted(scenario, "feed-rows-skipped", column=column, rows=rows)
    assert noted(scenario, "untimed-trips-skipped", trips=1)


@pytest.mark.parametrize("feed", ["nested.zip", "folder", "folder/inner"])
def test_a_feed_may_be_a_folder_or_lie_in_one(feed):
    with zipfile.ZipFile(write_feed("nested.zip", "inner/"), "a") as archive:
        archive.extractall("folder")
        archive.writestr("__MACOSX/inner/._stop_times.txt", "\0")
    assert headways(study(feed_settings({"network.gtfs": feed}))) == {"R": 20}


@pytest.mark.slow
def test_an_archive_is_never_unpacked_by_its_own_paths(tmp_path):
    with zipfile.ZipFile(write_feed(), "a") as archive:
        archive.writestr("../escaped.txt", "x")
    fleetline.plan(study(feed_settings())).write("out", gtfs=True)
    assert not list(tmp_path.parent.glob("escaped.txt"))
    assert "../escaped.txt" not in zipfile.ZipFile("out/gtfs.zip").namelist()


def test_an_archive_that_unpacks_beyond_reason_is_refused():
    assert "past the limit" in refusal(shapes=b" " * 101_000_000)


def test_what_is_no_feed_is_refused():
    assert "feed.zip has no stops.txt" in refusal(stops=None)
    assert "feed.zip, stop_times.txt, row 2, column arrival_time" in refusal(
        trips=ONE_TRIP, stop_times=STOP_TIMES + "t,soon,,A,1\n"
    )
    Path("feed.zip").write_text("<html>")
    with pytest.raises(fleetline.InputError, match="not a zip"):
        study(feed_settings())


def test_several_feeds_make_one_network_with_walks_between_them():
    stops = "stop_id,stop_name,stop_lat,stop_lon\nA,Far,51,5\nX,Cedar,50.0301,5\n"
    write_feed(
        "rail.zip",
        stops=stops,
        calendar=CALENDAR + "week,1,1,1,1,1,1,1,20250301,20250331\n",
        **timetable(("R", 0, "XA", 480)),
    )
    scenario = feed_study(
        {"network.gtfs": ["feed.zip", "rail.zip"]},
        {"demand": "origin,destination,trips\nfeed:A,rail:A,3\n"},
    )
    assert headways(scenario) == {"feed:R": 20, "rail:R": 60}
    assert fleetline.evaluate(scenario).summary["boardings"] == 6


WITH_TRAM = timetable(*EVERY_20, ("S", 0, "CD", 490))


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "picks", [{"routes": "S"}, {"modes": ["tram"]}, {"modes": [0]}, {"agencies": "Trams"}]
)
def test_routes_are_left_out_or_fixed_by_id_mode_or_agency(picks):
    files = WITH_TRAM | {
        "agency": FILES["agency"] + "t,Trams,,\n",
        "routes": FILES["routes"].replace("S,op", "S,t"),
    }
    assert headways(feed_study({"network.exclude": picks}, **files)) == {"R": 20}
    assert [line.fixed for line in feed_study({"network.fixed": picks}, **files).network.lines] == [
        False,
        True,
    ]


def test_a_lines_table_overrides_the_feed_cell_by_cell():
    scenario = feed_study(
        {"network.lines": "lines.csv"},
        {"lines": "route_id,capacity,headway_min\nS,200,\nR,,12\n"},
        **WITH_TRAM,
    )
    assert [(line.capacity, line.headway_min) for line in scenario.network.lines] == [
        (40, 12),
        (200, 60),
    ]


def test_capacities_that_nobody_gave_are_guessed_by_mode_and_told():
    assert noted(
        feed_study({"fleet": None}, **WITH_TRAM),
        "capacities-guessed",
        guesses=(("bus", 70), ("tram", 200)),
    )


def test_two_routes_that_mirror_each_other_are_pointed_out_and_can_share_vehicles():
    files = timetable(
        ("R", 0, "ABC", 480), ("R", 0, "ABC", 510), ("S", 0, "CBA", 480), ("S", 0, "CBA", 510)
    )
    apart, joined = feed_study(**files), feed_study({"network.join": [["R", "S"]]}, **files)
    assert warned(apart, 'network.join = [["R", "S"]]')
    assert headways(joined) == {"R+S": 30}
    assert (apart.given_plan.vehicles.sum(), joined.given_plan.vehicles.sum()) == (2, 1)


@pytest.mark.slow
def test_a_second_feeds_clock_is_brought_to_the_first_ones_and_back_in_an_export():
    agency = FILES["agency"].replace("Europe/Paris", "Europe/Helsinki")
    stops = "stop_id,stop_name,stop_lat,stop_lon\nP,Pier,51,5\nQ,Quay,51.1,5\n"
    later = [trip("PQ", 500, route="S"), *every(15, "PQ", first=545, last=590, route="S")]
    write_feed("east.zip", agency=agency, stops=stops, **trip_files(*later))
    scenario = service(*every(20, "ABC"), settings={"network.gtfs": ["feed.zip", "east.zip"]})
    assert headways(scenario) == {"east:S": 15, "feed:R": 20}
    fleetline.evaluate(scenario).write("out", gtfs=True)
    assert [t[2] for t in departures("out/gtfs-2.zip", "2025-03-04")] == [500, 545, 560, 575, 590]


def test_each_shape_has_its_own_unit_of_distance():
    calls = STOP_TIMES.replace("\n", ",shape_dist_traveled\n")
    for name, per_km in (("t", 1), ("u", 1000), ("v", 1 / 1.609344)):
        for i, (stop, km) in enumerate(zip("ABC", (0, 1.3, 4), strict=True)):
            calls += f"{name},8:{ord(name) - 100 + i},,{stop},{i},{km * per_km}\n"
    trips = "route_id,service_id,trip_id\nR,week,t\nS,week,u\nT,week,v\n"
    km = service(trips=trips, stop_times=calls).network.segments.km
    assert km == pytest.approx([1.3, 2.7] * 3)


FLEX = (
    "trip_id,location_group_id,stop_sequence,start_pickup_drop_off_window\nt,G,1,7:00\nt,G,2,7:00\n"
)


def test_on_demand_rows_are_passed_over_with_a_true_warning():
    files = trip_files(*every(20, "ABC"), ("S,week,t,,\n", ""))
    files["stop_times"] = files["stop_times"].replace("_off_type\n", "_off_type,location_id\n")
    files["stop_times"] += "t,,,,1,2,1,zone\nt,,,,2,1,2,zone\n"
    scenario = service(**files)
    assert headways(scenario) == {"R": 20}
    assert scenario.warnings == (
        "feed.zip, stop_times.txt: passed over 2 rows of on-demand service, which has no headway.",
    )


def test_a_feed_of_on_demand_service_is_passed_over_unless_it_is_the_only_one():
    write_feed("flex.zip", trips="route_id,service_id,trip_id\nR,week,t\n", stop_times=FLEX)
    scenario = service(*every(20, "ABC"), settings={"network.gtfs": ["flex.zip", "feed.zip"]})
    assert headways(scenario) == {"R": 20}
    assert noted(scenario, "on-demand-feed", feed="flex.zip")
    fleetline.evaluate(scenario).write("out", gtfs=True)
    with pytest.raises(fleetline.InputError, match="only on-demand service"):
        service(settings={"network.gtfs": "flex.zip"})


def test_codes_that_pandas_wrote_with_a_decimal_point_keep_their_meaning():
    scenario = feed_study(
        routes="route_id,route_type\nR,0.0\n",
        stops="stop_id,location_type\nA,0.0\nB,\nC,0.0\nD,0.0\ndoor,2.0\n",
        trips=TRIPS + "R,week,t,1.0\n",
        stop_times=STOP_TIMES.replace("\n", ",pickup_type,drop_off_type\n")
        + "t,08:00:00,08:00:00,A,1,,\nt,08:05:00,08:05:00,B,2,1.0,\n"
        + "t,08:10:00,08:10:00,C,3,,1.0\nt,08:15:00,08:15:00,D,4,,\n",
        frequencies="trip_id,start_time,end_time,headway_secs,exact_times\n"
        "t,07:00:00,10:00:00,600.0,1.0\n",
    )
    network = scenario.network
    (pattern,) = network.patterns
    assert (network.lines[0].mode, pattern.direction) == ("tram", "1")
    assert network.places.id == tuple("ABCD")
    assert pattern.pickup.tolist() == [True, False, True, True]
    assert pattern.drop_off.tolist() == [True, True, False, True]
    assert scenario.published.timetable.trips.is_exact.all()
