"""An export keeps the bytes and the meaning of all that it does not replan."""

import unicodedata
from pathlib import Path

import polars as pl
import pytest

import fleetline
from tests.support.exports import EXPORT, new_trips, raw, rows, trips_of
from tests.support.feeds import (
    BUSES,
    DATE,
    FREQUENCIES,
    MORE_STOPS,
    TRANSFERS,
    demand,
    every,
    service,
    trip,
    trip_files,
    write_feed,
)
from tests.support.studies import noted, run_json
from tests.support.validation import departures, errors


def export(scenario, headway=10):
    result = fleetline.evaluate(scenario, pl.DataFrame({"line": ["R"], "headway_min": [headway]}))
    result.write("out", gtfs=True)
    return result


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "encoding"),
    [(unicodedata.normalize("NFD", "Zürich"), "utf-8-sig"), ("Zürich", "cp1252"), ("Zü", "utf-16")],
)
def test_ids_and_untouched_rows_keep_their_bytes(name, encoding):
    files = trip_files(*every(20, ["A", name, "C"])) | {
        "stops": MORE_STOPS.replace("B,", f"{name},")
    }
    files = {role: text.replace("\n", "\r\n").encode(encoding) for role, text in files.items()}
    export(service(**files, tables=demand("A,C,9")))
    assert raw("stops") == files["stops"]
    assert raw("stop_times").startswith(files["stop_times"])
    calls = raw("stop_times").decode(encoding).splitlines()
    added = [row.split(",")[3] for row in calls if row.startswith("plan-")]
    assert set(added) == {"A", name, "C"}
    assert (
        raw("trips").decode(encoding).splitlines()[1]
        == files["trips"].decode(encoding).splitlines()[1]
    )


@pytest.mark.many_cases
@pytest.mark.parametrize("header", ["Route ID;Service ID;Trip ID", "routeId,serviceId,tripId"])
def test_a_header_keeps_its_spelling_and_its_delimiter(header):
    mark = ";" if ";" in header else ","
    files = trip_files(trip("ABC", 490, id="t")) | {"trips": f"{header}\nR{mark}week{mark}t\n"}
    export(service(**files))
    first, *others = raw("trips").decode().splitlines()
    assert first == f"{header}{mark}block_id"
    assert {row.count(mark) for row in others} == {3}
    assert len(others) > 6


@pytest.mark.slow
def test_the_other_windows_of_a_trip_keep_their_rows_names_block_and_translations():
    files = trip_files(trip("ABC", 360, id="t", block="b1"))
    files["trips"] = (
        "route_id,service_id,trip_id,block_id,trip_short_name,trip_headsign\nR,week,t,b1,101,North\n"
    )
    windows = FREQUENCIES + "t,06:00:00,10:00:00,1800\nt,20:00:00,21:00:00,3600\n"
    words = "table_name,field_name,language,translation,record_id\ntrips,trip_headsign,nl,Noord,t\n"
    export(service(**files, frequencies=windows, translations=words))
    (copy,) = (row for row in rows("trips", trip_short_name="101") if row["trip_id"] != "t")
    assert copy["block_id"] == "b1"
    spans = [(r["start_time"], r["end_time"]) for r in rows("frequencies", trip_id=copy["trip_id"])]
    assert spans == [("06:00:00", "08:00:00"), ("09:00:00", "10:00:00"), ("20:00:00", "21:00:00")]
    assert {row["record_id"] for row in rows("translations")} == {
        r["trip_id"] for r in rows("trips")
    }
    assert departures(EXPORT, "2025-03-05") == departures("feed.zip", "2025-03-05")


@pytest.mark.slow
def test_linked_trips_keep_their_links_and_share_their_days():
    parts = [
        trip("ABC", 485, id="r"),
        trip("CD", 497, route="T", id="t"),
        trip("CE", 497, route="S", id="s"),
    ]
    links = TRANSFERS + "C,C,4,,,,r,t\nC,C,4,,,,r,s\n"
    result = export(service(*parts, transfers=links, settings={"network.fixed.routes": "S"}), 20)
    trips = {row["trip_id"]: row for row in rows("trips")}
    pairs = [(trips[row["from_trip_id"]], trips[row["to_trip_id"]]) for row in rows("transfers")]
    assert all(a["service_id"] == b["service_id"] for a, b in pairs)
    assert {(a["route_id"], b["route_id"]) for a, b in pairs[2:]} == {("R", "T")}
    assert 2 * len(pairs[2:]) == len(new_trips()) >= 6
    assert [run[2:] for run in departures(EXPORT, DATE) if run[0] == "S"] == [(497, 502)]
    assert noted(result, "export-loses-links", trips=1)
    assert errors(EXPORT) <= errors("feed.zip")


@pytest.mark.slow
def test_new_trips_take_signs_access_shapes_and_on_demand_rows_from_those_they_replace():
    trips = "route_id,service_id,trip_id,trip_headsign,wheelchair_accessible,shape_id\n"
    trips += "R,week,t,North,1,s\n"
    calls = (
        "trip_id,arrival_time,departure_time,stop_id,location_group_id,stop_sequence,"
        "start_pickup_drop_off_window,end_pickup_drop_off_window\n"
        "t,08:10:00,08:10:00,A,,1,,\nt,,,,G,2,08:10:00,08:20:00\nt,08:20:00,08:21:00,B,,3,,\n"
        "t,08:30:00,08:30:00,C,,4,,\n"
    )
    export(service(trips=trips, stop_times=calls), 15)
    assert len(new_trips()) >= 4
    for run in new_trips():
        assert [run[c] for c in ("trip_headsign", "wheelchair_accessible", "shape_id")] == [
            "North",
            "1",
            "s",
        ]
        first, area, second, _ = rows("stop_times", trip_id=run["trip_id"])
        assert area["start_pickup_drop_off_window"] == first["departure_time"]
        assert (
            area["end_pickup_drop_off_window"] == second["arrival_time"] < second["departure_time"]
        )


@pytest.mark.slow
def test_lines_and_patterns_that_the_tables_cut_add_or_change_are_so_in_the_feed():
    lines = [*every(20, "ABC", way=1), *every(20, "CBA", way=0), *every(30, "CD", route="S", way=0)]
    write_feed(**trip_files(*lines), stops=MORE_STOPS, routes=BUSES)
    run_json("init", "feed.zip", "--date", DATE, "--start", "08:00", "--out", "study")

    def edit(name, more):
        path = next(Path("study").rglob(f"{name}.csv"))
        table = pl.read_csv(path, infer_schema=False)
        table = table.filter(pl.col("line") != "S") if "line" in table else table
        pl.concat([table, pl.DataFrame(more).cast(pl.String)], how="diagonal").write_csv(path)

    edit("stops", {"stop": ["Z"], "name": ["Zoo"], "lat": [50.05], "lon": [5.0]})
    edit("lines", {"line": ["N"], "headway_min": [30]})
    calls = {"line": [*"NNRR"], "pattern": ["a", "a", "short", "short"], "stop": [*"CZAB"]}
    edit("line_stops", calls | {"minutes": [0, 7, 0, 5], "share": [1.0, 1.0, 0.5, 0.5]})
    fleetline.evaluate(fleetline.load("study")).write("out", gtfs=True)

    running = [run for run in trips_of(EXPORT, DATE) if 480 <= run.times[0] < 540]
    ways = {(run.route, "".join(run.stops)): run.way for run in running}
    assert ways == {("R", "ABC"): "1", ("R", "AB"): "1", ("R", "CBA"): "0", ("N", "CZ"): "0"}
    assert ("S", "0", 600, 605) in departures(EXPORT, DATE)
    assert errors(EXPORT) == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "changed"),
    [({"days_alike": True}, [4, 5, 7]), ({"dates": ["2025-03-05", "2025-03-07"]}, [5, 7])],
)
def test_the_timetable_holds_on_the_dates_that_are_asked_for(setting, changed):
    extra = "service_id,date,exception_type\nfair,20250306,1\n"
    trips = [*every(20, "ABC"), trip("ABC", 485, service="fair")]
    export(service(*trips, calendar_dates=extra, settings={"timetable": setting}))
    for day in range(4, 9):
        before, after = (departures(feed, f"2025-03-0{day}") for feed in ("feed.zip", EXPORT))
        assert (len(after) > len(before)) == (before != after) == (day in changed)
    with pytest.raises(fleetline.InputError, match="on 2025-03-06 the planned lines do not run"):
        export(service(*trips, calendar_dates=extra, settings={"timetable.dates": "2025-03-06"}))
