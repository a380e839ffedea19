"""Plan one or more types of day on their timetables, and report each as `evaluate` would."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from fleetline.errors import InfeasibleError
from fleetline.model.outcome import Reason, Solutions, Status
from fleetline.model.progress import Progress, with_heading
from fleetline.model.service import Service
from fleetline.model.settings import Budget
from fleetline.model.study import Study
from fleetline.passengers.strategies.thread_pool import usable_threads
from fleetline.planning.solve import as_given, evaluate_plans
from fleetline.planning.stopping import StopCondition
from fleetline.planning.timetable.budget import HoursBudget
from fleetline.planning.timetable.cautions import cautions
from fleetline.planning.timetable.day import PlannedDay
from fleetline.planning.timetable.lines import Variant
from fleetline.planning.timetable.ranking import ranked_moves
from fleetline.planning.timetable.search import Search

_ENDINGS = {
    Reason.ROUND_LIMIT: "This is the best plan that the search on the timetable found.",
    Reason.EVALUATION_LIMIT: "The search judged as many moves as it may; with more in "
    "planning.max_evaluations it may do better.",
    Reason.TIME_LIMIT: "The time limit was reached; this is the best plan so far.",
    Reason.INTERRUPTED: "Planning was interrupted; this is the best plan so far.",
}


class TimetablePlanner:
    """Holds a search, which may be run for one budget after another. Use it in a `with` block."""

    def __init__(
        self, studies: Sequence[Study], progress: Progress, stopping: StopCondition
    ) -> None:
        self._stopping = stopping
        self._pool = ThreadPoolExecutor(usable_threads(studies[0].settings.run.threads))
        self.days = []
        for study in studies:
            name = study.settings.day_type
            of_the_day = with_heading(name, progress) if name else progress
            self.days.append(PlannedDay(study, self._pool, of_the_day))
        days_a_year = {day.now: day.study.days_a_year for day in self.days}
        self.budget = HoursBudget(
            days_a_year, keeps_pull_outs=studies[0].settings.planning.keep_pull_outs
        )
        scopes = {day.now: day.start.scope for day in self.days}
        self.search = Search(scopes, self.budget, progress, stopping)
        self._minutes_if_unfair: dict[PlannedDay, float] = {}

    def __enter__(self) -> "TimetablePlanner":
        return self

    def __exit__(self, *_error: object) -> None:
        self._pool.shutdown()

    def plan(self, followed_todays: Sequence[Service | None]) -> Iterator[Solutions]:
        """Search within the studies' own budget, and explain each day's plan."""
        given = [day.as_given for day in self.days]
        start = [day.two_level_start(self._stopping) for day in self.days]
        reason = self.searched(start) or (start != given and self.searched(given))
        if not reason:
            raise self.no_plan()
        if self._is_worse_for_everyone():
            self.search.go_to(given)
        for day, followed_today in zip(self.days, followed_todays, strict=True):
            yield self._explained(day, reason, followed_today)

    def _explained(self, day: PlannedDay, reason: Reason, today: Service | None) -> Solutions:
        now = day.now
        planned, judged = day.study_with(now.variants), now.judged
        if len(self.days) > 1:  # The budget binds the year, and none of its days.
            planned = planned.with_budget(Budget())
        notes = cautions(day.given, day.start)
        before = self._minutes_if_unfair.get(day)
        for_fairness = None if before is None else now.minutes - before
        day.progress("Ranking the moves")
        moves = ranked_moves(now, self.search.options[now], day.study.settings.demand.elasticity)
        message = f"{_ENDINGS[reason]} It is not proven optimal."
        periods = len(planned.periods)
        status = Status("timetable", reason, False, message, (), periods, judged, for_fairness)
        noted = planned.with_periods(period.with_notes(*notes) for period in planned.periods)
        solutions = evaluated(noted, day.progress, today)
        by_period = [replace(solution, status=status) for solution in solutions.by_period]
        return replace(solutions, by_period=by_period, moves=moves)

    def searched(self, start: Sequence[Sequence[Variant]]) -> Reason | None:
        """Run the search from each day's variants. Return how it ended, or None if no plan fits."""
        reason = self.search.run(start)
        while reason and not self._fits_when_made():
            reason = self.search.run()
        held = {day: day.now.fairness for day in self.days if day.now.fairness}
        if not (reason and held):
            return reason
        self._minutes_if_unfair = {day: day.now.minutes for day in held}
        while reason and not (all(f.is_within for f in held.values()) and self._fits_when_made()):
            reason = self.search.make_fair()
        return reason

    def no_plan(self) -> InfeasibleError:
        held = [day.now.fairness for day in self._minutes_if_unfair if day.now.fairness]
        if held:
            worst = max(held, key=lambda fairness: fairness.excess)
            return InfeasibleError(
                f"No plan was found within people.threshold: {worst.shortfall}. Raise the budget, "
                "allow more by planning.may, or plan without people.keep_within_threshold."
            )
        return InfeasibleError(
            f"No plan was found: {self.budget.shortfall}. Raise that, or allow more by "
            "max_headway_min, fleet.max_headway_growth, fleet.headways_min or planning.may."
        )

    def _fits_when_made(self) -> bool:
        for day in self.days:
            day.count_again()
        return self.budget.fits

    def _is_worse_for_everyone(self) -> bool:
        """Whether a plan that was judged for only some passengers loses to the service as given
        when all are followed, although that service is within the limits."""
        was_unfair = any(day.now.minutes != was for day, was in self._minutes_if_unfair.items())
        judges_all = all(day.start.judged_share == 1 for day in self.days)
        if judges_all or was_unfair or not self.budget.fitted_at_first:
            return False
        return sum(self.budget.weight[day.now] * day.minutes_added() for day in self.days) > 0


def evaluated(study: Study, progress: Progress, followed_today: Service | None = None) -> Solutions:
    """Evaluate a study in which a plan's edits have been made."""
    plans = [as_given(period) for period in study.periods]
    return evaluate_plans(study, plans, progress, followed_today=followed_today)
