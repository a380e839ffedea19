"""Chained trips, against an integer program that lists every pair of them."""

import itertools

import numpy as np
import pytest
from pyscipopt import Model, quicksum

from fleetline.service.vehicles.chaining import chain
from fleetline.service.vehicles.trip_table import TRIP_ROW

LAYOVER_S, DEADHEAD_S = 240, 600


def random_trips(seed, count=26):
    """Return trips and interlining groups. All start within an hour, so none visits the depot."""
    rng, trips = np.random.default_rng(seed), np.zeros(count, TRIP_ROW)
    trips["line"], trips["origin"], trips["destination"] = rng.integers(0, 3, (3, count))
    trips["start_s"] = 60 * rng.integers(0, 60, count)
    trips["end_s"] = trips["start_s"] + 60 * rng.integers(1, 15, count)
    trips["layover_s"], trips["vehicle_type"] = LAYOVER_S, rng.integers(0, 1 + seed % 2, count)
    return trips, np.array([0, 0, seed % 3 == 0])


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
def test_blocks_can_be_run_and_are_the_fewest(seed):
    (trips, group), every = random_trips(seed), np.arange(26)

    def can_follow(a, b, deadhead_s=np.inf):
        before, after = trips[a], trips[b]
        empty_s = 0 if before["destination"] == after["origin"] else deadhead_s
        alike = [(group[trip["line"]], trip["vehicle_type"]) for trip in (before, after)]
        return alike[0] == alike[1] and before["end_s"] + LAYOVER_S + empty_s <= after["start_s"]

    def anywhere(_line, terminus):
        return dict.fromkeys({0, 1, 2} - {terminus}, DEADHEAD_S)

    standing = chain(trips, every, every, group, lambda *_: {}).next_trip
    moving = chain(trips, every, every, group, anywhere).next_trip
    assert (standing < 0).sum() == fewest(26, can_follow)
    assert (moving < 0).sum() == fewest(26, lambda a, b: can_follow(a, b, DEADHEAD_S))
    links = [(a, b) for a, b in enumerate(moving) if b >= 0]
    assert all(can_follow(a, b, DEADHEAD_S) for a, b in links)
    assert len({b for _, b in links}) == len(links)


def test_a_spare_vehicle_goes_to_the_depot_and_does_not_take_turns_with_the_other():
    # Round trips of 25 minutes need two vehicles until 07:15, one until noon, and then two again.
    starts_min = [420, 435, *range(450, 721, 30), 735]
    trips, every = np.zeros(len(starts_min), TRIP_ROW), np.arange(len(starts_min))
    trips["start_s"] = 60 * np.array(starts_min)
    trips["end_s"] = trips["start_s"] + 1_500
    next_trip = chain(trips, every, every, np.zeros(1, int), lambda *_: {}).next_trip
    assert (next_trip < 0).sum() == 3


def test_a_long_day_is_chained_across_the_solvers_windows():
    # A trip leaves each end every minute, and takes 14 minutes with its layover: 28 vehicles.
    trips, every = np.zeros(2_000, TRIP_ROW), np.arange(2_000)
    trips["origin"], trips["destination"], trips["layover_s"] = every % 2, 1 - every % 2, LAYOVER_S
    trips["start_s"] = 60 * (every // 2)
    trips["end_s"] = trips["start_s"] + 600
    assert (chain(trips, every, every, np.zeros(1, int), lambda *_: {}).next_trip < 0).sum() == 28
