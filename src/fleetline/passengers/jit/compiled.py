"""The decorators that compile kernels and their steps.

Private parts of Numba keep the stored code fresh (see `cache.py`) and shorten the first run. They
change no result, so where Numba lacks one of them, kernels are compiled in the plain way.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pkgutil import resolve_name
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _numba_has(*names: str) -> bool:
    """Tell whether all of `names`, each written `module:attribute`, exist in `numba.core`."""
    try:
        for name in names:
            resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        return False
    return True


_HAS_CACHE_HOOKS = _numba_has(
    "caching:AppDirs",
    "caching:CompileResultCacheImpl._locator_classes",
    "caching:CompileResultCacheImpl.get_filename_base",
    "caching:CompileResultCacheImpl.filename_base",
    "caching:FunctionCache._impl_class",
    "caching:FunctionCache._index_key",
    "caching:FunctionCache.cache_path",
    "caching:FunctionCache.load_overload",
    "caching:FunctionCache.save_overload",
)
_HAS_EVENTS = _numba_has("event:Listener", "event:install_listener")


def _njit(function: Callable[..., Any], **private_options: bool) -> Any:
    """Wrap `function` in Numba's dispatcher, with those of the private options that Numba knows.

    Without reference counts (`_nrt`) a function can make no array, but compiles in half the time.
    """
    wanted = {"_nrt": False, "no_cfunc_wrapper": True, **private_options}
    known = {name: on for name, on in wanted.items() if _numba_has(f"cpu:CPUTargetOptions.{name}")}
    return numba.njit(function, nogil=True, error_model="numpy", **known)


def compiled(function: Function) -> Function:
    """Make a kernel, which is compiled on first use, releases the GIL, and may make no array.

    Its machine code is stored beside the source, or in the user's cache folder where that is
    read-only. If nowhere is writable or the cache's hooks are missing, each process compiles it
    again: Numba's own cache could run code that is out of date.
    """
    kernel = _njit(function)
    if _HAS_CACHE_HOOKS:
        from fleetline.passengers.jit.cache import KernelCache

        with suppress(RuntimeError, OSError, AttributeError):
            kernel._cache = KernelCache(function)
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """Make a step: a function that is inlined into kernels, and that Python must not call."""
    return cast(Function, _njit(function, forceinline=True, no_cpython_wrapper=True))


def awaits_storing(kernel: Any) -> bool:
    """Tell whether a kernel's machine code can be kept on disk, and is not there yet."""
    is_empty = getattr(getattr(kernel, "_cache", None), "is_empty", None)
    return is_empty is not None and is_empty()


@contextmanager
def on_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` whenever a function has to be compiled, and not when it is found on disk."""
    if not _HAS_EVENTS:
        yield
        return
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _event: Any) -> None:
            notify()

        def on_end(self, _event: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
