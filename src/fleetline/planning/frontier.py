"""The best plan found for each fleet size, each starting from its neighbour."""

import math
from dataclasses import replace

import numpy as np

from fleetline.frequencies.constraints import todays_need
from fleetline.model.arrays import Ints
from fleetline.model.outcome import NO_DEMAND, NOBODY, FleetCurve, FrontierPoint, Outcome, Reason
from fleetline.model.plan import Plan, stand_in_plan
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Scenario
from fleetline.model.text import counted
from fleetline.planning.alternate import alternate
from fleetline.planning.doubts import outcome_warnings
from fleetline.planning.effort import effort_for
from fleetline.planning.evaluator import Evaluator
from fleetline.planning.explain import why_any_fleet_refuses
from fleetline.planning.fitting import Fitting
from fleetline.planning.impacts import against_today
from fleetline.planning.judge import Judge, Trial
from fleetline.planning.optional import choose_lines
from fleetline.planning.search import Search
from fleetline.planning.short_turns import with_candidates
from fleetline.planning.solve import todays_outcome
from fleetline.planning.stopping import Stop, StopCondition
from fleetline.planning.study import Study

_POINTS = 20
_TRIES = (8, 24)  # Few, since a neighbour's plan leaves little to find.


def trace_frontier(
    scenario: Scenario, step: int | None = None, progress: Progress = silent
) -> FleetCurve:
    """From minimum service up, `step` vehicles at a time, or in about twenty steps."""
    stopping = StopCondition(scenario.settings.planning.time_limit_s)
    with stopping.catching_ctrl_c():
        if scenario.settings.planning.short_turns and scenario.demand.trips:
            given = scenario.today or stand_in_plan(scenario.network, scenario.settings)
            scenario = with_candidates(scenario, Evaluator(scenario)(given)[0])
        study = Study([scenario])
        judge = Judge(study, 0, progress, stopping, fleet=np.inf)
        tracer, paired = _Tracer(judge, study.evaluator(0, progress)), judge.menu.paired
        try:
            verdict = tracer.trace(step) if scenario.demand.trips else NO_DEMAND
        except Stop as stop:
            verdict = f"The frontier is incomplete ({stop.reason})."
    points = [replace(point, plan=paired.apart(point.plan)) for point in tracer.points()]
    enough = scenario.demand.trips and points[-1].unserved <= NOBODY
    return FleetCurve(
        scenario=scenario,
        points=points,
        today=_point_of(todays_need(scenario) or 0, tracer.today) if tracer.today else None,
        enough=points[-1].fleet if enough else None,
        verdict=verdict,
        evaluations=len(judge.costs),
        warnings=list(tracer.warnings),
    )


def _point_of(fleet: int, outcome: Outcome) -> FrontierPoint:
    losses = float(outcome.unserved.sum()), float(outcome.lost_revenue.sum())
    return FrontierPoint(
        fleet, outcome.plan, outcome.resources, outcome.cost, *losses, outcome.perceived_minutes
    )


class _Tracer:
    def __init__(self, judge: Judge, evaluate: Evaluator) -> None:
        """The judge's plans are for the paired lines, and `evaluate` is for the given ones."""
        self._paired, self._evaluate = judge.menu.paired, evaluate
        self._judge = judge
        self.warnings: dict[str, None] = {}
        self.today = todays_outcome(evaluate.scenario, evaluate.progress)
        budget = judge.scenario.settings.planning.max_evaluations
        effort = effort_for(judge.evaluate)
        self._budget = max(effort.budget // _POINTS, 8) if budget is None else budget
        self._search = Search(judge, effort._replace(budget=self._budget), _TRIES)
        self._least = self._drawn(judge.minimum)
        minimum = self._point(self._least, judge.options.services.take(judge.minimum))
        self._found = {self._least: minimum}

    def trace(self, step: int | None) -> str:
        """Step up until nobody is refused, close in on the smallest such fleet, and fill gaps."""
        judge = self._judge
        alternate(judge, None)  # With no limit on the fleet, to see about where the curve ends.
        assert judge.best is not None
        ample, most = judge.best, self._drawn(judge.best.choice)
        stride = step or max(1, math.ceil((most - self._least) / _POINTS))
        fleet = self._least
        while True:
            self._plan(fleet, ample)
            *_, last = points = self.points()
            fleets = [point.fleet for point in points]
            gaps = np.diff(fleets, prepend=fleets[0] - 1)
            idle = last.fleet - self._drawn(judge.options.nearest(last.plan))
            if last.unserved > NOBODY and last.fleet >= most and idle >= stride:
                outcome, _ = judge.evaluate.afresh(last.plan, "the plan")
                why = why_any_fleet_refuses(judge.limits.study, outcome, self._paired)
                return f"No fleet was found that leaves nobody behind. {why}"
            if last.unserved > NOBODY:
                fleet = last.fleet + stride
            elif gaps[-1] > 1:
                fleet = last.fleet - int(gaps[-1]) // 2
            elif step is None and gaps.max() > max(1, 2 * (last.fleet - self._least) / _POINTS):
                fleet = fleets[gaps.argmax()] - int(gaps.max()) // 2
            else:
                enough = counted(last.fleet, "vehicle")
                return f"The smallest fleet found that leaves nobody behind is {enough}."

    def points(self) -> list[FrontierPoint]:
        """A larger fleet can always run a smaller one's plan, so it takes that if it is cheaper."""
        points: list[FrontierPoint] = []
        for fleet, point in sorted(self._found.items()):
            cheapest = min([point, *points[-1:]], key=lambda own: own.cost)
            points.append(replace(cheapest, fleet=fleet))
            if cheapest.unserved <= NOBODY:
                break
        return points

    def measure(self, fleet: int, plan: Plan) -> FrontierPoint:
        outcome, _ = self._evaluate.afresh(plan, f"a fleet of {fleet:,}")
        self.warnings |= dict.fromkeys(outcome_warnings(outcome))
        if self.today and outcome.scenario.settings.changes:
            outcome, _ = against_today(outcome, self.today)
        return _point_of(fleet, outcome)

    def _point(self, fleet: int, plan: Plan) -> FrontierPoint:
        return replace(self.measure(fleet, self._paired.apart(plan)), plan=plan)

    def _drawn(self, choice: Ints) -> int:
        return self._judge.limits.fleet_needed(choice)

    def _plan(self, fleet: int, ample: Trial) -> None:
        """Search from the next smaller fleet's plan, or from `ample` if that fits and is better."""
        judge = self._judge
        neighbour = [point for point in self.points() if point.fleet <= fleet][-1]
        judge.limits = Fitting(judge.limits.study, [judge.menu], fleet)
        judge.allow(math.inf)
        if self._drawn(ample.choice) <= fleet and ample.cost < neighbour.cost:
            judge.best = ample
        else:
            start = (judge.best or ample).start
            judge.best = judge.trial(judge.options.nearest(neighbour.plan), None, start)
        try:
            choose_lines(judge)
            judge.allow(self._budget)
            judge.stage = f"Fleet of {fleet:,}"
            self._search.run()
        except Stop as stop:
            if stop.reason is not Reason.EVALUATION_LIMIT:
                raise
        self._found[fleet] = self._point(fleet, judge.best.outcome.plan)
