"""Move a set of files into a folder so that all arrive or none does, even if the run is killed.

Files are written in a hidden stage inside the folder. Before the first of them moves, a journal
lists the moves, and deleting it is what makes them final. Whoever finds a journal undoes its moves.
A run holds a lock on its stage, which ends with the process, so a dead run's stage can be told from
a live one's.
"""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from fleetline.io.compat.first_release import clear_stages
from fleetline.model.text import numbered

_STAGE = ".fleetline-stage-"
_JOURNAL = "journal.json"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock `folder` against other runs, and first repair what killed runs left in it."""
    with FileLock(lock := folder / ".fleetline-lock"):
        try:
            clear_stages(folder)
            for stage in list(folder.glob(f"{_STAGE}*")):
                if _is_abandoned(stage):
                    _undo(stage)
                    shutil.rmtree(stage, ignore_errors=True)
            yield
        finally:
            # A run that waits on this file sees that it is gone. On Windows filelock deletes it.
            with suppress(OSError):
                lock.unlink()


@contextmanager
def new_files(folder: Path) -> Iterator[Path]:
    """Yield an empty folder in which to write what `swap` is to move into `folder`."""
    # Not mkdtemp: on Windows, files made in its folder stay private after they are moved.
    stage = folder / f"{_STAGE}{uuid.uuid4().hex[:12]}"
    alive = FileLock(stage / "lock")
    try:
        # A read-only folder must fail here, since on Windows a lock that is denied may be taken for
        # one that is held, and waited for. Until its lock is held, the stage may be cleared away.
        stage.mkdir(parents=True)
        with locked(folder):
            (stage / "new").mkdir(parents=True)
            alive.acquire()
        yield stage / "new"
    finally:
        alive.release()
        # With a journal, the stage holds old files for the next run to put back.
        if not os.path.lexists(stage / _JOURNAL):
            shutil.rmtree(stage, ignore_errors=True)


def swap(new: Path, arriving: Sequence[str], leaving: Mapping[str, str | None]) -> None:
    """Move `leaving` files out, or to the new name given, and then `arriving` ones in, in order.

    The folder must be `locked`.
    """
    stage, folder = new.parent, new.parent.parent
    moves = {n: kept or f"{stage.name}/leaving-{i}" for i, (n, kept) in enumerate(leaving.items())}
    journal = {"leaving": moves, "arriving": {name: digest(new / name) for name in arriving}}
    (draft := stage / "draft.json").write_text(json.dumps(journal), encoding="utf-8")
    try:
        draft.replace(stage / _JOURNAL)
        for name, target in moves.items():
            (folder / name).replace(folder / target)
        for name in arriving:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (new / name).replace(folder / name)
        (stage / _JOURNAL).unlink()
    except BaseException:  # A file that is open in a spreadsheet cannot be moved.
        _undo(stage)
        raise


def digest(path: Path) -> str | None:
    """Return a file's SHA-256, or None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def spare_name(folder: Path, name: str, mark: str) -> str:
    """Return an unused name such as `lines.edited.csv`, or else `lines.edited-2.csv`."""
    path = Path(name)
    names = (path.with_stem(f"{path.stem}.{suffix}").as_posix() for suffix in numbered(mark))
    return next(spare for spare in names if not os.path.lexists(folder / spare))


def stays_inside(name: str) -> bool:
    """Whether a name, read from a journal or a ledger, is a path inside the folder."""
    return bool(Path(name).name) and not Path(name).anchor and ".." not in Path(name).parts


def _is_abandoned(stage: Path) -> bool:
    """Whether the run that made a stage has ended, so that its lock is free."""
    try:
        with FileLock(stage / "lock", timeout=0):
            return True
    except OSError:  # It is held, or is another user's.
        return False


def _undo(stage: Path) -> None:
    """Undo the moves in a stage's journal, but keep whatever the user has changed since.

    It is safe to repeat, since this run may be killed too.
    """
    if not (stage / _JOURNAL).exists():
        return
    journal = json.loads((stage / _JOURNAL).read_bytes())
    folder = stage.parent
    for name, written in reversed(journal["arriving"].items()):
        source = stage / "new" / name
        if stays_inside(name) and not source.exists() and digest(folder / name) == written:
            (folder / name).replace(source)
    for name, target in reversed(journal["leaving"].items()):
        if stays_inside(name) and stays_inside(target) and os.path.lexists(folder / target):
            back = spare_name(folder, name, "earlier") if os.path.lexists(folder / name) else name
            (folder / target).replace(folder / back)
    (stage / _JOURNAL).unlink()
