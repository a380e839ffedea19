"""The neighbourhood of the search: choices near a given one, with the most promising first."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from fleetline.frequencies.options import Options
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.planning import tuning
from fleetline.planning.candidates import Candidate, rounding
from fleetline.planning.planner import Planner


def moved(options: Options, choice: Ints, rows: Ints) -> Ints:
    """Return a copy of a choice in which some lines are switched to the options in `rows`."""
    new = choice.copy()
    new[options.line[rows]] = rows
    return new


def steps(options: Options, choice: Ints, stride: float, reach: int = 1) -> Ints:
    """List the options that change one line's frequency by the share `stride`, up or down. With a
    stride of 0, they are those within `reach` options of the line's present one."""
    services = options.services
    rows: list[int] = []
    for line, now in enumerate(choice.tolist()):
        if not services.running[now]:
            continue  # Which lines run is settled elsewhere.
        offered = options.of(line)
        is_extra = options.is_extra[offered]
        if not stride:
            is_near = np.abs(services.vehicles[offered] - services.vehicles[now]) <= reach
            rows += [row for row in offered[is_extra & is_near] if row != now]
        usual = offered[~is_extra & services.running[offered]]
        for vehicle_type in np.unique(services.vehicle_type[usual]):
            of_type = usual[services.vehicle_type[usual] == vehicle_type]
            rows += _steps_among(options, of_type, now, stride, reach)
    return np.array(rows, np.int64)


def _steps_among(options: Options, rows: Ints, now: int, stride: float, reach: int) -> list[int]:
    """Pick the steps from option `now` among a line's options of one vehicle type. They include the
    nearest in frequency and the nearest in room, which matter where the type is another."""
    services = options.services
    rows = rows[np.argsort(-services.headway_min[rows], kind="stable")]
    log_frequency = np.log(services.headway_min[now] / services.headway_min[rows])
    if options.is_extra[now]:
        at = _nearest(services.vehicles[rows], services.vehicles[now])
    else:
        at = _nearest(log_frequency, 0.0)
    if stride:
        up = _nearest(log_frequency, math.log1p(stride))
        down = _nearest(log_frequency, -math.log1p(stride))
        places = {at, max(up, at + 1), min(down, at - 1)}
    else:
        places = set(range(at - reach, at + reach + 1))
    log_room = log_frequency + np.log(services.limit[rows] / services.limit[now])
    places.add(_nearest(log_room, 0.0))
    return [rows[i] for i in sorted(places) if 0 <= i < len(rows) and rows[i] != now]


def _nearest(values: Floats | Ints, target: float) -> int:
    return int(np.abs(values - target).argmin())


def promising_first(candidate: Candidate, rows: Ints) -> Ints:
    """Order some steps so that those up and those down take turns. Each ranks by its estimated gain
    for each vehicle, or by the refusals near its line if that ranks it higher."""
    options = candidate.options
    line = options.line[rows]
    vehicles = options.services.vehicles[candidate.choice[line]]
    extra = options.services.vehicles[rows] - vehicles
    rank = _rank_by_side(candidate.estimates[rows] / np.maximum(np.abs(extra), 1), extra > 0)
    nearby = candidate.evaluation.refusals_nearby()[line] / vehicles
    if nearby.any():
        rank = np.minimum(rank, _rank_by_side(-nearby, extra > 0))
    return rows[np.argsort(rank, kind="stable")]


def _rank_by_side(keys: Floats, takes_vehicles: Bools) -> Ints:
    """Rank the steps that take vehicles apart from those that give, as a full fleet needs both."""
    rank = np.empty(len(keys), np.int64)
    for side in (takes_vehicles, ~takes_vehicles):
        rank[side] = np.argsort(np.argsort(keys[side], kind="stable"))
    return rank


def reallocations(planner: Planner, choice: Ints, changes: Floats) -> Iterator[Ints]:
    """Yield the choice that would be best if the `changes` in cost added up over the lines. Then
    yield ever smaller moves, by a rising penalty on the distance from `choice`."""
    options = planner.options
    headways = options.spacing_min
    distance = np.log(headways / headways[choice][options.line]) ** 2 + 1e-3
    distance *= np.maximum(options.services.vehicles[choice], 1)[options.line]
    distance[choice] = 0.0
    penalty = 0.0
    while (new := planner.allocate(changes + penalty * distance)) is not None:
        gain = -float(changes[new].sum())
        # On a feed the allocation is not exact, and may offer one that the penalty has ruled out.
        if gain <= max(rounding(planner.best.cost), penalty * distance[new].sum()):
            return
        yield new
        penalty = 1.001 * gain / distance[new].sum()  # This is just enough to rule it out.


def combinations(
    planner: Planner, choice: Ints, rows: Ints, changes: Floats, size: int
) -> Iterator[Ints]:
    """Yield the feasible choices that take `size` of the steps in `rows`, each on another line, in
    the order of their summed `changes` in cost."""
    options, constraints = planner.options, planner.limits.estimates
    extra = constraints.usage[:, rows] - constraints.usage[:, choice[options.line[rows]]]
    rank = _rank_by_side(changes[rows], extra[0] > 0)
    count = len(rows)
    while math.comb(count, size) > tuning.MOST_COMBINATIONS:
        count -= 1
    shortlist = np.sort(np.argsort(rank, kind="stable")[:count])
    sets = np.array(list(itertools.combinations(shortlist, size)), np.int64).reshape(-1, size)
    sets = sets[(np.diff(options.line[rows[sets]], axis=1) != 0).all(axis=1)]
    used = constraints.used(choice) + extra.T[sets].sum(axis=1)
    sets = rows[sets[~constraints.broken(used).any(axis=1)]]
    for i in np.argsort(changes[sets].sum(axis=1), kind="stable"):
        yield moved(options, choice, sets[i])
