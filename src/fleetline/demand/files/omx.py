"""Open Matrix files, which are HDF5 with the matrices in /data and the zone ids in /lookup."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fleetline.demand.files.matrix import oriented
from fleetline.demand.records import Records, records_frame
from fleetline.errors import InputError
from fleetline.extras import import_extra
from fleetline.io import size_limits
from fleetline.io.findings import Findings
from fleetline.model.notes import note
from fleetline.model.settings import DemandSettings
from fleetline.model.text import listed

# A large matrix is mostly zeros, so it is read a band of rows at a time to save memory.
_ROWS_AT_ONCE = 256
# The names of HDF5's compression plug-ins, by their registered codes.
_FILTERS = {305: "lzo", 307: "bzip2", 32001: "blosc", 32004: "lz4", 32015: "zstd", 32026: "blosc2"}


def is_omx(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"


def read_omx(path: Path, name: str, settings: DemandSettings, findings: Findings) -> Records:
    """Read the matrix that the settings name, with the zone ids of its mapping."""
    h5py = import_extra("h5py", "Reading OMX")
    try:
        with h5py.File(path, "r") as file:
            matrix = _pick(file.get("data", {}), settings.matrix, name, "matrix")
            lookup = _pick(file.get("lookup", {}), settings.mapping, name, "mapping")
            for dataset in (matrix, lookup):
                _check_compression(h5py, dataset, name)
            size_limits.check_size(
                name, max(matrix.size, lookup.size), size_limits.MAX_CELLS, "cells"
            )
            ids = [_id(value) for value in lookup[:].ravel().tolist()]
            if matrix.shape != (len(ids), len(ids)) or len(set(ids)) < len(ids) or not ids:
                raise InputError(
                    f"{name}: the matrix is {matrix.shape}, but the mapping has "
                    f"{len(set(ids))} different ids. Give each row and column its own id."
                )
            parts = []
            missing = 0
            for first in range(0, len(ids), _ROWS_AT_ONCE):
                values = matrix[first : first + _ROWS_AT_ONCE]
                absent = _absent(values, matrix.attrs.get("NA"))
                parts.append(_nonzero(name, np.where(absent, 0, values), ids, first))
                missing += int((absent & (values != 0)).sum())
    except OSError as error:
        raise InputError(
            f"{name} is not an OMX file that opens ({error}). Export it again."
        ) from None
    if missing:
        findings.warn(note("cells-missing", file=name, cells=missing, is_omx=True))
    return oriented(Records(name, pl.concat(parts)), settings.rows or "origins")


def _pick(group: Mapping[str, Any], chosen: str | None, name: str, kind: str) -> Any:
    """Return the `chosen` matrix or mapping of a file, or its only one."""
    if not len(group):
        raise InputError(
            f"{name} has no {kind}. Export it with a matrix and a mapping of zone ids: zones are "
            "never matched by position."
        )
    if chosen is None and len(group) == 1:
        return next(iter(group.values()))
    if chosen is None or chosen not in list(group):
        raise InputError(f"{name}: set demand.{kind} to one of {listed(map(repr, group), 20)}.")
    return group[chosen]


def _check_compression(h5py: Any, dataset: Any, name: str) -> None:
    """Raise an error if the dataset needs a compression plug-in that is not installed."""
    properties = dataset.id.get_create_plist()
    for code, _, _, label in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            method = _FILTERS.get(code) or label.decode(errors="replace") or f"filter {code}"
            raise InputError(
                f"{name} is compressed with {method}, "
                "which cannot be read here. Export it with zlib, or with no compression."
            )


def _absent(values: np.ndarray, marker: Any) -> np.ndarray:
    """Mark the cells that hold `marker`, the matrix's value for missing data."""
    try:
        (number,) = np.asarray(marker if marker is not None else [], np.float64).ravel()
    except ValueError:  # There is none, or it is no number.
        return np.zeros(values.shape, np.bool_)
    # The tolerance lets a marker match cells that are stored as 32-bit floats.
    same: np.ndarray = np.isclose(values, number, rtol=1e-7, atol=0, equal_nan=True)
    return same


def _id(value: bytes | str | float) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()


def _nonzero(name: str, values: np.ndarray, ids: list[str], first_row: int) -> pl.DataFrame:
    """Return the non-zero cells of a band of rows as records, and refuse invalid ones."""
    invalid = np.argwhere(~(np.isfinite(values) & (values >= 0)))
    if len(invalid):
        row, column = invalid[0]
        raise InputError(
            f"{name}, row {ids[row + first_row]}, column {ids[column]}: {values[row, column]} is "
            "not a number of trips. Give 0 or more."
        )
    down, across = np.nonzero(values)
    labels = pl.Series(ids, dtype=pl.String)
    ends = {"origin": labels[down + first_row], "destination": labels[across]}
    trips = pl.Series(values[down, across].astype(np.float64))
    return records_frame({**ends, "trips": trips, "row": pl.Series(down + first_row + 1)})
