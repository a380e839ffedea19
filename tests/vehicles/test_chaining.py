"""Chained trips, against an integer program that lists every pair of them."""

import itertools

import numpy as np
import pytest
from pyscipopt import Model, quicksum

from fleetline.vehicles.chaining import chain
from fleetline.vehicles.work import WORK

LAYOVER_S, DEADHEAD_S = 240, 600


def random_work(seed, count=26):
    """Within an hour, so that no vehicle has time for its depot."""
    rng, work = np.random.default_rng(seed), np.zeros(count, WORK)
    work["line"], work["origin"], work["destination"] = rng.integers(0, 3, (3, count))
    work["start_s"] = 60 * rng.integers(0, 60, count)
    work["end_s"] = work["start_s"] + 60 * rng.integers(1, 15, count)
    work["layover_s"], work["vehicle_type"] = LAYOVER_S, rng.integers(0, 1 + seed % 2, count)
    return work, np.array([0, 0, seed % 3 == 0])


def fewest(count, can_follow):
    model = Model()
    model.hideOutput()
    pairs = itertools.permutations(range(count), 2)
    links = {pair: model.addVar(vtype="B") for pair in pairs if can_follow(*pair)}
    for trip, end in itertools.product(range(count), (0, 1)):
        model.addCons(quicksum(x for pair, x in links.items() if pair[end] == trip) <= 1)
    model.setObjective(quicksum(links.values()), "maximize")
    model.optimize()
    return count - round(model.getObjVal())


@pytest.mark.parametrize("seed", range(20))
def test_blocks_can_be_run_and_without_deadheads_are_the_fewest(seed):
    (work, group), every = random_work(seed), np.arange(26)

    def can_follow(a, b, deadhead_s=np.inf):
        before, after = work[a], work[b]
        empty_s = 0 if before["destination"] == after["origin"] else deadhead_s
        alike = [(group[trip["line"]], trip["vehicle_type"]) for trip in (before, after)]
        return alike[0] == alike[1] and before["end_s"] + LAYOVER_S + empty_s <= after["start_s"]

    def anywhere(_line, terminus):
        return dict.fromkeys({0, 1, 2} - {terminus}, DEADHEAD_S)

    standing = chain(work, every, every, group, lambda *_: {}).next_trip
    moving = chain(work, every, every, group, anywhere).next_trip
    assert (standing < 0).sum() == fewest(26, can_follow)
    assert fewest(26, lambda a, b: can_follow(a, b, DEADHEAD_S)) <= (moving < 0).sum()
    assert (moving < 0).sum() <= (standing < 0).sum()
    links = [(a, b) for a, b in enumerate(moving) if b >= 0]
    assert all(can_follow(a, b, DEADHEAD_S) for a, b in links)
    assert len({b for _, b in links}) == len(links)
