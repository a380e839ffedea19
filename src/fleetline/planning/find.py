"""Plan a study by the method that it names."""

from fleetline.errors import InputError
from fleetline.model.outcome import Solutions
from fleetline.model.progress import Progress, silent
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
    todays_service: Service | None = None,
) -> Solutions:
    """Plan every period. A caller that has made `todays_service` passes it, to save the work."""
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
            return find_headways(study, progress, stopping, todays_service)
        stopping.allow(time_limit_s(study.periods))
        with TimetablePlanner(study, progress, stopping) as planner:
            return planner.plan(todays_service)
