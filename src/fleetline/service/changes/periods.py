"""Make each period's own changes.

A change holds in the periods that it names. One that names none holds wherever its line or stop
runs, and is refused only if that is nowhere.
"""

from collections.abc import Sequence
from dataclasses import replace

from fleetline.errors import ChangeError, InputError
from fleetline.model.change import Change
from fleetline.model.scenario import Scenario
from fleetline.model.study import Study
from fleetline.model.text import listed
from fleetline.service.changes.apply import check_changed, try_changes
from fleetline.service.changes.lookup import NotRunningError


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


def entries_of(period: Scenario) -> dict[int, Change]:
    """Return the changes that are meant for a period, by their numbers in the scenario file."""
    numbered = enumerate(period.baseline.settings.changes, 1)
    return {number: change for number, change in numbered if change.holds_in(period.name)}


def with_entries_made(periods: Sequence[Scenario], file: str) -> list[Scenario]:
    """Make each period's changes. Its settings then list just those, with no `periods`."""
    tried = [try_changes(period, entries_of(period)) for period in periods]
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
    return changed


def place_of(period: Scenario, file: str) -> str:
    """Say where a period's changes were written, for messages."""
    return f"{file}, period {period.name}: [[changes]]" if period.name else f"{file}: [[changes]]"


def _may_pass_over(change: Change, error: InputError) -> bool:
    """A change must fit each period that it names, unless its span leaves that period out."""
    return isinstance(error, NotRunningError) and (change.periods is None or change.sets_span)


def _with_changes_listed(period: Scenario, changes: Sequence[Change]) -> Scenario:
    plain = tuple(change.model_copy(update={"periods": None}) for change in changes)
    return replace(period, settings=period.settings.model_copy(update={"changes": plain}))
