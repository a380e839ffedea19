"""Zones: places where trips start and end, tied to stops by connectors."""

from dataclasses import replace

import numpy as np
import polars as pl

from fleetline.io.findings import Findings
from fleetline.io.scenario.network import indices, pairs_within, sorted_walks
from fleetline.io.scenario.network_tables import read_coordinates, read_role
from fleetline.io.tables.grid import TableSources
from fleetline.io.tables.header import Layout, read_table
from fleetline.model import geometry
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.places import Places
from fleetline.model.settings import ZoneSettings
from fleetline.model.text import natural_order
from fleetline.model.values import MAX_MINUTES

_ZONE = {"zone": ("zone_id", "taz", "id")}
ZONES = Layout(
    "zones",
    ("zone",),
    ("name", "lat", "lon"),
    _ZONE | {"lat": ("latitude",), "lon": ("longitude",)},
)
CONNECTORS = Layout("connectors", ("zone", "stop", "minutes"), (), _ZONE | {"stop": ("stop_id",)})


def read_zones(
    network: Network, sources: TableSources, settings: ZoneSettings, findings: Findings
) -> Network:
    """Add the scenario's zones to the network.

    A zone for which no connector is given is connected to the stops near it.
    """
    given = read_role(sources, CONNECTORS, findings)
    named = pl.DataFrame({"zone": given.text("zone").drop_nulls().unique()})
    table = read_table(sources.get("zones", named), ZONES, findings)
    zones = pl.DataFrame([table.key("zone"), table.text("name"), *read_coordinates(table)])
    connectors = pl.DataFrame(
        [
            given.reference("zone", set(zones["zone"].drop_nulls()), table.name),
            given.reference("stop", network.places.index, "the network's stops"),
            given.number("minutes", required=True, high=MAX_MINUTES),
        ]
    )
    findings.stop_on_problems()
    connectors = connectors.with_columns(indices(connectors["stop"], network.places.index))
    unconnected = zones.filter(~pl.col("zone").is_in(connectors["zone"].implode()))
    nearby = _connectors_within(network, unconnected, settings.radius_m)
    connectors = pl.concat([connectors, nearby])
    if cut_off := natural_order(set(zones["zone"]) - set(connectors["zone"])):
        findings.warn(note("zones-unconnected", zones=cut_off))
    return replace(with_zones(network, zones, connectors), zoned=True)


def _connectors_within(network: Network, zones: pl.DataFrame, radius_m: float) -> pl.DataFrame:
    """Connect each zone to the served stops within `radius_m`, by a straight walk."""
    served = np.union1d(network.served_stops, network.closure_walks.start)
    stops = network.places.points[served]
    centres = geometry.points(zones["lat"].to_numpy(), zones["lon"].to_numpy())
    zone, stop = pairs_within(centres, stops, radius_m, "zones.radius_m")
    minutes = geometry.metres(centres[zone], stops[stop]) / geometry.WALK_M_PER_MIN
    return pl.DataFrame({"zone": zones["zone"][zone], "stop": served[stop], "minutes": minutes})


def with_zones(network: Network, zones: pl.DataFrame, connectors: pl.DataFrame) -> Network:
    """Append `zones` (zone, name, lat, lon), with `connectors` (zone, stop index, minutes)."""
    old = network.places
    ids = natural_order(zones["zone"])
    index = {zone: len(old) + i for i, zone in enumerate(ids)}
    zones = zones.sort(indices(zones["zone"], index))
    places = Places(
        id=(*old.id, *ids),
        name=(*old.name, *zones["name"].fill_null(zones["zone"])),
        lat=np.append(old.lat, zones["lat"].to_numpy()),
        lon=np.append(old.lon, zones["lon"].to_numpy()),
        is_zone=np.append(old.is_zone, np.ones(len(ids), np.bool_)),
        station=(*old.station, *ids),
        public_name=(*old.public_name, *zones["name"].fill_null(zones["zone"])),
        has_parent=np.append(old.has_parent, np.zeros(len(ids), np.bool_)),
    )
    zone, stop = indices(connectors["zone"], index).to_numpy(), connectors["stop"].to_numpy()
    minutes = connectors["minutes"].to_numpy()
    walks = {
        "from": np.concatenate((network.walks.start, zone, stop)),
        "to": np.concatenate((network.walks.end, stop, zone)),
        "minutes": np.concatenate((network.walks.minutes, minutes, minutes)),
    }
    return replace(network, places=places, walks=sorted_walks(pl.DataFrame(walks)))
