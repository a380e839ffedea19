"""Rules for changing vehicles bind whom they name, and nobody else."""

import pytest

import fleetline
from tests.support.feeds import (
    MORE_STOPS,
    TRANSFERS,
    demand,
    every,
    service,
)
from tests.support.studies import noted, problems, study

# R brings passengers to C, and S and T take them on to D. N is 28 m from C.
TRIPS = [*every(10, "ABC"), *every(20, "CD", route="S"), *every(20, "CD", first=370, route="T")]
STOPS = MORE_STOPS + "N,Near,50.03025,5\n"


def journey(rules, ends="A,D", trips=TRIPS, settings=None):
    files = {"transfers": TRANSFERS + rules, "stops": STOPS}
    scenario = service(*trips, tables=demand(f"{ends},1"), settings=settings, **files)
    summary = fleetline.evaluate(scenario).summary
    return pytest.approx((summary["walk_minutes"], summary["wait_minutes"]), abs=1e-3)


@pytest.mark.many_cases
@pytest.mark.parametrize("crowding", ["none", "bpr", "queue"])
def test_a_change_time_within_a_stop_counts_and_no_stroll_gets_round_it(crowding):
    assert journey(
        "C,C,2,360\n",
        settings={"assignment.crowding": crowding, "fleet": {"capacity": 4000, "limit": 4000}},
    ) == (6, 10)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("ends", "expected"), [("A,C", (0, 5)), ("C,D", (0, 5)), ("A,N", (0.3475, 5))]
)
def test_it_binds_nobody_who_starts_or_ends_there(ends, expected):
    assert journey("C,C,2,360\nC,C,2,60,R,S\n", ends) == expected


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("C,C,2,600,S,T\n", (0, 10)),
        ("C,C,2,120,R\n", (2, 10)),
        ("C,C,2,1200\nC,C,1,,R,S\n", (0, 15)),  # Only S can be had at once.
        ("C,C,2,120\nC,C,2,60,R,S\n", (2, 10)),  # A minute more, and either will do.
        ("C,C,3,,R,S\n", (0, 15)),
        ("C,C,2,600,,S\nC,C,2,600,,T\nC,C,2,0,R,S\nC,C,2,0,R,T\n", (0, 10)),
    ],
)
def test_a_rule_for_certain_routes_binds_only_those(rules, expected):
    assert journey(rules) == expected


@pytest.mark.slow
def test_a_ban_within_a_stop_leaves_no_path():
    scenario = service(*TRIPS, tables=demand("A,D,7"), transfers=TRANSFERS + "C,C,3\n")
    assert fleetline.evaluate(scenario).summary["unreachable"] == 7


@pytest.mark.slow
def test_a_rule_between_two_stops_holds_although_a_third_is_near_both():
    stops = STOPS + "M,Far side,50.0305,5\n"
    trips = [*every(10, "ABC"), *every(20, "MD", route="S")]
    scenario = service(
        *trips, tables=demand("A,D,1"), stops=stops, transfers=TRANSFERS + "C,M,2,480\n"
    )
    assert fleetline.evaluate(scenario).summary["walk_minutes"] == pytest.approx(8)


def for_trips(starts):
    return "C,C,2,300\n" + "".join(f"C,C,2,30,,,RABC{start}week\n" for start in starts)


@pytest.mark.slow
def test_a_rule_for_certain_trips_counts_only_where_most_of_the_periods_have_it():
    assert journey(for_trips([620])) == (5, 10)
    assert journey(for_trips([490])) == (5, 10)
    assert journey(for_trips(range(360, 660, 10))) == (0.5, 10)
    assert noted(
        service(*TRIPS, transfers=TRANSFERS + for_trips([490])),
        "trip-transfer-rules-unused",
        rules=1,
    )


def test_tables_take_the_same_rules_and_name_their_faults():
    tables = {
        "lines": "line,headway_min\n1,10\n2,10\n",
        "line_stops": "line,pattern,stop,minutes\n1,p,A,0\n1,p,B,5\n2,p,B,0\n2,p,C,5\n",
        **demand("A,C,10"),
    }
    scenario = study(transfers="from,to,from_line,minutes\nB,B,1,4\n", **tables)
    assert fleetline.evaluate(scenario).summary["walk_minutes"] == 40
    message = problems(transfers="from,to,to_line,minutes\nB,B,9,\n", **tables)
    assert "row 2, column to_line: '9' is not in the lines" in message
    assert "row 2, column minutes: the cell is empty" in message
