"""Evaluate one changed study after another, and assign only the periods whose passengers can tell
the difference. Blocks run through the whole day, so they are always counted again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from fleetline.model.impacts import Impacts
from fleetline.model.outcome import Outcome, ServiceKind, Solution, Solutions
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, with_heading
from fleetline.model.resources import Resources
from fleetline.model.scenario import Scenario
from fleetline.model.study import Study
from fleetline.passengers.strategies.assigner import Assigner, WarmStart
from fleetline.planning.evaluator import Evaluator
from fleetline.planning.explain import explain
from fleetline.planning.holds import NOTHING, Holds
from fleetline.planning.impacts import against_today
from fleetline.planning.joint_plan import JointPlan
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
        return _relabelled(
            self.outcome, outcome.scenario, outcome.plan, outcome.resources
        ), self.impacts


class _Period(NamedTuple):
    """A period with its service as given, and the joint plan that it is counted in."""

    joint: JointPlan
    number: int
    scenario: Scenario
    plan: Plan


class IncrementalEvaluator:
    """Evaluates studies that share a baseline. Only one thread at a time may use it."""

    def __init__(self, baseline: Study) -> None:
        self._baseline = baseline
        kept = _KEPT_A_PERIOD * len(baseline.periods)
        self._routes = lru_cache(kept)(lambda _key: _Routes())
        self._recent = lru_cache(kept)(lambda _key: _Assigned())
        self._of_today: dict[str, _Assigned] = {}  # These are never forgotten.
        self._todays_outcomes: list[Outcome | None] = []

    def answers(self, study: Study, progress: Progress) -> Iterator[Answer]:
        """Yield the count of vehicles and hours, and then ever more accurate solutions."""
        periods = _periods(study)
        resources = _counted(periods)
        yield Answer(resources)
        todays = self._today(progress)
        if not study.is_changed:
            todays = [None] * len(periods)
        assigned = [self._assigned(p.scenario, p.plan) for p in periods]
        if not all(each.outcome for each in assigned):
            rough = [
                each if each.outcome else self._roughly(period, used, progress)
                for each, period, used in zip(assigned, periods, resources, strict=True)
            ]
            # Winners and losers take time to find, so the loads are shown without them first.
            for compares in (False, True)[: 1 + any(todays)]:
                solutions = [
                    _rough_solution(*period, compares=compares)
                    for period in zip(periods, rough, resources, todays, strict=True)
                ]
                yield Answer(resources, Solutions(solutions, study.is_day))
        resources = self._settled_count(periods, progress)
        solutions = []
        for period, each, used, today in zip(periods, assigned, resources, todays, strict=True):
            progress("Comparing with today")
            solutions.append(_solution(period, each, used, today))
        yield Answer(resources, Solutions(solutions, study.is_day), is_settled=True)

    def count(self, study: Study, progress: Progress) -> list[Resources]:
        """Return each period's vehicles and hours, as the settled answer has them."""
        self._today(progress)
        return self._settled_count(_periods(study), progress)

    def _settled_count(self, periods: Sequence[_Period], progress: Progress) -> list[Resources]:
        """Count the periods once their new trips have been timed to each other."""
        outcomes: dict[JointPlan, list[Outcome]] = {}
        for period in periods:
            outcomes.setdefault(period.joint, []).append(self._settled(period, progress))
        for joint, in_joint in outcomes.items():
            if joint.periods[0].is_changed:
                joint.coordinate(in_joint, progress)
        return _counted(periods)

    def _today(self, progress: Progress) -> list[Outcome | None]:
        """Return today's outcome in each period in which every line has a headway."""
        if not self._todays_outcomes:
            found: list[Outcome | None] = []
            for part in self._baseline.split_by_feed():
                joint = JointPlan.of_today(part.periods)
                for k, (scenario, plan) in enumerate(zip(joint.periods, joint.plans, strict=True)):
                    if plan:
                        self._of_today.setdefault(_service_key(scenario, plan), _Assigned())
                    found.append(
                        self._settled(_Period(joint, k, scenario, plan), progress) if plan else None
                    )
            self._todays_outcomes = found
        return self._todays_outcomes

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
        return _Assigned(replace(outcome, flows=[replace(f, gaps=()) for f in outcome.flows]))

    def _settled(self, period: _Period, progress: Progress) -> Outcome:
        assigned = self._assigned(period.scenario, period.plan)
        if assigned.outcome is None:
            evaluate, routes = self._evaluator(period, progress)
            assigned.outcome, routes.start = evaluate.from_cold_start(period.plan, "passengers")
        outcome = assigned.outcome
        return _relabelled(outcome, period.scenario, period.plan, outcome.resources)


def count_as_given(study: Study) -> list[Resources]:
    """Count each period's vehicles and hours as planning does, before new trips are timed."""
    return _counted(_periods(study))


def routes_key(scenario: Scenario) -> str:
    """Return a digest of all that changes can alter in a period's assignment, its plan apart."""
    kinds = ("add_line", "close_stop", "scale_demand")
    # A baseline's settings list the changes too, although it is from before they were made.
    made = scenario.settings.changes if scenario.is_changed else ()
    changes = [change.given for change in made if change.kind in kinds]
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
        joint = JointPlan(part.periods, plans)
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


def _relabelled(outcome: Outcome, scenario: Scenario, plan: Plan, resources: Resources) -> Outcome:
    """Give an outcome's passengers to another scenario, which offers them the same service."""
    return replace(outcome, scenario=scenario, plan=plan, resources=resources)


def _solution(
    period: _Period,
    assigned: _Assigned,
    resources: Resources,
    today: Outcome | None,
    holds: Holds | None = None,
) -> Solution:
    assert assigned.outcome
    outcome = _relabelled(assigned.outcome, period.scenario, period.plan, resources)
    kind = ServiceKind.as_given(period.scenario)
    return explain(period.joint, period.number, kind, outcome, today, None, holds, assigned.compare)


def _rough_solution(
    period: _Period,
    assigned: _Assigned,
    resources: Resources,
    today: Outcome | None,
    *,
    compares: bool,
) -> Solution:
    """What holds each line is slow to find, and is only written to files, so it is left out."""
    lines = len(period.plan.limit)
    holds = Holds([NOTHING] * lines, np.full(lines, np.nan))
    solution = _solution(period, assigned, resources, today if compares else None, holds)
    return replace(solution, today=today)
