"""The dates on which a new timetable holds."""

import datetime as dt
from collections.abc import Collection

import polars as pl

from fleetline.errors import InputError
from fleetline.model.clock import DAY_S
from fleetline.model.settings import TimetableSettings
from fleetline.model.source import Source
from fleetline.model.text import listed


def export_dates(
    source: Source, settings: TimetableSettings, lines: Collection[str], start_s: float
) -> list[dt.date]:
    """Return the dates on which the new timetable runs, and refuse any unlike the scenario's.

    A date is alike if the planned `lines` run the same services on it. So must the day before be,
    if its trips are still under way at `start_s`.
    """
    if not settings.dates and not settings.days_alike:
        return [source.date]
    runs = source.runs.filter(pl.col("line").is_in(list(lines)))
    late = runs.filter(
        pl.col("at_s") + pl.col("duration_s") > start_s, pl.col("at_s") < start_s + DAY_S
    )
    days = {0, *late.filter(pl.col("day") < 0)["day"]}
    services = []
    for number, feed in enumerate(source.feeds):
        routes = set(runs.filter(feed=number)["route_id"])
        services.append({name for route in routes for name in feed.route_services.get(route, ())})

    def running(date: dt.date) -> list[object]:
        pairs = zip(source.feeds, services, strict=True)
        return [
            planned & feed.services_on(date + dt.timedelta(day))
            for feed, planned in pairs
            for day in days
        ]

    wanted = settings.dates or {day for feed in source.feeds for day in feed.days}
    usual = running(source.date)
    alike = sorted(date for date in set(wanted) if running(date) == usual)
    if others := sorted(set(settings.dates) - set(alike)):
        raise InputError(
            f"timetable.dates: on {listed(map(str, others))} the planned lines do not run the same "
            f"services as on {source.date}. Leave that out, and plan it with network.date."
        )
    return alike
