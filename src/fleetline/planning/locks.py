"""Lines that a plan must leave as they run. Unlike fixed lines, they draw on the fleet."""

from collections.abc import Collection
from dataclasses import replace

from fleetline.errors import InputError
from fleetline.model.scenario import Scenario


def with_locked(scenario: Scenario, ids: Collection[str]) -> Scenario:
    network = scenario.network
    if idle := [n.id for n in network.lines if n.id in ids and n.headway_min is None]:
        raise InputError(f"Line {idle[0]} is locked, but has no headway. Give it one.")
    # A line whose mirror is locked has no other vehicles than those that it is brought.
    mirrors = {n.id for n in network.lines if n.mirror and network.lines[n.mirror.line].id in ids}
    lines = [
        replace(n, locked=bool(n.headway_min) and n.id in {*ids, *mirrors}) for n in network.lines
    ]
    return replace(scenario, network=network.with_lines(lines)) if ids else scenario
