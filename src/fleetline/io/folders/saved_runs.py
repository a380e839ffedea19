"""Save each run of a sweep as it ends, so that a later sweep can reuse it."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from fleetline.io.folders.folder import prepare, staged
from fleetline.io.folders.swap import digest
from fleetline.io.plain_files import write_json
from fleetline.version import __version__

FORMAT = 1


class SavedRuns:
    """A folder of saved runs. A run is reused only while its settings and inputs are unchanged."""

    def __init__(self, folder: Path, scenario_folder: Path) -> None:
        prepare(folder, [self.name({})])  # Every run's name has this length.
        self._folder = folder
        self._scenario_folder = scenario_folder.resolve()
        self._digest = cache(lambda file: _digest(self._scenario_folder / file))

    @staticmethod
    def name(document: Mapping[str, Any]) -> str:
        """Return the file name for a run's settings.

        `[run]` is ignored, as it changes no result.
        """
        settings = {section: values for section, values in document.items() if section != "run"}
        text = json.dumps(settings, sort_keys=True, default=str)
        return f"{hashlib.sha256(text.encode()).hexdigest()[:20]}.json"

    def find(self, name: str) -> dict[str, Any] | None:
        """Return a saved run, or None if it is missing or damaged, or its inputs have changed."""
        try:
            saved: dict[str, Any] = json.loads((self._folder / name).read_bytes())
            unchanged = all(self._digest(file) == then for file, then in saved["inputs"].items())
            return saved if saved["format"] == FORMAT and saved["status"] and unchanged else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def fingerprints(self, sources: Iterable[str]) -> dict[str, str | None]:
        """Return the digest of each input, by a relative path so that the study can be moved."""
        files = [self._relative(source) for source in sources]
        return {file: self._digest(file) for file in files}

    def save(self, name: str, inputs: Mapping[str, str | None], record: Mapping[str, Any]) -> None:
        saved = {"format": FORMAT, "version": __version__, "inputs": inputs, **record}
        with staged(self._folder) as stage:
            write_json(saved, stage / name)

    def _relative(self, source: str) -> str:
        try:
            return Path(os.path.relpath(source, self._scenario_folder)).as_posix()
        except ValueError:  # The file is on another drive.
            return source


def _digest(path: Path) -> str | None:
    """Return a file's digest.

    Of a feed's folder only the names count, as its files are inputs too.
    """
    if path.is_dir():
        names = sorted(file.name for pattern in ("*.txt", "*/*.txt") for file in path.glob(pattern))
        return hashlib.sha256("\n".join(names).encode()).hexdigest()
    return digest(path)
