"""A setting that a message proposes can be pasted in, and gives the riders that the file has."""

import re
import tomllib
from pathlib import Path

import pytest

import fleetline
from fleetline.io.scenario.scenario_file import overridden, setting_keys, settings_from
from tests.support.feeds import both_ways, every, service, trip
from tests.support.studies import SETTINGS, noted, problems, study, trips
from tests.support.workbooks import write_xlsx

SECTIONS = "|".join(key for key in setting_keys() if "." not in key)
VALUE = r"""\{ .*? \}|\[[^]]*\]|"[^"\n]*"|true|\d+(?:\.\d+)?"""
PROPOSAL = re.compile(rf"\b((?:{SECTIONS})\.[a-z_]+) = ({VALUE})")
SOURCE = Path(fleetline.__file__).parent


def proposed(message):
    """The first setting in a message, as TOML reads it."""
    key, value = PROPOSAL.search(message).groups()
    return {key: tomllib.loads(f"value = {value}")["value"]}


def as_advised(demand, settings=None, runs=None):
    """Follow the first refusal or thing to do, after which there must be neither."""

    def load(more):
        given = (settings or {}) | more
        return service(*runs or every(20, "ABC"), settings=given, tables={"demand": demand})

    try:
        first = load({})
        message = next(n.text for n in first.notes if n.weight and PROPOSAL.search(n.text))
    except fleetline.InputError as error:
        message = str(error)
    scenario = load(proposed(message))
    assert not scenario.likely_mistakes
    return scenario


def test_each_setting_that_a_message_spells_out_loads():
    texts = [path.read_text() for path in (*SOURCE.rglob("*.py"), SOURCE / "model/messages.toml")]
    found = {match[0] for text in texts for match in PROPOSAL.finditer(text)}
    literal = [each for each in found if "{" not in each and not each.startswith("period")]
    assert len(literal) > 8
    for each in literal:
        settings_from(overridden(SETTINGS, proposed(each)), each)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("Day Type", ("Saturday", "Weekday", "Sunday")),
        ("SERVICE_KEY", ("S", "W", "U")),
        ('"Kind of ""day""\nor date"', ("Mon", "Tue", "Sat")),
        ("Tagesart", ("Samstag", "Werktag", "Sonntag")),
    ],
)
def test_of_several_kinds_of_day_the_scenarios_is_proposed(title, values):
    rows = "".join(f"{value},A,C,{n}\n" for value, n in zip(values, (5, 30, 3), strict=True))
    assert as_advised(f"{title},origin,destination,trips\n{rows}").demand.trips == pytest.approx(30)


def test_advice_keeps_the_rows_that_were_picked_already():
    rows = "Year,Day,origin,destination,trips\n2024,Weekday,A,C,1\n"
    rows += "2025,Weekday,A,C,30\n2025,Sunday,A,C,4\n"
    scenario = study({"demand.where": {"Year": "2025"}}, demand=rows)
    assert proposed(scenario.likely_mistakes[0].text) == {
        "demand.where": {"Year": ["2025"], "Day": "Weekday"}
    }


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("title", "values", "settings"),
    [
        ("Fare", ("Adult", "Child"), {}),
        ("Vehicle", ("708", "709"), {}),
        ("Miles", ("4.5", "4.6"), {}),
        ("Heading", ("Up", "Down"), {}),
        ("Time Period", ("AM Peak", "Midday"), {"demand.shares": [1]}),
    ],
)
def test_parts_of_one_days_riders_are_added_up_with_no_advice(title, values, settings):
    rows = "".join(f"{value},A,C,10\n" for value in values)
    scenario = study(settings, demand=f"{title},origin,destination,trips\n{rows}")
    assert scenario.demand.trips == pytest.approx(20)
    assert noted(scenario, "rows-added-up", columns=(title,))
    assert not any("demand.where" in warning for warning in scenario.warnings)


@pytest.mark.slow
def test_a_log_keeps_every_kind_of_boarding():
    kinds = ("Cash", "Pass", "Tap off", "Card")
    log = "route,stop,time,Type\n" + "".join(
        f"R,A,08:1{i}:07,{kind}\n" for i, kind in enumerate(kinds)
    )
    assert as_advised(log).demand.trips == pytest.approx(3, rel=0.01)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("rows", "riders"),
    [
        ("stop,2024,2025\nA,20,30\nB,0,0\n", 30),
        ("route,stop,Ons 2024,Offs 2024,Ons 2025,Offs 2025\nR,A,20,0,30,0\nR,C,0,20,0,30\n", 20),
    ],
)
def test_one_of_several_years_is_proposed(rows, riders):
    assert as_advised(rows).demand.trips == pytest.approx(riders, rel=0.01)


def test_the_same_titles_under_each_year_are_told_apart_by_it():
    rows = [
        [None, "FY 2024", None, "FY 2025", None],
        [None, "to June", None, "to May", None],
        ["Stop", "Ons", "Offs", "Ons", "Offs"],
        ["A", 20, 0, 30, 0],
        ["C", 0, 20, 0, 30],
    ]
    write_xlsx(
        "years.xlsx", rows, [(row, left, row, left + 1) for row in (0, 1) for left in (1, 3)]
    )
    assert trips(as_advised("", {"demand.file": "years.xlsx"})) == {(0, "A", "C"): 20}


@pytest.mark.slow
@pytest.mark.parametrize(
    "months", ["Jul 2025,Aug 2025", "July,August", "2025-07,2025-08", "7/1/2025,8/1/2025"]
)
def test_a_column_for_each_month_is_summed_and_doubted_as_a_weekday(months):
    scenario = as_advised(f"Route,{months},Total\nR,4000,5920,9920\n")
    assert scenario.demand.trips == pytest.approx(9920 / 62 * 3 / 16, rel=0.01)
    assert noted(scenario, "days-of-several-kinds")[0].weight


@pytest.mark.slow
@pytest.mark.parametrize(
    "counts",
    [
        "Route,Feb-24,Feb-25\nR,4000,5120\n",
        "Route,February '24,February '25\nR,4000,5120\n",
        "Route,Month,Boardings\nR,Feb-24,4000\nR,Feb-25,5120\n",
    ],
)
def test_the_same_month_of_two_years_in_two_digits_is_two_months(counts):
    assert as_advised(counts).demand.trips == pytest.approx(9120 / (29 + 28) * 3 / 16, rel=0.01)


def test_a_mean_of_weekdays_and_weekends_is_doubted():
    rows = "origin,destination,trips,date\nA,C,30,2025-03-06\nA,C,20,2025-03-07\nA,C,1,2025-03-08\n"
    assert as_advised(rows, {"demand.mean": True}).demand.trips == pytest.approx(25)


def test_names_that_contradict_the_ids_are_gone_by_when_asked():
    counts = "route,stop,stop name,ons,offs\nR,C,Ash,9,0\nR,B,Birch,0,0\nR,A,Cedar,0,9\n"
    assert trips(as_advised(counts, runs=both_ways(20, "ABC"))) == {(0, "A", "C"): 9}


def test_a_budget_of_90_is_asked_about():
    (doubt,) = study({"budget.of_today": 90}).likely_mistakes
    assert proposed(doubt.text) == {"budget.of_today": 0.9}


@pytest.mark.parametrize(("last", "meant"), [("00:30", ['"24:30"']), ("07:30", [])])
def test_a_last_trip_in_the_small_hours_is_asked_about(last, meant):
    lines = *every(20, "ABC"), *every(20, "CD", route="S")
    scenario = service(*lines, settings={"changes": [{"line": "R", "last": last}]})
    assert [n.text.split()[-1][:-1] for n in noted(scenario, "last-before-the-day")] == meant


@pytest.mark.parametrize(("broken", "is_to_do"), [(1, False), (9, True)])
def test_a_feed_of_which_much_is_skipped_is_doubted(broken, is_to_do):
    stubs = [trip("A", 400 + start) for start in range(broken)]
    (skipped,) = noted(service(*every(10, "ABC"), *stubs), "untimed-trips-skipped", trips=broken)
    assert bool(skipped.weight) == is_to_do


def test_more_vehicles_than_a_line_can_use_are_refused():
    # A round trip of 60 minutes and a headway of at least 1.
    assert study({"changes": [{"line": "1", "vehicles": 60}]}).network.lines[0].headway_min == 1
    assert "60 vehicles at most" in problems({"changes": [{"line": "1", "vehicles": 61}]})


@pytest.mark.parametrize(("key", "value", "planned"), [("headway_min", 45, 20), ("vehicles", 1, 3)])
def test_a_plan_says_which_typed_value_it_replaced(key, value, planned):
    change = {"line": "1", key: value}  # 42.5 riders an hour need three buses of 20.
    scenario = study({"changes": [change]})
    assert not noted(fleetline.evaluate(scenario), "change-replaced")
    assert noted(fleetline.plan(scenario), "change-replaced", asked=value, runs_with=planned)
    locked = study({"changes": [change | {"locked": True}]})
    assert not noted(fleetline.plan(locked), "change-replaced")
