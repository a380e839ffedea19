"""Find the optional lines that cannot go, since some trips have no other path."""

import math

import numpy as np

from fleetline.frequencies.options import Options
from fleetline.model.arrays import Bools
from fleetline.model.outcome import NOBODY
from fleetline.model.scenario import Scenario
from fleetline.passengers.strategies.assigner import Assigner


def lines_needed(scenario: Scenario, options: Options) -> tuple[float, Bools]:
    """Return the trips that have no path however many lines run, and a set of lines that is enough
    for all the rest. The dearest lines are dropped first, so it is small but not proven smallest.
    """
    # An optional line's first option is not to run, and its last one always runs.
    first, last = options.line_start[:-1], options.line_start[1:] - 1
    needed = options.services.running[last]
    compulsory = needed & options.services.running[first]
    optional = np.flatnonzero(needed & ~compulsory)
    if not len(optional):
        return math.inf, needed
    assigner = Assigner(scenario.uncrowded())

    def unreachable(running: Bools) -> float:
        by_slice, _ = assigner.assign(options.plan(np.where(running, last, first)))
        slices = zip(by_slice, scenario.demand.hours, strict=True)
        return sum(flows.unreachable * hours for flows, hours in slices)

    least = unreachable(needed)
    if unreachable(compulsory) <= least + NOBODY:
        return least, compulsory
    fewest_vehicles = options.services.vehicles[first[optional] + 1]
    for line in optional[np.argsort(-fewest_vehicles, kind="stable")]:
        needed[line] = False
        needed[line] = unreachable(needed) > least + NOBODY
    return least, needed
