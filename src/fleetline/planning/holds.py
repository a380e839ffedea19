"""Find what keeps each line from getting more service, by trying it one step up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetline.frequencies.constraints import SLACK
from fleetline.frequencies.headways import fewest_vehicles, next_shorter_headway
from fleetline.frequencies.options import LineServices, Options
from fleetline.model.arrays import Floats, Ints
from fleetline.model.outcome import Outcome
from fleetline.model.plan import vehicles_for
from fleetline.model.two_way import TwoWayLine
from fleetline.planning.counting.joint_plan import JointPlan
from fleetline.planning.counting.limits import Menu
from fleetline.planning.estimates import estimate_costs
from fleetline.planning.standard import lines_that_miss

FIXED = "fixed"
SHORTEST = "shortest headway"
LONGEST = "longest headway"
NO_GAIN = "no gain"
RESPONSE = "passengers' response"
NOTHING = "nothing"
NOT_RUNNING = "not run"
UNSTEADY = "no steady service"


class Holds(NamedTuple):
    """The columns `held_by` and `gain_per_vehicle` of `lines.csv`."""

    held_by: list[str]
    gain: Floats

    def of(self, lines: Ints) -> "Holds":
        return Holds([self.held_by[i] for i in lines], self.gain[lines])


def what_holds(
    joint: JointPlan,
    period: int,
    outcome: Outcome,
    lines: Sequence[TwoWayLine],
    *,
    planned: bool,
    fleet: float | None = None,
) -> Holds:
    """Estimate what the next step up would gain on each line, and name the limit that it breaks."""
    options = _now_and_next(outcome, lines)
    services = options.services
    now = options.line_start[:-1]
    has_step = options.spacing_min[now + 1] < options.spacing_min[now]
    costs = estimate_costs(outcome, options)
    extra = np.maximum(services.vehicles[now + 1] - services.vehicles[now], 1)
    gain: Floats = np.where(has_step, -np.diff(costs)[now] / extra, np.nan)
    limits = joint.limits([Menu(period, options, options.costs)], fleet)
    excess = limits.excess(now)
    misses = lines_that_miss(outcome)

    def holder(i: int, line: TwoWayLine) -> str:
        if not services.running[now[i]]:
            return NOT_RUNNING
        if line.is_held:
            return FIXED
        if line.is_unsteady and line.keeps_trips(services.headway_min[now[i]]):
            return UNSTEADY
        if not has_step[i]:
            return SHORTEST
        if gain[i] <= 0 and not misses[list(line.numbers)].any():
            fewest = fewest_vehicles(line, outcome.scenario.settings)
            return LONGEST if services.vehicles[now[i]] <= fewest else NO_GAIN
        stepped = now.copy()
        stepped[i] += 1
        after = limits.excess(stepped)
        broken = [name for name, over in after.items() if over > max(excess[name], 0) + SLACK]
        if broken:
            return broken[-1]
        return RESPONSE if planned else NOTHING

    return Holds([holder(i, line) for i, line in enumerate(lines)], gain).of(options.two_way)


def _now_and_next(outcome: Outcome, lines: Sequence[TwoWayLine]) -> Options:
    """Give each line two options: as it runs, and one step up. With no such step they are alike."""
    scenario, plan = outcome.scenario, outcome.plan
    both = plan.take(np.repeat(np.arange(len(plan.vehicles)), 2))
    for line in lines:
        numbers = list(line.numbers)
        vehicles = int(plan.vehicles[numbers].sum())
        if not vehicles or line.is_held or line.is_unsteady:
            continue
        now_min = float(plan.headway_min[numbers].min())
        if next_min := next_shorter_headway(line, scenario.settings, vehicles, now_min):
            for number, direction in zip(numbers, line.lines, strict=True):
                both.vehicles[2 * number + 1] = vehicles_for(direction.round_trip_min, next_min)
                both.headway_min[2 * number + 1] = next_min
    parts = LineServices(np.arange(0, len(both.vehicles) + 1, 2), both)
    return Options.priced(scenario, lines, parts)
