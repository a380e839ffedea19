"""Changes that hold in some periods of a day."""

import tomllib
from pathlib import Path

import polars as pl
import pytest

import fleetline
from fleetline.live.workbench import Workbench
from tests.support.exports import starts, trips_of
from tests.support.feeds import DATE, every, in_blocks, service
from tests.support.studies import problems

DAY = {
    "period": None,
    "periods": [
        {"name": "early", "start": "06:00", "end": "08:00"},
        {"name": "late", "start": "08:00", "end": "10:00"},
    ],
}
DEMAND = {"demand": "origin,destination,trips,time\nA,C,20,06:00-08:00\nA,C,20,08:00-10:00\n"}


def day(*changes):
    """R runs all through the day, and S only early."""
    trips = in_blocks(30, "ABC") + every(30, "CD", first=360, last=450, route="S")
    return service(*trips, settings=DAY | {"changes": list(changes)}, tables=DEMAND)


def headways(result):
    return {row[:2]: row[2] for row in result.lines["period", "line", "headway_min"].iter_rows()}


@pytest.mark.slow
def test_a_change_holds_only_in_the_periods_that_it_names():
    result = fleetline.evaluate(
        day({"line": "R", "headway_min": 15, "periods": ["late"]}), simulate=True
    )
    assert headways(result) == {("early", "R"): 30, ("early", "S"): 30, ("late", "R"): 15}
    summary = result.summary
    early, late = summary["periods"].values()
    assert (early["wait_minutes"], early["today"]["wait_minutes"]) == pytest.approx((300, 300))
    assert (late["wait_minutes"], summary["today"]["wait_minutes"]) == pytest.approx((150, 600))
    assert (early["winners"], summary["winners"], summary["losers"]) == pytest.approx((0, 20, 0))
    assert early["settings"]["changes"] == []
    result.write("out", gtfs=True)
    exported = starts(trips_of("out/gtfs.zip", DATE), "ABC", 360, 600)
    assert exported == [*range(360, 480, 30), *range(480, 600, 15)]


@pytest.mark.many_cases
@pytest.mark.parametrize("change", [{"remove_line": "S"}, {"close_stop": "D"}])
def test_a_change_that_names_no_period_holds_where_its_line_or_stop_runs(change):
    lines = fleetline.evaluate(day(change)).lines
    assert lines.filter(pl.col("vehicles") > 0)["line"].to_list() == ["R", "R"]


@pytest.mark.slow
def test_a_line_is_added_in_some_periods():
    added = {"add_line": "N", "stops": ["C", "E"], "minutes": [7], "one_way": True}
    scenario = day(added | {"periods": "late"}, {"line": "N", "headway_min": 60})
    result = fleetline.evaluate(scenario, simulate=True)
    assert result.lines.filter(line="N")["period", "departures"].rows() == [("late", 2)]
    result.write("out", gtfs=True)
    exported = trips_of("out/gtfs.zip", DATE)
    assert len(starts(exported, "CE")) == len(starts(exported, "CE", 480, 600)) == 2


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"remove_line": "S", "periods": ["night"]}, "no period 'night'. There are 'early' and"),
        ({"remove_line": "S", "periods": ["late"]}, "route 'S' makes no line"),
        ({"remove_line": "Q"}, "there is no line 'Q'"),
        ({"close_stop": "E"}, "no line calls at 'E'"),
    ],
)
def test_a_change_that_does_not_fit_is_refused_by_its_number(change, words):
    with pytest.raises(fleetline.InputError, match=f"entry 2: .*{words}"):
        day({"scale_demand": 2, "periods": ["early"]}, change)


def test_periods_need_a_day():
    assert "no [[periods]]" in problems({"changes": [{"scale_demand": 2, "periods": ["late"]}]})
    assert "periods is empty" in problems({"changes": [{"scale_demand": 2, "periods": []}]})


@pytest.mark.slow
def test_the_live_page_takes_its_periods_changes_and_saves_a_scenario_that_opens():
    day(
        {"line": "R", "headway_min": 10, "periods": ["early"]},
        {"remove_line": "S"},
        {"line": "R", "last": "09:00", "periods": ["late"]},
    )
    bench = Workbench("scenario.toml", {}, "late")
    saved = bench.save(bench.given, None)
    assert tomllib.loads(Path(saved).read_text())["changes"] == [{"line": "R", "last": "09:00"}]
    *_, (_, answer) = bench.answers(bench.given, lambda _: None)
    # It leaves A at 8:00, 8:30 and 9:00, and C at 8:15 and 8:45.
    assert answer.resources[0].lines.departures.tolist() == [5]
    assert fleetline.evaluate(fleetline.load(saved)).lines["departures"].to_list() == [5]
