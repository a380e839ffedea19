"""Timing, memory and the printing of results."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.cities import DATA


def seconds(*works, repeats=1):
    """The best time of each, taken in turns so that a busy moment hits them alike."""
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for i, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def in_own_process(function, *arguments):
    """The function's result, and the most memory that its process held, in GB (Linux only)."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function, *arguments):
    result, status = function(*arguments), Path("/proc/self/status")
    peak = status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else "nan"
    return result, float(peak) * 1024 / 1e9


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def run(parts):
    """The parts named on the command line, or all of them."""
    if not DATA.is_dir():
        sys.exit(f"The benchmarks read real networks from {DATA}, which is absent.")
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        print(f"\n{name}: {by_name[name].__doc__}\n")
        by_name[name]()
