"""Put the rows of frames into a workbook that has its sheets, titles and styles already.

XlsxWriter makes the workbook, but it writes one cell at a time, and a city's tables have millions.
So the rows' XML is made here, a column at a time.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl
from xlsxwriter.utility import xl_col_to_name, xl_rowcol_to_cell

# Rows are written in batches, so that a large sheet's whole XML is never in memory.
_ROWS_A_WRITE = 50_000
_LONGEST_TEXT = 32_767  # Excel's limit
_DAYS_TO_1970 = 25_569  # from the day that Excel counts as 0
# XML has no control characters, so Excel spells them as codes.
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"} | {
    chr(code): f"_x{code:04X}_" for code in (*range(9), *range(11, 32), 0xFFFE, 0xFFFF)
}


def fill_workbook(
    empty: bytes, sheets: Sequence[tuple[pl.DataFrame, Sequence[pl.Series]]], path: Path
) -> None:
    """Write the workbook with each sheet's frame below its titles. A frame comes with the numbers
    of its columns' styles."""
    by_name = {f"xl/worksheets/sheet{number}.xml": each for number, each in enumerate(sheets, 1)}
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(empty)) as source,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
    ):
        for name in source.namelist():
            with book.open(name, "w") as file:
                pieces = (
                    _sheet(source.read(name), *by_name[name])
                    if name in by_name
                    else [source.read(name)]
                )
                file.writelines(pieces)
    path.write_bytes(packed.getvalue())


def _sheet(empty: bytes, frame: pl.DataFrame, styles: Sequence[pl.Series]) -> Iterator[bytes]:
    head, end, tail = empty.partition(b"</sheetData>")
    extent = f'<dimension ref="A1:{xl_rowcol_to_cell(len(frame), frame.width - 1)}"/>'
    yield re.sub(rb"<dimension [^>]*>", extent.encode(), head)
    columns = frame.rename({name: str(i) for i, name in enumerate(frame.columns)})
    columns = columns.with_columns(
        (
            pl.lit(each.item() if len(each) == 1 else each).alias(f"style {i}")
            for i, each in enumerate(styles)
        ),
        row=pl.int_range(2, pl.len() + 2).cast(pl.String),
    )
    cells = [_cell(number, dtype) for number, dtype in enumerate(frame.dtypes)]
    row = pl.concat_str(
        pl.format('<row r="{}">', "row"), *cells, pl.lit("</row>"), ignore_nulls=True
    )
    for rows in columns.iter_slices(_ROWS_A_WRITE):
        yield rows.select(row.str.join().cast(pl.Binary)).item()
    yield end + tail


def _cell(column: int, dtype: pl.DataType) -> pl.Expr:
    """Return a column's cells. Each is written by its type, so no text becomes a formula."""
    value, content = pl.col(str(column)), "><v>{}</v>"
    if dtype == pl.Boolean:
        value, content = value.cast(pl.Int8), f' t="b"{content}'
    elif dtype == pl.Date:
        value = value.cast(pl.Int32) + _DAYS_TO_1970
    elif dtype.is_numeric():
        value = pl.when(value.is_finite()).then(value)
    else:
        value = value.cast(pl.String).str.slice(0, _LONGEST_TEXT)
        value = value.str.replace_all("(_x[0-9a-fA-F]{4}_)", "_x005F${1}").str.replace_many(
            _ESCAPES
        )
        content = ' t="inlineStr"><is><t xml:space="preserve">{}</t></is>'
    cell = f'<c r="{xl_col_to_name(column)}{{}}" s="{{}}"{content}</c>'
    return pl.format(cell, "row", f"style {column}", value)
