"""Plan many scenarios side by side, on this machine's cores or on a Dask cluster."""

import itertools
import json
import logging
import pickle
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeAlias

from fleetline.api.solving import plan_a_day
from fleetline.errors import ClusterLostError, InfeasibleError, InputError
from fleetline.extras import import_extra
from fleetline.model.progress import Progress
from fleetline.model.scenario import Scenario
from fleetline.model.study import Day, Study
from fleetline.passengers.strategies.thread_pool import usable_threads
from fleetline.version import __version__

Record: TypeAlias = dict[str, Any]
Jobs: TypeAlias = Iterator[tuple[int, Scenario | Day]]
Results: TypeAlias = Generator[tuple[int, Record], None, None]

PLANNED, INFEASIBLE, FAILED = "planned", "infeasible", "failed"
# Dask runs a job that fails again, up to this many times.
_RETRIES = 2
_CONNECT_S = 15
_ANSWER_S = 60  # A scheduler that is silent for so long has gone with its machine.
_RESTART_S = 30  # Dask restarts a worker that dies, so the last one is given time to come back.
_POLL_S = 0.1


def solve(scenario: Scenario | Day, threads: int) -> Record:
    """Plan one scenario on a worker, and return its record.

    The scenario arrives whole and plain data goes back, so workers need no shared disk.
    """
    study = Study.of(scenario)
    periods = (period.changing("run", threads=threads) for period in study.periods)
    try:
        result = plan_a_day(study.with_periods(periods))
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
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return {"status": FAILED, "reason": kind + " ".join(str(error).split())}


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


def on_cluster(jobs: Jobs, address: str, progress: Progress) -> Results:
    """Plan each job on one thread of a Dask cluster, and yield its number and record as it ends.

    Dask places the jobs, and runs them again if their worker dies.
    """
    with _connected(address) as client:
        progress(f"Waiting for a worker at {address}")
        while not _threads(client, address):
            time.sleep(_POLL_S)
        task = _task(__version__)
        answers = {}
        with suppress(Exception):  # A worker that does not answer now is asked with its first job.
            answers = client.run(task, None, on_error="ignore", callback_timeout=_CONNECT_S)
        if mismatches := [_wrong_version(name, has) for name, has in answers.items() if has]:
            raise InputError(*mismatches)

        numbers: dict[Any, int] = {}
        last_worked = time.monotonic()
        while True:
            ended = [future for future in numbers if future.done()]
            for future in ended:
                record = _record(future, client, address)
                yield numbers.pop(future), record
            threads = _threads(client, address)
            # Only a few jobs wait at a time, since each holds a whole scenario.
            room = 2 * max(threads, 1) - len(numbers)
            for number, scenario in itertools.islice(jobs, max(room, 0)):
                job = pickle.dumps(partial(solve, scenario, 1))
                with _scheduler_errors(address):
                    numbers[client.submit(task, job, pure=False, retries=_RETRIES)] = number
            if not numbers:
                return
            if threads:
                last_worked = time.monotonic()
            elif time.monotonic() > last_worked + _RESTART_S:
                raise ClusterLostError(f"The last worker at {address} is gone, and none came back.")
            if not ended:
                time.sleep(_POLL_S)


def _task(version: str) -> Callable[[bytes | None], Any]:
    """Return the function that a worker runs. It plans a job if the worker has this `version` of
    Fleetline, and otherwise returns a description of what the worker has.

    A closure is sent whole and the job stays pickled, so this works whatever is installed there.
    """

    def plan_if_same_version(job: bytes | None) -> Any:
        try:
            from fleetline import __version__ as installed
        except ImportError:
            return "no Fleetline"
        if installed != version:
            return f"Fleetline {installed}"
        return pickle.loads(job)() if job else None

    return plan_if_same_version


def _wrong_version(worker: str, has: str) -> str:
    return f"The worker {worker} has {has}. Install Fleetline {__version__} on it, or stop it."


def _record(future: Any, client: Any, address: str) -> Record:
    """Return a finished job's record. Raise `ClusterLostError` if the cluster is at fault."""
    try:
        answer: Record | str = future.result(timeout=_ANSWER_S)
    except Exception as error:
        _threads(client, address)  # The job is not at fault if the scheduler has gone.
        return failure(error)
    if isinstance(answer, str):
        raise ClusterLostError(_wrong_version(f"that joined {address}", answer))
    return answer


def _threads(client: Any, address: str) -> int:
    """Count the threads of all workers, or raise `ClusterLostError` if the scheduler is gone."""
    with _scheduler_errors(address):
        if client.status != "running":
            raise ConnectionError
        return sum(client.nthreads(callback_timeout=_ANSWER_S).values())


@contextmanager
def _scheduler_errors(address: str) -> Iterator[None]:
    """Turn any failure to reach the scheduler into a `ClusterLostError`."""
    try:
        yield
    except Exception as error:  # Dask has no one kind for this, and raises even a bare Exception.
        raise ClusterLostError(f"The Dask scheduler at {address} stopped answering.") from error


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at `address`, and close it quietly afterwards."""
    distributed = import_extra("distributed", "A sweep on a cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or correct the address."
        ) from None
    try:
        yield client
    finally:
        # If the scheduler has gone, Dask logs a traceback as it gives up connecting again.
        log = logging.getLogger("distributed.client")
        was_disabled = log.disabled
        log.disabled = True
        with suppress(OSError):
            client.close(timeout=2)
        log.disabled = was_disabled
