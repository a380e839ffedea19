"""Recognise and tidy what Fleetline 0.1.0 left in a folder.

That release kept no ledger, journal or locks, so its files are known by their content and times.
"""

import json
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_FRONTIER = ("frontier.json", "frontier.csv", "frontier_lines.csv", "frontier.html")
# Later versions' files are listed too, since a result may have been copied without its ledger.
_EXTRAS = (
    r"(days|fit|bands|blocks|calls|left_behind|left_by_line|moves|by_trip)\.csv"
    r"|(lines|segments|stops)\.geojson|results\.xlsx|skims\.omx|gtfs(-\d+)?\.zip"
)
_TABLES = r"summary\.json|(lines|segments|legs|impacts)\.csv|report\.html"
# These columns distinguish a result's table from an input table of the same name.
COLUMNS = {"lines.csv": ("peak_load", "boardings", "unserved")}
# The files of one result were written within this time, so a later one has been edited.
_LONGEST_WRITE_S = 600
_TICK_S = 2  # The coarsest file systems record times to this precision.


def results(folder: Path) -> Iterator[tuple[str, str, bool]]:
    """Yield each result file's name, the main file of its result, and whether it seems unedited."""
    for names in (_summary_files(folder), _frontier_files(folder), _sweep_files(folder)):
        for name in names:
            with suppress(OSError):
                yield name, names[0], _seems_unedited(folder / name, folder / names[0])


def clear_stages(folder: Path) -> None:
    """Delete the hidden folders of killed runs, and finish a swap that one had begun."""
    for stage in list(folder.glob(".fleetline-" + "[0-9a-f]" * 12)):
        with suppress(OSError):  # A live run may delete it meanwhile.
            last = max(path.stat().st_mtime for path in (stage, *stage.glob("new/**/*")))
            # Only time tells a dead run from a live one. A swap takes an instant; writing does not.
            idle_s = time.time() - last
            if any(stage.glob("old-*")):
                if idle_s < _TICK_S:
                    time.sleep(_TICK_S)
                _finish_swap(stage, last)
            elif idle_s < _LONGEST_WRITE_S:
                continue
            shutil.rmtree(stage)


def _finish_swap(stage: Path, killed_at: float) -> None:
    """Move a killed run's remaining files from its stage into the result folder."""
    new = stage / "new"
    moves = {p: stage.parent / p.relative_to(new) for p in new.rglob("*") if p.is_file()}
    # Anything written there since takes precedence.
    if all(path.stat().st_mtime <= killed_at for path in moves.values() if path.exists()):
        for source, target in moves.items():
            source.replace(target)


def _summary_files(folder: Path) -> list[str]:
    """Return the files that the folder's `summary.json` lists, with the summary first."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / "summary.json").read_bytes())
        if summary["format"] == 1 and summary["version"]:
            names = [n for n in summary["files"] if re.fullmatch(f"{_TABLES}|{_EXTRAS}", n)]
            return list(dict.fromkeys(["summary.json", *names]))
    return []


def _frontier_files(folder: Path) -> tuple[str, ...]:
    """Return the files of a frontier, if the folder holds one."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / _FRONTIER[0]).read_bytes())
        if summary["format"] == 1 and {"version", "enough", "points"} <= set(summary):
            return _FRONTIER
    return ()


def _sweep_files(folder: Path) -> list[str]:
    """Return the files of a sweep that the folder holds.

    The page comes first, as the main file. It was written last, so a newer table has been edited.
    """
    marks = {"sweep.html": rb"<title>Comparison of .* Fleetline<", "sweep.csv": rb"reason.saved"}
    names = []
    for name, mark in marks.items():
        with suppress(OSError), (folder / name).open("rb") as file:
            if re.search(mark, file.read(4096)):
                names.append(name)
    return names


def _seems_unedited(path: Path, main: Path) -> bool:
    """Guess whether a file is unedited, by comparing its time with that of the main file."""
    changed, written, moved = path.stat().st_mtime, main.stat().st_mtime, main.stat().st_ctime
    if written < moved < written + _LONGEST_WRITE_S:
        return changed <= moved
    # A copy's times say little, and an extra file that is in doubt must not be deleted.
    return changed <= written + _TICK_S and not re.fullmatch(_EXTRAS, path.name)
