"""The strategies that each bundle of destinations uses, and their weights."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.passengers.jit.lanes import BITS, WIDTH
from fleetline.passengers.strategies.crowding import CrowdingCurve
from fleetline.passengers.strategies.rebalance import rebalance
from fleetline.passengers.strategies.router import Router
from fleetline.passengers.strategies.strategies import Supply
from fleetline.passengers.strategies.tuning import MAX_IDLE_PASSES
from fleetline.passengers.strategies.workspace import Workspace

_LANE_BITS = 1 << np.arange(WIDTH)
_EMPTY = -1


class _Changes(NamedTuple):
    """Where one batch's choices differ from some others, and what they are there."""

    at: Ints
    choices: Ints

    @classmethod
    def between(cls, first: Ints, other: Ints) -> "_Changes":
        at = np.flatnonzero(first != other)
        return cls(at.astype(np.uint32), other[at])

    def made_to(self, first: Ints) -> Ints:
        other = first.copy()
        other[self.at] = self.choices
        return other


@dataclass(frozen=True, eq=False)
class StoredMixture:
    """A mixture's strategies and weights, kept as a warm start for another plan.

    These are most of the memory that planning takes. A bundle's strategies differ at few stops, so
    only the first slot is kept whole.
    """

    first: Sequence[Ints]  # [batch][choice]
    changes: Sequence[Mapping[int, _Changes]]  # for each further slot, by the batches that use it
    weight: Floats  # [slot, bundle]

    def choices(self) -> list[Sequence[Ints]]:
        """Return the choices by `[slot][batch][choice]`."""
        further = (
            [
                by_batch[batch].made_to(first) if batch in by_batch else first
                for batch, first in enumerate(self.first)
            ]
            for by_batch in self.changes
        )
        return [self.first, *further]


class Mixture:
    """The weighted strategies of every bundle, and the total `flow` that they give.

    A bundle's strategies sit in slots, and a slot's choices hold one strategy of each bundle. Most
    bundles need few slots, so the flows, which are large, lie in a pool of rows instead.
    """

    def __init__(self, router: Router, supply: Supply, start: StoredMixture | None) -> None:
        """Load `start` on this supply, or else put everyone on their best strategy."""
        self._router = router
        self._choices = start.choices() if start else [router.new_choices()]
        self._weight = start.weight.copy() if start else np.ones((1, router.bundles))
        self._row = np.full(self._weight.shape, _EMPTY)
        self._idle = np.zeros(self._weight.shape, np.int64)
        self._off_board = np.zeros(self._weight.shape)
        self._pool = np.empty((0, len(supply.frequency)))
        self.flow = np.zeros(len(supply.frequency))
        for slot, (choices, weight) in enumerate(zip(self._choices, self._weight, strict=True)):
            used = weight > 0
            flows, off_board = router.flows(supply, choices, find=start is None, only=used)
            flows = flows[used]
            self._store(slot, used, flows, off_board)
            self.flow += np.einsum("b,bs->s", weight[used], flows)

    def minutes(self, ride_min: Floats) -> float:
        """Sum everyone's perceived minutes at these riding times."""
        return float((self._weight * self._off_board).sum() + (self.flow * ride_min).sum())

    def admit(
        self, choices: Sequence[Ints], flows: Floats, off_board: Floats, ride_min: Floats
    ) -> None:
        """Drop idle strategies, and give a slot to each new one that beats all of its bundle's."""
        self._idle = np.where(self._weight > 0, 0, self._idle + 1)
        self._row[self._idle > MAX_IDLE_PASSES] = _EMPTY
        riding = np.einsum("rs,s->r", self._pool[: self._row.max() + 1], ride_min)
        held_min = np.where(self._row == _EMPTY, np.inf, self._off_board + riding[self._row])
        new_min = off_board + np.einsum("bs,s->b", flows, ride_min)
        better = new_min < held_min.min(axis=0) * (1 - 1e-13)
        if (better & (self._row != _EMPTY).all(axis=0)).any():
            self._add_slot()
        free = np.argmax(self._row == _EMPTY, axis=0)
        for slot in np.unique(free[better]):
            bundles = better & (free == slot)
            self._store(slot, bundles, flows[bundles], off_board)
            bits = (self._router.by_lane(bundles) * _LANE_BITS).sum(axis=1).astype(BITS)
            # Stored mixtures share the old arrays, so those are replaced and never changed.
            self._choices[slot] = [
                old & ~lanes | new & lanes if lanes else old
                for old, new, lanes in zip(self._choices[slot], choices, bits, strict=True)
            ]

    def rebalance(self, curve: CrowdingCurve, tolerance_min: float) -> None:
        """Shift weight until shifting more would save under `tolerance_min`."""
        rebalance(
            self._pool, self._row, self._off_board, self._weight, curve, self.flow, tolerance_min
        )

    def tolled(self, toll_min: Floats) -> "Mixture":
        """Make a copy whose strategies pay a toll on each segment. It must admit no new ones."""
        other = copy(self)
        paid = np.einsum("rs,s->r", self._pool[: self._row.max() + 1], toll_min)
        other._off_board = self._off_board + np.where(self._row == _EMPTY, 0.0, paid[self._row])
        other._weight = self._weight.copy()
        other.flow = self.flow.copy()
        return other

    def shares(self, batch: int, _work: Workspace) -> Iterator[tuple[Ints, Floats]]:
        """Yield each of a batch's strategies, with the share of every lane that follows it."""
        weights = self._router.lanes_of(batch, self._weight)
        for choices, weight in zip(self._choices, weights, strict=True):
            if weight.any():
                yield choices[batch], weight

    def stored(self) -> StoredMixture:
        """Keep the strategies that anyone follows. Most batches use few of the slots."""
        # Where every rider keeps to a line there are no bundles, and one empty slot is kept.
        used = np.flatnonzero(self._weight.any(axis=1)).tolist() or [0]
        first = self._choices[used[0]]
        is_followed = self._router.by_lane(self._weight).sum(axis=2) > 0
        changes = [
            {
                batch: _Changes.between(first[batch], self._choices[slot][batch])
                for batch in np.flatnonzero(is_followed[slot]).tolist()
            }
            for slot in used[1:]
        ]
        return StoredMixture(first, changes, self._weight[used])

    def _store(self, slot: int, bundles: Bools, flows: Floats, off_board: Floats) -> None:
        """Put the chosen bundles' strategies in a slot. `flows` has rows for those bundles only."""
        taken = self._row[self._row != _EMPTY]
        needed = len(taken) + len(flows)
        if needed > len(self._pool):
            pool = np.empty((needed + 4 * len(bundles), flows.shape[1]))
            pool[: len(self._pool)] = self._pool
            self._pool = pool
        rows = np.flatnonzero(np.bincount(taken, minlength=needed) == 0)[: len(flows)]
        self._pool[rows] = flows
        self._row[slot, bundles] = rows
        self._idle[slot, bundles] = 0
        self._off_board[slot, bundles] = off_board[bundles]

    def _add_slot(self) -> None:
        self._choices.append(self._choices[0])  # These have no weight, so any choices will do.
        self._row = _with_slot(self._row, _EMPTY)
        self._idle = _with_slot(self._idle, 0)
        self._weight = _with_slot(self._weight, 0)
        self._off_board = _with_slot(self._off_board, 0)


def _with_slot(slots: NDArray[Any], value: int) -> NDArray[Any]:
    return np.concatenate((slots, np.full_like(slots[:1], value)))
