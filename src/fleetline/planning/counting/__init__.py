"""Count what plans take: by cycle time on tables, and by blocks on a feed.

`joint_plan_of` is the one place that asks which a study has.
"""

from collections.abc import Sequence

from fleetline.model.plan import Plan
from fleetline.model.scenario import Scenario
from fleetline.planning.counting.blocks import CountedByBlocks
from fleetline.planning.counting.cycle_time import CountedByCycleTime
from fleetline.planning.counting.joint_plan import JointPlan


def joint_plan_of(periods: Sequence[Scenario], plans: Sequence[Plan | None] = ()) -> JointPlan:
    return (CountedByBlocks if periods[0].published else CountedByCycleTime)(periods, plans)
