"""Search for the edits with which passengers spend fewest minutes, within the fleet and the budget.

Hours get a price in minutes, which rises while the plan is over its budget and falls while it is
under. A round takes every move that pays at that price, the best first. It then cuts until the plan
fits, and spends what is left. A move is judged again just before it is taken, since each one
changes what the others are worth. This is a heuristic.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from fleetline.model.outcome import Reason
from fleetline.model.progress import Progress
from fleetline.planning.stopping import Stop, StopCondition
from fleetline.planning.timetable import proposals, tuning
from fleetline.planning.timetable.enumeration import best_combination
from fleetline.planning.timetable.fairness import Fairness
from fleetline.planning.timetable.incumbent import Incumbent
from fleetline.planning.timetable.lines import Edits, Variant
from fleetline.planning.timetable.options import Option, Options, Scope
from fleetline.planning.timetable.screening import Screen

_NO_HOURS = 0.01  # A move that changes the hours by less than this only rounds them differently.


class _Best(NamedTuple):
    cost: float
    variants: list[Variant]


class Search:
    def __init__(
        self, now: Incumbent, scope: Scope, progress: Progress, stopping: StopCondition
    ) -> None:
        self._now, self._supply = now, now.supply
        self._scope, self._progress, self._stopping = scope, progress, stopping
        self.options = Options(now, scope, self._check_effort)
        self._best: _Best | None = None
        self._shifted: dict[int, Edits] = {}  # by line: its edits when its shifts were last tried
        self._most_judged = scope.judgements
        # If every line ran a hundredth more, its riders would wait a hundredth less.
        waiting_min = sum(Screen(line, line.start).waiting_min for line in now.lines)
        self._price = waiting_min / now.supply.todays_hours

    def run(self, start: Iterable[Variant] = ()) -> Reason | None:
        """Leave the incumbent at the best plan found, and say why the search ended. If none fits,
        return None, and leave it at the least service found."""
        now = self._now
        self._best, self._most_judged = None, now.judged + self._scope.judgements
        self._keep_if_best()
        now.go_to(list(start))
        reason = Reason.ROUND_LIMIT
        try:
            if combined := best_combination(now, self.options.most_lost, self._check_effort):
                now.go_to(combined)
                self._keep_if_best()
            for swing in tuning.SWINGS:
                self._round(swing)
                if not self._best:
                    return None
                now.go_to(self._best.variants)
        except Stop as stop:
            reason = stop.reason
        assert self._best
        now.go_to(self._best.variants)
        return reason

    def make_fair(self, fairness: Fairness) -> Reason | None:
        """Bring the incumbent within `people.threshold`, and return as `run` does.

        Its excess gets a price, which rises from round to round until a plan fits.
        """
        now = self._now
        self._best, self._most_judged = None, now.judged + self._scope.judgements
        all_hours_min = self._price * self._supply.todays_hours
        reason = Reason.ROUND_LIMIT
        try:
            for share in tuning.FAIRNESS_PRICES:
                fairness.price_min = share * all_hours_min / fairness.todays_people_trips
                self._round(1)
                if self._best:
                    break
                self._stopping.check()
        except Stop as stop:
            reason = stop.reason
        fairness.price_min = 0.0
        if not self._best:
            return None
        now.go_to(self._best.variants)
        return reason

    @property
    def _best_cost(self) -> float:
        return self._best.cost if self._best else math.inf

    def _round(self, swing: float) -> None:
        """Propose afresh, and improve the plan. At first the price is off by a factor of `swing`,
        so that the moves which barely pay are chosen again, in another order."""
        now, price = self._now, self._price
        self.options.clear()
        for factor in dict.fromkeys((swing, 1)):
            self._price = factor * price
            self._propose(range(len(now.lines)))
            self._take_what_pays()
        self._price = self._price_at(-self._supply.spare_hours(now.use))
        for i, (line, variant) in enumerate(zip(now.lines, now.variants, strict=True)):
            if self._shifted.get(i) != variant.edits:
                self._shifted[i] = variant.edits
                even = Screen(line, variant).even_stretches()
                self.options.propose_shifts(i, proposals.shifts(line, variant, even))
        self._take_what_pays()
        if self._fit():
            self._spend_the_rest()

    def _propose(self, numbers: Iterable[int], *more_factors: float) -> None:
        price = self._price_at(-self._supply.spare_hours(self._now.use))
        prices = [price * factor for factor in (*tuning.PRICE_FACTORS, *more_factors)]
        for number in numbers:
            self.options.propose(number, prices)

    def _price_at(self, over_hours: float) -> float:
        """Return the price of an hour when the plan is so far over its budget."""
        return self._price * math.exp(min(over_hours / self._scale_hours, tuning.STEEPEST))

    @property
    def _scale_hours(self) -> float:
        return tuning.PRICE_SCALE * self._supply.todays_hours

    def _take_what_pays(self) -> None:
        least_gain = self._now.prices.blemish_min / 2
        while True:
            over = -self._supply.spare_hours(self._now.use)

            def rank(option: Option, over: float = over) -> float:
                cost = option.cost + option.hours * self._price_at(over + option.hours / 2)
                return cost if cost < -least_gain else math.inf

            if not (option := self.options.best(rank)):
                return
            self._take(option)

    def _fit(self) -> bool:
        """Take the cheapest cuts until the plan is within its limits. Return whether it is."""
        now, version = self._now, -1
        while not self._supply.fits(now.use):
            if cut := self._next_cut():
                self._take(cut)
            elif version != now.version:
                version = now.version
                self._propose(range(len(now.lines)), tuning.DESPERATE_PRICE_FACTOR)
            else:
                return False
        return True

    def _next_cut(self) -> Option | None:
        """Choose a move that frees a vehicle where one is short, or else one that saves hours."""
        now, supply = self._now, self._supply
        if supply.shortage(now.use):
            start_s, end_s = supply.short_between_s(now.use)

            def frees(option: Option) -> float:
                move = option.move
                is_near = move.start_s < end_s and start_s - tuning.TRIP_S < move.end_s
                return _price_of_cut(option) if is_near else math.inf

            return self.options.best(frees, least_freed=1)
        needed = -supply.spare_hours(now.use)

        def harm(option: Option) -> float:
            """Hours beyond those that are needed are worth only what is left of their price."""
            extra = max(-option.hours - needed, 0)
            if option.hours >= -_NO_HOURS:
                return math.inf
            cost = option.cost - tuning.SPARE_WORTH * self._price * extra
            return cost / min(-option.hours, needed)

        return self.options.best(harm)

    def _spend_the_rest(self) -> None:
        least_gain = self._now.prices.blemish_min / 2
        while True:
            spare = self._supply.spare_hours(self._now.use)

            def rank(option: Option, spare: float = spare) -> float:
                gains = option.hours <= spare and option.cost < -least_gain
                return option.cost / max(option.hours, _NO_HOURS) if gains else math.inf

            if not (option := self.options.best(rank)):
                return
            self._take(option)

    def _take(self, option: Option) -> None:
        """Make a move, and propose what could follow from it."""
        now, line, move = self._now, self._now.lines[option.line], option.move
        self.options.take(option)
        self._keep_if_best()
        self._progress(f"Planning: {now.use.hours[0]:,.0f} hours, {now.judged:,} moves judged")
        self._propose([option.line])
        for edit in now.variants[option.line].edits:
            if option.is_shift and edit.overlaps(move.start_s, move.end_s):
                self.options.propose_shifts(option.line, proposals.finer_shifts(line, edit))

    def _keep_if_best(self) -> None:
        now = self._now
        is_unfair = now.fairness and now.fairness.price_min and not now.fairness.is_within
        if now.cost < self._best_cost and self._supply.fits(now.use) and not is_unfair:
            self._best = _Best(now.cost, list(now.variants))

    def _check_effort(self) -> None:
        """End the search if its time or its judgements are up, unless no plan fits yet."""
        if self._best:
            self._stopping.check()
            if self._now.judged >= self._most_judged:
                raise Stop(Reason.EVALUATION_LIMIT)


def _price_of_cut(option: Option) -> float:
    """Return the minutes that an option costs for each hour that it saves, if it saves any."""
    return option.cost / -option.hours if option.hours < -_NO_HOURS else math.inf
