"""The moves that the search has in hand, each with what it was last thought to change."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

from fleetline.planning.timetable import proposals, tuning
from fleetline.planning.timetable.budget import HoursBudget
from fleetline.planning.timetable.incumbent import Incumbent
from fleetline.planning.timetable.lines import Edits, Variant
from fleetline.planning.timetable.proposals import Move, with_move
from fleetline.planning.timetable.screening import Screen


@dataclass(eq=False)
class Option:
    """A move on one line. Until it is judged, its figures are hopeful estimates."""

    line: int
    move: Move
    cost: float
    hours: float
    is_shift: bool = False
    may_narrow: bool = False  # whether to try it with other ends, should it not be allowed
    lacks_upkeep: bool = False  # whether its cost is an estimate of passengers' minutes alone
    judged_at: int = -1  # the `version` of the incumbent against which it was last judged


class Scope(NamedTuple):
    """What a study lets the search do."""

    may: tuple[str, ...]
    judges_most: bool  # whether the judge keeps most of the journeys
    judgements: float  # after which it only finishes fitting its plan


class Options:
    """Those of one day. Their minutes and hours are that day's."""

    def __init__(
        self, now: Incumbent, scope: Scope, budget: HoursBudget, check_effort: Callable[[], None]
    ) -> None:
        self._now, self._scope, self._check_effort = now, scope, check_effort
        self._budget = budget
        may_lose = {"shorten_span", "remove_line"}.intersection(scope.may)
        self.most_lost = math.inf if may_lose else tuning.MOST_LOST
        self._by_line: list[dict[Move, Option]] = [{} for _ in now.lines]
        # Each move's cost when it was last judged, by its line and the edits that this had then.
        self._judged: dict[tuple[int, Edits, Move], float] = {}

    def __iter__(self) -> Iterator[Option]:
        return (option for options in self._by_line for option in options.values())

    def propose(self, number: int, prices: Iterable[float]) -> None:
        """Add a line's moves that change its hours. `prices` are of an hour, in minutes."""
        now = self._now
        line, variant = now.lines[number], now.variants[number]
        screen, per_running_hour = Screen(line, variant), now.supply.per_running_hour
        prices = [price * per_running_hour for price in prices]
        # Where a cut of this line is unfair, an hour saved on it is worth so much less.
        if tilt := now.fairness.charge_an_hour(variant) if now.fairness else 0.0:
            prices += [max(price - tilt, 0) for price in prices]
        moves = list(map(Move.making, screen.best_bands(prices, now.prices.blemish_min)))
        moves += [move for edit in variant.edits for move in proposals.nearby(line, edit)]
        if "shorten_span" in self._scope.may:
            moves += proposals.shorter_spans(line, variant)
        if "remove_line" in self._scope.may:
            moves += proposals.removals(line)
        harm_share = tuning.LEAST_HARM_SHARE if self._scope.judges_most else 1
        for move in moves:
            minutes, hours = screen.estimate(move, now.prices.journey_min)
            cost = min(minutes, harm_share * minutes)
            cost -= now.prices.of_refusals(variant) if hours > 0 else 0
            cost -= 0 if move.edit else now.prices.edit_min
            option = Option(
                number,
                move,
                cost,
                hours * per_running_hour,
                may_narrow=True,
                lacks_upkeep=bool(move.edit),
            )
            self._add(option, hope_min=min(-tilt * hours, 0))

    def propose_shifts(self, number: int, moves: Iterable[Move]) -> None:
        """Nothing but the judge can value a shift, so each comes first until it is judged."""
        for move in moves:
            self._add(Option(number, move, -math.inf, 0.0, is_shift=True))

    def _key(self, option: Option) -> tuple[int, Edits, Move]:
        return option.line, self._now.variants[option.line].edits, option.move

    def _add(self, option: Option, hope_min: float = 0) -> None:
        """A move that was judged on the line as it is now needs no hopeful estimate, except of what
        it may earn by making the plan fairer."""
        if (cost := self._judged.get(self._key(option))) is not None:
            option.cost, option.lacks_upkeep = cost, False
        option.cost += hope_min
        self._by_line[option.line].setdefault(option.move, option)

    def _narrower(self, option: Option) -> Iterator[Option]:
        """Add and yield a band's narrower forms. Where one breaks a standard or is briefly short of
        a vehicle, that is mostly at an end, where it joins other trips."""
        options = self._by_line[option.line]
        for move in proposals.narrower(option.move) if option.may_narrow else ():
            if move not in options:
                options[move] = replace(option, move=move, may_narrow=False, judged_at=-1)
                yield options[move]

    def clear(self) -> None:
        for options in self._by_line:
            options.clear()

    def variant(self, option: Option) -> Variant | None:
        line, old = self._now.lines[option.line], self._now.variants[option.line]
        edits = with_move(line, old.edits, option.move)
        return line.variant(edits) if edits != old.edits else None

    def take(self, option: Option) -> None:
        """Make a move, and drop the options on its line that it meets."""
        new, move, options = self.variant(option), option.move, self._by_line[option.line]
        assert new
        self._now.take(option.line, new)
        for other in [m for m in options if m.start_s < move.end_s and move.start_s < m.end_s]:
            del options[other]

    def best(
        self,
        rank: Callable[[Option], float],
        least_freed: float = 0,
    ) -> Option | None:
        """Return the option of the lowest rank below infinity, once that holds when it is judged.

        It must lessen any shortage of vehicles by `least_freed`, and so by default not add to it.
        """
        now, supply = self._now, self._now.supply
        numbers = count()  # They decide ties.
        ranked = [(rank(option), next(numbers), option) for option in self]
        heapq.heapify(ranked)
        while ranked and ranked[0][0] < math.inf:
            _, i, option = heapq.heappop(ranked)
            self._check_effort()
            if not (new := self.variant(option)) or not now.stays_tidy(option.line, new):
                del self._by_line[option.line][option.move]
                for other in self._narrower(option):
                    heapq.heappush(ranked, (rank(other), next(numbers), other))
                continue
            if option.lacks_upkeep:  # The trips show it, and it often spares the judge.
                option.cost += now.prices.of_upkeep(now.variants[option.line], new)
                option.lacks_upkeep = False
                heapq.heappush(ranked, (rank(option), i, option))
                continue
            use = now.use_with(option.line, new)
            if (freed := supply.shortage(now.use) - supply.shortage(use)) < least_freed:
                for other in self._narrower(option) if 0 < -freed <= tuning.TRIP_S / 60 else ():
                    heapq.heappush(ranked, (rank(other), next(numbers), other))
                continue
            if option.judged_at == now.version:
                return option
            option.hours = self._budget.hours_added(now, use)
            if rank(option) == math.inf:
                continue
            effect = now.effect(option.line, new)
            was_min, then_min = (self._budget.pull_outs_min(now, each) for each in (now.use, use))
            option.cost = effect.cost + effect.unfair_min + then_min - was_min
            option.judged_at = now.version
            self._judged[self._key(option)] = effect.cost
            if effect.lost > 0 and now.lost + effect.lost > self.most_lost:
                del self._by_line[option.line][option.move]
            else:
                heapq.heappush(ranked, (rank(option), i, option))
        return None
