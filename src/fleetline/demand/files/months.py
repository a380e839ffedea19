"""Read reports that have a column, or a row, for each month."""

import calendar
import datetime as dt
import re

import polars as pl

from fleetline.io.tables.dates import MONTHS
from fleetline.io.tables.grid import Grid
from fleetline.io.tables.header import Layout, normalised
from fleetline.io.tables.table import Table

_YEAR = r"(?:19|20)\d\d"
_SHORT_YEAR = r"^([A-Za-z]+)\W*(\d\d)\s*$"  # Spreadsheets show a month as `Oct-25`.
_MONTH_TITLE = re.compile(
    rf"(?:{'|'.join(MONTHS)})(?:[a-z]*ber|r?uary|ch|il|[ety]|ust)?\.?(?:[-\s',]*(?:\d\d){{1,2}})?"
    rf"|{_YEAR}[-/]\d\d?(?:[-/]0?1(?: 00:00:00)?)?|\d\d?[-/]{_YEAR}|\d\d?/0?1/{_YEAR}",
    re.IGNORECASE,
)
_DAY_TITLE = re.compile(r"\d+[-/.]\d+[-/.]\d+")
YEAR_TITLE = re.compile(rf"(?:FY ?)?{_YEAR}|FY ?\d\d", re.IGNORECASE)


def with_months(layout: Layout, grid: Grid) -> Layout:
    """Let a layout's count stand in a column for each month, if no other column has it."""
    if "boardings" not in layout.required or "boardings" in layout.renamed:
        return layout
    header = layout.header(grid)[1]
    months = [title for title in header if title and _MONTH_TITLE.fullmatch(title)]
    has_days = any(_DAY_TITLE.match(title) for title in header if title and title not in months)
    if len(months) < 2 or has_days or "boardings" in layout.positions(header):
        return layout
    return layout.summing("boardings", months)


def days_of_months(table: Table) -> int | None:
    """Return the number of days in the months that a table's rows or counts name, if any do."""
    positions = {normalised(title): i for i, title in enumerate(table.header) if title}
    found = [positions[t] for t in ("month", "yearmonth", "monthyear") if t in positions]
    labels = [t for t in table.header if t and t not in table.unused and _MONTH_TITLE.fullmatch(t)]
    if found and not table.has("date") and "day" not in positions:
        month = pl.lit(table.as_titled(found[0]))
        year = table.as_titled(positions["year"]) if "year" in positions else pl.lit("")
        labels.extend(pl.select(pl.concat_str(month, year, separator=" ").unique()).to_series())
    months = {_year_and_month(label) for label in labels if label}
    return sum(calendar.monthrange(*month)[1] for month in months if month) or None


def _year_and_month(label: str) -> tuple[int, int] | None:
    """Read a month such as `October 2025`, `Oct-25`, `2025-10` or `202510`, or one with no year."""
    label = re.sub(_SHORT_YEAR, r"\1 20\2", label)
    year = re.search(_YEAR, label)
    rest = label.replace(year[0], " ", 1) if year else label
    named = [number for number, name in enumerate(MONTHS, 1) if name in rest.lower()]
    numbers = [*named, *map(int, re.findall(r"\d+", rest))]
    if not numbers or not 1 <= numbers[0] <= len(MONTHS):
        return None
    return int(year[0]) if year else dt.MINYEAR, numbers[0]
