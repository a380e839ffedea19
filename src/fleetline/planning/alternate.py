"""The paper's method: assign, set frequencies for those legs, repeat. A heuristic."""

from fleetline.assignment.assigner import WarmStart
from fleetline.assignment.equilibrium import ONE_STEP
from fleetline.model.outcome import Outcome, Reason
from fleetline.planning.effort import has_stalled
from fleetline.planning.estimates import estimate_costs, estimate_leaving
from fleetline.planning.judge import Judge

# Large networks wander without repeating a plan. This many rounds with no gain end that.
_PATIENCE = 5
_HASTY_PATIENCE = 3


def alternate(
    judge: Judge, today: tuple[Outcome, WarmStart] | None, *, hasty: bool = False
) -> Reason:
    """Start from today's service, or else from a choice that fits. The judge keeps the best plan.

    `hasty` is for the start of a search: longer strides, a single pass for each, and an early end.
    """
    judge.stage = "Alternating"
    visited: list[bytes] = []
    if today is None:
        trial = judge.trial(judge.feasible, None, None)
        judge.keep_if_best(trial)
        visited.append(trial.choice.tobytes())
    outcome, start = today or (trial.outcome, trial.start)
    reason, idle_rounds = Reason.ROUND_LIMIT, 0
    first = len(judge.costs)
    for _ in range(judge.scenario.settings.planning.max_rounds):
        costs = estimate_costs(outcome, judge.options)
        choice = judge.allocate(
            costs + estimate_leaving(outcome, judge.options) if hasty else costs
        )
        choice = judge.feasible if choice is None else choice  # Today's lines may be too many.
        if (key := choice.tobytes()) in visited:
            reason = Reason.SETTLED if key == visited[-1] else Reason.CYCLE
            break
        visited.append(key)
        trial = judge.trial(choice, ONE_STEP if hasty else None, start)
        outcome, start = trial.outcome, trial.start
        idle_rounds = 0 if judge.keep_if_best(trial) else idle_rounds + 1
        if idle_rounds == _PATIENCE or (
            hasty and has_stalled(judge.costs[first:], _HASTY_PATIENCE)
        ):
            reason = Reason.STALLED
            break
    if judge.best is None:  # Every plan so far lacks a line that some trips need.
        judge.keep_if_best(judge.trial(judge.feasible, None, None))
        return alternate(judge, None) if today else reason
    if today and today[0].cost < judge.best.cost:
        as_today = judge.options.nearest(today[0].plan)
        if judge.limits.allow(as_today):
            judge.keep_if_best(judge.trial(as_today, None, today[1]))
    return reason
