"""Find the best plan for each of several budgets of vehicle-hours, from minimum service upward.

Each budget starts from the plan of the next smaller one, which it can always afford. So a larger
budget never has a higher cost. The fleet and all other limits stay as the scenario has them.
"""

import math
from dataclasses import replace

from fleetline.errors import InputError
from fleetline.frequencies.constraints import with_one_fleet
from fleetline.model.arrays import Ints
from fleetline.model.notes import Note
from fleetline.model.outcome import NO_DEMAND, HoursCurve, HoursPoint, Outcome, Reason
from fleetline.model.progress import Progress, silent
from fleetline.model.resources import budget_hours, todays_hours
from fleetline.model.study import Study
from fleetline.planning import tuning
from fleetline.planning.alternate import alternate
from fleetline.planning.counting import joint_plan_of
from fleetline.planning.counting.joint_plan import JointPlan
from fleetline.planning.impacts import against_today
from fleetline.planning.optional import choose_lines
from fleetline.planning.planner import Planner
from fleetline.planning.search import Search
from fleetline.planning.solve import time_limit_s, todays_outcomes
from fleetline.planning.stopping import Stop, StopCondition
from fleetline.planning.timetable.frontier import trace_on_timetable
from fleetline.planning.warnings import outcome_notes


def trace_hours(study: Study, step_percent: int | None, progress: Progress = silent) -> HoursCurve:
    """Plan at minimum service, and then at each multiple of `step_percent` of today's hours."""
    if len(study.split_by_feed()) > 1:
        raise InputError("The periods use different feeds or dates. Take them one at a time.")
    if not any(period.demand.trips for period in study.periods):
        raise InputError(f"{NO_DEMAND} Check its times.")
    top = _highest_share(study)
    # Every point has a budget, so the periods share one fleet as they do in a plan with one.
    budgeted = [p.changing("budget", of_today=top, vehicle_hours=None) for p in study.periods]
    stopping = StopCondition(time_limit_s(study.periods))
    step_percent = step_percent or tuning.HOURS_STEP_PERCENT
    with stopping.catching_ctrl_c():
        if study.is_planned_on_timetable:
            curve = trace_on_timetable(
                study.with_periods(budgeted), step_percent, top, progress, stopping
            )
            return replace(curve, study=study)
        joint = joint_plan_of(with_one_fleet(budgeted))
        joint.plans = [period.given_plan for period in joint.periods]
        tracer = _BudgetTracer(joint, progress, stopping)
        ending = None
        try:
            tracer.trace(step_percent, top)
        except Stop as stop:
            ending = stop.reason
    return HoursCurve(
        study=study,
        points=tracer.points,
        today=HoursPoint(joint.todays_hours, 1.0, tracer.today, 0.0, 0.0),
        ending=ending,
        evaluations=len(tracer.planner.costs),
        notes=list(tracer.notes),
    )


def _highest_share(study: Study) -> float:
    """Return the largest budget to try, as a share of today's hours. It takes in the scenario's."""
    today = todays_hours(study.periods)
    asked = budget_hours(study.periods) / today if study.settings.budget.is_set else 0.0
    return max(asked, tuning.HIGHEST_HOURS_SHARE)


class _BudgetTracer:
    def __init__(self, joint: JointPlan, progress: Progress, stopping: StopCondition) -> None:
        self._joint = joint
        self.today = todays_outcomes(joint.periods, progress)
        with_demand = [k for k, period in enumerate(joint.periods) if period.demand.trips]
        self.planner = Planner(joint, with_demand, progress, stopping)
        self._search = Search(self.planner, tuning.FRONTIER_TRIES)
        self.notes: dict[Note, None] = {}
        self._least_hours = self.planner.limits.hours(self.planner.minimum)
        self.points = [self._point(self._least_hours, self.planner.minimum)]

    def trace(self, step_percent: int, top: float) -> None:
        planner, today = self.planner, self._joint.todays_hours
        planner.keep_if_best(planner.candidate(planner.minimum, None, None))
        # The steps are counted from today's hours, so that one point is at just those.
        first = math.floor((100 * self._least_hours / today - 100) / step_percent + 1e-9) + 1
        last = math.ceil((100 * top - 100) / step_percent - 1e-9)
        for step in range(first, last + 1):
            percent = 100 + step * step_percent
            hours = today * percent / 100
            self._plan(hours, f"{percent}% of today's hours")
            # A plan's own departures may serve passengers worse than the search expected.
            found = self._point(hours, planner.best.choice), self.points[-1]
            best = min(found, key=lambda point: sum(outcome.cost for outcome in point.outcomes))
            self.points.append(replace(best, budget=hours, share=found[0].share))

    def _plan(self, hours: float, stage: str) -> None:
        """Improve the incumbent, which is the plan for the last budget, within a larger one."""
        planner = self.planner
        planner.set_limits(hours=hours)
        planner.stop_after(math.inf)
        planner.feasible = planner.best.choice
        as_given = planner.nearest(planner.given_plans) if planner.given_plans else None
        if as_given is not None and planner.limits.allow(as_given):
            planner.keep_if_best(planner.candidate(as_given, None, planner.best.evaluation))
        alternate(planner, planner.best.evaluation, inexact=planner.effort.inexact)
        choose_lines(planner)
        evaluations = planner.settings.planning.max_evaluations
        planner.stop_after(planner.effort.evaluations if evaluations is None else evaluations)
        planner.stage = stage
        try:
            self._search.run(min(planner.effort.patience, tuning.HOURS_PATIENCE))
        except Stop as stop:
            if stop.reason is not Reason.EVALUATION_LIMIT:
                raise

    def _point(self, hours: float, choice: Ints) -> HoursPoint:
        """Evaluate a choice as a report would, and estimate the riders that it gains or loses."""
        planner, joint = self.planner, self._joint
        plans = {k: plan for k, plan in enumerate(planner.limits.plans(choice)) if plan}
        resources, as_run = joint.count(plans), joint.as_run(plans)
        evaluators = dict(zip(planner.periods, planner.evaluators, strict=True))
        outcomes: list[Outcome] = []
        riders = revenue = 0.0
        for k, today in enumerate(self.today):
            evaluate = (evaluators.get(k) or joint.evaluator(k)).on(as_run[k])
            outcome, _ = evaluate.from_cold_start(plans[k], f"{hours:,.0f} hours", resources[k])
            self.notes |= dict.fromkeys(outcome_notes(outcome))
            outcome, impacts = against_today(outcome, today)
            outcomes.append(outcome)
            riders += impacts.riders_change
            revenue += impacts.revenue_change
        return HoursPoint(hours, hours / joint.todays_hours, outcomes, riders, revenue)
