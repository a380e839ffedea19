"""The vehicles, hours and kilometres that a service takes in one period, and what they cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetline.errors import InputError
from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.network import NOT_RUN, SAME_HEADWAY
from fleetline.model.plan import NO_TYPE, Plan, round_trips_km
from fleetline.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class LineResources:
    """The columns of `lines.csv` that have these names."""

    vehicles: Ints  # They may add up to more than the service's, where lines share vehicles.
    vehicle_km: Floats
    vehicle_hours: Floats
    running_hours: Floats
    departures: Floats
    first_s: Floats  # NaN where there is no timetable
    last_s: Floats


@dataclass(frozen=True, eq=False)
class Resources:
    """The figures of `summary.json` that have these names."""

    vehicles: int
    fixed_vehicles: int  # those of them that come from outside the fleet
    vehicle_km: float
    vehicle_hours: float
    running_hours: float
    running_cost: float
    lines: LineResources
    # These two are known only where there are blocks.
    platform_hours: float | None = None
    pull_outs: int | None = None


def todays_hours(periods: Sequence[Scenario]) -> float:
    """Return the vehicle-hours of today's service in some periods."""
    hours = 0.0
    for period in periods:
        if period.todays_use:
            hours += period.todays_use.hours
        elif period.todays_plan:
            hours += (
                float(np.sum(period.todays_plan.vehicles)) * period.settings.period.minutes / 60
            )
        else:
            raise InputError(
                "A share of today's hours, as in budget.of_today, needs every line's headway_min. "
                "Fill them in, or give budget.vehicle_hours."
            )
    return hours


def budget_hours(periods: Sequence[Scenario]) -> float:
    """Return the vehicle-hours that some periods may take together; infinite with no budget."""
    budget = periods[0].settings.budget
    if budget.of_today:
        return budget.of_today * todays_hours(periods)
    return budget.vehicle_hours or np.inf


def by_round_trips(scenario: Scenario, plan: Plan) -> Resources:
    """The paper's count, for a network with no trips of its own: each line keeps its round trip
    over its headway in vehicles, for all of the period that lies within its span."""
    network, segments = scenario.network, scenario.network.segments
    minutes = minutes_in_service(scenario)
    trips = minutes / plan.headway_min
    count = len(network.lines)
    unknown = np.full(count, np.nan)
    shares = segments.share[segments.pattern_start[:-1]]
    lines = LineResources(
        vehicles=plan.vehicles,
        vehicle_km=trips * round_trips_km(network, plan.headway_min),
        vehicle_hours=plan.vehicles * minutes / 60,
        running_hours=trips * sum_by(segments.line, segments.share * segments.minutes, count) / 60,
        departures=trips * sum_by(segments.line[segments.pattern_start[:-1]], shares, count),
        first_s=unknown,
        last_s=unknown,
    )
    costs = _priced(scenario, plan, lines.vehicle_km, minutes)
    return Resources(
        vehicles=int(plan.vehicles.sum()),
        fixed_vehicles=int(plan.vehicles[[line.fixed for line in network.lines]].sum()),
        vehicle_km=float(lines.vehicle_km.sum()),
        vehicle_hours=float(plan.vehicles @ minutes) / 60,
        running_hours=float(lines.running_hours.sum()),
        running_cost=float(costs.sum()),
        lines=lines,
    )


def running_costs(scenario: Scenario, line: Ints, services: Plan) -> Floats:
    """Return what each service costs to run by the paper's count. `line` says whose each is."""
    km = np.array([each.round_trip_km for each in scenario.network.lines])[line]
    minutes = minutes_in_service(scenario)[line]
    km *= minutes / services.headway_min
    return _priced(scenario, services, km, minutes)


def minutes_in_service(scenario: Scenario) -> Floats:
    """Return the minutes of the period that lie within each line's span."""
    period = scenario.settings.period
    shares = [line.span.share_of(*period.span_s) for line in scenario.network.lines]
    minutes: Floats = period.minutes * np.array(shares)
    return minutes


def _priced(scenario: Scenario, services: Plan, km: Floats, minutes: Floats) -> Floats:
    """Price services whose vehicles are out for these minutes."""
    costs = scenario.settings.costs
    hours = minutes / 60
    a_vehicle = services.vehicle_cost + costs.vehicle_hour * hours
    return np.asarray(services.vehicles * a_vehicle + costs.vehicle_km * km)


def change_costs(scenario: Scenario, line: Ints, services: Plan) -> Floats:
    """Charge `costs.change` to each service that has another headway or vehicle type than its line
    has today. A line with no headway today is never charged."""
    settings, lines = scenario.settings, scenario.network.lines
    if not settings.costs.change:
        return np.zeros(len(line))
    types = {kind.name: i for i, kind in enumerate(settings.vehicle_types)}
    given_type = np.array([types.get(each.vehicle_type, NO_TYPE) for each in lines])[line]
    retyped = (given_type != NO_TYPE) & (given_type != services.vehicle_type) & services.running
    todays = [each.headway_min or np.nan for each in scenario.baseline.network.lines]
    todays_min = np.array(todays + [NOT_RUN] * (len(lines) - len(todays)))[line]
    tolerance = SAME_HEADWAY if scenario.published else 1e-6
    retimed = ~np.isclose(todays_min, services.headway_min, rtol=tolerance)
    return np.where(~np.isnan(todays_min) & (retyped | retimed), settings.costs.change, 0.0)
