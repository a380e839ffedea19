"""The textbook method for program L2, on Fleetline's own strategy pass."""

import numpy as np
from scipy.optimize import brentq

from fleetline.passengers.strategies.graph import build_graph
from fleetline.passengers.strategies.router import Router, cut_into_batches, locality_rank
from fleetline.passengers.strategies.strategies import Supply
from fleetline.passengers.strategies.thread_pool import ThreadPool


def frank_wolfe(scenario, target_gap, most_passes):
    """For `bpr` and the first slice: the passes, the gap and the perceived minutes."""
    network, settings, plan = scenario.network, scenario.settings.assignment, scenario.given_plan
    graph, segments = build_graph(network), network.segments
    batches = cut_into_batches(scenario.demand.slices[0].trips, graph, locality_rank(network))
    router = Router(graph, batches, 1, ThreadPool(graph, 0))
    room = scenario.departures.vehicles(plan, None) * plan.capacity[segments.line]

    def prices(state):
        """A state is the segments' flows, then the minutes spent off board."""
        return np.append(
            segments.minutes * (1 + settings.alpha * (state[:-1] / room) ** settings.beta), 1
        )

    def respond(state):
        terms = float(settings.wait_factor), float(settings.boarding_penalty_min)
        supply = Supply(scenario.departures.vehicles(plan, None) / 60, prices(state)[:-1], *terms)
        flows, off_board = router.flows(supply, router.new_choices(), find=True)
        return np.append(flows.sum(axis=0), off_board.sum())

    def slope(step, state, pull):
        return prices(state + step * pull) @ pull

    state = respond(np.zeros(len(segments) + 1))
    for passes in range(2, most_passes + 1):
        pull = respond(state) - state
        gap = -slope(0, state, pull) / (prices(state) @ state)
        if gap <= target_gap or passes == most_passes:
            break
        state += pull * (1 if slope(1, state, pull) < 0 else brentq(slope, 0, 1, (state, pull)))
    return passes, gap, prices(state) @ state
