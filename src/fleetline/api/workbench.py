"""Evaluate and plan a scenario as the live page edits it, reusing what an edit leaves unchanged."""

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
)
from fleetline.model.change import Change
from fleetline.model.outcome import Outcome, ServiceKind, Solution
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Scenario
from fleetline.model.study import Study
from fleetline.model.text import listed
from fleetline.outputs.geography import Stations
from fleetline.outputs.pages.maps import Map
from fleetline.outputs.scenario_copy import save_scenario
from fleetline.planning.explain import explain, holds_of_given
from fleetline.planning.joint_plan import JointPlan
from fleetline.planning.solve import find_plans, todays_outcome
from fleetline.planning.stopping import StopCondition

# A first answer at this gap takes a few passes, even if a cut line leaves no warm start.
_ROUGH_GAP = 3e-2
_CACHE_SIZE = 2  # The previous state is kept too, so that an undo is quick.


@dataclass(eq=False)
class _Today:
    """The unchanged scenario under one load limit, and its outcome once that is known."""

    scenario: Scenario
    with_file_changes: Scenario
    outcome: Outcome | None = None


@dataclass(eq=False)
class _Routes:
    """The routes and demand after an edit. Drafts that differ only in their service share them."""

    scenario: Scenario
    assigner: Assigner
    map: Map
    start: WarmStart | None = None


@dataclass(frozen=True, eq=False)
class Draft:
    """The page's edits, and the scenario that results from them."""

    edits: PageEdits
    scenario: Scenario
    today: _Today
    routes: _Routes


class Workbench:
    """One period of a scenario file, to be edited. Only one thread at a time may run `answers`."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        overrides: Mapping[str, Any],
        period: str | None,
        progress: Progress = silent,
    ) -> None:
        self.file = scenario_file(path)
        self._progress = progress
        whole = overridden(read_document(self.file, Findings(self.file.parent)), overrides)
        self._document = _one_period(whole, self.file.name, period)
        if "periods" in whole and self._document.get("changes"):
            self._document = overridden(
                self._document, {"changes": self._changes_in(whole, period)}
            )
        self._today = lru_cache(_CACHE_SIZE)(self._read)
        self._routes = lru_cache(_CACHE_SIZE)(self._lay_out)
        scenario = self._today(None).scenario
        self.stations = Stations(scenario.network.places)
        (self.drawing,) = read_drawings([scenario])
        self._progress = silent
        self.given = self.draft(PageEdits())

    def _build(self, document: Document) -> Study:
        return build(document, self.file.name, {}, Findings(self.file.parent), self._progress)

    def _changes_in(self, day: Document, name: str | None) -> list[dict[str, Any]] | None:
        """Return the changes that hold in one period. Only the whole day can tell a line that runs
        in other periods from a mistake."""
        period = next(each for each in self._build(day).periods if name in (None, each.name))
        return [change.given for change in period.settings.changes] or None

    def _read(self, limit: float | None) -> _Today:
        """Read the scenario, under the given load limit if there is one."""
        document = overridden(self._document, {"fleet.limit": limit} if limit else {})
        (scenario,) = self._build(document).periods
        return _Today(scenario.baseline, scenario)

    def _lay_out(self, today: _Today, changes: tuple[Change, ...]) -> _Routes:
        """Apply the edits that alter routes or demand, and prepare their assignment and map."""
        scenario = with_changes(
            _with_changes_listed(today.with_file_changes, changes), changes, self.file.name
        )
        return _Routes(scenario, Assigner(scenario), Map(scenario, self.drawing, self.stations))

    def draft(self, edits: PageEdits) -> Draft:
        """Apply the edits to the scenario. Raises `InputError` if they are not valid."""
        today = self._today(edits.limit)
        network = today.scenario.network
        if edits.limit and all(line.limit != edits.limit for line in network.lines):
            raise InputError("Every line has a limit of its own, or its vehicle's. Change that.")
        routes = self._routes(today, edits.route_changes)
        service = edits.service_changes
        scenario = _with_changes_listed(with_changes(routes.scenario, service), service)
        if edits.fleet is not None:
            scenario = scenario.changing("fleet", vehicles=edits.fleet)
        return Draft(edits, scenario, today, routes)

    def answers(self, draft: Draft, progress: Progress) -> Iterator[tuple[Solution, bool]]:
        """Yield increasingly accurate solutions, each with whether it is settled.

        The last one is settled, and equals what `evaluate` gives.
        """
        scenario, routes = draft.scenario, draft.routes
        plan = scenario.given_plan
        kind = ServiceKind.as_given(scenario)
        if plan is None:
            raise InputError("Some lines have no headway. Give each one, or press Plan.")
        joint = JointPlan([scenario], [plan])
        evaluate = joint.evaluator(0, progress, routes.assigner)
        today = self._todays_outcome(draft.today, progress) if scenario.is_changed else None
        if scenario.is_changed and scenario.settings.assignment.gap < _ROUGH_GAP:
            rough, _ = evaluate(plan, _ROUGH_GAP, routes.start, lambda _gap: progress("Assigning"))
            # Only the settled answer can fall short of the gap that was asked for.
            rough = replace(rough, flows=[replace(flows, gaps=()) for flows in rough.flows])
            holds = holds_of_given(joint, 0, rough)
            # Winners and losers take time to find, so the loads are shown without them first.
            yield replace(explain(joint, 0, kind, rough, None, None, holds), today=today), False
            yield explain(joint, 0, kind, rough, today, None, holds), False
        outcome, routes.start = evaluate.from_cold_start(plan, "passengers")
        if not scenario.is_changed:
            draft.today.outcome = outcome
        else:
            joint.coordinate([outcome])
            outcome = replace(outcome, resources=joint.resources(0, plan))
        yield explain(joint, 0, kind, outcome, today), True

    def _todays_outcome(self, today: _Today, progress: Progress) -> Outcome | None:
        today.outcome = today.outcome or todays_outcome(today.scenario, progress)
        return today.outcome

    def plan(
        self, draft: Draft, progress: Progress, stopping: StopCondition
    ) -> tuple[PageEdits, str]:
        """Plan the draft. Return the edits that give the best plan found, and how planning
        ended."""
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
        """Save the draft as a new scenario file, by default beside the original, and return its
        path."""
        edits = draft.edits
        changes = [change.given for change in draft.scenario.settings.changes]
        overrides = {
            "fleet.vehicles": edits.fleet,
            "fleet.limit": edits.limit,
            "changes": changes or None,
        }
        document = overridden(self._document, {k: v for k, v in overrides.items() if v is not None})
        return save_scenario(document, self.file, folder or self.file.parent)


def _with_changes_listed(scenario: Scenario, changes: tuple[Change, ...]) -> Scenario:
    """Return a copy whose settings also list these changes."""
    update = {"changes": (*scenario.settings.changes, *changes)}
    return replace(scenario, settings=scenario.settings.model_copy(update=update))


def _one_period(document: Document, name: str, period: str | None) -> Document:
    """Return the settings of the chosen period. It must be named if the file has several."""
    day = {listed.name: listed.document for listed in periods_in(document, name)}
    if period and None in day:
        raise InputError(f"{name} has no [[periods]]. Leave out --period.")
    if (len(day) > 1 and period is None) or period not in (None, *day):
        raise InputError(
            f"{name} is a whole day, and the page shows one period. Name one of "
            f"{listed(map(repr, day))} with --period."
        )
    return day[period or next(iter(day))]
