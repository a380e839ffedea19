"""The service grid, as a frame, in the terminal, in the report and in the workbook."""

import io
import re
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from rich.console import Console

import fleetline
from fleetline.report.cells import DASH
from fleetline.report.terminal.views import GridView
from tests.support.feeds import both_ways, demand, every, service, trip
from tests.support.studies import run, study, write

DAY = [
    {"name": "early", "start": "08:00", "end": "09:00"},
    {"name": "late", "start": "09:00", "end": "11:00"},
]
HOURLY = "time,origin,destination,trips\n8:00,A,C,30\n9:00,A,C,60\n"


def words(result):
    table = result.report.grid_cells.table
    return {row.name: list(map(str, row.cells)) for row in (*table.rows, *table.footer)}


def printed(result, width, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    Console(file=file, width=width).print(GridView(result.report.grid_cells))
    file.seek(0)
    return file.read()


@pytest.fixture
def halved():
    """Six vehicles for three hours, of which three rest in the last two."""
    plan = pl.DataFrame({"period": ["early", "late"], "line": "1", "headway_min": [10, 20]})
    day = study(
        {"periods": DAY, "costs.vehicle_hour": 100},
        lines="line,name,headway_min,round_trip_min\n1,=1+1 <b>,10,60\n",
        demand=HOURLY,
    )
    return fleetline.evaluate(day, plan)


def test_a_day_is_as_worked_out_by_hand(halved):
    totals = ["18 → 12", "90", "5 → 7.5", "1,800 → 1,200"]
    assert words(halved) == {"=1+1 <b>": ["10", "10 → 20", *totals], "Total": ["", "", *totals]}
    assert halved.lines["boardings_per_hour"].to_list() == pytest.approx([5, 10])
    assert halved.grid.select("late today_departures", "late departures").row(0) == (12, 6)


@pytest.mark.slow
def test_the_workbook_has_numbers_and_keeps_text_as_text(halved):
    halved.write("out", xlsx=True)
    book = openpyxl.load_workbook("out/results.xlsx")
    assert book.sheetnames[:4] == ["summary", "notes", "grid", "riders"]
    titles, line, total = book["grid"].values
    line, total = (dict(zip(titles, row, strict=True)) for row in (line, total))
    assert (line["late today_headway_min"], line["late headway_min"]) == (10, 20)
    assert (total["line_name"], total["hours_cost"]) == ("Total", 1_200)
    assert book["grid"]["B2"].data_type == "s"
    assert [row[:2] for row in book["riders"].values][1:] == [("riders_change", pytest.approx(-12))]
    assert any("An estimated -12 journeys (-6 to -17)" in note for (note,) in book["notes"].values)


def test_the_report_marks_changes_and_calls_riders_an_estimate(halved):
    halved.write("out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert re.search(r'class="less"><span class="was">10 →</span> <span>20<', page)
    assert "=1+1 <b>" not in page
    assert re.search(
        r'Vehicle-hours</div><div class="figure">12</div>\s*<div class="was">today 18', page
    )
    assert "An estimated -12 journeys (-6 to -17)" in page
    assert "does not feed back into the loads" in page


@pytest.mark.slow
def test_a_feed_has_spans_and_no_headway_where_service_is_not_steady():
    school = [trip("BX", 490, route="S"), trip("XB", 500, route="S")]
    trips = *both_ways(20, "ABC"), *school, *both_ways(30, "YA", route="T")
    settings = {"periods": DAY, "changes": [{"remove_line": "T"}]}
    result = fleetline.evaluate(service(*trips, settings=settings, tables={"demand": HOURLY}))
    shown = words(result)
    assert shown["R"][:4] == ["20", "20", "08:00", "10:55"]
    assert shown["S"][:4] == ["2 trips", DASH, "08:10", "08:20"]
    assert shown["T"][:3] == [f"30 → {DASH}", f"30 → {DASH}", f"08:00 → {DASH}"]
    assert result.grid["early headway_min"].to_list() == [20, None, None]
    assert result.lines.filter(line="T")["boardings_per_hour"].is_null().all()


EVENING = {"period": {"start": "18:00", "end": "23:00"}}


def leaving(*starts, **options):
    return [trip("ABC", start, **options) for start in starts]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("starts", "cell", "headway_min"),
    [
        (range(900, 1440, 15), "15", 15),
        (range(900, 1300, 15), "15", 15),  # It ends at 21:30, which a mean would call every 20.
        ([*range(900, 1246, 15), 1305, 1365, 1425], "15, then 60", None),
        ([*range(900, 1081, 15), *range(1110, 1440, 30)], "30", 30),  # The 18:00 is an edge.
        ([*range(1080, 1141, 10), *range(1160, 1241, 20), 1280, 1320, 1360], "10 to 40", None),
        ([1080, 1140, 1197, 1257, 1315], "60", 60),
        ([1090, 1110, 1300], "3 trips", None),
        (range(900, 1081, 30), "1 trip", None),
    ],
)
def test_a_feeds_cell_is_what_a_passenger_would_say(starts, cell, headway_min):
    result = fleetline.evaluate(service(*leaving(*starts), settings=EVENING))
    assert words(result)["R"][0] == cell
    assert result.lines.select("service", "today_service").row(0) == (cell, cell)
    assert result.grid["18:00-23:00 headway_min"].to_list() == [headway_min]
    assert ("two in turn" in result.report.grid_cells.legend) == (
        not headway_min and "trip" not in cell
    )


def test_one_trip_of_an_hourly_line_is_hourly_in_a_period_of_an_hour():
    assert words(fleetline.evaluate(service(*leaving(410, 470, 530, 590))))["R"][0] == "60"


@pytest.mark.slow
def test_a_cell_with_todays_trips_shows_no_change():
    """Without the trips after it, the 08:10 is in no even run."""
    settings = {"periods": DAY, "changes": [{"line": "R", "last": "08:30"}]}
    trips = *leaving(490, 550, 610, 670), *every(20, "ABC", route="S")
    result = fleetline.evaluate(service(*trips, settings=settings, tables={"demand": HOURLY}))
    assert result.bands.filter(line="R", service="changed")["headway_min"].to_list() == [None]
    assert words(result)["R"][:2] == ["60", f"60 → {DASH}"]
    assert result.report.headline[1].startswith("Line R runs less often in the late period. ")


def test_the_headline_and_the_mark_have_the_cells_headways():
    """The line starts at 18:30, so its 18 trips are one in 16.7 minutes of the period."""
    plan = pl.DataFrame({"line": ["R"], "headway_min": [20]})
    result = fleetline.evaluate(service(*leaving(*range(1110, 1440, 15)), settings=EVENING), plan)
    assert result.report.grid_cells.table.rows[0].cells[0][:3] == ("20", "15", "less")
    assert result.report.headline[1] == "Line R runs less often, every 20 minutes in place of 15."


@pytest.mark.slow
def test_a_cell_with_a_comma_survives_compare_and_a_plan_read_back():
    scenario = service(*leaving(*range(900, 1246, 15), 1305, 1365, 1425), settings=EVENING)
    fleetline.evaluate(scenario).write("today")
    assert '"15, then 60"' in Path("today/lines.csv").read_text()
    again = fleetline.evaluate(scenario, "today/lines.csv")
    assert words(again)["R"][0] == "15, then 60"
    assert again.report.headline[1] == "Every line runs as often as it does today."
    fleetline.evaluate(scenario, pl.DataFrame({"line": ["R"], "headway_min": [10]})).write("more")
    assert run("compare", "today", "more", "--out", "both").exit_code == 0
    page = re.sub(r"<[^>]+>", " ", Path("both/compare.html").read_text(encoding="utf-8"))
    assert re.search(r"R\s+15, then 60\s+15, then 60\s+10\s", page)


def test_the_total_has_the_hours_of_lines_that_a_period_lacks():
    """A vehicle of line S waits from 08:45 until its next trip at 09:30, which is on line R."""
    block = trip("BA", 520, route="S", block="x"), trip("AB", 570, block="x")
    result = fleetline.evaluate(
        service(*every(20, "ABC"), *block, settings={"periods": DAY}, tables={"demand": HOURLY})
    )
    assert result.report.grid.footer.select("line_name", "vehicle_hours").rows() == [
        ("Other", pytest.approx(0.5)),
        ("Total", pytest.approx(result.summary["vehicle_hours"])),
    ]


def test_an_unknown_today_is_not_shown_as_no_service():
    result = fleetline.plan(study({"fleet.vehicles": 3}, lines="line,round_trip_min\n1,60\n"))
    assert words(result)["1"] == ["20", "3", "42", "14.2"]
    assert result.grid["today_vehicle_hours"].to_list() == [None]


def test_a_single_period_is_a_grid_of_one_column():
    added = {"add_line": "2", "along": "1", "from": "B", "to": "C", "headway_min": 15}
    shown = run("evaluate", write({"changes": [added]}, **demand("A,C,30"))).stdout
    assert re.search(r"Line +08:00-09:00 +Vehicle-hours +Boardings +Boardings an hour", shown)
    assert re.search(rf"\n 2 .*{DASH} → 15 +0 → 1 ", shown)


@pytest.mark.slow
def test_five_periods_of_thirty_lines_fit_the_terminal():
    names = ["early", "morning", "midday", "afternoon", "evening"]
    periods = [{"name": n, "start": 6 + i, "end": 7 + i} for i, n in enumerate(names)]
    ids = [str(i) for i in range(1, 31)]
    day = study(
        {"periods": periods, "costs.vehicle_hour": 150},
        lines="line,name,headway_min,round_trip_min\n"
        + "".join(f"{i},University via the Hospital and the Harbour,12.5,300\n" for i in ids),
        line_stops="line,pattern,stop,minutes\n"
        + "".join(f"{i},out,A{i},0\n{i},out,B{i},9\n" for i in ids),
        demand="time,origin,destination,trips\n" + "".join(f"8:00,A{i},B{i},1600\n" for i in ids),
    )
    plan = pl.DataFrame({"period": names}).join(pl.DataFrame({"line": ids}), how="cross")
    result = fleetline.evaluate(day, plan.with_columns(headway_min=37.5))
    assert result.grid["line"].to_list() == ids
    for width in (80, 100, 200):
        shown = printed(result, width)
        assert max(map(len, shown.splitlines())) <= min(width, 100)
        assert shown.count("12.5 → 37.5") == 150
        assert shown.count("18,000 → 6,000") == 30
    assert printed(result, 100).count(" Line ") == 2
    assert printed(result, 100, "cp1252").count("12.5 > 37.5") == 150
