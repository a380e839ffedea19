"""Find out whether the system will let files be written, and say plainly why it will not.

The way to know is to try: on Windows `os.access` calls every folder writable, and the longest path
allowed depends on a setting of the machine.
"""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

from fleetline.errors import InputError
from fleetline.io.folders.swap import new_files

ON_WINDOWS = os.name == "nt"

_DEVICE = re.compile(r"(CON|CONIN\$|CONOUT\$|PRN|AUX|NUL|(COM|LPT)[1-9¹²³]) *(\..*)?", re.I)
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')
# This is as long as the paths of the temporary files from which a workbook is packed.
_SCRATCH_FILE = "tmp00000000/tmp00000000"
# From this length on, Windows may report a path that is too long as one that does not exist.
_LONG_PATH = 248

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_IN_USE = "Close any program that has it open, such as Excel, or choose another folder."
# "Access is denied" is said both of a file that is in use and of a read-only folder.
_DENIED = "Close any program that has it open, or choose a folder in which you may write."
_READ_ONLY = "Choose a folder in which you may write."
_BAD_NAME = "Choose a name of letters, digits and hyphens."
_TOO_LONG = "The path is too long. Choose a folder with a shorter one."
_NO_DRIVE = "Check that its drive is connected, or choose another folder."
# The keys are Windows system error codes, as in `OSError.winerror`.
_BY_WINDOWS_ERROR = {
    **dict.fromkeys((32, 33), _IN_USE),
    **dict.fromkeys((123, 161, 267), _BAD_NAME),
    **dict.fromkeys((15, 21, 53, 64, 67), _NO_DRIVE),
    19: _READ_ONLY,
    206: _TOO_LONG,
}
_BY_ERRNO = {
    errno.EROFS: _READ_ONLY,
    errno.EINVAL: _BAD_NAME,
    errno.ENAMETOOLONG: _TOO_LONG,
    errno.ENOENT: _NO_DRIVE,
}


class FolderError(InputError):
    """Files cannot be written to this folder, though another folder might take them."""


@contextmanager
def plain_errors(folder: Path) -> Iterator[None]:
    """Turn an `OSError` into a message that tells the user what to do."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise FolderError(
                f"{folder}: there is no room on the disk ({error.strerror}). Earlier files are as "
                "they were. Free some space, or choose another folder."
            ) from None
        # The user knows a file by its place in the folder, and not by that in the hidden stage.
        paths = (str(path) for path in (error.filename, error.filename2) if path)
        path = Path(next((path for path in paths if ".fleetline-" not in path), folder))
        raise FolderError(
            f"{path}: cannot be written ({error.strerror or error}). {_remedy(error)}"
        ) from None


def check_folder(folder: Path, names: Iterable[str] = ()) -> None:
    """Raise unless files of these names can be made for `folder`. Nothing is left behind."""
    if ON_WINDOWS:
        # Given a path and not text, Python 3.11 would take the `a:` of `results/a:b` for a drive.
        _check_windows_path(PureWindowsPath(str(folder)))
    with _trial_stage(folder) as stage:
        for path in (stage / name for name in (*names, _SCRATCH_FILE)):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(b"")


def check_not_in_use(folder: Path, names: Iterable[str]) -> None:
    """Raise `OSError` if another program holds one of these files, so that it cannot be moved."""
    for path in filter(Path.is_file, (folder / name for name in names)):
        if ON_WINDOWS:
            path.rename(path)  # This changes nothing, and fails just when a real move would.
        elif os.access(path, os.W_OK):
            path.open("r+b").close()  # A shared drive refuses this while Excel has the file.


def _check_windows_path(folder: PureWindowsPath) -> None:
    """Refuse a missing drive, and names that Windows forbids, alters or takes for a device."""
    if folder.drive and not os.path.lexists(folder.anchor):
        raise FolderError(f"{folder}: there is no drive {folder.drive}. {_NO_DRIVE}")
    for name in folder.parts[1:] if folder.anchor else folder.parts:
        if character := _FORBIDDEN.search(name):
            fault = f"allows no {character[0]!r} in a name"
        elif _DEVICE.fullmatch(name):
            fault = f"keeps the name {name} for a device"
        elif name != ".." and name.endswith((".", " ")):
            fault = "allows no name that ends in a dot or a space"
        else:
            continue
        raise FolderError(f"{folder}: Windows {fault}. {_BAD_NAME}")


@contextmanager
def _trial_stage(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder whose path is as long as the real stage's, without creating
    `folder`."""
    if os.path.isdir(folder):  # noqa: PTH112 (`Path.is_dir` raises if the name is too long.)
        with new_files(folder) as stage:
            yield stage
        return
    path = folder.absolute()
    existing = next(filter(os.path.lexists, (path, *path.parents)), path)
    if not existing.is_dir():
        raise FolderError(f"{existing} is not a folder that can be written to. Choose another.")
    missing = (name for name in path.relative_to(existing).parts if name != "..")
    trial = existing / f".fleetline-trial-{uuid.uuid4().hex[:12]}"
    try:
        yield trial.joinpath(*missing, "new")
    finally:
        shutil.rmtree(trial, ignore_errors=True)


def _remedy(error: OSError) -> str:
    length = len(str(Path(error.filename or "").absolute()))
    if error.errno == errno.ENOENT and length >= _LONG_PATH:
        return _TOO_LONG
    by_errno = _BY_ERRNO.get(error.errno or 0, _DENIED)
    return _BY_WINDOWS_ERROR.get(getattr(error, "winerror", 0), by_errno)
