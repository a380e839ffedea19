"""Read closed_stop_walks.txt, in which an exported feed states the walks from closed stops."""

import datetime as dt
from collections.abc import Sequence

import polars as pl

from fleetline.io.gtfs.reading.calendar import Calendar
from fleetline.io.gtfs.reading.feed import Feed, warn_of_skipped
from fleetline.model.clock import DAY_S
from fleetline.model.network import Places, Walks


def read_closure_walks(
    feed: Feed, date: dt.date, stop_ids: dict[str, str], known: Sequence[str]
) -> pl.DataFrame:
    """Return the walks that hold on a date. `stop_ids` maps the feed's ids to those that are
    `known` in all the feeds, since a walk may lead to another feed's stop."""
    table = feed.table("closed_stop_walks")
    walks = pl.DataFrame(
        {
            **{end: table.raw(f"{end}_stop_id").replace(stop_ids) for end in ("from", "to")},
            "minutes": table.number("walk_secs", required=True, high=DAY_S) / 60,
            "start_s": table.number("start_secs", required=True),
            "end_s": table.number("end_secs", required=True),
            "service": table.raw("service_id"),
        }
    )
    if walks.is_empty():
        return walks
    is_known = (walks["from"].is_in(known) & walks["to"].is_in(known)).fill_null(False)
    warn_of_skipped(table, ~is_known, "unknown-id", "stop", "stops.txt")
    return walks.filter(is_known, pl.col("service").is_in(list(Calendar(feed).services_on(date))))


def closure_walks_within(walks: pl.DataFrame, span_s: tuple[int, int], places: Places) -> Walks:
    """Number the walks from the stops that are closed at some time in a span."""
    held = walks.filter(pl.col("start_s") < span_s[1], pl.col("end_s") > span_s[0])
    index = places.index
    return Walks.of(
        {
            (index[start], index[end]): minutes
            for start, end, minutes in held.select("from", "to", "minutes").iter_rows()
            if start in index and end in index
        }
    )
