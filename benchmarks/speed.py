"""`make bench`, or `python -m benchmarks.speed PART...`. Answers are checked before times count."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import polars as pl

import fleetline
from benchmarks.blocking import blocking_growth
from benchmarks.cities import DATA, city, feed_scenario, with_settings
from benchmarks.estimation import city_from_totals
from benchmarks.following import against_sumo, following, following_growth
from benchmarks.frank_wolfe import frank_wolfe
from benchmarks.generated import separate_lines
from benchmarks.live import large_map, live_clicks, live_edits
from benchmarks.measure import in_own_process, row, run, seconds
from benchmarks.people import people_memory, people_time
from benchmarks.printed_u2 import solve_printed
from benchmarks.router import against_cafein
from benchmarks.routes import hidden_stretches
from benchmarks.spread import spread_time
from benchmarks.timetables import bart_timetables, large_timetable_plans, timetable_plans
from fleetline.model.progress import silent
from fleetline.passengers.strategies.assigner import Assigner
from fleetline.planning.counting import joint_plan_of
from fleetline.planning.estimates import estimate_costs
from fleetline.planning.evaluator import Evaluator
from fleetline.planning.planner import Planner
from fleetline.planning.stopping import StopCondition

PLAIN = {"assignment.crowding": "none", "run.threads": 1}
SIX_GROUPS = [
    {"name": str(i), "base_fare": base, "fare_per_km": per_km, "share": share}
    for i, (base, per_km, share) in enumerate(
        [
            (0.98, 0.202, 0.15),
            (0.98, 0.202, 0.24),
            (0.33, 0.069, 0.445),
            (0.33, 0.069, 0.012),
            (1.1, 0, 0.115),
            (0.78, 0.162, 0.038),
        ]
    )
]


@cache
def untied(name):
    """Running times nudged by up to 0.1%, since the two programs break exact ties differently.

    The peer takes a vehicle that calls twice for two, so only its last call is left open to board.
    It knows no dwells and no stations, so those are taken out. It assigns one slice under the
    period's mean service, so every slice is made that one.
    """
    scenario, rng = city(name), np.random.default_rng(0)

    def nudged(item):
        return replace(
            item, minutes=(item.minutes + 1e-3) * rng.uniform(1, 1.001, len(item.minutes))
        )

    def boarded_once(pattern):
        stops = pattern.stops[:-1].tolist()
        last = [stop not in stops[i + 1 :] for i, stop in enumerate(stops)]
        pickup = pattern.pickup & np.array([*last, True])
        return replace(pattern, pickup=pickup, coupled=(), dwell_min=0 * pattern.dwell_min)

    network = scenario.network
    patterns = tuple(boarded_once(nudged(pattern)) for pattern in network.patterns)
    places = replace(network.places, station=network.places.id)
    network = replace(network, places=places, patterns=patterns, walks=nudged(network.walks))
    trips = scenario.demand.slices[0].trips
    slices = tuple(replace(each, trips=trips, part=None) for each in scenario.demand.slices)
    return replace(scenario, network=network, demand=replace(scenario.demand, slices=slices))


def whole_evaluation(scenario):
    result = fleetline.evaluate(scenario)
    return result.summary, result.lines, result.segments, result.legs


def passes():
    """one uncrowded pass with legs, and a whole evaluation, beside AequilibraE's bare pass"""
    from benchmarks.hyperpaths import Hyperpaths

    row("Network", "Flows differ by", "AequilibraE", "Pass", "Evaluate", "Two threads")
    for name, repeats in (("winnipeg", 15), ("shenzhen", 9), ("singapore", 2)):
        scenario = with_settings(untied(name), PLAIN)
        one, two = (Assigner(with_settings(scenario, {"run.threads": n})) for n in (1, 2))
        peer, plan = Hyperpaths(scenario), scenario.given_plan
        flows = one.assign(plan)[0][0]
        assert (two.assign(plan)[0][0].legs.per_hour == flows.legs.per_hour).all()
        whole_evaluation(scenario)
        theirs, ours, whole = seconds(
            peer.assign,
            partial(one.assign, plan),
            partial(whole_evaluation, scenario),
            repeats=repeats,
        )
        error = np.abs(peer.segment_flows() - flows.segment).max() / flows.segment.max()
        assert error < 1e-5, error
        single, double = seconds(
            partial(one.assign, plan), partial(two.assign, plan), repeats=3 * repeats
        )
        ratios = (f"{a / b:.2f}x" for a, b in ((theirs, ours), (theirs, whole), (single, double)))
        row(name, f"{error:.0e}", f"{theirs:.3f} s", *ratios)


def equilibrium():
    """strategy passes on Winnipeg, cold beside Frank-Wolfe, and warm after moving one vehicle"""
    scenario = city("winnipeg")
    evaluate = Evaluator(scenario)
    cold = evaluate(scenario.given_plan, 1e-6)[0].flows[0]
    count, gap, minutes = frank_wolfe(scenario, 1e-6, most_passes=1_000)
    assert abs(minutes / cold.perceived_minutes - 1) < 1e-3
    row("Cold to 1e-6", f"{cold.passes} passes", f"Frank-Wolfe: {gap:.1e} after {count}")

    options = Planner(joint_plan_of([scenario]), [0], silent, StopCondition()).options
    choice, rng = options.nearest(scenario.given_plan), np.random.default_rng(0)
    movable = np.flatnonzero(
        (choice > options.line_start[:-1]) & (choice < options.line_start[1:] - 1)
    )
    for gap in (1e-4, 1e-6):
        start, counts, times = evaluate(options.plan(choice), gap)[1], [], []
        for _ in range(20):
            moved = choice.copy()
            moved[rng.choice(movable, 2, replace=False)] += (1, -1)
            works = [partial(evaluate, options.plan(moved), gap, s) for s in (start, None)]
            warm, cold = (work()[0].flows[0] for work in works)
            assert abs(warm.perceived_minutes / cold.perceived_minutes - 1) < 20 * gap
            counts.append((warm.passes, cold.passes))
            times.append(seconds(*works))
        (warm, cold), (warm_s, cold_s) = np.mean(counts, axis=0), np.mean(times, axis=0)
        row(
            f"Warm to {gap:g}",
            f"{warm:.1f} of {cold:.1f} passes: {warm / cold:.2f}",
            f"time: {warm_s / cold_s:.2f}",
        )


def upper_level():
    """6 lines of 60 stops, 6 groups, 2 hours, `revenue`, beside SCIP on U2 as printed"""
    for seed in range(2):
        generated = separate_lines(seed, lines=6, stops=60, spare=4, trips=0.2)
        generated = replace(generated, settings=generated.settings | {"groups": SIX_GROUPS})
        evaluate = Evaluator(generated.scenario({"planning.boarding": "revenue", "run.threads": 1}))
        outcome = evaluate(evaluate.scenario.given_plan)[0]

        def ours(evaluate=evaluate, outcome=outcome):
            planner = Planner(joint_plan_of([evaluate.scenario]), [0], silent, StopCondition())
            costs = estimate_costs(outcome, planner.options)
            return costs[planner.allocate(costs)].sum()

        low, high, theirs = solve_printed(generated)
        assert low * (1 - 1e-4) <= ours() <= high * (1 + 1e-4), (low, ours(), high)
        (time,) = seconds(ours, repeats=3)
        ended = "optimal" if high - low <= 1e-6 * high else "not finished"
        row(f"cost {ours():.3f}", f"SCIP: {theirs:.1f} s, {ended}", f"{theirs / time:.0f}x")


def _plan_singapore():
    scenario = city(
        "singapore", {"planning.method": "alternate", "assignment.gap": 1e-3, "run.threads": 2}
    )
    fleetline.plan(city("bart", {"planning.method": "alternate"}))  # Loads the compiled kernels.
    summaries = []

    def plan():
        result = fleetline.plan(scenario)
        summaries.append(
            (result.summary, len(result.lines), len(result.segments), len(result.legs))
        )

    return seconds(plan)[0], summaries[0]


def whole_city():
    """a crowded `alternate` plan of Singapore, beside one AequilibraE pass; two threads each"""
    from benchmarks.hyperpaths import Hyperpaths

    (ours, (summary, lines, *_)), memory = in_own_process(_plan_singapore)
    assert summary["gap"] <= 1e-3
    (theirs,) = seconds(partial(Hyperpaths(city("singapore")).assign, threads=2))
    rounds = summary["status"]["evaluations"]
    row(
        f"{lines} lines",
        f"{rounds} rounds",
        f"{ours:.0f} s",
        f"{ours / theirs:.2f} passes",
        f"{memory:.1f} GB",
    )


def _scaled(what, times):
    settings = {"assignment.gap": 1e-3, "run.threads": 1}
    if what == "pairs":
        scenario = feed_scenario("singapore-bus", 100_000 * times, 250_000, settings)
    else:
        scenario = _shenzhen_times(what, times, settings)
    whole_evaluation(city("bart"))
    return seconds(partial(whole_evaluation, scenario), repeats=3)[0]


def _shenzhen_times(what, times, settings):
    """With as many different slices; or as many copies of each line, each that much rarer."""
    rng = np.random.default_rng(0)
    tables = {
        n: pl.read_csv(DATA / "shenzhen" / f"{n}.csv") for n in ("lines", "line_stops", "demand")
    }

    def copies(name, *changes):
        def one(i):
            noise = pl.Series(rng.uniform(0.9, 1.1, len(tables[name])))
            return tables[name].with_columns(change(i, noise) for change in changes)

        tables[name] = pl.concat(one(i) for i in range(times))

    if what == "slices":
        copies(
            "demand", lambda i, _: pl.lit(7 + i).alias("time"), lambda _, n: pl.col("trips") * n / 2
        )
    else:
        renamed = lambda i, _: pl.col("line") + f"/{i}"  # noqa: E731
        copies("lines", renamed, lambda *_: pl.col("headway_min") * times)
        copies("line_stops", renamed, lambda _, noise: pl.col("minutes") * noise)
    period = {"start": "07:00", "end": f"{7 + (times if what == 'slices' else 2)}:00"}
    return fleetline.from_frames(settings | {"period": period, "fleet.capacity": 80}, **tables)


def growth():
    """a crowded evaluation with its tables, at 1 and 10 times the job; one thread"""
    row("Ten times the", "Time", "Peak memory")
    for what in ("pairs", "slices", "lines"):
        (small, little), (large, much) = (in_own_process(_scaled, what, times) for times in (1, 10))
        row(
            what,
            f"{large / small:.1f}x ({small:.1f} to {large:.1f} s)",
            f"{much / little:.1f}x ({little:.2f} to {much:.2f} GB)",
        )


if __name__ == "__main__":
    assigning = [passes, equilibrium, upper_level, whole_city, growth, city_from_totals]
    timetables = [following, following_growth, against_sumo, against_cafein, bart_timetables]
    timetables += [timetable_plans, large_timetable_plans]
    timetables += [people_time, people_memory, hidden_stretches]
    run(
        [
            *assigning,
            *timetables,
            blocking_growth,
            spread_time,
            live_edits,
            live_clicks,
            large_map,
        ]
    )
