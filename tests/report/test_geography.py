"""Shapes, stations and names, as GeoJSON and in the workbook."""

import json
from pathlib import Path

import openpyxl
import pytest

import fleetline
from tests.support.feeds import demand, every, feed_study, service, trip_files
from tests.support.studies import problems, run, study, warned, write

SHAPES = "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n"
ROUTES = "route_id,route_short_name,route_long_name,route_type,route_color\nR,7,Harbour,3,{}\n"


def shaped(stops, points, colour="00AA55", rows=""):
    files = trip_files(*every(20, stops))
    head, *trips = files["trips"].splitlines()
    files["trips"] = "\n".join([f"{head},shape_id", *(f"{trip},s" for trip in trips)])
    rows += "".join(f"s,{lat},{lon},{i}\n" for i, (lat, lon) in reversed([*enumerate(points)]))
    return feed_study(
        None, demand("A,B,90"), shapes=SHAPES + rows, routes=ROUTES.format(colour), **files
    )


def layers(scenario):
    fleetline.evaluate(scenario).write("out", geojson=True)
    files = (Path(f"out/{name}.geojson") for name in ("lines", "segments", "stops"))
    return [json.loads(file.read_text())["features"] for file in files]


def test_a_shape_is_cut_at_the_stops_and_each_segment_has_its_figures():
    points = [(50, 5), (50.005, 5.01), (50.01, 5), (50.05, 5)]
    (line,), (first, second), _ = layers(shaped("ABC", points))
    assert first["geometry"]["coordinates"] == [[5, 50], [5.01, 50.005], [5, 50.01]]
    assert second["geometry"]["coordinates"] == [[5, 50.01], [5, 50.03]]
    assert line["properties"]["colour"] == "#00aa55"
    figures = {"from_name": "Ash", "line_name": "7 Harbour", "passengers": 90, "peak_load": 30}
    assert (figures | {"unserved": 30}).items() <= {
        key: round(value, 6) if isinstance(value, float) else value
        for key, value in first["properties"].items()
    }.items()


def test_a_loop_that_passes_a_stop_twice_is_not_cut_short():
    points = [(50, 5), (50.01, 5), (50.03, 5), (50.02, 5.02), (50.01, 5), (50, 5)]
    ways = [feature["geometry"]["coordinates"] for feature in layers(shaped("ABCBA", points))[1]]
    assert ways[2:] == [[[5, 50.03], [5.02, 50.02], [5, 50.01]], [[5, 50.01], [5, 50]]]


def test_a_shape_that_lies_elsewhere_and_a_colour_that_is_none_are_not_used():
    (line,), (segment,), _ = layers(shaped("AB", [(10, 10), (11, 11)], colour="red;x"))
    assert segment["geometry"]["coordinates"] == [[5, 50], [5, 50.01]]
    assert line["properties"]["colour"] == "#0072b2"


def test_a_broken_shape_costs_only_the_curves_and_is_told():
    result = fleetline.evaluate(shaped("AB", [(50, 5), (50.01, 5)], rows="s,north,5,9\n"))
    result.write("out")
    assert warned(result, "straight lines in place of shapes. feed.zip, shapes.txt")


def test_platforms_make_one_station_under_its_own_name():
    stops = (
        "stop_id,stop_name,stop_lat,stop_lon,parent_station,location_type\nP,Central,50,5,,1\n"
        "A,Platform 1,50,5,P,\nB,Platform 2,50.0002,5,P,\nC,Cedar,50.03,5,,\nD,Cedar,51,5,,\n"
    )
    trips = [*every(20, "AC"), *every(20, "BD", route="S")]
    *_, stations = layers(service(*trips, tables=demand("A,C,10", "B,D,5"), stops=stops))
    found = [
        [feature["properties"][key] for key in ("name", "stops", "boardings")]
        for feature in stations
    ]
    assert found == [["Central", "A, B", pytest.approx(15)], ["Cedar", "C", 0], ["Cedar", "D", 0]]


def test_geojson_without_coordinates_is_refused_before_the_work():
    done = run("plan", write(), "--geojson")
    assert (done.exit_code, "network.stops" in done.stderr) == (2, True)
    assert not Path("results/plan/summary.json").exists()


def test_a_stop_without_coordinates_keeps_its_figures():
    _, segments, stops = layers(study(stops="stop,lat,lon\nA,50,5\nB,50.01,5\nC,,\n"))
    assert [bool(feature["geometry"]) for feature in (*segments, *stops)] == [
        True,
        False,
        True,
        True,
        False,
    ]
    assert segments[1]["properties"]["passengers"] == pytest.approx(42.5)


def test_the_workbook_names_lines_and_stops_and_shows_people_whole():
    fleetline.evaluate(shaped("AB", [])).write("out", xlsx=True)
    head, row = openpyxl.load_workbook("out/results.xlsx")["legs"].iter_rows(max_row=2)
    cells = {title.value: cell for title, cell in zip(head, row, strict=True)}
    names = [cells[f"{column}_name"].value for column in ("line", "from", "to")]
    assert names == ["7 Harbour", "Ash", "Birch"]
    assert cells["trips"].number_format == "#,##0"


@pytest.mark.parametrize("tiles", ["tiles/{z}/{x}/{y}", "https://a.b; script-src */{z}{x}{y}"])
def test_a_tile_address_must_be_one(tiles):
    assert "write tiles like" in problems({"map.tiles": tiles})
