"""`make bench-plans`, or `python -m benchmarks.quality PART...`: how good the plans are."""

import time

import numpy as np
import polars as pl

import fleetline
from benchmarks.cities import DATA, city
from benchmarks.estimation import calibration, from_totals
from benchmarks.generated import corridor
from benchmarks.measure import row, run
from benchmarks.people import bart_riders
from benchmarks.spread import geneva

RULES = ("first-come", "proportional", "revenue")


def small_network(seed, most_lines=5):
    """Three to five lines. Seeds take turns at the rules, time costs, crowding and a menu."""
    generated = corridor(seed, lines=3 + seed // 6 % (most_lines - 2), spare=4 + seed % 5)
    settings = {"planning.boarding": RULES[seed % 3]}
    if seed % 2:
        settings |= {"costs.passenger_hour": 8, "costs.vehicle": 20 + seed % 7 * 15}
    if seed // 18 % 3 == 1:
        settings |= {"assignment.crowding": "bpr", "assignment.gap": 1e-8}
    if seed % 11 == 0:
        settings |= {"fleet.headways_min": [5, 6, 7.5, 10, 12, 15, 20, 30]}
    return generated, settings


def with_optional_lines(seed):
    """One to three of the lines are optional, and some of those do not run today. No trip needs a
    line's own termini, so that the others can carry it. Five lines would take `exact` an hour."""
    generated, settings = small_network(seed, most_lines=4)
    rng, lines = np.random.default_rng(seed), generated.tables["lines"]
    optional = pl.Series(rng.permutation(len(lines)) <= seed // 3 % 3)
    candidate = optional & pl.Series(rng.random(len(lines)) < 0.3)
    ends = [f"{end}{line[1:]}" for line in lines.filter(optional)["line"] for end in "AB"]
    demand = generated.tables["demand"].filter(
        ~pl.any_horizontal(pl.col("origin", "destination").is_in(ends))
    )
    lines = lines.with_columns(
        optional=optional, headway_min=pl.when(~candidate).then("headway_min")
    )
    return generated.with_tables(lines=lines, demand=demand), settings | {"demand.scale": 2}


def excess_over_exact(seed, network=small_network, must_prove=True):
    """For `search` and `alternate`: the relative cost above the optimum, and the evaluations."""
    generated, settings = network(seed)
    exact, *others = (
        fleetline.plan(generated.scenario(settings | {"planning.method": method})).summary
        for method in ("exact", "search", "alternate")
    )
    assert exact["status"]["reason"] == "optimal"
    if not exact["status"]["proven"]:
        assert not must_prove
        print(f"Seed {seed}: an equilibrium of `exact` stopped short of the gap.")
    return [
        (summary["cost"] / exact["cost"] - 1, summary["status"]["evaluations"])
        for summary in (*others, exact)
    ]


def small_networks():
    """216 synthetic corridors, against the proven optimum"""
    _against_exact(small_network, 216)


def optional_lines():
    """108 such corridors with optional lines, against the proven optimum"""
    _against_exact(with_optional_lines, 108)


def _against_exact(network, count):
    results = np.array([excess_over_exact(n, network, must_prove=False) for n in range(count)])
    assert results[:, :, 0].min() > -1e-6
    row("Method", "Optimal", "Worst excess", "Mean evaluations")
    for name, figures in zip(
        ("search", "alternate", "exact"), results.transpose(1, 2, 0), strict=True
    ):
        optimal = figures[0] <= 1e-6
        row(
            name,
            f"{optimal.sum()} ({optimal.mean():.1%})",
            f"{figures[0].max():.2%}",
            f"{figures[1].mean():.0f}",
        )


TUNNEL = {"ceilings": [{"from": "WOAK", "to": "EMBR", "departures_per_hour": 24}]}


def short_turns():
    """BART's boardings refused on today's trains, with up to two short turns and with none"""
    row("Ceiling", "Without", "With", "Short turns")
    for name, settings in (("None", {}), ("24 an hour", TUNNEL)):
        plain, short = (
            fleetline.plan(city("bart", settings | {"planning.short_turns": n})) for n in (0, 2)
        )
        added = "; ".join(short.lines.drop_nulls("along")["name"])
        row(name, *(f"{result.summary['unserved']:,.0f}" for result in (plain, short)), added)


def _fine(overrides, plan=None):
    return fleetline.evaluate(city("winnipeg", overrides | {"assignment.gap": 1e-6}), plan)


def _planned(overrides, method):
    start = time.perf_counter()
    result = fleetline.plan(city("winnipeg", overrides | {"planning.method": method}))
    return _fine(overrides, result).summary, f"{time.perf_counter() - start:.0f} s"


def _show(name, summary, *more):
    figures = (
        summary["cost"],
        summary["unserved"],
        summary["perceived_minutes"] / 60,
        summary["vehicles"],
    )
    row(name, *(f"{figure:,.0f}" for figure in figures), *more)


def winnipeg_refusals():
    """Winnipeg as it stands; every plan is evaluated at a gap of 1e-6"""
    row("Plan", "Cost", "Refused", "Perceived hours", "Vehicles", "Time")
    _show("today", _fine({}).summary)
    for method in ("alternate", "search"):
        _show(method, *_planned({}, method))


def _by_rule(overrides, weights):
    """Share out the whole fleet in proportion to `weights`; the best of ten reassignments."""
    scenario, tried = city("winnipeg", overrides), []
    lines, fleet = scenario.network.lines, scenario.settings.fleet.vehicles
    fewest = np.ceil([line.round_trip_min / line.max_headway_min - 1e-9 for line in lines])
    most = np.ceil([line.round_trip_min / line.min_headway_min - 1e-9 for line in lines])
    result = _fine(overrides)
    for _ in range(10):
        wanted, vehicles = result.lines.select(weights).to_series().to_numpy(), fewest.copy()
        while vehicles.sum() < fleet:
            vehicles[np.argmax(wanted / (vehicles + 0.5) * (vehicles < most))] += 1
        result = _fine(overrides, result.lines.select("line", vehicles=pl.Series(vehicles)))
        tried.append(result.summary)
    return min(tried, key=lambda summary: summary["cost"])


def winnipeg_time():
    """Winnipeg with passenger_hour = 10, beside the rules of thumb on the same fleet"""
    overrides, round_trip = {"costs.passenger_hour": 10}, pl.col("round_trip_min")
    row("Plan", "Cost", "Refused", "Perceived hours", "Vehicles", "Time")
    _show("today", _fine(overrides).summary)
    _show(
        "max-load rule",
        _by_rule(overrides, pl.col("peak_load") / pl.col("headway_min") * round_trip),
    )
    _show("square-root rule", _by_rule(overrides, (pl.col("boardings") * round_trip).sqrt()))
    for method in ("alternate", "search"):
        _show(method, *_planned(overrides, method))


def bengaluru_days():
    """plans made on 11 and 12 August 2025, judged by boardings refused on later days"""
    file, unseen = DATA / "bengaluru" / "scenario.toml", ["2025-08-13", "2025-08-14", "2025-08-18"]

    def on(dates):
        return fleetline.load(file, {"demand.date": None, "demand.dates": dates})

    row("Planned on", "Vehicles", *unseen, "Mean")
    for dates in (None, ["2025-08-11"], ["2025-08-12"], ["2025-08-11", "2025-08-12"]):
        result = fleetline.evaluate(on(unseen), dates and fleetline.plan(on(dates)))
        refused = (f"{n:,.0f}" for n in (*result.days["unserved"], result.summary["unserved"]))
        row(
            " and ".join(dates or ["today's service"]), result.lines["vehicles"].to_list(), *refused
        )


def bengaluru_weekday():
    """13 August 2025 as a whole day of five periods"""
    edges = {
        "early": (4, 8),
        "morning": (8, 11),
        "midday": (11, 17),
        "evening": (17, 21),
        "late": (21, 24),
    }
    periods = [{"name": name, "start": start, "end": end} for name, (start, end) in edges.items()]
    day = fleetline.plan(fleetline.load(DATA / "bengaluru", {"periods": periods})).summary
    row("Period", "Trips", "Vehicles", "Vehicle-hours", "Refused")
    for name, period in {**day["periods"], "day": day}.items():
        changes = (
            f"{period['today'][k]:,.0f} to {period[k]:,.0f}"
            for k in ("vehicles", "vehicle_hours", "unserved")
        )
        row(name, f"{period['trips']:,.0f}", *changes)


if __name__ == "__main__":
    planning = [small_networks, optional_lines, winnipeg_refusals, winnipeg_time, short_turns]
    run(
        [
            *planning,
            from_totals,
            calibration,
            geneva,
            bengaluru_days,
            bengaluru_weekday,
            bart_riders,
        ]
    )
