import pytest

import fleetline
from benchmarks.generated import separate_lines
from benchmarks.printed_u2 import solve_printed
from tests.support.studies import study

GROUPS = [
    {"name": "full", "base_fare": 1, "fare_per_km": 1, "share": 0.5},
    {"name": "free", "share": 0.5},
]


def refused(rule, **tables):
    legs = fleetline.evaluate(study({"planning.boarding": rule, "groups": GROUPS}, **tables)).legs
    return {
        (a, b, group): n
        for a, b, group, n in legs.select("from", "to", "group", "unserved").rows()
        if n > 1e-9
    }


# Room for 120. A to C pays 7, B to C pays 3, and half of each ride free.
CROWD = "origin,destination,trips\nA,B,60\nA,C,100\nB,C,80\n"


def test_first_come_keeps_those_on_board_and_gives_all_who_wait_one_chance():
    # At A, 120 of 160 board. At B, 75 stay on, so 45 of 80 board.
    each = {("A", "B"): 7.5, ("A", "C"): 12.5, ("B", "C"): 17.5}
    expected = {(*leg, group): n for leg, n in each.items() for group in ("full", "free")}
    assert refused("first-come", demand=CROWD) == pytest.approx(expected)


def test_revenue_refuses_the_free_group_and_as_few_of_them_as_it_can():
    refusals = refused("revenue", demand=CROWD)
    assert {group for *_, group in refusals} == {"free"}
    assert sum(refusals.values()) == pytest.approx(60)  # the excess from B to C


def test_proportional_refuses_the_cheapest_legs_and_all_groups_alike():
    # One A to C (7) frees both segments, for less than an A to B (5) and a B to C (3).
    expected = {(*leg, g): n for leg, n in {"AC": 20, "BC": 10}.items() for g in ("full", "free")}
    assert refused("proportional", demand=CROWD) == pytest.approx(expected)


@pytest.mark.parametrize("rule", ["first-come", "proportional", "revenue"])
def test_riders_through_a_terminus_take_room_on_the_next_lap(rule):
    loop = "line,pattern,stop,minutes\n1,p,A,0\n1,p,B,4\n1,p,C,5\n1,p,A,6\n"
    demand = "origin,destination,trips\nA,C,200\nB,A,200\nC,B,200\n"
    result = fleetline.evaluate(study({"planning.boarding": rule}, line_stops=loop, demand=demand))
    assert result.legs["unserved"].to_list() == pytest.approx([140] * 3)


def test_a_load_exactly_at_the_limit_refuses_nobody():
    result = fleetline.evaluate(study(demand="origin,destination,trips\nA,C,119.9\nB,C,0.1\n"))
    assert result.summary["unserved"] == 0


def test_the_cost_adds_vehicles_revenue_refusals_and_time():
    costs = {"vehicle": 2, "refusal": 3, "passenger_hour": 6}
    scenario = study(
        {"costs": costs, "groups": GROUPS}, demand="origin,destination,trips\nA,C,130\n"
    )
    assert fleetline.evaluate(scenario).summary["cost"] == pytest.approx(
        2 * 6 + 5 * 7 + 3 * 10 + 6 * 130 * 20 / 60
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_upper_level_finds_scips_optimum_of_u2_as_printed(seed):
    generated = separate_lines(seed, lines=2 + seed % 2, stops=10, spare=2 + seed // 2, trips=20)
    rule = "proportional" if seed % 3 == 2 else "revenue"
    result = fleetline.plan(
        generated.scenario({"planning.method": "alternate", "planning.boarding": rule})
    )
    low, high, _ = solve_printed(generated, proportional=rule == "proportional")
    assert result.summary["unserved"] > 0
    assert [result.summary["cost"]] * 2 == pytest.approx([low, high], rel=1e-4)
