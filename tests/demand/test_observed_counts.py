"""Observed counts: their times, and whether they are the ones that made the demand."""

import pytest

import fleetline
from tests.support.studies import kinds, study, trips

OBSERVED = {"observed.file": "observed.csv"}
ON_AND_OFF = "line,stop,boardings,alightings\n1,A,30,0\n1,B,12,10\n1,C,0,32\n"


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("rows", "passengers"),
    [
        ("1,07:00,200\n1,08:00,600\n1,09:00,400\n", 100 + 300),
        ("1,07:00,1\n1,07:30,20\n1,08:00,300\n1,08:30,4000\n", 320),
        ("1,07:18,1\n1,07:48,20\n1,08:18,300\n1,08:48,4000\n", 320),
        ("1,06:00-09:00,90\n", 30),
    ],
)
def test_counts_are_spread_over_their_intervals(rows, passengers):
    period = {"period.start": "07:30", "period.end": "08:30"}
    scenario = study(OBSERVED | period, observed="line,time,boardings\n" + rows)
    assert scenario.observed.passengers.tolist() == pytest.approx([passengers])


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("demand", "observed", "is_same"),
    [
        ("line,boardings\n1,42\n", "Ons,Route\n42,1\n", True),
        ("line,boardings\n1,42\n", "stop,boardings\nA,30\nB,12\n", True),
        ("line,time,boardings\n1,07:00,9\n1,08:00,42\n", "line,boardings\n1,42\n", True),
        ("stop,entries,exits\nA,30,0\nB,12,10\nC,0,32\n", "stop,ons\nB,12\nA,30\n", True),
        (ON_AND_OFF, "line,boardings\n1,42\n", True),
        (ON_AND_OFF, "stop,boardings\nA,33\nB,12\n", False),
        ("origin,destination,trips\nA,C,42\n", "line,boardings\n1,42\n", False),
    ],
)
def test_counts_that_made_the_demand_are_told_by_their_figures(demand, observed, is_same):
    assert study(OBSERVED, demand=demand, observed=observed).observed.made_the_demand == is_same


def test_calibrating_to_the_demands_own_counts_is_said_to_prove_nothing():
    scenario = study({"observed.file": "demand.csv"}, demand="line,boardings\n1,42\n")
    result = fleetline.calibrate(scenario)
    assert result.summary["verdict"].startswith("These are the same counts that made the demand")
    assert "counts-made-the-demand" in kinds(result.summary)


@pytest.mark.slow
def test_loads_worked_out_from_the_demands_counts_are_doubted():
    loads = "line,from,to,passengers\n1,A,B,30\n1,B,C,32\n"
    result = fleetline.calibrate(study(OBSERVED, demand=ON_AND_OFF, observed=loads))
    assert "demand-fitted-to-counts" in kinds(result.summary)


@pytest.mark.slow
def test_a_calibrated_scenario_keeps_its_bands():
    demand = "origin,destination,trips,time\nA,C,30,08:15-08:30\n"
    scenario = study(OBSERVED, demand=demand, observed="line,boardings\n1,30\n")
    summary = fleetline.calibrate(scenario, out="fitted").summary
    assert not {"counts-made-the-demand", "demand-fitted-to-counts"} & {*kinds(summary)}
    assert trips(fleetline.load("fitted", {"period.slice_min": 15})) == {(1, "A", "C"): 30}


def test_one_table_read_both_as_trips_and_as_loads_is_told_by_its_name():
    scenario = study({"observed.file": "./demand.csv"}, demand="from,to,passengers\nA,B,30\n")
    assert scenario.observed.made_the_demand
