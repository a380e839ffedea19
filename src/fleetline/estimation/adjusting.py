"""Change trips as little as possible, so that they meet counts.

Least change is least relative entropy. Each count then has a multiplier, and a pair's trips grow
by the exponential of their sum along its strategy, as in Spiess (1990). The multipliers are found
with the strategies held fixed. Passengers then respond, and that is repeated.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from fleetline.assignment.assigner import Assigner, Routes
from fleetline.assignment.paths import Paths
from fleetline.assignment.sums import prices
from fleetline.model.arrays import Floats
from fleetline.model.demand import Demand, Trips
from fleetline.model.flows import Flows
from fleetline.model.observed import Observed
from fleetline.model.plan import stand_in_plan
from fleetline.model.progress import Progress, Step
from fleetline.model.scenario import Scenario

_CLOSE = 0.005  # of each count
_STEPS = 30
_SWING = 0.5  # of the last miss
_SMALL = 0.01  # of the mean count: one below that need not be met so closely


def adjusted(
    scenario: Scenario, counts: Observed, progress: Progress, *, doubt: float, rounds: int
) -> tuple[Demand, Floats]:
    """The demand, and what the model then says at the counts.

    In each round, a count whose multiplier is 1 may stay missed by the share `doubt`.
    """
    plan = scenario.today or stand_in_plan(scenario.network, scenario.settings)
    size = counts.passengers + _SMALL * (counts.passengers.mean() or 1)
    demand, tried, stride, lacked = scenario.demand, [], 1.0, 0 * size
    for done in range(rounds + 1):
        assigner = Assigner(replace(scenario, demand=demand))
        flows, _ = assigner.assign(plan, settle=True)  # as a result will report them
        modelled = counts.modelled(flows, demand.hours)
        missed = np.abs(modelled - counts.passengers) / size
        tried.append((float(missed**2 @ size), demand, modelled))
        off = f"{counts.error(modelled):.1%} off"
        progress(Step("Fitting trips to the counts", off, (done + 1) / (rounds + 1), at_most=True))
        if missed.max() <= _CLOSE or done == rounds:
            break
        lacking = counts.passengers - modelled
        if lacking @ (lacked / size) < -_SWING * lacked @ (lacked / size):
            stride /= 2  # Passengers' response has carried the last step as far past the counts.
        lacked = lacking
        step = _Step(assigner.routes(plan), demand, flows, counts)
        demand = demand.with_trips(step.meeting(stride * lacking, size, doubt))
    return min(tried, key=lambda own: own[0])[1:]


class _Step:
    """Captive riders stay as they are."""

    def __init__(
        self, routes: Routes, demand: Demand, flows: Sequence[Flows], counts: Observed
    ) -> None:
        self._routings, self._counts, self._hours = routes.routings, counts, demand.hours_by_trips
        found = dict(zip((piece.trips for piece in demand.slices), flows, strict=True))
        self._paths = {
            trips: Paths(routing, routing.loaded(found[trips]), trips)
            for trips, routing in routes.routings.items()
        }
        self._captive = {trips: own.rows for trips, own in routes.captives.items()}

    def meeting(self, lacking: Floats, size: Floats, doubt: float) -> dict[Trips, Trips]:
        """The trips that add what is `lacking` at each count."""
        scale = np.sqrt(size)
        wanted = np.maximum(self._totals(0 * size)[1] + lacking, 0)

        def dual(scaled: Floats) -> tuple[float, Floats]:
            trips, counted = self._totals(scaled / scale)
            value = trips - wanted @ (scaled / scale) + doubt * (scaled @ scaled) / 2
            return float(value), (counted - wanted) / scale + doubt * scaled

        options = {"maxiter": _STEPS, "gtol": _CLOSE / 4 * float(scale.min()), "ftol": 1e-9}
        best = minimize(dual, 0 * size, jac=True, method="L-BFGS-B", options=options)  # type: ignore[call-overload]
        return {own: replace(own, per_hour=self._grown(own, best.x / scale)) for own in self._paths}

    def _grown(self, trips: Trips, multipliers: Floats) -> Floats:
        graph = self._routings[trips].graph
        ride, board = self._counts.spread(multipliers, len(graph.pattern))
        sums = self._paths[trips].sums(prices(graph, ride=ride, board=board))
        sums[self._captive[trips]] = 0.0
        grown: Floats = trips.per_hour * np.exp(np.clip(sums, -30, 30))
        return grown

    def _totals(self, multipliers: Floats) -> tuple[float, Floats]:
        """The free trips, and how many of them each count sees."""
        total, counted = 0.0, np.zeros(len(multipliers))
        for trips, hours in self._hours.items():
            per_hour = self._grown(trips, multipliers)
            per_hour[self._captive[trips]] = 0.0
            total += hours * per_hour.sum()
            counted += hours * self._counts.summed(*self._paths[trips].load(per_hour))
        return total, counted
