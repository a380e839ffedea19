"""Equilibrium under crowding (program L2), by disaggregate simplicial decomposition.

Each pass finds the best strategies at the present riding times. That measures the gap, and gives
each bundle of destinations one more strategy to mix with those it has.
"""

from collections.abc import Callable

from fleetline.assignment.crowding import LONGEST_RIDE_MIN, Curve, ride_minutes
from fleetline.assignment.mixture import Habits, Mixture
from fleetline.assignment.router import Router
from fleetline.assignment.strategies import Supply

# Weights are balanced to this part of the last gap: finer would be undone by the next pass.
_FINENESS = 0.1


def equilibrate(
    router: Router,
    supply: Supply,
    curve: Curve,
    habits: Habits | None,
    target_gap: float,
    enough: Callable[[float], bool],
) -> Mixture:
    """Mix strategies until `enough`, which is told the gap after each pass, says to stop."""
    mixture = Mixture(router, supply, habits)
    if habits is not None:
        ride_min, _ = ride_minutes(curve, mixture.flow, LONGEST_RIDE_MIN)
        mixture.rebalance(curve, _FINENESS * target_gap * mixture.minutes(ride_min))
    choices = router.new_choices()
    while True:
        ride_min, _ = ride_minutes(curve, mixture.flow, LONGEST_RIDE_MIN)
        flows, off_board = router.flows(supply._replace(ride_min=ride_min), choices, find=True)
        present = mixture.minutes(ride_min)
        best = float(off_board.sum() + (flows.sum(axis=0) * ride_min).sum())
        if enough(max(1 - best / present, 0.0) if present else 0.0):
            return mixture
        mixture.admit(choices, flows, off_board, ride_min)
        mixture.rebalance(curve, _FINENESS * (present - best))
