"""Read `people.file`: residents and jobs by area, as a table of points or as GeoJSON."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely

from fleetline.errors import InputError
from fleetline.io.findings import Findings, read_bytes
from fleetline.io.tables.encoding import to_utf8
from fleetline.io.tables.grid import Grid, TableSource, trimmed
from fleetline.io.tables.header import Layout, normalised, table_from
from fleetline.io.tables.sources import read_grid
from fleetline.io.tables.table import Table
from fleetline.model import geometry
from fleetline.model.arrays import Floats
from fleetline.model.notes import Note, note
from fleetline.model.people import EVERYONE, Areas
from fleetline.model.places import Places
from fleetline.model.settings import PeopleSettings
from fleetline.model.text import suggest

_SYNONYMS = {
    "id": ("geoid", "geoid20", "geo_id", "gisjoin", "area", "zone", "code"),
    "lat": ("latitude", "intptlat", "intptlat20"),
    "lon": ("longitude", "lng", "long", "intptlong", "intptlon", "intptlon20"),
    EVERYONE: ("residents", "pop", "pop100", "pop20", "total_population"),
    "jobs": ("employment",),
}
# The US Census Bureau's centres of population have an id in these parts.
_CENSUS_CODES = ("STATEFP", "COUNTYFP", "TRACTCE", "BLKGRPCE")
_USUAL_GROUPS = (
    r"minority|lowincome|poverty|(no|zero)(car|vehicle)s?|elderly|seniors?|youth|disabled|lep"
    r"|limitedenglish"
)
# Nobody drives this far to a bus stop, so such an area lies in some other operator's district.
_FAR_M = 30_000


def read_areas(source: TableSource, settings: PeopleSettings, findings: Findings) -> Areas:
    """Read the areas. A feature of GeoJSON counts as a row, whose cells are its properties."""
    table, layout, shapes = _read_table(source, settings, findings)
    residents = _residents(table, layout, settings)
    jobs = _counted(table, layout, "jobs").to_numpy() if table.has("jobs") else None
    ids = _ids(table, layout)
    shapes = _points(table) if shapes is None else shapes[table.rows.to_numpy() - 1]
    findings.stop_on_problems()
    lon, lat = shapely.get_coordinates(shapely.point_on_surface(shapes)).T
    return Areas(ids, shapes, lat, lon, residents, jobs)


def groups_in(source: str, settings: PeopleSettings, findings: Findings) -> list[str]:
    """Return the titles of a file's columns that name a group whose treatment is often examined."""
    table = _read_table(source, settings, findings.aside())[0]
    return [title for title in table.unused if re.fullmatch(_USUAL_GROUPS, normalised(title))]


def _read_table(
    source: TableSource, settings: PeopleSettings, findings: Findings
) -> tuple[Table, Layout, np.ndarray | None]:
    """Return the rows, the layout in which they were read, and the geometries of GeoJSON."""
    shapes = None
    is_geojson = isinstance(source, str) and Path(source).suffix.lower() in (".geojson", ".json")
    layout = _layout(settings, () if is_geojson else ("lat", "lon"))
    if is_geojson:
        grid, shapes = _read_features(str(source), findings)
    else:
        grid = read_grid(source, "people", findings, layout.score, titles=layout.renamed.values())
    header = layout.header(grid)[1]
    codes = [title for title in _CENSUS_CODES if title in header]
    if codes and "id" not in layout.positions(header):
        layout = layout.summing("id", codes)
    table = table_from(grid, layout, findings)
    # A table from the US Census Bureau's site repeats its titles in words.
    table = table.filter(table.raw("id").ne_missing("Geography"))
    if not len(table):
        raise InputError(f"{table.name} has no areas. Add a row for each, with its population.")
    return table, layout, shapes


def _layout(settings: PeopleSettings, position: tuple[str, ...]) -> Layout:
    required = (*position, EVERYONE, *settings.groups)
    known = [*_SYNONYMS, *settings.groups]
    if unknown := [column for column in settings.columns if column not in known]:
        raise InputError(
            f"people.columns.{unknown[0]} is no column of areas, and is not in people.groups. "
            f'Write it as population = "Your title".{suggest(unknown[0], known)}'
        )
    required += ("jobs",) if "jobs" in settings.columns else ()
    layout = Layout(
        "people", required, tuple(c for c in ("id", "jobs") if c not in required), _SYNONYMS
    )
    for column, titles in settings.columns.items():
        layout = layout.summing(column, titles) if titles else layout
    return layout


def _counted(table: Table, layout: Layout, column: str) -> pl.Series:
    """Read a count, which a census may give in several columns."""
    parts = [table.number(part, required=column != "jobs") for part in layout.parts(column)]
    return pl.DataFrame(parts).sum_horizontal()


def _residents(table: Table, layout: Layout, settings: PeopleSettings) -> dict[str, Floats]:
    residents = {name: _counted(table, layout, name) for name in (EVERYONE, *settings.groups)}
    for group in settings.groups:
        if (residents[group] % 1 > 0).any() and (residents[group] <= 1).all():
            table.findings.problem(
                f"{table.name}, column {table.titles[group]}: it seems to hold shares. Multiply "
                "them by the population, to give counts of residents."
            )
        fault = "is more than the area's population. Give a count of its residents."
        table.report(residents[group] > residents[EVERYONE], group, fault)
    return {column: values.to_numpy() for column, values in residents.items()}


def _ids(table: Table, layout: Layout) -> tuple[str, ...]:
    """Return the ids as written, with any parts joined; or else the numbers of the rows."""
    if not table.has("id"):
        return tuple(table.rows.cast(pl.String))
    parts = [table.text(part, required=True) for part in layout.parts("id")]
    return tuple(table.with_cells(pl.select(id=pl.concat_str(parts)).to_series()).key("id"))


def _points(table: Table) -> np.ndarray:
    lat = table.number("lat", required=True, low=-90, high=90)
    lon = table.number("lon", required=True, low=-180, high=180)
    table.report((lat == 0) & (lon == 0), "lat", "puts the area at 0, 0. Give where it lies.")
    return np.asarray(shapely.points(lon.to_numpy(), lat.to_numpy()))


def _read_features(name: str, findings: Findings) -> tuple[Grid, np.ndarray]:
    """Return the properties of a file's features as a grid, and their geometries."""
    try:
        text = to_utf8(read_bytes(findings.locate(name)), name, findings)
        features = json.loads(text)["features"]
        properties = [{"id": each.get("id"), **(each["properties"] or {})} for each in features]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{name} is no GeoJSON FeatureCollection ({error}). Export it again from your GIS."
        ) from None
    titles = dict.fromkeys(title for row in properties for title in row if row[title] is not None)
    cells = {
        f"cell {i}": [title, *(_as_text(row.get(title)) for row in properties)]
        for i, title in enumerate(titles or [EVERYONE])
    }
    shapes = [
        _shape(each.get("geometry"), f"{name}, row {i}") for i, each in enumerate(features, 1)
    ]
    grid = Grid(name, trimmed(pl.DataFrame(cells)), first_row=0, exact=True)
    return grid, np.array(shapes, object)


def _as_text(value: Any) -> str | None:
    return None if value is None else str(value)


def _shape(given: Any, place: str) -> Any:
    """Read a feature's point or polygons. A boundary that crosses itself is mended."""
    shape = shapely.from_geojson(json.dumps(given), on_invalid="ignore")
    if shape is not None and shape.geom_type in ("Polygon", "MultiPolygon") and not shape.is_valid:
        shape = shapely.make_valid(shape).buffer(0)
    if shape is None or shape.is_empty or not (shape.area or shape.geom_type == "Point"):
        raise InputError(f"{place}: its geometry is no point and no polygon. Give it one.")
    if not shapely.box(-180, -90, 180, 90).covers(shape):
        raise InputError(
            f"{place}: its coordinates are no longitudes and latitudes. Export the file in WGS 84 "
            "(EPSG:4326)."
        )
    return shape


def doubts_about(areas: Areas, places: Places, file: str) -> list[Note]:
    """Refuse areas that all lie far from the network, and warn if only some do."""
    from scipy.spatial import KDTree

    stops = places.points[np.isfinite(places.lat + places.lon) & ~places.is_zone]
    if not len(stops):
        raise InputError(
            "[people] needs the stops' coordinates. Name a table with lat and lon in network.stops."
        )
    away_m = np.asarray(KDTree(stops).query(geometry.points(areas.lat, areas.lon))[0])
    is_far = away_m > _FAR_M
    if is_far.all():
        raise InputError(
            f"{file}: its nearest area is {away_m.min() / 1_000:,.0f} km from any stop. Check that "
            "it is for this place, that latitudes and longitudes are not swapped, and that a "
            "longitude in the west has its minus."
        )
    if not is_far.any():
        return []
    far = note(
        "areas-far-away",
        file=file,
        count=int(is_far.sum()),
        km=_FAR_M / 1_000,
        example=areas.id[int(away_m.argmax())],
        residents=float(areas.residents[EVERYONE][is_far].sum()),
    )
    return [far]
