"""Results that would mislead say so."""

import pytest

import fleetline
from tests.support.feeds import demand
from tests.support.studies import noted, run, study, write

LONG_LINE = "line,pattern,stop,minutes\n" + "".join(
    f"1,out,{stop},{5 * bool(i)}\n" for i, stop in enumerate("ABCDEF")
)


@pytest.mark.parametrize("crowding", ["none", "bpr", "queue"])
@pytest.mark.parametrize(("walkers", "told"), [(11, True), (9, False)])
def test_it_is_told_when_most_trips_only_walk_however_often_the_others_change(
    crowding, walkers, told
):
    scenario = study(
        {"assignment.crowding": crowding},
        lines="line,headway_min\n1,10\n2,10\n",
        line_stops="line,pattern,stop,minutes\n1,p,A,0\n1,p,B,5\n2,p,B,0\n2,p,C,5\n",
        walks="from,to,minutes\nB,C,20\nC,B,3\n",
        **demand("A,C,10", f"C,B,{walkers}"),
    )
    assert bool(noted(fleetline.evaluate(scenario), "most-only-walk", walking=walkers)) == told


def test_stops_far_along_a_line_with_no_demand_are_named():
    short = fleetline.evaluate(study(line_stops=LONG_LINE, **demand("A,C,10")))
    assert noted(short, "line-ends-without-demand", stretches=(("1", "D", "F"),))
    assert not fleetline.evaluate(study(line_stops=LONG_LINE, **demand("A,E,10"))).summary[
        "warnings"
    ]


def test_with_no_demand_plan_recommends_nothing():
    result = fleetline.plan(study(**demand()))
    assert result.lines.select("vehicles", "headway_min").rows() == [(6, 10)]
    assert result.summary["status"]["reason"] == "no-demand"
    assert fleetline.frontier(study(**demand())).summary["enough"] is None
    for lines in ("line,headway_min\n1,10\n", "line\n1\n"):
        shown = run("plan", write({"fleet.vehicles": 9}, lines=lines, **demand())).stdout
        assert "nothing can be judged or recommended" in shown
        assert not any(words in shown for words in ("Run ", "Keep ", "Take ", "Nobody is left"))
