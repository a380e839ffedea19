"""Put a given feed's walks and transfer rules in place of those of the scenario's own feed.

Only what differs between the two feeds is changed, so that the scenario's own tables still hold.
"""

from dataclasses import replace

from fleetline.model.network import ANY_LINE, Network, Walks
from fleetline.model.timetable import Timetable


def with_rules_of(given: Timetable, network: Network, todays: Timetable) -> Network:
    """Return the network with the `given` feed's walks, and without the rules that it has dropped
    from `todays`. Its other rules take over when the two are merged."""
    dropped = set(_rule_keys(todays)) - set(_rule_keys(given))
    rules = zip(network.transfers, _rule_keys(network), strict=True)
    transfers = tuple(rule for rule, key in rules if key not in dropped)
    return replace(network, transfers=transfers, walks=_changed_walks(network, todays, given))


def _rule_keys(source: Network | Timetable) -> list[tuple[str, str, str, str]]:
    """Name each transfer rule by the ids of its stops and lines."""
    ids = source.lines if isinstance(source, Timetable) else [line.id for line in source.lines]
    stop, line = source.places.id, dict(enumerate(ids)) | {ANY_LINE: ""}
    return [
        (stop[rule.from_stop], stop[rule.to_stop], line[rule.from_line], line[rule.to_line])
        for rule in source.transfers
    ]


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
