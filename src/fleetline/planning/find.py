"""Plan a study by the method that it names."""

from collections.abc import Mapping

from fleetline.errors import InputError
from fleetline.model.outcome import Solutions
from fleetline.model.progress import Progress, silent, with_heading
from fleetline.model.service import Service
from fleetline.model.study import Study
from fleetline.planning.solve import find_headways, time_limit_s
from fleetline.planning.stopping import StopCondition
from fleetline.planning.timetable.planner import TimetablePlanner


def find_plans(
    study: Study,
    progress: Progress = silent,
    stopping: StopCondition | None = None,
    *,
    followed_today: Service | None = None,
) -> Solutions:
    """Plan every period. `followed_today` is as for `evaluate_plans`."""
    stopping = stopping or StopCondition(study.settings.planning.time_limit_s)
    with stopping.catching_ctrl_c():
        if not study.is_planned_on_timetable:
            if (
                study.settings.people.keep_within_threshold
                and study.settings.planning.method != "timetable"
            ):
                raise InputError(
                    "Only the search on the timetable can keep to people.threshold. Set "
                    'planning.method = "timetable", or remove people.keep_within_threshold.'
                )
            return find_headways(study, progress, stopping, followed_today)
        stopping.allow(time_limit_s(study.periods))
        with TimetablePlanner([study], progress, stopping) as planner:
            (solutions,) = planner.plan([followed_today])
            return solutions


def find_plans_for_a_year(
    days: Mapping[str, Study], progress: Progress, followed_todays: Mapping[str, Service | None]
) -> dict[str, Solutions]:
    """Plan some types of day. Those that are planned on the timetable share their budgets, and any
    other keeps to its own."""
    stopping = StopCondition(next(iter(days.values())).settings.planning.time_limit_s)
    together = {name: study for name, study in days.items() if study.is_planned_on_timetable}
    found = {}
    with stopping.catching_ctrl_c():
        if together:
            stopping.allow(time_limit_s([p for study in together.values() for p in study.periods]))
            with TimetablePlanner([*together.values()], progress, stopping) as planner:
                planned = planner.plan([followed_todays[name] for name in together])
                found = dict(zip(together, planned, strict=True))
        for name, study in days.items():
            if name not in together:
                of_the_day, today = with_heading(name, progress), followed_todays[name]
                stopping.allow(study.settings.planning.time_limit_s)
                found[name] = find_plans(study, of_the_day, stopping, followed_today=today)
    return {name: found[name] for name in days}
