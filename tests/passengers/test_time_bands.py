"""Rows of demand that are finer than a slice keep their own times when passengers are followed."""

import pytest

import fleetline
from tests.support.feeds import every, service, trip

PAIRS = "origin,destination,trips,time\n"
# A bus takes 5 minutes from A to B, on the hour and the half hour.
HALF_HOURLY = every(30, "AB")
ROOMY = {"fleet.capacity": 500, "fleet.limit": 500}


def followed(table, trips=HALF_HOURLY, settings=None):
    scenario = service(*trips, settings=ROOMY | (settings or {}), tables={"demand": table})
    return fleetline.simulate(scenario).summary


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("table", "minutes"),
    [
        (PAIRS + "A,B,10,08:20-08:30\n", 10 * (5 + 5)),
        (PAIRS + "A,B,10,08:20-08:30\nA,B,60,08:00-09:00\n", 10 * (5 + 5) + 60 * (15 + 5)),
        (PAIRS + "A,B,10,08:00\nA,B,30,08:15\n", 10 * (22.5 + 5) + 30 * (7.5 + 5)),
        (PAIRS + "A,B,20,07:50-08:10\n", 10 * (25 + 5)),
        ("stop,entries,exits,time\nA,10,0,08:20-08:30\nB,0,10,08:20-08:30\n", 10 * (5 + 5)),
        ("line,boardings,time\nR,10,08:20-08:30\n", 10 * (5 + 5)),
        ("line,stop,ons,offs,time\nR,A,10,0,08:20-08:30\nR,B,0,10,08:20-08:30\n", 10 * (5 + 5)),
    ],
)
def test_passengers_set_out_within_their_band(table, minutes):
    assert followed(table)["journey_minutes"] == pytest.approx(minutes)


def test_bands_hold_in_each_period_of_a_day():
    periods = [
        {"name": "early", "start": "07:00", "end": "08:00"},
        {"name": "late", "start": "08:00", "end": "10:00"},
    ]
    table = PAIRS + "A,B,10,07:00-07:10\nA,B,4,09:26-09:30\n"
    summary = followed(table, settings={"period": {}, "periods": periods})
    assert summary["journey_minutes"] == pytest.approx(10 * (25 + 5) + 4 * (2 + 5))


@pytest.mark.slow
def test_pupils_all_catch_their_one_bus():
    trips = [*HALF_HOURLY, trip("AC", 520, route="S")]
    summary = followed(PAIRS + "A,C,40,08:25-08:40\n", trips)
    assert (summary["unreachable"], summary["journey_minutes"]) == pytest.approx((0, 40 * 12.5))


@pytest.mark.slow
def test_riders_counted_on_two_lines_between_the_same_stops_are_all_followed():
    trips = [*HALF_HOURLY, *every(30, "AB", route="S", first=375)]
    table = "line,stop,ons,offs\nR,A,90,0\nR,B,0,90\nS,A,10,0\nS,B,0,10\n"
    assert followed(table, trips)["trips"] == pytest.approx(100)


@pytest.mark.slow
def test_only_those_whose_band_has_the_withdrawn_bus_lose():
    """Without the 08:30, pupils wait half an hour more. Adults come after it has left."""
    table = (
        "origin,destination,trips,time,group\nA,B,10,08:20-08:30,pupil\nA,B,7,08:30-09:00,adult\n"
    )
    settings = {"changes": [{"remove_line": "S"}], "groups": [{"name": "pupil"}, {"name": "adult"}]}
    trips = [*every(60, "AB"), *every(60, "AB", route="S", first=390)]
    scenario = service(*trips, settings=ROOMY | settings, tables={"demand": table})
    result = fleetline.evaluate(scenario, simulate=True)
    assert [result.summary[key] for key in ("losers", "minutes_lost")] == pytest.approx([10, 300])
