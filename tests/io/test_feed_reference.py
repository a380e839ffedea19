"""New trips and routes are written as the GTFS reference means them."""

import json
import re
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

import pytest

import fleetline
from tests.support.exports import EXPORT, new_trips, raw, rows
from tests.support.feeds import (
    CALENDAR,
    DATE,
    FILES,
    TRANSFERS,
    demand,
    every,
    patterns,
    service,
    trip,
    trip_files,
)
from tests.support.studies import noted, study
from tests.support.validation import errors

FASTER = {"line": "R", "headway_min": 10}
SHORT_TURN = {"add_line": "RS", "along": "R", "from": "A", "to": "C", "headway_min": 20}
TRIPS = [*every(20, "ABCD", way=0), *every(20, "DCBA", way=1)]
FEED_INFO = (
    "feed_publisher_name,feed_publisher_url,feed_lang,feed_version\n"
    "Operator,https://example.com,en,winter\n"
)


def export(*changes, running=TRIPS, settings=None, **files):
    settings = {"changes": list(changes)} | (settings or {})
    scenario = service(*running, settings=settings, tables=demand("B,C,50"), **files)
    result = fleetline.evaluate(scenario)
    result.write("out", gtfs=True)
    return result


def with_columns(text, titles, cells):
    """A file with more columns, whose `cells` are a function of each row's own."""
    header, *lines = text.splitlines()
    body = (f"{line},{cells(line.split(','))}\n" for line in lines)
    return f"{header},{titles}\n" + "".join(body)


def detailed():
    """Trips with numbers, signs and shapes, on which B is booked by phone and is no timepoint."""
    files = trip_files(*TRIPS)
    calls = "".join(
        line.replace(",0,0\n", ",2,2\n") if ",B," in line else line
        for line in files["stop_times"].splitlines(keepends=True)
    )
    return {
        "trips": with_columns(
            files["trips"],
            "trip_short_name,trip_headsign,shape_id",
            lambda row: "101,Ash,down" if row[3] == "1" else "102,Dune,up",
        ),
        "stop_times": with_columns(
            calls, "timepoint,stop_headsign", lambda row: "0," if row[3] == "B" else "1,Fast"
        ),
        "shapes": "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n"
        "up,50,5,1\nup,50.04,5,2\ndown,50.04,5,1\ndown,50,5,2\n",
    }


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"close_stop": "D"}, SHORT_TURN])
def test_a_shortened_trip_keeps_its_shape_timepoints_and_booking_and_gets_a_new_sign(change):
    export(change, **detailed())
    signs = {(row["shape_id"], row["trip_headsign"]) for row in new_trips()}
    assert signs == {("up", "Cedar"), ("down", "Ash")}
    for new in new_trips():
        calls = rows("stop_times", trip_id=new["trip_id"])
        assert {(c["stop_id"], c["pickup_type"], c["timepoint"]) for c in calls} == {
            ("A", "0", "1"),
            ("B", "2", "0"),
            ("C", "0", "1"),
        }
    assert not errors(EXPORT)


@pytest.mark.slow
def test_a_trip_that_ends_at_its_first_visit_to_a_stop_does_not_call_there_again():
    export(SHORT_TURN | {"to": "B"}, running=[*every(20, "ABXBC", way=0), *every(20, "CBA", way=1)])
    for new in new_trips():
        stops = "".join(call["stop_id"] for call in rows("stop_times", trip_id=new["trip_id"]))
        assert stops in ("AB", "BA", "ABXB")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "translated"),
    [
        (FASTER, {("trip_headsign", ""), ("stop_headsign", "0"), ("stop_headsign", "2")}),
        ({"close_stop": "A"}, {("trip_headsign", ""), ("stop_headsign", "2")}),
        ({"close_stop": "D"}, set()),
    ],
)
def test_a_translation_is_copied_only_with_its_text(change, translated):
    outbound = [row.split(",")[2] for row, _ in TRIPS if "ABCD" in row]
    translations = "table_name,field_name,language,translation,record_id,record_sub_id\n" + "".join(
        f"trips,trip_short_name,fr,Rame,{name},\ntrips,trip_headsign,fr,Dunes,{name},\n"
        f"stop_times,stop_headsign,fr,Vite,{name},0\nstop_times,stop_headsign,fr,Vite,{name},2\n"
        for name in outbound
    )
    export(change, **detailed(), translations=translations, feed_info=FEED_INFO)
    new = [row for row in rows("translations") if row["record_id"].startswith("plan-")]
    assert {(row["field_name"], row["record_sub_id"]) for row in new} == translated
    assert not errors(EXPORT)


@pytest.mark.slow
def test_each_plan_has_a_version_of_its_own_and_an_unchanged_feed_keeps_its():
    versions = []
    for changes in ([], [FASTER], [FASTER | {"headway_min": 15}], [FASTER]):
        export(*changes, feed_info=FEED_INFO)
        versions += [row["feed_version"] for row in rows("feed_info")]
    assert versions[0] == "winter"
    assert len(set(versions)) == 3
    assert versions[1] == versions[3]


TWO_AGENCIES = {
    "agency": FILES["agency"].replace(
        "\nop,", "\nferry,Ferries,https://example.org,Europe/Paris\nop,"
    ),
    "routes": "route_id,agency_id,route_short_name,route_type,route_color\n"
    "S,ferry,S,4,0000FF\nR,op,R,700,FF0000\n",
    "networks": "network_id\nsea\ntown\n",
    "route_networks": "network_id,route_id\nsea,S\ntown,R\n",
    "fare_attributes": "fare_id,price,currency_type,payment_method,transfers,agency_id\n"
    "bus,2,EUR,0,0,op\nboat,9,EUR,0,0,ferry\n",
    "fare_rules": "fare_id,route_id\nbus,R\nboat,S\n",
}
WITH_FERRIES = [*TRIPS, *every(30, "ACE", route="S"), *every(30, "ECA", route="S", way=1)]


@pytest.mark.slow
def test_a_short_turn_has_its_parents_agency_colour_network_and_fares():
    export(SHORT_TURN, running=WITH_FERRIES, **TWO_AGENCIES)
    (route,) = rows("routes", route_id="RS")
    assert [route[c] for c in ("agency_id", "route_type", "route_color")] == ["op", "700", "FF0000"]
    assert [row["fare_id"] for row in rows("fare_rules", route_id="RS")] == ["bus"]
    assert [row["network_id"] for row in rows("route_networks", route_id="RS")] == ["town"]
    assert {row["route_id"] for row in new_trips()} == {"RS"}
    assert not errors(EXPORT)


def test_a_new_bus_line_goes_to_the_agency_that_runs_buses():
    line = {"add_line": "N", "stops": ["A", "C", "E"], "minutes": [5, 5], "headway_min": 20}
    export(line | {"mode": "bus"}, running=WITH_FERRIES, **TWO_AGENCIES)
    assert [row["agency_id"] for row in rows("routes", route_id="N")] == ["op"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("calendar", "others", "written"),
    [("cp1252", "cp1252", "cp1252"), ("utf-8", "cp1252", "utf-8"), ("utf-16", "cp1252", "utf-8")],
)
def test_all_files_have_one_encoding(calendar, others, written):
    trips = [*every(20, "ABC", service="Früh"), *every(20, "CBA", service="Früh", way=1)]
    files = {role: text.encode(others) for role, text in trip_files(*trips).items()}
    files["calendar"] = (CALENDAR + "Früh,1,1,1,1,1,0,0,20250101,20251231\n").encode(calendar)
    export(FASTER, running=trips, settings={"files.encoding": "cp1252"}, **files)
    for role in ("trips", "calendar", "calendar_dates"):
        assert "Früh-other-days-1".encode(written) in raw(role)


@pytest.mark.slow
@pytest.mark.parametrize("change", [FASTER, {"close_stop": "D"}, SHORT_TURN])
def test_a_new_night_trip_stays_on_the_service_day_of_those_around_it(change):
    night = [
        *every(20, "ABCD", first=1380, last=1620),
        *every(20, "DCBA", first=1380, last=1620, way=1),
    ]
    export(change, running=night, settings={"period.start": "00:30", "period.end": "02:00"})
    starts = [rows("stop_times", trip_id=t["trip_id"])[0]["departure_time"] for t in new_trips()]
    assert min(starts) >= "23:00:00"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sunday", "first_hour"), [("2025-03-23", 29), ("2025-03-30", 28), ("2025-10-26", 30)]
)
def test_saturdays_night_trips_move_by_an_hour_when_the_clocks_change(sunday, first_hour):
    """The trips are out from 05:00 to 06:00 on Sunday, by the clocks of Paris."""
    first = 60 * first_hour
    trips = every(20, "ABC", first=first, last=first + 60, service="sat")
    calendar = CALENDAR + "sat,0,0,0,0,0,1,0,20250101,20251231\n"
    settings = {"network.date": sunday, "period.start": "05:00", "period.end": "06:00"}
    result = export(FASTER, running=trips, calendar=calendar, settings=settings)
    assert result.lines["today_headway_min"].to_list() == [20]
    starts = [rows("stop_times", trip_id=t["trip_id"])[0]["departure_time"] for t in new_trips()]
    assert {start[:3] for start in starts} == {f"{first_hour}:"}


@pytest.mark.slow
def test_a_trip_that_runs_on_empty_to_its_depot_keeps_its_sign():
    files = detailed()
    files["stop_times"] = re.sub(r"(,D,3),0,0", r"\1,1,1", files["stop_times"])
    export(FASTER, **files)
    assert {row["trip_headsign"] for row in new_trips()} == {"Dune", "Ash"}


def linked(legs, links, kind=4, block=False):
    """Every 20 minutes, a trip on each leg so many minutes later, with `links` between legs."""
    starts = range(360, 660, 20)
    trips = [
        trip(stops, start + after, id=f"{stops}{start}", block=f"b{start}" * block)
        for start in starts
        for stops, after in legs.items()
    ]
    rules = (
        f"{a[-1]},{b[0]},{kind},,,,{a}{start},{b}{start}\n" for start in starts for a, b in links
    )
    return {"running": trips, "transfers": TRANSFERS + "".join(rules)}


def stops_by_trip():
    stops = defaultdict(str)
    for call in rows("stop_times"):
        stops[call["trip_id"]] += call["stop_id"]
    return stops


def new_links():
    ends = (row for row in rows("transfers") if row["from_trip_id"].startswith("plan-"))
    return [(row["from_trip_id"], row["to_trip_id"], row["transfer_type"]) for row in ends]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("legs", "links"),
    [
        ({"AB": 0, "BCD": 6, "BXE": 7}, [("AB", "BCD"), ("AB", "BXE")]),
        ({"YA": 0, "AB": 5, "BCD": 11, "BXE": 12}, [("YA", "AB"), ("AB", "BCD"), ("AB", "BXE")]),
        ({"AB": 0, "XB": 1, "BCD": 8}, [("AB", "BCD"), ("XB", "BCD")]),
    ],
    ids=["splits", "splits later", "joins"],
)
def test_each_new_train_has_every_portion_and_link_once(legs, links):
    export(FASTER, **linked(legs, links))
    stops = stops_by_trip()
    trips = Counter(stops[row["trip_id"]] for row in new_trips())
    trains = trips["BCD"]
    assert trains >= 4
    assert trips == dict.fromkeys(legs, trains)
    assert Counter((stops[a], stops[b]) for a, b, _ in new_links()) == dict.fromkeys(links, trains)
    assert not errors(EXPORT)


@pytest.mark.slow
def test_trips_of_one_vehicle_on_which_all_must_alight_are_not_read_back_as_one_ride():
    export(FASTER, **linked({"ABC": 0, "CDE": 12}, [("ABC", "CDE")], kind=5, block=True))
    assert {kind for *_, kind in new_links()} == {"5"}
    network = {"network.lines": None, "network.line_stops": None, "network.date": DATE}
    read_back = study(network | {"network.gtfs": EXPORT}, **demand("A,C,50"))
    assert set(patterns(read_back)) == {("R", "ABC"), ("R", "CDE")}


@pytest.mark.slow
def test_a_short_turn_over_linked_trips_has_their_shapes_and_links_on_its_own_route():
    feed = linked({"YABC": 0, "CDE": 16}, [("YABC", "CDE")])
    feed["transfers"] = feed["transfers"].replace(",4,,,,", ",4,,R,R,")
    trips = trip_files(*feed["running"])["trips"]
    shapes = "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n"
    shapes += "Y,49.98,5,1\nY,50.03,5,2\nC,50.03,5,1\nC,50.04,5,2\nC,50.04,5.03,3\n"
    export(
        SHORT_TURN | {"to": "D", "one_way": True},
        trips=with_columns(trips, "shape_id", lambda row: row[2][0]),
        shapes=shapes,
        **feed,
    )
    stops = stops_by_trip()
    assert {(stops[t["trip_id"]], t["shape_id"]) for t in new_trips()} == {
        ("ABC", "Y"),
        ("CD", "C"),
    }
    assert len(rows("transfers", from_route_id="RS", to_route_id="RS")) == len(new_trips()) / 2
    assert not errors(EXPORT)


def circle_line(step):
    """One vehicle, which sets out every 20 minutes, and whose passengers may stay aboard."""
    starts = range(360, 660, 20)
    trips = [trip("ABCEA", start, step=step, id=f"t{start}", block="b") for start in starts]
    links = "".join(f"A,A,4,,,,t{a},t{b}\n" for a, b in pairwise(starts))
    return {"running": trips, "transfers": TRANSFERS + links}


def run_in_turn():
    """Each two trips that one vehicle runs one after the other, on the plan's date."""
    first_calls = {row["trip_id"]: row["departure_time"] for row in reversed(rows("stop_times"))}
    in_turn = defaultdict(list)
    for row in sorted(rows("trips"), key=lambda row: first_calls[row["trip_id"]]):
        if "other-days" not in row["service_id"]:
            in_turn[row["block_id"]].append(row["trip_id"])
    return {pair for block in in_turn.values() for pair in pairwise(block)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "headway_min"), [(2, 10), (3, 4)], ids=["a new trip between", "other vehicles"]
)
def test_trips_that_stay_are_linked_only_if_one_vehicle_still_runs_them_in_turn(step, headway_min):
    export({"line": "R", "headway_min": headway_min, "layover_min": 1}, **circle_line(step))
    other_days = {row["trip_id"] for row in rows("trips") if "other-days" in row["service_id"]}
    links = [(row["from_trip_id"], row["to_trip_id"]) for row in rows("transfers")]
    assert sorted(link for link in links if link[0] not in other_days) == sorted(run_in_turn())
    assert ("t480", "t500") in links  # It still holds on the other days.
    assert not errors(EXPORT)


@pytest.mark.slow
def test_followed_passengers_stay_aboard_for_the_vehicles_next_lap():
    """Laps take 8 minutes and leave every 10. From E to B is 2 minutes to A, 2 there, and 2 on.
    The last four passengers catch the lap of 09:00, which stands 10 minutes longer at A."""
    change = {"line": "R", "headway_min": 10, "layover_min": 1}
    feed = circle_line(2)
    settings = {"changes": [change], "assignment.boarding_penalty_min": 30}
    scenario = service(*feed.pop("running"), settings=settings, tables=demand("E,B,60"), **feed)
    followed = fleetline.simulate(scenario).summary
    assert followed["journey_minutes"] == pytest.approx(60 * (5 + 6) + 4 * 10)
    assert followed["boardings"] == pytest.approx(60)


@pytest.mark.slow
def test_a_circle_lines_new_trips_are_linked_to_their_vehicles_next():
    result = export(FASTER, **circle_line(4))
    pairs = {pair for pair in run_in_turn() if pair[0].startswith("plan-")}
    assert len(pairs) == 3  # A second vehicle runs four trips between the published ones.
    assert {(a, b) for a, b, _ in new_links()} == pairs
    assert noted(result, "export-loses-in-seat-links", trips=1)
    assert not errors(EXPORT)


@pytest.mark.slow
def test_links_whose_type_pandas_wrote_with_a_decimal_point_carry_over_too():
    feed = circle_line(4)
    export(FASTER, **feed | {"transfers": feed["transfers"].replace(",4,", ",4.0,")})
    links = {(row["from_trip_id"], row["to_trip_id"]) for row in rows("transfers")}
    new = {pair for pair in run_in_turn() if pair[0].startswith("plan-")}
    assert len(new) == 3
    assert {link for link in links if link[0].startswith("plan-")} == new


@pytest.mark.slow
def test_no_field_has_a_line_break():
    stops = 'stop,name,lat,lon\nA,"Ash\nGrove",50,5\nB,"Birch\tLane",50.01,5\nC,Cedar,50.03,5\n'
    fleetline.evaluate(study(EXPORT_KEYS, stops=stops)).write("out", gtfs=True)
    assert {row["stop_name"] for row in rows("stops")} == {"Ash Grove", "Birch Lane", "Cedar"}
    assert not errors(EXPORT)


EXPORT_KEYS = {
    "network.stops": "stops.csv",
    "export": {"agency_name": "Op", "agency_url": "https://example.com", "timezone": "Etc/UTC"},
}


def test_a_line_is_cut_where_it_crosses_180_degrees():
    stops = "stop,lat,lon\nA,-16.8,179.97\nB,-16.8,179.99\nC,-16.84,-179.97\n"
    scenario = study({"network.stops": "stops.csv"}, stops=stops)
    fleetline.evaluate(scenario).write("out", geojson=True)
    line, segment = (
        json.loads(Path("out", file).read_text())["features"][i]["geometry"]
        for file, i in (("lines.geojson", 0), ("segments.geojson", 1))
    )
    west, east = [[179.99, -16.8], [180, -16.81]], [[-180, -16.81], [-179.97, -16.84]]
    assert segment == {"type": "MultiLineString", "coordinates": [west, east]}
    assert line["coordinates"][0][-2:] == west
    assert line["coordinates"][1] == east


@pytest.mark.slow
def test_a_train_that_loses_its_first_part_keeps_the_others_whole():
    legs = {"AB": 0, "BCD": 6, "BXE": 7}
    export({"close_stop": "A"}, **linked(legs, [("AB", "BCD"), ("AB", "BXE")]))
    stops = stops_by_trip()
    assert {stops[row["trip_id"]] for row in new_trips()} == {"BCD", "BXE"}
    assert not new_links()
    assert not errors(EXPORT)
