"""A feed's stops, and the walks between them."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import polars as pl

from fleetline.io.gtfs.reading.calendar import Calendar
from fleetline.io.gtfs.reading.feed import Feed, first_of_each_id, warn_of_skipped
from fleetline.io.scenario.network import pairs_within
from fleetline.model import geometry
from fleetline.model.arrays import Floats
from fleetline.model.clock import DAY_S
from fleetline.model.notes import note
from fleetline.model.places import Places, Walks

# A walk between platforms that have no coordinates is taken to last this long.
_PLATFORM_CHANGE_MIN = 2.0


def read_stops(feed: Feed) -> pl.DataFrame:
    """Read a feed's stops and stations, with the columns of the stops table."""
    table = first_of_each_id(feed.table("stops"), "stop_id")
    table = table.filter(table.raw("location_type").fill_null("0").is_in(["0", "1"]))
    stops = pl.DataFrame(
        {
            "stop": table.raw("stop_id"),
            "name": table.raw("stop_name"),
            "lat": table.number("stop_lat", low=-90, high=90),
            "lon": table.number("stop_lon", low=-180, high=180),
            "code": table.raw("stop_code"),
            "parent": table.raw("parent_station"),
        }
    )
    if orphans := int((~stops["parent"].is_in(stops["stop"].implode())).sum()):
        feed.findings.warn(note("parent-station-missing", file=table.name, count=orphans))
    null_island = (pl.col("lat") == 0) & (pl.col("lon") == 0)
    return stops.with_columns(
        pl.when(~null_island).then(pl.col("lat", "lon")),
        pl.when(pl.col("parent") != pl.col("stop")).then("parent"),
    )


def stop_points(stops: pl.DataFrame) -> Floats:
    return geometry.points(stops["lat"].to_numpy(), stops["lon"].to_numpy())


def walks_between(stops: pl.DataFrame, rules: pl.DataFrame, radius_m: float) -> pl.DataFrame:
    """Return the walks between near stops, within stations, and by the general `rules`."""
    stops = stops.filter(~pl.col("stop").is_in(stops["parent"].drop_nulls().implode()))
    where, ids = stop_points(stops), stops["stop"]
    a, b = pairs_within(where, where, radius_m, "network.walk_radius_m")
    near = pl.DataFrame({"from": ids[a], "to": ids[b]})
    if not radius_m:  # A radius of 0 means no walks, even between stops at the same point.
        near = near.clear()
    platforms = stops.select("parent", "stop").drop_nulls()
    within = platforms.join(platforms, "parent").select(pl.nth(1).alias("from"), to=pl.nth(2))
    pairs = (
        pl.concat([near, within, rules.select("from", "to")])
        .unique()
        .filter(pl.col("from") != pl.col("to"))
        .filter(pl.col(end).is_in(ids.implode()) for end in ("from", "to"))
        .join(rules, ["from", "to"], "left")
        .filter(~pl.col("forbidden").fill_null(False))
        .sort("from", "to")
    )
    minutes = pairs["minutes"].fill_null(minutes_on_foot(stops, pairs))
    return pairs.select("from", "to", minutes=minutes.round(4))


def minutes_on_foot(stops: pl.DataFrame, pairs: pl.DataFrame) -> pl.Series:
    """Return the minutes of a straight walk between each pair's stops, `from` and `to`."""
    where, ids = stop_points(stops), stops["stop"]
    start, end = (
        pairs[column].replace_strict(ids, np.arange(len(ids))).cast(pl.Int64).to_numpy()
        for column in ("from", "to")
    )
    minutes = geometry.metres(where[start], where[end]) / geometry.WALK_M_PER_MIN
    return pl.Series(np.nan_to_num(minutes, nan=_PLATFORM_CHANGE_MIN) * (start != end))


def read_closure_walks(
    feed: Feed, date: dt.date, stop_ids: dict[str, str], known: Sequence[str]
) -> pl.DataFrame:
    """Return the walks from closed stops that an exported feed states for a date. `stop_ids` maps
    its ids to those `known` in all the feeds, since a walk may lead to another feed's stop."""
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
