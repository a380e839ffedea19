"""Run one job at a time in a thread. A new job cancels the old one at its next progress report."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from fleetline.planning.stopping import StopCondition


class Cancelled(Exception):
    """Unwinds a job that nobody waits for any more."""


@dataclass(eq=False)
class Job:
    """An evaluation, plan or simulation that is under way, with its latest progress message."""

    kind: str
    stopping: StopCondition = field(default_factory=StopCondition)
    message: str = ""
    cancelled: bool = False

    def progress(self, message: str) -> None:
        """Record a progress message, or raise `Cancelled` if the job is no longer wanted."""
        if self.cancelled:
            raise Cancelled
        self.message = message


class JobRunner:
    """Runs jobs on a single thread, and keeps track of the one that is still wanted."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "fleetline-job")
        self.current: Job | None = None

    def start(self, job: Job, work: Callable[[], None]) -> None:
        self.cancel()
        self.current = job
        self._thread.submit(work)

    def cancel(self) -> None:
        if job := self.current:
            job.cancelled = job.stopping.interrupted = True
        self.current = None
