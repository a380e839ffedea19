"""Read when each row's riders travelled: its service date, its time and how long that lasts."""

import datetime as dt
import math
import re
from dataclasses import replace

import polars as pl

from fleetline.io.gtfs.reading.source import whole_day_service
from fleetline.io.tables.header import normalised
from fleetline.io.tables.table import Table
from fleetline.io.tables.times import read_times
from fleetline.model.clock import DAY_MIN
from fleetline.model.notes import note
from fleetline.model.settings import Period, Settings

_ROUND_MIN = 5  # Intervals start at multiples of this.


def read_date_and_time(table: Table, *, by_trip: bool = False) -> dict[str, pl.Series]:
    """Read each row's `date`, `time`, and the `minutes` of its time band if it has one.

    The time column may hold the date too, and the date column the time. Rows that are
    `by_trip` need no time, since their trip has one.
    """
    stamped, time, minutes = table.band("time", required=table.has("time") and not by_trip)
    if by_trip:
        arrival_stamped, arrival = table.moment("service_arrival_time")
        stamped, time = stamped.fill_null(arrival_stamped), time.fill_null(arrival)
    elif "time" in table.titles and len(table) and not table.has("time"):
        table.findings.warn(note("time-column-empty", file=table.name, column=table.titles["time"]))
    date = table.date("date")
    if not table.has("time") and table.raw("date").str.contains(":").any():
        day, clock, lengths = table.band("date")
        if (clock > 0).any():
            date, time, minutes = day.fill_null(date), clock, lengths
    if table.has("end_time"):
        lasts = table.moment("end_time", required=True)[1] - time
        minutes = ((lasts - 1 / 60) % DAY_MIN + 1 / 60).round()  # 07:59:59 reaches 08:00.
    # A service day runs on past midnight, so 00:30 on the day after its date is 24:30.
    time += DAY_MIN * (stamped - date == dt.timedelta(1)).fill_null(False).cast(pl.Int64)
    date = date.fill_null(stamped)
    if date.count() and (table.has("date") or not by_trip):
        column = "date" if table.has("date") else "time"
        undated = date.is_null() & table.raw("date").is_null()
        table.report(undated, column, "has no date, unlike other rows. Add it.")
    return {"date": date, "time": time, "minutes": minutes}


def are_moments(when: pl.DataFrame) -> bool:
    """Whether some rows' times are the moments of events, and not the starts of intervals."""
    return not when["minutes"].count() and bool((when["time"] % _ROUND_MIN != 0).any())


def in_bands(time: pl.Series, period: Period) -> dict[str, pl.Series]:
    """Return the `time` and the `minutes` of each moment's band, which lies within one slice."""
    band_min = math.gcd(3_600, *(round(60 * edge_min) for edge_min in period.edges_min)) / 60
    minutes = pl.repeat(band_min, len(time), eager=True)
    return {"time": time // band_min * band_min, "minutes": minutes}


def timed_by_trip(table: Table, settings: Settings) -> Table:
    """Take a column `Trip` for the time, if it names each trip by its start.

    Numbers such as 1015 may as well be ids, so most must be starts of the feed's trips.
    """
    position = next((i for i, t in enumerate(table.header) if normalised(t) == "trip"), None)
    if position is None or table.has("time") or table.has("trip_id"):
        return table
    title, cells = str(table.header[position]), table.as_titled(position)
    names = cells.drop_nulls().unique(maintain_order=True).to_list()
    starts_min, lengths, _ = read_times(names)
    if cells.has_nulls() or None in starts_min or any(lengths):
        return table
    if not any(re.search(r":|^0\d{3}$", name) for name in names):
        service = whole_day_service(settings, table.findings)
        leaving = set(service.runs["at_s"] // 60 % DAY_MIN) if service else set()
        if 2 * sum((start or 0) % DAY_MIN in leaving for start in starts_min) <= len(names):
            return table
    unused = tuple(other for other in table.unused if other != title)
    table = replace(table, titles={**table.titles, "time": title}, unused=unused)
    return table.with_cells(cells.alias("time"))
