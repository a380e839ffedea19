"""Residents near service, worked out by hand."""

import json
import math
from pathlib import Path

import polars as pl
import pytest

import fleetline
from tests.support.feeds import demand, every, service, trip
from tests.support.studies import noted, run, study

M = 1 / 111_195  # degrees of latitude to a metre
EAST = M / math.cos(math.radians(50))
DAY = {"period.start": "06:00", "period.end": "18:00"}
# R leaves A and B every 15 minutes, 48 times. S leaves C hourly, 12 times. D is only arrived at.
RUNS = [*every(15, "ABC", last=1065), *every(60, "CD", last=1020, route="S")]
POINTS = f"""id,lat,lon,population,minority
007,{50 + 390 * M},5,100,80
far,{50 - 410 * M},5,1000,0
c,50.03,5,10,0
end,50.04,5,1,1
"""


def town(people=POINTS, settings=None, runs=RUNS, file="people.csv"):
    Path(file).write_text(people, encoding="utf-8")
    given = {"people.file": file, "people.groups": ["minority"]} | DAY | (settings or {})
    return service(*runs, settings=given, tables=demand("A,C,50"))


def polygons(*shapes, settings=None, runs=RUNS):
    """Each shape is a list of rings, in metres east and north of the stop A."""
    features = [
        {
            "type": "Feature",
            "properties": {"GEOID": f"0{i}", "population": 1000, "minority": 0},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[5 + x * EAST, 50 + y * M] for x, y in [*r, r[0]]] for r in rings],
            },
        }
        for i, rings in enumerate(shapes)
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    return fleetline.evaluate(town(text, settings, runs, "people.geojson"))


def box(left, bottom, right, top):
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


def test_a_point_counts_whole_within_the_walk_and_a_last_stop_has_no_departure():
    result = fleetline.evaluate(town())
    assert result.summary["people"] == {
        "population": {"served": 110, "frequent": 100, "people_trips": 100 * 48 + 10 * 12},
        "minority": {"served": 80, "frequent": 80, "people_trips": 80 * 48},
    }
    assert result.by_area["id", "trips"].rows() == [("007", 48), ("far", 0), ("c", 12), ("end", 0)]
    assert "equity" not in result.summary


def test_a_trip_counts_once_however_many_of_an_areas_stops_it_leaves():
    between = "lat,lon,population,minority\n50.005,5,1,0\n"
    result = fleetline.evaluate(town(between, {"people.walk_m": 600}))
    assert result.by_area["trips"].to_list() == [48]


def test_only_departures_within_the_periods_count_but_midday_says_what_is_frequent():
    # The trip of 07:00 leaves A before the period, and B within it.
    people = "lat,lon,population,minority\n50,5,1,0\n50.01,5,1,0\n"
    result = fleetline.evaluate(town(people, {"period.start": "07:03", "period.end": "08:00"}))
    assert result.by_area["trips", "frequent"].rows() == [(3, 1), (4, 1)]


def test_one_trip_fewer_at_midday_ends_frequent_service():
    result = fleetline.evaluate(town(settings={"changes": [{"remove_trips": ["RABC720week"]}]}))
    assert result.summary["today"]["people"]["population"]["frequent"] == 100
    assert result.summary["people"]["population"]["frequent"] == 0


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("rings", "share"),
    [
        ([box(-100, -100, 100, 100)], 1),
        ([box(-500, -500, 500, 500)], math.pi * 0.4**2),
        ([box(0, -500, 500, 0)], math.pi * 0.4**2 / 4 / 0.25),
        ([box(-500, -500, 500, 500), box(-200, -200, 200, 200)], (math.pi - 1) * 0.16 / 0.84),
        ([box(200, -500, 700, 500)], 0.16 * (math.pi / 3 - math.sqrt(3) / 4) / 0.5),  # a segment
        ([box(500, -100, 600, 100)], 0),
    ],
)
def test_a_polygon_counts_by_the_share_of_it_that_is_near(rings, share):
    figures = polygons(rings).summary["people"]["population"]
    expected = {"served": 1000 * share, "frequent": 1000 * share, "people_trips": 48_000 * share}
    assert figures == pytest.approx(expected, rel=2e-3)


def test_where_two_catchments_overlap_a_trip_counts_once():
    # A and B are 1,112 m apart. The two discs of 700 m, less their lens, lie in 9 square km.
    half, radius = 1_111.95 / 2, 700
    lens = 2 * (radius**2 * math.acos(half / radius) - half * math.sqrt(radius**2 - half**2))
    result = polygons([box(-1500, -1000, 1500, 2000)], settings={"people.walk_m": radius})
    share = (2 * math.pi * radius**2 - lens) / 9e6
    assert result.by_area["id", "trips"].row(0) == ("00", pytest.approx(48 * share, rel=2e-3))


@pytest.mark.slow
def test_a_loss_falls_on_each_group_by_its_share_of_the_areas_that_lose():
    people = "id,lat,lon,population,minority\na,50,5,100,80\nc,50.03,5,300,20\n"
    changes = [
        {"line": "R", "between": ["06:00", "18:00"], "headway_min": 30},
        {"line": "S", "between": ["06:00", "18:00"], "headway_min": 30},
    ]
    result = fleetline.evaluate(town(people, {"changes": changes}))
    assert result.summary["equity"] == {
        "minority": {
            "share_of_served": 0.25,
            "share_of_loss": pytest.approx(0.8),
            "share_of_gain": pytest.approx(20 / 300),
            "over_threshold": True,
        },
        "major_changes": ["R", "S"],
    }
    result.write("out", geojson=True, xlsx=True)
    assert pl.read_csv("out/by_area.csv")["today_trips"].to_list() == [48, 12]
    features = json.loads(Path("out/areas.geojson").read_text())["features"]
    assert features[0]["geometry"] == {"type": "Point", "coordinates": [5, 50]}
    page = " ".join(Path("out/report.html").read_text("utf-8").split())
    assert "are 25% of those served, and bear 80% of the loss" in page
    assert "complies with any law" in page


@pytest.mark.slow
def test_compare_has_the_residents_near_frequent_service():
    fleetline.evaluate(town()).write("a")
    fleetline.evaluate(town(settings={"changes": [{"line": "R", "headway_min": 30}]})).write("b")
    assert "Residents near frequent service" in run("compare", "a", "b").stdout


def test_tables_are_measured_on_trips_at_their_headways():
    Path("people.csv").write_text("lat,lon,population\n50,5,10\n")
    stops = "stop,lat,lon\nA,50,5\nB,50.01,5\nC,50.03,5\n"
    result = fleetline.evaluate(study({"people.file": "people.csv"}, stops=stops))
    assert result.summary["people"]["population"] == {
        "served": 10,
        "frequent": 10,
        "people_trips": 60,
    }


def test_the_censuss_centres_of_population_load_as_downloaded():
    census = (
        "\ufeffSTATEFP,COUNTYFP,TRACTCE,BLKGRPCE,POPULATION,LATITUDE,LONGITUDE\r\n"
        "06,087,100100,1,2294,+50.000100,+005.000000\r\n"
    )
    result = fleetline.evaluate(town(census, {"people.groups": []}, file="CenPop2020.txt"))
    assert result.by_area["id", "served"].rows() == [("060871001001", 2294)]


def test_a_group_may_be_the_sum_of_columns_under_a_row_of_labels():
    survey = (
        "GEO_ID,INTPTLAT,INTPTLONG,B01_001E,B03_004E,B03_012E\n"
        "Geography,Latitude,Longitude,Estimate!!Total,Estimate!!One,Estimate!!Other\n"
        "1500000US06,50,5,100,7,11\n"
    )
    columns = {"population": "B01_001E", "minority": ["B03_004E", "B03_012E"]}
    result = fleetline.evaluate(town(survey, {"people.columns": columns}))
    assert result.by_area["id", "population", "minority"].rows() == [("1500000US06", 100, 18)]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("a,95,5,10,1", "row 2, column lat: '95' is too high"),
        ("a,,5,10,1", "row 2, column lat: the cell is empty"),
        ("a,0,0,10,1", "puts the area at 0, 0"),
        ("a,5,50,10,1", "latitudes and longitudes are not swapped"),
        ("a,50,5,10,11", "column minority: '11' is more than the area's population"),
        ("a,50,5,-666666666,0", "is negative"),
        ("a,50,5,10,1\na,50,5,10,1", "stands twice"),
    ],
)
def test_a_faulty_area_is_refused_at_its_row(row, words):
    with pytest.raises(fleetline.InputError, match=words):
        town(f"id,lat,lon,population,minority\n{row}\n")


def test_shares_in_place_of_counts_are_refused():
    with pytest.raises(fleetline.InputError, match="seems to hold shares"):
        town("lat,lon,population,minority\n50,5,900,0.4\n50.01,5,700,0.25\n")


def test_areas_far_from_the_network_are_named():
    scenario = town(POINTS + "away,51,5,70,0\n")
    assert noted(scenario, "areas-far-away", count=1, example="away", residents=70)


def test_projected_coordinates_are_refused():
    with pytest.raises(fleetline.InputError, match=r"row 1: its coordinates .* WGS 84"):
        polygons([box(0, 0, 2e7, 2e7)])


@pytest.mark.slow
def test_init_writes_the_section_and_the_groups_that_it_knows():
    town(runs=[*RUNS, trip("AB", 400)])
    assert (
        run(
            "init", "feed.zip", "--people", "people.csv", "--demand", "demand.csv", "--out", "new"
        ).exit_code
        == 0
    )
    assert fleetline.evaluate(fleetline.load("new")).summary["people"]["minority"]["served"] == 80
