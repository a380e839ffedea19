"""Warnings come by weight, once each, and in the names that passengers know."""

import fleetline
from fleetline.model.notes import LikelyMistake, ToDo, merged_warnings, to_do
from tests.support.feeds import demand, every, service
from tests.support.studies import study, warned


def test_mistakes_come_first_and_each_step_once_and_there_are_five_at_most():
    steps = [ToDo(f"It is so in the {when}. Set x.") for when in ("morning", "evening")]
    steps += [ToDo(f"Fault {n}. Set y{n}.") for n in range(6)]
    mistake = LikelyMistake("It is wrong. Correct it.")
    assert to_do(["A caveat.", *steps, mistake]) == [mistake, steps[0], *steps[2:5]]


def test_a_day_says_once_what_its_periods_say_with_other_figures():
    by_period = {
        "morning": ["The demand is synthetic.", "No path: 5 trips, counted as unreachable."],
        "evening": ["The demand is synthetic.", "No path: 1 trip, counted as unreachable."],
    }
    assert merged_warnings(by_period) == [
        "The demand is synthetic.",
        "morning (and much the same in evening): No path: 5 trips, counted as unreachable.",
    ]


def test_a_plain_caveat_is_nothing_to_do_and_a_service_over_its_fleet_is():
    settings = {"demand.synthetic": True, "fleet.vehicles": 2}
    summary = fleetline.evaluate(study(settings)).summary
    assert len(summary["warnings"]) == 2
    assert summary["to_do"] == [
        "This service is over the fleet: 6 against 2. Raise that limit, or run less service."
    ]


def test_a_line_is_called_by_its_number_in_warnings_and_may_be_so_in_changes():
    routes = "route_id,agency_id,route_short_name,route_long_name,route_type\n"
    routes += "R,op,7,Hill,3\nS,op,12,Lake,3\n"
    trips = [*every(20, "ABC"), *every(20, "CD", route="S")]
    counted = service(*trips, routes=routes, tables={"demand": "line,stop,ons\n7,A,5\n"})
    assert warned(counted, "has no counts for line 12.")
    change = {"changes": [{"line": "12", "last": "23:00"}]}
    changed = service(*trips, routes=routes, tables=demand("A,B,1"), settings=change)
    assert warned(changed, "The new span of line 12 adds")


def test_a_day_counts_its_trips_with_no_path_once():
    periods = [{"name": f"at {h}", "start": f"{h}:00", "end": f"{h + 1}:00"} for h in (10, 11)]
    pairs = "origin,destination,trips,time\nC,A,2,10:00\nC,A,3,11:00\nA,C,9,10:00\nA,C,9,11:00\n"
    day = study({"period.start": None, "period.end": None, "periods": periods}, demand=pairs)
    (note,) = fleetline.evaluate(day).summary["to_do"]
    assert note.startswith("No path: 5 trips")
