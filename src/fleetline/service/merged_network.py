"""Merge the networks of a study's periods, and a feed, into one numbering of places and lines.

A feed's stops have the same numbers in every period already. But a period may have tables, zones
and added lines of its own, and vehicles and passengers cross from one period into the next.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, reduce

import numpy as np

from fleetline.errors import InputError
from fleetline.model import demand
from fleetline.model.arrays import Ints
from fleetline.model.network import Network, line_names
from fleetline.model.places import ANY_LINE, Places, Transfer, Walks
from fleetline.model.scenario import Scenario
from fleetline.model.text import natural_order
from fleetline.model.timetable import Timetable, VehicleTrips

# The ids of a rule's two stops and two lines. "" stands for any line.
RuleKey = tuple[str, str, str, str]


def merged_timetable(networks: Sequence[Network], feed: Timetable | None) -> Timetable:
    """Return a timetable with all the places and lines, and the feed's trips if there is a feed."""
    sources: list[Network | Timetable] = list(networks)
    modes: dict[str, str] = {}
    if feed:
        sources.append(feed)
        modes |= zip(feed.lines, feed.modes, strict=True)
    modes |= {line.id: line.mode for network in networks for line in network.lines}
    lines = tuple(natural_order(modes))
    places = _merged_places(tuple(source.places for source in sources))
    if feed:
        numbers = place_numbers(feed.places, places)
        all_calls = [replace(calls, stops=numbers[calls.stops]) for calls in feed.calls]
        trips = replace(feed.trips, line=line_numbers(feed.lines, lines)[feed.trips.line])
    else:
        empty = np.zeros(0, np.int64)
        all_calls = []
        trips = VehicleTrips.planned([], empty, empty, np.zeros(0), empty)
    closure_walks: dict[tuple[int, int], float] = {}
    rules: dict[RuleKey, float] = {}
    for source in sources:
        rules |= named_rules(source)
        closure_walks |= _renumbered(source.closure_walks, source.places, places)
    return Timetable(
        places=places,
        lines=lines,
        modes=tuple(modes[line] for line in lines),
        calls=all_calls,
        trips=trips,
        walks=_merged_walks(networks, feed, places),
        transfers=tuple(sorted(numbered_rules(rules, places, lines))),
        names={**(feed.names if feed else {}), **line_names(networks)},
        closure_walks=Walks.of(closure_walks),
    )


def merged_demand(periods: Sequence[Scenario], places: Places) -> tuple[list[demand.Slice], int]:
    """Return the pieces of all periods' slices, renumbered to `places`, and their count of cohorts.

    Each period's cohorts are numbered after the previous one's, and all take the first one's dates.
    """
    dates = periods[0].demand.dates
    slices = []
    cohorts = 0
    for period in periods:
        if len(period.demand.dates) != len(dates):
            raise InputError("The periods' demand is for different days. Give all the same dates.")
        numbers = place_numbers(period.network.places, places)
        common_date = dict(zip(period.demand.dates, dates, strict=True))
        renumbered = {
            trips: demand.Trips(
                numbers[trips.origin],
                numbers[trips.destination],
                trips.cohort + cohorts,
                trips.per_hour,
            )
            for trips in dict.fromkeys(piece.trips for piece in period.demand.pieces)
        }
        slices += [
            replace(s, date=common_date[s.date], trips=renumbered[s.trips])
            for s in period.demand.pieces
        ]
        cohorts += len(period.demand.group_shares)
    return slices, cohorts


@lru_cache(32)
def place_numbers(places: Places, among: Places) -> Ints:
    """Return the number that each of `places` has in `among`."""
    numbers = {key: i for i, key in enumerate(among.keys)}
    return np.array([numbers[key] for key in places.keys], np.int64)


def line_numbers(ids: Sequence[str], among: Sequence[str]) -> Ints:
    """Return the position of each of `ids` in `among`."""
    numbers = {line: i for i, line in enumerate(among)}
    return np.array([numbers[line] for line in ids], np.int64)


@lru_cache(4)
def _merged_places(parts: tuple[Places, ...]) -> Places:
    """Return every place once, in the order in which they first appear. Changes and plans leave
    the places as they are, so all of a study's schedulers share the result."""
    every = reduce(Places.followed_by, parts)
    firsts = {key: i for i, key in reversed(list(enumerate(every.keys)))}
    return every.take(np.sort([*firsts.values()]))


def _renumbered(walks: Walks, places: Places, among: Places) -> dict[tuple[int, int], float]:
    numbers = place_numbers(places, among)
    return Walks(numbers[walks.start], numbers[walks.end], walks.minutes).by_ends()


def _merged_walks(networks: Sequence[Network], feed: Timetable | None, places: Places) -> Walks:
    """Return the networks' walks, and the feed's walks to or from stops that no network has."""
    minutes: dict[tuple[int, int], float] = {}
    for network in networks:
        minutes |= _renumbered(network.walks, network.places, places)
    if feed:
        # The places that only the feed has are numbered last.
        first_new = len({key for network in networks for key in network.places.keys})
        feed_walks = _renumbered(feed.walks, feed.places, places)
        minutes |= {ends: m for ends, m in feed_walks.items() if max(ends) >= first_new}
    return Walks.of(minutes)


def named_rules(source: Network | Timetable) -> dict[RuleKey, float]:
    """Return the minutes of each rule for transfers, by the ids of its stops and lines."""
    ids = source.lines if isinstance(source, Timetable) else [line.id for line in source.lines]
    stop, line = source.places.id, dict(enumerate(ids)) | {ANY_LINE: ""}
    return {
        (stop[start], stop[end], line[from_line], line[to_line]): minutes
        for start, end, from_line, to_line, minutes in source.transfers
    }


def numbered_rules(
    rules: Mapping[RuleKey, float], places: Places, lines: Sequence[str]
) -> tuple[Transfer, ...]:
    """Return named rules in the numbers of some places and lines, less those that name others."""
    stop = {place: i for i, (place, is_zone) in enumerate(places.keys) if not is_zone}
    line = {name: i for i, name in enumerate(lines)} | {"": ANY_LINE}
    return tuple(
        Transfer(stop[start], stop[end], line[from_line], line[to_line], minutes)
        for (start, end, from_line, to_line), minutes in rules.items()
        if start in stop and end in stop and from_line in line and to_line in line
    )


def with_rules(network: Network, rules: Mapping[RuleKey, float]) -> Network:
    ids = [line.id for line in network.lines]
    return replace(network, transfers=numbered_rules(rules, network.places, ids))


def with_rules_of(given: Timetable, network: Network, todays: Timetable) -> Network:
    """Return the network with the `given` feed's walks and rules for transfers. Only what differs
    from `todays` feed is changed, so that the scenario's own tables still hold."""
    was, now = named_rules(todays), named_rules(given)
    rules = {key: m for key, m in named_rules(network).items() if key in now or key not in was}
    rules |= {key: minutes for key, minutes in now.items() if was.get(key) != minutes}
    return replace(with_rules(network, rules), walks=_changed_walks(network, todays, given))


def _changed_walks(network: Network, todays: Timetable, given: Timetable) -> Walks:
    places = network.places
    # People can still walk from a stop that the given feed lacks, so its walks stay.
    in_given = set(given.places.id)
    numbers = {
        stop: i for i, stop in enumerate(places.id) if stop in in_given and not places.is_zone[i]
    }
    was, now = (_walks_among(numbers, feed) for feed in (todays, given))
    minutes = {
        ends: walk_min
        for ends, walk_min in network.walks.by_ends().items()
        if ends in now or ends not in was
    }
    minutes |= {ends: walk_min for ends, walk_min in now.items() if was.get(ends) != walk_min}
    return Walks.of(minutes)


def _walks_among(numbers: dict[str, int], feed: Timetable) -> dict[tuple[int, int], float]:
    """Return the minutes of a feed's walks between some stops, by those stops' `numbers`."""
    ids, walks = feed.places.id, feed.walks
    return {
        (numbers[ids[start]], numbers[ids[end]]): float(walk_min)
        for start, end, walk_min in zip(walks.start, walks.end, walks.minutes, strict=True)
        if ids[start] in numbers and ids[end] in numbers
    }
