"""Read CSV and other delimited text into a grid.

Polars is fast but misreads ragged rows and stray quotes, so such files go to Python's `csv`.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

import polars as pl

from fleetline.errors import InputError
from fleetline.io import size_limits
from fleetline.io.findings import Findings
from fleetline.io.tables.encoding import to_utf8
from fleetline.io.tables.grid import HEADER_SEARCH_ROWS, Grid, HeaderScore, trimmed

_DELIMITERS = ",;\t|"
# Python's lists take much memory, so untidy files become frames a batch at a time.
_ROWS_AT_ONCE = 50_000


def from_text(data: bytes, name: str, findings: Findings, score: HeaderScore) -> Grid:
    """Read delimited text, split by whichever delimiter gives the best header `score`."""
    data = to_utf8(data, name, findings)
    start = data[: 1 << 16].rstrip()
    if b"\n" not in start or re.match(rb'(?:[^"\r\n]|"[^"]*")*+\r+[^\r\n]', start):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    size_limits.check_size(name, data.count(b"\n"), size_limits.MAX_ROWS, "rows")
    if b"\0" in data[:1024]:
        raise InputError(f"{name} is not a table. Save it as CSV, xlsx or Parquet.")
    head = data[: 1 << 18].decode(errors="ignore")
    delimiter = max(_DELIMITERS, key=lambda d: max(map(score, _sample(head, d)), default=-1))
    try:
        parts = _read_tidy(data, head, name, delimiter)
    except (pl.exceptions.PolarsError, InputError):
        parts = []
    parts = parts or list(_read_untidy(data, name, delimiter))
    cells = pl.concat([part for part in parts if part.height] or [pl.DataFrame()], how="diagonal")
    return Grid(name, cells, delimiter=delimiter)


def _sample(head: str, delimiter: str) -> list[list[str]]:
    """Split the first rows of a file by a candidate delimiter."""
    records = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return list(itertools.islice(records, HEADER_SEARCH_ROWS))
    except csv.Error:
        return [line.split(delimiter) for line in head.splitlines()[:HEADER_SEARCH_ROWS]]


def _read_tidy(data: bytes, head: str, name: str, delimiter: str) -> list[pl.DataFrame]:
    """Read a file with Polars, or return no frames if it has quotes that Polars would misread.

    Polars takes its width from the first row, so any titles above the widest row are read apart.
    """
    records = _records(io.StringIO(head, newline=""), name, delimiter)
    first = list(itertools.islice(records, HEADER_SEARCH_ROWS))
    widest = max(range(len(first)), key=lambda i: len(first[i][0]), default=0)
    titles = first[:widest]
    lines = "".join(text for _, text in titles)
    if b'"' in data and not _quoted_well(memoryview(data)[len(lines.encode()) :], delimiter):
        return []
    body = pl.read_csv(
        data,
        has_header=False,
        infer_schema=False,
        separator=delimiter,
        skip_lines=lines.count("\n"),
    )
    return [_frame([row for row, _ in titles]), trimmed(body)]


def _quoted_well(data: memoryview, delimiter: str) -> bool:
    """Whether every quote opens a cell, closes one, or is doubled within one."""
    edge = re.escape(delimiter.encode()) + rb"\r\n"
    cells = rb'(?:[^"]*+(?<![^%b])"(?:[^"]++|"")*+"(?![^%b]))*+[^"]*+' % (edge, edge)
    return re.fullmatch(cells, data) is not None


def _read_untidy(data: bytes, name: str, delimiter: str) -> Iterator[pl.DataFrame]:
    """Yield a file's rows in batches, allowing for ragged rows and stray quotes."""
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    records = _records(lines, name, delimiter)
    height = width = 0
    while rows := [row for row, _ in itertools.islice(records, _ROWS_AT_ONCE)]:
        height, width = height + len(rows), max(width, *map(len, rows))
        size_limits.check_size(name, height * width, size_limits.MAX_CELLS, "cells")
        yield _frame(rows)


def _records(lines: Iterable[str], name: str, delimiter: str) -> Iterator[tuple[list[str], str]]:
    """Yield each row's cells together with the text that they were parsed from."""
    consumed: list[str] = []

    def recording_lines() -> Iterator[str]:
        for line in lines:
            consumed.append(line)
            yield line

    number = 1
    try:
        for row in csv.reader(recording_lines(), delimiter=delimiter, skipinitialspace=True):
            text = "".join(consumed)
            # A cell may hold a line break. But where its quotes do not pair up, it swallowed rows.
            if len(consumed) > 1 and not _quotes_pair_up(text, delimiter):
                raise csv.Error
            yield row, text
            consumed.clear()
            number += 1
    except csv.Error:
        raise InputError(
            f"{name}, row {number}: a quotation mark is never closed. Close or remove it, or "
            "double it if it is part of the text."
        ) from None


def _quotes_pair_up(record: str, delimiter: str) -> bool:
    mark = re.escape(delimiter)
    cell = rf'(?: *+"(?:[^"]++|"")*+" *+| *+(?!")[^{mark}\r\n]*+)'
    return re.fullmatch(rf"{cell}(?:{mark}{cell})*+[\r\n]*", record) is not None


def _frame(rows: list[list[str]]) -> pl.DataFrame:
    columns = itertools.zip_longest(*(row or [""] for row in rows))
    return trimmed(pl.DataFrame([pl.Series(str(i), c, pl.String) for i, c in enumerate(columns)]))
