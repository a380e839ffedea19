"""Measure what a study's service, and today's, give each area."""

from collections.abc import Sequence

import numpy as np

from fleetline.model.people import AreaService, People
from fleetline.model.scenario import Scenario
from fleetline.model.timetable import Timetable
from fleetline.people.access import jobs_reached
from fleetline.people.catchments import Catchments
from fleetline.people.coverage import MIDDAY_S, Spans, coverage, departures_by_stop


def measure(periods: Sequence[Scenario], now: Timetable, today: Timetable | None) -> People:
    """Measure coverage and access to jobs, under the timetable `now` and under `today`'s.

    Today's stops have the same numbers in both timetables, and any new ones come after them.
    """
    today = today and today.with_stops_of(now.places)
    areas, settings = periods[0].areas, periods[0].settings
    assert areas
    catchments = Catchments(areas, now.places, settings.people.walk_m)
    spans_s = [period.settings.period.span_s for period in periods]
    midday_s = [MIDDAY_S] if periods[0].published else _midday_of_tables(spans_s)
    departures = sum(departures_by_stop(each, spans_s) for each in (now, today or now))

    def service(timetable: Timetable) -> AreaService:
        near = coverage(catchments, timetable, spans_s, midday_s, settings.people.frequent_min)
        if areas.jobs is None:
            return near
        jobs = jobs_reached(catchments, timetable, np.flatnonzero(departures), spans_s, settings)
        return near._replace(jobs_reached=jobs)

    between_s = midday_s[0][0], midday_s[-1][1]
    return People(
        areas, settings.people, service(now), service(today) if today else None, between_s
    )


def _midday_of_tables(spans_s: Spans) -> Spans:
    """Return the spans in which frequent service is measured on a network from tables.

    Tables have service only within their periods, so midday is cut to those. If no period reaches
    midday, all the periods are used.
    """
    within = [(max(start_s, MIDDAY_S[0]), min(end_s, MIDDAY_S[1])) for start_s, end_s in spans_s]
    return [(start_s, end_s) for start_s, end_s in within if start_s < end_s] or spans_s
