"""Where the passengers of closed stops walk to.

They walk to the next open stop either way along each line that called, and to the nearest open stop
of any line. Other stops within reach are left out, since each would be a choice that these
passengers do not have today, and so make a closure look like a gain.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from fleetline.model import geometry
from fleetline.model.network import NOT_RUN, Network, Pattern
from fleetline.model.notes import Note, note
from fleetline.model.places import Walks
from fleetline.model.scenario import Scenario


def with_closure_walks(scenario: Scenario) -> Scenario:
    """Work out the walks from all closed stops, to the stops that are open after every change."""
    network, today = scenario.network, scenario.baseline.network
    open_stops = network.open_stops
    patterns = (*today.patterns, *network.patterns)
    minutes = today.closure_walks.by_ends()
    for stop, walk_m in network.closed_stops.items():
        metres = dict(_nearest(network, stop))
        for pattern in patterns:
            for other, along_m in _next_along(pattern, stop, open_stops):
                straight_m = network.places.metres(stop, other)
                far_m = along_m if math.isnan(straight_m) else straight_m
                metres[other] = min(far_m, metres.get(other, math.inf))
        # Whole seconds are what an exported feed can state.
        minutes |= {
            (stop, other): round(60 * far_m / geometry.WALK_M_PER_MIN) / 60
            for other, far_m in metres.items()
            if walk_m and far_m <= walk_m
        }
    network = replace(network, closure_walks=Walks.of(minutes))
    return replace(scenario, network=network).with_notes(*_walk_notes(network))


def _walk_notes(network: Network) -> Iterator[Note]:
    """State how far passengers may walk, and name the stops from which that is not far enough."""
    walks = network.closure_walks
    with_walk = set(walks.start[np.isin(walks.end, list(network.open_stops))].tolist())
    closed: dict[tuple[float, bool], list[int]] = defaultdict(list)
    for stop, walk_m in sorted(network.closed_stops.items()):
        if walk_m:
            closed[walk_m, stop in with_walk].append(stop)
    for (walk_m, has_walk), numbers in closed.items():
        stops = network.places.names_at(numbers)
        names = list(dict.fromkeys(stops.values()))
        if has_walk:
            yield note("closure-walks", stops=stops, names=names, walk_m=walk_m)
        else:
            yield note("closure-without-walk", stops=stops, names=names, walk_m=walk_m)


def _next_along(
    pattern: Pattern, stop: int, open_stops: Collection[int]
) -> Iterator[tuple[int, float]]:
    """Yield the stops either way from a closed one, up to the first that is open, each with the
    metres along the pattern. Those are infinite where the pattern has no km."""
    calls = np.flatnonzero(pattern.stops == stop).tolist()
    if not calls:
        return
    stops = pattern.stops.tolist()
    rides = len(pattern.km)
    ride_m = np.where(pattern.km > 0, 1_000 * pattern.km, math.inf).tolist()
    for call in calls:
        for step in (1, -1):
            metres = 0.0
            for at in range(call + step, call + step * (rides + 1), step):
                if not pattern.loop and not 0 <= at <= rides:
                    break
                metres += ride_m[min(at, at - step) % rides]
                other = stops[at % rides if pattern.loop else at]
                if other != stop:
                    yield other, metres
                if other in open_stops:
                    break


def _nearest(network: Network, stop: int) -> Iterator[tuple[int, float]]:
    """Yield the open stops of the nearest station at which a line runs, each with its metres."""
    places, segments = network.places, network.segments
    runs = np.array([line.headway_min != NOT_RUN for line in network.lines])[segments.line]
    called_at = np.union1d(segments.from_stop[runs], segments.to_stop[runs])
    stops = called_at[np.isin(called_at, list(network.open_stops))]
    metres = geometry.metres(places.points[stops], places.points[stop])
    if np.isfinite(metres).any():
        station = places.station_number[stops]
        is_there = (station == station[np.nanargmin(metres)]) & np.isfinite(metres)
        yield from zip(stops[is_there].tolist(), metres[is_there].tolist(), strict=True)
