"""Search for the edits with which passengers spend fewest minutes, within the fleet and the budget.

Each round judges every line's proposals once. It then cuts where an hour is worth least until the
plan fits, and moves hours to where they are worth more. A move is judged again just before it is
taken, since each one changes what the others are worth. This is a heuristic.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fleetline.model.outcome import Reason
from fleetline.model.progress import Progress, Step
from fleetline.planning.stopping import Stop, StopCondition
from fleetline.planning.timetable import proposals, tuning
from fleetline.planning.timetable.incumbent import Incumbent
from fleetline.planning.timetable.lines import Variant
from fleetline.planning.timetable.proposals import Move, with_move

_NO_HOURS = 0.01  # A move that changes the hours by less than this only rounds them differently.


@dataclass(eq=False)
class Option:
    """A move on one line, with what it was last found to change."""

    line: int
    move: Move
    cost: float
    hours: float
    checked: int = -1  # after how many taken moves it was last judged and blocked in full


class Effort(NamedTuple):
    """What a study lets the search do."""

    may: tuple[str, ...]
    judgements: float  # after which it only finishes fitting its plan
    judges_proposals: bool  # Otherwise a move is first judged when it is about to be taken.
    least_gain_min: float  # of a round
    price: float  # a first guess of the minutes that an hour of service saves


class _Best(NamedTuple):
    cost: float
    variants: list[Variant]


class Search:
    def __init__(
        self, now: Incumbent, effort: Effort, progress: Progress, stopping: StopCondition
    ) -> None:
        self._now, self._supply = now, now.supply
        self._effort, self._progress, self._stopping = effort, progress, stopping
        may_lose = {"shorten_span", "remove_line"}.intersection(effort.may)
        self._most_lost = math.inf if may_lose else tuning.MOST_LOST
        self._price = effort.price
        self.options: dict[tuple[int, Move], Option] = {}
        self._tried: list[set[Move]] = [set() for _ in now.lines]
        self._taken = 0
        self._best: _Best | None = None
        self._most_judged = effort.judgements

    def run(self, start: Iterable[Variant] = ()) -> Reason | None:
        """Leave the incumbent at the best plan found, and say why the search ended. If none fits,
        return None, and leave it at the least service found."""
        now = self._now
        self._best, self._most_judged = None, now.judged + self._effort.judgements
        self._keep_if_best()
        now.go_to(list(start))
        reason = Reason.DIMINISHING_RETURNS
        try:
            for _ in range(tuning.MOST_ROUNDS):
                before = now.cost if self._supply.fits(now.use) else math.inf
                if not self._round():
                    break
                if now.cost > before - self._effort.least_gain_min:
                    reason = Reason.LOCAL_OPTIMUM if now.cost >= before else reason
                    break
        except Stop as stop:
            reason = stop.reason
        if not self._best:
            return None
        now.go_to(self._best.variants)
        return reason

    def _round(self) -> bool:
        """Propose afresh, fit and improve. Return whether the plan could be made to fit."""
        self._survey()
        while not self._fit():
            taken = self._taken
            self._survey()
            if not self._fit() and self._taken == taken:
                return False
        self._exchange()
        assert self._best
        self._now.go_to(self._best.variants)
        self._taken += 1
        return True

    def _survey(self) -> None:
        self.options.clear()
        lines = self._now.lines
        for number, line in enumerate(lines):
            self._progress(Step("Judging each line's moves", line.name, number / len(lines)))
            self._tried[number].clear()
            variant = self._now.variants[number]
            moves = [*self._new_moves(number), *proposals.shifts(line, variant)]
            self._consider(number, moves)
            for edit in variant.edits:
                self._consider(number, proposals.nearby(line, edit))

    def _new_moves(self, number: int) -> Iterator[Move]:
        line, variant = self._now.lines[number], self._now.variants[number]
        factors = [*tuning.PRICE_FACTORS] + [tuning.DESPERATE_PRICE_FACTOR] * (not self._best)
        yield from proposals.new_bands(line, variant, [self._price * each for each in factors])
        if "shorten_span" in self._effort.may:
            yield from proposals.shorter_spans(line, variant)
        if "remove_line" in self._effort.may:
            yield from proposals.removals(line)

    def _consider(self, number: int, moves: Iterable[Move]) -> None:
        """Judge a line's moves that are new, with the hours that they take on that line alone."""
        now = self._now
        for move in moves:
            if move in self._tried[number]:
                continue
            self._tried[number].add(move)
            self._check_effort()
            if new := self._variant(number, move):
                judge = now.effect if self._effort.judges_proposals else now.rough_effect
                hours = now.use.hours + new.hours - now.variants[number].hours
                added = self._supply.hours_added(now.use.hours, hours)
                self.options[number, move] = Option(number, move, judge(number, new).cost, added)

    def _variant(self, number: int, move: Move) -> Variant | None:
        line, old = self._now.lines[number], self._now.variants[number]
        edits = with_move(line, old.edits, move)
        return line.variant(edits) if edits != old.edits else None

    def _fit(self) -> bool:
        """Take the cheapest cuts until the plan is within its limits. Return whether it is."""
        now, supply = self._now, self._supply
        while not supply.fits(now.use):
            needed = -supply.spare_hours(now.use)
            if not (cut := self._choose(_price_of_cut, must_free_vehicles=needed <= 0)):
                return False
            self._price = max(_price_of_cut(cut), self._price / 2)
            if 0 < needed <= -cut.hours:
                # The last cut need not be the cheapest by the hour, if a smaller one is enough.
                cut = self._choose(lambda o: o.cost if -o.hours >= needed else math.inf) or cut  # noqa: B023
            self._take(cut)
        self._keep_if_best()
        return True

    def _exchange(self) -> None:
        """Take the moves that gain: those that need no hours, and then those that use them best."""
        now, supply = self._now, self._supply
        while True:
            cuts = (_price_of_cut(each) for each in self.options.values() if each.cost > 0)
            price = tuning.EXCHANGE_MARGIN * min(cuts, default=math.inf)
            spare = supply.spare_hours(now.use)

            def rank(option: Option, price: float = price, spare: float = spare) -> float:
                lacking = option.hours - spare
                gain = -option.cost - (price * lacking if lacking > 0 else 0)
                if gain <= now.prices.blemish_min / 2:
                    return math.inf
                return option.cost / max(option.hours, _NO_HOURS)

            if not (gaining := self._choose(rank)):
                return
            before = list(now.variants)
            self._take(gaining)
            if not self._fit():
                now.go_to(before)
                self._taken += 1

    def _choose(
        self, rank: Callable[[Option], float], *, must_free_vehicles: bool = False
    ) -> Option | None:
        """Return the option of the lowest finite rank, once that still holds when it is checked."""
        while self.options:
            option = min(self.options.values(), key=rank)
            if rank(option) == math.inf:
                break
            if option.checked == self._taken:
                return option
            self._check_effort()
            if not self._check(option, must_free_vehicles=must_free_vehicles):
                del self.options[option.line, option.move]
        return None

    def _check(self, option: Option, *, must_free_vehicles: bool) -> bool:
        """Bring an option up to date, with its trips blocked among all others. Return whether the
        plan may take it."""
        now, supply = self._now, self._supply
        if not (new := self._variant(option.line, option.move)):
            return False
        use = now.use_with(option.line, new)
        freed = supply.shortage(now.use) - supply.shortage(use)
        if freed < 0 or (must_free_vehicles and not freed):
            return False
        effect = now.effect(option.line, new)
        option.cost, option.hours = effect.cost, supply.hours_added(now.use.hours, use.hours)
        option.checked = self._taken
        return effect.lost <= 0 or now.lost + effect.lost <= self._most_lost

    def _take(self, option: Option) -> None:
        """Make a move, and propose what could follow it in place of the moves that it meets."""
        now, number, move = self._now, option.line, option.move
        new = self._variant(number, move)
        assert new
        now.take(number, new)
        self._taken += 1
        self._progress(f"Planning: {now.use.hours[0]:,.0f} hours after {self._taken:,} moves")
        for _, other in [key for key in self.options if key[0] == number]:
            if other.start_s < move.end_s and move.start_s < other.end_s:
                del self.options[number, other]
        self._keep_if_best()
        if now.judged < self._most_judged:
            self._consider(number, self._new_moves(number))
            for edit in (each for each in new.edits if each.overlaps(move.start_s, move.end_s)):
                self._consider(number, proposals.nearby(now.lines[number], edit))

    def _keep_if_best(self) -> None:
        now = self._now
        if self._supply.fits(now.use) and not (self._best and self._best.cost <= now.cost):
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
