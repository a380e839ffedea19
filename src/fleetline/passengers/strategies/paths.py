"""Find the best strategies under one supply, then sum prices or load other trips along them.

Skims are such sums: the expected times and boardings between places, at equilibrium.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, hours_by, runs_from, starts_of, sum_by
from fleetline.model.demand import Trips
from fleetline.model.departures import divisors
from fleetline.model.flows import Flows
from fleetline.model.outcome import Outcome
from fleetline.model.plan import Plan
from fleetline.model.scenario import Scenario
from fleetline.passengers.jit.lanes import BITS, WIDTH
from fleetline.passengers.strategies import loading
from fleetline.passengers.strategies.crowding import LONGEST_RIDE_MIN
from fleetline.passengers.strategies.graph import build_graph
from fleetline.passengers.strategies.router import cut_into_batches, locality_rank
from fleetline.passengers.strategies.strategies import Supply, choice_count, find_strategies
from fleetline.passengers.strategies.sums import Prices, prices, sum_along
from fleetline.passengers.strategies.thread_pool import ThreadPool
from fleetline.passengers.strategies.tuning import SKIM_BATCHES, SUM_PARTS
from fleetline.passengers.strategies.workspace import Workspace

Summary = TypeVar("Summary")
_SKIM_COLUMNS = SKIM_BATCHES * WIDTH


class Routing:
    """A scenario's graph with only the `is_open` segments boardable, and threads to search it."""

    def __init__(self, scenario: Scenario, is_open: Bools) -> None:
        self._network = scenario.network
        self._settings = scenario.settings.assignment
        self.network = scenario.network.boarded_at(is_open)
        self.graph = build_graph(
            self.network, self._settings.walk_weight, self._settings.boarding_penalty_min
        )
        self.pool = ThreadPool(self.graph, scenario.settings.run.threads)
        self.rank = locality_rank(scenario.network)

    def empty(self, departures: Floats) -> Supply:
        """Return the supply of these departures an hour, with nobody on board."""
        return self._supply(divisors(departures) / 60, self._network.segments.minutes)

    def loaded(self, flows: Flows) -> Supply:
        """Return the supply that passengers find at an equilibrium."""
        return self._supply(flows.frequency, np.minimum(flows.perceived_ride_min, LONGEST_RIDE_MIN))

    def _supply(self, frequency: Floats, ride_min: Floats) -> Supply:
        settings = self._settings
        wait = float(settings.wait_factor * settings.wait_weight)
        return Supply(frequency, ride_min, wait, float(settings.boarding_penalty_min))

    def towards(
        self,
        destinations: Ints,
        supply: Supply,
        priced: Sequence[Prices],
        summarise: Callable[[Ints, list[Floats]], Summary],
    ) -> list[Summary]:
        """Find strategies from every place to `destinations`, and summarise each batch of them.

        `summarise` gets a batch's destinations and tables by `[place, destination]`. The first
        holds perceived minutes, infinite for no path, and the others the sums of each of `priced`.
        """
        graph = self.graph
        places = len(self._network.places)
        found: dict[int, Summary] = {}

        def job(batch: int, _thread: int, work: Workspace) -> None:
            targets = destinations[batch * WIDTH :][:WIDTH]
            choices = np.empty(choice_count(graph), BITS)
            find_strategies(graph, supply, graph.end_node[targets], work, choices)
            tables = [work.waiting[:places, : len(targets)].copy()]
            for price in priced:
                sum_along(graph, supply.frequency, price, choices, work)
                tables.append(work.waiting[:places, : len(targets)].copy())
            found[batch] = summarise(targets, tables)

        self.pool.run(job, -(-len(destinations) // WIDTH))
        return [found[batch] for batch in sorted(found)]


def routings(
    scenario: Scenario, plan: Plan, parts: Iterable[int | None]
) -> dict[int | None, Routing]:
    """Build a routing for each of some parts of the period, shared where the same lines run."""
    shared: dict[bytes, Routing] = {}
    by_part = {}
    for part in dict.fromkeys(parts):
        is_open = scenario.departures.boarded(plan, part) > 0
        if is_open.tobytes() not in shared:
            shared[is_open.tobytes()] = Routing(scenario, is_open)
        by_part[part] = shared[is_open.tobytes()]
    return by_part


class Paths:
    """The best strategies of some trips, held fixed.

    `minutes` holds each row's perceived minutes, which are infinite where it has no path.
    """

    def __init__(self, routing: Routing, supply: Supply, trips: Trips) -> None:
        self._graph, self._pool = routing.graph, routing.pool
        self._frequency = supply.frequency
        self._batches = cut_into_batches(trips, routing.graph, routing.rank)
        self._choices = np.empty((len(self._batches), choice_count(routing.graph)), BITS)
        self._rows = len(trips.origin)
        self._starts = starts_of([len(batch.rows) for batch in self._batches])
        self._position = np.empty(self._rows, np.intp)  # of each row, when laid out batch by batch
        for batch, start in zip(self._batches, self._starts, strict=False):
            self._position[batch.rows] = np.arange(start, start + len(batch.rows))
        self.minutes = self._labels(
            lambda batch, work: find_strategies(
                self._graph, supply, self._batches[batch].destinations, work, self._choices[batch]
            )
        )

    def sums(self, costs: Prices) -> Floats:
        """Return the expected sum of `costs` on the journey of each row of trips."""
        return self._labels(
            lambda batch, work: sum_along(
                self._graph, self._frequency, costs, self._choices[batch], work
            )
        )

    def _labels(self, fill: Callable[[int, Workspace], None]) -> Floats:
        """Let `fill` label the nodes for each batch, and return the label of each row's origin."""
        values = np.empty(self._rows)

        def job(batch: int, _thread: int, work: Workspace) -> None:
            fill(batch, work)
            start, end = self._starts[batch : batch + 2]
            values[start:end] = self._batches[batch].at_origins(work.waiting)

        self._pool.run(job, len(self._batches))
        return values.take(self._position)

    def load(self, per_hour: Floats) -> tuple[Floats, Floats]:
        """Count the riders and the boarders of each segment, if the rows had `per_hour` trips."""
        graph = self._graph
        frequency = self._frequency
        riding = np.zeros((SUM_PARTS, 1, len(frequency)))
        boarding = np.zeros((SUM_PARTS, len(graph.segment)))

        def job(part: int, _thread: int, work: Workspace) -> None:
            by_lane = np.zeros((len(graph.segment), WIDTH))
            for batch, choices in zip(
                self._batches[part::SUM_PARTS], self._choices[part::SUM_PARTS], strict=True
            ):
                trips = per_hour.take(batch.rows)
                loading.load(graph, frequency, choices, batch.origins, batch.lanes, trips, work)
                loading.count_flows(graph, frequency, choices, work, riding[part])
                loading.count_boardings(graph, frequency, choices, work, by_lane)
            boarding[part] = np.einsum("dl->d", by_lane)

        self._pool.run(job, SUM_PARTS)
        return riding.sum(axis=(0, 1)), sum_by(graph.segment, boarding.sum(axis=0), len(frequency))

    def first_boardings(self) -> tuple[Ints, Ints, Floats]:
        """List what is boarded at the origins, as rows, segments and shares of each row's trips."""
        graph = self._graph
        found: list[tuple[Ints, Ints]] = []
        starts = graph.departures_start.astype(np.int64)
        for batch, choices in zip(self._batches, self._choices, strict=True):
            counts = np.diff(starts)[batch.origins]
            row = np.repeat(np.arange(len(counts)), counts)
            at = runs_from(starts[batch.origins], counts)
            taken = (choices[graph.departures[at]] >> batch.lanes[row]) & 1 > 0
            found.append((batch.rows[row[taken]], graph.segment[graph.departures[at[taken]]]))
        rows, segments = map(np.concatenate, zip(*found, strict=True))
        frequency = self._frequency[segments]
        return rows, segments, frequency / sum_by(rows, frequency, self._rows)[rows]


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

    for first in range(0, len(places), _SKIM_COLUMNS):
        columns = slice(first, min(first + _SKIM_COLUMNS, len(places)))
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
