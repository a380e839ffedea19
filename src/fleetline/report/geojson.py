"""Write lines, segments and stops with their figures as GeoJSON, for use in a GIS."""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl
import shapely

from fleetline.errors import InputError
from fleetline.model.arrays import Floats
from fleetline.model.scenario import Scenario
from fleetline.model.source import Drawing
from fleetline.model.study import Study
from fleetline.report.colours import line_colours
from fleetline.report.figures import beside_today
from fleetline.report.geography import Stations
from fleetline.report.loads import Loads, Services
from fleetline.report.tables import Tables, stacked, with_names

GEOJSON = ("lines.geojson", "segments.geojson", "stops.geojson")
AREAS_GEOJSON = "areas.geojson"
Geometry: TypeAlias = dict[str, Any] | None  # None where a stop has no coordinates
Layer: TypeAlias = tuple[pl.DataFrame, Sequence[Geometry]]


def check_geojson(scenarios: Sequence[Scenario]) -> None:
    """Raise `InputError` if no stop has coordinates."""
    if not any(np.isfinite(scenario.network.places.lat).any() for scenario in scenarios):
        raise InputError(
            "GeoJSON needs coordinates, and no stop has any. Name a table with lat and lon in "
            "network.stops, or leave out --geojson."
        )


def write_geojson(
    study: Study, tables: Sequence[Tables], drawings: Sequence[Drawing], folder: Path
) -> None:
    """Write lines, segments and stops. `tables` and `drawings` are by period."""
    layers = [_layers(*period) for period in zip(tables, drawings, strict=True)]
    for file, by_period in zip(GEOJSON, zip(*layers, strict=True), strict=True):
        rows = stacked(study, [frame for frame, _ in by_period])
        shapes = [shape for _, shapes in by_period for shape in shapes]
        _write_features(rows, shapes, folder / file)


def write_areas(table: pl.DataFrame, shapes: np.ndarray, folder: Path) -> None:
    """Write each area's own geometry, with its row of `by_area.csv`."""
    geometries = [json.loads(text) for text in shapely.to_geojson(shapes)]
    _write_features(table, geometries, folder / AREAS_GEOJSON)


def _write_features(table: pl.DataFrame, shapes: Sequence[Geometry], path: Path) -> None:
    features = [
        {"type": "Feature", "geometry": shape, "properties": row}
        for row, shape in zip(table.iter_rows(named=True), shapes, strict=True)
    ]
    collection = {"type": "FeatureCollection", "features": features}
    path.write_text(json.dumps(collection, allow_nan=False), encoding="utf-8")


def _layers(tables: Tables, drawing: Drawing) -> Iterator[Layer]:
    """Yield one period's lines, segments and stops, each as properties and geometries."""
    services = tables.services
    network = services.network
    where = np.column_stack((network.places.lat, network.places.lon))
    by_pattern = [
        [drawing.ways.get(ends, where[list(ends)]) for ends in pairwise(pattern.stops.tolist())]
        for pattern in network.patterns
    ]
    by_line: list[list[Any]] = [[] for _ in network.lines]
    for pattern, ways in zip(network.patterns, by_pattern, strict=True):
        points = np.vstack(ways)
        points = points[np.isfinite(points).all(axis=1)]
        if len(points) > 1:
            by_line[pattern.line] += _cut_at_180(points)
    yield (
        tables.lines.with_columns(colour=pl.Series(line_colours(network, drawing))),
        [{"type": "MultiLineString", "coordinates": paths} if paths else None for paths in by_line],
    )
    yield _segments(tables), [_way(way) for ways in by_pattern for way in ways]
    yield _stops(services)


def _segments(tables: Tables) -> pl.DataFrame:
    """Return each segment's passengers, peak load and refusals, beside today's."""

    def figures(loads: Loads) -> dict[str, Floats]:
        peak = loads.fullness * loads.limit
        return {"passengers": loads.passengers, "peak_load": peak, "unserved": loads.unserved_a_day}

    services = tables.services
    columns = figures(services.now) | {"limit": services.now.limit}
    if today := services.today:
        same = services.segments_in(today.network)
        todays = {key: np.where(same < 0, np.nan, v[same]) for key, v in figures(today).items()}
        columns = beside_today(columns, todays)
    named = with_names(tables.segment_ids, [services.network])
    return named.hstack(pl.DataFrame(columns, nan_to_null=True))


def _stops(services: Services) -> Layer:
    """Return a point for each station, with its figures beside today's."""
    places = services.network.places
    stations = Stations(places)
    todays = stations.figures(services.today) if services.today else {}
    columns = beside_today(stations.figures(services.now), todays)
    if impacts := services.solution.impacts:
        columns |= stations.impacts(impacts)
    ids = [", ".join(dict.fromkeys(places.id[i] for i in members)) for members in stations.members]
    points = [
        {"type": "Point", "coordinates": point} if is_located else None
        for point, is_located in zip(_lon_lat(stations.where), stations.located, strict=True)
    ]
    return pl.DataFrame({"name": stations.names, "stops": ids, **columns}), points


def _way(points: Floats) -> Geometry:
    if not np.isfinite(points).all():
        return None
    if len(paths := _cut_at_180(points)) > 1:
        return {"type": "MultiLineString", "coordinates": paths}
    return {"type": "LineString", "coordinates": paths[0]}


def _cut_at_180(points: Floats) -> list[Any]:
    """Cut a path where it crosses 180 degrees, or a GIS would draw it the long way round."""
    paths: list[list[Any]] = [[]]
    for lon, lat in _lon_lat(points):
        if paths[-1] and abs(lon - paths[-1][-1][0]) > 180:
            last_lon, last_lat = paths[-1][-1]
            edge = math.copysign(180, last_lon)
            to_edge, from_edge = 180 - abs(last_lon), 180 - abs(lon)
            share = to_edge / (to_edge + from_edge) if to_edge else 0.0
            edge_lat = round(last_lat + share * (lat - last_lat), 6)
            paths[-1].append([edge, edge_lat])
            paths.append([[-edge, edge_lat]])
        paths[-1].append([lon, lat])
    return paths


def _lon_lat(points: Floats) -> Any:
    return points[..., ::-1].round(6).tolist()
