"""Scenarios on the real networks in ../shared/data, some with synthetic demand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

import fleetline
from fleetline.io.scenario.scenario_file import overridden, settings_from

DATA = Path(__file__).parents[2] / "shared" / "data"


def city(name, overrides=None):
    if name == "singapore":
        return feed_scenario("singapore-bus", 1_000_000, 250_000, overrides)
    return fleetline.load(DATA / name / "scenario.toml", overrides)


def with_settings(scenario, overrides):
    """Without reading the files again, so only for settings that reading does not use."""
    document = overridden(scenario.settings.model_dump(by_alias=True), overrides)
    return replace(scenario, settings=settings_from(document, "settings"))


def feed_scenario(feed, pairs, trips, overrides=None):
    """A feed from 07:00 to 09:00 on a typical weekday, with synthetic demand."""
    settings = {
        "network.gtfs": str(DATA / "feeds" / f"{feed}.zip"),
        "period": {"start": "07:00", "end": "09:00"},
        "fleet": {"capacity": 90, "limit": 80, "min_headway_min": 2},
        "demand.synthetic": True,
    }
    nobody = pl.DataFrame(schema=["origin", "destination", "trips"])
    network = fleetline.from_frames(settings, demand=nobody).network
    demand = synthetic_demand(network, pairs, trips)
    return fleetline.from_frames(settings | (overrides or {}), demand=demand)


def synthetic_demand(network, pairs, trips, seed=1):
    """Distinct pairs of served stops, drawn evenly, with more trips between near ones."""
    rng, places, served = np.random.default_rng(seed), network.places, network.served_stops
    count = len(served)
    drawn = rng.choice(count * (count - 1), min(pairs, count * (count - 1)), replace=False)
    origin, step = np.divmod(drawn, count - 1)
    origin, destination = served[origin], served[(origin + step + 1) % count]
    north = places.lat[origin] - places.lat[destination]
    east = (places.lon[origin] - places.lon[destination]) * np.cos(np.radians(places.lat[origin]))
    weight = rng.gamma(2, size=len(drawn)) * np.exp(-np.nan_to_num(111 * np.hypot(north, east)) / 4)
    ids = pl.Series(places.id)
    columns = {"origin": ids[origin], "destination": ids[destination]}
    return pl.DataFrame({**columns, "trips": weight * trips / weight.sum()})


def lopsided_demand(network, trips, seed=1):
    """Rides along single lines, of which some have many times the riders of others."""
    rng, rows = np.random.default_rng(seed), []
    weights = rng.lognormal(size=len(network.lines))
    for pattern in network.patterns:
        ends = np.sort(rng.choice(len(pattern.stops), (40, 2)), axis=1)
        for origin, destination in pattern.stops[ends].tolist():
            if origin != destination:
                ids = network.places.id[origin], network.places.id[destination]
                rows.append((*ids, weights[pattern.line] * pattern.share))
    rides = pl.DataFrame(rows, ["origin", "destination", "trips"], orient="row")
    return rides.with_columns(pl.col("trips") * trips / pl.sum("trips"))
