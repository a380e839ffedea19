"""Change trips as little as possible, so that they meet counts.

Least change is least relative entropy. Each count then has a multiplier, and a pair's trips grow
by the exponential of their sum along its strategy, as in Spiess (1990). The multipliers are found
with the strategies held fixed. Passengers then respond, and that is repeated.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from fleetline.demand.estimation import tuning
from fleetline.model.arrays import Floats
from fleetline.model.demand import Demand, Trips
from fleetline.model.flows import Flows
from fleetline.model.observed import Observed
from fleetline.model.plan import stand_in_plan
from fleetline.model.progress import Progress, Step
from fleetline.model.scenario import Scenario
from fleetline.passengers.strategies.assigner import Assigner, RouteChoice
from fleetline.passengers.strategies.paths import Paths
from fleetline.passengers.strategies.sums import prices


def adjusted(
    scenario: Scenario, counts: Observed, progress: Progress, *, regularisation: float, rounds: int
) -> tuple[Demand, Floats]:
    """Fit the demand to `counts` in up to `rounds` rounds. Return the best, and its modelled
    counts.

    In each round, a count whose multiplier is 1 may stay missed by the share `regularisation`.
    """
    plan = scenario.given_plan or stand_in_plan(scenario.network, scenario.settings)
    size = counts.passengers + tuning.COUNT_FLOOR_SHARE * (counts.passengers.mean() or 1)
    demand = scenario.demand
    tried = []
    step_size = 1.0
    last_residual = np.zeros(len(size))
    for done in range(rounds + 1):
        assigner = Assigner(replace(scenario, demand=demand))
        flows, _ = assigner.assign(plan, settle=True)  # Results report settled flows too.
        modelled = counts.modelled(flows, demand.hours)
        residual = counts.passengers - modelled
        tried.append((float(residual**2 @ (1 / size)), demand, modelled))
        off = f"{counts.error(modelled):.1%} off"
        progress(Step("Fitting trips to the counts", off, (done + 1) / (rounds + 1)))
        # Some counts cannot be met, so the fit also ends when a round has hardly moved any.
        largest = (float(np.abs(by / size).max()) for by in (residual, residual - last_residual))
        if min(largest) <= tuning.COUNT_TOLERANCE or done == rounds:
            break
        last_share = last_residual / size
        if residual @ last_share < -tuning.OVERSHOOT_SHARE * last_residual @ last_share:
            # Passengers changed routes, and the last step overshot the counts.
            step_size /= 2
        last_residual = residual
        fit = _EntropyFit(assigner.routes(plan), demand, flows, counts)
        demand = demand.with_trips(fit.trips_adding(step_size * residual, size, regularisation))
    return min(tried, key=lambda attempt: attempt[0])[1:]


class _EntropyFit:
    """One round of the adjustment, with strategies held fixed. Captive riders stay as they are."""

    def __init__(
        self, routes: dict[Trips, RouteChoice], demand: Demand, flows: list[Flows], counts: Observed
    ) -> None:
        self._graphs = {trips: choice.routing.graph for trips, choice in routes.items()}
        self._captive = {trips: choice.captives.rows for trips, choice in routes.items()}
        self._counts = counts
        self._hours = demand.hours_by_trips
        flows_of = dict(zip((time_slice.trips for time_slice in demand.slices), flows, strict=True))
        self._paths = {
            trips: Paths(choice.routing, choice.routing.loaded(flows_of[trips]), trips)
            for trips, choice in routes.items()
        }

    def trips_adding(
        self, residual: Floats, size: Floats, regularisation: float
    ) -> dict[Trips, Trips]:
        """Map each table of trips to a new one, so that they add `residual` to the counts."""
        trips, counted = self._trips_and_counts(np.zeros(len(size)))
        wanted = np.maximum(counted + residual, 0)
        floor = regularisation * size
        # The first guess shares each count's ratio among the counts that a mean trip passes.
        counts_a_trip = max(counted.sum() / (trips or 1), 1)
        guess = np.log((wanted + floor) / (counted + floor)) / counts_a_trip
        # This preconditions the dual: near its minimum, the curvature is then about the same along
        # every multiplier.
        scale = np.sqrt(wanted * (counted > 0) + floor)
        latest_miss = np.inf

        def dual(scaled: Floats) -> tuple[float, Floats]:
            nonlocal latest_miss
            multipliers = scaled / scale
            trips, counted = self._trips_and_counts(multipliers)
            allowed = floor * multipliers
            gradient = counted - wanted + allowed
            latest_miss = np.abs(gradient / size).max()
            return float(trips + (allowed / 2 - wanted) @ multipliers), gradient / scale

        def stop_when_met(_scaled: Floats) -> None:
            if latest_miss <= tuning.COUNT_TOLERANCE / 4:
                raise StopIteration

        options = {"maxiter": tuning.MAX_DUAL_ITERATIONS, "gtol": 0, "ftol": 1e-9}
        start = guess * scale
        best = minimize(  # type: ignore[call-overload]
            dual, start, jac=True, method="L-BFGS-B", callback=stop_when_met, options=options
        )
        found = best.x / scale
        return {old: replace(old, per_hour=self._scaled_trips(old, found)) for old in self._paths}

    def _scaled_trips(self, trips: Trips, multipliers: Floats) -> Floats:
        """Scale each row's trips by the exponential of the multipliers along its strategy."""
        graph = self._graphs[trips]
        ride, board = self._counts.spread(multipliers, len(graph.pattern))
        sums = self._paths[trips].sums(prices(graph, ride=ride, board=board))
        sums[self._captive[trips]] = 0.0
        # The exponent is clipped, so that a wild step of the optimiser cannot overflow.
        grown: Floats = trips.per_hour * np.exp(np.clip(sums, -30, 30))
        return grown

    def _trips_and_counts(self, multipliers: Floats) -> tuple[float, Floats]:
        """Total the free trips under these multipliers, and how many of them each count sees."""
        total = 0.0
        counted = np.zeros(len(multipliers))
        for trips, hours in self._hours.items():
            per_hour = self._scaled_trips(trips, multipliers)
            per_hour[self._captive[trips]] = 0.0
            total += hours * per_hour.sum()
            counted += hours * self._counts.summed(*self._paths[trips].load(per_hour))
        return total, counted
