"""Keep a finished result in another folder, if its own has ceased to take it during the work."""

import itertools
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from fleetline.errors import InputError
from fleetline.io.folders.writable import FolderError


def write_or_keep(write: Callable[[Path], list[str]], folder: Path) -> list[str]:
    """Write a result to `folder`, and return the warnings of `write`.

    If it has to be kept elsewhere, `InputError` says where. That is still an error, because a
    script that went on would read the earlier result in `folder` as this one.
    """
    try:
        return write(folder)
    except FolderError as error:
        for spare in _spare_folders(folder):
            try:
                write(spare)
            except FolderError:
                shutil.rmtree(spare, ignore_errors=True)
            else:
                raise InputError(f"{error} The finished result is kept in {spare}") from None
        raise


def _spare_folders(folder: Path) -> Iterator[Path]:
    """Make a new folder beside `folder`, and then one in the user's home, where each is allowed."""
    with suppress(OSError):
        path = folder.resolve()
        yield _new_folder(path.parent, f"{path.name}-kept")
    with suppress(OSError, RuntimeError):  # A service account may have no home.
        yield _new_folder(Path.home(), "fleetline-kept")


def _new_folder(parent: Path, name: str) -> Path:
    """Make a folder such as `plan-kept`, or else `plan-kept-2`."""
    folder = parent / name
    numbers = itertools.count(2)
    while True:
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        folder = parent / f"{name}-{next(numbers)}"
