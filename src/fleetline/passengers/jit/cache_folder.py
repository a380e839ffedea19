"""Choose the folder for kernels' machine code.

Numba tries each folder with `tempfile`, which on Windows takes "access is denied" for a name that
is in use and tries two billion others (https://github.com/numba/numba/issues/8755). Here a folder
is tried once. Paths are kept short, since Windows by default allows only 259 characters.
"""

import hashlib
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Self

from numba.core import caching, config

# No file of the cache has a longer name, even with the suffix that it has while Numba writes it.
_LONGEST_NAME = 64


class Locator:
    """Tells Numba where a kernel's code is stored. The methods are those of Numba's locators."""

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


def short_name(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:10]


@cache
def _writable_folder(sources: Path) -> Path | None:
    """Return the first that takes a file: `NUMBA_CACHE_DIR`, `__pycache__`, the user's cache."""
    subfolder = short_name(str(sources))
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
