"""The judge against following every passenger with no limit on a vehicle."""

import random
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import pytest

import fleetline
from fleetline.model.progress import silent
from fleetline.model.service import TripEdit
from fleetline.model.study import Study
from fleetline.planning.timetable.start import start_on
from tests.support.feeds import every, feed_study, service
from tests.support.seeded_feeds import seeded_study, town

ROOMY = {"fleet.limit": 9_999, "fleet.capacity": 9_999, "assignment.boarding_penalty_min": 3}
DAY = ROOMY | {"period": {"start": "07:00", "end": "17:00"}}


def followed(scenario):
    """The minutes of all journeys with their boarding penalties, and those with no path."""
    summary = fleetline.simulate(scenario).summary
    penalty_min = scenario.settings.assignment.boarding_penalty_min
    return summary["journey_minutes"] + penalty_min * summary["boardings"], summary["unreachable"]


def incumbent(scenario):
    return start_on(Study.of(scenario), ThreadPoolExecutor(2), silent).now


def journeys(dice, stops, hours):
    rows = (f"{h},{a},{b},{dice.randrange(5)}\n" for h in hours for a, b in permutations(stops, 2))
    return {"demand": "time,origin,destination,trips\n" + "".join(rows)}


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(12))
def test_todays_minutes_are_those_of_following_with_rings_rules_and_coupled_trains(seed):
    files, tables, settings, _ = seeded_study(seed)
    scenario = feed_study(settings | ROOMY, tables, **files)
    judged = incumbent(scenario)._judge.at_first
    assert (judged.minutes, judged.lost) == (pytest.approx(followed(scenario)[0], rel=1e-6), 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_each_move_in_turn_changes_the_minutes_as_following_does(seed):
    dice = random.Random(seed)
    # Where a feed has no blocks, new ones seat passengers through a ring's terminus by mere chance.
    day = DAY | ({"assignment.boarding_penalty_min": 0} if seed % 3 == 2 else {})
    tables = journeys(dice, "ABDEXY", range(7, 17))
    now = incumbent(service(*town(seed), settings=day, tables=tables))
    before, changes = followed(service(*town(seed), settings=day, tables=tables))[0], []
    for number, line in enumerate(now.lines):
        times_s = [3_600 * hour for hour in sorted(dice.sample(range(8, 17, 2), 2))]
        edit = TripEdit(line.ids, *times_s, dice.choice((None, 12, 40)), dice.choice((-4, 3)), True)
        changes.append(edit.as_planned().change.given)
        after = followed(service(*town(seed), settings=day | {"changes": changes}, tables=tables))[
            0
        ]
        variant = line.alone(edit)
        tried = now.effect(number, variant)
        assert tried.minutes == pytest.approx(after - before, abs=0.05)
        assert now.effect(number, variant) == tried  # A trial leaves no trace.
        now.take(number, variant)
        before = after
    now.go_to([line.start for line in now.lines])
    assert now.cost == pytest.approx(0, abs=0.05)


def test_a_lost_journey_is_charged_and_a_new_path_earns_nothing():
    """One passenger a minute rides for 10 minutes. The last bus is at 09:00, or at 08:00."""
    settings = ROOMY | {"period": {"start": "07:00", "end": "10:00"}, "costs.passenger_hour": 10}
    tables = {"demand": "origin,destination,trips\nA,C,180\n"}
    now = incumbent(service(*every(30, "ABC", last=540), settings=settings, tables=tables))
    (line,) = now.lines
    cut = now.effect(0, line.alone(TripEdit(line.ids, 481 * 60, 600 * 60, float("inf"))))
    # Each took 15 + 10 + 3 minutes. It now counts three times that, and a fare of 1 as 6 minutes.
    assert (cut.lost, cut.minutes) == pytest.approx((60, 60 * (2 * 28 + 6)))
    later = now.effect(0, line.alone(TripEdit(line.ids, 540 * 60, 600 * 60, 30)))
    assert (later.lost, later.minutes) == pytest.approx((0, 0))


def test_the_number_of_threads_changes_no_digit():
    """Forty destinations make three batches."""
    dice, stops = random.Random(0), [f"s{i}" for i in range(40)]
    table = "stop_id,stop_name,stop_lat,stop_lon\n"
    table += "".join(f"{stop},{stop},{50 + i / 700},5\n" for i, stop in enumerate(stops))
    trips = [*every(12, stops, step=1), *every(17, stops[::-1], step=1, route="S")]
    tables, found = journeys(dice, stops, [8]), []
    for threads in (1, 2, 3):
        settings = ROOMY | {"run.threads": threads}
        scenario = service(*trips, settings=settings, tables=tables, stops=table)
        now = incumbent(scenario)
        edit = TripEdit(now.lines[0].ids, 480 * 60, 540 * 60, 20)
        found.append((now._judge.at_first, now.effect(0, now.lines[0].alone(edit))))
    assert found[0] == found[1] == found[2]
    assert found[0][0].minutes == pytest.approx(followed(scenario)[0], rel=1e-6)
