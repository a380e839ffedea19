"""Hold a service's hours and vehicles against its budget and its fleet, for the live page."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fleetline.frequencies.constraints import (
    fleet_size,
    todays_need,
    with_one_fleet,
    with_peak_fleet,
)
from fleetline.model.resources import Resources, todays_hours
from fleetline.model.settings import Budget
from fleetline.model.study import Study

_LEAST_SAVING_HOURS = 0.05  # Less than this would read as 0.


class Meter(NamedTuple):
    """Hours are vehicle-hours over all periods. A limit is None where there is none."""

    hours: float
    todays_hours: float | None
    budget_hours: float | None
    saved_hours: float  # by the planner's own edits
    plan_hours: float | None  # the most that a plan may use
    vehicles: int  # at the peak
    todays_vehicles: int | None
    fixed_vehicles: int  # those of them that come from outside the fleet
    fleet: float | None
    # Where periods have fleets of different sizes, that is the fleet of this one, the tightest.
    fleet_period: str | None
    over_fleet: int  # the vehicles that this fleet lacks


def hours_of(resources: Sequence[Resources]) -> float:
    return sum(period.vehicle_hours for period in resources)


def read_meter(
    study: Study, resources: Sequence[Resources], hours_before: float | None, *, may_spend: bool
) -> Meter:
    """`resources` are by period, and `hours_before` are those before the planner's edits."""
    hours = hours_of(resources)
    budget = study.settings.budget
    today = None
    if budget.of_today or all(period.todays_plan for period in study.periods):
        today = todays_hours(study.periods)
    budget_hours = budget.of_today * today if budget.of_today and today else budget.vehicle_hours
    saved = (hours_before or hours) - hours
    if saved < _LEAST_SAVING_HOURS:
        saved = 0.0
    plan_hours = budget_hours
    if saved and not may_spend:
        # Savings count towards a budget that cuts, and come off one that has hours to spare.
        plan_hours = min(budget_hours, max(budget_hours - saved, hours)) if budget_hours else hours
    fleets = fleets_of(study)
    over = [
        used.vehicles - used.fixed_vehicles - n for used, n in zip(resources, fleets, strict=True)
    ]
    tightest = over.index(max(over))
    peak = max(range(len(resources)), key=lambda k: resources[k].vehicles)
    return Meter(
        hours=hours,
        todays_hours=today,
        budget_hours=budget_hours,
        saved_hours=saved,
        plan_hours=plan_hours,
        vehicles=resources[peak].vehicles,
        todays_vehicles=_todays_peak(study),
        fixed_vehicles=resources[peak].fixed_vehicles,
        fleet=fleets[tightest] if fleets[tightest] < math.inf else None,
        fleet_period=study.periods[tightest].name if len(set(fleets)) > 1 else None,
        over_fleet=int(max(over[tightest], 0)),
    )


def fleets_of(study: Study) -> list[float]:
    """Return each period's fleet. One that states none has what the busiest needs today."""
    sizes = (fleet_size(period) for period in with_peak_fleet(study.periods))
    return [math.inf if size is None else size for size in sizes]


def with_room_for(study: Study, resources: Sequence[Resources]) -> Study:
    """Let a plan keep the vehicles that the planner's edits take, as far as the meter allows."""
    periods = []
    for period, used, most in zip(
        with_one_fleet(study.periods), resources, fleets_of(study), strict=True
    ):
        needed = min(used.vehicles - used.fixed_vehicles, most)
        is_short = needed > (fleet_size(period) or math.inf)
        periods.append(period.changing("fleet", vehicles=int(needed)) if is_short else period)
    return study.with_periods(periods)


def _todays_peak(study: Study) -> int | None:
    peaks = []
    for period in study.baseline.periods:
        if period.todays_use:
            peaks.append(int(period.todays_use.vehicles.sum(axis=0).max(initial=0)))
        elif period.given_plan:
            peaks.append(int(period.given_plan.vehicles.sum()))
        else:
            return None
    return max(peaks)


def within_hours(study: Study, hours: float) -> Study:
    """Return the study with a budget of these hours. Each period keeps the vehicles that it has,
    although a first budget would otherwise give every period those of the busiest."""
    periods = []
    for period in with_one_fleet(study.periods):
        size = fleet_size(period)
        fleets = tuple(
            fleet.model_copy(update={"vehicles": todays_need(period, fleet.name)})
            if fleet.vehicles is None
            else fleet
            for fleet in period.settings.fleets
        )
        sized = period.changing("fleet", vehicles=None if size == math.inf else size)
        periods.append(sized.with_settings(budget=Budget(vehicle_hours=hours), fleets=fleets))
    return study.with_periods(periods)
