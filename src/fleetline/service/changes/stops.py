"""New stops, and the stops that a new route no longer serves."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from fleetline.errors import ChangeError
from fleetline.model import geometry
from fleetline.model.change import Change
from fleetline.model.network import Network
from fleetline.model.notes import Note, note
from fleetline.model.places import Places, Walks
from fleetline.model.scenario import Scenario
from fleetline.service.changes.lookup import entries_of, line_named, place_of

# A stop that is further than this from all others most likely has a slip in its coordinates.
_MOST_APART_M = 200_000


def with_new_stops(period: Scenario, file: str) -> Scenario:
    """Add the stops of a period's changes. That comes first, so that any change may name them."""
    for number, change in entries_of(period).items():
        if not change.add_stop:
            continue
        places, stop = period.network.places, _as_place(change)
        if reason := _fault(stop, places):
            raise ChangeError.at((f"{place_of(period, file)}, entry {number}", reason))
        period = period.with_stops(stop)
        added = period.network.added_stops | {len(places)}
        period = replace(period, network=replace(period.network, added_stops=added))
    return period


def _as_place(change: Change) -> Places:
    stop = change.add_stop or ""
    name = (change.name or stop,)
    lat, lon = np.array([[change.lat], [change.lon]], np.float64)
    no = np.zeros(1, np.bool_)
    return Places(
        (stop,), name, lat, lon, is_zone=no, station=name, public_name=name, has_parent=no
    )


def _fault(stop: Places, places: Places) -> str:
    if stop.id[0] in {
        *places.id,
        *(s for s, has in zip(places.station, places.has_parent, strict=True) if has),
    }:
        return f"there is a stop {stop.id[0]!r} already. Give the new one another id."
    if np.isnan(places.lat).all():
        return ""
    if np.isnan(stop.lat[0]):
        return "a new stop needs its position. Give lat and lon."
    apart_m = np.nanmin(geometry.metres(places.points, stop.points[0]))
    if apart_m > _MOST_APART_M:
        return (
            f"the stop would be {apart_m / 1_000:,.0f} km from the nearest other. See that lat and "
            "lon are not swapped, and that south and west have a minus."
        )
    return ""


def with_walks_to_new_stops(period: Scenario) -> Scenario:
    """Join each new stop that a line serves to the stops and zones around it. One that no line
    serves gets no walks, or it would be a short cut between its neighbours."""
    network, settings = period.network, period.settings
    places, minutes = network.places, network.walks.by_ends()
    radius_m = np.where(
        places.is_zone, settings.zones.radius_m * network.zoned, settings.network.walk_radius_m
    )
    for stop in sorted(network.added_stops & network.open_stops):
        metres = geometry.metres(places.points, places.points[stop])
        for other in np.flatnonzero((metres <= radius_m) & (radius_m > 0)).tolist():
            if other != stop:
                walk_min = round(float(metres[other]) / geometry.WALK_M_PER_MIN, 4)
                minutes |= {(stop, other): walk_min, (other, stop): walk_min}
    return replace(period, network=replace(network, walks=Walks.of(minutes)))


def unserved_new_stops(networks: Iterable[Network]) -> Iterator[Note]:
    """Warn of the new stops at which no line calls in any period."""
    names: dict[str, str] = {}
    served: set[str] = set()
    for network in networks:
        names |= network.places.names_at(sorted(network.added_stops))
        served |= network.places.names_at(network.added_stops & network.open_stops).keys()
    if stops := {stop: name for stop, name in names.items() if stop not in served}:
        yield note("new-stops-unserved", stops=stops)


def with_left_stops_closed(period: Scenario, changes: Iterable[Change]) -> Scenario:
    """Close the stops that some changes of route leave with no service, so that their passengers
    may walk to the next."""
    network, today = period.network, period.baseline.network
    left: dict[int, float] = {}
    for change in changes:
        line = line_named(network, change.line or "")
        back = network.lines[line].return_line
        for pattern in today.patterns:
            if pattern.line in (line, back.line if back else line):
                stops = set(pattern.stops.tolist()) & today.open_stops - network.open_stops
                left |= dict.fromkeys(stops, change.longest_walk_m)
    closed = {**left, **network.closed_stops}
    return replace(period, network=replace(network, closed_stops=closed))
