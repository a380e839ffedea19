"""Stations with several platforms, dwells, and rings, on cases that can be worked out by hand."""

from itertools import pairwise

import numpy as np
import pytest

import fleetline
from tests.support.exports import new_trips, rows
from tests.support.feeds import (
    FREQUENCIES,
    STOPS,
    TRANSFERS,
    demand,
    every,
    headways,
    service,
    trip,
)
from tests.support.studies import noted, problems, study

PLATFORMS = (
    "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\n"
    "A,Ash,50,5,,\nB,Birch,50.01,5,1,\nC,Cedar,50.03,5,1,\n"
    + "".join(
        f"{station}{n},{name},{lat},5.000{n},0,{station}\n"
        for station, name, lat in (("B", "Birch", 50.01), ("C", "Cedar", 50.03))
        for n in (1, 2)
    )
)
NO_PARENTS = "".join(
    ",".join(line.split(",")[:4]) + "\n" for line in PLATFORMS.splitlines() if ",1," not in line
)
IN_TURN = [*every(20, ["B1", "C1"]), *every(20, ["B2", "C2"], first=370)]


def figures(result, *names):
    return pytest.approx([result.summary[name] for name in names])


@pytest.mark.many_cases
@pytest.mark.parametrize("stops", [PLATFORMS, NO_PARENTS], ids=["parents", "names"])
@pytest.mark.parametrize("crowding", ["none", "bpr", "queue"])
def test_platforms_used_in_turn_are_one_service_with_one_headway(stops, crowding):
    settings = {"assignment.crowding": crowding, "fleet.limit": 1e5, "fleet.capacity": 1e5}
    scenario = service(*IN_TURN, stops=stops, tables=demand("Birch,Cedar,60"), settings=settings)
    assert headways(scenario) == {"R": 10}
    result = fleetline.evaluate(scenario)
    assert figures(result, "wait_minutes", "walk_minutes") == [60 * 5, 0]
    assert result.lines["peak_load"].to_list() == pytest.approx([10])


def test_two_lines_from_two_platforms_are_waited_for_together():
    trips = [*every(20, ["B1", "C1"]), *every(10, ["B2", "C2"], route="S")]
    result = fleetline.evaluate(service(*trips, stops=PLATFORMS, tables=demand("B,C,90")))
    assert figures(result, "wait_minutes") == [90 * 0.5 / (1 / 20 + 1 / 10)]
    assert result.lines["boardings"].to_list() == pytest.approx([30, 60])


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("rule", "walk_min", "wait_min"), [("B,B,2,180,,,,", 3, 5), ("B1,B2,3,,,,,", 0, 10)]
)
def test_those_who_change_there_keep_to_the_stations_rules(rule, walk_min, wait_min):
    feeder = every(10, ["A", "B1"], route="S")
    files = {"stops": PLATFORMS, "transfers": TRANSFERS + rule + "\n"}
    result = fleetline.evaluate(service(*feeder, *IN_TURN, tables=demand("A,C,1"), **files))
    assert figures(result, "walk_minutes", "wait_minutes") == [walk_min, 5 + wait_min]


@pytest.mark.slow
def test_a_new_headway_is_even_across_the_platforms():
    change = {"changes": [{"line": "R", "headway_min": 6}]}
    scenario = service(*IN_TURN, stops=PLATFORMS, tables=demand("B,C,60"), settings=change)
    fleetline.evaluate(scenario).write("out", gtfs=True)
    firsts = [rows("stop_times", trip_id=new["trip_id"])[0] for new in new_trips()]
    assert {call["stop_id"] for call in firsts} == {"B1", "B2"}
    minutes = {60 * int(c["departure_time"][:2]) + int(c["departure_time"][3:5]) for c in firsts}
    kept = {m for m in range(480, 540, 10) if (m - min(minutes)) % 6 == 0}
    assert set(np.diff(sorted(minutes | kept))) == {6}


HELD = every(10, "ABCD", held={"B": 8, "C": 2})


@pytest.mark.many_cases
@pytest.mark.parametrize(("pair", "minutes"), [("A,B", 5), ("A,C", 18), ("B,D", 12), ("A,D", 25)])
@pytest.mark.parametrize("crowding", ["none", "bpr", "queue"])
def test_only_those_who_stay_aboard_sit_through_a_dwell(pair, minutes, crowding):
    settings = {"assignment.crowding": crowding, "assignment.alpha": 0}
    result = fleetline.evaluate(service(*HELD, tables=demand(f"{pair},1"), settings=settings))
    waited = result.summary["wait_minutes"]
    assert figures(result, "ride_minutes", "perceived_minutes") == [minutes, minutes + waited]


def test_a_dwell_at_the_destination_does_not_put_passengers_off_a_line():
    """With its hold, R would seem slower than waiting for S alone."""
    trips = [*every(10, "ABC", held={"B": 30}), *every(10, "AB", route="S", first=365)]
    result = fleetline.evaluate(service(*trips, tables=demand("A,B,60")))
    assert result.lines["boardings"].to_list() == pytest.approx([30, 30])


@pytest.mark.many_cases
@pytest.mark.parametrize(("closed", "pair", "minutes"), [("B", "A,D", 17), ("D", "A,C", 18)])
def test_a_closed_stop_saves_its_dwell_in_the_result_and_in_the_feed(closed, pair, minutes):
    change = {"changes": [{"close_stop": closed}]}
    result = fleetline.evaluate(service(*HELD, tables=demand(f"{pair},1"), settings=change))
    assert figures(result, "ride_minutes") == [minutes]
    result.write("out", gtfs=True)
    first, *_, last = rows("stop_times", trip_id=new_trips()[3]["trip_id"])
    clocks = [
        60 * int(c["departure_time"][:2]) + int(c["departure_time"][3:5]) for c in (first, last)
    ]
    assert clocks[1] - clocks[0] == minutes


def test_a_table_gives_dwells_as_part_of_its_minutes():
    calls = "line,pattern,stop,minutes,dwell_min\n1,out,A,0,\n1,out,B,10,{}\n1,out,C,5,\n"
    result = fleetline.evaluate(study(line_stops=calls.format(4), **demand("A,B,1", "A,C,1")))
    assert figures(result, "ride_minutes") == [6 + 15]
    assert "is more than the row's minutes" in problems(line_stops=calls.format(11))


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("block", "link", "seated"),
    [("b", None, True), ("", 4, True), ("b", 5, False), ("", None, False)],
)
def test_passengers_stay_seated_through_a_rings_terminus(block, link, seated):
    """A lap takes 16 minutes and one leaves every 20. A change takes 5, and so misses the next."""
    starts = range(360, 660, 20)
    laps = [trip("ABCDA", start, step=4, id=f"t{start}", block=block) for start in starts]
    links = "".join(f"A,A,{link},,,,t{a},t{b}\n" for a, b in pairwise(starts) if link)
    rules = TRANSFERS + "A,A,2,300,,,,\n" + links
    done = fleetline.simulate(service(*laps, stops=STOPS, transfers=rules, tables=demand("D,B,10")))
    expected = [10, 10 * (10 + 12)] if seated else [20, 10 * (10 + 32)]
    assert figures(done, "boardings", "journey_minutes") == expected


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("exact", "pair", "is_said"),
    [("0", "A,D", True), ("", "A,D", True), ("1", "A,D", False), ("0", "A,B", False)],
)
def test_a_connection_between_mere_headways_is_not_invented_in_silence(exact, pair, is_said):
    windows = FREQUENCIES.replace("\n", ",exact_times\n")
    windows += "".join(f"{name},06:00:00,12:00:00,600,{exact}\n" for name in "rs")
    trips = trip("ABC", 360, id="r"), trip("CD", 360, id="s", route="S")
    done = fleetline.simulate(service(*trips, frequencies=windows, tables=demand(f"{pair},10")))
    assert bool(noted(done, "connections-assumed", lines=("R", "S"))) == is_said
