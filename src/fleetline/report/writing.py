"""Write the files that every kind of result is made of: a summary, tables, a page, a workbook.

They go into the stage of a `Destination`, which then moves them into place all at once.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from fleetline.io.plain_files import write_csv, write_json
from fleetline.model.study import Study
from fleetline.report.tables import with_names
from fleetline.report.workbook import write_workbook


def write_files(stage: Path, contents: Mapping[str, object]) -> None:
    """Write each content under its file name: a frame as CSV, text as it is, and data as JSON."""
    for name, content in contents.items():
        if isinstance(content, pl.DataFrame):
            write_csv(content, stage / name)
        elif isinstance(content, str):
            (stage / name).write_text(content, encoding="utf-8")
        else:
            write_json(content, stage / name)


def write_result(
    stage: Path,
    file_names: Sequence[str],
    summary: Mapping[str, Any],
    tables: Mapping[str, pl.DataFrame],
    page: str,
) -> None:
    """Write `summary.json`, which lists `file_names`, a CSV for each table, and `report.html`."""
    csvs = {f"{name}.csv": table for name, table in tables.items()}
    summary = {**summary, "files": file_names}
    write_files(stage, {"summary.json": summary, **csvs, "report.html": page})


def write_result_workbook(
    stage: Path, studies: Iterable[Study], sheets: Mapping[str, pl.DataFrame]
) -> None:
    """Write `results.xlsx`. Each column of line or stop ids gains one of public names."""
    networks = [period.network for study in studies for period in study.periods]
    named = {name: with_names(table, networks) for name, table in sheets.items()}
    write_workbook(named, stage / "results.xlsx")
