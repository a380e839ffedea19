"""Evaluate and plan."""

from collections.abc import Mapping
from typing import Any

from fleetline.api.following import Follower
from fleetline.api.loading import periods_of, with_plans
from fleetline.api.result import Result
from fleetline.api.simulation import Simulation
from fleetline.model.outcome import Solutions
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Day, Scenario
from fleetline.planning.solve import evaluate_plans, find_plans


def evaluate(
    scenario: Scenario | Day,
    plan: Any = None,
    *,
    simulate: bool = False,
    progress: Progress = silent,
) -> Result:
    """Loads and refusals under today's headways, or under a given plan beside today's.

    `plan` is a `Result`, or a frame or file with the columns of `lines.csv`. With `simulate`, or
    the setting `simulation.follow`, passengers are also followed through the timetable.
    """
    periods, plans = with_plans(periods_of(scenario), plan)
    compared = bool(plans) or any(period.unchanged for period in periods.values())
    follower = _follower(periods, progress, compared) if simulate or follows(periods) else None
    solutions = evaluate_plans(periods, plans, progress)
    return _followed(solutions, follower) if follower else Result(solutions)


def plan(
    scenario: Scenario | Day, *, simulate: bool = False, progress: Progress = silent
) -> Result:
    """Set vehicles and headways by the scenario's method, and compare them with today's.

    Ctrl-C ends the search and returns the best plan so far. Raises `InfeasibleError` if no plan
    meets the constraints. With `simulate`, or the setting `simulation.follow`, passengers are also
    followed through the timetable.
    """
    periods = periods_of(scenario)
    follower = _follower(periods, progress, True) if simulate or follows(periods) else None
    solutions = find_plans(periods, progress)
    return _followed(solutions, follower) if follower else Result(solutions)


def follows(periods: Mapping[str, Scenario]) -> bool:
    """Whether the scenario asks for passengers to be followed. With no trips there is nobody."""
    asked = any(period.settings.simulation.follow for period in periods.values())
    return asked and any(period.demand.trips for period in periods.values())


def with_followed(solutions: Solutions, progress: Progress) -> Result:
    """Solutions that are at hand, with their passengers followed."""
    periods = {name: solution.outcome.scenario for name, solution in solutions.items()}
    return _followed(
        solutions, _follower(periods, progress, any(s.today for s in solutions.values()))
    )


def _follower(periods: Mapping[str, Scenario], progress: Progress, compared: bool) -> Follower:
    """Today is followed first, so that a job which is too large is refused before any search."""
    follower = Follower(list(periods.values()), progress, compared=compared)
    _ = follower.today
    return follower


def _followed(solutions: Solutions, follower: Follower) -> Result:
    outcomes = [solution.outcome for solution in solutions.values()]
    followed, refused, schedule = {}, {}, None
    if today := follower.today:
        followed["Today"] = today
        refused["Today"] = sum(
            float((s.today or s.outcome).unserved.sum()) for s in solutions.values()
        )
    for name in sorted({own.name for own in solutions.values()} - {"Today"})[-1:]:
        followed[name], schedule = follower.plan([*solutions.values()])
        compared = follower.compared([*solutions.values()], followed[name])
        solutions = dict(zip(solutions, compared, strict=True))
        refused[name] = sum(float(outcome.unserved.sum()) for outcome in outcomes)
    periods = {name: solution.outcome.scenario for name, solution in solutions.items()}
    return Result(solutions, Simulation(periods, followed, lambda: refused), schedule)
