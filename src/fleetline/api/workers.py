"""Plan many scenarios side by side: on this machine's cores, or on a Dask cluster."""

import itertools
import json
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from fleetline.api.loading import periods_of
from fleetline.api.solving import plan
from fleetline.assignment.crew import usable_threads
from fleetline.errors import InfeasibleError, InputError
from fleetline.extras import import_extra
from fleetline.model.progress import Progress
from fleetline.model.scenario import Day, Scenario
from fleetline.model.settings import RunSettings

Record: TypeAlias = dict[str, Any]
Jobs: TypeAlias = Iterator[tuple[int, Scenario | Day]]
Results: TypeAlias = Generator[tuple[int, Record], None, None]

PLANNED, INFEASIBLE, FAILED = "planned", "infeasible", "failed"
_RETRIES = 2


def solve(scenario: Scenario | Day, threads: int) -> Record:
    """Runs on a worker. The scenario arrives whole and plain data goes back: no disk is shared."""
    try:
        result = plan(_on_threads(scenario, threads))
    except InfeasibleError as error:
        return {"status": INFEASIBLE, "reason": str(error)}
    except InputError as error:
        return failure(error)
    if result.summary["status"]["reason"] == "interrupted":
        return {"status": FAILED, "reason": "Interrupted."}
    reason, lines = result.summary["status"]["message"], json.loads(result.lines.write_json())
    return {"status": PLANNED, "reason": reason, "summary": result.summary, "lines": lines}


def failure(error: BaseException) -> Record:
    text = " ".join(str(error).split())
    return {
        "status": FAILED,
        "reason": text if isinstance(error, InputError) else f"{type(error).__name__}: {text}",
    }


def _on_threads(scenario: Scenario | Day, threads: int) -> Scenario | Day:
    run = {"run": RunSettings(threads=threads)}
    periods = {
        n: replace(p, settings=p.settings.model_copy(update=run))
        for n, p in periods_of(scenario).items()
    }
    return Day(periods) if isinstance(scenario, Day) else periods[""]


def on_this_machine(jobs: Jobs, count: int, threads: int) -> Results:
    """`count` jobs on at most `threads` threads in all, or on all cores if that is 0."""
    from loky import ProcessPoolExecutor

    cores = usable_threads(threads)
    # One process to a pool, so that one that dies takes no other job with it. Workers leave
    # when idle, so that none outlives a sweep that was killed.
    new_pool = partial(ProcessPoolExecutor, 1, timeout=10)
    idle = [new_pool() for _ in range(min(cores, count))]
    each, running = cores // max(len(idle), 1), {}
    try:
        while True:
            for number, scenario in itertools.islice(jobs, len(idle)):
                pool = idle.pop()
                running[pool.submit(solve, scenario, each)] = number, pool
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


def on_cluster(jobs: Jobs, address: str, progress: Progress) -> Results:
    """Dask places the jobs and runs again those of a worker that dies. Each takes one thread."""
    distributed = import_extra("distributed", "A sweep on a cluster")
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or correct the address."
        ) from None
    with client:
        progress(f"Waiting for a worker at {address}")
        client.wait_for_workers(1)
        numbers: dict[Any, int] = {}
        ended = distributed.as_completed(loop=client.loop)
        while True:
            # Only a few jobs wait at a time, since each holds a whole scenario.
            room = 2 * max(sum(client.nthreads().values()), 1) - len(numbers)
            for number, scenario in itertools.islice(jobs, max(room, 0)):
                future = client.submit(solve, scenario, 1, pure=False, retries=_RETRIES)
                numbers[future] = number
                ended.add(future)
            if not numbers:
                return
            future = next(ended)
            try:
                record = future.result()
            except Exception as error:
                record = failure(error)
            yield numbers.pop(future), record
