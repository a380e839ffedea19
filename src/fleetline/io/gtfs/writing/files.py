"""Edit a feed's files as text, so that rows which do not change keep their bytes."""

import csv
import datetime as dt
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache, cached_property
from typing import Any, TypeAlias

from fleetline.model.clock import format_clock

Row: TypeAlias = dict[str, str]

# A header is the first line that has the title of one of these columns.
_TITLES = re.compile(
    r"(?i)(trip|stop|route|service|shape|agency|record)[\W_]*id|table[\W_]*name|feed[\W_]*version"
)
# The GTFS reference allows none of these in a field, even in quotes.
_LINE_BREAKS_AND_TABS = re.compile(r"[\t\r\n]+")


def key(cell: str) -> str:
    """Return a cell as Fleetline's reader sees it: trimmed, and with its accents composed."""
    return unicodedata.normalize("NFC", cell.strip().strip("\u200b\ufeff"))


def code(row: Row, column: str) -> str:
    """Return a cell that stands for a choice, as the reader sees it: pandas writes 1 as 1.0."""
    return re.sub(r"\.0+$", "", key(row.get(column, "")))


@cache
def gtfs_time(seconds: float) -> str:
    return format_clock(seconds / 60, seconds=True)


def gtfs_date(date: dt.date) -> str:
    return f"{date:%Y%m%d}"


class TextFile:
    """One file of a feed, in which rows can be looked up, changed, deleted and `added`.

    A row maps each column's name, in lower case, to its cell as written.
    """

    def __init__(self, data: bytes = b"", encoding: str = "utf-8") -> None:
        self._data = data
        self._encoding = encoding
        self._delimiter = ","
        self._changed: dict[int, Row] = {}
        self._deleted: set[int] = set()
        self._indices: dict[str, dict[str, list[int]]] = {}
        self.added: list[Row] = []

    @cached_property
    def _lines(self) -> list[str]:
        """The text of each row, with its line ending. The first is the header and all above it."""
        text = self._data.decode(self._encoding, "surrogateescape").rstrip("\x1a\x00")
        lines = io.StringIO(text, newline="").readlines()
        header = next((i for i, line in enumerate(lines) if _TITLES.search(line)), None)
        if header is None:
            return [""]
        self._delimiter = max(",;\t|", key=lines[header].count)
        head = "".join(lines[: header + 1])
        body = lines[header + 1 :]
        if '"' not in text:
            return [head, *body]
        # A quoted cell may span lines, so only a CSV reader can tell where a row ends.
        reader = self._reader(body)
        records = [head]
        done = 0
        for _ in reader:
            records.append("".join(body[done : reader.line_num]))
            done = reader.line_num
        return records

    def _reader(self, lines: Iterable[str]) -> Any:
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)

    @cached_property
    def titles(self) -> list[str]:
        """The column names, spelled as in the GTFS reference."""
        header = self._lines[0].lstrip("\ufeff").splitlines()[-1:]
        words = (re.sub(r"([a-z])([A-Z])", r"\1 \2", t) for t in next(self._reader(header), ()))
        return [re.sub(r"[\W_]+", "_", title.lower()).strip("_") for title in words]

    def row(self, number: int) -> Row:
        return dict(zip(self.titles, next(self._reader([self._lines[number]])), strict=False))

    def numbers(self, column: str) -> Mapping[str, list[int]]:
        """Return the numbers of the rows that have each id in a column."""
        if column not in self._indices:
            self._indices[column] = self._index(column) if column in self.titles else {}
        return self._indices[column]

    def _index(self, column: str) -> dict[str, list[int]]:
        position = self.titles.index(column)
        by_cell: dict[str, list[int]] = defaultdict(list)
        for number, row in enumerate(self._reader(self._lines[1:]), 1):
            if position < len(row):
                by_cell[row[position]].append(number)
        by_id: dict[str, list[int]] = {}
        for cell, numbers in by_cell.items():
            by_id.setdefault(key(cell), []).extend(numbers)
        by_id.pop("", None)
        return by_id

    def rows(self, column: str, wanted: str) -> list[Row]:
        """Return the rows that have the `wanted` id in a column."""
        return [self.row(number) for number in self.numbers(column).get(wanted, ())]

    def change(self, number: int, cells: Row) -> None:
        self._changed[number] = self.row(number) | cells

    def delete(self, numbers: Iterable[int]) -> None:
        """Leave rows out of the text. They can still be looked up."""
        self._deleted.update(numbers)

    @property
    def is_edited(self) -> bool:
        return bool(self.added or self._changed or self._deleted)

    def text(self) -> str:
        """Return the file with its changed and added rows, and any columns that those add."""
        if not self.is_edited:
            return self._data.decode(self._encoding, "surrogateescape")
        used = dict.fromkeys(
            title for row in (*self.added, *self._changed.values()) for title in row
        )
        new_columns = [title for title in used if title not in self.titles]
        head = self._lines[0].rstrip("\r\n")
        end = self._lines[0][len(head) :] or "\n"
        titles = [*self.titles, *new_columns]
        text = io.StringIO()
        text.write(self._delimiter.join([*filter(None, [head]), *new_columns]) + end)
        writer = csv.writer(text, delimiter=self._delimiter, lineterminator=end)
        for number, line in enumerate(self._lines[1:], 1):
            if number in self._deleted:
                continue
            if number in self._changed:
                writer.writerow([self._changed[number].get(title, "") for title in titles])
            elif new_columns and line.strip():
                lacking = max(len(titles) - len(next(self._reader([line]))), 0)
                text.write(line.rstrip("\r\n") + self._delimiter * lacking + end)
            else:
                text.write(line if line.endswith(("\r", "\n")) else line + end)
        for row in self.added:
            writer.writerow([_LINE_BREAKS_AND_TABS.sub(" ", row.get(t, "")) for t in titles])
        return text.getvalue()


def encoded_alike(texts: Mapping[str, str], encodings: Mapping[str, str]) -> dict[str, bytes]:
    """Encode a feed's files in one way, so that an id has the same bytes in all of them.

    A feed that came in one encoding stays in it, if that holds every letter. Others are written in
    UTF-8. `encodings` are those of the source files that are more than plain ASCII.
    """
    encoding, *others = set(encodings.values()) or {"utf-8"}
    if not others:
        mark = "" if is_like_ascii(encoding) else "\ufeff"
        marked = {name: mark + text.removeprefix(mark) for name, text in texts.items()}
        with suppress(UnicodeError):
            return {name: text.encode(encoding, "surrogateescape") for name, text in marked.items()}
    return {name: text.encode("utf-8", "surrogateescape") for name, text in texts.items()}


def is_like_ascii(encoding: str) -> bool:
    """Whether plain letters have their ASCII bytes. If not, a file needs a byte-order mark."""
    return "id".encode(encoding) == b"id"
