"""Ridership as agencies and their counting systems publish it."""

import tomllib
from pathlib import Path

import pytest

import fleetline
from tests.support.feeds import DATE, MORE_STOPS, both_ways, every, service, write_feed
from tests.support.studies import (
    TABLES,
    noted,
    problems,
    run,
    run_json,
    study,
    trips,
)

TWO_LINES = {
    "lines": TABLES["lines"] + "2,10,60\n",
    "line_stops": TABLES["line_stops"] + "2,out,C,0,0\n2,out,D,5,2\n",
}


def boardings(demand, settings=None):
    """By line, on the network of two lines."""
    result = fleetline.evaluate(study(settings, demand=demand, **TWO_LINES))
    return pytest.approx(result.lines["boardings"].to_list(), rel=0.02)


def test_numbered_stops_under_known_titles_are_no_matrix():
    calls = TABLES["line_stops"].translate(dict(zip(b"ABC", b"234", strict=True)))
    totals = "stop,boardings,alightings\n2,4,0\n3,2,3\n4,0,3\n"
    two = calls + "2,out,4,0,0\n2,out,2,5,2\n"
    scenario = study(lines=TWO_LINES["lines"], line_stops=two, demand=totals)
    assert fleetline.evaluate(scenario).summary["boardings"] == pytest.approx(6, rel=0.03)


def test_a_matrix_whose_corner_and_margin_have_known_titles_is_a_matrix():
    matrix = "Station,A,B,C,Entries\nA,0,1,2,3\nB,0,0,4,4\nC,0,0,0,0\n"
    assert trips(study(demand=matrix)) == {(0, "A", "B"): 1, (0, "A", "C"): 2, (0, "B", "C"): 4}


@pytest.mark.parametrize(
    "titles",
    [
        "Route,Stop ID,Ons,Offs",
        "route_short_name,stop_code,total_boardings,total_alightings",
        "Route Number,Stop Name,Avg Weekday Boardings,Avg Weekday Alightings",
        "RTE,Stop #,SumOfOn,SumOfOff",
    ],
)
def test_the_usual_titles_are_known(titles):
    scenario = study(demand=f"{titles}\n1,A,30,0\n1,B,0,10\n1,C,0,20\n", **TWO_LINES)
    assert trips(scenario) == {(0, "A", "B"): 10, (0, "A", "C"): 20}


@pytest.mark.many_cases
@pytest.mark.parametrize(("date", "riders"), [(DATE, 30), ("2025-03-08", 7)])
@pytest.mark.parametrize(
    "titles",
    [
        "Route,Stop,Weekday Ons,Weekday Offs,Saturday Ons,Saturday Offs",
        ",,Weekday,,Saturday,\nRoute,Stop,Ons,Offs,Ons,Offs",
    ],
)
def test_the_columns_for_the_dates_kind_of_day_are_taken(titles, date, riders):
    counts = f"{titles}\n1,A,30,0,7,0\n1,C,0,30,0,7\n"
    assert trips(study({"network.date": date}, demand=counts)) == {(0, "A", "C"): riders}


def test_two_columns_that_may_both_be_the_boardings_are_not_guessed_between():
    message = problems(demand="Route,Stop,Ons 2024,Ons 2025\n1,A,5,6\n")
    assert 'demand.columns = { boardings = "Ons 2024" }' in message


@pytest.mark.parametrize(
    ("titles", "lacking", "form"),
    [
        ("Route,Fahrgäste", "boardings", "totals by line"),
        ("Stop ID,Einsteiger", "boardings", "by stop"),
        ("origin,nach,trips", "destination", "pairs"),
    ],
)
def test_a_file_of_no_form_is_told_the_nearest_and_what_it_lacks(titles, lacking, form):
    row = ",".join(["1"] * len(titles.split(",")))
    message = problems(demand=f"{titles}\n{row}\n", **TWO_LINES)
    assert "there is no column" in message
    assert form in message
    assert f"{lacking!r}" in message or "'entries'" in message
    assert ("'origin'" in message) == (form == "pairs")


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "summary",
    [
        "1,Total,,50\n",
        "1,,,50\n",
        "1,All,,50\n",
        "1 Total,,,50\n",
        "Total for route 1,,,50\n",
        "1,0,Total,30\n",
        "Grand Total,,,58\nAverage:,,,19.3\nStd. Dev.:,,,9\n",
    ],
)
def test_a_subtotal_in_any_column_does_not_add_to_its_parts(summary):
    parts = "1,0,Adult,25\n1,0,Child,5\n1,1,Adult,20\n2,0,Adult,8\n"
    assert boardings("line,direction,fare,boardings\n" + parts + summary) == [50, 8]


@pytest.mark.parametrize(("third", "is_doubted"), [(50, True), (45, False)])
def test_a_row_that_is_the_sum_of_its_like_is_doubted_though_nothing_labels_it(third, is_doubted):
    demand = f"line,direction,boardings\n1,out,30\n1,in,20\n1,yhteensä,{third}\n2,out,10\n"
    scenario = study(demand=demand, **TWO_LINES)
    doubts = noted(scenario, "possible-subtotal", rows=(4,))
    assert [doubt in scenario.likely_mistakes for doubt in doubts] == [True] * is_doubted


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_a_subtotal_is_known_though_its_parts_have_more_decimals(separator, mark):
    rows = "line,direction,boardings\n1,0,12.5\n1,1,7.5\n1,,20\n2,0,8\n"
    assert boardings(rows.replace(",", separator).replace(".", mark)) == [20, 8]


def test_counts_of_a_line_that_goes_by_id_and_by_name_are_fitted_together():
    lines = "line,name,headway_min,round_trip_min\n1,Harbour,10,60\n"
    counts = "line,stop,boardings,alightings\n1,A,30,0\nHarbour,B,0,10\nHarbour,C,0,20\n"
    assert trips(study(lines=lines, demand=counts)) == {(0, "A", "B"): 10, (0, "A", "C"): 20}


def test_a_total_whose_parts_are_not_given_stays():
    totals = "line,direction,boardings\n1,0,30\n1,Total,30\n2,Total,8\n"
    assert boardings(totals) == [30, 8]


def test_a_stop_on_several_rows_has_their_sum_and_the_footer_is_left_out():
    report = (
        "Stop Name,Stop ID,Ons,Offs,Load,\n,,,,Avg,Max\nAsh,A,20,0,3.1,9\nAsh 2,A,10,0,2,4\n"
        "Cedar,C,0,30,0,0\nTotal: ,,30,30,,\nAverage: ,,10,10,,\nMaximum: ,,20,30,,\n"
    )
    scenario = study(demand=report)
    assert trips(scenario) == {(0, "A", "C"): 30}
    assert not scenario.likely_mistakes


@pytest.mark.parametrize(
    "titles",
    ["boarding_1,alighting_1,boarding_2,alighting_2", "Front Ons,Front Offs,Rear Ons,Rear Offs"],
)
def test_the_doors_are_added_up(titles):
    counts = f"route,stop_id,{titles}\n1,A,20,0,5,\n1,B,0,1,,9\n1,C,0,5,0,10\n"
    scenario = study(demand=counts)
    assert trips(scenario) == {(0, "A", "B"): 10, (0, "A", "C"): 15}
    assert noted(scenario, "door-counts-missing", counts=1, of="boardings")


def test_tides_stop_visits_are_counts_by_trip():
    visits = (
        "service_date,trip_id_performed,trip_stop_sequence,stop_id,actual_departure_time,"
        "boarding_1,alighting_1,boarding_2,alighting_2\n"
        f"{DATE},RABC490week,1,A,{DATE}T08:10:07,3,0,1,0\n"
        f"{DATE},RABC490week,3,C,{DATE}T08:20:31,0,1,0,3\n"
    )
    scenario = service(*every(30, "ABC", first=370), tables={"demand": visits})
    assert trips(scenario) == {(0, "A", "C"): 8}  # The period's other trip is like this one.


def test_a_blank_count_has_its_mean_on_the_other_dates_and_is_no_zero():
    counts = "line,date,boardings\n1,2025-03-04,30\n1,2025-03-05,\n2,2025-03-04,8\n2,2025-03-05,4\n"
    assert boardings(counts, {"demand.mean": True}) == [30, 6]


TAPS = "Date Time,Route,Stop ID,Card,Type\n" + "".join(
    f"{DATE} {clock},{line},{stop},{card},Enter\n"
    for card, (clock, line, stop) in enumerate(
        [("07:59:10", 1, "B"), ("08:00:00", 1, "B"), ("08:41:05", 1, "B"), ("08:59:59", 2, "C")]
    )
)


def test_each_fare_tap_is_one_boarding_at_its_time():
    scenario = study(demand=TAPS, **TWO_LINES)
    assert trips(scenario) == {(0, "B", "C"): 2, (0, "C", "D"): 1}
    assert scenario.demand.left_out.outside_period == pytest.approx(1)


def test_taps_on_the_way_out_are_not_taken_for_boardings():
    log = TAPS + f"{DATE} 08:50:00,1,C,2,Exit\n"
    assert 'demand.where = { "Type" = ["Enter"] }' in problems(demand=log, **TWO_LINES)
    assert boardings(log, {"demand.where": {"Type": "Enter"}}) == [2, 1]


def test_hourly_counts_under_an_unknown_title_are_not_taken_for_taps():
    assert "no column" in problems(demand="stop,time,Einsteiger\nA,08:00,50\nB,08:00,20\n")


def test_the_column_that_picks_rows_is_not_called_unused():
    pairs = "Day,origin,destination,trips\nWeekday,A,C,5\nSunday,A,C,1\n"
    assert not noted(study({"demand.where": {"Day": "Weekday"}}, demand=pairs), "columns-unused")


# The line arrives at A and leaves from G, 22 m away. H is a third bay, which it does not use.
BAYS = MORE_STOPS + "G,Ash bay 2,50.0002,5\nH,Ash bay 3,50.0003,5\n"
OUT_AND_BACK = [*every(20, "GB", way=0), *every(20, "BA", way=1)]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "counts",
    [
        "route,stop,ons\nR,A,50\nR,B,20\n",
        "route,stop,ons\nR,H,50\nR,B,20\n",
        "route,direction,stop,ons\nR,1,B,20\nR,1,A,50\n",
        "route,direction,stop,ons\nR,0,A,50\nR,0,B,20\n",
        "route,direction,stop,ons,offs\nR,0,G,40,0\nR,0,B,0,50\nR,1,B,20,0\nR,1,A,10,20\n",
    ],
)
def test_boardings_at_a_terminus_belong_to_the_bay_from_which_the_line_leaves(counts):
    scenario = service(*OUT_AND_BACK, stops=BAYS, tables={"demand": counts})
    assert trips(scenario) == {(0, "G", "B"): 50, (0, "B", "A"): 20}


def test_a_direction_in_words_is_told_by_its_stops():
    counts = "route,dir,stop,on,off\nR,North,A,9,0\nR,North,B,0,9\nR,South,C,4,0\nR,South,D,0,4\n"
    lines = [*every(20, "AB", way=0), *every(20, "CD", way=1)]
    scenario = service(*lines, tables={"demand": counts})
    assert trips(scenario) == {(0, "A", "B"): 9, (0, "C", "D"): 4}


MONTHS = "year,month,route,stop,ons\n2024,February,R,A,2900\n2024,March,R,A,3100\n"


def test_months_are_not_read_as_one_period():
    with pytest.raises(fleetline.InputError, match=r"Set demand\.days = 60"):
        service(*both_ways(20, "AB"), tables={"demand": MONTHS})


def test_counts_that_no_vehicles_could_have_carried_are_refused_unless_scaled():
    counts = "stop,entries\nA,9000\nB,3000\n"  # The period's six trips hold 240.
    assert "trips 50 times" in problems(demand=counts)
    assert noted(study({"demand.scale": 1}, demand=counts), "demand-far-over-capacity")


def test_a_mean_day_that_is_read_as_one_period_is_doubted():
    scenario = study(demand="Route,Avg Daily Boardings\n1,100\n")
    assert scenario.likely_mistakes[0].kind == "whole-day-in-one-period"


def test_demand_of_which_nothing_matches_is_refused_even_if_unknown_places_are_skipped():
    skip = {"demand.unknown": "skip"}
    assert "none of its places" in problems(skip, demand="origin,destination,trips\nP,Q,5\n")
    half = study(skip, demand="origin,destination,trips\nP,Q,5\nA,C,5\n")
    assert noted(half, "demand-unmatched", share=0.5) == [half.likely_mistakes[0]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("demand", "settings"),
    [
        (MONTHS, {"days": 60}),
        ("Route,Average Weekday Ridership\nR,100\n", {"days": 1}),
        (
            "origin,destination,trips,date\nA,B,1,2025-03-06\nA,B,3,2025-03-07\nA,B,9,2025-03-08\n",
            {"mean": True, "dates": ["2025-03-06", "2025-03-07"]},
        ),
        ("origin,destination,trips\nA,B,1\n", {}),
    ],
)
def test_init_writes_the_settings_that_the_demand_shows(demand, settings):
    Path("riders.csv").write_text(demand)
    run_json("init", write_feed(), "--demand", "riders.csv", "--date", DATE, "--out", "new")
    written = tomllib.loads(Path("new/scenario.toml").read_text())["demand"]
    written |= {"dates": [*map(str, written["dates"])]} if "dates" in written else {}
    assert written == {"file": "../riders.csv", **settings}
    assert run("check", "new").exit_code == 0


@pytest.mark.slow
def test_init_names_all_that_is_still_to_settle():
    Path("riders.csv").write_text("stop,ons\nA,90000\nQ,1\n")
    done = run_json("init", write_feed(), "--demand", "riders.csv", "--date", DATE, "--out", "new")
    first, second = (n["text"] for n in done["notes"] if n["kind"] == "fix-before-planning")
    assert 'demand.unknown = "skip"' in first
    assert "Set demand.days" in second


@pytest.mark.parametrize("key", ["route", "trip_id"])
def test_counts_at_each_stops_own_time_are_fitted_together(key):
    name = {"route": "R", "trip_id": "RABC490week"}[key]
    rows = ("A,08:10:20,9,0", "B,08:16:05,0,8", "C,08:21:00,0,1")
    counts = f"{key},stop,time,ons,offs\n" + "".join(f"{name},{row}\n" for row in rows)
    scenario = service(*every(60, "ABC", first=370), tables={"demand": counts})
    assert trips(scenario) == {(0, "A", "B"): 8, (0, "A", "C"): 1}


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ("ons,offs\nR,Out,A,9,0\nR,Out,C,0,9\nR,In,A,0,4\nR,In,C,4,0\n", {"AC": 9, "CA": 4}),
        ("ons\nR,NORTHBOUND,B,9\nR,SB,B,4\n", {"BC": 9, "BA": 4}),
    ],
)
def test_a_direction_on_a_two_way_street_is_told_by_its_counts_or_the_compass(counts, expected):
    demand = f"route,DIRECTION_NAME,stop,{counts}"
    scenario = service(*both_ways(20, "ABC"), tables={"demand": demand})
    assert trips(scenario) == {(0, *pair): riders for pair, riders in expected.items()}


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "starts", [("0740", "0800", "0820"), ("740", "800", "820"), ("7:40 AM", "8:00 AM", "8:20 AM")]
)
def test_a_trip_that_is_named_by_its_start_rides_then(starts):
    rows = "".join(f"R,{start},{n}\n" for start, n in zip(starts, (99, 10, 20), strict=True))
    scenario = service(*every(20, "AB"), tables={"demand": f"Route,Trip,Ons\n{rows}"})
    assert trips(scenario) == {(0, "A", "B"): 30}


def test_a_trips_number_is_no_time():
    scenario = service(*every(20, "AB"), tables={"demand": "Route,Trip,Ons\nR,1001,9\nR,1002,3\n"})
    assert trips(scenario) == {(0, "A", "B"): 12}


def test_a_trip_with_no_row_on_a_date_has_its_mean_on_the_others():
    rows = "Route,Trip,Date,Ons\nR,0800,2025-03-04,10\nR,0800,2025-03-05,20\nR,0820,2025-03-05,8\n"
    scenario = service(*every(20, "AB"), settings={"demand.mean": True}, tables={"demand": rows})
    assert trips(scenario) == {(0, "A", "B"): 15 + 8}


@pytest.mark.parametrize("last_row", ["", "Weekday,0,1,6,7\n"])
def test_a_matrixs_totals_are_known_by_their_sums_under_any_title(last_row):
    matrix = f",A,B,C,Weekday\nA,0,1,2,3\nB,0,0,4,4\nC,0,0,0,0\n{last_row}"
    assert trips(study(demand=matrix)) == {(0, "A", "B"): 1, (0, "A", "C"): 2, (0, "B", "C"): 4}


def test_an_unknown_place_in_a_matrix_is_not_taken_for_its_totals():
    assert "'Q' is not a known place" in problems(demand=",A,B,Q\nA,0,1,9\nB,2,0,4\n")
