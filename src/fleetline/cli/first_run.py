"""Announce that the first run compiles kernels, and shorten the wait with a second process."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

from fleetline.passengers.jit.compiled import awaits_storing, on_compiling
from fleetline.passengers.strategies.strategies import find_strategies
from fleetline.passengers.strategies.thread_pool import core_count

_NOTICE = "Compiling the kernels. This takes up to a minute, on the first run only."


@contextmanager
def compiling(note: Callable[[str], None], *, in_parallel: bool) -> Iterator[None]:
    """Pass a notice to `note` if any kernel has to be compiled within this context.

    With `in_parallel`, a second process plans the demo meanwhile, which compiles and stores the
    assignment's kernels. That saves time for a command that first follows passengers, since it
    compiles other kernels until it needs those.
    """
    with ExitStack() as stack:
        if in_parallel and core_count() > 1 and awaits_storing(find_strategies):
            command = [sys.executable, "-P", "-m", __name__]
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                stack.callback(stack.enter_context(process).kill)
        with on_compiling(cache(lambda: note(_NOTICE))):
            yield


if __name__ == "__main__":
    import fleetline
    from fleetline.cli import collect_garbage_seldom
    from fleetline.examples import TWENTE

    collect_garbage_seldom()
    fleetline.plan(fleetline.load(TWENTE))
