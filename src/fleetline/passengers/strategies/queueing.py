"""Equilibrium where full vehicles lengthen waits (Cepeda, Cominetti and Florian, 2006).

No program has this equilibrium as its optimum, so the flows are averaged toward the best
response. Steps of 2 / n forget the first, wild responses much sooner than the usual 1 / n.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fleetline.model.arrays import Floats, sum_by
from fleetline.model.flows import Legs
from fleetline.model.network import Segments
from fleetline.passengers.jit.compiled import compiled
from fleetline.passengers.jit.lanes import WIDTH, every, get, total, where
from fleetline.passengers.strategies import tuning
from fleetline.passengers.strategies.captives import Captives
from fleetline.passengers.strategies.graph import Graph, leg_ends
from fleetline.passengers.strategies.router import Router, Tally
from fleetline.passengers.strategies.strategies import Supply


@dataclass(frozen=True, eq=False)
class AveragedFlows:
    """An average of best responses. It is feasible on any plan, so it is also a warm start."""

    legs: Floats  # [cohort, leg number]
    boardings: Floats  # [batch, departure, lane]
    boarding: Floats  # by segment
    flow: Floats
    spared_minutes: float  # of dwell, by those who alight
    walk_minutes: float
    riders: float

    def toward(self, other: "AveragedFlows", step: float) -> "AveragedFlows":
        """Move every quantity the share `step` of the way to that of `other`."""
        return AveragedFlows(
            *(value + step * (vars(other)[name] - value) for name, value in vars(self).items())
        )


def equilibrate_queues(
    router: Router,
    captives: Captives,
    segments: Segments,
    supply: Supply,
    room: Floats,
    beta: float,
    start: AveragedFlows | None,
    should_stop: Callable[[float], bool],
) -> tuple[AveragedFlows, Tally, Supply]:
    """Average best responses until `should_stop`, which is told each gap, says so.

    Return the average, its tally, and the supply with the effective frequencies.
    """
    average = start or _best_response(router, segments, supply)[0]
    count = tuning.WARM_START_WEIGHT if start else tuning.COLD_START_WEIGHT
    while True:
        boarding = average.boarding + captives.boarding
        flow = average.flow + captives.flow
        effective = supply._replace(
            frequency=_effective_frequency(supply.frequency, boarding, flow, room, beta)
        )
        response, least_waited = _best_response(router, segments, effective)
        waited = _headways_waited(router.graph, effective.frequency, average.boardings)
        spent = _perceived_minutes(average, effective, float(waited.sum()))
        best = _perceived_minutes(response, effective, least_waited)
        if should_stop(max(1 - best / spent, 0.0) if spent else 0.0):
            break
        count += 1
        average = average.toward(response, 2 / count)
    ridden = np.flatnonzero(average.legs.any(axis=0))
    by_pattern = sum_by(segments.pattern, waited, len(segments.loop))
    legs = average.legs[:, ridden]
    return average, Tally(ridden, legs, by_pattern, average.walk_minutes, average.riders), effective


def frequency_when_full(frequency: Floats) -> Floats:
    """Return the effective frequency of each segment when it has no room at all."""
    return np.minimum(frequency * tuning.FREQUENT_HEADWAY_MIN, 1.0) / tuning.FULL_HEADWAY_MIN


def _effective_frequency(
    frequency: Floats, boarding: Floats, flow: Floats, room: Floats, beta: float
) -> Floats:
    """Lower each frequency as boarders take up the free room, more sharply for a high `beta`."""
    free = room - flow + boarding
    taken = np.divide(boarding, free, out=np.ones(len(room)), where=free > boarding)
    return np.maximum(frequency * (1 - taken**beta), frequency_when_full(frequency))


def _best_response(
    router: Router, segments: Segments, supply: Supply
) -> tuple[AveragedFlows, float]:
    """Put everyone on their best strategy. Return the flows, and the headways waited in all."""
    boardings = np.zeros((len(router.batches), len(router.graph.segment), WIDTH))
    tally = router.tally(supply, router.best(supply), boardings)
    legs = np.zeros((router.cohorts, router.graph.leg_start[-1]))
    legs[:, tally.legs] = tally.per_hour
    first, last = leg_ends(router.graph, tally.legs)
    boarding = sum_by(first, tally.per_hour.sum(axis=0), len(segments))
    flow = Legs(first, last, tally.per_hour).segment_flows(segments)
    spared = float(tally.per_hour.sum(axis=0) @ segments.dwell_min[last])
    flows = AveragedFlows(legs, boardings, boarding, flow, spared, tally.walk_minutes, tally.riders)
    return flows, float(tally.headways_waited.sum())


def _perceived_minutes(flows: AveragedFlows, supply: Supply, headways_waited: float) -> float:
    moving = (flows.flow * supply.ride_min).sum() + flows.boarding.sum() * supply.penalty_min
    moving -= flows.spared_minutes
    return float(moving + flows.walk_minutes + headways_waited * supply.wait_factor)


def _headways_waited(graph: Graph, frequency: Floats, boardings: Floats) -> Floats:
    """Sum the headways waited, by the segment boarded.

    The wait at a stop is the least that the paper's constraint (37) allows: the largest ratio of a
    departure's boarders to its frequency.
    """
    waited = np.zeros(len(frequency))
    _add_waits(graph, frequency, boardings, waited)
    return waited


@compiled
def _add_waits(graph: Graph, frequency: Floats, boardings: Floats, waited: Floats) -> None:
    for batch in boardings:
        for node in range(len(graph.departures_start) - 1):
            first, last = graph.departures_start[node], graph.departures_start[node + 1]
            leaving = graph.departures[first:last]
            wait = every(0.0)
            passengers = every(1e-300)
            for i in leaving:
                needed = get(batch, i) / frequency[graph.segment[i]]
                wait = where(needed > wait, needed, wait)
                passengers += get(batch, i)
            for i in leaving:
                waited[graph.segment[i]] += total(wait * (get(batch, i) / passengers))
