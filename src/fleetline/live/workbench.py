"""Evaluate, plan and save a scenario file as the live page edits it.

The edits are laid over the file's settings, and its changes are made just as `load` makes them. So
the page shows what the saved scenario gives.
"""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from fleetline.api.loading import build, scenario_file
from fleetline.errors import InfeasibleError, InputError
from fleetline.io.findings import Findings
from fleetline.io.scenario.scenario_copy import save_scenario
from fleetline.io.scenario.scenario_file import (
    Document,
    overridden,
    periods_in,
    plain,
    read_document,
    read_text,
)
from fleetline.io.scenario.week import documents_by_day, is_a_week, one_day, with_days_edited
from fleetline.live.edits import PageEdits, cells_of
from fleetline.live.incremental import Answer, IncrementalEvaluator, count_as_given
from fleetline.live.meter import Meter, hours_of, read_meter, with_room_for, within_hours
from fleetline.model.change import Change
from fleetline.model.moves import RankedMove
from fleetline.model.outcome import Solutions
from fleetline.model.progress import Progress, silent
from fleetline.model.resources import Resources
from fleetline.model.scenario import Scenario
from fleetline.model.study import Study
from fleetline.model.text import listed
from fleetline.planning.find import find_plans
from fleetline.planning.stopping import StopCondition
from fleetline.service.changing import with_changes_made, with_feeds_edited

_CACHE_SIZE = 2  # The previous state is kept too, so that an undo is quick.
# A plan's headways are saved with the first of these that keeps it within its vehicles and hours.
_DECIMALS = (2, 4, 12)


class _LoadedScenario:
    """The scenario as it was read under one load limit, and the work that its drafts share."""

    def __init__(self, study: Study, file: str) -> None:
        self.baseline = study.baseline
        self.evaluator = IncrementalEvaluator(self.baseline)
        self._file = file
        self._edited = lru_cache(_CACHE_SIZE)(self._edit_feeds)
        self.changed = lru_cache(2 * _CACHE_SIZE)(self._change)

    def _edit_feeds(self, edits: tuple[tuple[Change, ...], ...]) -> Study:
        return with_feeds_edited(_with_changes_listed(self.baseline, edits), self._file)

    def _change(self, changes: tuple[tuple[Change, ...], ...]) -> Study:
        """Make the changes that each period lists."""
        if not any(changes):
            return self.baseline
        edits = tuple(tuple(change for change in each if change.edits_feed) for each in changes)
        return with_changes_made(_with_changes_listed(self._edited(edits), changes), self._file)


@dataclass(frozen=True, eq=False)
class Draft:
    """The page's edits, and the settings and the study that result from them."""

    edits: PageEdits
    document: Document
    study: Study
    base: Study  # the study without the edits of the grid's cells
    loaded: _LoadedScenario


class Workbench:
    """A scenario file, or one period of it, to be edited. Only one thread at a time may run
    `answers` and `plan`."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        overrides: Mapping[str, Any],
        period: str | None,
        progress: Progress = silent,
        day_type: str | None = None,
    ) -> None:
        """With a `day_type`, it is one of several that edit a scenario's types of day."""
        self.file = scenario_file(path)
        self._progress = progress
        findings = Findings(self.file.parent)
        self._text = read_text(self.file, findings)
        self._whole = overridden(read_document(self.file, findings), overrides)
        if day_type:
            self._document = documents_by_day(self._whole, self.file.name)[day_type]
        else:
            self._document = one_day(self._whole, self.file.name)
        if period:
            self._document = self._single_period(period)
        self._loaded = lru_cache(_CACHE_SIZE)(self._read)
        self.given = self.draft(PageEdits())
        self._progress = silent
        self._given_hours: float | None = None

    def _build(self, document: Document) -> Study:
        return build(document, self.file.name, {}, Findings(self.file.parent), self._progress)

    def _single_period(self, name: str) -> Document:
        """Return one of a day's periods as a scenario of its own."""
        file = self.file.name
        day = {period.name: period.document for period in periods_in(self._document, file)}
        if None in day:
            raise InputError(f"{file} has no [[periods]]. Leave out --period.")
        if name not in day:
            raise InputError(f"{file} has no period {name!r}. There are {listed(map(repr, day))}.")
        alone = day[name]
        if "vehicle_hours" in alone.get("budget", {}):
            del alone["budget"]  # Those hours are for the whole day.
        if alone.get("changes"):
            # Only the whole day can tell a line that runs in other periods from a mistake.
            periods = (p for p in self._build(self._document).periods if p.name == name)
            made = [change.given for period in periods for change in period.settings.changes]
            alone = overridden(alone, {"changes": made or None})
        return alone

    def _read(self, limit: float | None) -> _LoadedScenario:
        document = overridden(self._document, {"fleet.limit": limit} if limit else {})
        return _LoadedScenario(self._build(document), self.file.name)

    def draft(self, edits: PageEdits) -> Draft:
        """Apply the edits to the scenario. Raises `InputError` if they are not valid."""
        loaded = self._loaded(edits.limit)
        if edits.limit and all(n.limit != edits.limit for n in cells_of(loaded.baseline).values()):
            raise InputError("Every line has a limit of its own, or its vehicle's. Change that.")
        base = self._study(loaded, self._edited(edits, edits.before_cells))
        document = self._edited(edits, (*edits.before_cells, *edits.cell_changes(base)))
        return Draft(edits, document, self._study(loaded, document), base, loaded)

    def _edited(self, edits: PageEdits, changes: Sequence[Change]) -> Document:
        """Return the settings with the page's fleet, limit and budget, and with more changes."""
        budget = edits.budget.model_dump(exclude_none=True) if edits.budget else None
        overrides = {"fleet.vehicles": edits.fleet, "fleet.limit": edits.limit, "budget": budget}
        document = overridden(self._document, {k: v for k, v in overrides.items() if v is not None})
        lists = [document] if changes else []
        for period in document.get("periods", ()):
            differing = period.get("set", {})
            if edits.fleet is not None:  # The page's fleet is for the whole day.
                period.pop("vehicles", None)
                differing.pop("fleet.vehicles", None)
                differing.get("fleet", {}).pop("vehicles", None)
            if "changes" in differing:
                lists.append(differing)
        for table in lists:
            table["changes"] = [*table.get("changes", ()), *(plain(c.given) for c in changes)]
        return document

    def _study(self, loaded: _LoadedScenario, document: Document) -> Study:
        """Return the study that `load` would give for `document`, without reading its files again.
        Only its changes, its budget and its fleet's size may differ from those that were loaded."""
        by_name = {period.name: period.settings for period in periods_in(document, self.file.name)}
        settings = [by_name[period.name] for period in loaded.baseline.periods]
        study = loaded.changed(tuple(each.changes for each in settings))
        return study.with_periods(
            period.with_settings(budget=each.budget).changing("fleet", vehicles=each.fleet.vehicles)
            for period, each in zip(study.periods, settings, strict=True)
        )

    def answers(self, draft: Draft, progress: Progress) -> Iterator[tuple[Meter, Answer]]:
        """Yield the meter alone, and then with ever more accurate solutions. The last is settled,
        and equals what `evaluate` gives."""
        if not _has_service(draft.study):
            raise InputError("Some lines have no headway. Give each one, or press Plan.")
        for answer in draft.loaded.evaluator.answers(draft.study, progress):
            if answer.is_settled and draft is self.given:
                self._given_hours = hours_of(answer.resources)
            yield self._meter(draft, answer.resources, progress), answer

    def _meter(self, draft: Draft, resources: Sequence[Resources], progress: Progress) -> Meter:
        before = draft.edits.hours_before_savings
        if before is None and draft is not self.given and _has_service(self.given.study):
            self._given_hours = self._given_hours or self._hours(self.given, progress)
            before = self._given_hours
        return read_meter(draft.study, resources, before, may_spend=draft.edits.may_spend)

    def _hours(self, draft: Draft, progress: Progress) -> float:
        return hours_of(draft.loaded.evaluator.count(draft.study, progress))

    def plan(
        self, draft: Draft, progress: Progress, stopping: StopCondition
    ) -> tuple[PageEdits, str, Sequence[RankedMove]]:
        """Plan the draft. Return the edits that give the best plan found, how it ended, and any
        moves that it ranked."""
        study, edits = draft.study, draft.edits
        kept_hours, most_hours = 0.0, math.inf
        if _has_service(study):
            resources = draft.loaded.evaluator.count(study, progress)
            meter, study = self._meter(draft, resources, progress), with_room_for(study, resources)
            kept_hours = 0.0 if edits.may_spend else meter.saved_hours
            most_hours = meter.plan_hours or math.inf
            if kept_hours:
                study = within_hours(study, most_hours)
        if edits.planned:  # A new plan takes the place of the last one, within the same limits.
            draft = self.draft(replace(edits, planned=()))
            pairs = zip(draft.study.periods, study.periods, strict=True)
            study = study.with_periods(_with_limits_of(old, new) for new, old in pairs)
        try:
            solutions = find_plans(_with_turns_left(study, edits), progress, stopping)
        except InfeasibleError as error:
            advice = [str(error)]
            if any(line.locked for line in cells_of(study).values()):
                advice.append("That includes the locked lines, so unlocking one may do.")
            if kept_hours:
                advice.append("So may letting Plan spend the hours that were saved.")
            raise InfeasibleError(" ".join(advice)) from None
        planned = self._as_planned(draft, solutions, most_hours)
        before = self._hours(planned, progress) + kept_hours
        statuses = [solution.status for solution in solutions.by_period if solution.status]
        ending = min(statuses, key=lambda status: status.proven).message
        edits = replace(planned.edits, hours_before_savings=before, may_spend=False)
        return edits, ending, solutions.moves or ()

    def suggest(
        self, draft: Draft, progress: Progress, stopping: StopCondition
    ) -> Sequence[RankedMove]:
        """Return the moves that a plan on the timetable would take, and the best of the others."""
        resources = draft.loaded.evaluator.count(draft.study, progress)
        periods = with_room_for(draft.study, resources).periods
        study = draft.study.with_periods(
            p.changing("planning", method="timetable") for p in periods
        )
        return find_plans(study, progress, stopping).moves or ()

    def _as_planned(self, draft: Draft, solutions: Solutions, most_hours: float) -> Draft:
        outcomes = [solution.outcome for solution in solutions.by_period]
        tried: dict[int, Draft] = {}
        for decimals in _DECIMALS:
            tried[decimals] = self.draft(draft.edits.as_planned(outcomes, draft.base, decimals))
            counted = count_as_given(tried[decimals].study)
            pairs = zip(counted, outcomes, strict=True)
            fits = all(used.vehicles <= outcome.resources.vehicles for used, outcome in pairs)
            if fits and hours_of(counted) <= most_hours + 1e-6:
                return tried[decimals]
        return tried[_DECIMALS[0]]  # Rounding is not the cause, and the meter shows any excess.

    def save(self, draft: Draft, folder: Path | None) -> Path:
        """Save the draft as a new file, by default beside the original, and return its path."""
        return save_scenario(draft.document, self.file, self._text, folder or self.file.parent)

    def save_week(self, drafts: Mapping[str, Draft], folder: Path | None) -> Path:
        """Save the drafts of all types of day in one file, as `save` does."""
        documents = {name: draft.document for name, draft in drafts.items()}
        whole = with_days_edited(self._whole, documents, self.file.name)
        return save_scenario(whole, self.file, self._text, folder or self.file.parent)


def workbenches(
    path: str | os.PathLike[str],
    overrides: Mapping[str, Any],
    period: str | None,
    progress: Progress,
) -> list[Workbench]:
    """Return one for each of a scenario's types of day, or else just one."""
    file = scenario_file(path)
    document = overridden(read_document(file, Findings(file.parent)), overrides)
    days = documents_by_day(document, file.name) if is_a_week(document) and not period else [None]
    return [Workbench(path, overrides, period, progress, name) for name in days]


def _has_service(study: Study) -> bool:
    return all(period.given_plan for period in study.periods)


def _with_limits_of(other: Scenario, period: Scenario) -> Scenario:
    limits = {name: getattr(other.settings, name) for name in ("budget", "fleet", "fleets")}
    return period.with_settings(**limits)


def _with_changes_listed(study: Study, changes: Sequence[tuple[Change, ...]]) -> Study:
    """Return a copy whose periods' settings list these changes."""
    pairs = zip(study.periods, changes, strict=True)
    return study.with_periods(period.with_settings(changes=each) for period, each in pairs)


def _with_turns_left(study: Study, edits: PageEdits) -> Study:
    """Allow each period only the short turns that earlier plans have not added."""
    periods = []
    for period in study.periods:
        added = sum(cell.period == period.name for cell in edits.proposed)
        left = max(period.settings.planning.short_turns - added, 0)
        periods.append(period.changing("planning", short_turns=left))
    return study.with_periods(periods)
