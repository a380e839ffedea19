"""What the report and the terminal say of a result: in the agency's terms, and each thing once."""

import re
from pathlib import Path

import polars as pl
import pytest

import fleetline
from fleetline.model.text import Units
from fleetline.report.impacts import riders_estimate, who_loses
from tests.support.feeds import both_ways, demand, every, service
from tests.support.studies import run, study, write

DAY = [
    {"name": "early", "start": "08:00", "end": "09:00"},
    {"name": "late", "start": "09:00", "end": "10:00"},
]
HOURLY = {"demand": "time,origin,destination,trips\n8:00,A,C,30\n9:00,A,C,60\n"}


def page_words(result=None):
    if result:
        result.write("out")
    html = Path("out/report.html").read_text(encoding="utf-8")
    return " ".join(re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", html, flags=re.DOTALL).split())


def sentence(result):
    return result.report.headline[1]


@pytest.mark.slow
def test_the_agencies_that_run_trips_name_the_report_unless_it_has_a_title():
    files = {
        "agency": "agency_id,agency_name,agency_url,agency_timezone\n"
        + "".join(
            f"{name[0]},{name},https://example.com,Etc/UTC\n" for name in ("Dale", "Hill", "Idle")
        ),
        "routes": "route_id,agency_id,route_short_name,route_type\nR,H,R,3\nS,D,S,3\nT,I,T,3\n",
    }
    trips = *every(10, "ABC"), *every(30, "CD", route="S")
    fleetline.evaluate(service(*trips, **files)).write("out")
    assert "<h1>Hill and Dale</h1>" in Path("out/report.html").read_text(encoding="utf-8")
    fleetline.evaluate(service(*trips, settings={"report.title": "2027"}, **files)).write("out")
    assert "<h1>2027</h1>" in Path("out/report.html").read_text(encoding="utf-8")


def test_money_has_its_currency():
    assert [Units(c).money(1234.4) for c in ("USD", "€", "")] == ["USD 1,234", "€1,234", "1,234"]
    assert Units("$").money(-2.5) == "-$2.5"
    assert Units("$").price(0.125) == "$0.125"


def test_pages_give_miles_and_files_keep_km():
    """Six trips each way run the 3.336 km from Ash to Cedar, which makes 40 km or 25 miles."""
    settings = {"report.distance": "miles", "costs.vehicle_km": 1, "costs.currency": "$"}
    result = fleetline.evaluate(service(*both_ways(10, "ABC"), settings=settings))
    assert result.summary["vehicle_km"] == pytest.approx(40.03, abs=0.01)
    words = page_words(result)
    assert "Vehicles run 25 miles." in words
    assert "Cost of the distance run $40" in words
    assert "A vehicle-mile costs $1.609." in words
    assert not re.search(r"\bkm\b", words)


def test_warnings_stand_by_their_weight_and_nothing_is_said_twice():
    settings = {"demand.synthetic": True, "demand.unknown": "skip"}
    done = run(
        "evaluate", write(settings, **demand("A,C,30", "A,Q,30")), "--simulate", "--out", "out"
    )
    words = page_words()
    assert words.count("Nobody is left behind.") == done.stdout.count("Nobody is left behind.") == 1
    assert words.count("demand is synthetic") == 1
    assert words.index("Before you rely") < words.index("Service grid") < words.index("To act on")
    assert words.index("To act on") < words.index("Assumptions")
    assert words.index("Assumptions") < words.index("demand is synthetic")
    assert "Boardings refused" not in words[: words.index("Service grid")]


def test_a_page_with_a_map_has_leaflets_licence():
    fleetline.evaluate(service(*every(20, "ABC"))).write("out")
    assert "Redistributions of source code" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            [{"line": "R", "headway_min": 30, "periods": ["late"]}],
            "Line R runs less often in the late period, every 30 minutes in place of 20.",
        ),
        (
            [
                {"line": "R", "headway_min": 30, "periods": ["late"]},
                {"line": "R", "headway_min": 10, "periods": ["early"]},
            ],
            "Line R runs more often in some periods and less in others.",
        ),
        ([{"line": "R", "last": "09:30"}], "Line R gets new first or last trips."),
        ([{"line": "R", "limit": 10}], "Line R gets another vehicle or limit."),
        (
            [{"remove_line": "S"}, {"close_stop": "B"}, {"scale_demand": 1.1}],
            "Line S no longer runs. The stop at Birch closes. Demand changes by +10%.",
        ),
    ],
)
def test_the_headline_says_what_changes_in_a_day(changes, expected):
    trips = *both_ways(20, "ABC"), *both_ways(30, "CD", route="S")
    day = service(*trips, settings={"periods": DAY, "changes": changes}, tables=HOURLY)
    assert sentence(fleetline.evaluate(day)) == expected


def test_a_count_of_lines_cannot_be_read_as_a_lines_name():
    ids = list("123456789")
    day = study(
        {"periods": DAY},
        lines="line,headway_min,round_trip_min\n" + "".join(f"{i},10,120\n" for i in ids),
        line_stops="line,pattern,stop,minutes\n" + "".join(f"{i},a,A,0\n{i},a,C,9\n" for i in ids),
        **HOURLY,
    )
    plan = pl.DataFrame({"line": ids, "headway_min": [12, 12, 12, 12, 12, 12, 15, 30, 60]})
    plan = pl.DataFrame({"period": ["early", "late"]}).join(plan, how="cross")
    assert sentence(fleetline.evaluate(day, plan)) == (
        "9 lines (among them 9, 8 and 7) run less often."
    )


def test_slivers_of_a_trip_make_no_headline_and_no_estimate():
    trips = *every(20, "ABC"), *every(30, "CD", route="S")
    settings = {"changes": [{"remove_line": "S"}]}
    cut = service(*trips, settings=settings, tables=demand("A,C,30", "C,D,0.2"))
    result = fleetline.evaluate(cut)
    assert result.summary["lost_paths"] == pytest.approx(0.2)
    assert "lost_paths" not in [figure.key for figure in result.report.key_figures]
    assert who_loses(result.report.summary) == "Hardly anybody."
    assert (
        riders_estimate(result.report.summary, result.report.display)
        == "Next to no change is expected."
    )
