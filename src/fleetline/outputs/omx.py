"""Skims as an Open Matrix file."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fleetline.extras import import_extra
from fleetline.model.arrays import Floats


def h5py_module() -> Any:
    return import_extra("h5py", "Writing skims")


def write_omx(ids: Sequence[str], parts: Iterable[tuple[str, slice, Floats]], path: Path) -> None:
    """Each part is some columns of a named matrix. Rows are origins."""
    size = len(ids)
    with h5py_module().File(path, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([size, size], np.int32)
        # Most modelling packages want whole numbers, but 01 must not become 1.
        numeric = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", place) for place in ids)
        lookup = np.array(ids, np.int32) if numeric else np.array([place.encode() for place in ids])
        file.create_group("lookup").create_dataset("place", data=lookup)
        data = file.create_group("data")
        for name, columns, values in parts:
            if name not in data:
                chunks = (min(size, 256),) * 2
                data.create_dataset(
                    name, (size, size), np.float32, chunks=chunks, compression=1, shuffle=True
                ).attrs["CLASS"] = np.bytes_("CARRAY")
            data[name][:, columns] = values
