"""Jobs in reach, against a plain search from every area at every minute."""

import math
import random
from pathlib import Path

import pytest

import fleetline
from tests.support.feeds import demand, every, service, trip

WALK_M, REACH_MIN, SPEED = 400, 25, 80


def metres(a, b):
    east = (a[1] - b[1]) * math.cos(math.radians((a[0] + b[0]) / 2))
    return math.hypot(a[0] - b[0], east) * math.pi / 180 * 6_371_000


def earliest_arrivals(runs, at_stops):
    """Ride every trip that can be caught, until nothing improves. Stops are too far apart to
    walk."""
    reached, improved = dict(at_stops), True
    arrived = {}
    while improved:
        improved = False
        for calls in runs:
            aboard = False
            for stop, time in calls:
                if aboard and time < arrived.get(stop, math.inf):
                    arrived[stop], improved = time, True
                    reached[stop] = min(time, reached.get(stop, math.inf))
                aboard = aboard or reached.get(stop, math.inf) <= time
    return arrived


def plain_jobs(home, areas, stops, runs, minutes):
    def walks(point):
        return {s: far / SPEED for s in stops if (far := metres(point, stops[s])) <= WALK_M}

    total, egress = 0, [walks(point) for point, _ in areas]
    for minute in minutes:
        arrived = earliest_arrivals(runs, {s: minute + walk for s, walk in walks(home).items()})
        for (point, jobs), near in zip(areas, egress, strict=True):
            rides = [arrived[s] + walk - minute for s, walk in near.items() if s in arrived]
            total += jobs * (min([metres(home, point) / SPEED, *rides]) <= REACH_MIN)
    return total / len(minutes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_jobs_in_reach_agree_with_a_plain_search(seed):
    dice = random.Random(seed)
    stops = {f"s{i}": (50 + 0.006 * (i // 4), 5 + 0.03 * (i % 4)) for i in range(12)}
    made, runs = [], []
    for route in "RST":
        path, steps = dice.sample(list(stops), 5), [dice.randint(1, 6) for _ in range(4)]
        for along in (path, path[::-1]):
            for start in sorted(dice.sample(range(400, 520), 9)):
                made.append(trip(along, start, step=steps, route=route))
                runs.append([(stop, start + sum(steps[:i])) for i, stop in enumerate(along)])
    areas = [
        (tuple(at + dice.uniform(-0.004, 0.004) for at in dice.choice([*stops.values()])), jobs)
        for jobs in dice.choices([0, 10, 35, 120], k=30)
    ]
    rows = "".join(f"{lat},{lon},1,{jobs}\n" for (lat, lon), jobs in areas)
    Path("people.csv").write_text(f"lat,lon,population,jobs\n{rows}")
    periods = [
        {"name": "a", "start": "07:00", "end": "07:20"},
        {"name": "b", "start": "07:45", "end": "08:10"},
    ]
    settings = {"period": None, "periods": periods, "demand.days": 1}
    settings |= {"people.file": "people.csv", "people.reach_min": REACH_MIN}
    table = "".join(f"{stop},{stop},{lat},{lon}\n" for stop, (lat, lon) in stops.items())
    scenario = service(
        *made,
        settings=settings | {"demand.unknown": "skip"},
        tables=demand(f"{runs[0][0][0]},{runs[0][1][0]},10"),
        stops=f"stop_id,stop_name,stop_lat,stop_lon\n{table}",
    )
    minutes = [*range(420, 440), *range(465, 490)]
    expected = [plain_jobs(home, areas, stops, runs, minutes) for home, _ in areas]
    assert any(jobs % 5 for jobs in expected)  # Some jobs are in reach only at some minutes.
    assert fleetline.evaluate(scenario).by_area["jobs_reached"].to_list() == pytest.approx(expected)


def test_a_bus_every_half_hour_brings_jobs_in_reach_for_part_of_the_time():
    # The ride takes 10 of the 20 minutes, so those who wait 0 to 10 minutes are in time: 11 in 30.
    Path("people.csv").write_text("lat,lon,population,jobs\n50,5,100,7\n50.03,5,0,300\n")
    settings = {"people.file": "people.csv", "people.reach_min": 20}
    scenario = service(*every(30, "ABC"), settings=settings, tables=demand("A,C,5"))
    reached = fleetline.evaluate(scenario).summary["people"]["population"]["jobs_reached"]
    assert reached == pytest.approx(7 + 300 * 11 / 30)
