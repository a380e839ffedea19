"""Write a set of files so that either all of them arrive or none does."""

import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fleetline.errors import InputError


def check_destination(folder: Path, names: Iterable[str], inputs: Collection[str]) -> None:
    """Refuse a folder that cannot be written, or where a result would replace an input."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{existing} is not a folder that can be written to. Choose another.")
    for target in (folder / name for name in names):
        if target.is_dir():
            raise InputError(
                f"{target} is a folder, where a file must go. Move it, or choose another."
            )
        if is_input(target, inputs):
            raise InputError(f"{target} is an input, and would be replaced. Choose another folder.")


def is_input(path: Path, inputs: Collection[str]) -> bool:
    return path.exists() and any(Path(p).exists() and path.samefile(p) for p in inputs)


@contextmanager
def staged(
    folder: Path, inputs: Collection[str] = (), outdated: Iterable[str] = ()
) -> Iterator[Path]:
    """Yield an empty folder, whose files then move into `folder` as `outdated` ones leave."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not mkdtemp: on Windows, files made in its folder stay private after they are moved.
        (stage := folder / f".fleetline-{uuid.uuid4().hex[:12]}").mkdir()
        try:
            (new := stage / "new").mkdir()
            yield new
            names = [
                str(path.relative_to(new)) for path in sorted(new.rglob("*")) if path.is_file()
            ]
            check_destination(folder, names, inputs)
            leaving = [n for n in outdated if n not in names and not is_input(folder / n, inputs)]
            _swap(folder, stage, names, leaving)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"{error.filename2 or error.filename or folder}: cannot be written ({error.strerror}). "
            "Close any program that has it open, or choose another folder."
        ) from None


def _swap(folder: Path, stage: Path, names: list[str], leaving: list[str]) -> None:
    """A file that is open in a spreadsheet cannot be moved, so each step can be undone."""
    old = [folder / name for name in (*names, *leaving) if (folder / name).is_file()]
    steps = [(path, stage / f"old-{i}") for i, path in enumerate(old)]
    steps += [(stage / "new" / name, folder / name) for name in names]
    begun: list[tuple[Path, Path]] = []
    try:
        for source, target in steps:
            target.parent.mkdir(exist_ok=True)
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise
