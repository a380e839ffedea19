"""What results and pages say where loads vary from trip to trip.

With a `load_cv` of 1, a trip's load is exponential. So if the mean is m and the limit L, a share
exp(-L / m) of the trips pass the limit, and each trip refuses m exp(-L / m) on average.
"""

import json
import re
from dataclasses import replace
from math import exp, log
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

import fleetline
from fleetline.model.spread import MeasuredSpread
from fleetline.report.following import WHAT_EACH_COUNTS
from tests.support.browser import browsing, needs_browser, overflows
from tests.support.live import served
from tests.support.studies import run, run_json, study, write

VARIES = {"fleet.load_cv": 1}
# Line 1 has six trips of 10 passengers, and line 2 has two trips of 5. The limit is 20.
TABLES = {
    "lines": "line,headway_min,round_trip_min\n1,10,60\n2,30,60\n",
    "line_stops": "line,pattern,stop,minutes\n1,out,A,0\n1,out,B,10\n1,out,C,5\n"
    "2,out,D,0\n2,out,E,10\n",
    "demand": "origin,destination,trips\nA,C,60\nD,E,10\n",
}
OVER_LIMIT = (6 * exp(-2) + 2 * exp(-4)) / 8
HALVED = {"changes": [{"line": "1", "headway_min": 20}]}


def words(*command):
    done = run(*command)
    assert done.exit_code == 0, done.stderr
    return " ".join(done.stdout.split())


def page_words(folder):
    html = Path(folder, "report.html").read_text(encoding="utf-8")
    return " ".join(re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", html, flags=re.DOTALL).split())


def with_counts(scenario, lines):
    """The scenario as if 40 trips were counted, with 4 to 17 passengers on its second segment."""
    band = np.full((2, 1, 3), np.nan)
    band[:, 0, 1] = 4, 17
    spread = MeasuredSpread(40, frozenset(lines), band, pl.DataFrame())
    return replace(scenario, measured_spread=spread)


def test_the_share_over_the_limit_is_of_all_trips():
    result = fleetline.evaluate(study(VARIES | HALVED, **TABLES))
    assert result.lines.columns[-8:-5] == ["load_cv", "over_limit", "today_over_limit"]
    assert result.lines["over_limit"].to_list() == pytest.approx([exp(-1), exp(-4)])
    assert result.lines["today_over_limit"].to_list() == pytest.approx([exp(-2), exp(-4)])
    assert result.summary["over_limit"] == pytest.approx((3 * exp(-1) + 2 * exp(-4)) / 5)
    assert result.summary["today"]["over_limit"] == pytest.approx(OVER_LIMIT)


def test_a_line_with_no_trips_has_no_share():
    result = fleetline.evaluate(study(VARIES | {"changes": [{"remove_line": "2"}]}, **TABLES))
    assert result.lines["over_limit"].to_list() == [pytest.approx(exp(-2)), None]
    result.write("out", xlsx=True)


@pytest.mark.slow
def test_a_day_weights_its_periods_by_their_trips():
    periods = [
        {"name": "peak", "start": "08:00", "end": "09:00"},
        {"name": "midday", "start": "09:00", "end": "12:00"},
    ]
    settings = VARIES | {"periods": periods, "period": None}
    demand = "origin,destination,time,trips\nA,C,08:00,120\n"
    demand += "".join(f"A,C,{hour}:00,30\n" for hour in (9, 10, 11))
    summary = run_json("evaluate", write(settings, demand=demand), "--out", "out")
    assert summary["over_limit"] == pytest.approx((6 * exp(-1) + 18 * exp(-4)) / 24)
    refused = round(120 * exp(-1) + 90 * exp(-4))
    assert summary["verdict"] == (
        f"Passengers are left behind on one trip in ten, with {refused} boardings expected to be "
        "refused, the most in peak."
    )
    assert "1 20 20 36.8% 44 peak" in page_words("out")
    roomy = run_json("evaluate", ".", "--set", "fleet={capacity=300,limit=300}")
    assert roomy["verdict"].startswith("Hardly anybody")


@pytest.mark.slow
def test_the_headline_gives_the_share_and_says_what_following_counts():
    shown = words("evaluate", write(VARIES, **TABLES), "--simulate", "--out", "out")
    for text in (shown, page_words("out")):
        assert "Trips over the limit 10.6% Boardings refused, expected 8" in text
        assert WHAT_EACH_COUNTS in text
        assert "If vehicles ran on time and passengers came evenly, nobody would be" in text
        assert "Nobody is left behind" not in text
    assert "is 100% of the mean. This is assumed" in page_words("out")
    assert "Vehicles run on time here and passengers come evenly" in words("simulate", ".")
    assert WHAT_EACH_COUNTS in page_words("results/simulate")


def test_without_a_spread_nothing_speaks_of_one():
    shown = words("evaluate", write(**TABLES), "--simulate", "--out", "out")
    for text in (shown, page_words("out")):
        assert "Nobody is left behind" in text
        assert not re.search(r"expected|over (the )?limit|spread", text, re.IGNORECASE)


@pytest.mark.slow
def test_slivers_of_a_passenger_are_kept_in_files_and_off_pages():
    settings = VARIES | {
        "fleet": {"capacity": 100, "limit": 100},
        "groups": [{"name": "all", "base_fare": 2}],
    }
    shown = words("evaluate", write(settings, **TABLES), "--out", "out")
    assert pl.read_csv("out/lines.csv")["unserved"][0] == pytest.approx(60 * exp(-10), rel=0.2)
    swept = words("sweep", ".", "--vary", "fleet.vehicles=8")
    for text in (shown, page_words("out"), swept):
        assert not re.search(r"0\.00\d|\de-\d|under 1\b", text)


@pytest.mark.parametrize(
    ("counted", "change", "source"),
    [
        ("12", {"headway_min": 20}, "measured"),
        ("1", {"headway_min": 20}, "partly measured"),
        ("12", {"load_cv": 0.5}, "partly measured"),
        ("", {"headway_min": 20}, "assumed"),
    ],
)
def test_the_summary_says_where_the_spread_comes_from(counted, change, source):
    changed = study(VARIES | {"changes": [{"line": "1"} | change]}, **TABLES)
    assert fleetline.evaluate(with_counts(changed, counted)).summary["spread"] == source


def test_a_profile_has_each_services_band_and_the_counted_one():
    result = fleetline.evaluate(with_counts(study(VARIES | HALVED, **TABLES), "12"))
    traces = {trace.meta: trace for trace in result.load_profile("1").data}
    for name, mean in (("Today", 10), ("Changed", 20)):
        assert traces[f"{name} low"].y[0] == pytest.approx(-mean * log(0.9))
        assert traces[f"{name} high"].y[0] == pytest.approx(-mean * log(0.1))
    assert (list(traces["Counted"].base), list(traces["Counted"].y)) == ([None, 4], [None, 13])
    assert "Counted" not in [trace.meta for trace in result.load_profile("2").data]


def test_a_comparison_opens_a_result_that_has_no_share():
    fleetline.evaluate(study(VARIES, **TABLES)).write("new")
    fleetline.evaluate(study(**TABLES)).write("old")
    old = json.loads(Path("old/summary.json").read_text())
    del old["over_limit"], old["spread"]
    Path("old/summary.json").write_text(json.dumps(old))
    summary = fleetline.compare("old", "new").summary
    assert summary["figures"]["Trips over the limit, %"] == [None, 10.6]
    assert any("vary from trip to trip only in new" in text for text in summary["warnings"])


@pytest.mark.slow
def test_every_table_of_refusals_calls_them_expected():
    folder = write(VARIES, **TABLES)
    assert "Trips over the limit Boardings refused, expected" in words(
        "evaluate", folder, "--out", "varied"
    )
    assert "expected" in words("sweep", ".", "--vary", "fleet.vehicles=8", "--out", "s")
    assert "refused, expected" in words("frontier", ".", "--out", "f")
    words("evaluate", ".", "--set", "fleet.load_cv=0", "--out", "even")
    compared = words("compare", "even", "varied", "--out", "c")
    assert "Boardings refused 0 0 \u2013 Boardings refused, expected 8 \u2013 8" in compared
    for page in ("s/sweep.html", "f/frontier.html", "c/compare.html"):
        assert "efused, expected" in Path(page).read_text(encoding="utf-8")


@pytest.mark.slow
@needs_browser
def test_the_report_draws_the_bands():
    fleetline.evaluate(with_counts(study(VARIES | HALVED, **TABLES), "12")).write("out")
    with browsing() as visit:
        page = visit("out/report.html")
        traces = {t["meta"]: t for t in page.evaluate("document.getElementById('profile').data")}
        assert traces["Changed high"]["y"][0] == pytest.approx(-20 * log(0.1))
        assert traces["Today low"]["y"][0] == pytest.approx(-10 * log(0.9))
        assert (traces["Counted"]["base"], traces["Counted"]["y"]) == ([None, 4], [None, 13])
        assert "measured on 40 counted trips" in page.inner_text("main")
        assert not overflows(page)


@pytest.mark.slow
@needs_browser
def test_the_live_page_shows_the_share_and_the_band():
    with served(write(VARIES | HALVED, **TABLES)) as client, browsing() as visit:
        client.settled()
        page = visit(client.address, width=1280)
        expect(page.locator("[data-figure=over_limit]").first.locator("span")).to_have_text(
            ["13.5%", "36.8%"]
        )
        expect(page.locator("#profile")).to_contain_text("8 trips in 10")
        assert not overflows(page)
