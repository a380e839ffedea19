"""Find and load the strategies of one slice, batch by batch, on several threads."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, runs_from, starts_of
from fleetline.model.demand import Trips
from fleetline.model.network import Network
from fleetline.passengers.jit.lanes import BITS, WIDTH
from fleetline.passengers.strategies import loading, workspace
from fleetline.passengers.strategies.graph import Graph
from fleetline.passengers.strategies.strategies import Supply, choice_count, find_strategies
from fleetline.passengers.strategies.sums import prices, sum_along
from fleetline.passengers.strategies.thread_pool import ThreadPool
from fleetline.passengers.strategies.tuning import MAX_BUNDLED_FLOWS, SUM_PARTS
from fleetline.passengers.strategies.workspace import Workspace

# This gives a batch's strategies, each with the share of every lane's trips that follow it.
# A share of None means all of them.
Shares: TypeAlias = Callable[[int, Workspace], Iterable[tuple[Ints, Floats | None]]]


class Batch(NamedTuple):
    """Up to `WIDTH` destinations, which the kernels solve together, and the trips to them."""

    destinations: Ints  # the node in each lane
    origins: Ints  # these five have an entry for each row of demand
    lanes: Ints
    cohorts: Ints
    per_hour: Floats
    rows: Ints  # the row's number among the slice's trips

    def at_origins(self, labels: Floats) -> Floats:
        """Read each row's value from a table by `[node, lane]`."""
        return labels.reshape(-1).take(self.origins * WIDTH + self.lanes)


def locality_rank(network: Network) -> Ints:
    """Rank the places so that neighbours come together.

    The labels of nearby destinations fall in the same rounds, so a batch of them ends sooner.
    """
    segments, walks = network.segments, network.walks
    rank = np.full(len(network.places), len(segments))
    np.minimum.at(rank, segments.to_stop, np.arange(len(segments)))
    np.minimum.at(rank, walks.end, rank[walks.start])
    return rank


def cut_into_batches(trips: Trips, graph: Graph, rank: Ints) -> list[Batch]:
    """Group trips, which are sorted by destination, into batches in the order of `rank`."""
    counts = np.bincount(trips.destination, minlength=len(rank))
    order = np.flatnonzero(counts)
    order = order[np.argsort(rank[order], kind="stable")]
    starts = starts_of(counts[order])
    rows = runs_from(starts_of(counts)[order], counts[order])
    lanes = np.repeat((np.arange(len(order)) % WIDTH).astype(np.uint8), counts[order])
    origins = trips.origin[rows].astype(np.uint32)
    cohorts = trips.cohort[rows]
    per_hour = trips.per_hour[rows]
    rows = rows.astype(np.uint32)
    batches = []
    for first in range(0, len(order), WIDTH):
        nodes = graph.end_node[order[first : first + WIDTH]]
        span = slice(starts[first], starts[first + len(nodes)])
        batches.append(
            Batch(nodes, origins[span], lanes[span], cohorts[span], per_hour[span], rows[span])
        )
    return batches


@dataclass(frozen=True, eq=False)
class Tally:
    """The legs, waits and walks of the passengers who were loaded, for one hour."""

    legs: Ints  # the numbers of the legs that anyone rides
    per_hour: Floats  # [cohort, leg]
    headways_waited: Floats  # by the boarders of each pattern
    walk_minutes: float  # as perceived
    riders: float  # trips that board at least once


class Router:
    """Finds and loads strategies.

    A bundle is a set of destinations whose strategies are mixed with the same weights: a single
    destination where memory allows, and otherwise some whole batches.
    """

    def __init__(self, graph: Graph, batches: list[Batch], cohorts: int, pool: ThreadPool) -> None:
        self.graph = graph
        self.batches = batches
        self.cohorts = cohorts
        self.pool = pool
        size = len(batches) * len(graph.pattern)
        self.bundles_per_task = WIDTH if size * WIDTH <= MAX_BUNDLED_FLOWS else 1
        self.batches_per_task = max(1, -(-size // MAX_BUNDLED_FLOWS))
        self.tasks = -(-len(batches) // self.batches_per_task)
        self.bundles = self.tasks * self.bundles_per_task
        self.trips = sum(float(batch.per_hour.sum()) for batch in batches)
        self._unreachable = np.full(len(batches), np.nan)

    @property
    def unreachable(self) -> float:
        """The trips an hour that have no path, which is known after the first pass."""
        return float(self._unreachable.sum())

    def by_lane(self, values: Floats | Bools) -> Floats:
        """Turn values by `[..., bundle]` into values by `[..., batch, lane]`."""
        lanes = np.repeat(values, self.batches_per_task * WIDTH // self.bundles_per_task, axis=-1)
        shape = (*values.shape[:-1], len(self.batches), WIDTH)
        return lanes[..., : len(self.batches) * WIDTH].reshape(shape).astype(np.float64)

    def lanes_of(self, batch: int, values: Floats) -> Floats:
        """Turn values by `[row, bundle]` into one batch's values by `[row, lane]`."""
        first = batch // self.batches_per_task * self.bundles_per_task
        of_task = values[:, first : first + self.bundles_per_task]
        return of_task.repeat(WIDTH // self.bundles_per_task, axis=1)

    def new_choices(self) -> Sequence[Ints]:
        return [np.zeros(choice_count(self.graph), BITS) for _ in self.batches]

    def find(self, supply: Supply, batch: int, work: Workspace, choices: Ints) -> None:
        """Fill `choices` with one batch's best strategies."""
        trips = self.batches[batch]
        find_strategies(self.graph, supply, trips.destinations, work, choices)
        if np.isnan(self._unreachable[batch]):
            lost = np.isinf(trips.at_origins(work.waiting))
            self._unreachable[batch] = trips.per_hour[lost].sum()

    def flows(
        self, supply: Supply, choices: Sequence[Ints], *, find: bool, only: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """Load `choices`, or with `find` the best strategies, which then replace them.

        Return flows by `[bundle, segment]`, and each bundle's perceived minutes off board, less
        the dwells that it is spared. If `only` is given, the other bundles are not loaded.
        """
        flows = np.zeros((self.tasks, self.bundles_per_task, len(supply.frequency)))
        totals = np.zeros((self.tasks, len(workspace.TOTALS), WIDTH))
        needed = None if only is None else self.by_lane(only)

        def job(task: int, _thread: int, work: Workspace) -> None:
            first = task * self.batches_per_task
            for batch in range(first, min(first + self.batches_per_task, len(self.batches))):
                if find:
                    self.find(supply, batch, work, choices[batch])
                shares = None if needed is None else needed[batch]
                if self._load(supply, batch, choices[batch], shares, None, work):
                    loading.count_flows(
                        self.graph, supply.frequency, choices[batch], work, flows[task]
                    )
                    totals[task] += work.totals

        self.pool.run(job, self.tasks)
        off_board = (
            totals[:, workspace.WALKED]
            + totals[:, workspace.WAITED] * supply.wait_factor
            + totals[:, workspace.BOARDED] * supply.penalty_min
            - totals[:, workspace.SPARED]
        )
        off_board = off_board.reshape(self.bundles, WIDTH // self.bundles_per_task).sum(axis=1)
        return flows.reshape(self.bundles, len(supply.frequency)), off_board

    def savings(
        self, supply: Supply, shares: Shares, minute: float, price: Floats | float
    ) -> Floats:
        """Differentiate a cost by the logarithm of each segment's headway.

        Strategies and riding times are held, as in Constantin and Florian (1995). The cost is
        `minute` for each perceived minute, plus `price` for each rider of a segment.
        """
        graph = self.graph
        frequency = supply.frequency
        penalty = supply.penalty_min * minute
        ride = supply.ride_min * minute + price
        wait = supply.wait_factor * minute
        costs = prices(graph, ride=ride, board=penalty, dwell=minute, wait=wait, walk=minute)
        saved = np.zeros((SUM_PARTS, len(frequency)))

        def job(part: int, _thread: int, work: Workspace) -> None:
            for batch in range(part, len(self.batches), SUM_PARTS):
                for choices, share in shares(batch, work):
                    if self._load(supply, batch, choices, share, None, work):
                        sum_along(graph, frequency, costs, choices, work)
                        loading.count_savings(graph, frequency, penalty, choices, work, saved[part])

        self.pool.run(job, SUM_PARTS)
        summed: Floats = saved.sum(axis=0)
        return summed

    def best(self, supply: Supply, keep: Sequence[Ints] = ()) -> Shares:
        """Return shares that put everyone on their best strategy, which is found on demand. Each
        batch's choices are left in `keep`, if that is given."""

        def shares(batch: int, work: Workspace) -> Iterable[tuple[Ints, None]]:
            choices = keep[batch] if keep else np.empty(choice_count(self.graph), BITS)
            self.find(supply, batch, work, choices)
            return [(choices, None)]

        return shares

    def tally(self, supply: Supply, shares: Shares, boardings: Floats | None = None) -> Tally:
        """Load strategies in their shares. If given, add to `boardings[batch, departure, lane]`."""
        graph = self.graph
        frequency = supply.frequency
        # Legs are summed as integers, in the finest unit at which all trips cannot overflow.
        unit = 2.0 ** (np.ceil(np.log2(self.trips + 1e-200)) - 60)
        legs = np.zeros((self.pool.size, self.cohorts, graph.leg_start[-1]), np.int64)
        waits = np.zeros((len(self.batches), len(graph.loop)))
        totals = np.zeros((len(self.batches), len(workspace.TOTALS)))

        def job(batch: int, thread: int, work: Workspace) -> None:
            for choices, share in shares(batch, work):
                for cohort in range(self.cohorts):
                    if self._load(supply, batch, choices, share, cohort, work):
                        thread_legs = legs[thread, cohort]
                        loading.count_legs(
                            graph, frequency, choices, work, unit, thread_legs, waits[batch]
                        )
                        totals[batch] += work.totals.sum(axis=1)
                        if boardings is not None:
                            loading.count_boardings(
                                graph, frequency, choices, work, boardings[batch]
                            )

        self.pool.run(job, len(self.batches))
        for other in legs[1:]:
            legs[0] += other
        ridden = np.flatnonzero((legs[0] > 0).any(axis=0))
        per_hour = legs[0].take(ridden, axis=1) * unit
        walked, riders = totals.sum(axis=0)[[workspace.WALKED, workspace.FIRST_BOARDED]].tolist()
        return Tally(ridden, per_hour, waits.sum(axis=0), walked, riders)

    def _load(
        self,
        supply: Supply,
        batch: int,
        choices: Ints,
        shares: Floats | None,
        cohort: int | None,
        work: Workspace,
    ) -> bool:
        """Load a share of a batch's trips, or of one cohort's. Return whether that is anyone."""
        trips = self.batches[batch]
        per_hour = trips.per_hour if shares is None else trips.per_hour * shares.take(trips.lanes)
        if cohort is not None and self.cohorts > 1:
            per_hour = per_hour * (trips.cohorts == cohort)
        if not per_hour.any():
            return False
        loading.load(
            self.graph, supply.frequency, choices, trips.origins, trips.lanes, per_hour, work
        )
        return True
