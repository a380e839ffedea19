"""Turn a plan into its outcome: assign the passengers, and then see who is refused."""

import math
from collections.abc import Callable
from functools import partial

from fleetline.frequencies.boarding import BoardingRule
from fleetline.model.outcome import Outcome
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, Step, silent
from fleetline.model.resources import Resources, by_round_trips
from fleetline.model.scenario import Scenario
from fleetline.passengers.strategies.assigner import Assigner, WarmStart


class Evaluator:
    def __init__(
        self,
        scenario: Scenario,
        progress: Progress = silent,
        assigner: Assigner | None = None,
        count: Callable[[Plan], Resources] | None = None,
    ) -> None:
        """One `assigner` can serve every scenario with the same patterns and demand. By default a
        plan is counted by its round trips; a `JointPlan` gives the `count` for a feed."""
        self.scenario = scenario
        self.progress = progress
        self.assigner = assigner or Assigner(scenario)
        self._count = count or partial(by_round_trips, scenario)

    def on(self, scenario: Scenario) -> "Evaluator":
        """Return an evaluator for the same period as some plan runs it."""
        if scenario is self.scenario:
            return self
        return Evaluator(scenario, self.progress, count=self._count)

    def __call__(
        self,
        plan: Plan,
        gap: float | None = None,
        start: WarmStart | None = None,
        on_pass: Callable[[float], None] = lambda _gap: None,
        *,
        settle: bool = False,
        rough: bool = False,
        resources: Resources | None = None,
    ) -> tuple[Outcome, WarmStart]:
        """Return the plan's outcome, and a warm start for plans that are near it. Its `resources`
        are counted here unless they are given."""
        by_slice, end = self.assigner.assign(plan, gap, start, on_pass, settle=settle, rough=rough)
        refusals = {
            flows: BoardingRule(self.scenario, flows).refusals(plan)
            for flows in dict.fromkeys(by_slice)
        }
        refused = [refusals[flows] for flows in by_slice]
        hours = self.scenario.demand.hours
        resources = resources or self._count(plan)
        return Outcome(self.scenario, plan, resources, by_slice, refused, hours), end

    def from_cold_start(
        self, plan: Plan, what: str, resources: Resources | None = None
    ) -> tuple[Outcome, WarmStart]:
        """Evaluate a plan for a report, so that its figures depend on the plan alone. `what` names
        it in the progress."""
        task = f"Assigning {what}"
        target = self.scenario.settings.assignment.gap
        has_one_slice = len(self.scenario.demand.hours_by_trips) == 1
        gaps: list[float] = []

        def report(gap: float) -> None:
            # Each pass cuts the gap by about the same factor.
            gaps.append(max(gap, target))
            closed = math.log(gaps[0] / gaps[-1]) / (math.log(gaps[0] / target) or 1)
            self.progress(Step(task, f"gap {gap:.1e}", closed if has_one_slice else 0.0))

        self.progress(task)
        return self(plan, on_pass=report, settle=True, resources=resources)
