"""A period's options, with the vehicles and hours that each takes beyond today's service."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fleetline.errors import InfeasibleError
from fleetline.frequencies.headways import line_options
from fleetline.frequencies.options import Options
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.progress import Progress, Step
from fleetline.model.resources import change_costs
from fleetline.model.schedule import Retimings
from fleetline.model.two_way import two_way_lines
from fleetline.planning.joint_plan import JointPlan


@dataclass(frozen=True, eq=False)
class Differences:
    """What each option's trips add to the published ones, with all other lines as published.

    Lines share vehicles, so the sum over several options is only an estimate.
    """

    vehicles: Ints  # by [option, pool, minute]
    hours: Floats
    is_published: Bools  # whether the option is today's trips, untouched


class Menu(NamedTuple):
    period: int
    options: Options
    differences: Differences | None = None  # on a feed


def menu_of(joint: JointPlan, period: int, fleet: float, progress: Progress) -> Menu:
    """List a period's options. On a feed, each is made into trips and blocked, and one whose trips
    would not show its headway is left out, as on a line whose span is too short for it."""
    scenario, scheduler = joint.periods[period], joint.scheduler
    options = line_options(scenario, fleet)
    if not scheduler:
        return Menu(period, options)
    count = scheduler.counter
    vehicles = np.zeros((len(options), *scheduler.published_usage.vehicles.shape), np.int16)
    hours, km = np.zeros((2, len(options)))
    is_published, is_offered = np.ones((2, len(options)), np.bool_)
    for i, line in enumerate(two_way_lines(scenario.network)):
        progress(Step("Blocking each line's options", line.name, i / options.line_count))
        for option in options.of(i).tolist():
            numbers, services = options.parts_of(option)
            if retimings := tuple(scheduler.retimings_in(period, numbers.tolist(), services)):
                difference, is_offered[option] = scheduler.difference(retimings)
                usage = count.usage(difference)
                vehicles[option] = _with_best_margins(joint, period, retimings, usage.vehicles)
                hours[option] = usage.hours
                km[option] = count.km(difference, period)
                is_published[option] = False
        if not is_offered[options.of(i)].any():
            raise InfeasibleError(
                f"No plan is feasible: line {line.name} may not keep today's headway, and its span "
                "is too short for any other that it may have. Widen its bounds on the headway."
            )
    # Only differences between a line's options matter, so its vehicles today may be rough.
    services, parts = options.services, options.parts
    todays = np.maximum.reduceat(services.vehicles * is_published, options.line_start[:-1])
    added = vehicles[:, 0, count.minutes[period]].mean(axis=1)
    costs = (todays[options.line] + added) * services.vehicle_cost
    changing = options.summed(change_costs(scenario, parts.line, parts.services))
    costs += scenario.settings.costs.vehicle_km * km + changing
    costs += scenario.settings.costs.vehicle_hour * hours
    differences = Differences(vehicles[is_offered], hours[is_offered], is_published[is_offered])
    return Menu(period, replace(options, costs=costs).only(is_offered), differences)


def _with_best_margins(joint: JointPlan, period: int, retimings: Retimings, added: Ints) -> Ints:
    """Lower the vehicles that an option adds outside its period to what it would add there if its
    new headway held for the widest margins, since the timetable may use those."""
    assert joint.scheduler
    assert joint.transitions
    widest = joint.transitions.with_widest_margins(retimings)
    if widest == retimings:
        return added
    least: Ints = np.minimum(added, joint.scheduler.vehicles_added(widest))
    within = joint.scheduler.counter.minutes[period]
    least[:, within] = added[:, within]
    return least
