"""What an xlsx file's own XML shows, and the workbook reader does not."""

import re
import zipfile
from xml.etree import ElementTree

from fleetline.inputs import limits

_RELATIONS = "xl/_rels/workbook.xml.rels"


def check_extent(archive: zipfile.ZipFile, name: str) -> None:
    """One stray cell in a far corner makes the reader set aside the whole rectangle."""
    limits.check_archive(name, archive)
    for member in archive.namelist():
        with archive.open(member) as part:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
        if corner:
            width = sum((c - 64) * 26**i for i, c in enumerate(reversed(corner[1])))
            limits.check_size(name, width * int(corner[2]), limits.MAX_CELLS, "cells")


def failed_cells(archive: zipfile.ZipFile, sheet: str) -> list[str]:
    """The cells, such as C2, that hold an error such as #REF!. The reader takes them for empty."""
    if _RELATIONS not in archive.namelist():  # Another kind of workbook in a zip, such as ods.
        return []
    book, relations = (
        ElementTree.fromstring(archive.read(part)) for part in ("xl/workbook.xml", _RELATIONS)
    )
    ids = {
        value
        for entry in book.iterfind(".//{*}sheet")
        for key, value in entry.items()
        if entry.get("name") == sheet and key.endswith("}id")
    }
    targets = tuple(
        link.get("Target", "").lstrip("/") for link in relations if link.get("Id") in ids
    )
    return [
        cell.decode()
        for part in archive.namelist()
        if part.endswith(targets)
        for cell in re.findall(rb'<c (?=[^>]*\bt="e")[^>]*\br="(\w+)"', archive.read(part))
    ]
