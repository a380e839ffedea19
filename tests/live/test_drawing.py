"""Routes, bands and suggested moves on the live page, through its server."""

import tomllib
from pathlib import Path

import pytest

from tests.support.exports import starts, trips_of
from tests.support.feeds import (
    BUSES,
    DATE,
    MORE_STOPS,
    both_ways,
    in_blocks,
    trip_files,
    write_feed_study,
)
from tests.support.live import figures_agree_with_the_saved_scenario, saved, served

PERIODS = [
    {"name": "early", "start": "07:00", "end": "09:00"},
    {"name": "late", "start": "09:00", "end": "11:00"},
]
DEMAND = "time,origin,destination,trips\n7,A,C,60\n9,A,D,20\n9,C,A,30\n"


def town(trips=None, **settings):
    trips = trips or [*in_blocks(20, "ABCD"), *in_blocks(60, "BX", route="S")]
    settings = {
        "period": None,
        "periods": PERIODS,
        "fleet.capacity": 99,
        "fleet.limit": 99,
    } | settings
    return write_feed_study(
        settings, {"demand": DEMAND}, stops=MORE_STOPS, routes=BUSES, **trip_files(*trips)
    )


def changes(client):
    return tomllib.loads(Path(saved(client)).read_text()).get("changes", [])


def downloaded(client):
    Path("page.zip").write_bytes(client.press("feed"))
    return trips_of("page.zip", DATE)


def routes(client):
    return {"-".join(each.stops) for each in downloaded(client)}


@pytest.mark.slow
def test_clicks_extend_a_line_stop_by_stop_and_undo_takes_back_one():
    with served(town()) as client:
        assert client.click("extend", "R", (50.05, 5)) == ""
        assert client.click("extend_on", "R", "Y") == ""  # It lies nearer to the line's other end.
        assert client.click("extend_on", "R", "Y") == ""
        assert {"A-B-C-D-new-1-Y", "Y-new-1-D-C-B-A"} < routes(client)
        client.press("undo")
        assert client.edit("stop_name", "1,000 Oaks", stop="new-1") == ""
        assert client.edit("journeys", "1,000", stop="new-1") == ""
        assert figures_agree_with_the_saved_scenario(client)["trips"] == pytest.approx(1_110)
        assert changes(client) == [
            {"add_stop": "new-1", "name": "1,000 Oaks", "lat": 50.05, "lon": 5},
            {"line": "R", "extend_to": ["new-1"]},
            {"add_demand": 1_000, "at": "new-1"},
        ]


@pytest.mark.slow
def test_clicks_divert_a_line_cut_it_back_and_draw_another():
    with served(town()) as client:
        assert client.click("divert", "R", (50.02, 5.005)) == ""
        assert client.click("divert", "R", "B") == ""
        assert client.click("cut_back", "R", "C") == ""
        assert client.click("draw", None, "Y", (49.97, 5)) == ""
        assert client.click("extend_on", "N1", "A") == ""
        assert routes(client) == {"A-new-1-C", "C-new-1-A", "B-X", "X-B", "Y-new-2-A", "A-new-2-Y"}
        figures_agree_with_the_saved_scenario(client)
        assert "terminus" in client.click("divert", "R", "A")
        assert "one of the line's stops" in client.click("cut_back", "R", (50, 5.1))
        assert "does not call at 'E'" in client.click("cut_back", "R", "E")
        assert "Give 90 at most" in client.click("extend", "R", (95, 5))


@pytest.mark.slow
def test_a_line_shows_its_bands_and_takes_a_new_one_in_their_midst():
    def bands():
        rows = client.settled()["answer"]["bands"]["R"]
        return [(row["from"], row["to"], row["headway"], "is_own" in row) for row in rows]

    with served(town(both_ways(20, "ABCD"))) as client:
        assert bands() == [("05:00", "13:01", 20, False)]
        assert client.edit("headway_min", "5", "R", "late") == ""
        assert client.edit("band", ["9:00", "10:00", "10", ""], "R") == ""
        assert bands() == [
            ("05:00", "09:00", 20, False),
            ("09:00", "10:00", 10, True),
            ("10:20", "13:01", 20, False),
        ]
        assert (
            client.edit("band", ["09:00", "11:00", "30", "5"], "R", replaces=["09:00", "10:00"])
            == ""
        )
        assert starts(downloaded(client), "ABCD", 540, 660) == [545, 575, 605, 635]
        figures_agree_with_the_saved_scenario(client)
        assert "not after its start" in client.edit("band", ["11:00", "09:00", "30", ""], "R")
        assert client.edit("drop_band", None, "R", replaces=["09:00", "11:00"]) == ""
        assert bands() == [("05:00", "13:01", 20, False)]


@pytest.mark.slow
def test_a_suggested_move_is_made_by_one_click_and_takes_the_hours_that_it_says():
    trips = [*in_blocks(20, "ABCD"), *in_blocks(10, "BX", route="S")]
    with served(town(trips, **{"budget.of_today": 0.9, "costs.passenger_hour": 10})) as client:
        before = client.settled()["meter"]["hours"]
        client.press("suggest")
        state = client.settled()
        assert (state["meter"]["hours"], changes(client)) == (before, [])
        move, *others = state["moves"]
        assert "line S" in move["words"]
        client.press(f"move/{move['number']}")
        state = client.settled()
        assert state["moves"] == others
        assert state["meter"]["hours"] - before == pytest.approx(float(move["hours"]), abs=0.05)
        figures_agree_with_the_saved_scenario(client)


@pytest.mark.slow
def test_a_download_has_the_edit_that_was_made_just_before_it():
    with served(town()) as client:
        client.edit("last", "10:00", "R")
        assert starts(downloaded(client), "ABCD")[-1] == 600


@pytest.mark.slow
def test_typing_todays_headway_locks_the_cell_and_keeps_its_trips():
    with served(town()) as client:
        for typed in ("20", "20.0"):
            client.edit("headway_min", typed, "R", "late")
            assert changes(client) == [{"line": "R", "periods": ["late"], "locked": True}]


@pytest.mark.slow
def test_the_same_short_turn_is_added_once():
    with served(town()) as client:
        for _ in range(2):
            client.edit("short_turn", ["A", "B"], "R")
        assert [line["id"] for line in client.settled()["fields"]["lines"]] == ["R", "RS", "S"]


@pytest.mark.slow
def test_a_quiet_period_may_use_the_whole_fleet_and_a_plan_lets_it_keep_that():
    """Today takes 4 buses early, and 2 late."""
    trips = [
        *in_blocks(20, "ABCD"),
        *(t for t in in_blocks(10, "BX", route="S") if t[1].split(",")[1] < "08:45"),
    ]
    with served(town(trips)) as client:
        for headway, over in (("10", 0), ("8", 1)):
            client.edit("headway_min", headway, "R", "late")
            meter = client.settled()["meter"]
            assert (meter["fleet"], meter["over_fleet"]) == (4, max(meter["vehicles"] - 4, 0))
            assert meter["over_fleet"] >= over
        client.edit("band", ["09:30", "11:00", "15", ""], "R")
        client.press("plan")
        assert client.settled()["fault"] == ""


def test_a_first_trip_before_the_periods_shows_and_is_said_not_to_count():
    with served(town()) as client:
        client.edit("first", "04:00", "R")
        fields = client.settled()["fields"]
        line = fields["lines"][0]
        assert (line["todays_span"]["first"], line["span"]["first"]) == ("05:00", "04:00")
        assert "do not count it" in fields["uncounted"][0]


@pytest.mark.slow
def test_fields_take_numbers_as_the_page_prints_them():
    with served(town()) as client:
        for key, typed in (("budget", "1,000"), ("fleet", "1,200"), ("demand_percent", "120%")):
            assert client.edit(key, typed) == ""
        fields = client.settled()["fields"]
        assert (fields["budget"], fields["fleet"], fields["demand_percent"]) == (1_000, 1_200, 120)
        assert "point for decimals" in client.edit("headway_min", "7,5", "R")
