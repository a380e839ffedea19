"""Equilibrium where full vehicles lengthen waits (Cepeda, Cominetti and Florian, 2006).

No program has this equilibrium as its optimum, so the flows are averaged toward the best
response. Steps of 2 / n forget the first, wild responses much sooner than the usual 1 / n.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fleetline.assignment.captives import Captives
from fleetline.assignment.graph import Graph, leg_ends
from fleetline.assignment.router import Router, Tally
from fleetline.assignment.strategies import Supply
from fleetline.jit.compiled import compiled
from fleetline.jit.lanes import WIDTH, every, get, total, where
from fleetline.model.arrays import Floats, sum_by
from fleetline.model.flows import Legs
from fleetline.model.network import Segments

# A full pattern still comes this often, so that waits stay finite when nothing has room.
_LONGEST_HEADWAY_MIN = 999.0
# One that runs less often than this is cut by the same factor, or it would never seem full.
_FREQUENT_MIN = 10.0

_WARM_COUNT = 10  # A warm start is trusted as much as this many responses.


@dataclass(frozen=True, eq=False)
class Queues:
    """Averaged flows. They are feasible on any plan, so they also start the next one."""

    legs: Floats  # [cohort, leg number]
    boardings: Floats  # [block, departure, lane]
    boarding: Floats  # by segment
    flow: Floats
    walk_minutes: float
    riders: float

    def toward(self, other: "Queues", step: float) -> "Queues":
        return Queues(
            *(mine + step * (vars(other)[name] - mine) for name, mine in vars(self).items())
        )


def settle_queues(
    router: Router,
    captives: Captives,
    segments: Segments,
    supply: Supply,
    room: Floats,
    beta: float,
    start: Queues | None,
    enough: Callable[[float], bool],
) -> tuple[Queues, Tally, Supply]:
    """Average until `enough` says to stop. Also returns the supply that passengers then find."""
    present = start or _respond(router, segments, supply)[0]
    count = _WARM_COUNT if start else 3
    while True:
        boarding, flow = present.boarding + captives.boarding, present.flow + captives.flow
        found = supply._replace(frequency=_effective(supply.frequency, boarding, flow, room, beta))
        response, least_waited = _respond(router, segments, found)
        waited = _headways_waited(router.graph, found.frequency, present.boardings)
        spent = _minutes(present, found, float(waited.sum()))
        best = _minutes(response, found, least_waited)
        if enough(max(1 - best / spent, 0.0) if spent else 0.0):
            break
        count += 1
        present = present.toward(response, 2 / count)
    ridden = np.flatnonzero(present.legs.any(axis=0))
    by_pattern = sum_by(segments.pattern, waited, len(segments.loop))
    legs = present.legs[:, ridden]
    return present, Tally(ridden, legs, by_pattern, present.walk_minutes, present.riders), found


def when_full(frequency: Floats) -> Floats:
    """What is left of each frequency where there is no room at all."""
    return np.minimum(frequency * _FREQUENT_MIN, 1.0) / _LONGEST_HEADWAY_MIN


def _effective(
    frequency: Floats, boarding: Floats, flow: Floats, room: Floats, beta: float
) -> Floats:
    free = room - flow + boarding
    taken = np.divide(boarding, free, out=np.ones(len(room)), where=free > boarding)
    return np.maximum(frequency * (1 - taken**beta), when_full(frequency))


def _respond(router: Router, segments: Segments, supply: Supply) -> tuple[Queues, float]:
    """Everyone on their best strategy, and the headways that they wait."""
    boardings = np.zeros((len(router.blocks), len(router.graph.segment), WIDTH))
    tally = router.tally(supply, router.best(supply), boardings)
    legs = np.zeros((router.cohorts, router.graph.leg_start[-1]))
    legs[:, tally.legs] = tally.per_hour
    first, last = leg_ends(router.graph, tally.legs)
    boarding = sum_by(first, tally.per_hour.sum(axis=0), len(segments))
    flow = Legs(first, last, tally.per_hour).segment_flows(segments)
    queues = Queues(legs, boardings, boarding, flow, tally.walk_minutes, tally.riders)
    return queues, float(tally.headways_waited.sum())


def _minutes(queues: Queues, supply: Supply, headways_waited: float) -> float:
    moving = (queues.flow * supply.ride_min).sum() + queues.boarding.sum() * supply.penalty_min
    return float(moving + queues.walk_minutes + headways_waited * supply.wait_factor)


def _headways_waited(graph: Graph, frequency: Floats, boardings: Floats) -> Floats:
    """By the segment boarded. The wait at a stop is the least that constraint (37) allows."""
    waited = np.zeros(len(frequency))
    _add_waits(graph, frequency, boardings, waited)
    return waited


@compiled
def _add_waits(graph: Graph, frequency: Floats, boardings: Floats, waited: Floats) -> None:
    for block in boardings:
        for node in range(len(graph.departures_start) - 1):
            first, last = graph.departures_start[node], graph.departures_start[node + 1]
            leaving = graph.departures[first:last]
            wait, passengers = every(0.0), every(1e-300)
            for i in leaving:
                needed = get(block, i) / frequency[graph.segment[i]]
                wait = where(needed > wait, needed, wait)
                passengers += get(block, i)
            for i in leaving:
                waited[graph.segment[i]] += total(wait * (get(block, i) / passengers))
