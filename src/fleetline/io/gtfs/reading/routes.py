"""A feed's routes, and the settings that leave out, fix or join them."""

import polars as pl

from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.feed import Feed, first_of_each_id
from fleetline.model.modes import GUESSED_CAPACITY, mode_of
from fleetline.model.settings import NetworkSettings, Routes
from fleetline.model.text import suggest


def read_routes(feed: Feed) -> pl.DataFrame:
    """Read each route's id, name, type, mode and agency."""
    table = first_of_each_id(feed.table("routes"), "route_id")
    agency = feed.table("agency")
    names = dict(zip(agency.raw("agency_id"), agency.raw("agency_name"), strict=True))
    only = next(iter(names)) if len(names) == 1 else None
    agencies = [agency_id or only for agency_id in table.raw("agency_id")]
    short, long = table.raw("route_short_name"), table.raw("route_long_name")
    name = (short + " " + long).zip_with(short != long, short).fill_null(short).fill_null(long)
    return pl.DataFrame(
        {
            "route_id": table.raw("route_id"),
            "name": name,
            "route_type": table.raw("route_type"),
            "mode": [mode_of(route_type) for route_type in table.raw("route_type")],
            "agency_id": agencies,
            "agency_name": [names.get(agency_id, names.get(only)) for agency_id in agencies],
        },
        schema_overrides=dict.fromkeys(("mode", "agency_id", "agency_name"), pl.String),
    )


def assign_lines(
    routes: pl.DataFrame, settings: NetworkSettings, findings: Findings
) -> pl.DataFrame:
    """Drop the excluded routes, and give each other its `line` and whether that is `fixed`."""
    known = routes["route_id"].to_list()
    joined = {}
    for group in settings.join:
        for route in group:
            if route not in known or route in joined:
                findings.problem(
                    f"network.join: {route!r} is not a route, or stands twice. Give lists of "
                    f'route ids, as in [["1", "2"]].{suggest(route, known)}'
                )
            joined[route] = "+".join(group)
        if len(group) < 2:
            findings.problem('network.join: each entry needs two routes, as in [["1", "2"]].')
    return routes.with_columns(
        line=pl.col("route_id").replace(joined),
        fixed=_picked(routes, settings.fixed, "network.fixed", findings),
    ).filter(~_picked(routes, settings.exclude, "network.exclude", findings))


def _picked(routes: pl.DataFrame, picks: Routes, key: str, findings: Findings) -> pl.Series:
    """Mark the routes that the setting `key` picks, by id, agency or mode."""
    picked = routes["route_id"].is_null()
    for part, columns in {
        "routes": ["route_id"],
        "agencies": ["agency_id", "agency_name"],
        "modes": ["mode", "route_type"],
    }.items():
        known = {value for column in columns for value in routes[column].drop_nulls()}
        if part == "modes":  # A mode is valid even if the feed has no such route.
            known |= set(GUESSED_CAPACITY)
        for value in getattr(picks, part):
            if value not in known:
                findings.problem(
                    f"{key}.{part}: the feed has no {value!r}. Correct it.{suggest(value, known)}"
                )
            for column in columns:
                picked |= routes[column].eq_missing(value)
    return picked
