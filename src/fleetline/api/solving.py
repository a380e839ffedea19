"""The public functions `evaluate` and `plan`."""

import datetime as dt
from dataclasses import replace
from typing import Any

from fleetline.api.following import Follower
from fleetline.api.loading import Feeds, with_plans, with_timetable
from fleetline.api.result import Result
from fleetline.api.simulation import Simulation, refused_in
from fleetline.api.week import WeekResult
from fleetline.errors import InputError
from fleetline.model.outcome import ServiceKind, Solutions
from fleetline.model.progress import Progress, silent, with_heading
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Budget
from fleetline.model.study import Day, Study, Week
from fleetline.planning.find import find_plans, find_plans_for_a_year
from fleetline.planning.solve import evaluate_plans


def evaluate(
    scenario: Scenario | Day | Week,
    plan: Any = None,
    *,
    timetable: Feeds | None = None,
    on: dt.date | str | None = None,
    simulate: bool = False,
    progress: Progress = silent,
) -> Result | WeekResult:
    """Return loads and refusals today, or under a given plan or timetable beside today's.

    `plan` is a `Result`, or a frame or file with the columns of `lines.csv`. `timetable` is the
    path of a proposed GTFS feed, or a list of several, to be read `on` a date. With `simulate`, or
    the setting `simulation.follow`, passengers are also followed through the timetable.
    """
    if plan is not None and timetable is not None:
        raise InputError("Give a plan or a timetable, not both.")
    if on is not None and timetable is None:
        raise InputError("--on is the date of a proposed timetable. Add that, or set network.date.")
    if not isinstance(scenario, Week):
        return _evaluate(Study.of(scenario), plan, timetable, on, simulate, progress)
    if on is not None:
        raise InputError("--on is one date. Leave it out, or pick a day with --set day_type=NAME.")
    days = {}
    for name, study in scenario.studies.items():
        alone = study.with_budget(Budget())  # The budget binds the year, and none of its days.
        days[name] = _evaluate(alone, plan, timetable, on, simulate, with_heading(name, progress))
    return WeekResult(scenario, days)


def _evaluate(
    study: Study,
    plan: Any,
    timetable: Feeds | None,
    on: dt.date | str | None,
    simulate: bool,
    progress: Progress,
) -> Result:
    study, plans = with_plans(study, plan)
    if timetable is not None:
        progress("Reading the proposed timetable")
        study = with_timetable(study, timetable, on)
    if not (simulate or asks_to_follow(study)):
        return Result(evaluate_plans(study, plans, progress))
    follower = Follower(study, progress, compared=bool(plans) or study.is_changed)
    solutions = evaluate_plans(study, plans, progress, followed_today=follower.counted_today)
    return _followed_result(solutions, follower)


def plan(
    scenario: Scenario | Day | Week, *, simulate: bool = False, progress: Progress = silent
) -> Result | WeekResult:
    """Set vehicles and headways by the scenario's method, and compare them with today's.

    Ctrl-C ends the search and returns the best plan so far. Raises `InfeasibleError` if no plan
    meets the constraints. With `simulate`, or the setting `simulation.follow`, passengers are also
    followed through the timetable.
    """
    if isinstance(scenario, Week):
        return _plan_a_week(scenario, simulate, progress)
    return plan_a_day(Study.of(scenario), simulate=simulate, progress=progress)


def plan_a_day(study: Study, *, simulate: bool = False, progress: Progress = silent) -> Result:
    if not (simulate or asks_to_follow(study)):
        return Result(find_plans(study, progress))
    follower = Follower(study, progress, compared=True)
    solutions = find_plans(study, progress, followed_today=follower.counted_today)
    return _followed_result(solutions, follower)


def _plan_a_week(week: Week, simulate: bool, progress: Progress) -> WeekResult:
    studies = week.studies
    followers = {
        name: Follower(study, with_heading(name, progress), compared=True)
        for name, study in studies.items()
        if simulate or asks_to_follow(study)
    }
    todays = {
        name: followers[name].counted_today if name in followers else None for name in studies
    }
    days = {
        name: _followed_result(found, followers[name]) if name in followers else Result(found)
        for name, found in find_plans_for_a_year(studies, progress, todays).items()
    }
    return WeekResult(week, days)


def asks_to_follow(study: Study) -> bool:
    """Whether the settings ask for passengers to be followed, and there is anybody to follow.

    A plan that is made on the timetable is judged on it too, unless the settings say otherwise.
    """
    settings = [period.settings.simulation for period in study.periods]
    is_stated = any("follow" in each.model_fields_set for each in settings)
    is_implied = study.is_planned_on_timetable and bool(study.periods[0].published)
    is_asked = any(each.follow for each in settings) or (is_implied and not is_stated)
    return is_asked and any(period.demand.trips for period in study.periods)


def with_followed(solutions: Solutions, progress: Progress) -> Result:
    """Follow the passengers of solutions that are already at hand."""
    compared = any(solution.today for solution in solutions.by_period)
    today = solutions.by_period[0].todays_service
    follower = Follower(solutions.study, progress, compared=compared, todays_service=today)
    return _followed_result(solutions, follower)


def _followed_result(solutions: Solutions, follower: Follower) -> Result:
    """Put the followed passengers of today's timetable, and of the solutions', into a result."""
    by_period = solutions.by_period
    followed, refused = {}, {}
    service = None
    if follower.today:
        followed[ServiceKind.TODAY.value] = follower.today
        todays = (solution.today or solution.outcome for solution in by_period)
        refused[ServiceKind.TODAY.value] = refused_in(todays)
    if solutions.kind is not ServiceKind.TODAY:
        name = solutions.kind.value
        followed[name], service = follower.follow_plan(by_period)
        refused[name] = refused_in(solution.outcome for solution in by_period)
        compared = follower.with_followed_impacts(by_period, followed[name])
        solutions = replace(solutions, by_period=list(compared))
    return Result(solutions, Simulation(solutions.study, followed, lambda: refused), service)
