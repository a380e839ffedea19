"""The part of `make bench` that blocks a whole day of a large city."""

import tracemalloc
from functools import partial

import numpy as np

from benchmarks.cities import city
from benchmarks.measure import row, seconds
from fleetline.service.scheduler import Scheduler
from fleetline.service.vehicles.trip_table import concatenated, shifted_copies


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
