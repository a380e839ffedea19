"""A plan in, its outcome out: assign the passengers, then see who is refused."""

import math
from collections.abc import Callable
from functools import partial

from fleetline.assignment.assigner import Assigner, WarmStart
from fleetline.frequencies.boarding import BoardingRule
from fleetline.model.outcome import Outcome
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, Step, silent
from fleetline.model.resources import Resources, by_round_trips
from fleetline.model.scenario import Scenario


class Evaluator:
    def __init__(
        self,
        scenario: Scenario,
        progress: Progress = silent,
        assigner: Assigner | None = None,
        count: Callable[[Plan], Resources] | None = None,
    ) -> None:
        """An `assigner` serves every scenario with the same patterns and demand. By default a plan
        is counted by its round trips; a `Study` gives the `count` for a scenario with a feed."""
        self._count = count or partial(by_round_trips, scenario)
        self.scenario, self.progress = scenario, progress
        self.assigner = assigner or Assigner(scenario)

    def __call__(
        self,
        plan: Plan,
        gap: float | None = None,
        start: WarmStart | None = None,
        on_pass: Callable[[float], None] = lambda _gap: None,
        *,
        settle: bool = False,
    ) -> tuple[Outcome, WarmStart]:
        flows, end = self.assigner.assign(plan, gap, start, on_pass, settle=settle)
        refusals = {
            own: BoardingRule(self.scenario, own).refusals(plan) for own in dict.fromkeys(flows)
        }
        by_slice, hours = [refusals[own] for own in flows], self.scenario.demand.hours
        return Outcome(self.scenario, plan, self._count(plan), flows, by_slice, hours), end

    def afresh(self, plan: Plan, what: str) -> tuple[Outcome, WarmStart]:
        """For reported figures: from a cold start, so that they depend on the plan alone."""
        task, target = f"Assigning {what}", self.scenario.settings.assignment.gap
        slices, gaps = len(self.scenario.demand.hours_by_trips), list[float]()

        def report(gap: float) -> None:
            # Each pass cuts the gap by about the same factor.
            gaps.append(max(gap, target))
            closed = math.log(gaps[0] / gaps[-1]) / (math.log(gaps[0] / target) or 1)
            self.progress(Step(task, f"gap {gap:.1e}", closed if slices == 1 else 0.0))

        self.progress(task)
        return self(plan, on_pass=report, settle=True)
