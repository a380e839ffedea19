"""Four rules of the service, on seeded feeds with branches, loops, interlining and no blocks."""

import random
from itertools import pairwise, permutations

import numpy as np
import pytest

import fleetline
from tests.support.exports import EXPORT, starts, trips_of
from tests.support.feeds import DATE, clock, service
from tests.support.seeded_feeds import town
from tests.support.studies import study

SEEDS = range(6)
JOURNEYS = "time,origin,destination,trips\n" + "".join(
    f"{hour},{a},{b},1\n" for hour in range(6, 21) for a, b in permutations("ABDEXY", 2)
)
ROOMY = {"fleet.limit": 999, "fleet.capacity": 999, "assignment.crowding": "none"}


def day(*edges):
    periods = [{"name": f"from {a}", "start": a, "end": b} for a, b in pairwise(edges)]
    return ROOMY | {"periods": periods}


def exported(seed, settings, solve=fleetline.evaluate, **options):
    result = solve(service(*town(seed), settings=settings, tables={"demand": JOURNEYS}), **options)
    result.write("out", gtfs=True, force=True)
    return result, trips_of(EXPORT, DATE)


def new_headways(seed):
    dice = random.Random(seed)
    return [{"line": line, "headway_min": dice.choice((12, 24, 40, 60))} for line in "RST"]


def new_bands(seed):
    dice = random.Random(seed)
    firsts = (dice.randrange(420, 780, 15) for _ in "RST")
    return [
        change | {"between": [clock(at)[:5], clock(at + dice.choice((300, 345)))[:5]]}
        for change, at in zip(new_headways(seed), firsts, strict=True)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("changes", [new_headways, new_bands])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_headways_give_the_same_trips_however_the_day_is_divided(seed, changes):
    found = []
    for edges in ((6, 21), (6, 9, 11, 16, 21), range(6, 22, 1 + seed % 2 * 2)):
        result, trips = exported(seed, day(*edges) | {"changes": changes(seed)})
        times = sorted((trip.stops, *trip.times.tolist()) for trip in trips)
        found.append((times, result.summary["vehicles"], round(result.summary["vehicle_hours"], 6)))
    assert found[0] == found[1] == found[2]


def minutes(text):
    return 60 * int(text[:2]) + int(text[3:5])


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_each_direction_and_branch_has_the_gaps_that_the_result_says(seed):
    changes = new_bands(seed)
    result, trips = exported(seed, day(6, 10, 15, 21) | {"changes": changes})
    today = trips_of("feed.zip", DATE)
    ways = {"R": [("ABCD", "ABX"), ("DCBA", "XBA")], "S": [("AY",), ("YA",)], "T": [("AEDA",)]}
    for change in changes:
        headway, (start, end) = change["headway_min"], map(minutes, change["between"])
        bands = result.bands.filter(service="changed", line=change["line"], headway_min=headway)
        assert bands["direction"].n_unique() == len(ways[change["line"]])
        for branches in ways[change["line"]]:
            was, now = (
                np.sort([at for stops in branches for at in starts(each, stops)])
                for each in (today, trips)
            )
            # One departure at each end of the band may move, to join the trips that stay.
            even = now[(start + headway <= now) & (now < end - headway)]
            assert set(np.diff(even)) == {headway}
            assert np.diff(now).max() <= max(headway, np.diff(was).max())
            for stops in branches:
                on_branch = starts(trips, stops, even[0], even[-1] + 1)
                assert set(np.diff(on_branch)) <= {len(branches) * headway}
            is_outside = (was < start) | (was >= end)
            assert set(was[is_outside]) <= set(now)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["headways", "bands", "plan"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_export_read_back_as_today_has_the_results_figures(seed, kind):
    settings = day(6, 10, 15, 21)
    cut = {"budget.of_today": 0.85, "costs.passenger_hour": 10, "planning.max_evaluations": 5}
    asked = {
        "headways": {"changes": new_headways(seed)},
        "bands": {"changes": new_bands(seed)},
        "plan": cut | {"fleet.headways_min": [10, 15, 20, 30, 60]},
    }
    solve = fleetline.plan if kind == "plan" else fleetline.evaluate
    reported = exported(seed, settings | asked[kind], solve, simulate=True)[0].summary
    proposed = fleetline.evaluate(fleetline.load("scenario.toml"), timetable=EXPORT, simulate=True)
    for key in ("vehicles", "vehicle_hours", "vehicle_km", "winners", "losers", "riders_change"):
        assert proposed.summary[key] == pytest.approx(reported[key])
    network = {"network.lines": None, "network.line_stops": None, "network.gtfs": EXPORT}
    again = study(settings | network | {"network.date": DATE}, demand=JOURNEYS)
    found = fleetline.evaluate(again, simulate=True).summary
    for key in ("vehicles", "vehicle_hours", "running_hours"):
        assert found[key] == pytest.approx(reported[key]), key
    for key in ("journey_minutes", "arrived"):
        assert found["simulation"][key] == pytest.approx(reported["simulation"][key]), key


@pytest.mark.many_cases
@pytest.mark.parametrize("simulate", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_removing_trips_makes_nobody_better_off(seed, simulate):
    dice, trips = random.Random(seed), town(seed)
    removed = [row.split(",")[2] for row, _ in dice.sample(trips, len(trips) // 5)]
    changes = [{"remove_trips": removed}, {"line": dice.choice("RST"), "last": "18:10"}]
    settings = day(6, 10, 15, 21) | {"changes": changes}
    scenario = service(*trips, settings=settings, tables={"demand": JOURNEYS})
    summary = fleetline.evaluate(scenario, simulate=simulate).summary
    assert summary["winners"] == 0 < summary["losers"]
