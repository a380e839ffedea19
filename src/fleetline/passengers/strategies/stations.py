"""Find the platforms that make one place to wait, from which passengers take whichever comes."""

import numpy as np

from fleetline.model.arrays import Ints, components, runs_from
from fleetline.model.network import Network


def waiting_places(network: Network) -> list[list[int]]:
    """Group the platforms of each station between which passengers have a choice.

    Under one parent station, those are the platforms from which vehicles go on to a common station.
    Stops that share only a name may lie across a street, so they count only where one line leaves
    from both for the same next station.
    """
    places, segments = network.places, network.segments
    station = places.station_number
    boarded = np.flatnonzero(segments.pickup)
    platforms = np.bincount(station[np.unique(segments.from_stop[boarded])], minlength=len(places))
    boarded = boarded[platforms[station[segments.from_stop[boarded]]] > 1]

    has_parent = places.has_parent[segments.from_stop[boarded]]
    to_the_end = segments.pattern_start[segments.pattern[boarded] + 1] - boarded
    reach = np.where(has_parent, to_the_end, 1)
    stop = np.repeat(segments.from_stop[boarded], reach).astype(np.int64)
    line = np.repeat(np.where(has_parent, len(network.lines), segments.line[boarded]), reach)
    towards = station[segments.to_stop[runs_from(boarded, reach)]]
    offer = (line * len(places) + station[stop]) * len(places) + towards
    return _linked_stops(stop, offer, len(places))


def _linked_stops(stop: Ints, offer: Ints, places: int) -> list[list[int]]:
    """Return the groups of two or more stops that are linked by making the same offers."""
    order = np.argsort(offer, kind="stable")
    stop, offer = stop[order], offer[order]
    is_link = (offer[1:] == offer[:-1]) & (stop[1:] != stop[:-1])
    if not is_link.any():
        return []
    group = components(stop[:-1][is_link], stop[1:][is_link], places, "weak")
    shared = np.flatnonzero(np.bincount(group) > 1)
    return [np.flatnonzero(group == number).tolist() for number in shared]
