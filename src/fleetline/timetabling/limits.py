"""How many passengers each trip of a timetable may carry."""

from collections.abc import Sequence

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.modes import GUESSED_CAPACITY
from fleetline.model.plan import Plan
from fleetline.model.scenario import Scenario
from fleetline.model.text import listed
from fleetline.model.timetable import NEW, Timetable
from fleetline.timetabling.ground import line_numbers


def trip_limits(
    periods: Sequence[Scenario], timetable: Timetable, plans: Sequence[Plan | None]
) -> tuple[Floats, list[str]]:
    """Each trip's limit, and warnings. A trip has its line's in the nearest period that has the
    line: the plan's if it is new or runs in that period, and otherwise today's."""
    settings, trips = periods[0].settings, timetable.trips
    general = settings.fleet.limit or settings.fleet.capacity
    general = general or next((k.limit or k.capacity for k in settings.vehicle_types), None)
    by_mode = [
        general or GUESSED_CAPACITY.get(mode, GUESSED_CAPACITY["other"]) for mode in timetable.modes
    ]
    limit, nearest = np.array(by_mode, np.float64)[trips.line], np.full(len(trips), np.inf)
    middle_s, running = (trips.start_s + timetable.end_s) / 2, np.zeros(len(trips), np.bool_)
    for period, plan in zip(periods, plans, strict=True):
        lines, (start_s, end_s) = period.network.lines, period.settings.period.span_s
        own = np.full((2, len(timetable.lines)), np.nan)
        numbers = line_numbers([line.id for line in lines], timetable.lines)
        for row, its in enumerate((period.before or plan, plan)):
            own[row, numbers] = its.limit if its else [line.limit for line in lines]
        is_planned = (trips.published == NEW) | timetable.under_way(start_s, end_s)
        own = own[is_planned.astype(np.int64), trips.line]
        away = np.maximum(start_s - middle_s, middle_s - end_s + 1e-6)
        closer = (away < nearest) & ~np.isnan(own)
        limit[closer], nearest[closer] = own[closer], away[closer]
        running |= (away < 0) & timetable.in_service
    strangers = np.unique(trips.line[running & np.isinf(nearest)])
    names = listed(f"{timetable.lines[i]} ({by_mode[i]:g})" for i in strangers)
    return limit, [f"The scenario has no line {names}, so that limit is assumed."] * bool(names)
