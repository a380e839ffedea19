import datetime as dt
from unittest.mock import ANY

import numpy as np
import openmatrix
import polars as pl
import pytest

import fleetline
from tests.support.feeds import feed_study
from tests.support.studies import noted, problems, study, trips

TWO_HOURS = {"period.end": "10:00"}
TIMED = "time,origin,destination,trips\n"


def test_trips_with_no_time_spread_evenly_even_over_a_short_last_slice():
    scenario = study(
        {"period.end": "09:30", "demand.scale": 3}, demand="origin,destination,trips\nA,C,10\n"
    )
    assert trips(scenario) == {(0, "A", "C"): 20, (1, "A", "C"): 10}


def test_what_is_left_out_is_counted_and_told():
    scenario = study(demand=TIMED + "8,A,C,1\n8,A,C,2\n8,A,A,4\n9,A,C,8\n7,A,C,16\n")
    summary = fleetline.evaluate(scenario).summary
    assert (
        summary["trips"],
        summary["left_out"]["same_place"],
        summary["left_out"]["outside_period"],
    ) == (3, 4, 24)
    assert noted(scenario, "trips-to-same-place", trips=4)
    assert noted(scenario, "trips-outside-period", trips=24)


def test_hourly_rows_are_spread_over_finer_slices_and_quarters_add_up_in_coarser_ones():
    hourly = study({"period.slice_min": 30}, demand=TIMED + "8,A,C,10\n9,A,C,99\n")
    assert trips(hourly) == {(0, "A", "C"): 5, (1, "A", "C"): 5}
    assert noted(hourly, "rows-cut-across-slices", is_demand=True)
    assert trips(study(demand=TIMED + "8:00,A,C,1\n8:15,A,C,2\n8:45,A,C,4\n")) == {(0, "A", "C"): 7}


def test_demand_for_a_longer_span_takes_a_share_for_each_slice():
    scenario = study(
        TWO_HOURS | {"demand.shares": [0.2, 0.1]}, demand="origin,destination,trips\nA,C,100\n"
    )
    assert trips(scenario) == {(0, "A", "C"): 20, (1, "A", "C"): 10}
    assert scenario.demand.left_out.outside_period == pytest.approx(70)
    assert "1 numbers for 2 slices" in problems(TWO_HOURS | {"demand.shares": [0.2]})


JOURNEYS = (
    "card,origin,destination,timestamp\n1,A,C,2025-03-03 08:59:59\n2,A,C,2025-03-03 09:00:00\n"
    "3,A,C,2025-03-04 08:12:00\n4,A,C,2025-03-04 08:13:10\n5,A,C,2025-03-05 15:00:00\n"
)


def test_journeys_are_binned_for_one_day_or_as_the_mean_of_many():
    assert trips(study(TWO_HOURS | {"demand.date": dt.date(2025, 3, 3)}, demand=JOURNEYS)) == {
        (0, "A", "C"): 1,
        (1, "A", "C"): 1,
    }
    assert trips(study(TWO_HOURS | {"demand.mean": True}, demand=JOURNEYS)) == {
        (0, "A", "C"): 1,
        (1, "A", "C"): 1 / 3,
    }


def test_several_days_are_never_added_up_in_silence():
    assert "holds 3 days, from 2025-03-03 to 2025-03-05. Set demand.date" in problems(
        demand=JOURNEYS
    )
    assert "but not 2025-03-09" in problems({"demand.date": "2025-03-09"}, demand=JOURNEYS)


def test_the_small_hours_belong_to_a_period_that_runs_past_midnight():
    demand = (
        "origin,destination,time\nA,C,2025-03-03 23:10\nA,C,2025-03-04 00:20\n"
        "A,C,2025-03-03 00:20\n"
    )
    scenario = study(
        {"period": {"start": "23:00", "end": "25:00"}, "demand.date": "2025-03-03"}, demand=demand
    )
    assert trips(scenario) == {(0, "A", "C"): 1, (1, "A", "C"): 1}


def test_counts_under_an_unknown_title_are_not_taken_for_journeys():
    demand = "time,origin,destination,volume\n8,A,C,50\n"
    assert "no column 'trips' (it has 'volume')" in problems(demand=demand)
    assert trips(study({"demand.columns.trips": "Volume"}, demand=demand)) == {(0, "A", "C"): 50}


def test_too_many_slices_are_refused():
    settings = {
        "period": {"start": "0:00", "end": "24:00", "slice_min": 1},
        "demand.dates": ["2025-03-03", "2025-03-04"],
    }
    assert "limit of 2,000 slices" in problems(settings, demand=JOURNEYS)


MATRIX = "Morning\n,C,B,A,Total\nA,3,2,-,5\nB,1,,0,1\nC,,,,\nTotal,4,2,0,6\n"


def test_a_matrix_is_matched_by_its_labels_and_can_run_either_way():
    scenario = study(demand=MATRIX)
    assert trips(scenario) == {(0, "A", "C"): 3, (0, "A", "B"): 2, (0, "B", "C"): 1}
    assert noted(scenario, "matrix-rows-guessed", rows="origins")
    assert trips(study({"demand.rows": "destinations"}, demand=MATRIX)) == {
        (0, "C", "A"): 3,
        (0, "B", "A"): 2,
        (0, "C", "B"): 1,
    }


def test_the_top_of_a_matrix_may_be_in_another_letter_case():
    scenario = study(demand=",a,b,c\nA,0,2,3\nB,0,0,1\nC,0,0,0\n")
    assert trips(scenario) == {(0, "A", "C"): 3, (0, "A", "B"): 2, (0, "B", "C"): 1}


def test_a_matrix_tells_of_missing_cells_and_of_remarks_beside_it():
    scenario = study(demand=",A,B,C,Remark\nA,0,n/a,3,rain\nB,0,0,1,\nC,0,0,0,\n")
    assert trips(scenario) == {(0, "A", "C"): 3, (0, "B", "C"): 1}
    assert noted(scenario, "cells-missing", cells=1)
    assert noted(scenario, "columns-unused", columns=("Remark",))


def test_a_fault_in_a_matrix_is_placed():
    assert "row 3, column B: 'two' is not a number" in problems(
        demand=MATRIX.replace("3,2", "3,two")
    )


def test_a_matrix_in_parquet_may_have_its_labels_last():
    pl.DataFrame({"A": [0, 0], "B": [2.5, 0], "index": ["A", "B"]}).write_parquet("demand.parquet")
    assert trips(study({"demand.file": "demand.parquet"})) == {(0, "A", "B"): 2.5}


def test_a_time_in_the_date_column_is_not_overlooked():
    demand = "date,origin,destination,trips\n2025-03-04 08:00,A,C,1\n2025-03-04 17:00,A,C,9\n"
    assert trips(study(demand=demand)) == {(0, "A", "C"): 1}


def test_parquet_keeps_its_types():
    frame = pl.DataFrame(
        {"origin": ["A"], "destination": ["C"], "time": [dt.time(8)], "trips": [1.234]}
    )
    frame.write_parquet("demand.parquet")
    assert trips(study({"demand.file": "demand.parquet"})) == {(0, "A", "C"): 1.234}


STOPS = (
    "stop,name,code,parent,lat,lon\nA,Ash Road,11,,50,5\nB,Market,12,M,50.01,5\n"
    "B2,Market,13,M,50.0101,5\n"
    "M,Market Hall,,,50.01,5\nC,Church,14,,50.03,5\nC2,Church,15,,50.0301,5\n"
)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("origin", "destination"),
    [("A", "C"), ("11", "14"), ("ash  road", "CHURCH"), ("M", "C"), ("Market Hall", "Church")],
)
def test_places_go_by_id_code_name_or_station(origin, destination):
    scenario = study(stops=STOPS, demand=f"origin,destination,trips\n{origin},{destination},5\n")
    assert fleetline.evaluate(scenario).legs.select("to", "trips").rows() == [("C", 5)]


def test_a_name_that_two_distant_stops_have_is_refused():
    stops = STOPS.replace("50.0301", "50.5")
    assert "'Church' fits 'C' and 'C2'" in problems(
        stops=stops, demand="origin,destination,trips\nA,Church,5\n"
    )


def test_codes_that_are_also_other_stops_ids_need_a_setting():
    tables = {"stops": "stop,code\nA,B\nB,C\nC,A\n", "demand": "origin,destination,trips\nB,C,5\n"}
    assert "demand.places" in problems(**tables)
    assert trips(study({"demand.places": "code"}, **tables)) == {(0, "A", "B"): 5}


@pytest.mark.parametrize("aliases", ["alias,stop\nx,A\ny,C\n", "stop_id,gate\nA,x\nC,y\n"])
def test_aliases_map_places_whichever_column_comes_first(aliases):
    assert trips(study(aliases=aliases, demand="origin,destination,trips\nx,y,5\n")) == {
        (0, "A", "C"): 5
    }


def test_unknown_places_are_listed_with_their_trips_or_skipped_and_counted():
    tables = {"stops": STOPS, "demand": "origin,destination,trips\nA,C,1\nA,Chruch,5\nChruch,A,2\n"}
    assert (
        "row 3, column destination: 'Chruch' is not a known place (7 trips). Nearest: 'Church'"
        in problems(**tables)
    )
    demand = study({"demand.unknown": "skip"}, **tables).demand
    assert (demand.trips, demand.left_out.unknown_place) == (1, 7)


def test_nobody_walks_through_a_zone_and_zones_may_have_the_ids_of_stops():
    connectors = "zone,stop,minutes\nC,A,1\nA,C,2\nwide,A,1\nwide,C,1\n"
    summary = fleetline.evaluate(
        study(connectors=connectors, demand="origin,destination,trips\nC,A,10\n")
    ).summary
    assert (summary["ride_minutes"], summary["walk_minutes"]) == pytest.approx((150, 30))


def test_connectors_are_made_from_coordinates():
    zones = "zone,lat,lon\n1,49.999,5\n2,50.03,5\n3,10,10\n"
    result = fleetline.evaluate(
        study(stops=STOPS, zones=zones, demand="origin,destination,trips\n1,2,1\n3,2,4\n")
    )
    assert result.summary["walk_minutes"] == pytest.approx(111.195 / 80, rel=1e-4)
    assert result.summary["unreachable"] == 4
    assert noted(result, "zones-unconnected", zones=(ANY,))


def test_an_omx_file_is_matched_by_zone_id_and_never_by_position():
    files = {"connectors": "zone,stop,minutes\n10,A,1\n20,C,1\n"}
    with openmatrix.open_file("demand.omx", "w") as file:
        file["am"], file["pm"] = np.array([[0.0, 2], [7, 0]]), np.ones((2, 2))
    assert "set demand.matrix to one of 'am' and 'pm'" in problems(
        {"demand.file": "demand.omx"}, **files
    )
    settings = {"demand.file": "demand.omx", "demand.matrix": "am"}
    assert "never matched by position" in problems(settings, **files)
    with openmatrix.open_file("demand.omx", "a") as file:
        file.create_mapping("taz", [20, 10])
    assert trips(study(settings, **files)) == {(0, "10", "20"): 7, (0, "20", "10"): 2}


FOUR_STOPS = "line,pattern,stop,minutes\n" + "".join(
    f"1,{p},{s},{i}\n"
    for p, stops in (("out", "ABCD"), ("back", "DCBA"))
    for i, s in enumerate(stops)
)


def test_counts_are_fitted_so_that_all_on_board_are_equally_likely_to_alight():
    """Of the 30 who reach C, two in three came from A."""
    demand = (
        "line,direction,stop,boardings,alightings\n1,out,A,30,0\n1,out,B,10,10\n"
        "1,out,C,0,15\n1,out,D,0,15\n"
    )
    scenario = study(line_stops=FOUR_STOPS, demand=demand)
    assert trips(scenario) == {
        (0, *pair): n for pair, n in {"AB": 10, "AC": 10, "AD": 10, "BC": 5, "BD": 5}.items()
    }
    result = fleetline.evaluate(scenario)
    assert result.summary["demand_estimated"]
    assert noted(result, "estimated-from-counts")


def test_counts_that_do_not_balance_keep_every_boarding():
    demand = (
        "line,pattern,stop,ons,offs\n1,back,D,10,0\n1,back,C,10,50\n1,back,B,0,1\n1,back,A,3,1\n"
    )
    scenario = study(line_stops=FOUR_STOPS, demand=demand)
    # The three who board where the pattern ends ride the other way.
    assert (scenario.demand.trips, scenario.demand.left_out.same_place) == pytest.approx((23, 0))
    (fit,) = noted(scenario, "estimated-from-counts")
    assert dict(fit.values)["misfit"] > 0


def test_counts_may_name_their_stops_and_those_off_the_network_can_be_skipped():
    demand = "line,stop,boardings,alightings\n1,Ash Road,5,0\n1,Church,0,5\n9,Church,2,0\n"
    message = problems(stops=STOPS, demand=demand)
    assert "row 4, column stop: 'Church on line 9' is not a known place (2 trips)" in message
    scenario = study({"demand.unknown": "skip"}, stops=STOPS, demand=demand)
    assert trips(scenario) == {(0, "A", "C"): 5}
    assert scenario.demand.left_out.unknown_place == 2


def test_gtfs_ride_counts_take_their_times_from_the_feed():
    """Trips t3 and t4 leave at 08:00 and 08:20, and t0 at 07:00. The one at 08:40 has no counts."""
    rows = (
        "t3,A,1,0,6,0\nt3,B,2,0,0,2\nt3,C,3,0,0,4\nt4,A,1,0,1,0\nt4,C,3,0,0,1\n"
        "t5,A,1,1,,\nt0,A,1,0,9,0\nt0,C,3,0,0,9\n"
    )
    scenario = feed_study(
        tables={"demand": "trip_id,stop_id,stop_sequence,record_use,boardings,alightings\n" + rows}
    )
    assert trips(scenario) == {(0, "A", "B"): 2 * 3 / 2, (0, "A", "C"): 5 * 3 / 2}
    assert scenario.demand.left_out.outside_period == pytest.approx(9)
