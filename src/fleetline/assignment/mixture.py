"""The strategies that each bundle of destinations uses, and their weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetline.assignment.crowding import Curve
from fleetline.assignment.lanes import WIDTH
from fleetline.assignment.rebalance import rebalance
from fleetline.assignment.router import Router
from fleetline.assignment.strategies import Supply
from fleetline.assignment.workspace import Workspace
from fleetline.model.arrays import Bools, Floats, Ints

_LANE_BITS = 1 << np.arange(WIDTH)


@dataclass(frozen=True, eq=False)
class Habits:
    """What a mixture leaves behind to start the equilibrium of another plan."""

    choices: tuple[Ints, ...]  # [slot][block, choice]
    weight: Floats  # [slot, bundle]


class Mixture:
    """Each bundle has a few slots, and a strategy that nobody follows gives up its slot."""

    def __init__(self, router: Router, supply: Supply, habits: Habits | None) -> None:
        """Load `habits` on this supply, or else put everyone on their best strategy."""
        self._router = router
        if habits is None:
            self._choices = [router.new_choices()]
            self._weight = np.ones((1, router.bundles))
            loaded = [router.flows(supply, self._choices[0], find=True)]
        else:
            self._choices = list(habits.choices)
            self._weight = habits.weight.copy()
            loaded = [
                router.flows(supply, choices, find=False, only=weight > 0)
                for choices, weight in zip(self._choices, self._weight, strict=True)
            ]
        self._flows = np.array([flows for flows, _ in loaded])
        self._off_board = np.array([minutes for _, minutes in loaded])
        self._live = self._weight > 0
        self.flow: Floats = np.einsum("kb,kbs->s", self._weight, self._flows)

    def minutes(self, ride_min: Floats) -> float:
        """Everyone's perceived minutes, at these riding times."""
        return float((self._weight * self._off_board).sum() + (self.flow * ride_min).sum())

    def admit(self, choices: Ints, flows: Floats, off_board: Floats, ride_min: Floats) -> None:
        """Give a slot to each new strategy that beats all that its bundle has."""
        held = self._off_board + np.einsum("kbs,s->kb", self._flows, ride_min)
        offered = off_board + np.einsum("bs,s->b", flows, ride_min)
        better = offered < np.where(self._live, held, np.inf).min(axis=0) * (1 - 1e-14)
        if (better & (self._weight > 0).all(axis=0)).any():
            self._add_slot()
        free = np.argmax(self._weight == 0, axis=0)
        for slot in np.unique(free[better]):
            bundles = better & (free == slot)
            self._flows[slot, bundles] = flows[bundles]
            self._off_board[slot, bundles] = off_board[bundles]
            self._live[slot, bundles] = True
            bits = self._bits(bundles)
            # A new array, since habits that were handed out share the old one.
            self._choices[slot] = self._choices[slot] & ~bits | choices & bits

    def rebalance(self, curve: Curve, tolerance_min: float) -> None:
        """Shift weight until shifting more would save under `tolerance_min`."""
        rebalance(
            self._flows, self._off_board, self._weight, self._live, curve, self.flow, tolerance_min
        )

    def shares(self, block: int, _work: Workspace) -> Iterator[tuple[Ints, Floats]]:
        weights = self._router.by_lane(self._weight)[:, block]
        for choices, weight in zip(self._choices, weights, strict=True):
            yield choices[block], weight

    def habits(self) -> Habits:
        used = np.flatnonzero(self._weight.any(axis=1))
        return Habits(tuple(self._choices[slot] for slot in used), self._weight[used])

    def _bits(self, bundles: Bools) -> Ints:
        lanes = self._router.by_lane(bundles) * _LANE_BITS
        bits: Ints = lanes.sum(axis=1, keepdims=True).astype(np.uint16)
        return bits

    def _add_slot(self) -> None:
        self._choices.append(self._router.new_choices())
        self._flows, self._off_board = _one_more(self._flows), _one_more(self._off_board)
        self._weight, self._live = _one_more(self._weight), _one_more(self._live)


def _one_more(slots: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate((slots, np.zeros_like(slots[:1])))
