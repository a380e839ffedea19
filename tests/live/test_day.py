"""Editing, planning and saving a whole day, through the server's addresses."""

import tomllib
from pathlib import Path

import pytest

import fleetline
from fleetline.io.scenario.scenario_copy import rewritten
from fleetline.passengers.strategies.assigner import Assigner
from tests.support.feeds import (
    every,
    feed_settings,
    in_blocks,
    service,
    trip_files,
    write_feed_study,
)
from tests.support.live import figures_agree_with_the_saved_scenario, saved, served
from tests.support.studies import problems, write

PERIODS = [
    {"name": "early", "start": "06:00", "end": "08:00"},
    {"name": "late", "start": "08:00", "end": "10:00"},
]
DAY = {
    "period": None,
    "periods": PERIODS,
    "fleet.headways_min": [10, 15, 20, 30, 60],
    "costs.passenger_hour": 10,
}
DEMAND = "origin,destination,trips,time\nA,B,90,6-8\nA,B,20,8-10\nC,D,30,6-8\nC,D,60,8-10\n"
# Each line takes an hour there and back, so it has 4 vehicles, and the day has 32 hours.
TABLES = {
    "lines": "line,headway_min,round_trip_min\nR,15,60\nS,15,60\n",
    "line_stops": "line,pattern,stop,minutes\nR,p,A,0\nR,p,B,25\nS,p,C,0\nS,p,D,25\n",
    "demand": DEMAND,
}


def write_day(settings=None):
    """The same day as `TABLES`, from a feed."""
    trips = [*in_blocks(15, "AB", step=25), *in_blocks(15, "CD", step=25, route="S")]
    service(*trips, settings=DAY, tables={"demand": DEMAND})
    return write(feed_settings(DAY | (settings or {})), demand=DEMAND)


def meter(client):
    return client.settled()["meter"]


def headways(client):
    lines = client.settled()["fields"]["lines"]
    return {line["id"]: [cell["headway_min"] for cell in line["cells"]] for line in lines}


@pytest.mark.slow
def test_cells_spans_and_locks_are_saved_as_the_changes_that_a_planner_would_write():
    with served(write(DAY, **TABLES)) as client:
        client.edit("headway_min", "30", "R", "late")
        client.edit("locked", True, "S")
        client.edit("last", "9", "S")
        client.edit("budget", "85 %")
        # R has 4 vehicles for 2 hours and then 2, and S has 4 for 3 hours.
        expected = {"hours": 24, "todays_hours": 32, "budget_hours": 27.2, "vehicles": 8}
        assert {key: meter(client)[key] for key in expected} == pytest.approx(expected)
        figures_agree_with_the_saved_scenario(client)
        path = saved(client)
    text = Path(path).read_text()
    assert "headway_min = 30\n" in text
    assert tomllib.loads(text)["budget"] == {"of_today": 0.85}
    assert tomllib.loads(text)["changes"] == [
        {"line": "S", "last": "09:00"},
        {"line": "R", "periods": ["late"], "headway_min": 30, "locked": True},
        {"line": "S", "locked": True},
    ]
    planned = fleetline.plan(fleetline.load(path)).lines
    assert planned["headway_min"].to_list()[1:] == [15, 30, 15]
    with served(path) as client:
        client.edit("locked", False, "S", "early")
        cells = client.settled()["fields"]["lines"][1]["cells"]
        assert [cell["locked"] for cell in cells] == [False, True]


@pytest.mark.parametrize("on_a_feed", [False, True])
@pytest.mark.slow
def test_every_step_of_a_long_edit_gives_what_the_saved_scenario_gives(on_a_feed):
    crowded = {"assignment.crowding": "bpr"}
    with served(write_day(crowded) if on_a_feed else write(DAY | crowded, **TABLES)) as client:
        for edit in [
            ("headway_min", "30", "R", "late"),
            ("last", "07:00", "R"),  # This leaves the cell above with no trips.
            ("last", "09:00", "R"),
            ("first", "06:40", "S"),
            ("limit", "5", "S", "late"),
            ("headway_min", "0", "S", "early"),
            ("demand_percent", "150"),
            ("short_turn", ["A", "B"], "R"),
            ("cut", True, "RS"),
            ("fleet", "5"),
        ]:
            assert client.edit(*edit) == ""
            figures_agree_with_the_saved_scenario(client)
        assert headways(client) == {"R": [15, 30], "S": [None, 15]}
        assert meter(client)["over_fleet"] == meter(client)["vehicles"] - 5 > 0


@pytest.mark.slow
def test_only_the_period_that_an_edit_touches_is_assigned_again(monkeypatch):
    assign, assigned = Assigner.assign, set()

    def noting(assigner, *arguments, **options):
        assigned.add(assigner._scenario.name)
        return assign(assigner, *arguments, **options)

    with served(write_day()) as client:
        client.settled()
        monkeypatch.setattr(Assigner, "assign", noting)
        for edit, periods in [
            (("headway_min", "30", "R", "early"), {"early"}),
            (("last", "09:30", "S"), {"late"}),
            (("locked", True, "S"), set()),
            (("budget", "30"), set()),
        ]:
            assigned.clear()
            client.edit(*edit)
            client.settled()
            assert assigned == periods


@pytest.mark.slow
@pytest.mark.parametrize(
    ("budget", "kept", "spent"), [("", 28, 32), ("100%", 28, 32), ("34", 30, 34), ("24", 24, 24)]
)
def test_a_plan_leaves_the_hours_that_were_saved_unless_it_may_spend_them(budget, kept, spent):
    """The edit saves 4 of 32 hours, and every further vehicle shortens a wait."""
    settings = {"fleet.headways_min": None, "fleet.vehicles": 10 if budget else None}
    with served(write(DAY | settings, **TABLES)) as client:
        client.edit("budget", budget)
        client.edit("headway_min", "30", "R", "late")
        for _ in range(2):
            client.press("plan")
            assert meter(client)["hours"] == kept
        client.edit("may_spend", True)
        client.press("plan")
        assert meter(client)["hours"] == spent
        assert headways(client)["R"][1] == 30
        figures_agree_with_the_saved_scenario(client)


@pytest.mark.slow
def test_a_planned_headway_on_a_feed_is_saved_short():
    with served(write_day({"fleet.headways_min": None, "fleet.vehicles": 11})) as client:
        client.press("plan")
        assert figures_agree_with_the_saved_scenario(client)["vehicles"] <= 11
        changes = tomllib.loads(Path(saved(client)).read_text())["changes"]
    assert changes
    assert all(change["headway_min"] == round(change["headway_min"], 2) for change in changes)


@pytest.mark.slow
def test_a_plans_short_turns_are_saved_for_the_periods_that_have_them():
    calls = "".join(
        f"1,{way},{stop},{10 * bool(i)}\n"
        for way in ("ABCDE", "EDCBA")
        for i, stop in enumerate(way)
    )
    path = write(
        {"period": None, "periods": PERIODS, "planning.short_turns": 1},
        lines="line,headway_min\n1,15\n",
        line_stops=f"line,pattern,stop,minutes\n{calls}",
        demand="origin,destination,trips,time\nB,C,400,6-8\nA,E,10,6-8\nA,E,10,8-10\n",
    )
    with served(path) as client:
        for _ in range(2):
            client.press("plan")
            printed = figures_agree_with_the_saved_scenario(client)
        changes = tomllib.loads(Path(saved(client)).read_text())["changes"]
    assert [change["periods"] for change in changes if "add_line" in change] == [["early"]]
    assert printed["unserved"] < printed["today"]["unserved"] / 2


@pytest.mark.slow
def test_todays_figure_in_a_cell_takes_the_edit_back_and_a_cell_without_trips_says_why():
    with served(write_day()) as client:
        for headway in ("20", "15"):
            client.edit("headway_min", headway, "R", "late")
        client.edit("locked", False, "R", "late")
        assert not client.settled()["reset"]
        client.edit("last", "07:00", "R")
        assert "Move its first or last trip" in client.edit("headway_min", "20", "R", "late")


def test_a_feeds_cell_has_the_headway_of_its_bands_and_typing_it_takes_the_edit_back():
    """The line starts at 08:20, so its four trips are one in 15 minutes of the period."""
    with served(write_feed_study(**trip_files(*every(10, "ABC", first=500)))) as client:
        assert headways(client) == {"R": [10]}
        client.edit("headway_min", "20", "R")
        assert client.settled()["reset"]
        client.edit("headway_min", "10", "R")
        client.edit("locked", False, "R")
        assert not client.settled()["reset"]


@pytest.mark.slow
def test_a_periods_own_files_fleet_and_changes_survive_saving_elsewhere():
    Path("late.csv").write_text("origin,destination,trips\nA,B,7\n")
    differing = {"demand.file": "late.csv", "changes": [{"scale_demand": 2}]}
    periods = [PERIODS[0], PERIODS[1] | {"vehicles": 20, "set": differing}]
    with served(write(DAY | {"periods": periods}, **TABLES), out=Path("other")) as client:
        client.edit("headway_min", "30", "R", "late")
        client.edit("fleet", "5")
        printed = figures_agree_with_the_saved_scenario(client)
        assert meter(client)["over_fleet"] == printed["vehicles"] - 5 > 0
    assert (printed["trips"], printed["vehicle_hours"]) == (134, 28)


def test_a_lock_needs_a_headway():
    changes = {"changes": [{"line": "1", "locked": True}]}
    assert "locked, but no headway" in problems(changes, lines="line,round_trip_min\n1,60\n")


@pytest.mark.parametrize(
    "text",
    [
        "# top\n[budget]\nof_today = 1\n[[changes]] # one\nline = 'a'\n[fleet]\nlimit = 2 # keep",
        "# top\nbudget.of_today = 1\nchanges = [{line = 'a'}] # one\nfleet = {limit = 2} # keep\n",
        "# top\n[[changes]] # one\nline='a'\n[fleet]\nlimit=2 # keep\n[[changes]]\nline='b'\n",
        "# top\nfleet.limit = 2 # keep\nfleet.capacity = 9 # one\n[costs]\nvehicle = 1\n",
    ],
)
def test_a_file_keeps_its_comments_however_it_is_laid_out(text):
    values = tomllib.loads(text)
    values["budget"] = {"vehicle_hours": 750.0}
    values["fleet"] |= {"limit": 3, "vehicles": 4, "exclude": {"routes": ["Q"]}}
    values["changes"] = [*values.get("changes", ()), {"line": "c", "periods": ["late"]}]
    written = rewritten(text, values)
    assert tomllib.loads(written) == values
    assert all(comment in written for comment in ("# top", "# one", "# keep"))
