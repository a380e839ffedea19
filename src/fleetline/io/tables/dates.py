"""Read dates that stand alone in a cell, or before a time of day."""

import datetime as dt
import re
from typing import NamedTuple

import polars as pl

from fleetline.model.clock import DAY_S

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAY = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
_DATE = (
    r"\d{1,4}[-/.]\s?\d{1,2}[-/.]\s?\d{1,4}|\d{8}"
    r"|\d{1,2}(?:st|nd|rd|th|\.)?[-\s]?[a-z]{3,9}\.?,?[-\s]?\d{2,4}"
    r"|[a-z]{3,9}\.?\s\d{1,2}(?:st|nd|rd|th)?,?\s\d{4}"
)
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)


class Stamps(NamedTuple):
    """The parts of some cells that hold a date, a time or both. Each is null where absent."""

    date: pl.Series  # as text
    clock: pl.Series  # as text
    utc_offset_min: pl.Series


def split_stamps(cells: pl.Series) -> Stamps:
    # Counts of days from 20000 to 69999 are the years 1954 to 2091.
    serial = cells.str.extract(r"^([2-6]\d{4}(?:[.,]\d+)?)$").str.replace(",", ".").cast(pl.Float64)
    # A spreadsheet saves a date that has lost its format as a count of days.
    if serial.null_count() < len(serial):
        moment = pl.lit(_SPREADSHEET_EPOCH, pl.Datetime) + pl.duration(
            seconds=pl.lit(serial * DAY_S).round()
        )
        cells = pl.select(moment.dt.to_string("%Y-%m-%d %H:%M:%S").fill_null(cells)).to_series()
    parts = (
        cells.str.replace(_WEEKDAY, "")
        .str.extract_groups(rf"(?is)^(?:(?<date>{_DATE})(?:[T,]|\s|$)\s*)?(?<clock>.+)?$")
        .struct.unnest()
    )
    ahead = parts["clock"].str.extract_groups(
        r"^([^+]*:\d\d)(?:[.,]\d+)?\s?(Z|UTC|\+\d\d(?::?\d\d)?)?$"
    )
    clock, zone = ahead.struct.unnest()
    clock, behind = _without_negative_utc_offsets(clock.fill_null(parts["clock"]), cells)
    return Stamps(parts["date"], clock, _offsets_min(zone).fill_null(-_offsets_min(behind)))


def _offsets_min(zones: pl.Series) -> pl.Series:
    digits = zones.str.replace_all(r"\D", "").str.pad_end(4, "0").cast(pl.Int64)
    return digits // 100 * 60 + digits % 100


def _without_negative_utc_offsets(
    clocks: pl.Series, cells: pl.Series
) -> tuple[pl.Series, pl.Series]:
    """Split UTC offsets such as -05:00 from times.

    08:30-05:00 may be a time in New York or a time band. The ending is taken for an offset if it
    follows seconds or an ISO `T`, or if many different times share just one or two endings.
    """
    parts = clocks.str.extract_groups(r"^(\d+:\d\d)(:\d\d)?(?:[.,]\d+)?\s?-([01]\d(?::?\d\d)?)$")
    time, seconds, zone = parts.struct.unnest()
    shared = zone.drop_nulls().n_unique() <= 2 < time.drop_nulls().n_unique()
    shared = shared and not zone.has_nulls()
    zoned = zone.is_not_null() & (seconds.is_not_null() | cells.str.contains(r"\dT\d") | shared)
    return (time + seconds.fill_null("")).zip_with(zoned, clocks), zone.set(~zoned, None)


def in_zone(
    days: pl.Series, minutes: pl.Series, utc_offset_min: pl.Series, timezone: str
) -> tuple[pl.Series, pl.Series]:
    """Return dates and minutes after midnight by a zone's clock. Those with no offset stay."""
    after = pl.duration(seconds=pl.lit(60 * (minutes - utc_offset_min)).round())
    utc = pl.lit(days).cast(pl.Datetime) + after
    local = utc.dt.replace_time_zone("UTC").dt.convert_time_zone(timezone)
    # Polars counts a time of day in nanoseconds.
    clock = local.dt.time().cast(pl.Int64) / 60e9
    moved = pl.select(day=local.dt.date().fill_null(days), time=clock.fill_null(minutes))
    return moved["day"], moved["time"]


def parse_date(text: str) -> tuple[dt.date | None, dt.date | None]:
    """Return the date read day first, and read month first; None where that is no date.

    The two differ only for dates written like 01/02/2025.
    """
    numbers = [int(n) for n in re.findall(r"\d+", text)]
    if sorted(numbers) in ([0, 1, 1900], [0, 0, 1]):  # A spreadsheet's day 0 is 0 January 1900.
        return (_SPREADSHEET_EPOCH,) * 2
    month = re.search("|".join(MONTHS), text.lower())
    if month and len(numbers) == 2:
        date = _date(numbers[1], MONTHS.index(month[0]) + 1, numbers[0])
    elif re.fullmatch(r"\d{8}", text):
        date = _date(int(text[:4]), int(text[4:6]), int(text[6:]))
    elif month or len(numbers) != 3:
        date = None
    elif numbers[0] > 31:
        date = _date(*numbers)
    elif "." in text:  # Nobody writes the month first with dots.
        date = _date(*reversed(numbers))
    else:
        first, second, year = numbers
        return _date(year, second, first), _date(year, first, second)
    return date, date


def days_past_midnight(date: dt.date) -> int | None:
    """Return the whole days in a time that a spreadsheet stored as a date; None for a real date.

    A spreadsheet stores a bare time on the first day of its calendar, and 25:00 on the second.
    """
    return max((date - dt.date(1899, 12, 31)).days, 0) if date < dt.date(1900, 1, 9) else None


def _date(year: int, month: int, day: int) -> dt.date | None:
    try:
        return dt.date(year + 2000 if year < 100 else year, month, day)
    except (ValueError, OverflowError):
        return None
