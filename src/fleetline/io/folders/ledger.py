"""Record which files in a folder a result wrote, so that the user's edits can be detected."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeAlias

from fleetline.io.compat import first_release
from fleetline.io.folders.swap import digest, stays_inside
from fleetline.io.plain_files import write_json

LEDGER = ".fleetline.json"
FORMAT = 1


@dataclass(frozen=True)
class LedgerEntry:
    """What the ledger knows of one file that a result wrote."""

    result: str  # the main file of the result that it belongs to
    sha256: str | None  # None where it is not known what was written
    columns: Sequence[str]  # of a CSV file

    def is_unedited(self, path: Path) -> bool:
        return self.sha256 is not None and digest(path) == self.sha256

    def describes(self, path: Path) -> bool:
        """Whether the file is still the one that was written, even if it has been edited.

        An edited table keeps most of its columns. One that does not is another file of the same
        name.
        """
        return not self.columns or 2 * len({*self.columns} & {*_header(path)}) > len(self.columns)


Ledger: TypeAlias = dict[str, LedgerEntry]  # by the name of the file


def entry_for(path: Path, result: str) -> LedgerEntry:
    return LedgerEntry(result, digest(path), _header(path) if path.suffix == ".csv" else [])


def read_ledger(folder: Path) -> Ledger:
    """Return the entries of the results' files that are still in the folder, by name."""
    entries = _recorded(folder)
    # This also serves a result that was copied without its hidden ledger.
    for name, result, unedited in first_release.results(folder):
        if name not in entries:
            sha256 = digest(folder / name) if unedited else None
            entries[name] = LedgerEntry(result, sha256, first_release.COLUMNS.get(name, ()))
    return {
        name: entry
        for name, entry in entries.items()
        if stays_inside(name) and (folder / name).is_file() and entry.describes(folder / name)
    }


def write_ledger(entries: Ledger, folder: Path) -> None:
    files = {name: asdict(entries[name]) for name in sorted(entries)}
    write_json({"format": FORMAT, "files": files}, folder / LEDGER)


def _recorded(folder: Path) -> Ledger:
    """Read the ledger file. One that is missing or damaged has no entries."""
    try:
        files = json.loads((folder / LEDGER).read_bytes())["files"]
        return {n: LedgerEntry(e["result"], e["sha256"], [*e["columns"]]) for n, e in files.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _header(path: Path) -> list[str]:
    """Return the words of a file's first line, whichever separator and quotes it has."""
    with path.open(encoding="utf-8", errors="replace") as file:
        return list(dict.fromkeys(re.findall(r"\w+", file.readline(10_000))))
