import itertools

import numpy as np
import pytest

from fleetline.frequencies.allocation import allocate
from fleetline.frequencies.constraints import Constraints
from fleetline.frequencies.options import LineServices
from fleetline.model.plan import LineService, Plan, vehicles_for


@pytest.mark.parametrize("seed", range(30))
def test_allocation_equals_enumeration_where_costs_are_not_convex(seed):
    """Odd seeds have the fleet alone, and even ones two more constraints."""
    rng = np.random.default_rng(seed)
    vehicles = np.concatenate([np.sort(rng.integers(1, 8, 5)) for _ in range(4)])
    services = Plan.of(LineService(n, 1, -1, 1, 1, 0) for n in vehicles)
    options = LineServices(np.arange(0, 21, 5), services)
    usage = np.array([vehicles, *rng.uniform(0, 5, (2, 20))], float)
    limits = np.array([rng.integers(6, 18), *([np.inf] * 2 if seed % 2 else rng.uniform(5, 11, 2))])
    constraints = Constraints(("a", "b", "c"), ("",) * 3, limits, usage)
    costs = rng.integers(0, 3, 20) * 1e5 + 1e-3 * rng.permutation(20)

    every = [np.array(pick) for pick in itertools.product(*(options.of(i) for i in range(4)))]
    feasible = [costs[pick].sum() for pick in every if (usage[:, pick].sum(axis=1) <= limits).all()]
    choice = allocate(options, constraints, costs)
    if feasible:
        assert constraints.allow(choice)
        assert costs[choice].sum() == pytest.approx(min(feasible), abs=1e-6)
    else:
        assert choice is None


@pytest.mark.parametrize(
    ("round_trip", "headway", "expected"), [(210, 21, 10), (86, 15, 6), (4.2, 0.6, 7), (1, 60, 1)]
)
def test_a_headway_needs_its_round_trip_rounded_up(round_trip, headway, expected):
    assert vehicles_for(round_trip, headway) == expected
