"""The one way in which the package compiles a function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk.

    Numba caches beside the source, or in the user's cache folder where that is read-only.
    """
    jit = numba.njit(function, nogil=True, error_model="numpy")
    with suppress(RuntimeError):  # Nowhere is writable: compile in every process.
        jit.enable_caching()
    return cast(Function, jit)


def inlined(function: Function) -> Function:
    """A step of a compiled function. It may not allocate, so it needs no reference counts."""
    jit = numba.njit(function, error_model="numpy", forceinline=True, _nrt=False)
    return cast(Function, jit)


@contextmanager
def on_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` whenever a function has to be compiled, and not when it is found on disk."""
    methods = {"on_start": lambda _self, _event: notify(), "on_end": lambda _self, _event: None}
    with event.install_listener("numba:compile", type("Listener", (event.Listener,), methods)()):
        yield
