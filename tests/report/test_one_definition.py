"""The terminal, the report, the workbook, `compare` and the live page agree on every figure."""

import html
import re
from pathlib import Path

import openpyxl
import pytest

from tests.support.feeds import feed_settings, in_blocks, service
from tests.support.live import served
from tests.support.studies import run, write

pytestmark = pytest.mark.slow

SETTINGS = {
    "period": None,
    "periods": [
        {"name": "early", "start": "06:00", "end": "08:00"},
        {"name": "late", "start": "08:00", "end": "10:00"},
    ],
    "costs": {"vehicle_hour": 100, "currency": "$"},
}
CHANGES = [{"line": "R", "headway_min": 30, "periods": ["late"]}, {"remove_line": "S"}]
DEMAND = "origin,destination,trips,time\nA,B,80,6-8\nA,B,120,8-10\nC,D,10,6-8\n"
# Worked out by hand. Each line takes an hour there and back, so it has four buses, and the day has
# 32 hours. R keeps two of them after 08:00, and has room for 40 an hour of the 60 who then come.
# Everyone waits half a headway: today 7.5 minutes, and afterwards (80 * 7.5 + 120 * 15) / 200.
FIGURES = {
    "Vehicles": ("8", "4"),
    "Waiting, minutes a journey": ("7.5", "12"),
    "Boardings refused": ("0", "40"),
}
WITHOUT_TODAY = {"Journeys that lose their path": "10"}


def words(markup):
    text = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", markup, flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


def test_a_day_with_changes_has_the_same_figures_under_the_same_labels_everywhere():
    trips = [*in_blocks(15, "AB", step=25), *in_blocks(15, "CD", step=25, route="S")]
    service(*trips, settings=SETTINGS, tables={"demand": DEMAND})
    path = write(feed_settings(SETTINGS | {"changes": CHANGES}), demand=DEMAND)
    terminal = " ".join(run("evaluate", path, "--xlsx", "--out", "changed").stdout.split())
    run("evaluate", path, "--set", "changes=[]", "--out", "now")
    run("compare", "changed", "now", "--out", "both")
    report, comparison = (
        words(Path(page).read_text("utf-8"))
        for page in ("changed/report.html", "both/compare.html")
    )
    book = openpyxl.load_workbook("changed/results.xlsx")
    workbook = {label: (today, now) for _, today, now, label in book["summary"].values}
    with served(path) as client:
        state = client.settled()
        live_page = words(client.ask("GET", "/")[1].decode())
    live, meter = words(state["answer"]["top"]), state["meter"]["text"]
    live += f" Vehicles {meter['vehicles']} today {meter['todays_vehicles']}"
    live += f" Vehicle-hours {meter['hours']} today {meter['todays_hours']}"
    assert "Vehicle-hours Budget Vehicles Fleet" in live_page

    # The last of R's four buses stays out a little past 08:00, which the blocks decide.
    hours = workbook["Vehicle-hours"][1]
    assert 12 <= hours < 13
    from_hours = {
        "Vehicle-hours": ("32", f"{round(hours, 1):g}"),
        "Cost of the hours run": ("$3,200", f"${100 * hours:,.0f}"),
    }
    for label, (today, now) in (FIGURES | from_hours).items():
        assert f"{label} {today} {now}" in terminal
        assert f"{label} {today} {now}" in comparison
        assert f"{label} {now} today {today}" in report
        assert f"{label} {now} today {today}" in live
        for stored, shown in zip(workbook[label], (today, now), strict=True):
            assert abs(stored - float(re.sub("[$,]", "", shown))) <= (0.5 if "$" in shown else 0.05)
    for label, now in WITHOUT_TODAY.items():
        assert all(f"{label} {now}" in text for text in (terminal, comparison, report, live))
        assert round(workbook[label][1]) == int(now)
    riders = f"{round(workbook['Riders, estimated'][1]):+}"
    assert all(f"Riders, estimated {riders}" in text for text in (comparison, report, live))
    assert f"An estimated {riders} journeys" in terminal
    # Those who wait 7.5 minutes longer, and those who lose their line.
    worse_off = "Worse off, in perceived time"
    assert all(f"{worse_off}: 130 journeys" in text for text in (terminal, live))
    assert f"{worse_off} 130" in comparison
    assert "Who loses 130 journeys" in report
    assert round(workbook[worse_off][1]) == 130

    titles, row, *_ = book["grid as shown"].values
    assert titles[:3] == ("Line", "early 06:00-08:00", "late 08:00-10:00")
    assert row[:3] == ("R", "15", "15 → 30")
    assert "early 06:00-08:00 late 08:00-10:00" in report
    assert "early 06:00-08:00 late 08:00-10:00" in live_page
    assert "early late Line 06:00-08:00 08:00-10:00" in terminal
    assert " ".join(row) in report
    assert " ".join(row[:5]) in terminal
    assert "R, late 15 30 15" in comparison
    cells = state["answer"]["lines"]["R"]
    live_row = [*cells.pop("periods"), *cells.values()]
    assert [" → ".join(filter(None, (c["today"], c["now"]))) for c in live_row] == list(row[1:])
