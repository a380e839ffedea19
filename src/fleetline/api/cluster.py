"""Plan many scenarios side by side on a Dask cluster, and notice when it can plan no more."""

import itertools
import logging
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from fleetline.api.workers import Jobs, Record, Results, failure, solve
from fleetline.errors import ClusterLostError, InputError
from fleetline.extras import import_extra
from fleetline.model.progress import Progress
from fleetline.version import __version__

_RETRIES = 2
_CONNECT_S = 15
_ANSWER_S = 60  # A scheduler that is silent for so long has gone with its machine.
_RESTART_S = 30  # Dask restarts a worker that dies, so the last one is given time to come back.
_POLL_S = 0.1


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
        if mismatches := [
            _wrong_version(worker, a) for worker, a in answers.items() if a is not None
        ]:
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
    """Return the total threads of all workers, or raise `ClusterLostError` if the scheduler is
    gone."""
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
