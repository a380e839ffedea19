"""The lines' pages and their addresses, the map's count, the queues, and tables on a phone."""

import json
import re
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from playwright.sync_api import expect

import fleetline
from fleetline.model.directions import direction_titles, positions_in_order
from fleetline.model.text import people
from fleetline.report.html.line_pages import ADDED, KEPT, WITHDRAWN
from tests.support.browser import browsing, needs_browser
from tests.support.feeds import MORE_STOPS, both_ways, demand, every, service, trip
from tests.support.live import served
from tests.support.studies import run, write

TWO_PERIODS = [{"name": "early", "start": 8, "end": 9}, {"name": "late", "start": 9, "end": 10}]
# One loop, which is run in either order under one direction_id.
LOOPS = *every(30, "ABCDEA", way=0), *every(30, "ADEBCA", first=375, way=0)
ODD_ID = 'a/b +%20é#"<i>'


def in_browser(test):
    return needs_browser(pytest.mark.slow(test))


@pytest.fixture
def visit():
    with browsing() as visit:
        yield visit


def embedded(name):
    page = Path("out/report.html").read_text("utf-8")
    return json.loads(re.search(f'id="{name}">(.*?)</script>', page, re.DOTALL)[1])


def tables(scenario, **options):
    """Line R's tables by title. A row is a trip's state and the times in its filled cells."""
    fleetline.evaluate(scenario).write("out", **options)
    (page,) = (page for page in embedded("line-data")["pages"] if page["id"] == "R")
    found = {}
    for way in page["directions"]:
        found[way["title"]] = rows = []
        for start, state, number in way["trips"]:
            cells = zip(way["stops"], way["runs"][number][1:], strict=True)
            rows.append((state, [(stop, start + at) for stop, at in cells if at is not None]))
    return found


def calls(names, start):
    return [(name, start + 5 * i) for i, name in enumerate(names.split())]


@pytest.mark.parametrize(
    ("way", "stops", "positions"),
    [
        ("ABCD", "AXCD", [0, -1, 2, 3]),
        ("ABCBD", "BD", [3, 4]),
        ("ABCBD", "BC", [1, 2]),
        ("ABCA", "CA", [2, 3]),
        ("ABCA", "ACBA", None),
        ("ABC", "ABXBC", None),
    ],
)
def test_stops_are_placed_in_order_or_not_at_all(way, stops, positions):
    assert positions_in_order([*map(ord, way)], [*map(ord, stops)]) == positions


def test_only_directions_with_the_same_termini_say_which_way_they_go():
    assert direction_titles(["ABCA", "ACBA", "ABC"]) == ["A to A via B", "A to A via C", "A to C"]


@pytest.mark.many_cases
@pytest.mark.parametrize("start", [5, 8, 17])
def test_a_page_has_the_whole_service_day_and_no_other(start):
    starts = range(20, 1500, 50)
    settings = {"period": {"start": start, "end": start + 1}}
    found = tables(service(*(trip("ABC", at) for at in starts), settings=settings))
    assert found == {"Ash to Cedar": [(KEPT, calls("Ash Birch Cedar", at)) for at in starts]}


def test_trips_long_before_the_period_are_kept_when_the_line_changes():
    settings = {"period": {"start": 17, "end": 18}, "changes": [{"line": "R", "headway_min": 10}]}
    (rows,) = tables(service(*every(20, "ABC", last=1200), settings=settings)).values()
    assert [row[0][1] for state, row in rows if state == KEPT] == [*range(360, 1201, 20)]
    assert [row[0][1] for state, row in rows if state == ADDED] == [1010, 1030, 1050, 1070]
    assert WITHDRAWN not in dict(rows)


def test_a_loop_in_another_order_has_its_own_table_with_every_call():
    assert tables(service(*LOOPS)) == {
        "Ash to Ash via Birch": [
            (KEPT, calls("Ash Birch Cedar Dune Elm Ash", at)) for at in range(360, 661, 30)
        ],
        "Ash to Ash via Dune": [
            (KEPT, calls("Ash Dune Elm Birch Cedar Ash", at)) for at in range(375, 661, 30)
        ],
    }


@pytest.mark.slow
def test_the_workbook_has_every_call_of_both_loops():
    changes = [{"line": "R", "headway_min": 10}]
    tables(service(*LOOPS, settings={"changes": changes}), gtfs=True, xlsx=True)
    _, *rows = openpyxl.load_workbook("out/results.xlsx")["departures"].values
    assert sorted(row[4] for row in rows if row[1] == "Trip") == ["Birch", "Dune"]
    for row in (row for row in rows if row[1] in ("new", "as today")):
        minutes = [60 * int(clock[:2]) + int(clock[3:]) for clock in row[3:9]]
        assert minutes == [*range(minutes[0], minutes[0] + 30, 5)]


def test_a_call_at_another_platform_is_under_its_station():
    stops = MORE_STOPS + "P,Birch,50.0101,5\n"
    (rows,) = tables(service(*every(20, "ABC"), trip("APC", 700), stops=stops)).values()
    assert rows[-1] == (KEPT, calls("Ash Birch Cedar", 700))


def test_a_main_stop_that_is_passed_twice_has_both_calls_and_no_row_is_blank():
    way = "ABCDEFGHIJKLMNOPBQRS"
    stops = "stop_id,stop_name,stop_lat,stop_lon\n"
    stops += "".join(f"{stop},{stop},{50 + ord(stop) / 100},5\n" for stop in sorted(set(way)))
    trips = *every(20, way), trip("BQRS", 900), trip("FG", 1000)
    (rows,) = tables(service(*trips, stops=stops)).values()
    assert [at for stop, at in rows[0][1] if stop == "B"] == [365, 440]
    assert (rows[-2][1][0], rows[-1][1]) == (("B", 900), calls("F G", 1000))


def test_each_loop_is_drawn_whole_on_its_own_diagram_only():
    fleetline.simulate(service(*LOOPS)).write("out")
    ways = embedded("diagram-data")["services"][0]["lines"][0]["ways"]
    assert {way["title"] for way in ways} == {"Ash to Ash via Birch", "Ash to Ash via Dune"}
    for way in ways:
        assert sorted(way["at"]) == [[-1] * 6, [*range(6)]]


def two_lines(name="Second"):
    """Both lines are crowded, and the first is the more so."""
    quoted = '"' + ODD_ID.replace('"', '""') + '"'
    return write(
        lines=f"line,name,headway_min,round_trip_min\n1,First,10,60\n{quoted},{name},10,60\n",
        line_stops="line,pattern,stop,minutes\n1,o,A,0\n1,o,B,10\n"
        f"{quoted},o,B,0\n{quoted},o,C,10\n",
        stops="stop,name,lat,lon\nA,Ash,50,5\nB,Birch,50.01,5\nC,Cedar,50.02,5\n",
        demand="origin,destination,trips\nA,B,300\nB,C,200\n",
    )


@in_browser
@pytest.mark.parametrize("source", ["grid", "crowding", "map", "menu"])
def test_a_lines_address_survives_reload_back_and_forward(visit, source):
    fleetline.evaluate(fleetline.load(two_lines())).write("out")
    page = visit("out/report.html")
    name = page.locator("#line-page .line-name")
    expect(name).to_contain_text("First")
    if source == "menu":
        page.locator("#line").scroll_into_view_if_needed()
        page.select_option("#line", label="Second")
    elif source == "map":
        page.locator("#map .badge[title=Second]").first.click()
    else:
        table = page.locator(".grid" if source == "grid" else "#crowding")
        table.get_by_role("link", name="Second").click()
    expect(name).to_have_text("Second")
    assert page.evaluate("decodeURIComponent(location.hash)") == f"#line={ODD_ID}"
    address = page.url
    for move, line in (page.reload, "Second"), (page.go_back, "First"), (page.go_forward, "Second"):
        move()
        expect(name).to_contain_text(line)
        expect(page.locator("#line option:checked")).to_contain_text(line)
    page.goto("about:blank")
    page.goto(address)
    expect(name).to_have_text("Second")
    expect(name).to_be_in_viewport()


@in_browser
@pytest.mark.parametrize("fragment", ["#line=gone", "#line=%E0%"])
def test_an_address_of_no_line_opens_the_usual_one(visit, fragment):
    fleetline.evaluate(fleetline.load(two_lines())).write("out")
    page = visit("out/report.html")
    page.goto(page.url + fragment)
    page.reload()
    expect(page.locator("#line-page .line-name")).to_contain_text("First")


def crowded_day(settings=None):
    """R is crowded at Ash and S at Dune. The early period has more of R, and the late no change."""
    rows = "A,C,08:30,110.4\nD,E,08:30,70.4\nA,C,09:30,75.4\nD,E,09:30,60.4\n"
    changes = [{"line": "R", "headway_min": 12, "periods": ["early"]}]
    return service(
        *both_ways(20, "ABC"),
        *both_ways(20, "DE", route="S"),
        settings={"periods": TWO_PERIODS, "changes": changes} | (settings or {}),
        tables={"demand": "origin,destination,time,trips\n" + rows},
    )


@in_browser
@pytest.mark.parametrize(
    ("simulate", "load_cv", "title"),
    [
        (True, 0, "People left behind, followed through the timetable"),
        (False, 0, "Boardings refused, by mean loads"),
        (True, 0.3, "Boardings expected to be refused"),
    ],
)
def test_the_map_counts_those_left_behind_as_the_summary_does(visit, simulate, load_cv, title):
    result = fleetline.evaluate(crowded_day({"fleet.load_cv": load_cv}), simulate=simulate)
    result.write("out")
    figures, key = result.summary, "unserved"
    if title.startswith("People"):
        figures, key = figures["simulation"], "left_behind"

    def total(of):
        return people(round(of[key], 1) if load_cv else of[key])

    page = visit("out/report.html")
    legend = page.locator("#map-legend")
    page.locator("#map-views").get_by_text("Left behind").click()
    for when, now in {"whole day": figures, **figures["periods"]}.items():
        page.get_by_label("Time on the map").select_option(label=when)
        expect(legend).to_contain_text(f"{title}: {total(now)} in all.")
        count = page.evaluate("networkMap.figures.left_behind.now")
        assert sum(count["stations"]) == pytest.approx(now[key], abs=0.01)
        if when != "late":
            today = now.get("today") or figures["today"]["periods"][when]
            page.locator("#map-services button").first.click()
            expect(legend).to_contain_text(f"{title}: {total(today)} in all.")
            page.locator("#map-services button").last.click()


def test_queues_side_by_side_share_their_axes_and_the_look_of_each_stop():
    lines = *both_ways(20, "ABC"), *both_ways(20, "DE", route="S")
    scenario = service(*lines, tables=demand("A,C,150", "D,E,90"))
    plan = pl.DataFrame({"line": ["R", "S"], "headway_min": [4, 20]})
    today, planned = fleetline.simulate(scenario, plan).report_section()["queues"].values()
    assert today["layout"] == planned["layout"]
    assert today["layout"]["yaxis"]["range"][1] > max(today["data"][0]["y"])
    looks = [{t["name"]: t["line"]["color"] for t in chart["data"]} for chart in (today, planned)]
    assert looks[0] == looks[1]
    assert looks[0]["Ash"] != looks[0]["Dune"]
    assert planned["data"][0]["y"] == [None]


def assert_names_stay(page, table):
    """Scroll a table to its right end. The first column must be on top, and leave room."""
    rows = page.locator(table).first.evaluate(
        """(table) => {
          table.rows[0].cells[1].style.minWidth = "500px";
          const box = table.closest(".scroll");
          box.scrollIntoView({ block: "center" });
          box.scrollLeft = 9999;
          return [...table.rows].map(({ cells: [cell] }) => {
            const { left, top, width, height } = cell.getBoundingClientRect();
            const seen = document.elementFromPoint(left + width / 2, top + height / 2);
            const colour = getComputedStyle(cell).backgroundColor;
            return [left - box.getBoundingClientRect().left, width, cell.contains(seen), colour];
          });
        }"""
    )
    for left, width, is_on_top, colour in rows:
        assert abs(left) < 1
        assert width < 170
        assert is_on_top
        assert not colour.startswith("rgba")


@in_browser
def test_names_stay_in_sight_on_a_phone(visit):
    path = two_lines("Second by way of a great many places")
    fleetline.evaluate(fleetline.load(path)).write("out")
    page = visit("out/report.html", width=390)
    for table in ("table.grid", "#crowding table", "#line-page table.grid"):
        assert_names_stay(page, table)

    fleetline.evaluate(fleetline.load(path, {"fleet.limit": 30})).write("other")
    assert run("compare", "out", "other", "--out", "both").exit_code == 0
    assert_names_stay(visit("both/compare.html", width=390), "table.lines")

    with served(path) as client:
        page = visit(client.address, width=390)
        expect(page.locator("#lines tbody tr")).to_have_count(2)
        client.settled()
        assert_names_stay(page, "#lines")
        page.close()
