"""Demand as spreadsheets and people save it gives the clean table's trips, or names its fault."""

import bz2
import csv
import datetime as dt
import gzip
import io
import itertools
import lzma
import tracemalloc
import unicodedata
import zipfile
from pathlib import Path
from unittest.mock import ANY

import h5py
import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import fleetline
from fleetline.io.tables import delimited
from tests.support.feeds import FILES, STOPS, every, headways, service
from tests.support.studies import TABLES, noted, problems, run, study, trips, warned, write
from tests.support.workbooks import write_ods, write_xlsx

IDS = ("007", "0101", "12")
PADDED = {"line_stops": TABLES["line_stops"].translate(dict(zip(b"ABC", IDS, strict=True)))}
MORNING = {"period.start": "07:00", "period.end": "09:00"}
HEADER = "time,origin,destination,trips\n"
MATRIX = [["A", 0, 2, 3], ["B", 0, 0, 1], ["C", 0, 0, 0]]

TIMES = {
    "clock": lambda h: f"{h:02}:00",
    "band": lambda h: f"{h:02}:00-{h + 1:02}:00",
    "short band": lambda h: f"{h}-{h + 1}",
    "spaced band": lambda h: f"{h}:00 \u2013 {h}:59",
    "band with no colon": lambda h: f"{h:02}00-{h + 1:02}00",
    "no colon": lambda h: f"{h:02}00",
    "number with no colon": lambda h: 100 * h,
    "part of a day": lambda h: h / 24,
    "rounded part of a day": lambda h: round(h / 24, 4),
    "time cell": dt.time,
    "in 1899": lambda h: f"1899-12-30 {h:02}:00:00",
    "in 1900": lambda h: dt.datetime(1900, 1, 1, h),
    "day 0": lambda h: f"00/01/1900 {h:02}:00",
}
PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}


def save_text(rows, kind, delimiter, newline):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=newline).writerows(rows)
    if kind == "zip":
        with zipfile.ZipFile("saved", "w") as archive:
            archive.writestr("export/trips.csv", text.getvalue())
            archive.writestr("export/README", "About the survey")
    else:
        Path("saved").write_bytes(PACKERS.get(kind, bytes)(text.getvalue().encode()))


@pytest.mark.slow
@settings(max_examples=200)
@given(
    counts=st.lists(st.sampled_from([1.25, 7.0, 120.5, 1250.0]), min_size=9, max_size=9),
    time=st.sampled_from(sorted(TIMES)),
    kind=st.sampled_from(["csv", "zip", *PACKERS, *["xlsx", "ods"] * 3]),
    delimiter=st.sampled_from(",;\t"),
    newline=st.sampled_from(["\n", "\r\n"]),
    ways=st.sets(
        st.sampled_from(
            ["title", "wide", "two headers", "merged", "no zeros", "typed", "notes", "suppressed"]
        )
    ),
)
def test_a_table_saved_in_any_of_these_ways_at_once_gives_the_clean_tables_trips(
    counts, time, kind, delimiter, newline, ways
):
    hours, pairs = (6, 7, 8), list(itertools.combinations(IDS, 2))
    clean = dict(zip(itertools.product(hours, pairs), [120.5, *counts[1:]], strict=True))

    def count(value):
        if "suppressed" in ways and value == 1.25:
            return "<5"
        typed = f"{value:,.2f}".translate(dict(zip(b",.", ".,", strict=True))).removesuffix(",00")
        return typed if "typed" in ways else value

    def ends(pair):
        return [int(end) if "no zeros" in ways else end for end in pair]

    note = ['a "quoted" word,\nand; a second line'] * ("notes" in ways)
    if "wide" in ways:
        titles = ["origin", "destination", *map(TIMES[time], hours)]
        body = [[*ends(p), *(count(clean[h, p]) for h in hours), *note] for p in pairs]
        runs = [(0, 1)]
    else:
        titles = ["time", "origin", "destination", "trips"]
        body = [[TIMES[time](h), *ends(p), count(n), *note] for (h, p), n in clean.items()]
        runs = [(0, 2), (3, 5), (6, 8)]
    titles += ["note"] * len(note)
    rows, merged = [['Survey "2025",\nall lines'], []] * ("title" in ways), []
    if "two headers" in ways:
        merged += [(len(rows), 0, len(rows) + 1, 0), (len(rows), 1, len(rows), len(titles) - 1)]
        rows += [[titles[0], "Survey", *[None] * (len(titles) - 2)], [None, *titles[1:]]]
    else:
        rows += [titles]
    merged += [(len(rows) + a, 0, len(rows) + b, 0) for a, b in runs if "merged" in ways]
    if kind in ("xlsx", "ods"):
        (write_xlsx if kind == "xlsx" else write_ods)("saved", rows + body, merged)
    else:
        save_text(rows + body, kind, delimiter, newline)
    scenario = study({"demand.file": "saved", "demand.suppressed": 1.25} | MORNING, **PADDED)
    assert trips(scenario) == {(h - 7, *pair): n for (h, pair), n in clean.items() if h > 6}


def by_slice(rows, period=MORNING):
    demand = HEADER + "".join(f"{time},A,C,{count}\n" for time, count in rows)
    scenario = study(period, demand=demand)
    return [float(s.trips.per_hour.sum()) * s.minutes / 60 for s in scenario.demand.slices]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([("06:00-07:30", 90), ("07:30-09:00", 30), ("09:00-15:00", 5)], [40, 20]),
        ([("6 - 10", 40)], [10, 10]),
        ([("7-9 AM", 40), ("11-1 PM", 9)], [20, 20]),
        ([("7am to 8am", 4), ("8:00 AM-8:30 AM", 3)], [4, 3]),
        ([("07:00:00-07:59:59", 4), ("08.30-09.30", 6)], [4, 3]),
        ([("22:00-08:00", 100)], [10, 0]),
        ([("2025-03-04 06:00-09:00", 30), ("2025-03-04 09:00-15:00", 5)], [10, 10]),
        ([("2025-03-04T07:00-09:00", 3), ("2025-03-04 08:00:00-09:00", 5)], [3, 5]),
        ([("30", 9), ("700", 1), ("730", 2), ("830", 4)], [3, 4]),
        ([("070000", 1), ("083000", 4)], [1, 4]),
        ([("7.00", 1), ("7.30", 2), ("8.30", 4)], [3, 4]),
    ],
)
def test_a_bands_ends_are_respected_however_it_is_typed(rows, expected):
    assert by_slice(rows) == pytest.approx(expected)


def test_a_band_through_the_night_reaches_a_day_from_both_ends():
    whole_day = {"period": {"start": "00:00", "end": "24:00", "slice_min": 720}}
    assert by_slice([("22:00-06:00", 80)], whole_day) == pytest.approx([60, 20])


@pytest.mark.many_cases
@pytest.mark.parametrize("time", ["11-1", "7-7", "780", "7-", "7.5"])
def test_what_could_be_two_times_or_none_is_refused(time):
    assert "column time" in problems(demand=f"{HEADER}{time},A,C,1\n")


def test_guesses_and_gaps_in_times_are_told():
    assert noted(
        study(demand=f"{HEADER}830,A,C,1\n"), "times-without-colon", example="830", read_as_min=510
    )
    assert noted(study(demand=f"{HEADER},A,C,1\n"), "time-column-empty", column="time")


def test_columns_for_years_are_not_taken_for_hours():
    assert "no column 'trips'" in problems(demand="origin,destination,2024,2025\nA,C,1,2\n")


def test_a_suppressed_count_names_its_setting():
    assert "'<5' is a suppressed count. Set demand.suppressed" in problems(
        demand="origin,destination,trips\nA,C,<5\n"
    )
    matrix = study({"demand.suppressed": 2}, demand=",A,B,C\nA,0,<5,3\nB,0,0,*\nC,0,0,0\n")
    assert (matrix.demand.trips, bool(noted(matrix, "counts-suppressed", counts=2))) == (7, True)


def test_lost_zeros_are_put_back_in_every_table_with_a_warning():
    scenario = study(
        lines="line,headway_min\n1,10\n",
        line_stops=PADDED["line_stops"].replace("\n1,", "\n01,").replace("007", "7"),
        stops="stop\n007\n101\n12\n",
        walks="from,to,minutes\n101,7,3\n",
        demand="origin,destination,trips\n7,12,5\n",
    )
    assert (scenario.network.places.id, trips(scenario)) == (
        ("007", "12", "0101"),
        {(0, "007", "12"): 5},
    )
    assert len(noted(scenario, "leading-zeros")) == 6
    plan = pl.DataFrame({"line": [1], "headway_min": [5]})
    assert fleetline.evaluate(scenario, plan).lines["headway_min"].item() == 5


@pytest.mark.parametrize(
    ("other", "rows", "message"),
    [("07", "7,12,5", "'7' is not a known place"), ("7", "7,101,5", "may be '007' and '7'")],
)
def test_but_not_where_two_stops_could_be_meant(other, rows, message):
    line_stops = f"{PADDED['line_stops']}1,out,{other},1,1\n"
    assert message in problems(line_stops=line_stops, demand=f"origin,destination,trips\n{rows}\n")


@pytest.mark.parametrize(("setting", "saved"), [("NFC", "NFD"), ("NFD", "NFC"), ("NFD", "NFD")])
def test_an_accent_in_the_settings_is_the_same_however_it_is_composed(setting, saved):
    name, file = (
        unicodedata.normalize(setting, "\xc9tudiant"),
        unicodedata.normalize(saved, "\xc9tudiant"),
    )
    Path(f"{file}.csv").write_text(f"origin,destination,trips,group\nA,C,4,{file}\n", "utf-8")
    path = write({"groups": [{"name": name}], "demand.file": f"{name}.csv"})
    scenario = fleetline.load(path, {f"groups.{file}.base_fare": 2})
    assert (scenario.demand.trips, scenario.settings.groups[0].base_fare) == (4, 2)


def test_the_decimal_setting_settles_only_files_that_are_in_doubt():
    scenario = study(
        {"files.decimal": ","},
        line_stops="line,pattern,stop,minutes\n1,p,A,0\n1,p,C,7.125\n",
        lines="line;headway_min;round_trip_min\n1;7.5;60.125\n",
        demand="origin;destination;trips\nA;C;1.250\n",
    )
    network = scenario.network
    found = network.segments.minutes[0], network.lines[0].round_trip_min, scenario.demand.trips
    assert found == (7.125, 60.125, 1250)


@pytest.mark.parametrize("save", [write_xlsx, write_ods])
def test_text_in_a_workbook_follows_the_rule_for_text_and_numbers_stay_as_stored(save):
    rows = [["origin", "destination", "trips"], ["A", "B", 1.125], ["A", "C", "1.125"]]
    save("saved", [*rows, ["B", "C", "2,5"]])
    assert study({"demand.file": "saved"}).demand.trips == 1.125 + 1125 + 2.5
    save("saved", rows)
    assert noted(study({"demand.file": "saved"}), "decimal-mark-guessed", row=3, example="1.125")


@pytest.mark.parametrize("save", [write_xlsx, write_ods])
def test_a_merged_number_holds_for_each_row_but_a_merged_note_is_no_data(save):
    rows = [
        ["line", "headway_min", "capacity", "limit"],
        [1, 10, 30, None],
        [2, 20, None, None],
        [],
    ]
    save("saved", [*rows, ["As of May", None, None, None]], [(1, 2, 2, 3), (4, 0, 4, 3)])
    line_stops = TABLES["line_stops"] + "2,out,A,0,0\n2,out,B,10,4\n"
    scenario = study({"network.lines": "saved"}, line_stops=line_stops)
    assert [(line.capacity, line.limit) for line in scenario.network.lines] == [(30, 30)] * 2
    assert noted(scenario, "merged-numbers", cells=(ANY,))


@pytest.mark.many_cases
@pytest.mark.parametrize("save", [write_xlsx, write_ods])
@pytest.mark.parametrize(
    ("side", "top"), [("Origin", "Destination"), ("Destination", "Origin"), ("", "Origin")]
)
def test_titles_merged_beside_a_matrix_say_which_way_it_runs(save, side, top):
    rows = [[side, None, top, None, None], [None, None, *"ABC"], *([None, *row] for row in MATRIX)]
    save("saved", rows, [(0, 0, 4, 0), (0, 2, 0, 4)])
    step = 1 if side == "Origin" else -1
    expected = {(0, *pair[::step]): n for pair, n in (("AB", 2), ("AC", 3), ("BC", 1))}
    assert trips(study({"demand.file": "saved"})) == expected


def test_a_column_that_lost_its_title_is_named_but_row_numbers_are_not():
    rows = [["time"], ["Exported in May"], [None, "origin", "destination", "trips"]]
    write_xlsx("saved", [*rows, ["08:00", "A", "C", 5]])
    assert noted(study({"demand.file": "saved"}), "column-untitled", row=3, column=1)
    assert not study(demand=",origin,destination,trips\n0,A,C,5\n1,B,C,2\n").warnings


def test_a_formula_with_no_stored_value_is_named():
    rows = [["", *"ABC"], ["A", 0, "=1+1", 3], *MATRIX[1:]]
    write_xlsx("empty", rows)
    with xlsxwriter.Workbook("zero") as book:
        sheet = book.add_worksheet()
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)
        sheet.write_formula("D2", "=1+2", None, 3)
    for name in ("empty", "zero"):
        assert noted(study({"demand.file": name}), "formulas-not-computed", cells=("C2",))


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_a_far_cell_costs_nothing_and_is_told():
    rows = [["origin", "destination", "trips"], ["A", "C", 4]]
    book = write_xlsx("far.xlsx", rows)
    book.active["Z900000"] = "x"
    book.save("far.xlsx")
    gap = '<t:table-row t:number-rows-repeated="899997"/><t:table-row>'
    cell = '<t:table-cell t:number-columns-repeated="25"/><t:table-cell><x:p>x</x:p></t:table-cell>'
    write_ods("far.ods", rows, after=f"{gap}{cell}</t:table-row>")
    study()  # Whatever is imported on first use is not measured.
    for name in ("far.xlsx", "far.ods"):
        scenario, peak = peak_bytes(lambda name=name: study({"demand.file": name}))
        assert (scenario.demand.trips, peak < 20e6) == (4, True)
        assert noted(scenario, "stray-cells", cells=("Z900000",))


def test_a_title_does_not_send_a_table_to_the_slow_reader(monkeypatch):
    monkeypatch.delattr(delimited, "_read_untidy")
    demand = 'Counts, "May"\n\norigin,destination,trips,note\nA,C,4,"a ""b"",\nc"\nA,B,-1,\n'
    assert problems(demand=demand).startswith("demand.csv, row 5, column trips: '-1' is negative")


@pytest.mark.slow
def test_a_zip_of_several_tables_and_a_damaged_one_are_refused():
    with zipfile.ZipFile("two.zip", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, TABLES["demand"])
    assert "holds several files (a.csv and b.csv)" in problems({"demand.file": "two.zip"})
    assert "cannot be unpacked" in problems(demand=gzip.compress(TABLES["demand"].encode())[:-9])
    assert "past the limit" in problems(demand=gzip.compress(b" " * 120_000_000))


def test_a_stop_may_be_called_sum():
    scenario = service(*every(20, ["A", "B", "C", "SUM"]), stops=STOPS + "SUM,,50.05,5\n")
    assert "SUM" in scenario.network.places.id
    assert not scenario.warnings
    by_hand = study(
        lines="line,headway_min\nTotal,10\n",
        line_stops="line,pattern,stop,minutes\nTotal,p,A,\nTotal,p,B,5\nTotal,p,SUM,5\n",
        stops="stop,lat,lon\nA,50,5\nB,50.1,5\nSUM,50.2,5\n",
        demand=",A,B,SUM,Total\nA,0,1,2,3\nB,0,0,4,4\nSUM,0,0,0,0\n",
    )
    assert (headways(by_hand), by_hand.demand.trips) == ({"Total": 10}, 7)


@pytest.mark.parametrize(("file", "old", "new"), [("stops", "\n", "\n0"), ("routes", "\nR", "\nQ")])
def test_a_feed_whose_ids_match_nothing_says_so(file, old, new):
    with pytest.raises(fleetline.InputError, match=rf"no \w+_id is in {file}.txt") as caught:
        service(*every(20, "ABC"), **{file: FILES[file].replace(old, new)})
    assert "period" not in str(caught.value)


def write_omx(values, marker=None, **options):
    with h5py.File("d.omx", "w") as file:
        matrix = file.create_group("data").create_dataset("trips", data=values, **options)
        matrix.attrs.update({} if marker is None else {"NA": marker})
        file.create_group("lookup").create_dataset("zone", data=[b"A", b"B"])


@pytest.mark.parametrize("marker", [99_999, -1, np.nan, 1e20])
def test_an_omx_matrixs_mark_for_no_value_is_no_trips(marker):
    write_omx(np.array([[marker, 4], [marker, marker]], np.float32), marker)
    scenario = study({"demand.file": "d.omx"})
    assert (trips(scenario), bool(noted(scenario, "cells-missing", cells=3))) == (
        {(0, "A", "B"): 4},
        True,
    )


def test_a_compression_that_cannot_be_read_is_named():
    write_omx(np.ones((2, 2)), compression=32001, allow_unknown_filter=True)
    assert "d.omx is compressed with blosc" in problems({"demand.file": "d.omx"})


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("timezone", "amsterdam", "Nearest: 'Europe/Amsterdam'"),
        ("agency_url", "bus.example", "no web"),
    ],
)
def test_what_a_new_feed_must_say_is_checked(key, value, words):
    path = write({f"export.{key}": value}, stops="stop,lat,lon\nA,50,5\nB,50.1,5\nC,50.2,5\n")
    assert warned(fleetline.load(path), words)
    done = run("evaluate", path, "--gtfs")
    assert (done.exit_code, f"Error: export.{key}" in done.stderr) == (2, True)


@pytest.mark.slow
def test_check_points_out_a_walk_radius_that_makes_everything_slow():
    many = "".join(f"s{i},,{50 + i % 20 / 1000},{5 + i // 20 / 1000}\n" for i in range(400))
    assert not service(*every(20, "ABC"), stops=STOPS + many).warnings
    assert (
        "Lower network.walk_radius_m"
        in run("check", ".", "--set", "network.walk_radius_m=5000").stderr
    )
