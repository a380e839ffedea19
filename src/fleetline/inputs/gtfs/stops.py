"""A feed's stops, and the walks between them."""

import numpy as np
import polars as pl

from fleetline.inputs import geometry
from fleetline.inputs.gtfs.feed import Feed, distinct, pointing_at
from fleetline.model.arrays import Floats
from fleetline.model.text import counted

_PLATFORM_CHANGE_MIN = 2.0  # between platforms of a station that have no coordinates
_FORBIDDEN = 3


def read_stops(feed: Feed) -> pl.DataFrame:
    """Stops and stations, with the columns of the stops table."""
    table = distinct(feed.table("stops"), "stop_id")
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
        feed.findings.warn(
            f"{table.name}: the parent_station of {counted(orphans, 'stop')} is not in the file. "
            "Stops with the same parent still count as one station."
        )
    null_island = (pl.col("lat") == 0) & (pl.col("lon") == 0)
    return stops.with_columns(
        pl.when(~null_island).then(pl.col("lat", "lon")),
        pl.when(pl.col("parent") != pl.col("stop")).then("parent"),
    )


def stop_points(stops: pl.DataFrame) -> Floats:
    return geometry.points(stops["lat"].to_numpy(), stops["lon"].to_numpy())


def read_transfers(feed: Feed, stops: pl.DataFrame) -> pl.DataFrame:
    """Rules between different stops: `from`, `to`, `minutes` if stated, and `forbidden`."""
    table = feed.table("transfers")
    kinds = table.number("transfer_type", high=5).fill_null(0)
    specific = table.raw("from_route_id").is_not_null()
    for column in ("to_route_id", "from_trip_id", "to_trip_id"):
        specific |= table.raw(column).is_not_null()
    # A ban on some routes only, or staying in one's seat, says nothing about walking.
    table = table.filter((kinds < _FORBIDDEN) | ((kinds == _FORBIDDEN) & ~specific))
    known = pl.concat([stops["stop"], stops["parent"].drop_nulls()])
    for column in ("from_stop_id", "to_stop_id"):
        table = pointing_at(table, column, known, "stops.txt")
    rules = pl.DataFrame(
        {
            "from": table.raw("from_stop_id"),
            "to": table.raw("to_stop_id"),
            "minutes": table.number("min_transfer_time", high=86_400) / 60,
            "forbidden": table.number("transfer_type").fill_null(0) == _FORBIDDEN,
        }
    ).with_columns(stations=0)
    platforms = stops.select("parent", "stop").drop_nulls()
    for end in ("from", "to"):  # A rule for a station holds for each of its stops.
        rules = rules.join(platforms, left_on=end, right_on="parent", how="left")
        rules = rules.with_columns(
            pl.coalesce("stop", end).alias(end), pl.col("stations") + pl.col("stop").is_not_null()
        ).drop("stop")
    closest = pl.col("stations") == pl.col("stations").min().over("from", "to")
    return rules.filter(closest).group_by("from", "to").agg(pl.min("minutes"), pl.any("forbidden"))


def walks_between(stops: pl.DataFrame, rules: pl.DataFrame, radius_m: float) -> pl.DataFrame:
    """Walks between near stops, within stations, and where the feed has a transfer."""
    stops = stops.filter(~pl.col("stop").is_in(stops["parent"].drop_nulls().implode()))
    where, ids = stop_points(stops), stops["stop"]
    a, b = geometry.pairs_within(where, where, radius_m, "network.walk_radius_m")
    near = pl.DataFrame({"from": ids[a], "to": ids[b]}).head(len(a) if radius_m else 0)
    platforms = stops.select("parent", "stop").drop_nulls()
    within = platforms.join(platforms, "parent").select(pl.nth(1).alias("from"), to=pl.nth(2))
    pairs = (
        pl.concat([near, within, rules.select("from", "to")])
        .unique()
        .filter(
            pl.col("from") != pl.col("to"), *(pl.col(e).is_in(ids.implode()) for e in near.columns)
        )
        .join(rules, ["from", "to"], "left")
        .filter(~pl.col("forbidden").fill_null(False))
        .sort("from", "to")
    )
    start, end = (
        pairs[column].replace_strict(ids, np.arange(len(ids))).cast(pl.Int64).to_numpy()
        for column in ("from", "to")
    )
    on_foot = pl.Series(geometry.metres(where[start], where[end]) / geometry.WALK_M_PER_MIN)
    minutes = pairs["minutes"].fill_null(on_foot.fill_nan(_PLATFORM_CHANGE_MIN))
    return pairs.select("from", "to", minutes=minutes.round(4))
