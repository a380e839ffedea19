"""What reading turns up: problems, notes, and the files that were opened."""

import copy
import unicodedata
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar, cast

from fleetline.errors import InputError, UnknownPlacesError
from fleetline.io.size_limits import MAX_BYTES, check_size
from fleetline.model.notes import Note
from fleetline.model.settings import FileSettings

Read = TypeVar("Read")


@dataclass
class Findings:
    """The problems and notes of one read, gathered so that a run reports all that it can.

    It also holds what every reader needs: the folder that paths are relative to, the settings for
    files, and the zone of the network's clock once that is known.
    """

    folder: Path = Path()
    files: FileSettings = field(default_factory=FileSettings)
    problems: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    sources: list[Path] = field(default_factory=list)
    # Rows of alias, stop and note, which `fleetline check` offers for places that are unknown.
    alias_draft: list[tuple[str, str | None, str]] = field(default_factory=list)
    kept: dict[Hashable, tuple[object, "Findings"]] | None = None  # what `cached` has read
    timezone: str | None = None

    def fork(self) -> "Findings":
        """Return a copy that gathers its findings separately, but shares the cache of reads."""
        return replace(copy.deepcopy(replace(self, kept=None)), kept=self.kept)

    def aside(self) -> "Findings":
        """Return empty findings that share the cache, for a read that is not to be reported."""
        return Findings(self.folder, self.files, kept=self.kept, timezone=self.timezone)

    def cached(self, key: Hashable, read: Callable[["Findings"], Read]) -> Read:
        """Call `read`, or reuse its cached result for `key` and repeat its notes.

        This lets a day's periods share the files that they have in common.
        """
        if self.kept is None:
            return read(self)
        if (key := (key, self.folder, repr(self.files))) not in self.kept:
            of_read = Findings(self.folder, self.files)
            self.kept[key] = read(of_read), of_read
        result, of_read = self.kept[key]
        self.sources += of_read.sources
        self.warn(*of_read.notes)
        return cast(Read, result)

    def problem(self, message: str) -> None:
        if message not in self.problems:
            self.problems.append(message)

    def warn(self, *notes: Note) -> None:
        for each in notes:
            if each not in self.notes:
                self.notes.append(each)

    def stop_on_problems(self) -> None:
        if self.problems:
            raise self.error()

    def error(self) -> InputError:
        """Return the error that reports all the problems so far."""
        if not self.alias_draft:
            return InputError(*self.problems)
        error = UnknownPlacesError(*self.problems)
        error.draft = tuple(self.alias_draft)
        return error

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Note an error that ends one file's reading, and go on to the next file."""
        try:
            yield
        except InputError as error:
            for message in error.problems:
                self.problem(message)

    def locate(self, name: str | Path) -> Path:
        """Find an input file and check its size.

        Its path is noted, so that no result replaces it.
        """
        path = self.folder / name
        if "\\" in str(name) and not path.exists():  # A scenario written on Windows.
            path = self.folder / str(name).replace("\\", "/")
        try:
            path = _as_spelled_on_disk(path)
            size = path.stat().st_size
        except (OSError, ValueError):
            raise InputError(
                f"{path}: there is no such file. Correct the path; one in a scenario is relative "
                "to the scenario file."
            ) from None
        check_size(str(name), size, MAX_BYTES, "bytes")
        self.sources.append(path.resolve())
        return path


def _as_spelled_on_disk(path: Path) -> Path:
    """Find a file whose name differs only in whether accents are composed with their letters."""
    if str(path).isascii() or path.exists() or path == path.parent:
        return path
    folder = _as_spelled_on_disk(path.parent)
    name = unicodedata.normalize("NFC", path.name)
    alike = (file for file in folder.iterdir() if unicodedata.normalize("NFC", file.name) == name)
    return next(alike, folder / path.name)


def read_bytes(path: Path) -> bytes:
    """Read a file, and turn a failure into a message for the user."""
    try:
        return path.read_bytes()
    except OSError as error:
        reason = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"{path}: cannot be read ({reason}). Name a file that opens.") from None
