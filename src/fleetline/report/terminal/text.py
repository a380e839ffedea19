"""Make users' text safe to print."""

import re

from rich.text import Text


def text(words: object, style: str = "") -> Text:
    """Return text that is not read as markup and has no control characters to steer the
    terminal."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\ufffd", str(words)), style)
