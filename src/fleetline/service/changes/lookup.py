"""The changes that a period lists, and the lines and stops that they name."""

import numpy as np

from fleetline.errors import InputError
from fleetline.model.change import Change
from fleetline.model.network import Network
from fleetline.model.places import Places
from fleetline.model.scenario import Scenario
from fleetline.model.text import listed, suggest


class NotRunningError(InputError):
    """A change names a line or a stop that has no service in this period. Another may have it."""


def line_named(network: Network, name: str) -> int:
    """Return the number of the line with this id, or else with this name or public number."""
    for names in (
        [n.id for n in network.lines],
        [n.name for n in network.lines],
        network.short_names,
    ):
        if names.count(name) == 1:
            return names.index(name)
    if name in network.idle_lines:
        raise NotRunningError(
            f"route {name!r} makes no line of its own in this period. Name another."
        )
    known = dict.fromkeys(text for line in network.lines for text in (line.id, line.name))
    hint = suggest(name, known) or f" There are {listed(map(repr, network.short_names))}."
    raise NotRunningError(f"there is no line {name!r}. Correct it.{hint}")


def stops_named(places: Places, name: str) -> list[int]:
    """Return the stop that has this id, or else all stops of the station that has this name."""
    if name in places.index and not places.is_zone[places.index[name]]:
        return [places.index[name]]
    stops = np.flatnonzero(~places.is_zone).tolist()
    found = [
        i
        for i in stops
        if name.casefold() in (places.station[i].casefold(), places.name[i].casefold())
    ]
    if not found:
        known = dict.fromkeys(text for i in stops for text in (places.id[i], places.name[i]))
        raise InputError(f"there is no stop {name!r}. Correct it.{suggest(name, known)}")
    if not all(places.one_site(found[0], other) for other in found):
        ids = listed(repr(places.id[i]) for i in found)
        raise InputError(f"{name!r} fits the stops {ids}, which lie apart. Give an id.")
    return found


def places_named(network: Network, name: str, *, with_stops: bool = False) -> list[int]:
    """Return the places at which the trips of a zone, a station or a stop may start and end.
    Where demand runs between zones, a stop is such a place only `with_stops`."""
    places, walks = network.places, network.walks
    zones = [
        i for i in np.flatnonzero(places.is_zone).tolist() if name in (places.id[i], places.name[i])
    ]
    if network.zoned and (zones or not with_stops):
        if not zones:
            known = [
                place for place, is_zone in zip(places.id, places.is_zone, strict=True) if is_zone
            ]
            raise InputError(f"there is no zone {name!r}. Correct it.{suggest(name, known)}")
        return zones
    stops = (
        walks.end[np.isin(walks.start, zones)].tolist()
        if zones
        else stops_named(network.places, name)
    )
    stations = walks.end[np.isin(walks.start, stops) & places.is_zone[walks.end]]
    return [*stops, *stations.tolist()]


def turn_back_stops(scenario: Scenario) -> list[int]:
    """Return the stops at which a short turn may turn. An empty list stands for all."""
    try:
        names = scenario.settings.planning.turn_back_stops
        return [stop for name in names for stop in stops_named(scenario.network.places, name)]
    except InputError as error:
        raise InputError(f"planning.turn_back_stops: {error}") from None


def entries_of(period: Scenario) -> dict[int, Change]:
    """Return the changes that are meant for a period, by their numbers in the scenario file."""
    numbered = enumerate(period.baseline.settings.changes, 1)
    return {number: change for number, change in numbered if change.holds_in(period.name)}


def place_of(period: Scenario, file: str) -> str:
    """Say where a period's changes were written, for messages."""
    return f"{file}, period {period.name}: [[changes]]" if period.name else f"{file}: [[changes]]"
