"""One slice's blocks of destinations, and the passes that run over them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fleetline.assignment import loading
from fleetline.assignment.blocks import Block
from fleetline.assignment.graph import Graph
from fleetline.assignment.strategies import Supply, choice_count, find_strategies
from fleetline.assignment.sums import prices, sum_along
from fleetline.assignment.thread_pool import ThreadPool
from fleetline.assignment.workspace import BOARDED, RODE, WAITED, WALKED, Workspace
from fleetline.jit.lanes import BITS, WIDTH
from fleetline.model.arrays import Bools, Floats, Ints

# A block's strategies, each with the share of every lane's trips that follow it (None for all).
Shares: TypeAlias = Callable[[int, Workspace], Iterable[tuple[Ints, Floats | None]]]

# The most numbers in one set of flows by bundle. Past it, destinations share bundles.
PARTS = 8  # Sums are made in this many parts, however many threads there are.
_BUNDLED_FLOWS = 4_000_000


@dataclass(frozen=True, eq=False)
class Tally:
    """Loaded passengers, an hour."""

    legs: Ints  # the numbers of the legs that anyone rides
    per_hour: Floats  # [cohort, leg]
    headways_waited: Floats  # by the boarders of each pattern
    walk_minutes: float  # as perceived
    riders: float  # who board at all


class Router:
    """Finds and loads strategies.

    A bundle is a set of destinations whose strategies are mixed with the same weights: a single
    destination where memory allows, and otherwise some whole blocks.
    """

    def __init__(self, graph: Graph, blocks: list[Block], cohorts: int, pool: ThreadPool) -> None:
        self.graph, self.blocks, self.cohorts, self.pool = graph, blocks, cohorts, pool
        size = len(blocks) * len(graph.pattern)
        self.bundles_per_task = WIDTH if size * WIDTH <= _BUNDLED_FLOWS else 1
        self.blocks_per_task = max(1, -(-size // _BUNDLED_FLOWS))
        self.tasks = -(-len(blocks) // self.blocks_per_task)
        self.bundles = self.tasks * self.bundles_per_task
        self.trips = sum(float(block.per_hour.sum()) for block in blocks)
        self._unreachable = np.full(len(blocks), np.nan)

    @property
    def unreachable(self) -> float:
        """Trips an hour with no path, under any plan. Known after one pass."""
        return float(self._unreachable.sum())

    def by_lane(self, values: Floats | Bools) -> Floats:
        """Turn values by `[..., bundle]` into values by `[..., block, lane]`."""
        lanes = np.repeat(values, self.blocks_per_task * WIDTH // self.bundles_per_task, axis=-1)
        shape = (*values.shape[:-1], len(self.blocks), WIDTH)
        return lanes[..., : len(self.blocks) * WIDTH].reshape(shape).astype(np.float64)

    def new_choices(self) -> Ints:
        return np.zeros((len(self.blocks), choice_count(self.graph)), BITS)

    def find(self, supply: Supply, block: int, work: Workspace, choices: Ints) -> None:
        """Fill `choices` with one block's best strategies."""
        trips = self.blocks[block]
        find_strategies(self.graph, supply, trips.destinations, work, choices)
        if np.isnan(self._unreachable[block]):
            lost = np.isinf(work.waiting[trips.origins, trips.lanes])
            self._unreachable[block] = trips.per_hour[lost].sum()

    def flows(
        self, supply: Supply, choices: Ints, *, find: bool, only: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """Load `choices`, or with `find` the best ones, which replace them.

        Returns flows by `[bundle, segment]`, and each bundle's perceived minutes off board.
        `only` picks the bundles that matter.
        """
        flows = np.zeros((self.tasks, self.bundles_per_task, len(supply.frequency)))
        totals = np.zeros((self.tasks, 4, WIDTH))
        needed = None if only is None else self.by_lane(only)

        def job(task: int, _thread: int, work: Workspace) -> None:
            first = task * self.blocks_per_task
            for block in range(first, min(first + self.blocks_per_task, len(self.blocks))):
                if find:
                    self.find(supply, block, work, choices[block])
                shares = None if needed is None else needed[block]
                if self._load(supply, block, choices[block], shares, None, work):
                    loading.count_flows(
                        self.graph, supply.frequency, choices[block], work, flows[task]
                    )
                    totals[task] += work.totals

        self.pool.run(job, self.tasks)
        off_board = (
            totals[:, WALKED]
            + totals[:, WAITED] * supply.wait_factor
            + totals[:, BOARDED] * supply.penalty_min
        )
        return (
            flows.reshape(self.bundles, len(supply.frequency)),
            off_board.reshape(self.bundles, WIDTH // self.bundles_per_task).sum(axis=1),
        )

    def savings(
        self, supply: Supply, shares: Shares, minute: float, price: Floats | float
    ) -> Floats:
        """By segment, the derivative of perceived minutes by the logarithm of its headway, with
        strategies and riding times held (Constantin and Florian, 1995)."""
        graph, frequency, penalty = self.graph, supply.frequency, supply.penalty_min * minute
        ride, wait = supply.ride_min * minute + price, supply.wait_factor * minute
        costs = prices(graph, ride=ride, board=penalty, wait=wait, walk=minute)
        saved = np.zeros((PARTS, len(frequency)))

        def job(part: int, _thread: int, work: Workspace) -> None:
            for block in range(part, len(self.blocks), PARTS):
                for choices, share in shares(block, work):
                    if self._load(supply, block, choices, share, None, work):
                        sum_along(graph, frequency, costs, choices, work)
                        loading.count_savings(graph, frequency, penalty, choices, work, saved[part])

        self.pool.run(job, PARTS)
        summed: Floats = saved.sum(axis=0)
        return summed

    def best(self, supply: Supply) -> Shares:
        """Everyone on their best strategy, found when it is asked for."""

        def shares(block: int, work: Workspace) -> Iterable[tuple[Ints, None]]:
            choices = np.empty(choice_count(self.graph), BITS)
            self.find(supply, block, work, choices)
            return [(choices, None)]

        return shares

    def tally(self, supply: Supply, shares: Shares, boardings: Floats | None = None) -> Tally:
        """Load strategies in their shares. `boardings[block, departure, lane]` is added to."""
        graph, frequency = self.graph, supply.frequency
        unit = 2.0 ** (np.ceil(np.log2(self.trips + 1e-200)) - 60)
        legs = np.zeros((self.pool.size, self.cohorts, graph.leg_start[-1]), np.int64)
        waits = np.zeros((len(self.blocks), len(graph.loop)))
        totals = np.zeros((len(self.blocks), 4))

        def job(block: int, thread: int, work: Workspace) -> None:
            for choices, share in shares(block, work):
                for cohort in range(self.cohorts):
                    if self._load(supply, block, choices, share, cohort, work):
                        mine = legs[thread, cohort]
                        loading.count_legs(
                            graph, frequency, choices, work, unit, mine, waits[block]
                        )
                        totals[block] += work.totals.sum(axis=1)
                        if boardings is not None:
                            loading.count_boardings(
                                graph, frequency, choices, work, boardings[block]
                            )

        self.pool.run(job, len(self.blocks))
        for other in legs[1:]:
            legs[0] += other
        ridden = np.flatnonzero((legs[0] > 0).any(axis=0))
        per_hour = legs[0].take(ridden, axis=1) * unit
        walked, riders = totals.sum(axis=0)[[WALKED, RODE]].tolist()
        return Tally(ridden, per_hour, waits.sum(axis=0), walked, riders)

    def _load(
        self,
        supply: Supply,
        block: int,
        choices: Ints,
        shares: Floats | None,
        cohort: int | None,
        work: Workspace,
    ) -> bool:
        """Load a share of a block's trips, or of one cohort's; False if that is nobody."""
        trips = self.blocks[block]
        per_hour = trips.per_hour if shares is None else trips.per_hour * shares[trips.lanes]
        if cohort is not None and self.cohorts > 1:
            per_hour = per_hour * (trips.cohorts == cohort)
        if not per_hour.any():
            return False
        loading.load(
            self.graph, supply.frequency, choices, trips.origins, trips.lanes, per_hour, work
        )
        return True
