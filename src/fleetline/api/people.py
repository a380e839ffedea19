"""Find the timetables on which a result's residents are measured."""

from collections.abc import Sequence

from fleetline.model.outcome import Outcome, Solutions
from fleetline.model.people import People
from fleetline.model.service import Service
from fleetline.model.timetable import Timetable
from fleetline.people.measure import measure
from fleetline.service.finishing import make_service
from fleetline.service.scheduler import Scheduler


def people_of(solutions: Solutions) -> People | None:
    """Return what the service gives each area, or None if the study has no [people]."""
    by_period, periods = solutions.by_period, solutions.study.periods
    if not periods[0].areas:
        return None
    now = _timetable(by_period[0].service, [solution.outcome for solution in by_period])
    todays = [each.todays_outcome for each in by_period if each.todays_outcome]
    is_compared = any(each.today for each in by_period) and len(todays) == len(periods)
    today = _timetable(by_period[0].todays_service, todays) if is_compared else None
    return measure(periods, now, today)


def _timetable(service: Service | None, outcomes: Sequence[Outcome]) -> Timetable:
    """Return the timetable on which residents are measured: a feed's service, or else a new one.

    Tables give no departure times. Today's trips and the result's are then both timed without
    coordinating offsets, so that neither has better connections than the other by design.
    """
    if service and outcomes[0].scenario.published:
        return service.continued
    scheduler = Scheduler([outcome.scenario for outcome in outcomes])
    retimings = scheduler.retimings([outcome.plan for outcome in outcomes])
    return make_service(scheduler, retimings).continued
