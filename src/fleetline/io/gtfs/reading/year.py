"""Find a feed's types of day, and count how many days of each a year has."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby

from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.calendar import typical_day
from fleetline.io.gtfs.reading.dated import DatedDepartures
from fleetline.model.clock import dates_between, kind_of_day
from fleetline.model.day_types import dates_by_type
from fleetline.model.notes import note

_NAMES = ("weekday", "saturday", "sunday")
# These are a Friday, a Saturday and a Sunday. Only their kind of day matters.
_A_DAY_OF_EACH_KIND = dt.date(2000, 1, 7), dt.date(2000, 1, 8), dt.date(2000, 1, 9)
_DAYS_A_YEAR = 365
# This many days in a row with no service are a gap in the calendar, and not holidays.
_WEEK = 7


def typical_days(calendars: Sequence[DatedDepartures], date: dt.date) -> dict[str, dt.date]:
    """Return a date for each kind of day that the feeds run. `date` stands for its own kind."""
    found = {
        name: typical_day([*calendars], day)
        for name, day in zip(_NAMES, _A_DAY_OF_EACH_KIND, strict=True)
    }
    found[_NAMES[kind_of_day(date)]] = date
    return {name: day for name, day in found.items() if day}


def days_a_year(
    calendars: Sequence[DatedDepartures], typical: Mapping[str, dt.date], findings: Findings
) -> dict[str, int]:
    """Count the days of each day type in one year.

    The year starts with the calendars, or on the first typical date if a typical date would
    otherwise lie beyond it. A date that the calendars do not cover gets the type that its weekday
    most often has.
    """
    first = min(span[0] for calendar in calendars if (span := calendar.span()))
    if (max(typical.values()) - first).days >= _DAYS_A_YEAR:
        first = min(typical.values())
    year = list(dates_between(first, first + dt.timedelta(_DAYS_A_YEAR - 1)))
    by_type = dates_by_type(calendars, typical, year)
    type_of = {date: name for name, dates in by_type.items() for date in dates}
    runs = ((runs, list(dates)) for runs, dates in groupby(year, type_of.__contains__))
    unknown = {date for has, dates in runs if not has and len(dates) >= _WEEK for date in dates}
    seen: dict[int, Counter[str | None]] = defaultdict(Counter)
    for date in year:
        if date not in unknown:
            seen[date.weekday()][type_of.get(date)] += 1
    counts = Counter[str | None](type_of.values())
    for date in unknown:
        usual = seen[date.weekday()].most_common(1)
        counts[usual[0][0] if usual else _NAMES[kind_of_day(date)]] += 1
    others = (date for date in year if date not in type_of and date not in unknown)
    if thin := [date for date in others if any(each.departures_on(date) for each in calendars)]:
        findings.warn(note("days-of-no-type", days=len(thin), date=thin[0]))
    if unknown:
        findings.warn(note("days-a-year-assumed", days=_DAYS_A_YEAR - len(unknown), date=first))
    return {name: max(counts[name], 1) for name in typical}
