"""The values that steer the heuristics, each with its reason.

None of them changes what a plan costs or whether it is feasible. They decide only which plans are
tried, and for how long. Effort follows from the size of the job and never from a clock, so that the
same input gives the same plan on any machine.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetline.model.settings import Settings

# A fall of less than this share of the cost is within the error of an equilibrium at the default
# gap, so it is not worth searching for.
LEAST_GAIN = 1e-4
# From this much work in one pass, evaluations take seconds and must be rationed.
LARGE_WORK = 1_000_000

# Alternating on a large network wanders without ever repeating a plan, so it ends after this many
# rounds with no gain. Inexact rounds only prepare a search, and get fewer.
IDLE_ROUNDS = 5
IDLE_INEXACT_ROUNDS = 3
# Passengers leave a line as its headway grows, so its total waiting grows only about as this power
# of the headway. It bends the estimate of a large step, and leaves the slope as it is.
WAITING_POWER = 0.3

# The search changes a line's frequency by these shares in turn, coarse before fine. A stride of 0
# is a step to the next option.
STRIDES = (0.6, 0.25, 0.0)
# So many changes of one line are tried, then of two together, of three and of four. Larger sets are
# more numerous and pay less often.
TRIES = (300, 300, 200, 100)
# All sets of a size are ranked in one array, which this keeps small.
MOST_COMBINATIONS = 50_000

# Each set of optional lines gets a few rounds of alternating, which is enough to rank the sets.
ROUNDS_FOR_A_SET = 4
# Swaps of one line for another grow with the square of the lines, so only the likeliest are tried.
MOST_SWAPS = 40
# That ranking is rough, so the search starts from so many of the best sets.
SETS_SEARCHED = 4

# A short turn covers the stretch around a pattern's peak on which the load is above one of these
# shares of the peak. Several levels give both short and long candidates.
SHORT_TURN_LEVELS = (0.9, 0.75, 0.6, 0.45)
# One that runs more than this share of its pattern saves too little to be worth a line of its own.
LONGEST_SHORT_TURN = 0.8
# Each candidate costs several evaluations. There are so many, and more for each that may run.
SHORT_TURN_CANDIDATES = 8
CANDIDATES_FOR_EACH = 4

# A frontier has about this many points, which draws a smooth curve.
FRONTIER_POINTS = 20
# Each point starts from its neighbour's plan, which leaves little to find. See `TRIES`.
FRONTIER_TRIES = (8, 24)

# A frontier of hours has a point for every so many percent of today's, as budgets are discussed,
HOURS_STEP_PERCENT = 5
# up to this share of them. Beyond it, an agency would buy vehicles and redraw its lines.
HIGHEST_HOURS_SHARE = 1.2
# Alternating does most of the work at each point, so its search ends after so many idle moves.
HOURS_PATIENCE = 40

# On a feed the costs of options are estimates, so the last hundredth of an allocation's optimum is
# not worth the solver's time.
ALLOCATION_GAP = 0.01
# Choosing and blocking take turns until a choice fits. This only guards against an endless loop.
BLOCKING_ROUNDS = 200
# The vehicles that are out change little from minute to minute, so within this many minutes only
# the worst gets a constraint at a time.
PEAK_STRETCH_MIN = 20


class Effort(NamedTuple):
    """How long and how finely a search looks."""

    evaluations: int  # as many as take a few minutes
    patience: int  # evaluations in which the cost must fall, for the search to go on
    screening_gap: float  # of the equilibrium at which a move is first tried
    confirming_gap: float  # of the one at which its gain is confirmed
    inexact: bool  # whether alternating makes a single pass for each plan, to save time
    is_rugged: bool  # whether refusals are the only cost, on a network that is not large

    @property
    def probes(self) -> int:
        """The most single lines to try in one round, so that the other moves get their turn."""
        return max(self.evaluations // 3, 8)


def effort_for(settings: Settings, work: int) -> Effort:
    """Ration the search by the `work` of one pass of the assignment."""
    work += 1
    gap = settings.assignment.gap
    is_large = work > LARGE_WORK
    # Passengers' time makes the cost smooth. Refusals alone make it rugged, so more moves fail.
    is_smooth = settings.costs.passenger_hour > 0
    if settings.assignment.crowding == "queue":
        # A queue's equilibrium takes about a hundred times the passes, and cannot be made as fine.
        screening_gap, confirming_gap = gap, gap / 2
        evaluations = 10**6 // work
        is_smooth = False
    else:
        finer = gap if is_large else gap / 10
        screening_gap = max(finer, min(gap, 1e-8))
        confirming_gap = max(finer / 10, min(gap, 1e-9))
        evaluations = 10**8 // work
    return Effort(
        evaluations=int(np.clip(evaluations, 30, 5_000)),
        patience=int(np.clip(3 * 10**11 // work**2, 3 if is_smooth else 12, 2_000)),
        screening_gap=screening_gap,
        confirming_gap=confirming_gap,
        inexact=is_smooth and is_large,
        is_rugged=not (is_smooth or is_large),
    )


def combined(efforts: Sequence[Effort]) -> Effort:
    """Return the effort for periods that are planned as one. Most moves assign just one period
    again, and they fall in the largest, so that sets the pace. Each period adds to the patience."""
    return Effort(
        evaluations=min(effort.evaluations for effort in efforts),
        patience=len(efforts) * min(effort.patience for effort in efforts),
        screening_gap=max(effort.screening_gap for effort in efforts),
        confirming_gap=max(effort.confirming_gap for effort in efforts),
        inexact=any(effort.inexact for effort in efforts),
        is_rugged=all(effort.is_rugged for effort in efforts),
    )


def has_stalled(costs: Sequence[float], patience: float) -> bool:
    """Whether the best cost has fallen by next to nothing in the last `patience` steps."""
    return len(costs) > patience and costs[-1 - int(patience)] <= costs[-1] * (1 + LEAST_GAIN)
