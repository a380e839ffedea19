"""The four tables of TIDES that count riders, and times that have a zone or pass midnight."""

import datetime as dt

import polars as pl
import pytest

import fleetline
from tests.support.feeds import DATE, both_ways, clock, every, service
from tests.support.studies import noted, study, trips

NEXT_DATE = "2025-03-05"
NIGHT = {"period.start": "23:00", "period.end": "25:00"}
NIGHT_TRIPS = both_ways(30, "ABC", first=1200)
FARES = "transaction_id,service_date,event_timestamp,fare_action,stop_id,num_riders\n"
VISITS = (
    "service_date,trip_id_performed,trip_stop_sequence,stop_id,actual_departure_time,boarding_1,"
    "alighting_1,schedule_relationship\n"
)


def read(demand, settings=None, runs=None):
    """The feed is in Paris, an hour ahead of UTC. Buses leave A at 08:00, 08:20 and 08:40."""
    return service(*runs or every(20, "ABC"), settings=settings, tables={"demand": demand})


def fares(*rows):
    return FARES + "".join(f"{n},{DATE},{row}\n" for n, row in enumerate(rows))


def test_only_those_who_enter_board_and_a_transaction_may_be_for_several():
    actions = (
        "Enter,A,3",
        "Enter,A,NA",
        "Transfer entrance,C,2",
        "Purchase,A,9",
        "Add,NA,",
        "Exit,C,1",
    )
    rows = fares(*(f"{DATE}T08:10:00+01:00,{action}" for action in actions))
    scenario = read(rows, runs=both_ways(20, "ABC"))
    assert scenario.demand.trips == pytest.approx(6, rel=0.01)
    assert noted(scenario, "events-counted", boardings=6, others=("Purchase", "Add"))


def test_where_riders_tap_out_their_exits_say_where_they_go():
    actions = ("Enter,A,10", "Exit,B,9", "Exit,C,1")
    scenario = read(fares(*(f"{DATE}T08:10:07,{action}" for action in actions)))
    assert trips(scenario) == {(0, "A", "B"): 9, (0, "A", "C"): 1}


def test_an_action_that_the_standard_lacks_is_refused_by_row():
    with pytest.raises(fleetline.InputError, match="row 3, column fare_action: 'Tap' is no event"):
        read(fares(f"{DATE}T08:10:07,Enter,A,1", f"{DATE}T08:10:09,Tap,A,1"))


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "stamp",
    [
        f"{DATE}T07:30:11Z",
        f"{DATE} 07:30:11.250 UTC",
        f"{DATE}T07:30:11+00:00",
        f"{DATE}T02:30:11-05:00",
        f"{DATE}T13:00:11+0530",
        "2025-03-03T23:30:11-08",
        f"{DATE}T08:30:11",
    ],
)
def test_a_time_with_a_zone_is_read_by_the_feeds_clock(stamp):
    journeys = f"origin,destination,timestamp\nA,C,{stamp}\n"
    assert trips(read(journeys, {"demand.date": DATE})) == {(0, "A", "C"): 1}


def test_summer_time_counts_and_a_frames_zone_is_kept():
    stamps = [dt.datetime(2025, 7, 1, hour, 30, 11, tzinfo=dt.UTC) for hour in (6, 7)]
    journeys = pl.DataFrame({"origin": ["A", "B"], "destination": "C", "timestamp": stamps})
    journeys.write_parquet("journeys.parquet")
    assert trips(read("", {"demand.file": "journeys.parquet"})) == {(0, "A", "C"): 1}


def test_tables_take_their_zone_from_the_settings_and_say_if_they_have_none():
    journeys = f"origin,destination,timestamp\nA,C,{DATE}T13:30:11Z\n"
    zoned = study({"export.timezone": "America/New_York"}, demand=journeys)
    assert trips(zoned) == {(0, "A", "C"): 1}
    assert study(demand=journeys).likely_mistakes[0].kind == "utc-times"


@pytest.mark.many_cases
@pytest.mark.parametrize("settings", [{}, {"demand.date": DATE}, {"demand.mean": True}])
def test_taps_after_midnight_belong_to_their_service_date(settings):
    rows = f"{DATE}T23:10:07+01:00,Enter,A,2", f"{NEXT_DATE}T00:10:07+01:00,Enter,C,3"
    scenario = read(fares(*rows), NIGHT | settings, NIGHT_TRIPS)
    assert scenario.demand.trips == pytest.approx(5, rel=0.01)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("service_date,service_departure_time", "{calendar},{clock}"),
        ("service_date,service_departure_time", "{service},{clock}"),
        ("service_date", "{calendar}"),
        ("service_date,actual_departure_time", "{service},{calendar}T{clock}+01:00"),
        ("actual_departure_time", "{calendar}T{clock}"),
    ],
)
def test_a_trip_over_midnight_is_one_trip_however_it_is_dated(titles, cells):
    rows = f"trip_id,stop_id,stop_sequence,boardings,alightings,{titles}\n"
    for day, riders in ((4, 10), (5, 30)):
        for call, counts in enumerate((f"{riders},0", "0,0", f"0,{riders}")):
            later, minute = divmod(1435 + 5 * call, 1440)
            dates = {"service": f"2025-03-0{day}", "calendar": f"2025-03-0{day + later}"}
            when = cells.format(**dates, clock=clock(minute))
            rows += f"RABC1435week,{'ABC'[call]},{call},{counts},{when}\n"
    scenario = read(
        rows, NIGHT | {"period.slice_min": 120}, every(60, "ABC", first=1435, last=1435)
    )
    assert trips(scenario) == {(0, "A", "C"): 20}


def visits(start, riders, said="Scheduled"):
    counts = f"{riders},0", "0,0", f"0,{riders}"
    return "".join(
        f"{DATE},RABC{start}week,{i + 1},{stop},"
        f"{'NA' if stop == 'C' else f'{DATE}T{clock(start + 5 * i)}+01:00'},{counts[i]},{said}\n"
        for i, stop in enumerate("ABC")
    )


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("said", "riders"), [("Scheduled", 40), ("Missing", 60), ("Skipped", 40), ("Canceled", 40)]
)
def test_a_visit_with_missing_data_is_no_zero(said, riders):
    rows = VISITS + visits(480, 30) + visits(500, 0, said) + visits(520, 10)
    assert trips(read(rows)) == {(0, "A", "C"): riders}


def test_a_trip_all_of_whose_stops_were_skipped_stands_for_no_other():
    rows = VISITS + visits(480, 30) + visits(500, 0, "Skipped")
    assert trips(read(rows)) == {(0, "A", "C"): 60}


def test_only_the_events_of_passengers_count_and_trips_with_none_are_told():
    events = [
        (480, "1,A,Door opened,"),
        (480, "1,A,Passenger boarded,9"),
        (480, "1,A,Passenger boarded,"),
        (480, "1,A,Individual bike boarded,2"),
        (480, "2,B,Passenger alighted,10"),
        (500, "1,A,Vehicle departed stop,"),
        (500, "3,C,Vehicle arrived at stop,"),
    ]
    titles = "trip_stop_sequence,stop_id,event_type,event_count"
    rows = f"service_date,event_timestamp,trip_id_performed,{titles}\n" + "".join(
        f"{DATE},{DATE}T{clock(start)}+01:00,RABC{start}week,{event}\n" for start, event in events
    )
    scenario = read(rows)
    assert trips(scenario) == {(0, "A", "B"): 10}
    assert noted(scenario, "trips-without-events", seen=2, ran=3)


ACTIVITIES = "service_date,stop_id,time_period_start,time_period_end,total_entries,total_exits\n"


def test_a_stations_activities_last_from_their_start_to_their_end():
    band = f"{DATE}T05:00:00Z,{DATE}T07:59:59Z"  # three hours, of which the last is the period
    scenario = read(ACTIVITIES + f"{DATE},A,{band},90,0\n{DATE},C,{band},0,90\n")
    assert trips(scenario) == {(0, "A", "C"): 30}


@pytest.mark.slow
def test_a_whole_days_activities_follow_the_service_and_not_the_clock():
    day = f"{DATE}T00:00:00,{NEXT_DATE}T00:00:00"
    rows = ACTIVITIES + f"{DATE},A,{day},160,0\n{DATE},C,{day},0,160\n"
    for settings in ({}, {"demand.days": 1}):
        assert trips(read(rows, settings)) == {(0, "A", "C"): 30}  # 3 of 16 buses
