"""The files of a feed, as rows of text."""

import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import polars as pl

Row: TypeAlias = dict[str, str | None]


def text_frame(rows: Iterable[Mapping[str, str | None]]) -> pl.DataFrame:
    return pl.DataFrame(list(rows), infer_schema_length=None).cast(pl.String)


def write_zip(files: Iterable[tuple[str, bytes | pl.DataFrame]], path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files:
            archive.writestr(name, content if isinstance(content, bytes) else content.write_csv())
