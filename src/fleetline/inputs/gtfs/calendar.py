"""Which services run on which day."""

import datetime as dt
from collections import Counter

import polars as pl

from fleetline.inputs.gtfs.feed import WEEKDAYS, Feed

_YEARS_SEARCHED = 2


class Calendar:
    def __init__(self, feed: Feed) -> None:
        weekly, dated = feed.table("calendar"), feed.table("calendar_dates")
        self._weekly = pl.DataFrame(
            [
                weekly.raw("service_id"),
                *(weekly.date(column, required=True) for column in ("start_date", "end_date")),
                *(weekly.flag(day) for day in WEEKDAYS),
            ]
        )
        kinds = dated.number("exception_type", required=True, low=1, high=2)
        self._dated = pl.DataFrame(
            [
                dated.raw("service_id"),
                dated.date("date", required=True),
                (kinds == 1).alias("added"),
            ]
        )
        feed.findings.stop_on_problems()
        self._trips = Counter(feed.table("trips").raw("service_id"))

    @property
    def service_ids(self) -> pl.Series:
        return pl.concat([self._weekly["service_id"], self._dated["service_id"]])

    def services_on(self, date: dt.date) -> set[str]:
        weekly = self._weekly.filter(
            pl.col(WEEKDAYS[date.weekday()]),
            pl.col("start_date") <= date,
            pl.col("end_date") >= date,
        )
        dated = self._dated.filter(pl.col("date") == date)
        added, removed = (set(dated.filter(added=flag)["service_id"]) for flag in (True, False))
        return set(weekly["service_id"]) - removed | added

    def trips_on(self, date: dt.date) -> int:
        return sum(self._trips[service] for service in self.services_on(date))

    def span(self) -> tuple[dt.date, dt.date] | None:
        days = [
            *self._weekly["start_date"],
            *self._weekly["end_date"],
            *self._dated.filter("added")["date"],
        ]
        return (min(days), max(days)) if days else None

    def days(self) -> list[dt.date]:
        """Days on which to look for typical service: those after each change of the calendar."""
        starts = {*self._weekly["start_date"]}
        days = {start + dt.timedelta(n) for start in starts for n in range(56)}
        return sorted(days | {*self._dated.filter("added")["date"]})[-366 * _YEARS_SEARCHED :]


def typical_weekday(calendars: list[Calendar]) -> dt.date | None:
    """A day from Tuesday to Thursday, if there is one, with the most common full service."""
    days = sorted({day for calendar in calendars for day in calendar.days()})
    for weekdays in ((1, 2, 3), (0, 4), (5, 6)):
        trips = {
            day: tuple(calendar.trips_on(day) for calendar in calendars)
            for day in days
            if day.weekday() in weekdays
        }
        running = {day: counts for day, counts in trips.items() if any(counts)}
        if running:
            feeds = max(sum(map(bool, counts)) for counts in running.values())
            totals = {d: sum(c) for d, c in running.items() if sum(map(bool, c)) == feeds}
            # Holidays, and days that only a stray service covers, are not typical however many.
            full = Counter(n for n in totals.values() if n >= 0.8 * max(totals.values()))
            usual = max(full, key=lambda n: (full[n], n))
            return next(day for day, n in totals.items() if n == usual)
    return None
