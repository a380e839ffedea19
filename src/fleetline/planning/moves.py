"""Choices near a given one, the most promising first."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from fleetline.frequencies.options import Options
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.planning.estimates import relief
from fleetline.planning.judge import Judge, Trial, rounding

_MOST_COMBINATIONS = 50_000


def moved(options: Options, choice: Ints, rows: Ints) -> Ints:
    """`choice` with the lines of `rows` switched to them."""
    new = choice.copy()
    new[options.line[rows]] = rows
    return new


def steps(options: Options, choice: Ints, stride: float, reach: int = 1) -> Ints:
    """Options that change one line by `stride` of its service, or by 1 to `reach` options.

    Each other vehicle type is offered at the same vehicles, and at the same room.
    """
    services, rows = options.services, []
    for line, now in enumerate(choice):
        own = options.of(line)
        if not services.running[now]:
            continue  # Which lines run is settled elsewhere.
        near = np.abs(services.vehicles[own] - services.vehicles[now]) <= reach
        rows += [row for row in own[options.is_todays[own] & near] if row != now and not stride]
        own = own[~options.is_todays[own]]
        for kind in np.unique(services.vehicle_type[own[services.running[own]]]):
            ladder = own[(services.vehicle_type[own] == kind) & services.running[own]]
            ladder = ladder[np.argsort(-services.headway_min[ladder], kind="stable")]
            frequency = np.log(services.headway_min[now] / services.headway_min[ladder])
            at = int(np.abs(frequency).argmin())
            if options.is_todays[now]:
                at = int(np.abs(services.vehicles[ladder] - services.vehicles[now]).argmin())
            rungs = {at + step for step in range(-reach, reach + 1)}
            if stride:
                up, down = (
                    int(np.abs(frequency - s * math.log1p(stride)).argmin()) for s in (1, -1)
                )
                rungs = {at, max(up, at + 1), min(down, at - 1)}
            room = frequency + np.log(services.limit[ladder] / services.limit[now])
            rungs.add(int(np.abs(room).argmin()))
            rows += [ladder[r] for r in sorted(rungs) if 0 <= r < len(ladder) and ladder[r] != now]
    return np.array(rows, np.int64)


def promising_first(trial: Trial, rows: Ints) -> Ints:
    """Steps up and down in turn, each by its estimate and by the refusals near its line."""
    options, line = trial.options, trial.options.line[rows]
    vehicles = options.services.vehicles[trial.choice[line]]
    extra = options.services.vehicles[rows] - vehicles
    rank = _rank_by_side(trial.estimates[rows] / np.maximum(np.abs(extra), 1), extra > 0)
    if (nearby := relief(trial.outcome)[line] / vehicles).any():
        rank = np.minimum(rank, _rank_by_side(-nearby, extra > 0))
    return rows[np.argsort(rank, kind="stable")]


def _rank_by_side(keys: Floats, takes_vehicles: Bools) -> Ints:
    """Takers and givers of vehicles are ranked apart, since a full fleet needs both."""
    rank = np.empty(len(keys), np.int64)
    for side in (takes_vehicles, ~takes_vehicles):
        rank[side] = np.argsort(np.argsort(keys[side], kind="stable"))
    return rank


def reallocations(judge: Judge, choice: Ints, changes: Floats) -> Iterator[Ints]:
    """The best choice if `changes` in cost added up over the lines, then ever more timid ones."""
    options = judge.options
    headways = options.spacing_min
    distance = np.log(headways / headways[choice][options.line]) ** 2 + 1e-3
    distance *= np.maximum(options.services.vehicles[choice], 1)[options.line]
    distance[choice] = toll = 0.0
    while (new := judge.allocate(changes + toll * distance)) is not None:
        gain = -float(changes[new].sum())
        # On a feed the allocation is not exact, and may offer one that the toll has ruled out.
        if gain <= max(
            rounding(judge.best.cost if judge.best else 0.0), toll * distance[new].sum()
        ):
            return
        yield new
        toll = 1.001 * gain / distance[new].sum()  # Just enough to rule this one out.


def combinations(
    judge: Judge, choice: Ints, rows: Ints, changes: Floats, size: int
) -> Iterator[Ints]:
    """Feasible choices that take `size` of `rows` on different lines, by their summed changes."""
    options, constraints = judge.options, judge.limits.estimates
    extra = constraints.usage[:, rows] - constraints.usage[:, choice[options.line[rows]]]
    rank = _rank_by_side(changes[rows], extra[0] > 0)
    count = len(rows)
    while math.comb(count, size) > _MOST_COMBINATIONS:
        count -= 1
    shortlist = np.sort(np.argsort(rank, kind="stable")[:count])
    sets = np.array(list(itertools.combinations(shortlist, size)), np.int64).reshape(-1, size)
    sets = sets[(np.diff(options.line[rows[sets]], axis=1) != 0).all(axis=1)]
    used = constraints.used(choice) + extra.T[sets].sum(axis=1)
    sets = rows[sets[~constraints.broken(used).any(axis=1)]]
    for i in np.argsort(changes[sets].sum(axis=1), kind="stable"):
        yield moved(options, choice, sets[i])
