"""The pages, in a real browser with the network off."""

import itertools
import re

import polars as pl
import pytest

import fleetline
from benchmarks.generated import tangle
from fleetline.examples import TWENTE
from tests.support.browser import browsing, colours_on_map, needs_browser, overflows, point_on_map
from tests.support.feeds import demand, every, service
from tests.support.studies import study, write

pytestmark = needs_browser
RED, BLUE = "#8c2d04", "#0072b2"


@pytest.fixture
def visit():
    with browsing() as visit:
        yield visit


def plot(page, box, expression):
    return page.evaluate(f"{{ const plot = document.getElementById('{box}'); {expression} }}")


def test_the_report_gives_the_answer_and_its_table_switch_and_map_work(visit):
    scenario = fleetline.load(TWENTE)
    fleetline.plan(scenario).write("out")
    page = visit("out/report.html")
    assert "Add 3 vehicles to line 62, to run every 21 minutes." in page.inner_text(".answer")
    assert "synthetic" in page.inner_text(".subtitle")

    page.get_by_role("button", name="Vehicles").click()
    names = page.locator(".lines tbody a").all_inner_texts()
    assert names == ["62 Borculo - Denekamp", "2 Enschede city"]

    page.get_by_role("button", name="Left behind").click()
    layers = "Object.keys(networkMap.map._layers).length"
    planned = page.evaluate(layers)
    page.get_by_role("button", name="Today", exact=True).click()
    assert RED in colours_on_map(page)
    assert page.evaluate(layers) > planned
    page.get_by_role("button", name="Winners and losers").click()
    assert BLUE in colours_on_map(page)

    places = scenario.network.places
    x, y = point_on_map(page, *(axis[places.index["2_36"]] for axis in (places.lat, places.lon)))
    assert page.input_value("#line") == "1"
    page.mouse.move(x, y)
    assert "Boardings" in page.inner_text(".leaflet-tooltip")
    page.mouse.click(x, y)
    page.wait_for_function("() => document.getElementById('line').value === '0'")

    west, zoom = page.evaluate("[networkMap.map.getCenter().lng, networkMap.map.getZoom()]")
    page.focus("#map")
    page.keyboard.press("+")
    page.wait_for_function(f"() => networkMap.map.getZoom() > {zoom}")
    page.wait_for_function("() => document.querySelector('.place')")
    page.keyboard.press("ArrowLeft")
    page.wait_for_function(f"() => networkMap.map.getCenter().lng < {west} - 1e-3")


@pytest.mark.slow
def test_no_two_labels_collide_and_no_column_is_cut_off(visit):
    fleetline.plan(fleetline.load(TWENTE)).write("out")
    page = visit("out/report.html", width=1280)
    boxes = [label.bounding_box() for label in page.locator(".place").all()]
    assert len(boxes) > 5
    for a, b in itertools.combinations(boxes, 2):
        sides = (("x", "width"), ("y", "height"))
        assert any(a[at] + a[size] <= b[at] or b[at] + b[size] <= a[at] for at, size in sides)
    assert not overflows(page)


def test_the_report_speaks_to_someone_who_never_saw_the_scenario(visit):
    routes = "route_id,agency_id,route_long_name,route_type\nR,op,Harbour,3\nS,op,Airport,3\n"
    settings = {"network.fixed.routes": ["S"], "fleet.vehicles": 4, "assignment.crowding": "bpr"}
    trips = [*every(20, "ABC"), *every(20, "CBA"), *every(30, "CDC", route="S")]
    scenario = service(*trips, settings=settings, tables=demand("A,C,200.4"), routes=routes)
    fleetline.plan(scenario).write("out")
    page = visit("out/report.html")
    top, words = page.inner_text(".answer"), page.inner_text("main")
    assert page.locator(".answer h2").all_text_contents() == [
        *("What changes", "What it costs", "Who gains", "Who loses", "Riders")
    ]
    assert "Run line Harbour (every 7.5) more often" in top
    assert "4 come from the fleet, and 1 run fixed lines outside it" in top
    assert "Birch" in words
    assert not re.search(r"bpr|Revenue lost|Who is refused|\bline R\b|200\.4|140\.4", words)


@pytest.mark.slow
def test_the_solvers_charts_fold_away(visit):
    fleetline.plan(tangle(0).scenario({"assignment.crowding": "bpr"})).write("out")
    page = visit("out/report.html")
    assert not page.locator("details .chart").first.is_visible()
    page.get_by_text("How the solver ended").press("Enter")
    page.wait_for_selector("details .js-plotly-plot")


def test_a_base_map_is_fetched_only_from_the_address_given(visit):
    tiles = {"map.tiles": "https://tiles.example/{z}/{x}/{y}.png", "map.credit": "<b>Maps</b>"}
    fleetline.evaluate(service(*every(20, "ABC"), settings=tiles)).write("out")
    page = visit("out/report.html", mocked="https://tiles.example/")
    assert page.mocked
    assert page.inner_text(".leaflet-control-attribution") == "<b>Maps</b>"


def test_users_text_does_nothing_in_the_page(visit):
    name = "</script><script>alert(1)</script><img src=x onerror=alert(2)><b>"
    stops = f"stop,name,lat,lon\nA,{name},50,5\nB,{name},50.01,5\nC,{{{{7*7}}}},50.02,5\n"
    lines = f"line,name,headway_min\n1,{name},10\n"
    fleetline.plan(
        study({"groups": [{"name": name}]}, stops=stops, lines=lines), simulate=True
    ).write("out")
    page = visit("out/report.html", width=380)
    assert name in page.inner_text(".lines")
    assert name[:17] in page.text_content("#map")
    assert name in page.text_content("#diagram-way")
    assert page.locator("main img, main b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 380


@pytest.mark.slow
def test_the_diagram_draws_each_ride_by_its_load_and_marks_where_people_are_left(visit):
    buses = [*every(10, "AB", first=490, step=20), *every(30, "BA")]
    crowded = service(*buses, settings={"fleet.limit": 40}, tables=demand("A,B,300"))
    fleetline.simulate(crowded, pl.DataFrame({"line": ["R"], "headway_min": [2]})).write("out")
    page = visit("out/report.html")
    # The line still starts at 08:10, when 50 are waiting.
    assert "following gives 10 passengers left behind" in page.inner_text("#followed")
    page.select_option("#diagram-service", label="Today")
    assert plot(page, "diagram", "plot.data[3].x.length") == 7 * 4
    assert plot(page, "diagram", "plot.data[4].text")[0] == "Ash, 08:10: 10 refused"
    page.select_option("#diagram-way", label="Birch to Ash")
    assert plot(page, "diagram", "plot.data[3].x") == []
    assert page.locator(".chart.js-plotly-plot").count() == 2  # the diagram, and their queue


@pytest.mark.slow
def test_the_report_prints_the_departures_of_each_direction(visit):
    scenario = service(*every(20, "ABC", way=0), *every(20, "CBA", way=1))
    plan = pl.DataFrame({"line": ["R"], "headway_min": [10]})
    fleetline.evaluate(scenario, plan).write("out", gtfs=True)
    page = visit("out/report.html")
    page.select_option("#printed-way", label="R: Cedar to Ash")
    assert page.locator("#printed th").all_inner_texts() == ["Cedar", "Birch", "Ash", "To"]
    assert page.locator("#printed tbody tr:not(.stays)").count() >= 6


def test_a_day_is_one_report_and_has_no_map_without_coordinates(visit):
    periods = [{"name": "peak", "start": 8, "end": 9}, {"name": "late", "start": 9, "end": 10}]
    demand = "time,origin,destination,trips\n8,A,C,60\n9,A,C,30\n"
    fleetline.evaluate(study({"periods": periods}, demand=demand)).write("out")
    page = visit("out/report.html")
    assert plot(page, "profile", "plot.data[0].y") == [10, 10, 0]
    page.select_option("#period", "late")
    assert plot(page, "profile", "plot.data[0].y") == [5, 5, 0]
    assert page.locator("#map").count() == 0


@pytest.mark.slow
def test_the_frontier_and_a_sweep_draw_their_charts(visit):
    fleetline.frontier(study()).write("out")
    assert visit("out/frontier.html").locator(".js-plotly-plot").count() == 2
    fleetline.sweep(write(), {"fleet.vehicles": [0, 2]}, out="out")
    page = visit("out/sweep.html")
    assert page.locator(".js-plotly-plot").count() == 3
    assert "minimum service needs 1" in page.inner_text("table")
