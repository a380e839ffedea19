"""Threads that share out batches of destinations."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeAlias

from fleetline.passengers.strategies.graph import Graph
from fleetline.passengers.strategies.tuning import MIN_SEGMENTS_FOR_THREADS
from fleetline.passengers.strategies.workspace import Workspace, new_workspace

Job: TypeAlias = Callable[[int, int, Workspace], None]  # task, thread, that thread's workspace


def core_count() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_threads(asked: int) -> int:
    """Limit the threads asked for to the cores. Asking for 0 gives all the cores."""
    cores = core_count()
    return min(asked or cores, cores)


@cache
def _executor(_process: int) -> ThreadPoolExecutor:
    """All pools share their threads, which take time to start. A forked process needs its own."""
    return ThreadPoolExecutor(core_count())


class ThreadPool:
    """Threads with a workspace each. The kernels release the GIL, so they run side by side."""

    def __init__(self, graph: Graph, threads: int) -> None:
        size = usable_threads(threads)
        self.size = size if len(graph.pattern) >= MIN_SEGMENTS_FOR_THREADS else 1
        self._workspaces = [new_workspace(graph) for _ in range(self.size)]

    def run(self, job: Job, tasks: int) -> None:
        """Call `job` for each task number below `tasks`, in any order."""
        pending = iter(range(tasks))
        futures = [
            _executor(os.getpid()).submit(self._work, job, pending, thread)
            for thread in range(1, min(self.size, tasks))
        ]
        try:
            self._work(job, pending, 0)
        finally:
            wait(futures)
        for future in futures:
            future.result()

    def _work(self, job: Job, pending: Iterator[int], thread: int) -> None:
        try:
            for task in pending:
                job(task, thread, self._workspaces[thread])
        finally:
            list(pending)  # After an error or Ctrl-C, leave the other threads nothing to start.
