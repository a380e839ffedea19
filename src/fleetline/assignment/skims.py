"""Expected times and boardings between places, on the best strategies at equilibrium."""

from collections.abc import Iterator

import numpy as np

from fleetline.assignment.paths import Routing, routings
from fleetline.assignment.sums import Prices, prices
from fleetline.jit.lanes import WIDTH
from fleetline.model.arrays import Floats, Ints, hours_by
from fleetline.model.flows import Flows
from fleetline.model.outcome import Outcome
from fleetline.model.scenario import Scenario

_COLUMNS_AT_ONCE = 8 * WIDTH


def skim_columns(outcome: Outcome, places: Ints) -> Iterator[tuple[slice, dict[str, Floats]]]:
    """Matrices among `places`, some destinations at a time: means over the slices.

    A pair that has no path in some slice is NaN, and a place to itself is 0.
    """
    scenario, hours = outcome.scenario, outcome.hours
    by_part = routings(scenario, outcome.plan, (flows.part for flows in outcome.flows))
    weights = hours_by(outcome.flows, [own / sum(hours) for own in hours])

    def among_places(destinations: Ints, tables: list[Floats]) -> Floats:
        minutes, *sums = (table[places] for table in tables)
        values = np.where(np.isinf(minutes), np.nan, sums)
        return np.where(places[:, None] == destinations, 0.0, values)

    for first in range(0, len(places), _COLUMNS_AT_ONCE):
        columns = slice(first, min(first + _COLUMNS_AT_ONCE, len(places)))
        skims: dict[str, Floats] = {}
        for piece, weight in weights.items():
            routing = by_part[piece.part]
            named, supply = _skimmed(scenario, routing, piece), routing.loaded(piece)
            blocks = routing.towards(places[columns], supply, [*named.values()], among_places)
            for name, values in zip(named, np.concatenate(blocks, axis=2), strict=True):
                skims[name] = skims.get(name, 0.0) + weight * values
        yield columns, skims


def _skimmed(scenario: Scenario, routing: Routing, flows: Flows) -> dict[str, Prices]:
    graph, settings, supply = routing.graph, scenario.settings.assignment, routing.loaded(flows)
    return {
        "wait_minutes": prices(graph, wait=settings.wait_factor),
        "ride_minutes": prices(graph, ride=scenario.network.segments.minutes),
        "walk_minutes": prices(graph, walk=1 / settings.walk_weight),
        "perceived_minutes": prices(
            graph,
            ride=flows.perceived_ride_min,
            board=supply.penalty_min,
            wait=supply.wait_factor,
            walk=1,
        ),
        "boardings": prices(graph, board=1),
    }
