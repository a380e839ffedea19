import zipfile

import polars as pl
import pytest

import fleetline
from tests.support.feeds import (
    DATE,
    EVERY_20,
    feed_settings,
    feed_study,
    headways,
    patterns,
    timetable,
    write_feed,
)
from tests.support.studies import study
from tests.support.validation import departures, errors

EXPORT = "out/gtfs.zip"
WITH_TRAM = timetable(*EVERY_20, ("S", 0, "CD", 490))


def export(scenario, **headway):
    plan = pl.DataFrame({"line": list(headway), "headway_min": list(headway.values())})
    fleetline.evaluate(scenario, plan).write("out", gtfs=True)


def read_back(settings=None):
    return study(feed_settings({"network.gtfs": EXPORT} | (settings or {})))


def outside_period(trips):
    return [trip for trip in trips if trip[3] <= 470 or trip[2] >= 550]


@pytest.mark.slow
@pytest.mark.parametrize(
    "files",
    [
        {},
        {
            "calendar": None,
            "calendar_dates": "service_id,date,exception_type\nweek,20250304,1\nweek,20250305,1\n",
        },
        {
            "frequencies": (
                "trip_id,start_time,end_time,headway_secs,exact_times\n"
                "t0,06:00:00,12:00:00,420,1\nt9,07:50:00,08:30:00,600,0\n"
            )
        },
    ],
)
def test_only_the_periods_trips_on_planned_lines_and_on_the_date_change(files):
    scenario = feed_study({"network.fixed.routes": "S"}, **WITH_TRAM, **files, readme="kept")
    export(scenario, R=7.5)

    assert headways(read_back()) == {"R": 7.5, "S": 60}
    before, after = (departures(feed, DATE) for feed in ("feed.zip", EXPORT))
    assert outside_period(after) == outside_period(before)
    assert after[-1] == before[-1] == ("S", "0", 490, 495)
    assert departures(EXPORT, "2025-03-05") == departures("feed.zip", "2025-03-05") == before
    assert zipfile.ZipFile(EXPORT).read("readme.txt") == b"kept"
    assert errors(EXPORT) == errors("feed.zip") == set()


@pytest.mark.slow
def test_trips_run_at_exactly_the_planned_headway():
    export(feed_study(), R=7)
    starts = pl.Series(
        [
            start
            for _, way, start, _ in departures(EXPORT, DATE)
            if way == "0" and 475 <= start < 535
        ]
    )
    assert set(starts.diff().drop_nulls()) == {7}
    assert set(starts % 1) == {0}


def test_short_turns_and_branches_keep_their_shares():
    scenario = feed_study(
        **timetable(
            *(("R", 0, stops, 480 + 9 * i) for i, stops in enumerate(("ABC", "AB", "ABC", "ABD")))
        )
    )
    export(scenario, R=5)
    assert patterns(read_back()) == pytest.approx(patterns(scenario), abs=1 / 12)  # one departure


@pytest.mark.slow
def test_a_period_after_midnight_replaces_the_previous_days_night_trips():
    night = {"period": {"start": "00:00", "end": "01:00"}}
    export(feed_study(night, **timetable(("R", 0, "ABC", 1450), ("R", 0, "ABC", 1480))), R=5)
    assert headways(read_back(night)) == {"R": 5}
    assert headways(read_back(night | {"network.date": "2025-03-05"})) == {"R": 30}


@pytest.mark.slow
def test_joined_routes_keep_their_own_trips():
    export(
        feed_study(
            {"network.join": [["R", "S"]]}, **timetable(("R", 0, "ABC", 480), ("S", 0, "CBA", 480))
        ),
        **{"R+S": 10},
    )
    assert headways(read_back()) == {"R": 10, "S": 10}


@pytest.mark.slow
def test_each_of_several_feeds_is_exported_with_its_own_ids():
    write_feed("other.zip", **timetable(("R", 0, "CD", 480)))
    demand = {"demand": "origin,destination,trips\nfeed:A,feed:C,1\n"}
    export(
        feed_study({"network.gtfs": ["feed.zip", "other.zip"]}, demand),
        **{"feed:R": 10, "other:R": 12},
    )
    assert [headways(read_back({"network.gtfs": f"out/gtfs-{i}.zip"})) for i in (1, 2)] == [
        {"R": 10},
        {"R": 12},
    ]


@pytest.mark.slow
def test_a_whole_day_gives_one_feed_with_each_periods_running_times():
    periods = [
        {"name": "early", "start": "07:00", "end": "08:00"},
        {"name": "peak", "start": "08:00", "end": "09:00"},
    ]
    files = timetable(("R", 0, "ABC", 430), ("R", 0, "ABC", 490))
    files["stop_times"] = files["stop_times"].replace("08:20:00", "08:35:00")
    day = feed_study(
        {"periods": periods},
        {"demand": "time,origin,destination,trips\n7,A,C,1\n8,A,C,1\n"},
        **files,
    )
    plan = pl.DataFrame({"period": ["early", "peak"], "line": "R", "headway_min": [30, 15]})
    fleetline.evaluate(day, plan).write("out", gtfs=True)
    minutes = {start: end - start for *_, start, end in departures(EXPORT, DATE)}
    assert [taken for start, taken in minutes.items() if 420 <= start < 480] == [10] * 2
    assert [taken for start, taken in minutes.items() if 480 <= start < 540] == [25] * 4


@pytest.mark.slow
def test_tables_with_coordinates_get_a_new_feed():
    stops = "stop,name,lat,lon\nA,Ash,50,5\nB,Birch,50.01,5\nC,Cedar,50.03,5\n"
    export(study(stops=stops, walks="from,to,minutes\nB,A,15\n"), **{"1": 12})
    assert errors(EXPORT) == set()
    again = read_back()
    assert headways(again) == {"1": 12}
    assert (again.network.patterns[0].minutes.tolist(), again.network.walks.minutes.tolist()) == (
        [10, 5],
        [15],
    )


def test_tables_without_coordinates_get_a_clear_message():
    with pytest.raises(fleetline.InputError, match=r"needs coordinates.*network\.stops"):
        export(study(), **{"1": 12})
