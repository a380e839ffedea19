"""The best plan found for each fleet size, each starting from its neighbour."""

import math
from dataclasses import replace

import numpy as np

from fleetline.frequencies.constraints import todays_need
from fleetline.model.arrays import Ints
from fleetline.model.outcome import NOBODY, FleetCurve, FrontierPoint, Outcome, Reason
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Scenario
from fleetline.model.text import counted
from fleetline.planning.alternate import alternate
from fleetline.planning.evaluator import Evaluator
from fleetline.planning.explain import explain, outcome_warnings
from fleetline.planning.judge import Judge, Trial
from fleetline.planning.search import Search, default_budget
from fleetline.planning.watch import Stop, Watch

_POINTS = 20
_TRIES = (8, 24)  # Few, since a neighbour's plan leaves little to find.


def trace_frontier(
    scenario: Scenario, step: int | None = None, progress: Progress = silent
) -> FleetCurve:
    """From minimum service up, `step` vehicles at a time, or in about twenty steps."""
    watch = Watch(scenario.settings.planning.time_limit_s)
    with watch.catching_ctrl_c():
        judge = Judge(Evaluator(scenario, progress), watch, fleet=np.inf)
        tracer = _Tracer(judge)
        try:
            verdict = tracer.trace(step)
        except Stop as stop:
            verdict = f"The frontier is incomplete ({stop.reason})."
    if not (points := tracer.points()):
        outcome, _ = judge.evaluate.afresh(
            judge.options.services.take(judge.minimum), "minimum service"
        )
        points = [_point(int(judge.constraints.used(judge.minimum)[0]), outcome)]
    enough = next((point.fleet for point in points if point.unserved <= NOBODY), None)
    today = None
    if scenario.today:
        outcome, _ = judge.evaluate.afresh(scenario.today, "today's service")
        today = _point(todays_need(scenario) or 0, outcome)
    return FleetCurve(scenario, points, today, enough, verdict, len(judge.costs), tracer.warnings)


def _point(fleet: int, outcome: Outcome) -> FrontierPoint:
    losses = float(outcome.unserved.sum()), float(outcome.lost_revenue.sum())
    return FrontierPoint(fleet, outcome.plan, outcome.cost, *losses, outcome.perceived_minutes)


class _Tracer:
    def __init__(self, judge: Judge) -> None:
        self.judge, self._search = judge, Search(judge, _TRIES)
        self._points: dict[int, FrontierPoint] = {}
        self.warnings: list[str] = []
        budget = judge.scenario.settings.planning.max_evaluations
        self._budget = (
            max(default_budget(judge.evaluate) // _POINTS, 8) if budget is None else budget
        )

    def trace(self, step: int | None) -> str:
        judge = self.judge
        fleet = self._drawn(judge.minimum)
        alternate(judge, None)  # With no limit on the fleet, to see about where the curve ends.
        assert judge.best is not None
        ample = judge.best
        step = step or max(1, math.ceil((self._drawn(ample.choice) - fleet) / _POINTS))
        below, (trial, outcome) = None, self._plan(fleet, judge.trial(judge.minimum, None, None))
        while outcome.unserved.sum() > NOBODY:
            if fleet >= self._drawn(ample.choice) and fleet - self._drawn(trial.choice) >= step:
                why = explain(outcome, None, None, fleet=np.inf).verdict
                return f"No fleet was found that leaves nobody behind. {why}"
            below, fleet = (fleet, trial), fleet + step
            start = (
                ample if self._drawn(ample.choice) <= fleet and ample.cost < trial.cost else trial
            )
            trial, outcome = self._plan(fleet, start)
        while below and fleet - below[0] > 1:  # Close in on the smallest.
            middle = (fleet + below[0]) // 2
            trial, outcome = self._plan(middle, below[1])
            if outcome.unserved.sum() > NOBODY:
                below = middle, trial
            else:
                fleet = middle
        return f"The smallest fleet found that leaves nobody behind is {counted(fleet, 'vehicle')}."

    def points(self) -> list[FrontierPoint]:
        """A larger fleet can always run a smaller one's plan, so it takes that if it is cheaper."""
        points: list[FrontierPoint] = []
        for fleet, point in sorted(self._points.items()):
            if points and points[-1].unserved <= NOBODY:
                break
            if points and points[-1].cost < point.cost:
                point = points[-1]
            points.append(replace(point, fleet=fleet))
        return points

    def _drawn(self, choice: Ints) -> int:
        return int(self.judge.constraints.used(choice)[0])

    def _plan(self, fleet: int, start: Trial) -> tuple[Trial, Outcome]:
        judge = self.judge
        judge.constraints, judge.best = judge.constraints.with_fleet(fleet), start
        judge.budget = len(judge.costs) + self._budget
        try:
            self._search.run(f"Fleet of {fleet:,}")
        except Stop as stop:
            if stop.reason is not Reason.EVALUATION_LIMIT:
                raise
        outcome, _ = judge.evaluate.afresh(judge.best.outcome.plan, f"a fleet of {fleet:,}")
        self._points[fleet] = _point(fleet, outcome)
        self.warnings = list(dict.fromkeys((*self.warnings, *outcome_warnings(outcome))))
        return judge.best, outcome
