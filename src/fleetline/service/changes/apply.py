"""Make changes to a scenario, one after another.

Scenario files, plan files and the live page all say what they alter as a list of `Change`. Each is
first resolved against the network that the earlier ones have left, which turns its names into
numbers or refuses it. It is then applied.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from fleetline.errors import ChangeError, InputError
from fleetline.model.change import Change
from fleetline.model.network import Network
from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.service.changes.closure_walks import with_closure_walks
from fleetline.service.changes.demand import ScaleDemand
from fleetline.service.changes.lines import AddLine, AlterLine, CloseStop, RemoveLine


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
    changed, errors = try_changes(as_changed(scenario), dict(enumerate(changes, 1)))
    check_changed(changed, errors, place)
    return changed


def as_changed(scenario: Scenario) -> Scenario:
    """Return a copy that results compare with its baseline."""
    return replace(scenario, changed_from=scenario.baseline, is_changed=True, observed=None)


def try_changes(
    scenario: Scenario, changes: Mapping[int, Change]
) -> tuple[Scenario, dict[int, InputError]]:
    """Make the changes that can be made, and return the errors of the others. Both are by the
    number of the entry."""
    errors = {}
    for number, change in changes.items():
        if change.remove_trips:
            continue  # Those trips have left the feed already.
        try:
            scenario = _RESOLVERS[change.kind](change, scenario.network).apply(scenario)
        except InputError as error:
            errors[number] = error
    if any(change.kind == "close_stop" for change in changes.values()):
        scenario = scenario.with_notes(*_half_closed_stations(scenario.network))
    if scenario.network.closed_stops:
        scenario = with_closure_walks(scenario)
    return scenario, errors


def check_changed(changed: Scenario, errors: Mapping[int, InputError], place: str) -> None:
    """Raise with all that is wrong with a changed scenario, and where the user wrote it."""
    faults = [(f"{place}, entry {number}", str(error)) for number, error in errors.items()]
    if all(line.is_cut for line in changed.network.lines):
        faults.append((place, "no line is left. Keep one."))
    if faults:
        raise ChangeError.at(*faults)


def _half_closed_stations(network: Network) -> list[Note]:
    """Warn of stations at which one stop is closed while another beside it is still served."""
    places = network.places
    still_open = sorted(set(network.served_stops.tolist()) - network.closed_stops.keys())
    notes = {}
    for stop in sorted(network.closed_stops):
        station = places.station[stop]
        beside = [
            s for s in still_open if places.station[s] == station and places.together(s, stop)
        ]
        if beside and station not in notes:
            notes[station] = note(
                "station-half-closed",
                stops=places.names_at([stop, *beside]),
                closed=places.id[stop],
                still_open=[places.id[s] for s in beside],
                station=station,
            )
    return list(notes.values())
