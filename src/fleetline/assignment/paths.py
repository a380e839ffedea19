"""The best strategies under one supply, held fixed: to add prices up along, and to load again."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from fleetline.assignment import loading
from fleetline.assignment.blocks import cut_into_blocks, neighbourly_rank
from fleetline.assignment.crowding import LONGEST_RIDE_MIN
from fleetline.assignment.graph import build_graph
from fleetline.assignment.router import PARTS
from fleetline.assignment.strategies import Supply, choice_count, find_strategies
from fleetline.assignment.sums import Prices, sum_along
from fleetline.assignment.thread_pool import ThreadPool
from fleetline.assignment.workspace import Workspace
from fleetline.jit.lanes import BITS, WIDTH
from fleetline.model.arrays import Bools, Floats, Ints, runs_from, sum_by
from fleetline.model.demand import Trips
from fleetline.model.departures import divisors
from fleetline.model.flows import Flows
from fleetline.model.plan import Plan
from fleetline.model.scenario import Scenario

Found = TypeVar("Found")


class Routing:
    """A scenario's network as passengers see it, where they can board the `is_open` segments."""

    def __init__(self, scenario: Scenario, is_open: Bools) -> None:
        self._network, self._settings = scenario.network, scenario.settings.assignment
        self.network = scenario.network.boarded_at(is_open)
        self.graph = build_graph(self.network, self._settings.walk_weight)
        self.pool = ThreadPool(self.graph, scenario.settings.run.threads)
        self.rank = neighbourly_rank(scenario.network)

    def empty(self, departures: Floats) -> Supply:
        """Frequencies from departures an hour, and riding times with nobody on board."""
        return self._supply(divisors(departures) / 60, self._network.segments.minutes)

    def loaded(self, flows: Flows) -> Supply:
        return self._supply(flows.frequency, np.minimum(flows.perceived_ride_min, LONGEST_RIDE_MIN))

    def _supply(self, frequency: Floats, ride_min: Floats) -> Supply:
        settings = self._settings
        wait = float(settings.wait_factor * settings.wait_weight)
        return Supply(frequency, ride_min, wait, float(settings.boarding_penalty_min))

    def towards(
        self,
        destinations: Ints,
        supply: Supply,
        prices: Sequence[Prices],
        use: Callable[[Ints, list[Floats]], Found],
    ) -> list[Found]:
        """What `use` makes of each block of destinations. It is given, by `[place, destination]`,
        the perceived minutes, which are infinite for no path, and then the sum of each price."""
        graph, places, found = self.graph, len(self._network.places), dict[int, Found]()

        def job(block: int, _thread: int, work: Workspace) -> None:
            own = destinations[block * WIDTH :][:WIDTH]
            choices = np.empty(choice_count(graph), BITS)
            find_strategies(graph, supply, graph.end_node[own], work, choices)
            tables = [work.waiting[:places, : len(own)].copy()]
            for price in prices:
                sum_along(graph, supply.frequency, price, choices, work)
                tables.append(work.waiting[:places, : len(own)].copy())
            found[block] = use(own, tables)

        self.pool.run(job, -(-len(destinations) // WIDTH))
        return [found[block] for block in sorted(found)]


def routings(
    scenario: Scenario, plan: Plan, parts: Iterable[int | None]
) -> dict[int | None, Routing]:
    """For some parts of the period. Those in which the same lines run share one."""
    shared: dict[bytes, Routing] = {}
    by_part = {}
    for part in dict.fromkeys(parts):
        is_open = scenario.departures.boarded(plan, part) > 0
        if is_open.tobytes() not in shared:
            shared[is_open.tobytes()] = Routing(scenario, is_open)
        by_part[part] = shared[is_open.tobytes()]
    return by_part


class Paths:
    """For some trips. `minutes` are each row's, as perceived, and infinite for no path."""

    def __init__(self, routing: Routing, supply: Supply, trips: Trips) -> None:
        self._graph, self._pool, self._frequency = routing.graph, routing.pool, supply.frequency
        self._blocks = cut_into_blocks(trips, routing.graph, routing.rank)
        self._choices = np.empty((len(self._blocks), choice_count(routing.graph)), BITS)
        self._rows = len(trips.origin)
        self.minutes = self._labels(
            lambda block, work: find_strategies(
                self._graph, supply, self._blocks[block].destinations, work, self._choices[block]
            )
        )

    def sums(self, prices: Prices) -> Floats:
        """The expected sum of `prices` on the journey of each row of trips."""
        return self._labels(
            lambda block, work: sum_along(
                self._graph, self._frequency, prices, self._choices[block], work
            )
        )

    def _labels(self, fill: Callable[[int, Workspace], None]) -> Floats:
        values = np.empty(self._rows)

        def job(block: int, _thread: int, work: Workspace) -> None:
            fill(block, work)
            own = self._blocks[block]
            values[own.rows] = work.waiting[own.origins, own.lanes]

        self._pool.run(job, len(self._blocks))
        return values

    def load(self, per_hour: Floats) -> tuple[Floats, Floats]:
        """By segment, the riders and the boarders if the rows had these trips."""
        graph, frequency = self._graph, self._frequency
        riding, boarding = (
            np.zeros((PARTS, 1, len(frequency))),
            np.zeros((PARTS, len(graph.segment))),
        )

        def job(part: int, _thread: int, work: Workspace) -> None:
            by_lane = np.zeros((len(graph.segment), WIDTH))
            for own, choices in zip(
                self._blocks[part::PARTS], self._choices[part::PARTS], strict=True
            ):
                trips = per_hour[own.rows]
                loading.load(graph, frequency, choices, own.origins, own.lanes, trips, work)
                loading.count_flows(graph, frequency, choices, work, riding[part])
                loading.count_boardings(graph, frequency, choices, work, by_lane)
            boarding[part] = by_lane.sum(axis=1)

        self._pool.run(job, PARTS)
        return riding.sum(axis=(0, 1)), sum_by(graph.segment, boarding.sum(axis=0), len(frequency))

    def first_boardings(self) -> tuple[Ints, Ints, Floats]:
        """Rows, the segments that they board at their origins, and the share who take each."""
        graph, found = self._graph, list[tuple[Ints, Ints]]()
        starts = graph.departures_start.astype(np.int64)
        for own, choices in zip(self._blocks, self._choices, strict=True):
            counts = np.diff(starts)[own.origins]
            row = np.repeat(np.arange(len(counts)), counts)
            at = runs_from(starts[own.origins], counts)
            taken = (choices[graph.departures[at]] >> own.lanes[row]) & 1 > 0
            found.append((own.rows[row[taken]], graph.segment[graph.departures[at[taken]]]))
        rows, segments = map(np.concatenate, zip(*found, strict=True))
        frequency = self._frequency[segments]
        return rows, segments, frequency / sum_by(rows, frequency, self._rows)[rows]
