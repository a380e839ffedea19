"""Plan on the timetable for each of several budgets.

The search goes out from today's hours in both directions, and starts each budget from the plan of
the one before. Below the last budget that it can meet, it gives the least service that it found.
"""

import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from fleetline.model.notes import Note
from fleetline.model.outcome import HoursCurve, HoursPoint, Reason
from fleetline.model.progress import Progress, with_heading
from fleetline.model.study import Study
from fleetline.planning.counting.limits import HOURS_SLACK
from fleetline.planning.stopping import StopCondition
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.lines import Variant
from fleetline.planning.timetable.planner import TimetablePlanner, evaluated
from fleetline.planning.warnings import outcome_notes

_CUT_SHORT = (Reason.TIME_LIMIT, Reason.INTERRUPTED)


class _Found(NamedTuple):
    budget: float
    cost: float
    variants: list[Variant]


def trace_on_timetable(
    study: Study, step_percent: int, top: float, progress: Progress, stopping: StopCondition
) -> HoursCurve:
    """Plan at each multiple of `step_percent` of today's hours, up to a `top` share of them."""
    with TimetablePlanner([study], progress, stopping) as planner:
        (day,) = planner.days
        tracer = _Tracer(planner)
        last = math.ceil((100 * top - 100) / step_percent - 1e-9)
        found = list(tracer.trace((1 + i * step_percent / 100 for i in range(last + 1)), up=True))
        day.now.go_to(found[0].variants if found else day.now.variants)
        found += tracer.trace((1 - i * step_percent / 100 for i in count(1)), up=False)
    if not found:
        raise planner.no_plan()
    todays_hours, points = planner.budget.todays_hours, []
    notes: dict[Note, None] = {}
    found.sort(key=lambda each: each.budget)
    for i, (budget, *_) in enumerate(found):
        # A larger budget can always afford the plan of a smaller one.
        best = min(found[: i + 1], key=lambda each: each.cost)
        heading = with_heading(f"{budget:,.0f} hours", progress)
        solutions = evaluated(day.study_with(best.variants), heading).by_period
        impacts = [solution.impacts for solution in solutions if solution.impacts]
        riders, revenue = (
            sum(getattr(each, name) for each in impacts)
            for name in ("riders_change", "revenue_change")
        )
        outcomes = [solution.outcome for solution in solutions]
        points.append(HoursPoint(budget, budget / todays_hours, outcomes, riders, revenue))
        notes |= dict.fromkeys(note for outcome in outcomes for note in outcome_notes(outcome))
    todays = [solution.today for solution in solutions if solution.today]
    today = HoursPoint(todays_hours, 1.0, todays, 0.0, 0.0)
    return HoursCurve(study, points, today, tracer.ending, day.now.judged, list(notes))


class _Tracer:
    def __init__(self, planner: TimetablePlanner) -> None:
        self._planner = planner
        self.ending: Reason | None = None

    def trace(self, shares: Iterator[float], *, up: bool) -> Iterator[_Found]:
        """Yield the plan for each share of today's hours that can be met."""
        now, budget = self._planner.days[0].now, self._planner.budget
        for share in shares:
            if self.ending:
                return
            before, budget.hours = budget.hours, max(share, 0) * budget.todays_hours
            reason = self._planner.searched([now.variants])
            self.ending = reason if reason in _CUT_SHORT else None
            if reason:
                yield _Found(budget.hours, now.cost, list(now.variants))
            if not up and (not reason or share <= 0):
                least = budget.hours - budget.spare_hours + HOURS_SLACK
                is_new = least < min(before, budget.todays_hours) - tuning.LEAST_RANKED_HOURS
                if not reason and is_new and not now.supply.shortage(now.use):
                    yield _Found(least, now.cost, list(now.variants))
                return
