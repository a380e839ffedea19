"""The parts of the benchmarks on residents, and on the riders of a real change of timetable."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import linregress

import fleetline
from benchmarks.cities import DATA, city
from benchmarks.measure import in_own_process, row, seconds
from fleetline.api.following import Follower, _journeys
from fleetline.api.loading import with_timetable
from fleetline.model.progress import silent
from fleetline.model.study import Study
from fleetline.passengers.strategies.paths import routings
from fleetline.planning.solve import evaluate_plans
from fleetline.planning.strategies_compared import Strategies

GROUPS = ["minority", "low_income"]
LEAST_JOURNEYS = 10  # The growth of a pair with fewer in a day is mostly noise.


def _evaluate_and_write(scenario, settings, **options):
    with tempfile.TemporaryDirectory() as out:
        fleetline.evaluate(fleetline.load(scenario, settings), **options).write(out)


def people_time():
    """Santa Cruz's proposal evaluated and written, with its residents and without"""
    folder = DATA / "santa-cruz"
    evaluate = partial(_evaluate_and_write, folder, timetable=folder / "proposal.zip")
    with tempfile.TemporaryDirectory() as name:
        # The census file has no jobs, so each area is given a synthetic job for every resident.
        with_jobs = Path(name, "people.csv")
        areas = pl.read_csv(folder / "people.csv", infer_schema=False)
        areas.with_columns(jobs="population").write_csv(with_jobs)
        files = ("people.csv", str(with_jobs))
        settings = [{}, *({"people.file": file, "people.groups": GROUPS} for file in files)]
        works = [partial(evaluate, each) for each in settings]
        works[-1]()
        without, *times = seconds(*works, repeats=3)
    for label, taken in zip(("residents", "and synthetic jobs"), times, strict=True):
        row(label, f"{taken / without:.2f}x ({taken:.1f} against {without:.1f} s)")


def _timed(scenario, settings):
    start = time.perf_counter()
    fleetline.evaluate(fleetline.load(scenario, settings))
    return time.perf_counter() - start


def people_memory():
    """Singapore from 06:00 to 23:00, with 5,000 synthetic areas that all have jobs, and without"""
    places, rng = city("singapore").network.places, np.random.default_rng(0)
    near = rng.integers(len(places), size=5_000)
    lat, lon = (at[near] + rng.uniform(-0.003, 0.003, len(near)) for at in (places.lat, places.lon))
    areas = {"lat": lat, "lon": lon, "population": 1_000, "jobs": rng.integers(1, 900, len(near))}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pl.DataFrame(areas).write_csv(folder / "people.csv")
        ends = (places.id[stop] for stop in city("singapore").network.patterns[0].stops[[0, 1]])
        (folder / "demand.csv").write_text(f"origin,destination,trips\n{','.join(ends)},100\n")
        (folder / "scenario.toml").write_text("")
        settings = {
            "network.gtfs": str(DATA / "feeds" / "singapore-bus.zip"),
            "period": {"start": "06:00", "end": "23:00"},
            "demand.file": "demand.csv",
            "fleet.capacity": 100,
        }
        for label, more in (("without", {}), ("with", {"people.file": "people.csv"})):
            taken, memory = in_own_process(_timed, folder, settings | more)
            row(label, f"{taken:.0f} s", f"{memory:.2f} GB")


def _predicted_growth(settings):
    """Return each pair's minutes before over its minutes after, perceived and followed. That is its
    growth at an elasticity of -1."""
    folder = DATA / "bart-2023"
    today = Study.of(fleetline.load(folder, settings))
    study = with_timetable(today, folder / "after.zip", "2026-04-15")
    follower = Follower(study, silent, compared=True)
    (solution,) = evaluate_plans(study, [], followed_today=follower.counted_today).by_period
    scenario, places = solution.outcome.scenario, solution.outcome.scenario.network.places
    ids = np.where(places.has_parent, places.station, places.id).tolist()
    followed = follower.today, follower.follow_plan([solution])[0]
    journeys = [_journeys(each, scenario, 0) for each in followed]
    rows = []
    for number, time_slice in enumerate(scenario.demand.slices):
        trips, part = time_slice.trips, time_slice.part
        columns = {end: [ids[i] for i in getattr(trips, end)] for end in ("origin", "destination")}
        services = zip(("was", "now"), (solution.today, solution.outcome), journeys, strict=True)
        for when, outcome, timed in services:
            routing = routings(outcome.scenario, outcome.plan, [part])[part]
            columns[f"perceived {when}"] = Strategies(
                routing, outcome.flows[number], trips, 1
            ).minutes
            columns[f"followed {when}"] = timed[trips].minutes
        rows.append(pl.DataFrame(columns))
    by_pair = pl.concat(rows).group_by("origin", "destination").mean()
    growth = {by: pl.col(f"{by} was") / pl.col(f"{by} now") for by in ("perceived", "followed")}
    return by_pair.select("origin", "destination", **growth)


def bart_riders():
    """BART's change of 2023: the slope of observed on predicted growth by pair, both in logs"""
    observed = pl.read_csv(DATA / "bart-2023" / "observed.csv")
    observed = observed.filter(pl.min_horizontal("spring_2023", "spring_2024") >= LEAST_JOURNEYS)
    for weight, kinds in ((1, ("followed", "perceived")), (2, ("perceived",))):
        growth = _predicted_growth(
            {"assignment.wait_weight": weight, "assignment.walk_weight": weight}
        )
        pairs = observed.join(growth, ["origin", "destination"])
        for kind in kinds:
            known = pairs.filter(pl.col(kind).is_finite() & (pl.col(kind) > 0))
            fit = linregress(known[kind].log(), (known["spring_2024"] / known["spring_2023"]).log())
            row(
                f"{kind}, waits weigh {weight}",
                f"{len(known):,} pairs",
                f"{fit.slope:.2f} ± {fit.stderr:.2f}",
                f"R² {fit.rvalue**2:.2f}",
            )
