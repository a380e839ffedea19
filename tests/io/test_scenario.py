"""The scenario file, and the network's tables."""

from pathlib import Path

import pytest

import fleetline
from tests.support.studies import TABLES, noted, problems, study, write

LINE_STOPS = TABLES["line_stops"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"fleet.vehicels": 3},
            "fleet.vehicels is not a setting. Correct or remove it. Nearest: 'vehicles'",
        ),
        ({"costs.limit": 3}, "Nearest: 'fleet.limit'"),
        ({"fleet.limit": -1}, "fleet.limit is -1"),
        ({"fleet.limit": True}, "needs a number"),
        ({"costs.vehicle": float("nan")}, "costs.vehicle is nan"),
        ({"fleet.vehicles": 10**7}, "less than or equal to 1000000"),
        ({"planning.method": "best"}, "'search', 'alternate', 'exact' or 'timetable'"),
        ({"period.end": "07:00"}, "must come after start"),
        ({"period.start": "soon"}, "period.start: 'soon' is not a time of day"),
        ({"period": None}, "period is missing"),
        ({"fleet": 3}, "fleet has the wrong shape"),
        ({"fleet.capacity": None}, "line 1: no capacity. Set fleet.capacity"),
        ({"fleet.min_headway_min": 70}, "min_headway_min is above max_headway_min"),
        ({"assignment": {"crowding": "conical", "beta": 1}}, "needs a beta above 1"),
        ({"demand.file": "gone.csv"}, "gone.csv: there is no such file"),
        ({"demand.file": None}, "demand.file is missing"),
        ({"network.exclude.modes": "bus"}, "applies to a feed"),
        (
            {"groups": [{"name": "a", "share": 0.5}, {"name": "b", "share": 0.4}]},
            "the shares add up to 0.9",
        ),
        ({"groups": [{"name": "a"}, {"name": "a"}]}, "'a' twice"),
        (
            {"ceilings": [{"from": "A", "to": "C", "departures_per_hour": 5}]},
            "no line runs straight from 'A' to 'C'",
        ),
    ],
)
def test_a_wrong_setting_is_named_with_its_remedy(settings, message):
    assert message in problems(settings)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"lines": "line\n1\n1\n"}, "lines.csv, row 3, column line: '1' stands twice"),
        ({"lines": "line\n1\n2\n"}, "row 3, column line: '2' is not in line_stops.csv"),
        ({"lines": "line,headway_min\n1,0\n"}, "column headway_min: '0' is too low"),
        ({"lines": "line,fixed\n1,yes\n"}, "fixed, but no headway"),
        ({"lines": "line,fleet\n1,bus\n"}, "'bus' is not in [[fleets]]"),
        (
            {"line_stops": LINE_STOPS.replace("B,10", "B,")},
            "row 3, column minutes: the cell is empty",
        ),
        ({"line_stops": LINE_STOPS.replace("A,0", "A,3")}, "so start with 0"),
        ({"line_stops": LINE_STOPS + "1,back,C,0,0\n"}, "'back' has one stop"),
        ({"stops": "stop\nA\nB\n"}, "row 4, column stop: 'C' is not in stops.csv"),
        ({"stops": "stop,lat,lon\nA,91,0\nB,0,0\nC,0,0\n"}, "column lat: '91' is too high"),
        ({"walks": "from,to,minutes\nA,B,-1\n"}, "walks.csv, row 2, column minutes"),
    ],
)
def test_a_wrong_table_is_named_with_its_row_and_column(tables, message):
    assert message in problems(**tables)


def test_a_walk_to_a_place_that_the_stops_lack_is_told():
    assert noted(
        study(stops="stop\nA\nB\nC\n", walks="from,to,minutes\nA,c,4\n"),
        "walk-ends-unknown",
        places=("c",),
        nearest=("C",),
    )


def test_problems_in_several_files_are_listed_at_once():
    message = problems(
        lines="line,headway_min\n1,soon\n", demand="origin,destination,trips\nA,B,-1\n"
    )
    assert [line.split(",")[0] for line in message.splitlines()] == ["lines.csv", "demand.csv"]


def test_broken_toml_is_placed():
    Path("scenario.toml").write_text("[period]\nstart = 8:00 AM\n")
    with pytest.raises(fleetline.InputError, match=r"scenario\.toml: .*line 2"):
        fleetline.load("scenario.toml")


def test_a_scenario_saved_by_notepad_is_read():
    path = Path(write())
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert fleetline.load(path).demand.trips == 42.5


def test_overrides_reach_into_lists_by_name():
    write({"groups": [{"name": "adult", "share": 1}]})
    assert fleetline.load(".", {"groups.adult.base_fare": 2}).settings.groups[0].base_fare == 2


def test_a_lines_defaults():
    line_stops = "line,pattern,stop,minutes,share\n1,a,A,0,\n1,a,C,20,\n1,b,B,0,0.5\n1,b,C,9,0.5\n"
    (line,) = study(
        {"fleet.limit": None}, lines="line,headway_min\n1,90\n", line_stops=line_stops
    ).network.lines
    assert (line.round_trip_min, line.max_headway_min, line.limit) == (
        25 + 20 + 0.5 * (14 + 9),
        90,
        40,
    )


def test_a_network_with_no_headways_can_be_planned_but_not_evaluated():
    scenario = study(lines="line\n1\n")
    with pytest.raises(fleetline.InputError, match="column headway_min"):
        fleetline.evaluate(scenario)
    with pytest.raises(fleetline.InputError, match=r"fleet\.vehicles is missing"):
        fleetline.plan(scenario)


def evaluated(plan):
    Path("plan.csv").write_text(plan)
    return fleetline.evaluate(study(), "plan.csv")


@pytest.mark.parametrize(
    ("row", "expected"),
    [("1,7,", (7, 60 / 7)), ("1,,8", (8, 8)), ("1,8,8", (8, 8)), ("1,7,8.57", (7, 60 / 7))],
)
def test_a_plan_gives_vehicles_a_headway_or_both(row, expected):
    assert (
        evaluated(f"line,vehicles,headway_min\n{row}\n")
        .lines.select("vehicles", "headway_min")
        .row(0)
        == expected
    )


def test_a_plan_whose_vehicles_and_headway_disagree_is_not_taken_in_silence():
    with pytest.raises(fleetline.InputError, match="row 2, column vehicles: '3' is too few"):
        evaluated("line,vehicles,headway_min\n1,3,10\n")
    assert noted(evaluated("line,vehicles,headway_min\n1,9,10\n"), "plan-has-idle-vehicles")
    assert noted(evaluated("line,vehicles\n"), "plan-omits-lines")


@pytest.mark.parametrize(("km", "told"), [(2, True), (6, False), (0, False)])
def test_a_line_that_is_slower_than_a_walk_is_pointed_out(km, told):
    stops = f"line,pattern,stop,minutes,km\n1,out,A,0,0\n1,out,B,40,{km}\n1,out,C,5,0\n"
    scenario = study(lines="line,headway_min\n1,10\n", line_stops=stops)
    assert bool(noted(scenario, "slow-lines", speeds=((3, "1"),))) == told
    assert bool(noted(scenario, "slow-lines")) == told
