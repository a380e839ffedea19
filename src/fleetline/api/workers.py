"""Plan many scenarios side by side on this machine's cores."""

import itertools
import json
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from functools import partial
from typing import Any, TypeAlias

from fleetline.api.solving import plan
from fleetline.errors import InfeasibleError, InputError
from fleetline.model.scenario import Scenario
from fleetline.model.study import Day, Study
from fleetline.passengers.strategies.thread_pool import usable_threads

Record: TypeAlias = dict[str, Any]
Jobs: TypeAlias = Iterator[tuple[int, Scenario | Day]]
Results: TypeAlias = Generator[tuple[int, Record], None, None]

PLANNED, INFEASIBLE, FAILED = "planned", "infeasible", "failed"


def solve(scenario: Scenario | Day, threads: int) -> Record:
    """Plan one scenario on a worker, and return its record.

    The scenario arrives whole and plain data goes back, so workers need no shared disk.
    """
    try:
        result = plan(_on_threads(scenario, threads))
    except InfeasibleError as error:
        return {"status": INFEASIBLE, "reason": str(error)}
    except InputError as error:
        return failure(error)
    if result.summary["status"]["reason"] == "interrupted":
        return {"status": FAILED, "reason": "Interrupted."}
    reason = result.summary["status"]["message"]
    lines = json.loads(result.lines.write_json())
    return {"status": PLANNED, "reason": reason, "summary": result.summary, "lines": lines}


def failure(error: BaseException) -> Record:
    """Return the record of a job that raised an error."""
    text = " ".join(str(error).split())
    return {
        "status": FAILED,
        "reason": text if isinstance(error, InputError) else f"{type(error).__name__}: {text}",
    }


def not_planned(cause: object) -> Record:
    return {"status": FAILED, "reason": f"Not planned. {cause}"}


def _on_threads(scenario: Scenario | Day, threads: int) -> Scenario | Day:
    study = Study.of(scenario)
    periods = (period.changing("run", threads=threads) for period in study.periods)
    return study.with_periods(periods).for_users()


def on_this_machine(jobs: Jobs, count: int, threads: int) -> Results:
    """Plan `count` jobs in local processes, and yield each one's number and record as it ends.

    Together they use at most `threads` threads, or all cores if that is 0.
    """
    from loky import ProcessPoolExecutor

    cores = usable_threads(threads)
    # Each pool has one process, so that one that dies takes no other job with it. Workers leave
    # when idle, so that none outlives a sweep that was killed.
    new_pool = partial(ProcessPoolExecutor, 1, timeout=10)
    idle = [new_pool() for _ in range(min(cores, count))]
    threads_each = cores // max(len(idle), 1)
    running = {}
    try:
        while True:
            for number, scenario in itertools.islice(jobs, len(idle)):
                pool = idle.pop()
                running[pool.submit(solve, scenario, threads_each)] = number, pool
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, pool = running.pop(future)
                error = future.exception()
                if error:
                    pool.shutdown(kill_workers=True)
                idle.append(new_pool() if error else pool)
                yield number, failure(error) if error else future.result()
    finally:
        for pool in (*idle, *(pool for _, pool in running.values())):
            pool.shutdown(kill_workers=True)
