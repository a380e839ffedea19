"""Two lines with round trips of 60 minutes, so that n vehicles carry n x limit an hour."""

import pytest

import fleetline
from tests.support.studies import noted, study

LINE_STOPS = (
    "line,pattern,stop,minutes\n1,p,A,0\n1,p,X,5\n1,p,Y,5\n1,p,B,5\n2,p,C,0\n"
    "2,p,X,5\n2,p,Y,5\n2,p,D,5\n"
)
DEMAND = "origin,destination,trips\nA,B,200\nC,D,100\n"
TUNNEL = {"name": "tunnel", "from": "X", "to": "Y", "departures_per_hour": 12}


@pytest.fixture(params=["search", "alternate", "exact"])
def plan(request):
    def plan(settings, columns="", first="", second=""):
        lines = f"line,headway_min,round_trip_min{columns}\n1,20,60{first}\n2,20,60{second}\n"
        terms = {"planning.method": request.param, "fleet.min_headway_min": 4} | settings
        return fleetline.plan(study(terms, lines=lines, line_stops=LINE_STOPS, demand=DEMAND))

    return plan


def test_no_more_vehicles_run_than_are_needed(plan):
    result = plan({"fleet.vehicles": 20})
    assert result.lines.select("vehicles", "held_by").rows() == [(10, "no gain"), (5, "no gain")]
    assert result.summary["verdict"] == "Nobody is left behind."


def test_the_fleet_defaults_to_todays_and_a_short_one_is_named(plan):
    result = plan({})
    assert (result.summary["vehicles"], result.summary["unserved"]) == pytest.approx((6, 180))
    assert "the fleet (6) is too small to carry everyone" in result.summary["verdict"]


def test_a_line_says_what_holds_it_where_it_is_busiest_and_what_a_vehicle_would_gain(plan):
    columns = ("vehicles", "held_by", "busiest_from", "busiest_to", "gain_per_vehicle")
    lines = plan({"fleet.vehicles": 9}, ",min_headway_min,max_headway_min", ",10,10", ",,").lines
    assert lines.select(columns).rows() == [
        (6, "shortest headway", "A", "X", None),
        (3, "fleet", "C", "X", pytest.approx(20 - 0.001)),
    ]


def test_a_fixed_line_keeps_its_headway_outside_the_fleet(plan):
    result = plan({"fleet.vehicles": 4}, ",fixed", ",yes", ",no")
    assert result.lines.select("headway_min", "held_by").rows() == [(20, "fixed"), (15, "fleet")]


def test_only_headways_on_the_menu_are_run(plan):
    lines = plan({"fleet.vehicles": 30, "fleet.headways_min": [5, 7.5, 10, 20]}).lines
    assert lines.select("vehicles", "headway_min").rows() == [(12, 5), (6, 10)]


def test_each_line_draws_on_its_own_fleet(plan):
    fleets = [{"name": "bus", "vehicles": 7}, {"name": "tram", "vehicles": 9, "modes": ["tram"]}]
    lines = plan({"fleets": fleets}, ",fleet,mode", ",bus,", ",,tram").lines
    assert lines.select("vehicles", "held_by").rows() == [(7, "fleet bus"), (5, "no gain")]


TYPES = [
    {"name": "small", "capacity": 30, "limit": 20, "cost": 0.1, "vehicles": 6},
    {"name": "large", "capacity": 60, "limit": 50, "cost": 0.15, "vehicles": 4},
]


@pytest.mark.many_cases
def test_scarce_large_vehicles_go_where_they_are_needed(plan):
    result = plan({"vehicle_types": TYPES})
    assert result.lines.select("vehicles", "vehicle_type", "limit").rows() == [
        (4, "large", 50),
        (5, "small", 20),
    ]
    assert result.summary["cost"] == pytest.approx(4 * 0.15 + 5 * 0.1)


def test_a_line_gets_only_a_type_that_is_allowed_there(plan):
    lines = plan({"vehicle_types": TYPES}, ",vehicle_types", ",small", ",small; large").lines
    assert lines.select("vehicles", "vehicle_type", "held_by").rows() == [
        (6, "small", "vehicle type small"),
        (2, "large", "no gain"),
    ]


def test_a_ceiling_caps_the_departures_of_all_lines_on_a_segment(plan):
    result = plan({"fleet.vehicles": 30, "ceilings": [TUNNEL]})
    assert (60 / result.lines["headway_min"]).sum() == pytest.approx(12)
    assert result.summary["unserved"] == pytest.approx(60)
    assert "ceiling tunnel" in result.lines["held_by"]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fleet.vehicles": 1}, "fleet allows 1 vehicles?, but minimum service needs 2"),
        ({"ceilings": [TUNNEL | {"departures_per_hour": 1.5}]}, "ceiling tunnel allows 1.5"),
        ({"fleets": [{"name": "depot", "vehicles": 1}]}, "fleet depot allows 1"),
        ({"fleet.headways_min": [2, 90]}, "headways_min has no headway from 4 to 60 .* line 1"),
        (
            {
                "vehicle_types": [TYPES[0] | {"vehicles": 1}, TYPES[1] | {"vehicles": 0}],
                "ceilings": [TUNNEL],
            },
            r": vehicle type small \(1\) and vehicle type large \(0\) cannot all be met",
        ),
    ],
)
def test_constraints_that_cannot_be_met_are_named(plan, settings, message):
    with pytest.raises(fleetline.InfeasibleError, match=message):
        plan(settings)


def test_a_service_that_breaks_a_constraint_is_still_evaluated_with_a_warning():
    assert noted(
        fleetline.evaluate(study({"fleet.vehicles": 4})),
        "over-limit",
        name="fleet",
        used=6,
        limit=4,
    )
