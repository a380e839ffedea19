"""Read a saved result back from its folder, for comparison with another."""

import json
from pathlib import Path

import polars as pl

from fleetline.errors import InputError
from fleetline.inputs.findings import Findings, read_bytes
from fleetline.inputs.tables.header import Layout, table_from
from fleetline.inputs.tables.sources import read_grid
from fleetline.model.stored import LINE_FIGURES, SavedResult

_LINES = Layout("lines", ("line",), ("period", "name", *LINE_FIGURES))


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
        summary = json.loads(read_bytes(findings.locate(file)))
        is_known = summary["format"] == 1 and float(summary["trips"]) >= 0
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is not a summary that Fleetline wrote. Name another.") from None
    if not is_known:
        raise InputError(f"{file} is from a later Fleetline. Upgrade to read it.")
    lines = None
    table_file = file.with_name("lines.csv")
    if "lines.csv" in summary.get("files", ["lines.csv"]) and table_file.is_file():
        table = table_from(read_grid(table_file, "lines", findings, _LINES.score), _LINES, findings)
        texts = [table.text(column) for column in ("period", "line", "name")]
        lines = pl.DataFrame(texts + [table.number(column) for column in LINE_FIGURES])
    findings.stop_on_problems()
    return SavedResult(summary, lines)
