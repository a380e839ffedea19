"""With no crowding, removing trips from a feed makes nobody better off."""

import random
from itertools import permutations

import pytest

import fleetline
from tests.support.feeds import clock, demand, every, feed_study, service, trip
from tests.support.seeded_feeds import ragged_runs, seeded_study, trips_of_runs

MORNING = {"period": {"start": "07:00", "end": "11:00"}}


def ended_early(trips, last):
    """The minutes of ten passengers who set out in the first hour."""
    settings = MORNING | {"changes": [{"line": "R", "last": last}]}
    tables = {"demand": "origin,destination,trips,time\nA,C,10,07:00-08:00\n"}
    summary = fleetline.evaluate(service(*trips, settings=settings, tables=tables)).summary
    return summary["wait_minutes"], summary["ride_minutes"]


def test_cutting_the_slow_trips_makes_the_others_no_faster():
    trips = [*every(30, "ABC", last=510), *every(30, "ABC", first=540, step=15)]
    assert ended_early(trips, "08:30") == pytest.approx((10 * 15, 10 * (10 + 30) / 2))


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("starts", "wait"), [((420, 440, 460, 480, 510, 540), 10), ((420, 450, 480, 500, 520, 540), 15)]
)
def test_an_hour_that_loses_no_trip_keeps_its_wait(starts, wait):
    trips = [trip("ABC", at) for at in (390, *starts, 560, 580, 600, 630, 660)]
    assert ended_early(trips, "09:00") == pytest.approx((10 * wait, 10 * 10))


def assert_nobody_gains(scenario):
    summary = fleetline.evaluate(scenario).summary
    assert summary["winners"] == 0
    assert summary["unreachable"] >= summary["today"]["unreachable"] - 1e-9


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(12))
def test_nobody_gains_from_a_shorter_span_on_a_ragged_timetable(seed):
    dice = random.Random(seed)
    runs = ragged_runs(seed)
    changes = []
    for line in "RS":
        starts = sorted(times[0] for route, _, times in runs if route == line)
        first, last = sorted(dice.choices(starts, k=2))
        ends = [("first", clock(first)[:5]), ("last", clock(last)[:5])]
        changes.append({"line": line, **dict(dice.sample(ends, dice.choice((1, 1, 2))))})
    tables = demand(*(f"{a},{b},1" for a, b in permutations("ABCDEXY", 2)))
    settings = MORNING | {"changes": changes}
    assert_nobody_gains(service(*trips_of_runs(runs), settings=settings, tables=tables))


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(6))
def test_nor_on_rings_coupled_trains_and_frequencies(seed):
    files, tables, settings, _ = seeded_study(seed)
    hour = int(settings["period.start"][:2])
    last = clock(60 * (hour + 24 * (hour < 5)) + random.Random(seed).randrange(10, 80))[:5]
    changes = [{"line": line, "last": last} for line in "ROTF" if line != "FOR"[seed % 3]]
    assert_nobody_gains(feed_study(settings | {"changes": changes}, tables, **files))
