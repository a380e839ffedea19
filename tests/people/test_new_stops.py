"""Residents and jobs beside a stop that today's service lacks, worked out by hand."""

from pathlib import Path

import pytest

import fleetline
from tests.support.feeds import MORE_STOPS, demand, every, service, trip_files, write_feed
from tests.support.studies import study

PEOPLE = "id,lat,lon,population,minority,jobs\na,50,5,100,80,0\nnew,49.96,5,40,10,300\n"
SETTINGS = {"people.file": "people.csv", "people.groups": ["minority"], "people.reach_min": 20}
NEW_STOP = {"add_stop": "N", "lat": 49.96, "lon": 5}
EXTENDED = [NEW_STOP, {"line": "R", "extend_to": ["N"], "minutes": 10}]


@pytest.fixture(autouse=True)
def _residents():
    Path("people.csv").write_text(PEOPLE)


def town(settings=None):
    runs = *every(30, "ABC", way=0), *every(30, "CBA", way=1)
    return service(*runs, settings=SETTINGS | (settings or {}), tables=demand("A,C,5"))


def extended_by_a_change():
    return fleetline.evaluate(town({"changes": EXTENDED}))


def extended_in_a_proposal(without=""):
    """The proposal lists its new stop first, so it numbers all the stops differently."""
    header, *others = MORE_STOPS.splitlines()
    stops = [header, "N,North,49.96,5", *(row for row in others if row[0] != without)]
    out, back = (way.replace(without, "") for way in ("NABC", "CBAN"))
    to_c = [5, 5] if without != "B" else [10]
    runs = (
        *every(30, out, first=350, step=[10, *to_c], way=0),
        *every(30, back, step=[*to_c, 10], way=1),
    )
    proposal = write_feed("proposal.zip", stops="\n".join(stops), **trip_files(*runs))
    return fleetline.evaluate(town(), timetable=proposal)


@pytest.mark.parametrize("extended", [extended_by_a_change, extended_in_a_proposal])
def test_an_extension_serves_the_residents_and_reaches_the_jobs_at_its_new_stop(extended):
    areas = extended().by_area
    # In the period's hour, two trips leave A each way, where today those from C end there.
    assert areas["id", "today_trips", "trips"].rows() == [("a", 2, 4), ("new", 0, 2)]
    # The ride takes 10 of the 20 minutes, so those who wait 0 to 10 minutes are in time: 11 in 30.
    assert areas["today_jobs_reached"].to_list() == [0, 300]
    assert areas["jobs_reached"].to_list() == pytest.approx([300 * 11 / 30, 300])


def test_those_at_a_stop_that_a_proposal_lacks_lose_the_trips_that_they_have_today():
    Path("people.csv").write_text(f"{PEOPLE}b,50.01,5,1,0,0\nc,50.03,5,1,0,0\n")
    areas = extended_in_a_proposal(without="B").by_area
    assert areas["today_trips", "trips"].rows() == [(2, 4), (0, 2), (4, 0), (2, 2)]


def test_a_new_stop_that_no_line_serves_changes_nothing_for_residents():
    areas = fleetline.evaluate(town({"changes": [NEW_STOP]})).by_area
    assert areas["id", "today_trips", "trips"].rows() == [("a", 2, 2), ("new", 0, 0)]


def test_a_plan_that_keeps_within_the_threshold_counts_the_new_stop():
    fair = {"planning.method": "timetable", "people.keep_within_threshold": True}
    room = {"budget.vehicle_hours": 20, "fleet.vehicles": 3}
    areas = fleetline.plan(town({"changes": EXTENDED} | fair | room)).by_area
    assert areas["today_trips"].to_list() == [2, 0]
    assert areas["served"].to_list() == [100, 40]


def test_an_extension_on_tables_serves_the_residents_at_its_new_stop():
    stops = "stop,lat,lon\nA,50,5\nB,50.01,5\nC,50.03,5\n"
    changes = [NEW_STOP, {"line": "1", "extend_to": ["N"], "minutes": 10}]
    areas = fleetline.evaluate(study(SETTINGS | {"changes": changes}, stops=stops)).by_area
    assert areas["id", "today_served", "served"].rows() == [("a", 100, 100), ("new", 0, 40)]
