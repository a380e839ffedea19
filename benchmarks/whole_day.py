"""The parts of `make bench` that plan, block and export a whole day of a large city."""

import tempfile
import time
import tracemalloc
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

import fleetline
from benchmarks.cities import DATA, city, synthetic_demand
from benchmarks.measure import in_own_process, row, seconds
from fleetline.api.starting import start_from_feeds
from fleetline.service.scheduler import Scheduler
from fleetline.service.vehicles.trip_table import concatenated, shifted_copies


def _plan_and_export(folder):
    """Return the summary, the seconds, and the longest time with no progress, with its last."""
    said = []

    def progress(message):
        said.append((time.perf_counter(), message))

    progress("Reading")
    result = fleetline.plan(fleetline.load(folder, progress=progress), progress=progress)
    result.write(folder / "plan", gtfs=True, progress=progress)
    progress("Done")
    silences = ((end - start, str(message)) for (start, message), (end, _) in pairwise(said))
    return result.summary, said[-1][0] - said[0][0], max(silences)


def write_singapores_day(folder):
    demand = folder / "synthetic_demand.csv"
    synthetic_demand(city("singapore").network, 1_000_000, 2_000_000).write_csv(demand)
    feed = DATA / "feeds" / "singapore-bus.zip"
    settings = {"demand.days": 1, "demand.synthetic": True, "demand.unknown": "skip"}
    settings["planning.method"] = "search"
    start_from_feeds([feed], demand, settings, folder / "day", force=False, whole_day=True)
    return folder / "day"


def whole_day():
    """`init --whole-day` on Singapore, a million synthetic pairs, planned by `search`, exported"""
    with tempfile.TemporaryDirectory() as name:
        day = write_singapores_day(Path(name))
        (summary, taken, (silence, after)), memory = in_own_process(_plan_and_export, day)
    row(
        f"{len(summary['periods'])} periods",
        f"{summary['timetable']['new_trips']:,} new trips",
        f"{taken:.0f} s",
        f"{memory:.1f} GB",
        f"at most {silence:.0f} s with no progress, after {after!r}",
    )


def blocking_growth():
    """all of Singapore's published trips blocked anew, and ten times as many; one thread"""
    scheduler = Scheduler([city("singapore")])
    trips, rng = scheduler.published.trips, np.random.default_rng(0)
    works, peaks = [], []
    for times in (1, 10):
        shifts_s = rng.integers(0, 600, (times, len(trips)))
        added = concatenated([shifted_copies(trips, shift_s) for shift_s in shifts_s])
        works.append(partial(scheduler.block_builder.whole_service, np.arange(len(trips)), added))
        works[-1]()  # This finds the deadheads, which are the same for any number of trips.
        tracemalloc.start()
        works[-1]()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    small, large = seconds(*works, repeats=5)
    row(
        f"{len(trips):,} trips",
        f"{large / small:.1f}x ({small:.2f} to {large:.2f} s)",
        f"{peaks[1] / peaks[0]:.1f}x ({peaks[0]:.0f} to {peaks[1]:.0f} MB)",
    )
