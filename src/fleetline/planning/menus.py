"""A period's options, with what each takes beyond today's service."""

from dataclasses import dataclass, replace

import numpy as np

from fleetline.frequencies.options import Options, line_options
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.progress import Progress, Step
from fleetline.model.resources import change_costs
from fleetline.planning.mirrors import Paired
from fleetline.planning.study import Study


@dataclass(frozen=True, eq=False)
class Differences:
    """By option, what its own trips add to the published ones, with all other lines as published.

    Lines share vehicles, so these add up to an estimate only.
    """

    vehicles: Ints  # by [option, pool, minute]
    hours: Floats
    is_published: Bools


@dataclass(frozen=True, eq=False)
class Menu:
    period: int
    paired: Paired  # whose lines the options are for
    options: Options
    differences: Differences | None = None  # on a feed


def menu_of(study: Study, period: int, fleet: float, progress: Progress) -> Menu:
    """On a feed each option is made into trips and blocked. One is left out if its headway would
    not show in those, as on a line whose span is too short for it."""
    paired = Paired(study.periods[period])
    options, scheduler = line_options(paired.scenario, fleet), study.scheduler
    if not (scheduler and study.edges):
        return Menu(period, paired, options)
    scenario, services, count = paired.scenario, options.services, scheduler.count
    vehicles = np.zeros((len(options), *scheduler.published_usage.vehicles.shape), np.int16)
    hours, km, more = np.zeros((3, len(options)))
    is_published, is_offered = np.ones((2, len(options)), np.bool_)
    is_outside = np.ones(count.size, np.bool_)
    is_outside[count.minutes[period]] = False
    for i, line in enumerate(scenario.network.lines):
        progress(Step("Blocking each line's options", line.id, i / len(scenario.network.lines)))
        halves = np.flatnonzero(paired.unit == i)
        for row in options.of(i).tolist():
            own = paired.halves(i, services.take(np.full(len(halves), row)))
            if changes := tuple(scheduler.changes_in(period, halves.tolist(), own)):
                difference, shows_headway = scheduler.difference(changes)
                vehicles[row], hours[row], *_ = count.usage(difference)
                if (widest := study.edges.widest(changes)) != changes:
                    eased = scheduler.vehicles_added(widest)
                    vehicles[row, :, is_outside] = np.minimum(vehicles[row], eased).T[is_outside]
                km[row] = count.km(difference, period)
                more[row] = vehicles[row, 0, count.minutes[period]].mean()
                is_published[row] = False
                is_offered[row] = shows_headway
        is_offered[options.of(i)] |= not is_offered[options.of(i)].any()
    # Only differences between a line's options matter, so its vehicles today may be rough.
    todays = np.maximum.reduceat(services.vehicles * is_published, options.line_start[:-1])
    costs = (todays[options.line] + more) * services.vehicle_cost
    costs += scenario.settings.costs.vehicle_km * km + change_costs(
        scenario, options.line, services
    )
    rows = np.flatnonzero(is_offered)
    differences = Differences(vehicles[rows], hours[rows], is_published[rows])
    return Menu(period, paired, replace(options, costs=costs).only(rows), differences)
