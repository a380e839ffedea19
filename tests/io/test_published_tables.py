"""Tables as their publishers write them."""

from pathlib import Path

import polars as pl
import pytest

from tests.support.studies import noted, problems, run, study, trips, write

BY_DAY = "Service Type,Year,origin,destination,trips\n" + "".join(
    f"{day},{year},A,C,{n}\n"
    for day, year, n in (("Weekday", 2024, 1), ("Weekday", 2025, 30), ("Saturday", 2025, 400))
)
STOPS = "stop,name\nA,St. Ann's Road Station\nB,King & Queen Station\nC,Côte-Verte Station\n"


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"Service Type": "weekday", "Year": 2025}, 30),
        ({"service_type": ["Weekday", "Saturday"], "Year": [2025.0]}, 430),
        ({"origin": "A", "Year": "2024"}, 1),
    ],
)
def test_where_keeps_some_rows(where, expected):
    assert trips(study({"demand.where": where}, demand=BY_DAY)) == {(0, "A", "C"): expected}


def test_where_names_what_it_cannot_find():
    assert "Use 'Weekday' and 'Saturday'" in problems(
        {"demand.where": {"Service Type": "Sun"}}, demand=BY_DAY
    )
    assert "Nearest: 'Year'" in problems({"demand.where": {"Yr": 1}}, demand=BY_DAY)
    assert "is a matrix" in problems({"demand.where": {"A": 1}}, demand=",A,C\nA,0,1\nC,0,0\n")


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "demand",
    [
        BY_DAY,
        "day,stop,entries,exits\nMon,A,5,0\nMon,C,0,5\nSat,A,1,0\nSat,C,0,1\n",
        "day,line,boardings\nMon,1,5\nSat,1,2\n",
        "day,line,stop,boardings\nMon,1,A,5\nSat,1,A,2\n",
        "day,origin,destination,07:00,08:00\nMon,A,C,5,5\nSat,A,C,2,2\n",
    ],
)
def test_check_does_not_pass_rows_that_are_added_up_over_an_unused_column(demand):
    said = run("check", write(demand=demand)).stdout
    assert "are being added up" in said
    assert "No problems found" not in said


def test_an_unused_column_that_makes_nothing_repeat_is_no_doubt():
    demand = "origin,destination,trips,source\nA,C,5,survey\nB,C,2,gates\n"
    assert "No problems found" in run("check", write(demand=demand)).stdout


@pytest.mark.parametrize(
    ("origin", "destination"),
    [("ST ANNS ROAD", "Cote Verte"), ("St.Ann's  Road STOP", "CÔTE - VERTE STOP")],
)
def test_names_match_in_spite_of_suffix_punctuation_and_spacing(origin, destination):
    scenario = study(stops=STOPS, demand=f"origin,destination,trips\n{origin},{destination},5\n")
    assert trips(scenario) == {(0, "A", "C"): 5}
    assert noted(scenario, "names-matched-loosely", names=2)


@pytest.mark.parametrize(
    ("a", "b", "label"), [("Park Way", "Parkway", "Park-Way"), ("Pier 11", "Dock", "Pier 1-1")]
)
def test_a_name_that_could_be_another_stop_is_never_guessed(a, b, label):
    stops = f"stop,name,lat,lon\nA,{a},50,5\nB,{b},50.001,5\nC,End,50.1,5\n"
    assert "is not a known place" in problems(
        stops=stops, demand=f"origin,destination,trips\n{label},End,5\n"
    )


def test_check_drafts_aliases_that_work_once_they_are_confirmed():
    demand = "origin,destination,trips\nSaint Anns Rd,Cote Verte,5\nZoo,Cote Verte,1\n"
    done = run("check", write(stops=STOPS, demand=demand))
    assert (done.exit_code, "aliases_draft.csv" in done.stderr) == (2, True)
    draft = pl.read_csv("aliases_draft.csv")
    assert draft.select("alias", "stop").rows() == [
        ("Saint Anns Rd", "St. Ann's Road Station"),
        ("Zoo", None),
    ]
    settings = {"demand.aliases": "aliases_draft.csv"}
    assert "row 3, column stop" in problems(settings, stops=STOPS, demand=demand)

    draft.fill_null("B").write_csv("aliases_draft.csv")
    assert trips(study(settings, stops=STOPS, demand=demand)) == {
        (0, "A", "C"): 5,
        (0, "B", "C"): 1,
    }
    run("check", write(stops=STOPS, demand=demand))
    assert pl.read_csv("aliases_draft.csv")["stop"][1] == "B"
    assert Path("aliases_draft_2.csv").exists()
