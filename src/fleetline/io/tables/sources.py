"""Tell what kind of file or frame a table is, by its content, and read it into a grid."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import polars as pl

from fleetline.errors import InputError
from fleetline.io import size_limits
from fleetline.io.findings import Findings, read_bytes
from fleetline.io.tables.delimited import from_text
from fleetline.io.tables.grid import Grid, HeaderScore, TableSource, trimmed
from fleetline.io.tables.workbook import from_workbook
from fleetline.model.text import listed

# A file's format is known by its first bytes, whatever its name.
_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet")


def read_grid(
    source: TableSource,
    role: str,
    findings: Findings,
    score: HeaderScore,
    sheet: str | None = None,
    titles: Iterable[str] = (),
) -> Grid:
    """Read a path or a data frame into a grid.

    `score` rates a row as a header, which picks the delimiter or the sheet. `titles` are the user's
    column titles that `score` depends on: a cached read is reused only if they are the same.
    """
    if isinstance(source, Grid):
        return source
    if not isinstance(source, str | Path):
        return _from_frame(source, f"the {role} frame")
    key = source, role, sheet, *titles
    return findings.cached(key, partial(_from_file, source, score, sheet))


def _from_file(
    source: str | Path, score: HeaderScore, sheet: str | None, findings: Findings
) -> Grid:
    """Read a file as Parquet, a workbook or text, according to its first bytes."""
    name = str(source)
    data = _unpacked(read_bytes(findings.locate(source)), name)
    if data.startswith(b"PAR1"):
        return _from_parquet(data, name)
    if data.startswith((_ZIP, _OLD_WORKBOOK)):
        return from_workbook(data, name, findings, score, sheet)
    return from_text(data, name, findings, score)


def _unpacked(data: bytes, name: str) -> bytes:
    """Unpack the table in a compressed file. Any other file, or a workbook, is returned as is."""
    try:
        for magic, opener in _DECOMPRESSORS.items():
            if data.startswith(magic):
                with opener(io.BytesIO(data)) as stream:
                    return size_limits.read_unpacking(name, stream, len(data))
        if data.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                size_limits.check_archive(name, archive)
                if not {"[Content_Types].xml", "mimetype", "content.xml"} & {*archive.namelist()}:
                    return archive.read(_only_table(archive, name))
    except _DAMAGE as error:
        raise InputError(
            f"{name} cannot be unpacked ({error}). Get a new copy, or one with no password."
        ) from None
    return data


def _only_table(archive: zipfile.ZipFile, name: str) -> str:
    """Return the name of the one table in a zip, or raise an error if there is not just one."""
    files = [
        member.filename
        for member in archive.infolist()
        if not member.is_dir()
        and not any(p.startswith((".", "__MACOSX")) for p in PurePosixPath(member.filename).parts)
    ]
    tables = [file for file in files if file.lower().endswith(_TABLE_SUFFIXES)] or files
    if len(tables) != 1:
        held = f"several files ({listed(tables)})" if tables else "no file"
        raise InputError(f"{name} holds {held}. Unpack it, and name the table that you mean.")
    return tables[0]


def _from_parquet(data: bytes, name: str) -> Grid:
    try:
        rows = pl.scan_parquet(io.BytesIO(data)).select(pl.len()).collect().item()
        size_limits.check_size(name, rows, size_limits.MAX_ROWS, "rows")
        return _from_frame(pl.read_parquet(data), name)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{name} is damaged ({error}). Write the Parquet file again.") from None


def _from_frame(frame: Any, name: str) -> Grid:
    """Turn a Polars or pandas frame into a grid whose first row has the column names."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.DataFrame):
        columns = [(series.name, *_from_polars(series)) for series in frame]
    elif hasattr(frame, "iloc"):
        if any(frame.index.names) or frame.index.equals(frame.columns):
            frame = frame.reset_index()
        columns = [(str(label), *_from_pandas(series)) for label, series in frame.items()]
    else:
        raise InputError(f"{name} is a {type(frame).__name__}. Give a path or a data frame.")
    cells, stored = {}, {}
    for i, (label, text, is_number) in enumerate(columns):
        cells[f"cell {i}"] = pl.concat([pl.Series([label]), text.alias("")])
        stored[f"cell {i}"] = pl.concat([pl.Series([False]), is_number.alias("")])
    return Grid(name, trimmed(pl.DataFrame(cells)), first_row=0, stored=pl.DataFrame(stored))


def _from_polars(series: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return a Polars column as text, and which of its cells were numbers."""
    is_number = pl.repeat(series.dtype.is_numeric(), len(series), dtype=pl.Boolean, eager=True)
    return _as_text(series), is_number


def _from_pandas(series: Any) -> tuple[pl.Series, pl.Series]:
    """Return a pandas column as text, and which of its cells were numbers.

    It goes by way of NumPy or Python values, so that pyarrow is not needed.
    """
    values = series.to_numpy()
    if values.dtype.kind in "biufmM":
        return _from_polars(pl.Series(values))
    cells = zip(series.tolist(), series.isna().tolist(), strict=True)
    text = pl.Series([None if missing else str(cell) for cell, missing in cells], dtype=pl.String)
    return text, pl.Series([not isinstance(cell, str) for cell in values], dtype=pl.Boolean)


def _as_text(series: pl.Series) -> pl.Series:
    """Write a column's values as they would stand in a CSV file."""
    if series.dtype.is_float():  # A column of ids turns to floats when one is missing.
        return series.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if series.dtype == pl.Datetime:
        offset = "%:z" if getattr(series.dtype, "time_zone", None) else ""
        return series.dt.to_string(f"%Y-%m-%d %H:%M:%S{offset}")
    if series.dtype == pl.Duration:
        seconds = series.dt.total_seconds()
        minutes, rest = (n.cast(pl.String).str.zfill(2) for n in (seconds // 60 % 60, seconds % 60))
        return (seconds // 3600).cast(pl.String) + ":" + minutes + ":" + rest
    if series.dtype.is_nested() or series.dtype in (pl.Binary, pl.Object):
        return pl.Series([None if cell is None else str(cell) for cell in series], dtype=pl.String)
    return series.cast(pl.String)
