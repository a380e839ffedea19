"""Slopes of the cost, against the differences that whole assignments give."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.generated import tangle
from fleetline.passengers.strategies import tuning
from fleetline.planning.evaluator import Evaluator

STEP = 1e-4


def differences(evaluate, plan, quantity):
    """By the logarithm of each line's headway."""

    def at(line, sign):
        stretch = np.exp(sign * STEP * (np.arange(len(plan.vehicles)) == line))
        return quantity(evaluate(replace(plan, headway_min=plan.headway_min * stretch))[0])

    return [(at(line, 1) - at(line, -1)) / (2 * STEP) for line in range(len(plan.vehicles))]


@pytest.mark.parametrize("seed", range(3))
def test_uncrowded_the_slopes_of_minutes_and_of_priced_flows_are_exact(seed):
    scenario = tangle(seed).scenario({"assignment.crowding": "none", "assignment.wait_weight": 2})
    evaluate, plan = Evaluator(scenario), scenario.given_plan
    price = np.random.default_rng(seed).uniform(0, 3, len(scenario.network.segments))
    _, end = evaluate(plan)

    def cost(outcome):
        return 0.5 * outcome.flows[0].perceived_minutes + outcome.flows[0].segment @ price

    slopes = evaluate.assigner.gradients(plan, end, 0.5, [price] * len(end.slices))[0]
    assert slopes == pytest.approx(differences(evaluate, plan, cost), rel=1e-5, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_crowded_the_slopes_hold_the_shift_of_the_equilibrium(seed, monkeypatch):
    monkeypatch.setattr(tuning, "TOLL_SHARE", 1e-4)  # The search takes a wider view on purpose.
    settings = {"assignment.crowding": "bpr", "assignment.gap": 1e-13, "fleet.capacity": 8}
    scenario = tangle(seed).scenario(settings | {"fleet.limit": 8})
    evaluate, plan, segments = Evaluator(scenario), scenario.given_plan, scenario.network.segments
    outcome, end = evaluate(plan)
    flows = outcome.flows[0]
    # With the square of the load as its curve, crowding grows as the square of the headway.
    crowding = flows.segment * (flows.perceived_ride_min - segments.minutes)
    with_less_room = 2 * np.bincount(segments.line, crowding)
    nothing = [np.zeros(len(segments))] * len(end.slices)
    slopes = evaluate.assigner.gradients(plan, end, 1.0, nothing)[0] + with_less_room
    wanted = np.array(differences(evaluate, plan, lambda own: own.flows[0].perceived_minutes))
    legs_kept = flows.line_wait_minutes + with_less_room
    error = np.abs(slopes - wanted).sum()
    assert error < 0.002 * np.abs(wanted).sum()
    assert error < 0.1 * np.abs(legs_kept - wanted).sum()
