"""How many passengers each trip of a timetable may carry."""

from collections.abc import Sequence

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.modes import GUESSED_CAPACITY
from fleetline.model.notes import Note, note
from fleetline.model.plan import Plan
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings
from fleetline.model.timetable import NEW, Timetable
from fleetline.service.merged_network import line_numbers


def trip_limits(
    periods: Sequence[Scenario], timetable: Timetable, plans: Sequence[Plan | None]
) -> tuple[Floats, list[Note]]:
    """Return each trip's limit, and a warning if a line that runs has one that is only assumed.

    A trip takes its line's limit from the nearest period that has the line.
    """
    trips = timetable.trips
    assumed = _assumed_limits(periods[0].settings, timetable.modes)
    limit = np.array(assumed, np.float64)[trips.line]
    middle_s = (trips.start_s + timetable.end_s) / 2
    nearest_s = np.full(len(trips), np.inf)
    runs_in_a_period = np.zeros(len(trips), np.bool_)
    for period, plan in zip(periods, plans, strict=True):
        start_s, end_s = period.settings.period.span_s
        in_period = _limits_in(period, plan, timetable)
        away_s = np.maximum(start_s - middle_s, middle_s - end_s + 1e-6)
        is_nearer = (away_s < nearest_s) & ~np.isnan(in_period)
        limit[is_nearer] = in_period[is_nearer]
        nearest_s[is_nearer] = away_s[is_nearer]
        runs_in_a_period |= (away_s < 0) & timetable.in_service
    unknown_lines = np.unique(trips.line[runs_in_a_period & np.isinf(nearest_s)])
    if not len(unknown_lines):
        return limit, []
    lines = timetable.names_at(unknown_lines)
    limits = [(lines[timetable.lines[line]], assumed[line]) for line in unknown_lines]
    return limit, [note("limits-assumed", lines=lines, limits=limits)]


def _assumed_limits(settings: Settings, modes: Sequence[str]) -> list[float]:
    """Return a limit for each mode: the fleet's, the first vehicle type's, or else a guess."""
    general = settings.fleet.limit or settings.fleet.capacity
    if not general and settings.vehicle_types:
        general = settings.vehicle_types[0].limit or settings.vehicle_types[0].capacity
    return [general or GUESSED_CAPACITY.get(mode, GUESSED_CAPACITY["other"]) for mode in modes]


def _limits_in(period: Scenario, plan: Plan | None, timetable: Timetable) -> Floats:
    """Return each trip's limit according to one period, or NaN if the period lacks its line.

    A trip that is new or runs in the period has the plan's limit, and any other has today's.
    """
    lines, trips = period.network.lines, timetable.trips
    numbers = line_numbers([line.id for line in lines], timetable.lines)

    def by_trip(service: Plan | None) -> Floats:
        by_line = np.full(len(timetable.lines), np.nan)
        by_line[numbers] = service.limit if service else [line.limit for line in lines]
        return by_line[trips.line]

    is_planned = (trips.published == NEW) | timetable.under_way(*period.settings.period.span_s)
    return np.where(is_planned, by_trip(plan), by_trip(period.todays_plan or plan))
