"""Make changes to a scenario, one after another.

Scenario files, plan files and the live page all say what they alter as a list of `Change`. Each is
first resolved against the network that the earlier ones have left, which turns its names into
numbers or refuses it. It is then applied.

A change holds in the periods that it names. One that names none holds wherever its line or stop
runs, and is refused only if that is nowhere.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from fleetline.errors import ChangeError, InputError
from fleetline.model.change import Change
from fleetline.model.network import Network
from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.model.study import Study
from fleetline.model.text import listed
from fleetline.service.changes.closure_walks import with_closure_walks
from fleetline.service.changes.demand import AddDemand, ScaleDemand
from fleetline.service.changes.lines import AlterLine, CloseStop, RemoveLine
from fleetline.service.changes.lookup import NotRunningError, entries_of, place_of
from fleetline.service.changes.new_lines import AddLine
from fleetline.service.changes.stops import (
    unserved_new_stops,
    with_left_stops_closed,
    with_walks_to_new_stops,
)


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
    scenario: Scenario, changes: Mapping[int, Change], periods: Sequence[Scenario] = ()
) -> tuple[Scenario, dict[int, InputError]]:
    """Make the changes that can be made, and return the errors of the others. Both are by the
    number of the entry. `periods` are all of the study's, which share the journeys that are
    added."""
    errors = {}
    for number, change in changes.items():
        if change.remove_trips or change.add_stop:
            continue  # These were made before all others.
        try:
            if change.kind == "add_demand":
                scenario = AddDemand.resolve(change, periods or [scenario]).apply(scenario)
            else:
                scenario = _RESOLVERS[change.kind](change, scenario.network).apply(scenario)
        except InputError as error:
            errors[number] = error
    if any(change.kind == "close_stop" for change in changes.values()):
        scenario = scenario.with_notes(*_half_closed_stations(scenario.network))
    made = (change for number, change in changes.items() if number not in errors)
    if leaving := [change for change in made if change.edits_route and not change.extend_to]:
        scenario = with_left_stops_closed(scenario, leaving)
    if scenario.network.added_stops:
        scenario = with_walks_to_new_stops(scenario)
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


def check_period_names(study: Study, file: str) -> None:
    """Raise `InputError` if a change names a period that the study does not have."""
    if study.is_day:
        remedy = f"There are {listed(map(repr, study.names), len(study.names))}."
    else:
        remedy = "The scenario has no [[periods]], so add those or leave out periods."
    faults = [
        (f"{file}: [[changes]], entry {number}", f"there is no period {name!r}. {remedy}")
        for period in study.periods
        for number, change in enumerate(period.settings.changes, 1)
        for name in change.periods or ()
        if name not in study.names
    ]
    if faults:
        raise ChangeError.at(*dict.fromkeys(faults))


def with_entries_made(periods: Sequence[Scenario], file: str) -> list[Scenario]:
    """Make each period's changes. Its settings then list just those, with no `periods`."""
    tried = [try_changes(period, entries_of(period), periods) for period in periods]
    fitting = {
        (number, change)
        for period, errors in tried
        for number, change in entries_of(period).items()
        if not isinstance(errors.get(number), NotRunningError)
    }
    changed = []
    for period, errors in tried:
        entries = entries_of(period)
        faults = {
            number: error
            for number, error in errors.items()
            if not (_may_pass_over(entries[number], error) and (number, entries[number]) in fitting)
        }
        check_changed(period, faults, place_of(period, file))
        made = [change for number, change in entries.items() if number not in errors]
        changed.append(_with_changes_listed(period, made))
    notes = list(unserved_new_stops(period.network for period in changed))
    return [period.with_notes(*notes) for period in changed]


def _may_pass_over(change: Change, error: InputError) -> bool:
    """A change must fit each period that it names, unless its span leaves that period out."""
    return isinstance(error, NotRunningError) and (change.periods is None or change.sets_span)


def _with_changes_listed(period: Scenario, changes: Sequence[Change]) -> Scenario:
    plain = tuple(change.model_copy(update={"periods": None}) for change in changes)
    return replace(period, settings=period.settings.model_copy(update={"changes": plain}))
