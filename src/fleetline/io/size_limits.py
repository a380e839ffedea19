"""What is too large to read. Each is checked before the memory is spent."""

import io
import zipfile

from fleetline.errors import InputError

# Each is many times what a nation's feed or demand needs, and about what a large machine can hold.
MAX_BYTES = 16 * 10**9
MAX_ROWS = 200_000_000
MAX_CELLS = 400_000_000  # of a sheet or a matrix
MAX_WALKS = 50_000_000

# Timetables pack to a tenth or a twentieth. Only a file made to exhaust memory packs this well.
_MAX_PACKING = 300


def check_size(name: str, size: float, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"{name}: {size:,.0f} {unit} is past the limit of {limit:,}. "
            "Cut it down to the area and the days that you plan."
        )


def check_archive(name: str, archive: zipfile.ZipFile) -> None:
    """Refuse an archive that unpacks to too much. Reading a member stops at its stated size, so
    those sizes can be trusted."""
    members = archive.infolist()
    unpacked = sum(member.file_size for member in members)
    _check_unpacked(name, unpacked, sum(member.compress_size for member in members))


def read_unpacking(name: str, stream: io.BufferedIOBase, packed: int) -> bytes:
    """Unpack a stream, and check its size as it grows, since it states none that can be trusted."""
    unpacked = io.BytesIO()
    while piece := stream.read(1 << 24):
        unpacked.write(piece)
        _check_unpacked(name, unpacked.tell(), packed)
    return unpacked.getvalue()


def _check_unpacked(name: str, unpacked: int, packed: int) -> None:
    check_size(name, unpacked, MAX_BYTES, "bytes unpacked")
    # Up to 100 MB fits in memory, however well it was packed.
    if unpacked > max(10**8, _MAX_PACKING * packed):
        raise InputError(
            f"{name}: it unpacks to {unpacked:,} bytes, past the limit of {_MAX_PACKING} times its "
            "size. No real table does that; get a new copy."
        )
