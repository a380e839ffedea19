"""The pages, in a real browser with the network off."""

import itertools
import re

import polars as pl
import pytest
from playwright.sync_api import expect

import fleetline
from benchmarks.generated import tangle
from fleetline.examples import TWENTE
from tests.support.browser import browsing, colours_on_map, needs_browser, overflows, point_on_map
from tests.support.feeds import demand, every, service
from tests.support.studies import study, write

pytestmark = [needs_browser, pytest.mark.slow]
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
    assert "adds 3 vehicles to line 62, to run every 21 minutes." in page.inner_text(".answer")
    assert "synthetic" in page.inner_text(".subtitle")

    page.get_by_role("button", name="Line", exact=True).first.dblclick()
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
    words = page.inner_text("main")
    assert page.locator(".findings h2").all_text_contents() == [
        *("Who gains", "Who loses", "Is everyone carried?", "What it takes")
    ]
    assert page.inner_text(".answer").endswith(
        "Line Harbour runs more often, every 7.5 minutes in place of 20."
    )
    assert "4 come from the fleet, and 1 run fixed lines outside it" in words
    assert "Birch" in words
    assert not re.search(r"bpr|Revenue lost|Who is refused|\bline R\b|200\.4|140\.4", words)


@pytest.mark.slow
def test_the_solvers_charts_fold_away(visit):
    fleetline.plan(tangle(0).scenario({"assignment.crowding": "bpr"})).write("out")
    page = visit("out/report.html")
    assert not page.locator("details .chart").first.is_visible()
    page.evaluate("delete Element.prototype.checkVisibility")  # as in Safari before 17.4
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
    assert name in page.inner_text(".line-name")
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


def two_lines(changes, **settings):
    """From 08:00 to 09:00, R leaves Ash every 20 minutes, and S leaves Cedar every 30."""
    trips = [*every(20, "ABC", way=0), *every(20, "CBA", way=1), *every(30, "CD", route="S")]
    settings |= {"changes": changes}
    return service(*trips, settings=settings, tables=demand("A,C,30", "C,D,12"))


def test_the_first_screen_has_the_name_the_change_the_figures_and_the_map(visit):
    settings = {"report.title": "Hill <Buses>", "costs.vehicle_hour": 100, "costs.currency": "USD"}
    fleetline.evaluate(two_lines([{"remove_line": "S"}], **settings)).write("out")
    page = visit("out/report.html", width=1400)
    assert page.inner_text("h1") == "Hill <Buses>"
    answer = page.inner_text(".answer")
    assert answer.startswith("The changed service saves 1 hour from 08:00 to 09:00, a third.")
    assert answer.endswith("Line S no longer runs.")
    assert page.locator(".card > :first-child").all_inner_texts() == [
        *("Vehicle-hours", "Vehicles", "Cost of the hours run", "Waiting, minutes a journey"),
        *("Journeys that lose their path", "Riders, estimated"),
    ]
    assert page.locator(".card .figure").nth(2).inner_text().startswith("USD ")
    assert page.locator("#map").bounding_box()["y"] < 500


def test_a_lines_page_opens_from_the_grid_with_both_timetables(visit):
    changes = [{"line": "R", "headway_min": 10}, {"remove_line": "S"}]
    fleetline.evaluate(two_lines(changes)).write("out")
    page = visit("out/report.html")

    def minutes(direction):
        table = page.locator("#line-page .directions > div", has_text=direction)
        return [cell.split() for cell in table.locator("td").all_inner_texts()]

    page.locator(".grid").get_by_role("link", name="S", exact=True).click()
    expect(page.locator("#line-page .line-name")).to_have_text("S")
    assert minutes("Cedar to Dune")[4:6] == [["00", "30"], []]  # The third hour is the period's.
    assert page.locator("#line-page del").count() == 2
    assert "Left with no path: 12 boardings." in page.inner_text("#line-page")

    page.locator(".grid").get_by_role("link", name="R", exact=True).click()
    expect(page.locator("#line-page .line-name")).to_have_text("R")
    assert minutes("Ash to Cedar")[4:6] == [["00", "20", "40"], [f"{i}0" for i in range(6)]]
    assert minutes("Ash to Cedar")[0] == ["00", "20", "40"]  # The whole day is shown.
    assert "Better off: 30 boardings, by 5 minutes on average." in page.inner_text("#line-page")
    assert plot(page, "profile", "plot.data.slice(0, 2).map(({ y }) => y[0])") == [10, 5]
    page.get_by_text("Times at the main stops: Ash to Cedar").click()
    last = page.locator("#line-page details[open] tbody tr").last
    assert last.inner_text().split() == ["11:00", "11:05", "11:10", "Cedar"]


def test_lines_print_one_to_a_page(visit):
    fleetline.evaluate(two_lines([{"line": "R", "headway_min": 10}])).write("out")
    page = visit("out/report.html")
    pages = {}
    for which in ("all", "changed"):
        page.select_option("#printed-lines", which)
        pages[which] = len(re.findall(rb"/Type /Page\b", page.pdf()))
    assert pages["all"] == pages["changed"] + 1
    assert page.locator("#line-prints .line-name").all_text_contents() == ["R"]
    assert page.locator("#line-prints .js-plotly-plot").count() == 1


def test_a_day_is_one_report_and_has_no_map_without_coordinates(visit):
    periods = [{"name": "peak", "start": 8, "end": 9}, {"name": "late", "start": 9, "end": 10}]
    demand = "time,origin,destination,trips\n8,A,C,60\n9,A,C,30\n"
    fleetline.evaluate(study({"periods": periods}, demand=demand)).write("out")
    page = visit("out/report.html")
    assert plot(page, "profile", "plot.data[0].y") == [10, 10, 0]
    page.select_option("#slice", label="09:00 to 10:00")
    assert plot(page, "profile", "plot.data[0].y") == [5, 5, 0]
    assert page.locator("#map").count() == 0


@pytest.mark.slow
def test_the_frontier_and_a_sweep_draw_their_charts(visit):
    fleetline.frontier(study()).write("out")
    assert visit("out/frontier.html").locator(".js-plotly-plot").count() == 2
    fleetline.sweep(write(), {"fleet.vehicles": [0, 2]}, out="out")
    page = visit("out/sweep.html")
    assert page.locator(".js-plotly-plot").count() == 3
    assert "minimum service needs 1" in page.inner_text("main")
