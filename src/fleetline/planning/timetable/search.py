"""Search for the edits with which passengers spend fewest minutes, within the fleet and the budget.

Hours get a price in minutes, which rises while the plan is over its budget and falls while it is
under. A round takes every move that pays at that price, the best first. It then cuts until the plan
fits, and spends what is left. A move is judged again just before it is taken, since each one
changes what the others are worth. Types of day share the price, so hours go to the day on which
they do most good. This is a heuristic.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from fleetline.model.outcome import Reason
from fleetline.model.progress import Progress
from fleetline.planning.stopping import Stop, StopCondition
from fleetline.planning.timetable import proposals, tuning
from fleetline.planning.timetable.budget import HoursBudget
from fleetline.planning.timetable.enumeration import best_combination
from fleetline.planning.timetable.incumbent import Incumbent
from fleetline.planning.timetable.lines import Edits, Variant
from fleetline.planning.timetable.options import Option, Options, Scope
from fleetline.planning.timetable.screening import Screen

_NO_HOURS = 0.01  # A move that changes the hours by less than this only rounds them differently.


class _Best(NamedTuple):
    cost: float
    variants: list[list[Variant]]  # by day


class _Day(NamedTuple):
    now: Incumbent
    weight: float
    options: Options
    shifted: dict[int, Edits]  # by line: its edits when its shifts were last tried

    @property
    def least_gain(self) -> float:
        return self.now.prices.blemish_min / 2


class Search:
    def __init__(
        self,
        scopes: Mapping[Incumbent, Scope],
        budget: HoursBudget,
        progress: Progress,
        stopping: StopCondition,
    ) -> None:
        self._budget, self._progress, self._stopping = budget, progress, stopping
        self._best: _Best | None = None
        self._most_judged = self._judgements = sum(scope.judgements for scope in scopes.values())
        self._price = budget.hour_min
        self.options = {
            now: Options(now, scope, budget, self._check_effort) for now, scope in scopes.items()
        }
        self._days = [_Day(now, budget.weight[now], self.options[now], {}) for now in scopes]

    @property
    def judged(self) -> int:
        return sum(day.now.judged for day in self._days)

    def go_to(self, by_day: Iterable[Sequence[Variant]]) -> None:
        for day, variants in zip(self._days, by_day, strict=False):
            day.now.go_to(variants)

    def run(self, start: Iterable[Sequence[Variant]] = ()) -> Reason | None:
        """Leave the incumbents at the best plan found, and say why the search ended. If none fits,
        return None, and leave them at the least service found."""
        self._best, self._most_judged = None, self.judged + self._judgements
        self._keep_if_best()
        self.go_to([list(variants) for variants in start])
        reason = Reason.ROUND_LIMIT
        try:
            self._enumerate()
            self._round(1)
            if not self._best:
                return None
            self.go_to(self._best.variants)
            self._round_within_pull_outs(tuning.SWING)
        except Stop as stop:
            reason = stop.reason
        assert self._best
        self.go_to(self._best.variants)
        return reason

    def _round_within_pull_outs(self, swing: float) -> None:
        """Make a round in which a cut may have no more pull-outs than today. Earlier rounds only
        charge for them, since a limit would bar the first step of many a good exchange. If no plan
        is found within the limit, the best one so far stays."""
        best = self._best
        if any(self._budget.pull_outs_min(now, now.use) for now, *_ in self._days):
            self._best = None
        try:
            for day in self._days:
                day.now.supply.limits_pull_outs = self._budget.pull_out_min > 0
            self._round(swing)
        finally:
            for day in self._days:
                day.now.supply.limits_pull_outs = False
            self._best = self._best or best

    def _enumerate(self) -> None:
        (now, _, options, _), *other_days = self._days
        if not other_days and (
            combined := best_combination(now, self._budget, options.most_lost, self._check_effort)
        ):
            now.go_to(combined)
            self._keep_if_best()

    def make_fair(self) -> Reason | None:
        """Bring each incumbent within `people.threshold`, and return as `run` does.

        Its excess gets a price, which rises from round to round until a plan fits.
        """
        self._best, self._most_judged = None, self.judged + self._judgements
        held = {day.now.fairness: day.now.supply for day in self._days if day.now.fairness}
        price, reason = self._price, Reason.ROUND_LIMIT
        try:
            for share in tuning.FAIRNESS_PRICES:
                for fairness, supply in held.items():
                    all_hours_min = price * supply.todays_hours
                    fairness.price_min = share * all_hours_min / fairness.todays_people_trips
                self._round(1)
                if self._best:
                    break
                self._stopping.check()
        except Stop as stop:
            reason = stop.reason
        for fairness in held:
            fairness.price_min = 0.0
        if not self._best:
            return None
        self.go_to(self._best.variants)
        return reason

    def _round(self, swing: float) -> None:
        """Propose afresh, and improve the plan. At first the price is off by a factor of `swing`,
        so that the moves which barely pay are chosen again, in another order."""
        price = self._price
        for day in self._days:
            day.options.clear()
        for factor in dict.fromkeys((swing, 1)):
            self._price = factor * price
            self._propose_everywhere()
            self._take_what_pays()
        self._price = self._price_at(-self._budget.spare_hours)
        for now, _, options, shifted in self._days:
            for i, (line, variant) in enumerate(zip(now.lines, now.variants, strict=True)):
                if shifted.get(i) != variant.edits:
                    shifted[i] = variant.edits
                    even = Screen(line, variant).even_stretches()
                    options.propose_shifts(i, proposals.shifts(line, variant, even))
        self._take_what_pays()
        if self._fit():
            self._spend_the_rest()

    def _propose_everywhere(self, *more_factors: float) -> None:
        for day in self._days:
            for number in range(len(day.now.lines)):
                self._propose(day, number, *more_factors)

    def _propose(self, day: _Day, number: int, *more_factors: float) -> None:
        price = self._price_at(-self._budget.spare_hours)
        day.options.propose(number, [price * f for f in (*tuning.PRICE_FACTORS, *more_factors)])

    def _price_at(self, over_hours: float) -> float:
        """Return the price of an hour when the plan is so far over its budget."""
        scale_hours = tuning.PRICE_SCALE * self._budget.todays_hours
        return self._price * math.exp(min(over_hours / scale_hours, tuning.STEEPEST))

    def _take_best(self, rank: Callable[[_Day, Option], float]) -> bool:
        """Take the option of the lowest rank on any day, and return whether there was one."""
        found = [
            (day, best) for day in self._days if (best := day.options.best(partial(rank, day)))
        ]
        if found:
            self._take(*min(found, key=lambda each: rank(*each)))
        return bool(found)

    def _take_what_pays(self) -> None:
        def rank(over: float, day: _Day, option: Option) -> float:
            cost = option.cost + option.hours * self._price_at(over + day.weight * option.hours / 2)
            return day.weight * cost if cost < -day.least_gain else math.inf

        while self._take_best(partial(rank, -self._budget.spare_hours)):
            pass

    def _fit(self) -> bool:
        """Take the cheapest cuts until the plan is within its limits. Return whether it is."""
        is_exhausted = False
        while not self._budget.fits:
            if self._cut():
                is_exhausted = False
            elif is_exhausted:
                return False
            else:
                is_exhausted = True
                self._propose_everywhere(tuning.DESPERATE_PRICE_FACTOR)
        return True

    def _cut(self) -> bool:
        """Take a move that frees a vehicle where one is short, or else one that saves hours."""
        for day in self._days:
            if day.now.supply.shortage(day.now.use):
                return self._free_a_vehicle(day)
        needed = -self._budget.spare_hours

        def harm(day: _Day, option: Option) -> float:
            """Hours beyond those that are needed are worth only what is left of their price."""
            extra = max(-option.hours - needed / day.weight, 0)
            if option.hours >= -_NO_HOURS:
                return math.inf
            cost = option.cost - tuning.SPARE_WORTH * self._price * extra
            return cost / min(-option.hours, needed / day.weight)

        return self._take_best(harm)

    def _free_a_vehicle(self, day: _Day) -> bool:
        start_s, end_s = day.now.supply.short_between_s(day.now.use)

        def frees(option: Option) -> float:
            move = option.move
            is_near = move.start_s < end_s and start_s - tuning.TRIP_S < move.end_s
            return _price_of_cut(option) if is_near else math.inf

        if option := day.options.best(frees, least_freed=1):
            self._take(day, option)
        return bool(option)

    def _spend_the_rest(self) -> None:
        def rank(spare: float, day: _Day, option: Option) -> float:
            gains = day.weight * option.hours <= spare and option.cost < -day.least_gain
            return option.cost / max(option.hours, _NO_HOURS) if gains else math.inf

        while self._take_best(partial(rank, self._budget.spare_hours)):
            pass

    def _take(self, day: _Day, option: Option) -> None:
        """Make a move, and propose what could follow from it."""
        now, line, move = day.now, day.now.lines[option.line], option.move
        day.options.take(option)
        self._keep_if_best()
        self._progress(f"Planning: {self._budget.used[0]:,.0f} hours, {self.judged:,} moves judged")
        self._propose(day, option.line)
        for edit in now.variants[option.line].edits:
            if option.is_shift and edit.overlaps(move.start_s, move.end_s):
                day.options.propose_shifts(option.line, proposals.finer_shifts(line, edit))

    def _keep_if_best(self) -> None:
        cost = sum(
            weight * (now.cost + self._budget.pull_outs_min(now, now.use))
            for now, weight, *_ in self._days
        )
        held = (day.now.fairness for day in self._days)
        is_unfair = any(each and each.price_min and not each.is_within for each in held)
        if (not self._best or cost < self._best.cost) and self._budget.fits and not is_unfair:
            self._best = _Best(cost, [list(day.now.variants) for day in self._days])

    def _check_effort(self) -> None:
        """End the search if its time or its judgements are up, unless no plan fits yet."""
        if self._best:
            self._stopping.check()
            if self.judged >= self._most_judged:
                raise Stop(Reason.EVALUATION_LIMIT)


def _price_of_cut(option: Option) -> float:
    """Return the minutes that an option costs for each hour that it saves, if it saves any."""
    return option.cost / -option.hours if option.hours < -_NO_HOURS else math.inf
