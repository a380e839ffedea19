"""The map, in a real browser with the network off."""

import itertools
import math

import pytest

import fleetline
from fleetline.model.source import Drawing
from fleetline.report.colours import line_colours
from tests.support.browser import browsing, needs_browser
from tests.support.feeds import both_ways, demand, every, service

BLUE, ORANGE, RED, PURPLE = "#0072b2", "#e69f00", "#8c2d04", "#8e5bd9"
COLOURED = (
    "route_id,agency_id,route_short_name,route_type,route_color\n"
    "R,op,R,3,{}\nS,op,S,3,{}\nT,op,T,3,{}\n"
)
# R calls at every stop of one street, along which S runs without a stop. T is on its own.
TRIPS = *both_ways(20, "ABCD"), *both_ways(20, "AD", route="S"), *both_ways(20, "DE", route="T")
# The points of all lines that are drawn, in the map's pixels, by colour.
DRAWN = """() => {
  const drawn = {};
  networkMap.map.eachLayer((layer) => {
    if (!(layer instanceof L.Polyline)) return;
    const corner = networkMap.map.getPixelBounds().min;
    const points = layer.getLatLngs().flat()
      .map((at) => networkMap.map.project(at).subtract(corner));
    (drawn[layer.options.color] ??= []).push(...points.map(({ x, y }) => [x, y]));
  });
  return drawn;
}"""


@pytest.fixture
def visit():
    with browsing() as visit:
        yield visit


def report(visit, scenario, width=1200):
    fleetline.evaluate(scenario).write("out")
    return visit("out/report.html", width=width)


def badges(page):
    """The colour of each line's number."""
    found = page.eval_on_selector_all(
        "#map .badge", "all => all.map((b) => [b.textContent, b.style.background.match(/\\d+/g)])"
    )
    return {text: "#" + bytes(map(int, rgb)).hex() for text, rgb in found}


def view(page):
    return page.inner_text("#map-views [aria-pressed=true]")


def is_in_view(page, lat, lon):
    return page.evaluate(f"networkMap.map.getBounds().contains([{lat}, {lon}])")


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("given", "kept"),
    [
        (("#ff0000", "#00aa00", "#0000ff"), "RST"),
        (("#003d6b", "#003d6b", "#003d6b"), ""),
        (("#003d6b", "#04406e", "#ff0000"), "T"),
    ],
)
def test_colours_that_are_alike_give_way_to_a_palette(given, kept):
    colours = dict(zip("RST", given, strict=True))
    found = dict(zip("RST", line_colours(service(*TRIPS).network, Drawing(colours)), strict=True))
    assert len(set(found.values())) == 3
    assert "".join(line for line in "RST" if found[line] == colours[line]) == kept


def test_a_line_keeps_its_colour_when_others_come_and_go():
    added = {"changes": [{"add_line": "1", "stops": ["A", "B"], "headway_min": 10}]}
    without_r = [trip for trip in TRIPS if not trip[0].startswith("R")]
    scenarios = service(*TRIPS), service(*TRIPS, settings=added), service(*without_r)
    today, more, fewer = (line_colours(each.network, Drawing()) for each in scenarios)
    assert (more[:3], fewer) == (today, today[1:])
    assert more[3] not in today


@needs_browser
@pytest.mark.slow
@pytest.mark.parametrize("width", [1200, 390])
def test_lines_on_one_street_lie_side_by_side_with_numbers_and_clear_of_names(visit, width):
    colours = {"R": "#cc0000", "S": "#008800", "T": "#0000cc"}
    routes = COLOURED.format(*(colour[1:] for colour in colours.values()))
    page = report(visit, service(*TRIPS, routes=routes), width)
    assert (view(page), badges(page)) == ("Lines", colours)
    page.evaluate("networkMap.map.panBy([25, 0], { animate: false }) && 0")
    drawn = page.evaluate(DRAWN)
    apart = [math.dist(a, b) for a, b in itertools.product(drawn["#cc0000"], drawn["#008800"])]
    assert 2.5 < min(apart) < 6

    frame = page.locator("#map").bounding_box()
    names = [name.bounding_box() for name in page.locator("#map .place").all()]
    assert len(names) >= 4
    for name, (x, y) in itertools.product(names, itertools.chain(*drawn.values())):
        across, down = frame["x"] + x - name["x"], frame["y"] + y - name["y"]
        assert not (0 < across < name["width"] and 0 < down < name["height"])


@needs_browser
@pytest.mark.slow
def test_it_opens_on_the_whole_days_change(visit):
    periods = [
        {"name": "early", "start": "07:00", "end": "09:00"},
        {"name": "late", "start": "09:00", "end": "11:00"},
    ]
    changes = [
        {"line": "R", "headway_min": 10, "periods": ["late"]},
        {"line": "S", "headway_min": 10, "periods": ["early"]},
        {"line": "S", "headway_min": 40, "periods": ["late"]},
        {"remove_line": "T"},
    ]
    tables = {"demand": "origin,destination,time,trips\nA,C,07:30,10\nA,C,09:30,10\n"}
    settings = {"periods": periods, "changes": changes}
    page = report(visit, service(*TRIPS, settings=settings, tables=tables))
    assert (view(page), badges(page)) == ("Service change", {"R": BLUE, "S": PURPLE, "T": RED})
    page.get_by_label("Time on the map").select_option(label="early")
    assert badges(page) == {"S": BLUE, "T": RED}
    page.get_by_label("Time on the map").select_option(label="late")
    assert badges(page) == {"R": BLUE, "S": ORANGE, "T": RED}


@needs_browser
@pytest.mark.slow
def test_a_closed_stop_is_a_change_and_leaves_its_line_as_frequent(visit):
    page = report(visit, service(*TRIPS, settings={"changes": [{"close_stop": "B"}]}))
    assert (view(page), badges(page)) == ("Service change", {})
    assert "closed stop" in page.inner_text("#map-legend")


@needs_browser
@pytest.mark.slow
@pytest.mark.parametrize("is_changed", [False, True])
def test_a_commuter_line_is_cropped_unless_it_is_what_changes(visit, is_changed):
    stops = "stop_id,stop_name,stop_lat,stop_lon\nZ,Capital,50.6,5\n"
    stops += "".join(f"{stop},{stop},{50 + i / 200},5\n" for i, stop in enumerate("ABCDE"))
    trips = *both_ways(10, "ABCDE"), *every(30, "EZE", route="S", step=60)
    settings = {"changes": [{"remove_line": "S"}]} if is_changed else {}
    page = report(visit, service(*trips, settings=settings, tables=demand("A,C,5"), stops=stops))
    assert is_in_view(page, 50, 5)
    assert is_in_view(page, 50.6, 5) == is_changed
    if not is_changed:
        page.get_by_role("button", name="Whole network").click()
        assert is_in_view(page, 50.6, 5)
