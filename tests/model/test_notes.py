"""Notes are ranked and merged as records, and use the names that passengers know."""

from dataclasses import replace
from pathlib import Path

import pytest

import fleetline
from fleetline.errors import ChangeError
from fleetline.model.messages import Weight
from fleetline.model.notes import as_written, note, over_the_day, texts, to_do
from fleetline.model.text import there_are
from tests.support.feeds import demand, every, service
from tests.support.studies import kinds, noted, run_json, study, warned, write

SYNTHETIC = note("synthetic-demand")
TWO_HOURS = {
    "period.start": None,
    "period.end": None,
    "periods": [{"name": f"at {h}", "start": f"{h}:00", "end": f"{h + 1}:00"} for h in (10, 11)],
}


def uncounted(*lines, file="counts.csv"):
    names = {line: line.upper() for line in lines}
    return note("lines-uncounted", lines=names, file=file, lacking="counts")


def test_mistakes_come_first_and_each_step_once_and_there_are_five_at_most():
    steps = [note("mean-trip-estimated", km=km) for km in (3, 4)]
    steps += [uncounted(line) for line in "abcdef"]
    mistake = note("alightings-do-not-fit", file="counts.csv")
    assert to_do([SYNTHETIC, *steps, mistake]) == [mistake, steps[0], *steps[2:5]]


def test_a_day_sums_each_periods_own_part_and_takes_the_greatest_weight():
    morning, evening = note("no-path", trips=5), note("no-path", trips=5, weight=Weight.TO_DO)
    merged = over_the_day({"morning": [SYNTHETIC, morning], "evening": [SYNTHETIC, evening]})
    assert merged == [SYNTHETIC, note("no-path", trips=10, weight=Weight.TO_DO)]


def test_a_figure_that_every_period_repeats_is_not_summed():
    repeated = note("trips-on-other-dates", trips=7)
    assert over_the_day({"morning": [repeated], "evening": [repeated]}) == [repeated]


def test_figures_that_do_not_add_up_are_each_kept_with_their_period():
    short, long = (note("mean-trip-estimated", km=km) for km in (3, 4))
    merged = over_the_day({"morning": [short, SYNTHETIC], "evening": [long, SYNTHETIC]})
    assert merged == [
        SYNTHETIC,
        replace(short, when=("morning",)),
        replace(long, when=("evening",)),
    ]


def test_two_periods_notes_about_different_lines_keep_both_lines():
    by_period = {"morning": [uncounted("b")], "midday": [], "evening": [uncounted("a")]}
    (merged,) = over_the_day(by_period)
    assert merged == replace(uncounted("a", "b"), when=("morning", "evening"))
    assert merged.text.startswith("morning, evening: counts.csv has no counts for line A and B.")


def test_notes_about_different_files_stay_apart():
    by_period = {"morning": [uncounted("a", file="am.csv")], "evening": [uncounted("a")]}
    assert [each.when for each in over_the_day(by_period)] == [("morning",), ("evening",)]


def test_a_segment_whose_departures_differ_in_two_periods_counts_once():
    def differ(*rows):
        segments = [((line, "A", "B"), line, "A", "B", 4, 2, riders) for line, riders in rows]
        return [note("departures-differ", segments=segments)]

    (merged,) = over_the_day({"am": differ(("1", 5)), "pm": differ(("2", 9), ("1", 3))})
    assert merged.text.startswith("On 2 loaded segments,")
    assert merged.text.endswith(
        "line 2 from A to B has 4 against 2 and line 1 from A to B has 4 against 2."
    )


def test_notes_that_read_alike_are_written_once_with_the_greater_weight():
    alike = [note("no-journey", trips=5.01), note("no-journey", trips=5.02, weight=Weight.TO_DO)]
    written = as_written(alike)
    assert written["warnings"] == written["to_do"] == texts(alike) == [alike[0].text]
    assert [record["to_do"] for record in written["notes"]] == [True]


def test_a_plain_caveat_is_nothing_to_do_and_a_service_over_its_fleet_is():
    summary = fleetline.evaluate(study({"demand.synthetic": True, "fleet.vehicles": 2})).summary
    assert {record["kind"]: record["to_do"] for record in summary["notes"]} == {
        "synthetic-demand": False,
        "over-limit": True,
    }
    assert summary["to_do"] == [
        "This service is over the fleet: 6 against 2. Raise that limit, or run less service."
    ]


@pytest.mark.slow
def test_a_line_is_called_by_its_number_in_warnings_and_may_be_so_in_changes():
    routes = "route_id,agency_id,route_short_name,route_long_name,route_type\n"
    routes += "R,op,7,Hill,3\nS,op,12,Lake,3\n"
    trips = [*every(20, "ABC"), *every(20, "CD", route="S")]
    counted = service(*trips, routes=routes, tables={"demand": "line,stop,ons\n7,A,5\n"})
    assert noted(counted, "lines-uncounted", lines=("S",))
    assert warned(counted, "has no counts for line 12.")
    change = {"changes": [{"line": "12", "last": "23:00"}]}
    changed = service(*trips, routes=routes, tables=demand("A,B,1"), settings=change)
    assert noted(changed, "span-trips-uncounted", lines=("S",))
    assert warned(changed, "The new span of line 12 adds")


@pytest.mark.slow
def test_a_day_counts_its_trips_with_no_path_and_those_left_out_once():
    pairs = "origin,destination,trips,time\nC,A,2,10:00\nC,A,3,11:00\nA,C,9,10:00\nA,C,9,11:00\n"
    result = fleetline.evaluate(study(TWO_HOURS, demand=pairs + "A,A,1,10:00\nB,B,3,11:00\n"))
    assert kinds(result.summary) == ["trips-to-same-place", "no-path"]
    assert noted(result, "trips-to-same-place", trips=4)
    assert to_do(result.notes) == noted(result, "no-path", trips=5) != []


@pytest.mark.parametrize("settings", [{}, TWO_HOURS], ids=["period", "day"])
def test_check_gives_each_warning_as_a_record(settings):
    pairs = "origin,destination,trips,time\nA,C,9,8:00\nA,C,9,10:00\nA,C,9,11:00\n"
    summary = run_json("check", write(settings | {"demand.synthetic": True}, demand=pairs))
    assert "synthetic-demand" in kinds(summary)
    assert [record["text"] for record in summary["notes"]] == summary["warnings"]


def test_calibrate_gives_a_record_for_an_edited_file_too():
    scenario = study({"observed.file": "observed.csv"}, observed="line,boardings\n1,40\n")
    fleetline.calibrate(scenario, out="fitted")
    with Path("fitted/calibration.csv").open("a") as table:
        table.write("edited\n")
    summary = fleetline.calibrate(scenario, out="fitted").summary
    assert kinds(summary)[-1] == "edited-file-kept"
    assert [record["text"] for record in summary["notes"]] == summary["warnings"]


def test_a_change_that_cannot_be_made_has_its_reason_apart_from_its_location():
    with pytest.raises(ChangeError) as caught:
        study({"changes": [{"remove_line": "9"}]})
    (reason,) = caught.value.reasons
    assert caught.value.problems == (f"scenario.toml: [[changes]], entry 1: {reason}",)


@pytest.mark.parametrize(
    ("boardings", "said"),
    [(0.3, "is under 1 boarding"), (1.2, "is 1 boarding"), (11, "are 11 boardings")],
)
def test_a_verb_agrees_with_its_number(boardings, said):
    assert there_are(boardings, "boarding") == f"There {said}"
