"""`make bench-waits`, or `python -m benchmarks.waits PART...`: what users wait for, beside earlier
releases, which are taken from this clone's history."""

import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
import zipfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import polars as pl

import fleetline
from benchmarks.cities import DATA, synthetic_demand
from benchmarks.measure import row, run, seconds

ROOT = Path(__file__).parents[1]
RELEASES = {"0.1.0": "354cf5e", "0.2.0": "dd680c4", "0.3.0": "639d955"}
TIME_COSTS = {"costs.passenger_hour": 10}


class Version:
    """One version's command line, with a store of compiled kernels that starts empty."""

    def __init__(self, source, folder):
        self.out = folder / "results"
        self._env = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(folder)}

    def run(self, *arguments):
        """Returns the seconds taken."""
        command = [sys.executable, "-m", "fleetline", *map(str, arguments), "--quiet"]
        start = time.perf_counter()
        subprocess.run(command, env=self._env, check=True)
        return time.perf_counter() - start

    def plan(self, scenario, settings, *flags):
        sets = [f"--set={key}={value}" for key, value in settings.items()]
        return self.run("plan", scenario, *sets, *flags, "--out", self.out)

    def evaluations(self):
        return json.loads((self.out / "summary.json").read_text())["status"]["evaluations"]


@contextmanager
def versions(release, warm=True):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", RELEASES[release], "src"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        both = {
            release: Version(folder / "src", folder / "old"),
            "now": Version(ROOT / "src", folder / "new"),
        }
        for version in both.values() if warm else ():
            version.run("demo", "--out", version.out)
            version.plan(DATA / "bart", TIME_COSTS | {"planning.method": "alternate"}, "--simulate")
        yield both, folder


def first_demo():
    """`fleetline demo` with nothing compiled, and then again; the best of three, in turns"""
    times = {}
    for _ in range(3):
        with versions("0.2.0", warm=False) as (both, _):
            for name, release in both.items():
                twice = [release.run("demo", "--out", release.out) for _ in range(2)]
                times[name] = list(map(min, zip(twice, times.get(name, twice), strict=True)))
    for work, old, new in zip(("The first demo", "The next"), *times.values(), strict=True):
        _ratio_row(work, old, new)


def _ratio_row(work, old, new, *more):
    row(work, f"{old:.1f} s", f"{new:.1f} s", f"{new / old:.3f}", *more)


def small_cities():
    """`plan --gtfs --simulate` from start to end, beside 0.2.0; the best of two, in turns"""
    with versions("0.2.0") as (both, _):
        for name in ("burlington", "bart", "santa-cruz"):
            flags = "--gtfs", "--simulate"
            plans = (partial(release.plan, DATA / name, {}, *flags) for release in both.values())
            _ratio_row(name, *seconds(*plans, repeats=2))


def timetable_plan():
    """Santa Cruz's cut of a tenth on the timetable, beside 0.3.0's `plan`; the best of three"""
    cut, scenario = {"budget.of_today": 0.9}, DATA / "santa-cruz"
    with versions("0.3.0") as (both, _):
        old = partial(both["0.3.0"].plan, scenario, cut)
        new = partial(both["now"].plan, scenario, cut | {"planning.method": "timetable"})
        times = seconds(old, partial(old, "--simulate"), new, repeats=3)
    peak_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    _ratio_row("santa-cruz", times[0], times[2], f"at most {peak_gb:.1f} GB")
    _ratio_row("against 0.3.0 with --simulate", times[1], times[2])


def from_totals():
    """`evaluate` on Santa Cruz's totals by stop, on one thread, beside 0.2.0; the best of two"""
    scenario = DATA / "santa-cruz" / "from_totals.toml"
    with versions("0.2.0") as (both, _):
        evaluations = (
            partial(release.run, "evaluate", scenario, "--set=run.threads=1", "--out", release.out)
            for release in both.values()
        )
        times = seconds(*evaluations, repeats=2)
        _ratio_row("santa-cruz", *times, *(_misses(release.out) for release in both.values()))


def _misses(results):
    """How far a result's boardings are from Santa Cruz's totals, which go by the stops' codes."""
    folder = DATA / "santa-cruz"
    stops = pl.read_csv(zipfile.ZipFile(folder / "gtfs.zip").read("stops.txt"), infer_schema=False)
    legs, totals = (
        pl.read_csv(file, infer_schema=False)
        for file in (results / "legs.csv", folder / "stop_totals.csv")
    )
    demand = tomllib.loads((folder / "from_totals.toml").read_text())["demand"]
    share = demand["scale"] * sum(demand["shares"])
    wanted = totals.group_by("stop").agg(pl.col("boardings").cast(float).sum() * share)
    code = pl.col("from").replace(stops["stop_id"], stops["stop_code"])
    found = legs.group_by(stop=code).agg(pl.col("trips").cast(float).sum())
    both = wanted.join(found, "stop", how="left")
    missed = (both["trips"].fill_null(0) - both["boardings"]).abs() / both["boardings"].sum()
    boarded = missed.filter(both["trips"] > 0).sum()
    return f"{missed.sum():.2%} off; {boarded:.4%} at the stops where anyone boards"


def _race(both, scenario, settings, gap):
    """Both plans are judged by the present version, at `gap`."""
    row("Version", "Time", "Evaluations", "Cost", "Refused", "Time ratio", "Cost ratio")
    judged, found = fleetline.load(scenario, settings | {"assignment.gap": gap}), []
    for name, release in both.items():
        taken = release.plan(scenario, settings)
        summary = fleetline.evaluate(judged, release.out / "lines.csv").summary
        found.append((taken, summary["cost"]))
        ratios = (f"{new / old:.4f}" for old, new in zip(found[0], found[-1], strict=True))
        figures = (f"{summary[key]:,.0f}" for key in ("cost", "unserved"))
        row(name, f"{taken:.0f} s", release.evaluations(), *figures, *ratios)


def shenzhen_plan():
    """Shenzhen's default plan with passenger_hour = 10"""
    with versions("0.1.0") as (both, _):
        _race(both, DATA / "shenzhen", TIME_COSTS, 1e-6)


def singapore_plan():
    """Singapore's likewise, on the tables that 0.1.0 makes of its feed; synthetic demand"""
    with versions("0.1.0") as (both, folder):
        _race(both, singapore_tables(both["0.1.0"], folder / "singapore"), TIME_COSTS, 1e-5)


def singapore_tables(old, folder):
    """With round trips and the fleet written out, which the two versions derive differently."""
    feed = DATA / "feeds" / "singapore-bus.zip"
    old.run("init", feed, "--start", "07:00", "--end", "09:00", "--out", folder)
    old.run("evaluate", folder, "--out", old.out)
    lines, today = (pl.read_csv(out / "lines.csv", infer_schema=False) for out in (folder, old.out))
    lines = lines.drop("round_trip_min").join(today.select("line", "round_trip_min"), on="line")
    lines.write_csv(folder / "lines.csv")
    demand = synthetic_demand(fleetline.load(folder).network, 1_000_000, 250_000)
    demand.write_csv(folder / "demand.csv")
    file, vehicles = folder / "scenario.toml", today["vehicles"].cast(int).sum()
    fleet = f"vehicles = {vehicles}\nmin_headway_min = 2\nlimit = 80\ncapacity = 90 #"
    file.write_text(file.read_text().replace("capacity = 70 #", fleet))
    return folder


def winnipeg_budgets():
    """Winnipeg's boardings refused at a gap of 1e-6, by planning.max_evaluations"""
    judged = fleetline.load(DATA / "winnipeg", {"assignment.gap": 1e-6})
    with versions("0.1.0") as (both, _):
        for name, release in both.items():
            for budget in (None, 15_000):
                taken = release.plan(
                    DATA / "winnipeg", {"planning.max_evaluations": budget} if budget else {}
                )
                refused = fleetline.evaluate(judged, release.out / "lines.csv").summary["unserved"]
                row(
                    name,
                    budget or "default",
                    f"{refused:.0f}",
                    release.evaluations(),
                    f"{taken:.0f} s",
                )


if __name__ == "__main__":
    commands = [timetable_plan, first_demo, small_cities, from_totals]
    run([*commands, shenzhen_plan, singapore_plan, winnipeg_budgets])
