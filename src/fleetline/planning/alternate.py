"""The paper's method: assign, set frequencies for those legs, and repeat. A heuristic."""

from fleetline.model.outcome import Reason
from fleetline.passengers.strategies.equilibrium import ONE_STEP
from fleetline.planning import tuning
from fleetline.planning.candidates import Evaluation
from fleetline.planning.planner import Planner


def alternate(planner: Planner, given: Evaluation | None, *, inexact: bool = False) -> Reason:
    """Alternate from the `given` service, or else from a choice that fits. The best plan that is
    visited becomes the incumbent.

    An `inexact` run prepares a search: it takes longer strides, with a single pass of the
    assignment for each, and ends early.
    """
    planner.stage = "Alternating"
    visited: list[bytes] = []
    if given:
        latest = given
    else:
        candidate = planner.candidate(planner.feasible, None, None)
        planner.keep_if_best(candidate)
        visited.append(candidate.choice.tobytes())
        latest = candidate.evaluation
    reason = Reason.ROUND_LIMIT
    idle_rounds = 0
    first = len(planner.costs)
    for _ in range(planner.settings.planning.max_rounds):
        costs = latest.option_costs()
        if inexact:
            costs += latest.leaving()
        choice = planner.allocate(costs)
        if choice is None:  # The lines that passengers ride now may be too many for the fleet.
            choice = planner.feasible
        if (key := choice.tobytes()) in visited:
            reason = Reason.SETTLED if key == visited[-1] else Reason.CYCLE
            break
        visited.append(key)
        candidate = planner.candidate(choice, ONE_STEP if inexact else None, latest)
        latest = candidate.evaluation
        idle_rounds = 0 if planner.keep_if_best(candidate) else idle_rounds + 1
        ends_early = inexact and tuning.has_stalled(
            planner.costs[first:], tuning.IDLE_INEXACT_ROUNDS
        )
        if ends_early or idle_rounds == tuning.IDLE_ROUNDS:
            reason = Reason.STALLED
            break
    if planner.incumbent is None:  # Every plan so far lacks a line that some trips need.
        planner.keep_if_best(planner.candidate(planner.feasible, None, None))
        return alternate(planner, None) if given else reason
    if given and given.cost < planner.incumbent.cost:
        as_given = planner.nearest(given.plans)
        if planner.limits.allow(as_given):
            planner.keep_if_best(planner.candidate(as_given, None, given))
    return reason
