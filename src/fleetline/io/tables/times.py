"""Read times of day and time bands. Only the whole column shows what 830 or 0.375 means."""

import re
from collections.abc import Callable, Sequence

from fleetline.model.clock import DAY_MIN, parse_clock

_BAND_SEPARATOR = re.compile(
    r"\s*(?:[-\u2010-\u2015\u2212~]|\.\.|\b(?:to|till?|until|bis|tot|\u00e0)\b)\s*", re.I
)
_AM_PM = re.compile(r"\s*([ap])\.?\s?m?\.?$", re.IGNORECASE)
_NUMBER = re.compile(r"([0-9]+)(?:[.,]([0-9]+))?")

TimeParser = Callable[[str], float | None]
Guess = tuple[str, float]  # a cell that might have meant something else, and its minutes as read


def read_times(
    cells: Sequence[str], *, guess: bool = True
) -> tuple[list[float | None], list[float | None], Guess | None]:
    """Read a column of times or bands. With `guess`, 830, 8.30 and 0.375 may be times too.

    Returns each cell's start in minutes after midnight, or None if it is no time; the length of
    each band; and an example if the notation is unsure.
    """
    split = [_BAND_SEPARATOR.split(cell, maxsplit=1) for cell in cells]
    all_ends = [end for ends in split for end in ends]
    parse, unsure = _notation(all_ends) if guess else (parse_clock, None)
    bands = [
        (parse(ends[0]), None) if len(ends) == 1 else _band(ends[0], ends[1], parse)
        for ends in split
    ]
    return [start for start, _ in bands], [length for _, length in bands], unsure


def _notation(cells: Sequence[str]) -> tuple[TimeParser, Guess | None]:
    """Work out how a column writes its times. Returns a parser, and an example if it is unsure.

    The notations are fractions of a day (0.375), a point for the colon (8.30), no colon (0830), and
    those of `parse_clock`.
    """
    numbers = [match for cell in cells if (match := _NUMBER.fullmatch(cell))]
    fractions = [match for match in numbers if int(match[2] or 0)]
    if fractions and all(int(match[1]) < 2 for match in numbers):
        return _day_fraction, None
    minutes = {match[2] for match in fractions}
    if all(len(text) == 2 for text in minutes) and minutes & {"10", "15", "20", "30", "40", "45"}:
        return lambda cell: parse_clock(re.sub(r"^(\d+)\.(\d\d)\b", r"\1:\2", cell)), None
    digits = [match[1] for match in numbers if not int(match[2] or 0)]
    if (width := max(map(len, digits), default=0)) < 3:
        return parse_clock, None

    def without_colons(cell: str) -> float | None:
        if not (match := re.fullmatch(r"([0-9]{1,6})(?:\.0+)?", cell)):
            return parse_clock(cell)
        padded = match[1].zfill(4 if width <= 4 else 6)
        return parse_clock(":".join(re.findall("..", padded))) if int(padded[:2]) <= 48 else None

    example = max(digits, key=len)
    sure = any(text[0] == "0" and len(text) > 2 for text in digits) or not without_colons(example)
    return without_colons, None if sure else (example, without_colons(example) or 0)


def _day_fraction(cell: str) -> float | None:
    """Read a fraction of a day as the roundest time that a spreadsheet would show that way."""
    if not (match := _NUMBER.fullmatch(cell)):
        return parse_clock(cell)
    minutes = float(cell.replace(",", ".")) * DAY_MIN
    # The cell is off by up to half of its last decimal place, and by at least half a second.
    slack = max(0.5 * 10 ** -max(len(match[2] or ""), 2) * DAY_MIN, 1 / 120) + 1e-9
    steps = (round(minutes / step) * step for step in (60, 30, 15, 5, 1, 1 / 60))
    return next(time for time in steps if abs(time - minutes) <= slack)


def _band(first: str, last: str, parse: TimeParser) -> tuple[float | None, float | None]:
    """Return the start and the length of a band in minutes, or two Nones if it is unclear."""
    start, end = parse(first), parse(last)
    if start is None or end is None:
        return None, None
    if _AM_PM.search(last) and not _AM_PM.search(first) and start < 13 * 60:  # 7-9 AM, 11-1 PM
        start = end - ((end - start) % 720 or 720)
    elif 0 < end < start < 13 * 60 and start - end > 4 * 60 and not _AM_PM.search(last):
        return None, None  # 11-1 is two hours on a 12-hour clock, and fourteen on a 24-hour one.
    length = (end - start) % DAY_MIN or (DAY_MIN if end != start or not start else 0)
    for step in (1 / 60, 1):  # 07:00-07:59 takes in its last minute.
        if not start % 5 and abs((length + step) / 5 - round((length + step) / 5)) < 1e-9:
            length = round(length + step)
            break
    return (start % DAY_MIN if start < 0 else start, length) if length else (None, None)
