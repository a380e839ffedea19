"""Expected refusals, against single trips that are drawn at random and boarded one by one."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

import fleetline
from benchmarks.generated import corridor, separate_lines
from fleetline.model.spread import load_band, one_in
from tests.support.studies import noted, problems, study

STOPS, DEPARTURES = "ABCDEF", 6
CALLS = "line,pattern,stop,minutes,km\n" + "".join(
    f"1,p,{stop},{5 * bool(i)},{2 * bool(i)}\n" for i, stop in enumerate(STOPS)
)
LEGS = [(a, b) for a in range(len(STOPS)) for b in range(a + 1, len(STOPS))]
RIDES = np.array([[a <= segment < b for a, b in LEGS] for segment in range(len(STOPS) - 1)])
FARES = np.array([1 + 0.5 * 2 * (b - a) for a, b in LEGS])
GROUP = [{"name": "all", "base_fare": 1, "fare_per_km": 0.5}]


def line(riders, limit, load_cv, **settings):
    """`riders` are those of each leg on the mean trip."""
    rows = (
        f"{STOPS[a]},{STOPS[b]},{DEPARTURES * n}\n" for (a, b), n in zip(LEGS, riders, strict=True)
    )
    given = {"fleet.limit": limit, "fleet.load_cv": load_cv, "groups": GROUP}
    given |= {key.replace("__", "."): value for key, value in settings.items()}
    return study(given, line_stops=CALLS, demand="origin,destination,trips\n" + "".join(rows))


def first_come(riders, limit):
    """The refused of each leg, for a row of riders for each trip."""
    aboard = np.zeros(riders.shape)
    for stop in range(len(STOPS) - 1):
        aboard[:, [b == stop for _, b in LEGS]] = 0
        here = np.array([a == stop for a, _ in LEGS])
        share = np.minimum((limit - aboard.sum(axis=1)) / riders[:, here].sum(axis=1), 1)
        aboard[:, here] = riders[:, here] * share[:, None]
        yield riders[:, here] - aboard[:, here]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_first_come_agrees_with_a_monte_carlo_of_single_trips(seed):
    rng = np.random.default_rng(seed)
    riders, load_cv = rng.uniform(0.5, 9, len(LEGS)), rng.choice([0.1, 0.25, 0.45, 0.8])
    limit = (RIDES @ riders).max() * rng.uniform(0.6, 1 + load_cv)
    trips = riders * rng.gamma(load_cv**-2, load_cv**2, (400_000, 1))
    refused = np.hstack(list(first_come(trips, limit)))
    result = fleetline.evaluate(line(riders, limit, load_cv))
    assert result.summary["unserved"] == pytest.approx(
        DEPARTURES * refused.sum(1).mean(), rel=0.015
    )
    lost = DEPARTURES * (refused @ FARES).mean()
    assert result.summary["lost_revenue"] == pytest.approx(lost, rel=0.015)
    over = ((trips @ RIDES.T).max(axis=1) > limit).mean()
    assert result.lines["over_limit"][0] == pytest.approx(over, abs=0.003)
    assert result.legs["unserved"].sum() == pytest.approx(result.summary["unserved"])


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["revenue", "proportional"])
def test_least_loss_agrees_with_a_linear_program_for_each_trip(rule):
    riders = np.random.default_rng(1).uniform(0.5, 9, len(LEGS))
    limit = (RIDES @ riders).max()
    factors = stats.gamma.ppf((np.arange(400) + 0.5) / 400, 0.4**-2, scale=0.4**2)
    lost = [
        linprog(FARES, -1.0 * RIDES, limit - RIDES @ trip, bounds=[(0, n) for n in trip]).fun
        for trip in riders * factors[:, None]
    ]
    summary = fleetline.evaluate(line(riders, limit, 0.4, planning__boarding=rule)).summary
    assert summary["lost_revenue"] == pytest.approx(DEPARTURES * np.mean(lost), rel=0.015)


def test_one_leg_has_the_gamma_distributions_own_excess():
    """With a spread of 1 loads are exponential: a mean of 10 passes 20 by 10 / e² on average."""
    result = fleetline.evaluate(
        study({"fleet.load_cv": 1}, demand="origin,destination,trips\nA,C,60\n")
    )
    assert result.summary["unserved"] == pytest.approx(6 * 10 * math.exp(-2))
    assert result.summary["over_limit"] == pytest.approx(math.exp(-2))
    assert "on one trip in seven" in result.summary["verdict"]
    assert noted(result, "spread-assumed", load_cvs=(1,), measured=())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "rule"),
    [
        *((corridor(seed), "first-come") for seed in range(3)),
        (separate_lines(0, lines=3, stops=6, spare=3, trips=5), "revenue"),
    ],
)
def test_search_equals_exact_where_loads_vary(network, rule):
    settings = {"fleet.load_cv": 0.4, "planning.boarding": rule}
    search, exact = (
        fleetline.plan(network.scenario(settings | {"planning.method": method})).summary
        for method in ("search", "exact")
    )
    assert exact["status"]["proven"]
    assert search["cost"] == pytest.approx(exact["cost"], rel=1e-6)


TWO_LINES = {
    "lines": "line,headway_min,round_trip_min,load_cv\n1,10,60,\n2,10,60,0\n",
    "line_stops": "line,pattern,stop,minutes\n1,p,A,0\n1,p,B,9\n2,p,C,0\n2,p,D,9\n",
    "demand": "origin,destination,trips\nA,B,100\nC,D,100\n",
}


def fewest_vehicles(share):
    """Each vehicle departs once an hour and has room for 20 of line 1's 100 riders."""
    over = (stats.gamma.sf(20 * n / 100, 0.4**-2, scale=0.4**2) for n in range(1, 99))
    return 1 + next(i for i, trips in enumerate(over) if trips <= share)


@pytest.mark.many_cases
@pytest.mark.parametrize("method", ["alternate", "search", "exact"])
@pytest.mark.parametrize("share", [0.1, 0.01])
def test_a_standard_gets_a_line_the_fewest_vehicles_that_meet_it(share, method):
    settings = {"fleet.load_cv": 0.4, "fleet.vehicles": 30, "costs.vehicle": 50}
    settings |= {"fleet.max_over_limit": share, "planning.method": method}
    result = fleetline.plan(study(settings, **TWO_LINES))
    assert result.lines["vehicles"].to_list() == [fewest_vehicles(share), 5]
    assert not noted(result, "standard-missed")
    assert result.summary["cost"] < 50 * (fewest_vehicles(share) + 5) + 10


def test_a_line_that_cannot_meet_the_standard_is_named_with_the_reason():
    settings = {"fleet.load_cv": 0.4, "fleet.vehicles": 12, "fleet.max_over_limit": 0.1}
    result = fleetline.plan(study(settings, **TWO_LINES))
    assert result.lines["vehicles"].to_list() == [7, 5]
    assert "the fleet (12) is too small to meet it on line 1." in result.summary["verdict"]
    assert noted(result, "standard-missed", lines=("1",), most=0.1)


def test_the_frontier_ends_where_under_half_a_boarding_is_expected_to_be_refused():
    def refused(vehicles):
        return 100 * stats.gamma(0.4**-2, scale=0.4**2).expect(
            lambda f: f - vehicles / 5, lb=vehicles / 5
        )

    curve = fleetline.frontier(study({"fleet.load_cv": 0.4}, **TWO_LINES))
    assert curve.summary["enough"] == 5 + next(n for n in range(5, 30) if refused(n) <= 0.5)


def test_a_percentage_is_refused_as_a_spread():
    assert "fleet.load_cv is 35" in problems({"fleet.load_cv": 35})
    assert "column load_cv" in problems(lines="line,headway_min,load_cv\n1,10,35\n")


@pytest.mark.parametrize(
    ("share", "words"),
    [
        (0.2, "one trip in five"),
        (0.35, "one trip in three"),
        (0.41, "four trips in ten"),
        (0.52, "one trip in two"),
        (0.8, "eight trips in ten"),
        (0.004, "one trip in 250"),
    ],
)
def test_a_share_of_trips_is_put_into_words(share, words):
    assert one_in(share) == words


def test_the_band_of_exponential_loads():
    assert load_band(1) == pytest.approx((-math.log(0.9), -math.log(0.1)))
