"""Evaluate one changed study after another, and assign only the periods whose passengers can tell
the difference. Blocks run through the whole day, so they are always counted again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from hashlib import blake2b
from itertools import starmap
from typing import NamedTuple

import numpy as np

from fleetline.model.impacts import Impacts
from fleetline.model.outcome import Outcome, ServiceKind, Solution, Solutions
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, with_heading
from fleetline.model.resources import Resources
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service
from fleetline.model.study import Study
from fleetline.passengers.strategies.assigner import Assigner, WarmStart
from fleetline.planning.counting import joint_plan_of
from fleetline.planning.counting.joint_plan import JointPlan
from fleetline.planning.evaluator import Evaluator
from fleetline.planning.explain import explain
from fleetline.planning.holds import NOTHING, Holds
from fleetline.planning.impacts import against_today
from fleetline.planning.solve import as_given, parts_of

# A first answer at this gap takes a few passes, even if a cut line leaves no warm start.
_ROUGH_GAP = 3e-2
_KEPT_A_PERIOD = 3  # Earlier states are kept too, so that an undo is quick.


class Answer(NamedTuple):
    """What is known of a study so far. A settled answer is what `evaluate` gives."""

    resources: list[Resources]  # by period
    solutions: Solutions | None = None
    is_settled: bool = False


@dataclass
class _Routes:
    """What the services on one period's routes and demand share."""

    assigner: Assigner | None = None
    start: WarmStart | None = None


@dataclass
class _Assigned:
    """The passengers of one service in one period, and their comparison with today."""

    outcome: Outcome | None = None
    impacts: Impacts | None = None

    def compare(self, outcome: Outcome, today: Outcome) -> tuple[Outcome, Impacts]:
        """Do as `against_today`, but only once."""
        if self.impacts is None or self.outcome is None:
            self.outcome, self.impacts = against_today(outcome, today)
        return replace(outcome, lost_paths=self.outcome.lost_paths), self.impacts


class _Period(NamedTuple):
    """A period with its service as given, and the joint plan that it is counted in."""

    joint: JointPlan
    number: int
    scenario: Scenario
    plan: Plan


class _Today(NamedTuple):
    """Today in one period. It has no outcome if some line has no headway there."""

    outcome: Outcome | None
    service: Service | None


class IncrementalEvaluator:
    """Evaluates studies that share a baseline. Only one thread at a time may use it."""

    def __init__(self, baseline: Study) -> None:
        self._baseline = baseline
        kept = _KEPT_A_PERIOD * len(baseline.periods)
        self._routes = lru_cache(kept)(lambda _key: _Routes())
        self._recent = lru_cache(kept)(lambda _key: _Assigned())
        self._rough = lru_cache(kept)(lambda _key: _Assigned())
        self._of_today: dict[str, _Assigned] = {}  # These are never forgotten.
        self._todays: list[_Today] = []

    def answers(self, study: Study, progress: Progress) -> Iterator[Answer]:
        """Yield the count of vehicles and hours, and then ever more accurate solutions."""
        periods = _periods(study)
        resources = _counted(periods)
        yield Answer(resources)
        todays = self._today(progress)
        if not study.is_changed:
            todays = [today._replace(outcome=None) for today in todays]
        assigned = [self._assigned(p.scenario, p.plan) for p in periods]
        if not all(each.outcome for each in assigned):
            rough = [
                each if each.outcome else self._roughly(period, used, progress)
                for each, period, used in zip(assigned, periods, resources, strict=True)
            ]
            # Winners and losers take time to find, so the loads are shown without them first.
            for compares in (False, True)[: 1 + any(today.outcome for today in todays)]:
                solutions = [
                    _rough_solution(*period, compares=compares)
                    for period in zip(periods, rough, resources, todays, strict=True)
                ]
                yield Answer(resources, Solutions(solutions, study.is_day))
        outcomes = self._settled(periods, progress)
        solutions = []
        for period, outcome, today in zip(periods, outcomes, todays, strict=True):
            progress("Comparing with today")
            assigned_as_run = self._assigned(outcome.scenario, outcome.plan)
            solutions.append(_solution(period, outcome, assigned_as_run, today))
        resources = [outcome.resources for outcome in outcomes]
        yield Answer(resources, Solutions(solutions, study.is_day), is_settled=True)

    def count(self, study: Study, progress: Progress) -> list[Resources]:
        """Return each period's vehicles and hours, as the settled answer has them."""
        self._today(progress)
        return [outcome.resources for outcome in self._settled(_periods(study), progress)]

    def _settled(self, periods: Sequence[_Period], progress: Progress) -> list[Outcome]:
        """Return the periods' outcomes, once their new trips have been timed to each other."""
        outcomes = []
        for joint in dict.fromkeys(period.joint for period in periods):
            assign = partial(self._from_cold_start, joint, progress)
            found = list(starmap(assign, enumerate(joint.as_run({}))))
            outcomes += (
                joint.timed(found, assign, progress) if joint.periods[0].is_changed else found
            )
        counted = zip(outcomes, _counted(periods), strict=True)
        return [replace(outcome, resources=resources) for outcome, resources in counted]

    def _today(self, progress: Progress) -> list[_Today]:
        """Return today's outcome and service in each period."""
        if not self._todays:
            found = []
            for part in self._baseline.split_by_feed():
                joint = joint_plan_of(part.periods, [period.given_plan for period in part.periods])
                service = joint.service() if any(joint.plans) else None
                for k, as_run in enumerate(joint.as_run({})):
                    outcome = None
                    if plan := joint.plans[k]:
                        self._of_today.setdefault(_service_key(as_run, plan), _Assigned())
                        outcome = self._from_cold_start(joint, progress, k, as_run)
                    found.append(_Today(outcome, service))
            self._todays = found
        return self._todays

    def _assigned(self, scenario: Scenario, plan: Plan) -> _Assigned:
        key = _service_key(scenario, plan)
        return self._of_today.get(key) or self._recent(key)

    def _evaluator(self, period: _Period, progress: Progress) -> tuple[Evaluator, _Routes]:
        routes = self._routes(routes_key(period.scenario))
        named = with_heading(period.scenario.name or "", progress)
        evaluate = period.joint.evaluator(period.number, named, routes.assigner)
        routes.assigner = evaluate.assigner
        return evaluate, routes

    def _roughly(self, period: _Period, resources: Resources, progress: Progress) -> _Assigned:
        assigned = self._rough(_service_key(period.scenario, period.plan))
        if assigned.outcome:
            return assigned
        progress("Assigning")
        evaluate, routes = self._evaluator(period, progress)
        gap = max(_ROUGH_GAP, period.scenario.settings.assignment.gap)
        outcome, _ = evaluate(
            period.plan,
            gap,
            routes.start,
            lambda _gap: progress("Assigning"),
            rough=True,
            resources=resources,
        )
        # Only the settled answer can fall short of the gap that was asked for.
        assigned.outcome = replace(outcome, flows=[replace(f, gaps=()) for f in outcome.flows])
        return assigned

    def _from_cold_start(
        self, joint: JointPlan, progress: Progress, number: int, as_run: Scenario
    ) -> Outcome:
        scenario, plan = joint.periods[number], joint.plans[number]
        assert plan
        assigned = self._assigned(as_run, plan)
        if assigned.outcome is None:
            evaluate, routes = self._evaluator(_Period(joint, number, scenario, plan), progress)
            if routes_key(as_run) == routes_key(scenario):
                assigned.outcome, routes.start = evaluate.from_cold_start(plan, "passengers")
            else:
                assigned.outcome, _ = evaluate.on(as_run).from_cold_start(plan, "passengers")
        return replace(assigned.outcome, scenario=as_run, plan=plan)


def count_as_given(study: Study) -> list[Resources]:
    """Count each period's vehicles and hours as planning does, before new trips are timed."""
    return _counted(_periods(study))


def routes_key(scenario: Scenario) -> str:
    """Return a digest of all that changes can alter in a period's assignment, its plan apart."""
    kinds = ("add_line", "close_stop", "scale_demand", "add_stop", "add_demand")
    # A baseline's settings list the changes too, although it is from before they were made.
    made = scenario.settings.changes if scenario.is_changed else ()
    changes = [change.given for change in made if change.kind in kinds or change.edits_route]
    lines = [(line.id, line.load_cv) for line in scenario.network.lines]
    parts = [time_slice.part for time_slice in scenario.demand.slices]
    digest = blake2b(repr((scenario.name, changes, lines, parts)).encode(), digest_size=16)
    for table in (scenario.network.segments, scenario.departures):
        for column in vars(table).values():
            if isinstance(column, np.ndarray):
                digest.update(column.tobytes())
    return digest.hexdigest()


def _service_key(scenario: Scenario, plan: Plan) -> str:
    service = np.concatenate((plan.headway_min, plan.capacity, plan.limit))
    return routes_key(scenario) + service.tobytes().hex()


def _periods(study: Study) -> list[_Period]:
    periods = []
    for part in parts_of(study):
        plans = [as_given(scenario) for scenario in part.periods]
        joint = joint_plan_of(part.periods, plans)
        periods += [_Period(joint, k, part.periods[k], plan) for k, plan in enumerate(plans)]
    return periods


def _counted(periods: Sequence[_Period]) -> list[Resources]:
    return [
        resources
        for joint in dict.fromkeys(period.joint for period in periods)
        for resources in joint.count(
            {p.number: p.plan for p in periods if p.joint is joint}
        ).values()
    ]


def _solution(
    period: _Period,
    outcome: Outcome,
    assigned: _Assigned,
    today: _Today,
    holds: Holds | None = None,
) -> Solution:
    kind = ServiceKind.as_given(period.scenario)
    joint = period.joint
    is_changed = any(scenario.is_changed for scenario in joint.periods)
    services = joint.service() if is_changed else today.service, today.service
    return explain(
        joint, period.number, kind, outcome, today.outcome, services, None, holds, assigned.compare
    )


def _rough_solution(
    period: _Period,
    assigned: _Assigned,
    resources: Resources,
    today: _Today,
    *,
    compares: bool,
) -> Solution:
    """What holds each line is slow to find, and is only written to files, so it is left out."""
    lines = len(period.plan.limit)
    holds = Holds([NOTHING] * lines, np.full(lines, np.nan))
    compared = today if compares else today._replace(outcome=None)
    assert assigned.outcome
    outcome = replace(
        assigned.outcome, scenario=period.scenario, plan=period.plan, resources=resources
    )
    return replace(_solution(period, outcome, assigned, compared, holds), today=today.outcome)
