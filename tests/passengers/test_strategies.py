import polars as pl
import pytest

import fleetline
from benchmarks.generated import tangle
from tests.support.program_l1 import solve_l1
from tests.support.studies import flows, noted, study

HEADER = "line,pattern,stop,minutes\n"


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(16))
def test_the_kernel_solves_program_l1(seed):
    generated = tangle(seed, stops=8 + 2 * seed, lines=3 + seed // 2, loops=seed % 2)
    wait_factor, penalty = (0.5, 1.0)[seed % 3 == 0], (0, 2, 5)[seed % 3]
    terms = {"assignment.wait_factor": wait_factor, "assignment.boarding_penalty_min": penalty}
    result = fleetline.evaluate(generated.scenario(terms | {"period.end": "09:00"}))

    minutes, unreachable, expected = solve_l1(generated.tables, "08:00", wait_factor, penalty)
    assert result.summary["perceived_minutes"] == pytest.approx(minutes, rel=1e-9)
    assert result.summary["unreachable"] == pytest.approx(unreachable)
    position = pl.int_range(pl.len()).over("line", "pattern")
    rows = result.segments.select("line", "pattern", position, "flow_per_hour").iter_rows()
    assert {tuple(key): flow for *key, flow in rows} == pytest.approx(expected, abs=1e-6)


def test_attractive_lines_share_passengers_by_frequency_and_time_splits_by_kind():
    summary = (
        result := fleetline.evaluate(
            study(
                {"assignment.boarding_penalty_min": 3},
                lines="line,headway_min\nfast,20\nslow,10\nnever,5\n",
                line_stops=HEADER
                + "fast,1,A,0\nfast,1,B,10\nslow,1,A,0\nslow,1,B,13\nnever,1,A,0\nnever,1,B,40\n",
                walks="from,to,minutes\nB,Home,4\n",
                demand="origin,destination,trips\nA,Home,30\n",
            )
        )
    ).summary
    assert flows(result) == pytest.approx({"fast A B": 10, "slow A B": 20, "never A B": 0})
    parts = [summary[f"{kind}_minutes"] for kind in ("wait", "ride", "walk", "perceived")]
    assert parts == pytest.approx([100, 360, 120, 100 + 360 + 120 + 90])


def test_on_a_tie_a_passenger_stays_on_board():
    result = fleetline.evaluate(
        study(walks="from,to,minutes\nB,C,5\n", demand="origin,destination,trips\nA,C,30\n")
    )
    assert flows(result)["1 B C"] == pytest.approx(30)


def test_walks_and_rides_of_no_minutes_close_no_circle():
    summary = fleetline.evaluate(
        study(
            line_stops=HEADER + "1,p,A,0\n1,p,A2,0\n1,p,B,7\n1,q,A2,0\n1,q,A,0\n",
            walks="from,to,minutes\nA,A2,0\nA2,A,0\nB,B2,0\nB2,B,0\nX,Y,0\nY,X,0\n",
            demand="origin,destination,trips\nA,B2,10\nX,B,4\n",
        )
    ).summary
    assert (summary["boardings"], summary["unreachable"]) == pytest.approx((10, 4))
    assert summary["perceived_minutes"] == pytest.approx(10 * (5 + 7))


def test_trips_with_no_path_are_counted_and_add_no_minutes():
    result = fleetline.evaluate(study(demand="origin,destination,trips\nC,A,8\n"))
    assert [result.summary[key] for key in ("trips", "unreachable", "perceived_minutes")] == [
        8,
        8,
        0,
    ]
    assert noted(result, "no-path", trips=8)


def test_with_a_wait_factor_of_zero_everyone_still_arrives():
    summary = fleetline.evaluate(study({"assignment.wait_factor": 0})).summary
    assert (summary["wait_minutes"], summary["ride_minutes"]) == pytest.approx(
        (0, 30 * 15 + 12.5 * 5)
    )


LOOP = HEADER + "1,p,A,0\n1,p,B,4\n1,p,C,5\n1,p,A,6\n"


def test_on_a_loop_passengers_ride_through_the_terminus():
    result = fleetline.evaluate(study(line_stops=LOOP, demand="origin,destination,trips\nC,B,10\n"))
    assert result.legs.select("from", "to", "trips").rows() == [("C", "B", 10)]
    assert flows(result) == {"1 A B": 10, "1 B C": 0, "1 C A": 10}


def test_a_loop_can_be_told_to_empty_at_its_terminus():
    line_stops = LOOP.replace("minutes\n", "minutes,loop\n").replace("A,0", "A,0,no")
    scenario = study(line_stops=line_stops, demand="origin,destination,trips\nC,B,10\n")
    assert fleetline.evaluate(scenario).summary["boardings"] == 20


def test_nobody_boards_or_alights_where_that_is_not_allowed():
    line_stops = "line,pattern,stop,minutes,pickup,drop_off\n1,p,A,0\n1,p,B,4,no,no\n1,p,C,5\n"
    scenario = study(
        line_stops=line_stops, demand="origin,destination,trips\nA,B,1\nB,C,2\nA,C,4\n"
    )
    assert fleetline.evaluate(scenario).summary["unreachable"] == 3


def test_each_group_keeps_its_own_trips():
    groups = [{"name": "adult", "share": 0.75}, {"name": "child", "share": 0.25}]
    demand = "origin,destination,group,trips\nA,B,child,5\nB,C,adult,7\nA,C,,8\n"
    legs = fleetline.evaluate(study({"groups": groups}, demand=demand)).legs
    assert legs.select("from", "to", "group", "trips").rows() == [
        ("A", "B", "child", 5),
        ("A", "C", "adult", 6),
        ("A", "C", "child", 2),
        ("B", "C", "adult", 7),
    ]
