"""The one table reader, on files as people save them."""

import csv
import datetime as dt
import io
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fleetline
from fleetline.io import size_limits
from fleetline.io.findings import Findings
from fleetline.io.tables.header import Layout, read_table
from fleetline.model.settings import FileSettings
from tests.support.studies import SETTINGS, TABLES, noted, problems, study, trips, warned

LAYOUT = Layout("sample", ("id", "value"))


def table(content, **files):
    Path("sample.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table("sample.csv", LAYOUT, Findings(files=FileSettings(**files)))


def column(kind, cells, delimiter=",", **files):
    rows = "".join(f'x{delimiter}"{cell}"\n' for cell in cells)
    parsed = table(f"id{delimiter}value\n{rows}", **files)
    values = getattr(parsed, kind)("value")
    parsed.findings.stop_on_problems()
    return [list(part) for part in values] if kind == "moment" else values.to_list()


IDS = st.text("abcé01 ,;\"'ß", min_size=1, max_size=6).map(lambda text: f"k{text}z")


@pytest.mark.slow
@settings(max_examples=150)
@given(
    rows=st.lists(st.tuples(IDS, st.integers(0, 10**9)), min_size=1, max_size=6),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from(
        [("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ","), ("'", ".")]
    ),
    header=st.sampled_from([["id", "value"], [" ID ", "Value "], ["Id", "VALUE", ""]]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(st.sampled_from(["title", "empty", "total"])),
)
def test_however_a_table_is_saved_it_reads_the_same(
    rows, encoding, delimiter, marks, header, newline, extras
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline)
    writer.writerows([["Trips, by stop; 2025"], []] * ("title" in extras) + [header])
    for name, cents in rows:
        writer.writerow(
            [name, f"{cents / 100:,.2f}".translate(dict(zip(b",.", marks, strict=True)))]
        )
        writer.writerows([["", ""]] * ("empty" in extras))
    writer.writerows([["Total", ""]] * ("total" in extras))
    parsed = table(text.getvalue().encode(encoding))
    assert list(zip(parsed.text("id"), parsed.number("value"), strict=True)) == [
        (n, c / 100) for n, c in rows
    ]
    assert not parsed.findings.problems


@pytest.mark.slow
@settings(max_examples=100)
@given(st.binary(max_size=40) | st.text('idvalue,;"\n\r\t 1.', max_size=40).map(str.encode))
def test_no_file_ends_in_a_traceback(content):
    try:
        parsed = table(b"id,value\n" * (len(content) % 2) + content)
    except fleetline.InputError as error:
        message = str(error)
    else:
        parsed.text("id"), parsed.number("value"), parsed.moment("value"), parsed.date("value")
        message = parsed.name
    assert "sample.csv" in message


@pytest.mark.parametrize(
    ("name", "encoding"), [("Straße é", "cp1252"), ("Площадь Революции, северный вход", "cp1251")]
)
def test_a_windows_code_page_is_read_and_the_guess_is_told(name, encoding):
    parsed = table(f'id,value\n"{name}",1\n'.encode(encoding))
    assert parsed.text("id").to_list() == [name]
    assert noted(parsed.findings, "encoding-guessed")


def test_a_file_that_mixes_two_encodings_is_not_read_in_silence():
    assert noted(table("id,value\néöü,1\n".encode() + b"\xe9,2\n").findings, "encoding-guessed")


def test_an_accent_is_the_same_whether_composed_or_not():
    assert table("id,value\ne\u0301,1\n").text("id")[0] == "é"


def test_a_code_page_can_be_set():
    assert table("id,value\nŁódź,1\n".encode("cp1250"), encoding="cp1250").text("id")[0] == "Łódź"


def test_the_rest_of_a_file_settles_what_a_point_means():
    assert table("id\tvalue\tkm\na\t1.234\t2,5\n").number("value")[0] == 1234


@pytest.mark.parametrize("delimiter", ";,\t")
@pytest.mark.parametrize("cell", ["-52,211", "-52.211"])
def test_a_columns_range_settles_what_a_mark_means(cell, delimiter):
    parsed = table(f'id{delimiter}value\na{delimiter}"{cell}"\n')
    assert parsed.number("value", low=-90, high=90)[0] == -52.211
    parsed.findings.stop_on_problems()


def test_a_number_that_could_be_either_names_the_setting():
    with pytest.raises(fleetline.InputError, match=r"row 2, column value: '1.234'.*files.decimal"):
        column("number", ["1.234"], ";")
    assert column("number", ["1.234"], ";", decimal=",") == [1234]
    assert column("number", ["1.234", "2,5"], ";") == [1234, 2.5]
    assert column("number", ["1.234", "2.5"], ";") == [1.234, 2.5]
    assert column("number", ["1,234", " - "]) == [1234, 0]


@pytest.mark.parametrize("cell", ["12 km", "1,2,3", "inf", "1.2.3", ".", "1e999"])
def test_what_is_no_number_is_refused(cell):
    with pytest.raises(fleetline.InputError, match="row 2, column value"):
        column("number", [cell])


@pytest.mark.parametrize(
    "cell",
    [
        "2025-08-13",
        "20250813",
        "2025/8/13",
        "13/08/2025",
        "8/13/25",
        "13.08.2025",
        "13-Aug-25",
        "13 August 2025",
        "Wed, Aug 13, 2025",
        "2025-08-13 00:00:00",
        "45882",
    ],
)
def test_the_usual_spellings_of_a_date(cell):
    assert column("date", [cell]) == [dt.date(2025, 8, 13)]


def test_a_date_that_could_be_either_names_the_setting():
    with pytest.raises(fleetline.InputError, match=r"files\.date_order"):
        column("date", ["01/02/2025"])
    assert column("date", ["01/02/2025"], date_order="month-first") == [dt.date(2025, 1, 2)]
    assert column("date", ["01/02/2025", "13/02/2025"])[0] == dt.date(2025, 2, 1)


def test_a_timestamp_is_taken_by_its_own_clock():
    cells = [
        "2025-08-13T08:30:00+02:00",
        "8/13/2025 8:30 AM",
        "2025-08-13 08:30:00.000",
        "45882.354167",
    ]
    assert column("moment", cells) == [[dt.date(2025, 8, 13)] * 4, [510] * 4]


def test_the_usual_spellings_of_yes_and_no():
    assert column("flag", ["Yes", "TRUE", "1", "y", "x", "no", "False", "0", ""]) == [True] * 5 + [
        False
    ] * 3 + [None]


def test_an_error_gives_the_row_as_a_spreadsheet_numbers_it():
    demand = "Counts\n\norigin,destination,trips\nA,C,1\n\nA,B,-3\nB,C,\n"
    assert problems(demand=demand).splitlines() == [
        "demand.csv, row 7, column trips: the cell is empty. Fill it in, or remove the row.",
        "demand.csv, row 6, column trips: '-3' is negative. Give 0 or more.",
    ]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("demand", "message"),
    [
        ("origin,destination,trips\nA,C,1,5\n", "row 2: there are more cells than the header"),
        ('origin,destination,trips\nA,"C,1\nA,B,2\n', "row 2: a quotation mark is never closed"),
        ("origin,destination,trips,trips\nA,C,1,2\n", "'trips' stands twice"),
        ("origin,trips\nA,1\n", "no column 'destination'"),
        ("", "is empty"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(demand, message):
    assert message in problems(demand=demand)


def test_totals_notes_and_repeated_headers_are_left_out_and_told():
    demand = (
        "origin,destination,trips\nA,B,1\nA,Total,1\norigin,destination,trips\n"
        "B,C,2\nTotal,,3\n\nSource: a survey\n"
    )
    scenario = study(demand=demand)
    assert trips(scenario) == {(0, "A", "B"): 1, (0, "B", "C"): 2}
    assert noted(scenario, "rows-not-data", rows=(4, 6, 8))
    assert noted(scenario, "total-rows-left-out", count=1)


def test_a_column_that_is_not_used_is_told_with_the_nearest_name():
    assert warned(study(lines="line,headway\n1,10\n"), "'headway'. Nearest: 'headway_min'")


def test_a_workbook_is_read_from_the_sheet_that_has_the_table():
    book = openpyxl.Workbook()
    book.active.append(["About these counts"])
    sheet = book.create_sheet("counts")
    rows = [[], ["Survey"], ["Date", "Time", "Origin", "Destination", "Trips"]]
    rows += [
        [dt.date(2025, 3, 4), dt.time(8), 1, "C", 1.234],
        [dt.date(2025, 3, 4), "8:00 AM", "B", "C", "2,5"],
    ]
    for row in rows:
        sheet.append(row)
    book.save("demand.xlsx")
    files = {
        "settings": {"demand.file": "demand.xlsx"},
        "line_stops": TABLES["line_stops"].replace("A", "1"),
    }
    assert trips(study(**files)) == {(0, "1", "C"): 1.234, (0, "B", "C"): 2.5}
    sheet["E4"] = -1
    book.save("demand.xlsx")
    assert "sheet counts, row 4, column Trips" in problems(**files)


def test_a_failed_formula_in_a_workbook_is_not_passed_over():
    book = openpyxl.Workbook()
    book.active.append(["Notes", "#N/A"])
    sheet = book.create_sheet("counts")
    for row in (["", "A", "B", "C"], ["A", 0, 2, "#REF!"], ["B", 0, 0, 1], ["C", 0, 0, 0]):
        sheet.append(row)
    book.save("demand.xlsx")
    scenario = study({"demand.file": "demand.xlsx"})
    (failed,) = noted(scenario, "formulas-failed", cells=("D2",))
    assert dict(failed.values)["file"].endswith("sheet counts")


@pytest.mark.parametrize("library", [pl, pd])
def test_frames_give_what_files_give(library):
    frames = {name: library.read_csv(io.StringIO(text)) for name, text in TABLES.items()}
    built = fleetline.from_frames(
        {k: SETTINGS[k] for k in ("period", "fleet", "assignment")}, **frames
    )
    assert fleetline.evaluate(built).legs.equals(fleetline.evaluate(study()).legs)


def test_too_many_rows_are_refused_before_they_are_parsed(monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_ROWS", 3)
    assert "4 rows is past the limit of 3" in problems()
