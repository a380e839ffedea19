"""Read a saved result back from its folder, for comparison with another."""

import json
from pathlib import Path

import polars as pl

from fleetline.errors import InputError
from fleetline.io.compat.summaries import as_of_now
from fleetline.io.findings import Findings, read_bytes
from fleetline.io.tables.header import Layout, table_from
from fleetline.io.tables.sources import read_grid
from fleetline.model.summary import FORMAT, LINE_COLUMNS, SavedResult, SimulationSummary, Summary

_LINES = Layout("lines", ("line",), tuple(name for name in LINE_COLUMNS if name != "line"))


def read_result(path: Path, findings: Findings) -> SavedResult:
    """Read a result's summary, and its table of lines if it has one.

    `path` is a folder that `evaluate`, `plan` or `simulate` wrote, or the summary in it.
    """
    file = path / "summary.json" if path.is_dir() else path
    if not file.is_file():
        raise InputError(
            f"{path} has no summary.json. Name a folder that evaluate, plan or simulate wrote."
        )
    try:
        stored = json.loads(read_bytes(findings.locate(file)))
        if stored["format"] != FORMAT:
            raise InputError(f"{file} is from a later Fleetline. Upgrade to read it.")
        is_simulation = "arrived" in stored
        summary = SimulationSummary(**stored) if is_simulation else as_of_now(Summary(**stored))
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is not a summary that Fleetline wrote. Name another.") from None
    lines = None
    table_file = file.with_name("lines.csv")
    # The lines of a week would add up to no day and to no year.
    is_a_week = isinstance(summary, Summary) and summary.day_types
    if "lines.csv" in (summary.files or ["lines.csv"]) and table_file.is_file() and not is_a_week:
        table = table_from(read_grid(table_file, "lines", findings, _LINES.score), _LINES, findings)
        read = {pl.String: table.text, pl.Float64: table.number}
        lines = pl.DataFrame([read[kind](column) for column, kind in LINE_COLUMNS.items()])
    findings.stop_on_problems()
    return SavedResult(summary, lines)
