"""The first screen says what was asked and what it takes, and blames a plan only for its doing."""

import html
import re
from pathlib import Path

import pytest

import fleetline
from tests.support.studies import study

DAY = [{"name": f"at {h}", "start": f"{h}:00", "end": f"{h + 1}:00"} for h in (8, 9, 10)]
# Each line takes an hour there and back. Line 1 has 4 vehicles, and line 2 has 16.
LINES = {
    "lines": "line,headway_min,round_trip_min\n1,15,60\n2,3.75,60\n",
    "line_stops": "line,pattern,stop,minutes\n1,p,A,0\n1,p,B,5\n1,p,C,5\n2,p,D,0\n2,p,E,5\n",
}
HALVED = {"line": "1", "headway_min": 30}


def result(*rows, changes=(HALVED,), **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    day = {"period": None, "periods": DAY, "changes": list(changes)} | settings
    table = "time,origin,destination,trips\n" + "".join(f"{row}\n" for row in rows)
    return fleetline.evaluate(study(day, demand=table, **LINES))


def first_screen(of):
    of.write("out")
    page = Path("out/report.html").read_text("utf-8").partition('<h2 id="grid">')[0]
    text = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


def test_a_cut_is_told_by_its_hours_its_lines_and_its_passengers():
    cut = result("8:00,A,C,10", "9:00,D,E,10")
    assert cut.summary["headline"] == (
        "The changed service saves 6 hours a day, a tenth. It takes 18 vehicles, 2 fewer than "
        "today. Line 1 runs half as often. The average wait is 3.7 minutes longer."
    )


def test_a_plan_that_cuts_more_than_was_asked_says_what_was_asked():
    settings = {"budget.of_today": 0.92, "costs.vehicle_hour": 100, "fleet.max_headway_min": 15}
    planned = fleetline.plan(study(settings, demand="origin,destination,trips\nA,C,9\n", **LINES))
    assert planned.summary["headline"].startswith(
        "This plan saves 12 hours from 08:00 to 09:00, 60%. The budget asked for a cut of 8%."
    )
    assert "than today's" not in planned.summary["verdict"]


@pytest.mark.slow
def test_journeys_with_no_path_today_are_not_the_changes_doing():
    cut = result("8:00,A,C,10", "8:00,C,A,7")
    assert cut.summary["verdict"].endswith("no path for 7 journeys, as today.")
    assert "No boarding is refused. 7 journeys have no path today either." in first_screen(cut)


@pytest.mark.slow
def test_no_file_or_setting_is_named_on_the_first_screen():
    doubted = result("8:00,A,C,10", "8:00,A,Q,10", demand__unknown="skip", fleet__vehicles=2)
    assert len(doubted.summary["to_do"]) >= 2
    words = first_screen(doubted)
    assert "Before you rely on it" in words
    assert not re.search(r"\w\.(csv|toml)|\b[a-z]+[._][a-z]", words)


def test_the_worst_hit_origin_is_the_one_that_loses_most_over_the_whole_day():
    """A loses 7.5 minutes for each of 30 journeys, in three periods, and B for 20, in one."""
    rows = [f"{hour}:00,A,C,10" for hour in (8, 9, 10)]
    worst = result(*rows, "9:00,B,C,20").summary["worst_hit"]
    assert [(origin["name"], origin["minutes_lost"]) for origin in worst] == [
        ("A", pytest.approx(225)),
        ("B", pytest.approx(150)),
    ]


@pytest.mark.many_cases
@pytest.mark.parametrize(("lost", "first"), [(0.03, "A"), (4, "D")])
def test_a_lost_journey_counts_as_three_times_its_minutes(lost, first):
    """From D, it took 1.875 minutes of waiting and 5 of riding. A loses 75 minutes."""
    cut = result("8:00,A,C,10", f"8:00,D,E,{lost}", changes=[HALVED, {"remove_line": "2"}])
    assert cut.summary["lost_path_minutes"] == pytest.approx(3 * 6.875 * lost)
    assert cut.summary["worst_hit"][0]["name"] == first
    assert f"Worst hit are those from {first}" in first_screen(cut)


@pytest.mark.slow
def test_a_yearly_cost_needs_a_price_for_hours():
    year = {"costs__days_a_year": 100, "costs__vehicle": 50}
    assert "year" not in first_screen(result("8:00,A,C,10", **year))
    priced = result("8:00,A,C,10", costs__days_a_year=100, costs__vehicle_hour=150)
    assert "In a year, the hours cost 810,005, against 900,006 today." in first_screen(priced)
