"""One budget for a whole day, against an integer program that is written out here."""

import math
import re

import numpy as np
import polars as pl
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import fleetline
from tests.support.feeds import demand, every, service, trip
from tests.support.studies import run_json, study, write

MENU = [10, 12, 15, 20, 30, 60]
PERIODS = {"morning": (6, 9), "midday": (9, 15), "evening": (15, 19)}
RIDE_MIN, VALUE, PRICE = 20, 12, 4


class Day:
    """Lines that share no stop, so that no plan moves a passenger to another line."""

    def __init__(self, seed, lines=3):
        rng = np.random.default_rng(seed)
        self.round_trips = rng.choice([45, 60, 70, 90], lines)
        self.todays = rng.choice([15, 20, 30], lines)
        self.trips = rng.integers(5, 400, (len(PERIODS), lines))  # in the whole period
        self.fleet = sum(map(vehicles, self.round_trips, self.todays)) + int(rng.integers(0, 3))
        self.lengths = [end - start for start, end in PERIODS.values()]
        self.todays_hours = sum(self.lengths) * sum(map(vehicles, self.round_trips, self.todays))

    def tables(self):
        lines = range(len(self.todays))
        rows = [
            f"{hour},A{i},B{i},{self.trips[k, i] / (end - start)}\n"
            for k, (start, end) in enumerate(PERIODS.values())
            for hour in range(start, end)
            for i in lines
        ]
        return {
            "lines": "line,headway_min,round_trip_min\n"
            + "".join(f"{i},{self.todays[i]},{self.round_trips[i]}\n" for i in lines),
            "line_stops": "line,pattern,stop,minutes\n"
            + "".join(f"{i},p,A{i},0\n{i},p,B{i},{RIDE_MIN}\n" for i in lines),
            "demand": "time,origin,destination,trips\n" + "".join(rows),
        }

    def settings(self, **more):
        return {
            "periods": [{"name": n, "start": a, "end": b} for n, (a, b) in PERIODS.items()],
            "fleet": {"capacity": 999, "limit": 999, "headways_min": MENU, "vehicles": self.fleet},
            "costs": {"passenger_hour": VALUE, "vehicle": 0, "vehicle_hour": PRICE},
        } | {key.replace("__", "."): value for key, value in more.items()}

    def least_cost(self, hours):
        """One headway for each line and period, within the fleet in each and the day's hours."""
        cells = [(k, i, h) for k in range(3) for i in range(len(self.todays)) for h in MENU]
        period, line, headway = np.array(cells).T
        buses = np.array(list(map(vehicles, self.round_trips[line], headway)))
        used = buses * np.array(self.lengths)[period]
        cost = PRICE * used + self.trips[period, line] * (headway / 2 + RIDE_MIN) * VALUE / 60
        one_each = np.kron(np.eye(len(cells) // len(MENU)), np.ones(len(MENU)))
        rules = [
            LinearConstraint(one_each, 1, 1),
            LinearConstraint([buses * (period == k) for k in range(3)], ub=self.fleet),
            LinearConstraint([used], ub=hours + 1e-9),
        ]
        whole = np.ones(len(cells))
        exact = {"mip_rel_gap": 0}
        return milp(
            cost, constraints=rules, integrality=whole, bounds=Bounds(0, 1), options=exact
        ).fun


def vehicles(round_trip, headway):
    return math.ceil(round_trip / headway)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["alternate", "search"])
@pytest.mark.parametrize(("seed", "share"), list(enumerate([0.7, 0.8, 0.9, 1, 1.05, 1.2])))
def test_the_choice_across_periods_is_that_of_an_integer_program(seed, share, method):
    day = Day(seed)
    settings = day.settings(budget__of_today=share, planning__method=method)
    summary = fleetline.plan(study(settings, **day.tables())).summary
    assert summary["cost"] == pytest.approx(day.least_cost(share * day.todays_hours))
    assert summary["vehicle_hours"] <= share * day.todays_hours + 1e-9
    assert summary["today"]["vehicle_hours"] == day.todays_hours


@pytest.mark.slow
def test_exact_proves_a_small_day_whole_and_a_larger_one_only_period_by_period():
    day = Day(3, lines=1)
    settings = day.settings(budget__of_today=0.9, planning__method="exact")
    whole = fleetline.plan(study(settings, **day.tables())).summary
    assert whole["status"]["proven"]
    assert whole["cost"] == pytest.approx(day.least_cost(0.9 * day.todays_hours))
    in_turn = fleetline.plan(study(settings | {"planning.max_plans": 6}, **day.tables())).summary
    assert not in_turn["status"]["proven"]


def test_periods_with_a_budget_share_the_fleet_of_the_busiest():
    periods = [
        {"name": "peak", "start": 8, "end": 9},
        {"name": "late", "start": 9, "end": 10, "set": {"network.lines": "late.csv"}},
    ]
    settings = {"periods": periods, "costs.passenger_hour": 10, "budget.vehicle_hours": 99}
    path = write(
        settings,
        late="line,headway_min,round_trip_min\n1,30,60\n",
        demand="time,origin,destination,trips\n8,A,C,60\n9,A,C,60\n",
    )
    assert fleetline.plan(fleetline.load(path)).lines["vehicles"].to_list() == [6, 6]
    assert run_json("check", path)["periods"]["late"]["fleet"] == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounds", "longest", "to_lift"),
    [
        ({"fleet__max_headway_min": 30}, lambda _: 30, "raising max_headway_min."),
        ({"fleet__max_headway_growth": 1}, lambda today: today, "fleet.max_headway_growth."),
        ({}, lambda _: 60, "the longest of fleet.headways_min and max_headway_min."),
    ],
)
def test_a_budget_that_is_too_small_names_the_least_and_the_bound(bounds, longest, to_lift):
    day = Day(1)
    least = 13 * sum(map(vehicles, day.round_trips, map(longest, day.todays)))
    with pytest.raises(fleetline.InfeasibleError) as caught:
        fleetline.plan(study(day.settings(budget__of_today=0.1, **bounds), **day.tables()))
    assert f"minimum service needs {least}, or " in str(caught.value)
    assert str(caught.value).endswith(to_lift)
    share = float(re.search(r"or ([\d.]+) of today", str(caught.value))[1])
    just_enough = study(day.settings(budget__of_today=share, **bounds), **day.tables())
    assert fleetline.plan(just_enough).summary["vehicle_hours"] == least


@pytest.mark.slow
def test_the_frontier_of_hours_is_the_integer_programs_at_every_budget():
    day = Day(2)
    curve = fleetline.frontier(study(day.settings(), **day.tables()), hours=True, step=10)
    points = curve.points.to_dicts()
    assert [point["of_today"] for point in points][-4:] == [0.9, 1, 1.1, 1.2]
    assert points[0]["vehicle_hours"] == 13 * sum(vehicles(n, 60) for n in day.round_trips)
    for point in points:
        assert point["cost"] == pytest.approx(day.least_cost(point["budget"]))
    tenth_less = curve.lines.filter(pl.col("of_today") == 0.9)
    again = fleetline.evaluate(study(day.settings(), **day.tables()), tenth_less).summary
    for name in ("perceived_minutes", "vehicle_hours", "riders_change"):
        assert again[name] == pytest.approx(points[-4][name])


def test_the_command_charts_the_hours_of_one_period():
    summary = run_json("frontier", write({"costs.passenger_hour": 10}), "--hours", "--step", 50)
    # One line of 60 minutes has 6 vehicles today, and no more in the fleet.
    assert [(p["of_today"], p["vehicle_hours"]) for p in summary["points"]] == [
        (0.167, 1),
        (0.5, 3),
        (1, 6),
        (1.5, 6),
    ]
    assert summary["points"][1]["riders_change"] < 0
    assert "No use was found for more than 6 hours" in summary["verdict"]


@pytest.mark.parametrize(("last", "headway"), [(540, None), (600, 10)])
def test_a_lines_last_two_trips_get_no_new_headway(last, headway):
    """It runs hourly until 09:00 or 10:00, in a period from 08:00 to 13:00."""
    settings = {"period.end": "13:00", "fleet.headways_min": MENU, "fleet.vehicles": 9}
    trips = every(60, "AB", first=300, last=last)
    scenario = service(
        *trips, settings=settings | {"costs.passenger_hour": 10}, tables=demand("A,B,50")
    )
    line = fleetline.plan(scenario).lines.row(0, named=True)
    if headway:
        assert line["headway_min"] == headway
    else:
        assert (line["headway_min"], line["departures"]) == (60, 2)
        assert line["held_by"] == "no steady service"


def test_a_short_turn_gets_no_trip_after_the_lines_last():
    """The last trip leaves A at 10:40, and passes C, where all the others start, at 11:20."""
    trips = [*every(30, "CDE", first=360, last=630, step=20), trip("ABCDE", 640, step=20)]
    scenario = service(*trips, settings={"period.end": "13:00"}, tables=demand("C,E,50"))
    plan = pl.DataFrame({"line": ["R"], "headway_min": [5]})
    assert fleetline.evaluate(scenario, plan).lines["last"].to_list() == ["10:40"]
