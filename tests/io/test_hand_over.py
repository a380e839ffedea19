"""An export is right on every date, and says what schedulers and the public need."""

import datetime as dt
import random
import re
from collections import Counter
from pathlib import Path

import openpyxl
import polars as pl
import pytest

import fleetline
from tests.support.dated import all_runs, in_turn, midnight_s, seconds, service_dates, table
from tests.support.exports import EXPORT, new_trips, rows
from tests.support.feeds import (
    CALENDAR,
    TRANSFERS,
    both_ways,
    demand,
    every,
    in_blocks,
    service,
    trip,
    trip_files,
)
from tests.support.studies import kinds, noted, run
from tests.support.validation import errors

RIDERS = demand("A,C,30")
ALIKE = {"timetable.days_alike": True}


def changed(*trips, changes, settings=None, **files):
    scenario = service(
        *trips, settings={"changes": changes} | (settings or {}), tables=RIDERS, **files
    )
    result = fleetline.evaluate(scenario)
    result.write("out", gtfs=True)
    return result


def seeded_year(dice):
    """Trips and calendars for six weeks, with holidays, school days, Fridays and nights."""
    days = {"week": "1,1,1,1,1,0,0", "end": "0,0,0,0,0,1,1", "fri": "0,0,0,0,1,0,0"}
    weekdays = ["week"]
    if dice.random() < 0.5:  # Friday has the same trips, under other ids.
        days |= {"week": "1,1,1,1,0,0,0", "twin": days["fri"]}
        weekdays.append("twin")
    calendar = "".join(f"{name},{on},20250301,20250413\n" for name, on in days.items())
    calendar += "school,1,1,1,1,1,0,0,20250303,20250321\n"
    holiday = dice.choice(["20250317", "20250319", "20250327"])
    dated = f"week,{holiday},2\nschool,{holiday},2\nend,{holiday},1\n"
    on_the_next_day = dice.random() < 0.5
    trips = []
    for name, headway in (*((each, 20) for each in weekdays), ("end", dice.choice((20, 30)))):
        prefix = "F" if name == "twin" and dice.random() < 0.5 else "R"
        for bus in range(3):
            for start in range(300 + bus * headway, 1_560, 3 * headway):
                for stops, at, way in (("ABC", start, 0), ("CBA", start + 15, 1)):
                    is_next = on_the_next_day and at >= 1_440
                    block = f"{'N' if is_next else prefix}{bus}"
                    trips.append(
                        trip(stops, at - 1_440 * is_next, way=way, block=block, service=name)
                    )
    # Each of these stands in a break of the first bus.
    for name, route, hours in (("school", "S", (7, 8, 15)), ("fri", "T", (9, 10, 23))):
        trips += [
            trip("AY", 60 * hour + 30, route=route, block="R0", service=name, step=20)
            for hour in dice.sample(hours, 2)
        ]
    if dice.random() < 0.3:
        trips.append(trip("ABC", dice.choice((490, 1_390)), service="fri", way=0))
    return trips, {
        "calendar": CALENDAR + calendar,
        "calendar_dates": "service_id,date,exception_type\n" + dated,
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_every_date_of_an_export_is_todays_with_the_trip_changes_applied(seed):
    dice = random.Random(seed)
    trips, files = seeded_year(dice)
    start, end = dice.choice([("07:00", "10:00"), ("22:00", "25:00")])
    settings = ALIKE | {"period.start": start, "period.end": end}
    if seed % 2:
        days = (
            ("weekday", "2025-03-04", 255),
            ("saturday", "2025-03-08", 52),
            ("sunday", "2025-03-09", 58),
        )
        settings["day_types"] = [
            dict(zip(("name", "date", "days_a_year"), d, strict=True)) for d in days
        ]
    if dice.random() < 0.5:
        settings["network.exclude.routes"] = ["S"]
    change = {"line": "R", "between": [start, end], "headway_min": dice.choice((12, 24, 45))}
    summary = changed(*trips, changes=[change], settings=settings, **files).summary

    today, export = all_runs("feed.zip"), all_runs(EXPORT)
    expected = Counter((r.route, r.stops[0], r.start_s) for r in today)
    changes = pl.read_csv("out/trip_changes.csv", infer_schema=False).to_dicts()
    for name, day in summary.get("day_types", {None: summary}).items():
        own = [row for row in changes if row.get("day_type") == name]
        first = next(row for row in own if row["new_trip"])
        starts_s = (r.start_s for r in export if r.trip == first["new_trip"])
        days_s = sorted(start_s - seconds(first["new_departure"]) for start_s in starts_s)
        stated = day["timetable"]["dates"]
        assert len(days_s) == stated["count"] > 3
        ends = (dt.date.fromisoformat(stated[end]) for end in ("first", "last"))
        assert [days_s[0], days_s[-1]] == [*map(midnight_s, ends)]
        for row, day_s in ((row, day_s) for row in own for day_s in days_s):
            for stop, at, sign in ((row["old_from"], "old", -1), (row["from"], "new", 1)):
                if clock := row[f"{at}_departure"]:
                    expected[row["line"], stop, day_s + seconds(clock)] += sign
    assert expected == Counter((r.route, r.stops[0], r.start_s) for r in export)
    assert not [(a, b) for a, b in in_turn(today) if b.start_s < a.end_s]
    assert not [(a, b) for a, b in in_turn(export) if b.start_s < a.end_s]
    assert {row["trip_id"] for row in table(EXPORT, "trips")} == {run.trip for run in export}
    assert errors(EXPORT) <= errors("feed.zip")


@pytest.mark.slow
def test_a_line_that_does_not_change_never_narrows_the_dates():
    calendar = (
        CALENDAR + "week,1,1,1,1,1,0,0,20250303,20250328\nschool,1,1,1,1,1,0,0,20250303,20250307\n"
    )
    trips = *in_blocks(20, "ABC"), *every(5, "CD", route="S", service="school")
    result = changed(
        *trips, changes=[{"line": "R", "headway_min": 10}], settings=ALIKE, calendar=calendar
    )
    assert result.summary["timetable"]["dates"] == {
        "first": "2025-03-03",
        "last": "2025-03-28",
        "count": 20,
    }
    shown = run("evaluate", ".", "--gtfs", "--out", "again").stdout
    for text in (shown, Path("out/report.html").read_text("utf-8")):
        assert "runs on 20 days from 2025-03-03 to 2025-03-28" in text


def test_days_on_which_a_changed_line_runs_other_trips_keep_them_and_a_note_says_so():
    calendar = (
        CALENDAR + "week,1,1,1,1,1,0,0,20250303,20250314\nfri,0,0,0,0,1,0,0,20250303,20250314\n"
    )
    trips = *in_blocks(20, "ABC"), trip("ABC", 505, service="fri")
    result = changed(
        *trips, changes=[{"line": "R", "headway_min": 10}], settings=ALIKE, calendar=calendar
    )
    assert {date.day for date in service_dates(EXPORT)[new_trips()[0]["service_id"]]} == {
        3,
        4,
        5,
        6,
        10,
        11,
        12,
        13,
    }
    assert noted(result, "export-dates-left-out", days=2, date=dt.date(2025, 3, 7))


@pytest.mark.slow
def test_times_that_the_feed_leaves_blank_are_not_exported_as_exact():
    files = trip_files(*both_ways(20, "ABCD"))
    files["stop_times"] = re.sub(r",[\d:]+,[\d:]+,([BC]),", r",,,\1,", files["stop_times"])
    for change, blank in (({"line": "R", "headway_min": 10}, True), ({"close_stop": "D"}, False)):
        changed(changes=[change], **files)
        calls = [
            row for row in rows("stop_times", stop_id="B") if row["trip_id"].startswith("plan")
        ]
        assert {(row["arrival_time"] == "", row.get("timepoint")) for row in calls} == {
            (blank, None if blank else "0")
        }
        assert not errors(EXPORT)


def test_rules_for_transfers_follow_a_shortened_trip():
    trips = [trip("ABCD", 480, id="out", block="b"), trip("DCBA", 500, id="back", block="b")]
    trips += [trip("ABCD", 520, id="later", block="b"), trip("DE", 498, route="S", id="other")]
    transfers = TRANSFERS + "D,D,5,,,,out,back\nD,D,2,120,,,out,\nB,B,2,60,,,out,\n"
    result = changed(*trips, changes=[{"close_stop": "D"}], transfers=transfers)
    new = [row for row in rows("transfers") if row["from_trip_id"].startswith("plan")]
    assert sorted((r["from_stop_id"], r["to_stop_id"], r["transfer_type"]) for r in new) == [
        ("B", "B", "2"),
        ("C", "C", "5"),
    ]
    assert noted(result, "export-loses-rules-at-stops", stops=("D",))
    assert set(result.trip_changes.filter(line="R")["change"]) == {"rerouted"}


def test_a_new_line_takes_its_fares_and_access_from_the_line_that_it_most_resembles():
    files = trip_files(*every(20, "ABC"), *every(20, "DE", route="S"))
    header, *lines = files["trips"].splitlines()
    files["trips"] = "\n".join(
        [f"{header},wheelchair_accessible", *(f"{t},{1 + t.startswith('S')}" for t in lines)]
    )
    files["fare_attributes"] = (
        "fare_id,price,currency_type,payment_method,transfers\nlow,1,EUR,0,\nhigh,2,EUR,0,\n"
    )
    change = {"add_line": "N", "stops": ["C", "D", "E"], "minutes": [5, 5], "headway_min": 30}
    result = changed(changes=[change], fare_rules="fare_id,route_id\nlow,R\nhigh,S\n", **files)
    assert [row["fare_id"] for row in rows("fare_rules", route_id="N")] == ["high"]
    assert {(t["wheelchair_accessible"], t["trip_headsign"]) for t in new_trips()} == {
        ("2", "Elm"),
        ("2", "Cedar"),
    }
    assert "export-new-line-like" in kinds(result.summary)


def test_revenue_hours_have_the_layovers_and_not_the_deadheads():
    """Two buses each take 15 minutes out, 15 back empty and 10 standing, from 08:00 to 10:00."""
    trips = [trip("ABCD", at, block=f"b{at // 20 % 2}") for at in range(360, 720, 20)]
    settings = {
        "period.end": "10:00",
        "costs.vehicle_hour": 90,
        "costs.vehicle": 0,
        "costs.days_a_year": 250,
    }
    result = fleetline.evaluate(service(*trips, settings=settings, tables=RIDERS))
    result.write("out", gtfs=True)
    summary = result.summary
    assert (summary["vehicle_hours"], summary["revenue_hours"]) == pytest.approx((4, 2.5))
    assert summary["revenue_km"] == pytest.approx(6 * 4.448, rel=1e-3)
    assert result.lines["revenue_hours"].to_list() == pytest.approx([2.5])
    assert summary["yearly"]["revenue_hours"] == pytest.approx(625)
    assert summary["cost_per_boarding"] == pytest.approx(4 * 90 / 30)
    blocks = pl.read_csv("out/blocks.csv").drop_nulls("standing_min")
    assert blocks.select("empty_min", "standing_min").unique().rows() == [(15, 10)]


@pytest.mark.slow
def test_a_cut_that_only_removes_trips_is_in_the_workbook_and_the_notice():
    changes = [
        {"line": "R", "between": ["07:00", "11:00"], "headway_min": 60},
        {"remove_line": "S", "between": ["12:40", "14:00"]},
    ]
    trips = *both_ways(30, "ABC", first=310), *every(30, "CD", route="S", last=780)
    result = changed(*trips, changes=changes, settings=ALIKE)
    result.write("out", xlsx=True)
    sheet = openpyxl.load_workbook("out/results.xlsx")["trip_changes"].values
    assert [list(row[:5]) for row in sheet if row[1] == "S"] == [
        ["removed", "S", "C", "D", "13:00:00"]
    ]
    words = " ".join(
        re.sub(
            r"<style.*?</style>|<.*?>",
            " ",
            Path("out/notice.html").read_text("utf-8"),
            flags=re.DOTALL,
        ).split()
    )
    assert (
        "Line R, weekdays From Ash to Cedar Every 60 minutes instead of every 30, from 07:10 to "
        "11:10." in words
    )
    assert "The 13:00 trip no longer runs. The last trip leaves at 12:30 instead of 13:00." in words
    assert not re.search("hours|boarding|vehicle", words)


def test_a_closed_stop_on_the_way_leaves_the_operators_blocks_as_they_are():
    """Each bus stands 35 minutes at the far end, where it could take the other's trip back."""
    result = changed(*in_blocks(30, "ABC", turn=35), changes=[{"close_stop": "B"}])
    day = dt.date(2025, 3, 4)
    was, now = (
        {(r.start_s, r.stops[0], r.block) for r in all_runs(feed) if r.date == day}
        for feed in ("feed.zip", EXPORT)
    )
    assert result.summary["timetable"]["new_trips"]
    assert now == was
