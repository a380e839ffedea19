"""A progress bar with the time left, or a line now and then where there is no terminal."""

import time

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from fleetline.model.progress import Step

_LOG_EVERY_S = 5
_SAMPLE_S = 2  # The pace of a shorter run is too uneven to estimate the time left.


class ProgressDisplay:
    """Shows progress as a bar in a terminal, and as an occasional line in a log."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._spinner = Spinner("dots")
        self._live = Live(console=console, transient=True)
        self._logged = time.monotonic()
        self._first: tuple[Step, float] | None = None  # the current task's first step, and its time

    def show(self, message: str, line: Text) -> None:
        """Show a progress message. `line` is the same message, made safe for a terminal."""
        step = message if isinstance(message, Step) else Step(message)
        now = time.monotonic()
        if not self._first or self._first[0].task != step.task or step.done < self._first[0].done:
            self._first = step, now
        left = time_left(*self._first, step, now)
        if self._console.is_terminal:
            row = Table.grid(padding=(0, 1))
            bar = ProgressBar(1, step.done, width=16) if step.done else self._spinner
            row.add_row(bar, line, Text(left, "dim"))
            self._live.update(row)
            self._live.start()
        elif now > self._logged + _LOG_EVERY_S:
            self._console.print(line + (f" ({left})" if left else ""))
            self._logged = now

    def stop(self) -> None:
        self._live.stop()


def time_left(first: Step, began: float, step: Step, now: float) -> str:
    """Estimate the time left from the pace since `first`. The text is empty if that is unknown."""
    if step.done <= first.done or step.done == 1 or now < began + _SAMPLE_S:
        return ""
    seconds = (now - began) * (1 - step.done) / (step.done - first.done)
    span = f"{max(seconds, 1):.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"
    return f"{'at most about' if step.at_most else 'about'} {span} left"
