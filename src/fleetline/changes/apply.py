"""Make changes to a scenario, one after another.

Scenario files, plan files and the live page all say what they alter as a list of `Change`. Each is
first resolved against the network that the earlier ones have left, which turns its names into
numbers or refuses it. It is then applied.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from fleetline.changes.demand import ScaleDemand
from fleetline.changes.lines import AddLine, AlterLine, CloseStop, RemoveLine
from fleetline.errors import InputError
from fleetline.model.change import Change
from fleetline.model.network import Network
from fleetline.model.scenario import Scenario
from fleetline.model.text import listed


class Modification(Protocol):
    """A change whose names have been resolved."""

    def apply(self, scenario: Scenario) -> Scenario: ...


_RESOLVERS: dict[str, Callable[[Change, Network], Modification]] = {
    "remove_line": RemoveLine.resolve,
    "close_stop": CloseStop.resolve,
    "line": AlterLine.resolve,
    "add_line": AddLine.resolve,
    "scale_demand": ScaleDemand.resolve,
}


def with_changes(
    scenario: Scenario, changes: Sequence[Change], place: str = "[[changes]]"
) -> Scenario:
    """Return the changed scenario, which keeps its baseline. Raises with every change that cannot
    be made; `place` says where the user wrote them."""
    if not changes:
        return scenario
    changed = replace(scenario, changed_from=scenario.baseline, observed=None)
    problems = []
    for number, change in enumerate(changes, 1):
        try:
            changed = _RESOLVERS[change.kind](change, changed.network).apply(changed)
        except InputError as error:
            problems.append(f"{place}, entry {number}: {error}")
    if all(line.is_cut for line in changed.network.lines):
        problems.append(f"{place}: no line is left. Keep one.")
    if problems:
        raise InputError(*problems)
    if any(change.kind == "close_stop" for change in changes):
        return changed.with_warnings(*_half_closed_stations(changed.network))
    return changed


def _half_closed_stations(network: Network) -> list[str]:
    """Warn of stations at which one stop is closed while another beside it is still served."""
    places = network.places
    still_open = sorted(set(network.served_stops.tolist()) - network.closed_stops)
    warnings = {}
    for stop in sorted(network.closed_stops):
        station = places.station[stop]
        beside = [
            s for s in still_open if places.station[s] == station and places.together(s, stop)
        ]
        if beside and station not in warnings:
            warnings[station] = (
                f"Stop {places.id[stop]} is closed, but {listed(places.id[s] for s in beside)} of "
                f"the same station is still open. To close all, name {station!r}."
            )
    return list(warnings.values())
