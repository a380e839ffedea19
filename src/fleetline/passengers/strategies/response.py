"""How a cost changes with each headway once passengers have responded, for all lines at once.

At equilibrium passengers minimise program L2, so the derivative of its optimum by a headway can be
taken with strategies held. Second derivatives commute: how a headway moves the flows, valued at
some prices, is how a small toll at those prices moves that derivative. One toll thus stands in for
a trial of every line.
"""

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.passengers.strategies.crowding import LONGEST_RIDE_MIN, CrowdingCurve, ride_minutes
from fleetline.passengers.strategies.mixture import Mixture, StoredMixture
from fleetline.passengers.strategies.router import Router
from fleetline.passengers.strategies.strategies import Supply
from fleetline.passengers.strategies.tuning import TOLL_BALANCINGS, TOLL_SHARE


def headway_gradients(
    router: Router,
    supply: Supply,
    curve: CrowdingCurve,
    start: StoredMixture | None,
    minute: float,
    price: Floats,
) -> Floats:
    """Differentiate a cost by the logarithm of each segment's headway.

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
    toll_scale = TOLL_SHARE * (delay * price * flow).sum() / (price * price * flow).sum()
    results = []
    for balanced, toll in (
        (mixture, 0 * price),
        (mixture.tolled(toll_scale * price), toll_scale * price),
    ):
        for _ in range(TOLL_BALANCINGS):
            balanced.rebalance(curve, 0.0)
        ride_min = ride_minutes(curve, balanced.flow, LONGEST_RIDE_MIN)[0] + toll
        saved = router.savings(supply._replace(ride_min=ride_min), balanced.shares, 1.0, 0.0)
        results.append((saved, saved + delay * balanced.flow))
    (saved, before), (_, after) = results
    return np.asarray(minute * saved + (after - before) / toll_scale)
