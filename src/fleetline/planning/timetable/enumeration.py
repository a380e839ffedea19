"""On a small study, judge every way to give each line bands, and choose the best of each together.

A few hours hold few trips, so one move is a large part of the budget. Taking moves one at a time
then misses the combinations that just fit.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from fleetline.model.arrays import Floats
from fleetline.model.service import TripEdit
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.budget import HoursBudget
from fleetline.planning.timetable.incumbent import Incumbent
from fleetline.planning.timetable.lines import Edits, PlannedLine, Variant
from fleetline.planning.timetable.supply import Use


def best_combination(
    now: Incumbent, budget: HoursBudget, most_lost: float, check_effort: Callable[[], None]
) -> list[Variant] | None:
    """Return a variant for each line, or None if there are too many or none fit. Their effects are
    taken to add up, which is exact for lines that share no riders and no vehicles."""
    every = ((number, edits) for number, line in enumerate(now.lines) for edits in _ways(line, 0))
    ways = list(islice(every, tuning.MOST_ENUMERATED + 1))
    if not 0 < len(ways) <= tuning.MOST_ENUMERATED:
        return None

    def above_limits(use: Use) -> Floats:
        pull_outs = [now.supply.further_pull_outs(use)]
        return np.concatenate((pull_outs, budget.excess(use.hours), now.supply.excess(use)))

    excess = np.append(above_limits(now.use), [now.lost - most_lost, -now.spare_uneven_gaps])
    found, costs, takes = [], [], []
    for number, edits in ways:
        check_effort()
        if variant := now.lines[number].variant(edits):
            effect = now.effect(number, variant)
            used = above_limits(now.use_with(number, variant)) - excess[:-2]
            uneven = variant.uneven_gaps - now.variants[number].uneven_gaps
            found.append((number, variant))
            costs.append(effect.cost)
            takes.append(np.append(used, [effect.lost, uneven]))
    of_line = np.arange(len(now.lines))[:, None] == [number for number, _ in found]
    # One more variable is the number of further pull-outs.
    allowed = np.zeros((len(excess), 1))
    allowed[0] = -1
    costs.append(budget.pull_out_min)
    rules = [
        LinearConstraint(np.pad(of_line.astype(np.float64), ((0, 0), (0, 1))), 1, 1),
        LinearConstraint(np.hstack((np.transpose(takes), allowed)), ub=-excess),
    ]
    bounds = Bounds(0, np.append(np.ones(len(found)), np.inf))
    whole = np.ones(len(costs), np.int64)
    chosen = milp(costs, integrality=whole, bounds=bounds, constraints=rules).x
    return None if chosen is None else [found[i][1] for i in np.flatnonzero(chosen[:-1] > 0.5)]


def _ways(line: PlannedLine, from_s: int) -> Iterator[Edits]:
    """Yield every series of bands from some time on, with their ends on the half hour."""
    yield ()
    step_s = 60 * min(tuning.EDGE_STEPS_MIN)
    for first_s, last_s in line.free_s:
        on_the_clock = range(first_s + step_s - first_s % step_s, last_s, step_s)
        edges_s = [at_s for at_s in (first_s, *on_the_clock, last_s) if at_s >= from_s]
        for start_s in edges_s:
            for end_s in (at_s for at_s in edges_s if at_s - start_s >= tuning.SHORTEST_EDIT_S):
                for headway_min in line.standards.menu_min(start_s, end_s):
                    band = TripEdit(line.ids, start_s, end_s, headway_min, keep_span=True)
                    yield from ((band, *later) for later in _ways(line, end_s))
