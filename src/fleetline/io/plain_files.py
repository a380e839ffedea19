"""Write CSV, JSON and zip files, and number a name that is taken."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

# A large table is written in batches, so that its whole text is never in memory.
_ROWS_A_WRITE = 100_000


def write_csv(frame: pl.DataFrame, path: Path, *, for_excel: bool = False) -> None:
    """Write a frame as CSV. `for_excel` adds the byte-order mark by which Excel knows UTF-8.

    Text that a spreadsheet would run as a formula gets an apostrophe first, which Fleetline's
    reader takes off again.
    """
    made_safe = [
        pl.when(pl.col(name).str.contains(r"^[+-]?\d+(\.\d+)?$"))
        .then(name)
        .otherwise(pl.col(name).str.replace(r"^('*[-=+@\t\r])", "'${1}"))
        for name, dtype in frame.schema.items()
        if dtype == pl.String
    ]
    # Python writes the file, since Polars drops the errno that says why a write failed.
    with path.open("w", encoding="utf-8-sig" if for_excel else "utf-8", newline="") as file:
        file.write(frame.clear().write_csv())
        for rows in frame.iter_slices(_ROWS_A_WRITE):
            file.write(rows.with_columns(made_safe).write_csv(include_header=False))


def write_json(data: Any, path: Path) -> None:
    path.write_text(json.dumps(data, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_zip(files: Mapping[str, bytes], path: Path) -> None:
    """Write a zip with no timestamps, so that the same feed always has the same bytes."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 3)
