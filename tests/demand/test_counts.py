"""Door counts as agencies have them."""

import numpy as np
import polars as pl
import pytest

import fleetline
from benchmarks.generated import corridor
from tests.support.feeds import FREQUENCIES, clock, every, service, trip
from tests.support.studies import flows, noted, study, trips

RIDE = "trip_id,stop_id,stop_sequence,boardings,alightings,service_date,service_departure_time\n"
TWO_HOURS = {"period.start": "07:00"}
PARALLEL = {
    "lines": "line,headway_min,round_trip_min\n1,10,60\n2,10,60\n",
    "line_stops": "line,pattern,stop,minutes\n"
    + "".join(f"{n},out,A,0\n{n},out,B,10\n{n},out,C,10\n" for n in "12"),
}


def counts(start, riders, date="20250304", name=None, stops="ABC"):
    """All ride from the first stop to the last."""
    name, last = name or f"R{stops}{start}week", len(stops) - 1
    return "".join(
        f"{name},{stop},{i},{riders * (i == 0)},{riders * (i == last)},{date},"
        f"{clock((start + 5 * i) % 1440)}\n"
        for i, stop in enumerate(stops)
    )


def sampled(*rows, settings=None, more=()):
    return service(
        *every(20, "ABC"), *more, settings=settings, tables={"demand": RIDE + "".join(rows)}
    )


@pytest.mark.slow
def test_a_sample_is_expanded_slice_by_slice_and_its_coverage_is_told():
    scenario = sampled(counts(420, 10), counts(480, 30), counts(500, 50), settings=TWO_HOURS)
    assert trips(scenario) == {(0, "A", "C"): 30, (1, "A", "C"): 120}
    assert noted(scenario, "counts-expanded", seen=3, ran=6)


@pytest.mark.slow
def test_trips_that_were_counted_on_different_days_make_one_day():
    rows = counts(480, 10), counts(480, 20, "20250305"), counts(500, 45, "20250306")
    for settings in ({}, {"demand.mean": True}):
        assert trips(sampled(*rows, settings=settings)) == {(0, "A", "C"): 3 * (15 + 45) / 2}
    one = sampled(*rows, settings={"demand.date": "2025-03-05"})
    assert (one.demand.trips, one.demand.left_out.other_dates) == pytest.approx((60, 55))
    each = sampled(*rows, settings={"demand.dates": ["2025-03-04", "2025-03-06"]})
    assert trips(each) == {(0, "A", "C"): 30, (1, "A", "C"): 135}


@pytest.mark.slow
def test_counts_on_a_trip_of_another_days_service_are_left_out_and_told():
    scenario = sampled(counts(480, 10), counts(485, 99, name="saturday"))
    assert (scenario.demand.trips, scenario.demand.left_out.other_dates) == pytest.approx((30, 99))
    assert noted(scenario, "counted-trips-not-run", example="saturday")


def test_a_direction_with_no_counts_is_named():
    scenario = sampled(counts(480, 10), more=every(20, "CBA"))
    assert noted(scenario, "directions-uncounted", lines=("R",))


@pytest.mark.slow
def test_counts_from_outside_the_period_stand_in_only_with_a_warning():
    scenario = sampled(counts(360, 4))
    assert scenario.demand.trips == pytest.approx(12)
    assert noted(scenario, "counts-from-outside-period")


@pytest.mark.slow
@pytest.mark.parametrize("shuffled", [False, True])
def test_each_departure_of_a_repeated_trip_is_its_own(shuffled):
    rows = "".join(counts(start, n, name="t") for start, n in ((420, 1), (480, 10), (486, 30)))
    rows = "".join(sorted(rows.splitlines(True), reverse=True)) if shuffled else rows
    windows = FREQUENCIES + "t,06:00:00,12:00:00,360\n"
    scenario = service(
        trip("ABC", 360, id="t"), frequencies=windows, tables={"demand": RIDE + rows}
    )
    assert scenario.demand.trips == pytest.approx(10 * 20)


@pytest.mark.slow
def test_a_trip_that_passes_midnight_is_counted_then():
    late = {"period.start": "23:30", "period.end": "24:30"}
    rows = RIDE + counts(1435, 8)
    assert service(
        trip("ABC", 1435), settings=late, tables={"demand": rows}
    ).demand.trips == pytest.approx(8)
    noon = {"period.start": "11:30", "period.end": "12:30"}
    assert not study(noon, demand=rows).demand.trips


def test_boardings_alone_ride_on_and_near_stops_draw_more():
    scenario = study(demand="line,stop,boardings\n1,A,30\n")
    found = trips(scenario).expected
    assert sum(found.values()) == pytest.approx(30)
    assert found[0, "A", "B"] / found[0, "A", "C"] == pytest.approx(np.exp(5 / 12.5))
    assert noted(scenario, "alightings-guessed")


@pytest.mark.parametrize(
    ("rows", "through"), [("A,9,0 B,0,9 C,0,9 D,9,0", 9), ("A,9,9 B,9,0 C,0,9 D,0,0", 0)]
)
def test_no_more_ride_through_a_loops_terminus_than_the_counts_ask_for(rows, through):
    loop = "line,pattern,stop,minutes\n1,o,A,0\n" + "".join(f"1,o,{s},5\n" for s in "BCDA")
    demand = "line,stop,boardings,alightings\n" + "".join(f"1,{row}\n" for row in rows.split())
    assert flows(fleetline.evaluate(study(line_stops=loop, demand=demand)))[
        "1 A B"
    ] == pytest.approx(9 + through, abs=0.05)


@pytest.mark.many_cases
@pytest.mark.parametrize("crowding", ["none", "bpr", "queue"])
def test_counts_load_their_own_line_beside_a_parallel_one(crowding):
    demand = "line,stop,boardings,alightings\n1,A,90,0\n1,C,0,90\n2,A,10,0\n2,C,0,10\n"
    result = fleetline.evaluate(study({"assignment.crowding": crowding}, **PARALLEL, demand=demand))
    assert flows(result) == pytest.approx(
        {"1 A B": 90, "1 B C": 90, "2 A B": 10, "2 B C": 10}, rel=1e-3
    )
    assert noted(result, "counted-trips-captive")
    if crowding == "none":  # 20 take either line, and 80 wait for the first.
        assert result.summary["wait_minutes"] == pytest.approx(20 * 2.5 + 80 * 5)


def test_those_whom_the_model_would_send_as_they_were_counted_respond_to_a_plan():
    demand = "line,stop,boardings,alightings\n1,A,50,0\n1,C,0,50\n2,A,50,0\n2,C,0,50\n"
    plan = pl.DataFrame({"line": ["1", "2"], "headway_min": [5, 20]})
    assert flows(fleetline.evaluate(study(**PARALLEL, demand=demand), plan))[
        "1 A B"
    ] == pytest.approx(80)


@pytest.mark.many_cases
@pytest.mark.parametrize("crowding", ["none", "bpr"])
@pytest.mark.parametrize("seed", range(4))
def test_every_count_that_went_in_comes_out(seed, crowding):
    generated, rng = corridor(seed), np.random.default_rng(seed)
    calls = generated.tables["line_stops"].select("line", "pattern", "stop")
    calls = calls.with_columns(note=pl.int_range(pl.len()).over("line", "pattern"))
    place = pl.col("note")
    calls = calls.with_columns(
        boardings=pl.Series(rng.uniform(5, 80, len(calls)))
        * (place < place.max().over("line", "pattern")),
        alightings=place * 10.0,
    )
    legs = fleetline.evaluate(
        generated.with_tables(demand=calls).scenario(
            {"assignment.crowding": crowding, "assignment.gap": 1e-7}
        )
    ).legs
    made = legs.group_by("line", "pattern", stop="from").agg(pl.sum("trips"))
    both = calls.join(made, ["line", "pattern", "stop"], "left").fill_null(0)
    assert both["trips"].to_numpy() == pytest.approx(both["boardings"].to_numpy(), rel=0.01)


@pytest.mark.many_cases
@pytest.mark.parametrize(("direction", "doubts"), [("out", 0), ("back", 1)])
def test_counts_whose_direction_is_the_wrong_way_round_are_doubted(direction, doubts):
    rows = [f"1,{direction},{row}" for row in ("A,30,0", "B,10,5", "C,0,35")]
    ways = ("out", "ABC"), ("back", "CBA")
    calls = [f"1,{way},{stop},{5 * bool(i)}" for way, stops in ways for i, stop in enumerate(stops)]
    scenario = study(
        lines="line,headway_min\n1,10\n",
        line_stops="\n".join(["line,pattern,stop,minutes", *calls]),
        demand="\n".join(["line,pattern,stop,boardings,alightings", *rows]),
    )
    assert (
        sum(doubt.kind == "alightings-do-not-fit" for doubt in scenario.likely_mistakes) == doubts
    )
