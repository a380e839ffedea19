"""The command line. Heavy modules load only when a command runs, so that `--help` is quick."""

import atexit
import gc
import os

from fleetline.cli.commands import app

# Importing and compiling make millions of objects that live on. Looking for garbage among them at
# Python's usual rate only slows a command.
_GC_THRESHOLD = 100_000


def collect_garbage_seldom() -> None:
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)  # A last search for garbage would only delay the exit.


def main() -> None:
    # Our matrices are small, and OpenBLAS's idle threads spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_garbage_seldom()
    app(prog_name="fleetline")
