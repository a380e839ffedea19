"""Expected times and boardings between places, on the best strategies at equilibrium."""

from collections.abc import Iterator

import numpy as np

from fleetline.model.arrays import Floats, Ints, hours_by
from fleetline.model.flows import Flows
from fleetline.model.outcome import Outcome
from fleetline.model.scenario import Scenario
from fleetline.passengers.jit.lanes import WIDTH
from fleetline.passengers.strategies.paths import Routing, routings
from fleetline.passengers.strategies.sums import Prices, prices
from fleetline.passengers.strategies.tuning import SKIM_BATCHES

_COLUMNS_AT_ONCE = SKIM_BATCHES * WIDTH


def skim_columns(outcome: Outcome, places: Ints) -> Iterator[tuple[slice, dict[str, Floats]]]:
    """Yield the skim matrices among `places`, some columns at a time, as means over the slices.

    A pair that has no path in some slice is NaN, and a place to itself is 0.
    """
    scenario, hours = outcome.scenario, outcome.hours
    by_part = routings(scenario, outcome.plan, (flows.part for flows in outcome.flows))
    weights = hours_by(outcome.flows, [length / sum(hours) for length in hours])

    def among_places(destinations: Ints, tables: list[Floats]) -> Floats:
        minutes, *sums = (table[places] for table in tables)
        values = np.where(np.isinf(minutes), np.nan, sums)
        return np.where(places[:, None] == destinations, 0.0, values)

    for first in range(0, len(places), _COLUMNS_AT_ONCE):
        columns = slice(first, min(first + _COLUMNS_AT_ONCE, len(places)))
        skims: dict[str, Floats] = {}
        for slice_flows, weight in weights.items():
            routing = by_part[slice_flows.part]
            skim_prices = _skim_prices(scenario, routing, slice_flows)
            supply = routing.loaded(slice_flows)
            batches = routing.towards(
                places[columns], supply, [*skim_prices.values()], among_places
            )
            for name, values in zip(skim_prices, np.concatenate(batches, axis=2), strict=True):
                skims[name] = skims.get(name, 0.0) + weight * values
        yield columns, skims


def _skim_prices(scenario: Scenario, routing: Routing, flows: Flows) -> dict[str, Prices]:
    """Give, for each skim's name, the prices whose sum along a strategy is that skim."""
    graph = routing.graph
    settings = scenario.settings.assignment
    supply = routing.loaded(flows)
    return {
        "wait_minutes": prices(graph, wait=settings.wait_factor),
        "ride_minutes": prices(graph, ride=scenario.network.segments.minutes, dwell=1),
        "walk_minutes": prices(graph, walk=1 / settings.walk_weight),
        "perceived_minutes": prices(
            graph,
            ride=flows.perceived_ride_min,
            board=supply.penalty_min,
            dwell=1,
            wait=supply.wait_factor,
            walk=1,
        ),
        "boardings": prices(graph, board=1),
    }
