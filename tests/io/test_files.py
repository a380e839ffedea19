"""The folder of results, its tables, the workbook and the skims."""

import csv
import json
from pathlib import Path

import numpy as np
import openmatrix
import openpyxl
import polars as pl
import pytest

import fleetline
from benchmarks.generated import tangle
from fleetline.api import result as result_module
from fleetline.report import workbook
from tests.support.studies import TABLES, study


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_the_tables_hold_what_the_interface_promises():
    fleetline.evaluate(study(demand="origin,destination,trips\nA,C,150\n")).write("out")
    assert pl.read_csv("out/segments.csv").row(0) == (
        "08:00",
        1,
        "out",
        "A",
        "B",
        150,
        25,
        20,
        20,
        pytest.approx(30),
    )
    assert pl.read_csv("out/legs.csv").rows() == [
        ("08:00", 1, "out", "A", "C", "all", 150, pytest.approx(30))
    ]
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["format"], summary["version"], summary["settings"]["fleet"]["limit"]) == (
        1,
        fleetline.__version__,
        20,
    )


@pytest.mark.slow
def test_a_result_never_replaces_an_input():
    result = fleetline.plan(study())
    before = contents(".")
    with pytest.raises(fleetline.InputError, match=r"lines\.csv is an input"):
        result.write(".")
    assert contents(".") == before
    result.write("out")
    with pytest.raises(fleetline.InputError, match=r"lines\.csv is an input"):
        fleetline.evaluate(study(), "out/lines.csv").write("out")


@pytest.mark.slow
def test_an_interrupted_write_leaves_earlier_results_whole(monkeypatch):
    fleetline.evaluate(study()).write("out")
    before = contents("out")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(result_module, "report_page", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fleetline.plan(study()).write("out")
    assert contents("out") == before


@pytest.mark.slow
@pytest.mark.parametrize("failing_move", range(1, 11, 3))
def test_a_file_that_cannot_be_moved_leaves_earlier_results_whole(monkeypatch, failing_move):
    fleetline.evaluate(study()).write("out")
    before, moves, replace = contents("out"), [], Path.replace

    def locked(source, target):
        moves.append(source)
        if len(moves) == failing_move:
            raise PermissionError(13, "in use", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(fleetline.InputError, match="Close any program"):
        fleetline.plan(study()).write("out")
    assert contents("out") == before


def test_an_earlier_runs_extras_do_not_pass_for_the_new_runs():
    fleetline.evaluate(study()).write("out", xlsx=True)
    Path("out/notes.txt").write_text("mine")
    fleetline.plan(study()).write("out")
    assert {"results.xlsx", "notes.txt"} & contents("out").keys() == {"notes.txt"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["=1+1", "@SUM(A1)", "+x", "-x", "'=x", "{=1}", "01", "http://example.com"]
)
def test_text_stays_text_in_a_spreadsheet_and_the_plan_still_reads_back(name):
    written = f"'{name}" if name.startswith("'") else name
    scenario = study(
        **{n: TABLES[n].replace("\n1,", f"\n{written},") for n in ("lines", "line_stops")}
    )
    result = fleetline.plan(scenario)
    result.write("out", xlsx=True)
    for table in ("lines", "segments", "legs"):
        with Path(f"out/{table}.csv").open(newline="") as file:
            assert not any(row["line"].startswith(tuple("=+-@")) for row in csv.DictReader(file))
    cell = openpyxl.load_workbook("out/results.xlsx")["lines"]["A2"]
    assert (cell.value, cell.data_type, cell.hyperlink) == (name, "s", None)
    again = fleetline.evaluate(scenario, "out/lines.csv")
    assert again.lines.drop("held_by").equals(result.lines.drop("held_by"))


@pytest.mark.slow
def test_the_workbook_has_the_summary_and_runs_long_tables_over_several_sheets(monkeypatch):
    monkeypatch.setattr(workbook, "_ROWS_A_SHEET", 100)
    result = fleetline.plan(tangle(0).scenario({"planning.method": "alternate"}))
    result.write("out", xlsx=True)
    book = openpyxl.load_workbook("out/results.xlsx")
    assert [cell.value for cell in book["summary"][2]] == [
        "cost",
        pytest.approx(result.summary["today"]["cost"]),
        pytest.approx(result.summary["cost"]),
        "Objective",
    ]
    assert (
        sum(sheet.max_row - 1 for sheet in book if sheet.title.startswith("legs"))
        == len(result.legs)
        > 100
    )


def skims(result):
    result.write("out", skims=True)
    with openmatrix.open_file("out/skims.omx") as file:
        ids = [i.decode() if isinstance(i, bytes) else i for i in file.map_entries("place")]
        return ids, {name: np.array(file[name]) for name in file.list_matrices()}


def test_skims_give_each_kind_of_time_and_nan_where_there_is_no_path():
    ids, matrices = skims(
        fleetline.evaluate(
            study({"assignment.boarding_penalty_min": 3}, walks="from,to,minutes\nC,D,4\n")
        )
    )
    assert ids == ["A", "B", "C", "D"]
    assert {name: values[0, 3] for name, values in matrices.items()} == {
        "wait_minutes": 5,
        "ride_minutes": 15,
        "walk_minutes": 4,
        "perceived_minutes": 27,
        "boardings": 1,
    }
    assert all(np.isnan(values[3, 0]) and values[1, 1] == 0 for values in matrices.values())


def test_skims_are_between_zones_where_there_are_zones():
    scenario = study(
        connectors="zone,stop,minutes\n7,A,1\n30,C,2\n", demand="origin,destination,trips\n7,30,1\n"
    )
    ids, matrices = skims(fleetline.evaluate(scenario))
    assert ids == [7, 30]
    np.testing.assert_array_equal(matrices["walk_minutes"], [[0, 3], [np.nan, 0]])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_skims_weighted_by_demand_give_the_summarys_totals(seed):
    generated = tangle(seed, stops=40, lines=14, loops=True)
    result = fleetline.evaluate(generated.scenario())
    ids, matrices = skims(result)
    demand = generated.tables["demand"]
    at = tuple([ids.index(place) for place in demand[end]] for end in ("origin", "destination"))
    for name, values in matrices.items():
        assert np.nansum(values[at] * demand["trips"].to_numpy()) == pytest.approx(
            result.summary[name], rel=1e-6
        )


def test_in_a_notebook_a_result_shows_its_summary_and_a_load_profile():
    result = fleetline.plan(study(stops="stop,name\nA,<b>Ash\nB,\nC,\n"))
    assert "Boardings refused" in result._repr_html_()
    traces = {trace.name: trace for trace in result.load_profile("1").data}
    assert traces["Today"].y == pytest.approx([5, 42.5 / 6, 0])
    assert traces["Plan"].y == pytest.approx([10, 42.5 / 3, 0])
    assert traces["Limit"].x[0] == "1 &lt;b&gt;Ash"
