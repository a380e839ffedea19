"""Read Polars frames, pandas frames and Parquet files into grids."""

import io
from typing import Any

import polars as pl

from fleetline.errors import InputError
from fleetline.io import size_limits
from fleetline.io.tables.grid import Grid, trimmed


def from_parquet(data: bytes, name: str) -> Grid:
    try:
        rows = pl.scan_parquet(io.BytesIO(data)).select(pl.len()).collect().item()
        size_limits.check_size(name, rows, size_limits.MAX_ROWS, "rows")
        return from_frame(pl.read_parquet(data), name)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{name} is damaged ({error}). Write the Parquet file again.") from None


def from_frame(frame: Any, name: str) -> Grid:
    """Turn a Polars or pandas frame into a grid whose first row has the column names."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.DataFrame):
        columns = [(series.name, _as_text(series), _numeric_mask(series)) for series in frame]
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


def _from_pandas(series: Any) -> tuple[pl.Series, pl.Series]:
    """Return a pandas column as text, and which of its cells were numbers.

    It goes by way of NumPy or Python values, so that pyarrow is not needed.
    """
    values = series.to_numpy()
    if values.dtype.kind in "biufmM":
        converted = pl.Series(values)
        return _as_text(converted), _numeric_mask(converted)
    cells = zip(series.tolist(), series.isna().tolist(), strict=True)
    text = pl.Series([None if missing else str(cell) for cell, missing in cells], dtype=pl.String)
    return text, pl.Series([not isinstance(cell, str) for cell in values], dtype=pl.Boolean)


def _numeric_mask(series: pl.Series) -> pl.Series:
    return pl.repeat(series.dtype.is_numeric(), len(series), dtype=pl.Boolean, eager=True)


def _as_text(series: pl.Series) -> pl.Series:
    """Write a column's values as they would stand in a CSV file."""
    if series.dtype.is_float():  # A column of ids turns to floats when one is missing.
        return series.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if series.dtype == pl.Datetime:
        return series.dt.to_string("%Y-%m-%d %H:%M:%S")
    if series.dtype == pl.Duration:
        seconds = series.dt.total_seconds()
        hours, *rest = (
            part.cast(pl.String) for part in (seconds // 3600, seconds // 60 % 60, seconds % 60)
        )
        return hours + ":" + rest[0].str.zfill(2) + ":" + rest[1].str.zfill(2)
    if series.dtype.is_nested() or series.dtype in (pl.Binary, pl.Object):
        return pl.Series([None if cell is None else str(cell) for cell in series], dtype=pl.String)
    return series.cast(pl.String)
