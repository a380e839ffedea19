"""The changes `between`, `shift_min` and `remove_trips`, and the passengers' figures after them."""

import numpy as np
import pytest

import fleetline
from tests.support.exports import EXPORT, starts, trips_of
from tests.support.feeds import DATE, both_ways, every, in_blocks, service, trip
from tests.support.studies import noted, study

MORNING = {"period": {"start": "07:00", "end": "12:00"}, "fleet.limit": 99, "fleet.capacity": 99}
HOURLY = "time,origin,destination,trips\n" + "".join(f"{hour},A,C,60\n" for hour in range(7, 12))
UNEVEN = [trip("ABC", at, way=0) for at in (425, 431, 500, 590, 700)]
UNEVEN += [trip("CBA", at, way=1) for at in (450, 520, 610, 715)]


def changed(trips, *changes):
    settings = MORNING | {"changes": list(changes)}
    result = fleetline.evaluate(service(*trips, settings=settings, tables={"demand": HOURLY}))
    result.write("out", gtfs=True, force=True)
    return result, trips_of(EXPORT, DATE)


@pytest.mark.slow
def test_a_band_runs_both_ways_and_leaves_the_rest_of_the_day_alone():
    band = {"line": "R", "between": ["09:00", "11:00"], "headway_min": 30}
    _, trips = changed(in_blocks(10, "ABC"), band)
    assert starts(trips, "ABC", 520, 680) == [520, 530, 540, 570, 600, 630, 660, 670]
    assert set(np.diff(starts(trips, "CBA", 540, 660))) == {30}
    assert starts(trips, "CBA", 0, 540) == list(range(315, 540, 10))


@pytest.mark.slow
def test_only_those_who_travel_in_a_band_wait_longer_and_fill_its_buses():
    band = {"line": "R", "between": ["09:00", "11:00"], "headway_min": 30}
    result, _ = changed(in_blocks(10, "ABC"), band)
    summary = result.summary
    assert summary["wait_minutes"] == pytest.approx(180 * 5 + 120 * 15)
    assert (summary["winners"], summary["losers"]) == (0, pytest.approx(120))
    assert result.lines["peak_load"].item() == pytest.approx(30)


@pytest.mark.slow
def test_a_new_headway_is_reported_with_its_own_departures_and_not_todays_scaled():
    """Today's buses come every 10 minutes, and from 09:00 every 15."""
    trips = [*every(10, "ABC", last=530), *every(15, "ABC", first=540, last=840)]
    result, _ = changed(trips, {"line": "R", "headway_min": 20})
    assert result.summary["today"]["wait_minutes"] == pytest.approx(120 * 5 + 180 * 7.5)
    assert result.summary["wait_minutes"] == pytest.approx(300 * 10)


@pytest.mark.slow
def test_an_uneven_line_takes_a_band_even_when_it_does_not_run_today():
    _, trips = changed(UNEVEN, {"line": "R", "between": ["10:00", "15:00"], "headway_min": 20})
    for stops in ("ABC", "CBA"):
        assert np.diff(starts(trips, stops, 600, 900)).tolist() == [20] * 14
    assert starts(trips, "ABC", 0, 580) == [425, 431, 500]


@pytest.mark.slow
@pytest.mark.parametrize("headway", [30, 60])
def test_a_headway_on_an_uneven_line_is_run_even_if_it_is_todays_mean(headway):
    _, trips = changed(UNEVEN, {"line": "R", "headway_min": headway})
    for stops, first, last in (("ABC", 425, 700), ("CBA", 450, 715)):
        times = starts(trips, stops)
        assert (times[0], times[-1]) == (first, last)
        assert set(np.diff(times)[2:-2]) == {headway} == {np.diff(times).max()}


@pytest.mark.slow
def test_a_shift_moves_both_directions_and_keeps_the_hours():
    result, trips = changed(
        in_blocks(30, "ABC"), {"line": "R", "between": ["08:00", "10:00"], "shift_min": 4}
    )
    assert starts(trips, "ABC", 450, 640) == [450, 484, 514, 544, 574, 600, 630]
    assert starts(trips, "CBA", 460, 620) == [465, 499, 529, 559, 589, 615]
    assert result.summary["running_hours"] == pytest.approx(20 * 10 / 60)


@pytest.mark.slow
def test_a_shift_without_times_moves_the_whole_day_and_says_what_is_not_counted():
    result, trips = changed(both_ways(60, "ABC"), {"line": "R", "shift_min": -7})
    assert starts(trips, "ABC") == list(range(293, 774, 60))
    assert noted(result, "edited-trips-uncounted", lines=("R",))
    assert "Line R leaves 7 minutes earlier." in result.summary["headline"]


@pytest.mark.slow
def test_edits_are_made_in_turn():
    band = {"line": "R", "between": ["08:00", "10:00"], "headway_min": 60}
    _, trips = changed(
        in_blocks(30, "ABC"),
        band,
        {"line": "R", "between": ["09:00", "10:00"], "shift_min": -5},
        {"remove_trips": ["RABC630week"]},
    )
    assert starts(trips, "ABC", 450, 670) == [450, 480, 535, 600, 660]


@pytest.mark.slow
def test_removed_trips_leave_the_feed_the_hours_and_the_waits():
    result, trips = changed(in_blocks(30, "ABC"), {"remove_trips": ["RABC510week", "RCBA525week"]})
    assert starts(trips, "ABC", 470, 550) == [480, 540]
    assert starts(trips, "CBA", 490, 560) == [495, 555]
    summary = result.summary
    assert summary["running_hours"] == pytest.approx(18 * 10 / 60)
    assert summary["wait_minutes"] == pytest.approx(240 * 15 + 60 * 30)


def test_a_cut_that_takes_away_the_longest_journeys_is_not_told_as_a_quicker_service():
    trips = [*every(10, "ABC", last=590), trip("ABC", 715)]
    settings = MORNING | {"changes": [{"line": "R", "last": "10:00"}]}
    scenario = service(*trips, settings=settings, tables={"demand": HOURLY})
    summary = fleetline.evaluate(scenario, simulate=True).summary
    assert (summary["winners"], summary["lost_paths"]) == (0, pytest.approx(125))
    assert "125 journeys can no longer be made" in summary["headline"]
    assert "The average journey" not in summary["headline"]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"remove_trips": ["RABC511week"]}, "entry 1: no trip with the id 'RABC511week'"),
        ({"line": "R", "between": ["22:00", "23:00"], "shift_min": 5}, "none can shift"),
        ({"line": "R", "between": ["23:00", "01:00"], "headway_min": 5}, 'like "25:00"'),
        ({"line": "R", "between": ["08:00", "09:00"]}, "needs headway_min, or shift_min"),
        ({"line": "R", "shift_min": 5, "last": "09:00"}, "last does not go with shift_min"),
        ({"line": "R", "shift_min": -400}, "before 00:00"),
        ({"line": "Q", "shift_min": 5}, "no line 'Q'"),
    ],
)
def test_an_edit_that_cannot_be_made_is_refused_with_its_remedy(change, words):
    with pytest.raises(fleetline.InputError, match=words):
        changed(in_blocks(30, "ABC"), change)


def test_a_network_from_tables_has_no_trips_to_edit():
    with pytest.raises(fleetline.InputError, match="Give headway_min with periods instead"):
        study({"changes": [{"remove_trips": ["t1"]}]})


@pytest.mark.slow
def test_a_band_that_keeps_the_span_leaves_the_first_and_last_trips_and_adds_none_beyond():
    band = {"line": "R", "between": ["04:00", "15:00"], "headway_min": 50}
    _, trips = changed(in_blocks(10, "ABC"), band | {"keep_span": True})
    today = starts(trips_of("feed.zip", DATE), "ABC")
    assert [starts(trips, "ABC")[i] for i in (0, -1)] == [today[0], today[-1]]
    assert starts(changed(in_blocks(10, "ABC"), band)[1], "ABC")[-1] > today[-1]


@pytest.mark.slow
def test_remove_line_with_between_takes_away_only_the_trips_that_start_then():
    _, trips = changed(in_blocks(10, "ABC"), {"remove_line": "R", "between": ["09:00", "10:00"]})
    assert starts(trips, "ABC", 520, 620) == [520, 530, 600, 610]
    assert starts(trips, "CBA", 530, 610) == [535, 605]


@pytest.mark.slow
def test_edits_that_do_not_overlap_give_the_same_trips_in_any_order():
    one = {"line": "R", "between": ["08:00", "09:30"], "headway_min": 20}
    other = {"line": "R", "between": ["09:30", "11:00"], "headway_min": 15, "shift_min": 4}
    first, second = (
        changed(in_blocks(10, "ABC"), *order)[1] for order in ((one, other), (other, one))
    )
    assert starts(first, "ABC") == starts(second, "ABC")
    assert np.diff(starts(first, "ABC")).max() == 20
