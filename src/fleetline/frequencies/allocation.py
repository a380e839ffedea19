"""Choose one option for each line, at the least total cost within the constraints. Exact."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fleetline.errors import InfeasibleError
from fleetline.frequencies.constraints import SLACK, Constraints
from fleetline.frequencies.options import LineServices
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.text import amount, listed

# Dynamic programming keeps a table of lines by spare vehicles, which must fit in memory.
_LARGEST_TABLE = 10**8


def allocate(
    options: LineServices, constraints: Constraints, costs: Floats, gap: float = 0.0
) -> Ints | None:
    """The cheapest feasible choice, or None. An infinite cost rules an option out.

    What the constraints add to the cost may be missed by the share `gap`.
    """
    unconstrained = options.cheapest(costs)
    if np.isinf(costs[unconstrained]).any():
        return None
    if constraints.allow(unconstrained):
        return unconstrained
    usable = constraints.usage * np.isfinite(costs)
    most = np.maximum.reduceat(usable, options.line_start[:-1], axis=1).sum(axis=1)
    binding = np.flatnonzero(constraints.broken(most))
    usage, limits = constraints.usage[binding], constraints.limits[binding]
    rows = [_undominated(options.of(line), costs, usage) for line in range(len(unconstrained))]
    is_one_fleet = len(binding) == 1 and constraints.units[binding[0]] == "vehicles"
    if is_one_fleet and len(unconstrained) * limits[0] < _LARGEST_TABLE:
        return _knapsack(rows, costs, usage[0].astype(np.int64), int(limits[0]))
    return _integer_program(rows, costs - costs[unconstrained][options.line], usage, limits, gap)


def minimum_service(options: LineServices, constraints: Constraints, needed: Bools) -> Ints:
    """The feasible choice with the fewest vehicles that runs the `needed` lines. If there is none,
    the error says why."""
    ruled_out = np.where(needed[options.line] & ~options.services.running, np.inf, 0.0)
    vehicles = options.services.vehicles.astype(np.float64) + ruled_out
    if (choice := allocate(options, constraints, vehicles)) is not None:
        return choice
    least = np.minimum.reduceat(constraints.usage + ruled_out, options.line_start[:-1], axis=1)
    needs = least.sum(axis=1)
    if short := [
        f"{constraints.names[i]} allows {amount(constraints.limits[i])} {constraints.units[i]}, "
        f"but minimum service needs {amount(needs[i])}"
        for i in np.flatnonzero(constraints.broken(needs))
    ]:
        raise InfeasibleError(
            f"No plan is feasible: the {'; the '.join(short)}. Raise that or max_headway_min."
        )
    limits = constraints.limits.copy()
    for i, limit in enumerate(constraints.limits):  # Keep only those that the conflict needs.
        limits[i] = np.inf
        if allocate(options, replace(constraints, limits=limits), vehicles) is not None:
            limits[i] = limit
    names = [
        f"{constraints.names[i]} ({amount(limits[i])})" for i in np.flatnonzero(limits < np.inf)
    ]
    raise InfeasibleError(
        f"No plan is feasible: {listed(names)} cannot all be met. Minimum service needs "
        f"{amount(needs[0])} vehicles. Raise one of them."
    )


def _undominated(rows: Ints, costs: Floats, usage: Floats) -> Ints:
    """Return a line's options, less those for which a cheaper one uses no more of any
    constraint."""
    rows = rows[np.argsort(costs[rows], kind="stable")]
    rows = rows[np.isfinite(costs[rows])]
    if len(usage) == 1:  # The usual case, and many times quicker.
        least = np.minimum.accumulate(usage[0, rows])
        return rows[np.diff(least, prepend=np.inf) < 0][::-1]
    kept = []
    while len(rows):
        kept.append(rows[0])
        rows = rows[(usage[:, rows] < usage[:, rows[:1]]).any(axis=0)]
    return np.array(kept[::-1])


def _knapsack(rows: list[Ints], costs: Floats, vehicles: Ints, fleet: int) -> Ints | None:
    """Solve the allocation by dynamic programming. That needs the fleet to be the only constraint
    that binds, and is then many times quicker than HiGHS."""
    extras = [vehicles[options] - vehicles[options].min() for options in rows]
    spare = fleet - sum(int(vehicles[options].min()) for options in rows)
    if spare < 0:
        return None
    best = np.zeros(spare + 1)  # the least cost so far, with at most this many spare vehicles
    picks = np.zeros((len(rows), spare + 1), np.int32)
    for line, (options, extra) in enumerate(zip(rows, extras, strict=True)):
        padded = np.concatenate((np.full(extra.max(), np.inf), best))
        offers = sliding_window_view(padded, spare + 1)[extra.max() - extra] + costs[options, None]
        picks[line], best = offers.argmin(axis=0), offers.min(axis=0)
    choice = np.empty(len(rows), np.int64)
    for line in reversed(range(len(rows))):
        pick = picks[line, spare]
        choice[line], spare = rows[line][pick], spare - extras[line][pick]
    return choice


def _integer_program(
    rows: list[Ints], costs: Floats, usage: Floats, limits: Floats, gap: float
) -> Ints | None:
    """Solve the allocation with HiGHS, with a binary variable for each of the lines' `rows`."""
    import highspy
    from scipy import sparse

    from fleetline.frequencies.highs import new_program

    columns = np.concatenate(rows)
    lines = len(rows)
    line = np.repeat(np.arange(lines), [len(options) for options in rows])
    one_each = sparse.coo_array((np.ones(len(line)), (line, np.arange(len(line)))))
    program = new_program(
        cost=costs[columns],
        upper=np.ones(len(columns)),
        matrix=sparse.csc_array(sparse.vstack((one_each, sparse.coo_array(usage[:, columns])))),
        row_lower=np.concatenate((np.ones(lines), np.full(len(limits), -np.inf))),
        row_upper=np.concatenate((np.ones(lines), limits)),
        integer=True,
    )
    program.setOptionValue("mip_feasibility_tolerance", SLACK)
    program.setOptionValue("mip_rel_gap", gap)
    program.run()
    if program.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    if program.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise ArithmeticError(f"HiGHS ended an allocation with {program.getModelStatus()}")
    return columns[np.array(program.getSolution().col_value) > 0.5]
