"""Times of day, as minutes after the midnight that starts the service day."""

import datetime as dt
import re
from collections.abc import Iterator
from functools import lru_cache

DAY_MIN = 1440
DAY_S = 86_400
# Timetables are in whole minutes, so every 7.5 is 7 and 8 in turn, and two trips of one vehicle may
# seem to overlap.
ROUNDING_S = 60
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_CLOCK = re.compile(
    r"(?P<hour>\d{1,3})(?:[:hu](?P<minute>\d\d)?(?::(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m?\.?|uhr|h)?",
    re.IGNORECASE,
)


@lru_cache
def parse_clock(text: str) -> float | None:
    """Read `8`, `8:00`, `08:00:00`, `8h30`, `8:00 AM` or `25:30`; None for anything else."""
    match = _CLOCK.fullmatch(re.sub(r"^(\d+)[.,]0+$", r"\1", text.strip()))
    if not match:
        return None
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (hour > 48 and not match["minute"]):
        return None
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    return hour * 60 + minute + second / 60


def clock_minutes(text: str) -> float:
    """Return the minutes of a time that has been checked already, as those of the settings have."""
    minutes = parse_clock(text)
    assert minutes is not None
    return minutes


def format_clock(minutes: float, *, seconds: bool = False) -> str:
    """Write minutes as `08:00`, or as `08:00:30` if there are seconds. Hours run past 24."""
    hours, rest = divmod(round(minutes * 60), 3600)
    text = f"{hours:02}:{rest // 60:02}"
    return f"{text}:{rest % 60:02}" if seconds or rest % 60 else text


def kind_of_day(date: dt.date | None) -> int:
    """Return 0 for a weekday or for no date, 1 for a Saturday, and 2 for a Sunday."""
    return max(date.weekday() - 4, 0) if date else 0


def dates_between(first: dt.date, last: dt.date) -> Iterator[dt.date]:
    """Yield every date from one to another, with both."""
    return map(dt.date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
