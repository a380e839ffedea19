"""A period's trips, gathered into patterns and lines."""

import polars as pl

from fleetline.inputs.gtfs.directions import Compass
from fleetline.model.settings import Period
from fleetline.model.text import natural_order

_SHAPE = ["stop", "pickup", "drop_off"]


def find_patterns(runs: pl.DataFrame, calls: pl.DataFrame, compass: Compass) -> pl.DataFrame:
    """A row for each stop sequence of a line, the most run first, with its trips as lists."""
    shapes = calls.group_by("feed", "trip_id").agg(_SHAPE)
    # Direction ids of different routes cannot be compared, and a missing one spoils the rest.
    stated = pl.col("direction_id").is_in(["0", "1"]).fill_null(False).all() & (
        pl.col("route_id").n_unique() == 1
    )
    patterns = (
        runs.with_columns(direction=pl.when(stated.over("line")).then("direction_id"))
        .join(shapes, ["feed", "trip_id"], maintain_order="left")
        .group_by("line", "direction", *_SHAPE)
        .agg("feed", "trip_id", trips=pl.len(), earliest=pl.min("start_s"), tie=pl.min("trip_id"))
        .sort("line", -pl.col("trips").cast(pl.Int64), "earliest", "tie")
    )
    directions = [
        direction
        for _, own in patterns.group_by("line", maintain_order=True)
        for direction in (
            own["direction"] if own["direction"][0] else compass.directions(own["stop"].to_list())
        )
    ]
    way = pl.col("direction").replace({"0": "out", "1": "back"})
    return (
        patterns.with_columns(direction=pl.Series(directions))
        .with_columns(
            pattern=pl.format("{}{}", way, pl.int_range(1, pl.len() + 1).over("line", "direction")),
            each_way=pl.col("trips").sum().over("line", "direction"),
        )
        .with_columns(busier=pl.col("each_way").max().over("line"))
    )


def lines_table(patterns: pl.DataFrame, routes: pl.DataFrame, period: Period) -> pl.DataFrame:
    headways = patterns.group_by("line").agg(headway_min=period.minutes / pl.first("busier"))
    described = routes.group_by("line").agg(
        pl.col("name").drop_nulls().unique(maintain_order=True).str.join(" / "),
        pl.first("mode"),
        pl.any("fixed"),
    )
    return described.join(headways, "line").sort(_line_order(patterns))


def line_stops_table(
    patterns: pl.DataFrame, members: pl.DataFrame, runs: pl.DataFrame, calls: pl.DataFrame
) -> pl.DataFrame:
    """Minutes and km are means over the period's departures."""
    weights = runs.filter("in_period").group_by("line", "feed", "trip_id").len()
    means = (
        calls.with_columns(position=pl.int_range(pl.len()).over("feed", "trip_id"))
        .join(
            weights.join(members, ["feed", "trip_id"]), ["feed", "trip_id"], maintain_order="left"
        )
        .group_by("line", "pattern", "position")
        .agg(
            pl.first(*_SHAPE),
            ((pl.col("minutes", "km") * pl.col("len")).sum() / pl.sum("len")).round(6),
        )
    )
    shares = patterns.select(
        "line", "pattern", "direction", share=pl.col("trips") / pl.col("busier")
    )
    return (
        means.join(shares, ["line", "pattern"])
        .sort(_line_order(patterns), "direction", "pattern", "position")
        .select("line", "pattern", "stop", "minutes", "km", "share", "direction", *_SHAPE[1:])
    )


def _line_order(patterns: pl.DataFrame) -> pl.Expr:
    ids = natural_order(set(patterns["line"]))
    return pl.col("line").replace_strict(ids, range(len(ids)))
