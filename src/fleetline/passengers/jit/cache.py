"""Store kernels' machine code on disk, and compile it again when any of its sources changes.

Numba takes its stored machine code for fresh as long as the function's own file is unchanged. But a
kernel also holds helpers, constants and tuples from other files, so here the code is stored under a
digest of the kernel's module and of every module of the package that it imports, directly or not.
"""

import ast
import hashlib
import inspect
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, Self

import numba
import numpy as np
from filelock import FileLock
from numba.core import caching, config

# No file of the cache has a longer name, even with the suffix that it has while Numba writes it.
_LONGEST_NAME = 64
# A process waits this long for another that is compiling the same kernel, then compiles it too.
_LOCK_TIMEOUT_S = 60


class _Locator:
    """Tells Numba where a kernel's code is stored. The methods are those of Numba's locators.

    Numba tries each folder with `tempfile`, which on Windows takes "access is denied" for a name
    that is in use and tries two billion others (https://github.com/numba/numba/issues/8755). Here a
    folder is tried once. Paths are kept short, since Windows by default allows only 259 characters.
    """

    def __init__(self, folder: Path, source: str) -> None:
        self._folder = folder
        self._py_file = source  # Numba names this file in its warnings.

    @classmethod
    def from_function(cls, _function: Callable[..., Any], source: str) -> Self | None:
        folder = _writable_folder(Path(source).absolute().parent)
        return cls(folder, source) if folder else None

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> None:
        """Give no stamp, since the names of a kernel's files hold the digest of its sources."""


def _short_name(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:10]


@cache
def _writable_folder(sources: Path) -> Path | None:
    """Return the first that takes a file: `NUMBA_CACHE_DIR`, `__pycache__`, the user's cache."""
    subfolder = _short_name(str(sources))
    users_cache = caching.AppDirs(appname="numba", appauthor=False).user_cache_dir
    folders = [sources / "__pycache__", Path(users_cache, subfolder)]
    if config.CACHE_DIR:
        folders.insert(0, Path(config.CACHE_DIR, subfolder))
    for folder in folders:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            trial = folder / uuid.uuid4().hex.ljust(_LONGEST_NAME, "0")
            trial.open("xb").close()
            trial.unlink()
            return folder
    return None


class _DigestNaming(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Puts the digest of a kernel's sources in the names of its files.

    Numba writes its index before the code. With the digest only in the index, a write that failed
    would leave a new index that points at old code.
    """

    _locator_classes = (_Locator,)

    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = _source_digest(function)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        python = f"py{sys.version_info.major}{sys.version_info.minor}{abiflags}"
        return f"{_short_name(fullname)}-{self.digest}.{python}"


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """The stored code of one kernel, which several processes may share."""

    _impl_class = _DigestNaming

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if self._impl.digest not in self._impl.filename_base:
            raise RuntimeError("This Numba does not let a cache name its files.")

    def is_empty(self) -> bool:
        return not any(Path(self.cache_path).glob(f"{self._impl.filename_base}*.nbc"))

    @cached_property
    def _lock(self) -> FileLock:
        return FileLock(Path(self.cache_path, f"{self._kernel_name}.lock"), timeout=_LOCK_TIMEOUT_S)

    @property
    def _kernel_name(self) -> str:
        return str(self._impl.filename_base.partition("-")[0])

    def load_overload(self, sig: Any, context: Any) -> Any:
        """Load the stored code, waiting for it if another process is compiling this kernel.

        If there is none, return None and hold the lock until `save_overload` has run.
        """
        if (code := super().load_overload(sig, context)) is None:
            with suppress(OSError):
                self._lock.acquire()
            if (code := super().load_overload(sig, context)) is not None:
                self._lock.release(force=True)
        return code

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store newly compiled code, delete that of older sources, and release the lock."""
        with suppress(OSError):  # On a full disk the run goes on, and the next compiles again.
            for path in Path(self.cache_path).glob(f"{self._kernel_name}-*.nb[ci]"):
                if self._impl.digest not in path.name:
                    path.unlink(missing_ok=True)
            super().save_overload(sig, data)
        self._lock.release(force=True)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # A caller may pass a tuple from a module that the kernel does not import.
        return super()._index_key(sig, codegen), _field_names(sig), np.__version__


def _field_names(argument_types: Any) -> tuple[Any, ...]:
    """List the field names of the named tuples among the arguments, at any depth."""
    return tuple(
        (getattr(argument_type, "fields", ()), _field_names(argument_type))
        for argument_type in argument_types
        if isinstance(argument_type, numba.types.BaseTuple)
    )


def _source_digest(function: Callable[..., Any]) -> str:
    """Hash a function's module and all the modules of its package that this imports.

    It is called on import, so it describes the code that runs, whatever is installed later.
    """
    file = Path(inspect.getfile(function))
    depth = function.__module__.count(".")
    root = file.parents[depth + 1 if file.stem == "__init__" else depth]
    sources: dict[Path, bytes] = {}
    unread = [file]
    while unread:
        if (path := unread.pop()) not in sources:
            sources[path] = path.read_bytes()
            unread += _imported_files(root, path, sources[path])
    digests = (hashlib.sha256(sources[path]).digest() for path in sorted(sources))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


@cache
def _imported_files(root: Path, path: Path, source: bytes) -> list[Path]:
    """Find the files of its own package that a module imports. `root` holds that package."""
    package = path.relative_to(root).parts[:-1]

    def file_of(module: str) -> Path | None:
        parts = module.split(".")
        if parts[0] not in package[:1]:
            return None
        base = root.joinpath(*parts)
        candidates = (base / "__init__.py", base.with_suffix(".py"))
        return next(filter(Path.is_file, candidates), None)

    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found += [file_of(alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(package))
            found += [file_of(f"{module}.{alias.name}") or file_of(module) for alias in node.names]
    return [file for file in found if file]
