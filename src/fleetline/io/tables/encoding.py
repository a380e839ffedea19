"""Detect the encoding of a text file, and convert it to UTF-8."""

import codecs
import re

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.model.notes import note

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]


def to_utf8(data: bytes, name: str, findings: Findings) -> bytes:
    """Convert text to UTF-8 with no byte-order mark. Warn if its code page had to be guessed."""
    encoding = _marked_encoding(data)
    if encoding is None and _is_utf8(data):
        while data.startswith(codecs.BOM_UTF8):
            data = data[3:]
        return data.rstrip(b"\x1a\x00")
    encoding = encoding or findings.files.encoding
    if encoding is None:
        _refuse_mixed(data, name)
        encoding = _guess_code_page(data)
        findings.warn(note("encoding-guessed", file=name, encoding=encoding))
    try:
        return data.decode(encoding).lstrip("\ufeff").encode()
    except LookupError:
        raise InputError(
            f'files.encoding: {encoding!r} is unknown. Use one like "cp1252".'
        ) from None
    except UnicodeError:
        raise InputError(
            f"{name} is not {encoding} text. Save it as UTF-8, or set files.encoding."
        ) from None


def round_trip_encoding(data: bytes, stated: str | None) -> str:
    """Return a codec that decodes a file and encodes it again to the same bytes.

    Any byte-order mark stays in the decoded text. `stated` is the user's `files.encoding`.
    """
    encoding = _marked_encoding(data)
    if encoding in ("utf-16", "utf-32"):
        return f"{encoding}-{'le' if data[0] == 0xFF else 'be'}"
    return encoding or ("utf-8" if _is_utf8(data) else stated or _guess_code_page(data))


def _marked_encoding(data: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if a byte-order mark or zero bytes show it, and otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) // 4:  # UTF-16 with no mark: half of its ASCII bytes are zero.
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    """Whether the bytes are valid UTF-8. They are decoded in pieces, to save memory."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    step = 1 << 24
    try:
        for start in range(0, len(data), step):
            decoder.decode(data[start : start + step], final=start + step >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _refuse_mixed(data: bytes, name: str) -> None:
    """Raise an error for a file that is UTF-8 but for a few bytes.

    Reading it as a code page would garble every other accent in it.
    """
    text = data[: 1 << 24].decode(errors="replace")
    strays = text.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", text)) - strays > 2 * strays > 0:
        row = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{name}, row {row}: the file is UTF-8, but a character here is not. Type it again, "
            "or set files.encoding."
        )


def _guess_code_page(data: bytes) -> str:
    """Guess cp1252, unless that gives runs of accents or symbols inside words; then detect one."""
    lines = b"\n".join([line for line in data[: 1 << 22].splitlines() if not line.isascii()][:500])
    western = lines.decode("cp1252", "replace")
    if not re.search(r"[^\x00-\x7f]{4}|\ufffd|[a-z][£¥³¹¼¾¿¯][a-z]", western):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
