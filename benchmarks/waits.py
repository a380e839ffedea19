"""`make bench-waits`, or `python -m benchmarks.waits PART...`: what users wait for, beside earlier
releases, which are taken from this clone's history."""

import atexit
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
import zipfile
from functools import cache, partial
from pathlib import Path

import polars as pl

import fleetline
from benchmarks.cities import DATA, city, synthetic_demand
from benchmarks.measure import row, run, seconds

ROOT = Path(__file__).parents[1]
RELEASES = {"0.1.0": "354cf5e", "0.2.0": "dd680c4", "0.3.0": "639d955"}
TIME_COSTS = {"costs.passenger_hour": 10}


class Version:
    """One version's command line, with a store of compiled kernels that starts empty."""

    def __init__(self, source, folder):
        self.out = folder / "results"
        self.peak_gb = None  # of the last command
        self._env = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(folder)}

    def run(self, *arguments):
        """Returns the seconds taken."""
        command = [sys.executable, "-m", "fleetline", *map(str, arguments), "--quiet"]
        start = time.perf_counter()
        _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, self._env), 0)
        assert status == 0, command
        self.peak_gb = usage.ru_maxrss * 1024 / 1e9
        return time.perf_counter() - start

    def evaluate(self, scenario, *flags):
        return self.run("evaluate", scenario, *flags, "--out", self.out)

    def plan(self, scenario, settings, *flags):
        return self.run("plan", scenario, *_as_flags(settings), *flags, "--out", self.out)

    def evaluations(self):
        return json.loads((self.out / "summary.json").read_text())["status"]["evaluations"]


def _as_flags(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


def uncompiled(release):
    """A release and the present version, by name, and a folder that lasts as long as the run."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.check_output(["git", "archive", RELEASES[release], "src"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    both = {
        release: Version(folder / "src", folder / "old"),
        "now": Version(ROOT / "src", folder / "new"),
    }
    return both, folder


@cache
def versions(release):
    both, folder = uncompiled(release)
    for version in both.values():
        version.run("demo", "--out", version.out)
        version.plan(DATA / "bart", TIME_COSTS | {"planning.method": "alternate"}, "--simulate")
    return both, folder


def first_demo():
    """`fleetline demo` with nothing compiled, and then again, beside 0.3.0; the best of two"""
    times = {}
    for _ in range(2):
        for name, release in uncompiled("0.3.0")[0].items():
            twice = [release.run("demo", "--out", release.out) for _ in range(2)]
            times[name] = list(map(min, zip(twice, times.get(name, twice), strict=True)))
    for work, old, new in zip(("The first demo", "The next"), *times.values(), strict=True):
        _ratio_row(work, old, new)


def _ratio_row(work, old, new, *more):
    row(work, f"{old:.1f} s", f"{new:.1f} s", f"{new / old:.3f}", *more)


def _peaks(both):
    return " to ".join(f"{release.peak_gb:.1f}" for release in both.values()) + " GB"


def small_cities():
    """`plan --gtfs --simulate` from start to end, beside 0.3.0; the best of two, in turns"""
    both, _ = versions("0.3.0")
    for name in ("burlington", "bart", "santa-cruz"):
        flags = "--gtfs", "--simulate"
        plans = (partial(release.plan, DATA / name, {}, *flags) for release in both.values())
        _ratio_row(name, *seconds(*plans, repeats=2))


def timetable_plan():
    """Santa Cruz's cut of a tenth on the timetable, beside 0.3.0's `plan`; the best of two"""
    cut, scenario = {"budget.of_today": 0.9}, DATA / "santa-cruz"
    both, _ = versions("0.3.0")
    old = partial(both["0.3.0"].plan, scenario, cut)
    new = partial(both["now"].plan, scenario, cut | {"planning.method": "timetable"})
    _ratio_row("santa-cruz", *seconds(old, new, repeats=2), _peaks(both))


def first_run():
    """each release's own `init --whole-day` on Santa Cruz's workbook; the best of two"""
    both, folder = versions("0.3.0")
    feed, riders = (DATA / "santa-cruz" / name for name in ("gtfs.zip", "ridership_by_stop.xlsx"))
    flags = _as_flags({"demand.days": 73, "demand.unknown": "skip"})
    for name, release in both.items():
        release.run("init", feed, "--whole-day", "--demand", riders, *flags, "--out", folder / name)
    for command in ("evaluate", "plan"):
        runs = (
            partial(release.run, command, folder / name, "--out", release.out)
            for name, release in both.items()
        )
        _ratio_row(command, *seconds(*runs, repeats=2), _peaks(both))


def singapore_day():
    """Singapore's whole day, a million synthetic pairs, planned by `search` and exported; once"""
    both, folder = versions("0.3.0")
    feed, demand = DATA / "feeds" / "singapore-bus.zip", folder / "synthetic_demand.csv"
    synthetic_demand(city("singapore").network, 1_000_000, 2_000_000).write_csv(demand)
    settings = {"demand.days": 1, "demand.synthetic": "true", "demand.unknown": "skip"}
    flags = _as_flags(settings | {"planning.method": "search"})
    times = []
    for name, release in both.items():
        day = folder / f"singapore-{name}"
        release.run("init", feed, "--whole-day", "--demand", demand, *flags, "--out", day)
        times.append(release.plan(day, {}, "--gtfs"))
    _ratio_row("singapore", *times, _peaks(both))


def workbook():
    """what `--xlsx` adds to Santa Cruz's `evaluate`, beside 0.3.0; the best of two"""
    added = []
    for release in versions("0.3.0")[0].values():
        plain = partial(release.evaluate, DATA / "santa-cruz")
        without, with_it = seconds(plain, partial(plain, "--xlsx"), repeats=2)
        added.append(with_it - without)
    _ratio_row("santa-cruz", *added)


def from_totals():
    """`evaluate` on Santa Cruz's totals by stop, on one thread, beside 0.3.0; the best of two"""
    scenario = DATA / "santa-cruz" / "from_totals.toml"
    both, _ = versions("0.3.0")
    runs = (partial(release.evaluate, scenario, "--set=run.threads=1") for release in both.values())
    times = seconds(*runs, repeats=2)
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
    _race(versions("0.1.0")[0], DATA / "shenzhen", TIME_COSTS, 1e-6)


def singapore_plan():
    """Singapore's likewise, on the tables that 0.1.0 makes of its feed; synthetic demand"""
    both, folder = versions("0.1.0")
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
    for name, release in versions("0.1.0")[0].items():
        for budget in (None, 15_000):
            settings = {"planning.max_evaluations": budget} if budget else {}
            taken = release.plan(DATA / "winnipeg", settings)
            left = fleetline.evaluate(judged, release.out / "lines.csv").summary["unserved"]
            row(name, budget or "default", f"{left:.0f}", release.evaluations(), f"{taken:.0f} s")


if __name__ == "__main__":
    commands = [first_run, workbook, timetable_plan, first_demo, small_cities, from_totals]
    run([*commands, singapore_day, shenzhen_plan, singapore_plan, winnipeg_budgets])
