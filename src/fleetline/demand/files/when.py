"""Read when each row's riders travelled: its service date, its time and how long that lasts."""

import datetime as dt
import math

import polars as pl

from fleetline.io.tables.table import Table
from fleetline.model.clock import DAY_MIN
from fleetline.model.notes import note
from fleetline.model.settings import Period

_ROUND_MIN = 5  # Intervals start at multiples of this.


def read_date_and_time(table: Table) -> dict[str, pl.Series]:
    """Read each row's `date`, `time`, and the `minutes` of its time band if it has one.

    The time column may hold the date too, and the date column the time.
    """
    stamped, time, minutes = table.band("time", required=table.has("time"))
    if "time" in table.titles and len(table) and not table.has("time"):
        table.findings.warn(note("time-column-empty", file=table.name, column=table.titles["time"]))
    date = table.date("date")
    if not table.has("time") and table.raw("date").str.contains(":").any():
        day, clock, lengths = table.band("date")
        if (clock > 0).any():
            date, time, minutes = day.fill_null(date), clock, lengths
    if table.has("end_time"):
        lasts = table.moment("end_time", required=True)[1] - time
        minutes = ((lasts - 1 / 60) % DAY_MIN + 1 / 60).round()  # 07:59:59 reaches 08:00.
    date, time = on_service_day(date, stamped, time)
    if date.null_count() < len(date):
        column = "date" if table.has("date") else "time"
        undated = date.is_null() & table.raw("date").is_null()
        table.report(undated, column, "has no date, unlike other rows. Add it.")
    return {"date": date, "time": time, "minutes": minutes}


def on_service_day(
    date: pl.Series, stamped: pl.Series, time: pl.Series
) -> tuple[pl.Series, pl.Series]:
    """Return each row's date and time, given the date that is `stamped` with its time, if any.

    A service day runs on past midnight, so 00:30 on the day after its date is 24:30.
    """
    is_next_day = (stamped - date == dt.timedelta(1)).fill_null(False)
    return date.fill_null(stamped), time + DAY_MIN * is_next_day.cast(pl.Int64)


def are_moments(when: dict[str, pl.Series]) -> bool:
    """Whether some rows' times are the moments of events, and not the starts of intervals."""
    return not when["minutes"].count() and bool((when["time"] % _ROUND_MIN != 0).any())


def in_bands(time: pl.Series, period: Period) -> dict[str, pl.Series]:
    """Return the `time` and the `minutes` of each moment's band, which lies within one slice."""
    band_min = math.gcd(3_600, *(round(60 * edge_min) for edge_min in period.edges_min)) / 60
    minutes = pl.repeat(band_min, len(time), eager=True)
    return {"time": time // band_min * band_min, "minutes": minutes}
