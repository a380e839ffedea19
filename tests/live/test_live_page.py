"""The live page, in a real browser."""

import datetime as dt
import re
import shutil
import time
import tomllib
from pathlib import Path

import pytest
from playwright.sync_api import expect

from fleetline.examples import TWENTE
from fleetline.planning.planner import Planner
from tests.live.test_day import write_day
from tests.live.test_drawing import town
from tests.planning.test_year import start_a_week
from tests.support import validation
from tests.support.browser import browsing, needs_browser, overflows, point_on_map
from tests.support.dated import all_runs, vehicle_hours
from tests.support.exports import trips_of
from tests.support.feeds import demand, in_blocks, service
from tests.support.live import figures_agree_with_the_saved_scenario, saved, served
from tests.support.paths import DATA
from tests.support.studies import run_json, write

pytestmark = [needs_browser, pytest.mark.slow]
expect.set_options(timeout=120_000)


def put(page, label, value):
    page.get_by_label(label).first.fill(value)
    page.keyboard.press("Enter")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def card(page, label):
    return page.locator(".card", has_text=label).first.locator(".figure")


def settles_at(page, vehicles):
    expect(page.locator("#vehicles .figure")).to_have_text(str(vehicles))
    expect(page.locator("#status")).to_have_text("Settled.")


def test_edit_undo_plan_save_and_reload_and_the_command_line_agrees():
    shutil.copytree(TWENTE, "demo")
    with served("demo") as client, browsing() as visit:
        page = visit(client.address, width=1280)
        settles_at(page, 13)
        put(page, "Vehicles on 62", "9")
        settles_at(page, 15)
        expect(page.get_by_label("Headway of 62")).to_have_value("23.3")
        expect(page.locator("#below")).to_contain_text("Who gains and who loses")
        assert not overflows(page)

        put(page, "Headway of 62", "soon")
        expect(page.locator("td:has([aria-invalid=true]) .fault")).to_contain_text("Give a number")
        press(page, "Undo")
        settles_at(page, 13)
        expect(page.get_by_label("Headway of 62")).to_have_value("30")
        press(page, "Redo")
        settles_at(page, 15)

        expect(page.get_by_label("Lock 62")).to_be_checked()
        press(page, "Plan")
        expect(page.locator("#note")).to_contain_text("not proven optimal")
        expect(page.get_by_label("Vehicles on 62")).to_have_value("9")
        page.get_by_label("Lock 62").uncheck()
        press(page, "Plan")
        settles_at(page, 16)

        page.reload()
        settles_at(page, 16)
        expect(page.get_by_label("Vehicles on 62")).to_have_value("10")
        press(page, "Save")
        expect(page.locator("#note")).to_contain_text("scenario-what-if.toml")
        printed = run_json("evaluate", "demo/scenario-what-if.toml")
        text = Path("demo/scenario-what-if.toml").read_text()
        assert text.startswith(Path("demo/scenario.toml").read_text())
        # Line 62 takes 210 minutes there and back.
        assert {"line": "62", "headway_min": 21} in tomllib.loads(text)["changes"]
        assert not re.search(r"\.\d{4}", text)
        expect(card(page, "Boardings refused")).to_have_text(f"{printed['unserved']:,.0f}")
        expect(page.locator("#top")).to_contain_text(f"{printed['winners']:,.0f} journeys")

        with page.expect_download() as download:
            press(page, "Report ↓")
        assert "Who gains and who loses" in Path(download.value.path()).read_text(encoding="utf-8")
        press(page, "Reset")
        settles_at(page, 13)
        press(page, "Undo")
        settles_at(page, 16)


def test_stop_keeps_the_best_plan_so_far(monkeypatch):
    assign = Planner.assign

    def until_stopped(planner, *arguments, **options):
        while planner.incumbent and not planner.stopping.interrupted:
            time.sleep(0.01)
        return assign(planner, *arguments, **options)

    monkeypatch.setattr(Planner, "assign", until_stopped)
    with served(TWENTE) as client, browsing() as visit:
        page = visit(client.address)
        settles_at(page, 13)
        press(page, "Plan")
        expect(page.locator("#status")).to_contain_text("Planning… Alternating")
        press(page, "Stop")
        expect(page.locator("#note")).to_contain_text("interrupted; this is the best plan so far")
        settles_at(page, 16)


def test_names_that_hold_markup_stay_text_through_every_kind_of_edit():
    name = "</script><img src=x onerror=alert(1)><b>{{7*7}}"
    stops = f"stop,name,lat,lon\nA,Ash,50,5\nB,{name},50.01,5\nC,Cedar,50.02,5\n"
    path = write(
        stops=stops,
        lines=f"line,name,headway_min\n{name},{name},10\n",
        line_stops=f"line,pattern,stop,minutes\n{name},<b>,A,0\n{name},<b>,B,10\n{name},<b>,C,5\n",
    )
    with served(path) as client, browsing() as visit:
        page = visit(client.address, width=400)
        page.select_option("#turn-from", label=name)
        press(page, "Add short turn")
        turn = page.locator("#lines tr", has_text=f"{name} - Cedar (short turn)")
        turn.locator("[data-key=cut]").click()
        expect(page.locator("#lines a")).to_have_text([name])

        x, y = point_on_map(page, 50.01, 5)
        page.mouse.move(x, y)
        expect(page.locator(".leaflet-tooltip")).to_contain_text(name)
        page.mouse.click(x, y)
        press(page, "Close this stop")
        expect(page.locator("#top")).to_contain_text(f"Worst hit are those from {name}")
        put(page, "Close a stop", "<b>x</b>")
        expect(page.locator("#close .fault")).to_contain_text("There is no stop '<b>x</b>'")
        assert page.locator("main img, main b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 400
        press(page, f"Reopen {name}")
        expect(page.locator("#reset")).to_be_disabled()


def test_on_a_feed_a_lines_vehicles_are_those_of_its_blocks():
    """It takes an hour there and back."""
    service(*in_blocks(30, "AB", step=25), tables=demand("A,B,30"))
    with served(".") as client, browsing() as visit:
        page = visit(client.address, width=1280)
        settles_at(page, 2)
        expect(page.get_by_label("Vehicles on").first).to_have_value("2")
        put(page, "Headway of", "15")
        settles_at(page, 4)
        expect(page.get_by_label("Vehicles on").first).to_have_value("4")


def hours(page):
    return float(page.locator("#hours .figure").inner_text().replace(",", ""))


def falls_from(page, before):
    """Wait for the meter to show other hours than `before`, and return them."""
    expect(page.locator("#hours .figure")).not_to_have_text(f"{before:,g}")
    expect(page.locator("#status")).to_have_text("Settled.")
    assert hours(page) < before
    return hours(page)


def plan_and_save(page):
    """Return what the command line prints for the saved plan, once the page is seen to agree."""
    press(page, "Plan")
    expect(page.locator("#note")).to_contain_text("optimal", timeout=900_000)
    expect(page.locator("#status")).to_have_text("Settled.")
    press(page, "Save")
    expect(page.locator("#note")).to_contain_text("Saved as")
    path = page.locator("#note").inner_text().removeprefix("Saved as ")
    printed = run_json("evaluate", path)
    assert hours(page) == pytest.approx(printed["vehicle_hours"], abs=0.0501)
    settles_at(page, printed["vehicles"])
    expect(card(page, "Riders, estimated")).to_contain_text(f"{abs(printed['riders_change']):,.0f}")
    waiting = printed["wait_minutes"] / (printed["trips"] - printed["unreachable"])
    assert float(card(page, "Waiting").inner_text()) == pytest.approx(waiting, abs=0.0501)
    return printed


def test_a_day_is_stepped_shortened_planned_to_a_budget_and_saved():
    with served(write_day()) as client, browsing() as visit:
        # The name is another for the same address, as it is through a forwarded port.
        page = visit(client.address.replace("127.0.0.1", "localhost"), width=1280)
        settles_at(page, 8)
        assert hours(page) == 32
        late = page.get_by_label("Headway of R, late")
        late.press("ArrowUp")
        expect(late).to_have_value("20")
        page.locator("td", has=late).get_by_title("Less often").click()
        expect(late).to_have_value("30")
        expect(page.get_by_label("Lock R, late")).to_be_checked()
        expect(page.get_by_label("Lock R, early")).not_to_be_checked()
        page.wait_for_function("state.fields.lines[0].cells[1].headway_min === 30")
        after_the_step = falls_from(page, 32)
        put(page, "Last trip of S", "9:30")
        falls_from(page, after_the_step)
        expect(page.locator("#spend")).to_contain_text("hours saved")
        expect(page.locator("#loads h2")).to_have_text("Along a line, late")
        put(page, "Budget", "75%")
        expect(page.locator("#hours")).to_contain_text("over the budget of 24")
        expect(page.locator("#top")).not_to_contain_text("budget")
        assert plan_and_save(page)["vehicle_hours"] <= 24
        expect(late).to_have_value("30")
        assert not overflows(page)


@pytest.mark.shared
def test_santa_cruz_loses_evening_trips_on_two_lines_and_the_rest_is_planned_to_a_budget():
    with served(DATA / "santa-cruz", out=Path("saved")) as client, browsing() as visit:
        page = visit(client.address, width=1400)
        expect(page.locator("h1")).to_contain_text("Santa Cruz Metro")
        settles_at(page, 68)
        today = hours(page)
        evening = page.locator("[data-line='1'] [data-period=evening] [data-key=headway_min]")
        evening.fill("30")
        evening.press("Enter")
        after_one = falls_from(page, today)
        put(page, "Last trip of 18 ", "20:00")
        after_both = falls_from(page, after_one)
        put(page, "Budget", "95%")
        expect(page.locator("#hours")).to_contain_text("over the budget")
        printed = plan_and_save(page)
        expect(page.locator("#hours")).not_to_contain_text("over the budget")
        expect(evening).to_have_value("30")
        figures_agree_with_the_saved_scenario(client)
    assert printed["vehicle_hours"] <= 0.95 * printed["today"]["vehicle_hours"] < after_both
    assert printed["vehicles"] <= 68


def test_each_type_of_day_has_a_tab_and_one_feed_and_one_file_have_the_edits_of_all():
    start_a_week()
    with served("year") as client, browsing() as visit:
        page = visit(client.address)
        for day in ("Saturday", "Sunday"):
            page.get_by_role("link", name=day).click()
            expect(page.locator("[aria-current=page]")).to_have_text(day)
            expect(page.locator("#status")).to_have_text("Settled.")
            put(page, "Last trip of R", "12:00" if day == "Sunday" else "12:30")
            expect(page.get_by_role("button", name="Undo")).to_be_enabled()
        Path("export.zip").write_bytes(client.press("feed"))
        days = run_json("evaluate", saved(client))["day_types"]
    runs = all_runs("export.zip")
    for weekday, day in ((2, days["weekday"]), (5, days["saturday"]), (6, days["sunday"])):
        date = dt.date(2025, 3, 3 + weekday)
        assert vehicle_hours([r for r in runs if r.date == date]) == pytest.approx(
            day["vehicle_hours"]
        )
    assert (
        days["sunday"]["vehicle_hours"]
        < days["saturday"]["vehicle_hours"]
        < days["saturday"]["today"]["vehicle_hours"]
    )


@pytest.mark.shared
def test_santa_cruz_is_redrawn_on_the_map_and_its_feed_has_that_at_once():
    source = DATA / "santa-cruz/gtfs.zip"
    with served(DATA / "santa-cruz", out=Path("saved")) as client, browsing() as visit:
        page = visit(client.address, width=1280)
        settles_at(page, 68)
        assert not overflows(page)
        page.select_option("#route-line", "79")
        press(page, "Extend")
        page.evaluate("void networkMap.map.setView([36.93, -121.76], 15, { animate: false })")
        page.mouse.click(*point_on_map(page, 36.934, -121.752))
        put(page, "Journeys at New stop 1", "200")

        page.select_option("#route-line", "75")
        press(page, "Cut back")
        put(page, "Or find a stop", "Green Valley Rd & Devon Ln")
        page.get_by_label("Last trip of 90X").fill("16:00")
        with page.expect_download(timeout=120_000) as download:
            press(page, "Feed ↓")
        download.value.save_as("page.zip")

        trips = trips_of("page.zip", "2024-07-17")
        by_line = {line: [t for t in trips if t.route == line] for line in ("79", "75", "90X")}
        assert {(t.stops[0], t.stops[-1]) for t in by_line["79"]} == {("new-1", "new-1")}
        assert not any("1432" in t.stops for t in by_line["75"])
        assert len(by_line["75"]) == sum(t.route == "75" for t in trips_of(source, "2024-07-17"))
        assert max(t.times[0] for t in by_line["90X"]) <= 16 * 60
        assert validation.errors("page.zip") <= validation.errors(source)

        printed = figures_agree_with_the_saved_scenario(client)
        assert printed["trips"] - printed["today"]["trips"] == pytest.approx(200)
        expect(page.locator("#hours .figure")).to_have_text(
            f"{round(printed['vehicle_hours'], 1):g}"
        )


def test_bands_locks_and_a_new_line_by_keyboard_and_a_click_on_a_stops_name():
    with served(town()) as client, browsing() as visit:
        page = visit(client.address, width=1280)
        settles_at(page, 3)
        put(page, "Headway of R, late", "20")
        expect(page.get_by_label("Lock R, late")).to_be_checked()

        page.get_by_label("Bands of R").press("Enter")
        expect(page.get_by_label("Band: from").first).to_have_value("05:00")
        put(page, "Band: headway", "10")
        settles_at(page, 5)
        press(page, "Remove")
        settles_at(page, 3)

        page.get_by_role("button", name="New line").press("Enter")
        for stop in ("Ash", "49.97, 5.0"):
            put(page, "Or find a stop", stop)
        expect(page.locator("#lines a")).to_have_text(["N1", "R", "S"])
        press(page, "Undo")
        expect(page.locator("#lines a")).to_have_text(["R", "S"])
        page.keyboard.press("Escape")
        settles_at(page, 3)

        # The map may replace its labels at any moment, so one is found and measured in one step.
        page.locator("#map").scroll_into_view_if_needed()
        box = page.wait_for_function(
            """() => [...document.querySelectorAll("#map .place")]
              .find((name) => name.textContent.includes("Cedar"))
              ?.getBoundingClientRect().toJSON()"""
        ).json_value()
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        expect(page.locator(".leaflet-popup strong")).to_have_text("Cedar")


def test_a_long_grid_keeps_its_headings_in_sight_and_hides_no_focus():
    lines = "".join(f"L{i},10\n" for i in range(60))
    stops = "".join(f"L{i},o,A,0\nL{i},o,C,5\n" for i in range(60))
    path = write(
        lines=f"line,headway_min\n{lines}",
        line_stops=f"line,pattern,stop,minutes\n{stops}",
        demand="origin,destination,trips\nA,C,9\n",
    )
    is_on_top = """(shown) => {
      const { x, y, width, height } = shown.getBoundingClientRect();
      return shown.contains(document.elementFromPoint(x + width / 2, y + height / 2));
    }"""
    with served(path) as client, browsing() as visit:
        page = visit(client.address, width=1280)
        expect(page.locator("#status")).to_have_text("Settled.")
        page.get_by_label("Headway of L59").focus()
        page.wait_for_function(
            is_on_top, arg=page.locator("#lines thead th").nth(1).element_handle(), timeout=5_000
        )
        page.locator("#short-turn button").focus()
        for _ in range(250):
            page.keyboard.press("Shift+Tab")
            assert page.locator(":focus").evaluate(is_on_top)
