"""Write skims as an Open Matrix (OMX) file."""

import io
import re
import signal
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from fleetline.extras import import_extra
from fleetline.model.arrays import Floats


def h5py_module() -> Any:
    """Import h5py, or raise an error that says which extra to install."""
    return import_extra("h5py", "Writing skims")


def write_omx(ids: Sequence[str], parts: Iterable[tuple[str, slice, Floats]], path: Path) -> None:
    """Write matrices whose rows are origins.

    Each of `parts` is a name, some columns and their values.
    """
    size = len(ids)
    with _DeferredErrorFile(path, "w+") as disk, h5py_module().File(disk, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([size, size], np.int32)
        # Most modelling packages want whole numbers, but 01 must not become 1. Nine digits always
        # fit in a 32-bit integer.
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
            if disk.failure:
                break


class _DeferredErrorFile(io.FileIO):
    """A file that raises a failed write, or Ctrl-C, only as it closes.

    HDF5 crashes if a write raises an exception.
    """

    failure: BaseException | None = None

    def __enter__(self) -> Self:
        self._takes_ctrl_c = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._takes_ctrl_c:
            signal.signal(signal.SIGINT, lambda *_: setattr(self, "failure", KeyboardInterrupt()))
        return self

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0

    def __exit__(self, *_: object) -> None:
        if self._takes_ctrl_c:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        self.close()
        # This also replaces any error that HDF5 raised on reading back what was never written.
        if self.failure:
            raise self.failure
