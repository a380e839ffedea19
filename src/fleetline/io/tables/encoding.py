"""Convert a text file to UTF-8."""

import codecs

import chardet

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.model.notes import note

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# A table has too few words to tell the Latin code pages apart, so only the Western one is offered.
_CODE_PAGES = ("cp1252", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949")


def to_utf8(data: bytes, name: str, findings: Findings) -> bytes:
    """Convert text to UTF-8 with no byte-order mark. Warn if its code page had to be guessed."""
    encoding = _encoding(data, findings.files.encoding)
    if encoding not in (*_UNICODE, findings.files.encoding):
        findings.warn(note("encoding-guessed", file=name, encoding=encoding))
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a\x00").encode()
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
    encoding = _encoding(data, stated)
    if encoding in ("utf-16", "utf-32"):
        return f"{encoding}-{'le' if data.startswith(codecs.BOM_UTF16_LE) else 'be'}"
    return "utf-8" if encoding in ("ascii", "utf-8-sig") else encoding


def _encoding(data: bytes, stated: str | None) -> str:
    """Detect a file's encoding.

    The user's `stated` encoding applies only if the file is not Unicode, since one study may have
    both kinds of file.
    """
    detected = chardet.detect(
        data,
        max_bytes=len(data) + 1,
        include_encodings=_UNICODE if stated else _UNICODE + _CODE_PAGES,
        compat_names=False,
        no_match_encoding=None,
    )
    return detected["encoding"] or stated or "utf-8"
