"""Find the best plan for each of several fleet sizes, each starting from its neighbour's."""

import math
from dataclasses import replace

import numpy as np

from fleetline.frequencies.constraints import todays_need
from fleetline.model.arrays import Ints
from fleetline.model.notes import Note
from fleetline.model.outcome import NO_DEMAND, FleetCurve, FrontierPoint, Outcome, Reason
from fleetline.model.plan import Plan, stand_in_plan
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Scenario
from fleetline.model.text import counted
from fleetline.planning import tuning
from fleetline.planning.alternate import alternate
from fleetline.planning.candidates import Candidate
from fleetline.planning.counting import joint_plan_of
from fleetline.planning.evaluator import Evaluator
from fleetline.planning.explain import why_any_fleet_refuses
from fleetline.planning.optional import choose_lines
from fleetline.planning.planner import Planner
from fleetline.planning.search import Search
from fleetline.planning.short_turns import with_candidates
from fleetline.planning.solve import todays_outcome
from fleetline.planning.stopping import Stop, StopCondition
from fleetline.planning.strategies_compared import with_lost_paths
from fleetline.planning.warnings import outcome_notes


def trace_frontier(
    scenario: Scenario, step: int | None = None, progress: Progress = silent
) -> FleetCurve:
    """Plan from minimum service up, `step` vehicles at a time or in about twenty steps, until
    nobody is left behind."""
    stopping = StopCondition(scenario.settings.planning.time_limit_s)
    with stopping.catching_ctrl_c():
        if scenario.settings.planning.short_turns and scenario.demand.trips:
            given = scenario.given_plan or stand_in_plan(scenario.network, scenario.settings)
            scenario = with_candidates(scenario, Evaluator(scenario)(given)[0])
        planner = Planner(joint_plan_of([scenario]), [0], progress, stopping, fleet=np.inf)
        tracer = _FleetTracer(planner)
        try:
            verdict = tracer.trace(step) if scenario.demand.trips else NO_DEMAND
        except Stop as stop:
            verdict = f"The frontier is incomplete ({stop.reason})."
    points = tracer.points()
    is_enough = scenario.demand.trips and points[-1].refuses_nobody
    return FleetCurve(
        scenario=scenario,
        points=points,
        today=_point_of(todays_need(scenario) or 0, tracer.today) if tracer.today else None,
        enough=points[-1].fleet if is_enough else None,
        verdict=verdict,
        evaluations=len(planner.costs),
        notes=list(tracer.notes),
    )


def _point_of(fleet: int, outcome: Outcome) -> FrontierPoint:
    losses = float(outcome.unserved.sum()), float(outcome.lost_revenue.sum())
    return FrontierPoint(
        fleet,
        outcome.plan,
        outcome.resources,
        outcome.cost,
        *losses,
        outcome.perceived_minutes,
        outcome.refuses_nobody,
    )


class _FleetTracer:
    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self.notes: dict[Note, None] = {}
        self.today = todays_outcome(planner.scenarios[0], planner.progress)
        evaluations = planner.settings.planning.max_evaluations
        if evaluations is None:
            evaluations = max(planner.effort.evaluations // tuning.FRONTIER_POINTS, 8)
        planner.effort = planner.effort._replace(evaluations=evaluations)
        self._search = Search(planner, tuning.FRONTIER_TRIES)
        self._least = self._fleet_needed(planner.minimum)
        self._found = {self._least: self._point(self._least, planner.options.plan(planner.minimum))}

    def trace(self, step: int | None) -> str:
        """Step up until nobody is refused, close in on the smallest such fleet, and fill in wide
        gaps between the points. Returns the verdict."""
        planner = self._planner
        alternate(planner, None)  # With no limit on the fleet, to see about where the curve ends.
        unlimited = planner.best
        most = self._fleet_needed(unlimited.choice)
        stride = step or max(1, math.ceil((most - self._least) / tuning.FRONTIER_POINTS))
        fleet = self._least
        while True:
            self._plan(fleet, unlimited)
            points = self.points()
            last = points[-1]
            fleets = [point.fleet for point in points]
            gaps = np.diff(fleets, prepend=fleets[0] - 1)
            widest_wanted = max(1, 2 * (last.fleet - self._least) / tuning.FRONTIER_POINTS)
            idle = last.fleet - self._fleet_needed(planner.options.nearest(last.plan))
            if not last.refuses_nobody and last.fleet >= most and idle >= stride:
                (outcome,) = planner.for_report([last.plan], "the plan").outcomes
                why = why_any_fleet_refuses(planner.joint, outcome)
                return f"No fleet was found that leaves nobody behind. {why}"
            if not last.refuses_nobody:
                fleet = last.fleet + stride
            elif gaps[-1] > 1:
                fleet = last.fleet - int(gaps[-1]) // 2
            elif step is None and gaps.max() > widest_wanted:
                fleet = fleets[gaps.argmax()] - int(gaps.max()) // 2
            else:
                enough = counted(last.fleet, "vehicle")
                aim = "leaves nobody behind"
                if planner.scenarios[0].network.loads_vary:
                    aim = "is expected to refuse under half a boarding"
                return f"The smallest fleet found that {aim} is {enough}."

    def points(self) -> list[FrontierPoint]:
        """List the points up to the first that leaves nobody behind. A larger fleet can always run
        a smaller one's plan, so it takes that if it is cheaper."""
        points: list[FrontierPoint] = []
        for fleet, found in sorted(self._found.items()):
            cheapest = min([found, *points[-1:]], key=lambda point: point.cost)
            points.append(replace(cheapest, fleet=fleet))
            if cheapest.refuses_nobody:
                break
        return points

    def _point(self, fleet: int, plan: Plan) -> FrontierPoint:
        (outcome,) = self._planner.for_report([plan], f"a fleet of {fleet:,}").outcomes
        self.notes |= dict.fromkeys(outcome_notes(outcome))
        if self.today and outcome.scenario.settings.changes:
            outcome = with_lost_paths(outcome, self.today)
        return _point_of(fleet, outcome)

    def _fleet_needed(self, choice: Ints) -> int:
        return self._planner.limits.fleet_needed(choice)

    def _plan(self, fleet: int, unlimited: Candidate) -> None:
        """Search from the next smaller fleet's plan, or from the plan for an `unlimited` fleet if
        that fits and is better."""
        planner = self._planner
        neighbour = [point for point in self.points() if point.fleet <= fleet][-1]
        planner.set_limits(fleet=fleet)
        planner.stop_after(math.inf)
        if self._fleet_needed(unlimited.choice) <= fleet and unlimited.cost < neighbour.cost:
            planner.incumbent = unlimited
        else:
            choice = planner.options.nearest(neighbour.plan)
            planner.incumbent = planner.candidate(choice, None, planner.best.evaluation)
        try:
            choose_lines(planner)
            planner.stop_after(planner.effort.evaluations)
            planner.stage = f"Fleet of {fleet:,}"
            self._search.run()
        except Stop as stop:
            if stop.reason is not Reason.EVALUATION_LIMIT:
                raise
        self._found[fleet] = self._point(fleet, planner.options.plan(planner.best.choice))
