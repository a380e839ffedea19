"""Types of day, and one budget for their year."""

import json
import tomllib
from pathlib import Path

import pytest

import fleetline
from tests.support.dated import all_runs, vehicle_hours
from tests.support.exports import EXPORT
from tests.support.feeds import BUSES, CALENDAR, MORE_STOPS, in_blocks, trip_files, write_feed
from tests.support.studies import kinds, run, run_json

pytestmark = pytest.mark.slow

# A whole year, which starts on a Wednesday. Christmas, on a Thursday, is a Sunday.
CALENDARS = {
    "calendar": CALENDAR
    + "week,1,1,1,1,1,0,0,20250101,20251231\nend,0,0,0,0,0,1,1,20250101,20251231\n",
    "calendar_dates": "service_id,date,exception_type\nweek,20251225,2\nend,20251225,1\n",
}
BY_DAY = "origin,destination,trips,day\nA,C,900,Weekday\nA,C,600,Saturday\nA,C,10,Sunday\n"


def start_a_week(riders=BY_DAY, *options, **calendars):
    trips = [
        *in_blocks(10, "ABC", step=10, turn=10),
        *in_blocks(30, "CD", route="S", step=10),
        *in_blocks(15, "ABC", step=10, turn=10, service="end"),
    ]
    write_feed(stops=MORE_STOPS, routes=BUSES, **(CALENDARS | calendars), **trip_files(*trips))
    Path("riders.csv").write_text(riders)
    options = options or ("--set", "demand.days=1")
    said = run_json(
        "init", "feed.zip", "--whole-week", "--demand", "riders.csv", "--out", "year", *options
    )
    return said, tomllib.loads(Path("year/scenario.toml").read_text())["day_types"]


def riders_by_day():
    days = fleetline.evaluate(fleetline.load("year")).summary["day_types"]
    return [day["trips"] for day in days.values()]


def test_the_days_are_counted_from_the_calendar_and_riders_come_by_their_kind_of_day():
    said, days = start_a_week()
    assert [(day["name"], day["days_a_year"]) for day in days] == [
        ("weekday", 260),
        ("saturday", 52),
        ("sunday", 53),
    ]
    assert not {"days-a-year-assumed", "demand-split-by-trips"} & {*kinds(said)}
    assert riders_by_day() == pytest.approx([900, 600, 10])
    assert list(run_json("check", "year")["day_types"]) == ["weekday", "saturday", "sunday"]


def test_a_short_calendar_is_continued_and_a_kind_of_day_that_never_runs_is_left_out():
    calendar = (
        CALENDAR + "week,1,1,1,1,1,0,0,20250101,20250131\nend,0,0,0,0,0,1,0,20250101,20250131\n"
    )
    said, days = start_a_week(calendar=calendar, calendar_dates=None)
    assert [(day["name"], day["days_a_year"]) for day in days] == [
        ("weekday", 261),
        ("saturday", 52),
    ]
    assert "days-a-year-assumed" in kinds(said)


def test_a_total_over_all_days_is_split_by_scheduled_trips_and_still_adds_up():
    said, _ = start_a_week("origin,destination,trips\nA,C,365000\n", "--set", "demand.days=365")
    weekday, saturday, sunday = riders_by_day()
    assert 260 * weekday + 52 * saturday + 53 * sunday == pytest.approx(365_000, rel=1e-3)
    assert saturday == sunday == pytest.approx(weekday * 72 / (108 + 34), rel=1e-3)
    assert "demand-split-by-trips" in kinds(said)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ({"Weekday": 260 * 900, "Weekend": 105 * 40}, [900, 40, 40]),
        ({"Mon-Fri": 260 * 900, "Sat/Sun": 105 * 40}, [900, 40, 40]),
        ({"Weekday": 260 * 900, "Weekend, Sunday": 53 * 7, "Weekend, Saturday": 52}, [900, 1, 7]),
        ({"Weekday": 260 * 900, "Weekend": 423, "Saturday": 52, "Sunday": 53 * 7}, [900, 1, 7]),
    ],
)
def test_a_weekends_total_is_shared_by_both_days_unless_they_have_their_own(rows, expected):
    riders = "".join(f'A,C,{trips},"{day}"\n' for day, trips in rows.items())
    start_a_week("origin,destination,trips,day\n" + riders, "--set", "demand.days=365")
    assert riders_by_day() == pytest.approx(expected)


def test_riders_with_dates_go_to_the_mean_of_their_kind_of_day():
    rows = [("03-04", 100), ("03-05", 300), ("03-08", 50)]
    riders = "origin,destination,trips,time,date\n" + "".join(
        f"A,C,{n},08:00-09:00,2025-{d}\n" for d, n in rows
    )
    start_a_week(riders, "--force")
    assert riders_by_day() == pytest.approx([200, 50, 200 * 72 / 142], rel=1e-3)


def test_a_years_cut_falls_where_it_does_least_harm_and_its_feed_has_those_hours():
    start_a_week()
    fixed = 'changes=[{line="S", locked=true, day_types=["weekday"]}]'
    plan = run_json(
        "plan",
        "year",
        "--set",
        "budget.of_today=0.96",
        "--set",
        fixed,
        "--gtfs",
        "--xlsx",
        "--out",
        "out",
    )
    hours, today = (each["yearly"]["vehicle_hours"] for each in (plan, plan["today"]))
    assert hours <= 0.96 * today
    assert (hours, today) == pytest.approx(
        [vehicle_hours(all_runs(feed)) for feed in (EXPORT, "feed.zip")]
    )
    share = {
        name: day["vehicle_hours"] / day["today"]["vehicle_hours"]
        for name, day in plan["day_types"].items()
    }
    assert share["sunday"] < 0.7
    assert min(share["weekday"], share["saturday"]) > 0.96
    assert plan["timetable"]["dates"] == {"first": "2025-01-01", "last": "2025-12-31", "count": 365}
    written = json.loads(Path("out/summary.json").read_text())
    assert sorted(written["files"]) == sorted(p.name for p in Path("out").glob("[!.]*"))
    notice = Path("out/notice.html").read_text("utf-8")
    assert "Line R, Sundays" in notice
    assert "Sundays also runs on Thursday 25 December 2025" in notice

    again = run_json("evaluate", "year", "--plan", "out/lines.csv", "--out", "again")
    assert again["yearly"]["vehicle_hours"] == pytest.approx(hours)
    assert run("compare", "out", "again").exit_code == 0
    assert written["yearly"] == plan["yearly"]


def test_a_budget_in_hours_is_for_the_year():
    start_a_week()
    today = vehicle_hours(all_runs("feed.zip"))
    plan = fleetline.plan(
        fleetline.load("year", {"budget.vehicle_hours": round(0.9 * today)})
    ).summary
    assert 0.85 * today < plan["yearly"]["vehicle_hours"] <= round(0.9 * today)
    more = {"changes": [{"line": "R", "headway_min": 10, "day_types": ["sunday"]}]}
    assert "year-over-budget" in kinds(fleetline.evaluate(fleetline.load("year", more)).summary)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["simulate"], "--set day_type=weekday"),
        (["plan", "--geojson"], "--set day_type=weekday"),
        (["check", "--set", "day_type=monday"], "has weekday, saturday and sunday"),
        (["check", "--set", "day_types.sunday.days_a_year=100"], "come to 412"),
        (["check", "--set", "day_types.sunday.name=../x"], "day_types.3.name"),
        (["check", "--set", 'changes=[{remove_line="S", day_types=["monday"]}]'], "Name some of"),
    ],
)
def test_what_cannot_be_done_with_a_year_is_refused_with_a_remedy(words, message):
    start_a_week()
    done = run(words[0], "year", *words[1:])
    assert (done.exit_code, message in done.stderr) == (2, True)


def test_one_type_of_day_can_be_picked():
    start_a_week()
    assert run_json("simulate", "year", "--set", "day_type=saturday")["trips"] == pytest.approx(600)
