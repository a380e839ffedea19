"""Expand frequencies.txt, whose rows repeat a trip at a headway, into single departures."""

import polars as pl

from fleetline.io import size_limits
from fleetline.io.gtfs.reading.calls import seconds
from fleetline.io.gtfs.reading.feed import warn_of_skipped
from fleetline.io.tables.table import Table
from fleetline.model.clock import DAY_S

# A window that ends before it starts, and before 05:00, is taken to end after midnight.
_SMALL_HOURS_S = 5 * 3_600
# Windows this close together are continuous, since feeds end one at 07:59 and start the next at
# 08:00.
_SEAM_S = 60


def departures(windows: Table) -> pl.DataFrame:
    """Return a row for each departure, with its trip_id, start_s, and `row` in frequencies.txt.

    Each also has its headway_s, and the window_start_s and window_end_s between which that holds.
    If it `is_exact`, the operator promises its time, and otherwise only the headway.
    """
    frame = pl.DataFrame(
        {
            "trip_id": windows.raw("trip_id"),
            "row": windows.rows,
            "start": seconds(windows, "start_time", required=True),
            "end": seconds(windows, "end_time", required=True),
            "headway": windows.number("headway_secs"),
            "is_exact": windows.raw("exact_times").eq_missing("1"),
        }
    )
    windows.findings.stop_on_problems()
    unusable = frame["headway"].fill_null(0) < 1
    warn_of_skipped(windows, unusable, "not-positive", "headway_secs")
    wraps = pl.col("end") < pl.min_horizontal("start", _SMALL_HOURS_S)
    end = pl.col("end") + DAY_S * wraps
    warn_of_skipped(
        windows, frame.select(end < pl.col("start")).to_series(), "before-start", "end_time"
    )
    frame = frame.filter(~unusable)
    frame = frame.with_columns(
        end=end, count=((end - pl.col("start")) / pl.col("headway")).ceil().cast(pl.Int64)
    )
    size_limits.check_size(
        windows.name, int(frame["count"].sum()), size_limits.MAX_ROWS // 10, "departures"
    )
    return (
        _with_spans(frame.filter(pl.col("count") > 0))
        .with_columns(step=pl.int_ranges("count"))
        .explode("step")
        .select(
            *("trip_id", "row", "window_start_s", "window_end_s", "is_exact"),
            start_s=pl.col("start") + pl.col("step") * pl.col("headway"),
            headway_s="headway",
        )
        .unique(["trip_id", "start_s"], keep="first", maintain_order=True)
    )


def _with_spans(windows: pl.DataFrame) -> pl.DataFrame:
    """Add the start and end of each unbroken run of a trip's windows with the same headway."""
    goes_on = (pl.col("start") <= pl.col("end").shift() + _SEAM_S) & pl.all_horizontal(
        pl.col("trip_id", "headway") == pl.col("trip_id", "headway").shift()
    )
    return (
        windows.sort("trip_id", "start", maintain_order=True)
        .with_columns(span=(~goes_on.fill_null(False)).cum_sum())
        .with_columns(
            window_start_s=pl.min("start").over("span"), window_end_s=pl.max("end").over("span")
        )
        .sort("row")
    )
