"""Print progress, warnings and errors to standard error, and results to standard output."""

import io
import json
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import typer
from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeRemainingColumn
from rich.text import Text

from fleetline.errors import FleetlineError, InfeasibleError
from fleetline.model.progress import Step
from fleetline.report.terminal.tables import text

# These are exit statuses. Shells report Ctrl-C as 130, which is 128 plus the number of SIGINT.
INPUT_AT_FAULT, INFEASIBLE, INTERRUPTED = 2, 3, 130
# Where standard error is no terminal, progress is printed as a line at most this often.
_LOG_EVERY_S = 5


class Terminal:
    """The output of one command, which respects `--json` and `--quiet`."""

    def __init__(self, *, as_json: bool, quiet: bool) -> None:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # A Windows code page lacks most letters.
                stream.reconfigure(errors="backslashreplace")
        self._as_json = as_json
        self._quiet = quiet
        self._out = Console(width=None if sys.stdout.isatty() else 120)
        self._err = Console(stderr=True, soft_wrap=True)
        self._display = ProgressDisplay(self._err)
        self._said: set[str] = set()

    def progress(self, message: str) -> None:
        if not self._quiet:
            self._display.show(message, text(message).plain)

    def note(self, message: str, style: str = "") -> None:
        """Print a message to standard error, unless it has been printed before."""
        if not self._quiet and message not in self._said:
            self._said.add(message)
            self._err.print(text(message, style))

    def warn(self, warnings: Iterable[str], to_do: Collection[str] = ()) -> None:
        """Print warnings. Those that are also in `to_do` stand out."""
        for warning in warnings:
            self.note(f"Warning: {warning}", "yellow" if warning in to_do else "dim")

    def show(self, summary: Any, *parts: RenderableType) -> None:
        """Print a result: its summary under `--json`, and otherwise its tables and sentences."""
        self.stop()
        if self._as_json:
            print(json.dumps(summary, indent=2, default=str))
        elif not self._quiet:
            for part in parts:
                is_words = isinstance(part, str)
                self._out.print(text(part) if is_words else part, soft_wrap=is_words)

    def fail(self, problems: Iterable[str], status: int) -> typer.Exit:
        """Print errors, and return the exception that exits with `status`."""
        self.stop()
        for problem in problems:
            self._err.print(text("Error: ", "bold red") + text(problem))
        return typer.Exit(status)

    def stop(self) -> None:
        self._display.stop()


@contextmanager
def terminal(*, as_json: bool, quiet: bool, follows: bool = False) -> Iterator[Terminal]:
    """Yield a command's `Terminal`, and turn Fleetline's errors into messages and exit statuses.

    `follows` says that the command both assigns and follows passengers, so a first run has more to
    compile.
    """
    from fleetline.cli.first_run import compiling

    screen = Terminal(as_json=as_json, quiet=quiet)
    try:
        with compiling(screen.note, in_parallel=follows):
            yield screen
    except FleetlineError as error:
        status = INFEASIBLE if isinstance(error, InfeasibleError) else INPUT_AT_FAULT
        raise screen.fail(getattr(error, "problems", [str(error)]), status) from None
    except MemoryError:
        remedy = "There is not enough memory. Plan a smaller area, or fewer slices."
        raise screen.fail([remedy], INPUT_AT_FAULT) from None
    except KeyboardInterrupt:
        raise screen.fail(["Interrupted. Earlier results are as they were."], INTERRUPTED) from None
    finally:
        screen.stop()


class ProgressDisplay:
    """Shows progress as a bar in a terminal, and as an occasional line in a log."""

    def __init__(self, console: Console) -> None:
        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(16)
        self._bar = Progress(
            *columns,
            TimeRemainingColumn(compact=True),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
        self._task = self._bar.add_task("")
        self._last = Step("")
        self._logged_s = console.get_time()

    def show(self, message: str, line: str) -> None:
        """Show a progress message. `line` is the same message, made safe for a terminal."""
        step = message if isinstance(message, Step) else Step(message)
        bar, console = self._bar, self._bar.console
        if step.task != self._last.task or step.done < self._last.done:
            bar.remove_task(self._task)
            self._task = bar.add_task(line, total=None)
        self._last = step
        total = 1 if step.done else None
        bar.update(self._task, description=line, completed=step.done, total=total)
        bar.start()
        if bar.disable and console.get_time() > self._logged_s + _LOG_EVERY_S:
            console.print(Text(f"{line} ({step.done:.0%})" if step.done else line))
            self._logged_s = console.get_time()

    def stop(self) -> None:
        if not self._bar.disable:
            self._bar.stop()
