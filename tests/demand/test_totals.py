"""Trips from totals by stop and by line."""

import numpy as np
import polars as pl
import pytest

import fleetline
from benchmarks.estimation import totals_of
from benchmarks.generated import corridor, tangle
from tests.support.feeds import every, service
from tests.support.studies import noted, problems, study, trips

LINES = "line,headway_min,round_trip_min\n1,10,60\n2,10,60\n"
# Line 1 runs from A by B to C, and line 2 from B to D.
FORK = (
    "line,pattern,stop,minutes,km\n1,out,A,0,0\n1,out,B,10,4\n1,out,C,5,2\n"
    "2,out,B,0,0\n2,out,D,5,3\n"
)
NETWORK = {"lines": LINES, "line_stops": FORK}


def boardings(scenario):
    return dict(fleetline.evaluate(scenario).lines.select("line", "boardings").iter_rows())


def test_totals_that_allow_one_matrix_give_it_transfers_included():
    scenario = study(**NETWORK, demand="station,entries,exits\nA,30,0\nC,0,10\nD,0,20\n")
    assert trips(scenario) == {(0, "A", "C"): 10, (0, "A", "D"): 20}
    assert boardings(scenario) == pytest.approx({"1": 30, "2": 20})
    assert fleetline.evaluate(scenario).summary["demand_estimated"]
    assert noted(scenario, "estimated-from-stop-totals")


def test_the_matrix_is_that_of_a_gravity_model_worked_out_densely():
    """From A and B to C and D, perceived minutes are [[20, 25], [10, 10]]."""
    minutes, entries, exits = np.array([[20, 25], [10, 10]]), np.array([30, 70]), np.array([60, 40])
    decay = 1 / (entries @ minutes @ exits / 100**2)
    expected = np.exp(-decay * minutes)
    for _ in range(200):
        expected *= exits / expected.sum(axis=0)
        expected *= (entries / expected.sum(axis=1))[:, None]
    scenario = study(**NETWORK, demand="stop,entries,exits\nA,30,0\nB,70,0\nC,0,60\nD,0,40\n")
    found = trips(scenario).expected
    matrix = [[found[0, a, b] for b in "CD"] for a in "AB"]
    assert matrix == pytest.approx(expected, rel=1e-4)


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(4))
def test_each_slice_keeps_its_entries_and_its_exits(seed):
    generated = corridor(seed)
    totals = totals_of(generated.scenario())
    again = totals_of(generated.with_tables(demand=totals).scenario())
    assert again["entries"].to_numpy() == pytest.approx(totals["entries"].to_numpy())
    assert again["exits"].to_numpy() == pytest.approx(totals["exits"].to_numpy(), rel=1e-3)


@pytest.mark.many_cases
@pytest.mark.parametrize("km", [5.5, 8])
def test_a_known_mean_trip_sets_the_scale(km):
    generated = corridor(1)
    generated = generated.with_tables(demand=totals_of(generated.scenario()))
    scenario = generated.scenario({"demand.mean_trip_km": km})
    result = fleetline.evaluate(scenario)
    ridden = (
        result.segments["flow_per_hour"].to_numpy().reshape(2, -1) @ scenario.network.segments.km
    )
    assert ridden.sum() / result.summary["trips"] == pytest.approx(km, rel=0.005)
    assert noted(generated.scenario({"demand.mean_trip_km": 500}), "mean-trip-unmet", wanted_km=500)


@pytest.mark.slow
def test_a_sample_of_the_pairs_loads_the_lines_as_all_of_them_do(monkeypatch):
    generated = tangle(0, stops=150, lines=25)
    generated = generated.with_tables(demand=totals_of(generated.scenario()))
    whole = generated.scenario()
    monkeypatch.setattr("fleetline.demand.estimation.tuning.MAX_PAIRS", 4_000)
    monkeypatch.setattr("fleetline.demand.estimation.tuning.MIN_PAIRS", 1)
    sampled = generated.scenario()
    sizes = [len(scenario.demand.slices[0].trips.origin) for scenario in (sampled, whole)]
    assert sizes[0] < 4_400 < sizes[1] / 3
    a, b = (fleetline.evaluate(scenario) for scenario in (sampled, whole))
    assert a.summary["trips"] == pytest.approx(b.summary["trips"])
    assert (a.lines["boardings"] - b.lines["boardings"]).abs().sum() < 0.04 * b.summary["boardings"]


def test_entries_from_which_no_line_leads_on_are_kept_as_having_no_path():
    scenario = study(**NETWORK, demand="stop,entries,exits\nA,30,0\nC,4,30\n")
    summary = fleetline.evaluate(scenario).summary
    assert (summary["trips"], summary["unreachable"]) == pytest.approx((34, 4))


def test_with_no_exits_people_leave_where_they_enter_later_in_the_day():
    scenario = study(
        **NETWORK, demand="stop,time,entries\nA,08:00,40\nC,17:00,10\nD,17:00,30\nTotal,,80\n"
    )
    assert trips(scenario).expected == pytest.approx(
        {(0, "A", "C"): 10, (0, "A", "D"): 30}, rel=1e-3
    )
    assert scenario.demand.left_out.outside_period == pytest.approx(40)
    assert noted(scenario, "no-exits")


def test_boardings_by_stop_count_those_who_change():
    scenario = study(
        **NETWORK, demand="stop,boardings,alightings\nA,30,0\nB,25,10\nC,0,20\nD,0,25\n"
    )
    made = fleetline.evaluate(scenario).legs.group_by("from").agg(pl.sum("trips"))
    assert dict(made.iter_rows()) == pytest.approx({"A": 30, "B": 25}, rel=0.01)
    assert scenario.demand.trips < 50


def test_an_unknown_stop_among_totals_is_placed():
    message = problems(**NETWORK, demand="stop,entries,exits\nA,30,0\nCe,0,30\n")
    assert "row 3, column stop: 'Ce' is not a known place" in message


@pytest.mark.many_cases
@pytest.mark.parametrize("crowding", ["none", "bpr"])
@pytest.mark.parametrize("seed", range(3))
def test_each_lines_boardings_meet_its_total(seed, crowding):
    generated, rng = corridor(seed), np.random.default_rng(seed)
    totals = {f"L{n}": rng.uniform(100, 400) for n in range(4)}
    table = pl.DataFrame({"route": list(totals), "ridership": list(totals.values())})
    scenario = generated.with_tables(demand=table).scenario({"assignment.crowding": crowding})
    assert boardings(scenario) == pytest.approx(totals, rel=0.02)
    assert noted(scenario, "estimated-from-line-totals")


def test_weights_say_where_a_lines_passengers_board():
    stops, demand = "stop,weight\nA,9\nB,1\nC,1\n", "line,boardings\n1,100\n"
    found = trips(study(stops=stops, demand=demand)).expected
    assert sum(n for (_, origin, _), n in found.items() if origin == "A") == pytest.approx(90)


def test_a_total_that_nobody_would_ride_is_named():
    slow = FORK.replace("2,out,B,0,0\n2,out,D,5,3", "2,out,A,0,0\n2,out,C,90,6")
    scenario = study(lines=LINES, line_stops=slow, demand="line,boardings\n1,100\n2,50\n")
    assert noted(scenario, "boardings-unmet", totals=(("2", None, 0, 50),))


def test_a_line_that_the_network_lacks_is_refused_or_counted():
    demand = "line,boardings\n1,100\n7,5\nTotal,105\n"
    assert "row 3, column line: '7' is not a line" in problems(demand=demand)
    assert study({"demand.unknown": "skip"}, demand=demand).demand.left_out.unknown_place == 5


RIDERSHIP = (
    "total_boardings,ridership_start_date,ridership_end_date,ridership_start_time,"
    "ridership_end_time,route_id,direction_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday\n"
)
WEEK, SATURDAY = "1,1,1,1,1,0,0", "0,0,0,0,0,1,0"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([f"1000,20250303,20250316,08:00:00,09:00:00,R,,{WEEK}"], 100),  # ten weekdays
        ([f"1000,20250303,20250316,07:00:00,09:00:00,R,,{WEEK}"], 50),
        (
            [
                f"400,20250303,20250309,08:00:00,09:00:00,R,,{WEEK}",
                f"600,20250310,20250316,08:00:00,09:00:00,R,,{WEEK}",
                f"600,20250310,20250316,08:00:00,09:00:00,R,0,{WEEK}",
                f"77,20250303,20250316,08:00:00,09:00:00,R,,{SATURDAY}",
                f"9999,20250303,20250316,08:00:00,09:00:00,,,{WEEK}",
            ],
            100,
        ),
        (["160,20250304,20250304,,,R,,,,,,,,"], 30),  # three of the day's 16 trips
    ],
)
def test_gtfs_rides_ridership_is_for_a_mean_day_like_the_scenarios(rows, expected):
    scenario = service(*every(20, "ABC"), tables={"demand": RIDERSHIP + "\n".join(rows)})
    assert boardings(scenario) == pytest.approx({"R": expected}, rel=0.01)


def test_a_total_that_is_missing_from_gtfs_rides_ridership_is_told():
    rows = "total_boardings,ridership_start_date,ridership_end_date,stop_id\n"
    rows += ",20250304,20250304,A\n30,20250304,20250304,B\n5,20250304,20250304,C\n"
    shares = {"demand.shares": [0.1]}
    scenario = service(*every(20, "ABC"), settings=shares, tables={"demand": rows})
    assert noted(scenario, "ridership-missing", counts=1)


def test_totals_in_shares_are_met_over_the_period_where_a_line_runs_in_one_slice():
    rows = "stop,boardings,alightings\nA,300,0\nC,0,300\nD,100,0\nE,0,100\n"
    settings = {"period.start": "07:00", "period.end": "09:00", "demand.shares": [0.1, 0.2]}
    late = every(20, "DE", route="S", first=480)
    scenario = service(*every(20, "AC"), *late, settings=settings, tables={"demand": rows})
    assert boardings(scenario) == pytest.approx({"R": 90, "S": 30}, rel=0.01)
