"""Equilibrium under crowding (program L2), and its gradients by headway.

It is found by disaggregate simplicial decomposition. Each pass finds the best strategies at the
present riding times. That measures the gap, and gives each bundle of destinations one more strategy
to mix with those it has.
"""

from collections.abc import Callable

import numpy as np

from fleetline.model.arrays import Floats, sum_by
from fleetline.model.network import Segments
from fleetline.passengers.strategies import tuning
from fleetline.passengers.strategies.crowding import LONGEST_RIDE_MIN, CrowdingCurve, ride_minutes
from fleetline.passengers.strategies.mixture import Mixture, StoredMixture
from fleetline.passengers.strategies.router import Router
from fleetline.passengers.strategies.strategies import Supply

# This target gap takes in one pass's strategies, and spends no second pass on measuring the result.
ONE_STEP = 1.0


def equilibrate(
    router: Router,
    supply: Supply,
    curve: CrowdingCurve,
    start: StoredMixture | None,
    target_gap: float,
    should_stop: Callable[[float, Floats], bool],
) -> Mixture:
    """Mix strategies until `should_stop`, which is told each pass's gap and flows, says to stop."""
    mixture = Mixture(router, supply, start)
    if start is not None:
        ride_min, _ = ride_minutes(curve, mixture.flow, LONGEST_RIDE_MIN)
        assumed_gap = min(target_gap, tuning.WARM_START_GAP)
        mixture.rebalance(
            curve, tuning.BALANCE_SHARE_OF_GAP * assumed_gap * mixture.minutes(ride_min)
        )
    choices = router.new_choices()
    while True:
        ride_min, _ = ride_minutes(curve, mixture.flow, LONGEST_RIDE_MIN)
        flows, off_board = router.flows(supply._replace(ride_min=ride_min), choices, find=True)
        current_min = mixture.minutes(ride_min)
        best_min = float(off_board.sum() + (flows.sum(axis=0) * ride_min).sum())
        gap = max(1 - best_min / current_min, 0.0) if current_min else 0.0
        is_done = should_stop(gap, mixture.flow)
        if is_done and target_gap != ONE_STEP:
            return mixture
        mixture.admit(choices, flows, off_board, ride_min)
        mixture.rebalance(curve, tuning.BALANCE_SHARE_OF_GAP * (current_min - best_min))
        if is_done:
            return mixture


class LoadStability:
    """Watches the loads pass by pass, and tells when they have stopped changing.

    Refusals depend on a few full segments, and a small line's load on a few near ties, so both
    settle later than the gap closes. This follows each line's mean flow, and the overload: the sum
    over patterns of the peak flow above the limit.
    """

    def __init__(self, segments: Segments, room: Floats) -> None:
        self._room = room
        self._starts = segments.pattern_start[:-1]
        self._line = segments.line
        self._lengths = np.bincount(segments.line)
        self._overloads: list[tuple[float, float]] = []
        self._by_line: list[Floats] = []

    def record(self, gap: float, flow: Floats) -> None:
        peaks = np.maximum.reduceat(flow - self._room, self._starts)
        self._overloads.append((gap, float(np.maximum(peaks, 0.0).sum())))
        totals = sum_by(self._line, flow, len(self._lengths))
        self._by_line = [*self._by_line[-1:], totals / np.maximum(self._lengths, 1)]

    @property
    def is_stable(self) -> bool:
        gap, _ = self._overloads[-1]
        return gap <= tuning.FINEST_GAP or (self._overload_held() and self._lines_held())

    def _overload_held(self) -> bool:
        """Tell whether the overload has held since the gap was several times larger."""
        gap, overload = self._overloads[-1]
        for earlier_gap, earlier in reversed(self._overloads):
            if abs(earlier - overload) > tuning.OVERLOAD_RTOL * overload + tuning.OVERLOAD_ATOL:
                break
            if earlier_gap >= tuning.OVERLOAD_GAP_RATIO * gap:
                return True
        return False

    def _lines_held(self) -> bool:
        """Tell whether every line's mean flow held in the last pass."""
        before, now = self._by_line[0], self._by_line[-1]
        return np.allclose(before, now, rtol=tuning.LINE_FLOW_RTOL, atol=tuning.LINE_FLOW_ATOL)


def headway_gradients(
    router: Router,
    supply: Supply,
    curve: CrowdingCurve,
    start: StoredMixture | None,
    minute: float,
    price: Floats,
) -> Floats:
    """Differentiate a cost by the logarithm of each segment's headway, once passengers have
    responded.

    At equilibrium passengers minimise program L2, so the derivative of its optimum by a headway can
    be taken with strategies held. Second derivatives commute: how a headway moves the flows, valued
    at some prices, is how a small toll at those prices moves that derivative. One toll thus stands
    in for a trial of every line.

    The cost is `minute` for each perceived minute, plus `price` for each rider of a segment. The
    caller must add the effect of less room on the passengers who stay.
    """
    if start is None:  # Without crowding, a small change keeps everyone on their strategy.
        return router.savings(supply, router.best(supply), minute, price)
    mixture = Mixture(router, supply, start)
    flow = mixture.flow + curve.captive
    delay = flow * ride_minutes(curve, mixture.flow, LONGEST_RIDE_MIN)[1]
    price = price + minute * delay
    if not (flow * price).any() or not delay.any():
        return router.savings(supply, mixture.shares, minute, price)
    toll_scale = tuning.TOLL_SHARE * (delay * price * flow).sum() / (price * price * flow).sum()
    results = []
    trial = toll_scale * price
    for balanced, toll in ((mixture, 0 * price), (mixture.tolled(trial), trial)):
        for _ in range(tuning.TOLL_BALANCINGS):
            balanced.rebalance(curve, 0.0)
        ride_min = ride_minutes(curve, balanced.flow, LONGEST_RIDE_MIN)[0] + toll
        saved = router.savings(supply._replace(ride_min=ride_min), balanced.shares, 1.0, 0.0)
        results.append((saved, saved + delay * balanced.flow))
    (saved, before), (_, after) = results
    return np.asarray(minute * saved + (after - before) / toll_scale)
