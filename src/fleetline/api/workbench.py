"""A scenario under edit. What an edit leaves as it was is not worked out again."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from fleetline.api.loading import build, scenario_file
from fleetline.assignment.assigner import Assigner, WarmStart
from fleetline.changes.apply import with_changes
from fleetline.changes.lines import with_locked
from fleetline.changes.page_edits import PageEdits
from fleetline.errors import InfeasibleError, InputError
from fleetline.inputs.findings import Findings
from fleetline.inputs.gtfs.shapes import read_drawings
from fleetline.inputs.scenario_file import (
    Document,
    overridden,
    periods_in,
    read_document,
    settings_from,
)
from fleetline.model.outcome import Outcome, ServiceKind, Solution
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Change
from fleetline.model.study import Study
from fleetline.model.text import listed
from fleetline.outputs.geography import Stations
from fleetline.outputs.pages.maps import Map
from fleetline.outputs.scenario_copy import save_scenario
from fleetline.planning.explain import explain, holds_of_given
from fleetline.planning.joint_plan import JointPlan
from fleetline.planning.solve import find_plans, todays_outcome
from fleetline.planning.stopping import StopCondition

_ROUGH_GAP = 3e-2  # a few passes, even where a cut line leaves no strategies to start from
_KEPT = 2  # so that an undo is quick


@dataclass(eq=False)
class _Today:
    """The scenario as it is read under one limit."""

    scenario: Scenario
    outcome: Outcome | None = None


@dataclass(eq=False)
class _Routes:
    """Where vehicles call and who travels. Drafts that differ only in their service share it."""

    scenario: Scenario
    assigner: Assigner
    map: Map
    start: WarmStart | None = None


@dataclass(frozen=True, eq=False)
class Draft:
    """The edits, and the scenario that they make."""

    edits: PageEdits
    scenario: Scenario
    today: _Today
    routes: _Routes


class Workbench:
    """For one period. `answers` may run in only one thread at a time."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        overrides: Mapping[str, Any],
        period: str | None,
        progress: Progress = silent,
    ) -> None:
        self.file, self._progress = scenario_file(path), progress
        whole = overridden(read_document(self.file, Findings(self.file.parent)), overrides)
        self._document = _one_period(whole, self.file.name, period)
        self._own_changes = settings_from(self._document, self.file.name).changes
        self._today = lru_cache(_KEPT)(self._read)
        self._routes = lru_cache(_KEPT)(self._lay_out)
        scenario = self._today(None).scenario
        self.stations = Stations(scenario.network.places)
        (self.drawing,) = read_drawings([scenario])
        self._progress = silent
        self.given = self.draft(PageEdits())

    def _read(self, limit: float | None) -> _Today:
        own = {"changes": None} | ({"fleet.limit": limit} if limit else {})
        document, findings = overridden(self._document, own), Findings(self.file.parent)
        return _Today(build(document, self.file.name, {}, findings, self._progress).periods[0])

    def _lay_out(self, today: _Today, changes: tuple[Change, ...]) -> _Routes:
        scenario = with_changes(_listing(today.scenario, changes), changes, self.file.name)
        return _Routes(scenario, Assigner(scenario), Map(scenario, self.drawing, self.stations))

    def draft(self, edits: PageEdits) -> Draft:
        """Raises `InputError` where the edits make no scenario."""
        today = self._today(edits.limit)
        network = today.scenario.network
        if edits.limit and all(line.limit != edits.limit for line in network.lines):
            raise InputError("Every line has a limit of its own, or its vehicle's. Change that.")
        routes = self._routes(today, (*self._own_changes, *edits.route_changes))
        service = edits.service_changes
        scenario = _listing(with_changes(routes.scenario, service), service)
        if edits.fleet is not None:
            scenario = scenario.changing("fleet", vehicles=edits.fleet)
        return Draft(edits, scenario, today, routes)

    def answers(self, draft: Draft, progress: Progress) -> Iterator[tuple[Solution, bool]]:
        """Ever better ones, each with whether it is settled. That one is what `evaluate` gives."""
        scenario, routes, plan = draft.scenario, draft.routes, draft.scenario.given_plan
        if plan is None:
            raise InputError("Some lines have no headway. Give each one, or press Plan.")
        study = JointPlan([scenario], [plan])
        evaluate = study.evaluator(0, progress, routes.assigner)
        today = self._todays_outcome(draft.today, progress) if scenario.is_changed else None
        if scenario.is_changed and scenario.settings.assignment.gap < _ROUGH_GAP:
            rough, _ = evaluate(plan, _ROUGH_GAP, routes.start, lambda _gap: progress("Assigning"))
            # Only the settled answer can fall short of the gap that was asked for.
            rough = replace(rough, flows=[replace(own, gaps=()) for own in rough.flows])
            holds = holds_of_given(study, 0, rough)
            yield (
                replace(
                    explain(study, 0, ServiceKind.as_given(scenario), rough, None, None, holds),
                    today=today,
                ),
                False,
            )
            yield (
                explain(study, 0, ServiceKind.as_given(scenario), rough, today, None, holds),
                False,
            )
        outcome, routes.start = evaluate.from_cold_start(plan, "passengers")
        if not scenario.is_changed:
            draft.today.outcome = outcome
        else:
            study.coordinate([outcome])
            outcome = replace(outcome, resources=study.resources(0, plan))
        yield explain(study, 0, ServiceKind.as_given(scenario), outcome, today), True

    def _todays_outcome(self, today: _Today, progress: Progress) -> Outcome | None:
        today.outcome = today.outcome or todays_outcome(today.scenario, progress)
        return today.outcome

    def plan(
        self, draft: Draft, progress: Progress, stopping: StopCondition
    ) -> tuple[PageEdits, str]:
        """The edits that make the best plan found, and how planning ended."""
        edits, scenario = draft.edits, draft.scenario
        turns = scenario.settings.planning.short_turns - len(edits.proposed)
        scenario = scenario.changing("planning", short_turns=max(turns, 0))
        try:
            solution = find_plans(
                Study.of(with_locked(scenario, edits.locked)), progress, stopping
            ).by_period[0]
        except InfeasibleError as error:
            if not edits.locked:
                raise
            raise InfeasibleError(
                f"{error} That includes the locked lines, so unlocking one may do."
            ) from None
        assert solution.status
        return edits.as_planned(solution.outcome), solution.status.message

    def save(self, draft: Draft, folder: Path | None) -> Path:
        """As a new file, by default beside the scenario."""
        edits, changes = draft.edits, [own.given for own in draft.scenario.settings.changes]
        own = {
            "fleet.vehicles": edits.fleet,
            "fleet.limit": edits.limit,
            "changes": changes or None,
        }
        document = overridden(self._document, {k: v for k, v in own.items() if v is not None})
        return save_scenario(document, self.file, folder or self.file.parent)


def _listing(scenario: Scenario, changes: tuple[Change, ...]) -> Scenario:
    """With these after the changes in its settings."""
    every = {"changes": (*scenario.settings.changes, *changes)}
    return replace(scenario, settings=scenario.settings.model_copy(update=every))


def _one_period(document: Document, name: str, period: str | None) -> Document:
    day = {listed.name: listed.document for listed in periods_in(document, name)}
    if period and None in day:
        raise InputError(f"{name} has no [[periods]]. Leave out --period.")
    if (len(day) > 1 and period is None) or period not in (None, *day):
        raise InputError(
            f"{name} is a whole day, and the page shows one period. Name one of "
            f"{listed(map(repr, day))} with --period."
        )
    return day[period or next(iter(day))]
