"""The command line. Heavy modules load only when a command runs, so that `--help` is quick."""

import atexit
import gc

from fleetline.cli.commands import app

# Importing and compiling make millions of objects that live on. Looking for garbage among them at
# Python's usual rate only slows a command.
_GC_THRESHOLD = 100_000


def collect_garbage_seldom() -> None:
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)  # A last search for garbage would only delay the exit.


def main() -> None:
    collect_garbage_seldom()
    app(prog_name="fleetline")
