"""Passengers of a closed stop walk to the next, and nobody else gains by that."""

import math

import pytest

import fleetline
from tests.support.exports import EXPORT
from tests.support.feeds import both_ways, demand, feed_study, service, trip_files
from tests.support.studies import noted, problems, study
from tests.support.validation import errors

# Metres north and east. A to F lie on one street, and P is on another line, 160 m from B.
WHERE = {"A": (0, 0), "B": (400, 0), "C": (720, 0), "D": (1040, 0), "E": (1360, 0), "F": (5000, 0)}
WHERE |= {"P": (400, 160), "Q": (400, 5000)}
DEGREE_M = 6_371_000 * math.pi / 180
ROWS = "".join(f"{s},{s},{n / DEGREE_M},{5 + e / DEGREE_M}\n" for s, (n, e) in WHERE.items())
FEED_STOPS = "stop_id,stop_name,stop_lat,stop_lon\n" + ROWS
# A bus every 10 minutes, which takes 2 from stop to stop. So the wait is 5.
STREET = {
    "stops": "stop,name,lat,lon\n" + ROWS,
    "lines": "line,headway_min\n1,10\n",
    "line_stops": "line,pattern,stop,minutes,km\n"
    + "".join(
        f"1,{way},{stop},{2 * bool(i)},{0.48 * bool(i)}\n"
        for way, stops in (("out", "ABCDEF"), ("back", "FEDCBA"))
        for i, stop in enumerate(stops)
    ),
}
TRIPS = both_ways(10, "ABCDEF", step=2)
# Everyone sets out long before the period ends, and with it the closure.
EARLY = {"period.end": "12:00", "demand.shares": [1, 0, 0, 0]}
FOLLOWED = ("arrived", "unreachable", "stranded", "boardings", "journey_minutes")


def closing(stops, **more):
    return {"changes": [{"close_stop": stop, **more} for stop in stops]}


def evaluated(settings, *rows, **tables):
    return fleetline.evaluate(study(settings, **(STREET | tables), **demand(*rows)))


@pytest.mark.parametrize("row", ["B,F,10", "F,B,10"])
def test_they_lose_the_minutes_of_the_walk_and_not_their_trip(row):
    result = evaluated(closing("B"), row)
    summary = result.summary
    # Today 5 + 8 minutes. Now 4 on foot to C, 5 and 6.
    assert summary["today"]["perceived_minutes"] == pytest.approx(130)
    assert summary["perceived_minutes"] == pytest.approx(150)
    assert (summary["losers"], summary["lost_paths"], summary["unreachable"]) == (10, 0, 0)
    assert summary["riders_change"] == pytest.approx(10 * (13 / 15 - 1), abs=1e-3)
    assert noted(result, "closure-walks", stops=("B",), walk_m=500)


@pytest.mark.parametrize("walk_m", [0, 300])
def test_nobody_walks_further_than_stated(walk_m):
    result = evaluated(closing("B", walk_m=walk_m), "B,F,10")
    assert result.summary["lost_paths"] == 10
    assert bool(noted(result, "closure-without-walk", stops=("B",), walk_m=300)) == bool(walk_m)


def test_walk_m_goes_only_with_a_closed_stop():
    assert "walk_m does not go with" in problems({"changes": [{"remove_line": "1", "walk_m": 9}]})


@pytest.mark.many_cases
@pytest.mark.parametrize("order", ["BCD", "DCB"])
def test_the_middle_of_a_row_of_closed_stops_is_out_of_reach(order):
    rows = "B,F,1", "C,F,10", "D,F,100"
    summary = evaluated(closing(order), *rows).summary
    # From B, 5 minutes back to A, 5 and 10. From D, 4 on to E, 5 and 2. C is 640 m from E.
    assert summary["perceived_minutes"] == pytest.approx(20 + 1100)
    assert summary["lost_paths"] == 10
    further = evaluated(closing(order, walk_m=650), *rows).summary
    assert further["perceived_minutes"] == pytest.approx(20 + 150 + 1100)


def test_without_coordinates_the_walk_is_as_long_as_the_ride():
    stops = "stop,name\n" + "".join(f"{stop},{stop}\n" for stop in "ABCDEF")
    summary = evaluated(closing("B"), "B,F,1", stops=stops).summary
    assert summary["perceived_minutes"] == pytest.approx(6 + 5 + 6)


def test_a_zone_walks_on_from_its_closed_stop():
    connectors = "zone,stop,minutes\nhome,B,3\nwork,F,1\n"
    result = evaluated(closing("B"), "home,work,1", "work,home,1", connectors=connectors)
    assert result.summary["perceived_minutes"] == pytest.approx(2 * (3 + 4 + 5 + 6 + 1))


def test_a_walk_that_beats_the_bus_makes_no_winner():
    summary = evaluated(closing("B"), "B,C,10").summary
    assert summary["perceived_minutes"] == pytest.approx(40)
    assert (summary["winners"], summary["losers"], summary["riders_change"]) == (0, 0, 0)


def test_nobody_else_gets_a_short_cut():
    """Through B, A is 9 minutes on foot from C, and P is 6. Neither is a way that people have."""
    trips = *both_ways(60, "ABCDEF", step=2), *both_ways(10, "PQ", route="S")
    tables = demand("A,C,10", "C,A,10", "Q,C,7", "C,Q,7")
    scenario = service(*trips, settings=closing("B"), tables=tables, stops=FEED_STOPS)
    summary = fleetline.evaluate(scenario).summary
    assert summary["perceived_minutes"] == pytest.approx(20 * (30 + 4))
    assert summary["unreachable"] == 14
    early = service(
        *trips, settings=closing("B") | EARLY, tables=demand("A,C,10"), stops=FEED_STOPS
    )
    assert fleetline.simulate(early).summary["boardings"] == pytest.approx(10)


@pytest.mark.parametrize("walk_min", [0, 10])
def test_followed_passengers_walk_whatever_their_other_limit(walk_min):
    settings = closing("B") | EARLY | {"simulation.walk_min": walk_min}
    tables = demand("B,F,10", "F,B,10")
    scenario = service(*TRIPS, settings=settings, tables=tables, stops=FEED_STOPS)
    summary = fleetline.evaluate(scenario, simulate=True).summary
    assert summary["simulation"]["arrived"] == pytest.approx(20)
    assert summary["simulation"]["journey_minutes"] == pytest.approx(20 * 15)
    assert summary["lost_paths"] == 0


def test_riders_who_were_counted_on_the_line_walk_too():
    counts = "line,direction,stop,boardings,alightings\n1,out,B,10,0\n1,out,F,0,10\n"
    summary = fleetline.evaluate(study(closing("B"), **STREET, demand=counts)).summary
    assert summary["perceived_minutes"] == pytest.approx(150)
    assert (summary["losers"], summary["lost_paths"]) == pytest.approx((10, 0))


@pytest.mark.slow
@pytest.mark.parametrize("closed", ["A", "BC", "S"])
@pytest.mark.parametrize("from_feed", [True, False])
def test_the_exported_feed_has_the_walks(closed, from_feed):
    rows = [f"{a},{b},5" for a in "ASEF" for b in "ASEF" if a != b] + ["B,F,3", "E,C,2", "B,C,1"]
    if from_feed:
        stops = FEED_STOPS.replace("lon\n", "lon,location_type,parent_station\n")
        stops = stops.replace("5.0\nE", f"5.0,0,S\nS,S,{1040 / DEGREE_M},5,1,\nE")
        tables = demand(*rows)
        scenario = feed_study(closing(closed) | EARLY, tables, stops=stops, **trip_files(*TRIPS))
    else:
        tables = demand(*(row.replace("S", "D") for row in rows))
        scenario = study(closing(closed.replace("S", "D")) | EARLY, **STREET, **tables)
    result = fleetline.evaluate(scenario, simulate=True)
    result.write("out", gtfs=True)
    assert not errors(EXPORT) - (errors("feed.zip") if from_feed else set())
    assert result.summary["unreachable"] == 0
    reported = pytest.approx({key: result.summary["simulation"][key] for key in FOLLOWED})

    network = EARLY | {"network.gtfs": EXPORT, "network.date": "2025-03-04"}
    network |= {"network.lines": None, "network.line_stops": None}
    given = fleetline.simulate(scenario.baseline, timetable=EXPORT).summary
    again = study(network, **tables)
    for found in (given, fleetline.simulate(again).summary):
        assert {key: found[key] for key in FOLLOWED} == reported
    assert fleetline.evaluate(again).summary["unreachable"] == 0
    if from_feed:
        on_another_day = study(network | {"network.date": "2025-03-05"}, **tables)
        assert not len(on_another_day.network.closure_walks.start)
