"""Write a set of files to a folder: all or none, and never over the user's own files.

If the folder has ceased to take a result during the work, the result is kept in another.
"""

import os
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from fleetline.errors import InputError
from fleetline.io.folders.ledger import LEDGER, Ledger, entry_for, read_ledger, write_ledger
from fleetline.io.folders.swap import locked, new_files, spare_name, swap
from fleetline.io.folders.writable import FolderError, check_folder, check_not_in_use, plain_errors
from fleetline.model.notes import Note, note, texts
from fleetline.model.text import listed, numbered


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
    notes: list[Note] = field(default_factory=list, init=False)  # on edited files, once written

    @property
    def warnings(self) -> list[str]:
        return texts(self.notes)

    def check(self) -> None:
        """Raise now what `staged` would raise after the work is done."""
        with plain_errors(self.folder):
            check_folder(self.folder, self.names)
            if self.folder.exists():
                with locked(self.folder):
                    earlier = read_ledger(self.folder)
                    self._check(self.names, earlier)
                    extras = self._earlier_extras(self.names, earlier)
                    deleted = [n for n in extras if earlier[n].is_unedited(self.folder / n)]
                    check_not_in_use(self.folder, [*self.names, *deleted])

    def check_inputs(self) -> None:
        """Check only that no input would be replaced.

        Unlike `check`, this ignores files that are open in another program, which is no reason to
        stop work that is under way.
        """
        _check_targets(self.folder, _present(self.folder, self.names), self.inputs)

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield an empty folder, whose files then take the place of the earlier result."""
        self.check()
        main = self.names[0]
        with plain_errors(self.folder), new_files(self.folder) as new:
            yield new
            # The main file is removed first and moved in last, so a folder that has it always has
            # the whole result.
            names = sorted(_names_in(new), key=lambda name: name == main)
            entries = {name: entry_for(new / name, main) for name in names}
            with locked(self.folder):
                earlier = read_ledger(self.folder)
                self._check(names, earlier)
                leaving, notes = self._leaving(names[::-1], earlier)
                write_ledger({n: e for n, e in earlier.items() if n not in leaving} | entries, new)
                leaving |= dict.fromkeys(_present(self.folder, [LEDGER]))
                swap(new, [LEDGER, *names], leaving)
        self.notes = notes

    def _check(self, names: Sequence[str], earlier: Ledger) -> None:
        """Refuse to replace an input, or without `force` a file that no earlier result wrote."""
        _check_targets(self.folder, names, self.inputs)
        others = [name for name in _present(self.folder, names) if name not in earlier]
        if others and not self.force:
            raise FolderError(
                f"{self.folder} holds {listed(others)}, which no Fleetline result put there. "
                "Choose another folder, or add --force (in Python, force=True) to replace "
                f"{'them' if others[1:] else 'it'}."
            )

    def _leaving(
        self, names: Sequence[str], earlier: Ledger
    ) -> tuple[dict[str, str | None], list[Note]]:
        """Decide which existing files make way for `names`, and return them with any notes.

        Each maps to the name under which it is kept if the user edited it, and otherwise to None.
        """
        leaving: dict[str, str | None] = {}
        notes = []
        for name in _present(self.folder, names):
            path = self.folder / name
            leaving[name] = None
            if not self.force and not earlier[name].is_unedited(path):
                leaving[name] = kept = spare_name(self.folder, name, "edited")
                sure = bool(earlier[name].sha256)
                notes.append(note("edited-file-kept", file=str(path), kept_as=kept, is_sure=sure))
        for name in self._earlier_extras(names, earlier):
            path, entry = self.folder / name, earlier[name]
            if entry.is_unedited(path):
                leaving[name] = None
            else:
                notes.append(note("edited-file-left", file=str(path), is_sure=bool(entry.sha256)))
        return leaving, notes

    def _earlier_extras(self, names: Sequence[str], earlier: Ledger) -> list[str]:
        """List the files of the superseded result that none of `names` replaces."""
        return [
            name
            for name, entry in earlier.items()
            if entry.result == self.names[0]
            and name not in names
            and not _is_input(self.folder / name, self.inputs)
        ]


@contextmanager
def staged(folder: Path, inputs: Collection[str] = ()) -> Iterator[Path]:
    """As `Destination.staged`, for files that are no result, such as a new scenario.

    They replace whatever has their names, except `inputs`, and no result may later replace them.
    """
    with plain_errors(folder):
        check_folder(folder)
        with new_files(folder) as new:
            yield new
            names = _names_in(new)
            with locked(folder):
                _check_targets(folder, names, inputs)
                swap(new, names, dict.fromkeys(_present(folder, names)))


def prepare(folder: Path, names: Sequence[str] = ()) -> None:
    """Refuse a folder that could not take `names`, and repair what killed runs left in it."""
    with plain_errors(folder):
        check_folder(folder, names)
        check_not_in_use(folder, names)


def _check_targets(folder: Path, names: Iterable[str], inputs: Collection[str]) -> None:
    """Refuse to write a file in place of a folder or of an input."""
    for target in (folder / name for name in names):
        if target.is_dir():
            raise FolderError(
                f"{target} is a folder, where a file must go. Move it, or choose another."
            )
        if _is_input(target, inputs):
            raise FolderError(
                f"{target} is an input, and would be replaced. Choose another folder."
            )


def _is_input(path: Path, inputs: Collection[str]) -> bool:
    return path.exists() and any(Path(p).exists() and path.samefile(p) for p in inputs)


def _names_in(folder: Path) -> list[str]:
    return [p.relative_to(folder).as_posix() for p in sorted(folder.rglob("*")) if p.is_file()]


def _present(folder: Path, names: Iterable[str]) -> list[str]:
    return [name for name in names if os.path.lexists(folder / name)]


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
    folders = (parent / spare for spare in numbered(name))
    while True:
        with suppress(FileExistsError):
            folder = next(folders)
            folder.mkdir()
            return folder
