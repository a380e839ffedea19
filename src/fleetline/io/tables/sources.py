"""Tell what kind of file or frame a table is, by its content, and read it into a grid."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path, PurePosixPath

from fleetline.errors import InputError
from fleetline.io import size_limits
from fleetline.io.findings import Findings, read_bytes
from fleetline.io.tables.delimited import from_text
from fleetline.io.tables.frames import from_frame, from_parquet
from fleetline.io.tables.grid import Grid, HeaderScore, TableSource
from fleetline.io.tables.workbook import from_workbook
from fleetline.model.text import listed

_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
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
        return from_frame(source, f"the {role} frame")
    key = source, role, sheet, *titles
    return findings.cached(
        key, lambda file_findings: _from_file(source, file_findings, score, sheet)
    )


def _from_file(
    source: str | Path, findings: Findings, score: HeaderScore, sheet: str | None
) -> Grid:
    """Read a file as Parquet, a workbook or text, according to its first bytes."""
    name = str(source)
    data = _unpacked(read_bytes(findings.locate(source)), name)
    if data.startswith(b"PAR1"):
        return from_parquet(data, name)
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
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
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
