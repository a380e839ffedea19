"""Set stored results side by side."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.folders.folder import Destination
from fleetline.io.folders.saved_results import read_result
from fleetline.model.summary import SavedResult
from fleetline.report.comparison import SideBySide
from fleetline.report.html.studies import comparison_page
from fleetline.report.writing import write_files

Folder = str | os.PathLike[str]
_SUMMARY, _LINES, _PAGE = "compare.json", "compare_lines.csv", "compare.html"


class Comparison:
    """The result of `compare`. `summary` is the content of `compare.json`, and `lines` has each
    result's lines."""

    def __init__(self, results: Mapping[str, SavedResult], sources: Sequence[str]) -> None:
        self.side_by_side = SideBySide(results)
        self.summary: dict[str, Any] = self.side_by_side.summary()
        self.lines: pl.DataFrame = self.side_by_side.lines
        self._sources = sources

    def write(self, folder: Folder, *, force: bool = False) -> list[str]:
        """Write the summary, the table and the page, by the rules of `Result.write`."""
        out = destination(Path(folder), self._sources, force=force)
        with out.staged() as stage:
            page = comparison_page(self.side_by_side, self.summary["warnings"])
            write_files(stage, {_SUMMARY: self.summary, _LINES: self.lines, _PAGE: page})
        return out.warnings


def destination(folder: Path, sources: Sequence[str] = (), *, force: bool) -> Destination:
    return Destination(folder, (_SUMMARY, _LINES, _PAGE), sources, force)


def compare(*results: Folder | Iterable[Folder]) -> Comparison:
    """Compare two or more folders of `evaluate`, `plan` or `simulate`, or a list of them."""
    paths: list[Path] = []
    for given in results:
        paths += map(Path, [given] if isinstance(given, str | os.PathLike) else given)
    if len(paths) < 2:
        raise InputError("Name two or more result folders to compare.")
    findings = Findings()
    stored = [read_result(path, findings) for path in paths]
    return Comparison(dict(zip(_names(paths), stored, strict=True)), [*map(str, findings.sources)])


def _names(paths: Sequence[Path]) -> list[str]:
    """Name each result by as few of the last parts of its path as keep the names distinct."""
    parts = [(path if path.is_dir() else path.parent).resolve().parts for path in paths]
    for length in range(1, max(map(len, parts))):
        names = ["/".join(path[-length:]) for path in parts]
        if len(set(names)) == len(paths):
            return names
    return [f"{path[-1]} ({number})" for number, path in enumerate(parts, 1)]
