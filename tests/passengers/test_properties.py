"""What holds on every network."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import fleetline
from benchmarks.generated import tangle
from fleetline.passengers.strategies import thread_pool

pytestmark = pytest.mark.slow

SEEDS = st.integers(0, 10_000)
CROWDING = st.sampled_from(["none", "bpr", "conical", "bpr-integral", "queue"])
RULES = st.sampled_from(["first-come", "proportional", "revenue"])
QUICK = {"assignment.max_passes": 40}


@given(SEEDS, CROWDING)
def test_at_every_stop_all_who_come_go_on(seed, crowding):
    generated = tangle(seed, loops=True)
    ring = [(f"S{i}", f"S{(i + 1) % 12}") for i in range(12)]
    rows = [
        ("ring", "p", stop, 9.0 * (i > 0), 1.0, 1.0)
        for i, stop in enumerate([a for a, _ in ring] + ["S0"])
    ]
    tables = generated.tables
    connected = generated.with_tables(
        walks=None,
        lines=pl.concat(
            [
                tables["lines"],
                pl.DataFrame([("ring", 30.0, 120.0)], tables["lines"].schema, orient="row"),
            ]
        ),
        line_stops=pl.concat(
            [tables["line_stops"], pl.DataFrame(rows, tables["line_stops"].schema, orient="row")]
        ),
    )
    result = fleetline.evaluate(connected.scenario(QUICK | {"assignment.crowding": crowding}))

    def net(frame, start, end):
        return [
            frame.filter(pl.col(start) == stop)["trips"].sum()
            - frame.filter(pl.col(end) == stop)["trips"].sum()
            for stop, _ in ring
        ]

    assert result.summary["unreachable"] == 0
    assert result.summary["trips"] == pytest.approx(tables["demand"]["trips"].sum())
    assert net(result.legs, "from", "to") == pytest.approx(
        net(tables["demand"], "origin", "destination"), abs=1e-7
    )
    assert result.legs["trips"].sum() == pytest.approx(result.summary["boardings"])


@given(SEEDS, RULES)
def test_no_carried_load_passes_the_limit(seed, rule):
    result = fleetline.evaluate(
        tangle(seed, loops=True).scenario({"planning.boarding": rule, "demand.scale": 3})
    )
    assert result.segments["load_carried"].max() <= 15 + 1e-6
    assert result.segments["load_wanted"].max() > 15
    assert (result.legs["unserved"] <= result.legs["trips"] + 1e-9).all()
    for table in (result.legs, result.segments, result.lines):
        assert table["unserved"].sum() == pytest.approx(result.summary["unserved"])


@settings(max_examples=10)
@given(SEEDS, CROWDING)
def test_the_order_of_rows_changes_nothing(seed, crowding):
    generated = tangle(seed)
    whole_minutes = generated.with_tables(  # so that there are ties to break
        **{
            name: generated.tables[name].with_columns(pl.col("minutes").round())
            for name in ("line_stops", "walks")
        }
    )
    tables = whole_minutes.tables
    shuffled = whole_minutes.with_tables(
        line_stops=pl.concat(tables["line_stops"].partition_by("line", "pattern")[::-1]),
        **{
            n: tables[n].sample(fraction=1, shuffle=True, seed=seed)
            for n in ("lines", "walks", "demand")
        },
    )
    terms = QUICK | {"assignment.crowding": crowding, "planning.max_evaluations": 10}
    first, second = (fleetline.plan(tables.scenario(terms)) for tables in (whole_minutes, shuffled))
    assert first.summary == second.summary
    assert_frame_equal(first.legs, second.legs, check_exact=True)


@settings(max_examples=6)
@given(SEEDS, CROWDING)
def test_the_number_of_threads_changes_nothing(monkeypatch, seed, crowding):
    monkeypatch.setattr(thread_pool, "core_count", lambda: 3)
    monkeypatch.setattr(thread_pool, "MIN_SEGMENTS_FOR_THREADS", 0)
    terms = QUICK | {"assignment.crowding": crowding, "fleet.capacity": 8}
    generated = tangle(seed, stops=70, lines=20, loops=True)
    one, three = (
        fleetline.evaluate(generated.scenario(terms | {"run.threads": n})) for n in (1, 3)
    )
    assert one.summary["perceived_minutes"] == three.summary["perceived_minutes"]
    assert_frame_equal(one.legs, three.legs, check_exact=True)
