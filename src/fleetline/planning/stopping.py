"""Ends planning early, at a safe point, on a time limit or Ctrl-C."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from fleetline.model.outcome import Reason


class Stop(Exception):
    """Unwinds to where the best plan so far is reported."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class StopCondition:
    """Planning calls `check` between evaluations, which raises `Stop` once it should end."""

    def __init__(self, time_limit_s: float | None = None) -> None:
        self.interrupted = False
        self.allow(time_limit_s)

    def allow(self, time_limit_s: float | None) -> None:
        """Set the deadline this long from now, or remove it."""
        self._deadline = time.monotonic() + (time_limit_s or float("inf"))

    def check(self) -> None:
        if self.interrupted:
            raise Stop(Reason.INTERRUPTED)
        if time.monotonic() > self._deadline:
            raise Stop(Reason.TIME_LIMIT)

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C is noted for `check`, and a second one interrupts as usual."""

        def note(_signal: int, _frame: FrameType | None) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        # Only the main thread may handle signals, and a host program's own handler must stay.
        is_main = threading.current_thread() is threading.main_thread()
        may_catch = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if may_catch:
            signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            if may_catch:
                signal.signal(signal.SIGINT, signal.default_int_handler)
