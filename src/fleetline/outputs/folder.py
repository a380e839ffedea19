"""Write a set of files to a folder: all or none, and never over the user's own files."""

import errno
import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from fleetline.errors import InputError
from fleetline.model.text import listed
from fleetline.outputs.ledger import LEDGER, LedgerEntry, entry_for, read_ledger, write_ledger
from fleetline.outputs.swap import locked, new_files, spare_name, swap

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass
class Destination:
    """The files of one result, and the folder that they go to.

    The first of `names` is the main file. A result supersedes the earlier one with the same main
    file, whose other files leave with it; other results in the folder stay. `inputs` are never
    replaced, and `force` allows any other file to be.
    """

    folder: Path
    names: Sequence[str]
    inputs: Collection[str] = ()
    force: bool = False
    warnings: list[str] = field(default_factory=list, init=False)  # on edited files, once written

    def check(self) -> None:
        """Raise now what `staged` would raise after the work is done."""
        with _plain_errors(self.folder):
            _check_writable(self.folder)
            if self.folder.exists():
                with locked(self.folder):
                    self._check(self.names, read_ledger(self.folder))

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield an empty folder, whose files then take the place of the earlier result."""
        self.check()
        main = self.names[0]
        with _plain_errors(self.folder), new_files(self.folder) as new:
            yield new
            # The main file leaves first and arrives last, so it is only ever beside a whole set.
            names = sorted(_names_in(new), key=lambda name: name == main)
            entries = {name: entry_for(new / name, main) for name in names}
            with locked(self.folder):
                earlier = read_ledger(self.folder)
                self._check(names, earlier)
                leaving, warnings = self._leaving(names[::-1], earlier)
                write_ledger({n: e for n, e in earlier.items() if n not in leaving} | entries, new)
                leaving |= dict.fromkeys(_present(self.folder, [LEDGER]))
                swap(new, [LEDGER, *names], leaving)
        self.warnings = warnings

    def _check(self, names: Sequence[str], earlier: Mapping[str, LedgerEntry]) -> None:
        """Refuse to replace an input, or without `force` a file that no earlier result wrote."""
        _check_targets(self.folder, names, self.inputs)
        others = [name for name in _present(self.folder, names) if name not in earlier]
        if others and not self.force:
            raise InputError(
                f"{self.folder} holds {listed(others)}, which no Fleetline result put there. "
                "Choose another folder, or add --force (in Python, force=True) to replace "
                f"{'them' if others[1:] else 'it'}."
            )

    def _leaving(
        self, names: Sequence[str], earlier: Mapping[str, LedgerEntry]
    ) -> tuple[dict[str, str | None], list[str]]:
        """Decide which existing files make way for `names`, and return them with any warnings.

        Each maps to the name under which it is kept if the user edited it, and otherwise to None.
        """
        leaving: dict[str, str | None] = {}
        warnings = []
        for name in _present(self.folder, names):
            path = self.folder / name
            leaving[name] = None
            if not self.force and not earlier[name].is_unedited(path):
                leaving[name] = kept = spare_name(self.folder, name, "edited")
                warnings.append(f"{path} {_edited(earlier[name])}, so it is kept as {kept}.")
        for name, entry in earlier.items():
            path = self.folder / name
            if entry.result != self.names[0] or name in names or _is_input(path, self.inputs):
                continue
            if entry.is_unedited(path):
                leaving[name] = None
            else:
                warnings.append(
                    f"{path} is from an earlier result and {_edited(entry)}, so it is not "
                    "deleted. It is no part of this result: move it, or delete it."
                )
        return leaving, warnings


@contextmanager
def staged(folder: Path, inputs: Collection[str] = ()) -> Iterator[Path]:
    """As `Destination.staged`, for files that are no result, such as a new scenario.

    They replace whatever has their names, except `inputs`, and no result may later replace them.
    """
    with _plain_errors(folder):
        _check_writable(folder)
        with new_files(folder) as new:
            yield new
            names = _names_in(new)
            with locked(folder):
                _check_targets(folder, names, inputs)
                swap(new, names, dict.fromkeys(_present(folder, names)))


def prepare(folder: Path) -> None:
    """Refuse a folder that `staged` could not write to, and repair what killed runs left in it."""
    Destination(folder, ()).check()


@contextmanager
def _plain_errors(folder: Path) -> Iterator[None]:
    """Turn an `OSError` into a message that tells the user what to do."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise InputError(
                f"{folder}: there is no room on the disk ({error.strerror}). Earlier files are as "
                "they were. Free some space, or choose another folder."
            ) from None
        # The user knows a file by its place in the folder, and not by that in the hidden stage.
        paths = (str(path) for path in (error.filename, error.filename2) if path)
        path = next((path for path in paths if ".fleetline-" not in path), folder)
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Close any program that has it open, or choose another folder."
        ) from None


def _check_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{existing} is not a folder that can be written to. Choose another.")


def _check_targets(folder: Path, names: Iterable[str], inputs: Collection[str]) -> None:
    """Refuse to write a file in place of a folder or of an input."""
    for target in (folder / name for name in names):
        if target.is_dir():
            raise InputError(
                f"{target} is a folder, where a file must go. Move it, or choose another."
            )
        if _is_input(target, inputs):
            raise InputError(f"{target} is an input, and would be replaced. Choose another folder.")


def _is_input(path: Path, inputs: Collection[str]) -> bool:
    return path.exists() and any(Path(p).exists() and path.samefile(p) for p in inputs)


def _names_in(folder: Path) -> list[str]:
    return [p.relative_to(folder).as_posix() for p in sorted(folder.rglob("*")) if p.is_file()]


def _present(folder: Path, names: Iterable[str]) -> list[str]:
    return [name for name in names if os.path.lexists(folder / name)]


def _edited(entry: LedgerEntry) -> str:
    return "was edited" if entry.sha256 else "may have been edited"
