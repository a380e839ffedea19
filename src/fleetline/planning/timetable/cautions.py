"""The warnings that a plan made on the timetable needs."""

from collections.abc import Iterator, Sequence

import numpy as np

from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.model.study import Study
from fleetline.planning.timetable.incumbent import Incumbent
from fleetline.planning.timetable.standards import has_assumed_times
from fleetline.planning.timetable.start import Start


def cautions(study: Study, start: Start) -> list[Note]:
    """Return the notes on the incumbent's plan. Each holds for the whole study."""
    notes = list(_added_on_a_guess(study.periods, start.now))
    if start.judged_share < 1:
        notes.append(note("moves-judged-in-part", share=start.judged_share))
    if unused := list(dict.fromkeys(name for p in study.periods for name in _not_planned(p))):
        notes.append(note("not-for-this-method", names=unused))
    if held := {line.ids[0]: line.name for line in start.now.lines if line.is_held}:
        notes.append(note("lines-held-all-day", lines=held))
    return notes


def _added_on_a_guess(periods: Sequence[Scenario], now: Incumbent) -> Iterator[Note]:
    """Name the bands that add trips in periods whose riders were given times by assumption."""
    is_assumed = np.array([has_assumed_times(period) for period in periods])
    rows, names = [], {}
    for line, variant in zip(now.lines, now.variants, strict=True):
        for edit in variant.edits:
            was, new = (
                line.standards.trips_by_period(trips[edit.includes(trips["start_s"])])
                for trips in (line.start.trips, variant.trips)
            )
            if added := int(np.maximum(new - was, 0) @ is_assumed):
                rows.append((line.name, added, edit.start_s / 60, edit.end_s / 60))
                names[line.ids[0]] = line.name
    if rows:
        yield note("service-added-on-a-guess", lines=names, bands=rows)


def _not_planned(period: Scenario) -> Iterator[str]:
    """Name the settings that only the methods with a headway for each period act on."""
    settings, lines = period.settings, period.network.lines
    if settings.planning.short_turns:
        yield "planning.short_turns"
    if settings.fleet.max_over_limit is not None:
        yield "fleet.max_over_limit"
    if any(len(line.vehicle_types) > 1 for line in lines):
        yield "the choice of vehicle_types"
    if any(line.optional for line in lines):
        yield "optional lines"
